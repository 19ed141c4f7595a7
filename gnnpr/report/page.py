"""A plan as HTML: a page that needs no other file and no network, and a summary with no script for Jupyter."""

import base64
import hashlib
from collections.abc import Iterable, Sequence
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from gnnpr import __version__
from gnnpr.errors import listed
from gnnpr.formats.damage import JOB, summary
from gnnpr.formats.dates import Dates
from gnnpr.formats.plans import is_simulated, returns_of, units_of
from gnnpr.model.amounts import Utility
from gnnpr.model.problem import Problem
from gnnpr.model.records import FUNCTION
from gnnpr.model.result import NEVER, Result
from gnnpr.printable import printable
from gnnpr.report import facts
from gnnpr.report.analysis import baseline_of, bottlenecks, connected_from, partial_service
from gnnpr.report.layout import layout, link_ends
from gnnpr.report.sheets import crew_sheets, rests
from gnnpr.report.terminal import schedule_columns
from gnnpr.service.returns import SHARES, outlook, service_over_time

_ASSETS = Path(__file__).parent / "assets"
_MOST_ROWS = 5000  # browsers slow down on longer tables
_MOST_JOBS = 20_000
_SCRIPTS = ("network", "chart", "gantt", "routes", "switches", "recovery", "now", "player", "lists")
_NOTEBOOK_ROWS = 15
_WIDTH, _HEIGHT = 480, 90  # of the curve, in pixels
_TICK_COUNTS = (3, 5, 8, 16, 32)  # a chart takes the most that its width has room for
_MOST_RESTS = 400  # of one crew; more are too thin to see


def plan_html(result: Result) -> str:
    problem, baseline = result.problem, baseline_of(result) if result.order else None
    rows = list(islice(facts.rows(result, 8), _MOST_JOBS))
    return render(
        "plan.html",
        _SCRIPTS,
        problem,
        _plan_data(result, baseline),
        result=result,
        baseline=baseline,
        simulated=is_simulated(result),
        dates=Dates(result),
        rows=rows,
        milestones=SHARES,
        sheets=crew_sheets(result, rows) if rows else [],
        outlook=outlook(result),
        bottlenecks=bottlenecks(result),
    )


def render(template: str, scripts: tuple[str, ...], problem: Problem, data: dict[str, Any], **context: Any) -> str:
    """A page with these scripts inside, which read `data`."""
    script = "".join((_ASSETS / f"{name}.js").read_text(encoding="utf-8") for name in scripts)
    named, damage = facts.labels(problem), problem.account or ()
    return _filled(
        template,
        **context,
        problem=problem,
        units=units_of(problem),
        unreachable=listed(map(named.get, problem.unreachable), 200),
        has_cut_links=len(problem.elements) > len(problem.nodes),
        # Of a list that is too long to show, the rows that gave no job matter most.
        account=damage if len(damage) <= _MOST_JOBS else sorted(damage, key=lambda row: row.fate == JOB)[:_MOST_JOBS],
        account_summary=summary(damage),
        most_rows=_MOST_ROWS,
        data=_harmless(data),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
    )


