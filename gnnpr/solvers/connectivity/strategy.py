"""Which method runs when, and for how long."""

from contextlib import suppress
from functools import partial

from numpy.random import Generator

from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.baselines import order_starting_with, ratio_order
from gnnpr.solvers.connectivity.bounds.dual_ascent import cut_bounds
from gnnpr.solvers.connectivity.bounds.quick import Floats, quick_bound
from gnnpr.solvers.connectivity.exact.best_first import ExactSearch
from gnnpr.solvers.connectivity.exact.subsets import MOST_FAILED, best_order, failed_count
from gnnpr.solvers.connectivity.instance import Instance, loss
from gnnpr.solvers.connectivity.links.network import link_nodes
from gnnpr.solvers.connectivity.links.strategy import plan_with_links, prove_over_sites
from gnnpr.solvers.connectivity.search.annealing import descend, search
from gnnpr.solvers.connectivity.two_layers import Layers, best_in_layers, search_layers, tidied
from gnnpr.solvers.incumbent import Incumbent
from gnnpr.solvers.workers import share, try_all

_OFTEN_EASY = 100  # failed elements up to which a proof is tried before anything else
_MOST_FOR_AUTO, _MOST_FOR_EXACT = 500, 2000  # nodes up to which a proof is tried at all
_AT_ONCE_IN_LAYERS = 14  # failed elements whose sets are all tried in milliseconds


def plan_one_layer(
    instance: Instance, incumbent: Incumbent, method: str, rng: Generator, start: Ints | None, cut_links: bool = True
) -> None:
    """Without `cut_links`, a failed node of no utility between two others is not taken for one."""
    if cut_links and link_nodes(instance).any():
        plan_with_links(instance, incumbent, method, rng, start)
    else:
        _plan_nodes(instance, incumbent, method, rng, start)


def _plan_nodes(instance: Instance, incumbent: Incumbent, method: str, rng: Generator, start: Ints | None) -> None:
    budget, failed = incumbent.budget, failed_count(instance)
    incumbent.raise_bound(quick_bound(instance))
    for order in [ratio_order(instance)] + ([] if start is None else [order_starting_with(instance, start)]):
        _offer(instance, incumbent, descend(instance, order, budget))
    if method != "search" and failed <= _OFTEN_EASY:
        _prove(instance, incumbent, budget.part(0.25, most_seconds=0.05), None)

    def run(order: Ints, budget: Budget, rng: Generator) -> tuple[Ints, int]:
        order = search(instance, order, budget, rng)
        return order, loss(instance, order)

    def bound(budget: Budget, rng: Generator) -> None:
        size, curve = len(instance.demand), None
        # The time that the cut bound needs grows about with the square of the size.
        for least, latest in cut_bounds(instance, incumbent.order, budget.part(0.8, (size / 200) ** 2 / 3), rng):
            curve = latest
            incumbent.raise_bound(least)
        if method == "search":
            return
        if failed <= MOST_FAILED:
            _prove(instance, incumbent, budget.part(0.1, most_seconds=2**failed / 3e7), curve)
            try_all(partial(best_order, instance), incumbent, budget.part())
        elif size <= (_MOST_FOR_EXACT if method == "exact" else _MOST_FOR_AUTO):
            if budget.iterations is None:
                prove_over_sites(instance, incumbent, budget.part(), rng)
            else:  # the weaker search, because a seed and an iteration limit must give the same plan in every release
                _prove(instance, incumbent, budget.part(), curve)

    # Where a proof is certain, a search beside it would only compete for the processor.
    certain = method == "auto" and failed <= MOST_FAILED
    share(incumbent, "exact" if certain else method, run, bound, rng, len(incumbent.order))


def plan_two_layers(
    layers: Layers, incumbent: Incumbent, method: str, rng: Generator, start: Ints | None, cut_links: bool = True
) -> None:
    budget, instance, failed = incumbent.budget, layers.instance, failed_count(layers.instance)
    if start is not None:
        incumbent.offer(*tidied(layers, start))
    order = ratio_order(instance)
    incumbent.offer(*tidied(layers, order[order <= failed]))
    if method != "search" and failed <= _AT_ONCE_IN_LAYERS:
        try_all(partial(best_in_layers, layers), incumbent, budget.part(0.5))
        if incumbent.bound >= incumbent.lost:
            return

    relaxed = Incumbent(budget.part(0.2, most_seconds=failed / 100))
    plan_one_layer(instance, relaxed, method, rng, None, cut_links)
    incumbent.raise_bound(relaxed.bound)
    incumbent.offer(*tidied(layers, relaxed.order[relaxed.order <= failed]))

    def bound(budget: Budget, rng: Generator) -> None:
        if method != "search" and failed <= MOST_FAILED:
            try_all(partial(best_in_layers, layers), incumbent, budget.part())

    # Past the size that can be proven, `exact` has nothing better to do than search.
    method = method if failed <= MOST_FAILED else "search"
    share(incumbent, method, partial(search_layers, layers), bound, rng, failed)


def _prove(instance: Instance, incumbent: Incumbent, budget: Budget, curve: Floats | None) -> None:
    if budget.over:
        return
    with suppress(MemoryError):
        exact = ExactSearch(instance, curve)
        for expansions in budget.slices():
            if (order := exact.run(expansions, incumbent.lost)) is not None:
                _offer(instance, incumbent, order)
            incumbent.raise_bound(exact.bound)
            if exact.out_of_memory:
                return


def _offer(instance: Instance, incumbent: Incumbent, order: Ints) -> None:
    incumbent.offer(order, loss(instance, order))
