"""The rule `flow`: the most utility that supplies and capacities allow."""

from functools import cached_property

from gnnpr.model.problem import Problem
from gnnpr.model.restoration import State
from gnnpr.service.network import FlowNetwork, check_one_layer, network_of
from gnnpr.service.shedding import Dispatch, LoadShedding, SteadyShedding
from gnnpr.service.simulated import Failed, SimulatedService

_NO_OPTIMUM = "HiGHS found no optimum; look for capacities or reactances of extreme size"


class CapacitatedFlow(SimulatedService):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        check_one_layer(problem)
        self.network = network_of(problem)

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
        if not (total := self._shedding.total(failed)) > -1:
            raise self.error(_NO_OPTIMUM, failed)
        return float(f"{max(total, 0):.12g}")

    def simulate(self, failed: Failed, before: State | None) -> State:
        total = self.total(failed)
        return self._steady.state(failed, total, before) or State(total, *self.dispatch(failed)[1:3])

    @cached_property
    def _shedding(self) -> LoadShedding:
        return LoadShedding(self.network)

    @cached_property
    def _steady(self) -> SteadyShedding:
        return SteadyShedding(self.network)
