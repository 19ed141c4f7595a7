"""Annealing with crews under the two-layer rule itself. Each move is scored from scratch."""

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.crews.site import Site, loss, waits_under
from gnnpr.solvers.connectivity.crews.windows import shuffle
from gnnpr.solvers.connectivity.search.annealing import temperatures

_HEAT, _COOLING = 1.0, 0.02  # in units of loss / repairs**1.5


def search_layers(site: Site, order: Ints, budget: Budget, rng: np.random.Generator) -> Ints:
    """One run from hot to cold. Never worse than `order`."""
    lost = loss(site, order)
    orders, losses = np.array([order, order]), np.array([lost, lost])
    if len(order) > 1:
        for moves, heat in temperatures(budget, _HEAT * lost / len(order) ** 1.5, _COOLING, 10 * len(order)):
            _anneal(site, orders, losses, moves, heat, rng)
    return orders[1]


@compiled
def _anneal(site: Site, orders: Ints, losses: Ints, moves: int, heat: float, rng: np.random.Generator) -> None:
    """Row 0 of `orders` and `losses` is the current order, and row 1 the best."""
    size = orders.shape[1]
    for _ in range(moves):
        wish = orders[0].copy()
        shuffle(orders[0], wish, int(rng.random() * (size - 1)), size, len(site.joins) + 3.0, rng)
        lost = 0
        for element, wait in enumerate(waits_under(site, wish)):
            lost += site.utility[element] * wait
        for row, allowed in enumerate((-heat * np.log(1 - rng.random()), -1.0)):
            if lost - losses[row] <= allowed:
                losses[row] = lost
                for place in range(size):
                    orders[row, place] = wish[place]
