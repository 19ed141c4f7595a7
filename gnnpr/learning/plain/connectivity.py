"""The plain GNN's recovery and episodes under connectivity."""

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.learning.plain import teacher
from gnnpr.learning.plain.connectivity_inputs import observe
from gnnpr.learning.plain.episode import Outlook, RegretEpisode, urgencies
from gnnpr.learning.plain.observation import Float32Array, Observation
from gnnpr.learning.residual.forests import cheapest_entries, tree_along
from gnnpr.learning.residual.recovery import PrunedRecovery
from gnnpr.model.rules import Ints
from gnnpr.solvers.graph import Graph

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
        return graph.node[teacher.first_plan(graph, self.effort, self.rng())]

    def outlook(self, state: ConnectivityRecovery, taken: int) -> Outlook:
        graph = state.residual
        number = np.zeros(len(state.status), np.int64)
        number[graph.node] = np.arange(len(graph.node))
        plan, scale = number[self.plan], _loss_scale(graph)
        losses, plans = teacher.best_after_each(graph, plan[plan > 0], taken, _WITHIN * scale, self.effort, self.rng())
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