def _filled(template: str, **context: Any) -> str:
    """A template of `assets/`. All text in it is escaped, and has its control characters written out."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(str(value)),
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template(template).render({"facts": facts} | context)


def _harmless(value: Any) -> Any:
    """The data with control characters written out, since scripts put its text on the page."""
    if isinstance(value, dict):
        return {key: _harmless(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [entry if isinstance(entry, int | float) else _harmless(entry) for entry in value]
    return printable(value) if isinstance(value, str) else value


def result_html(result: Result) -> str:
    """For Jupyter: the summary, the service over time, and the first repairs. It plans nothing for comparison."""
    columns = schedule_columns(result, list(islice(facts.rows(result, 4), _NOTEBOOK_ROWS)))
    return _filled(
        "notebook.html",
        result=result,
        columns=columns,
        shown=len(columns[0][2]),
        full=units_of(result.problem).of_service(result.restoration.full),
        curve=_service_path(result) if result.order and result.restoration.full else "",
        width=_WIDTH,
        height=_HEIGHT,
    )


def _service_path(result: Result) -> str:
    """An SVG path, with at most one stair a pixel."""
    dates, full = Dates(result), result.restoration.full
    across = [round((time - dates.start) / (dates.end - dates.start) * _WIDTH) for time in result.timetable.time_at]
    stairs = dict(zip(across, result.restoration.levels, strict=True))
    path = "".join(f"H{x}V{float(1 - level / full) * _HEIGHT:.1f}" for x, level in stairs.items())
    return f"M0 {_HEIGHT}{path}H{_WIDTH}V{_HEIGHT}Z"


# What the scripts of a page read, as parallel lists, which stay small at 100,000 nodes.
#
# A moment is a count of finished repairs, with -1 for never. A time is in steps gone by: 2.5 is the middle of step 3.


def network_data(problem: Problem) -> dict[str, Any]:
    """What the drawing of any network needs."""
    nodes, links, ends = problem.nodes, problem.links, link_ends(problem).tolist()
    x, y = layout(problem).round(5).T.tolist()
    return {
        "nodes": {
            "id": [str(node.id) for node in nodes],
            "name": [str(node.name or "") for node in nodes],
            "x": x,
            "y": y,
            "utility": [float(node.utility) for node in nodes],
            "work": {v: facts.work_text(node.demand, problem) for v, node in enumerate(nodes) if node.demand},
            "square": [int(node.layer == FUNCTION if problem.two_layers else node.control) for node in nodes],
            "hosts": {v: ", ".join(node.hosts) for v, node in enumerate(nodes) if node.hosts},
            "equipment": [v for v, node in enumerate(nodes) if node.equipment],
        },
        "links": {
            # A one-way dependency runs from its supporter.
            "ends": [
                pair[::-1] if link.supporter == link.target else pair for pair, link in zip(ends, links, strict=True)
            ],
            "dependency": [int(nodes[a].layer != nodes[b].layer) for a, b in ends],
            "oneWay": [int(link.supporter is not None) for link in links],
            "id": {k: str(link.id) for k, link in enumerate(links) if link.id is not None},
            "bend": _bends(ends),
        },
        "unit": str(problem.unit or ""),
    }


def _bends(ends: list[list[int]]) -> dict[int, int]:
    """Parallel links stand next to each other in a problem. All but the first curve away, to either side in turn."""
    bends, rank = {}, 0
    for k, (before, (a, b)) in enumerate(pairwise(ends), 1):
        rank = rank + 1 if sorted(before) == sorted((a, b)) else 0
        if rank:
            side = -1 if rank % 2 else 1
            bends[k] = (rank + 1) // 2 * (side if a < b else -side)
    return bends


def _plan_data(result: Result, baseline: Result | None) -> dict[str, Any]:
    problem, timetable, details = result.problem, result.timetable, result.restoration.details
    data, size = network_data(problem), len(problem.nodes)
    mended = [NEVER if item.demand else 0 for item in problem.internal.items]  # the moment from which each is whole
    for moment, position in enumerate(timetable.finishing, 1):
        mended[timetable.repairs[position]] = moment
    cut_links = [k for k, link in enumerate(problem.links) if link.demand]
    link_mended = dict(zip(cut_links, mended[size:], strict=True))
    data["nodes"] |= {"mended": mended[:size], "works": connected_from(result)}
    data["links"] |= {"mended": [link_mended.get(k, 0) for k in range(len(problem.links))], "cut": cut_links}
    number_of = problem.internal.number_of
    return data | {
        "plan": {
            "times": _times(timetable.time_at),
            "steps": timetable.step_at,
            "finishing": timetable.finishing,
            "end": float(Dates(result).end),
        },
        "estimated": result.estimated,
        "curves": [_curve(plan) for plan in (result, baseline) if plan],
        "jobs": _jobs(result) if result.order else None,
        "roster": _roster(result) if problem.roster and result.order else None,
        "partial": _partial(result, cut_links) if is_simulated(result) else None,
        "clock": _clock(result, baseline) if problem.real_time and result.order else None,
        "switches": [(str(name), number_of[at], number_of[to], *kind) for name, at, to, *kind in details.switches],
        "switching": [(round(time, 6), str(name), closed) for time, name, closed, *_ in details.switching],
        "feeders": _feeders(details.feeders),
        "series": [(unit, _times(times), *map(_times, lines.values())) for _, unit, times, lines in details.series],
        "outages": details.outages is not None,
    }


def _curve(plan: Result) -> list[list[float]]:
    """It runs on to the end of the step of the last repair."""
    times, served, full = (list(map(float, line)) for line in service_over_time(plan))
    return [[*times, max(times[-1], float(Dates(plan).end))], served, full]


def _feeders(feeders: Sequence[Sequence[str | None]]) -> list[dict[int, str | None]]:
    """For each moment, the nodes whose feeder changes."""
    return [
        {v: name for v, name in enumerate(now) if not before or name != before[v]}
        for before, now in pairwise([(), *feeders])
    ]


def _jobs(result: Result) -> dict[str, Any]:
    """The bars of the Gantt chart, in the plan's order."""
    timetable, dates = result.timetable, Dates(result)
    starts, ends = zip(*map(timetable.times_of, range(len(timetable.repairs))), strict=True)
    jobs = {
        "element": timetable.repairs,
        "stage": {at: job.record.task or f"stage {job.stage}" for at, job in enumerate(timetable.job_at) if job.stage},
        "crew": timetable.crews,
        "start": _times(starts),
        "end": _times(ends),
        "endsAt": list(map(dates.brief if result.problem.real_time else dates.of_return, ends)),
    }
    if timetable.problem.roster:
        jobs["leave"] = _times(visit.leave for visit in timetable.visits)
        jobs["arrive"] = _times(visit.arrive for visit in timetable.visits)
    return jobs


