"""Many dual ascents in one call, each of which bounds the profit of a connected set. A call can be resumed."""

from collections.abc import Iterator

import numpy as np

from gnnpr.compiling import kernel, subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.bounds import dual_ascent
from gnnpr.solvers.connectivity.bounds.dual_ascent import ARCS_AN_ITERATION, QUEUED, RECORDED, Ascent
from gnnpr.solvers.connectivity.instance import Floats, Instance


def ascend_at_prices(
    instance: Instance,
    ascent: Ascent,
    prize: Floats,
    arc_work: Floats,
    prices: Floats,
    budget: Budget,
    rng: np.random.Generator,
) -> Iterator[tuple[Floats, Ints]]:
    """An ascent for each price of the arcs' work. What it yields holds at any time, and gets better.

    That is, for each price: the most profit, and the number of cuts that the ascent has recorded by its end.
    """
    most_profit, recorded = np.full(len(prices), prize.sum()), np.full(len(prices), ascent.counts[RECORDED])
    row, effort = 0, 512 * ARCS_AN_ITERATION if budget.iterations else 2**20
    ascent.counts[QUEUED] = 0
    yield most_profit, recorded
    while row < len(prices) and not budget.over:
        row, left = _ascend_at_prices(
            instance, ascent, prize, arc_work, prices, row, most_profit, recorded, effort, rng
        )
        budget.charge(1 + (effort - left) // ARCS_AN_ITERATION)
        yield most_profit, np.maximum.accumulate(recorded)


@kernel
def _ascend_at_prices(
    instance: Instance,
    ascent: Ascent,
    prize: Floats,
    arc_work: Floats,
    prices: Floats,
    row: int,
    most_profit: Floats,
    recorded: Ints,
    effort: int,
    rng: np.random.Generator,
) -> tuple[int, int]:
    while row < len(prices) and effort > 0:
        if not ascent.counts[QUEUED]:
            dual_ascent.begin_on_arcs(ascent, prize, arc_work, prices[row])
        effort = dual_ascent.ascend(instance, ascent, effort, rng)
        most_profit[row], recorded[row] = _prizes_left(ascent), ascent.counts[RECORDED]
        row += not ascent.counts[QUEUED]
    return row, effort


@subroutine
def _prizes_left(ascent: Ascent) -> float:
    total = 0.0
    for prize in ascent.prize:
        total += prize
    return total


@kernel
def best_connected_sets(
    instance: Instance,
    ascent: Ascent,
    profits: Floats,
    row: int,
    most_profit: Floats,
    chosen: Floats,
    effort: int,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """From `row` on, bound each row's profit in `most_profit`, and mark a good set with 1 in `chosen`.

    Returns the row with which to go on, and the effort that is left.
    """
    while row < len(profits) and effort > 0:
        if not ascent.counts[QUEUED]:
            dual_ascent.begin(instance, ascent, profits[row])
            effort -= len(instance.indices)
        effort = dual_ascent.ascend(instance, ascent, max(effort, 1), rng)
        if not ascent.counts[QUEUED]:
            most_profit[row] = _prizes_left(ascent)
            # Two arrays of the finished ascent serve as scratch.
            _choose(instance, ascent.reduced_cost, profits[row], chosen[row], ascent.inside, ascent.items)
            row += 1
    return row, effort


@subroutine
def _choose(instance: Instance, cost: Floats, profit: Floats, chosen: Floats, queue: Ints, parent: Ints) -> None:
    """Grow a tree over the arcs that the ascent has paid off, and keep the branches that make a profit."""
    indptr, indices = instance.indptr, instance.indices
    for v in range(len(profit)):
        chosen[v], parent[v] = 0, -1
    queue[0] = parent[0] = visited = 0
    count = 1
    while visited < count:
        v, visited = queue[visited], visited + 1
        for outward in range(indptr[v], indptr[v + 1]):
            w = indices[outward]
            if parent[w] < 0:
                for arc in range(indptr[w], indptr[w + 1]):
                    if indices[arc] == v and cost[arc] <= 0:
                        parent[w], queue[count], chosen[w] = v, w, profit[w]
                        count += 1
    for index in range(count - 1, 0, -1):  # for now, `chosen` holds the profit of each branch
        chosen[parent[queue[index]]] += max(chosen[queue[index]], 0.0)
    chosen[0] = 1
    for index in range(1, count):
        v = queue[index]
        chosen[v] = chosen[v] > 0 and chosen[parent[v]] > 0
