"""What every rule of service offers, and how a plan is scored under one that simulates each state."""

import logging
import math
import threading
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from decimal import Decimal
from functools import cached_property
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple, cast

import numpy as np

from gnnpr.errors import SimulationError, listed
from gnnpr.model.amounts import Utility
from gnnpr.model.problem import Problem
from gnnpr.model.result import NEVER, Restoration, State
from gnnpr.model.revision import History
from gnnpr.model.rules import Floats, Ints
from gnnpr.model.timing import Timetable
from gnnpr.service.flow_network import Flags, FlowNetwork

Failed = Flags  # for each of a problem's elements, whether it is still failed
SecondsLeft = Callable[[], float]

TOLERANCE = 1e-7  # as a share of full service; simulators are no more precise
_MOST_REMEMBERED = 2**20  # totals
_MOST_AMOUNTS = 2**24  # amounts of single nodes, over all states
_PATIENCE = 0.1  # the share of its time after which scoring that is too slow turns to samples
_LEAST_DOUBT = 0.01  # of full service: what may lie hidden between two samples that serve the same
_NEGLIGIBLE = 1e-4  # of what a node gets in the end


def unlimited() -> float:
    """The seconds that are left where there is no time limit."""
    return math.inf


class Service(ABC):
    """A rule of service for one network. It knows nothing of crews, so problems that differ in them share it.

    Attributes:
        wanted: what the customers ask for in a step; None if the rule does not say.
        seconds_to_finish: what a search must leave of its time limit for the `final_restoration`.
        optimist: a rule that may serve less than the most possible proves nothing with its own totals. This gives
            what no state can pass, from a state as a Simulator takes it.
    """

    seconds_to_finish = 0.0
    optimist: Callable[[Flags], float] | None = None

    def __init__(self, problem: Problem) -> None:
        counts = problem.internal.counts
        self.wanted: Any = sum(counts.utility) * counts.utility_unit

    @property
    def full(self) -> Any:
        """What the wholly repaired network serves in a step, which may be less than is wanted."""
        return self.wanted

    @abstractmethod
    def restoration(self, timetable: Timetable, seconds_left: SecondsLeft = unlimited) -> Restoration:
        """The service over the course of a timetable. It is `estimated` if the time runs out."""

    def final_restoration(self, timetable: Timetable, seconds_left: SecondsLeft) -> Restoration:
        """The same for a finished plan, on which a rule may spend more time than a search can. It loses no more."""
        return self.restoration(timetable, seconds_left)

    def has_baseline(self, timetable: Timetable) -> bool:
        """Whether reports can set a plan that ignores this rule beside this one, in about a second."""
        return True


class Simulator(NamedTuple):
    """A rule in machine code, for one thread. Its state is a flag for each job that is still failed, and a False."""

    kernel: Callable[[Any, Flags], float]  # from the arrays and a state to the utility served; NaN to ask the rule
    arrays: Any


def rounded(total: float) -> float:
    """Without the last digits of a linear program, which depend on where it started."""
    return float(f"{max(total, 0):.11g}")


