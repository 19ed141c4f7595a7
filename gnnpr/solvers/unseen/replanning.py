"""Policies that treat the damage as known: RATIO, and planning anew on expected work before each repair."""

from collections.abc import Sequence

import numpy as np

from gnnpr.model.rules import Ints, adjacency, arrived_by, step_of
from gnnpr.solvers.connectivity.bounds.quick import is_linear
from gnnpr.solvers.connectivity.greedy import greedy_order
from gnnpr.solvers.connectivity.instance import Instance, arcs
from gnnpr.solvers.connectivity.links.search import improve
from gnnpr.solvers.connectivity.reduction import KERNEL_LIMIT
from gnnpr.solvers.unseen.outage import FRONTIER, WORKING, Sight

_PARTS = 100  # into which a unit of work is split, so that expected work is a whole number


def by_ratio(sights: Sequence[Sight]) -> list[Ints]:
    def ranked(instance: Instance, frontier: Ints) -> Ints:
        return frontier[np.argsort(-instance.utility[frontier] / instance.demand[frontier], kind="stable")]

    return [ranked(sight.outage.instance, sight.frontier) for sight in sights]


def by_replanning(sights: Sequence[Sight], iterations: int = 0, seed: int = 0) -> list[Ints]:
    """The frontier in the order of the greedy plan, after so many iterations of the search."""
    rankings = []
    for sight in sights:
        order = sight.frontier
        if len(order) > 1:
            instance, nodes = expected(sight)
            order = greedy_order(instance)
            order = nodes[improve(instance, order, iterations, seed) if iterations else order]
        rankings.append(order[sight.status[order] == FRONTIER])
    return rankings


def expected(sight: Sight) -> tuple[Instance, Ints]:
    """What is left, with chance × demand as the demand of what is unseen; and the number that each node had."""
    instance, out = sight.outage.instance, sight.status != WORKING
    nodes = np.append(0, np.flatnonzero(out))
    indptr, indices = adjacency(len(nodes), (np.cumsum(out) * out)[arcs(instance.indptr, instance.indices)])
    utility, demand = instance.utility[nodes], instance.demand[nodes]
    total = int(demand.sum())
    parts = max(1, min(_PARTS, KERNEL_LIMIT // (max(int(utility.sum()), 1) * max(total, instance.rate) + 1)))
    chance = np.where(sight.status == FRONTIER, 1.0, sight.outage.chance)[nodes]
    # What may be intact keeps some demand, since an Instance allows no two neighbours without any.
    demand = np.where(demand, np.maximum(np.rint(demand * chance * parts), 1), 0).astype(np.int64)
    if is_linear(instance):  # every part of a unit then counts as a step, which changes no plan's rank
        return Instance(indptr, indices, utility, demand, instance.arrived, 1), nodes
    now = step_of(sight.work + 1, instance.arrived, instance.rate)
    ends = range(now, max(now + 1, len(instance.arrived)))
    arrived = [0, *(min(arrived_by(end, instance.arrived, instance.rate) - sight.work, total) * parts for end in ends)]
    return Instance(indptr, indices, utility, demand, np.array(arrived, np.int64), instance.rate * parts), nodes
