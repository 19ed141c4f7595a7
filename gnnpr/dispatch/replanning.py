"""replan(): the best plan from a step midway."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from numbers import Integral
from typing import Any

import numpy as np

from gnnpr.dispatch.changes import describe
from gnnpr.dispatch.progress import Standing, check_same_damage, in_network, marked, standing_of
from gnnpr.dispatch.remaining import crews_in, from_step, may_do, rest_of, with_demands
from gnnpr.errors import InputError, SimulationError, listed
from gnnpr.formats.job_names import JobNames
from gnnpr.formats.marks import read_marks
from gnnpr.formats.times import HOUR
from gnnpr.model.crews import checked_crews
from gnnpr.model.problem import Problem
from gnnpr.model.result import Result, with_bound_of
from gnnpr.model.revision import DONE_EARLIER, UNDER_WAY, Job, Revision
from gnnpr.model.rules import arrived_by
from gnnpr.model.service_rules import CONNECTED
from gnnpr.planner import checked_problem, score, solve
from gnnpr.scoring import result_of
from gnnpr.solvers.portfolio import Progress


def replan(
    problem: Problem,
    plan: Result | str | os.PathLike[str],
    step: int,
    *,
    done: Iterable[Any] = (),
    work_left: Mapping[Any, Any] | None = None,
    as_planned: bool = False,
    crews: int | Sequence[int] | None = None,
    method: str = "auto",
    time_limit: float | None = 10,
    seed: int = 0,
    max_iterations: int | None = None,
    progress: Callable[[Progress], None] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    step_length: timedelta = HOUR,
) -> Result:
    """The best plan from the start of `step`. It never loses more than keeping to the old order would.

    A repair under way stays with its crew, a roster's crews go on from where they are, and steps keep their numbers.
    The result's `problem` is what is left to do, its totals count from `step`, and its `revision` says what changed.
    The arguments not listed are those of `solve` and `read`.

    Args:
        problem: the network as it was planned, or with new damage.
        plan: a Result, or a plan's CSV or workbook with marks under `status` and `work_left`.
        step: the step that begins now; the marks are of the steps before it.
        done: the repairs that have ended, as ids of nodes and (source, target) for links.
        work_left: the work left on each repair that is under way, and on new damage.
        as_planned: repairs without a mark have gone as the plan said. Otherwise they have not begun.
        crews: as for a Problem, from step 1. By default the problem's or, if that has one crew, the plan's.
        step_length: for work left that is written as a time, where the problem has no clock.

    Raises InputError for a bad argument or mark.
    """
    checked_problem(problem)
    if isinstance(step, bool) or not isinstance(step, Integral) or step < problem.first_step:
        raise InputError(f"the step is {step!r}; it must be a whole number from {problem.first_step}.")
    names, step = JobNames(problem), int(step)
    if isinstance(plan, Result):
        if plan.problem.roster and not problem.roster:
            raise InputError("the plan is for named crews; give the problem their roster, and their travel, again.")
        jobs, gone = in_network(plan, names)
        before = from_step(plan.problem.crews, step - plan.problem.first_step)
    elif isinstance(plan, str | os.PathLike):
        jobs, gone, stated = read_marks(plan, problem, encoding, decimal, step_length)
        before = crews_in(jobs, step, stated)
    else:
        raise InputError(f"the plan is a {type(plan).__name__}; it must be a Result, or the path of a plan's CSV.")
    jobs = marked(jobs, names, done, {} if work_left is None else work_left)
    if (past := max((job.finish_step or 0 for job in jobs if job.status == DONE_EARLIER), default=0)) >= step:
        raise InputError(f"the step is {step}, but this plan already counts step {past} as past; give a later one.")
    if not isinstance(plan, Result):
        check_same_damage(jobs, names, step)
    standing = standing_of(jobs, names, step, as_planned)
    on_hand = _crews_on_hand(problem, crews, before, step)
    rest = rest_of(names, standing, step, on_hand)

    kept = _old_order(rest, standing)

    def revised(best: Result) -> Result:
        if best.restoration.lost >= kept.restoration.lost:  # crews are not sent elsewhere for nothing
            best = replace(with_bound_of(kept, best), method=best.method)
        revision = _revision(names, rest, best, kept, standing)
        changes = list(describe(best, kept, revision, standing, gone))
        if on_hand != before and not problem.roster:
            changes.insert(0, f"Crews: {listed(on_hand, 8)}, where the plan before used {listed(before, 8)}.")
        return replace(best, revision=replace(revision, changes=tuple(changes)))

    options = {"time_limit": time_limit, "seed": seed, "max_iterations": max_iterations, "progress": progress}
    try:
        best = _best(kept, rest, method=method, **options)
    except SimulationError as error:
        error.result = revised(error.result or kept)
        raise
    return revised(best)


def _crews_on_hand(problem: Problem, given: Any, before: tuple[int, ...], step: int) -> tuple[int, ...]:
    if problem.roster and given is not None:
        raise InputError("a roster names the crews, so it does not go with a number of crews; leave that out.")
    if given is not None:
        return from_step(checked_crews(given), step - 1)
    return (
        before if problem.crews == (1,) and not problem.roster else from_step(problem.crews, step - problem.first_step)
    )


def _old_order(rest: JobNames, standing: Standing) -> Result:
    """The plan before, with new damage last."""
    problem, failed = rest.problem, set(rest.problem.failed)
    jobs = [job for job in standing.open if rest.element(job.ends) in failed]
    if not problem.roster:
        return score(problem, dict.fromkeys([*(rest.element(job.ends) for job in jobs), *problem.failed]))
    routes: list[list[int]] = [[] for _ in problem.roster]
    for job in jobs:
        if job.crew and may_do(job.crew, job, rest, problem.roster):
            routes[job.crew - 1].append(rest.number(job.ends))
    return score(problem, result_of(problem, [np.array(route, np.int64) for route in routes]))


def _best(kept: Result, rest: JobNames, **options: Any) -> Result:
    """One crew has no choice until its repairs in hand end. From there the stronger one-crew solvers apply."""
    problem, held = kept.problem, len(kept.problem.under_way)
    if problem.crews != (1,) or not held or problem.roster or problem.service != CONNECTED:
        return solve(problem, start=kept, **options)
    counts, past = problem.internal.counts, kept.timetable.step_at[held] - problem.first_step + 1
    in_hand = sum(counts.demand[job] for job in kept.timetable.repairs[:held])
    spare = (arrived_by(past, counts.arrived, counts.rate) - in_hand) * counts.work_unit
    order: list[Any] = [rest.of(element) for element in kept.order]
    resources = [*([spare] if spare else []), *from_step(problem.resources, past)]
    later = JobNames(with_demands(rest, dict.fromkeys(order[:held], 0), resources=resources))
    found = solve(later.problem, start=map(later.element, order[held:]), **options)
    order[held:] = map(later.of, found.order)
    best = score(problem, map(rest.element, order))
    # Every order loses the same amount more in the whole problem than in the later one.
    least = best.restoration.lost - (found.restoration.lost - found.least_lost)
    return replace(best, least_lost=least, method=found.method, rough_bound=False)


def _revision(names: JobNames, rest: JobNames, best: Result, kept: Result, standing: Standing) -> Revision:
    step, demands, first_replan = best.problem.first_step, names.demands, names.problem.first_step == 1
    done = []
    for job in standing.done:
        on_time = job.finish_step is not None and job.finish_step < step
        steps = (job.start_step, job.finish_step) if on_time else (None, None)
        # The network's own demand, by which a later re-plan can tell that it has changed.
        demand = demands[job.ends] if first_replan else job.demand if job.status == DONE_EARLIER else None
        times = job.times and tuple(min(time, step - 1) for time in job.times)
        done.append(Job(job.ends, job.crew, *steps, demand, DONE_EARLIER, times=times))
    # A row with its work left does not lean on the network, which may know nothing of its damage.
    work_left = {
        rest.element(job.ends): job.work_left
        for job in standing.open
        if job.work_left and (job.work_left != demands[job.ends] or job.status == UNDER_WAY or not first_replan)
    }
    planned = {rest.element(job.ends): (job.crew, job.finish_step) for job in standing.open if job.finish_step}
    new = tuple(element for element in best.order if element not in planned)
    moved = {
        repair.element: was
        for repair in best.schedule
        if (was := planned.get(repair.element)) and (was[0] or repair.crew, was[1]) != (repair.crew, repair.finish_step)
    }
    return Revision(step, tuple(done), work_left, new, moved, kept.lost_utility)
