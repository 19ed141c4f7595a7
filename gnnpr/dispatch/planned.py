"""How far a plan would have come by a step, had all gone as it says."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from gnnpr.model.amounts import Amount, exact
from gnnpr.model.problem import Problem
from gnnpr.model.revision import DONE_EARLIER, Job
from gnnpr.model.rules import arrived_by
from gnnpr.timing.shifts import spells


class Expected(NamedTuple):
    """What the plan says of one of its rows."""

    begins: Any = math.inf  # comparable between rows, however they were sorted since
    work_left: Amount | None = None  # by now; None if it would not have begun
    fits: bool = True  # its steps agree with the problem's resources


def expectations(jobs: Sequence[Job], problem: Problem, step: int) -> list[Expected]:
    """For each row, at the start of `step`."""
    if problem.roster and any(job.times for job in jobs):
        return [_by_times(job, problem, step - 1) for job in jobs]
    return _by_steps(jobs, problem, step)


def same(first: Amount, second: Amount | None) -> bool:
    """A spreadsheet keeps 15 digits."""
    return second is not None and math.isclose(first, second, rel_tol=1e-13)


def _by_times(job: Job, problem: Problem, now: int) -> Expected:
    if job.times is None or job.status == DONE_EARLIER:
        return Expected()
    *_, start, end = job.times
    if start >= now or end <= now:
        return Expected(start, None if start >= now else 0)
    on_duty = spells(problem.roster[job.crew - 1], now, end) if job.crew else [(now, end)]
    left = sum(stop - begin for begin, stop in on_duty) * problem.resources[-1]
    return Expected(start, exact(min(left, job.demand or left), "the work left"))


def _by_steps(jobs: Sequence[Job], problem: Problem, step: int) -> list[Expected]:
    """The rows give whole steps only, so each crew's work is laid end to end again."""
    arrived: list[Any] = [0, *accumulate(problem.resources[:-1])]
    usual: Any = problem.resources[-1]

    def work_by(last_step: int) -> Amount:
        return arrived_by(max(last_step - problem.first_step + 1, 0), arrived, usual)

    expected, free, now = [Expected()] * len(jobs), dict[int | None, Amount](), work_by(step - 1)
    planned = [
        (job.start_step, job.finish_step, number)
        for number, job in enumerate(jobs)
        if job.start_step and job.finish_step and job.status != DONE_EARLIER and job.start_step >= problem.first_step
    ]
    for first, last, number in sorted(planned):
        crew, demand = jobs[number].crew, jobs[number].demand
        start = min(max(free.get(crew, 0), work_by(first - 1)), work_by(first))
        end = start + (demand or 0)
        free[crew] = min(end, work_by(last))
        least, most = work_by(last - 1) - work_by(first), work_by(last) - work_by(first - 1)
        fits = not demand or (demand > least and (demand <= most or same(demand, most)))
        left: Amount | None
        if first >= step or last < step:
            left = None if first >= step else 0
        elif demand and not 0 < end - now <= demand:  # the plan had other resources
            left = exact(float(demand * (last - step + 1) / (last - first + 1)), "the work left")
        else:
            left = end - now if demand else None
        expected[number] = Expected(start, left, fits)
    return expected
