"""Advice and its forecast as people read them: text, CSV, JSON and the page."""

import json
import os
from collections.abc import Hashable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.formats.scenario_file import json_value
from gnnpr.formats.writing import check_writable, csv_text, id_cell, safe_cell, write_text
from gnnpr.model.amounts import Chance, plain
from gnnpr.model.problem import Problem
from gnnpr.model.records import ParallelLink
from gnnpr.printable import number
from gnnpr.report.facts import counted, labels, overview
from gnnpr.report.page import network_data, render
from gnnpr.report.terminal import as_text, head, table
from gnnpr.unseen.advice import Forecast, Prospect, at_share, rounded


class Briefing(NamedTuple):
    """What `gnnpr advise` reports."""

    problem: Problem
    method: str
    prospects: list[Prospect]
    forecast: Forecast | None = None


class Row(NamedTuple):
    """A repair that can be made now, in words."""

    number: str
    repair: str
    demand: str
    utility: str
    brings_back: str


def repair_rows(briefing: Briefing, most_named: int) -> Iterator[Row]:
    named = labels(briefing.problem)
    for rank, prospect in enumerate(briefing.prospects, 1):
        back = (
            ("itself" if (node,) == prospect.ends else named[node]) + ("" if chance == 1 else f" {percent(chance)}")
            for node, chance in prospect.brings_back.items()
        )
        yield Row(
            f"{rank:,}",
            name_of(prospect, named) + (" (check first)" if prospect.chance < 1 else ""),
            number(prospect.demand),
            f"+{rounded(prospect.expected_utility)}" if prospect.expected_utility else "0",
            listed(back, most_named) or "nothing yet",
        )


def name_of(prospect: Prospect, named: dict[Hashable, str]) -> str:
    link = "" if len(prospect.ends) == 1 else "link " if prospect.link_id is None else f"link {prospect.link_id}: "
    return link + " – ".join(named[end] for end in prospect.ends)


def check_now(briefing: Briefing) -> str:
    """A sentence on what is in sight and has not been looked at; empty if there is none."""
    named = labels(briefing.problem)
    unsure = [f"{name_of(item, named)} ({percent(item.chance)})" for item in briefing.prospects if item.chance < 1]
    if not unsure:
        return ""
    return (
        f"In sight, so it can be checked now: {listed(unsure, 8)}. Set the chance to 1 where it is damaged and the "
        "demand to 0 where it is not, and ask again. Until then it is ranked as damaged."
    )


def figures(forecast: Forecast) -> list[tuple[str, str, str]]:
    """The title, the figure and a note for each headline of a forecast."""
    low, high = map(rounded, forecast.interval)
    ends = forecast.return_steps.max(axis=1, initial=0)
    few, most = (rounded(float(loss)) for loss in at_share(forecast.losses, [0.1, 0.9]))
    return [
        ("Expected lost utility", rounded(forecast.expected_loss), f"95% interval of this mean: {low} to {high}"),
        ("Likely lost utility", f"{few} to {most}", f"in 80% of {forecast.samples:,} worlds"),
        ("All back by", f"step {at_share(ends, 0.5):,}", f"in half of the worlds; by {at_share(ends, 0.9):,} in 90%"),
    ]


def return_rows(forecast: Forecast) -> list[tuple[str, str, str, str]]:
    """The name, utility, median and 90th-percentile step of each node that is out, the soonest first."""
    named, median, p90 = labels(forecast.problem), forecast.median, forecast.p90
    latest = forecast.return_steps.max(axis=0)
    out = [node for node, step in zip(forecast.problem.nodes, latest, strict=True) if step > 0]
    return [
        (named[node.id], number(float(node.utility)), f"{median[node.id]:,}", f"{p90[node.id]:,}")
        for node in sorted(out, key=lambda node: (median[node.id], p90[node.id]))
    ]


def percent(chance: float) -> str:
    return "<1%" if chance < 0.005 else ">99%" if chance > 0.995 else f"{chance:.0%}"


# Advice and its forecast as plain text.


_MOST_REPAIRS, _MOST_NODES = 15, 40


