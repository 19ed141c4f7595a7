"""What every rule of service offers, and how a plan is scored under one that simulates each state."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import NDArray

from gnnpr.errors import SimulationError, listed
from gnnpr.model.amounts import Utility
from gnnpr.model.problem import Problem
from gnnpr.model.result import NEVER, Restoration, State
from gnnpr.model.timing import Timetable
from gnnpr.service.flow_network import FlowNetwork
from gnnpr.service.shedding import LoadShedding

Failed = NDArray[np.bool_]  # for each of a problem's elements, whether it is still failed
TOLERANCE = 1e-7  # as a share of full service; simulators are no more precise
_MOST_REMEMBERED = 2**20  # totals
_MOST_AMOUNTS = 2**24  # amounts of single nodes, over all states


class Service(Protocol):
    """A rule of service for one network. It knows nothing of crews, so problems that differ in them share it."""

    @property
    def full(self) -> Utility:
        """What the wholly repaired network serves in a step."""

    def restoration(self, timetable: Timetable) -> Restoration:
        """The service over the course of a timetable."""


def rounded(total: float) -> float:
    """Without the last digits of a linear program, which depend on where it started."""
    return float(f"{max(total, 0):.11g}")


class SimulatedService(ABC):
    """Subclasses say what one state serves. Any thread may call `total` and `state`."""

    slack = 1e-9  # the share of full service by which a state may pass what its relaxation serves

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.damaged: Failed = np.array([bool(item.demand) for item in problem.internal.items])
        self._totals: dict[bytes, float] = {}
        self._lock = threading.RLock()

    @abstractmethod
    def simulate(self, failed: Failed, before: State | None) -> State:
        """One state, which no other thread simulates meanwhile. Raises SimulationError if that fails.

        Where the rule leaves a choice, the state is as close as it can be to the one `before` it.
        """

    def simulate_total(self, failed: Failed) -> float:
        """The same, for a caller that needs only the total."""
        return self.simulate(failed, None).total

    @property
    def relaxation(self) -> FlowNetwork | None:
        """A network that under the rule `flow` never serves less, in any state; None if none is known."""
        return None

    def relaxed_state(self, failed: Failed) -> State | None:
        """One state of the `relaxation`; None if it has no answer."""
        dispatch = None if self.relaxation is None else LoadShedding(self.relaxation).dispatch(failed)
        return None if dispatch is None else State(*dispatch[:3])

    def state(self, failed: Failed, before: State | None = None) -> State:
        with self._lock:
            return self.simulate(failed, before)

    def total(self, failed: Failed) -> float:
        """The utility served, which is remembered."""
        key = self.key(failed)
        with self._lock:
            if key not in self._totals:
                if len(self._totals) >= _MOST_REMEMBERED:
                    self._totals.clear()
                self._totals[key] = self.simulate_total(failed)
            return self._totals[key]

    def remember(self, failed: Failed, total: float) -> None:
        """Take in a total from another simulator of the same rule."""
        self._totals.setdefault(self.key(failed), rounded(total))

    def key(self, failed: Failed) -> bytes:
        return np.packbits(failed[self.problem.internal.failed]).tobytes()

    def names(self, failed: Failed) -> list[Hashable]:
        return [self.problem.elements[element] for element in np.flatnonzero(failed).tolist()]

    def error(self, cause: str, failed: Failed) -> SimulationError:
        names = self.names(failed)
        state = f"{listed(map(repr, names), 12)} still failed" if names else "everything repaired"
        return SimulationError(f"the service could not be simulated with {state}: {cause}.", names)

    def failed_after(self, repairs: object) -> Failed:
        """The state once these elements are repaired. Unreachable damage always stays."""
        failed = self.damaged.copy()
        failed[np.asarray(repairs, np.int64)] = False
        return failed

    @cached_property
    def full(self) -> float:
        return self.total(self.failed_after(self.problem.internal.failed))

    def restoration(self, timetable: Timetable) -> Restoration:
        return SimulatedRestoration(self, timetable)


class SimulatedRestoration(Restoration):
    """A repair can lower service. An operator would leave it switched off, so a step has the best state so far."""

    def __init__(self, service: SimulatedService, timetable: Timetable) -> None:
        self._service, self.full = service, service.full
        self._finished = [timetable.repairs[position] for position in timetable.finishing]
        failed, time_at = service.damaged.copy(), timetable.time_at
        self._levels = [self._capped(service.total(failed))]
        self._best = [0]  # for each moment, the moment whose state serves
        self.lost = 0.0
        for moment, element in enumerate(self._finished, 1):
            level, best = self._levels[-1], self._best[-1]
            self.lost += (self.full - level) * float(time_at[moment] - time_at[moment - 1])
            failed[element] = False
            ends_step = moment == len(self._finished) or time_at[moment + 1] > time_at[moment]
            if ends_step and level < self.full:
                served = self._capped(service.total(failed))
                if served > level + TOLERANCE * self.full or served == self.full:
                    level, best = served, moment
            self._levels.append(level)
            self._best.append(best)

    @property
    def levels(self) -> list[float]:
        return self._levels

    @property
    def first_return(self) -> list[int]:
        return self._returns[0]

    @property
    def full_return(self) -> list[int]:
        return self._returns[1]

    def state(self, moment: int) -> State:
        return self._states[self._best[moment]]

    @cached_property
    def _states(self) -> dict[int, State]:
        service, states, before = self._service, {}, None
        for best in dict.fromkeys(self._best):
            states[best] = before = service.state(service.failed_after(self._finished[:best]), before)
        return states

    @cached_property
    def _returns(self) -> tuple[list[int], list[int]]:
        size = len(self._service.problem.nodes)
        first, full = np.full(size, NEVER), np.full(size, NEVER)
        final = self.state(len(self._finished)).served
        for moment, state in self._states.items():
            if final is not None and state.served is not None:
                first[(first == NEVER) & (state.served > 1e-4 * final) & (state.served > 0)] = moment
                whole = (state.served >= (1 - 1e-4) * final) & (final > 0)
                full = np.where(whole, np.where(full == NEVER, moment, full), NEVER)
        return first.tolist(), full.tolist()

    def _capped(self, total: float) -> float:
        return float(self.full if total >= self.full * (1 - TOLERANCE) else total)


class OwnFunction(SimulatedService):
    """The function is called by one thread at a time and, within the memory above, once for a state."""

    def simulate(self, failed: Failed, before: State | None) -> State:
        states: dict[bytes, State] = self.problem.internal.derived("states", dict)
        if (key := self.key(failed)) in states:
            return states[key]
        function = cast(Callable[[frozenset[Any]], Any], self.problem.service)
        try:
            answer = function(frozenset(self.names(failed)))
        except Exception as error:
            raise self.error(f"the function raised {type(error).__name__}: {error}", failed) from error
        state = self._by_node(answer, failed) if hasattr(answer, "items") else State(self._amount(answer, failed))
        if len(states) * len(self.problem.nodes) < _MOST_AMOUNTS:
            states[key] = state
        return state

    def _by_node(self, answer: Any, failed: Failed) -> State:
        number_of, served = self.problem.internal.number_of, np.zeros(len(self.problem.nodes))
        for node, amount in answer.items():
            if node not in number_of:
                raise self.error(f"the function returned an amount for {node!r}, which is not a node", failed)
            served[number_of[node]] = self._amount(amount, failed, f" for node {node!r}")
        return State(float(served.sum()), served)

    def _amount(self, value: Any, failed: Failed, whose: str = "") -> float:
        if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
            value = value.item()
        if not isinstance(value, Real | Decimal) or not math.isfinite(value):
            wanted = "a finite number" if whose else "a finite number, or {node: amount}"
            raise self.error(f"the function returned {value!r:.80}{whose}, and must return {wanted}", failed)
        return float(value)
