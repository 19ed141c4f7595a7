"""The GNN of model files of version 2: the hybrid's network on five simpler forests. Its results must not change."""

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.learning.hybrid.columns import InForest, Own
from gnnpr.learning.hybrid.features import Evaluation, evaluate_on
from gnnpr.learning.hybrid.growing import FRICTION, NO_PROSPECTS, join_paths, mean_density, sweep
from gnnpr.learning.hybrid.network import GnnQNetwork
from gnnpr.learning.hybrid.recovery import HybridRecovery
from gnnpr.learning.residual.forests import Forest
from gnnpr.solvers.connectivity.graph import Graph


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
    first = join_paths(graph, mean, 0.7, FRICTION, NO_PROSPECTS)
    top = max(first.block_utility[first.order[0]] / first.block_work[first.order[0]], mean)
    return [
        first,
        join_paths(graph, top, 1.4, FRICTION, NO_PROSPECTS),
        sweep(graph, top, 0.6),
        join_paths(graph, np.inf, 0.3, FRICTION, NO_PROSPECTS),
        sweep(graph, np.inf, 0.3),
    ]
