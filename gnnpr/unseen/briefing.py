"""Advice and its forecast as people read them: text, CSV, JSON and the page."""

import json
import os
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from itertools import compress, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gnnpr.errors import listed
from gnnpr.formats.dates import Dates
from gnnpr.formats.scenario_file import json_value
from gnnpr.formats.writing import csv_text, id_cell, safe_cell, write_text
from gnnpr.model.amounts import Chance, plain
from gnnpr.model.problem import Problem
from gnnpr.model.records import ParallelLink
from gnnpr.printable import number
from gnnpr.report.facts import counted, element_text, labels, overview, work_text
from gnnpr.report.page import network_data, render
from gnnpr.report.terminal import as_text, head, table
from gnnpr.scoring import result_of
from gnnpr.unseen.advice import Forecast, Prospect, at_share, losses_text, returns_in, rounded

_MEDIAN_AND_P90 = 0.5, 0.9
_MOST_NAMED = 3  # of the nodes that a repair brings back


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


def repair_rows(briefing: Briefing) -> Iterator[Row]:
    named = labels(briefing.problem)
    for rank, prospect in enumerate(briefing.prospects, 1):
        back = (
            ("itself" if (node,) == prospect.ends else named[node]) + ("" if chance == 1 else f" {percent(chance)}")
            for node, chance in prospect.brings_back.items()
        )
        yield Row(
            f"{rank:,}",
            name_of(prospect, briefing.problem) + (" (check first)" if prospect.chance < 1 else ""),
            work_text(prospect.demand, briefing.problem),
            f"+{rounded(prospect.expected_utility)}" if prospect.expected_utility else "0",
            listed(back, _MOST_NAMED) or "nothing yet",
        )


def name_of(prospect: Prospect, problem: Problem) -> str:
    return element_text(prospect.ends, prospect.link_id, problem)


def check_now(briefing: Briefing) -> str:
    """A sentence on what is in sight and has not been looked at; empty if there is none."""
    problem = briefing.problem
    unsure = [f"{name_of(item, problem)} ({percent(item.chance)})" for item in briefing.prospects if item.chance < 1]
    if not unsure:
        return ""
    return (
        f"In sight, so it can be checked now: {listed(unsure, 8)}. Set the chance to 1 where it is damaged and the "
        "demand to 0 where it is not, and ask again. Until then it is ranked as damaged."
    )


class Wording:
    """A forecast in words. Returns are dates under a clock, hours gone by in real time without one, and else steps."""

    def __init__(self, forecast: Forecast) -> None:
        self.forecast, self.problem = forecast, forecast.problem
        self.median, self.p90 = at_share(returns_in(forecast), _MEDIAN_AND_P90).tolist()  # for each node
        self.dates = Dates(result_of(self.problem, self.problem.internal.failed))  # any plan has the same calendar
        self.titles = ("Median", "90% by") if self.problem.real_time else ("Median step", "90% by step")

    def when(self, value: float) -> str:
        return self.dates.full(self.dates.start + Fraction(value)) if self.problem.real_time else f"step {value:,}"

    def figures(self) -> list[tuple[str, str, str]]:
        """The title, the figure and a note for each headline."""
        forecast, losses = self.forecast, partial(losses_text, self.problem)
        half, most = map(self.when, at_share(returns_in(forecast).max(axis=1, initial=0), _MEDIAN_AND_P90))
        likely, interval = losses(*at_share(forecast.losses, [0.1, 0.9])), losses(*forecast.interval)
        return [
            ("Expected lost utility", losses(forecast.expected_loss), f"95% interval of this mean: {interval}"),
            ("Likely lost utility", likely, f"in 80% of {forecast.samples:,} worlds"),
            ("All back by", half, f"in half of the worlds; by {most} in 90%"),
        ]

    def rows(self) -> list[tuple[str, ...]]:
        """The name, utility, median and 90th percentile of each node that is out, the soonest first."""
        named, is_out = labels(self.problem), self.forecast.return_steps.max(axis=0) > 0
        out = compress(zip(self.median, self.p90, self.problem.nodes, strict=True), is_out)
        return [
            (named[node.id], number(float(node.utility)), *(self.when(at).removeprefix("step ") for at in times))
            for *times, node in sorted(out, key=lambda row: row[:2])
        ]


def percent(chance: float) -> str:
    return "<1%" if chance < 0.005 else ">99%" if chance > 0.995 else f"{chance:.0%}"


# Advice and its forecast as plain text.


_MOST_REPAIRS, _MOST_NODES = 15, 40


def advice_text(briefing: Briefing) -> str:
    lines, rows = [*head(briefing.problem), ""], list(repair_rows(briefing))
    if not rows:
        return as_text([*lines, "Nothing to repair: every node that can be reached works."])
    lines += [f"Repair next: {rows[0].repair}", ""]
    titles = "#", "Repair", "Work" if briefing.problem.real_time else "Demand", "Expected", "Brings back at once"
    lines += table([titles, *rows[:_MOST_REPAIRS]], "><>><")
    if len(rows) > _MOST_REPAIRS:
        lines.append(f"{len(rows) - _MOST_REPAIRS:,} more can be repaired now; --json lists them.")
    if unsure := check_now(briefing):
        lines += ["", unsure]
    return as_text([*lines, "", "After a repair, set its demand to 0, enter what has come into sight, and ask again."])


def forecast_text(forecast: Forecast) -> str:
    wording = Wording(forecast)
    if not (rows := wording.rows()):
        return ""
    lines = ["", *table(((title, f"{figure} ({note})") for title, figure, note in wording.figures()), "<<"), ""]
    lines += table([("Node", "Utility", *wording.titles), *rows[:_MOST_NODES]], "<>>>")
    if len(rows) > _MOST_NODES:
        lines.append(f"And {counted(len(rows) - _MOST_NODES, 'more node')}; --out forecast.csv writes them all.")
    return as_text(lines)


