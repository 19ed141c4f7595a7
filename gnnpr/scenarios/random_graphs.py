"""Families of connected random graphs."""

from collections.abc import Sequence
from typing import TypeVar

import networkx as nx
import numpy as np

from gnnpr.errors import InputError
from gnnpr.model.rules import Floats, Ints

T = TypeVar("T")


def one_of(choices: Sequence[T], rng: np.random.Generator) -> T:
    """Unlike `rng.choice`, it makes no array of them."""
    return choices[int(rng.integers(len(choices)))]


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
            graph.add_edge(one_of(reached, rng), one_of(component, rng))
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
    if nodes < 4:
        return nx.path_graph(nodes)
    points, graph = rng.random((nodes, 2)) * [1, rng.uniform(0.2, 1)], nx.empty_graph(nodes)
    graph.add_edges_from(mesh(points, 0.6 * rng.random() ** 1.5, rng))
    return graph


def mesh(points: Floats, extra: float, rng: np.random.Generator, noise: float = 0) -> list[tuple[int, int]]:
    """The shortest spanning tree, and a share `extra` of the other sides of the Delaunay triangulation.

    `noise` is the spread of a log-normal factor on each length.
    """
    from scipy.spatial import Delaunay  # slow to import

    sides = np.unique(np.sort(Delaunay(points).simplices[:, [0, 1, 1, 2, 0, 2]].reshape(-1, 2)), axis=0)
    lengths = lengths_of(points, sides)
    if noise:
        lengths *= rng.lognormal(0, noise, len(sides))
    joined, ends = nx.utils.UnionFind(), []
    for a, b in sides[np.argsort(lengths)].tolist():
        if joined[a] != joined[b] or rng.random() < extra:
            joined.union(a, b)
            ends.append((a, b))
    return ends


def lengths_of(points: Floats, ends: Ints) -> Floats:
    return np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)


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
