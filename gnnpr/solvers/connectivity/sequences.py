"""Plans on a Graph from `graph_of`.

A *sequence* lists every node but the root once, each after a neighbour, and enters each by the cheapest arc from an
earlier one. A link gives nothing by itself, so the best sequence loses just what the best order of the Instance does.
"""

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.baselines import order_starting_with
from gnnpr.solvers.connectivity.graph import Graph, without_links
from gnnpr.solvers.connectivity.heap import pop, push
from gnnpr.solvers.connectivity.instance import Instance, loss
from gnnpr.solvers.connectivity.trees import horn

_PATH_WEIGHT = 0.6  # of the way to a node's parent; 0 gives Prim's tree, and 1 Dijkstra's


def sequence_of(graph: Graph, order: Ints) -> Ints:
    """The graph's nodes in an order of the Instance. The sequence loses no more than the order."""
    number = np.zeros(len(order) + 1, np.int64)
    number[graph.node] = np.arange(len(graph.node))
    numbers = number[order]
    return numbers[numbers > 0]


def order_of(instance: Instance, graph: Graph, sequence: Ints) -> Ints:
    """The order that repairs a sequence's links as it needs them, and the others last. It loses no more."""
    links = graph.link[entry_arcs(graph, sequence)[sequence]]
    repairs = np.column_stack([links, graph.node[sequence]]).ravel()
    return order_starting_with(instance, repairs[repairs > 0])


def sequence_loss(graph: Graph, sequence: Ints) -> int:
    work = work_in_tree(graph, entry_arcs(graph, sequence))
    return loss(without_links(graph, work), sequence)


def work_in_tree(graph: Graph, entry: Ints) -> Ints:
    """The work of each node with the arc that enters it."""
    work = graph.demand.copy()
    work[1:] += graph.link_work[entry[1:]]
    return work


def horn_on(graph: Graph, entry: Ints) -> tuple[Ints, Ints, Ints]:
    """`horn` for the tree that these arcs form."""
    parent = np.zeros_like(entry)
    parent[1:] = graph.neighbour[entry[1:]]
    return horn(parent, graph.utility, work_in_tree(graph, entry))


@compiled
def entry_arcs(graph: Graph, sequence: Ints) -> Ints:
    """The arc by which a sequence enters each node: the cheapest, and of those the one from the earliest node."""
    position, entry = np.empty(len(sequence) + 1, np.int64), np.empty(len(sequence) + 1, np.int64)
    position[0] = entry[0] = 0
    for index in range(len(sequence)):
        position[sequence[index]] = index + 1
    for v in sequence:
        earliest = position[v]
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            if earliest < position[v] and graph.link_work[arc] > graph.link_work[entry[v]]:
                break
            if position[graph.neighbour[arc]] < earliest:
                entry[v], earliest = arc, position[graph.neighbour[arc]]
    return entry


@compiled
def shallow_tree(graph: Graph) -> Ints:
    """The entry arcs of a tree between Prim's, which needs the least work, and Dijkstra's, with the shortest paths."""
    size = len(graph.node)
    entry, parent, done = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size, np.int64)
    distance = np.full(size, np.inf)
    keys, items, queued = np.zeros(len(graph.neighbour) + 1), np.zeros(len(graph.neighbour) + 1, np.int64), np.int64(1)
    while queued:
        key, v = keys[0], items[0]
        queued = pop(keys, items, queued)
        if done[v]:
            continue
        done[v] = True
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            w = graph.neighbour[arc]
            further = _PATH_WEIGHT * key + graph.link_work[arc] + graph.demand[w]
            if w == parent[v]:
                entry[v] = arc
            elif not done[w] and further < distance[w]:
                distance[w], parent[w] = further, v
                queued = push(keys, items, queued, further, w)
    return entry
