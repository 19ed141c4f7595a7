"""Several like crews under the rule `connected`: the search and the bounds.

Here an *order* lists the failed nodes of the Instance that are not under way, and need not keep to a frontier: crews
repair at once along one path. The *clock* is the work that one crew could have done so far.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gnnpr.compiling import compiled, inline_subroutine, kernel, subroutine
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints, Wiring, arrived_by, step_of, works_from
from gnnpr.model.timing import joining_clocks
from gnnpr.service.flow_network import Flags
from gnnpr.solvers.annealing import BEST, CURRENT, Schedule, accepts, anneal, pick
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.cut_bounds import ARCS_AN_ITERATION, ascent_of, best_connected_sets, work_before
from gnnpr.solvers.graph import replace_first
from gnnpr.solvers.instance import (
    Floats,
    Instance,
    arcs_of,
    in_layers,
    instance_of,
    neighbours,
    reduction_of,
    step_at,
    sums_to_end,
    wiring_of,
)
from gnnpr.solvers.quick_bounds import ROUNDING, quick_bound

PERMANENT = 2**62
SETTLED, PASSED, TRIED = range(3)
_PROPOSED = 2
_MOVES_A_POSITION = 2
_SHARE_OF_SPARES = 0.15  # of moves
_TWO_HOPS, _MOST_HOPS, _REPLACING = (
    0.6,
    4,
    0.7,
)  # how such a move walks to a spare, and how often a repair leaves for it
_SWAP, _PUT_OFF, _BRING_FORWARD = 0.45, 0.65, 0.85  # summed chances of the other moves; the rest rotate a stretch
_ANYWHERE, _LEAST_REACH = 0.15, 3.0  # most moves reach as far as there are crews, and so much further
_COLD, _WARM, _HOT = 0.012, 0.12, 3.0  # in a repair's mean utility × its steps; only a last window starts above warm
_WIDTH, _WIDTH_A_CREW, _SETTLED_SHARE = 40, 2.0, 0.5
_WIDTH_RANGE = 0.8, 1.25  # so that sweeps differ
_CHOICES = 12  # for each repair
_MOST_LISTED_STEPS = 2**14
_MOST_SPANS, _FEWEST_SPANS = 160, 16
_CELLS_A_SECOND, _MOST_CELLS = 250_000, 2_000_000  # spans × nodes; that leaves time for several rounds
_WORK_STEP_SIZE, _KEEPING_STEP_SIZE, _MOMENTUM = 0.3, 0.15, 0.7
_HALF_LIFE = 30  # rounds after which the step sizes are halved
_NOTABLE, _PATIENCE = 0.01, _HALF_LIFE + 1
LEAST_PRICE = 1e-3  # of the mean utility of work
_ITERATIONS_A_ROUND = 50  # what moving the prices costs


class CrewInstance(NamedTuple):
    """`clocks` and `events` are the queue at the start, sorted and so a heap.

    An event v > 0 ends the repair of v and frees its crew, −v ends it and frees none, and 0 frees a crew.
    """

    instance: Instance
    jobs: Ints  # the nodes that an order lists
    arrivals: Ints  # the clock at which each crew arrives, sorted
    clocks: Ints
    events: Ints
    wiring: Wiring  # the rule by which elements work: the instance's own, unless it only relaxes two layers
    elements: Ints  # of the wiring, for each failed node
    utility: Ints  # of each element of the wiring


def crew_instance_of(problem: Problem) -> CrewInstance:
    counts, reduction, instance = problem.internal.counts, reduction_of(problem), instance_of(problem)
    failed = np.flatnonzero(reduction.elements >= 0)
    node_of = dict(zip(problem.failed, failed.tolist(), strict=True))
    work, fitted = sum(counts.demand), int(instance.demand.sum())
    # Where demands were rounded down, so are the clocks. A crew that arrives after all the work never gets any.
    arrivals = [clock * fitted // work for clock in joining_clocks(problem.crews, counts, len(failed)) if clock < work]
    busy: dict[int, int] = {}
    queue = []
    for element, crew in problem.under_way.items():
        busy[crew] = busy.get(crew, 0) + int(instance.demand[node_of[element]])
        queue.append((busy[crew], -node_of[element]))
    queue += [(clock, 0) for clock in [*busy.values(), *arrivals[len(busy) :]]]
    clocks, events = np.array(sorted(queue), np.int64).reshape(-1, 2).T.copy()
    jobs = np.setdiff1d(failed, -events)
    return CrewInstance(instance, jobs, np.array(arrivals, np.int64), clocks, events, *connectivity_of(problem))


def connectivity_of(problem: Problem) -> tuple[Wiring, Ints, Ints]:
    """The `wiring`, `elements` and `utility` of a CrewInstance."""
    reduction, instance = reduction_of(problem), instance_of(problem)
    if in_layers(problem):
        utility = np.array([amount // reduction.loss_unit for amount in problem.internal.counts.utility], np.int64)
        return problem.internal.wiring, reduction.elements, utility
    return wiring_of(instance), np.arange(len(instance.demand)), instance.utility


def jobs_in(crewed: CrewInstance, order: Ints) -> Ints:
    """An order of the instance, without its undamaged nodes and what is under way."""
    return order[np.isin(order, crewed.jobs)]


def loss(crewed: CrewInstance, order: Ints) -> int:
    """The utility that an order loses."""
    return int(crewed.utility @ waits_of(crewed, order))


@compiled
def waits_of(crewed: CrewInstance, order: Ints) -> Ints:
    """The steps that each element waits when each repair goes to the crew that is free first."""
    clocks, events = crewed.clocks.copy(), crewed.events.copy()
    ready_at, waits = np.zeros(len(crewed.utility), np.int64), np.zeros(len(crewed.utility) + 2, np.int64)
    size, position, moment = len(clocks), 0, 0
    while size:
        if events[0]:
            moment += 1
            ready_at[crewed.elements[abs(events[0])]] = moment
            waits[moment] = step_at(crewed.instance, clocks[0]) - 1
        size, position = _pass_event(crewed.instance, clocks, events, size, order, position, len(order))
    return waits[works_from(crewed.wiring, ready_at)]


@inline_subroutine
def _pass_event(
    instance: Instance, clocks: Ints, events: Ints, size: int, order: Ints, position: int, end: int
) -> tuple[int, int]:
    """Drop the first event; a crew that it frees takes the next repair. Returns the new size and position."""
    if events[0] >= 0 and position < end:
        clock, event = clocks[0] + instance.demand[order[position]], order[position]
        position += 1
    else:
        size -= 1
        clock, event = clocks[size], events[size]
    replace_first(clocks, events, size, clock, event)
    return size, position


# Moves within a window of an order, with the repairs before it settled and those after it left out.
#
# The repairs of a window may come in any order, so long as the same nodes work once all have ended. What comes later
# then only shifts with the window's total work. That lets a *spare* repair, one that no plan needs, replace another.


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
        clock, v = clocks[0], abs(events[0])
        size, first = _pass_event(instance, clocks, events, size, order, first, end)
        if not v:
            continue
        repaired[v] = stamp
        if fed[v] < stamp:
            continue
        stack[0] = v
        stacked = 1
        gained = 0
        while stacked:
            stacked -= 1
            v = stack[stacked]
            gained += instance.utility[v]
            needed += simulation.needed[v]
            for arc in arcs_of(instance, v):
                w = instance.indices[arc]
                if fed[w] < stamp:
                    fed[w] = stamp
                    stack[stacked] = w
                    stacked += 1 if repaired[w] >= stamp else 0  # a branch would be slower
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
    instance: Instance, simulation: Simulation, window: Window, moves: int, temperature: float, rng: Generator
) -> None:
    """Pass over the window, trying moves that begin at each position in turn. No trial replays what is before."""
    orders, lengths, costs = window.orders, window.lengths, window.costs
    order, proposal = orders[CURRENT], orders[_PROPOSED]
    passed, tried = np.int64(PASSED), np.int64(TRIED)  # not literals, each of which numba would compile for
    while moves > 0 and lengths[CURRENT]:
        begin = pick(lengths[CURRENT], rng) if moves < _MOVES_A_POSITION * lengths[CURRENT] else 0
        fork(simulation, SETTLED, passed)
        trial = simulation.last_stamp[0]
        stamp = trial + moves + 1
        simulation.last_stamp[0] = stamp
        lost, needed, work, done = 0, 0, 0, np.int64(0)
        for position in range(lengths[CURRENT]):
            work += instance.demand[order[position]]
        while begin < lengths[CURRENT] and moves > 0:
            more_lost, more_needed = simulate(instance, simulation, passed, order, done, begin, stamp)
            lost += more_lost
            needed += more_needed
            done = np.int64(begin)
            moves -= 1
            trial += 1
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
                    work = proposed_work
                    lengths[CURRENT] = length
                    costs[CURRENT] = cost
                    _copy(proposal, begin, order, begin, length - begin)
                    if cost < costs[BEST]:
                        lengths[BEST], costs[BEST] = length, cost
                        _copy(order, 0, orders[BEST], 0, length)
            if moves % _MOVES_A_POSITION == 0:
                begin += 1


@inline_subroutine
def _propose(
    instance: Instance, simulation: Simulation, window: Window, first: int, rng: Generator
) -> tuple[int, int, int]:
    """Write a proposal from `first` on. Returns its length (−1 for none), and the nodes that join and leave (or 0)."""
    order, proposal, length = window.orders[CURRENT], window.orders[_PROPOSED], window.lengths[CURRENT]
    if rng.random() > _SHARE_OF_SPARES:
        shuffled = shuffle(order, proposal, first, length, window.reach, rng)
        return (length if shuffled else -1), 0, 0
    v = joining = order[first]  # a short random walk from this repair finds one that could take its place
    for _ in range(2 if rng.random() < _TWO_HOPS else 1 + pick(_MOST_HOPS, rng)):
        joining = instance.indices[instance.indptr[joining] + pick(len(arcs_of(instance, joining)), rng)]
    joining = joining if window.spare[joining] else 0
    leaving = v if simulation.needed[v] == 0 and (not joining or rng.random() < _REPLACING) else 0
    if not joining and not leaving:
        return -1, 0, 0
    joined, left = min(joining, 1), min(leaving, 1)  # how many
    proposal[first] = joining
    _copy(order, first + left, proposal, first + joined, length - first - left)
    return length + joined - left, joining, leaving


@subroutine
def shuffle(order: Ints, proposal: Ints, first: int, length: int, reach: float, rng: Generator) -> bool:
    """Write `order` from `first` on into `proposal`, with `first` swapped or a stretch rotated, if there is room."""
    room = length - first - 1
    if room < 1:
        return False
    share = rng.random()
    farthest = room if rng.random() < _ANYWHERE else min(room, 2 * reach * rng.random() + 1)
    far = 1 + int(share * farthest)
    _copy(order, first, proposal, first, room + 1)
    kind = rng.random()
    if kind < _SWAP:
        proposal[first], proposal[first + far] = order[first + far], order[first]
    else:
        if kind < _PUT_OFF:
            turn = 1
        elif kind < _BRING_FORWARD:
            turn = far
        else:
            turn = 1 + pick(far, rng)
        _copy(order, first + turn, proposal, first, far + 1 - turn)
        _copy(order, first, proposal, first + far + 1 - turn, turn)
    return True


@inline_subroutine
def _copy(source: Ints, start: int, target: Ints, position: int, count: int) -> None:
    for offset in range(count):
        target[position + offset] = source[start + offset]


# Annealing over orders that are scored with the crews.
#
# Any change to an order shifts which crew takes every later repair, so on a long order the gain of a move drowns in the
# noise behind it. The search therefore sweeps once from front to back: it anneals a window, and settles its first part.


def sweep(crewed: CrewInstance, order: Ints, budget: Budget, rng: Generator) -> Ints:
    """One sweep that takes the whole budget. It follows the one-layer rule, and may end worse than it began."""
    instance, simulation, settled = crewed.instance, _simulation_of(crewed), []
    width = int((_WIDTH + _WIDTH_A_CREW * len(crewed.arrivals)) * rng.uniform(*_WIDTH_RANGE))
    stride, useful = int(_SETTLED_SHARE * width), _useful_length(crewed, simulation, order)
    widest = width + stride // 2  # of the last window
    hottest = _WARM * (_HOT / _WARM) ** rng.random() if useful <= widest else _WARM
    while len(order) > 1 and not budget.over:
        last = useful <= widest
        length = max(useful, 1) if last else width
        window, rest, at_stake = _window_of(crewed, simulation, order, length)
        unit = at_stake / length * max(1.0, instance.demand[order[:length]].mean() / instance.rate)
        schedule = Schedule(hottest * unit, _COLD * unit, _CHOICES * length)
        part = budget.part(1.0 if last else stride / (useful - width + stride))
        anneal(partial(try_window_moves, instance, simulation, window), schedule, part, rng)
        found = window.orders[BEST, : window.lengths[BEST]]
        idle = np.setdiff1d(order, np.concatenate([found, rest]), assume_unique=True)
        # The longest first, so that the last crew ends early.
        order = np.concatenate([found, rest, idle[np.argsort(-instance.demand[idle], kind="stable")]])
        if last:
            break
        simulate(instance, simulation, SETTLED, order, 0, stride, PERMANENT)
        settled.append(order[:stride].copy())
        order = order[stride:]
        useful += len(found) - length - stride
    return np.concatenate([*settled, order])


def long_ones_dearer(instance: Instance, power: float) -> Instance:
    """With about the same work in all, shared out in proportion to this power of each repair's."""
    weights = instance.demand.astype(float) ** power
    return instance._replace(demand=np.ceil(weights * (instance.demand.sum() / weights.sum())).astype(np.int64))


