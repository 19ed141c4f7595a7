"""The forests behind the features. Each is grown greedily by another rule, and the last is spliced from the others."""

import heapq

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled, inline_kernel
from gnnpr.learning.hybrid.forests import Forest, cheapest_entries, forest_along
from gnnpr.learning.hybrid.places import DarkGraph
from gnnpr.learning.hybrid.splicing import splice
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.trees import horn

_FRICTION = 0.25  # the share of work that utility never pays for
_NO_PROSPECTS = -1.0
_LONGEST_PATH, _MOST_PROSPECTS = 32, 24  # keep rings and hubs from taking quadratic time


@compiled
def grow_forests(dark: DarkGraph, version: int) -> list[Forest]:
    """One for each of `columns.FORESTS`, or the five that model files of version 2 know.

    The rules were picked on synthetic graphs, so that the forests go wrong in different cases.
    """
    mean = (dark.utility.sum() + 1e-9) / (cheapest_entries(dark).sum() + dark.demand.sum())
    if version == 2:
        first = _join_paths(dark, mean, 0.7, _FRICTION, _NO_PROSPECTS)
    else:
        first = _join_paths(dark, mean, 1.0, 0.05, np.inf)
    top = max(first.block_utility[first.order[0]] / first.block_work[first.order[0]], mean)
    if version == 2:
        return [
            first,
            _join_paths(dark, top, 1.4, _FRICTION, _NO_PROSPECTS),
            _sweep(dark, top, 0.6),
            _join_paths(dark, np.inf, 0.3, _FRICTION, _NO_PROSPECTS),
            _sweep(dark, np.inf, 0.3),
        ]
    forests = [
        first,
        _join_paths(dark, 2 * top, 0.7, _FRICTION, np.inf),
        _join_paths(dark, mean, 1.4, _FRICTION, top),
        _join_paths(dark, np.inf, 1.4, _FRICTION, mean),
        _join_paths(dark, np.inf, 0.3, _FRICTION, mean),
        _sweep(dark, np.inf, 0.3),
    ]
    forests.append(splice(dark, forests))
    return forests


@inline_kernel
def _toll(work: int, utility: float, price: float, friction: float) -> float:
    """The work that a place's utility does not pay for, at `price` utility a unit of work."""
    return max(work - utility / price, 0.0) + friction * work


@compiled
def _join_paths(dark: DarkGraph, price: float, power: float, friction: float, prospect_price: float) -> Forest:
    """Join the path with the most utility ** `power` for its work to the tree, again and again.

    A place's path is its cheapest from the tree, by tolls, which only fall. An offer that differs from `offer` is
    out of date. A place counts with its prospects: those that need no work for every path through it, and the others
    for the path that ends at it.
    """
    size = len(dark.utility)
    parent, work, length = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size, np.int64)
    toll, path_utility, path_work, offer = np.empty(size), np.zeros(size), np.zeros(size), np.zeros(size)
    toll[:] = np.inf
    starts, prospects = _prospects(dark, prospect_price)
    joined, offers, reached = np.zeros(size, np.bool_), [(0.0, 0)], [(0.0, 0)]
    while offers:
        key, v = heapq.heappop(offers)
        if key != offer[v]:
            continue
        while not joined[v]:
            joined[v], toll[v], path_utility[v], path_work[v], length[v] = True, 0.0, 0.0, 0.0, 0
            heapq.heappush(reached, (0.0, v))
            v = parent[v]
        while reached:
            so_far, v = heapq.heappop(reached)
            if so_far > toll[v] or length[v] == _LONGEST_PATH:
                continue
            for arc in range(dark.indptr[v], dark.indptr[v + 1]):
                w = dark.heads[arc]
                own = dark.link[arc] + dark.demand[w]
                if joined[w] or so_far + friction * own >= toll[w]:
                    continue
                free, hoped = _opened(dark, prospects[starts[w] : starts[w + 1]], prospect_price, joined, v)
                counted = prospect_price != _NO_PROSPECTS and own == 0 and not joined[v]  # as a prospect of v
                utility = free + (0 if counted else dark.utility[w])
                further = so_far + _toll(own, utility + hoped, price, friction)
                if further < toll[w]:
                    toll[w], parent[w], work[w], length[w] = further, v, own, length[v] + 1
                    path_utility[w], path_work[w] = path_utility[v] + utility, path_work[v] + own
                    offer[w] = -((path_utility[w] + hoped) ** power) / (path_work[w] + 1e-9)
                    heapq.heappush(offers, (offer[w], w))
                    heapq.heappush(reached, (further, w))
    return forest_along(dark, horn(parent, dark.utility, work)[0])


@inline_kernel
def _opened(dark: DarkGraph, arcs: Ints, price: float, joined: NDArray[np.bool_], parent: int) -> tuple[float, float]:
    """The utility of the prospects that need no work, and what the others are worth beyond their work."""
    free = hoped = 0.0
    for arc in arcs:
        w = dark.heads[arc]
        work = dark.link[arc] + dark.demand[w]
        if w == parent or joined[w]:
            continue
        if work:
            hoped += dark.utility[w] - price * work
        else:
            free += dark.utility[w]
    return free, hoped


@compiled
def _prospects(dark: DarkGraph, price: float) -> tuple[Ints, Ints]:
    """Each place's arcs to the neighbours that are worth more than their work at `price`, and where they start."""
    starts, arcs, count = np.zeros(len(dark.indptr), np.int64), np.empty(len(dark.heads), np.int64), 0
    for v in range(1, 0 if price == _NO_PROSPECTS else len(dark.utility)):
        for arc in range(dark.indptr[v], dark.indptr[v + 1]):
            work = dark.link[arc] + dark.demand[dark.heads[arc]]
            if count - starts[v] < _MOST_PROSPECTS and (not work or dark.utility[dark.heads[arc]] > price * work):
                arcs[count], count = arc, count + 1
        starts[v + 1] = count
    return starts, arcs


@compiled
def _sweep(dark: DarkGraph, price: float, memory: float) -> Forest:
    """A best-first sweep from place 0.

    Coming from a place costs the link and `memory` times that place's tolls: 0 gives Prim's tree, and 1 Dijkstra's.
    """
    size = len(dark.utility)
    parent, work = np.zeros(size, np.int64), np.zeros(size, np.int64)
    cheapest, settled, waiting = np.empty(size), np.zeros(size, np.bool_), [(0.0, 0)]
    cheapest[:] = np.inf
    while waiting:
        tolls, v = heapq.heappop(waiting)
        if settled[v]:
            continue
        settled[v] = True
        for arc in range(dark.indptr[v], dark.indptr[v + 1]):
            w, link = dark.heads[arc], dark.link[arc]
            if not settled[w] and memory * tolls + link < cheapest[w]:
                cheapest[w], parent[w], work[w] = memory * tolls + link, v, link + dark.demand[w]
                heapq.heappush(waiting, (memory * tolls + _toll(work[w], float(dark.utility[w]), price, _FRICTION), w))
    return forest_along(dark, horn(parent, dark.utility, work)[0])
