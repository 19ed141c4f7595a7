"""The *cost* of a candidate in a forest: what the forest's order loses if that candidate moves to its head.

There are four ways to move it: ALONE; with its BLOCK; alone, with the leftovers of steps PACKED; and alone, with the
rest REORDERED behind it by Horn's rule.
"""

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled, kernel
from gnnpr.learning.residual.forests import Forest, block_end, horn_after, order_loss, put_first, tree_along
from gnnpr.learning.residual.graph import UNREACHED
from gnnpr.model.rules import Ints, arrived_by, step_of
from gnnpr.solvers.graph import Graph

Floats = NDArray[np.float64]
ALONE, BLOCK, PACKED, REORDERED = range(4)
_TRIED = 12  # the candidates that come first in the order
_BEST_FEW, _FORESTS_EACH, _PASSES = 8, 2, 2  # the best candidates, each in the forests that suit it best
_PACKED_NODES = 16


@kernel
def has_leftovers(graph: Graph) -> bool:
    return graph.rate > 1 or len(graph.arrived) > 1


@compiled
def try_candidates(graph: Graph, forest: Forest, losses: Floats) -> float:
    """Fill `losses[way, candidate - 1]`, which start at inf, for the early candidates. Returns the order's own loss."""
    order = forest.order
    entry, moved = np.empty(len(graph.utility), np.int64), np.empty(len(order), np.int64)
    tried = 0
    for start in range(len(order)):
        v = order[start]
        if v > graph.indptr[1] or tried == _TRIED:
            continue
        tried += 1
        end = block_end(graph, order, start, forest.block_utility[v])
        put_first(order, start, end, moved)
        losses[BLOCK, v - 1] = losses[ALONE, v - 1] = order_loss(graph, moved, entry)
        if end > start + 1 and start:
            put_first(order, start, start + 1, moved)
            losses[ALONE, v - 1] = order_loss(graph, moved, entry)
        losses[PACKED, v - 1] = losses[ALONE, v - 1]
        if has_leftovers(graph):
            _pack(graph, moved, entry)
            losses[PACKED, v - 1] = order_loss(graph, moved, entry)
    return order_loss(graph, order, entry)


@compiled
def reorder_behind(graph: Graph, orders: Ints, costs: Floats, losses: Floats) -> None:
    """Fill `losses[forest, REORDERED, candidate - 1]`: the loss if the rest is re-parented and reordered behind it."""
    entry, priority = np.empty(len(graph.utility), np.int64), np.empty(graph.indptr[1])
    for row in range(len(priority)):
        priority[row] = costs[:, row].min()
    for _ in range(min(len(priority), _BEST_FEW)):
        row = int(priority.argmin())
        priority[row], left = np.inf, costs[:, row].copy()
        for _ in range(_FORESTS_EACH):
            f = left.argmin()
            if left[f] == np.inf:
                break
            order, start, tried = np.empty(len(entry) - 1, np.int64), 0, left[f]
            while orders[f, start] != row + 1:
                start += 1
            put_first(orders[f], start, start + 1, order)
            for _ in range(_PASSES):
                parent, work = tree_along(graph, order)
                order = horn_after(graph, parent, work, row + 1)
            lost = order_loss(graph, order, entry)
            if has_leftovers(graph):
                _pack(graph, order, entry)
                lost = min(lost, order_loss(graph, order, entry))
            for other in range(len(left)):  # forests that tie here are nearly always the same
                if left[other] == tried:
                    losses[other, REORDERED, row], left[other] = lost, np.inf


@compiled
def unlocked_savings(graph: Graph, forest: Forest, rows: int) -> Floats:
    """For each of the first nodes, what the blocks next to it that wait for another parent would gain from it."""
    size = len(graph.utility)
    position, densities = np.zeros(size, np.int64), np.empty(size - 1)  # of whole blocks, by position; they fall
    utility_before, work_before, end, density = np.zeros(size), np.zeros(size), 0, 0.0
    for at, v in enumerate(forest.order):
        if at == end:
            end = block_end(graph, forest.order, at, forest.block_utility[v])
            density = forest.block_utility[v] / (forest.block_work[v] + 1e-9)
        position[v], densities[at] = at, density
        utility_before[at + 1] = utility_before[at] + graph.utility[v]
        work_before[at + 1] = work_before[at] + forest.work[v]
    savings = np.zeros(rows)
    for v in range(1, rows + 1):
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            w = graph.neighbour[arc]
            utility = forest.block_utility[w]
            work = forest.block_work[w] + graph.link_work[arc] + graph.demand[w] - forest.work[w]
            due, high = 0, position[w]  # bisect for the position that its density would earn it
            while due < high:
                middle = (due + high) // 2
                due, high = (middle + 1, high) if densities[middle] * work >= utility else (due, middle)
            saved = utility * (work_before[position[w]] - work_before[due])
            saved -= work * (utility_before[position[w]] - utility_before[due])
            saved -= (work - forest.block_work[w]) * (utility_before[-1] - utility_before[position[w]])
            if v != forest.parent[w] and w != forest.parent[v]:
                savings[v - 1] += max(saved, 0.0) / graph.rate
    return savings


@kernel
def _pack(graph: Graph, order: Ints, entry: Ints) -> None:
    """Where the next node does not fit what a step has left, bring forward the richest that does. `order[0]` stays.

    It comes forward only if that gains more than the node that it passes loses by it.
    """
    for v in range(len(entry)):
        entry[v] = UNREACHED
    work, near = 0, min(len(order), _PACKED_NODES)
    for at in range(near + 1):
        if at > 1:
            _bring_forward(graph, order, entry, at - 1, near, work)
        v = order[at - 1] if at else 0
        work += entry[v] + graph.demand[v] if at else 0
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            entry[graph.neighbour[arc]] = min(entry[graph.neighbour[arc]], graph.link_work[arc])


@kernel
def _bring_forward(graph: Graph, order: Ints, entry: Ints, start: int, near: int, work: int) -> None:
    now = step_of(work + 1, graph.arrived, graph.rate)
    room = arrived_by(now, graph.arrived, graph.rate) - work
    due = entry[order[start]] + graph.demand[order[start]]
    if due <= room:
        return
    best, most = start, 0
    for at in range(start + 1, near):
        v = order[at]
        if entry[v] <= room - graph.demand[v]:
            delay = step_of(work + due + entry[v] + graph.demand[v], graph.arrived, graph.rate)
            delay -= step_of(work + due, graph.arrived, graph.rate)
            gain = graph.utility[v] - delay * graph.utility[order[start]]
            if gain > most:
                best, most = at, gain
    for at in range(best, start, -1):
        order[at], order[at - 1] = order[at - 1], order[at]
