"""The cut bounds, which know that working nodes must be connected.

Put a price on work. If no connected set around the root has utility − price × work above some profit, then
utility ≤ profit + price × work at every moment. A dual ascent bounds that profit, so each price gives a line above
the recovery curve (a Lagrangian relaxation). A good plan suggests the prices: the slopes of its own curve.
"""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gnnpr.compiling import compiled, inline_subroutine, kernel, subroutine
from gnnpr.model.rules import Ints, step_of
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.graph import Graph, entry_arcs, entry_work, graph_of, horn_on, pop, push, sequence_of, work_in_tree
from gnnpr.solvers.instance import KERNEL_LIMIT, Floats, Instance, arcs_of, neighbours
from gnnpr.solvers.quick_bounds import ROUNDING, knapsack_curve, loss_under, step_spans, unfinished_by_arc

_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly however few there are
_FIRST_ROUNDS = 24  # these try the suggested prices as they are, on the whole network
_EARLY_BIAS = 1.3  # an exponent; above 1, more prices are tried for early steps
_PRICE_NOISE, _RADIUS_NOISE = 0.1, 0.3  # at most, in later rounds
_ARCS_A_CALL, _ITERATIONS_A_CALL = 2**20, 512  # under a time limit, and under an iteration limit
_ARCS_A_ROUND = 1000  # what starting a round costs in Python, at the least
_ARC_PRICES = 89  # more add next to nothing
_HIGHEST, _LOWEST = 3, 0.5  # prices, in times the first and the last slope of a plan's curve
_BY_RATIO = 0.3  # the share of prices that is spread by equal ratios, and not by what the plan's curve needs
LEVEL, PRICE, _START = range(3)  # the columns of a line: waiting utility ≥ level − price × further work
_QUEUED, _STAMP, _RECORDED = range(3)  # in `counts`
ARCS_AN_ITERATION = 200
_FIRST, _NEXT = range(2)
_CONNECTED, _NO_GROUP = 0, -1  # connected: the root reaches it for free
_PATIENCE = 1.1  # a group grows on while its cut is at most so many times the smallest
_NOISE = 0.3  # in the order of cuts, so that repeats differ


# A bound on the profit of any connected set around the root, by Wong's dual ascent (1984) for Steiner trees.
#
# Nodes hold prizes, and arcs have costs. A set that takes a prize must enter every *cut*, or set of nodes, around it.
# So the ascent charges a cut: it takes one amount from a prize inside, and from the cost of each arc that enters. No
# set gains by that, and once no cost is below 0, none makes more than the prizes that are left.


class Ascent(NamedTuple):
    """The state of one dual ascent. A *group* is a connected set of nodes with prizes, known by one of them."""

    prize: Floats  # what is left of each group's
    reduced_cost: Floats  # what is left of the cost of entering a node by each of its arcs; inf if barred
    keys: Floats  # with `items`, the heap of groups that can still grow, by the number of arcs into their cut
    items: Ints
    counts: Ints  # of the groups _QUEUED, the last _STAMP, and the cuts _RECORDED
    stamp: Ints  # marks the nodes inside the cut in hand
    inside: Ints  # lists them
    entering: Ints  # the arcs that enter it
    leader: Ints  # for each group: itself while it grows, a group that it waits for, _CONNECTED or _NO_GROUP
    followers: Ints  # rows: each group's _FIRST follower, and the _NEXT after each follower; 0 for none
    recorded: Ints  # while there is room, a row of bits for each charge: the nodes inside its cut
    charges: Floats


