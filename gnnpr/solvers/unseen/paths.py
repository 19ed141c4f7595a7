"""Forests that are grown from what works by joining, again and again, the path with the most utility for its work."""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, inline_kernel, kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.unseen.dark import Dark, Prices
from gnnpr.solvers.unseen.forest import COLUMNS, LEAST_UTILITY, LINK_CHANCE, LINK_WORK, PARENT, fill, parent_of
from gnnpr.solvers.unseen.outage import Floats


class Growth(NamedTuple):
    """A node's path is its cheapest from the forest by *tolls*: the work on it that its utility does not pay for."""

    price: float  # over the mean, at which utility pays for work
    friction: float  # a share of the work that is a toll in any case
    quarters: int  # of the power to which a path's utility is raised; a low one favours short paths
    hope: float  # the share of unsure work that is counted at the square of its chance; below 0 it is feared


# Picked on synthetic graphs, so that the two of a pair go wrong in different cases.
_FOR_NODES = Growth(1.0, 0.1, 5, -0.3), Growth(0.5, 0.1, 3, 0.0)
_FOR_LINKS = Growth(2.0, 0.6, 4, 0.5), Growth(np.inf, 0.25, 2, 0.8)
_LONGEST_PATH = 48  # links, which keeps a ring from taking quadratic time
_LEAST_WORK = 1e-6  # of the mean, so that a toll falls whenever a node on its path joins


@compiled
def path_forests(dark: Dark, prices: Prices) -> tuple[Floats, Floats]:
    """Two forests, grown to suit the nodes or the links, whichever hold most of the expected work."""
    size, node_work = len(dark.node), 0.0
    for v in range(size):
        node_work += dark.work[v] * dark.chance[v]
    growths = _FOR_NODES if 2 * node_work > prices.work * (size - 1) else _FOR_LINKS
    leaves = 1
    while leaves < size:
        leaves *= 2
    forests = np.zeros((2, size, COLUMNS), np.float64)
    for k in range(2):
        places, figures = np.zeros((4, leaves), np.int64), np.zeros((4, 2 * leaves), np.float64)
        _grow(dark, prices, growths[k], forests[k], places, figures)
        fill(dark, prices, forests[k], places[0])
    return forests[0], forests[1]


@kernel
def _grow(dark: Dark, prices: Prices, growth: Growth, forest: Floats, places: Ints, figures: Floats) -> None:
    """Give each node its link, and list the nodes in `places[0]` as they join. Both tables start at 0.

    Tolls only fall, and a node whose toll fell waits in the ring `queue` to pass that on. A node that has joined has a
    `length` of 0 and a toll of 0.
    """
    order, length, queue, queued = places[0], places[1], places[2], places[3]
    toll, path_utility, path_work, offers = figures[0], figures[1], figures[2], figures[3]
    size, ring, pay = len(forest), len(queue) - 1, prices.work / (growth.price * prices.utility)
    toll[1:size] = np.inf
    head, tail, count = 0, 1, 1
    while count < size:
        while head < tail:
            v, head = queue[head & ring], head + 1
            queued[v], way, hops = False, toll[v], length[v]
            if hops:
                _offer(offers, v, _raised(path_utility[v], growth.quarters) / path_work[v])
            if hops >= _LONGEST_PATH:
                continue
            for at in range(dark.indptr[v] if v else 1, dark.indptr[v + 1] if v else size):
                w = dark.near[at] if v else at
                if toll[w] <= way:
                    continue
                link, chance = (dark.link_work[at], dark.link_chance[at]) if v else (dark.entry[at], 1.0)
                work = _counted(link, chance, growth.hope) + _counted(dark.work[w], dark.chance[w], growth.hope)
                work += _LEAST_WORK * prices.work
                further = way + max(work - dark.utility[w] * pay, 0.0) + growth.friction * work
                if further < toll[w]:
                    toll[w], length[w], path_work[w] = further, hops + 1, path_work[v] + work
                    path_utility[w] = path_utility[v] + dark.utility[w] + LEAST_UTILITY * prices.utility
                    forest[w, PARENT], forest[w, LINK_WORK], forest[w, LINK_CHANCE] = v, link, chance
                    if not queued[w]:
                        queued[w], queue[tail & ring], tail = True, w, tail + 1
        first, v = count, _best_offer(offers)
        w = v
        while length[w]:
            count, w = count + 1, parent_of(forest, w)
        for place in range(count - 1, first - 1, -1):
            order[place], length[v], toll[v], path_utility[v], path_work[v] = v, 0, 0.0, 0.0, 0.0
            queued[v], queue[(tail + place - first) & ring] = True, v
            _offer(offers, v, 0.0)
            v = parent_of(forest, v)
        tail += count - first


@inline_kernel
def _counted(work: float, chance: float, hope: float) -> float:
    return work * chance * (1 - hope + hope * chance)


@inline_kernel
def _raised(utility: float, quarters: int) -> float:
    """Roots are several times as quick as a power."""
    if quarters == 4:
        return utility
    root = np.sqrt(utility)
    return root if quarters == 2 else np.sqrt(root) * (root if quarters == 3 else utility)


@inline_kernel
def _offer(offers: Floats, v: int, worth: float) -> None:
    """`offers` is a tournament: its second half has each node's worth, and place k the greater of 2k and 2k + 1."""
    at = len(offers) // 2 + v
    offers[at] = worth
    while at > 1:
        worth = max(worth, offers[at ^ 1])
        at >>= 1
        offers[at] = worth


@inline_kernel
def _best_offer(offers: Floats) -> int:
    at, leaves = 1, len(offers) // 2
    while at < leaves:
        at = 2 * at + (offers[2 * at + 1] > offers[2 * at])
    return at - leaves