def long_ones_early(crewed: CrewInstance, order: Ints, lead: float) -> Ints:
    """Start each repair earlier by a share of its length, so that it ends nearer to when the pooled crew ends it."""
    demand = crewed.instance.demand[order]
    return order[np.argsort(demand.cumsum() / len(crewed.arrivals) - lead * demand, kind="stable")]


def _simulation_of(crewed: CrewInstance) -> Simulation:
    instance, size = crewed.instance, len(crewed.instance.demand)
    repaired, fed = np.where(instance.demand == 0, PERMANENT, 0), np.zeros(size, np.int64)
    fed[0] = fed[neighbours(instance, 0)] = PERMANENT
    return Simulation(
        clocks=np.tile(crewed.clocks, (3, 1)),
        events=np.tile(crewed.events, (3, 1)),
        sizes=np.full(3, len(crewed.clocks)),
        last_stamp=np.zeros(1, np.int64),
        repaired=repaired,
        fed=fed,
        stack=np.zeros(size + 1, np.int64),
        needed=np.zeros(size, np.int64),
    )


def _working_after(crewed: CrewInstance, simulation: Simulation, order: Ints, length: int) -> tuple[Flags, int, int]:
    """The nodes that work once so many more repairs have ended, and what `simulate` says of the new ones."""
    fork(simulation, SETTLED, TRIED)
    simulation.last_stamp[0] += 1
    stamp = simulation.last_stamp[0]
    lost, needed = simulate(crewed.instance, simulation, TRIED, order, 0, length, stamp)
    return (simulation.repaired >= stamp) & (simulation.fed >= stamp), lost, needed


