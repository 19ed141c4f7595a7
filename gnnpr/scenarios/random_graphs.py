"""Families of connected random graphs."""

import networkx as nx
import numpy as np

from gnnpr.errors import InputError


def connected_gnp(nodes: int, p: float, rng: np.random.Generator) -> nx.Graph:
    """G(n, p), drawn again until it is connected."""
    if not isinstance(nodes, int | np.integer) or nodes < 2:
        raise InputError(f"a random graph needs a whole number of nodes, 2 or more, not {nodes!r}.")
    while True:
        graph = nx.fast_gnp_random_graph(int(nodes), p, seed=int(rng.integers(2**32)))
        if nx.is_connected(graph):
            graph.name = f"gnp{nodes}"
            return graph
