"""The GNN of model files of version 2: the hybrid's network on five simpler forests. Its results must not change."""

import heapq

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.learning.hybrid.columns import InForest, Own
from gnnpr.learning.hybrid.features import Evaluation, evaluate_on
from gnnpr.learning.hybrid.growing import FRICTION, LONGEST_PATH, mean_density, path_cost, sweep
from gnnpr.learning.hybrid.network import GnnQNetwork
from gnnpr.learning.hybrid.recovery import HybridRecovery
from gnnpr.learning.residual.forests import Forest, forest_along
from gnnpr.solvers.graph import Graph, horn


class Version2Recovery(HybridRecovery):
    def evaluate(self, graph: Graph) -> Evaluation:
        return _evaluate(graph)

    def guiding_forests(self) -> list[Forest]:
        return _grow_forests(self.residual)

    def window_pace(self) -> tuple[int, int]:
        return min(max(len(self.folded.members) // 700, 1), 6), 40


class Version2Gnn(GnnQNetwork):
    format_version, recovery_type = 2, Version2Recovery
    columns = len(Own) + 5 * len(InForest)


@compiled
def _evaluate(graph: Graph) -> Evaluation:
    return evaluate_on(graph, _grow_forests(graph), np.bool_(False))


@compiled
def _grow_forests(graph: Graph) -> list[Forest]:
    mean = mean_density(graph)
    first = _join_paths(graph, mean, 0.7)
    top = max(first.block_utility[first.order[0]] / first.block_work[first.order[0]], mean)
    return [
        first,
        _join_paths(graph, top, 1.4),
        sweep(graph, top, 0.6),
        _join_paths(graph, np.inf, 0.3),
        sweep(graph, np.inf, 0.3),
    ]


@compiled
def _join_paths(graph: Graph, price: float, power: float) -> Forest:
    """As the hybrid's `join_paths`, but a node counts without its prospects."""
    size = len(graph.utility)
    parent, work, length = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size, np.int64)
    cost, path_utility, path_work, offer = np.empty(size), np.zeros(size), np.zeros(size), np.zeros(size)
    cost[:] = np.inf
    joined, offers, reached = np.zeros(size, np.bool_), [(0.0, 0)], [(0.0, 0)]
    while offers:
        key, v = heapq.heappop(offers)
        if key != offer[v]:
            continue
        while not joined[v]:
            joined[v], length[v] = True, 0
            cost[v] = path_utility[v] = path_work[v] = 0.0
            heapq.heappush(reached, (0.0, v))
            v = parent[v]
        while reached:
            so_far, v = heapq.heappop(reached)
            if so_far > cost[v] or length[v] == LONGEST_PATH:
                continue
            for arc in range(graph.indptr[v], graph.indptr[v + 1]):
                w = graph.neighbour[arc]
                own = graph.link_work[arc] + graph.demand[w]
                new_cost = so_far + path_cost(own, float(graph.utility[w]), price, FRICTION)
                if not joined[w] and new_cost < cost[w]:
                    cost[w], parent[w], work[w], length[w] = new_cost, v, own, length[v] + 1
                    path_utility[w], path_work[w] = path_utility[v] + graph.utility[w], path_work[v] + own
                    offer[w] = -(path_utility[w] ** power) / (path_work[w] + 1e-9)
                    heapq.heappush(offers, (offer[w], w))
                    heapq.heappush(reached, (new_cost, w))
    return forest_along(graph, horn(parent, graph.utility, work)[0])
