"""What a report works out beyond a plan's loss: a plan to compare with, each node's share, and the lines at a limit."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gnnpr.errors import SimulationError
from gnnpr.formats.notices import notice
from gnnpr.formats.plans import is_simulated, returns_of
from gnnpr.model.amounts import Amount
from gnnpr.model.problem import Problem
from gnnpr.model.records import Link
from gnnpr.model.result import Result
from gnnpr.model.timing import timetable_of
from gnnpr.scoring import result_of
from gnnpr.service import rule_of
from gnnpr.service.connected import Connectivity
from gnnpr.service.returns import once_for_each
from gnnpr.solvers import methods
from gnnpr.solvers.budget import Budget

# The connectivity plan is made after the time limit. Where its time runs out, its loss is an estimate.
COMPARISON_SECONDS = 1.0
_SEARCH_SHARE = 0.4  # of that time, at most, to find it
_MOST_JOBS = 100_000  # even the greedy plan takes about that time for so many
_DEALING_COST = 0.25  # what each crew of a roster adds to a job's share of it
_FEWEST_SAMPLES = 8  # for an estimate
_AT_LIMIT = 1 - 1e-5  # of a capacity
_WHOLE = 1 - 1e-4  # of a node's final service


class PartialService(NamedTuple):
    """Only changes are kept, since a large grid has thousands of nodes in each of hundreds of states."""

    shares: dict[int, list[int]]  # for each node with a load: a moment, its percentage from then on, a moment, ...
    limits: dict[int, list[int]]  # for each circuit: a moment at which it reaches its limit, one at which it leaves it
    whole: list[float]  # the utility that each node gives in the end


class Bottleneck(NamedTuple):
    circuit: Link
    steps: Amount  # at its limit, while some service is missing


@once_for_each
def baseline_of(result: Result) -> Result | None:
    """The plan that stands beside the user's: the greedy rule's or, under a simulated rule, the connectivity plan.

    None where it would take too long, where the simulator fails, or on Ctrl-C: no comparison may cost the user
    their plan. None too where it loses less only by missing deadlines or moving jobs between crews.
    """
    problem = result.problem
    too_large = len(result.order) * (1 + _DEALING_COST * len(problem.roster)) > _MOST_JOBS
    if result.estimated or too_large or not rule_of(problem).has_baseline(result.timetable):
        return None
    baseline = _connectivity_plan(result) if is_simulated(result) else _greedy_plan(problem)
    breaks_terms = baseline and baseline.rank > result.rank and baseline.restoration.lost < result.restoration.lost
    return None if breaks_terms else baseline


def _greedy_plan(problem: Problem) -> Result:
    """What a sensible dispatcher would do without gnnpr, with the same crews."""
    return result_of(problem, methods.solver_for(methods.without_roster(problem)).greedy(), method="greedy rule")


def _connectivity_plan(result: Result) -> Result | None:
    """The plan that connectivity alone would give, scored under the problem's own rule."""
    problem, budget, name = result.problem, Budget(COMPARISON_SECONDS), "connectivity plan"
    with suppress(SimulationError, KeyboardInterrupt):
        plan = methods.connectivity_plan(problem, seconds=_SEARCH_SHARE * COMPARISON_SECONDS)
        connectivity = Connectivity(problem)
        if connectivity.restoration(result.timetable).lost < connectivity.restoration(timetable_of(problem, plan)).lost:
            return replace(result, method=name)  # the search was too short, and any gain over its plan would be unfair
        found = result_of(problem, plan, 0, name, seconds_left=lambda: budget.seconds_left)
        if not found.estimated or found.restoration.samples >= _FEWEST_SAMPLES:  # type: ignore[attr-defined]
            return found
    notice("The connectivity plan is left out: simulating it failed or was slow.")
    return None


def connected_from(result: Result) -> Sequence[int]:
    """For each node, the moment from which it reaches a control node; where there is none, from which it is whole."""
    if not is_simulated(result):
        return result.restoration.full_return
    return Connectivity(result.problem).restoration(result.timetable).full_return


@once_for_each
def partial_service(result: Result) -> PartialService:
    """Empty under connectivity, and where a simulator gives only totals. A share is of a node's final service."""
    with suppress(SimulationError):
        if is_simulated(result) and returns_of(result).known:
            return _changes(result)
    return PartialService({}, {}, [])


def bottlenecks(result: Result) -> list[Bottleneck]:
    """The circuits that are at their limit, longest first."""
    times, found = result.timetable.time_at, []
    for circuit, moments in partial_service(result).limits.items():
        steps = sum(times[end] - times[begin] for begin, end in zip(moments[::2], moments[1::2], strict=True))
        found.append(Bottleneck(result.problem.circuits[circuit], steps))
    return sorted((line for line in found if line.steps), key=lambda line: -line.steps)


def _changes(result: Result) -> PartialService:
    restoration, circuits = result.restoration, result.problem.circuits
    final: Any = restoration.state(len(result.timetable.finishing)).served
    if restoration.details.outages is not None:  # service may still be short after the last repair
        final = np.array([node.utility for node in result.problem.nodes], float)
    loaded = np.flatnonzero(final > 0)
    capacity = np.array([float(link.capacity or np.inf) for link in circuits])
    shares, limits = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
    percentages, at_limit = np.full(len(loaded), -1), np.zeros(len(circuits), bool)
    for moment, level in enumerate(restoration.levels):
        if moment and level == restoration.levels[moment - 1]:
            continue
        state = restoration.state(moment)
        if state.served is not None:
            before, percentages = percentages, _percentages(state.served[loaded] / final[loaded])
            for node in np.flatnonzero(percentages != before).tolist():
                shares[int(loaded[node])] += moment, int(percentages[node])
        # Once all is served, a full line holds nothing back.
        was_at_limit, at_limit = at_limit, np.zeros_like(at_limit)
        if state.flows is not None and level < restoration.full:
            at_limit = np.abs(state.flows) >= _AT_LIMIT * capacity
        for circuit in np.flatnonzero(at_limit != was_at_limit).tolist():
            limits[circuit].append(moment)
    return PartialService(dict(shares), dict(limits), final.round(4).tolist())


def _percentages(shares: np.ndarray) -> np.ndarray:
    """Only nothing is 0, and only everything is 100."""
    between = np.clip(np.round(100 * shares), 1, 99)
    return np.where(shares >= _WHOLE, 100, np.where(shares <= 1 - _WHOLE, 0, between)).astype(int)
