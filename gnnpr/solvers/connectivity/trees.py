"""Trees over an instance. For a fixed tree and one resource a step, Horn's rule (1972) gives the best order."""

import numpy as np

from gnnpr.compiling import compiled, inline_subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.heap import pop, push
from gnnpr.solvers.connectivity.instance import Instance, loss


@compiled
def reorder(instance: Instance, order: Ints) -> Ints:
    """Give each node its earliest neighbour as parent and apply Horn's rule, for as long as that lowers the loss."""
    parent = np.empty(len(order) + 1, np.int64)
    while True:
        for position in range(len(order), -1, -1):
            v = order[position - 1] if position else 0
            for arc in range(instance.indptr[v], instance.indptr[v + 1]):
                parent[instance.indices[arc]] = v
        parent[0] = 0
        other = horn(parent, instance.utility, instance.demand)[0]
        if loss(instance, other) >= loss(instance, order):
            return order
        order = other


@compiled
def horn(parent: Ints, utility: Ints, demand: Ints) -> tuple[Ints, Ints, Ints]:
    """The order of a tree with the least sum of utility × work done, and the utility and work of each node's block.

    A node's *block* is the subtree of the highest utility/work that starts at it. The block of the highest ratio of all
    follows its parent's at once in a best order, so the two are merged, until only the root's is left.
    """
    size = len(parent)
    block_utility, block_work = utility.copy(), demand.copy()
    merged_into, last, following = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    keys, items, queued = np.empty(2 * size, np.float64), np.empty(2 * size, np.int64), np.int64(0)
    for v in range(size):
        merged_into[v] = last[v] = v
        if v:
            queued = push(keys, items, queued, _highest_ratio_first(utility[v], demand[v]), v)
    while queued:
        key, v = keys[0], items[0]
        queued = pop(keys, items, queued)
        if merged_into[v] != v or key != _highest_ratio_first(block_utility[v], block_work[v]):
            continue  # the block has changed since it was queued
        above = parent[v]
        while merged_into[above] != above:  # union-find, with path halving
            merged_into[above] = merged_into[merged_into[above]]
            above = merged_into[above]
        merged_into[v] = above
        following[last[above]], last[above] = v, last[v]
        block_utility[above] += block_utility[v]
        block_work[above] += block_work[v]
        if above:
            queued = push(keys, items, queued, _highest_ratio_first(block_utility[above], block_work[above]), above)
    order, v = np.empty(size - 1, np.int64), 0
    for position in range(size - 1):
        v = order[position] = following[v]
    return order, block_utility, block_work


@inline_subroutine
def _highest_ratio_first(utility: int, work: int) -> float:
    return -utility / work if work else -np.inf


@compiled
def dominator_tree(instance: Instance) -> Ints:
    """Each node's parent: the nearest node that lies on all of its paths to the root.

    These are the articulation points of a depth-first search. `low` is the earliest node that a subtree touches.
    """
    size = len(instance.demand)
    parent, number, low = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    visited, next_arc = np.empty(size, np.int64), instance.indptr.copy()
    number[:] = -1
    parent[0] = number[0] = low[0] = v = 0
    count = 1
    while count < size or v:
        if next_arc[v] == instance.indptr[v + 1]:
            low[parent[v]] = min(low[parent[v]], low[v])
            v = parent[v]
            continue
        w = instance.indices[next_arc[v]]
        next_arc[v] += 1
        if number[w] < 0:
            parent[w], visited[count] = v, w
            number[w] = low[w] = count
            count, v = count + 1, w
        else:
            low[v] = min(low[v], number[w])
    for v in visited[1:]:
        if low[v] < number[parent[v]]:  # there is a way round the parent
            parent[v] = parent[parent[v]]
    return parent
