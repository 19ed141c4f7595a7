"""replan(): the best plan from a step midway.

`plan_before.py` gives the plan's jobs and checks what it was made with. `progress.py` settles where each job stands.
From that comes the problem that is left, which is solved like any other, and `changes.py` says what has changed.
"""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from fractions import Fraction
from functools import partial
from numbers import Integral, Real
from typing import Any

from gnnpr.dispatch.changes import Changes
from gnnpr.dispatch.plan_before import (
    check_clock,
    check_older_clock,
    check_rows,
    crews_in,
    from_step,
    in_network,
    named,
    other_options,
    refuse_to_drop,
    rule_to_keep,
)
from gnnpr.dispatch.progress import (
    RELEASED,
    UNREACHABLE,
    WAITING,
    Standing,
    check_same_damage,
    marked,
    standing_of,
    waits_for,
)
from gnnpr.errors import InputError, SimulationError, listed
from gnnpr.formats import cells
from gnnpr.formats.job_names import JobNames
from gnnpr.formats.jobs import share
from gnnpr.formats.lookup import grouped
from gnnpr.formats.orders import PlanFile, marked_plan, read_marks
from gnnpr.formats.plans import made_with
from gnnpr.formats.times import HOUR
from gnnpr.model.amounts import Amount, Number, exact, plain
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED, FEEDER, FLOW, PRESSURE, TRAFFIC, ServiceRule, Stage
from gnnpr.model.result import Result, with_bound_of
from gnnpr.model.revision import DONE_EARLIER, EN_ROUTE, UNDER_WAY, History, JobKey, PlanRow
from gnnpr.model.roster import Crew, Travel
from gnnpr.model.rules import arrived_by
from gnnpr.model.timing import after
from gnnpr.planner import checked_problem, score, solve, solve_many
from gnnpr.scoring import result_of
from gnnpr.service import rule_of
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.methods import Progress

