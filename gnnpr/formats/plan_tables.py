"""A plan as tables: a row for each repair, and one for each node's return. CSV and the workbook hold the same."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

from gnnpr.formats.kept_ids import KEPT_COLUMN, kept_ids
from gnnpr.formats.lookup import label
from gnnpr.formats.plan_entries import (
    Entry,
    crew_name,
    entries,
    is_simulated,
    moment_times,
    plan_version,
    returns_of,
)
from gnnpr.formats.writing import csv_text, id_cell, safe_cell
from gnnpr.model.amounts import Amount, plain
from gnnpr.model.problem import Problem
from gnnpr.model.records import ParallelLink
from gnnpr.model.restoration import NEVER
from gnnpr.model.result import Result
from gnnpr.model.revision import UNDER_WAY, Job
from gnnpr.timing.roster import RouteTimetable

Columns = dict[str, list[Any]]  # None is an empty cell, and a list holds several names
Ends = tuple[Hashable, ...]
ID_COLUMNS = ("element", "link_to", "link_id", "crew", "crews", "node")
RETURNS_VERSION = 1
_VISIT_COLUMNS = ("leave", "arrive", "start", "finish")


def jobs_of(result: Result) -> list[Job]:
    """The rows of a plan's CSV. Those of a re-plan begin with what is done, so that it can be re-planned in turn."""
    return [*_done(result), *(_job(result, entry) for entry in entries(result))]


def _done(result: Result) -> Sequence[Job]:
    return result.revision.done if result.revision else ()


def _job(result: Result, entry: Entry) -> Job:
    status = UNDER_WAY if entry.element in result.problem.under_way else ""
    left = result.revision.work_left.get(entry.element) if result.revision else None
    steps = entry.start_step, entry.finish_step
    return Job(entry.ends, entry.crew, *steps, entry.item.demand, status, left, entry.visit)


def plan_columns(result: Result) -> Columns:
    """A row for each repair. A cut link has one end in `element` and the other in `link_to`."""
    problem, done, planned = result.problem, _done(result), list(entries(result))
    jobs, past = [*done, *(_job(result, entry) for entry in planned)], [None] * len(done)
    names = {node.id: node.name for node in problem.nodes}

    def labels(nodes: Iterable[Hashable]) -> list[str]:
        return [label(node, names[node]) for node in nodes]

    columns: Columns = {
        "element": [job.ends[0] for job in jobs],
        "link_to": [job.ends[1] if len(job.ends) > 1 else None for job in jobs],
        "name": [name_of(job.ends, names) for job in jobs],
        "start_step": [job.start_step for job in jobs],
        "finish_step": [job.finish_step for job in jobs],
        "demand": [job.demand and plain(job.demand) for job in jobs],
        "utility_restored": [*past, *(entry.utility_restored for entry in planned)],
        "restored": [*past, *(labels(entry.restored) for entry in planned)],
        "format_version": [plan_version(result)] * len(jobs),
        "crew": [crew_name(problem, job.crew) for job in jobs],
        "status": [job.status for job in jobs],  # these two are the dispatcher's to fill in
        "work_left": [job.work_left and plain(job.work_left) for job in jobs],
    }
    link_ids = [*_link_ids(problem, done), *(entry.link_id for entry in planned)]
    if any(link_id is not None for link_id in link_ids):
        columns["link_id"] = link_ids
    columns |= {"service": [result.service] * len(jobs), "optimal": ["yes" if result.optimal else "no"] * len(jobs)}
    if is_simulated(result):
        columns["first_restored"] = [*past, *(labels(entry.first_restored) for entry in planned)]
    columns |= time_columns(result, done)
    if problem.crews != (1,) or (result.revision and not problem.roster):
        columns["crews"] = [problem.crews[0] if len(problem.crews) == 1 else ",".join(map(str, problem.crews))] * len(
            jobs
        )
    return columns


def name_of(ends: Ends, names: Mapping[Hashable, str | None]) -> str | None:
    """The name of a node, or those of a link's ends; None where they have only ids."""
    return " - ".join(names[end] or str(end) for end in ends) if any(map(names.get, ends)) else None


def _link_ids(problem: Problem, done: Sequence[Job]) -> list[Hashable | None]:
    """A link that has been repaired is intact in the re-plan's network."""
    intact = {link[:2]: link.id for link in problem.links if not link.demand} if done else {}
    return [job.ends.id if isinstance(job.ends, ParallelLink) else intact.get(job.ends) for job in done]  # type: ignore[arg-type]


def time_columns(result: Result, done: Sequence[Job] = ()) -> Columns:
    """A roster's times in steps from 0, and with a clock the dates, for the jobs in `done` and then the plan's."""
    timetable, clock = result.timetable, result.problem.clock
    rows: list[Sequence[Amount | None]]
    if isinstance(timetable, RouteTimetable):
        names, rows = _VISIT_COLUMNS, [*(job.times or [None] * 4 for job in done), *timetable.visits]
    elif clock:
        names = _VISIT_COLUMNS[2:]  # type: ignore[assignment]
        rows = [*([None] * 2 for _ in done), *map(timetable.times_of, range(len(timetable.repairs)))]
    else:
        return {}
    times = {name: [row[number] for row in rows] for number, name in enumerate(names)}
    columns: Columns = {}
    if result.problem.roster:
        columns |= {name: [time and plain(time) for time in values] for name, values in times.items()}
    if clock:
        columns |= {f"{name}_at": [None if time is None else clock.at(time) for time in times[name]] for name in names}
    return columns


def return_columns(result: Result) -> Columns:
    """A row for each node. Step 0 means that it has that service as the plan begins; None, never or not known."""
    problem, returns, step_at = result.problem, returns_of(result), result.timetable.step_at
    columns: Columns = {
        "node": [node.id for node in problem.nodes],
        "name": [node.name for node in problem.nodes],
        "utility": [plain(node.utility) for node in problem.nodes],
    }
    for which, moments in zip(returns._fields, returns, strict=True):
        columns[f"{which}_step"] = [None if moment == NEVER else moment and step_at[moment] for moment in moments]
    if problem.clock:
        dates = list(map(problem.clock.at, moment_times(result)))
        for which, moments in zip(returns._fields, returns, strict=True):
            columns[f"{which}_at"] = [dates[moment] if moment > 0 else None for moment in moments]
    return columns


def plan_csv(result: Result) -> str:
    columns = plan_columns(result)
    if kept := kept_ids({name: columns[name] for name in ID_COLUMNS if name in columns}):
        columns[KEPT_COLUMN] = kept
    return _csv(columns)


def returns_csv(result: Result) -> str:
    size = len(result.problem.nodes)
    return _csv(
        return_columns(result) | {"service": [result.service] * size, "format_version": [RETURNS_VERSION] * size}
    )


def _csv(columns: Columns) -> str:
    cells = (map(id_cell if name in ID_COLUMNS else _cell, values) for name, values in columns.items())
    return csv_text(list(columns), zip(*cells, strict=True))


def _cell(value: object) -> object:
    if isinstance(value, list):
        return "; ".join(str(safe_cell(name)) for name in value)
    return value.isoformat(" ") if isinstance(value, datetime) else safe_cell(value)