# Advice and its forecast in the format that a file's suffix names.


FORMAT_VERSION = 1


def write_advice(briefing: Briefing, path: str | os.PathLike[str]) -> None:
    """CSV and HTML need the forecast."""
    suffix = Path(path).suffix.lower()
    if suffix == ".json" or briefing.forecast is None:
        write_text(path, advice_json(briefing))
    elif suffix == ".csv":
        write_text(path, forecast_csv(briefing.forecast))
    else:
        write_text(path, forecast_html(briefing, briefing.forecast))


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
        figures = {name: getattr(forecast, name) for name in ("samples", "seed", "expected_loss", "interval")}
        record["forecast"] = figures | {"nodes": _node_records(forecast)}
    return json.dumps(record, default=json_value) + "\n"


def forecast_csv(forecast: Forecast) -> str:
    """A row for each node. Steps are 0 for one that works, and empty for one that is unreachable."""
    records = _node_records(forecast, format_version=FORMAT_VERSION)
    cells = (record | {"node": id_cell(record["node"]), "name": safe_cell(record["name"] or "")} for record in records)
    return csv_text(list(records[0]), (list(row.values()) for row in cells))


def _name(element: Any) -> Any:
    """A further link between the same two nodes is told from the first by its id."""
    return (*element, element.id) if isinstance(element, ParallelLink) else element


def _node_records(forecast: Forecast, **more: Any) -> list[dict[str, Any]]:
    """In real time they end with the hours from now until the node is back, and under a clock with the dates."""
    problem, records = forecast.problem, []
    for node, times in zip(problem.nodes, at_share(forecast.return_times, _MEDIAN_AND_P90).T.tolist(), strict=True):
        record = {"node": node.id, "name": node.name, "utility": plain(node.utility)}
        record |= {"median_step": forecast.median[node.id], "p90_step": forecast.p90[node.id], **more}
        if problem.real_time:
            for key, time in zip(("median_hours", "p90_hours"), times, strict=True):
                record[key] = None if record["p90_step"] is None else round(time * problem.hours_a_step, 6)
        if problem.clock:
            for key, time in zip(("median_at", "p90_at"), times, strict=True):
                record[key] = problem.clock.at(problem.start_time + time).isoformat() if record["p90_step"] else None
        records.append(record)
    return records


# Advice and its forecast as one HTML page.


_MOST_REPAIRS_ON_PAGE, _MOST_NODES_ON_PAGE = 200, 5000  # rows of the two tables
_SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)  # of the fan
_TICK_COUNTS = (3, 5, 8, 16)  # the chart takes the most that its width has room for
_MOST_TIMES = 600  # at which the fan is worked out


def forecast_html(briefing: Briefing, forecast: Forecast) -> str:
    wording = Wording(forecast)
    returns = wording.rows()
    return render(
        "forecast.html",
        ("network", "chart", "forecast", "lists"),
        briefing.problem,
        _data(briefing, wording),
        overview=f"{overview(briefing.problem)}; {counted(forecast.samples, 'world')}, method {briefing.method}",
        repairs=list(islice(repair_rows(briefing), _MOST_REPAIRS_ON_PAGE)),
        repair_count=len(briefing.prospects),
        check_now=check_now(briefing),
        figures=wording.figures() if returns else [],
        returns=returns[:_MOST_NODES_ON_PAGE],
        return_count=len(returns),
        titles=wording.titles,
    )


def _data(briefing: Briefing, wording: Wording) -> dict[str, Any]:
    problem, data = briefing.problem, network_data(briefing.problem)
    reachable = wording.forecast.return_steps[0] >= 0
    first = briefing.prospects[0].ends if briefing.prospects else ()
    data["nodes"] |= {
        "median": np.where(reachable, wording.median, np.array(None)).tolist(),
        "p90": np.where(reachable, wording.p90, np.array(None)).tolist(),
        "chance": _chances(problem.nodes),
        "next": next((v for v, node in enumerate(problem.nodes) if (node.id,) == first), -1),
    }
    data["links"] |= {
        "chance": _chances(problem.links),
        "next": next((k for k, link in enumerate(problem.links) if link[:2] == first), -1),
    }
    earliest, start = (0, wording.dates.start) if problem.real_time else (1, 0)
    data["fan"] = fan = _fan(wording.forecast, float(start))
    if problem.real_time and any(wording.p90):
        data["clock"] = {"ticks": [wording.dates.ticks(Fraction(fan["times"][-1]), most) for most in _TICK_COUNTS]}
    words = [(value, wording.when(value)) for value in {earliest, *wording.median, *wording.p90}]
    return data | {"earliest": earliest, "words": words}


def _chances(items: Any) -> list[Chance]:
    return [item.chance if item.demand else 0 for item in items]


def _fan(forecast: Forecast, start: float) -> dict[str, Any]:
    """Quantiles over the worlds of the utility that is served from each of some times on."""
    last = returns_in(forecast).max(initial=0)
    times = np.union1d(forecast.return_times, [0, last])
    if len(times) > _MOST_TIMES:
        times = np.linspace(0, last, _MOST_TIMES)
    utility = np.array([float(node.utility) for node in forecast.problem.nodes]) * (forecast.return_steps[0] >= 0)
    gains = [np.bincount(np.searchsorted(times, row), utility, len(times)) for row in forecast.return_times]
    return {"times": (start + times).tolist(), "levels": at_share(np.cumsum(gains, axis=1), _SHARES).tolist()}
