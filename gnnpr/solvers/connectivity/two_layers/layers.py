"""The two-layer rule on the failed nodes of the reduction's Instance. An *order* lists just these, in any order."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints, Wiring, works_from
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.instance import Instance, reduction_of, step_at
from gnnpr.solvers.subsets import SETS_AN_ITERATION, WAITING, best_through, empty_sets


class Layers(NamedTuple):
    instance: Instance  # for its demands and resources
    wiring: Wiring
    elements: Ints  # behind each node of the instance
    utility: Ints  # of each element, in the instance's unit


def layers_of(problem: Problem) -> Layers:
    reduction = reduction_of(problem)
    utility = np.array([amount // reduction.loss_unit for amount in problem.internal.counts.utility], np.int64)
    return Layers(reduction.instance, problem.internal.wiring, reduction.elements, utility)


@compiled
def tidied(layers: Layers, order: Ints) -> tuple[Ints, int]:
    """The order with each repair put off until it is of use, which delays nothing, and its loss."""
    size, supports = len(order), layers.wiring.supports
    ready_at = np.zeros(len(layers.utility), np.int64)
    for position in range(size):
        ready_at[layers.elements[order[position]]] = position + 1
    used_at = works_from(layers.wiring, ready_at)
    for row in range(len(supports)):
        supporter, supported, link = supports[row, 0], supports[row, 1], supports[row, 2]
        used_at[link] = min(used_at[link], max(ready_at[link], used_at[supporter], used_at[supported]))

    # A counting sort by the moment of use.
    next_position, work = np.zeros(size + 2, np.int64), np.zeros(size + 1, np.int64)
    for v in order:
        moment = min(used_at[layers.elements[v]], size)
        next_position[moment + 1] += 1
        work[moment] += layers.instance.demand[v]
    for moment in range(size):
        next_position[moment + 1] += next_position[moment]
        work[moment + 1] += work[moment]
    tidy, lost = np.empty(size, np.int64), 0
    for v in order:
        moment = min(used_at[layers.elements[v]], size)
        tidy[next_position[moment]] = v
        next_position[moment] += 1

    for element in range(len(used_at)):
        if layers.utility[element] and used_at[element]:
            lost += layers.utility[element] * (step_at(layers.instance, work[used_at[element]]) - 1)
    return tidy, lost


def best_in_layers(layers: Layers, order: Ints, budget: Budget, window: slice = slice(None)) -> tuple[Ints, int] | None:
    """The best rearrangement of a window of an order, tidied, and its loss; None if the budget ends first."""
    start, end, _ = window.indices(len(order))
    free, demand = order[start:end], layers.instance.demand
    ready_at = np.zeros(len(layers.utility), np.int64)
    ready_at[layers.elements[order[end:]]] = len(ready_at) + 1
    sets, unfilled = empty_sets(len(free)), 1 << len(free)
    for iterations in budget.slices():
        first = max(unfilled - iterations * SETS_AN_ITERATION, 0)
        _fill_waiting(layers.wiring, layers.utility, ready_at, layers.elements[free], *sets, first, unfilled)
        if not (unfilled := first):
            break
    bits, nothing = np.append(0, 1 << np.arange(len(free))), np.zeros(len(free) + 1, np.int64)
    nodes = np.array([bits, nothing, np.append(demand[order[:start]].sum(), demand[free]), nothing])
    if unfilled or not (found := best_through(sets, layers.instance, nodes, np.arange(1, len(free) + 1), budget)):
        return None
    return tidied(layers, np.concatenate([order[:start], free[found[0] - 1], order[end:]]))


@compiled
def _fill_waiting(
    wiring: Wiring,
    utility: Ints,
    ready_at: Ints,
    elements: Ints,
    table: Ints,
    filled: NDArray[np.bool_],
    first: int,
    end: int,
) -> None:
    """Give a range of sets of `elements` their waiting utility. One use of the rule serves a chain of smaller sets."""
    dropped, gained = np.empty(len(elements) + 1, np.int64), np.empty(len(elements) + 3, np.int64)
    for top in range(end - 1, first - 1, -1):
        if filled[top]:
            continue
        repaired, count = top, 0
        for bit in range(len(elements)):
            ready_at[elements[bit]] = 0 if (top >> bit) & 1 else len(ready_at) + 1
            if (top >> bit) & 1 and not filled[repaired - (1 << bit)]:
                repaired -= 1 << bit
                dropped[count] = bit
                count += 1
        for index in range(count):
            ready_at[elements[dropped[index]]] = count - index
        works_at = works_from(wiring, ready_at)
        gained[:] = 0
        for element in range(len(works_at)):
            gained[min(works_at[element], count + 1)] += utility[element]
        repaired, waiting = top, gained[count + 1]
        for index in range(count + 1):
            table[repaired, WAITING], filled[repaired] = waiting, True
            if index < count:
                repaired, waiting = repaired - (1 << dropped[index]), waiting + gained[count - index]
