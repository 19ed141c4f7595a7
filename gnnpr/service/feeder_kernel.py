"""One state of a radial network, compiled: which switches to close, and the AC power flow that follows.

A tree grows from the grid, zone by zone, and keeps each zone with which the limits hold. The test is DistFlow (Baran
and Wu, 1989) run backwards: each point works out the least voltage at which all that it feeds is within its limits,
and the tree is safe if the grid has as much. That needs no iteration, and a new zone changes only its way to the grid.
Losses are taken at those least voltages, so the test errs on the safe side.

Power is in MW, and the rest per unit on 1 MVA. An *arc* is one way through a switch or a link.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import inline_subroutine, kernel, subroutine
from gnnpr.model.rules import Floats, Ints
from gnnpr.service.flow_network import Flags

Phasors = NDArray[np.complex128]

BRANCH, COUPLER, SWITCH = range(3)  # kinds of arc; the tree only ever stops at a SWITCH
DARK, _GRID = -1, -2  # in place of the arc that feeds a point
_SWEEPS = 30  # of the power flow; each gains about a digit


class Wires(NamedTuple):
    """Points, of which the last is the grid, and the arcs between them in the order of their tails."""

    starts: Ints  # the first arc from each point
    tails: Ints  # of each arc
    heads: Ints
    edges: Ints  # the number of its switch; the circuits' numbers follow the switches'
    kinds: Ints
    impedance: Phasors  # as seen from its head
    gain: Floats  # the voltage at its head over that at its tail, at no load
    most_drop: Floats  # across its impedance, at its rated current
    zones: Ints  # of each point
    load: Phasors
    charging: Floats
    utility: Floats
    least_voltage: float
    faults: Ints  # rows of a job, and a zone that it darkens
    barred: Flags  # the zones that stay dark whatever is repaired


class Tree(NamedTuple):
    """The live points, and room for the work on them. Voltages are squared."""

    feed: Ints  # the arc into each point, or DARK
    order: Ints  # each point comes after the one that feeds it
    frontier: Ints  # the arcs from live points to dark ones
    costs: Floats  # of each of those, when it was last worked out
    queue: Ints
    faulted: Flags  # for each zone
    impedance: Phasors  # of the feed, with any branches beside it
    most_drop: Floats
    draws: Phasors  # the power that it takes from the tail of its feed
    needs: Floats  # the least voltage there


class Feeders(NamedTuple):
    wires: Wires
    tree: Tree
    bias: Floats  # of each switch: below 0 it is kept closed if that is safe, and the others close cheapest first


def unfed(wires: Wires, bias: Floats) -> Feeders:
    """Only the grid is live."""
    points, arcs = len(wires.zones), len(wires.heads)
    feed, order = np.append(np.full(points - 1, DARK), _GRID), np.full(points, points - 1)
    frontier, queue = np.zeros((2, 2 * arcs), np.int64)
    impedance, draws = np.zeros((2, points), complex)
    most_drop, needs = np.zeros((2, points))
    tree = Tree(feed, order, frontier, np.zeros(arcs), queue, wires.barred.copy(), impedance, most_drop, draws, needs)
    return Feeders(wires, tree, bias)


@kernel
def energise(feeders: Feeders, failed: Flags) -> float:
    """Grow the tree, and give the utility that it serves. `failed` has a flag for each job."""
    wires, tree, _ = feeders
    for zone in range(len(wires.barred)):
        tree.faulted[zone] = wires.barred[zone]
    for job, zone in wires.faults:
        tree.faulted[zone] |= failed[job]
    tree.feed[:-1] = DARK
    # What is to stay closed is mostly safe as a whole, which is much quicker to see.
    live = _keep_if_safe(wires, tree, 1, spread(feeders, 1, False))
    total = 0.0
    for point in tree.order[: spread(feeders, live, True)]:
        total += wires.utility[point]
    return total


@kernel
def spread(feeders: Feeders, live: int, careful: bool) -> int:
    """Close switches to dark zones, and give the number of live points.

    If `careful`, it takes any switch with which the tree is safe; if not, all that are to stay closed.
    """
    wires, tree, bias = feeders
    frontier, costs, scanned, waiting = tree.frontier, tree.costs, 0, 0
    while True:
        for point in tree.order[scanned:live]:
            for arc in range(wires.starts[point], wires.starts[point + 1]):
                if _leads_on(wires, tree, arc) and bias[wires.edges[arc]] < (np.inf if careful else 0):
                    frontier[waiting], costs[waiting] = arc, -np.inf
                    waiting += 1
        scanned = live
        if not waiting:
            return live
        best = np.argmin(costs[:waiting]) if careful else waiting - 1
        arc = frontier[best]
        if _leads_on(wires, tree, arc):
            if careful and waiting > 1:  # costs rise as load is added, so only the least is brought up to date
                before, costs[best] = costs[best], bias[wires.edges[arc]] + _sag(wires, tree, wires.tails[arc])
                if costs[best] > before:
                    continue
            live = _flood(wires, tree, arc, live)
            if careful:
                live = _keep_if_safe(wires, tree, scanned, live)
        waiting -= 1
        frontier[best], costs[best] = frontier[waiting], costs[waiting]


@inline_subroutine
def _sag(wires: Wires, tree: Tree, point: int) -> float:
    """Roughly, how far the voltage at a live point is below 1."""
    sag = 0.0
    while tree.feed[point] != _GRID:
        arc = tree.feed[point]
        sag += 1 - wires.gain[arc] + (tree.impedance[point] * tree.draws[point].conjugate()).real
        point = wires.tails[arc]
    return sag


@inline_subroutine
def _flood(wires: Wires, tree: Tree, arc: int, live: int) -> int:
    """Make live all up to the next switches. Couplers go first, so that only a branch can close a loop."""
    front = back = len(wires.heads)
    tree.queue[front] = arc
    while front <= back:
        arc = tree.queue[front]
        front += 1
        point = wires.heads[arc]
        if tree.feed[point] == DARK:
            tree.feed[point], tree.order[live] = arc, point
            tree.impedance[point], tree.most_drop[point] = wires.impedance[arc], wires.most_drop[arc]
            live += 1
            for onward in range(wires.starts[point], wires.starts[point + 1]):
                if wires.kinds[onward] == COUPLER and _leads_on(wires, tree, onward):
                    front -= 1
                    tree.queue[front] = onward
                elif wires.kinds[onward] == BRANCH and _leads_on(wires, tree, onward):
                    back += 1
                    tree.queue[back] = onward
        elif wires.kinds[arc] == BRANCH:  # it runs beside the branch that feeds this busbar, and shares its current
            while wires.kinds[tree.feed[point]] == COUPLER:
                point = wires.tails[tree.feed[point]]
            tree.impedance[point] = 1 / (1 / tree.impedance[point] + 1 / wires.impedance[arc])
            tree.most_drop[point] = min(tree.most_drop[point], wires.most_drop[arc])
    return live


@subroutine
def _keep_if_safe(wires: Wires, tree: Tree, first: int, live: int) -> int:
    """Give the number of live points, with those from `first` on dark again if they break a limit."""
    if first == live:
        return live
    for point in tree.order[first:live][::-1]:
        _update(wires, tree, point)
    tail = wires.tails[tree.feed[tree.order[first]]]
    if _update_to_grid(wires, tree, tail) <= 1:
        return live
    for point in tree.order[first:live]:
        tree.feed[point] = DARK
    _update_to_grid(wires, tree, tail)
    return first


@inline_subroutine
def _update_to_grid(wires: Wires, tree: Tree, point: int) -> float:
    """Gives the voltage that the grid needs."""
    while tree.feed[point] != _GRID:
        _update(wires, tree, point)
        point = wires.tails[tree.feed[point]]
    return _gathered(wires, tree, point)[1]


@inline_subroutine
def _update(wires: Wires, tree: Tree, point: int) -> None:
    power, need = _gathered(wires, tree, point)
    power -= 1j * wires.charging[point] * need
    drop = tree.impedance[point] * power.conjugate()  # times the voltage
    squared = drop.real**2 + drop.imag**2
    need = max(need, squared / tree.most_drop[point] ** 2)  # at a lower voltage, the current is above the rating
    tree.draws[point] = power + drop * power * (1 / need)
    tree.needs[point] = (need + 2 * drop.real + squared / need) / wires.gain[tree.feed[point]] ** 2


@inline_subroutine
def _gathered(wires: Wires, tree: Tree, point: int) -> tuple[complex, float]:
    """The power and the voltage that a point needs, for itself and for those that it feeds."""
    power, need = wires.load[point], wires.least_voltage**2
    for arc in range(wires.starts[point], wires.starts[point + 1]):
        fed = wires.heads[arc]
        if tree.feed[fed] == arc:
            power += tree.draws[fed]
            need = max(need, tree.needs[fed])
    return power, need


@inline_subroutine
def _leads_on(wires: Wires, tree: Tree, arc: int) -> bool:
    return tree.feed[wires.heads[arc]] == DARK and not tree.faulted[wires.zones[wires.heads[arc]]]


def flow_in(feeders: Feeders) -> tuple[Floats, Floats]:
    """The tree's AC power flow: the voltage at each point, which is 0 if it is dark, and the drop along each arc."""
    wires, live = feeders.wires, feeders.tree.feed != DARK
    voltage = live.astype(complex)
    _sweep(feeders, live.sum(), voltage)
    carries = live[wires.tails] & live[wires.heads]
    carries &= (wires.kinds != SWITCH) | (feeders.tree.feed[wires.heads] == np.arange(len(carries)))
    return np.abs(voltage), np.abs(voltage[wires.tails] * wires.gain - voltage[wires.heads]) * carries


@kernel
def _sweep(feeders: Feeders, live: int, voltage: Phasors) -> None:
    """Currents go backward and voltages forward, in turn."""
    wires, tree, _ = feeders
    points, current = tree.order[1:live], tree.draws
    for _ in range(_SWEEPS):
        for point in points:
            current[point] = (wires.load[point] / voltage[point]).conjugate()
            current[point] += 1j * wires.charging[point] * voltage[point]
        for point in points[::-1]:
            arc = tree.feed[point]
            current[wires.tails[arc]] += current[point] * wires.gain[arc]
        for point in points:
            arc = tree.feed[point]
            voltage[point] = voltage[wires.tails[arc]] * wires.gain[arc] - tree.impedance[point] * current[point]
