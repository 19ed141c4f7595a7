"""Plans under unseen damage: the graph of what is still out, forests over it, and their local search."""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, inline_subroutine, subroutine
from gnnpr.learning.features import (
    arcs_of,
)
from gnnpr.model.rules import Ints
from gnnpr.solvers.graph import Graph, other_end
from gnnpr.unseen.outage import FRONTIER, WORKING, Floats, Outage, Status

PRICE_LEVELS = 32  # prices of work at which subtrees are valued
_LOWEST_PRICE, _HIGHEST_PRICES = 0.08, (6.0, 3000.0)  # times the mean utility for a unit of work


class Residual(NamedTuple):
    """Nodes and arcs are in the instance's order, and parallel arcs may occur. No arc leads to the root.

    Of several cut links that lead from what works to one node, only the cheapest counts: no best policy takes another.
    """

    graph: Graph
    link_chance: Floats  # for each arc
    chance: Floats  # for each node; 1 if it is in sight
    entry: Floats  # 0 for a node in sight, else the work of its cheapest cut link in sight, else infinity
    repair: Ints  # the instance's node that a crew going this way repairs now; 0 if there is no entry


class Prices(NamedTuple):
    """Rising prices of work, in utility a step, from 0; and the typical amounts from which they are set."""

    price: Floats
    weight: Floats  # 1 / the gap to the next price
    utility: float  # of a node
    work: float  # that a node and its cheapest link are expected to need


@compiled
def residual_of(outage: Outage, status: Status) -> Residual:
    instance = outage.instance
    by_node, by_arc = np.zeros((6, len(status) + 1), np.int64), np.zeros((3, len(instance.indices)), np.int64)
    number, indptr, node, utility, demand = by_node[0], by_node[1], by_node[2], by_node[3], by_node[4]
    repair, neighbour, link, link_work = by_node[5], by_arc[0], by_arc[1], by_arc[2]
    floats = np.zeros((3, max(len(status), len(neighbour))), np.float64)
    link_chance, chance, entry = floats[0], floats[1], floats[2]
    size, arcs = 1, 0
    for v in range(len(status)):
        if status[v] != WORKING and not outage.is_link[v]:
            number[v], node[size], utility[size], demand[size] = size, v, instance.utility[v], instance.demand[v]
            chance[size], entry[size] = outage.chance[v], np.inf
            if status[v] == FRONTIER:
                chance[size], entry[size], repair[size] = 1, 0, v
            for arc in arcs_of(instance, v):
                w = instance.indices[arc]
                if outage.is_link[w] and status[w] == FRONTIER and instance.demand[w] < entry[size]:
                    entry[size], repair[size] = instance.demand[w], w
            if repair[size]:
                neighbour[arcs], link_work[arcs], link_chance[arcs] = size, entry[size], 1
                link[arcs] = repair[size] if entry[size] else 0
                arcs += 1
            size += 1
    indptr[1] = arcs
    for v in node[1:size]:
        for arc in arcs_of(instance, v):
            w = instance.indices[arc]
            cut, end = (w, other_end(instance, w, v)) if outage.is_link[w] else (0, w)
            if end != v and status[end] != WORKING:
                neighbour[arcs], link[arcs] = number[end], cut
                link_work[arcs], link_chance[arcs] = instance.demand[cut], outage.chance[cut]
                arcs += 1
        indptr[number[v] + 1] = arcs
    graph = Graph(
        indptr[: size + 1], neighbour[:arcs], link[:arcs], link_work[:arcs], utility[:size], demand[:size],
        node[:size], instance.arrived, instance.rate,
    )  # fmt: skip
    return Residual(graph, link_chance[:arcs], chance[:size], entry[:size], repair[:size])


@compiled
def prices_of(residual: Residual) -> Prices:
    """A geometric series, from well below the mean utility for a unit of work to above the densest node's."""
    graph, entry, size = residual.graph, residual.entry, len(residual.entry)
    utility = work = densest = dearest_repair = 0.0
    for v in range(1, size):
        least_expected = least_whole = entry[v]  # work of a link to it
        for arc in arcs_of(graph, v):
            least_expected = min(least_expected, graph.link_work[arc] * residual.link_chance[arc])
            least_whole = min(least_whole, graph.link_work[arc])
        utility += graph.utility[v]
        work += least_expected + graph.demand[v] * residual.chance[v]
        densest = max(densest, graph.utility[v] / max(least_whole + graph.demand[v], 1.0))
        if residual.repair[v]:
            dearest_repair = max(dearest_repair, entry[v] if entry[v] else graph.demand[v])
    utility, work = max(utility, 1.0), max(work, dearest_repair / 4)
    mean = utility / work
    highest = min(max(3 * densest / mean, _HIGHEST_PRICES[0]), _HIGHEST_PRICES[1])
    price, weight = np.zeros(PRICE_LEVELS, np.float64), np.zeros(PRICE_LEVELS, np.float64)
    growth = (highest / _LOWEST_PRICE) ** (1 / (PRICE_LEVELS - 2))
    for level in range(1, PRICE_LEVELS):
        price[level] = price[level - 1] * growth if level > 1 else _LOWEST_PRICE * mean
        weight[level - 1] = 1 / (price[level] - price[level - 1])
    return Prices(price, weight, utility / (size - 1), work / (size - 1))


