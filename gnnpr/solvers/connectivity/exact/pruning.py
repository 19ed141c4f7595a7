"""What the exact search may leave out.

Some rules drop a repair because another is as good from this working set on. The others drop it because the path so
far, with this repair, is strictly worse than a rearrangement. Together they always leave a best order.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.instance import Instance, step_at

UNOPENED = -2  # in `opened`: no neighbour works yet


class Walk(NamedTuple):
    """The path to the working set in hand."""

    path: Ints
    work: Ints  # done before each place of the path
    done: np.ndarray
    opened: Ints  # for each node, the place of its first working neighbour; -1 for the root
    moves: Ints  # the repairs worth trying next
    scratch: Ints


def empty_walk(size: int) -> Walk:
    path, work, opened, moves = np.zeros((4, size), np.int64)
    return Walk(path, work, np.zeros(size, bool), opened, moves, np.zeros((3, size), np.int64))


@kernel
def linear_moves(instance: Instance, walk: Walk, length: int) -> int:
    """Fill `moves` at one resource a step, where a best order is a series of unbroken blocks of falling ratio."""
    utility, demand, opened = instance.utility, instance.demand, walk.opened
    richest, part, promise = walk.scratch[0], walk.scratch[1], walk.scratch[2]

    # richest[place]: the frontier node of the best ratio among those that could have gone there.
    for place in range(length + 1):
        richest[place] = 0
    for v in range(1, len(demand)):
        part[v] = 0
        if opened[v] != UNOPENED and not walk.done[v]:
            richest[opened[v] + 1] = _richer(instance, richest[opened[v] + 1], v)
    for place in range(length):
        richest[place + 1] = _richer(instance, richest[place + 1], richest[place])

    # A tail of the path that is poorer than a node passed over is an unfinished block, and must be continued.
    since, worth = -1, 0
    for place in range(length - 1, -1, -1):
        worth += utility[walk.path[place]]
        passed = richest[place]
        if worth * demand[passed] < utility[passed] * (walk.work[length] - walk.work[place]):
            since = place
            break

    # Any node but the richest must lead to enough hidden utility to make a richer block.
    best, count = richest[length], 0
    for v in range(1, len(demand)):
        if opened[v] == UNOPENED and not part[v]:
            promise[v] = _explore(instance, walk, v, best)
    for v in range(1, len(demand)):
        if opened[v] >= since and not walk.done[v]:
            surplus = utility[v] * demand[best] - utility[best] * demand[v]
            for arc in range(instance.indptr[v], instance.indptr[v + 1]):
                if surplus <= 0 and part[instance.indices[arc]]:
                    surplus += promise[part[instance.indices[arc]]]
            if surplus > 0 or v == best:
                walk.moves[count], count = v, count + 1
    return count


@kernel
def _richer(instance: Instance, a: int, b: int) -> int:
    """The node of the higher ratio, or `a` on a tie; 0 stands for none."""
    return b if not a or instance.utility[b] * instance.demand[a] > instance.utility[a] * instance.demand[b] else a


@kernel
def _explore(instance: Instance, walk: Walk, start: int, rival: int) -> int:
    """Label the hidden part around `start`. Returns the surplus of all of its nodes that are richer than `rival`."""
    stack, part = walk.moves, walk.scratch[1]
    part[start], stack[0], waiting, surplus = start, start, 1, 0
    while waiting:
        waiting -= 1
        v = stack[waiting]
        surplus += max(0, instance.utility[v] * instance.demand[rival] - instance.utility[rival] * instance.demand[v])
        for arc in range(instance.indptr[v], instance.indptr[v + 1]):
            w = instance.indices[arc]
            if walk.opened[w] == UNOPENED and not part[w]:
                part[w], stack[waiting], waiting = start, w, waiting + 1
    return surplus


@kernel
def general_moves(instance: Instance, walk: Walk, length: int) -> int:
    """Fill `moves` under any resources."""
    utility, demand, frontier = instance.utility, instance.demand, walk.scratch[0]
    size = count = 0
    for v in range(1, len(demand)):
        if walk.opened[v] != UNOPENED and not walk.done[v]:
            frontier[size], size = v, size + 1
    for index in range(size):
        v, opens = frontier[index], False
        for arc in range(instance.indptr[v], instance.indptr[v + 1]):
            opens |= walk.opened[instance.indices[arc]] == UNOPENED
        # A node that opens nothing can wait for one that gives no less for no more work, or to the end if useless.
        waits = not opens and not utility[v]
        for other in range(0 if opens else size):
            w = frontier[other]
            if utility[w] >= utility[v] and demand[w] <= demand[v]:
                waits |= utility[w] > utility[v] or demand[w] < demand[v] or w < v
        if not waits and not _better_earlier(instance, walk, length, v):
            walk.moves[count], count = v, count + 1
    return count


@kernel
def _better_earlier(instance: Instance, walk: Walk, length: int, v: int) -> bool:
    demand = instance.demand[v]
    later, change = step_at(instance, walk.work[length] + demand), 0
    for place in range(length - 1, walk.opened[v], -1):
        earlier = step_at(instance, walk.work[place] + demand)
        change += instance.utility[walk.path[place]] * (later - step_at(instance, walk.work[place + 1]))
        change -= instance.utility[v] * (later - earlier)
        if change < 0:
            return True
        later = earlier
    return False
