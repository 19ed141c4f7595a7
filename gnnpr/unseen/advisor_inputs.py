"""What the advisor reads for a decision: a small graph of nodes that are out, and their features.

Stored advisors were trained on exactly these, so a change needs a new version in `advisor.py`.

First come messages, which tell what the links outside a forest are worth: sums over walks that never turn back.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled, inline_subroutine, subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.graph import Graph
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
from gnnpr.unseen.index_policy import Effort, Evaluation, Rankings, evaluate, record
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
    graph, indptr, size = residual.graph, residual.graph.indptr, len(residual.entry)
    back, link_work, links = np.zeros(len(graph.link), np.int64), 0.0, 0  # `back` is the reverse of each arc
    for v in range(1, size):
        for arc in range(indptr[v], indptr[v + 1]):
            w = graph.neighbour[arc]
            if indptr[w + 1] - indptr[w] <= indptr[v + 1] - indptr[v]:  # search the shorter list
                for other in range(indptr[w], indptr[w + 1]):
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
    graph, indptr, size = residual.graph, residual.graph.indptr, len(residual.entry)
    shape = len(back), len(PRICES)
    profit, beyond, sent = np.empty((size, len(PRICES))), np.zeros(shape), np.zeros(shape)
    for sweep in range(_REACH + 1):
        for v in range(1, size):
            profit[v] = graph.utility[v]
            for arc in range(indptr[v], indptr[v + 1]):
                for k in range(len(PRICES)):
                    profit[v, k] += beyond[arc, k]
            if sweep == _REACH or not residual.entry[v]:  # a node in sight is no other's own
                continue
            work, chance = graph.demand[v], residual.chance[v]
            for arc in range(indptr[v], indptr[v + 1]):
                link_work, link_chance, to = graph.link_work[arc], residual.link_chance[arc], back[arc]
                for k in range(len(PRICES)):
                    rest = profit_before(profit[v, k] - beyond[arc, k], price * PRICES[k] * work, chance)
                    sent[to, k] = profit_before(rest, price * PRICES[k] * link_work, link_chance)
        beyond, sent = sent, beyond
    return profit


@_unchecked
def _alone(residual: Residual, back: Ints, link_work: float, sweeps: int) -> Floats:
    graph, indptr, size = residual.graph, residual.graph.indptr, len(residual.entry)
    alone, unreached = np.zeros((size, len(LIMITS))), np.ones((len(graph.neighbour), len(LIMITS)))
    for sweep in range(sweeps):
        for position in range(1, size):
            v = size - position if sweep % 2 else position
            alone[v] = 1.0
            for arc in range(indptr[v], indptr[v + 1]):
                for k in range(len(LIMITS)):
                    alone[v, k] *= unreached[arc, k]
            entry = residual.entry[v]
            for arc in range(indptr[v], indptr[v + 1]):
                work, chance, to = graph.link_work[arc], residual.link_chance[arc], back[arc]
                for k in range(len(LIMITS)):
                    limit = LIMITS[k] * link_work
                    way = 1 - (entry > limit) * alone[v, k] / unreached[arc, k]
                    unreached[to, k] = 1 - way * (1 - (work > limit) * chance) * (1 - _FLOOR)
    return alone


# What the advisor sees of a node that is out, in units that suit a network of any size.


Float32Array = NDArray[np.float32]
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
SEARCHED, REGRET = FEATURES.index("searched"), FEATURES.index("regret")


@compiled
def regret_unit(prices: Prices, forest: Floats) -> float:
    """Between a swap of two repairs, which does not grow with the network, and wasted work, which delays all of it."""
    return prices.utility * prices.work * (len(forest) - 1) ** 0.5


@compiled
def describe(found: Evaluation, searched: bool, nodes: Ints, features: Float32Array) -> None:
    """Write a row of `features`, which start at 0, for each of `nodes`. The shortlist must come first."""
    residual, prices, forest, ahead = found
    size, listed, unit = len(forest), len(ahead.regret), regret_unit(prices, forest)
    price, least = prices.price[1], ahead.regret.min()
    for v in ahead.candidates:
        price = max(price, ahead.entry_index[v] if not parent_of(forest, v) else 0.0)
    profit, alone, link_work = messages(residual, price)
    path_indexes = np.zeros(size, np.float64)
    state = (
        1.0 if searched else 0.0,
        np.log(size) / 4,
        np.log(prices.utility / prices.work / price),
        _squashed(link_work / prices.work),
    )
    for row in range(len(nodes)):
        v, values = nodes[row], features[row]
        at = _put(values, 0, state)
        at = _describe_node(residual, prices, forest, v, row < listed, price, values, at)
        at = _describe_other_links(residual, prices, forest, v, price, path_indexes, values, at)
        for k in range(len(PRICES)):
            values[at + k] = np.log(profit[v, k] / (price * prices.work) + 0.05)
        for k in range(len(LIMITS)):
            values[at + len(PRICES) + k] = alone[v, k]
        at += len(PRICES) + len(LIMITS)
        if residual.repair[v]:
            at = _put(values, at, (_log_ratio(ahead.entry_index[v], price), _log_ratio(ahead.wide_index[v], price)))
        if row < listed:
            # What its link costs, times the chance that the node would have come back without it.
            waste = residual.entry[v] * (1 - alone[v, 0]) * forest[0, 0] / unit
            plain, regret = (ahead.plain_regret[row] - least) / unit, (ahead.regret[row] - least) / unit
            _put(values, at, (_squashed(plain), _squashed(regret), _squashed(20 * regret) / 2, _squashed(waste)))


@subroutine
def _describe_node(
    residual: Residual,
    prices: Prices,
    forest: Floats,
    v: int,
    listed: bool,
    price: float,
    values: Float32Array,
    at: int,
) -> int:
    graph, row, work = residual.graph, forest[v], prices.work
    worth, level = price * work, _price_level(prices, 0.7 * price)
    flags = (listed, residual.repair[v] > 0, residual.entry[v] == 0, parent_of(forest, v) == 0)
    for k in range(len(flags)):
        values[at + k] = flags[k]
    own = (
        np.log(1.0 + graph.indptr[v + 1] - graph.indptr[v]),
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
    return _put(values, at + len(flags), own)


@subroutine
def _describe_other_links(
    residual: Residual,
    prices: Prices,
    forest: Floats,
    v: int,
    price: float,
    path_indexes: Floats,
    values: Float32Array,
    at: int,
) -> int:
    """When the forest comes to `v`, and its links that the forest does not use: from nodes before it, and after."""
    graph = residual.graph
    path, planned = _path_index(prices, forest, v, path_indexes), expected_link_work(forest, v)
    early = late = 1.0
    early_saving = late_saving = 0.0
    least = 4 * prices.work
    for arc in range(graph.indptr[v], graph.indptr[v + 1]):
        w, chance = graph.neighbour[arc], residual.link_chance[arc]
        least = min(least, graph.link_work[arc] * chance)
        if parent_of(forest, w) != v and parent_of(forest, v) != w:
            if _path_index(prices, forest, w, path_indexes) >= path:
                early *= chance
                early_saving += (1 - chance) * max(planned, expected_link_work(forest, w))
            else:
                late *= chance
                late_saving += (1 - chance) * forest[w, LINK_WORK] * forest[w, LINK_CHANCE]
    level, work = min(_price_level(prices, path), PRICE_LEVELS - 2), prices.work
    turn = (forest[0, level] - forest[0, level + 1]) * prices.weight[level] / (work * len(forest))
    savings = _squashed(early_saving / work), _squashed(late_saving / work), _squashed(least / work)
    return _put(values, at, (_log_ratio(path, price), turn, early, late, *savings))


@subroutine
def _path_index(prices: Prices, forest: Floats, v: int, path_indexes: Floats) -> float:
    """The lowest index on the way to `v`. `path_indexes` keeps those that are known."""
    least, w = np.inf, v
    while w and not path_indexes[w]:
        least, w = min(least, own_index(prices, forest, w)), parent_of(forest, w)
    path_indexes[v] = min(least, path_indexes[w]) if w else least
    return path_indexes[v]


@inline_subroutine
def _put(values: Float32Array, at: int, figures: tuple[float, ...]) -> int:
    for k in range(len(figures)):
        values[at + k] = figures[k]
    return at + len(figures)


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


class FeatureGraphs(NamedTuple):
    """Graphs side by side, one for each decision. The first rows of each are its shortlist."""

    features: Float32Array
    sources: Ints  # of the arcs into each row, row after row, counted within its graph
    degrees: Ints
    weights: Float32Array
    sizes: Ints  # for each graph: its rows
    listed: Ints  # and those of them that are the shortlist


def joined(parts: Sequence[FeatureGraphs]) -> FeatureGraphs:
    return FeatureGraphs(*map(np.concatenate, zip(*parts, strict=True)))


def graph_of(found: Evaluation, searched: bool, most_rows: int) -> FeatureGraphs:
    graphs = _empty(1, most_rows, len(found.residual.link_chance))
    return joined([_trimmed(graphs, *_write(found, searched, most_rows, graphs, 0, 0, 0))])  # frees the spare room


def graphs_of(outage: Outage, statuses: Status, effort: Effort, most_rows: int, rankings: Rankings) -> FeatureGraphs:
    """A graph for each status. Fills in `rankings` too."""
    indptr = outage.instance.indptr
    graphs = _empty(len(statuses), most_rows, min(most_rows * np.diff(indptr[1:]).max(), indptr[-1]))
    return _trimmed(graphs, *_write_all(outage, statuses, effort, most_rows, graphs, rankings))


def _empty(count: int, most_rows: int, most_arcs: int) -> FeatureGraphs:
    features, degrees = np.zeros((count * most_rows, len(FEATURES)), np.float32), np.zeros(count * most_rows, np.int64)
    sources, weights = np.empty(count * most_arcs, np.int64), np.empty(count * most_arcs, np.float32)
    return FeatureGraphs(features, sources, degrees, weights, *np.zeros((2, count), np.int64))


def _trimmed(graphs: FeatureGraphs, rows: int | np.int64, arcs: int | np.int64) -> FeatureGraphs:
    features, sources, degrees, weights, sizes, listed = graphs
    return FeatureGraphs(features[:rows], sources[:arcs], degrees[:rows], weights[:arcs], sizes, listed)


@compiled
def _write_all(
    outage: Outage, statuses: Status, effort: Effort, most_rows: int, graphs: FeatureGraphs, rankings: Rankings
) -> tuple[np.int64, np.int64]:
    rows = arcs = np.int64(0)
    for number in range(len(statuses)):
        found = evaluate(outage, statuses[number], effort)
        record(rankings, number, found.residual.repair, found.lookahead)
        rows, arcs = _write(found, effort.searched, most_rows, graphs, number, rows, arcs)
    return rows, arcs


@compiled
def _write(
    found: Evaluation, searched: bool, most_rows: int, graphs: FeatureGraphs, number: int, rows: int, arcs: int
) -> tuple[int, int]:
    """Write graph `number` after so many rows and arcs, and return how many there are then."""
    graph, listed = found.residual.graph, len(found.lookahead.regret)
    scratch = np.zeros((2, len(graph.node)), np.int64)
    nodes, row_of = scratch[0], scratch[1]
    nodes = nodes[: _surroundings(graph, found.lookahead.candidates[:listed], most_rows, nodes, row_of)]
    describe(found, searched, nodes, graphs.features[rows:])
    for row, v in enumerate(nodes):
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            w = graph.neighbour[arc]
            if row_of[w]:
                is_child = parent_of(found.forest, w) == v
                graphs.weights[arcs] = 1.0 if is_child else _NOT_A_CHILD * (1 - found.residual.link_chance[arc])
                graphs.sources[arcs] = row_of[w] - 1
                graphs.degrees[rows + row] += 1
                arcs += 1
    graphs.sizes[number], graphs.listed[number] = len(nodes), listed
    return rows + len(nodes), arcs


@subroutine
def _surroundings(graph: Graph, shortlist: Ints, most_rows: int, nodes: Ints, row_of: Ints) -> int:
    """List the shortlist and then its neighbours in `nodes`, and return their number. `row_of` counts from 1."""
    for row, v in enumerate(shortlist):
        nodes[row], row_of[v] = v, row + 1
    first, count = 0, len(shortlist)
    for _ in range(_HOPS):
        last_hop, first = nodes[first:count], count
        for v in last_hop:
            for w in graph.neighbour[graph.indptr[v] : graph.indptr[v + 1]]:
                if not row_of[w] and count < most_rows:
                    nodes[count], row_of[w] = w, count + 1
                    count += 1
    return count
