"""The plain GNN's policy on a large network, where reading all of it before each repair would take too long.

One pass over the whole network guesses each node's urgency. The most urgent nodes and their shortest paths make a
window, and the next repairs are chosen from that window alone, one at a time.
"""

from collections.abc import Callable, Sequence

import numpy as np

from gnnpr.learning.networks.pairs import Scores
from gnnpr.learning.plain.connectivity import ConnectivityRecovery
from gnnpr.learning.plain.connectivity_inputs import observe
from gnnpr.learning.plain.observation import Observation
from gnnpr.learning.plain.shortest_paths import shortest_paths
from gnnpr.learning.residual.graph import candidate_repairs, residual_graph
from gnnpr.model.rules import Ints
from gnnpr.solvers.graph import Graph

LARGE, WINDOW = 400, 150  # nodes without service
_REPAIRS_PER_WINDOW, _NODES_PER_REPAIR = 30, 100  # the most; and a smaller network is read whole more often


def is_large(recovery: ConnectivityRecovery) -> bool:
    return not recovery.done and len(recovery.residual.node) > LARGE


def work_through(
    score: Callable[[Sequence[Observation]], Scores],
    advantages: Callable[[Observation], np.ndarray],
    recovery: ConnectivityRecovery,
) -> None:
    """Make repairs until the rest is small enough to read whole. `advantages` scores a window's candidates."""
    while is_large(recovery):
        size, scores = len(recovery.residual.node), score([recovery.observation])
        assert scores.nodes is not None
        members = _window(recovery.residual, scores.nodes.cpu().numpy())
        recovery.repair(int(recovery.frontier()[int(scores.candidates.argmax())]))
        for _ in range(min(size // _NODES_PER_REPAIR + 1, _REPAIRS_PER_WINDOW)):
            graph = residual_graph(recovery.folded.graph, recovery.status, recovery.work, members)
            if not graph.utility.any():
                break
            candidates = candidate_repairs(graph)
            recovery.repair(int(candidates[advantages(observe(graph, candidates)).argmax()]))


def _window(graph: Graph, urgencies: np.ndarray) -> Ints:
    parent, chosen = shortest_paths(graph).parent.tolist(), {0}
    for node in np.argsort(-urgencies, kind="stable").tolist():
        if len(chosen) > WINDOW:
            break
        while node not in chosen:
            chosen.add(node)
            node = parent[node]
    return graph.node[sorted(chosen)[1:]]
