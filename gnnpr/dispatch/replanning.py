"""replan(): the best plan from a step midway.

The plan before gives its jobs and what it was made with. `progress.py` settles where each job stands. From that comes
the problem that is left, which is solved like any other, and then a revision that says what has changed.
"""

import logging
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from itertools import accumulate, groupby
from numbers import Integral, Real
from typing import Any

import numpy as np

from gnnpr.dispatch.progress import RELEASED, UNREACHABLE, Standing, check_same_damage, marked, standing_of
from gnnpr.errors import InputError, SimulationError, listed
from gnnpr.formats import cells
from gnnpr.formats.job_names import JobNames
from gnnpr.formats.lookup import label
from gnnpr.formats.orders import PlanFile, marked_plan, read_marks
from gnnpr.formats.plans import crew_name, jobs_of, made_with, units_of
from gnnpr.formats.times import HOUR, MINUTE, hours_text, in_steps, time_in_steps
from gnnpr.model.amounts import Amount, Number, checked_crews, exact, plain
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED, FLOW, NAMED_RULES, ParallelLink, ServiceRule
from gnnpr.model.result import Result, State, with_bound_of
from gnnpr.model.revision import DONE, DONE_EARLIER, UNDER_WAY, Ends, PlanRow, Revision
from gnnpr.model.roster import Crew, Travel
from gnnpr.model.rules import arrived_by
from gnnpr.model.timing import after
from gnnpr.planner import checked_problem, score, solve, solve_many
from gnnpr.printable import number
from gnnpr.scoring import result_of
from gnnpr.service import service_of
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.methods import Progress

_CLOCK, _TRAVEL = ("step_length", "clock", "timezone"), ("travel", "roads", "speed")  # keywords of `read`
_ROUNDING = 1e-6  # steps; a spreadsheet keeps only so many digits of a time
_LONGEST_WAIT = 100_000  # steps; a crew whose first repair is further off is taken as not coming
_SHARE_TO_PREPARE = 1 / 3  # of the time limit, for simulating what is done and the old order
_MOST_NAMED = 8


