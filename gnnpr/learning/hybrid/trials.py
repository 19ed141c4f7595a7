"""What a forest's order loses if a candidate moves to its head. At most, the rest is reordered by Horn's rule."""

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled, kernel
from gnnpr.learning.hybrid.forests import UNREACHED, Forest, block_end, horn_after, order_loss, put_first, rehang
from gnnpr.learning.hybrid.places import DarkGraph
from gnnpr.model.rules import Ints, arrived_by, step_of

Floats = NDArray[np.float64]
ALONE, BLOCK, PACKED, REORDERED = range(4)
_TRIED = 12  # the candidates that come first in the order
_BEST_FEW, _FORESTS_EACH, _PASSES = 8, 2, 2  # the best candidates, each in the forests that suit it best
_PACKED_PLACES = 16


@kernel
def has_leftovers(dark: DarkGraph) -> bool:
    return dark.rate > 1 or len(dark.arrived) > 1


@compiled
def try_candidates(dark: DarkGraph, forest: Forest, losses: Floats) -> float:
    """Fill `losses[way, candidate - 1]`, which start at inf, for the early candidates. Returns the order's own loss."""
    order = forest.order
    entry, moved = np.empty(len(dark.utility), np.int64), np.empty(len(order), np.int64)
    tried = 0
    for start in range(len(order)):
        v = order[start]
        if v > len(dark.moves) or tried == _TRIED:
            continue
        tried += 1
        end = block_end(dark, order, start, forest.block_utility[v])
        put_first(order, start, end, moved)
        losses[BLOCK, v - 1] = losses[ALONE, v - 1] = order_loss(dark, moved, entry)
        if end > start + 1 and start:
            put_first(order, start, start + 1, moved)
            losses[ALONE, v - 1] = order_loss(dark, moved, entry)
        losses[PACKED, v - 1] = losses[ALONE, v - 1]
        if has_leftovers(dark):
            _pack(dark, moved, entry)
            losses[PACKED, v - 1] = order_loss(dark, moved, entry)
    return order_loss(dark, order, entry)


@compiled
def reorder_behind(dark: DarkGraph, orders: Ints, trials: Floats, losses: Floats) -> None:
    """Fill `losses[forest, REORDERED, candidate - 1]`: the loss if the rest is rehung and reordered behind it."""
    entry, promise = np.empty(len(dark.utility), np.int64), np.empty(len(dark.moves))
    for row in range(len(promise)):
        promise[row] = trials[:, row].min()
    for _ in range(min(len(promise), _BEST_FEW)):
        row = int(promise.argmin())
        promise[row], left = np.inf, trials[:, row].copy()
        for _ in range(_FORESTS_EACH):
            f = left.argmin()
            if left[f] == np.inf:
                break
            order, start, tried = np.empty(len(entry) - 1, np.int64), 0, left[f]
            while orders[f, start] != row + 1:
                start += 1
            put_first(orders[f], start, start + 1, order)
            for _ in range(_PASSES):
                parent, work = rehang(dark, order)
                order = horn_after(dark, parent, work, row + 1)
            lost = order_loss(dark, order, entry)
            if has_leftovers(dark):
                _pack(dark, order, entry)
                lost = min(lost, order_loss(dark, order, entry))
            for other in range(len(left)):  # forests that tie here are nearly always the same
                if left[other] == tried:
                    losses[other, REORDERED, row], left[other] = lost, np.inf


@compiled
def unlocked_savings(dark: DarkGraph, forest: Forest, rows: int) -> Floats:
    """For each of the first places, what the blocks next to it that wait for another parent would gain from it."""
    size = len(dark.utility)
    position, levels = np.zeros(size, np.int64), np.empty(size - 1)  # levels: densities of whole blocks, falling
    utility_before, work_before, end, level = np.zeros(size), np.zeros(size), 0, 0.0
    for at, v in enumerate(forest.order):
        if at == end:
            end = block_end(dark, forest.order, at, forest.block_utility[v])
            level = forest.block_utility[v] / (forest.block_work[v] + 1e-9)
        position[v], levels[at] = at, level
        utility_before[at + 1] = utility_before[at] + dark.utility[v]
        work_before[at + 1] = work_before[at] + forest.work[v]
    savings = np.zeros(rows)
    for v in range(1, rows + 1):
        for arc in range(dark.indptr[v], dark.indptr[v + 1]):
            w = dark.heads[arc]
            utility = forest.block_utility[w]
            work = forest.block_work[w] + dark.link[arc] + dark.demand[w] - forest.work[w]
            due, high = 0, position[w]
            while due < high:
                middle = (due + high) // 2
                due, high = (middle + 1, high) if levels[middle] * work >= utility else (due, middle)
            saved = utility * (work_before[position[w]] - work_before[due])
            saved -= work * (utility_before[position[w]] - utility_before[due])
            saved -= (work - forest.block_work[w]) * (utility_before[-1] - utility_before[position[w]])
            if v != forest.parent[w] and w != forest.parent[v]:
                savings[v - 1] += max(saved, 0.0) / dark.rate
    return savings


@kernel
def _pack(dark: DarkGraph, order: Ints, entry: Ints) -> None:
    """Where the next place does not fit what a step has left, bring forward the richest that does. `order[0]` stays.

    It comes forward only if that gains more than the place that it passes loses by it.
    """
    for v in range(len(entry)):
        entry[v] = UNREACHED
    work, near = 0, min(len(order), _PACKED_PLACES)
    for at in range(near + 1):
        if at > 1:
            _bring_forward(dark, order, entry, at - 1, near, work)
        v = order[at - 1] if at else 0
        work += entry[v] + dark.demand[v] if at else 0
        for arc in range(dark.indptr[v], dark.indptr[v + 1]):
            entry[dark.heads[arc]] = min(entry[dark.heads[arc]], dark.link[arc])


@kernel
def _bring_forward(dark: DarkGraph, order: Ints, entry: Ints, start: int, near: int, work: int) -> None:
    now = step_of(work + 1, dark.arrived, dark.rate)
    room, due = arrived_by(now, dark.arrived, dark.rate) - work, entry[order[start]] + dark.demand[order[start]]
    if due <= room:
        return
    best, most = start, 0
    for at in range(start + 1, near):
        v = order[at]
        if entry[v] <= room - dark.demand[v]:
            delay = step_of(work + due + entry[v] + dark.demand[v], dark.arrived, dark.rate)
            delay -= step_of(work + due, dark.arrived, dark.rate)
            if dark.utility[v] - delay * dark.utility[order[start]] > most:
                best, most = at, dark.utility[v] - delay * dark.utility[order[start]]
    for at in range(best, start, -1):
        order[at], order[at - 1] = order[at - 1], order[at]
