"""Moves within a window of an order, with the repairs before it settled and those after it left out.

The repairs of a window may come in any order, so long as the same nodes work once all have ended. What comes later then
only shifts with the window's total work. That lets a *spare* repair, one that no plan needs, replace another.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import inline_subroutine, kernel, subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.annealing import BEST, CURRENT, accepts
from gnnpr.solvers.connectivity.crews.instance import replace_first
from gnnpr.solvers.instance import Instance, step_at

PERMANENT = 2**62
SETTLED, PASSED, TRIED = range(3)
_PROPOSED = 2
_MOVES_A_POSITION = 2
_SHARE_OF_SPARES = 0.15


class Simulation(NamedTuple):
    """The work at three depths: SETTLED before the window, PASSED up to a move's first position, and TRIED to its end.

    A node is repaired, or fed by a working neighbour, if its entry is at least the stamp in use. A trial's stamp is
    lower than that of its pass, and higher than all earlier ones, so nothing ever needs to be wiped.
    """

    clocks: Ints  # with `events`, a heap for each depth
    events: Ints
    sizes: Ints  # of the heaps
    last_stamp: Ints
    repaired: Ints
    fed: Ints
    stack: Ints
    needed: Ints  # 1 for each node that must work at the end of the window


class Window(NamedTuple):
    orders: Ints  # rows CURRENT, BEST and _PROPOSED
    lengths: Ints  # of the first two
    costs: np.ndarray  # of the first two: their loss, and the delay of all that comes later
    spare: np.ndarray  # for each node, whether it may join the current order
    needed: int  # the number of needed nodes that the window brings back
    price: float  # what a unit of work in the window costs the nodes that come later
    reach: float  # how far a move usually carries a repair


@kernel
def simulate(
    instance: Instance, simulation: Simulation, depth: int, order: Ints, first: int, end: int, stamp: int
) -> tuple[int, int]:
    """Start the repairs from `first` to `end`, and at depth TRIED see all to their end.

    Returns the loss of the nodes that begin to work, and how many of them are needed.
    """
    clocks, events, size = simulation.clocks[depth], simulation.events[depth], simulation.sizes[depth]
    repaired, fed, stack = simulation.repaired, simulation.fed, simulation.stack
    lost = needed = 0
    while size and (first < end or depth == TRIED):
        clock, event = clocks[0], events[0]
        if event >= 0 and first < end:  # a crew is free, and takes the next repair
            later, job = clock + instance.demand[order[first]], order[first]
            first += 1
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
        stack[0], stacked, gained = v, 1, 0
        while stacked:
            stacked -= 1
            v = stack[stacked]
            gained += instance.utility[v]
            needed += simulation.needed[v]
            for arc in range(instance.indptr[v], instance.indptr[v + 1]):
                w = instance.indices[arc]
                if fed[w] < stamp:
                    fed[w], stack[stacked] = stamp, w
                    stacked += repaired[w] >= stamp
        lost += gained * (step_at(instance, clock) - 1)
    simulation.sizes[depth] = size
    return lost, needed


@inline_subroutine
def fork(simulation: Simulation, source: int, depth: int) -> None:
    """Let `depth` go on from where `source` stands."""
    simulation.sizes[depth] = simulation.sizes[source]
    for position in range(simulation.sizes[source]):
        simulation.clocks[depth, position] = simulation.clocks[source, position]
        simulation.events[depth, position] = simulation.events[source, position]


@kernel
def try_window_moves(
    instance: Instance, simulation: Simulation, window: Window, moves: int, temperature: float, rng: np.random.Generator
) -> None:
    """Pass over the window, trying moves that begin at each position in turn. No trial replays what is before."""
    orders, lengths, costs = window.orders, window.lengths, window.costs
    order, proposal = orders[CURRENT], orders[_PROPOSED]
    passed, tried = np.int64(PASSED), np.int64(TRIED)  # not literals, each of which numba would compile for
    while moves > 0 and lengths[CURRENT]:
        begin = int(rng.random() * lengths[CURRENT]) if moves < _MOVES_A_POSITION * lengths[CURRENT] else 0
        fork(simulation, SETTLED, passed)
        trial = simulation.last_stamp[0]
        stamp = simulation.last_stamp[0] = trial + moves + 1
        lost, needed, work, done = 0, 0, 0, np.int64(0)
        for position in range(lengths[CURRENT]):
            work += instance.demand[order[position]]
        while begin < lengths[CURRENT] and moves > 0:
            more_lost, more_needed = simulate(instance, simulation, passed, order, done, begin, stamp)
            lost, needed, done = lost + more_lost, needed + more_needed, np.int64(begin)
            moves, trial = moves - 1, trial + 1
            length, joining, leaving = _propose(instance, simulation, window, begin, rng)
            if length >= 0:
                fork(simulation, passed, tried)
                more_lost, more_needed = simulate(instance, simulation, tried, proposal, begin, length, trial)
                proposed_work = work + instance.demand[joining] - instance.demand[leaving]
                cost = lost + more_lost + window.price * proposed_work
                # Without a penalty on length, idle repairs would gather at the end and slow every trial.
                increase = cost - costs[CURRENT] + temperature * (length - lengths[CURRENT])
                if needed + more_needed == window.needed and accepts(increase, temperature, rng):
                    window.spare[joining], window.spare[leaving] = False, leaving > 0
                    work, lengths[CURRENT], costs[CURRENT] = proposed_work, length, cost
                    _copy(proposal, begin, order, begin, length - begin)
                    if cost < costs[BEST]:
                        lengths[BEST], costs[BEST] = length, cost
                        _copy(order, 0, orders[BEST], 0, length)
            begin += moves % _MOVES_A_POSITION == 0


@inline_subroutine
def _propose(
    instance: Instance, simulation: Simulation, window: Window, first: int, rng: np.random.Generator
) -> tuple[int, int, int]:
    """Write a proposal from `first` on. Returns its length (−1 for none), and the nodes that join and leave (or 0)."""
    order, proposal, length = window.orders[CURRENT], window.orders[_PROPOSED], window.lengths[CURRENT]
    if rng.random() > _SHARE_OF_SPARES:
        return length if shuffle(order, proposal, first, length, window.reach, rng) else -1, 0, 0
    v = joining = order[first]  # a short random walk from this repair finds one that could take its place
    for _ in range(2 if rng.random() < 0.6 else 1 + int(4 * rng.random())):
        degree = instance.indptr[joining + 1] - instance.indptr[joining]
        joining = instance.indices[instance.indptr[joining] + int(rng.random() * degree)]
    joining = joining if window.spare[joining] else 0
    leaving = v if simulation.needed[v] == 0 and (not joining or rng.random() < 0.7) else 0
    if not joining and not leaving:
        return -1, 0, 0
    joined, left = int(joining > 0), int(leaving > 0)
    proposal[first] = joining
    _copy(order, first + left, proposal, first + joined, length - first - left)
    return length + joined - left, joining, leaving


@subroutine
def shuffle(order: Ints, proposal: Ints, first: int, length: int, reach: float, rng: np.random.Generator) -> bool:
    """Write `order` from `first` on into `proposal`, with `first` swapped or a stretch rotated, if there is room."""
    room = length - first - 1
    if room < 1:
        return False
    far = 1 + int(rng.random() * (room if rng.random() < 0.15 else min(room, 2 * reach * rng.random() + 1)))
    _copy(order, first, proposal, first, room + 1)
    kind = rng.random()
    if kind < 0.45:
        proposal[first], proposal[first + far] = order[first + far], order[first]
    else:
        turn = 1 if kind < 0.65 else far if kind < 0.85 else 1 + int(rng.random() * far)
        _copy(order, first + turn, proposal, first, far + 1 - turn)
        _copy(order, first, proposal, first + far + 1 - turn, turn)
    return True


@inline_subroutine
def _copy(source: Ints, start: int, target: Ints, position: int, count: int) -> None:
    for offset in range(count):
        target[position + offset] = source[start + offset]