# A plan under unseen damage: a forest over the residual graph, and what the best policy on it is expected to lose.
#
# On a forest the best policy takes the repair of the highest *index* (Gittins): the price of work at which its subtree
# breaks even, when a crew may stop at anything that it finds damaged. Each node keeps its subtree's expected profit at
# every price. The profit's slope is the work done at that price, and two subtrees delay each other by the integral of
# the product of their slopes, so the loss is a sum of one term for each node. Time is counted in work, not in steps.
#
# A forest is one table with a row for each node, so that it is quick to copy. Row 0 is the root: all that works.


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


# Local search on a forest. A move gives a node another parent, and may reverse some of its former path to the root.


_REVERSALS = 5
_MOST_PASSES = 6
_NOISE = 1e-9  # of the loss


@subroutine
def search(residual: Residual, prices: Prices, forest: Floats) -> None:
    """Try every link outside the forest until none helps. In the same time, annealing finds no better forests."""
    for _ in range(_MOST_PASSES):
        change = 0.0
        for v in range(1, len(forest)):
            if residual.repair[v]:
                change += try_parent(prices, forest, v, 0, residual.entry[v], 1.0, _REVERSALS)
            change += adopt_neighbours(residual, prices, forest, v, _REVERSALS)
        if change > -_NOISE * forest[0, LOSS]:
            return


@subroutine
def adopt_neighbours(residual: Residual, prices: Prices, forest: Floats, v: int, reversals: int) -> float:
    """Make `v` the parent of each neighbour for which that lowers the loss. Returns the change in the loss."""
    graph, change = residual.graph, 0.0
    for arc in arcs_of(graph, v):
        work, chance = float(graph.link_work[arc]), residual.link_chance[arc]
        change += try_parent(prices, forest, graph.neighbour[arc], v, work, chance, reversals)
    return change


@subroutine
def try_parent(
    prices: Prices, forest: Floats, v: int, parent: int, link_work: float, link_chance: float, reversals: int
) -> float:
    """Give `v` another parent; then make its former parent its child, and so on up, for at most `reversals` links.

    Keeps the best of these forests, or the original if none is better. Returns the change in the loss.
    """
    if parent_of(forest, v) == parent and forest[v, LINK_WORK] == link_work and forest[v, LINK_CHANCE] == link_chance:
        return 0.0
    start = forest[0, LOSS]
    made, kept, least = 0, 0, start * (1 - _NOISE)
    while made <= reversals and _may_have_parent(forest, v, parent):
        former, link_work, link_chance = _swap_parent(prices, forest, v, parent, link_work, link_chance)
        v, parent = former, v
        made += 1
        if forest[0, LOSS] < least:
            kept, least = made, forest[0, LOSS]
    for _ in range(made - kept):  # the next move, with its ends exchanged, undoes the last
        former, link_work, link_chance = _swap_parent(prices, forest, parent, v, link_work, link_chance)
        v, parent = parent, former
    return forest[0, LOSS] - start


@inline_subroutine
def _may_have_parent(forest: Floats, v: int, parent: int) -> bool:
    """No cycle may close. A node in sight, whose entry is 0, keeps the root as its parent, and so does the root."""
    if not forest[v, ENTRY]:
        return False
    while parent and parent != v:
        parent = parent_of(forest, parent)
    return parent == 0


@inline_subroutine
def _swap_parent(
    prices: Prices, forest: Floats, v: int, parent: int, link_work: float, link_chance: float
) -> tuple[int, float, float]:
    """Re-parent `v`, and return its former parent and link."""
    former = parent_of(forest, v), forest[v, LINK_WORK], forest[v, LINK_CHANCE]
    reparent(prices, forest, v, parent, link_work, link_chance)
    return former