def replan(
    problem: Problem,
    plan: Result | str | os.PathLike[str] | PlanFile,
    step: Number,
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
    service: ServiceRule | None = None,
) -> Result:
    """The best plan from the start of `step`. It never loses more than keeping to the old order would.

    A repair under way stays with its crew, a roster's crews go on from where they are, and steps keep their numbers.
    The result's `problem` is what is left to do, its totals count from `step`, and its `revision` says what changed.
    The arguments not listed are those of `solve` and `read`.

    Args:
        problem: the network as it was planned, or with new damage.
        plan: a Result, or a plan's CSV or workbook with marks under `status` and `work_left`.
        step: the step that begins now; the marks are of the steps before it. In real time it may have a fraction,
            so that 3.5 is the middle of step 3.
        done: the repairs that have ended, as ids of nodes and (source, target) for links.
        work_left: the work left on each repair that is under way, and on new damage.
        as_planned: repairs without a mark have gone as the plan said. Otherwise they have not begun.
        crews: as for a Problem, from step 1. By default the problem's or, if that has one crew, the plan's.
        step_length: for work left that is written as a time, where the problem gives a step no length.
        service: the rule to go on under. By default the plan's, unless the problem's is a function.

    Raises InputError for a bad argument or mark, and for a problem that lacks the plan's clock, roster or travel.
    """
    checked_problem(problem)
    solve_many([], method, time_limit, seed, max_iterations=max_iterations, progress=progress)  # checks the arguments
    kind, words = (Real, "number") if problem.real_time else (Integral, "whole number")
    if isinstance(step, bool) or not isinstance(step, kind) or not step >= problem.start_time + 1:
        raise InputError(f"the step is {step!r}; it must be a {words} from {plain(problem.start_time + 1)}.")
    now = exact(step, "the step") - 1
    step = math.floor(now) + 1
    if isinstance(plan, str | os.PathLike):
        plan = marked_plan(plan, encoding)
    if isinstance(plan, Result):
        made = made_with(plan.problem)
        jobs, gone = _in_network(plan, problem)
        before = _from_step(plan.problem.crews, step - plan.problem.first_step)
    elif isinstance(plan, PlanFile):
        made = plan.made_with
        step_length = problem.step if problem.clock or problem.step_length else step_length
        jobs, gone = read_marks(plan, problem, decimal, step_length)
        before = _crews_in(jobs, step, plan)
    else:
        raise InputError(f"the plan is a {type(plan).__name__}; it must be a Result, or the path of a plan's CSV.")
    _check_rows(jobs, gone, problem, step)
    names = JobNames(problem.replace(service=service or _rule(made, problem)))
    if isinstance(plan, Result) or plan.stated("made_with"):
        _check_clock(made, problem)
    else:
        _check_older_clock(plan, jobs, names)
    jobs = marked(jobs, names, done, {} if work_left is None else work_left)
    if isinstance(plan, PlanFile):
        check_same_damage(jobs, names, step)
    standing = standing_of(jobs, names, now, as_planned)
    on_hand = _crews_on_hand(problem, crews, before, step)
    rest = _rest_of(names, standing, now, on_hand)
    seconds = math.inf if time_limit is None or max_iterations is not None else time_limit
    preparing = Budget(seconds * _SHARE_TO_PREPARE)
    if rest.problem.service not in (CONNECTED, FLOW):
        rest.problem.served_before = _best_state_so_far(rest, standing.done, preparing)
    kept = result_of(
        rest.problem, _old_order(rest, standing), rough_bound=True, seconds_left=preparing.seconds_to_score
    )
    time_limit = max(seconds - preparing.elapsed, 0)

    def revised(best: Result) -> Result:
        if best.restoration.lost >= kept.restoration.lost:  # crews are not sent elsewhere for nothing
            best = replace(with_bound_of(kept, best), method=best.method)
        revision = _revision(names, rest, best, kept, standing)
        changes = [*_other_options(made, names.problem), *_changes(best, kept, revision, rest, standing, gone)]
        if on_hand != before and not problem.roster:
            changes.insert(0, f"Crews: {listed(on_hand, 8)}, where the plan before used {listed(before, 8)}.")
        return replace(best, revision=replace(revision, changes=tuple(changes)))

    options = {"time_limit": time_limit, "seed": seed, "max_iterations": max_iterations, "progress": progress}
    try:
        return revised(_best(kept, rest, method=method, **options))
    except SimulationError as error:
        error.result = revised(error.result or kept)
        raise


# The plan before, and whether the problem is the one that it was made for


