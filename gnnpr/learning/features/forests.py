"""Spanning forests of a dark graph, each grown greedily, and what an order of its places loses.

A *tree* is each place's parent and the work of entering it from there: its cut link's and its own.
"""

import heapq
from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, inline_kernel, kernel
from gnnpr.learning.features.places import DarkGraph
from gnnpr.model.rules import Ints, step_of
from gnnpr.solvers.trees import horn

UNREACHED = 2**62
# Picked on synthetic graphs, so that the forests go wrong in different cases.
_FRICTION = 0.25  # the share of work that utility never pays for
_PATHS_POWER, _RICH_PATHS_POWER, _SHORT_PATHS_POWER = 0.7, 1.4, 0.3
_SWEEP_MEMORY, _PRIM_MEMORY = 0.6, 0.3
_LONGEST_PATH = 32


class Forest(NamedTuple):
    """A tree with Horn's order of it. A place's *block* is the densest branch that starts at it."""

    parent: Ints
    work: Ints
    order: Ints
    block_utility: Ints
    block_work: Ints


@compiled
def grow_forests(dark: DarkGraph) -> list[Forest]:
    """One for each of `columns.FORESTS`. The first three suit failed nodes, and the others cut links."""
    price = (dark.utility.sum() + 1e-9) / (cheapest_entries(dark).sum() + dark.demand.sum())
    paths = _join_paths(dark, price, _PATHS_POWER)
    head = paths.order[0]
    top_price = max(paths.block_utility[head] / paths.block_work[head], price)
    return [
        paths,
        _join_paths(dark, top_price, _RICH_PATHS_POWER),
        _sweep(dark, top_price, _SWEEP_MEMORY),
        _join_paths(dark, np.inf, _SHORT_PATHS_POWER),
        _sweep(dark, np.inf, _PRIM_MEMORY),
    ]


@compiled
def _forest_of(dark: DarkGraph, parent: Ints, work: Ints) -> Forest:
    """The tree rehung once along its own order, which never makes it worse."""
    parent, work = rehang(dark, horn(parent, dark.utility, work)[0])
    order, block_utility, block_work = horn(parent, dark.utility, work)
    return Forest(parent, work, order, block_utility, block_work)


@compiled
def cheapest_entries(dark: DarkGraph) -> Ints:
    """The work of each place's cheapest link."""
    entry = np.empty(len(dark.utility), np.int64)
    entry[:] = UNREACHED
    entry[0] = 0
    for arc in range(len(dark.heads)):
        entry[dark.heads[arc]] = min(entry[dark.heads[arc]], dark.link[arc])
    return entry


@inline_kernel
def _toll(work: int, utility: int, price: float) -> float:
    """The work that a place's utility does not pay for, at `price` utility a unit of work."""
    return max(work - utility / price, 0.0) + _FRICTION * work


@compiled
def _join_paths(dark: DarkGraph, price: float, power: float) -> Forest:
    """Join the path with the most utility ** `power` for its work to the tree, again and again.

    A place's path is its cheapest from the tree, by tolls, which only fall. An offer that differs from `offer` is
    out of date. Paths have at most `_LONGEST_PATH` links, which keeps a ring from taking quadratic time.
    """
    size = len(dark.utility)
    parent, work, length = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size, np.int64)
    toll, path_utility, path_work, offer = np.empty(size), np.zeros(size), np.zeros(size), np.zeros(size)
    toll[:] = np.inf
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
                further = so_far + _toll(own, dark.utility[w], price)
                if not joined[w] and further < toll[w]:
                    toll[w], parent[w], work[w], length[w] = further, v, own, length[v] + 1
                    path_utility[w], path_work[w] = path_utility[v] + dark.utility[w], path_work[v] + own
                    offer[w] = -(path_utility[w] ** power) / (path_work[w] + 1e-9)
                    heapq.heappush(offers, (offer[w], w))
                    heapq.heappush(reached, (further, w))
    return _forest_of(dark, parent, work)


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
                heapq.heappush(waiting, (memory * tolls + _toll(work[w], dark.utility[w], price), w))
    return _forest_of(dark, parent, work)


@compiled
def rehang(dark: DarkGraph, order: Ints) -> tuple[Ints, Ints]:
    """The tree in which each place hangs by its cheapest link from an earlier one, the earliest on a tie."""
    size = len(dark.utility)
    parent, work, placed = np.zeros(size, np.int64), np.empty(size, np.int64), np.zeros(size, np.bool_)
    work[:] = UNREACHED
    work[0] = 0
    for at in range(size):
        v = order[at - 1] if at else 0
        placed[v] = True
        for arc in range(dark.indptr[v], dark.indptr[v + 1]):
            w = dark.heads[arc]
            if not placed[w] and dark.link[arc] + dark.demand[w] < work[w]:
                parent[w], work[w] = v, dark.link[arc] + dark.demand[w]
    return parent, work


@kernel
def order_loss(dark: DarkGraph, order: Ints, entry: Ints) -> float:
    """By the rules, with each place entered by its cheapest link from an earlier one; inf if one has none.

    `entry` is scratch, a value for each place.
    """
    for v in range(len(entry)):
        entry[v] = UNREACHED
    work, lost = 0, 0.0
    for at in range(len(order) + 1):
        v = order[at - 1] if at else 0
        if at:
            if entry[v] == UNREACHED:
                return np.inf
            work += entry[v] + dark.demand[v]
            lost += float(dark.utility[v]) * (step_of(work, dark.arrived, dark.rate) - 1)
        for arc in range(dark.indptr[v], dark.indptr[v + 1]):
            entry[dark.heads[arc]] = min(entry[dark.heads[arc]], dark.link[arc])
    return lost


@kernel
def block_end(dark: DarkGraph, order: Ints, start: int, block_utility: int) -> int:
    """Where the block that starts at `order[start]` ends. Horn's rule keeps a block together."""
    end, utility = start + 1, dark.utility[order[start]]
    while utility < block_utility:
        end, utility = end + 1, utility + dark.utility[order[end]]
    return end


@kernel
def put_first(order: Ints, start: int, end: int, moved: Ints) -> None:
    """Fill `moved` with the run of `order` from `start` to `end`, then the rest."""
    for at in range(len(order)):
        moved[at + end - start if at < start else at - start if at < end else at] = order[at]
