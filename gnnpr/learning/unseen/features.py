"""What the advisor sees of a node that is out, in units that suit a network of any size."""

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled, inline_subroutine, subroutine
from gnnpr.learning.unseen.messages import LIMITS, PRICES, messages
from gnnpr.model.rules import Ints
from gnnpr.solvers.unseen.evaluation import Evaluation
from gnnpr.solvers.unseen.forest import LINK_CHANCE, LINK_WORK, expected_link_work, own_index, parent_of
from gnnpr.solvers.unseen.outage import Floats
from gnnpr.solvers.unseen.residual import PRICE_LEVELS, Prices, Residual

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
