"""The plan that a report sets beside the user's.

Under connectivity it is the greedy rule's. Under any other rule it is the plan that connectivity alone would give,
scored under that rule. Scoring takes one simulation a step, so a slow simulator gets a few seconds, for the steps
that say most, and the loss is then an estimate.
"""

import heapq
import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gnnpr.errors import SimulationError
from gnnpr.model.amounts import Amount, Utility
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED
from gnnpr.model.result import Result
from gnnpr.model.timing import Timetable, timetable_of
from gnnpr.report.dates import Dates
from gnnpr.scoring import result_of
from gnnpr.service import service_of
from gnnpr.service.base import TOLERANCE, SimulatedService
from gnnpr.solvers import methods
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.methods import optimise

GREEDY, CONNECTIVITY = "greedy rule", "connectivity plan"
PLANNING_SECONDS, SIMULATION_SECONDS = 2.0, 3.0
_PLANNING_ITERATIONS = 100_000
_FEWEST_SAMPLES = 8  # for an estimate


class Baseline(NamedTuple):
    """Another plan's service: the time of each moment, the utility served from then on, and when the plan ends."""

    name: str
    times: Sequence[Amount]
    end: Amount
    levels: Sequence[Utility]
    lost: Utility
    estimated: bool = False


_made: WeakKeyDictionary[Result, Baseline | None] = WeakKeyDictionary()


def baseline_of(result: Result) -> Baseline | None:
    """None where the simulator is too slow or fails, or on Ctrl-C: no comparison may cost the user their plan."""
    if result.service == CONNECTED:
        if result not in _made:
            _made[result] = as_baseline(GREEDY, result if result.method == "greedy" else _greedy(result.problem))
    elif result not in _made:
        _made[result] = None
        with suppress(SimulationError, KeyboardInterrupt):
            _made[result] = _connectivity(result.problem)
        if _made[result] is None:
            logging.getLogger("gnnpr").warning("The connectivity plan is left out: simulating it failed or was slow.")
    return _made[result]


def as_baseline(name: str, result: Result) -> Baseline:
    return Baseline(
        name, result.timetable.time_at, Dates(result).end, result.restoration.levels, result.restoration.lost
    )


def _greedy(problem: Problem) -> Result:
    """What a sensible dispatcher would do without gnnpr, with the same crews."""
    return result_of(problem, methods.solver_for(methods.without_roster(problem)).greedy())


def _connectivity(problem: Problem) -> Baseline | None:
    solver = methods.solver_for(problem.replace(service=CONNECTED))
    budget = Budget(iterations=_PLANNING_ITERATIONS, whole=Budget(PLANNING_SECONDS))
    plan = optimise(solver, "auto", budget, 0, None, None).timetable.plan
    timetable, service = timetable_of(problem, plan), service_of(problem)
    assert isinstance(service, SimulatedService)
    samples, complete = _sampled(service, timetable)
    if complete:  # the service remembers every state that this needs
        return as_baseline(CONNECTIVITY, result_of(problem, plan))
    return _estimate(timetable, samples, service.full) if len(samples) >= _FEWEST_SAMPLES else None


def _sampled(service: SimulatedService, timetable: Timetable) -> tuple[dict[int, float], bool]:
    """The service at as many moments as there is time for, and whether those are all that scoring needs.

    It keeps halving the stretch between two samples in which the loss is least certain.
    """
    step_at, finished = timetable.time_at, [timetable.repairs[position] for position in timetable.finishing]
    moments = [0, *(m for m in range(1, len(step_at)) if m == len(finished) or step_at[m + 1] > step_at[m])]
    samples = {0: service.total(service.damaged), len(finished): service.full}
    stretches: list[tuple[float, int, int]] = []

    def queue(first: int, last: int) -> None:
        begin, end = moments[first], moments[last]
        if last - first > 1 and samples[begin] < service.full * (1 - TOLERANCE):
            rise = abs(samples[end] - samples[begin]) + 0.01 * service.full
            heapq.heappush(stretches, (-rise * (step_at[end] - step_at[begin]), first, last))

    queue(0, len(moments) - 1)
    deadline = time.perf_counter() + SIMULATION_SECONDS
    while stretches and time.perf_counter() < deadline:
        _, first, last = heapq.heappop(stretches)
        middle = (first + last) // 2
        samples[moments[middle]] = service.total(service.failed_after(finished[: moments[middle]]))
        queue(first, middle)
        queue(middle, last)
    return samples, not stretches


def _estimate(timetable: Timetable, samples: dict[int, float], full: float) -> Baseline:
    """Between two samples, service is taken to rise evenly."""
    moments, steps = sorted(samples), np.array(timetable.time_at, float)
    best_so_far = np.minimum(np.maximum.accumulate([samples[moment] for moment in moments]), full)
    levels = np.interp(steps, steps[moments], best_so_far)
    lost = (full - levels[:-1]) @ np.diff(steps)
    return Baseline(
        CONNECTIVITY, timetable.time_at, timetable.time_at[-1], levels.tolist(), float(lost), estimated=True
    )
