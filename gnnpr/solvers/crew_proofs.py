"""Proofs for a few repairs, on one layer or two, from a table of the utility that waits after each set of them."""

from typing import Any, NamedTuple

import numpy as np

from gnnpr.compiling import compiled, inline_subroutine, kernel, subroutine
from gnnpr.model.rules import Ints, Wiring, works_from
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.crews import CrewInstance
from gnnpr.solvers.instance import Floats, Instance, copy_into, failed_count, head_start, step_at
from gnnpr.solvers.quick_bounds import ROUNDING
from gnnpr.solvers.subsets import SETS_AN_ITERATION, WAITING, best_through, bit_of, empty_sets

UNFILLED = -1

_NEXT, _STARTED, _FINISHED, _LOST, _STEP, _SIZE, _COLUMNS = range(7)  # the columns of `_Path.states`
_NODES_AN_ITERATION = 8


@compiled
def fill_waiting(wiring: Wiring, utility: Any, elements: Ints, waiting: Any, first: int, end: int) -> None:
    """Give a range of sets of repaired `elements` the utility that still waits, where that is UNFILLED.

    One use of the rule serves a whole chain of smaller sets, so it is quickest to begin with the largest.
    """
    ready_at, never = np.zeros(len(utility), np.int64), len(utility) + 1
    dropped, gained = np.empty(len(elements), np.int64), np.empty(len(elements) + 2, utility.dtype)
    for top in range(end - 1, first - 1, -1):
        if waiting[top] != UNFILLED:
            continue
        repaired, count = top, 0
        for bit in range(len(elements)):
            ready_at[elements[bit]] = 0 if (top >> bit) & 1 else never
            if (top >> bit) & 1 and waiting[repaired - (1 << bit)] == UNFILLED:
                repaired -= 1 << bit
                dropped[count] = bit
                count += 1
        for index in range(count):
            ready_at[elements[dropped[index]]] = count - index
        gained[:] = 0
        for element, moment in enumerate(works_from(wiring, ready_at)):
            gained[min(moment, count + 1)] += utility[element]
        repaired = top
        waiting[top] = gained[count + 1]
        for index in range(count):
            smaller = repaired - (1 << dropped[index])
            waiting[smaller] = waiting[repaired] + gained[count - index]
            repaired = smaller


def best_in_layers(crewed: CrewInstance, preferred: Ints, budget: Budget) -> tuple[Ints, int] | None:
    """The best order for one crew and its loss, by the table of all sets; None if the budget ends first."""
    jobs = crewed.jobs
    sets, unfilled = empty_sets(len(jobs)), 1 << len(jobs)
    sets.table[:, WAITING], sets.possible[:] = UNFILLED, True
    for iterations in budget.slices():
        first = max(unfilled - iterations * SETS_AN_ITERATION, 0)
        fill_waiting(crewed.wiring, crewed.utility, crewed.elements[jobs], sets.table[:, WAITING], first, unfilled)
        unfilled = first
        if not unfilled:
            break
    bits, nothing = np.append(0, bit_of(jobs)), np.zeros(len(jobs) + 1, np.int64)
    nodes = np.array([bits, nothing, crewed.instance.demand[: len(jobs) + 1], nothing])
    return best_through(sets, crewed.instance, nodes, preferred, budget)


# Branch and bound over all orders, for a few repairs. It holds for one layer or two.
#
# Two tables, with an entry for each set of finished repairs, give the utility that still waits, and the least that one
# crew would lose from there. The first scores a plan as it grows, and both bound what it must yet lose.


class _Tables(NamedTuple):
    """By set of finished repairs; node v of the instance is bit v − 1."""

    waiting: Ints
    matters: Ints  # the repairs that bring something back, at once or after others
    alone: Floats  # the least sum of utility × work until it is back, for one crew


