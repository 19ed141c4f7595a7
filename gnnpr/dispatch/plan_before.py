"""The plan before a re-plan: its jobs and crews, and whether the problem is the one that it was made for."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import accumulate
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats import cells
from gnnpr.formats.job_names import JobNames
from gnnpr.formats.orders import PlanFile
from gnnpr.formats.plans import crew_name, jobs_of, made_with
from gnnpr.formats.times import HOUR, MINUTE, in_steps, time_in_steps
from gnnpr.model.amounts import checked_crews
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED, FEEDER, NAMED_RULES, ServiceRule
from gnnpr.model.result import Result
from gnnpr.model.revision import DONE_EARLIER, UNDER_WAY, PlanRow

_CLOCK, _TRAVEL = ("step_length", "clock", "timezone"), ("travel", "roads", "speed")  # keywords of `read`
_LONGEST_WAIT = 100_000  # steps; a crew whose first repair is further off is taken as not coming


def options_to_keep(made: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Of what a plan was `made` with, the keywords of `read` that are not `given` anew."""
    names = ["service"] if made.get("service") in NAMED_RULES else []
    names += "resources", "spread", *_CLOCK
    if given["service"] in (None, FEEDER):
        names += "least_voltage", "objective"
    if not given["travel"]:  # which goes with no other
        names += _TRAVEL[1:] if given["roads"] or given["speed"] else _TRAVEL
    return {name: str(made[name]) for name in names if made.get(name) and given[name] is None}


def in_network(plan: Result, problem: Problem) -> tuple[list[PlanRow], list[PlanRow]]:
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


def other_options(made: Mapping[str, Any], problem: Problem) -> list[str]:
    now = made_with(problem)
    changed = [name for name in ("service", *_TRAVEL) if name in made and made[name] != now.get(name)]
    return [f"The plan before had --{name} {made[name]}; this one has {now.get(name, 'none')}." for name in changed]


def named(job: PlanRow) -> str:
    return " – ".join(map(str, job.ends))


def check_rows(jobs: list[PlanRow], gone: list[PlanRow], problem: Problem, step: int) -> None:
    if len(gone) > len(jobs):
        raise InputError(f"the plan is for another network: this one lacks {listed(map(named, gone))}.")
    refuse_to_drop([job for job in gone if not job.done and (job.status == UNDER_WAY or job.work_left)])
    if (past := max((job.finish_step or 0 for job in jobs if job.status == DONE_EARLIER), default=0)) >= step:
        raise InputError(f"the step is {step}, but this plan already counts step {past} as past; give a later one.")
    if problem.roster and not problem.travel and any(job.times and job.times[0] < job.times[1] for job in jobs):
        raise InputError("the plan has drives, and this problem none; give its --speed, --travel or --roads again.")


def refuse_to_drop(in_hand: list[PlanRow]) -> None:
    if in_hand:
        raise InputError(
            f"there is work left on {listed(map(named, in_hand))}, which the network lacks, has out of service or "
            "cannot reach. List it as damaged; or, if it is given up, remove its row from the plan."
        )


def check_clock(made: Mapping[str, Any], problem: Problem) -> None:
    """A plan without a clock may get one, with the steps of an hour that it had."""
    now = made_with(problem)
    for name in _CLOCK:
        was, other = made.get(name), now.get(name)
        if was != other and (was or (name == "step_length" and problem.step != HOUR)):
            flag = f"--{name.replace('_', '-')}"
            had, has = (f"{flag} {value}" if value else f"no {flag}" for value in (was, other))
            raise InputError(f"the plan was made with {had}, and this has {has}. Its times count only with its own.")


def check_older_clock(plan: PlanFile, jobs: list[PlanRow], names: JobNames) -> None:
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


def rule_to_keep(made: Mapping[str, Any], problem: Problem) -> ServiceRule:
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


def crews_in(jobs: list[PlanRow], step: int, plan: PlanFile) -> tuple[int, ...]:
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
    return from_step(stated, step - first) if stated and stated[-1] > shown[-1] else shown


def from_step(by_step: Sequence[Any], past: int) -> tuple[Any, ...]:
    """A list whose last entry repeats, without so many steps."""
    return tuple(by_step[min(max(past, 0), len(by_step) - 1) :])
