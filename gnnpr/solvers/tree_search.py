"""The search for one crew under connectivity: good plans at any size, with no proof.

Every plan connects the nodes by a spanning tree, and Horn's rule orders a tree best at one resource a step. So the
search anneals over trees. Under other resources it then anneals the sequence itself, to fit repairs to ends of steps.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gnnpr.compiling import inline_subroutine, kernel, subroutine
from gnnpr.model.rules import Ints
from gnnpr.service.flow_network import Flags
from gnnpr.solvers.annealing import BEST, CURRENT, Schedule, accepts, anneal, pick, pick_window, rearrange
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.graph import Graph, entry_arcs, graph_of, horn_on, order_of, sequence_loss, sequence_of, work_in_tree
from gnnpr.solvers.instance import Floats, Instance, arc_owners, arcs_of, copy_into, most_work_a_step, step_at
from gnnpr.solvers.quick_bounds import is_linear

_TREE_SHARE, _TREE_SHARE_WITH_LINKS = 0.3, 0.5  # of a run, where the sequence is annealed after it
# Temperatures for a tree, in units of about what one move changes. With links they rise with the root of the size.
_TREE_HOT, _TREE_COLD = 6.0, 0.3
_LINKS_HOT_GROWTH, _LINKS_HOTTEST, _LINKS_COLD = 0.4, 12.0, 0.04
_HEAT_A_CHOICE = 3  # with links, each edge counts as one choice for so much of the first temperature
_MANY_LINKS = 0.25  # of the arcs
_SEQUENCE_COLD, _SEQUENCE_COLD_WITH_LINKS = 0.1, 0.05  # in mean utilities; it starts at 1
_WINDOW_NODES, _WINDOW_STEPS = 20, 3  # a move spans at most so many nodes, and so many steps more
_EDGE = 2  # the column of `Tree.spare` after the two ends
_BANDS = 32
_INNER_COST = 2 * _BANDS
SUMMARY_WIDTH = _INNER_COST + 1
_NEXT_CHEAPEST = 0.75  # how often an edge is tried, beside the next cheaper one at either of its ends
_ANY_EDGE = 0.05  # the same, shared by all of a node's edges: a dear short cut to a rich node can pay
_LONGEST_SHIFT = 256  # a move that changes the work must score all later nodes again; no more than these
# In place of a position: about to get one; proposed before any neighbour worked; not yet proposed.
_STACKED, _HELD, _AHEAD = range(2**62, 2**62 + 3)


def improve(instance: Instance, order: Ints, iterations: int, seed: int) -> Ints:
    """The best order found in so many moves. Repeatable, and never worse than `order`."""
    graph, budget = graph_of(instance), Budget(iterations=iterations)
    sequence = descend(graph, sequence_of(graph, order), budget)
    return order_of(instance, graph, search(graph, sequence, budget, np.random.default_rng(seed)))


def search(graph: Graph, sequence: Ints, budget: Budget, rng: Generator) -> Ints:
    """One run from hot to cold that takes the whole budget, unless there is nothing to choose. Never worse."""
    if len(sequence) < 2:
        return sequence
    if is_linear(graph):
        return _anneal_tree(graph, sequence, budget, rng)
    share = _TREE_SHARE_WITH_LINKS if mostly_links(graph) else _TREE_SHARE
    sequence = _anneal_tree(graph, sequence, budget.part(share), rng)
    return _anneal_sequence(graph, sequence, budget.part(), rng)


def descend(graph: Graph, sequence: Ints, budget: Budget) -> Ints:
    """Apply Horn's rule to the sequence's own tree, while that helps and time is left."""
    lost = sequence_loss(graph, sequence)
    while len(sequence) > 1:
        other = horn_on(graph, entry_arcs(graph, sequence))[0]
        other_lost = sequence_loss(graph, other)
        if other_lost >= lost:
            break
        sequence, lost = other, other_lost
        if budget.iterations is None and budget.over:
            break
    return sequence


def mostly_links(graph: Graph) -> bool:
    """Whether the choice of links matters more than that of nodes, since much of the work is on them."""
    return int(np.count_nonzero(graph.link)) > _MANY_LINKS * len(graph.link)


def _anneal_tree(graph: Graph, sequence: Ints, budget: Budget, rng: Generator) -> Ints:
    is_tree = len(graph.neighbour) == 2 * len(sequence)
    if is_tree or budget.over:
        return sequence
    tree, size = _tree_of(graph, sequence), len(sequence)
    unit = tree.costs[CURRENT] / size**1.5  # about what one move changes
    if mostly_links(graph):
        hottest = min(_LINKS_HOT_GROWTH * size**0.5, _LINKS_HOTTEST)
        schedule = Schedule(hottest * unit, _LINKS_COLD * unit, tree.chance.sum() * hottest / _HEAT_A_CHOICE + 1)
    else:
        schedule = Schedule(_TREE_HOT * unit, _TREE_COLD * unit, len(tree.spare))
    anneal(partial(try_tree_moves, graph, tree), schedule, budget, rng)
    found = descend(graph, horn_on(graph, _best_entry_arcs(graph, tree))[0], budget)
    return min(found, sequence, key=partial(sequence_loss, graph))


def _anneal_sequence(graph: Graph, sequence: Ints, budget: Budget, rng: Generator) -> Ints:
    scored, size = _scored_sequence_of(graph, sequence), len(sequence)
    nodes_a_step = size * most_work_a_step(graph.arrived, graph.rate) / max(int(scored.work[-1]), 1)
    longest_window = min(size, _WINDOW_NODES + int(_WINDOW_STEPS * nodes_a_step))
    unit = graph.utility.mean()
    coldest = _SEQUENCE_COLD_WITH_LINKS if mostly_links(graph) else _SEQUENCE_COLD
    schedule = Schedule(unit, coldest * unit, _WINDOW_NODES * size)
    anneal(partial(_try_sequence_moves, graph, scored, longest_window), schedule, budget, rng)
    return scored.best


# An estimate of what Horn's order of a tree costs, which a move updates only along its paths to the root.
#
# Each node has a *summary* of its subtree's blocks, sorted into bands of utility/work: the utility in each band, the
# work in each band, and the cost within the subtree of repairing poor nodes before the rich ones behind them. Blocks in
# one band count as equal, which makes it an estimate.


def band_floors(block_utility: Ints, block_work: Ints) -> Floats:
    """The least utility/work of each band, falling to 0, with about as many of these blocks in each."""
    ratios = np.unique(block_utility / np.maximum(block_work, 1))
    floors = np.interp(np.linspace(len(ratios) - 1, 0, _BANDS + 1)[1:], np.arange(len(ratios)), ratios)
    floors[-1] = 0
    return floors


@inline_subroutine
def _clear(summaries: Floats, row: np.uint64) -> None:
    for column in range(SUMMARY_WIDTH):
        summaries[row, column] = 0


@inline_subroutine
def _add_child(summaries: Floats, row: np.uint64, child_row: np.uint64) -> None:
    for column in range(SUMMARY_WIDTH):
        summaries[row, column] += summaries[child_row, column]


@inline_subroutine
def _add_node(summaries: Floats, row: np.uint64, floors: Floats, utility: float, work: float, is_root: bool) -> float:
    """Add a node to the sum of its children: its block takes in every richer band. At the root, returns the cost."""
    inner_cost = utility * work / 2  # the rest of the sum counts a repair in progress as partly done
    for band in range(_BANDS):
        band_utility, band_work = summaries[row, band], summaries[row, _BANDS + band]
        delay = (band_utility * work - utility * band_work) / 2
        utility += band_utility
        work += band_work
        if not is_root and utility >= floors[band] * work:
            summaries[row, band], summaries[row, _BANDS + band] = utility, work
            inner_cost += max(delay, 0.0)
            break
        summaries[row, band] = summaries[row, _BANDS + band] = 0
        inner_cost += delay
    summaries[row, _INNER_COST] += inner_cost
    return summaries[row, _INNER_COST] + utility * work / 2


# Moves between the spanning trees of a Graph: add a spare edge, and drop another from the cycle that it closes.
#
# A tree's cost is that of Horn's order, as the bands estimate it; the caller scores the result exactly.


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
    marked: Flags  # all False between moves


def _tree_of(graph: Graph, sequence: Ints) -> Tree:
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
        floors=band_floors(*horn_on(graph, edge)[1:]),
        summaries=np.empty((2 * size, SUMMARY_WIDTH)),
        row=2 * np.arange(size),
        costs=np.empty(2),
        changed=np.append(sequence[::-1], 0),
        marked=np.zeros(size, bool),
    )
    link_and_summarise(graph, tree)
    return tree


def _best_entry_arcs(graph: Graph, tree: Tree) -> Ints:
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
        tree.next_sibling[v] = tree.first_child[tree.parent[v]]
        tree.first_child[tree.parent[v]] = v
    tree.costs[CURRENT] = tree.costs[BEST] = _summarise(graph, tree, len(tree.parent))


@kernel
def try_tree_moves(graph: Graph, tree: Tree, moves: int, temperature: float, rng: Generator) -> None:
    parent, spare, costs = tree.parent, tree.spare, tree.costs
    for _ in range(moves):
        index = pick(len(spare), rng)
        while rng.random() > tree.chance[spare[index, _EDGE]]:
            index = pick(len(spare), rng)
        side = pick(2, rng)
        node, new_parent, edge = spare[index, side], spare[index, 1 - side], spare[index, _EDGE]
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
            spare[index, 0], spare[index, 1], spare[index, _EDGE] = cut, old_parent, old_edge
            costs[CURRENT] = cost
            if cost < costs[BEST]:
                costs[BEST] = cost
                copy_into(tree.best_parent, parent)
        else:
            _reparent(tree, cut, old_parent, old_edge, node)
            for position in range(count):
                tree.row[tree.changed[position]] ^= 1


@subroutine
def _common_ancestor(parent: Ints, marked: Flags, a: int, b: int) -> tuple[int, int]:
    """The node in which the paths from `a` and `b` to the root meet, and its distance from `a`."""
    v = b
    while not marked[v]:
        marked[v] = True
        v = parent[v]
    ancestor, distance = a, 0
    while not marked[ancestor]:
        ancestor = parent[ancestor]
        distance += 1
    v = b
    while marked[v]:
        marked[v] = False
        v = parent[v]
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
        next_sibling[node] = first_child[new_parent]
        first_child[new_parent] = node
        new_parent, edge = node, old_edge
        node = old_parent


@subroutine
def _list_changed(parent: Ints, changed: Ints, old_parent: int, fork: int, cut: int) -> int:
    """List the path from the old parent up to the fork, and that from the cut node to the root. Returns the length."""
    count, v = 0, old_parent
    while v != fork:
        changed[count] = v
        v = parent[v]
        count += 1
    v = cut
    while v:
        changed[count] = v
        v = parent[v]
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
        _clear(tree.summaries, row)
        child = tree.first_child[v]
        while child:
            _add_child(tree.summaries, row, np.uint64(tree.row[child]))
            child = tree.next_sibling[child]
        work = graph.demand[v] + graph.link_work[tree.edge[v]] if v else 0
        cost = _add_node(tree.summaries, row, tree.floors, float(graph.utility[v]), float(work), v == 0)
    return cost


# Moves within a sequence, scored by the rules themselves. They see where steps end, which Horn's rule does not.


class ScoredSequence(NamedTuple):
    sequence: Ints
    best: Ints
    losses: Ints  # CURRENT and BEST
    position: Ints  # of each node; -1 for the root
    work: Ints  # done before each position
    proposal: Ints  # a move's window, as proposed
    window: Ints  # the same, with each node after a neighbour
    window_work: Ints  # done after each of these
    stack: Ints


def _scored_sequence_of(graph: Graph, sequence: Ints) -> ScoredSequence:
    position = np.full(len(graph.node), -1)
    position[sequence] = np.arange(len(sequence))
    work = np.append(0, work_in_tree(graph, entry_arcs(graph, sequence))[sequence].cumsum())
    losses, scratch = np.full(2, sequence_loss(graph, sequence)), np.zeros((4, len(sequence)), np.int64)
    return ScoredSequence(sequence.copy(), sequence.copy(), losses, position, work, *scratch)


@kernel
def _try_sequence_moves(
    graph: Graph, scored: ScoredSequence, longest: int, moves: int, temperature: float, rng: Generator
) -> None:
    """Rearrange windows of up to `longest` nodes. Later nodes keep their arcs, as the same ones precede them."""
    sequence, work, window, window_work = scored.sequence, scored.work, scored.window, scored.window_work
    for _ in range(moves):
        first, end = pick_window(len(sequence), longest, rng)
        while first and work[first + 1] == work[first]:  # free nodes stay with the repair that brings them back
            first -= 1
        while end < len(sequence) and work[end + 1] == work[end]:
            end += 1
        rearrange(sequence, first, end, scored.proposal, rng)
        _make_feasible(graph, scored, first, end)

        shift = window_work[end - first - 1] - work[end]
        changed_end = len(sequence) if shift else end
        if changed_end - end <= _LONGEST_SHIFT:
            increase = 0
            for at in range(first, changed_end):
                v = window[at - first] if at < end else sequence[at]
                done = window_work[at - first] if at < end else work[at + 1] + shift
                increase += graph.utility[v] * step_at(graph, done)
                increase -= graph.utility[sequence[at]] * step_at(graph, work[at + 1])
            if accepts(increase, temperature, rng):
                if increase > 0:
                    _keep_if_best(scored)
                for at in range(first, end):
                    sequence[at] = window[at - first]
                    work[at + 1] = window_work[at - first]
                for at in range(end, changed_end):
                    work[at + 1] += shift
                scored.losses[CURRENT] += increase
        for at in range(first, end):
            scored.position[sequence[at]] = at
    _keep_if_best(scored)


@inline_subroutine
def _make_feasible(graph: Graph, scored: ScoredSequence, first: int, end: int) -> None:
    """Follow the proposal, but hold each node back until a neighbour works, and take free nodes at once."""
    position, stack = scored.position, scored.stack
    for offset in range(end - first):
        position[scored.proposal[offset]] = _AHEAD
    count, work, any_held = 0, scored.work[first], False
    for offset in range(end - first):
        stack[0] = scored.proposal[offset]
        stacked = 1 if position[stack[0]] == _AHEAD else 0
        while stacked:
            stacked -= 1
            v = stack[stacked]
            entry, arcs_end = graph.indptr[v], graph.indptr[v + 1]
            while entry < arcs_end and position[graph.neighbour[entry]] >= end:
                entry += 1
            if entry == arcs_end:
                position[v] = _HELD
                any_held = True
                break
            work += graph.link_work[entry] + graph.demand[v]
            position[v] = first + count
            scored.window[count] = v
            scored.window_work[count] = work
            count += 1

            for arc in range(graph.indptr[v], arcs_end if any_held else 0):  # the held nodes that can now come
                w = graph.neighbour[arc]
                if position[w] == _HELD and (graph.link_work[arc] or graph.demand[w]):
                    position[w] = _STACKED
                    stack[stacked] = w
                    stacked += 1
            for arc in arcs_of(graph, v):  # free nodes go on top of the stack
                w = graph.neighbour[arc]
                if graph.link_work[arc]:
                    break
                if not graph.demand[w] and position[w] > _STACKED:
                    position[w] = _STACKED
                    stack[stacked] = w
                    stacked += 1


@inline_subroutine
def _keep_if_best(scored: ScoredSequence) -> None:
    if scored.losses[CURRENT] < scored.losses[BEST]:
        scored.losses[BEST] = scored.losses[CURRENT]
        copy_into(scored.best, scored.sequence)
