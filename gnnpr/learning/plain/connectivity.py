"""The plain GNN's recovery and episodes under connectivity."""

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.learning.plain.connectivity_inputs import has_leftovers, observe
from gnnpr.learning.plain.episode import Outlook, RegretEpisode, urgencies
from gnnpr.learning.plain.observation import Float32Array, Observation
from gnnpr.learning.residual.forests import cheapest_entries, tree_along
from gnnpr.learning.residual.recovery import PrunedRecovery
from gnnpr.learning.residual.search import anneal_order, anneal_tree, descend
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.graph import Graph

_SEARCHED = 3  # the most promising candidates, behind which the teacher searches
_WITHIN = 1.5  # loss scales above the best, past which a search would not change the label


class ConnectivityRecovery(PrunedRecovery):
    @property
    def observation(self) -> Observation:
        return self.cached("observation", lambda: observe(self.residual, self.frontier()))


class ConnectivityEpisode(RegretEpisode):
    """The teacher anneals spanning trees. Without it, a plan is only the descent from a breadth-first order."""

    recovery_type = ConnectivityRecovery
    recovery: ConnectivityRecovery

    def first_plan(self) -> Ints:
        graph = self.recovery.residual
        order = descend(graph, np.arange(1, len(graph.node)), 0)[1]
        return graph.node[anneal_tree(graph, order, 0, self.effort * len(graph.neighbour), self.rng())[1]]

    def outlook(self, state: ConnectivityRecovery, taken: int) -> Outlook:
        graph = state.residual
        number = np.zeros(len(state.status), np.int64)
        number[graph.node] = np.arange(len(graph.node))
        plan, scale = number[self.plan], _loss_scale(graph)
        losses, plans = _best_after_each(graph, plan[plan > 0], _WITHIN * scale, self.effort, self.rng())
        return Outlook(losses, scale, graph.node[plans[taken]], _urgencies(graph, plans[losses.argmin()]))


@compiled
def _loss_scale(graph: Graph) -> float:
    """The mean utility, for the steps that a mean repair takes."""
    entry, nodes = cheapest_entries(graph), len(graph.node) - 1
    utility = work = 0.0
    for v in range(1, nodes + 1):
        utility, work = utility + graph.utility[v], work + graph.demand[v] + entry[v]
    return utility / nodes * max(work / nodes / graph.rate, 0.5)


def _urgencies(graph: Graph, plan: Ints) -> Float32Array:
    urgency = np.full(len(graph.node), np.nan, np.float32)
    urgency[plan] = urgencies(graph.utility[plan].astype(float), tree_along(graph, plan)[1][plan].astype(float))
    return urgency


@compiled
def _best_after_each(
    graph: Graph, plan: Ints, within: float, effort: int, rng: np.random.Generator
) -> tuple[np.ndarray, Ints]:
    """For each candidate, the loss and the order of the best plan found that starts with it."""
    candidates = graph.indptr[1]
    losses, plans = np.empty(candidates), np.empty((candidates, len(plan)), np.int64)
    for row in range(candidates):
        losses[row] = np.inf
        _keep(losses, plans, row, descend(graph, plan, row + 1))
    promise = losses.copy()
    for rank in range(min(candidates, 2 * _SEARCHED) if effort and candidates > 1 else 0):
        row = promise.argmin()  # type: ignore[assignment]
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