def advice_text(briefing: Briefing) -> str:
    lines, rows = [*head(briefing.problem), ""], list(repair_rows(briefing, 3))
    if not rows:
        return as_text([*lines, "Nothing to repair: every node that can be reached works."])
    lines += [f"Repair next: {rows[0].repair}", ""]
    lines += table([("#", "Repair", "Demand", "Expected", "Brings back at once"), *rows[:_MOST_REPAIRS]], "><>><")
    if len(rows) > _MOST_REPAIRS:
        lines.append(f"{len(rows) - _MOST_REPAIRS:,} more can be repaired now; --json lists them.")
    if unsure := check_now(briefing):
        lines += ["", unsure]
    return as_text([*lines, "", "After a repair, set its demand to 0, enter what has come into sight, and ask again."])


def forecast_text(forecast: Forecast) -> str:
    if not (rows := return_rows(forecast)):
        return ""
    lines = ["", *table(((title, f"{figure} ({note})") for title, figure, note in figures(forecast)), "<<"), ""]
    lines += table([("Node", "Utility", "Median step", "90% by step"), *rows[:_MOST_NODES]], "<>>>")
    if len(rows) > _MOST_NODES:
        lines.append(f"And {counted(len(rows) - _MOST_NODES, 'more node')}; --out forecast.csv writes them all.")
    return as_text(lines)


# Advice and its forecast in the format that a file's suffix names.


FORMAT_VERSION = 1
_COLUMNS = ("node", "name", "utility", "median_step", "p90_step")


def write_advice(briefing: Briefing, path: str | os.PathLike[str]) -> None:
    """Raises InputError as `check_advice_path` does. CSV and HTML need the forecast."""
    check_advice_path(path)
    suffix = Path(path).suffix.lower()
    if suffix == ".json" or briefing.forecast is None:
        write_text(path, advice_json(briefing))
    elif suffix == ".csv":
        write_text(path, forecast_csv(briefing.forecast))
    else:
        pass

        write_text(path, forecast_html(briefing, briefing.forecast))


def check_advice_path(path: str | os.PathLike[str]) -> None:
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


# Advice and its forecast as one HTML page.


_MOST_REPAIRS_ON_PAGE, _MOST_NODES_ON_PAGE = 200, 5000  # rows of the two tables
_SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)  # of the fan
_MOST_TIMES = 600  # at which the fan is worked out


def forecast_html(briefing: Briefing, forecast: Forecast) -> str:
    returns = return_rows(forecast)
    return render(
        "forecast.html",
        ("network", "chart", "forecast"),
        briefing.problem,
        _data(briefing, forecast),
        overview=f"{overview(briefing.problem)}; {counted(forecast.samples, 'world')}, method {briefing.method}",
        repairs=list(islice(repair_rows(briefing, 3), _MOST_REPAIRS_ON_PAGE)),
        repair_count=len(briefing.prospects),
        check_now=check_now(briefing),
        figures=figures(forecast) if returns else [],
        returns=returns[:_MOST_NODES_ON_PAGE],
        return_count=len(returns),
    )


def _data(briefing: Briefing, forecast: Forecast) -> dict[str, Any]:
    problem, data = briefing.problem, network_data(briefing.problem)
    first = briefing.prospects[0].ends if briefing.prospects else ()
    data["nodes"] |= {
        "median": list(forecast.median.values()),
        "p90": list(forecast.p90.values()),
        "chance": _chances(problem.nodes),
        "next": next((v for v, node in enumerate(problem.nodes) if (node.id,) == first), -1),
    }
    data["links"] |= {
        "chance": _chances(problem.links),
        "next": next((k for k, link in enumerate(problem.links) if link[:2] == first), -1),
    }
    return data | {"fan": _fan(forecast)}


def _chances(items: Any) -> list[Chance]:
    return [item.chance if item.demand else 0 for item in items]


def _fan(forecast: Forecast) -> dict[str, Any]:
    """Quantiles over the worlds of the utility that is served from each of some times on."""
    last = int(forecast.return_steps.max(initial=0))
    times = np.union1d(forecast.return_times, [0, last])
    if len(times) > _MOST_TIMES:
        times = np.linspace(0, last, _MOST_TIMES)
    utility = np.array([float(node.utility) for node in forecast.problem.nodes]) * (forecast.return_steps[0] >= 0)
    gains = [np.bincount(np.searchsorted(times, row), utility, len(times)) for row in forecast.return_times]
    return {"times": times.tolist(), "levels": at_share(np.cumsum(gains, axis=1), _SHARES).tolist()}
