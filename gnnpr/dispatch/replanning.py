"""replan(): the best plan from a step midway."""

import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from numbers import Integral
from typing import Any

from gnnpr.dispatch.changes import describe
from gnnpr.dispatch.progress import Ends, Standing, in_network, marked, standing_of
from gnnpr.errors import InputError, listed
from gnnpr.formats.marks import read_marks
from gnnpr.formats.plans import demands_of, jobs_of
from gnnpr.model.amounts import Amount
from gnnpr.model.crews import checked_crews
from gnnpr.model.problem import Problem
from gnnpr.model.result import Result, with_bound_of
from gnnpr.model.revision import DONE_EARLIER, UNDER_WAY, Job, Revision
from gnnpr.model.rules import arrived_by
from gnnpr.planner import checked_problem, score, solve
from gnnpr.solvers.portfolio import Progress

_LONGEST_WAIT = 100_000  # steps; a crew whose first repair is further off is taken as not coming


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
) -> Result:
    """The best plan from the start of `step`. It never loses more than keeping to the old order would.

    A repair under way stays with its crew, and steps keep their numbers. The result's `problem` is what is left to do,
    its totals count from `step`, and its `revision` says what changed. The arguments not listed are those of `solve`
    and `read`.

    Args:
        problem: the network as it was planned, or with new damage.
        plan: a Result, or a plan's CSV or workbook with marks under `status` and `work_left`.
        done: the repairs that have ended, as ids of nodes and (source, target) for links.
        work_left: the work left on each repair that is under way, and on new damage.
        as_planned: repairs without a mark have gone as the plan said. Otherwise they have not begun.
        crews: as for a Problem, from step 1. By default the problem's or, if that has one crew, the plan's.

    Raises InputError for a bad argument or mark.
    """
    checked_problem(problem)
    if isinstance(step, bool) or not isinstance(step, Integral) or step < problem.first_step:
        raise InputError(f"the step is {step!r}; it must be a whole number from {problem.first_step}.")
    if isinstance(plan, Result):
        jobs, gone = in_network(jobs_of(plan), problem)
    elif isinstance(plan, str | os.PathLike):
        jobs, gone = read_marks(plan, problem, encoding, decimal)
    else:
        raise InputError(f"the plan is a {type(plan).__name__}; it must be a Result, or the path of a plan's CSV.")
    step, jobs = int(step), marked(jobs, problem, done, {} if work_left is None else work_left)
    if (past := max((job.finish_step or 0 for job in jobs if job.status == DONE_EARLIER), default=0)) >= step:
        raise InputError(f"the step is {step}, but this plan already counts step {past} as past; give a later one.")
    standing = standing_of(jobs, problem, step, as_planned)
    before = (
        _from(plan.problem.crews, step - plan.problem.first_step) if isinstance(plan, Result) else _crews_in(jobs, step)
    )
    if crews is not None:
        on_hand = _from(checked_crews(crews), step - 1)
    else:
        on_hand = before if problem.crews == (1,) else _from(problem.crews, step - problem.first_step)
    rest = _rest_of(problem, standing, step, on_hand)

    failed = set(rest.failed)
    kept = score(rest, dict.fromkeys([*(job.element for job in standing.open if job.element in failed), *rest.failed]))
    best = _best(
        kept, method=method, time_limit=time_limit, seed=seed, max_iterations=max_iterations, progress=progress
    )
    if best.restoration.lost >= kept.restoration.lost:  # crews are not sent elsewhere for nothing
        best = replace(with_bound_of(kept, best), method=best.method)

    revision = _revision(problem, best, kept, standing)
    changes = list(describe(best, kept, revision, standing, gone))
    if on_hand != before:
        changes.insert(0, f"Crews: {listed(on_hand, 8)}, where the plan before used {listed(before, 8)}.")
    return replace(best, revision=replace(revision, changes=tuple(changes)))


def _from(by_step: Sequence[Any], past: int) -> tuple[Any, ...]:
    """A list whose last entry repeats, without so many steps."""
    return tuple(by_step[min(max(past, 0), len(by_step) - 1) :])


