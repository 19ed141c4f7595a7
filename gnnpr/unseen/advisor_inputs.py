"""What the advisor reads for a decision: a small graph of nodes that are out, and their features.

Stored advisors were trained on exactly these, so a change needs a new version in `advisor.py`.

First come messages, which tell what the links outside a forest are worth: sums over walks that never turn back.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, inline_subroutine, subroutine
from gnnpr.learning.features import FeatureGraph, Float32Array, arcs_of, feature_graph, put
from gnnpr.model.rules import Ints
from gnnpr.unseen.forests import (
    LINK_CHANCE,
    LINK_WORK,
    PRICE_LEVELS,
    Prices,
    Residual,
    expected_link_work,
    own_index,
    parent_of,
    profit_before,
)
from gnnpr.unseen.index_policy import Effort, Evaluation, evaluate
from gnnpr.unseen.outage import Floats, Outage, Status

PRICES = (1e9, 1.0, 0.6)  # times the highest index; at the first, only what is intact is taken
LIMITS = (0.0, 0.35, 0.7, 1.1)  # on the work of a link, times the mean
_REACH, _SWEEPS = 3, 4
_FLOOR = 1e-4  # keeps a product of chances divisible by each
_unchecked = partial(compiled, error_model="numpy")  # for division by zero


@compiled
def messages(residual: Residual, price: float) -> tuple[Floats, Floats, float]:
    """For each node: its expected profit at each of `PRICES` if all within `_REACH` links is its own; and the chance
    that nothing but its own entry connects it through links within each of `LIMITS`. Last, the mean work of a link."""
    graph, size = residual.graph, len(residual.entry)
    back, link_work, links = np.zeros(len(graph.link), np.int64), 0.0, 0  # `back` is the reverse of each arc
    for v in range(1, size):
        for arc in arcs_of(graph, v):
            w = graph.neighbour[arc]
            if len(arcs_of(graph, w)) <= len(arcs_of(graph, v)):  # search the shorter list
                for other in arcs_of(graph, w):
                    if graph.neighbour[other] == v and graph.link[other] == graph.link[arc]:
                        back[arc], back[other] = other, arc
            link_work += graph.link_work[arc]
            links += graph.link[arc] > 0
        if 0 < residual.entry[v] < np.inf:
            link_work, links = link_work + residual.entry[v], links + 1
    link_work /= max(links, 1)
    return _profits(residual, back, price), _alone(residual, back, link_work, _SWEEPS if links else 0), link_work


@_unchecked
def _profits(residual: Residual, back: Ints, price: float) -> Floats:
    graph, size = residual.graph, len(residual.entry)
    shape = len(back), len(PRICES)
    profit, beyond, sent = np.empty((size, len(PRICES))), np.zeros(shape), np.zeros(shape)
    for sweep in range(_REACH + 1):
        for v in range(1, size):
            profit[v] = graph.utility[v]
            for arc in arcs_of(graph, v):
                for k in range(len(PRICES)):
                    profit[v, k] += beyond[arc, k]
            if sweep == _REACH or not residual.entry[v]:  # a node in sight is no other's own
                continue
            work, chance = graph.demand[v], residual.chance[v]
            for arc in arcs_of(graph, v):
                link_work, link_chance, to = graph.link_work[arc], residual.link_chance[arc], back[arc]
                for k in range(len(PRICES)):
                    rest = profit_before(profit[v, k] - beyond[arc, k], price * PRICES[k] * work, chance)
                    sent[to, k] = profit_before(rest, price * PRICES[k] * link_work, link_chance)
        beyond, sent = sent, beyond
    return profit


@_unchecked
def _alone(residual: Residual, back: Ints, link_work: float, sweeps: int) -> Floats:
    graph, size = residual.graph, len(residual.entry)
    alone, unreached = np.zeros((size, len(LIMITS))), np.ones((len(graph.neighbour), len(LIMITS)))
    for sweep in range(sweeps):
        for position in range(1, size):
            v = size - position if sweep % 2 else position
            alone[v] = 1.0
            for arc in arcs_of(graph, v):
                for k in range(len(LIMITS)):
                    alone[v, k] *= unreached[arc, k]
            entry = residual.entry[v]
            for arc in arcs_of(graph, v):
                work, chance, to = graph.link_work[arc], residual.link_chance[arc], back[arc]
                for k in range(len(LIMITS)):
                    limit = LIMITS[k] * link_work
                    way = 1 - (entry > limit) * alone[v, k] / unreached[arc, k]
                    unreached[to, k] = 1 - way * (1 - (work > limit) * chance) * (1 - _FLOOR)
    return alone


# What the advisor sees of a node that is out, in units that suit a network of any size.


# In the order in which `describe` writes them. Work is in a typical node's, and prices are in the highest index.
FEATURES = (
    *("searched", "size", "mean_price", "link_work"),  # of the whole state
    *("listed", "has_entry", "in_sight", "is_root", "degree"),
    *("utility", "work", "chance", "entry", "tree_link_work", "tree_link_chance"),
    *("subtree_utility", "subtree_free", "subtree_profit", "subtree_index", "path_index", "turn"),
    *("no_early_link", "no_late_link", "early_saving", "late_saving", "least_link"),
    *(f"profit_{k}" for k in range(len(PRICES))),
    *(f"alone_{k}" for k in range(len(LIMITS))),
    *("entry_index", "wide_index", "plain_regret", "regret", "fine_regret", "waste"),
)
_WIDTH = len(FEATURES)
SEARCHED, REGRET = FEATURES.index("searched"), FEATURES.index("regret")


@compiled
def regret_unit(prices: Prices, forest: Floats) -> float:
    """Between a swap of two repairs, which does not grow with the network, and wasted work, which delays all of it."""
    return prices.utility * prices.work * (len(forest) - 1) ** 0.5


@compiled
def describe(found: Evaluation, searched: bool, nodes: list[int]) -> Float32Array:
    """A row of features for each of `nodes`. The shortlist must come first."""
    residual, prices, forest, ahead = found
    size, listed, unit = len(forest), len(ahead.regret), regret_unit(prices, forest)
    price, least = prices.price[1], ahead.regret.min()
    for v in ahead.candidates:
        price = max(price, ahead.entry_index[v] if not parent_of(forest, v) else 0.0)
    profit, alone, link_work = messages(residual, price)
    path_indexes, features = np.zeros(size, np.float64), np.zeros((len(nodes), _WIDTH), np.float32)
    state = (
        1.0 * searched,
        np.log(size) / 4,
        np.log(prices.utility / prices.work / price),
        _squashed(link_work / prices.work),
    )
    for row, v in enumerate(nodes):
        values = features[row]
        at = put(values, 0, (*state, 1.0 * (row < listed), *_node_features(residual, prices, forest, v, price)))
        at = put(values, at, _other_links(residual, prices, forest, v, price, path_indexes))
        for k in range(len(PRICES)):
            values[at + k] = np.log(profit[v, k] / (price * prices.work) + 0.05)
        for k in range(len(LIMITS)):
            values[at + len(PRICES) + k] = alone[v, k]
        at += len(PRICES) + len(LIMITS)
        if residual.repair[v]:
            at = put(values, at, (_log_ratio(ahead.entry_index[v], price), _log_ratio(ahead.wide_index[v], price)))
        if row < listed:
            # What its link costs, times the chance that the node would have come back without it.
            waste = residual.entry[v] * (1 - alone[v, 0]) * forest[0, 0] / unit
            plain, regret = (ahead.plain_regret[row] - least) / unit, (ahead.regret[row] - least) / unit
            put(values, at, (_squashed(plain), _squashed(regret), _squashed(20 * regret) / 2, _squashed(waste)))
    return features


@subroutine
def _node_features(residual: Residual, prices: Prices, forest: Floats, v: int, price: float) -> tuple[float, ...]:
    graph, row, work = residual.graph, forest[v], prices.work
    worth, level = price * work, _price_level(prices, 0.7 * price)
    return (
        1.0 * (residual.repair[v] > 0),
        1.0 * (residual.entry[v] == 0),
        1.0 * (parent_of(forest, v) == 0),
        np.log(1.0 + len(arcs_of(graph, v))),
        _squashed(graph.utility[v] / worth),
        _squashed(graph.demand[v] / work),
        residual.chance[v],
        _squashed(residual.entry[v] / work) if residual.repair[v] else 0.0,
        _squashed(row[LINK_WORK] / work),
        row[LINK_CHANCE],
        _squashed(row[0] / prices.utility) / 2,
        np.log(row[PRICE_LEVELS - 1] / worth + 0.05),
        np.log(row[level] / worth + 0.05),
        _log_ratio(own_index(prices, forest, v), price),
    )


@subroutine
def _other_links(
    residual: Residual, prices: Prices, forest: Floats, v: int, price: float, path_indexes: Floats
) -> tuple[float, ...]:
    """When the forest comes to `v`, and its links that the forest does not use: from nodes before it, and after."""
    graph = residual.graph
    path, planned = _path_index(prices, forest, v, path_indexes), expected_link_work(forest, v)
    early = late = 1.0
    early_saving = late_saving = 0.0
    least = 4 * prices.work
    for arc in arcs_of(graph, v):
        w, chance = graph.neighbour[arc], residual.link_chance[arc]
        least = min(least, graph.link_work[arc] * chance)
        if parent_of(forest, w) != v and parent_of(forest, v) != w:
            if _path_index(prices, forest, w, path_indexes) >= path:
                early *= chance
                early_saving += (1 - chance) * max(planned, expected_link_work(forest, w))
            else:
                late *= chance
                late_saving += (1 - chance) * expected_link_work(forest, w)
    level, work = min(_price_level(prices, path), PRICE_LEVELS - 2), prices.work
    turn = (forest[0, level] - forest[0, level + 1]) * prices.weight[level] / (work * len(forest))
    savings = _squashed(early_saving / work), _squashed(late_saving / work), _squashed(least / work)
    return _log_ratio(path, price), turn, early, late, *savings


@subroutine
def _path_index(prices: Prices, forest: Floats, v: int, path_indexes: Floats) -> float:
    """The lowest index on the way to `v`. `path_indexes` keeps those that are known."""
    least, w = np.inf, v
    while w and not path_indexes[w]:
        least, w = min(least, own_index(prices, forest, w)), parent_of(forest, w)
    path_indexes[v] = min(least, path_indexes[w]) if w else least
    return path_indexes[v]


@inline_subroutine
def _price_level(prices: Prices, price: float) -> int:
    level = 1
    while level < PRICE_LEVELS - 1 and prices.price[level + 1] <= price:
        level += 1
    return level


@inline_subroutine
def _log_ratio(index: float, price: float) -> float:
    return 2 * np.log(min(max(index / price, 0.1), 4.0))


@inline_subroutine
def _squashed(amount: float) -> float:
    return np.log(1 + amount) if amount > 0 else -np.log(1 - amount)


# The graph that the advisor reads for a decision: the shortlist, and the nodes near it that are still out.


_HOPS = 2
_NOT_A_CHILD = 0.3  # the weight of a message from a neighbour that has another parent, if their link is intact


class FeatureConfig(NamedTuple):
    """The forests that features are taken from, and the most rows that a graph has."""

    quick: Effort
    searched: Effort
    rows: int


@compiled
def graphs_of(outage: Outage, statuses: Status, effort: Effort, most_rows: int) -> list[FeatureGraph]:
    return [
        graph_of(evaluate(outage, statuses[row], effort), effort.searched, most_rows) for row in range(len(statuses))
    ]


@compiled
def graph_of(found: Evaluation, searched: bool, most_rows: int) -> FeatureGraph:
    """Its candidates are the shortlist, and its `nodes` all the repairs of the Lookahead."""
    residual, _, forest, ahead = found
    graph, listed = residual.graph, len(ahead.regret)
    nodes, row_of = list(ahead.candidates[:listed]), np.zeros(len(forest), np.int64)  # rows count from 1 there
    for row, v in enumerate(nodes):
        row_of[v] = row + 1
    first = 0
    for _ in range(_HOPS):
        last_hop, first = nodes[first:], len(nodes)
        for v in last_hop:
            for arc in arcs_of(graph, v):
                w = graph.neighbour[arc]
                if not row_of[w] and len(nodes) < most_rows:
                    nodes.append(w)
                    row_of[w] = len(nodes)

    arcs = []
    for row, v in enumerate(nodes):
        for arc in arcs_of(graph, v):
            w = graph.neighbour[arc]
            if row_of[w]:
                weight = 1.0 if parent_of(forest, w) == v else _NOT_A_CHILD * (1 - residual.link_chance[arc])
                arcs.append((row, row_of[w] - 1, weight))
    return feature_graph(describe(found, searched, nodes), arcs, ahead.repairs, listed)
