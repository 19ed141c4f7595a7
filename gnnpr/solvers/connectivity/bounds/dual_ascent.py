"""A bound that knows that working nodes must be connected.

Put a price on work. If no connected set around the root has utility − price × demand above some profit, then
utility ≤ profit + price × work at every moment. Wong's dual ascent (1984) on directed cuts bounds that profit, and the
lower envelope of the lines for many prices bounds the whole recovery curve.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.bounds.quick import ROUNDING, Floats, knapsack_curve, loss_under, step_spans
from gnnpr.solvers.connectivity.heap import pop, push
from gnnpr.solvers.connectivity.instance import Instance
from gnnpr.solvers.connectivity.trees import earliest_tree, horn

_LINKED, _NO_GROUP = 0, -1  # linked: the root reaches it for free
GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly however few there are
_FIRST_ROUNDS = 24  # these try the suggested prices as they are, on the whole network
ARCS_AN_ITERATION = 200
_PATIENCE = 1.1  # a group grows on while its cut is at most so many times the smallest
_NOISE = 0.3  # in the order of cuts, so that repeats differ


class Ascent(NamedTuple):
    """The state of the dual ascent at one price. The profit is at most the sum of `prize`."""

    prize: Floats  # what is left of each profitable group's, held by one of its nodes
    toll: Floats  # what is left of the cost of entering a node from a neighbour, by the node's arcs; inf if barred
    keys: Floats  # with `items`, the heap of groups that can still grow, by the size of their cut
    items: Ints
    counts: Ints  # the size of the heap, the last stamp, and the number of cuts noted
    stamp: Ints
    inside: Ints
    cut: Ints
    follows: Ints  # for each group: itself while it grows, a group that it waits for, _LINKED or _NO_GROUP
    followers: Ints  # two rows: each group's first follower, and the next after each follower; 0 for none
    noted: Ints  # while there is room, a row of bits for each charge: the nodes inside its cut
    charges: Floats


def ascent_of(instance: Instance, most_noted: int = 0) -> Ascent:
    size, links = len(instance.demand), len(instance.indices)
    shapes = (size, 3, size, size, links, size, (2, size), (most_noted, (size + 63) // 64))
    integers = (np.zeros(shape, np.int64) for shape in shapes)
    return Ascent._make([np.zeros(size), np.zeros(links), np.zeros(size), *integers, np.zeros(most_noted)])


def begin_with_tolls(ascent: Ascent, prize: Floats, toll: Floats) -> None:
    """Start afresh, where it is the arcs that cost. The root has no prize."""
    groups = np.flatnonzero(prize)
    ascent.prize[:], ascent.toll[:], ascent.follows[:] = prize, toll, _NO_GROUP
    ascent.follows[0], ascent.follows[groups], ascent.items[: len(groups)] = _LINKED, groups, groups
    ascent.keys[:] = ascent.stamp[:] = ascent.followers[:] = ascent.noted[:] = 0
    ascent.counts[:] = len(groups), 0, 0


def cut_bounds(
    instance: Instance, order: Ints, budget: Budget, rng: np.random.Generator
) -> Iterator[tuple[int, Floats]]:
    """Ever better lower bounds on the loss, each with its bound on the utility in each of the `step_spans`.

    A good `order` suggests the prices.
    """
    spans, links, ascent = step_spans(instance), len(instance.indices), ascent_of(instance)
    curve = knapsack_curve(instance, instance.demand, spans)
    prices, tried = _slopes(instance, order, spans.mean_work), np.full(len(curve), np.inf)
    distance, by_step = work_before(instance), spans.steps.cumsum()
    rounds, price, reach = 0, 0.0, -1.0
    for iterations in budget.slices():
        effort = iterations * ARCS_AN_ITERATION
        while effort > 0 and not budget.over:
            if not ascent.counts[0]:
                rounds += 1
                span = np.searchsorted(by_step, by_step[-1] * (rounds * GOLDEN % 1) ** 1.3)
                price = prices[span] * np.exp(rng.normal(0, 0.1 * rng.random()) if rounds > _FIRST_ROUNDS else 0)
                # Nodes too far away to be reached by some moment can be left out of a line that ends there.
                reach = spans.most_work[span] * (1 + ROUNDING) * (1 + 0.3 * rng.random() ** 2)
                reach = reach if reach < distance.max() and rounds > _FIRST_ROUNDS else np.inf
                profit = instance.utility - price * instance.demand
                begin(instance, ascent, np.where(distance <= reach, profit, -np.inf))
                effort -= links + len(curve)
            effort = ascend(instance, ascent, effort, rng)
            line = np.where(spans.most_work <= reach, ascent.prize.sum() + price * spans.mean_work, np.inf)
            if not ascent.counts[0]:
                prices[line < tried], tried = price, np.minimum(line, tried)
            curve = np.minimum(curve, line)
        yield loss_under(instance, instance.demand, spans, curve), curve


def _slopes(instance: Instance, order: Ints, work: Floats) -> Floats:
    """The slope of the concave hull of a plan's curve, after each amount of work."""
    order, block_worth, block_work = horn(earliest_tree(instance, order), instance.utility, instance.demand)
    order = order[instance.demand[order] > 0]
    slopes = np.minimum.accumulate(block_worth[order] / block_work[order])
    return slopes[np.minimum(np.searchsorted(instance.demand[order].cumsum(), work), len(order) - 1)]


