"""Annealing over spanning trees: add a spare link, and drop another from the cycle that it closes.

A tree's cost is that of Horn's order, as `bands` estimates it; the caller scores the result exactly.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.bounds.quick import Floats
from gnnpr.solvers.connectivity.instance import Instance, arcs
from gnnpr.solvers.connectivity.search.bands import add_row, band_floors, close_row, empty_rows, start_row
from gnnpr.solvers.connectivity.trees import earliest_tree, horn


class Tree(NamedTuple):
    parent: Ints
    best_parent: Ints
    spare: Ints  # rows of the links that are not in the tree
    floors: Floats
    rows: Floats
    row: Ints  # each node's current one
    costs: Floats  # the current and the best
    path: Ints  # scratch
    above: np.ndarray  # scratch


def tree_of(instance: Instance, order: Ints) -> Tree:
    parent = earliest_tree(instance, order)
    size = len(parent)
    links = arcs(instance.indptr, instance.indices)
    a, b = links.T
    spare = links[(a < b) & (parent[a] != b) & (parent[b] != a)]

    floors = band_floors(*horn(parent, instance.utility, instance.demand)[1:])
    rows, upward = empty_rows(size), np.append(order[::-1], 0)
    tree = Tree(
        parent, parent.copy(), spare, floors, rows, 2 * np.arange(size), np.empty(2), upward, np.zeros(size, bool)
    )
    tree.costs[:] = _recompute(instance, tree, size)
    return tree


@kernel
def anneal_tree(instance: Instance, tree: Tree, moves: int, temperature: float, rng: np.random.Generator) -> None:
    """Between moves, `parent` and `spare` hold each link once, every current row is right, and nothing is `above`."""
    parent, spare, path, above = tree.parent, tree.spare, tree.path, tree.above
    for _ in range(moves):
        draw = int(rng.random() * 2 * len(spare))
        link, a, b = draw >> 1, spare[draw >> 1, draw & 1], spare[draw >> 1, 1 - (draw & 1)]
        cut, fork = pick_cut(parent, above, a, b, rng)
        if cut == fork:
            continue
        former = parent[cut]
        _hang(parent, a, b, cut)
        count = list_changed(parent, path, former, fork, cut)
        cost = _recompute(instance, tree, count)

        if cost <= tree.costs[0] - temperature * np.log(1 - rng.random()):
            spare[link, 0], spare[link, 1], tree.costs[0] = cut, former, cost
            if cost < tree.costs[1]:
                tree.costs[1] = cost
                for v in range(len(parent)):
                    tree.best_parent[v] = parent[v]
        else:
            _hang(parent, cut, former, a)
            for place in range(count):
                tree.row[path[place]] ^= 1


@kernel
def pick_cut(parent: Ints, above: np.ndarray, a: int, b: int, rng: np.random.Generator) -> tuple[int, int]:
    """To hang `a` under `b`: the node that loses its parent, and the fork of their paths. Equal if `b` is under `a`."""
    v = b
    while not above[v]:
        above[v], v = True, parent[v]
    fork, side = a, 0
    while not above[fork]:
        fork, side = parent[fork], side + 1
    v = b
    while above[v]:
        above[v], v = False, parent[v]
    cut = a
    for _ in range(int(side * rng.random() ** 2) if side else 0):  # short paths succeed most often
        cut = parent[cut]
    return cut, fork


@kernel
def list_changed(parent: Ints, path: Ints, former: int, fork: int, cut: int) -> int:
    """Fill `path` with the nodes whose subtrees a move changed, children first. Returns their number."""
    count = np.int64(0)
    for first, end in (former, fork), (cut, np.int64(0)):
        v = first
        while v != end:
            path[count], v, count = v, parent[v], count + 1
    path[count] = 0
    return int(count) + 1


@kernel
def _hang(parent: Ints, node: int, under: int, last: int) -> None:
    """Give `node` a new parent, and turn round the path from it up to `last`."""
    while under != last:
        following = parent[node]
        parent[node], under, node = under, node, following


@kernel
def _recompute(instance: Instance, tree: Tree, count: int) -> float:
    """Fill the trial rows of the first nodes of `path`, which ends at the root. Returns the cost of the tree."""
    cost = 0.0
    for place in range(count):
        v = tree.path[place]
        tree.row[v] ^= 1
        own = np.uint64(tree.row[v])
        start_row(tree.rows, own, 0.0)
        for arc in range(instance.indptr[v], instance.indptr[v + 1]):
            if tree.parent[instance.indices[arc]] == v:
                add_row(tree.rows, own, np.uint64(tree.row[instance.indices[arc]]))
        cost = close_row(tree.rows, own, tree.floors, float(instance.utility[v]), float(instance.demand[v]), v == 0)
    return cost
