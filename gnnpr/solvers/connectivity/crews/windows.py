"""Annealing a window of an order, with the repairs before it settled and those after it left out.

The repairs of a window may come in any order, so long as the same nodes work once all have ended. What comes later then
only shifts with the window's total work. That lets a *spare* repair, one that no plan needs, replace another.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import inline_kernel, kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.crews.site import replace_first
from gnnpr.solvers.connectivity.instance import Instance, step_at

FOR_GOOD = 2**62
SETTLED, PASSED, TRIED = range(3)
CURRENT, BEST, WISH = range(3)
_NO_NEW_STAMP = -1  # for `deepen`, where the trial has one of those left for it
_MOVES_A_PLACE = 2
_SHARE_OF_SPARES = 0.15


class Playback(NamedTuple):
    """The work at three depths: SETTLED before the window, PASSED up to a move's first place, and TRIED to its end.

    A node is repaired, or fed by a working neighbour, if its mark is at least the stamp in use. A deeper stamp is
    lower than those above it, and higher than all earlier ones, so nothing is ever wiped.
    """

    clocks: Ints  # with `events`, a heap for each depth
    events: Ints
    sizes: Ints  # of the heaps, then the last stamp
    repaired: Ints
    fed: Ints
    stack: Ints
    needed: Ints  # 1 for each node that must work at the end of the window


class Window(NamedTuple):
    orders: Ints  # rows CURRENT, BEST and WISH
    lengths: Ints  # of the first two
    costs: np.ndarray  # of the first two: their loss, and the delay of all that comes later
    spare: np.ndarray  # for each node, whether it may join the current order
    needed: int  # how many nodes are
    price: float  # what a unit of work in the window costs the nodes that come later
    reach: float  # how far a move usually carries a repair


@kernel
def play(
    instance: Instance, playback: Playback, depth: int, order: Ints, first: int, end: int, stamp: int
) -> tuple[int, int]:
    """Start the repairs from `first` to `end`, and at depth TRIED see all to their end.

    Returns the loss of the nodes that begin to work, and how many of them are needed.
    """
    clocks, events, size = playback.clocks[depth], playback.events[depth], playback.sizes[depth]
    repaired, fed, stack = playback.repaired, playback.fed, playback.stack
    lost = needed = 0
    while size and (first < end or depth == TRIED):
        clock, event = clocks[0], events[0]
        if event >= 0 and first < end:
            later, job, first = clock + instance.demand[order[first]], order[first], first + 1
        else:
            size -= 1
            later, job = clocks[size], events[size]
        replace_first(clocks, events, size, later, job)
        v = abs(event)
        if not v:
            continue
        repaired[v] = stamp
        if fed[v] < stamp:
            continue
        stack[0], waiting, gained = v, 1, 0
        while waiting:
            waiting -= 1
            v = stack[waiting]
            gained += instance.utility[v]
            needed += playback.needed[v]
            for arc in range(instance.indptr[v], instance.indptr[v + 1]):
                w = instance.indices[arc]
                if fed[w] < stamp:
                    fed[w], stack[waiting] = stamp, w
                    waiting += repaired[w] >= stamp
        lost += gained * (step_at(instance, clock) - 1)
    playback.sizes[depth] = size
    return lost, needed


@kernel
def deepen(playback: Playback, source: int, depth: int, stamps: int) -> int:
    """Go on at `depth` from where `source` stands. Returns its stamp, below which so many are left for trials."""
    playback.sizes[depth] = playback.sizes[source]
    for place in range(playback.sizes[source]):
        playback.clocks[depth, place] = playback.clocks[source, place]
        playback.events[depth, place] = playback.events[source, place]
    playback.sizes[3] += stamps + 1
    return playback.sizes[3]


@kernel
def anneal(
    instance: Instance, playback: Playback, window: Window, moves: int, heat: float, rng: np.random.Generator
) -> None:
    """Pass over the window, trying moves that begin at each place in turn, so that no trial replays what is before."""
    orders, lengths, costs = window.orders, window.lengths, window.costs
    order, wish = orders[CURRENT], orders[WISH]
    passed, tried = np.int64(PASSED), np.int64(TRIED)  # not literals, each of which numba would compile for
    while moves > 0 and lengths[CURRENT]:
        begin = int(rng.random() * lengths[CURRENT]) if moves < _MOVES_A_PLACE * lengths[CURRENT] else 0
        stamp = deepen(playback, np.int64(SETTLED), passed, moves)
        trial, lost, needed, work, done = stamp - moves - 1, 0, 0, 0, np.int64(0)
        for place in range(lengths[CURRENT]):
            work += instance.demand[order[place]]
        while begin < lengths[CURRENT] and moves > 0:
            more_lost, more_needed = play(instance, playback, passed, order, done, begin, stamp)
            lost, needed, done = lost + more_lost, needed + more_needed, np.int64(begin)
            moves, trial = moves - 1, trial + 1
            length, joining, leaving = _propose(instance, playback, window, begin, rng)
            if length >= 0:
                deepen(playback, passed, tried, np.int64(_NO_NEW_STAMP))
                more_lost, more_needed = play(instance, playback, tried, wish, begin, length, trial)
                wished_work = work + instance.demand[joining] - instance.demand[leaving]
                cost = lost + more_lost + window.price * wished_work
                # Without a toll on length, idle repairs would gather at the end and slow every trial.
                allowed = heat * (lengths[CURRENT] - length - np.log(1 - rng.random()))
                if needed + more_needed == window.needed and cost - costs[CURRENT] <= allowed:
                    window.spare[joining], window.spare[leaving] = False, leaving > 0
                    work, lengths[CURRENT], costs[CURRENT] = wished_work, length, cost
                    _copy(wish, begin, order, begin, length - begin)
                    if cost < costs[BEST]:
                        lengths[BEST], costs[BEST] = length, cost
                        _copy(order, 0, orders[BEST], 0, length)
            begin += moves % _MOVES_A_PLACE == 0


@inline_kernel
def _propose(
    instance: Instance, playback: Playback, window: Window, first: int, rng: np.random.Generator
) -> tuple[int, int, int]:
    """Write a wish from `first` on. Returns its length or −1 for no move, and the nodes that join and leave, or 0."""
    order, wish, length = window.orders[CURRENT], window.orders[WISH], window.lengths[CURRENT]
    if rng.random() > _SHARE_OF_SPARES:
        return length if shuffle(order, wish, first, length, window.reach, rng) else -1, 0, 0
    v = joining = order[first]
    for _ in range(2 if rng.random() < 0.6 else 1 + int(4 * rng.random())):
        degree = instance.indptr[joining + 1] - instance.indptr[joining]
        joining = instance.indices[instance.indptr[joining] + int(rng.random() * degree)]
    joining = joining if window.spare[joining] else 0
    leaving = v if playback.needed[v] == 0 and (not joining or rng.random() < 0.7) else 0
    if not joining and not leaving:
        return -1, 0, 0
    wish[first], joined, left = joining, int(joining > 0), int(leaving > 0)
    _copy(order, first + left, wish, first + joined, length - first - left)
    return length + joined - left, joining, leaving


@kernel
def shuffle(order: Ints, wish: Ints, first: int, length: int, reach: float, rng: np.random.Generator) -> bool:
    """Write `order` from `first` on into `wish`, with `first` swapped or a stretch rotated, if there is room."""
    room = length - first - 1
    if room < 1:
        return False
    far = 1 + int(rng.random() * (room if rng.random() < 0.15 else min(room, 2 * reach * rng.random() + 1)))
    _copy(order, first, wish, first, room + 1)
    kind = rng.random()
    if kind < 0.45:
        wish[first], wish[first + far] = order[first + far], order[first]
    else:
        turn = 1 if kind < 0.65 else far if kind < 0.85 else 1 + int(rng.random() * far)
        _copy(order, first + turn, wish, first, far + 1 - turn)
        _copy(order, first, wish, first + far + 1 - turn, turn)
    return True


@inline_kernel
def _copy(source: Ints, start: int, target: Ints, place: int, count: int) -> None:
    for offset in range(count):
        target[place + offset] = source[start + offset]
