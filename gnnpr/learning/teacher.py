"""The GNNs' teacher: it keeps a good plan through an episode, and labels each candidate with its regret.

For one crew under connectivity, it puts each candidate at the head of that plan, reorders the rest, and anneals behind
the most promising few. A network gets about as good as its labels, so the annealing has the solvers' own moves.
"""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from gnnpr.compiling import compiled
from gnnpr.learning.features import (
    Float32Array,
    candidate_count,
    has_leftovers,
)
from gnnpr.learning.residual import (
    UNREACHED,
    PrunedRecovery,
    cheapest_entries,
    forest_along,
    horn_after,
    order_loss,
    position_of,
    put_first,
    tree_along,
    work_through_arc,
)
from gnnpr.learning.state import NONE, Episode, Feedback, Pair
from gnnpr.model.rules import Ints
from gnnpr.solvers.annealing import CURRENT
from gnnpr.solvers.graph import Graph
from gnnpr.solvers.instance import Floats, arc_owners
from gnnpr.solvers.tree_search import SUMMARY_WIDTH, Tree, band_floors, link_and_summarise, try_tree_moves

# The annealing of trees.
_WITHIN = 1.5  # loss scales above the best, past which a search would not change the label
_SEARCHED = 3  # the most promising candidates besides the plan's own
_FIRST_PLAN, _NEW_PLAN = 10, 4  # times the effort: at the start, and after a step off the plan
_HOT, _COLD, _TEMPERATURES = 1.5, 0.06, 8  # in units of loss / nodes**1.5
_NEXT_CHEAPEST, _ANY_ARC = 0.7, 0.01  # how often an arc is tried, beside the next cheaper one to its node; and at least

# The annealing of orders, where steps have leftovers.
_COOLING = 0.03  # the share of the temperature that is left at the end
_ORDER_TEMPERATURE = 0.4  # in units of the mean utility
_ORDER_MOVES = 6  # for each unit of effort
_NEAR = 14  # nodes at the head of an order, where the ends of steps decide the next repair
_SWAPS = 0.3  # of the moves


class Outlook(NamedTuple):
    losses: Floats  # for each candidate, of the best plan known that starts with it
    scale: float  # about what one repair out of place loses
    plan: Ints  # the best known after the candidate that is taken
    urgencies: Float32Array  # for each node of the observation, in the best plan; NaN where it has none


class RegretEpisode(Episode):
    """A decision each repair. The episode keeps a plan, and the reward is minus what a choice adds to that plan's loss.

    This is reward shaping with the plan's loss as the potential: it removes the large part of the return that no action
    affects. Rewards are in each state's own scale, and logarithmic, so that blunders do not drown the close calls.

    With an `effort` above 0, a teacher searches for the plan, and the feedback also has every candidate's regret and
    every node's urgency.
    """

    @abstractmethod
    def outlook(self, state: Any, taken: int) -> Outlook:
        """`taken` is the position, in the state's frontier, of the candidate that comes next."""

    def step(self, pair: Pair) -> Feedback:
        state, reward, labels, node_labels = self.recovery, 0.0, [], []
        for node in pair:
            if node == NONE:
                break
            if node != state.started:
                taken = state.frontier().tolist().index(node)
                losses, scale, self.plan, urgency = self.outlook(state, taken)
                regrets = np.log1p((losses - losses.min()) / scale).astype(np.float32)
                reward -= float(regrets[taken])
                self.least_lost = self.least_lost or float(losses.min())
                self.regret += float(losses[taken] - losses.min())
                labels.append(regrets)
                node_labels.append(urgency)
            state = state.after(node)
        self.play(pair)
        discount = 0.0 if self.recovery.done else self.gamma
        if not self.effort:
            return Feedback(reward, discount)
        return Feedback(reward, discount, *labels)._replace(node_labels=node_labels[0])


@compiled
def urgencies(gains: Floats, works: Floats) -> Floats:
    """For each repair of a plan, its block's gain for the work, as a share of the first block's.

    The blocks are Sidney's: the run at the head of the plan with the most gain for its work, then that of the rest, and
    so on. Unlike a repair's position, this does not depend on how ties are broken.
    """
    ratios, start = np.zeros(len(gains)), 0
    while start < len(gains):
        gain = work = best = 0.0
        end = len(gains)
        for position in range(start, len(gains)):
            gain, work = gain + gains[position], work + works[position]
            if gain > 0 and gain >= best * work and work > 0:
                best, end = gain / work, position + 1
        ratios[start:end] = best
        start = end
    return ratios / (ratios[0] or 1.0)


def candidate_labels(state: Any, labels: Floats) -> Float32Array:
    """For each node of the state's observation; NaN where it is no candidate."""
    by_node = np.full(len(state.observation.x), np.nan, np.float32)
    by_node[1 : len(labels) + 1] = labels
    return by_node


class ConnectivityEpisode(RegretEpisode):
    """Without a teacher, a plan is only the descent from a breadth-first order."""

    def first_plan(self) -> Ints:
        graph = self.recovery.residual
        return graph.node[searched(graph, np.arange(1, len(graph.node)), self.effort, self.rng())[1]]

    def outlook(self, state: PrunedRecovery, taken: int) -> Outlook:
        graph, scale = state.residual, self.loss_scale(state)
        plan = within_graph(graph, self.plan, len(state.status))
        losses, plans = best_after_each(graph, plan, taken, _WITHIN * scale, self.effort, self.rng())
        return Outlook(losses, scale, graph.node[plans[taken]], _node_urgencies(graph, plans[losses.argmin()]))

    def loss_scale(self, state: Any) -> float:
        return _loss_scale(state.residual)


