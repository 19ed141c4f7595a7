"""Phase shifts, which the rule `dc` leaves out. They move no power if they cancel round every loop."""

import math
from collections.abc import Sequence
from typing import NamedTuple


class Shift(NamedTuple):
    name: str
    source: str
    target: str
    degrees: float


def shift_in_a_loop(branches: Sequence[Shift]) -> str | None:
    """The name of a branch with a shift, unless all cancel, as the vector groups of transformers do."""
    shifters = [branch for branch in branches if branch.degrees % 360]
    if not shifters:
        return None
    import networkx as nx  # slow to load, and few files need it

    graph = nx.DiGraph()
    for _, a, b, degrees in branches:
        graph.add_edges_from([(a, b, {"shift": degrees}), (b, a, {"shift": -degrees})])
    angles: dict[str, float] = {}
    for root in graph:
        if root not in angles:
            angles[root] = 0
            for a, b in nx.bfs_edges(graph, root):
                angles[b] = angles[a] + graph[a][b]["shift"]
    if all(abs(math.remainder(angles[a] + degrees - angles[b], 360)) < 1e-6 for _, a, b, degrees in branches):
        return None
    return max(shifters, key=lambda branch: branch.degrees % 30 != 0).name  # a vector group is a multiple of 30
