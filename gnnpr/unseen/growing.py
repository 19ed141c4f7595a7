"""Two ways to grow a forest over the residual graph: by whole paths, or by a sweep of one node at a time."""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, inline_subroutine, subroutine
from gnnpr.learning.features import (
    arcs_of,
)
from gnnpr.model.rules import Ints
from gnnpr.solvers.graph import pop, push
from gnnpr.unseen.forests import (
    COLUMNS,
    LEAST_UTILITY,
    LINK_CHANCE,
    LINK_WORK,
    LOSS,
    PARENT,
    Prices,
    Residual,
    expected_link_work,
    fill,
    own_index,
    parent_of,
)
from gnnpr.unseen.outage import Floats


class _PathRule(NamedTuple):
    price: float  # over the mean, at which utility pays for work
    friction: float  # a share of the work that is a cost in any case
    quarters: int  # of the power to which a path's utility is raised; a low one favours short paths
    optimism: float  # the share of unsure work that is counted at the square of its chance


# Picked on synthetic graphs, so that the two of a pair go wrong in different cases.
_FOR_NODES = _PathRule(1.0, 0.1, 5, -0.3), _PathRule(0.5, 0.1, 3, 0.0)
_FOR_LINKS = _PathRule(2.0, 0.6, 4, 0.5), _PathRule(np.inf, 0.25, 2, 0.8)
_LONGEST_PATH = 48  # links, which keeps a ring from taking quadratic time
_LEAST_WORK = 1e-6  # of the mean, so that a path's cost falls whenever a node on it joins


@compiled
def path_forest(residual: Residual, prices: Prices, variant: int) -> Floats:
    """Variant 0 or 1, grown to suit the nodes or the links, whichever hold most of the expected work."""
    size, node_work = len(residual.chance), 0.0
    for v in range(size):
        node_work += residual.graph.demand[v] * residual.chance[v]
    rules = _FOR_NODES if 2 * node_work > prices.work * (size - 1) else _FOR_LINKS
    room = 1  # a power of two, for the circular queue and the tournament tree
    while room < size:
        room *= 2
    forest = np.zeros((size, COLUMNS), np.float64)
    ints, floats = np.zeros((4, room), np.int64), np.zeros((4, 2 * room), np.float64)
    _grow_by_paths(residual, prices, rules[variant], forest, ints, floats)
    fill(residual, prices, forest, ints[0])
    return forest


@subroutine
def _grow_by_paths(
    residual: Residual, prices: Prices, rule: _PathRule, forest: Floats, ints: Ints, floats: Floats
) -> None:
    """Give each node its parent, and list the nodes in `ints[0]` as they join. A joined node's path has length 0."""
    order, length, queue, queued = ints[0], ints[1], ints[2], ints[3]
    cost, path_utility, path_work, scores = floats[0], floats[1], floats[2], floats[3]
    graph, size, wrap = residual.graph, len(forest), len(queue) - 1
    work_for_utility = prices.work / (rule.price * prices.utility)
    cost[1:size] = np.inf
    front, back, joined = 0, 1, 1
    while joined < size:
        while front < back:  # nodes whose cost fell pass that on
            v = queue[front & wrap]
            front += 1
            queued[v] = False
            if length[v]:
                _set_score(scores, v, _raised(path_utility[v], rule.quarters) / path_work[v])
            if length[v] >= _LONGEST_PATH:
                continue
            for arc in arcs_of(graph, v):
                w, link_work, link_chance = graph.neighbour[arc], graph.link_work[arc], residual.link_chance[arc]
                if cost[w] <= cost[v]:
                    continue
                work = _counted(link_work, link_chance, rule) + _counted(graph.demand[w], residual.chance[w], rule)
                work += _LEAST_WORK * prices.work
                new_cost = cost[v] + max(work - graph.utility[w] * work_for_utility, 0.0) + rule.friction * work
                if new_cost < cost[w]:
                    cost[w], length[w], path_work[w] = new_cost, length[v] + 1, path_work[v] + work
                    path_utility[w] = path_utility[v] + graph.utility[w] + LEAST_UTILITY * prices.utility
                    forest[w, PARENT], forest[w, LINK_WORK], forest[w, LINK_CHANCE] = v, link_work, link_chance
                    if not queued[w]:
                        queued[w], queue[back & wrap] = True, w
                        back += 1
        v = _best_scored(scores)
        count, w = 0, v
        while length[w]:
            count, w = count + 1, parent_of(forest, w)
        for position in range(count - 1, -1, -1):  # the best path joins, and is listed and queued from its top down
            order[joined + position] = queue[(back + position) & wrap] = v
            queued[v], length[v] = True, 0
            cost[v] = path_utility[v] = path_work[v] = 0.0
            _set_score(scores, v, 0.0)
            v = parent_of(forest, v)
        joined += count
        back += count