@compiled
def work_before(instance: Instance) -> Floats:
    """The least work that must be done before each node's repair can start."""
    size = len(instance.demand)
    before, keys, items = np.empty(size, np.float64), np.empty(size, np.float64), np.empty(size, np.int64)
    before[:] = -1
    before[0] = keys[0] = items[0] = 0
    waiting = np.int64(1)
    while waiting:
        done, v = keys[0], items[0]
        waiting = pop(keys, items, waiting)
        for arc in range(instance.indptr[v], instance.indptr[v + 1]):
            w = instance.indices[arc]
            if before[w] < 0:
                before[w] = done * (1 - ROUNDING)
                waiting = push(keys, items, waiting, done + instance.demand[w], w)
    return before


@kernel
def begin(instance: Instance, ascent: Ascent, profit: Floats) -> None:
    """Start afresh, with each node's profit: 0 for the root, and −inf for one that is barred."""
    prize, stamp = ascent.prize, ascent.stamp
    for v in range(len(prize)):
        prize[v], stamp[v] = max(profit[v], 0.0), 0
        ascent.follows[v], ascent.followers[0, v] = _NO_GROUP if v else _LINKED, 0
        for arc in range(instance.indptr[v], instance.indptr[v + 1]):
            ascent.toll[arc] = max(-profit[v], 0.0) if profit[instance.indices[arc]] > -np.inf else np.inf
    ascent.counts[0] = ascent.counts[1] = 0
    # A best set takes all of a connected group of profitable nodes, or none.
    for group in range(len(prize)):
        if prize[group] > 0:
            ascent.follows[group], ascent.inside[0], waiting = group, group, 1
            while waiting:
                waiting -= 1
                v = ascent.inside[waiting]
                for arc in range(instance.indptr[v], instance.indptr[v + 1]):
                    w = instance.indices[arc]
                    if w > group and prize[w] > 0:
                        prize[group] += prize[w]
                        prize[w], ascent.inside[waiting], waiting = 0, w, waiting + 1
            ascent.counts[0] = push(ascent.keys, ascent.items, ascent.counts[0], 0.0, np.int64(group))


@kernel
def ascend(instance: Instance, ascent: Ascent, effort: int, rng: np.random.Generator) -> int:
    """Charge groups for the cuts between them and the root, smallest cut first. Returns the effort left.

    No toll or prize falls below 0, and a cut is paid for only by prizes inside it, so it may stop at any time.
    """
    counts, follows, followers = ascent.counts, ascent.follows, ascent.followers
    while counts[0] and effort > 0:
        group = ascent.items[0]
        counts[0] = pop(ascent.keys, ascent.items, counts[0])
        leader, entries, scanned = _grow(instance, ascent, group)
        effort -= scanned + 1
        if leader != group:
            follows[group], followers[1, group], followers[0, leader] = leader, followers[0, leader], group
        elif ascent.prize[group] > 0:
            counts[0] = push(ascent.keys, ascent.items, counts[0], entries * (1 + _NOISE * rng.random()), group)
        else:
            follows[group], follower = _NO_GROUP, followers[0, group]
            while follower:
                follows[follower] = follower
                counts[0] = push(ascent.keys, ascent.items, counts[0], float(entries), follower)
                follower = followers[1, follower]
    return effort


@kernel
def _grow(instance: Instance, ascent: Ascent, group: int) -> tuple[int, int, int]:
    """Charge a group until its prize is spent, its cut is large, or another group reaches it for free and so leads.

    Returns the leader, the size of the cut, and the number of arcs scanned.
    """
    toll, stamp, inside, cut, prize = ascent.toll, ascent.stamp, ascent.inside, ascent.cut, ascent.prize
    mark = ascent.counts[1] = ascent.counts[1] + 1
    stamp[group], inside[0], members, visited, entries, scanned = mark, group, 1, 0, 0, 0
    while prize[group] > 0:
        while visited < members:
            v, visited = inside[visited], visited + 1
            leader = ascent.follows[v]
            while leader > 0 and ascent.follows[leader] != leader:
                leader, scanned = ascent.follows[leader], scanned + 1
            if leader != group and leader != _NO_GROUP:
                return leader, entries, scanned
            if leader == group and v != group:  # each reaches the other, so they have the same cuts
                prize[group] += prize[v]
                prize[v] = 0
            scanned += instance.indptr[v + 1] - instance.indptr[v]
            for arc in range(instance.indptr[v], instance.indptr[v + 1]):
                w = instance.indices[arc]
                if stamp[w] != mark:
                    if toll[arc] <= 0:
                        stamp[w], inside[members], members = mark, w, members + 1
                    elif toll[arc] < np.inf:
                        cut[entries], entries = arc, entries + 1
        kept, charge = 0, prize[group]
        for entry in range(entries):
            if stamp[instance.indices[cut[entry]]] != mark:
                cut[kept], kept, charge = cut[entry], kept + 1, min(charge, toll[cut[entry]])
        entries, scanned = kept, scanned + kept
        if ascent.counts[0] and entries > _PATIENCE * ascent.keys[0]:
            break
        prize[group] -= charge
        if ascent.counts[2] < len(ascent.charges):
            _note(ascent, members, charge)
        for entry in range(entries):
            toll[cut[entry]] -= charge
            w = instance.indices[cut[entry]]
            if toll[cut[entry]] <= 0 and stamp[w] != mark:
                stamp[w], inside[members], members = mark, w, members + 1
    return group, entries, scanned


@kernel
def _note(ascent: Ascent, members: int, charge: float) -> None:
    row = ascent.counts[2]
    ascent.charges[row], ascent.counts[2] = charge, row + 1
    for member in range(members):
        v = ascent.inside[member]
        ascent.noted[row, v >> 6] |= 1 << (v & 63)
