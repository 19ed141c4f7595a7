"""The teacher's search: short annealing runs on a dark graph, cheap enough to run behind every candidate."""

import numpy as np

from gnnpr.compiling import compiled, kernel
from gnnpr.learning.hybrid.forests import horn_after, order_loss, put_first, rehang
from gnnpr.learning.hybrid.places import DarkGraph
from gnnpr.model.rules import Ints

_TREE_HEAT, _COOLING = 1.0, 0.03  # in units of loss / places**1.5, and the share of it that is left at the end
_ORDER_HEAT = 0.4  # in units of the mean utility
_ORDER_MOVES = 6  # for each tree move, which costs about as much as these
_NEAR = 14  # places at the head of an order, where the ends of steps decide the next repair
_TURN = 0.4  # the chance that a tree move also hangs the place's parent under it


@compiled
def descend(dark: DarkGraph, order: Ints, first: int) -> tuple[float, Ints]:
    """The loss and the order after `first` (0 for any) goes first, and rehanging and Horn's rule stop helping."""
    entry, order = np.empty(len(dark.utility), np.int64), order.copy()
    for at in range(len(order)):
        if order[at] == first:
            put_first(order.copy(), at, at + 1, order)
            break
    lost = order_loss(dark, order, entry)
    while True:
        parent, work = rehang(dark, order)
        other = horn_after(dark, parent, work, first)
        other_lost = order_loss(dark, other, entry)
        if other_lost >= lost:
            return lost, order
        lost, order = other_lost, other


@compiled
def anneal_tree(dark: DarkGraph, order: Ints, first: int, moves: int, rng: np.random.Generator) -> tuple[float, Ints]:
    """Hang a place under another neighbour, cheap links more often. `order` starts with `first`, unless that is 0."""
    entry = np.empty(len(dark.utility), np.int64)
    lost = least = order_loss(dark, order, entry)
    best, heat = order, _TREE_HEAT * lost / len(entry) ** 1.5
    parent, work = rehang(dark, order)
    for move in range(moves if len(dark.heads) > len(order) else 0):
        tail, arc = _other_arc(dark, parent, work, first, rng)
        if arc < 0:
            continue
        v = dark.heads[arc]
        above = parent[v]
        before = work[v], parent[above], work[above]
        parent[v], work[v] = tail, dark.link[arc] + dark.demand[v]
        if above and above != first and rng.random() < _TURN and not _is_under(parent, v, above):
            for back in range(dark.indptr[v], dark.indptr[v + 1]):
                if dark.heads[back] == above:
                    parent[above], work[above] = v, dark.link[back] + dark.demand[above]
        other = horn_after(dark, parent, work, first)
        other_lost = order_loss(dark, other, entry)
        if other_lost <= lost - heat * _COOLING ** (move / moves) * np.log(1 - rng.random()):
            lost = other_lost
            if lost < least:
                least, best = lost, other
        else:
            parent[v], work[v], parent[above], work[above] = above, before[0], before[1], before[2]
    return descend(dark, best, first)


@kernel
def _other_arc(dark: DarkGraph, parent: Ints, work: Ints, first: int, rng: np.random.Generator) -> tuple[int, int]:
    """An arc outside the tree that closes no cycle, and its tail; -1 if some tries find none."""
    for _ in range(40):
        arc = int(rng.random() * len(dark.heads))
        v = dark.heads[arc]
        if v == first or (dark.link[arc] + dark.demand[v]) * rng.random() ** 0.5 > work[v] + dark.demand[v] + 1:
            continue
        tail, high = 0, len(parent)
        while high - tail > 1:
            middle = (tail + high) // 2
            tail, high = (middle, high) if dark.indptr[middle] <= arc else (tail, middle)
        if tail != parent[v] and not _is_under(parent, tail, v):
            return tail, arc
    return 0, -1


@kernel
def _is_under(parent: Ints, place: int, top: int) -> bool:
    while place and place != top:
        place = parent[place]
    return place == top


@compiled
def anneal_order(dark: DarkGraph, order: Ints, moves: int, rng: np.random.Generator) -> tuple[float, Ints]:
    """Exchange runs near the head of an order, whose first place stays. Unlike Horn's rule, this sees steps end."""
    entry, order, other = np.empty(len(dark.utility), np.int64), order.copy(), order.copy()
    lost = least = order_loss(dark, order, entry)
    best, near, heat = order.copy(), min(len(order), _NEAR), _ORDER_HEAT * dark.utility.sum() / len(order)
    moves = min(moves * _ORDER_MOVES, 2 * near**3) if near > 2 else 0
    for move in range(moves):
        start = 1 + int(rng.random() * (near - 2))
        length = 2 + int((near - start - 1) * rng.random() ** 2)
        if rng.random() < 0.3:
            other[start], other[start + length - 1] = order[start + length - 1], order[start]
        else:
            shift = 1 + int((length - 1) * rng.random() ** 2)
            shift = shift if rng.random() < 0.5 else length - shift
            for at in range(length):
                other[start + at] = order[start + (at + shift) % length]
        other_lost = order_loss(dark, other, entry)
        taken = other_lost <= lost - heat * _COOLING ** (move / moves) * np.log(1 - rng.random())
        for at in range(start, start + length):
            order[at] = other[at] = other[at] if taken else order[at]
        if taken:
            lost = other_lost
            if lost < least:
                least, best = lost, order.copy()
    return least, best