def ascent_of(instance: Instance, most_recorded: int = 0) -> Ascent:
    size, arcs = len(instance.demand), len(instance.indices)
    return Ascent(
        prize=np.zeros(size),
        reduced_cost=np.zeros(arcs),
        keys=np.zeros(size),
        items=np.zeros(size, np.int64),
        counts=np.zeros(3, np.int64),
        stamp=np.zeros(size, np.int64),
        inside=np.zeros(size, np.int64),
        entering=np.zeros(arcs, np.int64),
        leader=np.zeros(size, np.int64),
        followers=np.zeros((2, size), np.int64),
        recorded=np.zeros((most_recorded, (size + 63) // 64), np.int64),
        charges=np.zeros(most_recorded),
    )


@kernel
def _begin_on_arcs(ascent: Ascent, prize: Floats, arc_work: Floats, price: float) -> None:
    """Start afresh, where it is the arcs that cost. Each node with a prize is a group; the root has none."""
    for arc in range(len(arc_work)):
        ascent.reduced_cost[arc] = price * arc_work[arc]
    for v in range(len(prize)):
        _reset(ascent, v, prize[v])
        if prize[v]:
            _queue(ascent, v, 0.0)


@inline_subroutine
def _reset(ascent: Ascent, v: int, prize: float) -> None:
    ascent.prize[v] = prize
    ascent.leader[v] = _NO_GROUP if v else _CONNECTED
    ascent.followers[_FIRST, v] = 0


@inline_subroutine
def _queue(ascent: Ascent, group: int, cut_size: float) -> None:
    """Let a group grow by itself."""
    ascent.leader[group] = group
    ascent.counts[_QUEUED] = push(ascent.keys, ascent.items, ascent.counts[_QUEUED], cut_size, group)


@kernel
def _begin(instance: Instance, ascent: Ascent, profit: Floats) -> None:
    """Start afresh, with each node's profit: 0 for the root, and −inf for one that is barred."""
    prize, stack = ascent.prize, ascent.inside
    for v in range(len(prize)):
        _reset(ascent, v, max(profit[v], 0.0))
        for arc in arcs_of(instance, v):
            ascent.reduced_cost[arc] = max(-profit[v], 0.0) if profit[instance.indices[arc]] > -np.inf else np.inf
    # A best set takes all of a connected group of profitable nodes, or none.
    for group in range(len(prize)):
        if prize[group] > 0:
            _queue(ascent, group, 0.0)
            stack[0] = group
            stacked = 1
            while stacked:
                stacked -= 1
                v = stack[stacked]
                for arc in arcs_of(instance, v):
                    w = instance.indices[arc]
                    if w > group and prize[w] > 0:
                        prize[group] += prize[w]
                        prize[w] = 0
                        stack[stacked] = w
                        stacked += 1


@kernel
def _ascend(instance: Instance, ascent: Ascent, effort: int, rng: Generator) -> int:
    """Charge groups for the cuts between them and the root, smallest cut first. Returns the effort left, in arcs.

    No cost or prize falls below 0, and a cut is paid for only by prizes inside it, so it may stop at any time.
    """
    counts, followers = ascent.counts, ascent.followers
    while counts[_QUEUED] and effort > 0:
        group = ascent.items[0]
        counts[_QUEUED] = pop(ascent.keys, ascent.items, counts[_QUEUED])
        leader, cut_size, scanned = _grow(instance, ascent, group)
        effort -= scanned + 1
        if leader != group:
            ascent.leader[group] = leader
            followers[_NEXT, group] = followers[_FIRST, leader]
            followers[_FIRST, leader] = group
        elif ascent.prize[group] > 0:
            _queue(ascent, group, cut_size * (1 + _NOISE * rng.random()))
        else:  # its prize is spent, so those that waited for it grow by themselves again
            ascent.leader[group] = _NO_GROUP
            follower = followers[_FIRST, group]
            while follower:
                _queue(ascent, follower, float(cut_size))
                follower = followers[_NEXT, follower]
    return effort


@subroutine
def _grow(instance: Instance, ascent: Ascent, group: int) -> tuple[int, int, int]:
    """Charge a group until its prize is spent, its cut is large, or another group reaches it for free and so leads.

    Returns the leader, the number of arcs that enter the cut, and the number of arcs scanned.
    """
    cost, prize = ascent.reduced_cost, ascent.prize
    stamp, inside, entering = ascent.stamp, ascent.inside, ascent.entering
    ascent.counts[_STAMP] += 1
    mark = ascent.counts[_STAMP]
    stamp[group] = mark
    inside[0] = group
    members, visited, cut_size, scanned = 1, 0, 0, 0
    while prize[group] > 0:
        while visited < members:  # take in all that reach the group for free
            v = inside[visited]
            visited += 1
            leader = ascent.leader[v]
            while leader > 0 and ascent.leader[leader] != leader:
                leader = ascent.leader[leader]
                scanned += 1
            if leader != group and leader != _NO_GROUP:
                return leader, cut_size, scanned
            if leader == group and v != group:  # each reaches the other, so they have the same cuts
                prize[group] += prize[v]
                prize[v] = 0
            scanned += len(arcs_of(instance, v))
            for arc in arcs_of(instance, v):
                w = instance.indices[arc]
                if stamp[w] != mark and cost[arc] <= 0:
                    stamp[w] = mark
                    inside[members] = w
                    members += 1
                elif stamp[w] != mark and cost[arc] < np.inf:
                    entering[cut_size] = arc
                    cut_size += 1

        kept, charge = 0, prize[group]
        for index in range(cut_size):
            arc = entering[index]
            if stamp[instance.indices[arc]] != mark:
                entering[kept] = arc
                charge = min(charge, cost[arc])
                kept += 1
        cut_size = kept
        scanned += kept
        if ascent.counts[_QUEUED] and cut_size > _PATIENCE * ascent.keys[0]:
            break

        prize[group] -= charge
        if ascent.counts[_RECORDED] < len(ascent.charges):
            _record(ascent, members, charge)
        for index in range(cut_size):
            arc = entering[index]
            cost[arc] -= charge
            w = instance.indices[arc]
            if cost[arc] <= 0 and stamp[w] != mark:
                stamp[w] = mark
                inside[members] = w
                members += 1
    return group, cut_size, scanned


@inline_subroutine
def _record(ascent: Ascent, members: int, charge: float) -> None:
    row = ascent.counts[_RECORDED]
    ascent.charges[row] = charge
    ascent.counts[_RECORDED] += 1
    for member in range(members):
        v = ascent.inside[member]
        ascent.recorded[row, v >> 6] |= 1 << (v & 63)


# Many dual ascents in one call, each of which bounds the profit of a connected set. A call can be resumed.


def ascend_at_prices(
    instance: Instance,
    ascent: Ascent,
    prize: Floats,
    arc_work: Floats,
    prices: Floats,
    budget: Budget,
    rng: Generator,
) -> Iterator[tuple[Floats, Ints]]:
    """An ascent for each price of the arcs' work. What it yields holds at any time, and gets better.

    That is, for each price: the most profit, and the number of cuts that the ascent has recorded by its end.
    """
    most_profit, recorded = np.full(len(prices), prize.sum()), np.full(len(prices), ascent.counts[_RECORDED])
    row, allowed = 0, _ITERATIONS_A_CALL * ARCS_AN_ITERATION if budget.iterations else _ARCS_A_CALL
    ascent.counts[_QUEUED] = 0
    yield most_profit, recorded
    while row < len(prices) and not budget.over:
        effort = allowed
        while row < len(prices) and effort > 0:
            if not ascent.counts[_QUEUED]:
                _begin_on_arcs(ascent, prize, arc_work, prices[row])
            effort = _ascend(instance, ascent, effort, rng)
            most_profit[row], recorded[row:] = ascent.prize.sum(), ascent.counts[_RECORDED]
            if not ascent.counts[_QUEUED]:
                row += 1
        budget.charge(1 + (allowed - effort) // ARCS_AN_ITERATION)
        yield most_profit, recorded


@kernel
def best_connected_sets(
    instance: Instance,
    ascent: Ascent,
    profits: Floats,
    row: int,
    most_profit: Floats,
    chosen: Floats,
    effort: int,
    rng: Generator,
) -> tuple[int, int]:
    """From `row` on, bound each row's profit in `most_profit`, and mark a good set with 1 in `chosen`.

    Returns the row with which to go on, and the effort that is left.
    """
    while row < len(profits) and effort > 0:
        if not ascent.counts[_QUEUED]:
            _begin(instance, ascent, profits[row])
            effort -= len(instance.indices)
        effort = _ascend(instance, ascent, max(effort, 1), rng)
        if not ascent.counts[_QUEUED]:
            most_profit[row] = ascent.prize.sum()
            _choose(instance, ascent, profits[row], chosen[row])
            row += 1
    return row, effort


@subroutine
def _choose(instance: Instance, ascent: Ascent, profit: Floats, chosen: Floats) -> None:
    """Grow a tree over the arcs that the ascent has paid off, and keep the branches that make a profit."""
    queue, parent = ascent.inside, ascent.items  # the finished ascent needs them no more
    chosen[:] = 0
    parent[:] = -1
    queue[0] = parent[0] = visited = 0
    count = 1
    while visited < count:
        v = queue[visited]
        visited += 1
        for outward in arcs_of(instance, v):
            w = instance.indices[outward]
            if parent[w] < 0:
                for arc in arcs_of(instance, w):
                    if instance.indices[arc] == v and ascent.reduced_cost[arc] <= 0:
                        parent[w] = v
                        queue[count] = w
                        chosen[w] = profit[w]
                        count += 1
    for index in range(count - 1, 0, -1):  # for now, `chosen` holds the profit of each branch
        chosen[parent[queue[index]]] += max(chosen[queue[index]], 0.0)
    chosen[0] = 1
    for index in range(1, count):
        v = queue[index]
        chosen[v] = 1 if chosen[v] > 0 and chosen[parent[v]] > 0 else 0


# The least loss, given lines that the waiting utility cannot fall below as work is done.


@kernel
def loss_above_lines(lines: Floats, work: int, arrived: Ints, rate: int) -> float:
    """The highest line, summed over the steps that end after `work` is done.

    The lines come by falling price, and the last is 0 everywhere. This overwrites them with their upper envelope. Any
    line holds in any step, so an error in where two cross can only lower the sum.
    """
    top = -1
    for line in range(len(lines)):
        level, price, start = lines[line, LEVEL], lines[line, PRICE], 0.0
        while top >= 0:
            higher, steeper = lines[top, LEVEL] - level, lines[top, PRICE] - price
            if higher > steeper * lines[top, _START]:
                start = higher / steeper if steeper > 0 else -1.0
                break
            top -= 1
        if start >= 0:
            top += 1
            lines[top, LEVEL], lines[top, PRICE], lines[top, _START] = level, price, start
    total, first = 0.0, step_of(work + 1, arrived, rate)
    for line in range(top):
        end = step_of(work + 1 + int(min(lines[line + 1, _START], float(KERNEL_LIMIT) - work)), arrived, rate)
        total += lines[line, LEVEL] * (end - first) - lines[line, PRICE] * _work_beyond(arrived, rate, work, first, end)
        first = end
    return total


@inline_subroutine
def _work_beyond(arrived: Ints, rate: int, start: int, first: int, end: int) -> float:
    """The work that has arrived beyond `start`, summed over a range of steps."""
    listed, progress = len(arrived), 0.0
    for step in range(first, min(end, listed)):
        progress += arrived[step] - start
    if end > listed:
        first = max(first, listed)
        at_first = arrived[listed - 1] + (first - listed + 1) * rate - start
        progress += (end - first) * (at_first + (end - first - 1) * rate / 2)
    return progress


# The bounds themselves, and the prices that they try.


def cut_bounds(instance: Instance, order: Ints, budget: Budget, rng: Generator) -> Iterator[int]:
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
            if not ascent.counts[_QUEUED]:
                rounds += 1
                share = (rounds * _GOLDEN % 1) ** _EARLY_BIAS
                span = np.searchsorted(last_steps, share * last_steps[-1])
                price, radius = best_price[span], np.inf
                if rounds > _FIRST_ROUNDS:
                    price *= np.exp(rng.normal(0, _PRICE_NOISE * rng.random()))
                    # Nodes too far away to be reached by some moment can be left out of a line that ends there.
                    radius = spans.most_work[span] * (1 + ROUNDING) * (1 + _RADIUS_NOISE * rng.random() ** 2)
                    radius = radius if radius < distance.max() else np.inf
                profit = instance.utility - price * instance.demand
                _begin(instance, ascent, np.where(distance <= radius, profit, -np.inf))
                effort -= len(instance.indices) + len(curve) + _ARCS_A_ROUND
            effort = _ascend(instance, ascent, effort, rng)
            line = np.where(spans.most_work <= radius, ascent.prize.sum() + price * spans.mean_work, np.inf)
            if not ascent.counts[_QUEUED]:
                best_price[line < best_line] = price
                best_line = np.minimum(line, best_line)
            curve = np.minimum(curve, line)
        yield loss_under(instance, instance.demand, spans, curve)


def arc_cut_bounds(graph: Graph, relaxed: Instance, sequence: Ints, budget: Budget, rng: Generator) -> Iterator[int]:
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
    slopes = np.concatenate([[_HIGHEST * slopes[0]], slopes, [_LOWEST * slopes[-1]]])
    area, ratio = np.sqrt(-np.diff(slopes) * np.diff(middles)), -np.diff(np.log(slopes))
    spread = (1 - _BY_RATIO) * area / area.sum() + _BY_RATIO * ratio / ratio.sum()
    return np.exp(np.interp(shares, np.append(0, spread.cumsum()), np.log(slopes)))


def _hull(graph: Graph, sequence: Ints) -> tuple[Ints, Floats]:
    """The concave hull of a plan's recovery curve: the work done after each repair, and the slope up to there."""
    entry = entry_arcs(graph, sequence)
    work = work_in_tree(graph, entry)
    sequence, block_utility, block_work = horn_on(graph, entry)
    repairs = sequence[work[sequence] > 0]
    return work[repairs].cumsum(), np.minimum.accumulate(block_utility[repairs] / block_work[repairs])


@compiled
def work_before(instance: Instance) -> Floats:
    """The least work that must be done before each node's repair can start, by Dijkstra's algorithm."""
    before = np.full(len(instance.demand), np.inf)
    before[0] = 0
    ends = [(0.0, 0)]
    while ends:
        done, v = heapq.heappop(ends)
        for w in neighbours(instance, v):
            if before[w] == np.inf:
                before[w] = done * (1 - ROUNDING)
                heapq.heappush(ends, (done + instance.demand[w], w))
    return before
