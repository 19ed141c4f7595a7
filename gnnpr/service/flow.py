"""The rules `flow` and `dc`: the most utility that supplies and capacities allow, with or without reactances."""

from functools import cached_property

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.model.problem import Problem
from gnnpr.model.records import link_name
from gnnpr.model.result import State
from gnnpr.model.timing import Timetable
from gnnpr.service.base import Failed, SimulatedService, Simulator, rounded
from gnnpr.service.flow_network import FlowNetwork, check_one_layer, network_of
from gnnpr.service.shedding import Dispatch, LoadShedding, SteadyShedding, time_limit
from gnnpr.service.simulator import DcSimulator, detailed_state, simulator_of

_EFFORT_BEFORE_COMPILING = 200_000  # circuits, summed over states: about half a second
_EFFORT_A_STATE = 300  # what each costs beside its circuits
_LARGE = 500  # circuits
_MOST_KEPT = 40_000_000  # numbers, in the states that HiGHS has solved for a large network
_NO_OPTIMUM = "HiGHS found no optimum; look for capacities or reactances of extreme size"


class CapacitatedFlow(SimulatedService):
    """HiGHS needs no compiling, so it takes the first states of a small network. It also takes any state that the
    compiled simulators cannot solve.
    """

    def __init__(self, problem: Problem, network: FlowNetwork | None = None) -> None:
        super().__init__(problem)
        check_one_layer(problem)
        self.network = network or network_of(problem)
        self.relaxation: FlowNetwork = self.network.relaxed()
        self._large, self._effort = len(self.network.tails) > _LARGE, 0
        self._kept: dict[bytes, State] = {}

    @property
    def needs_highs(self) -> bool:
        """Whether the compiled simulators are of no use, as far as the states so far have shown."""
        compiled = self._compiled
        return compiled is None or (isinstance(compiled.arrays, DcSimulator) and bool(compiled.arrays.outgrown[0]))

    def simulator(self, rough: bool = False) -> Simulator | None:
        """The stand-in is the rule `flow` on the relaxation."""
        if self.network.is_relaxed if rough else self.needs_highs:
            return None
        return simulator_of(self.relaxation if rough else self.network, self.jobs)

    def dispatch(self, failed: Failed) -> Dispatch:
        """Any optimum of one state, with its outputs, angles and prices. Raises SimulationError if there is none."""
        with self._lock:
            if (dispatch := self._shedding.dispatch(failed)) is None:
                raise self.error(_NO_OPTIMUM, failed)
            return dispatch

    def simulate_total(self, failed: Failed) -> float:
        total = np.nan
        self._effort += len(self.network.tails) + _EFFORT_A_STATE
        if (self._large or self._effort > _EFFORT_BEFORE_COMPILING) and self._compiled is not None:
            total = self._compiled.kernel(self._compiled.arrays, self.by_job(failed))
        if np.isnan(total):
            total = self._keep(failed, self.dispatch(failed)).total if self._large else self._shedding.total(failed)
        if np.isnan(total):
            raise self.error(_NO_OPTIMUM, failed)
        return rounded(total)

    def simulate(self, failed: Failed, before: State | None) -> State:
        total = self.total(failed)
        state: State | Dispatch | None
        if not self._large:  # or the steady program would take longer than the plan
            state = self._steady.state(failed, total, before)
        elif self.needs_highs:
            state = self._kept.get(self.key(failed))
        else:
            state = self._detailed and detailed_state(self._detailed, self.network, self.by_job(failed))
        found = state or self.dispatch(failed)
        return State(total, found.served, found.flows)

    def total_within(self, failed: Failed, seconds: float) -> float:
        with self._lock, time_limit(self._shedding.highs, seconds):
            return self.total(failed)

    def rough_levels(self, timetable: Timetable) -> list[float] | None:
        return None if self.network.is_relaxed else relaxed_rule(self).restoration(timetable).levels

    def _keep(self, failed: Failed, dispatch: Dispatch) -> State:
        """Reports would otherwise have to solve each state again."""
        state = State(dispatch.total, dispatch.served, dispatch.flows)
        if len(self._kept) * (len(dispatch.served) + len(dispatch.flows)) < _MOST_KEPT:
            self._kept[self.key(failed)] = state
        return state

    @cached_property
    def _compiled(self) -> Simulator | None:
        return simulator_of(self.network, self.jobs)

    @cached_property
    def _detailed(self) -> Simulator | None:
        return simulator_of(self.network, self.jobs, detailed=True)

    @cached_property
    def _shedding(self) -> LoadShedding:
        return LoadShedding(self.network, break_ties=self._large)

    @cached_property
    def _steady(self) -> SteadyShedding:
        return SteadyShedding(self.network)


class DcPowerFlow(CapacitatedFlow):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        circuits = problem.circuits
        reactances = [np.nan if link.controllable or link.is_open else link.reactance for link in circuits]
        lacking = [link_name(link) for link, reactance in zip(circuits, reactances, strict=True) if reactance is None]
        if lacking:
            fault = "no link has one" if len(lacking) == len(circuits) else f"none is given for {listed(lacking)}"
            raise InputError(
                f"the service dc needs the reactance of every link, and {fault}; "
                "give each link a `reactance`, or use the service flow."
            )
        self.network = self.network._replace(reactance=np.array(reactances, float))


def relaxed_rule(service: SimulatedService) -> CapacitatedFlow:
    """The rule `flow` on another rule's `relaxation`, made once. It never serves less, and no repair hurts it."""
    return service.problem.internal.derived("relaxed", lambda: CapacitatedFlow(service.problem, service.relaxation))
