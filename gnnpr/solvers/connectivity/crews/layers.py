"""Annealing with crews under the two-layer rule itself. Each move is scored from scratch."""

from functools import partial

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.model.rules import Ints
from gnnpr.solvers.annealing import BEST, CURRENT, Schedule, accepts, anneal, take
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.crews.instance import CrewInstance, loss, waits_of
from gnnpr.solvers.connectivity.crews.windows import shuffle


def search_layers(crewed: CrewInstance, order: Ints, budget: Budget, rng: np.random.Generator) -> Ints:
    """One run from hot to cold. Never worse than `order`."""
    if len(order) < 2:
        return order
    orders, losses = np.array([order, order]), np.full(2, loss(crewed, order))
    unit = losses[CURRENT] / len(order) ** 1.5
    anneal(partial(_try_moves, crewed, orders, losses), Schedule(unit, 0.02 * unit, 10 * len(order)), budget, rng)
    return orders[BEST]


@compiled
def _try_moves(
    crewed: CrewInstance, orders: Ints, losses: Ints, moves: int, temperature: float, rng: np.random.Generator
) -> None:
    size = orders.shape[1]
    for _ in range(moves):
        proposal = orders[CURRENT].copy()
        shuffle(orders[CURRENT], proposal, int(rng.random() * (size - 1)), size, len(crewed.arrivals) + 3.0, rng)
        waits, lost = waits_of(crewed, proposal), 0
        for element in range(len(waits)):
            lost += crewed.utility[element] * waits[element]
        if accepts(lost - losses[CURRENT], temperature, rng):
            take(proposal, lost, orders, losses)