def _useful_length(crewed: CrewInstance, simulation: Simulation, order: Ints) -> int:
    """How many repairs of the order it takes to bring back all the utility."""

    def suffices(length: int) -> bool:
        return not crewed.instance.utility[~_working_after(crewed, simulation, order, length)[0]].any()

    return bisect_left(range(len(order)), True, key=suffices)


def _window_of(crewed: CrewInstance, simulation: Simulation, order: Ints, length: int) -> tuple[Window, Ints, float]:
    """The window of the first repairs of an order, the later ones that are not spare, and the utility at stake."""
    instance = crewed.instance
    working = _working_after(crewed, simulation, order, length)[0]
    waiting = float(instance.utility[~working].sum())
    borders_waiting = np.add.reduceat(~working[instance.indices], instance.indptr[:-1]) > 0
    # A repair without utility, such as a cut link, may be left out unless later repairs could need it.
    optional = instance.utility == 0
    if waiting:
        optional &= ~borders_waiting
    simulation.needed[:] = ~optional
    _, lost, needed = _working_after(crewed, simulation, order, length)

    later, spare = order[length:], np.zeros(len(working), np.bool_)
    spare[later] = optional[later]
    orders = np.zeros((3, length + int(spare.sum()) + 1), np.int64)
    orders[:, :length] = order[:length]
    price = waiting / (len(crewed.arrivals) * instance.rate)
    costs = np.full(2, lost + price * int(instance.demand[order[:length]].sum()))
    window = Window(orders, np.full(2, length), costs, spare, needed, price, len(crewed.arrivals) + _LEAST_REACH)
    before = (simulation.repaired == PERMANENT) & (simulation.fed == PERMANENT)
    return window, later[~spare[later]], float(instance.utility[working & ~before].sum())


