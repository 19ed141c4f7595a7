"""The rule `flow`: the most utility that supplies and capacities allow."""

from functools import cached_property

import numpy as np

from gnnpr.model.problem import Problem
from gnnpr.model.restoration import State
from gnnpr.service.kernels.details import Details
from gnnpr.service.kernels.simulator import Simulator, simulate, simulator_of
from gnnpr.service.network import FlowNetwork, check_one_layer, network_of
from gnnpr.service.shedding import Dispatch, LoadShedding, SteadyShedding
from gnnpr.service.simulated import Failed, SimulatedService, rounded

_EFFORT_BEFORE_COMPILING = 200_000  # circuits, summed over states: about half a second
_LARGE = 500  # circuits
_NO_OPTIMUM = "HiGHS found no optimum; look for capacities or reactances of extreme size"


class CapacitatedFlow(SimulatedService):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        check_one_layer(problem)
        self.network = network_of(problem)
        self._effort = 0

    @property
    def relaxation(self) -> FlowNetwork:
        return self.network.without_reactances()

    def dispatch(self, failed: Failed) -> Dispatch:
        """Any optimum of one state, with its outputs, angles and prices. Raises SimulationError if there is none."""
        with self._lock:
            if (dispatch := self._shedding.dispatch(failed)) is None:
                raise self.error(_NO_OPTIMUM, failed)
            return dispatch

    def simulate_total(self, failed: Failed) -> float:
        """HiGHS needs no compiling, so it takes the first states of a small network, and any that a kernel fails on."""
        total, circuits = np.nan, len(self.network.tails)
        self._effort += circuits + 300
        if (self._effort > _EFFORT_BEFORE_COMPILING or circuits > _LARGE) and self._compiled is not None:
            total = simulate(self._compiled, np.append(failed[self.problem.internal.failed], False))
        if np.isnan(total) and np.isnan(total := self._shedding.total(failed)):
            raise self.error(_NO_OPTIMUM, failed)
        return rounded(total)

    def simulate(self, failed: Failed, before: State | None) -> State:
        total = self.total(failed)
        if len(self.network.tails) > _LARGE:  # the steady program would take longer than the plan
            state = self._details.state(failed)
        else:
            state = self._steady.state(failed, total, before)
        return State(total, *(state or self.dispatch(failed))[1:3])

    def relaxed_state(self, failed: Failed) -> State | None:
        if len(self.network.tails) > _LARGE:
            return Details(self.relaxation, self.problem.internal.failed).state(failed)
        return super().relaxed_state(failed)

    @cached_property
    def _details(self) -> Details:
        return Details(self.network, self.problem.internal.failed)

    @cached_property
    def _shedding(self) -> LoadShedding:
        return LoadShedding(self.network)

    @cached_property
    def _steady(self) -> SteadyShedding:
        return SteadyShedding(self.network)

    @cached_property
    def _compiled(self) -> Simulator | None:
        return simulator_of(self.network, self.problem.internal.failed)
