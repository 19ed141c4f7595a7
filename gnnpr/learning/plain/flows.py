"""The plain GNN's recovery and episodes under a simulated rule of service."""

from itertools import pairwise
from typing import Any

import numpy as np

from gnnpr.learning.env.recovery import FRONTIER, WORKING, Recovery
from gnnpr.learning.plain.episode import Outlook, RegretEpisode, urgencies
from gnnpr.learning.plain.flow_inputs import observe
from gnnpr.learning.plain.observation import Observation
from gnnpr.learning.plain.readings import meter_of
from gnnpr.model.problem import Problem
from gnnpr.model.restoration import Floats
from gnnpr.model.rules import Ints, adjacency
from gnnpr.service.simulated import TOLERANCE, SimulatedService
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.baselines import ratio_order
from gnnpr.solvers.connectivity.instance import Instance
from gnnpr.solvers.connectivity.reduction import instance_of
from gnnpr.solvers.general.jobs import Jobs
from gnnpr.solvers.general.search import Search
from gnnpr.solvers.general.tools import Tools

_FIRST_MOVES, _LATER_MOVES = 250, 25  # for each unit of effort: at the start, and after a step off the plan
_UNCOMPILED_SHARE = 0.15  # of those, where each simulation is a call into EPANET or a user's function
_HOT, _WARM, _COLD = 0.3, 0.05, 0.006
_RUNS_SCORED = 4  # runs of repairs at the head of a plan whose move to the front is simulated
_LEAST_SCALE = 0.02  # of the whole plan's loss, so that the small gains of a long tail count for little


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
        full = service.full * (1 - _negligible(service))
        if "reading" not in self._cache:
            self._cache["reading"] = self._meter.read(self._failed())
        if self._cache["reading"].total >= full:
            self.order += np.flatnonzero(self.status == FRONTIER).tolist()
            self.status[:], self.repairs_left = WORKING, 0


def _negligible(service: SimulatedService) -> float:
    """The share of full service that is only the simulator's noise."""
    return max(TOLERANCE, service.slack / 5)


def _star(problem: Problem) -> Instance:
    """The failed elements, each next to the root. Their utilities serve only exploration: they keep RATIO's order."""
    whole, size = instance_of(problem), len(problem.internal.failed) + 1
    by_ratio, utility = ratio_order(whole), np.zeros(size, np.int64)
    utility[by_ratio[by_ratio < size]] = np.arange(size - 1, 0, -1)
    indptr, indices = adjacency(size, [(0, node) for node in range(1, size)])
    return Instance(indptr, indices, utility * whole.demand[:size], whole.demand[:size], whole.arrived, whole.rate)


class FlowEpisode(RegretEpisode):
    """The teacher is the annealing of the method `search`. Without it, the plan is the greedy rule's.

    A plan is an order of all the jobs, with the finished ones first.
    """

    def new_recovery(self) -> FlowRecovery:
        return FlowRecovery(self.problem)

    def first_plan(self) -> Ints:
        self._jobs = Jobs(self.problem)
        self._jobs.under_way = []
        self._tools = Tools(self._jobs)
        self._search = self._tools.search_under(flow=False, one_crew=True)
        order = self._tools.greedy(self._search.served, Budget())
        return self._search.run(order, self._budget(_FIRST_MOVES), _HOT, _COLD, self.rng(), damped=True)[0]

    def outlook(self, state: FlowRecovery, taken: int) -> Outlook:
        done, candidates = len(state.order), state.frontier() - 1
        finished, rest = self.plan[:done], self.plan[done:]
        lost, gains = self._search.lost(self.plan), self._gains(done)
        work = state.instance.demand[rest + 1] / state.instance.rate
        position = np.empty(len(self.plan), np.int64)
        position[rest] = np.arange(len(rest))
        positions = position[candidates]

        def with_first(moved: Ints) -> Ints:
            return np.concatenate([finished, rest[moved], np.delete(rest, moved)])

        # A repair that is moved to the front delays each gain that came before it. A whole run may bring its own gain.
        losses = lost + (work * (np.cumsum(gains) - gains))[positions]
        plan, ends = with_first(positions[[taken]]), np.flatnonzero(gains)[: _RUNS_SCORED + 1] + 1
        for start, end in pairwise(ends):
            moved = self._search.lost(with_first(np.arange(start, end)))
            better = (start <= positions) & (positions < end) & (moved < losses)
            losses[better] = moved
            if better[taken]:
                plan = with_first(np.array(list(dict.fromkeys([positions[taken], *range(start, end)]))))
        if self.effort and losses[taken] > lost:
            self._jobs.under_way = plan[: done + 1].tolist()
            search = Search(self._jobs, self._tools.layout, self._search.simulator, one_crew=True)
            plan, losses[taken] = search.run(plan, self._budget(_LATER_MOVES), _WARM, _COLD, self.rng(), damped=True)

        needed = np.flatnonzero(gains).max(initial=0) + 1
        scale = max(gains.sum() / needed * max(work[:needed].mean(), 0.5), _LEAST_SCALE * lost) or 1.0
        urgency = np.full(len(state.observation.x), np.nan, np.float32)
        urgency[1 : len(positions) + 1] = np.sqrt(urgencies(gains, work)[positions])
        return Outlook(losses, scale, plan, urgency)

    def _gains(self, done: int) -> Floats:
        """What each of the plan's remaining repairs adds to the best service so far."""
        failed = np.zeros(len(self.plan) + 1, bool)
        full = self._search.served(failed)
        least = full * _negligible(self._jobs.service)
        failed[self.plan[done:]] = True
        level, gains = self._search.served(failed), np.zeros(len(self.plan) - done)
        for position, job in enumerate(self.plan[done:].tolist()):
            if level >= full - least:
                break
            failed[job] = False
            if (gain := min(self._search.served(failed), full) - level) > least:
                level, gains[position] = level + gain, gain
        return gains

    def _budget(self, moves: int) -> Budget:
        share = _UNCOMPILED_SHARE if self._search.simulator is None else 1
        return Budget(iterations=round(share * moves * self.effort))