# Two lower bounds on the loss with crews that take about as long as a sort.


def quick_crew_bound(crewed: CrewInstance) -> int:
    """No order loses less."""
    if not len(crewed.arrivals):
        return 0
    return max(quick_bound(pooled(crewed)) * pooled_span(crewed), own_crew_bound(crewed))


def pooled(crewed: CrewInstance) -> Instance:
    """One crew as fast as all. Taking the repairs in the order in which the crews end them, it ends none later.

    Each of its steps is `pooled_span` of the problem's, so a bound on its loss may be multiplied by that.
    """
    instance, arrivals, span = crewed.instance, crewed.arrivals.tolist(), pooled_span(crewed)
    arrived, work = instance.arrived.tolist(), int(instance.demand.sum())
    missed = [0, *accumulate(arrivals)]  # the work that the first so many crews did not do before they arrived
    together = []
    for step in range(0, _last_change(crewed) + span, span):
        clock = arrived_by(step, arrived, instance.rate)
        present = bisect_left(arrivals, clock)
        together.append(min(present * clock - missed[present], work))
    return instance._replace(arrived=np.array(together, np.int64), rate=min(instance.rate * len(arrivals) * span, work))


def pooled_span(crewed: CrewInstance) -> int:
    """1, unless too many steps pass before the last crew arrives to list them all."""
    return _last_change(crewed) // _MOST_LISTED_STEPS + 1


