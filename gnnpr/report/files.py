"""A plan in the format that a file's suffix names."""

import os
from pathlib import Path

from gnnpr.errors import InputError
from gnnpr.formats.maps.plan_map import check_drawn, plan_geojson
from gnnpr.formats.plan_tables import plan_csv
from gnnpr.formats.plans import plan_json
from gnnpr.formats.writing import check_writable, write_text
from gnnpr.model.result import Result


def write(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a plan as .csv, .json, .html or .geojson, whole or not at all.

    Raises InputError for another suffix, or if the file cannot be written.
    """
    check(path)
    suffix = Path(path).suffix.lower()
    if suffix == ".html":
        from gnnpr.report.page import plan_html

        write_text(path, plan_html(result))
    elif suffix == ".geojson":
        check_drawn(result.problem, path)
        write_text(path, plan_geojson(result))
    else:
        write_text(path, plan_csv(result) if suffix == ".csv" else plan_json(result))


def check(path: str | os.PathLike[str]) -> None:
    """Raise InputError now if `write` would."""
    if Path(path).suffix.lower() not in (".csv", ".json", ".html", ".geojson"):
        raise InputError(f"cannot write {path}: end the name in .csv, .json or .html, or in .geojson for a map.")
    check_writable(path)
