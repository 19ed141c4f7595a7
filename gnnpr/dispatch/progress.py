"""Where the work stands at the start of a step, from a plan's rows and their marks."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats.plans import demands_of
from gnnpr.model.amounts import Amount, exact
from gnnpr.model.problem import Problem
from gnnpr.model.revision import DONE, DONE_EARLIER, UNDER_WAY, Job
from gnnpr.model.rules import arrived_by

Ends = tuple[Hashable, ...]


@dataclass
class Standing:
    """`open` is in the order in which the plan began them, each with its work left, and UNDER_WAY or no status."""

    done: list[Job] = field(default_factory=list)
    open: list[Job] = field(default_factory=list)
    remarks: dict[str, list[Job]] = field(default_factory=lambda: defaultdict(list))  # see changes.REMARKS


def in_network(jobs: list[Job], problem: Problem) -> tuple[list[Job], list[str]]:
    """The jobs, with links the way round that the network has them, and the names of those that it lacks."""
    demands = demands_of(problem)
    turned = [job if job.ends in demands else job._replace(ends=job.ends[::-1]) for job in jobs]
    gone = [" – ".join(map(str, job.ends[::-1])) for job in turned if job.ends not in demands]
    if 2 * len(gone) > len(jobs):
        raise InputError(f"the plan is for another network: this one lacks {gone[0]}.")
    return [job for job in turned if job.ends in demands], gone


def marked(jobs: list[Job], problem: Problem, done: Iterable[Any], work_left: Mapping[Any, Any]) -> list[Job]:
    """The rows with a program's marks. Raises InputError for one that names nothing in the network."""
    if isinstance(done, str | bytes) or not isinstance(done, Iterable) or not isinstance(work_left, Mapping):
        raise InputError("done must be a list of elements, and work_left a dictionary from elements to their work.")
    demands, marks = demands_of(problem), dict[Ends, Amount]()
    for item, amount in [*((item, 0) for item in done), *work_left.items()]:
        key = tuple(item) if isinstance(item, list) else item
        ways = [(key,), key, key[::-1]] if isinstance(key, tuple) and len(key) == 2 else [(key,)]
        if not isinstance(key, Hashable) or (ends := next((way for way in ways if way in demands), None)) is None:
            raise InputError(f"{item!r} is neither a node nor a link of this network.")
        left = exact(amount, f"the work left on {item!r}")
        if marks.setdefault(ends, left) != left:
            raise InputError(f"{item!r} is marked twice, in different ways; keep one mark.")
    rows = {job.ends: number for number, job in enumerate(jobs) if not job.done}
    jobs, ended = list(jobs), {job.ends for job in jobs if job.done}
    for ends, left in marks.items():
        if ends in rows:
            job = jobs[rows[ends]]
            jobs[rows[ends]] = job._replace(work_left=left, status=job.status if left else DONE)
        elif left or ends not in ended:
            jobs.append(Job(ends, status="" if left else DONE, work_left=left))
    return jobs


def standing_of(jobs: list[Job], problem: Problem, step: int, as_planned: bool) -> Standing:
    """With `as_planned`, a row without a mark has gone as the plan said. Otherwise it has not begun."""
    demands, standing = demands_of(problem), Standing()
    supply, listed = _Supply(problem), {job.ends for job in jobs if job.status != DONE_EARLIER}
    # The network had these whole after their repair, so any demand in it is new damage.
    again = [job.ends for job in jobs if job.status == DONE_EARLIER and job.demand == 0 and demands[job.ends]]
    jobs = jobs + [Job(ends) for ends in dict.fromkeys(again) if ends not in listed]
    clocks, now = _planned_clocks(jobs, supply, standing), supply.by(step - 1)
    for number in sorted(range(len(jobs)), key=lambda number: clocks.get(number, (math.inf,))[0]):
        job = jobs[number]
        demand, due = demands[job.ends], _left_by_plan(job, clocks.get(number), now, step)
        # A re-plan repeats its demand under work_left, which then is no news.
        news = job.work_left is not None and not _same(job.work_left, job.demand)
        if job.work_left is None:
            unmarked = not job.status
        else:
            typed = not job.status and problem.first_step == 1 and _same(job.work_left, demand)
            unmarked = not news and not typed and job.status in ("", UNDER_WAY)
        if as_planned and unmarked and due is not None:
            job, news = job._replace(status=UNDER_WAY if due else DONE, work_left=due), True
        remark = None
        if job.done:
            if job.status == DONE and job.work_left and news:
                remark = "done with work left"
            elif job.work_left is None and demand and job.demand and not _same(demand, job.demand):
                remark = "done but changed"
        elif job.work_left is not None:
            begun = job.start_step is not None and (job.start_step < step or job.work_left < (job.demand or demand))
            job = job._replace(status=UNDER_WAY if not job.status and news and begun else job.status)
            remark = "no news" if unmarked and not news and due is not None else None
        elif not demand:
            job, remark = job._replace(status=DONE), "whole"
        elif job.status == UNDER_WAY:
            job, remark = job._replace(work_left=min(demand, supply.usual if due == 0 else due or demand)), "estimated"
        else:
            changed = job.demand is not None and not _same(demand, job.demand)
            job = job._replace(work_left=demand)
            remark = "changed" if changed else "overdue" if unmarked and due is not None else None
        if remark:
            standing.remarks[remark].append(job)
        (standing.done if job.done else standing.open).append(job)
    return standing


class _Supply:
    def __init__(self, problem: Problem) -> None:
        self.first_step = problem.first_step
        self.usual: Any = problem.resources[-1]
        self._arrived: list[Any] = [0, *accumulate(problem.resources[:-1])]

    def by(self, step: int) -> Amount:
        """The work that one crew can have done by the end of a step."""
        return arrived_by(max(step - self.first_step + 1, 0), self._arrived, self.usual)


def _planned_clocks(jobs: list[Job], supply: _Supply, standing: Standing) -> dict[int, tuple[Amount, Amount]]:
    """The clock at the start and the end of each planned row, however the rows were sorted since."""
    clocks, free = {}, dict[int | None, Amount]()
    planned = [
        (job.start_step, job.finish_step, number)
        for number, job in enumerate(jobs)
        if job.start_step and job.finish_step and job.status != DONE_EARLIER and job.start_step >= supply.first_step
    ]
    for first, last, number in sorted(planned):
        job = jobs[number]
        start = min(max(free.get(job.crew, 0), supply.by(first - 1)), supply.by(first))
        end = start + (job.demand or 0)
        least, most = supply.by(last - 1) - supply.by(first), supply.by(last) - supply.by(first - 1)
        if job.demand and (job.demand <= least or (job.demand > most and not _same(job.demand, most))):
            standing.remarks["other resources"].append(job)
        clocks[number] = start, end
        free[job.crew] = min(end, supply.by(last))
    return clocks


def _left_by_plan(job: Job, clocks: tuple[Amount, Amount] | None, now: Amount, step: int) -> Amount | None:
    """The work that the plan would have left on a job by now; None if it would not have begun."""
    if clocks is None or not job.start_step or not job.finish_step or job.start_step >= step:
        return None
    if job.finish_step < step:
        return 0
    if job.demand and not 0 < clocks[1] - now <= job.demand:  # the plan had other resources
        return exact(float(job.demand * (job.finish_step - step + 1) / (job.finish_step - job.start_step + 1)), "work")
    return clocks[1] - now if job.demand else None


def _same(first: Amount, second: Amount | None) -> bool:
    """A spreadsheet keeps 15 digits."""
    return second is not None and math.isclose(first, second, rel_tol=1e-13)