def _last_change(crewed: CrewInstance) -> int:
    """The step after which the crews and their resources stay the same."""
    arrived = crewed.instance.arrived.tolist()
    return max(len(arrived) - 1, step_of(int(crewed.arrivals[-1]), arrived, crewed.instance.rate))


def earliest_ends(crewed: CrewInstance) -> Ints:
    """The clock before which each node's repair cannot end; 0 for an undamaged one."""
    ends = np.zeros(len(crewed.instance.demand), np.int64)
    ends[crewed.jobs] = crewed.clocks[crewed.events == 0][0] + crewed.instance.demand[crewed.jobs]
    ends[-crewed.events[crewed.events < 0]] = crewed.clocks[crewed.events < 0]
    return ends


def own_crew_bound(crewed: CrewInstance) -> int:
    """The loss if each repair had a crew of its own: no node works before the longest repair on its best path ends."""
    ends = earliest_ends(crewed)
    by_end = np.argsort(ends)
    failed = by_end[ends[by_end] > 0]
    return loss(crewed._replace(clocks=ends[failed], events=-failed), crewed.jobs[:0])  # as if all were under way


# A bound that knows both that working nodes must be connected, and that a repair keeps one crew from start to end.
#
# By the end of each step the crews can have done only so much work, on finished repairs and on those still in hand. Put
# a price on that work, and another on a node that works in one step and not in the next. Every step then stands alone:
# it takes the connected set of the highest profit, which the dual ascent bounds. Any prices give a valid bound
# (Lagrangian relaxation); they rise where the sets ask for too much, and fall elsewhere.


