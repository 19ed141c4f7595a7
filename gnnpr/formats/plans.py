"""Plans as CSV and JSON."""

import csv
import io
import json
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

from gnnpr.formats.lookup import label
from gnnpr.formats.readers.node_link import json_value
from gnnpr.formats.writing import safe_cell
from gnnpr.model.amounts import Amount, plain
from gnnpr.model.problem import Problem
from gnnpr.model.records import Repair
from gnnpr.model.result import Result
from gnnpr.model.revision import UNDER_WAY, Job

_FIELDS = ("method", "total_utility", "lost_utility", "steps", "upper_bound", "optimal", "gap", "order", "unreachable")
_CSV_HEADER = ("element", "link_to", "name", "start_step", "finish_step", "demand", "utility_restored", "restored")


class Entry(NamedTuple):
    """A repair with what a reader of the schedule wants beside it."""

    repair: Repair
    ends: tuple[Hashable, ...]  # a node, or the two ends of a cut link
    demand: int | float
    utility_restored: int | float
    link_id: Hashable | None


def entries(result: Result) -> Iterator[Entry]:
    nodes = {node.id: node for node in result.problem.nodes}
    cut = [link for link in result.problem.links if link.demand]
    for repair, index in zip(result.schedule, result.timetable.repairs, strict=True):
        gain = plain(sum(nodes[node].utility for node in repair.restored))
        if index < len(nodes):
            yield Entry(repair, (repair.element,), plain(nodes[repair.element].demand), gain, None)
        else:
            link = cut[index - len(nodes)]
            yield Entry(repair, link[:2], plain(link.demand), gain, link.id)


def has_crews(result: Result) -> bool:
    return result.problem.crews != (1,)


def plan_version(result: Result) -> int:
    """The lowest version that holds the plan, so that only a release that would misread it refuses it."""
    return 2 if has_crews(result) or result.revision else 1


def plan_record(result: Result) -> dict[str, Any]:
    record = {"format_version": plan_version(result)} | {name: getattr(result, name) for name in _FIELDS}
    record["schedule"] = [
        {name: getattr(entry.repair, name) for name in Repair._fields}
        | ({"crew": entry.repair.crew} if has_crews(result) else {})
        | ({} if entry.link_id is None else {"link_id": entry.link_id})
        for entry in entries(result)
    ]
    record |= {"loss_gap": result.loss_gap, "horizon": result.horizon}
    record |= {"crews": list(result.problem.crews)} if has_crews(result) else {}
    return record | ({"revision": result.revision.record()} if result.revision else {})


def plan_json(result: Result, **extra: object) -> str:
    return json.dumps(plan_record(result) | extra, default=json_value) + "\n"


def jobs_of(result: Result) -> list[Job]:
    """The rows of a plan's CSV. Those of a re-plan begin with what is done, so that it can be re-planned in turn."""
    problem, revision = result.problem, result.revision
    demands, jobs = demands_of(problem), list(revision.done if revision else [])
    for repair, ends, *_ in entries(result):
        status = UNDER_WAY if repair.element in problem.under_way else ""
        left = revision.work_left.get(repair.element) if revision else None
        jobs.append(Job(ends, repair.crew, repair.start_step, repair.finish_step, demands[ends], status, left))
    return jobs


def demands_of(problem: Problem) -> dict[tuple[Hashable, ...], Amount]:
    """The demand of every node and link, by its ends."""
    return {(node.id,): node.demand for node in problem.nodes} | {link[:2]: link.demand for link in problem.links}


def plan_csv(result: Result) -> str:
    """A row for each repair, in order. A cut link has one end in `element` and the other in `link_to`."""
    names, jobs = {node.id: node.name for node in result.problem.nodes}, jobs_of(result)
    link_ids: dict[object, Hashable] = {link[:2]: link.id for link in result.problem.links if link.id is not None}
    added: dict[str, list[Any]] = {
        "format_version": [plan_version(result)] * len(jobs),
        "crew": [job.crew for job in jobs],
        "status": [job.status for job in jobs],  # these two are the dispatcher's to fill in
        "work_left": [job.work_left and plain(job.work_left) for job in jobs],
    }
    if any(job.ends in link_ids for job in jobs):
        added["link_id"] = [id_cell(link_ids.get(job.ends)) for job in jobs]
    gains: list[tuple[object, str]] = [("", "")] * (len(jobs) - len(result.order))
    for repair, _, _, gain, _ in entries(result):
        gains.append((gain, "; ".join(str(safe_cell(label(node, names[node]))) for node in repair.restored)))
    rows = []
    for job, gained, *more in zip(jobs, gains, *added.values(), strict=True):
        name = " - ".join(names[end] or str(end) for end in job.ends) if any(map(names.get, job.ends)) else ""
        ids, demand = map(id_cell, (*job.ends, None)[:2]), job.demand and plain(job.demand)
        rows.append([*ids, safe_cell(name), job.start_step, job.finish_step, demand, *gained, *more])
    return csv_text([*_CSV_HEADER, *added], rows)


def csv_text(header: list[str], rows: Iterable[list[Any]]) -> str:
    stream = io.StringIO()
    stream.write(",".join(header) + "\r\n")
    csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    text = stream.getvalue()
    return text if text.isascii() else f"\ufeff{text}"  # without the mark, Excel takes UTF-8 for a code page


def id_cell(value: Hashable | None) -> object:
    return value if type(value) is int else safe_cell("" if value is None else str(value))
