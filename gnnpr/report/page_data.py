"""What the scripts of a page read, as parallel lists, which stay small at 100,000 nodes.

A moment is a count of finished repairs, with -1 for never. A time is in steps gone by: 2.5 is the middle of step 3.
"""

from collections import Counter
from collections.abc import Iterable
from itertools import count, islice
from typing import Any

from gnnpr.formats.plans import has_crews, is_simulated, returns_of
from gnnpr.model.amounts import Utility
from gnnpr.model.problem import Problem
from gnnpr.model.records import FUNCTION
from gnnpr.model.result import Result
from gnnpr.report import facts, handouts
from gnnpr.report.baseline import Baseline, as_baseline
from gnnpr.report.dates import Dates
from gnnpr.report.layout import layout, link_ends
from gnnpr.report.partial import partial_service
from gnnpr.service.connected import Connectivity

_TICK_COUNTS = (3, 5, 8, 16, 32)  # a chart takes the most that its width has room for
_MOST_RESTS = 400  # of one crew; more are too thin to see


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
            "demand": [float(node.demand) for node in nodes],
            "square": [int(node.layer == FUNCTION if problem.two_layers else node.control) for node in nodes],
            "equipment": [v for v, node in enumerate(nodes) if node.equipment],
        },
        "links": {
            # A one-way dependency runs from its supporter.
            "ends": [
                pair[::-1] if link.supporter == link.target else pair for pair, link in zip(ends, links, strict=True)
            ],
            "dependency": [int(nodes[a].layer != nodes[b].layer) for a, b in ends],
            "oneWay": [int(link.supporter is not None) for link in links],
            "id": {k: str(link.id) for k, link in enumerate(links) if link.demand and link.id is not None},
            "bend": _bends(ends),
        },
        "unit": str(problem.unit or ""),
    }


def _bends(ends: list[list[int]]) -> dict[int, int]:
    """Parallel links stand next to each other in a problem. All but the first curve away, to either side in turn."""
    bends, seen = {}, Counter[tuple[int, int]]()
    for k in range(1, len(ends)):
        if sorted(ends[k]) == sorted(ends[k - 1]):
            a, b = ends[k]
            seen[pair := (min(a, b), max(a, b))] += 1
            bends[k] = (seen[pair] + 1) // 2 * (-1) ** (seen[pair] + (a > b))
    return bends


def plan_data(result: Result, baseline: Baseline | None) -> dict[str, Any]:
    problem, timetable = result.problem, result.timetable
    data, size, mended = network_data(problem), len(problem.nodes), facts.mended_at(result)
    connected = Connectivity(problem).restoration(timetable) if is_simulated(result) else result.restoration
    cut = count(size)
    data["nodes"] |= {"mended": mended[:size], "works": connected.full_return}
    data["links"]["mended"] = [mended[next(cut)] if link.demand else 0 for link in problem.links]
    return data | {
        "plan": _curve(as_baseline("", result)) | {"steps": timetable.step_at, "finishing": timetable.finishing},
        "baseline": baseline and _curve(baseline),
        "jobs": _jobs(result) if has_crews(result) and result.order else None,
        "roster": _roster(result) if problem.roster and result.order else None,
        "partial": _partial(result) if is_simulated(result) else None,
        "clock": _clock(result, baseline) if problem.real_time and result.order else None,
    }


def _curve(plan: Baseline) -> dict[str, Any]:
    return {"times": _times(plan.times), "end": float(plan.end), "levels": list(map(float, plan.levels))}


def _jobs(result: Result) -> dict[str, Any]:
    """The bars of the Gantt chart, in the plan's order."""
    timetable = result.timetable
    starts, ends = zip(*map(timetable.times_of, range(len(timetable.repairs))), strict=True)
    jobs = {"crew": timetable.crews, "start": _times(starts), "end": _times(ends)}
    if timetable.problem.roster:
        jobs["leave"] = _times(visit.leave for visit in timetable.visits)
        jobs["arrive"] = _times(visit.arrive for visit in timetable.visits)
    return jobs


def _roster(result: Result) -> list[dict[str, Any]]:
    crews, dates = [], Dates(result)
    for crew in result.problem.roster:
        rests = list(islice(handouts.rests(crew, dates.start, dates.end), _MOST_RESTS + 1))
        base = result.problem.internal.number_of.get(crew.base)
        crews.append({"name": crew.name, "base": base, "rests": list(map(_times, rests * (len(rests) <= _MOST_RESTS)))})
    return crews


def _partial(result: Result) -> dict[str, Any]:
    problem, (shares, limits), returns = result.problem, partial_service(result), returns_of(result)
    # A circuit is drawn as the link that mends it, or else as the first between its ends.
    cut_links = [k for k, link in enumerate(problem.links) if link.demand]
    by_ends = {frozenset(link[:2]): k for k, link in reversed(list(enumerate(problem.links)))} if limits else {}
    lines = []
    for circuit, moments in limits.items():
        element = int(problem.internal.circuit_elements[circuit])
        k = (
            cut_links[element - len(problem.nodes)]
            if element >= 0
            else by_ends[frozenset(problem.circuits[circuit][:2])]
        )
        lines.append([k, moments])
    return {"shares": shares, "limits": lines, "full": returns.full if shares else []}


def _clock(result: Result, baseline: Baseline | None) -> dict[str, Any]:
    """Dates are worded here, so that the page shows the plan's time zone and not the reader's."""
    dates = Dates(result)
    last = max(dates.end, baseline.end if baseline else 0)
    return {
        "moments": list(map(dates.full, result.timetable.time_at)),
        "ticks": [dates.ticks(last, most) for most in _TICK_COUNTS],
    }


def _times(times: Iterable[Utility]) -> list[float]:
    return [round(float(time), 6) for time in times]
