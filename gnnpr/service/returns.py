"""When service and each place are back: as planned, and likely and cautiously where the work is uncertain."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import wraps
from itertools import accumulate
from operator import sub
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from gnnpr.errors import SimulationError
from gnnpr.model.amounts import Amount, Utility
from gnnpr.model.problem import Problem
from gnnpr.model.records import PRESSURE, Job
from gnnpr.model.result import Restoration, Result
from gnnpr.model.timing import Timetable
from gnnpr.service import service_of

T = TypeVar("T")
SHARES: dict[str, Amount] = {"50%": Fraction(1, 2), "90%": Fraction(9, 10), "100%": 1}  # of full service
FIRST, FOR_GOOD = 0, -1  # which of a node's outages has ended
NINE_IN_TEN = 1.2815516  # the 90th percentile of the standard normal distribution

# A world is one draw of every job's work. The latest of nine is as late as nine in ten, so that is the fewest.
_FEWEST_WORLDS, _MOST_WORLDS = 9, 299
_JOBS_IN_ALL_WORLDS = 16_000
_SECONDS = 5
_PARTS = 1000  # to which a job's work is drawn, as timing is exact


def once_for_each(work_out: Callable[[Result], T]) -> Callable[[Result], T]:
    """Keep a function's answer for as long as the plan lives, since all of a plan's reports must agree."""
    answers = WeakKeyDictionary[Result, T]()

    @wraps(work_out)
    def answer(result: Result) -> T:
        if result not in answers:
            answers[result] = work_out(result)
        return answers[result]

    return answer


def service_over_time(result: Result) -> tuple[Sequence[Utility], ...]:
    """Times, what is served from each on, and what would be without the damage."""
    restoration = result.restoration
    if series := restoration.details.service:
        return series.times, series.lines["served"], series.lines["full"]
    return result.timetable.time_at, restoration.levels, [restoration.full] * len(restoration.levels)


def back_at(result: Result, share: Utility) -> Utility | None:
    """The time from which this share of full service is back for good; None if it never lacks."""
    times, served, full = service_over_time(result)
    lacking = (end for end, got, whole in zip(times[1:], served, full, strict=False) if got < share * whole)
    return max(lacking, default=None)


def return_times(timetable: Timetable, restoration: Restoration, moments: Sequence[int], which: int) -> list[Any]:
    """The time of each node's moment of return; unless time is real, its step. 0 is from the start, and None never."""
    problem = timetable.problem
    times = [0, *moment_times(timetable)[1:], None]  # NEVER counts from the end
    # Water also comes back between repairs. No other rule needs its details worked out for this.
    outages = (problem.service == PRESSURE and restoration.details.outages) or {}
    return [
        outages[node.id][which][1] if outages.get(node.id) else times[moment]
        for node, moment in zip(problem.nodes, moments, strict=True)
    ]


def moment_times(timetable: Timetable) -> Sequence[Amount]:
    """When each moment is said to begin: at its time in real time, else in its step."""
    return timetable.time_at if timetable.problem.real_time else timetable.step_at


class Outlook(NamedTuple):
    """What to expect if the crews keep to their jobs and turns, and each job's work is lognormal and independent.

    Args:
        likely: the median of each node's full return, as `return_times` gives it.
        cautious: its 90th percentile.
        loss: the 10th and 90th percentiles of the lost utility.
        worlds: how many were simulated. At 0 there was no time for that, and all err late: a place is taken to wait for
            every repair that the plan ends before its return.
    """

    likely: list[Any]
    cautious: list[Any]
    loss: tuple[float, float]
    worlds: int


@once_for_each
def outlook(result: Result) -> Outlook | None:
    """None where no job has a spread. It takes a few seconds at most."""
    sigmas = np.array([_sigma(job, result.problem) for job in result.timetable.job_at])
    if not sigmas.any():
        return None
    service, deadline = service_of(result.problem), time.monotonic() + _SECONDS
    count = min(max(_JOBS_IN_ALL_WORLDS // len(sigmas), _FEWEST_WORLDS), _MOST_WORLDS)
    normal = np.random.default_rng(0).standard_normal((count, len(sigmas)))
    draws = np.ceil(_factors(sigmas, normal) * _PARTS).astype(int).astype(object) * Fraction(1, _PARTS)
    outcomes = []
    with suppress(SimulationError, KeyboardInterrupt):  # neither may cost the plan
        for world in map(result.timetable.with_work, () if result.estimated else draws):
            restoration = service.restoration(world, lambda: deadline - time.monotonic())
            if restoration.estimated or time.monotonic() > deadline:
                break
            outcomes.append((return_times(world, restoration, restoration.full_return, FOR_GOOD), restoration.lost))
    simulated = len(outcomes) * (len(outcomes) >= _FEWEST_WORLDS)
    if not simulated:
        logging.getLogger("gnnpr").warning("There was no time to simulate other work, so its times of return err late.")
        outcomes = [_unsimulated(result, factors) for factors in draws[:_FEWEST_WORLDS]]
    returns, losses = zip(*outcomes, strict=True)
    low, high = np.percentile(np.array(losses, float), [10, 90], method="weibull").tolist()
    return Outlook(_percentile(returns, 50), _percentile(returns, 90), (low, high), simulated)


def work_range(job: Job, problem: Problem) -> tuple[float, float] | None:
    """The 10th and 90th percentiles of its work; None if that has no spread."""
    if not (sigma := _sigma(job, problem)):
        return None
    low, high = (float(job.record.demand * _factors(sigma, normal)) for normal in (-NINE_IN_TEN, NINE_IN_TEN))
    return low, high


def _sigma(job: Job, problem: Problem) -> float:
    """Of the logarithm of its work."""
    return math.sqrt(math.log1p((job.record.spread or problem.spread or 0) ** 2))


def _factors(sigmas: Any, normal: Any) -> Any:
    """Their mean is 1."""
    return np.exp(sigmas * normal - sigmas**2 / 2)


def _unsimulated(result: Result, factors: Any) -> tuple[list[Any], float]:
    """The returns and the loss in a world, if each moment waits for all repairs that the plan ends before it."""
    plan, restoration, world = result.timetable, result.restoration, result.timetable.with_work(factors)
    end_of = dict(zip((world.repairs[at] for at in world.finishing), moment_times(world)[1:], strict=True))
    times, moments = moment_times(plan), restoration.full_return
    ends = accumulate((end_of[plan.repairs[at]] for at in plan.finishing), max, initial=times[0])
    delays = np.array(list(map(sub, ends, times)), float)
    planned = return_times(plan, restoration, moments, FOR_GOOD)
    returns = [at and at + delays[moment] for at, moment in zip(planned, moments, strict=True)]
    return returns, restoration.lost + delays[1:] @ np.diff(np.array(restoration.levels, float))


def _percentile(worlds: Any, percent: int) -> list[Any]:
    """Of each column, in which None is never. A further world falls short of it in that share of cases."""
    ranked = np.sort(np.array(worlds, float), axis=0)  # None sorts last
    return [None if math.isnan(value) else value for value in ranked[((len(ranked) + 1) * percent - 1) // 100].tolist()]
