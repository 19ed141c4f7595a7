"""A plan under unseen damage: a forest over the residual graph, and what the best policy on it is expected to lose.

On a forest the best policy takes the repair of the highest *index* (Gittins): the price of work at which its subtree
breaks even, when a crew may stop at anything that it finds damaged. Each node keeps its subtree's expected profit at
every price. The profit's slope is the work done at that price, and two subtrees delay each other by the integral of
the product of their slopes, so the loss is a sum of one term for each node. Time is counted in work, not in steps.

A forest is one table with a row for each node, so that it is quick to copy. Row 0 is the root: all that works.
"""

import numpy as np

from gnnpr.compiling import compiled, inline_subroutine, subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.unseen.outage import Floats
from gnnpr.solvers.unseen.residual import PRICE_LEVELS, Prices, Residual

# The columns. INNER and OUTER each begin a run of profits, one for each price: the subtree's once its top node works,
# and before the link to its parent is seen. At the price 0, the root's profit is all the utility that is out.
INNER, OUTER = 0, PRICE_LEVELS
PARENT, LINK_WORK, LINK_CHANCE, WORK, CHANCE, ENTRY, TERM, CHANGED = range(2 * PRICE_LEVELS, 2 * PRICE_LEVELS + 8)
COLUMNS = CHANGED + 1
LOSS = CHANGED  # the root keeps the whole forest's loss there, and in its OUTER a change on the way up to it
LEAST_UTILITY = 1e-6  # of the mean, so that nodes without any still have an order


def _vectorised(function):  # type: ignore[no-untyped-def]
    flags = dict.fromkeys(("reassoc", "contract", "nsz", "nnan"), True)  # a set's order would change the cache's key
    return compiled(function, _nrt=False, error_model="numpy", fastmath=flags)


@inline_subroutine
def parent_of(forest: Floats, v: int) -> int:
    return int(forest[v, PARENT])


@inline_subroutine
def profit_before(profit: float, cost: float, chance: float) -> float:
    """The expected profit before an element is seen. If it is damaged, the crew pays its cost or gives up."""
    return profit - chance * min(profit, cost)


@_vectorised
def revalue(prices: Prices, forest: Floats, v: int) -> None:
    """Add the change that is on its way up to the profits of `v`, and replace it by the change that its parent sees."""
    row, change, price, weight = forest[v], forest[0, OUTER:PARENT], prices.price, prices.weight
    inner, outer = row[INNER:OUTER], row[OUTER:PARENT]
    work, chance, link_work, link_chance = row[WORK], row[CHANCE], row[LINK_WORK], row[LINK_CHANCE]
    levels, term = len(price), 0.0
    for level in range(levels):
        inner[level] += change[level]
    if v:
        for level in range(levels):
            profit = profit_before(inner[level], price[level] * work, chance)
            profit = profit_before(profit, price[level] * link_work, link_chance)
            change[level], outer[level] = profit - outer[level], profit
        for level in range(levels - 1):
            term -= weight[level] * (outer[level + 1] - outer[level]) ** 2
    for level in range(levels - 1):
        term += weight[level] * (inner[level + 1] - inner[level]) ** 2
    term = term / 2 + (work * chance + link_work * link_chance) * inner[0]
    forest[0, LOSS] += term - row[TERM]
    row[TERM] = term
    if v:
        row[CHANGED] = 1


@subroutine
def fill(residual: Residual, prices: Prices, forest: Floats, order: Ints) -> None:
    """Fill in a forest that has only its links. `order` has each node after its parent."""
    for position in range(len(forest) - 1, -1, -1):
        v = order[position]
        row, parent_row = forest[v], forest[parent_of(forest, v)]
        row[WORK], row[CHANCE], row[ENTRY] = residual.graph.demand[v], residual.chance[v], residual.entry[v]
        forest[0, OUTER:PARENT] = residual.graph.utility[v] + LEAST_UTILITY * prices.utility if v else 0.0
        revalue(prices, forest, v)
        if v:
            for level in range(PRICE_LEVELS):
                parent_row[level] += row[OUTER + level]


@subroutine
def pass_up(prices: Prices, forest: Floats, v: int, subtree: int, factor: float) -> None:
    """Add `factor` times the profits of `subtree` to `v`, and revalue all from there to the root."""
    change, profits = forest[0, OUTER:PARENT], forest[subtree, OUTER:PARENT]
    for level in range(len(change)):
        change[level] = factor * profits[level]
    while True:
        revalue(prices, forest, v)
        if not v:
            return
        v = parent_of(forest, v)


@subroutine
def reparent(prices: Prices, forest: Floats, v: int, parent: int, link_work: float, link_chance: float) -> float:
    """Give `v` a parent outside its own subtree, by the given link. Returns the change in the loss."""
    loss, former = forest[0, LOSS], parent_of(forest, v)
    if former != parent:
        pass_up(prices, forest, former, v, -1.0)
        forest[v, OUTER:PARENT] = 0
    forest[v, PARENT], forest[v, LINK_WORK], forest[v, LINK_CHANCE] = parent, link_work, link_chance
    pass_up(prices, forest, v, v, 0.0)
    return forest[0, LOSS] - loss


@subroutine
def index_of(prices: Prices, profits: Floats, work: float, chance: float, entry: float) -> float:
    """The index of a subtree with these inner `profits`: of its cut link if `entry` is above 0, or else of its top.

    It bisects for the two prices between which the net profit changes sign, and interpolates.
    """
    price = prices.price
    cost, chance = (entry, chance) if entry else (work, 0.0)
    if not cost:
        return np.inf
    low, high, net_low, net_high = 0, PRICE_LEVELS, profits[0], 0.0
    while high - low > 1:
        middle = (low + high) // 2
        net = profit_before(profits[middle], price[middle] * work, chance) - price[middle] * cost
        if net > 0:
            low, net_low = middle, net
        else:
            high, net_high = middle, net
    if high == PRICE_LEVELS:
        return price[low] + net_low / cost
    return price[low] + (price[high] - price[low]) * net_low / (net_low - net_high)


@inline_subroutine
def own_index(prices: Prices, forest: Floats, v: int) -> float:
    """The index of the subtree of `v`, were the link to its parent found cut."""
    return index_of(prices, forest[v], forest[v, WORK], forest[v, CHANCE], forest[v, LINK_WORK])


@inline_subroutine
def expected_link_work(forest: Floats, v: int) -> float:
    """Of the link from `v` to its parent."""
    return forest[v, LINK_WORK] * forest[v, LINK_CHANCE]


@subroutine
def copy_into(target: Floats, forest: Floats, only_changed: bool) -> None:
    """Make `target` a copy of `forest`. Where it was one before a few moves, `only_changed` rows need copying."""
    for v in range(len(forest)):
        if not only_changed or not v or target[v, CHANGED]:
            to, row = target[v], forest[v]
            for column in range(len(row)):
                to[column] = row[column]
            if v:
                to[CHANGED] = 0
