"""The residual graph under unseen damage: the nodes that are still out, with the chance of each one's damage."""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.graph import Graph, other_end
from gnnpr.solvers.unseen.outage import FRONTIER, WORKING, Floats, Outage, Status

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
            for w in instance.indices[instance.indptr[v] : instance.indptr[v + 1]]:
                if outage.is_link[w] and status[w] == FRONTIER and instance.demand[w] < entry[size]:
                    entry[size], repair[size] = instance.demand[w], w
            if repair[size]:
                neighbour[arcs], link_work[arcs], link_chance[arcs] = size, entry[size], 1
                link[arcs] = repair[size] if entry[size] else 0
                arcs += 1
            size += 1
    indptr[1] = arcs
    for v in node[1:size]:
        for w in instance.indices[instance.indptr[v] : instance.indptr[v + 1]]:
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
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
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