def options_to_keep(made: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Of what a plan was `made` with, the keywords of `read` that are not `given` anew."""
    names = ["service"] if made.get("service") in NAMED_RULES else []
    names += "resources", *_CLOCK
    if not given["travel"]:  # which goes with no other
        names += _TRAVEL[1:] if given["roads"] or given["speed"] else _TRAVEL
    return {name: str(made[name]) for name in names if made.get(name) and given[name] is None}


def _in_network(plan: Result, problem: Problem) -> tuple[list[PlanRow], list[PlanRow]]:
    """A plan's jobs and crews as this network has them, and the jobs that it lacks."""
    if plan.problem.roster and not problem.roster:
        raise InputError("the plan is for named crews; give the problem their roster, and their travel, again.")
    own_names, names, jobs, gone = JobNames(plan.problem), JobNames(problem), [], []
    for job in jobs_of(plan):
        job = job._replace(ends=own_names.of(job.element) or job.ends)
        if problem.roster:
            times = job.times if plan.problem.roster else None
            job = job._replace(crew=min(names.crews(crew_name(plan.problem, job.crew)), default=None), times=times)
        if found := names.of(job.element):
            jobs.append(job._replace(ends=found))
        else:
            gone.append(job)
    return jobs, gone


def _named(job: PlanRow) -> str:
    return " – ".join(map(str, job.ends))


def _check_rows(jobs: list[PlanRow], gone: list[PlanRow], problem: Problem, step: int) -> None:
    if len(gone) > len(jobs):
        raise InputError(f"the plan is for another network: this one lacks {listed(map(_named, gone))}.")
    _refuse_to_drop([job for job in gone if not job.done and (job.status == UNDER_WAY or job.work_left)])
    if (past := max((job.finish_step or 0 for job in jobs if job.status == DONE_EARLIER), default=0)) >= step:
        raise InputError(f"the step is {step}, but this plan already counts step {past} as past; give a later one.")
    if problem.roster and not problem.travel and any(job.times and job.times[0] < job.times[1] for job in jobs):
        raise InputError("the plan has drives, and this problem none; give its --speed, --travel or --roads again.")


def _refuse_to_drop(in_hand: list[PlanRow]) -> None:
    if in_hand:
        raise InputError(
            f"there is work left on {listed(map(_named, in_hand))}, which the network lacks, has out of service or "
            "cannot reach. List it as damaged; or, if it is given up, remove its row from the plan."
        )


def _check_clock(made: Mapping[str, Any], problem: Problem) -> None:
    """A plan without a clock may get one, with the steps of an hour that it had."""
    now = made_with(problem)
    for name in _CLOCK:
        was, other = made.get(name), now.get(name)
        if was != other and (was or (name == "step_length" and problem.step != HOUR)):
            flag = f"--{name.replace('_', '-')}"
            had, has = (f"{flag} {value}" if value else f"no {flag}" for value in (was, other))
            raise InputError(f"the plan was made with {had}, and this has {has}. Its times count only with its own.")


def _check_older_clock(plan: PlanFile, jobs: list[PlanRow], names: JobNames) -> None:
    """A plan of an earlier release tells its clock only by its dates, and the length of a step by its demands."""
    problem, asked = names.problem, "Give the --clock, --timezone and --step-length that the plan was made with."
    untouched = [job for job in jobs if not job.status and job.work_left is None and names.demands[job.ends]]
    ratios = [job.demand / names.demands[job.ends] for job in untouched if job.demand]
    if ratios[1:] and math.isclose(min(ratios), max(ratios)) and not math.isclose(ratios[0], 1):
        raise InputError(f"each repair of the plan takes {float(ratios[0]):g} times the network's work. {asked}")
    if not (dated := [row for row in plan.rows if row.keys() >= {"finish_at", "finish_step"}]):
        return
    row = dated[-1]
    time: Any = -math.inf
    with suppress(InputError):
        time = time_in_steps(row["finish_at"], problem.clock, problem.step, "finish_at")
    minute = in_steps(MINUTE, problem.step)  # a spreadsheet may drop the seconds
    last = cells.coordinate(row["finish_step"]) or 0
    if not last - 1 < time <= last + minute:
        raise InputError(f"{row['where']}: step {row['finish_step']} at {row['finish_at']} does not fit. {asked}")


def _rule(made: Mapping[str, Any], problem: Problem) -> ServiceRule:
    """A network that was read for connectivity lacks the limits that the other rules need."""
    planned = made.get("service", problem.service)
    if planned == problem.service or callable(problem.service):
        return problem.service
    if planned not in NAMED_RULES or problem.service == CONNECTED:
        raise InputError(
            f"the plan was made under the rule {planned}, and the problem has {problem.service}. Give the problem "
            "that rule; or, to change it, name the new one with --service (service=)."
        )
    return planned


def _crews_in(jobs: list[PlanRow], step: int, plan: PlanFile) -> tuple[int, ...]:
    """The crews of a plan's rows, from `step` on. A crew is there from the start of its first repair.

    Crews without a repair show only in what the plan states, or else in the repairs that were done earlier.
    """
    stated: tuple[int, ...] = ()
    with suppress(InputError):  # absent, or a list that a spreadsheet took for a number
        stated = cells.crews(plan.stated("crews"))
    if len(stated) == 1:
        return stated
    starts = [(job.start_step, job.crew) for job in jobs if job.crew and job.start_step and job.status != DONE_EARLIER]
    first = min(starts, default=(1, 1))[0]
    arrivals = {0: max((job.crew or 1 for job in jobs if job.status == DONE_EARLIER and not stated), default=1)}
    for start, crew in starts:
        if (wait := 0 if start <= max(first, step) else start - step) < _LONGEST_WAIT:
            arrivals[wait] = max(arrivals.get(wait, 1), crew)
    shown = checked_crews(list(accumulate((arrivals.get(wait, 1) for wait in range(max(arrivals) + 1)), max)))
    return _from_step(stated, step - first) if stated and stated[-1] > shown[-1] else shown


# The problem that is left


def _from_step(by_step: Sequence[Any], past: int) -> tuple[Any, ...]:
    """A list whose last entry repeats, without so many steps."""
    return tuple(by_step[min(max(past, 0), len(by_step) - 1) :])


def _crews_on_hand(problem: Problem, given: Any, before: tuple[int, ...], step: int) -> tuple[int, ...]:
    if given is not None:
        return _from_step(problem.replace(crews=given).crews, step - 1)
    if problem.crews == (1,) and not problem.roster:
        return before
    return _from_step(problem.crews, step - problem.first_step)


def _terms(job: PlanRow) -> dict[str, Any]:
    return {name: value for name in ("skill", "not_before") if (value := getattr(job, name))}


def _with_jobs(names: JobNames, jobs: Mapping[Ends, Mapping[str, Any]], **changes: Any) -> JobNames:
    """The network with other fields for some nodes and links, and with other arguments; from step 1, with no roster."""

    def changed(item: Any, ends: Ends) -> Any:
        return item._replace(**jobs[ends]) if ends in jobs else item

    problem = names.problem
    nodes = [changed(node, (node.id,)) for node in problem.nodes]
    links = map(changed, problem.circuits, names.of_circuits)
    other = problem.replace(nodes=nodes, links=links, roster=None, travel=None, **changes)
    other.first_step, other.lag, other.under_way, other.served_before = 1, 0, {}, None
    return JobNames(other)


def _rest_of(names: JobNames, standing: Standing, now: Amount, crews: tuple[int, ...]) -> JobNames:
    """The names of the problem that is left. A repair under way stays with its crew, if that is still there."""
    problem, roster, step = names.problem, names.problem.roster, math.floor(now) + 1
    jobs: dict[Ends, dict[str, Any]] = {job.ends: {"demand": 0} for job in standing.done}
    jobs |= {job.ends: {"demand": job.work_left or 0, **_terms(job)} for job in standing.open}
    rest = _with_jobs(names, jobs, resources=_from_step(problem.resources, step - problem.first_step), crews=crews)
    failed, on_hand, under_way = set(rest.problem.failed), len(roster) or crews[0], {}
    for job in standing.open:
        crew = job.crew or (1 if on_hand == 1 and not roster else None)
        if rest.element(job.ends) not in failed:
            _refuse_to_drop([job] if job.status == UNDER_WAY else [])
            standing.remarks[UNREACHABLE].append(job)
        elif job.status == UNDER_WAY and crew and crew <= on_hand and _may_do(crew, job, rest, roster):
            under_way[rest.element(job.ends)] = crew
        elif job.status == UNDER_WAY:
            standing.remarks[RELEASED].append(job)
    if roster:
        visited = [job.element for job in standing.done if job.crew]
        travel = problem.travel and problem.travel.including([*rest.problem.failed, *visited])
        crews_now = [_where_it_is(crew, number, standing, now, travel) for number, crew in enumerate(roster, 1)]
        rest.problem = rest.problem.replace(roster=crews_now, travel=travel)
    rest.problem.first_step, rest.problem.lag, rest.problem.under_way = step, now % 1, under_way
    return rest


def _may_do(crew: int, job: PlanRow, names: JobNames, roster: Sequence[Crew]) -> bool:
    return not roster or roster[crew - 1].may_do(names.problem.internal.items[names.numbers[job.ends]])


def _where_it_is(crew: Crew, number: int, standing: Standing, now: Amount, travel: Travel | None) -> Crew:
    """At its last repair; or, if it is on schedule and has set out for the next, there as soon as it arrives."""
    if travel is None:
        return crew
    done = [job for job in standing.done if job.crew == number and travel.row_of(job.element) is not None]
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


def _best_state_so_far(rest: JobNames, done: list[PlanRow], budget: Budget) -> State | None:
    """A repair that lowers service stays switched off, so an earlier state may serve more than the present one.

    Earlier states are simulated with the damage that is known now. None if the present one is as good.
    """

    def moment(job: PlanRow) -> object:
        """Repairs that end at one moment give one state. In real time, rows without times each count alone."""
        if not rest.problem.real_time:
            return job.finish_step
        return job.times[-1] if job.times else job

    done = [job for job in done if not rest.demands[job.ends]]
    start = _with_jobs(rest, {job.ends: {"demand": 1} for job in done})
    service: Any = service_of(start.problem)
    repaired: list[int] = []
    states = [service.failed_after(repaired)]
    for _, together in groupby(done, moment):
        repaired += [start.numbers[job.ends] for job in together if start.demands[job.ends]]
        states.append(service.failed_after(repaired))
    best = present = states.pop()
    while states and budget.seconds_to_score() > 0:
        best = max(best, states.pop(), key=service.total)
    if states:
        logging.getLogger("gnnpr").warning("No time was left to see whether the earliest states served more than now.")
    return None if best is present else service.state(best)


def _old_order(rest: JobNames, standing: Standing) -> Any:
    """The plan before, as numbers of elements, with new damage last. The timing deals out what routes lack."""
    problem, failed = rest.problem, rest.problem.internal.failed.tolist()
    jobs = [job for job in standing.open if job not in standing.remarks[UNREACHABLE]]
    if not problem.roster:
        return np.array(list(dict.fromkeys([*(rest.numbers[job.ends] for job in jobs), *failed])), np.int64)
    routes: list[list[int]] = [[] for _ in problem.roster]
    for job in jobs:
        if job.crew and _may_do(job.crew, job, rest, problem.roster):
            routes[job.crew - 1].append(rest.numbers[job.ends])
    return [np.array(route, np.int64) for route in routes]


def _best(kept: Result, rest: JobNames, **options: Any) -> Result:
    """One crew has no choice until its repairs in hand end. From there the stronger one-crew solvers apply."""
    problem, held = kept.problem, len(kept.problem.under_way)
    alone = problem.crews == (1,) and not problem.roster and problem.service == CONNECTED
    if not held or not alone or (problem.real_time and problem.resources[1:]):
        return solve(problem, start=kept, **options)
    counts, past = problem.internal.counts, kept.timetable.step_at[held] - problem.first_step + 1
    in_hand = sum(counts.demand[job] for job in kept.timetable.repairs[:held])
    resources = _from_step(problem.resources, past)
    spare = arrived_by(past, counts.arrived, counts.rate) - in_hand  # of the step in which they end
    if spare and not problem.real_time:
        resources = (spare * counts.work_unit, *resources)
    order: list[Any] = [rest.of(element) for element in kept.order]
    later = _with_jobs(rest, {ends: {"demand": 0} for ends in order[:held]}, resources=resources)
    found = solve(later.problem, start=map(later.element, order[held:]), **options)
    order[held:] = map(later.of, found.order)
    best = score(problem, map(rest.element, order))
    # Every order loses the same amount more in the whole problem than in the later one.
    least = best.restoration.lost - (found.restoration.lost - found.least_lost)
    return replace(best, least_lost=least, method=found.method, rough_bound=False)


# What has changed


def _revision(names: JobNames, rest: JobNames, best: Result, kept: Result, standing: Standing) -> Revision:
    step, demands, first_replan = best.problem.first_step, names.demands, not names.problem.start_time
    done = []
    for job in standing.done:
        on_time = job.finish_step is not None and job.finish_step < step
        steps = (job.start_step, job.finish_step) if on_time else (None, None)
        # The network's own demand, by which a later re-plan can tell that it has changed.
        demand = job.demand if job.status == DONE_EARLIER else None
        if first_replan:
            demand = demands[job.ends]
        times = job.times and tuple(min(time, best.problem.start_time) for time in job.times)
        done.append(PlanRow(job.ends, job.crew, *steps, demand, DONE_EARLIER, times=times))
    jobs = {rest.element(job.ends): job for job in standing.open}
    # A row with its work left does not lean on the network, which may know nothing of its damage.
    work_left = {
        element: job.work_left
        for element, job in jobs.items()
        if job.work_left and (job.work_left != demands[job.ends] or job.status == UNDER_WAY or not first_replan)
    }
    new, moved = [], {}
    for position, element in enumerate(best.order):
        was, crew = jobs.get(element), best.timetable.crews[position]
        if was is None or was.finish_step is None:
            new.append(element)
        elif was.crew not in (None, crew) or _delay(was, best, position):
            moved[element] = was.crew, was.finish_step
    terms = {element: _terms(job) for element, job in jobs.items() if _terms(job)}
    return Revision(step, tuple(done), work_left, tuple(new), moved, kept.lost_utility, terms=terms)


def _delay(was: PlanRow, result: Result, position: int) -> Any:
    """How much later a repair ends than in the plan before: in steps, or in real time in minutes."""
    if result.problem.real_time and was.times:
        return round((result.timetable.times_of(position)[1] - was.times[-1]) * result.problem.hours_a_step * 60)
    return result.timetable.steps_of(position)[1] - (was.finish_step or 0)


def _other_options(made: Mapping[str, Any], problem: Problem) -> Iterator[str]:
    now = made_with(problem)
    for name in "service", *_TRAVEL:
        if name in made and made[name] != now.get(name):
            yield f"The plan before had --{name} {made[name]}; this one has {now.get(name, 'none')}."


def _changes(
    result: Result, kept: Result, revision: Revision, rest: JobNames, standing: Standing, gone: list[PlanRow]
) -> Iterator[str]:
    """In sentences. `kept` is the old order."""
    problem = result.problem
    names = {node.id: label(node.id, node.name) for node in problem.nodes}

    def named(element: Any) -> str:
        if element in names:
            return names[element]
        own_id = f" {element.id}:" if isinstance(element, ParallelLink) else ""
        return f"link{own_id} {names[element[0]]} – {names[element[1]]}"

    def when(time: Amount, step: int) -> str:
        if problem.clock:
            return f"{problem.clock.at(time + in_steps(MINUTE / 2, problem.step)):%a %d %b %H:%M}"  # to the nearest
        return hours_text(time, problem) if problem.real_time else f"step {step:,}"

    def left(job: Any) -> str:
        work = revision.work_left[job]
        is_time = problem.clock or problem.step_length
        return hours_text(work / problem.resources[-1], problem) if is_time else number(plain(work))

    lately = [named(job.element) for job in standing.done if job.status == DONE]
    earlier = f" ({len(standing.done) - len(lately):,} before that)" if len(lately) < len(standing.done) else ""
    yield f"Done since the plan before: {listed(lately, _MOST_NAMED) or 'nothing'}{earlier}."
    lists = {
        "Under way: {}.": [
            f"{named(job)} with crew {crew_name(problem, crew)} ({left(job)} left)"
            for job, crew in problem.under_way.items()
        ],
        "New damage, or not in the plan before: {}.": list(map(named, revision.new)),
        "No longer in the network, so left out: {}.": list(map(_named, gone)),
        **{remark: [named(job.element) for job in jobs] for remark, jobs in standing.remarks.items()},
    }
    before, timetable = {rest.element(job.ends): job for job in standing.open}, result.timetable
    for position, job in enumerate(result.order):
        if job not in revision.moved:
            continue
        was, crew, last = before[job], timetable.crews[position], revision.moved[job][1]
        if was.crew not in (None, crew):
            handover = f"{named(job)} from {crew_name(problem, was.crew)} to {crew_name(problem, crew)}"
            lists.setdefault("Goes to another crew: {}.", []).append(handover)
        if delay := _delay(was, result, position):
            old_end = when(was.times[-1] if was.times else last, last)
            new_end = when(timetable.times_of(position)[1], timetable.steps_of(position)[1]).removeprefix("step ")
            sentence = "Ends earlier: {}." if delay < 0 else "Ends later: {}."
            lists.setdefault(sentence, []).append(f"{named(job)} from {old_end} to {new_end}")
    yield from (sentence.format(listed(items, _MOST_NAMED)) for sentence, items in lists.items() if items)
    old, loss = "the old order" + (", with new damage last," if revision.new else ""), units_of(problem).of_loss
    if result.restoration.lost != kept.restoration.lost:
        yield (
            f"From {when(problem.start_time, revision.step)} on, {old} would lose {loss(kept.lost_utility)}; "
            f"this plan loses {loss(result.lost_utility)}."
        )
    elif result.order:
        same = "" if revision.moved or revision.new else " Every repair keeps its crew and its end."
        yield f"{old.capitalize()} stands: {'it is the best' if result.optimal else 'none better was found'}.{same}"
