"""The anytime search: several plans are annealed and kicked, and then the field narrows while the kicks go on."""

import math

import numpy as np

from gnnpr.model.rules import Ints
from gnnpr.model.timetable import Routes
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.routes.annealing import Annealer
from gnnpr.solvers.routes.data import RouteData
from gnnpr.solvers.routes.times import ends_of, waits_of
from gnnpr.solvers.routes.tree import Network, earliest_tree, loss_of

_ANNEALING, _KICKING, _SETTLING = np.array([[0.15, 0.005], [0.15, 0.03], [0.02, 0.003]])  # first and last temperatures
_SECONDS_TO_SETTLE, _PLENTY_FOR_FULL_HEAT = 2e-5, 0.2
_FEWEST_ENTRANTS, _ENTRY_SHARE = 3, 0.55


def search(
    data: RouteData, network: Network, nearest: Ints, routes: Routes, budget: Budget, rng: np.random.Generator
) -> list[Ints]:
    """The best routes that it finds, which leave out the jobs that nothing needs."""
    tree = earliest_tree(network, waits_of(data, ends_of(data, routes)))[0]
    routes = [route[tree.feeds[route] > 0] for route in routes]
    size = sum(map(len, routes))
    if not size or budget.over:
        return routes
    seconds = _SECONDS_TO_SETTLE * size * (size + 10 * len(routes) + 50)  # for one plan
    plenty = min(budget.seconds_left / seconds, _FEWEST_ENTRANTS)
    # A short run could not mend what full heat melts.
    warmth, kick_warmth = min(1.0, plenty / _PLENTY_FOR_FULL_HEAT) ** 0.5, (plenty / _FEWEST_ENTRANTS) ** 0.5

    def run(start: Routes, part: Budget, annealing: float) -> tuple[list[Ints], float]:
        annealer = Annealer(data, network, nearest, start)
        if annealing:
            annealer.cool(part.part(annealing), _ANNEALING * warmth, rng)
            annealer.forget_best()  # so that the start does not win every time
        annealer.cool(part.part(0.85), _KICKING * kick_warmth, rng, kicks=True)
        annealer = Annealer(data, network, nearest, annealer.best[0])
        annealer.cool(part.part(), _SETTLING * kick_warmth, rng, kicks=True)
        return annealer.best

    field = [(list(routes), loss_of(data, network, routes))]
    if plenty < _FEWEST_ENTRANTS:
        return min(field[0], run(routes, budget.part(), 0.7), key=_loss)[0]
    while budget.fraction < _ENTRY_SHARE and not budget.over:
        field.append(run(routes, budget.part(most_seconds=seconds), 0.3))
    entrants, turn = len(field) / 2, 0
    while not budget.over:
        left = (1 - budget.fraction) / (1 - _ENTRY_SHARE)
        field = sorted(field, key=_loss)[: math.ceil(entrants**left - 0.5)]
        turn = (turn + 1) % len(field)
        field[turn] = min(field[turn], run(field[turn][0], budget.part(most_seconds=seconds), 0), key=_loss)
    return min(field, key=_loss)[0]


def _loss(entry: tuple[list[Ints], float]) -> float:
    return entry[1]
