"""Under a simulated rule: the share of its service that each node gets, and the lines that are at their limit."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gnnpr.errors import SimulationError
from gnnpr.formats.plans import is_simulated, returns_of
from gnnpr.model.amounts import Amount
from gnnpr.model.records import Link
from gnnpr.model.result import Result, State

_AT_LIMIT = 1 - 1e-5
_WHOLE = 1 - 1e-4


class PartialService(NamedTuple):
    """Only changes are kept, since a large grid has thousands of nodes in each of hundreds of states."""

    shares: dict[int, list[int]]  # for each node with a load: a moment, its percentage from then on, a moment, ...
    limits: dict[int, list[int]]  # for each circuit: a moment at which it reaches its limit, one at which it leaves it


class Bottleneck(NamedTuple):
    circuit: Link
    steps: Amount  # at its limit, while some service is missing


_made: WeakKeyDictionary[Result, PartialService] = WeakKeyDictionary()


def partial_service(result: Result) -> PartialService:
    """Empty under connectivity, and where a simulator gives only totals. A share is of a node's final service."""
    if result not in _made:
        _made[result] = PartialService({}, {})
        if is_simulated(result) and returns_of(result).known:
            with suppress(SimulationError):
                _made[result] = _changes(result)
    return _made[result]


def bottlenecks(result: Result) -> list[Bottleneck]:
    """The circuits that are at their limit, longest first."""
    times, found = result.timetable.time_at, []
    for circuit, moments in partial_service(result).limits.items():
        steps = sum(times[end] - times[begin] for begin, end in zip(moments[::2], moments[1::2], strict=True))
        found.append(Bottleneck(result.problem.circuits[circuit], steps))
    return sorted((line for line in found if line.steps), key=lambda line: -line.steps)


def _changes(result: Result) -> PartialService:
    restoration, circuits = result.restoration, result.problem.circuits
    final = restoration.state(len(result.order)).served
    if final is None:
        return PartialService({}, {})
    loaded = np.flatnonzero(final > 0)
    capacity = np.array([float(link.capacity or np.inf) for link in circuits])
    shares, limits = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
    percentages, at_limit = np.full(len(loaded), -1), np.zeros(len(circuits), bool)
    for moment, state in _states(result):
        if state.served is not None:
            before, percentages = percentages, _percentages(state.served[loaded] / final[loaded])
            for node in np.flatnonzero(percentages != before).tolist():
                shares[int(loaded[node])] += moment, int(percentages[node])
        # Once all is served, a full line holds nothing back.
        was_at_limit, at_limit = at_limit, np.zeros_like(at_limit)
        if state.flows is not None and restoration.levels[moment] < restoration.full:
            at_limit = np.abs(state.flows) >= _AT_LIMIT * capacity
        for circuit in np.flatnonzero(at_limit != was_at_limit).tolist():
            limits[circuit].append(moment)
    return PartialService(dict(shares), dict(limits))


def _states(result: Result) -> Iterator[tuple[int, State]]:
    levels = result.restoration.levels
    for moment, level in enumerate(levels):
        if not moment or level != levels[moment - 1]:
            yield moment, result.restoration.state(moment)


def _percentages(shares: np.ndarray) -> np.ndarray:
    """Only nothing is 0, and only everything is 100."""
    between = np.clip(np.round(100 * shares), 1, 99)
    return np.where(shares >= _WHOLE, 100, np.where(shares <= 1 - _WHOLE, 0, between)).astype(int)
