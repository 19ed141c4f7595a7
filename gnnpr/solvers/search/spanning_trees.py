"""Annealing over spanning trees: add a spare link, and drop another from the cycle that it closes.

A tree's cost is that of Horn's order. Each node keeps its subtree's blocks, summed into bands of utility/demand, so a
move recomputes only the paths to the root. The bands make the cost approximate; the caller scores the result exactly.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import kernel
from gnnpr.model.instance import Instance, arcs
from gnnpr.model.rules import Ints
from gnnpr.solvers.bounds.quick import Floats
from gnnpr.solvers.trees import earliest_tree, horn

_BANDS = 32
_DETOUR = 2 * _BANDS


class Tree(NamedTuple):
    parent: Ints
    best_parent: Ints
    spare: Ints  # rows of the links that are not in the tree
    floors: Floats  # the least utility/demand of each band, falling to 0
    # Two rows for each node, the current one and a trial: utility by band, demand by band, and at _DETOUR the cost
    # within the subtree of taking poor nodes before the rich ones behind them.
    rows: Floats
    row: Ints
    costs: Floats  # the current and the best
    path: Ints  # scratch
    above: np.ndarray  # scratch


def tree_of(instance: Instance, order: Ints) -> Tree:
    parent = earliest_tree(instance, order)
    size = len(parent)
    links = arcs(instance.indptr, instance.indices)
    a, b = links.T
    spare = links[(a < b) & (parent[a] != b) & (parent[b] != a)]

    _, worth, work = horn(parent, instance.utility, instance.demand)
    ratios = np.unique(worth / np.maximum(work, 1))
    floors = np.interp(np.linspace(len(ratios) - 1, 0, _BANDS + 1)[1:], np.arange(len(ratios)), ratios)
    floors[-1] = 0

    rows, upward = np.empty((2 * size, _DETOUR + 1)), np.append(order[::-1], 0)
    tree = Tree(
        parent, parent.copy(), spare, floors, rows, 2 * np.arange(size), np.empty(2), upward, np.zeros(size, bool)
    )
    tree.costs[:] = _recompute(instance, tree, size)
    return tree


@kernel
def anneal_tree(instance: Instance, tree: Tree, moves: int, temperature: float, rng: np.random.Generator) -> None:
    parent, spare, path, above = tree.parent, tree.spare, tree.path, tree.above
    for _ in range(moves):
        draw = int(rng.random() * 2 * len(spare))
        link, a, b = draw >> 1, spare[draw >> 1, draw & 1], spare[draw >> 1, 1 - (draw & 1)]
        v = b
        while not above[v]:
            above[v], v = True, parent[v]
        fork, side = a, 0
        while not above[fork]:
            fork, side = parent[fork], side + 1
        v = b
        while above[v]:
            above[v], v = False, parent[v]
        if not side:
            continue

        # Hang `a` under `b`, turning round the path from `a` up to `cut`. Short paths succeed most often.
        cut = a
        for _ in range(int(side * rng.random() ** 2)):
            cut = parent[cut]
        former = parent[cut]
        _hang(parent, a, b, cut)
        count = np.int64(0)
        for first, end in (former, fork), (cut, np.int64(0)):
            v = first
            while v != end:
                path[count], v, count = v, parent[v], count + 1
        path[count] = 0
        cost = _recompute(instance, tree, count + 1)

        if cost <= tree.costs[0] - temperature * np.log(1 - rng.random()):
            spare[link, 0], spare[link, 1], tree.costs[0] = cut, former, cost
            if cost < tree.costs[1]:
                tree.costs[1] = cost
                for v in range(len(parent)):
                    tree.best_parent[v] = parent[v]
        else:
            _hang(parent, cut, former, a)
            for place in range(count + 1):
                tree.row[path[place]] ^= 1


@kernel
def _hang(parent: Ints, node: int, under: int, last: int) -> None:
    while under != last:
        following = parent[node]
        parent[node], under, node = under, node, following


@kernel
def _recompute(instance: Instance, tree: Tree, count: int) -> float:
    """Fill the trial rows of the first nodes of `path`, which ends at the root. Returns the cost of the tree."""
    rows, floors = tree.rows, tree.floors
    cost = 0.0
    for place in range(count):
        v = tree.path[place]
        tree.row[v] ^= 1
        own = np.uint64(tree.row[v])
        for column in range(_DETOUR + 1):
            rows[own, column] = 0
        for arc in range(instance.indptr[v], instance.indptr[v + 1]):
            if tree.parent[instance.indices[arc]] == v:
                child = np.uint64(tree.row[instance.indices[arc]])
                for column in range(_DETOUR + 1):
                    rows[own, column] += rows[child, column]

        worth, work, detour = float(instance.utility[v]), float(instance.demand[v]), 0.0
        for band in range(_BANDS):
            more_worth, more_work = rows[own, band], rows[own, _BANDS + band]
            delay = (more_worth * work - worth * more_work) / 2
            worth += more_worth
            work += more_work
            if v and worth >= floors[band] * work:
                rows[own, band], rows[own, _BANDS + band] = worth, work
                detour += max(delay, 0.0)
                break
            rows[own, band] = rows[own, _BANDS + band] = 0
            detour += delay
        rows[own, _DETOUR] += detour
        cost = rows[own, _DETOUR] + worth * work / 2
    return cost
