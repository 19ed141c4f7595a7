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


def sparse_gnp(nodes: int, rng: np.random.Generator) -> nx.Graph:
    """G(n, p) with a mean degree of 2 to 7, its components joined by single links."""
    graph = nx.fast_gnp_random_graph(nodes, min(0.6, rng.uniform(2, 7) / nodes), seed=int(rng.integers(2**32)))
    reached: list[int] = []
    for component in map(sorted, list(nx.connected_components(graph))):
        if reached:
            graph.add_edge(reached[rng.integers(len(reached))], component[rng.integers(len(component))])
        reached += component
    return graph


def hubs(nodes: int, rng: np.random.Generator) -> nx.Graph:
    """Preferential attachment, where each new node brings one link or two."""
    graph, ends, two_links = nx.path_graph(2), [0, 1], rng.random()
    for v in range(2, nodes):
        for w in sorted({ends[place] for place in rng.integers(len(ends), size=1 + (rng.random() < two_links))}):
            graph.add_edge(v, w)
            ends += [v, w]
    return graph


def loose_tree(nodes: int, rng: np.random.Generator) -> nx.Graph:
    """A random tree with a few extra links."""
    graph = nx.random_labeled_tree(nodes, seed=int(rng.integers(2**32)))
    extra = rng.integers(nodes, size=(int(nodes * rng.uniform(0, 0.5)), 2)).tolist()
    graph.add_edges_from((a, b) for a, b in extra if a != b)
    return graph


def planar(nodes: int, rng: np.random.Generator) -> nx.Graph:
    """Random points, joined by their shortest spanning tree and some more links of their Delaunay triangulation."""
    from scipy.spatial import Delaunay  # slow to import

    if nodes < 4:
        return nx.path_graph(nodes)
    points = rng.random((nodes, 2)) * [1, rng.uniform(0.2, 1)]
    sides = np.unique(np.sort(Delaunay(points).simplices[:, [0, 1, 1, 2, 0, 2]].reshape(-1, 2)), axis=0)
    lengths = np.linalg.norm(points[sides[:, 0]] - points[sides[:, 1]], axis=1)
    graph, joined, extra = nx.empty_graph(nodes), nx.utils.UnionFind(), 0.6 * rng.random() ** 1.5
    for a, b in sides[np.argsort(lengths)].tolist():
        if joined[a] != joined[b] or rng.random() < extra:
            joined.union(a, b)
            graph.add_edge(a, b)
    return graph


def long_haul(nodes: int, rng: np.random.Generator) -> nx.Graph:
    """A planar mesh of junctions whose links are chains of nodes, with a few spurs."""
    graph = planar(max(2, int(nodes * rng.uniform(0.2, 0.7))), rng)
    links, spurs = list(graph.edges), rng.uniform(0, 0.3)
    for v in range(len(graph), nodes):
        if rng.random() < spurs:
            graph.add_edge(v, int(rng.integers(v)))
        else:
            place = rng.integers(len(links))
            a, b = links[place]
            graph.remove_edge(a, b)
            graph.add_edges_from([(a, v), (v, b)])
            links[place : place + 1] = (a, v), (v, b)
    return graph


FAMILIES = {family.__name__: family for family in (sparse_gnp, hubs, loose_tree, planar, long_haul)}
