"""Moves between the spanning trees of a Graph: add a spare edge, and drop another from the cycle that it closes.

A tree's cost is that of Horn's order, as `bands` estimates it; the caller scores the result exactly.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import inline_subroutine, kernel, subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.annealing import BEST, CURRENT, accepts
from gnnpr.solvers.connectivity.graph import Graph
from gnnpr.solvers.connectivity.instance import Floats, arc_owners
from gnnpr.solvers.connectivity.search import bands
from gnnpr.solvers.connectivity.sequences import entry_arcs, horn_on

_NEXT_CHEAPEST = 0.75  # how often an edge is tried, beside the next cheaper one at either of its ends
_ANY_EDGE = 0.05  # the same, shared by all of a node's edges: a dear short cut to a rich node can pay


class Tree(NamedTuple):
    """An edge is known by either of its arcs, since both have the same work and chance."""

    parent: Ints
    best_parent: Ints
    edge: Ints  # between each node and its parent
    first_child: Ints  # 0 for none
    next_sibling: Ints  # 0 for none
    spare: Ints  # a row for each edge that is not in the tree: its two ends, and the edge
    chance: Floats  # of each edge being tried once it is drawn
    floors: Floats  # of the bands
    summaries: Floats  # rows 2v and 2v + 1 are node v's, so that a move can be taken back
    row: Ints  # each node's current one
    costs: Floats  # CURRENT and BEST
    changed: Ints  # the nodes whose subtrees the last move changed, children first
    marked: NDArray[np.bool_]  # all False between moves


def tree_of(graph: Graph, sequence: Ints) -> Tree:
    """The tree of the arcs by which a sequence enters its nodes."""
    edge, size = entry_arcs(graph, sequence), len(graph.node)
    parent = np.append(0, graph.neighbour[edge[1:]])
    a, b = arc_owners(graph.indptr), graph.neighbour
    spare = np.flatnonzero((a < b) & (parent[a] != b) & (parent[b] != a))
    tree = Tree(
        parent=parent,
        best_parent=parent.copy(),
        edge=edge,
        first_child=np.zeros(size, np.int64),
        next_sibling=np.zeros(size, np.int64),
        spare=np.column_stack([a[spare], b[spare], spare]),
        chance=_chances(graph),
        floors=bands.band_floors(*horn_on(graph, edge)[1:]),
        summaries=np.empty((2 * size, bands.SUMMARY_WIDTH)),
        row=2 * np.arange(size),
        costs=np.empty(2),
        changed=np.append(sequence[::-1], 0),
        marked=np.zeros(size, bool),
    )
    link_and_summarise(graph, tree)
    return tree


def best_entry_arcs(graph: Graph, tree: Tree) -> Ints:
    to_parent = graph.neighbour == tree.best_parent[arc_owners(graph.indptr)]
    return np.append(0, np.flatnonzero(to_parent))


def _chances(graph: Graph) -> Floats:
    if not graph.link_work.any():
        return np.ones(len(graph.neighbour))
    owner = arc_owners(graph.indptr)
    reverse = np.empty_like(owner)
    reverse[np.lexsort((graph.neighbour, owner))] = np.lexsort((owner, graph.neighbour))
    rank, degree = np.arange(len(owner)) - graph.indptr[owner], np.diff(graph.indptr)[owner]
    return _NEXT_CHEAPEST ** np.minimum(rank, rank[reverse]) + _ANY_EDGE / np.minimum(degree, degree[reverse])


@kernel
def link_and_summarise(graph: Graph, tree: Tree) -> None:
    """Finish a new tree, whose `changed` lists every node."""
    for v in range(1, len(tree.parent)):
        tree.next_sibling[v], tree.first_child[tree.parent[v]] = tree.first_child[tree.parent[v]], v
    tree.costs[CURRENT] = tree.costs[BEST] = _summarise(graph, tree, len(tree.parent))


@kernel
def try_tree_moves(graph: Graph, tree: Tree, moves: int, temperature: float, rng: np.random.Generator) -> None:
    parent, spare, costs = tree.parent, tree.spare, tree.costs
    for _ in range(moves):
        index = int(rng.random() * len(spare))
        while rng.random() > tree.chance[spare[index, 2]]:
            index = int(rng.random() * len(spare))
        side = int(rng.random() * 2)
        node, new_parent, edge = spare[index, side], spare[index, 1 - side], spare[index, 2]
        fork, distance = _common_ancestor(parent, tree.marked, node, new_parent)
        if not distance:  # the new parent is a descendant of the node
            continue
        cut = node  # this one loses the edge to its parent; short paths succeed most often
        for _ in range(int(distance * rng.random() ** 2)):
            cut = parent[cut]
        old_parent, old_edge = parent[cut], tree.edge[cut]
        _reparent(tree, node, new_parent, edge, cut)
        count = _list_changed(parent, tree.changed, old_parent, fork, cut)
        cost = _summarise(graph, tree, count)

        if accepts(cost - costs[CURRENT], temperature, rng):
            spare[index, 0], spare[index, 1], spare[index, 2] = cut, old_parent, old_edge
            costs[CURRENT] = cost
            if cost < costs[BEST]:
                costs[BEST] = cost
                for v in range(len(parent)):
                    tree.best_parent[v] = parent[v]
        else:
            _reparent(tree, cut, old_parent, old_edge, node)
            for position in range(count):
                tree.row[tree.changed[position]] ^= 1


@subroutine
def _common_ancestor(parent: Ints, marked: NDArray[np.bool_], a: int, b: int) -> tuple[int, int]:
    """The node in which the paths from `a` and `b` to the root meet, and its distance from `a`."""
    v = b
    while not marked[v]:
        marked[v], v = True, parent[v]
    ancestor, distance = a, 0
    while not marked[ancestor]:
        ancestor, distance = parent[ancestor], distance + 1
    v = b
    while marked[v]:
        marked[v], v = False, parent[v]
    return ancestor, distance


@inline_subroutine
def _reparent(tree: Tree, node: int, new_parent: int, edge: int, last: int) -> None:
    """Give `node` a new parent, and turn round the path from it up to its ancestor `last`."""
    first_child, next_sibling = tree.first_child, tree.next_sibling
    while new_parent != last:
        old_parent, old_edge = tree.parent[node], tree.edge[node]
        if first_child[old_parent] == node:
            first_child[old_parent] = next_sibling[node]
        else:
            previous = first_child[old_parent]
            while next_sibling[previous] != node:
                previous = next_sibling[previous]
            next_sibling[previous] = next_sibling[node]
        tree.parent[node], tree.edge[node] = new_parent, edge
        next_sibling[node], first_child[new_parent] = first_child[new_parent], node
        node, new_parent, edge = old_parent, node, old_edge


@subroutine
def _list_changed(parent: Ints, changed: Ints, old_parent: int, fork: int, cut: int) -> int:
    """List the path from the old parent up to the fork, and that from the cut node to the root. Returns the length."""
    count, v = 0, old_parent
    while v != fork:
        changed[count], v = v, parent[v]
        count += 1
    v = cut
    while v:
        changed[count], v = v, parent[v]
        count += 1
    changed[count] = 0
    return count + 1


@subroutine
def _summarise(graph: Graph, tree: Tree, count: int) -> float:
    """Summarise the first nodes of `changed` anew, each in its other row. Returns the cost of the tree."""
    cost = 0.0
    for position in range(count):
        v = tree.changed[position]
        tree.row[v] ^= 1
        row = np.uint64(tree.row[v])  # unsigned, so that no check for a negative index keeps loops from vectorising
        bands.clear(tree.summaries, row)
        child = tree.first_child[v]
        while child:
            bands.add_child(tree.summaries, row, np.uint64(tree.row[child]))
            child = tree.next_sibling[child]
        work = graph.demand[v] + graph.link_work[tree.edge[v]] if v else 0
        cost = bands.add_node(tree.summaries, row, tree.floors, float(graph.utility[v]), float(work), v == 0)
    return cost
