"""The forests behind the features. Each is grown greedily by another rule, and the last is spliced from the others.

A path's *cost* is the work on it that its utility does not pay for, at some price of utility for a unit of work. A
node's *prospects* are its neighbours that are worth more than their work.
"""

import heapq

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled, inline_kernel
from gnnpr.learning.hybrid.splicing import splice
from gnnpr.learning.residual.forests import Forest, cheapest_entries, forest_along
from gnnpr.model.rules import Ints
from gnnpr.solvers.graph import Graph, horn

FRICTION = 0.25  # the share of work that utility never pays for
LONGEST_PATH, _MOST_PROSPECTS = 32, 24  # keep rings and hubs from taking quadratic time


@compiled
def grow_forests(graph: Graph) -> list[Forest]:
    """One for each of `columns.FORESTS`. The rules were picked on synthetic graphs to go wrong in different cases."""
    mean = mean_density(graph)
    first = join_paths(graph, mean, 1.0, 0.05, np.inf)
    top = max(first.block_utility[first.order[0]] / first.block_work[first.order[0]], mean)
    forests = [
        first,
        join_paths(graph, 2 * top, 0.7, FRICTION, np.inf),
        join_paths(graph, mean, 1.4, FRICTION, top),
        join_paths(graph, np.inf, 1.4, FRICTION, mean),
        join_paths(graph, np.inf, 0.3, FRICTION, mean),
        sweep(graph, np.inf, 0.3),
    ]
    forests.append(splice(graph, forests))
    return forests


@compiled
def mean_density(graph: Graph) -> float:
    return (graph.utility.sum() + 1e-9) / (cheapest_entries(graph).sum() + graph.demand.sum())


@inline_kernel
def path_cost(work: int, utility: float, price: float, friction: float) -> float:
    return max(work - utility / price, 0.0) + friction * work


@compiled
def join_paths(graph: Graph, price: float, power: float, friction: float, prospect_price: float) -> Forest:
    """Join the path with the most utility ** `power` for its work to the tree, again and again.

    A node's path is its cheapest from the tree, and that cost only falls. An offer that differs from `offer` is
    out of date. A node counts with its prospects: those that need no work for every path through it, and the others
    for the path that ends at it.
    """
    size = len(graph.utility)
    parent, work, length = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size, np.int64)
    cost, path_utility, path_work, offer = np.empty(size), np.zeros(size), np.zeros(size), np.zeros(size)
    cost[:] = np.inf
    starts, prospects = _prospects(graph, prospect_price)
    joined, offers, reached = np.zeros(size, np.bool_), [(0.0, 0)], [(0.0, 0)]
    while offers:
        key, v = heapq.heappop(offers)
        if key != offer[v]:
            continue
        while not joined[v]:
            joined[v], length[v] = True, 0
            cost[v] = path_utility[v] = path_work[v] = 0.0
            heapq.heappush(reached, (0.0, v))
            v = parent[v]
        while reached:
            so_far, v = heapq.heappop(reached)
            if so_far > cost[v] or length[v] == LONGEST_PATH:
                continue
            for arc in range(graph.indptr[v], graph.indptr[v + 1]):
                w = graph.neighbour[arc]
                own = graph.link_work[arc] + graph.demand[w]
                if joined[w] or so_far + friction * own >= cost[w]:
                    continue
                free, surplus = _prospect_worth(graph, prospects[starts[w] : starts[w + 1]], prospect_price, joined, v)
                counted = own == 0 and not joined[v]  # as a prospect of v
                utility = free + (0 if counted else graph.utility[w])
                new_cost = so_far + path_cost(own, utility + surplus, price, friction)
                if new_cost < cost[w]:
                    cost[w], parent[w], work[w], length[w] = new_cost, v, own, length[v] + 1
                    path_utility[w], path_work[w] = path_utility[v] + utility, path_work[v] + own
                    offer[w] = -((path_utility[w] + surplus) ** power) / (path_work[w] + 1e-9)
                    heapq.heappush(offers, (offer[w], w))
                    heapq.heappush(reached, (new_cost, w))
    return forest_along(graph, horn(parent, graph.utility, work)[0])


@inline_kernel
def _prospect_worth(
    graph: Graph, arcs: Ints, price: float, joined: NDArray[np.bool_], parent: int
) -> tuple[float, float]:
    """The utility of the prospects that need no work, and what the others are worth beyond their work."""
    free = surplus = 0.0
    for arc in arcs:
        w = graph.neighbour[arc]
        work = graph.link_work[arc] + graph.demand[w]
        if w == parent or joined[w]:
            continue
        if work:
            surplus += graph.utility[w] - price * work
        else:
            free += graph.utility[w]
    return free, surplus


@compiled
def _prospects(graph: Graph, price: float) -> tuple[Ints, Ints]:
    """Where each node's arcs to its prospects at `price` start, and those arcs."""
    starts, arcs, count = np.zeros(len(graph.indptr), np.int64), np.empty(len(graph.neighbour), np.int64), 0
    for v in range(1, len(graph.utility)):
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            work = graph.link_work[arc] + graph.demand[graph.neighbour[arc]]
            if count - starts[v] < _MOST_PROSPECTS and (not work or graph.utility[graph.neighbour[arc]] > price * work):
                arcs[count], count = arc, count + 1
        starts[v + 1] = count
    return starts, arcs


@compiled
def sweep(graph: Graph, price: float, memory: float) -> Forest:
    """A best-first sweep from the root.

    Coming from a node costs the link and `memory` times that node's path cost: 0 gives Prim's tree, and 1 Dijkstra's.
    """
    size = len(graph.utility)
    parent, work = np.zeros(size, np.int64), np.zeros(size, np.int64)
    cheapest, settled, waiting = np.empty(size), np.zeros(size, np.bool_), [(0.0, 0)]
    cheapest[:] = np.inf
    while waiting:
        so_far, v = heapq.heappop(waiting)
        if settled[v]:
            continue
        settled[v] = True
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            w, link = graph.neighbour[arc], graph.link_work[arc]
            if not settled[w] and memory * so_far + link < cheapest[w]:
                cheapest[w], parent[w], work[w] = memory * so_far + link, v, link + graph.demand[w]
                own_cost = path_cost(work[w], float(graph.utility[w]), price, FRICTION)
                heapq.heappush(waiting, (memory * so_far + own_cost, w))
    return forest_along(graph, horn(parent, graph.utility, work)[0])
