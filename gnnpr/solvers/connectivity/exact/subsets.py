"""The dynamic program over every set of repairs. Its time depends on their number alone, so no case is hard for it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gnnpr.compiling import compiled, kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.baselines import order_starting_with
from gnnpr.solvers.connectivity.instance import Instance, arcs, step_at

MOST_FAILED = 25  # 17 bytes for each set
_LOW_BITS = 8
_BLOCK = 1 << _LOW_BITS  # sets in one iteration
_NO_WAY = 2**63 - 1

# Failed node v is bit v − 1 of a set. A table has a row for each set: the utility that does not work yet (later, the
# least loss still to come), and the step in which its repairs end.
Fill = Callable[[Ints, int, int], None]


def failed_count(instance: Instance) -> int:
    return int(np.count_nonzero(instance.demand))


def best_order(instance: Instance, budget: Budget) -> tuple[Ints, int] | None:
    """The best order and its loss, or None if the budget ends first."""
    found = best_on_frontier(instance, budget)
    return found and (order_starting_with(instance, found[0]), found[1])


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


@compiled
def _solve(instance: Instance, opens: Ints, table: Ints, choice: np.ndarray, first: int, end: int) -> None:
    """Within a block only the low bits differ, so each high bit is tried on all of its sets in one sweep."""
    size, failed = min(_BLOCK, end - first), 0
    while 1 << failed < len(table):
        failed += 1
    low_work, low_frontier, least = np.zeros(size, np.int64), np.zeros(size, np.int64), np.empty(size, np.int64)
    low_bits = min(failed, _LOW_BITS)
    for bit in range(low_bits):
        for low in range(1 << bit):
            low_work[low + (1 << bit)] = low_work[low] + instance.demand[bit + 1]
            low_frontier[low + (1 << bit)] = low_frontier[low] | opens[bit + 1]

    for base in range(end - size, first - 1, -size):
        work, frontier, block = 0, opens[0], table[base : base + size]
        for bit in range(low_bits, failed):
            if (base >> bit) & 1:
                work, frontier = work + instance.demand[bit + 1], frontier | opens[bit + 1]
        least[:] = _NO_WAY
        for bit in range(low_bits, failed):
            if not (base >> bit) & 1:
                after = table[base + (1 << bit) :]
                for low in range(size):
                    lost = after[low, 0] + block[low, 0] * after[low, 1]
                    if ((frontier | low_frontier[low]) >> bit) & 1 and lost < least[low]:
                        least[low], choice[base + low] = lost, bit + 1
        for low in range(size - 1, -1, -1):
            for bit in range(low_bits):
                if (((frontier | low_frontier[low]) & ~low) >> bit) & 1:
                    lost = block[low + (1 << bit), 0] + block[low, 0] * block[low + (1 << bit), 1]
                    if lost < least[low]:
                        least[low], choice[base + low] = lost, bit + 1
            step = block[low, 1] = max(step_at(instance, work + low_work[low]), 1)
            block[low, 0] = 0 if least[low] == _NO_WAY else least[low] - block[low, 0] * step
