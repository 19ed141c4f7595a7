"""The anytime search on a Network: annealing over trees, then over tours where the ends of steps matter."""

import numpy as np

from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.instance import Instance
from gnnpr.solvers.connectivity.links.network import (
    Network,
    entries,
    link_nodes,
    network_of,
    order_of,
    tour_loss,
    tour_of,
)
from gnnpr.solvers.connectivity.links.tour_moves import anneal_tour, scored_tour_of
from gnnpr.solvers.connectivity.links.tree_moves import anneal_tree, horn_on, tree_of
from gnnpr.solvers.connectivity.search import annealing
from gnnpr.solvers.connectivity.search.annealing import temperatures

_TREE_HEAT, _MOST_HEAT, _LAST_HEAT = 0.4, 12.0, 0.04  # in units of cost / sites**1.5; the first for each √site
_TOUR_HEAT, _TOUR_COOLING = 1.0, 0.05  # in units of the mean utility


def improve(instance: Instance, order: Ints, iterations: int, seed: int) -> Ints:
    """The best order found in so many moves, with or without cut links. Repeatable, and never worse than `order`."""
    if not link_nodes(instance).any():
        return annealing.improve(instance, order, iterations, seed)
    network, budget = network_of(instance), Budget(iterations=iterations)
    tour = search(network, descend(network, tour_of(network, order), budget), budget, np.random.default_rng(seed))
    return order_of(instance, network, tour)


def search(network: Network, tour: Ints, budget: Budget, rng: np.random.Generator) -> Ints:
    """One run from hot to cold that takes the whole budget, unless there is nothing to choose. Never worse."""
    if len(tour) < 2:
        return tour
    if network.rate == 1 and len(network.arrived) == 1:
        return _search_trees(network, tour, budget, rng)
    tour = _search_trees(network, tour, budget.part(0.5), rng)
    return _search_tours(network, tour, budget.part(), rng)


def descend(network: Network, tour: Ints, budget: Budget) -> Ints:
    """Apply Horn's rule to the tour's own tree, while that helps and time is left."""
    lost = tour_loss(network, tour)
    while len(tour) > 1:
        other = horn_on(network, entries(network, tour))[0]
        if (other_lost := tour_loss(network, other)) >= lost:
            break
        tour, lost = other, other_lost
        if budget.iterations is None and budget.over:
            break
    return tour


def _search_trees(network: Network, tour: Ints, budget: Budget, rng: np.random.Generator) -> Ints:
    if len(network.tail) == 2 * len(tour) or budget.over:
        return tour
    tree = tree_of(network, tour)
    unit, first = tree.costs[0] / len(tour) ** 1.5, min(_TREE_HEAT * len(tour) ** 0.5, _MOST_HEAT)
    for moves, heat in temperatures(budget, first * unit, _LAST_HEAT / first, int(tree.odds[-1] * first / 3) + 1):
        anneal_tree(network, tree, moves, heat, rng)
    found = descend(network, horn_on(network, tree.best_entry)[0], budget)
    return found if tour_loss(network, found) <= tour_loss(network, tour) else tour


def _search_tours(network: Network, tour: Ints, budget: Budget, rng: np.random.Generator) -> Ints:
    scored = scored_tour_of(network, tour)
    most = max(network.rate, int(np.diff(network.arrived).max(initial=0)))
    reach = min(len(tour), 16 + 3 * len(tour) * most // max(int(scored.work[-1]), 1))  # a few steps and a little more
    for moves, heat in temperatures(budget, _TOUR_HEAT * network.utility.mean(), _TOUR_COOLING, 20 * len(tour)):
        anneal_tour(network, scored, moves, heat, reach, rng)
    return scored.best
