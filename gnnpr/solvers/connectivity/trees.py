"""Orders from spanning trees. For a fixed tree and one resource a step, Horn's rule (1972) gives the best order."""

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.heap import pop, push
from gnnpr.solvers.connectivity.instance import Instance, loss


@compiled
def reorder(instance: Instance, order: Ints) -> Ints:
    """Hang each node under its earliest neighbour and apply Horn's rule, while that helps. Never worse than `order`."""
    lost = loss(instance, order)
    while True:
        other = horn(earliest_tree(instance, order), instance.utility, instance.demand)[0]
        other_lost = loss(instance, other)
        if other_lost >= lost:
            return order
        order, lost = other, other_lost


@compiled
def earliest_tree(instance: Instance, order: Ints) -> Ints:
    """Each node's parent: the neighbour that comes first in the order. The root is its own."""
    parent = np.empty(len(order) + 1, np.int64)
    parent[:] = -1
    parent[0] = 0
    for place in range(len(parent)):
        v = order[place - 1] if place else 0
        for arc in range(instance.indptr[v], instance.indptr[v + 1]):
            if parent[instance.indices[arc]] < 0:
                parent[instance.indices[arc]] = v
    return parent


@compiled
def horn(parent: Ints, utility: Ints, demand: Ints) -> tuple[Ints, Ints, Ints]:
    """The order of a tree with the least sum of utility × work done, and the utility and demand of each node's block.

    A node's block is the densest subtree that starts at it. The densest block of all always joins its parent's.
    """
    size = len(parent)
    worth, work = utility.copy(), demand.copy()
    block, last, following = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    keys, items, waiting = np.empty(2 * size, np.float64), np.empty(2 * size, np.int64), np.int64(0)
    for v in range(size):
        block[v] = last[v] = v
        if v:
            waiting = push(keys, items, waiting, -worth[v] / work[v] if work[v] else -np.inf, v)
    while waiting:
        key, v = keys[0], items[0]
        waiting = pop(keys, items, waiting)
        if block[v] != v or key != (-worth[v] / work[v] if work[v] else -np.inf):
            continue
        above = parent[v]
        while block[above] != above:
            block[above] = block[block[above]]
            above = block[above]
        block[v], following[last[above]], last[above] = above, v, last[v]
        worth[above] += worth[v]
        work[above] += work[v]
        if above:
            waiting = push(keys, items, waiting, -worth[above] / work[above] if work[above] else -np.inf, above)
    order, v = np.empty(size - 1, np.int64), 0
    for place in range(size - 1):
        v = order[place] = following[v]
    return order, worth, work


@compiled
def dominator_tree(instance: Instance) -> Ints:
    """Each node's parent: the nearest node that lies on all of its paths to the root."""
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
            parent[w], number[w], low[w], visited[count] = v, count, count, w
            count, v = count + 1, w
        else:
            low[v] = min(low[v], number[w])
    for place in range(1, size):
        v = visited[place]
        if low[v] < number[parent[v]]:
            parent[v] = parent[parent[v]]
    return parent
