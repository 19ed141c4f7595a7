"""Forests that sweep out from what works, a node at a time. They are the quick forest of version 1 advisors."""

import numpy as np

from gnnpr.compiling import compiled, inline_kernel, kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.heap import pop, push
from gnnpr.solvers.unseen.dark import Dark, Prices
from gnnpr.solvers.unseen.forest import COLUMNS, LINK_CHANCE, LINK_WORK, LOSS, PARENT, fill, own_index
from gnnpr.solvers.unseen.outage import Floats

# How much the way so far counts beside the next link (0 is Prim's rule, 1 Dijkstra's); the price, over the mean, at
# which utility pays for work on that way; and the share of the way that no utility pays for.
_GROWTHS = ((0.15, 1.0, 0.0), (0.6, 2.0, 0.1))
_JOINED = -1.0


@compiled
def swept_forest(dark: Dark, prices: Prices) -> Floats:
    """The best of two forests of short ways, and of each grown again in the order of its own indexes."""
    size, room = len(dark.node), len(dark.near) + len(dark.node) + 1
    scratch, places = np.zeros((4, room), np.float64), np.zeros((2, room), np.int64)
    keys, offer, way, index, items, order = scratch[0], scratch[1], scratch[2], scratch[3], places[0], places[1]
    best = forest = np.zeros((0, COLUMNS), np.float64)
    for attempt in range(2 * len(_GROWTHS)):
        again = attempt % 2 == 1
        for v in range(1, size if again else 0):
            index[v], way[v] = own_index(prices, forest, v), forest[v, LINK_WORK] * forest[v, LINK_CHANCE]
        forest = np.zeros((size, COLUMNS), np.float64)
        _grow(dark, prices, forest, _GROWTHS[attempt // 2], again, index, way, offer, keys, items, order)
        fill(dark, prices, forest, order)
        if not attempt or forest[0, LOSS] < best[0, LOSS]:
            best = forest
    return best


@kernel
def _grow(
    dark: Dark, prices: Prices, forest: Floats, growth: tuple[float, float, float], again: bool,
    index: Floats, way: Floats, offer: Floats, keys: Floats, items: Ints, order: Ints,
) -> None:  # fmt: skip
    """Give each node the best link that it is offered before it joins, and list the nodes as they join.

    The node with the shortest way joins next. `again`, it is the one of the highest index among those that are offered
    a link of no more expected work than `way`, which is then that of their former link.
    """
    size, waiting, weight = len(forest), np.int64(0), 0.0 if again else growth[0]
    offer[:size] = np.inf
    for count in range(size):
        v = 0
        while count and offer[v] == _JOINED:
            v = items[0]
            waiting = pop(keys, items, waiting)
        order[count], offer[v] = v, _JOINED
        for at in range(dark.indptr[v] if v else 1, dark.indptr[v + 1] if v else size):
            w = dark.near[at] if v else at
            work, chance = (dark.link_work[at], dark.link_chance[at]) if v else (dark.entry[at], 1.0)
            if work * chance + weight * way[v] < offer[w]:
                offer[w] = work * chance + weight * way[v]
                forest[w, PARENT], forest[w, LINK_WORK], forest[w, LINK_CHANCE] = v, work, chance
                if not again:
                    way[w] = _further(dark, prices, growth, way[v], w, work * chance)
                    waiting = push(keys, items, waiting, (1 - weight) * work * chance + weight * way[w], w)
                elif offer[w] <= way[w]:
                    waiting = push(keys, items, waiting, -index[w], w)


@inline_kernel
def _further(dark: Dark, prices: Prices, growth: tuple[float, float, float], way: float, v: int, link: float) -> float:
    """The way to `v`: its expected work, less what the utility on it pays for."""
    work = link + dark.work[v] * dark.chance[v]
    paid = dark.utility[v] * prices.work / (prices.utility * growth[1])
    return max(way + work - paid, way + growth[2] * work if growth[2] else 0.0)
