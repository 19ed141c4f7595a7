"""Advice and its forecast in the format that a file's suffix names."""

import json
import os
from pathlib import Path
from typing import Any

from gnnpr.advisor.forecasts import Forecast
from gnnpr.errors import InputError
from gnnpr.formats.scenario_file import json_value
from gnnpr.formats.writing import check_writable, csv_text, id_cell, safe_cell, write_text
from gnnpr.model.amounts import plain
from gnnpr.model.records import ParallelLink
from gnnpr.report.advice.facts import Briefing

FORMAT_VERSION = 1
_COLUMNS = ("node", "name", "utility", "median_step", "p90_step")


def write(briefing: Briefing, path: str | os.PathLike[str]) -> None:
    """Raises InputError as `check` does. CSV and HTML need the forecast."""
    check(path)
    suffix = Path(path).suffix.lower()
    if suffix == ".json" or briefing.forecast is None:
        write_text(path, advice_json(briefing))
    elif suffix == ".csv":
        write_text(path, forecast_csv(briefing.forecast))
    else:
        from gnnpr.report.advice.page import forecast_html

        write_text(path, forecast_html(briefing, briefing.forecast))


def check(path: str | os.PathLike[str]) -> None:
    """Raises InputError for another suffix, or a file that cannot be written."""
    if Path(path).suffix.lower() not in (".csv", ".json", ".html"):
        raise InputError(f"cannot write {path}: end the name in .csv, .json or .html.")
    check_writable(path)


def advice_json(briefing: Briefing) -> str:
    record = {
        "format_version": FORMAT_VERSION,
        "method": briefing.method,
        "advice": [_name(prospect.element) for prospect in briefing.prospects],
        "check_now": [_name(prospect.element) for prospect in briefing.prospects if prospect.chance < 1],
        "repairs": [
            {"element": _name(prospect.element)}
            | {name: getattr(prospect, name) for name in ("link_id", "demand", "chance", "expected_utility")}
            | {"brings_back": [{"node": node, "chance": chance} for node, chance in prospect.brings_back.items()]}
            for prospect in briefing.prospects
        ],
        "unreachable": briefing.problem.unreachable,
        "forecast": None,
    }
    if (forecast := briefing.forecast) is not None:
        record["forecast"] = {
            name: getattr(forecast, name) for name in ("samples", "seed", "expected_loss", "interval")
        } | {"nodes": [dict(zip(_COLUMNS, row, strict=True)) for row in _nodes(forecast)]}
    return json.dumps(record, default=json_value) + "\n"


def forecast_csv(forecast: Forecast) -> str:
    """A row for each node. Steps are 0 for one that works, and empty for one that is unreachable."""
    rows = ([id_cell(node), safe_cell(name or ""), *rest, FORMAT_VERSION] for node, name, *rest in _nodes(forecast))
    return csv_text([*_COLUMNS, "format_version"], rows)


def _name(element: Any) -> Any:
    """A further link between the same two nodes is told from the first by its id."""
    return (*element, element.id) if isinstance(element, ParallelLink) else element


def _nodes(forecast: Forecast) -> list[tuple[Any, ...]]:
    return [
        (node.id, node.name, plain(node.utility), forecast.median[node.id], forecast.p90[node.id])
        for node in forecast.problem.nodes
    ]