class SimulatedService(Service):
    """Subclasses say what one state serves. A node may get a part of what it needs. Any thread may call it."""

    # A network that under the rule `flow` never serves less, in any state; None if none is known.
    relaxation: FlowNetwork | None = None
    # In place of the program of its `relaxation`, a rule may add one state to an integer program, whose gains are
    # shares of full service. It returns the column that repairs each job.
    add_switched_state: Callable[[Any], Ints] | None = None

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.problem, self.jobs = problem, problem.internal.failed
        self.damaged: Failed = np.array([bool(item.demand) for item in problem.internal.items])
        self.abandoned = False  # the simulation in hand may never end, so nobody waits for it
        self._totals: dict[bytes, float] = {}
        self._full: float | None = None
        self._lock = threading.RLock()

    @abstractmethod
    def simulate(self, failed: Failed, before: State | None) -> State:
        """One state, which no other thread simulates meanwhile. Raises SimulationError if that fails.

        Where the rule leaves a choice, the state is as close as it can be to the one `before` it.
        """

    def simulate_total(self, failed: Failed) -> float:
        """The same, for a caller that needs only the total."""
        return self.simulate(failed, None).total

    def simulator(self, rough: bool = False) -> Simulator | None:
        """A new one, if the rule has any. A `rough` one is a quicker stand-in, on which the search begins."""
        return None

    def most_served(self, sizes: Floats, amounts: Floats) -> Floats | float:
        """For each amount, a quick bound on what any jobs serve whose `sizes` sum to no more."""
        return math.inf

    def ways(self, failed: Flags) -> Iterable[Sequence[Any]]:
        """What the greedy rule should join: each a vertex of `contracted`, and groups of which it needs one each."""
        return ()

    @property
    def full(self) -> float:
        if self._full is None:  # a cached_property would lock all services while one simulates
            self._full = self.total_after(self.jobs)
        return self._full

    def restoration(self, timetable: Timetable, seconds_left: SecondsLeft = unlimited) -> "SimulatedRestoration":
        return SimulatedRestoration(self, timetable, seconds_left)

    def state(self, failed: Failed, before: State | None = None) -> State:
        with self._alone(failed):
            return self.simulate(failed, before)

    def total(self, failed: Failed) -> float:
        """The utility served, which is remembered."""
        key = self.key(failed)
        if (total := self._totals.get(key)) is None:
            with self._alone(failed):
                if len(self._totals) >= _MOST_REMEMBERED:
                    self._totals.clear()
                total = self._totals.setdefault(key, self.simulate_total(failed))
        return total

    def total_after(self, repairs: object) -> float:
        """The same, once these elements are repaired."""
        return self.total(self.failed_after(repairs))

    def capped(self, total: float) -> float:
        """Full service, for a total that the simulator cannot tell from it."""
        return float(self.full if total >= self.full - TOLERANCE * abs(self.full) else total)

    def total_within(self, failed: Failed, seconds: float) -> float:
        """As `total`. A simulator that can be stopped raises SimulationError after so long."""
        return self.total(failed)

    def remembered(self, failed: Failed) -> float | None:
        return self._totals.get(self.key(failed))

    def remember(self, failed: Failed, total: float) -> None:
        """Take in a total from another simulator of the same rule."""
        self._totals.setdefault(self.key(failed), rounded(total))

    def rough_levels(self, timetable: Timetable) -> Sequence[float] | None:
        """The levels under a much quicker rule, if there is one. They give an estimate its shape."""
        return None

    def carried_over(self, history: History, seconds_left: SecondsLeft) -> Any:
        """What a re-plan starts from, as its problem's `served_before`. It must not use the numbers of elements.

        A repair that lowers service stays switched off, so here it is an earlier State that serves more than the
        present one, or None. Earlier states are simulated with the damage that is known now.
        """
        ends = list(history.mended.values())
        # Repairs that end at one moment give one state.
        moments = [0, *(bisect_right(ends, end) for end in dict.fromkeys(ends))]
        states = [self.failed_after(list(history.mended)[:moment]) for moment in moments]
        best = present = states.pop()
        while states and seconds_left() > 0:
            best = max(best, states.pop(), key=self.total)
        if states:
            logging.getLogger("gnnpr").warning("No time was left to see whether the earliest states served more.")
        return None if best is present else self.state(best)

    def key(self, failed: Failed) -> bytes:
        return np.packbits(failed[self.jobs]).tobytes()

    def by_job(self, failed: Failed) -> Flags:
        """A state as a Simulator takes it."""
        return np.append(failed[self.jobs], False)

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

    @contextmanager
    def _alone(self, failed: Failed) -> Iterator[None]:
        if not self._lock.acquire(blocking=not self.abandoned):
            raise self.error("the simulator has not returned from an earlier state", failed)
        self.abandoned = False
        try:
            yield
        finally:
            self._lock.release()


class AtLeast(SimulatedService):
    """Another rule, where an operator can always go back to an earlier state by switching repairs off."""

    def __init__(self, rule: SimulatedService, floor: State) -> None:
        self.rule, self.floor = rule, floor
        self.problem, self.jobs, self.damaged, self.wanted = rule.problem, rule.jobs, rule.damaged, rule.wanted
        self.relaxation = rule.relaxation  # no repair hurts there, so it serves at least the floor

    def simulate(self, failed: Failed, before: State | None) -> State:
        return self.rule.state(failed, before) if self.rule.total(failed) > self.floor.total else self.floor

    def state(self, failed: Failed, before: State | None = None) -> State:
        return self.simulate(failed, before)

    def total(self, failed: Failed) -> float:
        return max(self.rule.total(failed), self.floor.total)

    def total_within(self, failed: Failed, seconds: float) -> float:
        return max(self.rule.total_within(failed, seconds), self.floor.total)

    def remembered(self, failed: Failed) -> float | None:
        total = self.rule.remembered(failed)
        return None if total is None else max(total, self.floor.total)

    def remember(self, failed: Failed, total: float) -> None:
        if total > self.floor.total:
            self.rule.remember(failed, total)

    @property
    def full(self) -> float:
        return self.rule.full