class _Relaxation:
    """Steps go in *spans*, each counted as if it had all that its last step has. Arrays are spans × nodes."""

    def __init__(self, crewed: CrewInstance, order: Ints, spans: int) -> None:
        self.instance = instance = crewed.instance
        waits, size = waits_of(crewed, order), len(instance.demand)
        ends = _span_ends(max(int(waits[crewed.utility > 0].max(initial=0)), 1), spans)
        arrived, total = instance.arrived.tolist(), int(instance.demand.sum())
        clocks = np.array([min(arrived_by(step, arrived, instance.rate), total) for step in ends.tolist()])
        self.steps = np.diff(ends, prepend=0).astype(float)
        self.widths = np.diff(clocks, prepend=0).astype(float)
        self.capacity = _work_by(clocks, crewed.clocks[crewed.events == 0])
        self.utility = np.outer(self.steps, instance.utility)
        together = _work_by(clocks, crewed.arrivals)[:, None] * (1 + ROUNDING)
        self.barred = (clocks[:, None] < earliest_ends(crewed)) | (together < work_before(instance) + instance.demand)

        # A repair that ends with a span began in the span `began`, so much work before that one's end.
        self.demand = np.zeros(size, np.int64)
        self.demand[crewed.jobs] = instance.demand[crewed.jobs]
        starts = clocks[:, None] - self.demand
        self.began = np.searchsorted(clocks, starts)
        self.lead = (clocks[self.began] - np.maximum(starts, 0)).astype(float)

        # The first prices of work are the slopes of the order's own recovery curve.
        by_wait = np.argsort(waits, kind="stable")
        served = np.cumsum(np.append(0.0, crewed.utility[by_wait]))
        levels = served[np.searchsorted(waits[by_wait], np.append(0, ends))]
        slopes = hull_slopes(np.diff(levels), np.maximum(np.diff(self.capacity, prepend=0), 1))
        self.work_price = self.steps * np.maximum(slopes, LEAST_PRICE * instance.utility.sum() / total)
        self.keeping_price = np.zeros((len(ends) + 1, size))  # row k: for working in span k − 1 and not in span k
        self._work_trend, self._keeping_trend = np.zeros(len(ends)), np.zeros((len(ends) - 1, size))

    def profits(self) -> Floats:
        """A repair that ends in a span pays for its work in that one and all later ones, and in part for earlier."""
        hourly = sums_to_end(self.work_price)  # the price of a crew's time during each span
        after = np.append(sums_to_end(hourly * self.widths)[1:], 0)  # that of all its time after each
        cost = after[self.began] - after[:, None] + hourly[self.began] * self.lead
        profit = self.utility + np.diff(cost, axis=0, append=0) - np.diff(self.keeping_price, axis=0)
        return np.where(self.barred, -np.inf, profit)

    def bounds(self, budget: Budget, rng: Generator) -> Iterator[int]:
        """One for each round of prices."""
        ascent, profits = ascent_of(self.instance), self.profits()
        chosen, found = np.zeros(profits.shape), np.zeros(len(profits))
        rounds = span = 0
        for iterations in budget.slices():
            effort = iterations * ARCS_AN_ITERATION
            while effort > 0 and not budget.over:
                span, effort = best_connected_sets(self.instance, ascent, profits, span, found, chosen, effort, rng)
                if span == len(profits):
                    yield self.bound(found.sum())
                    rounds += 1
                    self.adjust(chosen, 1 / (1 + rounds / _HALF_LIFE))
                    span, profits = 0, self.profits()
                    effort -= _ITERATIONS_A_ROUND * ARCS_AN_ITERATION

    def bound(self, profit: float) -> int:
        """The least loss, if the spans together make at most this profit."""
        everything, allowed = self.utility.sum(), self.work_price @ self.capacity
        return math.ceil(everything - profit - allowed - ROUNDING * (everything + profit + allowed))

    def adjust(self, chosen: Floats, step_size: float) -> None:
        """Move the prices along a subgradient, given the set that each span chose."""
        count, ending = len(chosen), np.diff(chosen, axis=0, prepend=0)
        starting = np.bincount(self.began.ravel(), ending.ravel(), count)
        lead = np.bincount(self.began.ravel(), (ending * self.lead).ravel(), count)
        in_hand = np.append(0, (starting - ending.sum(axis=1)).cumsum()[:-1])
        used = (in_hand * self.widths + lead).cumsum()
        excess = np.clip((used - self.capacity) / np.maximum(self.capacity, 1), -1, 1)
        self._work_trend += (1 - _MOMENTUM) * (excess - self._work_trend)
        self._keeping_trend += (1 - _MOMENTUM) * (-ending[1:] - self._keeping_trend)
        self.work_price *= np.exp(_WORK_STEP_SIZE * step_size * self._work_trend)
        scale = _KEEPING_STEP_SIZE * step_size * self.work_price[1:, None] * self.demand.mean()
        self.keeping_price[1:-1] = np.maximum(self.keeping_price[1:-1] + scale * self._keeping_trend, 0)


