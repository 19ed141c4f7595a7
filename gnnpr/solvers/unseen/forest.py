"""A plan under unseen damage: a tree over the dark nodes, and what the best policy on that tree is expected to lose.

On a tree the best policy takes the repair of the highest *index* (Gittins): the price of work at which its branch
breaks even, when a crew may stop at anything that it finds damaged. Each node keeps its branch's expected profit at
every price. The profit's slope is the work done at that price, and two branches delay each other by the integral of
the product of their slopes, so the loss is a sum of one term for each node. Time is counted in work, not in steps.

A forest is one table with a row for each node of a Dark, so that it is quick to copy.
"""

import numpy as np

from gnnpr.compiling import compiled, inline_kernel, kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.unseen.dark import BANDS, Dark, Prices
from gnnpr.solvers.unseen.outage import Floats

# Columns. The first two are runs of BANDS profits: of the branch once its top node works, and before its link is seen.
INNER, OUTER = 0, BANDS
PARENT, LINK_WORK, LINK_CHANCE, WORK, CHANCE, ENTRY, TERM = range(2 * BANDS, 2 * BANDS + 7)
COLUMNS = 2 * BANDS + 8
LOSS = COLUMNS - 1  # of the whole forest, in row 0. That row's OUTER is scratch: a change on its way to the root.
CHANGED = LOSS  # in the other rows: 1 once the row is revalued, until `restore`
LEAST_UTILITY = 1e-6  # of the mean, so that nodes without any still have an order


def _vectorised(function):  # type: ignore[no-untyped-def]
    return compiled(function, _nrt=False, error_model="numpy", fastmath={"reassoc", "contract", "nsz", "nnan"})


@inline_kernel
def parent_of(forest: Floats, v: int) -> int:
    return int(forest[v, PARENT])


@inline_kernel
def before(profit: float, cost: float, chance: float) -> float:
    """The expected profit before something is seen that has to be paid for, or else ends the branch, if damaged."""
    return profit - chance * min(profit, cost)


@_vectorised
def revalue(prices: Prices, forest: Floats, v: int) -> None:
    """Add the change in the scratch row to the branch of `v`, and leave there the change that its parent sees."""
    row, change, price, weight = forest[v], forest[0, OUTER:PARENT], prices.price, prices.weight
    inner, outer = row[INNER:OUTER], row[OUTER:PARENT]
    work, chance, link_work, link_chance = row[WORK], row[CHANCE], row[LINK_WORK], row[LINK_CHANCE]
    bands, term = len(price), 0.0
    for band in range(bands):
        inner[band] += change[band]
    if v:
        for band in range(bands):
            profit = before(before(inner[band], price[band] * work, chance), price[band] * link_work, link_chance)
            change[band], outer[band] = profit - outer[band], profit
        for band in range(bands - 1):
            term -= weight[band] * (outer[band + 1] - outer[band]) ** 2
    for band in range(bands - 1):
        term += weight[band] * (inner[band + 1] - inner[band]) ** 2
    term = term / 2 + (work * chance + link_work * link_chance) * inner[0]
    forest[0, LOSS] += term - row[TERM]
    row[TERM] = term
    if v:
        row[CHANGED] = 1


@kernel
def fill(dark: Dark, prices: Prices, forest: Floats, order: Ints) -> None:
    """Fill in a forest that has only its links. `order` has each node after its parent."""
    for count in range(len(forest) - 1, -1, -1):
        v = order[count]
        row, above = forest[v], forest[parent_of(forest, v)]
        row[WORK], row[CHANCE], row[ENTRY] = dark.work[v], dark.chance[v], dark.entry[v]
        forest[0, OUTER:PARENT] = dark.utility[v] + LEAST_UTILITY * prices.utility if v else 0.0
        revalue(prices, forest, v)
        for band in range(BANDS if v else 0):
            above[band] += row[OUTER + band]


@kernel
def pass_up(prices: Prices, forest: Floats, v: int, source: int, sign: float) -> None:
    """Add `sign` times the branch of `source` to `v`, and revalue all from there to the root."""
    change, branch = forest[0, OUTER:PARENT], forest[source, OUTER:PARENT]
    for band in range(len(change)):
        change[band] = sign * branch[band]
    while True:
        revalue(prices, forest, v)
        if not v:
            return
        v = parent_of(forest, v)


@kernel
def hang(prices: Prices, forest: Floats, v: int, under: int, link_work: float, link_chance: float) -> float:
    """Move the branch of `v`, which must not hold `under`, and revalue it. Returns the change in the loss."""
    loss, former = forest[0, LOSS], parent_of(forest, v)
    if former != under:
        pass_up(prices, forest, former, v, -1.0)
        forest[v, OUTER:PARENT] = 0
    forest[v, PARENT], forest[v, LINK_WORK], forest[v, LINK_CHANCE] = under, link_work, link_chance
    pass_up(prices, forest, v, v, 0.0)
    return forest[0, LOSS] - loss


@kernel
def index_of(prices: Prices, profits: Floats, work: float, chance: float, entry: float) -> float:
    """The index of a branch with these inner `profits`: of its cut link if `entry` is above 0, or else of its top."""
    price = prices.price
    cost, chance = (entry, chance) if entry else (work, 0.0)
    low, high, left, right = 0, BANDS, profits[0], 0.0
    while high - low > 1:
        middle = (low + high) // 2
        spare = before(profits[middle], price[middle] * work, chance) - price[middle] * cost
        if spare > 0:
            low, left = middle, spare
        else:
            high, right = middle, spare
    if not cost:
        return np.inf
    if high == BANDS:
        return price[low] + left / cost
    return price[low] + (price[high] - price[low]) * left / (left - right)


@inline_kernel
def own_index(prices: Prices, forest: Floats, v: int) -> float:
    """The index of the branch of `v`, were its link in the tree found cut."""
    return index_of(prices, forest[v], forest[v, WORK], forest[v, CHANCE], forest[v, LINK_WORK])


@kernel
def best_root(prices: Prices, forest: Floats) -> int:
    """The branch in sight with the highest index, or 0 if nothing is dark."""
    best, highest = 0, -np.inf
    for v in range(1, len(forest)):
        index = own_index(prices, forest, v) if forest[v, PARENT] == 0 else -np.inf
        if index > highest:
            best, highest = v, index
    return best


@kernel
def restore(trial: Floats, forest: Floats) -> None:
    """Undo the changes to a copy of a forest, which are in few of its rows."""
    for v in range(len(forest)):
        if not v or trial[v, CHANGED]:
            to, row = trial[v], forest[v]
            for column in range(len(row)):
                to[column] = row[column]
            if v:
                to[CHANGED] = 0


@kernel
def copy_into(target: Floats, forest: Floats) -> None:
    for v in range(len(forest)):
        to, row = target[v], forest[v]
        for column in range(len(row)):
            to[column] = row[column]