@inline_subroutine
def _counted(work: float, chance: float, rule: _PathRule) -> float:
    return work * chance * (1 - rule.optimism + rule.optimism * chance)


@inline_subroutine
def _raised(utility: float, quarters: int) -> float:
    """utility ** (quarters / 4), for 2 to 5 quarters. Roots are several times as quick as a power."""
    if quarters == 4:
        return utility
    root = np.sqrt(utility)
    return root if quarters == 2 else np.sqrt(root) * (root if quarters == 3 else utility)


@inline_subroutine
def _set_score(scores: Floats, v: int, score: float) -> None:
    """`scores` is a tournament tree: its second half has each node's, and entry k the greater of 2k and 2k + 1."""
    at = len(scores) // 2 + v
    scores[at] = score
    while at > 1:
        score = max(score, scores[at ^ 1])
        at >>= 1
        scores[at] = score


@inline_subroutine
def _best_scored(scores: Floats) -> int:
    at, leaves = 1, len(scores) // 2
    while at < leaves:
        at = 2 * at + (scores[2 * at + 1] > scores[2 * at])
    return at - leaves


# Forests that sweep out from what works a node at a time, between Prim's rule and Dijkstra's.


class _SweepRule(NamedTuple):
    memory: float  # how much the path so far counts beside the next link: 0 is Prim's rule, and 1 Dijkstra's
    price: float  # over the mean, at which utility pays for the work on a path
    friction: float  # the share of that work that no utility pays for


_SWEEP_RULES = _SweepRule(0.15, 1.0, 0.0), _SweepRule(0.6, 2.0, 0.1)
_JOINED = -1.0


@compiled
def swept_forest(residual: Residual, prices: Prices) -> Floats:
    """The best of each rule's forest of cheap paths, and of each grown again in the order of its own indexes."""
    size, room = len(residual.chance), len(residual.link_chance) + len(residual.chance) + 1
    floats, ints = np.zeros((4, room), np.float64), np.zeros((2, room), np.int64)
    cost, index, order = floats[0], floats[1], ints[0]
    forests = np.zeros((2 * len(_SWEEP_RULES), size, COLUMNS), np.float64)
    best = np.int64(0)
    for k in range(len(forests)):
        by_index = k % 2 == 1
        if by_index:
            for v in range(1, size):
                index[v], cost[v] = own_index(prices, forests[k - 1], v), expected_link_work(forests[k - 1], v)
        _grow_by_sweep(residual, prices, _SWEEP_RULES[k // 2], by_index, forests[k], ints, floats)
        fill(residual, prices, forests[k], order)
        best = np.int64(k) if forests[k, 0, LOSS] < forests[best, 0, LOSS] else best
    return forests[best]


@subroutine
def _grow_by_sweep(
    residual: Residual, prices: Prices, rule: _SweepRule, by_index: bool, forest: Floats, ints: Ints, floats: Floats
) -> None:
    """Give each node the best link that it is offered before it joins, and list the nodes as they join.

    The node with the cheapest path joins next. `by_index`, it is the one of the highest index among those that are
    offered a link of no more expected work than `cost`, which is then that of their former link.
    """
    cost, index, best_offer, keys = floats[0], floats[1], floats[2], floats[3]
    graph, order, items = residual.graph, ints[0], ints[1]
    waiting, memory = 0, 0.0 if by_index else rule.memory
    best_offer[: len(forest)] = np.inf
    for position in range(len(forest)):
        v = 0
        while best_offer[v] == _JOINED:
            v = items[0]
            waiting = pop(keys, items, waiting)
        order[position], best_offer[v] = v, _JOINED
        for arc in arcs_of(graph, v):
            w, link_work, chance = graph.neighbour[arc], graph.link_work[arc], residual.link_chance[arc]
            offer = link_work * chance + memory * cost[v]
            if offer >= best_offer[w]:
                continue
            best_offer[w] = offer
            forest[w, PARENT], forest[w, LINK_WORK], forest[w, LINK_CHANCE] = v, link_work, chance
            if not by_index:
                work = link_work * chance + graph.demand[w] * residual.chance[w]
                paid = graph.utility[w] * prices.work / (prices.utility * rule.price)
                cost[w] = max(cost[v] + work - paid, cost[v] + rule.friction * work if rule.friction else 0.0)
                waiting = push(keys, items, waiting, (1 - memory) * link_work * chance + memory * cost[w], w)
            elif offer <= cost[w]:
                waiting = push(keys, items, waiting, -index[w], w)
