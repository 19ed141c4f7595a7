"""The plain GNN's recovery and episodes under connectivity."""

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.learning.env.recovery import FRONTIER
from gnnpr.learning.hybrid.places import DarkGraph as ResidualGraph
from gnnpr.learning.hybrid.polishing import anneal_order, anneal_tree, descend
from gnnpr.learning.hybrid.pruned import PrunedRecovery
from gnnpr.learning.plain.connectivity_inputs import has_leftovers, observe
from gnnpr.learning.plain.episode import Outlook, RegretEpisode
from gnnpr.learning.plain.observation import Observation
from gnnpr.model.rules import Ints

_SEARCHED = 3  # the most promising candidates, behind which the teacher searches
_WITHIN = 1.5  # loss scales above the best, past which a search would not change the label


class ConnectivityRecovery(PrunedRecovery):
    @property
    def observation(self) -> Observation:
        if not hasattr(self._known, "observation"):
            self._known.observation = observe(self.dark)
        return self._known.observation

    def repair_all(self, nodes: Ints) -> None:
        for node in nodes.tolist():
            if self.status[node] == FRONTIER:
                self.repair(node)


class ConnectivityEpisode(RegretEpisode):
    """The teacher anneals spanning trees. Without it, a plan is only the descent from a breadth-first order."""

    recovery_type = ConnectivityRecovery
    recovery: ConnectivityRecovery

    def first_plan(self) -> Ints:
        graph = self.recovery.dark
        order = descend(graph, np.arange(1, len(graph.nodes)), 0)[1]
        return graph.nodes[anneal_tree(graph, order, 0, self.effort * len(order), self.rng())[1]]

    def loss_scale(self, state: ConnectivityRecovery) -> float:
        graph = state.dark
        entry = np.full(len(graph.nodes), graph.link.max())
        np.minimum.at(entry, graph.heads, graph.link)
        nodes, work = len(graph.nodes) - 1, graph.demand.sum() + entry[1:].sum()
        return float(graph.utility.sum() / nodes * max(work / nodes / graph.rate, 0.5))

    def outlook(self, state: ConnectivityRecovery, taken: int) -> Outlook:
        graph = state.dark
        number = np.zeros(len(state.status), np.int64)
        number[graph.nodes] = np.arange(len(graph.nodes))
        plan, scale = number[self.plan], self.loss_scale(state)
        losses, plans = _best_after_each(graph, plan[plan > 0], _WITHIN * scale, self.effort, self.rng())
        return Outlook(losses, scale, graph.nodes[plans[taken]])


@compiled
def _best_after_each(
    graph: ResidualGraph, plan: Ints, within: float, effort: int, rng: np.random.Generator
) -> tuple[np.ndarray, Ints]:
    """For each candidate, the loss and the order of the best plan found that starts with it."""
    candidates = len(graph.moves)
    losses, plans = np.empty(candidates), np.empty((candidates, len(plan)), np.int64)
    for row in range(candidates):
        losses[row] = np.inf
        _keep(losses, plans, row, descend(graph, plan, row + 1))
    promise = losses.copy()
    for rank in range(min(candidates, 2 * _SEARCHED) if effort and candidates > 1 else 0):
        row = promise.argmin()
        promise[row] = np.inf
        if rank < _SEARCHED and losses[row] <= losses.min() + within:
            _keep(losses, plans, row, anneal_tree(graph, plans[row].copy(), row + 1, effort, rng))
        if has_leftovers(graph):
            _keep(losses, plans, row, anneal_order(graph, plans[row], effort, rng))
    return losses, plans


@compiled
def _keep(losses: np.ndarray, plans: Ints, row: int, found: tuple[float, Ints]) -> None:
    if found[0] < losses[row]:
        losses[row] = found[0]
        for position, v in enumerate(found[1]):
            plans[row, position] = v