class _Path(NamedTuple):
    """The order so far. Each depth stands at the moment when a crew is free for the repair at that position."""

    order: Ints
    states: Ints  # the next index of `jobs` to try, two sets of repairs, the loss up to a step, and the queue's length
    clocks: Ints  # with `events`, by depth: the queue of a CrewInstance, latest first
    events: Ints
    jobs: Ints  # shortest first
    best: Ints


def prove(crewed: CrewInstance, incumbent: Incumbent, budget: Budget) -> None:
    """Offer ever better orders, and raise the bound to the last if the budget suffices."""
    instance, count, queue = crewed.instance, len(crewed.jobs), len(crewed.clocks)
    elements = crewed.elements[1 : failed_count(instance) + 1]
    unfilled = 1 << len(elements)
    tables = _Tables(np.full(unfilled, UNFILLED), np.zeros(unfilled, np.int64), np.zeros(unfilled))
    jobs = crewed.jobs[np.argsort(instance.demand[crewed.jobs], kind="stable")]
    clocks, events = np.zeros((2, count + 1, queue), np.int64)
    clocks[0], events[0] = crewed.clocks[::-1], crewed.events[::-1]
    path = _Path(jobs.copy(), np.zeros((count + 1, _COLUMNS), np.int64), clocks, events, jobs, jobs.copy())
    under_way = sum(bit_of(-v) for v in crewed.events.tolist() if v)
    path.states[0, [_STARTED, _STEP, _SIZE]] = under_way, 1, queue
    depth, ahead = -1, float(head_start(instance))
    for iterations in budget.slices():
        if unfilled:
            first = max(unfilled - iterations, 0)
            fill_waiting(crewed.wiring, crewed.utility, elements, tables.waiting, first, unfilled)
            _fill(instance.demand[1 : len(elements) + 1], tables, first, unfilled)
            unfilled = first
            continue
        lost = incumbent.lost
        depth, found = _branch(instance, tables, path, depth, lost, ahead, iterations * _NODES_AN_ITERATION)
        if found < lost:
            useful = path.best[path.best > 0]
            incumbent.offer(np.concatenate([useful, jobs[~np.isin(jobs, useful)][::-1]]), found)
        if depth < 0:
            incumbent.raise_bound(found)
            return


@kernel
def _fill(work: Ints, tables: _Tables, first: int, end: int) -> None:
    """The other two tables, from `waiting`. All larger sets must be filled."""
    for finished in range(end - 1, first - 1, -1):
        waiting, least = tables.waiting[finished], np.inf
        for bit in range(len(work)):
            more = finished | 1 << bit
            if more != finished:
                tables.matters[finished] |= tables.matters[more]
                if tables.waiting[more] < waiting:
                    tables.matters[finished] |= 1 << bit
                least = min(least, tables.alone[more] + float(waiting) * work[bit])
        tables.alone[finished] = least if waiting else 0


@kernel
def _branch(
    instance: Instance, tables: _Tables, path: _Path, depth: int, lost: int, ahead: float, nodes: int
) -> tuple[int, int]:
    """Go on from `depth`, or begin at −1. Returns the depth, which is −1 once all is tried, and the least loss."""
    states, clocks, jobs = path.states, path.clocks, path.jobs
    if depth < 0:
        depth += 1
        _advance(instance, tables, path, depth)
    while nodes > 0 and depth >= 0:
        state, size = states[depth], states[depth, _SIZE]
        worth_starting = tables.matters[state[_FINISHED]] & ~state[_STARTED]
        least = lost if worth_starting else _own_crews(instance, tables, path, depth)
        if least < lost:
            lost = least
            for position in range(len(jobs)):
                path.best[position] = path.order[position] if position < depth else 0
        if not worth_starting or state[_NEXT] == len(jobs):
            depth -= 1
            continue
        index = state[_NEXT]
        state[_NEXT] += 1
        if not worth_starting & bit_of(jobs[index]):
            continue
        nodes -= 1
        now, child, v = clocks[depth, size - 1], depth + 1, jobs[index]
        path.order[depth] = v
        _start(path, depth, size, now + instance.demand[v], v)
        copy_into(states[child], state)
        states[child, _STARTED] |= bit_of(v)
        _advance(instance, tables, path, child)
        # Repairs that start at one moment may come in any order, so only one is tried.
        states[child, _NEXT] = index + 1 if clocks[child, states[child, _SIZE] - 1] == now else 0
        hopeful = _pooled(instance, tables, path, child, ahead) <= lost - 1
        if hopeful and _own_crews(instance, tables, path, child) < lost:
            depth = child
    return depth, lost


