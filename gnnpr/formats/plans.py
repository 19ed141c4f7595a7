"""A plan as JSON."""

import json
from collections.abc import Callable, Hashable
from datetime import datetime
from typing import Any

from gnnpr.formats.plan_entries import (
    crew_name,
    entries,
    has_crews,
    is_simulated,
    plan_version,
    shared_ends,
    tells_returns,
)
from gnnpr.formats.plan_tables import return_columns, time_columns
from gnnpr.formats.plan_units import units_of
from gnnpr.formats.scenario_file import json_value
from gnnpr.model.problem import Problem
from gnnpr.model.records import ParallelLink
from gnnpr.model.result import Result

_FIGURES = ("method", "total_utility", "lost_utility", "steps", "upper_bound", "optimal", "gap")


def plan_json(result: Result, **extra: object) -> str:
    return json.dumps(plan_record(result, **extra), default=json_cell) + "\n"


def plan_record(result: Result, **extra: object) -> dict[str, Any]:
    """The keys stand in the order in which they were introduced, since programs may rely on it."""
    problem, name = result.problem, _naming(result.problem)
    record = {"format_version": plan_version(result)} | {figure: getattr(result, figure) for figure in _FIGURES}
    record |= {"order": list(map(name, result.order)), "unreachable": result.unreachable}
    record |= {"schedule": _schedule(result, name), "loss_gap": result.loss_gap, "horizon": result.horizon}
    if problem.crews != (1,):
        record["crews"] = list(problem.crews)
    if result.revision:
        record["revision"] = _with_link_ids(result.revision.record())
    record |= extra | {"service": result.service}
    if problem.unit:
        record["unit"] = problem.unit
    if problem.clock:
        record["clock"] = {"start": problem.clock.start, "step_hours": float(problem.clock.hours_a_step)}
    if problem.clock and problem.unit:
        units = units_of(problem)
        record["loss"] = {"amount": units.converted(result.restoration.lost), "unit": units.loss}
    if problem.roster:
        record["routes"] = {crew: list(map(name, route)) for crew, route in result.routes.items()}
    if tells_returns(result):
        columns = return_columns(result)
        record["returns"] = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return record


def _schedule(result: Result, name: Callable[[Hashable], object]) -> list[dict[str, Any]]:
    schedule, times = [], time_columns(result)
    with_crews, simulated = has_crews(result), is_simulated(result)
    for position, entry in enumerate(entries(result)):
        row = {"element": name(entry.element), "start_step": entry.start_step, "finish_step": entry.finish_step}
        row["restored"] = entry.restored
        if with_crews:
            row["crew"] = crew_name(result.problem, entry.crew)
        if entry.link_id is not None:
            row["link_id"] = entry.link_id
        if simulated:
            row |= {"utility_restored": entry.utility_restored, "first_restored": entry.first_restored}
        schedule.append(row | {column: values[position] for column, values in times.items()})
    return schedule


def _naming(problem: Problem) -> Callable[[Hashable], object]:
    """Its ends do not tell a link from one beside it, so such a link has its id as a third item."""
    shared, first_link = shared_ends(problem.links), len(problem.nodes)
    cut = zip(problem.elements[first_link:], problem.internal.items[first_link:], strict=True)
    names = {
        element: [*link[:2], link.id] for element, link in cut if link.id is not None and frozenset(link[:2]) in shared
    }
    return lambda element: names.get(element, element)


def _with_link_ids(value: Any) -> Any:
    """`json` would write a ParallelLink as the pair of its ends."""
    if isinstance(value, ParallelLink):
        return [*value, value.id]
    if isinstance(value, dict):
        return {key: _with_link_ids(entry) for key, entry in value.items()}
    return list(map(_with_link_ids, value)) if isinstance(value, list | tuple) else value


def json_cell(value: object) -> object:
    """JSON for the dates and ids that `json` does not know."""
    return value.isoformat() if isinstance(value, datetime) else json_value(value)
