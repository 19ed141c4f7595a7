"""The plain GNN's teacher under connectivity: the solver's annealing of trees, behind each promising candidate.

The network gets about as good as its labels, so this teacher has the solver's own moves, which turn whole paths round.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gnnpr.compiling import compiled
from gnnpr.learning.plain.connectivity_inputs import has_leftovers
from gnnpr.learning.residual.forests import forest_along, horn_after, tree_along
from gnnpr.learning.residual.graph import UNREACHED
from gnnpr.learning.residual.search import anneal_order, descend
from gnnpr.model.rules import Ints
from gnnpr.solvers.annealing import CURRENT
from gnnpr.solvers.graph import Graph
from gnnpr.solvers.instance import Floats, arc_owners
from gnnpr.solvers.tree_search import SUMMARY_WIDTH, Tree, band_floors, link_and_summarise, try_tree_moves

_SEARCHED = 3  # the most promising candidates besides the plan's own
_FIRST_PLAN, _NEW_PLAN = 10, 4  # times the effort: at the start, and after a step off the plan
_HOT, _COLD, _TEMPERATURES = 1.5, 0.06, 8  # in units of loss / nodes**1.5
_NEXT_CHEAPEST, _ANY_ARC = 0.7, 0.01  # how often an arc is tried, beside the next cheaper one to its node; and at least


class _Moves(NamedTuple):
    """What all searches of one residual graph share."""

    tails: Ints  # of each arc
    chances: Floats
    floors: Floats  # of the bands


def first_plan(graph: Graph, effort: int, rng: Generator) -> Ints:
    """An order of the graph's nodes. A unit of `effort` is one move for each arc that is worth trying."""
    lost, plan = descend(graph, np.arange(1, len(graph.node)), 0)
    if not effort:
        return plan
    found_lost, found = _anneal_tree(graph, _moves(graph, plan), plan, 0, _FIRST_PLAN * effort, rng)
    return found if found_lost < lost else plan


def best_after_each(
    graph: Graph, plan: Ints, taken: int, within: float, effort: int, rng: Generator
) -> tuple[Floats, Ints]:
    """For each candidate, the loss and the order of the best plan found that starts with it.

    `taken` is the row of the candidate that comes next. No other is searched if it is `within` behind the best.
    """
    losses, plans = map(np.array, zip(*(descend(graph, plan, row + 1) for row in range(graph.indptr[1])), strict=True))
    if not effort or len(losses) == 1:
        return losses, plans

    def keep(row: int, lost: float, order: Ints) -> None:
        if lost < losses[row]:
            losses[row], plans[row] = lost, order

    moves, promising = _moves(graph, plan), np.argsort(losses, kind="stable").tolist()
    rivals = [row for row in promising if row not in (plan[0] - 1, taken) and losses[row] <= losses.min() + within]
    efforts = dict.fromkeys(rivals[:_SEARCHED], effort) | ({} if taken == plan[0] - 1 else {taken: _NEW_PLAN * effort})
    for row, own in efforts.items():
        keep(row, *_anneal_tree(graph, moves, plans[row], row + 1, own, rng))
    for row in promising[: 2 * _SEARCHED] if has_leftovers(graph) else ():
        keep(row, *anneal_order(graph, plans[row], effort, rng))
    return losses, plans


def _moves(graph: Graph, plan: Ints) -> _Moves:
    chances, forest = np.ones(len(graph.neighbour)), forest_along(graph, plan)
    if graph.link_work.any():
        by_work = np.lexsort((graph.link_work, graph.neighbour))
        heads = graph.neighbour[by_work]
        chances[by_work] = _NEXT_CHEAPEST ** (np.arange(len(heads)) - heads.searchsorted(heads)) + _ANY_ARC
    return _Moves(arc_owners(graph.indptr), chances, band_floors(forest.block_utility, forest.block_work))


@compiled
def _anneal_tree(
    graph: Graph, moves: _Moves, order: Ints, first: int, effort: int, rng: Generator
) -> tuple[float, Ints]:
    """`order` starts with `first`, unless that is 0. It stays there, since the search sees it as needing no work."""
    tree, link_work, demand = _tree_along(graph, moves, order), graph.link_work.copy(), graph.demand.copy()
    if first:
        link_work[first - 1] = demand[first] = 0
    rest = Graph(
        graph.indptr, graph.neighbour, graph.link, link_work, graph.utility, demand, graph.node, graph.arrived,
        graph.rate,
    )  # fmt: skip
    link_and_summarise(rest, tree)
    unit, choices = tree.costs[CURRENT] / len(order) ** 1.5, 0.0
    for row in range(len(tree.spare)):
        choices += moves.chances[tree.spare[row, 2]]
    for stage in range(_TEMPERATURES if len(tree.spare) else 0):
        temperature = unit * _HOT * (_COLD / _HOT) ** (stage / (_TEMPERATURES - 1))
        try_tree_moves(rest, tree, int(effort * choices / _TEMPERATURES) + 1, temperature, rng)
    return descend(graph, horn_after(graph, tree.best_parent, _work_in(graph, moves, tree.best_parent), first), first)


@compiled
def _tree_along(graph: Graph, moves: _Moves, order: Ints) -> Tree:
    """As the solver's `tree_of`, for a residual graph, in which an arc may have no reverse."""
    parent, work = tree_along(graph, order)
    size, count = len(parent), 0
    by_node, spare = np.zeros((5, size), np.int64), np.empty((len(moves.tails), 3), np.int64)
    edge, first_child, next_sibling, row, changed = by_node[0], by_node[1], by_node[2], by_node[3], by_node[4]
    for arc in range(len(spare)):
        tail, head = moves.tails[arc], graph.neighbour[arc]
        if parent[head] == tail and graph.link_work[arc] + graph.demand[head] == work[head]:
            edge[head] = arc
        elif parent[head] != tail and parent[tail] != head:
            spare[count, 0], spare[count, 1], spare[count, 2] = tail, head, arc
            count += 1
    for v in range(1, size):
        changed[v - 1], row[v] = order[size - 1 - v], 2 * v
    return Tree(
        parent, parent.copy(), edge, first_child, next_sibling, spare[:count], moves.chances, moves.floors,
        np.empty((2 * size, SUMMARY_WIDTH)), row, np.empty(2), changed, np.zeros(size, np.bool_),
    )  # fmt: skip


@compiled
def _work_in(graph: Graph, moves: _Moves, parent: Ints) -> Ints:
    """The work of each node with the cheapest link to its parent."""
    work = np.zeros(len(parent), np.int64)
    work[1:] = UNREACHED
    for arc in range(len(moves.tails)):
        for v, other in (graph.neighbour[arc], moves.tails[arc]), (moves.tails[arc], graph.neighbour[arc]):
            if v and parent[v] == other:
                work[v] = min(work[v], graph.demand[v] + graph.link_work[arc])
    return work
