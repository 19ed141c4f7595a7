"""Spanning forests of a dark graph, and what an order of its places loses.

A *tree* is each place's parent and the work of entering it from there: its cut link's and its own.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, kernel
from gnnpr.learning.hybrid.places import DarkGraph
from gnnpr.model.rules import Ints, step_of
from gnnpr.solvers.connectivity.trees import horn

UNREACHED = 2**62


class Forest(NamedTuple):
    """A tree with Horn's order of it. A place's *block* is the densest branch that starts at it."""

    parent: Ints
    work: Ints
    order: Ints
    block_utility: Ints
    block_work: Ints


@compiled
def forest_along(dark: DarkGraph, order: Ints) -> Forest:
    """At one resource a step, its order is never worse than `order`."""
    parent, work = rehang(dark, order)
    order, block_utility, block_work = horn(parent, dark.utility, work)
    return Forest(parent, work, order, block_utility, block_work)


@compiled
def horn_after(dark: DarkGraph, parent: Ints, work: Ints, first: int) -> Ints:
    """Horn's rule takes what needs no work at once, so that puts `first`, a child of place 0, first."""
    own, work[first] = work[first], 0
    order = horn(parent, dark.utility, work)[0]
    work[first] = own
    return order


@compiled
def cheapest_entries(dark: DarkGraph) -> Ints:
    """The work of each place's cheapest link."""
    entry = np.empty(len(dark.utility), np.int64)
    entry[:] = UNREACHED
    entry[0] = 0
    for arc in range(len(dark.heads)):
        entry[dark.heads[arc]] = min(entry[dark.heads[arc]], dark.link[arc])
    return entry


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
