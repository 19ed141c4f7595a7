"""Who waits for whom: a spanning tree of the network, along which each node gets its service.

A node works once the last repair on its path from the root has ended. That repair is said to *hold it up*, and a job's
*weight* is the utility that it holds up. The tree of the earliest paths gives the true loss; any other gives no less.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import inline_subroutine, kernel, subroutine
from gnnpr.model.rules import Ints
from gnnpr.model.timetable import Routes
from gnnpr.solvers.graph import pop, push
from gnnpr.solvers.routes.data import Floats, RouteData
from gnnpr.solvers.routes.times import ends_of, waits_of

NEEDED, SPARE = range(2)  # the entries of `Tree.counts`
_UNSEEN, _QUEUED, _WORKING = range(3)


class Network(NamedTuple):
    """A connected graph. Node 0, the root, is all that works; the jobs follow, and then nodes that need no repair."""

    indptr: Ints
    indices: Ints
    utility: Floats


class Tree(NamedTuple):
    """Its *waits* count the steps that a node goes without service."""

    utility: Floats
    ready: Floats  # the wait for the node's own repair
    works: Floats  # the wait for all repairs on its path
    weight: Floats
    parent: Ints
    feeds: Ints  # the number of nodes with utility in its subtree; a node that feeds any is *needed*
    order: Ints  # the needed nodes, parents first
    spare: Ints  # the two ends of each edge that is not in the tree
    counts: Ints
    mark: Ints  # scratch, like the two below
    keys: Floats
    items: Ints


def empty_tree(network: Network) -> Tree:
    size = len(network.utility)
    shapes = (size, size, size, (len(network.indices) // 2 + 1, 2), 2, size)
    integers = [np.zeros(shape, np.int64) for shape in shapes]
    return Tree._make([network.utility, *np.zeros((3, size)), *integers, np.zeros(size), np.zeros(size, np.int64)])


def earliest_tree(network: Network, waits: Floats) -> tuple[Tree, float]:
    """The tree of the earliest paths, given each job's wait, and its loss."""
    tree = empty_tree(network)
    tree.ready[1 : len(waits)] = waits[1:]
    return tree, regrow(network, tree, 0)


def loss_of(data: RouteData, network: Network, routes: Routes) -> float:
    return earliest_tree(network, waits_of(data, ends_of(data, routes)))[1]


@kernel
def regrow(network: Network, tree: Tree, coins: int) -> float:
    """Make it a tree of the earliest paths, by Prim's method, and return its loss. The bits of `coins` break ties."""
    order, mark, parent = tree.order, tree.mark, tree.parent
    for v in range(len(mark)):
        mark[v], tree.feeds[v] = _UNSEEN, tree.utility[v] > 0
    order[0], reached, queued, spare, now = 0, 1, np.int64(0), 0, 0.0
    for position in range(len(mark)):
        if position == reached:
            now, order[reached], reached = tree.keys[0], tree.items[0], reached + 1
            queued = pop(tree.keys, tree.items, queued)
        v = order[position]
        mark[v] = _WORKING
        for arc in range(network.indptr[v], network.indptr[v + 1]):
            w = network.indices[arc]
            if mark[w] == _UNSEEN:
                mark[w], parent[w] = _QUEUED, v
                if tree.ready[w] <= now:
                    order[reached], reached = w, reached + 1
                else:
                    queued = push(tree.keys, tree.items, queued, tree.ready[w], w)
            elif mark[w] == _QUEUED:
                other = v
                if (coins >> (arc & 31)) & 1:
                    parent[w], other = v, parent[w]
                tree.spare[spare, 0], tree.spare[spare, 1], spare = w, other, spare + 1
    for position in range(len(mark) - 1, 0, -1):
        tree.feeds[parent[order[position]]] += tree.feeds[order[position]]
    needed = 0
    for position in range(1, len(mark)):
        order[needed] = order[position]
        needed += tree.feeds[order[position]] > 0
    tree.counts[NEEDED], tree.counts[SPARE] = needed, spare
    return loss_along(tree)


@inline_subroutine
def loss_along(tree: Tree) -> float:
    """The loss if service takes this tree's paths."""
    lost = 0.0
    for position in range(tree.counts[NEEDED]):
        v = tree.order[position]
        above, own = tree.works[tree.parent[v]], tree.ready[v]
        tree.works[v] = wait = above if above > own else own
        lost += tree.utility[v] * wait
    return lost


@subroutine
def weigh(tree: Tree) -> None:
    """Set the weights, from the waits that `loss_along` has left."""
    for v in range(len(tree.weight)):
        tree.weight[v] = tree.utility[v]
    for position in range(tree.counts[NEEDED] - 1, -1, -1):
        v = tree.order[position]
        passed_on = tree.weight[v] * (tree.ready[v] < tree.works[v])
        tree.weight[tree.parent[v]] += passed_on
        tree.weight[v] -= passed_on
