"""Which method runs when on a network with cut links."""

from numpy.random import Generator

from gnnpr.model.instance import Instance, loss
from gnnpr.model.rules import Ints
from gnnpr.solvers.baselines import order_starting_with
from gnnpr.solvers.bounds.quick import quick_bound
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.exact.subsets import MOST_FAILED, best_on_frontier, failed_count
from gnnpr.solvers.greedy import greedy_order
from gnnpr.solvers.incumbent import Incumbent
from gnnpr.solvers.lanes import share, try_all
from gnnpr.solvers.links.network import network_of, order_of, tour_of
from gnnpr.solvers.links.search import descend, search


def plan_with_links(instance: Instance, incumbent: Incumbent, method: str, rng: Generator, start: Ints | None) -> None:
    network = network_of(instance)

    def scored(tour: Ints) -> tuple[Ints, int]:
        order = order_of(instance, network, tour)
        return order, loss(instance, order)

    def run(order: Ints, budget: Budget, rng: Generator) -> tuple[Ints, int]:
        return scored(search(network, tour_of(network, order), budget, rng))

    def all_sets(budget: Budget) -> tuple[Ints, int] | None:
        found = best_on_frontier(instance, budget)
        return found and (order_starting_with(instance, found[0]), found[1])

    def bound(budget: Budget, rng: Generator) -> None:
        if method != "search" and failed_count(instance) <= MOST_FAILED:
            try_all(all_sets, incumbent, budget.part())

    incumbent.raise_bound(quick_bound(instance))
    for order in [greedy_order(instance)] + ([] if start is None else [order_starting_with(instance, start)]):
        incumbent.offer(*scored(descend(network, tour_of(network, order), incumbent.budget)))
    share(incumbent, method, run, bound, rng, len(network.node))
