"""Labels from the search: how much each candidate would lose against the best plan that it knows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnnpr.compat.version1.knapsack import knapsack
from gnnpr.compiling import compiled
from gnnpr.learning.env.recovery import FRONTIER, NONE, WORKING, Pair, Recovery, Status, bring_back
from gnnpr.learning.env.rewards import Episode
from gnnpr.learning.training.replay import Feedback
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints, arrived_by, step_of
from gnnpr.solvers.baselines import ratio_order
from gnnpr.solvers.graph import reorder
from gnnpr.solvers.instance import Instance, loss
from gnnpr.solvers.tree_search import improve

_UPKEEP = 0.15  # of the first plan's effort, spent again after each action that leaves it
_SMALL = 24  # nodes, up to which rounding to steps is worth a search behind every candidate


class RegretEpisode(Episode):
    """A decision each repair, with the teacher's plan as the potential: the reward is minus the action's regret.

    That plan stands in for all later decisions, so nothing is bootstrapped. `effort` is in search iterations a node.
    """

    def __init__(self, problem: Problem, effort: int) -> None:
        super().__init__(problem, gamma=0.0)
        self.effort = effort
        self.plan = self._searched(self.recovery, ratio_order(self.recovery.instance), effort)[1]

    def step(self, pair: Pair) -> Feedback:
        recovery = self.recovery
        firsts, seconds = recovery.first_choices(), recovery.second_choices(pair.first)
        first_regrets = self._regrets(recovery, firsts, pair.first)
        regret = first_regrets[np.searchsorted(firsts, pair.first)]
        second_regrets = np.empty(0, np.float32)
        if pair.second != NONE:
            second_regrets = self._regrets(recovery.after(pair.first), seconds, pair.second)
            regret += second_regrets[np.searchsorted(seconds, pair.second)]
        self._play(pair)
        return Feedback(-float(regret), 0.0, first_regrets, second_regrets)

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"plan": self.plan.tolist()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self.plan = np.array(state["plan"], np.int64)

    def _regrets(self, state: Recovery, candidates: Ints, taken: int) -> NDArray[np.float32]:
        """The regret of repairing each candidate next, on a log scale. The plan moves on to follow `taken`."""
        if len(candidates) == 1:
            return np.zeros(1, np.float32)
        instance = state.instance
        plan = self.plan[state.status[self.plan] != WORKING]
        losses, plans = _losses_after(instance, state.status, state.work, plan, candidates)
        if len(plan) <= _SMALL and (instance.rate > 1 or len(instance.arrived) > 1):
            for place, candidate in enumerate(candidates.tolist()):
                later = state.after(candidate)
                lost, rest = self._searched(later, plans[place], _UPKEEP * self.effort)
                losses[place], plans[place, len(plan) - len(rest) :] = later.lost - state.lost + lost, rest
                plans[place, : len(plan) - len(rest)] = later.order[len(state.order) :]
        place = int(np.searchsorted(candidates, taken))
        self.plan = plans[place]
        if losses[place] > losses.min():
            self.plan = self._searched(state.after(taken), self.plan, _UPKEEP * self.effort)[1]
        scale = knapsack(instance, state.status, state.work).loss_scale
        return np.log1p((losses - losses.min()) / scale).astype(np.float32)

    @staticmethod
    def _searched(state: Recovery, plan: Ints, effort: float) -> tuple[int, Ints]:
        """The loss still to come, and the nodes still to come, after searching on from `plan`."""
        rest, nodes, order, lost = _remainder(state.instance, state.status, state.work, plan)
        if len(order) > 1:
            order = improve(rest, order, max(1, int(effort * len(order))), len(state.order))
        return lost + loss(rest, order), nodes[order]


@compiled
def _losses_after(instance: Instance, status: Status, work: int, plan: Ints, candidates: Ints) -> tuple[Ints, Ints]:
    """For each candidate, the loss and the plan if it goes first and the rest of `plan` is reordered behind it."""
    losses, plans = np.empty(len(candidates), np.int64), np.empty((len(candidates), len(plan)), np.int64)
    for place, candidate in enumerate(candidates):
        later, end = status.copy(), work + instance.demand[candidate]
        back = bring_back(instance, later, candidate)
        rest, nodes, order, lost = _remainder(instance, later, end, plan)
        if len(order) > 1:
            order = reorder(rest, order)
        lost += instance.utility[back].sum() * (step_of(end, instance.arrived, instance.rate) - 1)
        losses[place] = lost + loss(rest, order)
        for at in range(len(plan)):
            plans[place, at] = back[at] if at < len(back) else nodes[order[at - len(back)]]
    return losses, plans


@compiled
def _remainder(instance: Instance, status: Status, work: int, plan: Ints) -> tuple[Instance, Ints, Ints, int]:
    """What is left as an instance of its own, its nodes' old numbers, `plan` in it, and the loss that it leaves out."""
    nodes, number = np.zeros(len(status), np.int64), np.zeros(len(status), np.int64)
    indptr, indices = np.zeros(len(status) + 1, np.int64), np.empty(len(instance.indices), np.int64)
    size, arcs = 1, 0
    for v in plan:
        if status[v] != WORKING:
            nodes[size], number[v] = v, size
            size += 1
            if status[v] == FRONTIER:
                indices[arcs] = number[v]
                arcs += 1
    indptr[1] = arcs
    for v in nodes[1:size]:
        if status[v] == FRONTIER:
            indices[arcs] = 0
            arcs += 1
        for w in instance.indices[instance.indptr[v] : instance.indptr[v + 1]]:
            if status[w] != WORKING:
                indices[arcs] = number[w]
                arcs += 1
        indptr[number[v] + 1] = arcs

    now = step_of(work + 1, instance.arrived, instance.rate)
    listed = max(
        len(instance.arrived) - now, int(arrived_by(now, instance.arrived, instance.rate) - work != instance.rate)
    )
    arrived = np.zeros(listed + 1, np.int64)
    for step in range(listed):
        arrived[step + 1] = arrived_by(now + step, instance.arrived, instance.rate) - work
    nodes = nodes[:size]
    utility = instance.utility[nodes]
    rest = Instance(indptr[: size + 1], indices[:arcs], utility, instance.demand[nodes], arrived, instance.rate)
    return rest, nodes, np.arange(1, size), (now - 1) * utility.sum()
