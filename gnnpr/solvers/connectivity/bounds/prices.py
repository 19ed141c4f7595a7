"""The cut bounds, which know that working nodes must be connected.

Put a price on work. If no connected set around the root has utility − price × work above some profit, then
utility ≤ profit + price × work at every moment. The dual ascent bounds that profit, so each price gives a line above
the recovery curve (a Lagrangian relaxation). A good plan suggests the prices: the slopes of its own curve.
"""

import math
from collections.abc import Iterator

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.model.rules import Ints, step_of
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.bounds.connected_sets import ascend_at_prices
from gnnpr.solvers.connectivity.bounds.dual_ascent import ARCS_AN_ITERATION, QUEUED, ascend, ascent_of, begin
from gnnpr.solvers.connectivity.bounds.lines import LEVEL, PRICE, loss_above_lines
from gnnpr.solvers.connectivity.bounds.quick import ROUNDING, knapsack_curve, loss_under, step_spans
from gnnpr.solvers.connectivity.bounds.relaxed import unfinished_by_arc
from gnnpr.solvers.connectivity.graph import Graph, entry_work, graph_of
from gnnpr.solvers.connectivity.heap import pop, push
from gnnpr.solvers.connectivity.instance import Floats, Instance
from gnnpr.solvers.connectivity.sequences import entry_arcs, horn_on, sequence_of, work_in_tree

_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly however few there are
_FIRST_ROUNDS = 24  # these try the suggested prices as they are, on the whole network
_ARCS_A_ROUND = 1000  # what starting a round costs in Python, at the least
_ARC_PRICES = 89  # more add next to nothing
_BY_RATIO = 0.3  # the share of prices that is spread by equal ratios, and not by what the plan's curve needs


def cut_bounds(instance: Instance, order: Ints, budget: Budget, rng: np.random.Generator) -> Iterator[int]:
    """Ever better lower bounds on the loss, with the work on the nodes. It tries new prices until the budget ends."""
    spans, ascent, graph = step_spans(instance), ascent_of(instance), graph_of(instance)
    curve = knapsack_curve(instance, instance.demand, spans)  # at least the utility that works in each span
    work, slopes = _hull(graph, sequence_of(graph, order))
    best_price = slopes[np.minimum(np.searchsorted(work, spans.mean_work), len(work) - 1)]
    best_line = np.full(len(curve), np.inf)
    distance, last_steps = work_before(instance), spans.steps.cumsum()
    rounds, price, radius = 0, 0.0, -1.0
    for iterations in budget.slices():
        effort = iterations * ARCS_AN_ITERATION
        while effort > 0 and not budget.over:
            if not ascent.counts[QUEUED]:
                rounds += 1
                span = np.searchsorted(last_steps, last_steps[-1] * (rounds * _GOLDEN % 1) ** 1.3)
                price, radius = best_price[span], np.inf
                if rounds > _FIRST_ROUNDS:
                    price *= np.exp(rng.normal(0, 0.1 * rng.random()))
                    # Nodes too far away to be reached by some moment can be left out of a line that ends there.
                    radius = spans.most_work[span] * (1 + ROUNDING) * (1 + 0.3 * rng.random() ** 2)
                    radius = radius if radius < distance.max() else np.inf
                profit = instance.utility - price * instance.demand
                begin(instance, ascent, np.where(distance <= radius, profit, -np.inf))
                effort -= len(instance.indices) + len(curve) + _ARCS_A_ROUND
            effort = ascend(instance, ascent, effort, rng)
            line = np.where(spans.most_work <= radius, ascent.prize.sum() + price * spans.mean_work, np.inf)
            if not ascent.counts[QUEUED]:
                best_price[line < best_line] = price
                best_line = np.minimum(line, best_line)
            curve = np.minimum(curve, line)
        yield loss_under(instance, instance.demand, spans, curve)


def arc_cut_bounds(
    graph: Graph, relaxed: Instance, sequence: Ints, budget: Budget, rng: np.random.Generator
) -> Iterator[int]:
    """Ever better lower bounds on the loss, with the work on the arcs, which is tighter where links are cut.

    The lines count a move in progress as partly done; `unfinished_by_arc` adds back what that overstates.
    """
    ascent, everything, work = ascent_of(relaxed), int(graph.utility.sum()), entry_work(graph).astype(float)
    prices = suggested_prices(graph, sequence, (0.5 + _GOLDEN * np.arange(_ARC_PRICES)) % 1)
    lines, by_price = np.zeros((_ARC_PRICES + 1, 3)), np.append(np.argsort(-prices), _ARC_PRICES)
    lines[:-1, PRICE] = prices
    unfinished = np.minimum.reduceat(unfinished_by_arc(graph, relaxed), graph.indptr[1:-1]).sum() * (1 - ROUNDING)
    before_any_work = everything * (step_of(1, graph.arrived.tolist(), graph.rate) - 1)
    for most_profit, _ in ascend_at_prices(relaxed, ascent, graph.utility.astype(float), work, prices, budget, rng):
        lines[:-1, LEVEL] = everything * (1 - ROUNDING) - most_profit
        yield before_any_work + math.ceil(loss_above_lines(lines[by_price], 0, graph.arrived, graph.rate) + unfinished)


def suggested_prices(graph: Graph, sequence: Ints, shares: Floats) -> Floats:
    """Prices from high (share 0) to low (1), closest together where the slope of a plan's curve changes most."""
    work, slopes = _hull(graph, sequence)
    last_of_slope = np.append(slopes[1:] < slopes[:-1], True) & (slopes > 0)
    corners, slopes = np.append(0.0, work[last_of_slope]), slopes[last_of_slope]
    middles = np.concatenate([[0], (corners[:-1] + corners[1:]) / 2, corners[-1:]])
    slopes = np.concatenate([[3 * slopes[0]], slopes, [slopes[-1] / 2]])
    area, ratio = np.sqrt(-np.diff(slopes) * np.diff(middles)), -np.diff(np.log(slopes))
    spread = (1 - _BY_RATIO) * area / area.sum() + _BY_RATIO * ratio / ratio.sum()
    return np.exp(np.interp(shares, np.append(0, spread.cumsum()), np.log(slopes)))


def _hull(graph: Graph, sequence: Ints) -> tuple[Ints, Floats]:
    """The concave hull of a plan's recovery curve: the work done after each repair, and the slope up to there."""
    entry = entry_arcs(graph, sequence)
    work, (sequence, block_utility, block_work) = work_in_tree(graph, entry), horn_on(graph, entry)
    repairs = sequence[work[sequence] > 0]
    return work[repairs].cumsum(), np.minimum.accumulate(block_utility[repairs] / block_work[repairs])


@compiled
def work_before(instance: Instance) -> Floats:
    """The least work that must be done before each node's repair can start, by Dijkstra's algorithm."""
    size = len(instance.demand)
    before, keys, items = np.empty(size, np.float64), np.empty(size, np.float64), np.empty(size, np.int64)
    before[:] = -1
    before[0] = keys[0] = items[0] = 0
    queued = np.int64(1)
    while queued:
        done, v = keys[0], items[0]
        queued = pop(keys, items, queued)
        for arc in range(instance.indptr[v], instance.indptr[v + 1]):
            w = instance.indices[arc]
            if before[w] < 0:
                before[w] = done * (1 - ROUNDING)
                queued = push(keys, items, queued, done + instance.demand[w], w)
    return before
