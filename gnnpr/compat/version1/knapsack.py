"""What is left to repair with connectivity ignored: the scales of a state, and the potential that shapes rewards."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled
from gnnpr.learning.env.recovery import WORKING, Status
from gnnpr.model.rules import Ints, step_of
from gnnpr.solvers.instance import Instance

Floats = NDArray[np.float64]


class Knapsack(NamedTuple):
    ranked: Ints  # the failed nodes, best worth/demand first, then the larger demand
    worth: Floats  # a node's utility, and its share of the cut-off undamaged groups next to it
    gain: Floats  # the utility that repairing it would bring back
    mean_utility: float
    mean_demand: float
    steps_a_repair: float
    potential: float  # the loss still to come if nodes could be repaired as ranked

    @property
    def loss_scale(self) -> float:
        """About what one repair out of place loses."""
        return self.mean_utility * max(self.steps_a_repair, 0.5)


@compiled
def knapsack(instance: Instance, status: Status, work: int) -> Knapsack:
    indptr, indices, utility, demand = instance.indptr, instance.indices, instance.utility, instance.demand
    size = len(status)
    worth, gain, key = np.zeros(size), np.zeros(size), np.empty(size)
    failed = np.empty(size, np.int64)
    count = total_utility = total_demand = 0
    for v in range(size):
        if status[v] == WORKING:
            continue
        total_utility += utility[v]
        total_demand += demand[v]
        if demand[v]:
            worth[v] = gain[v] = utility[v]
            for group in indices[indptr[v] : indptr[v + 1]]:
                if not demand[group] and status[group] != WORKING:
                    worth[v] += utility[group] / (indptr[group + 1] - indptr[group])
                    gain[v] += utility[group]
            failed[count] = v
            count += 1
    for place in range(count):
        v = failed[place]
        key[place] = -(worth[v] + 1e-12) / demand[v] * (1 + 1e-7 * demand[v] / total_demand)
    ranked = failed[np.argsort(key[:count])]

    potential, end = 0.0, work
    for v in ranked:
        end += demand[v]
        potential += worth[v] * (step_of(end, instance.arrived, instance.rate) - 1)
    steps = step_of(end, instance.arrived, instance.rate) - step_of(work + 1, instance.arrived, instance.rate) + 1
    count = max(count, 1)
    return Knapsack(
        ranked, worth, gain, max(total_utility, 1) / count, max(total_demand, 1) / count, steps / count, potential
    )
