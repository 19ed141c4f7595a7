"""The dynamic program over sets of repairs (Algorithm 2 of the DeepPR paper), in a table with a row for every set.

The least loss of reaching a set does not depend on what follows, since a set fixes both the work done and the nodes
that work. The time depends on the number of failed elements alone, so no case is hard for it.
"""

from typing import Any, NamedTuple

import numpy as np

from gnnpr.compiling import inline_subroutine, kernel
from gnnpr.model.rules import Ints, step_of
from gnnpr.service.flow_network import Flags
from gnnpr.solvers.baselines import order_starting_with
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.instance import KERNEL_LIMIT, Instance, arcs, failed_count

MOST_FAILED = 25  # 17 bytes for each set
SETS_AN_ITERATION = 256
_SKIPS_A_SET = 32  # so many sets can be skipped in the time that one takes to solve
_OFFSET, WAITING = range(2)
_BROUGHT_BY, _OPENS, _DEMAND, _UTILITY = range(4)
_ALL_BITS = -1


class Sets(NamedTuple):
    """If the repair after a set ends in step t, the least loss before that step is `_OFFSET` + `WAITING` × t."""

    table: Ints  # a row for each set: _OFFSET, and the utility that is WAITING for further repairs
    possible: Flags  # whether some plan passes through each set


@inline_subroutine
def bit_of(job: Any) -> Any:
    """The set of one failed node or job, which are numbered from 1."""
    return 1 << (job - 1)


def empty_sets(failed: int) -> Sets:
    return Sets(np.zeros((1 << failed, 2), np.int64), np.zeros(1 << failed, np.bool_))


def best_order(instance: Instance, preferred: Ints, budget: Budget) -> tuple[Ints, int] | None:
    """The best order and its loss, or None if the budget ends first. Ties go by the order `preferred`."""
    failed = failed_count(instance)
    own_bit, next_to = np.zeros((2, len(instance.demand)), np.int64)
    own_bit[1 : failed + 1] = 1 << np.arange(failed)
    node, neighbour = arcs(instance.indptr, instance.indices).T
    np.bitwise_or.at(next_to, node, own_bit[neighbour])
    brought_by = np.where(instance.demand > 0, own_bit, next_to)
    nodes = np.array([brought_by, next_to, instance.demand, instance.utility])
    found = best_through(empty_sets(failed), instance, nodes, preferred[preferred <= failed], budget)
    return found and (order_starting_with(instance, found[0]), found[1])


def best_through(
    sets: Sets, instance: Instance, nodes: Ints, preferred: Ints, budget: Budget
) -> tuple[Ints, int] | None:
    """The best order of the failed nodes and its loss, or None if the budget ends first.

    The rows of `nodes` give for each node: the repairs of which any one brings it back, those that it then puts on
    the frontier, its demand, and the utility to add to WAITING until then. The root's demand is work done before.
    Of the instance, only the resources count.
    """
    sets.possible[0] = True
    solved = 0
    for iterations in budget.slices():
        effort = iterations * SETS_AN_ITERATION * _SKIPS_A_SET
        solved = _solve(sets.table, sets.possible, nodes, instance.arrived, instance.rate, solved, effort)
        if solved == len(sets.possible):
            return _trace_back(sets, instance._replace(demand=nodes[_DEMAND]), preferred), int(sets.table[-1, _OFFSET])
    return None


def _trace_back(sets: Sets, instance: Instance, preferred: Ints) -> Ints:
    """From the last repair to the first. Of equally good ones, one that brings back nothing goes last."""
    left, order = preferred.tolist(), []
    demand, arrived = instance.demand.tolist(), instance.arrived.tolist()
    repaired, work = len(sets.possible) - 1, sum(demand)
    while left:
        step, choices = step_of(work, arrived, instance.rate), []
        still_waiting = sets.table.item(repaired, WAITING)
        for rank, v in enumerate(left):
            before = repaired - bit_of(v)
            if sets.possible[before]:
                offset, waiting = sets.table[before].tolist()
                useful = waiting > still_waiting
                choices.append((offset + waiting * step, useful, -rank if useful else -v, v))
        last = min(choices)[-1]
        left.remove(last)
        order.append(last)
        repaired -= bit_of(last)
        work -= demand[last]
    return np.array(order[::-1], np.int64)


@kernel
def _solve(table: Ints, possible: Flags, nodes: Ints, arrived: Ints, rate: int, first: int, effort: int) -> int:
    """Fill the rows from `first` on, until the effort is spent. Returns the next row."""
    for repaired in range(first, len(possible)):
        if effort <= 0:
            return repaired
        effort -= _SKIPS_A_SET if possible[repaired] else 1
        if not possible[repaired]:
            continue
        frontier, work, waiting = nodes[_OPENS, 0], nodes[_DEMAND, 0], table[repaired, WAITING]
        for v in range(1, nodes.shape[1]):
            works = _ALL_BITS if nodes[_BROUGHT_BY, v] & repaired else 0  # a mask, since a branch would be slower
            frontier |= nodes[_OPENS, v] & works
            work += nodes[_DEMAND, v] & works
            waiting += nodes[_UTILITY, v] & ~works
        step = max(step_of(work, arrived, rate), 1)

        least, repairs = KERNEL_LIMIT if repaired else 0, repaired
        while repairs:
            before = repaired - (repairs & -repairs)  # without the lowest bit that is left
            if possible[before]:
                least = min(least, table[before, _OFFSET] + table[before, WAITING] * step)
            repairs &= repairs - 1
        table[repaired, _OFFSET], table[repaired, WAITING] = least - waiting * step, waiting

        repairs = frontier & ~repaired
        while repairs:
            possible[repaired + (repairs & -repairs)] = True
            repairs &= repairs - 1
    return len(possible)