@inline_subroutine
def _start(path: _Path, depth: int, size: int, end: int, v: int) -> None:
    """Give the next depth this one's queue, with the end of a repair in place of the free crew."""
    clocks, events, source = path.clocks, path.events, 0
    for position in range(size):
        if source == position and (position == size - 1 or clocks[depth, source] <= end):
            clocks[depth + 1, position], events[depth + 1, position] = end, v
        else:
            clocks[depth + 1, position], events[depth + 1, position] = clocks[depth, source], events[depth, source]
            source += 1


@subroutine
def _advance(instance: Instance, tables: _Tables, path: _Path, depth: int) -> None:
    """End repairs until a crew is free. Its event stays last in the queue."""
    state = path.states[depth]
    while True:
        event, step = path.events[depth, state[_SIZE] - 1], step_at(instance, path.clocks[depth, state[_SIZE] - 1])
        if event:
            state[_LOST] += tables.waiting[state[_FINISHED]] * (step - state[_STEP])
            state[_STEP] = step
            state[_FINISHED] |= bit_of(abs(event))
        if event >= 0:
            return
        state[_SIZE] -= 1


@subroutine
def _own_crews(instance: Instance, tables: _Tables, path: _Path, depth: int) -> int:
    """The loss if all repairs that are left started now; exact if none of them matters."""
    state, clocks, jobs = path.states[depth], path.clocks[depth], path.jobs
    lost, step, finished, now = state[_LOST], state[_STEP], state[_FINISHED], clocks[state[_SIZE] - 1]
    position, index = state[_SIZE] - 2, 0
    while tables.waiting[finished]:
        while index < len(jobs) and state[_STARTED] & bit_of(jobs[index]):
            index += 1
        if position >= 0 and (index == len(jobs) or clocks[position] <= now + instance.demand[jobs[index]]):
            clock, v = clocks[position], abs(path.events[depth, position])
            position -= 1
        else:
            clock, v = now + instance.demand[jobs[index]], jobs[index]
            index += 1
        if v:
            lost += tables.waiting[finished] * (step_at(instance, clock) - step)
            step = step_at(instance, clock)
            finished |= bit_of(v)
    return lost


@subroutine
def _pooled(instance: Instance, tables: _Tables, path: _Path, depth: int, ahead: float) -> float:
    """A bound for what waits on repairs not yet started, with the crews pooled, plus the least loss of the rest.

    No such repair ends before `soonest`. From then on the crews have done at most crews × clock − `idle` of them.
    """
    state, clocks = path.states[depth], path.clocks[depth]
    soonest, waiting = clocks[state[_SIZE] - 1], tables.waiting[state[_STARTED]]
    for v in path.jobs:
        if not state[_STARTED] & bit_of(v):
            soonest += instance.demand[v]
            break
    lost, step, finished, crews, idle = state[_LOST], state[_STEP], state[_FINISHED], 0, 0.0
    for position in range(state[_SIZE] - 1, -1, -1):
        event, clock = path.events[depth, position], min(clocks[position], soonest)
        if event >= 0:
            crews += 1
            idle += clock
        if event:
            lost += (tables.waiting[finished] - waiting) * (step_at(instance, clock) - step)
            step = step_at(instance, clock)
            finished |= bit_of(abs(event))
    steps = ((tables.alone[state[_STARTED]] + idle * waiting) / crews - ahead * waiting) / instance.rate
    return (lost + steps) * (1 - ROUNDING) - float(waiting) * (state[_STEP] + ROUNDING * ahead)
