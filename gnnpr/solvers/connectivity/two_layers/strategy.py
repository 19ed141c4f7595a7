"""Which method runs when on two layers. The reduction to one layer gives a first order and the bound."""

from functools import partial

from numpy.random import Generator

from gnnpr.model.rules import Ints
from gnnpr.solvers.baselines import ratio_order
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.connectivity.strategy import plan_one_layer
from gnnpr.solvers.connectivity.two_layers.layers import Layers, best_in_layers, tidied
from gnnpr.solvers.connectivity.two_layers.search import search_layers
from gnnpr.solvers.instance import failed_count
from gnnpr.solvers.subsets import MOST_FAILED
from gnnpr.solvers.workers import share, try_all

_FEW_FAILED = 14  # up to so many, trying all sets takes milliseconds


def plan_two_layers(layers: Layers, incumbent: Incumbent, method: str, rng: Generator, start: Ints | None) -> None:
    budget, instance, failed = incumbent.budget, layers.instance, failed_count(layers.instance)
    provable = method != "search" and failed <= MOST_FAILED

    def offer(order: Ints) -> None:
        incumbent.offer(*tidied(layers, order[order <= failed]))

    def prove(budget: Budget, _: Generator) -> None:
        if provable:
            try_all(partial(best_in_layers, layers, incumbent.order), incumbent, budget)

    if start is not None:
        offer(start)
    offer(ratio_order(instance))
    if failed <= _FEW_FAILED:
        prove(budget.part(0.5), rng)
    if incumbent.bound >= incumbent.lost:
        return

    relaxed = Incumbent(budget.part(0.2, most_seconds=failed / 100))
    plan_one_layer(instance, relaxed, method, rng, None)
    incumbent.raise_bound(relaxed.bound)
    offer(relaxed.order)
    # Past the size that can be proven, `exact` has nothing better to do than search.
    share(incumbent, method if provable else "search", partial(search_layers, layers), prove, rng, failed)