def _roster(result: Result) -> list[dict[str, Any]]:
    crews, dates = [], Dates(result)
    for crew in result.problem.roster:
        off_duty = list(islice(rests(crew, dates.start, dates.end), _MOST_RESTS + 1))
        shown = list(map(_times, off_duty)) if len(off_duty) <= _MOST_RESTS else []
        base = result.problem.internal.number_of.get(crew.base)
        crews.append({"name": crew.name, "base": base, "rests": shown})
    return crews


def _partial(result: Result, cut_links: list[int]) -> dict[str, Any]:
    problem, (shares, limits, whole), returns = result.problem, partial_service(result), returns_of(result)
    # A circuit is drawn as the link that mends it, or else as the first between its ends.
    by_ends = {frozenset(link[:2]): k for k, link in reversed(list(enumerate(problem.links)))} if limits else {}
    lines = []
    for circuit, moments in limits.items():
        cut = int(problem.internal.circuit_elements[circuit]) - len(problem.nodes)
        link = problem.circuits[circuit]
        lines.append([cut_links[cut] if cut >= 0 else by_ends[frozenset(link[:2])], moments, float(link.capacity)])
    return {"shares": shares, "limits": lines, "full": returns.full if shares else [], "whole": whole}


def _clock(result: Result, baseline: Result | None) -> dict[str, Any]:
    """Dates are worded here, so that the page shows the plan's time zone and not the reader's."""
    dates = Dates(result)
    last = max(_curve(plan)[0][-1] for plan in (result, baseline) if plan)
    return {
        "moments": list(map(dates.full, result.timetable.time_at)),
        "ticks": [dates.ticks(last, most) for most in _TICK_COUNTS],
    }


def _times(times: Iterable[Utility]) -> list[float]:
    return [round(float(time), 6) for time in times]