def _crews_in(jobs: list[Job], step: int) -> tuple[int, ...]:
    """The crews that a plan's rows show, from `step` on. A crew is there from the start of its first repair."""
    starts = [(job.start_step, job.crew) for job in jobs if job.crew and job.start_step and job.status != DONE_EARLIER]
    arrivals, first = {0: 1}, min(starts, default=(1, 1))[0]
    for start, crew in starts:
        if (wait := 0 if start <= max(first, step) else start - step) < _LONGEST_WAIT:
            arrivals[wait] = max(arrivals.get(wait, 1), crew)
    return checked_crews(list(accumulate((arrivals.get(wait, 1) for wait in range(max(arrivals) + 1)), max)))


def _with_demands(problem: Problem, demands: Mapping[Ends, Amount], resources: Any, crews: Any) -> Problem:
    nodes = [node._replace(demand=demands[node.id,]) if (node.id,) in demands else node for node in problem.nodes]
    links = [link._replace(demand=demands[link[:2]]) if link[:2] in demands else link for link in problem.links]
    return Problem(nodes, links, resources, problem.name, crews)


def _rest_of(problem: Problem, standing: Standing, step: int, crews: tuple[int, ...]) -> Problem:
    demands = {job.ends: 0 for job in standing.done} | {job.ends: job.work_left or 0 for job in standing.open}
    rest = _with_demands(problem, demands, _from(problem.resources, step - problem.first_step), crews)
    failed, under_way = set(rest.failed), dict[Hashable, int]()
    for job in standing.open:
        crew = job.crew or (1 if crews[0] == 1 else None)
        if job.element not in failed:
            standing.remarks["unreachable"].append(job)
        elif job.status == UNDER_WAY and crew and crew <= crews[0]:
            under_way[job.element] = crew
        elif job.status == UNDER_WAY:
            standing.remarks["released"].append(job)
    rest.first_step, rest.under_way, rest.drawing = step, under_way, problem.drawing
    return rest


def _best(kept: Result, **options: Any) -> Result:
    """One crew has no choice until its repairs in hand end. From there the stronger one-crew solvers apply."""
    rest, held = kept.problem, len(kept.problem.under_way)
    if rest.crews != (1,) or not held:
        return solve(rest, start=kept, **options)
    counts, past = rest.internal.counts, kept.timetable.step_at[held] - rest.first_step + 1
    spare = (
        arrived_by(past, counts.arrived, counts.rate) - sum(counts.demand[job] for job in kept.timetable.repairs[:held])
    ) * counts.work_unit
    ended = {job.ends: 0 for job in jobs_of(kept)[:held]}
    later = _with_demands(
        rest, ended, [spare, *_from(rest.resources, past)] if spare else _from(rest.resources, past), 1
    )
    found = solve(later, start=kept.order[held:], **options)
    best = score(rest, kept.order[:held] + found.order)
    # Every order loses the same amount more in `rest` than in `later`.
    least = best.restoration.lost - (found.restoration.lost - found.least_lost)
    return replace(best, least_lost=least, method=found.method, rough_bound=False)


def _revision(problem: Problem, best: Result, kept: Result, standing: Standing) -> Revision:
    step, demands = best.problem.first_step, demands_of(problem)
    done = []
    for job in standing.done:
        on_time = job.finish_step is not None and job.finish_step < step
        steps = (job.start_step, job.finish_step) if on_time else (None, None)
        # The network's own demand, by which a later re-plan can tell that it has changed.
        demand = demands[job.ends] if problem.first_step == 1 else job.demand if job.status == DONE_EARLIER else None
        done.append(Job(job.ends, job.crew, *steps, demand, DONE_EARLIER))
    # A row with its work left does not lean on the network, which may know nothing of its damage.
    work_left = {
        job.element: job.work_left
        for job in standing.open
        if job.work_left and (job.work_left != demands[job.ends] or job.status == UNDER_WAY or problem.first_step > 1)
    }
    planned = {job.element: (job.crew, job.finish_step) for job in standing.open if job.finish_step}
    new = tuple(element for element in best.order if element not in planned)
    moved = {
        repair.element: was
        for repair in best.schedule
        if (was := planned.get(repair.element)) and (was[0] or repair.crew, was[1]) != (repair.crew, repair.finish_step)
    }
    return Revision(step, tuple(done), work_left, new, moved, kept.lost_utility)
