"""Forests that sweep out from what works a node at a time, between Prim's rule and Dijkstra's."""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.heap import pop, push
from gnnpr.solvers.unseen.forest import (
    COLUMNS,
    LINK_CHANCE,
    LINK_WORK,
    LOSS,
    PARENT,
    expected_link_work,
    fill,
    own_index,
)
from gnnpr.solvers.unseen.outage import Floats
from gnnpr.solvers.unseen.residual import Prices, Residual


class _Rule(NamedTuple):
    memory: float  # how much the path so far counts beside the next link: 0 is Prim's rule, and 1 Dijkstra's
    price: float  # over the mean, at which utility pays for the work on a path
    friction: float  # the share of that work that no utility pays for


_RULES = _Rule(0.15, 1.0, 0.0), _Rule(0.6, 2.0, 0.1)
_JOINED = -1.0


@compiled
def swept_forest(residual: Residual, prices: Prices) -> Floats:
    """The best of each rule's forest of cheap paths, and of each grown again in the order of its own indexes."""
    size, room = len(residual.chance), len(residual.link_chance) + len(residual.chance) + 1
    floats, ints = np.zeros((4, room), np.float64), np.zeros((2, room), np.int64)
    cost, index, order = floats[0], floats[1], ints[0]
    forests = np.zeros((2 * len(_RULES), size, COLUMNS), np.float64)
    best = np.int64(0)
    for k in range(len(forests)):
        by_index = k % 2 == 1
        if by_index:
            for v in range(1, size):
                index[v], cost[v] = own_index(prices, forests[k - 1], v), expected_link_work(forests[k - 1], v)
        _grow(residual, prices, _RULES[k // 2], by_index, forests[k], ints, floats)
        fill(residual, prices, forests[k], order)
        best = np.int64(k) if forests[k, 0, LOSS] < forests[best, 0, LOSS] else best
    return forests[best]


@subroutine
def _grow(
    residual: Residual, prices: Prices, rule: _Rule, by_index: bool, forest: Floats, ints: Ints, floats: Floats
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
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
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
