"""Policies that treat the damage as known: RATIO, and planning anew before each repair.

Re-planning gives each unseen element its expected work, chance × demand, solves that as if it were certain, and makes
the plan's first repair. It is what a user of an ordinary solver would do, and so the baseline for the other policies.
"""

from collections.abc import Sequence

import numpy as np

from gnnpr.model.rules import Ints, adjacency, arrived_by, step_of
from gnnpr.solvers.connectivity.baselines import order_starting_with
from gnnpr.solvers.connectivity.bounds.quick import is_linear
from gnnpr.solvers.connectivity.greedy import greedy_order
from gnnpr.solvers.connectivity.instance import Instance, arcs
from gnnpr.solvers.connectivity.reduction import KERNEL_LIMIT
from gnnpr.solvers.connectivity.search.annealing import improve
from gnnpr.solvers.unseen.outage import FRONTIER, WORKING, Observation

_PARTS = 100  # into which a unit of work is split, so that expected work is a whole number


def by_ratio(observations: Sequence[Observation]) -> list[Ints]:
    def ranked(instance: Instance, frontier: Ints) -> Ints:
        return frontier[np.argsort(-instance.utility[frontier] / instance.demand[frontier], kind="stable")]

    return [ranked(seen.outage.instance, seen.frontier) for seen in observations]


def by_replanning(observations: Sequence[Observation], iterations: int = 0, seed: int = 0) -> list[Ints]:
    """The greedy plan; or with `iterations`, a search that starts from the last plan, and at first from the greedy."""
    return [_plan(seen, iterations, seed) for seen in observations]


def _plan(seen: Observation, iterations: int, seed: int) -> Ints:
    frontier = seen.frontier
    last = frontier[:0] if seen.last_plan is None else seen.last_plan[seen.status[seen.last_plan] != WORKING]
    if len(frontier) == 1:
        return np.append(frontier, last[last != frontier[0]])
    instance, nodes = expected_instance(seen)
    goes_on = iterations and len(last)
    order = order_starting_with(instance, np.searchsorted(nodes, last)) if goes_on else greedy_order(instance)
    return nodes[improve(instance, order, iterations, seed) if iterations else order]


def expected_instance(seen: Observation) -> tuple[Instance, Ints]:
    """What is left, with chance × demand as the demand of what is unseen; and the number that each node had."""
    instance, out = seen.outage.instance, seen.status != WORKING
    nodes = np.append(0, np.flatnonzero(out))
    new_number = np.cumsum(out) * out  # all that works becomes the root
    indptr, indices = adjacency(len(nodes), new_number[arcs(instance.indptr, instance.indices)])
    utility, demand = instance.utility[nodes], instance.demand[nodes]
    total = int(demand.sum())
    parts = max(1, min(_PARTS, KERNEL_LIMIT // (max(int(utility.sum()), 1) * max(total, instance.rate) + 1)))
    chance = np.where(seen.status == FRONTIER, 1.0, seen.outage.chance)[nodes]
    # What may be intact keeps some demand, since an Instance allows no two neighbours without any.
    demand = np.where(demand, np.maximum(np.rint(demand * chance * parts), 1), 0).astype(np.int64)
    if is_linear(instance):  # every part of a unit then counts as a step, which changes no plan's rank
        return Instance(indptr, indices, utility, demand, instance.arrived, 1), nodes
    now = step_of(seen.work + 1, instance.arrived, instance.rate)
    steps = range(now, max(now + 1, len(instance.arrived)))
    arrived = [0, *(min(arrived_by(step, instance.arrived, instance.rate) - seen.work, total) for step in steps)]
    return Instance(indptr, indices, utility, demand, np.array(arrived, np.int64) * parts, instance.rate * parts), nodes
