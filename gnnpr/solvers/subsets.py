"""The dynamic program over every set of repairs. Its time depends on their number alone, so no case is hard for it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gnnpr.model.instance import Instance, arcs
from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.kernel import kernel, step_at

MOST_FAILED = 25  # 17 bytes for each set
_BLOCK = 256  # sets in one iteration

# Failed node v is bit v − 1 of a set. A table has a row for each set: the utility that does not work yet (later, the
# least loss still to come), and the step in which its repairs end.
Fill = Callable[[Ints, int, int], None]


def failed_count(instance: Instance) -> int:
    return int(np.count_nonzero(instance.demand))


def best_on_frontier(instance: Instance, budget: Budget) -> tuple[Ints, int] | None:
    """The best order of the failed nodes and its loss, or None if the budget ends first."""
    failed = failed_count(instance)
    own = np.zeros(len(instance.demand), np.int64)
    own[1 : failed + 1] = 1 << np.arange(failed)
    a, b = arcs(instance.indptr, instance.indices).T
    near, opens = np.zeros((2, len(own)), np.int64)
    np.bitwise_or.at(near, a, own[b])
    np.bitwise_or.at(opens, a, np.where(b > failed, near[b], own[b]))
    brought_by = np.where(instance.demand > 0, own, near)
    return best_of_all_sets(instance, partial(_fill_waiting, instance.utility, brought_by), opens, budget)


def best_of_all_sets(instance: Instance, fill: Fill, opens: Ints, budget: Budget) -> tuple[Ints, int] | None:
    """`fill` gives a range of sets their waiting utility. `opens` has the repairs that each node makes possible."""
    sets = 1 << failed_count(instance)
    table, choice = np.zeros((sets, 2), np.int64), np.empty(sets, np.int8)
    end = sets
    for blocks in budget.slices():
        first = max(end - blocks * _BLOCK, 0)
        fill(table, first, end)
        _solve(instance, opens, table, choice, first, end)
        if not (end := first):
            order, repaired = [], 0
            while repaired < sets - 1:
                order.append(int(choice[repaired]))
                repaired |= 1 << (order[-1] - 1)
            return np.array(order, np.int64), int(table[0, 0])
    return None


@kernel
def _fill_waiting(utility: Ints, brought_by: Ints, table: Ints, first: int, end: int) -> None:
    """A node waits in the sets that hold none of the repairs that bring it back: a sum over supersets."""
    size = min(_BLOCK, end - first)
    for base in range(first, end, size):
        for v in range(1, len(utility)):
            if not brought_by[v] & base:
                table[base + (~brought_by[v] & (size - 1)), 0] += utility[v]
        bit = 1
        while bit < size:
            for repaired in range(base, base + size):
                if not repaired & bit:
                    table[repaired, 0] += table[repaired + bit, 0]
            bit *= 2


@kernel
def _solve(instance: Instance, opens: Ints, table: Ints, choice: np.ndarray, first: int, end: int) -> None:
    failed = 0
    while 1 << failed < len(table):
        failed += 1
    for repaired in range(end - 1, first - 1, -1):
        work, frontier = 0, opens[0]
        for bit in range(failed):
            member = -((repaired >> bit) & 1)
            work += instance.demand[bit + 1] & member
            frontier |= opens[bit + 1] & member
        frontier &= ~repaired
        waiting, step = table[repaired, 0], max(step_at(instance, work), 1)
        least, best = 0, 0
        for bit in range(failed):
            if (frontier >> bit) & 1:
                after = np.uint64(repaired | 1 << bit)
                lost = table[after, 0] + waiting * (table[after, 1] - step)
                if lost < least or not best:
                    least, best = lost, bit + 1
        table[repaired, 0], table[repaired, 1], choice[repaired] = least, step, best
