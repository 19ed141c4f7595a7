"""A plan in the format that a file's suffix names."""

import os
from pathlib import Path

from gnnpr.formats.plans import named_csv, plan_json
from gnnpr.formats.writing import atomic_write, check_writable, write_text
from gnnpr.model.result import Result
from gnnpr.report.plan_map import check_drawn, plan_geojson

SUFFIXES = ".csv", ".json", ".html", ".xlsx", ".geojson"


def write(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a plan to a file, whole or not at all.

    Args:
        result: from `solve`, `score` or `replan`.
        path: its ending picks the format: `.csv`, `.json`, `.html`, `.xlsx` or `.geojson`; or `.returns.csv` for the
            table of each node's return, and likewise `.switching.csv` for a table of the rule's.

    Raises InputError for another ending, or if the file cannot be written.
    """
    check_writable(path, *SUFFIXES)
    name = Path(path).name.lower()
    if name.endswith(".html"):
        from gnnpr.report.page import plan_html

        write_text(path, plan_html(result))
    elif name.endswith(".xlsx"):
        from gnnpr.report.workbook import plan_workbook

        with atomic_write(path) as temporary:
            temporary.write_bytes(plan_workbook(result))
    elif name.endswith(".geojson"):
        check_drawn(result.problem, path)
        write_text(path, plan_geojson(result))
    elif name.endswith(".csv"):
        write_text(path, named_csv(result, name))
    else:
        write_text(path, plan_json(result))
