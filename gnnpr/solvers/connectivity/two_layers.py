"""Planning under the two-layer rule itself, for where Theorem 4's reduction is only a relaxation.

Here an order lists just the failed nodes of the reduction's Instance, and need not keep to a frontier.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints, Wiring, works_from
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.exact.subsets import best_of_all_sets, failed_count
from gnnpr.solvers.connectivity.instance import Instance, step_at
from gnnpr.solvers.connectivity.reduction import reduction_of
from gnnpr.solvers.connectivity.search.annealing import temperatures
from gnnpr.solvers.connectivity.search.orders import pick_window, shuffle_window

_HEAT, _COOLING = 1.0, 0.02  # in units of loss / repairs**1.5


class Layers(NamedTuple):
    instance: Instance  # for its demands and resources
    wiring: Wiring
    elements: Ints  # behind each node of the instance
    utility: Ints  # of each element, in the instance's unit


def layers_of(problem: Problem) -> Layers:
    reduction = reduction_of(problem)
    utility = np.array([worth // reduction.loss_unit for worth in problem.internal.counts.utility], np.int64)
    return Layers(reduction.instance, problem.internal.wiring, reduction.elements, utility)


def search_layers(layers: Layers, order: Ints, budget: Budget, rng: np.random.Generator) -> tuple[Ints, int]:
    """One run of annealing. Returns the best order, which is never worse than `order`, and its loss."""
    order, lost = tidied(layers, order)
    orders, losses = np.array([order, order]), np.array([lost, lost])
    if len(order) > 1:
        for moves, heat in temperatures(budget, _HEAT * lost / len(order) ** 1.5, _COOLING, 10 * len(order)):
            _anneal(layers, orders, losses, moves, heat, rng)
    return orders[1], int(losses[1])


def best_in_layers(layers: Layers, budget: Budget) -> tuple[Ints, int] | None:
    """The best order and its loss, or None if the budget ends first."""
    failed = failed_count(layers.instance)
    anything = np.full(failed + 1, (1 << failed) - 1)
    return best_of_all_sets(layers.instance, partial(_fill_waiting, layers, failed), anything, budget)


@compiled
def tidied(layers: Layers, order: Ints) -> tuple[Ints, int]:
    """The order with each repair put off until it is of use, which delays nothing, and its loss."""
    size, supports = len(order), layers.wiring.supports
    ready_at = np.zeros(len(layers.utility), np.int64)
    for place in range(size):
        ready_at[layers.elements[order[place]]] = place + 1
    used_at = works_from(layers.wiring, ready_at)
    for row in range(len(supports)):
        supporter, supported, link = supports[row, 0], supports[row, 1], supports[row, 2]
        used_at[link] = min(used_at[link], max(ready_at[link], used_at[supporter], used_at[supported]))

    next_place, work = np.zeros(size + 2, np.int64), np.zeros(size + 1, np.int64)
    for v in order:
        moment = min(used_at[layers.elements[v]], size)
        next_place[moment + 1] += 1
        work[moment] += layers.instance.demand[v]
    for moment in range(size):
        next_place[moment + 1] += next_place[moment]
        work[moment + 1] += work[moment]
    tidy, lost = np.empty(size, np.int64), 0
    for v in order:
        moment = min(used_at[layers.elements[v]], size)
        tidy[next_place[moment]] = v
        next_place[moment] += 1
    for element in range(len(used_at)):
        if layers.utility[element] and used_at[element]:
            lost += layers.utility[element] * (step_at(layers.instance, work[used_at[element]]) - 1)
    return tidy, lost


@compiled
def _anneal(layers: Layers, orders: Ints, losses: Ints, moves: int, heat: float, rng: np.random.Generator) -> None:
    """Row 0 of `orders` and `losses` is the current order, and row 1 the best."""
    size = orders.shape[1]
    for _ in range(moves):
        first, end = pick_window(size, size, rng)
        wish = orders[0].copy()
        shuffle_window(orders[0], first, end, wish[first:], rng)
        order, lost = tidied(layers, wish)
        for row in range(2):
            if lost - losses[row] <= (-1 if row else -heat * np.log(1 - rng.random())):
                losses[row] = lost
                for place in range(size):
                    orders[row, place] = order[place]


@compiled
def _fill_waiting(layers: Layers, failed: int, table: Ints, first: int, end: int) -> None:
    """One use of the rule serves a whole chain of ever smaller sets. The step column marks those that are served."""
    ready_at, dropped = np.zeros(len(layers.utility), np.int64), np.empty(failed + 1, np.int64)
    gained = np.empty(failed + 3, np.int64)
    for top in range(end - 1, first - 1, -1):
        if table[top, 1]:
            continue
        repaired, count = top, 0
        for bit in range(failed):
            element = layers.elements[bit + 1]
            ready_at[element] = 0 if (top >> bit) & 1 else len(ready_at) + 1
            if (top >> bit) & 1 and not table[repaired - (1 << bit), 1]:
                repaired -= 1 << bit
                dropped[count], count = bit, count + 1
        for place in range(count):
            ready_at[layers.elements[dropped[place] + 1]] = count - place
        works_at = works_from(layers.wiring, ready_at)
        gained[:] = 0
        for element in range(len(works_at)):
            gained[min(works_at[element], count + 1)] += layers.utility[element]
        repaired, waiting = top, gained[count + 1]
        for place in range(count + 1):
            table[repaired, 0], table[repaired, 1] = waiting, 1
            if place < count:
                repaired, waiting = repaired - (1 << dropped[place]), waiting + gained[count - place]
