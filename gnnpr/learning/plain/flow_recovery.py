"""The plain GNN's recovery under a simulated rule of service. It loads no torch."""

from typing import Any

import numpy as np

from gnnpr.learning.env.recovery import FRONTIER, WORKING, Recovery
from gnnpr.learning.plain.flow_inputs import observe
from gnnpr.learning.plain.observation import Observation
from gnnpr.learning.plain.readings import meter_of
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints, adjacency
from gnnpr.service.base import TOLERANCE, SimulatedService
from gnnpr.solvers.baselines import ratio_order
from gnnpr.solvers.instance import Instance, instance_of


class FlowRecovery(Recovery):
    """Any failed element may be next. Node j + 1 is the problem's j-th, and each state is simulated once.

    When service is full, the other repairs follow by themselves.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(_star(problem))
        self.elements, self._meter = problem.internal.failed, meter_of(problem)
        self._work = np.zeros(len(problem.elements))
        self._work[self.elements] = self.instance.demand[1:]
        self._cache: dict[Any, Any] = {}  # as in PrunedRecovery
        self._simulate()

    @property
    def observation(self) -> Observation:
        if "observation" not in self._cache:
            failed, repairable = self._failed(), np.zeros(len(self._work), bool)
            repairable[self.elements] = failed[self.elements]
            seen = observe(self._meter, failed, repairable, self._work, self._cache["reading"])
            self._cache["observation"] = seen._replace(candidates=np.searchsorted(self.elements, seen.candidates) + 1)
        return self._cache["observation"]

    def frontier(self) -> Ints:
        return np.empty(0, np.int64) if self.done else self.observation.candidates

    def second_choices(self, first: int, one_step: bool = False) -> Ints:
        return self.after(first).frontier() if self.leaves_resources(first, one_step) else np.empty(0, np.int64)

    def repair(self, node: int) -> None:
        self.repair_all(np.array([node]))

    def repair_all(self, nodes: Ints) -> None:
        for node in nodes.tolist():
            super().repair(node)
            self._cache = self._cache.setdefault(node, {})
        self._simulate()

    def _failed(self) -> np.ndarray:
        return self._meter.service.failed_after(self.elements[self.status[1:] == WORKING])

    def _simulate(self) -> None:
        if self.done:
            return
        service = self._meter.service
        full = service.full * (1 - negligible(service))
        if "reading" not in self._cache:
            self._cache["reading"] = self._meter.read(self._failed())
        if self._cache["reading"].total >= full:
            self.order += np.flatnonzero(self.status == FRONTIER).tolist()
            self.status[:], self.repairs_left = WORKING, 0


def negligible(service: SimulatedService) -> float:
    """The share of full service that is only the simulator's noise."""
    return max(TOLERANCE, service.slack / 5)


def _star(problem: Problem) -> Instance:
    """The failed elements, each next to the root. Their utilities serve only exploration: they keep RATIO's order."""
    whole, size = instance_of(problem), len(problem.internal.failed) + 1
    by_ratio, utility = ratio_order(whole), np.zeros(size, np.int64)
    utility[by_ratio[by_ratio < size]] = np.arange(size - 1, 0, -1)
    indptr, indices = adjacency(size, [(0, node) for node in range(1, size)])
    return Instance(indptr, indices, utility * whole.demand[:size], whole.demand[:size], whole.arrived, whole.rate)