class SimulatedRestoration(Restoration):
    """A repair can lower service. An operator would leave it switched off, so a moment has the best state so far.

    Attributes:
        samples: the number of simulated states behind it.
    """

    def __init__(self, service: SimulatedService, timetable: Timetable, seconds_left: SecondsLeft) -> None:
        self._service, self._timetable, self.full = service, timetable, service.full
        self._finished = [timetable.repairs[position] for position in timetable.finishing]
        time_at, last = timetable.time_at, len(self._finished)
        # Of repairs that count from the same time, only the state after them all is ever seen.
        seen = [moment for moment in range(last + 1) if moment in (0, last) or time_at[moment + 1] > time_at[moment]]
        self._totals = {last: self.full, 0: service.capped(service.total(service.damaged))}
        complete = self._simulate_in_turn(seen, seconds_left) or self._sample(seen, seconds_left)
        self.estimated = not complete
        self.samples = len(self._totals)
        if self.estimated:
            self._interpolate(seen)
        elif timetable.problem.real_time:
            with suppress(SimulationError):  # the loss does not need these states
                self._split_ties(seen, seconds_left)

        self._levels = [self._totals[0]]
        self._best = [0]  # for each moment, the moment whose state serves
        self.lost = 0.0
        for moment in range(1, last + 1):
            level, best = self._levels[-1], self._best[-1]
            self.lost += (self.full - level) * float(time_at[moment] - time_at[moment - 1])
            served = self._totals.get(moment, level)
            if served > level + TOLERANCE * self.full or served == self.full > level:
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

    def _simulate_in_turn(self, moments: list[int], seconds_left: SecondsLeft) -> bool:
        """Up to full service. A simulator is quickest from a similar state. Returns False if it falls behind."""
        allowed, failed = seconds_left(), self._service.damaged.copy()
        for done, (before, moment) in enumerate(pairwise(moments)):
            if self._totals[before] == self.full:
                break
            failed[self._finished[before:moment]] = False
            total = self._service.remembered(failed)
            if total is None:
                if allowed - seconds_left() >= allowed * max(_PATIENCE, done / len(moments)):
                    return False
                total = self._service.total(failed)
            self._totals[moment] = self._service.capped(total)
        return True

    def _sample(self, moments: list[int], seconds_left: SecondsLeft) -> bool:
        """Keep halving the stretch in which the loss is least certain. Returns whether none is left in the end."""
        service, totals, time_at = self._service, self._totals, self._timetable.time_at
        for moment in moments:
            if (total := service.remembered(self._failed_at(moment))) is not None:
                totals[moment] = service.capped(total)
        while True:
            doubts = {}
            for first, last in pairwise(index for index, moment in enumerate(moments) if moment in totals):
                begin, end = moments[first], moments[last]
                if totals[begin] == self.full:
                    break
                if last - first > 1:
                    rise = abs(totals[end] - totals[begin]) + _LEAST_DOUBT * self.full
                    doubts[moments[(first + last) // 2]] = rise * (time_at[end] - time_at[begin])
            if not doubts or seconds_left() <= 0:
                return not doubts
            middle = max(doubts, key=doubts.__getitem__)
            try:
                totals[middle] = service.capped(service.total_within(self._failed_at(middle), seconds_left()))
            except SimulationError:
                if seconds_left() > 0:
                    raise

    def _interpolate(self, moments: list[int]) -> None:
        """Between two samples, service rises half with time and half as under a quicker rule, if there is one."""
        progress = _shares(self._timetable.time_at)
        if (rough := self._service.rough_levels(self._timetable)) is not None:
            progress += _shares(rough)
        sampled = sorted(self._totals)
        best_so_far = np.maximum.accumulate([self._totals[moment] for moment in sampled])
        between = np.interp(progress[moments], progress[sampled], best_so_far)
        self._totals = dict(zip(moments, between.tolist(), strict=True)) | self._totals

    def _split_ties(self, moments: list[int], seconds_left: SecondsLeft) -> None:
        """Of repairs that end together and bring a gain, find which brings what."""
        totals = self._totals
        for before, after in pairwise(moments):
            if totals.get(after, 0) > totals.get(before, self.full):
                for moment in range(before + 1, after):
                    if seconds_left() <= 0:
                        return
                    total = self._service.capped(self._service.total_after(self._finished[:moment]))
                    if total <= totals[after]:  # more would last for no time, so it must not count
                        totals[moment] = total

    def _failed_at(self, moment: int) -> Failed:
        return self._service.failed_after(self._finished[:moment])

    @cached_property
    def _states(self) -> dict[int, State]:
        """An estimate has only totals, so that no report takes the time that the plan did not have."""
        states, before = {}, None
        for best in dict.fromkeys(self._best):
            before = State(self._levels[best]) if self.estimated else self._service.state(self._failed_at(best), before)
            states[best] = before
        return states

    @cached_property
    def _returns(self) -> tuple[list[int], list[int]]:
        size = len(self._service.problem.nodes)
        first, full = np.full(size, NEVER), np.full(size, NEVER)
        final = self.state(len(self._finished)).served
        for moment, state in self._states.items():
            if final is not None and state.served is not None:
                first[(first == NEVER) & (state.served > _NEGLIGIBLE * final) & (state.served > 0)] = moment
                whole = (state.served >= (1 - _NEGLIGIBLE) * final) & (final > 0)
                full = np.where(whole, np.where(full == NEVER, moment, full), NEVER)
        return first.tolist(), full.tolist()


def _shares(rising: Sequence[Utility]) -> Floats:
    """From 0 at the first value to 1 at the last."""
    above = np.array(rising, float) - float(rising[0])
    return above / (above[-1] or 1)


class OwnFunction(SimulatedService):
    """The function is called by one thread at a time and, within the memory above, once for a state."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.wanted = None  # its amounts need not be the nodes' utilities
        self._states: dict[bytes, State] = problem.internal.derived("states", dict)

    def state(self, failed: Failed, before: State | None = None) -> State:
        return self._states.get(self.key(failed)) or super().state(failed, before)  # with no wait for another call

    def simulate(self, failed: Failed, before: State | None) -> State:
        states, key = self._states, self.key(failed)
        if key in states:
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
