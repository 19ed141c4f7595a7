"""The teachers' search: short annealing runs on a residual graph, cheap enough to run behind every candidate.

Unlike the solvers' search, it keeps a given node first, and all of it can be called from compiled code.
"""

import numpy as np

from gnnpr.compiling import compiled, kernel
from gnnpr.learning.residual.forests import horn_after, order_loss, put_first, tree_along
from gnnpr.model.rules import Ints
from gnnpr.solvers.graph import Graph

_TREE_TEMPERATURE, _COOLING = 1.0, 0.03  # in units of loss / nodes**1.5; the share that is left at the end
_ORDER_TEMPERATURE = 0.4  # in units of the mean utility
_ORDER_MOVES = 6  # for each tree move, which costs about as much as these
_NEAR = 14  # nodes at the head of an order, where the ends of steps decide the next repair
_REVERSAL = 0.4  # the chance that a tree move also makes the node the parent of its former parent


@compiled
def descend(graph: Graph, order: Ints, first: int) -> tuple[float, Ints]:
    """The loss and the order after `first` (0 for any) goes first, and re-parenting and Horn's rule stop helping."""
    entry, order = np.empty(len(graph.utility), np.int64), order.copy()
    for at in range(len(order)):
        if order[at] == first:
            put_first(order.copy(), at, at + 1, order)
            break
    lost = order_loss(graph, order, entry)
    while True:
        parent, work = tree_along(graph, order)
        other = horn_after(graph, parent, work, first)
        other_lost = order_loss(graph, other, entry)
        if other_lost >= lost:
            return lost, order
        lost, order = other_lost, other


@compiled
def anneal_tree(graph: Graph, order: Ints, first: int, moves: int, rng: np.random.Generator) -> tuple[float, Ints]:
    """Give a node another parent, cheap links more often. `order` starts with `first`, unless that is 0."""
    entry = np.empty(len(graph.utility), np.int64)
    lost = least = order_loss(graph, order, entry)
    best, temperature = order, _TREE_TEMPERATURE * lost / len(entry) ** 1.5
    parent, work = tree_along(graph, order)
    for move in range(moves if len(graph.neighbour) > len(order) else 0):
        tail, arc = _other_arc(graph, parent, work, first, rng)
        if arc < 0:
            continue
        v = graph.neighbour[arc]
        former = parent[v]
        old_work, grandparent, former_work = work[v], parent[former], work[former]
        parent[v], work[v] = tail, graph.link_work[arc] + graph.demand[v]
        if former and former != first and rng.random() < _REVERSAL and not _is_in_subtree(parent, v, former):
            for back in range(graph.indptr[v], graph.indptr[v + 1]):
                if graph.neighbour[back] == former:
                    parent[former], work[former] = v, graph.link_work[back] + graph.demand[former]
        other = horn_after(graph, parent, work, first)
        other_lost = order_loss(graph, other, entry)
        if other_lost <= lost - temperature * _COOLING ** (move / moves) * np.log(1 - rng.random()):
            lost = other_lost
            if lost < least:
                least, best = lost, other
        else:
            parent[v], work[v], parent[former], work[former] = former, old_work, grandparent, former_work
    return descend(graph, best, first)


@kernel
def _other_arc(graph: Graph, parent: Ints, work: Ints, first: int, rng: np.random.Generator) -> tuple[int, int]:
    """An arc outside the tree that closes no cycle, and its tail; -1 if some tries find none."""
    for _ in range(40):
        arc = int(rng.random() * len(graph.neighbour))
        v = graph.neighbour[arc]
        new_work = graph.link_work[arc] + graph.demand[v]
        if v == first or new_work * rng.random() ** 0.5 > work[v] + graph.demand[v] + 1:
            continue
        tail, high = 0, len(parent)  # bisect for the node whose arc this is
        while high - tail > 1:
            middle = (tail + high) // 2
            tail, high = (middle, high) if graph.indptr[middle] <= arc else (tail, middle)
        if tail != parent[v] and not _is_in_subtree(parent, tail, v):
            return tail, arc
    return 0, -1


@kernel
def _is_in_subtree(parent: Ints, node: int, top: int) -> bool:
    while node and node != top:
        node = parent[node]
    return node == top


@compiled
def anneal_order(graph: Graph, order: Ints, moves: int, rng: np.random.Generator) -> tuple[float, Ints]:
    """Exchange runs near the head of an order, whose first node stays. Unlike Horn's rule, this sees steps end."""
    entry, order, other = np.empty(len(graph.utility), np.int64), order.copy(), order.copy()
    lost = least = order_loss(graph, order, entry)
    best, near, temperature = (
        order.copy(),
        min(len(order), _NEAR),
        _ORDER_TEMPERATURE * graph.utility.sum() / len(order),
    )
    moves = min(moves * _ORDER_MOVES, 2 * near**3) if near > 2 else 0
    for move in range(moves):
        start = 1 + int(rng.random() * (near - 2))
        length = 2 + int((near - start - 1) * rng.random() ** 2)
        if rng.random() < 0.3:  # swap the ends of the run, or else rotate it
            other[start], other[start + length - 1] = order[start + length - 1], order[start]
        else:
            shift = 1 + int((length - 1) * rng.random() ** 2)
            shift = shift if rng.random() < 0.5 else length - shift
            for at in range(length):
                other[start + at] = order[start + (at + shift) % length]
        other_lost = order_loss(graph, other, entry)
        taken = other_lost <= lost - temperature * _COOLING ** (move / moves) * np.log(1 - rng.random())
        for at in range(start, start + length):
            order[at] = other[at] = other[at] if taken else order[at]
        if taken:
            lost = other_lost
            if lost < least:
                least, best = lost, order.copy()
    return least, best
