"""The anytime local search: annealing over trees, then over orders where the ends of steps matter."""

from collections.abc import Iterator

import numpy as np

from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.bounds.quick import is_linear
from gnnpr.solvers.connectivity.instance import Instance, loss
from gnnpr.solvers.connectivity.search.orders import anneal_order, scored_order_of
from gnnpr.solvers.connectivity.search.spanning_trees import anneal_tree, tree_of
from gnnpr.solvers.connectivity.trees import earliest_tree, horn, reorder

_TREE_HEAT, _TREE_COOLING = 6.0, 0.05  # in units of cost / nodes**1.5
_ORDER_HEAT, _ORDER_COOLING = 1.0, 0.1  # in units of the mean utility
_MOVES_FOR_FULL_HEAT = 50  # for each spare link or node; a shorter run could not mend what full heat melts


def improve(instance: Instance, order: Ints, iterations: int, seed: int) -> Ints:
    """The best order found in so many moves. Repeatable, and never worse than `order`."""
    return search(instance, reorder(instance, order), Budget(iterations=iterations), np.random.default_rng(seed))


def search(instance: Instance, order: Ints, budget: Budget, rng: np.random.Generator) -> Ints:
    """One run from hot to cold that takes the whole budget, unless there is nothing to choose."""
    if len(order) < 2:
        return order
    if is_linear(instance):
        return _search_trees(instance, order, budget, rng)
    order = _search_trees(instance, order, budget.part(0.3), rng)
    return _search_orders(instance, order, budget.part(), rng)


def temperatures(budget: Budget, heat: float, cooling: float, choices: int) -> Iterator[tuple[int, float]]:
    """Slices of a budget, each with a temperature that falls from `heat` to `heat` × `cooling`."""
    for moves in budget.slices():
        spent = budget.fraction
        expected = budget.iterations or (budget.used / spent if spent else 0)
        yield moves, heat * min(1.0, expected / (_MOVES_FOR_FULL_HEAT * choices)) * cooling**spent


def descend(instance: Instance, order: Ints, budget: Budget) -> Ints:
    """`reorder`, which on a large network must keep an eye on the clock."""
    while True:
        other = horn(earliest_tree(instance, order), instance.utility, instance.demand)[0]
        if loss(instance, other) >= loss(instance, order):
            return order
        if budget.iterations is None and budget.over:
            return other
        order = other


def _search_trees(instance: Instance, order: Ints, budget: Budget, rng: np.random.Generator) -> Ints:
    if len(instance.indices) == 2 * len(order) or budget.over:
        return order
    tree = tree_of(instance, order)
    unit = tree.costs[0] / len(order) ** 1.5
    for moves, heat in temperatures(budget, _TREE_HEAT * unit, _TREE_COOLING, len(tree.spare)):
        anneal_tree(instance, tree, moves, heat, rng)
    found = descend(instance, horn(tree.best_parent, instance.utility, instance.demand)[0], budget)
    return found if loss(instance, found) <= loss(instance, order) else order


def _search_orders(instance: Instance, order: Ints, budget: Budget, rng: np.random.Generator) -> Ints:
    scored = scored_order_of(instance, order)
    reach = _reach(instance)
    for moves, heat in temperatures(budget, _ORDER_HEAT * instance.utility.mean(), _ORDER_COOLING, 20 * len(order)):
        anneal_order(instance, scored, moves, heat, reach, rng)
    return scored.best


def _reach(instance: Instance) -> int:
    """How far a move may carry a node: a few of the longest steps, and a little more."""
    size, work = len(instance.demand), int(instance.demand.sum())
    most = max(instance.rate, int(np.diff(instance.arrived).max(initial=0)))
    return min(size, 24 + 3 * size * most // work)
