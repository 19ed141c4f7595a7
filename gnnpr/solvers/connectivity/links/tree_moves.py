"""Annealing over the spanning trees of a Network: a move enters a site by another arc."""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.bounds.quick import Floats
from gnnpr.solvers.connectivity.heap import pop, push
from gnnpr.solvers.connectivity.links.network import Network, entries, heads
from gnnpr.solvers.connectivity.search.bands import add_row, band_floors, close_row, empty_rows, start_row
from gnnpr.solvers.connectivity.search.spanning_trees import list_changed, pick_cut
from gnnpr.solvers.connectivity.trees import horn

_NEXT_CHEAPEST = 0.75  # how often an arc is tried, beside the next cheaper one at either of its ends
_ANY_ARC = 0.05  # the same, shared by all of a site's arcs: a dear short cut to a rich site can pay
_PATH_WEIGHT = 0.6  # 0 gives Prim's tree, and 1 Dijkstra's


class Tree(NamedTuple):
    entry: Ints  # the arc into each site
    best_entry: Ints
    parent: Ints
    child: Ints  # each site's first; 0 for none
    sibling: Ints  # the next after each site; 0 for none
    odds: Floats  # of each arc being tried, summed up to it
    floors: Floats
    rows: Floats
    row: Ints  # each site's current one
    costs: Floats  # the current and the best
    path: Ints  # scratch
    above: np.ndarray  # scratch


def horn_on(network: Network, entry: Ints) -> tuple[Ints, Ints, Ints]:
    """The best tour of a tree at one resource a step, and the utility and work of each site's block."""
    parent, work = network.tail[entry], network.cost[entry]
    parent[0] = work[0] = 0
    return horn(parent, network.utility, work)


@compiled
def shallow_tree(network: Network) -> Ints:
    """The arcs of a tree between Prim's, which needs the least work, and Dijkstra's, which has the shortest paths."""
    entry, done = np.zeros(len(network.node), np.int64), np.zeros(len(network.node), np.bool_)
    keys, items = np.zeros(len(network.tail), np.float64), np.zeros(len(network.tail), np.int64)
    key, v, waiting = 0.0, 0, np.int64(0)
    while True:
        done[v] = True
        for arc in range(network.indptr[v], network.indptr[v + 1]):
            if not done[network.tail[arc]]:
                out = network.reverse[arc]
                waiting = push(keys, items, waiting, _PATH_WEIGHT * key + network.cost[out], out)
        while done[v]:
            if not waiting:
                return entry
            key, v = keys[0], network.tail[network.reverse[items[0]]]
            if not done[v]:
                entry[v] = items[0]
            waiting = pop(keys, items, waiting)


def tree_of(network: Network, tour: Ints) -> Tree:
    entry, size, head = entries(network, tour), len(tour) + 1, heads(network)
    parent, child, sibling = np.zeros((3, size), np.int64)
    parent[tour] = network.tail[entry[tour]]
    family = tour[np.argsort(parent[tour])]
    last = np.append(parent[family[1:]] != parent[family[:-1]], True)
    sibling[family[~last]], child[parent[family[last]]] = family[1:][~last[:-1]], family[np.roll(last, 1)]

    rank = np.arange(len(head)) - network.indptr[head]
    odds = _NEXT_CHEAPEST ** np.minimum(rank, rank[network.reverse]) + _ANY_ARC / np.diff(network.indptr)[head]
    bands = band_floors(*horn_on(network, entry)[1:]), empty_rows(size), 2 * np.arange(size)
    scratch = np.append(tour[::-1], 0), np.zeros(size, bool)
    tree = Tree(
        entry, entry.copy(), parent, child, sibling, (odds * (head > 0)).cumsum(), *bands, np.empty(2), *scratch
    )
    tree.costs[:] = _recompute(network, tree, size)
    return tree


@kernel
def anneal_tree(network: Network, tree: Tree, moves: int, temperature: float, rng: np.random.Generator) -> None:
    """Between moves, the tree's links agree with `entry`, every current row is right, and nothing is `above`."""
    parent, path, above = tree.parent, tree.path, tree.above
    for _ in range(moves):
        arc = _draw(tree.odds, rng.random())
        a, b = network.tail[network.reverse[arc]], network.tail[arc]
        if parent[a] == b or parent[b] == a:
            continue
        cut, fork = pick_cut(parent, above, a, b, rng)
        if cut == fork:
            continue
        former, former_arc = parent[cut], tree.entry[cut]
        _hang(network, tree, a, arc, cut)
        count = list_changed(parent, path, former, fork, cut)
        cost = _recompute(network, tree, count)

        if cost <= tree.costs[0] - temperature * np.log(1 - rng.random()):
            tree.costs[0] = cost
            if cost < tree.costs[1]:
                tree.costs[1] = cost
                for v in range(len(parent)):
                    tree.best_entry[v] = tree.entry[v]
        else:
            _hang(network, tree, cut, former_arc, a)
            for place in range(count):
                tree.row[path[place]] ^= 1


@kernel
def _draw(odds: Floats, share: float) -> int:
    low, high, wanted = 0, len(odds) - 1, share * odds[-1]
    while low < high:
        middle = (low + high) >> 1
        if odds[middle] > wanted:
            high = middle
        else:
            low = middle + 1
    return low


@kernel
def _hang(network: Network, tree: Tree, site: int, arc: int, last: int) -> None:
    """Enter `site` by `arc`, and turn round the path from it up to `last`."""
    child, sibling = tree.child, tree.sibling
    while True:
        former, former_arc, under = tree.parent[site], tree.entry[site], network.tail[arc]
        if child[former] == site:
            child[former] = sibling[site]
        else:
            elder = child[former]
            while sibling[elder] != site:
                elder = sibling[elder]
            sibling[elder] = sibling[site]
        tree.parent[site], tree.entry[site], sibling[site], child[under] = under, arc, child[under], site
        if site == last:
            return
        site, arc = former, network.reverse[former_arc]


@kernel
def _recompute(network: Network, tree: Tree, count: int) -> float:
    """Fill the trial rows of the first sites of `path`, which ends at the root. Returns the cost of the tree."""
    cost = 0.0
    for place in range(count):
        v = tree.path[place]
        tree.row[v] ^= 1
        own, below = np.uint64(tree.row[v]), tree.child[v]
        worth, work = float(network.utility[v]), float(network.cost[tree.entry[v]]) if v else 0.0
        start_row(tree.rows, own, worth * work / 2)  # what the bands lack depends on the arc
        while below:
            add_row(tree.rows, own, np.uint64(tree.row[below]))
            below = tree.sibling[below]
        cost = close_row(tree.rows, own, tree.floors, worth, work, v == 0)
    return cost
