"""Iterated local search under the two-layer rule.

Nothing works until a whole cycle of nodes that support each other is repaired, so two good plans may share no beginning
and no small move leads from one to the other. Each round therefore puts off one early repair of the best order to the
end, which makes another cycle come first. It then anneals the order, and solves short windows of it exactly.
"""

from functools import partial
from operator import itemgetter

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.model.rules import Ints
from gnnpr.solvers.annealing import BEST, CURRENT, Schedule, accepts, anneal, pick_window, rearrange, take
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.two_layers.layers import Layers, best_in_layers, tidied

_HOTTEST, _COLDEST = 4.0, 0.3  # in units of loss / repairs**1.5
_ANNEALING_SHARE = 0.6
_WIDTH = 8  # repairs in a window that is solved exactly
_ROUND_SECONDS = 6e-7  # × repairs**3; past this, another round finds more than a longer one


def search_layers(layers: Layers, order: Ints, budget: Budget, rng: np.random.Generator) -> tuple[Ints, int]:
    """Rounds of search that take the whole budget. Returns the best order, never worse than `order`, and its loss."""
    best, size = tidied(layers, order), len(order)
    while size > 1 and not budget.over:
        part = budget.part(most_seconds=_ROUND_SECONDS * max(size, _WIDTH) ** 3)
        order = _anneal_order(layers, order, part.part(_ANNEALING_SHARE), rng)
        best = min(_solve_windows(layers, order, part, rng), best, key=itemgetter(1))
        postponed = int(size * rng.random() ** 2)
        order = np.append(np.delete(best[0], postponed), best[0][postponed])
    return best


def _anneal_order(layers: Layers, order: Ints, budget: Budget, rng: np.random.Generator) -> Ints:
    """The best order of a run or, if that is the first, the last one: the windows may do more for a new order."""
    order, lost = tidied(layers, order)
    orders, losses = np.array([order, order]), np.array([lost, lost])
    unit = lost / len(order) ** 1.5
    schedule = Schedule(_HOTTEST * unit, _COLDEST * unit, len(order))
    anneal(partial(_try_moves, layers, orders, losses), schedule, budget, rng)
    return orders[BEST if losses[BEST] < lost else CURRENT]


def _solve_windows(layers: Layers, order: Ints, budget: Budget, rng: np.random.Generator) -> tuple[Ints, int]:
    """Put one window after another into its best order, until the budget is over."""
    found, size, width = tidied(layers, order), len(order), min(len(order), _WIDTH)
    while not budget.over:
        middle = int(rng.integers(size))
        start = min(max(middle - width // 2, 0), size - width)
        found = best_in_layers(layers, found[0], Budget(), slice(start, start + width)) or found
        budget.charge(2**width // 4)  # about so many uses of the rule
    return found


@compiled
def _try_moves(
    layers: Layers, orders: Ints, losses: Ints, moves: int, temperature: float, rng: np.random.Generator
) -> None:
    size = orders.shape[1]
    for _ in range(moves):
        first, end = pick_window(size, size, rng)
        proposal = orders[CURRENT].copy()
        rearrange(orders[CURRENT], first, end, proposal[first:], rng)
        order, lost = tidied(layers, proposal)
        if accepts(lost - losses[CURRENT], temperature, rng):
            take(order, lost, orders, losses)
