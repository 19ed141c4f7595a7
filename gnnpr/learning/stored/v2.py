"""The GNN of model files of version 2: the hybrid's network on five simpler forests. Its results must not change."""

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.learning.hybrid import HybridGnn, HybridRecovery
from gnnpr.learning.hybrid_features import (
    FRICTION,
    NO_PROSPECTS,
    Evaluation,
    InForest,
    Own,
    evaluate_on,
    join_paths,
    mean_density,
    sweep,
    top_density,
)
from gnnpr.learning.residual import Forest
from gnnpr.solvers.graph import Graph


class Version2Recovery(HybridRecovery):
    def evaluate(self, graph: Graph) -> Evaluation:
        return _evaluate_grown(graph)

    def guiding_forests(self) -> list[Forest]:
        return _grow_forests(self.residual)

    def window_pace(self) -> tuple[int, int]:
        return min(max(len(self.folded.members) // 700, 1), 6), 40


class Version2Gnn(HybridGnn):
    format_version, recovery_type = 2, Version2Recovery
    columns = len(Own) + 5 * len(InForest)


@compiled
def _evaluate_grown(graph: Graph) -> Evaluation:
    return evaluate_on(graph, _grow_forests(graph), np.bool_(False))


@compiled
def _grow_forests(graph: Graph) -> list[Forest]:
    mean = mean_density(graph)
    first = join_paths(graph, mean, 0.7, FRICTION, NO_PROSPECTS)
    top = max(top_density(first), mean)
    return [
        first,
        join_paths(graph, top, 1.4, FRICTION, NO_PROSPECTS),
        sweep(graph, top, 0.6),
        join_paths(graph, np.inf, 0.3, FRICTION, NO_PROSPECTS),
        sweep(graph, np.inf, 0.3),
    ]
