"""Which method runs when on a network with cut links."""

from contextlib import suppress
from functools import partial

from numpy.random import Generator

from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.baselines import order_starting_with
from gnnpr.solvers.connectivity.bounds.quick import quick_bound
from gnnpr.solvers.connectivity.exact.subsets import MOST_FAILED, best_order, failed_count
from gnnpr.solvers.connectivity.greedy import greedy_order
from gnnpr.solvers.connectivity.instance import Instance, loss
from gnnpr.solvers.connectivity.links.cuts import cuts_of
from gnnpr.solvers.connectivity.links.exact import SiteSearch
from gnnpr.solvers.connectivity.links.network import network_of, order_of, tour_loss, tour_of
from gnnpr.solvers.connectivity.links.prices import price_bounds
from gnnpr.solvers.connectivity.links.relaxed import relaxed_instance
from gnnpr.solvers.connectivity.links.search import descend, search
from gnnpr.solvers.connectivity.links.tree_moves import horn_on, shallow_tree
from gnnpr.solvers.incumbent import Incumbent
from gnnpr.solvers.workers import share, try_all

_OFTEN_EASY = 60  # sites up to which a proof is tried before anything else
_MOST_FOR_AUTO, _MOST_FOR_EXACT = 1000, 2000  # sites up to which a proof is tried at all
_SEARCH_MENDS_ANY_START = 2000  # sites
_RUN_SECONDS_A_SITE = 0.005  # past this, several runs of the search find more than one long one


def plan_with_links(instance: Instance, incumbent: Incumbent, method: str, rng: Generator, start: Ints | None) -> None:
    work = _Work(instance, incumbent)
    incumbent.raise_bound(quick_bound(work.relaxed))
    work.begin(start)
    if method != "search" and work.size <= _OFTEN_EASY:
        work.prove(incumbent.budget.part(0.25, most_seconds=0.1), rng)
    certain = method == "auto" and failed_count(instance) <= MOST_FAILED
    share(incumbent, "exact" if certain else method, work.run, partial(work.bound, method), rng, work.size)


def prove_over_sites(instance: Instance, incumbent: Incumbent, budget: Budget, rng: Generator) -> None:
    """The exact search alone, which serves a network without cut links too."""
    if not budget.over:
        _Work(instance, incumbent).prove(budget, rng)


class _Work:
    """The methods that work on tours, for an incumbent that holds orders."""

    def __init__(self, instance: Instance, incumbent: Incumbent) -> None:
        self.instance, self.incumbent, self.network = instance, incumbent, network_of(instance)
        self.relaxed, self.size = relaxed_instance(self.network), len(self.network.node)

    def begin(self, start: Ints | None) -> None:
        """Make a first plan, which is no worse than the greedy rule's or than `start`."""
        instance, network = self.instance, self.network
        orders = [greedy_order(instance)] + ([] if start is None else [order_starting_with(instance, start)])
        tours = [tour_of(network, order) for order in orders]
        if self.size > _SEARCH_MENDS_ANY_START:
            tours.append(horn_on(network, shallow_tree(network))[0])
        tours = [descend(network, tour, self.incumbent.budget) for tour in tours]
        self.incumbent.offer(*self.scored(min(tours, key=partial(tour_loss, network))))

    def scored(self, tour: Ints) -> tuple[Ints, int]:
        order = order_of(self.instance, self.network, tour)
        return order, loss(self.instance, order)

    def run(self, order: Ints, budget: Budget, rng: Generator) -> tuple[Ints, int]:
        budget = budget.part(most_seconds=self.size * _RUN_SECONDS_A_SITE)
        return self.scored(search(self.network, tour_of(self.network, order), budget, rng))

    def bound(self, method: str, budget: Budget, rng: Generator) -> None:
        if budget.over:
            return
        tour, failed = tour_of(self.network, self.incumbent.order), failed_count(self.instance)
        proving = method != "search" and self.size <= (_MOST_FOR_EXACT if method == "exact" else _MOST_FOR_AUTO)
        for least in price_bounds(self.network, self.relaxed, tour, budget.part(0.3 if proving else 0.8), rng):
            self.incumbent.raise_bound(least)
        if method == "search":
            return
        if failed <= MOST_FAILED:
            self.prove(budget.part(0.1, most_seconds=2**failed / 3e7), rng)
            try_all(partial(best_order, self.instance), self.incumbent, budget.part())
        elif proving:
            self.prove(budget.part(), rng)

    def prove(self, budget: Budget, rng: Generator) -> None:
        if budget.over:
            return
        network, incumbent = self.network, self.incumbent
        with suppress(MemoryError):
            cuts = cuts_of(network, self.relaxed, tour_of(network, incumbent.order), budget, rng)
            exact = SiteSearch(network, self.relaxed.demand, cuts)
            for expansions in budget.slices():
                if (tour := exact.run(expansions, incumbent.lost)) is not None:
                    incumbent.offer(*self.scored(tour))
                incumbent.raise_bound(exact.bound)
                if exact.out_of_memory:
                    return
