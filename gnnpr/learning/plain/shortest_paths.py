"""Dijkstra's algorithm on a residual graph: the least work that reaches each node from what works."""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.model.rules import Ints
from gnnpr.solvers.graph import Graph, pop, push


class Paths(NamedTuple):
    """For each node, its path of the least work; of several, the one with the most utility."""

    work: Ints
    utility: Ints
    hops: Ints
    parent: Ints
    link: Ints  # the work of its last link
    start: Ints  # its first node, which is a candidate
    rank: Ints  # its position among the nodes, nearest first


@compiled
def shortest_paths(graph: Graph) -> Paths:
    size = len(graph.utility)
    columns = np.zeros((7, size), np.int64)
    work, utility, hops, parent, link, start = columns[0], columns[1], columns[2], columns[3], columns[4], columns[5]
    work[1:], rank, reached = 2**62, columns[6], 0
    keys, items = np.empty(len(graph.neighbour) + 1, np.float64), np.empty(len(graph.neighbour) + 1, np.int64)
    settled, waiting = np.zeros(size, np.bool_), push(keys, items, np.int64(0), 0.0, np.int64(0))
    while waiting:
        v = items[0]
        waiting = pop(keys, items, waiting)
        if settled[v]:
            continue
        settled[v], rank[v], reached = True, reached, reached + 1
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            w = graph.neighbour[arc]
            further, gathered = work[v] + graph.link_work[arc] + graph.demand[w], utility[v] + graph.utility[w]
            if not settled[w] and (further < work[w] or (further == work[w] and gathered > utility[w])):
                work[w], utility[w], hops[w] = further, gathered, hops[v] + 1
                parent[w], link[w], start[w] = v, graph.link_work[arc], start[v] if v else w
                waiting = push(keys, items, waiting, float(further), w)
    return Paths(work, utility, hops, parent, link, start, rank)
