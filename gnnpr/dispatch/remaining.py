"""The problem that is left at the start of a step: the work that remains, and where each crew is."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

from gnnpr.dispatch.progress import Standing
from gnnpr.formats.job_names import Ends, JobNames
from gnnpr.model.amounts import Amount
from gnnpr.model.crews import checked_crews
from gnnpr.model.problem import Problem
from gnnpr.model.revision import DONE_EARLIER, UNDER_WAY, Job
from gnnpr.model.roster import Crew, Travel
from gnnpr.timing.shifts import after

_ROUNDING = 1e-6  # steps; a spreadsheet keeps only so many digits of a time
_LONGEST_WAIT = 100_000  # steps; a crew whose first repair is further off is taken as not coming


def from_step(by_step: Sequence[Any], past: int) -> tuple[Any, ...]:
    """A list whose last entry repeats, without so many steps."""
    return tuple(by_step[min(max(past, 0), len(by_step) - 1) :])


def crews_in(jobs: list[Job], step: int, stated: tuple[int, ...] | None) -> tuple[int, ...]:
    """The crews of a plan's rows, from `step` on. A crew is there from the start of its first repair.

    Crews without a repair show only in what the plan has `stated`, or else in the repairs that were done earlier.
    """
    if stated and len(stated) == 1:
        return stated
    starts = [(job.start_step, job.crew) for job in jobs if job.crew and job.start_step and job.status != DONE_EARLIER]
    first = min(starts, default=(1, 1))[0]
    arrivals = {0: max((job.crew or 1 for job in jobs if job.status == DONE_EARLIER and not stated), default=1)}
    for start, crew in starts:
        if (wait := 0 if start <= max(first, step) else start - step) < _LONGEST_WAIT:
            arrivals[wait] = max(arrivals.get(wait, 1), crew)
    shown = checked_crews(list(accumulate((arrivals.get(wait, 1) for wait in range(max(arrivals) + 1)), max)))
    return from_step(stated, step - first) if stated and stated[-1] > shown[-1] else shown


def with_demands(names: JobNames, demands: Mapping[Ends, Amount], **changes: Any) -> Problem:
    """The problem with other demands, and with other arguments."""

    def changed(item: Any, ends: Ends) -> Any:
        return item._replace(demand=demands[ends]) if ends in demands else item

    problem = names.problem
    nodes = [changed(node, (node.id,)) for node in problem.nodes]
    other = problem.replace(nodes=nodes, links=map(changed, problem.circuits, names.of_circuits), **changes)
    other.first_step, other.under_way = Problem.first_step, Problem.under_way
    return other


def rest_of(names: JobNames, standing: Standing, step: int, crews: tuple[int, ...]) -> JobNames:
    """The names of the problem that is left. A repair under way stays with its crew, if that is still there."""
    problem = names.problem
    demands = {job.ends: 0 for job in standing.done} | {job.ends: job.work_left or 0 for job in standing.open}
    resources = from_step(problem.resources, step - problem.first_step)
    rest_names = JobNames(with_demands(names, demands, resources=resources, crews=crews, roster=None, travel=None))
    rest, under_way = rest_names.problem, dict[Hashable, int]()
    failed, on_hand = set(rest.failed), len(problem.roster) or crews[0]
    for job in standing.open:
        crew, element = job.crew or (1 if on_hand == 1 and not problem.roster else None), rest_names.element(job.ends)
        if element not in failed:
            standing.remarks["unreachable"].append(job)
        elif job.status == UNDER_WAY and crew and crew <= on_hand and may_do(crew, job, rest_names, problem.roster):
            under_way[element] = crew
        elif job.status == UNDER_WAY:
            standing.remarks["released"].append(job)
    if problem.roster:
        visited = [job.element for job in standing.done if job.crew]
        travel = problem.travel and problem.travel.including([*rest.failed, *visited])
        roster = [
            _where_it_is(crew, number, standing, step - 1, travel) for number, crew in enumerate(problem.roster, 1)
        ]
        rest = rest_names.problem = rest.replace(roster=roster, travel=travel)
    rest.first_step, rest.under_way = step, under_way
    return rest_names


def may_do(crew: int, job: Job, names: JobNames, roster: Sequence[Crew]) -> bool:
    return not roster or roster[crew - 1].may_do(names.problem.internal.items[names.number(job.ends)])


def _where_it_is(crew: Crew, number: int, standing: Standing, now: int, travel: Travel | None) -> Crew:
    """At its last repair; or, if it is on schedule and has set out for the next, there as soon as it arrives."""
    if travel is None:
        return crew
    done = [job for job in standing.done if job.crew == number and travel.row_of(job.element) is not None]
    done.sort(key=lambda job: (job.status != DONE_EARLIER, job.times[-1] if job.times else 0))
    crew = replace(crew, base=done[-1].element) if done else crew
    ahead = next((job for job in standing.open if job.crew == number and job.times), None)
    if number not in standing.on_schedule or not ahead or not ahead.times:
        return crew
    leave, arrive, *_ = ahead.times
    drive = 0 if crew.base is None else travel.between(crew.base, ahead.element)
    # A drive that began before an earlier re-plan shows only in an arrival that a start now would miss.
    if leave < now or after(crew, now, drive) > arrive + _ROUNDING:
        return replace(crew, base=ahead.element, available_from=max(crew.available_from, arrive))
    return crew
