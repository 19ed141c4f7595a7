"""The cut bound on a Network: dual ascent over its arcs, at the prices of work that a good tour suggests.

At any price, dark utility + price × work is at least the sum of all charges, so each price gives a line under the dark
utility. The lines count a move in progress as partly done; `unfinished_by_arc` adds back what that overstates.
"""

import math
from collections.abc import Iterator

import numpy as np

from gnnpr.model.rules import Ints, step_of
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.bounds.dual_ascent import (
    ARCS_AN_ITERATION,
    GOLDEN,
    Ascent,
    ascend,
    ascent_of,
    begin_with_tolls,
)
from gnnpr.solvers.connectivity.bounds.quick import ROUNDING, Floats
from gnnpr.solvers.connectivity.instance import Instance
from gnnpr.solvers.connectivity.links.lines import LEVEL, PRICE, dark_steps
from gnnpr.solvers.connectivity.links.network import Network, entries
from gnnpr.solvers.connectivity.links.relaxed import unfinished_by_arc
from gnnpr.solvers.connectivity.links.tree_moves import horn_on

_PRICES = 89  # more add next to nothing
_BY_RATIO = 0.3  # the share of prices that is spread by equal ratios, and not by what the tour's curve needs


def price_bounds(
    network: Network, relaxed: Instance, tour: Ints, budget: Budget, rng: np.random.Generator
) -> Iterator[int]:
    """Ever better lower bounds on the loss."""
    ascent, everything = ascent_of(relaxed), float(network.utility.sum())
    prices = suggested_prices(network, tour, (0.5 + GOLDEN * np.arange(_PRICES)) % 1)
    lines, by_price = np.zeros((_PRICES + 1, 3)), np.append(np.argsort(-prices), _PRICES)
    lines[:-1, PRICE] = prices
    unfinished = np.minimum.reduceat(unfinished_by_arc(network, relaxed), network.indptr[1:-1]).sum() * (1 - ROUNDING)
    idle = int(network.utility.sum()) * (step_of(1, network.arrived.tolist(), network.rate) - 1)
    for line, price in enumerate(prices):
        begin_with_tolls(ascent, network.utility.astype(float), price * network.cost)
        finished = charge_cuts(relaxed, ascent, budget, rng)
        lines[line, LEVEL] = everything * (1 - ROUNDING) - ascent.prize.sum()
        yield idle + math.ceil(dark_steps(lines[by_price], 0, network.arrived, network.rate) + unfinished)
        if not finished:
            return


def charge_cuts(graph: Instance, ascent: Ascent, budget: Budget, rng: np.random.Generator) -> bool:
    """Run a dual ascent that has begun. Returns whether it ended before the budget did."""
    while not budget.over:
        effort = 512 * ARCS_AN_ITERATION if budget.iterations else 2**20
        budget.charge(1 + (effort - ascend(graph, ascent, effort, rng)) // ARCS_AN_ITERATION)
        if not ascent.counts[0]:
            return True
    return False


def suggested_prices(network: Network, tour: Ints, shares: Floats) -> Floats:
    """Prices from high (share 0) to low (1), closest together where the slope of a tour's curve changes most."""
    entry = entries(network, tour)
    tour, block_worth, block_work = horn_on(network, entry)
    tour = tour[(network.cost[entry[tour]] > 0) & (block_worth[tour] > 0)]
    slopes, first = np.unique(np.minimum.accumulate(block_worth[tour] / block_work[tour]), return_index=True)
    edges = np.append(0, network.cost[entry[tour]].cumsum())[np.append(first[::-1], len(tour))].astype(float)
    work = np.concatenate([[0], (edges[:-1] + edges[1:]) / 2, edges[-1:]])
    slopes = np.concatenate([[3 * slopes[-1]], slopes[::-1], [slopes[0] / 2]])
    area, ratio = np.sqrt(-np.diff(slopes) * np.diff(work)), -np.diff(np.log(slopes))
    spread = (1 - _BY_RATIO) * area / area.sum() + _BY_RATIO * ratio / ratio.sum()
    return np.exp(np.interp(shares, np.append(0, spread.cumsum()), np.log(slopes)))
