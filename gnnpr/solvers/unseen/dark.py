"""What is still dark, as a graph whose links carry their own work. A link and the node behind it are one choice."""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.model.rules import Ints
from gnnpr.solvers.unseen.outage import FRONTIER, WORKING, Floats, Outage, Status

BANDS = 32  # prices of work at which branches are valued
_LOWEST_PRICE, _HIGHEST_PRICES = 0.08, (6.0, 3000.0)  # times the mean utility for a unit of work


class Dark(NamedTuple):
    """Node 0 is all that works, and has no arcs: the way in from it is a node's `entry`. Parallel arcs may occur.

    Of several cut links that lead from what works to one node, only the cheapest counts: no best policy takes another.
    """

    indptr: Ints
    near: Ints
    link: Ints  # for each arc: the instance's node that is this link, or 0 where it cannot be cut
    link_work: Floats
    link_chance: Floats
    node: Ints  # for each node: its number in the instance
    utility: Floats
    work: Floats
    chance: Floats  # 1 for a node in sight
    entry: Floats  # 0 for a node in sight, else the work of the cheapest cut link in sight, else infinity
    repair: Ints  # the instance's node that a crew going this way repairs now; 0 if there is no entry


class Prices(NamedTuple):
    """Rising prices of work, in utility a step, from 0; and the typical amounts from which they are set."""

    price: Floats
    weight: Floats  # 1 / the gap to the next price
    utility: float  # of a node
    work: float  # that a node and its cheapest link are expected to need


@compiled
def dark_of(outage: Outage, status: Status) -> Dark:
    instance = outage.instance
    indptr, indices, demand = instance.indptr, instance.indices, instance.demand
    numbers, arcs = np.zeros((4, len(status) + 1), np.int64), np.zeros((2, len(indices)), np.int64)
    number, node, starts, repair = numbers[0], numbers[1], numbers[2], numbers[3]
    size = 1
    for v in range(len(status)):
        if status[v] != WORKING and not outage.is_link[v]:
            number[v], node[size] = size, v
            size += 1
    amounts, links = np.zeros((4, size), np.float64), np.zeros((2, len(indices)), np.float64)
    utility, work, chance, entry = amounts[0], amounts[1], amounts[2], amounts[3]
    count = 0
    for own in range(1, size):
        v = node[own]
        utility[own], work[own], chance[own], entry[own] = instance.utility[v], demand[v], outage.chance[v], np.inf
        if status[v] == FRONTIER:
            chance[own], entry[own], repair[own] = 1, 0, v
        for arc in range(indptr[v], indptr[v + 1]):
            w, link = indices[arc], 0
            if outage.is_link[w]:
                link, w = w, indices[indptr[w]] + indices[indptr[w + 1] - 1] - v
                if indptr[link + 1] - indptr[link] < 2:  # both its ends are in one undamaged group
                    continue
            if status[w] != WORKING:
                arcs[0, count], arcs[1, count] = number[w], link
                links[0, count], links[1, count] = demand[link], outage.chance[link]
                count += 1
            elif demand[link] < entry[own]:
                entry[own], repair[own] = demand[link], link
        starts[own + 1] = count
    near, link_of = arcs[0, :count], arcs[1, :count]
    return Dark(
        starts[: size + 1], near, link_of, links[0, :count], links[1, :count], node[:size],
        utility, work, chance, entry, repair[:size],
    )  # fmt: skip


@compiled
def prices_of(dark: Dark) -> Prices:
    size = len(dark.node)
    utility = work = densest = least = 0.0
    for v in range(1, size):
        expected, whole = dark.entry[v], dark.entry[v]
        for arc in range(dark.indptr[v], dark.indptr[v + 1]):
            expected = min(expected, dark.link_work[arc] * dark.link_chance[arc])
            whole = min(whole, dark.link_work[arc])
        utility += dark.utility[v]
        work += expected + dark.work[v] * dark.chance[v]
        densest = max(densest, dark.utility[v] / max(whole + dark.work[v], 1.0))
        if dark.repair[v]:
            least = max(least, dark.entry[v] if dark.entry[v] else dark.work[v])
    utility, work = max(utility, 1.0), max(work, least / 4)
    mean = utility / work
    highest = min(max(3 * densest / mean, _HIGHEST_PRICES[0]), _HIGHEST_PRICES[1])
    price, weight = np.zeros(BANDS, np.float64), np.zeros(BANDS, np.float64)
    growth = (highest / _LOWEST_PRICE) ** (1 / (BANDS - 2))
    for band in range(1, BANDS):
        price[band] = price[band - 1] * growth if band > 1 else _LOWEST_PRICE * mean
        weight[band - 1] = 1 / (price[band] - price[band - 1])
    return Prices(price, weight, utility / (size - 1), work / (size - 1))