_ROUNDING = 1e-6  # steps; a spreadsheet keeps only so many digits of a time
_SHARE_TO_PREPARE = 1 / 3  # of the time limit, for simulating what is done and the old order
_USUAL_SAVING = Fraction(1, 10)  # of the loss for each job that is left; what a change of crew must save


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
    en_route: Iterable[Any] = (),
    min_saving: Number | str | None = None,
) -> Result:
    """The best plan from the start of `step`. It loses more than the old order only for a priority or a deadline.

    A repair under way stays with its crew, a roster's crews go on from where they are, and steps keep their numbers.
    The result's `problem` is what is left to do, its totals count from `step`, and its `revision` says what changed.
    The arguments not listed are those of `solve` and `read`.

    Args:
        problem: the network as it was planned, or with new damage.
        plan: a Result, or a plan's CSV or workbook with marks under `status` and `work_left`.
        step: the step that begins now; the marks are of the steps before it. In real time it may have a fraction,
            so that 3.5 is the middle of step 3.
        done: the repairs that have ended, as ids of nodes and (source, target) for links; an earlier stage is a
            `StageOf`.
        work_left: the work left on each repair that is under way, and on new damage.
        as_planned: repairs without a mark have gone as the plan said. Otherwise they have not begun.
        crews: as for a Problem, from step 1. By default the problem's or, if that has one crew, the plan's.
        step_length: for work left that is written as a time, where the problem gives a step no length.
        service: the rule to go on under. By default the plan's, unless the problem's is a function.
        en_route: the jobs that their crews are on the way to, and which stay their next.
        min_saving: the lost utility that giving a job to another crew must save, or a share of the loss such as "2%".
            By default a tenth of the loss for each job that is left; for like crews, which take jobs as they come, 0.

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
        jobs, gone = in_network(plan, problem)
        before = from_step(plan.problem.crews, step - plan.problem.first_step)
    elif isinstance(plan, PlanFile):
        made = plan.made_with
        step_length = problem.step if problem.clock or problem.step_length else step_length
        jobs, gone = read_marks(plan, problem, decimal, step_length, now)
        before = crews_in(jobs, step, plan)
    else:
        raise InputError(f"the plan is a {type(plan).__name__}; it must be a Result, or the path of a plan's CSV.")
    check_rows(jobs, gone, problem, step)
    terms = {name: made.get(name) for name in ("spread", "least_voltage") if getattr(problem, name) is None}
    names = JobNames(problem.replace(service=service or rule_to_keep(made, problem), **terms))
    if isinstance(plan, Result) or plan.stated("made_with"):
        check_clock(made, problem)
    else:
        check_older_clock(plan, jobs, names)
    jobs = marked(jobs, names, done, {} if work_left is None else work_left, en_route)
    if isinstance(plan, PlanFile):
        check_same_damage(jobs, names, step)
    standing = standing_of(jobs, names, now, as_planned)
    on_hand = _crews_on_hand(problem, crews, before, step)
    rest = _rest_of(names, standing, now, on_hand)
    seconds = math.inf if time_limit is None or max_iterations is not None else time_limit
    preparing = Budget(seconds * _SHARE_TO_PREPARE)
    if rest.problem.service not in (CONNECTED, FLOW, TRAFFIC):  # which only the present state decides
        rest.problem.served_before = _carried_over(rest, standing, preparing)
    kept = _old_order(rest, standing, preparing)
    rest.problem.change_cost = _least_saving(min_saving, kept)
    time_limit = max(seconds - preparing.elapsed, 0)
    notes = other_options(made, names.problem)
    if on_hand != before and not problem.roster:
        notes.insert(0, f"Crews: {listed(on_hand, 8)}, where the plan before used {listed(before, 8)}.")
    if gone:
        notes.append(f"No longer in the network, so left out: {', '.join(map(named, gone))}.")

    def revised(best: Result) -> Result:
        if best.rank >= kept.rank:  # crews are not sent elsewhere for nothing
            best = replace(with_bound_of(kept, best), method=best.method, priority_cost=best.priority_cost)
        return replace(best, revision=Changes(names, rest, standing, kept).revision(best, notes))

    options = {"time_limit": time_limit, "seed": seed, "max_iterations": max_iterations, "progress": progress}
    try:
        return revised(_best(kept, rest, method=method, **options))
    except SimulationError as error:
        error.result = revised(error.result or kept)
        raise


# The problem that is left


def _crews_on_hand(problem: Problem, given: Any, before: tuple[int, ...], step: int) -> tuple[int, ...]:
    if given is not None:
        return from_step(problem.replace(crews=given).crews, step - 1)
    if problem.crews == (1,) and not problem.roster:
        return before
    return from_step(problem.crews, step - problem.first_step)


def _with_jobs(names: JobNames, jobs: Mapping[JobKey, Mapping[str, Any]], **changes: Any) -> JobNames:
    """The network with other fields for some jobs, and with other arguments; from step 1, with no roster."""
    problem, most_stages = names.problem, dict(sorted(jobs, key=lambda key: key[1]))

    def changed(item: Any, ends: Any) -> Any:
        if ends not in most_stages:
            return item
        stages = item.earlier_stages if item.demand else ()
        records: list[Any] = [item, *stages[::-1], *[Stage(0)] * (most_stages[ends] - len(stages))]  # from the last
        for later, record in enumerate(records):
            fields = jobs.get((ends, later), {})
            records[later] = record._replace(**{name: fields[name] for name in fields if name in record._fields})
        return records[0]._replace(earlier_stages=records[:0:-1])

    nodes = [changed(node, (node.id,)) for node in problem.nodes]
    links = map(changed, problem.circuits, names.of_circuits)
    other = problem.replace(nodes=nodes, links=links, roster=None, travel=None, **changes)
    other.first_step, other.lag, other.under_way, other.served_before = 1, 0, {}, None
    return JobNames(other)


def _rest_of(names: JobNames, standing: Standing, now: Amount, crews: tuple[int, ...]) -> JobNames:
    """The names of the problem that is left. A job under way or en route stays with its crew, if that is on hand."""
    problem, roster, step = names.problem, names.problem.roster, math.floor(now) + 1
    jobs: dict[JobKey, dict[str, Any]] = {job.key: {**job.terms, "demand": 0, "after": ()} for job in standing.done}
    for job in standing.open:
        jobs[job.key] = {**job.terms, "demand": job.work_left or 0}
        if "after" in job.terms:
            jobs[job.key]["after"] = names.listed(job.terms["after"], "after")
    rest = _with_jobs(names, jobs, resources=from_step(problem.resources, step - problem.first_step), crews=crews)
    on_hand, under_way, unfinished = len(roster) or crews[0], {}, set[Any]()
    for job in standing.open:
        crew = job.crew or (1 if on_hand == 1 and not roster else None)
        if job.key not in rest.jobs:
            refuse_to_drop([job] if job.status == UNDER_WAY else [])
            standing.remarks[UNREACHABLE].append(job)
        elif job.status == EN_ROUTE and not unfinished.isdisjoint(waits_for(job, names)):
            standing.remarks[WAITING].append(job)
        elif job.status in (UNDER_WAY, EN_ROUTE):
            if crew and crew <= on_hand and _may_do(crew, job, rest, roster):
                under_way[rest.job(job)] = crew
            else:
                standing.remarks[RELEASED].append(job)
        unfinished.add(job.ends)
    if roster:
        visited = [job.element for job in standing.done + standing.open if job.crew]
        travel = problem.travel and problem.travel.including([*rest.problem.failed, *visited])
        crews_now = [_where_it_is(crew, number, standing, now, travel) for number, crew in enumerate(roster, 1)]
        rest.problem = rest.problem.replace(roster=crews_now, travel=travel)
    rest.problem.first_step, rest.problem.lag, rest.problem.under_way = step, now % 1, under_way
    return rest


def _may_do(crew: int, job: PlanRow, names: JobNames, roster: Sequence[Crew]) -> bool:
    return not roster or roster[crew - 1].may_do(names.jobs[job.key])


def _where_it_is(crew: Crew, number: int, standing: Standing, now: Amount, travel: Travel | None) -> Crew:
    """At its last job; or, if it has set out for the next, there as soon as it arrives."""
    if travel is None:
        return crew
    done = [job for job in standing.done if job.crew == number and travel.row_of(job.element) is not None]
    crew = replace(crew, base=done[-1].element) if done else crew
    own = [job for job in standing.open if job.crew == number and (job.times or job.status == EN_ROUTE)]
    if not own or any(job.status == UNDER_WAY for job in own):
        return crew
    ahead = min(own, key=lambda job: job.status != EN_ROUTE)
    leave, arrive, *_ = ahead.times or (now, now)
    drive = 0 if crew.base is None else travel.between(crew.base, ahead.element)
    latest = after(crew, now, drive)  # if it sets out only now
    if ahead.status == EN_ROUTE:
        if not now < arrive <= latest + _ROUNDING:  # out of its time, it may be anywhere on the way
            arrive = after(crew, now, Fraction(drive, 2))
    # A drive that began before an earlier re-plan shows only in an arrival that a start now would miss.
    elif number not in standing.on_schedule or (leave >= now and latest <= arrive + _ROUNDING):
        return crew
    return replace(crew, base=ahead.element, available_from=max(crew.available_from, arrive))


def _carried_over(rest: JobNames, standing: Standing, budget: Budget) -> Any:
    """What the rule of service makes of all that has happened. Rows keep what a later re-plan could not tell."""
    now = rest.problem.start_time
    known = {job.ends for job in standing.open if job.finish_step or "found" in job.terms}  # a new stage is no new leak
    for rows in (standing.done, standing.open) if rest.problem.service in (PRESSURE, FEEDER) else ():
        for number, job in enumerate(rows):
            is_new = job.finish_step is None and job.status != DONE_EARLIER and job.ends not in known
            past = {"found": now} if is_new else {}
            if job.status == UNDER_WAY:
                past["began"] = min(job.span[0], now)
            rows[number] = job._replace(terms=past | dict(job.terms))
    mended = [job for job in standing.done if not job.stages_after and not rest.demands[job.ends]]
    whole = _with_jobs(rest, {job.key: {"demand": 1} for job in mended})
    history = History(now, {}, {}, {})
    for job in standing.done + standing.open:
        element = whole.numbers[job.ends]
        if "found" in job.terms:
            history.found[element] = job.terms["found"]
        if job.done or job.status == UNDER_WAY:
            history.started.setdefault(element, job.terms.get("began", min(job.span[0], now)))
    for job in sorted(mended, key=lambda job: job.span[1]):
        end = job.span[1] if rest.problem.real_time else job.finish_step or now
        history.mended[whole.numbers[job.ends]] = min(end, now)
    return rule_of(whole.problem).carried_over(history, budget.seconds_to_score)


def _old_order(rest: JobNames, standing: Standing, budget: Budget) -> Result:
    """The plan before, with new damage last but for its priority. The timing deals out what routes lack."""
    problem = rest.problem
    jobs = [job for job in standing.open if job.key in rest.jobs]
    numbers = partial(problem.internal.repairs, partial=True)
    problem.promised = {
        rest.job(job): job.crew for job in jobs if job.crew and _may_do(job.crew, job, rest, problem.roster)
    }
    of_crew = grouped((crew, job) for job, crew in problem.promised.items())
    plan = [numbers(of_crew[crew + 1]) for crew in range(len(problem.roster))] or numbers(map(rest.job, jobs))
    return result_of(problem, plan, rough_bound=True, seconds_left=budget.seconds_to_score, urgent_first=True)


def _least_saving(given: Any, kept: Result) -> Any:
    lost = Fraction(kept.restoration.lost)
    if given is None:
        return lost * _USUAL_SAVING / max(len(kept.order), 1) if kept.problem.roster[1:] else 0
    if str(given).endswith("%"):
        return lost * Fraction(share(given, "--min-saving"))
    return cells.amount(given, "--min-saving")


def _best(kept: Result, rest: JobNames, **options: Any) -> Result:
    """One crew has no choice until its repairs in hand end. From there the stronger one-crew solvers apply."""
    problem, held = kept.problem, len(kept.problem.under_way)
    alone = problem.crews == (1,) and not problem.roster and problem.service == CONNECTED
    is_plain = not (problem.internal.ordered or problem.internal.urgent)
    if not (held and alone and is_plain) or (problem.real_time and problem.resources[1:]):
        return solve(problem, start=kept, **options)
    counts, past = problem.internal.counts, kept.timetable.step_at[held] - problem.first_step + 1
    in_hand = sum(counts.demand[job] for job in kept.timetable.repairs[:held])
    resources = from_step(problem.resources, past)
    spare = arrived_by(past, counts.arrived, counts.rate) - in_hand  # of the step in which they end
    if spare and not problem.real_time:
        resources = (spare * counts.work_unit, *resources)
    order: list[Any] = [rest.of(element) for element in kept.order]
    later = _with_jobs(rest, {(ends, 0): {"demand": 0} for ends in order[:held]}, resources=resources)
    found = solve(later.problem, start=map(later.element, order[held:]), **options)
    order[held:] = map(later.of, found.order)
    best = score(problem, map(rest.element, order))
    # Every order loses the same amount more in the whole problem than in the later one.
    least = best.restoration.lost - (found.restoration.lost - found.least_lost)
    return replace(best, least_lost=least, method=found.method, rough_bound=False)
