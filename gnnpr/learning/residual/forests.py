"""Spanning forests of a residual graph, and what an order of its nodes loses.

A *tree* is each node's parent and the work of entering it from there: its cut link's and its own. Horn's rule (1972)
gives a tree's best order at one resource a step.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, kernel
from gnnpr.learning.residual.graph import UNREACHED
from gnnpr.model.rules import Ints, step_of
from gnnpr.solvers.graph import Graph, horn


class Forest(NamedTuple):
    """A tree with Horn's order of it. A node's *block* is the densest subtree that starts at it."""

    parent: Ints
    work: Ints
    order: Ints
    block_utility: Ints
    block_work: Ints


@compiled
def forest_along(graph: Graph, order: Ints) -> Forest:
    """At one resource a step, its order is never worse than `order`."""
    parent, work = tree_along(graph, order)
    order, block_utility, block_work = horn(parent, graph.utility, work)
    return Forest(parent, work, order, block_utility, block_work)


@compiled
def horn_after(graph: Graph, parent: Ints, work: Ints, first: int) -> Ints:
    """Horn's rule takes what needs no work at once, so that puts `first`, a child of the root, first."""
    own, work[first] = work[first], 0
    order = horn(parent, graph.utility, work)[0]
    work[first] = own
    return order


@compiled
def cheapest_entries(graph: Graph) -> Ints:
    """The work of each node's cheapest link."""
    entry = np.empty(len(graph.utility), np.int64)
    entry[:] = UNREACHED
    entry[0] = 0
    for arc in range(len(graph.neighbour)):
        entry[graph.neighbour[arc]] = min(entry[graph.neighbour[arc]], graph.link_work[arc])
    return entry


@compiled
def tree_along(graph: Graph, order: Ints) -> tuple[Ints, Ints]:
    """The tree in which each node's parent is the earlier node with the cheapest link to it, the earliest on a tie."""
    size = len(graph.utility)
    parent, work, placed = np.zeros(size, np.int64), np.empty(size, np.int64), np.zeros(size, np.bool_)
    work[:] = UNREACHED
    work[0] = 0
    for at in range(size):
        v = order[at - 1] if at else 0
        placed[v] = True
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            w = graph.neighbour[arc]
            if not placed[w] and graph.link_work[arc] + graph.demand[w] < work[w]:
                parent[w], work[w] = v, graph.link_work[arc] + graph.demand[w]
    return parent, work


@kernel
def order_loss(graph: Graph, order: Ints, entry: Ints) -> float:
    """By the rules, with each node entered by its cheapest link from an earlier one; inf if one has none.

    `entry` is scratch space, a value for each node.
    """
    for v in range(len(entry)):
        entry[v] = UNREACHED
    work, lost = 0, 0.0
    for at in range(len(order) + 1):
        v = order[at - 1] if at else 0
        if at:
            if entry[v] == UNREACHED:
                return np.inf
            work += entry[v] + graph.demand[v]
            lost += float(graph.utility[v]) * (step_of(work, graph.arrived, graph.rate) - 1)
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            entry[graph.neighbour[arc]] = min(entry[graph.neighbour[arc]], graph.link_work[arc])
    return lost


@kernel
def block_end(graph: Graph, order: Ints, start: int, block_utility: int) -> int:
    """Where the block that starts at `order[start]` ends. Horn's rule keeps a block together."""
    end, utility = start + 1, graph.utility[order[start]]
    while utility < block_utility:
        end, utility = end + 1, utility + graph.utility[order[end]]
    return end


@kernel
def put_first(order: Ints, start: int, end: int, moved: Ints) -> None:
    """Fill `moved` with the run of `order` from `start` to `end`, then the rest."""
    for at in range(len(order)):
        if at < start:
            moved[at + end - start] = order[at]
        else:
            moved[at - start if at < end else at] = order[at]