def within_graph(graph: Graph, plan: Ints, size: int) -> Ints:
    """What is left of an order of an instance's `size` nodes, by the numbers that they have in a residual graph."""
    number = np.zeros(size, np.int64)
    number[graph.node] = np.arange(len(graph.node))
    return number[plan][number[plan] > 0]


@compiled
def _loss_scale(graph: Graph) -> float:
    """The mean utility, for the steps that a mean repair takes."""
    entry, nodes = cheapest_entries(graph), len(graph.node) - 1
    utility = work = 0.0
    for v in range(1, nodes + 1):
        utility, work = utility + graph.utility[v], work + graph.demand[v] + entry[v]
    return utility / nodes * max(work / nodes / graph.rate, 0.5)


def _node_urgencies(graph: Graph, plan: Ints) -> Float32Array:
    urgency = np.full(len(graph.node), np.nan, np.float32)
    urgency[plan] = urgencies(graph.utility[plan].astype(float), tree_along(graph, plan)[1][plan].astype(float))
    return urgency


# The search of a residual graph. Unlike the solvers' own, it can keep a given node first.


class _Moves(NamedTuple):
    """What all searches of one residual graph share."""

    tails: Ints  # of each arc
    chances: Floats
    floors: Floats  # of the bands


def searched(graph: Graph, plan: Ints, effort: int, rng: Generator) -> tuple[float, Ints]:
    """The loss and the order of the best plan found. A unit of `effort` is a few moves for each arc worth trying."""
    lost, plan = descend(graph, plan, 0)
    if not effort:
        return lost, plan
    found = _anneal_tree(graph, _moves(graph, plan), plan, 0, _FIRST_PLAN * effort, rng)
    return found if found[0] < lost else (lost, plan)


def best_after_each(
    graph: Graph, plan: Ints, taken: int, within: float, effort: int, rng: Generator
) -> tuple[Floats, Ints]:
    """For each candidate, the loss and the order of the best plan found that starts with it.

    `taken` is the row of the candidate that comes next. No rival more than `within` behind the best is searched.
    """
    descents = [descend(graph, plan, row + 1) for row in range(candidate_count(graph))]
    losses, plans = map(np.array, zip(*descents, strict=True))
    if not effort or len(losses) == 1:
        return losses, plans

    def keep(row: int, lost: float, order: Ints) -> None:
        if lost < losses[row]:
            losses[row], plans[row] = lost, order

    moves, promising = _moves(graph, plan), np.argsort(losses, kind="stable").tolist()
    planned = plan[0] - 1
    rivals = [row for row in promising if row not in (planned, taken) and losses[row] <= losses.min() + within]
    efforts = dict.fromkeys(rivals[:_SEARCHED], effort)
    if taken != planned:
        efforts[taken] = _NEW_PLAN * effort
    for row, own in efforts.items():
        keep(row, *_anneal_tree(graph, moves, plans[row], row + 1, own, rng))
    if has_leftovers(graph):
        for row in promising[: 2 * _SEARCHED]:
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
        if parent[head] == tail and work_through_arc(graph, arc) == work[head]:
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


@compiled
def descend(graph: Graph, order: Ints, first: int) -> tuple[float, Ints]:
    """The loss and the order after `first` (0 for any) goes first, and re-parenting and Horn's rule stop helping."""
    entry, order = np.empty(len(graph.utility), np.int64), order.copy()
    if first:
        at = position_of(order, first)
        put_first(order.copy(), at, at + 1, order)
    lost = order_loss(graph, order, entry)
    while True:
        parent, work = tree_along(graph, order)
        other = horn_after(graph, parent, work, first)
        other_lost = order_loss(graph, other, entry)
        if other_lost >= lost:
            return lost, order
        lost, order = other_lost, other


@compiled
def anneal_order(graph: Graph, order: Ints, moves: int, rng: Generator) -> tuple[float, Ints]:
    """Exchange runs near the head of an order, whose first node stays. Unlike Horn's rule, this sees steps end."""
    entry, order, other = np.empty(len(graph.utility), np.int64), order.copy(), order.copy()
    lost = least = order_loss(graph, order, entry)
    best, near = order.copy(), min(len(order), _NEAR)
    temperature = _ORDER_TEMPERATURE * graph.utility.sum() / len(order)
    moves = min(moves * _ORDER_MOVES, 2 * near**3) if near > 2 else 0
    for move in range(moves):
        start = 1 + int(rng.random() * (near - 2))
        length = 2 + int((near - start - 1) * rng.random() ** 2)
        if rng.random() < _SWAPS:  # swap the ends of the run, or else rotate it
            other[start], other[start + length - 1] = order[start + length - 1], order[start]
        else:
            shift = 1 + int((length - 1) * rng.random() ** 2)
            shift = shift if rng.random() < 0.5 else length - shift
            for at in range(length):
                other[start + at] = order[start + (at + shift) % length]
        other_lost = order_loss(graph, other, entry)
        taken = other_lost <= lost - temperature * _COOLING ** (move / moves) * np.log(1 - rng.random())
        kept = other if taken else order
        for at in range(start, start + length):
            order[at] = other[at] = kept[at]
        if taken:
            lost = other_lost
            if lost < least:
                least, best = lost, order.copy()
    return least, best
