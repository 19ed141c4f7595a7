"""The rules `flow` and `dc`: the most utility that supplies and capacities allow, with or without reactances."""

from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.model.problem import Problem
from gnnpr.model.records import link_name
from gnnpr.model.result import Restoration, State
from gnnpr.model.timing import Timetable
from gnnpr.service.base import TOLERANCE, Failed, SimulatedService, rounded
from gnnpr.service.flow_network import FlowNetwork, check_one_layer, network_of
from gnnpr.service.shedding import Dispatch, LoadShedding, SteadyShedding
from gnnpr.service.simulator import Details, FlowSimulator, Simulator, simulate, simulator_of

_EFFORT_BEFORE_COMPILING = 200_000  # circuits, summed over states: about half a second
_LARGE = 500  # circuits
_MOST_KEPT = 40_000_000  # numbers, in the states that HiGHS has solved for a large network
_NO_OPTIMUM = "HiGHS found no optimum; look for capacities or reactances of extreme size"


class CapacitatedFlow(SimulatedService):
    """HiGHS needs no compiling, so it takes the first states of a small network. It also takes any state that the
    compiled simulators cannot solve.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        check_one_layer(problem)
        self.network = network_of(problem)
        self._large, self._effort = len(self.network.tails) > _LARGE, 0
        self._kept: dict[bytes, State] = {}

    @property
    def relaxation(self) -> FlowNetwork:
        return self.network.without_reactances()

    @property
    def needs_highs(self) -> bool:
        """Whether the compiled simulators are of no use, as far as the states so far have shown."""
        compiled = self._compiled
        return compiled is None or (not isinstance(compiled, FlowSimulator) and bool(compiled.outgrown[0]))

    def dispatch(self, failed: Failed) -> Dispatch:
        """Any optimum of one state, with its outputs, angles and prices. Raises SimulationError if there is none."""
        with self._lock:
            if (dispatch := self._shedding.dispatch(failed)) is None:
                raise self.error(_NO_OPTIMUM, failed)
            return dispatch

    def simulate_total(self, failed: Failed) -> float:
        total = np.nan
        self._effort += len(self.network.tails) + 300
        if (self._large or self._effort > _EFFORT_BEFORE_COMPILING) and self._compiled is not None:
            total = simulate(self._compiled, np.append(failed[self.problem.internal.failed], False))
        if np.isnan(total):
            total = self._keep(failed, self.dispatch(failed)).total if self._large else self._shedding.total(failed)
        if np.isnan(total):
            raise self.error(_NO_OPTIMUM, failed)
        return rounded(total)

    def simulate(self, failed: Failed, before: State | None) -> State:
        total = self.total(failed)
        if not self._large:
            state = self._steady.state(failed, total, before)
        else:  # the steady program would take longer than the plan
            state = self._kept.get(self.key(failed)) if self.needs_highs else self._details.state(failed)
        return State(total, *(state or self.dispatch(failed))[1:3])

    def relaxed_state(self, failed: Failed) -> State | None:
        if self._large:
            return Details(self.relaxation, self.problem.internal.failed).state(failed)
        return super().relaxed_state(failed)

    def restoration(self, timetable: Timetable) -> Restoration:
        if self._large and self.total(self.damaged) < self.full and self.needs_highs:
            self._solve_in_two_threads(timetable)
        return super().restoration(timetable)

    def _solve_in_two_threads(self, timetable: Timetable) -> None:
        """HiGHS takes long for each state of a large grid, so two threads work through a plan from its two ends."""
        finished = [timetable.repairs[position] for position in timetable.finishing]
        moments = deque(np.flatnonzero(np.diff(timetable.time_at)).tolist())  # the last of each step

        def is_full(moment: int, shedding: LoadShedding) -> bool:
            failed = self.failed_after(finished[:moment])
            if self.key(failed) not in self._totals and (dispatch := shedding.dispatch(failed)):
                self.remember(failed, self._keep(failed, dispatch).total)
            return self._totals.get(self.key(failed), 0) >= self.full * (1 - TOLERANCE)

        def backwards() -> None:
            with suppress(IndexError):  # the threads have met
                while True:
                    if is_full(moments.pop(), self._second_shedding):  # it will not count, so take a long stride
                        for _ in range(len(moments) // 5):
                            moments.pop()

        with self._lock, ThreadPoolExecutor(1) as pool:
            other = pool.submit(backwards)
            try:
                with suppress(IndexError):
                    while not is_full(moments.popleft(), self._shedding):
                        pass
            finally:
                moments.clear()
            other.result()

    def _keep(self, failed: Failed, dispatch: Dispatch) -> State:
        """Reports would otherwise have to solve each state again."""
        state = State(*dispatch[:3])
        if len(self._kept) * (len(dispatch.served) + len(dispatch.flows)) < _MOST_KEPT:
            self._kept[self.key(failed)] = state
        return state

    @cached_property
    def _compiled(self) -> Simulator | None:
        return simulator_of(self.network, self.problem.internal.failed)

    @cached_property
    def _details(self) -> Details:
        return Details(self.network, self.problem.internal.failed)

    @cached_property
    def _shedding(self) -> LoadShedding:
        return LoadShedding(self.network, break_ties=self._large)

    @cached_property
    def _second_shedding(self) -> LoadShedding:
        return LoadShedding(self.network, break_ties=True)

    @cached_property
    def _steady(self) -> SteadyShedding:
        return SteadyShedding(self.network)


class DcPowerFlow(CapacitatedFlow):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        circuits = problem.circuits
        if lacking := [link for link in circuits if link.reactance is None and not link.controllable]:
            which = "no link has one" if len(lacking) == len(circuits) else None
            raise InputError(
                "the service dc needs the reactance of every link, and "
                f"{which or f'none is given for {listed(map(link_name, lacking))}'}; "
                "give each link a `reactance`, or use the service flow."
            )
        reactance = np.array([np.nan if link.controllable else link.reactance for link in circuits], float)
        self.network = self.network._replace(reactance=reactance)
