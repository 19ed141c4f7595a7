"""Trees that stand in for a simulated service, so that the search can score millions of moves without simulating.

Each job brings the gain that it brought in some order, once it and the jobs above it in the tree have ended. If each
job lies below the one before it, the tree promises nothing that the order did not show. If it lies only below those
that it was found to need, the tree lets the routes change much more, and may be wrong.
"""

from bisect import bisect_left
from functools import partial
from typing import cast

import numpy as np

from gnnpr.model.rules import Ints, adjacency
from gnnpr.service import service_of
from gnnpr.service.base import SimulatedService
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.routes.data import Floats
from gnnpr.solvers.routes.routing import Routing
from gnnpr.solvers.routes.tree import Network

ITERATIONS_A_STATE = 10  # what a simulation counts as, under an iteration limit
_KEPT = 0.8  # of a gain, for it to count as still there
_DOUBT = 0.02  # of the mean gain: the worth of a job that seems of no use, but came before full service


def tree_network(order: Ints, gains: Floats, parents: Ints) -> Network:
    """`parents` has, for each position of the order, that of the job above it, or -1."""
    utility, useful = np.zeros(len(order) + 1), np.flatnonzero(gains)
    if len(useful):
        utility[order[: useful[-1] + 1]] = gains[: useful[-1] + 1] + _DOUBT * gains[useful].mean()
    return Network(*adjacency(len(utility), np.column_stack([order, np.append(order, 0)[parents]])), utility)


def gains_along(routing: Routing, order: Ints) -> Floats:
    """What each repair of an order adds to the best service so far."""
    full, levels = float(service_of(routing.problem).full), [_served(routing, order[:0])]
    for count in range(1, len(order) + 1):
        levels.append(max(levels[-1], _served(routing, order[:count])) if levels[-1] < full else full)
    return np.diff(np.minimum(levels, full))


def needed_parents(routing: Routing, order: Ints, gains: Floats, budget: Budget) -> Ints:
    """For each gain, bisection finds the latest job without which it is lost, and so on up from that job."""

    def survives(chain: list[int], count: int) -> bool:
        budget.charge(ITERATIONS_A_STATE)
        others = np.append(order[:count], order[chain[1:]])
        return (
            _served(routing, np.append(others, order[chain[0]])) - _served(routing, others) >= _KEPT * gains[chain[0]]
        )

    parents, placed = np.full(len(order), -1), np.zeros(len(order), bool)
    for position in np.flatnonzero(gains).tolist():
        chain = [position]
        while chain[-1] >= 0 and not placed[last := chain[-1]]:
            count = last if budget.over else bisect_left(range(last), True, key=partial(survives, chain))
            parents[last], placed[last] = count - 1, True
            chain.append(count - 1)
    return parents


def _served(routing: Routing, jobs: Ints) -> float:
    service = cast(SimulatedService, service_of(routing.problem))
    return service.total(service.failed_after(routing.problem.internal.failed[jobs - 1]))