def raise_by_prices(crewed: CrewInstance, incumbent: Incumbent, budget: Budget, rng: Generator) -> None:
    """Raise the bound until it stalls. The best order so far suggests the first prices."""
    if budget.over:
        return
    cells = int(min(budget.seconds_left * _CELLS_A_SECOND, _MOST_CELLS))
    spans = min(max(cells // len(crewed.instance.demand), _FEWEST_SPANS), _MOST_SPANS)
    incumbent.raise_until_stalled(_Relaxation(crewed, incumbent.order, spans).bounds(budget, rng), _NOTABLE, _PATIENCE)


def _span_ends(last: int, most: int) -> Ints:
    """Every step if there are few. Otherwise early spans are the shortest, since most is then at stake."""
    if last <= most:
        return np.arange(1, last + 1)
    share = np.arange(1, most + 1) / most
    return np.unique(np.ceil(last * (share + 3 * share**3) / 4).astype(np.int64))


def _work_by(clocks: Ints, free: Ints) -> Floats:
    """The work that crews, free from these clocks on, can have done by each clock."""
    return np.array([np.maximum(clock - free, 0).sum(dtype=float) for clock in clocks])


def hull_slopes(rises: Floats, widths: Floats | Ints) -> Floats:
    """The slope of a curve's concave hull over each of its pieces."""
    blocks: list[tuple[float, float, int]] = []
    for rise, width in zip(rises.tolist(), widths.tolist(), strict=True):
        size = 1
        while blocks and blocks[-1][0] * width < rise * blocks[-1][1]:
            earlier = blocks.pop()
            rise, width, size = rise + earlier[0], width + earlier[1], size + earlier[2]
        blocks.append((rise, width, size))
    return np.array([rise / width for rise, width, size in blocks for _ in range(size)])
