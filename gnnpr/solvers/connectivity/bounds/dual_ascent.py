"""A bound on the profit of any connected set around the root, by Wong's dual ascent (1984) for Steiner trees.

Nodes hold prizes, and arcs have costs. A set that takes a prize must enter every *cut*, or set of nodes, around it. So
the ascent charges a cut: it takes one amount from a prize inside, and from the cost of each arc that enters. No set
gains by that, and once no cost is below 0, none makes more than the prizes that are left.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import inline_subroutine, kernel, subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.heap import pop, push
from gnnpr.solvers.connectivity.instance import Floats, Instance

QUEUED, _STAMP, RECORDED = range(3)  # in `counts`
ARCS_AN_ITERATION = 200
_FIRST, _NEXT = range(2)
_CONNECTED, _NO_GROUP = 0, -1  # connected: the root reaches it for free
_PATIENCE = 1.1  # a group grows on while its cut is at most so many times the smallest
_NOISE = 0.3  # in the order of cuts, so that repeats differ


class Ascent(NamedTuple):
    """The state of one dual ascent. A *group* is a connected set of nodes with prizes, known by one of them."""

    prize: Floats  # what is left of each group's
    reduced_cost: Floats  # what is left of the cost of entering a node by each of its arcs; inf if barred
    keys: Floats  # with `items`, the heap of groups that can still grow, by the number of arcs into their cut
    items: Ints
    counts: Ints  # of the groups QUEUED, the last _STAMP, and the cuts RECORDED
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


@subroutine
def begin_on_arcs(ascent: Ascent, prize: Floats, arc_work: Floats, price: float) -> None:
    """Start afresh, where it is the arcs that cost. Each node with a prize is a group; the root has none."""
    for arc in range(len(arc_work)):
        ascent.reduced_cost[arc] = price * arc_work[arc]
    queued = 0
    for v in range(len(prize)):
        ascent.prize[v], ascent.leader[v], ascent.followers[_FIRST, v] = prize[v], _NO_GROUP if v else _CONNECTED, 0
        if prize[v]:
            ascent.leader[v], ascent.items[queued], ascent.keys[queued] = v, v, 0
            queued += 1
    ascent.counts[QUEUED] = queued


@kernel
def begin(instance: Instance, ascent: Ascent, profit: Floats) -> None:
    """Start afresh, with each node's profit: 0 for the root, and −inf for one that is barred."""
    prize, stack, queued = ascent.prize, ascent.inside, 0
    for v in range(len(prize)):
        prize[v], ascent.leader[v], ascent.followers[_FIRST, v] = max(profit[v], 0.0), _NO_GROUP if v else _CONNECTED, 0
        for arc in range(instance.indptr[v], instance.indptr[v + 1]):
            ascent.reduced_cost[arc] = max(-profit[v], 0.0) if profit[instance.indices[arc]] > -np.inf else np.inf
    # A best set takes all of a connected group of profitable nodes, or none.
    for group in range(len(prize)):
        if prize[group] > 0:
            ascent.leader[group], ascent.items[queued], ascent.keys[queued] = group, group, 0
            queued += 1
            stack[0], stacked = group, 1
            while stacked:
                stacked -= 1
                v = stack[stacked]
                for arc in range(instance.indptr[v], instance.indptr[v + 1]):
                    w = instance.indices[arc]
                    if w > group and prize[w] > 0:
                        prize[group] += prize[w]
                        prize[w], stack[stacked] = 0, w
                        stacked += 1
    ascent.counts[QUEUED] = queued


@kernel
def ascend(instance: Instance, ascent: Ascent, effort: int, rng: np.random.Generator) -> int:
    """Charge groups for the cuts between them and the root, smallest cut first. Returns the effort left, in arcs.

    No cost or prize falls below 0, and a cut is paid for only by prizes inside it, so it may stop at any time.
    """
    keys, items, counts, followers = ascent.keys, ascent.items, ascent.counts, ascent.followers
    while counts[QUEUED] and effort > 0:
        group = items[0]
        counts[QUEUED] = pop(keys, items, counts[QUEUED])
        leader, cut_size, scanned = _grow(instance, ascent, group)
        effort -= scanned + 1
        if leader != group:
            ascent.leader[group] = leader
            followers[_NEXT, group], followers[_FIRST, leader] = followers[_FIRST, leader], group
        elif ascent.prize[group] > 0:
            counts[QUEUED] = push(keys, items, counts[QUEUED], cut_size * (1 + _NOISE * rng.random()), group)
        else:  # its prize is spent, so those that waited for it grow by themselves again
            ascent.leader[group], follower = _NO_GROUP, followers[_FIRST, group]
            while follower:
                ascent.leader[follower] = follower
                counts[QUEUED] = push(keys, items, counts[QUEUED], float(cut_size), follower)
                follower = followers[_NEXT, follower]
    return effort


@subroutine
def _grow(instance: Instance, ascent: Ascent, group: int) -> tuple[int, int, int]:
    """Charge a group until its prize is spent, its cut is large, or another group reaches it for free and so leads.

    Returns the leader, the number of arcs that enter the cut, and the number of arcs scanned.
    """
    cost, prize = ascent.reduced_cost, ascent.prize
    stamp, inside, entering = ascent.stamp, ascent.inside, ascent.entering
    mark = ascent.counts[_STAMP] = ascent.counts[_STAMP] + 1
    stamp[group], inside[0] = mark, group
    members, visited, cut_size, scanned = 1, 0, 0, 0
    while prize[group] > 0:
        while visited < members:  # take in all that reach the group for free
            v, visited = inside[visited], visited + 1
            leader = ascent.leader[v]
            while leader > 0 and ascent.leader[leader] != leader:
                leader, scanned = ascent.leader[leader], scanned + 1
            if leader != group and leader != _NO_GROUP:
                return leader, cut_size, scanned
            if leader == group and v != group:  # each reaches the other, so they have the same cuts
                prize[group] += prize[v]
                prize[v] = 0
            scanned += instance.indptr[v + 1] - instance.indptr[v]
            for arc in range(instance.indptr[v], instance.indptr[v + 1]):
                w = instance.indices[arc]
                if stamp[w] != mark and cost[arc] <= 0:
                    stamp[w], inside[members] = mark, w
                    members += 1
                elif stamp[w] != mark and cost[arc] < np.inf:
                    entering[cut_size] = arc
                    cut_size += 1

        kept, charge = 0, prize[group]
        for index in range(cut_size):
            arc = entering[index]
            if stamp[instance.indices[arc]] != mark:
                entering[kept], charge = arc, min(charge, cost[arc])
                kept += 1
        cut_size, scanned = kept, scanned + kept
        if ascent.counts[QUEUED] and cut_size > _PATIENCE * ascent.keys[0]:
            break

        prize[group] -= charge
        if ascent.counts[RECORDED] < len(ascent.charges):
            _record(ascent, members, charge)
        for index in range(cut_size):
            arc = entering[index]
            cost[arc] -= charge
            w = instance.indices[arc]
            if cost[arc] <= 0 and stamp[w] != mark:
                stamp[w], inside[members] = mark, w
                members += 1
    return group, cut_size, scanned


@inline_subroutine
def _record(ascent: Ascent, members: int, charge: float) -> None:
    row = ascent.counts[RECORDED]
    ascent.charges[row], ascent.counts[RECORDED] = charge, row + 1
    for member in range(members):
        v = ascent.inside[member]
        ascent.recorded[row, v >> 6] |= 1 << (v & 63)
