"""The paper's two baselines, RATIO and RANDOM."""

import heapq

import numpy as np

from gnnpr.compiling import compiled_when_busy
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.instance import Instance


def ratio_order(instance: Instance) -> Ints:
    """Always repair the frontier element with the highest utility/demand, the first in the input on a tie."""
    return priority_order(instance, instance.utility / np.maximum(instance.demand, 1))


@compiled_when_busy
def priority_order(instance: Instance, priority: np.ndarray) -> Ints:
    """Always take the frontier node of the highest priority; undamaged nodes come back at once."""
    order = np.empty(len(priority), np.int64)
    seen = np.zeros(len(priority), np.bool_)
    seen[0] = True
    frontier = [(0.0, 0)]
    for position in range(len(order)):
        v = order[position] = heapq.heappop(frontier)[1]
        for w in instance.indices[instance.indptr[v] : instance.indptr[v + 1]]:
            if not seen[w]:
                seen[w] = True
                heapq.heappush(frontier, (-priority[w] if instance.demand[w] else -np.inf, w))
    return order[1:]


def order_starting_with(instance: Instance, wanted: Ints) -> Ints:
    """The order that follows `wanted` as far as it goes, holding back each node until a neighbour works."""
    priority = np.zeros(len(instance.demand))
    priority[wanted] = np.arange(len(wanted), 0, -1)
    return priority_order(instance, priority)


def random_order(instance: Instance, rng: np.random.Generator) -> Ints:
    """Always repair a frontier element, each with the same chance."""
    indptr, indices, demand = instance.indptr.tolist(), instance.indices.tolist(), instance.demand.tolist()
    order: list[int] = []
    frontier: list[int] = []
    undamaged, seen = [0], {0}
    for draw in rng.random(len(demand)).tolist():
        if not undamaged:
            position = int(draw * len(frontier))
            frontier[position], frontier[-1] = frontier[-1], frontier[position]
        v = (undamaged or frontier).pop()
        order.append(v)
        for w in indices[indptr[v] : indptr[v + 1]]:
            if w not in seen:
                seen.add(w)
                (frontier if demand[w] else undamaged).append(w)
    return np.array(order[1:], np.int64)
