"""Moves that rearrange the routes. Each swaps two runs of jobs, either of which may be empty or turned round.

That covers relocation, swap, 2-opt, or-opt and the exchange of tails. As in GILS-RVND (Silva, Subramanian, Vidal and
Ochi, 2012), the new routes are a few runs of the old ones, so that at fixed weights a move is scored in constant time.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import inline_subroutine, subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.routes.data import RouteData, open_jobs
from gnnpr.solvers.routes.draws import draw, draw_small
from gnnpr.solvers.routes.state import BACKWARD, CREW, KEPT, MOMENT, STOP, WEIGHT, State, free_after

_RELOCATE, _RELOCATE_LONG, _SWAP, _REVERSE, _ACTIONS = range(5)  # between two crews, reversing exchanges their tails
KINDS = 2 * _ACTIONS  # each action beside a job that is near in space, and then near in time
_NEIGHBOURS = 16
_ROWS_AT_ONCE = 256


class Run(NamedTuple):
    """The positions from `first` to `stop` − 1 of a crew's route."""

    crew: int
    first: int
    stop: int
    turned: bool


def nearest_jobs(data: RouteData) -> Ints:
    """For each job, the few others that are the shortest drive away, nearest first."""
    jobs = open_jobs(data)
    count = min(_NEIGHBOURS, len(jobs) - 1)
    nearest = np.zeros((len(data.work), max(count, 1)), np.int64)
    for first in range(0, len(jobs) if count > 0 and len(data.drive) > 1 else 0, _ROWS_AT_ONCE):
        some = jobs[first : first + _ROWS_AT_ONCE]
        drives = data.drive[data.place[some]].take(data.place[jobs], axis=1)
        drives[np.arange(len(some)), first + np.arange(len(some))] = drives.max() + 1
        few = np.argpartition(drives, count - 1, axis=1)[:, :count]
        nearest[some] = jobs[np.take_along_axis(few, np.take_along_axis(drives, few, 1).argsort(1, "stable"), 1)]
    return nearest


@inline_subroutine
def gap_near(state: State, crew: int, time: int, bits: int) -> tuple[int, int]:
    """A position at which a job would start at about this time, or now and then some way off."""
    low, high = 0, state.length[crew]
    while low < high:
        middle = (low + high) >> 1
        if state.end[state.jobs[crew, middle]] <= time:
            low = middle + 1
        else:
            high = middle
    offset, bits = draw_small(bits, 7)
    later, bits = draw(bits, 2)
    return min(max(low + 1 + offset if later else low - offset, 0), state.length[crew]), bits


@inline_subroutine
def propose(
    data: RouteData, state: State, nearest: Ints, job: int, kind: int, bits: int, more_bits: int
) -> tuple[Run, Run]:
    """Two runs to swap; two empty ones if the job cannot go where the move would put it."""
    follows, bits = draw(bits, 2)
    if kind < _ACTIONS:
        partner = nearest[job, draw_small(bits, nearest.shape[1])[0]]
        crew, gap = state.crew_of[partner], state.position[partner] + follows
    else:
        crew, bits = draw(bits, len(state.length))
        gap = gap_near(state, crew, state.end[job] - data.work[job], bits)[0]
    if crew < 0 or not data.may_do[crew, job]:
        return Run(crew, gap, gap, False), Run(crew, gap, gap, False)
    return _choose_runs(state, nearest, job, kind % _ACTIONS, crew, gap, follows, more_bits)


@inline_subroutine
def _choose_runs(
    state: State, nearest: Ints, job: int, action: int, crew: int, gap: int, follows: int, bits: int
) -> tuple[Run, Run]:
    """The runs whose swap puts a job into a gap of a crew's route: right after its left side, or before its right."""
    own, position = state.crew_of[job], state.position[job]
    if action == _REVERSE:
        if own != crew:
            tail = Run(own, position + 1 - follows, state.length[own], False)
            return tail, Run(crew, gap, state.length[crew], False)
        first, stop = min(gap, position + follows), max(gap, position + follows)
        return Run(own, first, stop, True), Run(own, stop, stop, False)

    extra, bits = draw_small(bits, 4)
    onward, bits = draw(bits, 2)
    last = position + extra if onward else position - extra
    if action == _RELOCATE_LONG:  # the far end of the run should suit the other side of the gap
        rank, bits = draw_small(bits, nearest.shape[1])
        side = gap if follows else gap - 1
        partner = nearest[state.jobs[crew, side], rank] if 0 <= side < state.length[crew] else 0
        anywhere, bits = draw(bits, state.length[own] * 3 // 2)
        last = state.position[partner] if state.crew_of[partner] == own else anywhere
    last = min(max(last, 0), state.length[own] - 1)
    moved = Run(own, min(position, last), max(position, last) + 1, (last < position) == (follows > 0))
    extra, bits = draw_small(bits, 4)
    size = extra + 1 if action == _SWAP else 0
    first, stop = (gap, min(gap + size, state.length[crew])) if follows else (max(gap - size, 0), gap)
    other = Run(crew, first, stop, not draw(bits, 4)[0])
    return (other, moved) if own == crew and first <= moved.first else (moved, other)


@inline_subroutine
def is_move(one: Run, other: Run) -> bool:
    """Whether the runs lie apart, and their swap changes something."""
    sizes = one.stop - one.first, other.stop - other.first
    if one.crew != other.crew or one.stop < other.first:
        return sizes[0] + sizes[1] > 0
    turns = (one.turned and sizes[0] > 1) or (other.turned and sizes[1] > 1)
    return one.stop == other.first and (turns or min(sizes[0], sizes[1]) > 0)


@inline_subroutine
def _piece(state: State, one: Run, other: Run, number: int) -> Run:
    """The four runs that follow what stays. Between two crews, the third begins the second crew's."""
    if number == 0:
        return other
    if number == 1:
        return Run(one.crew, one.stop, other.first if one.crew == other.crew else state.length[one.crew], False)
    return one if number == 2 else Run(other.crew, other.stop, state.length[other.crew], False)


@inline_subroutine
def least_change(data: RouteData, state: State, one: Run, other: Run) -> float:
    """The change in loss at fixed weights, less all that rounding to steps could save. No crew may rest or wait."""
    sums, change, moved = state.sums, 0.0, 0.0
    clock, place = free_after(data, state, one.crew, one.first)
    for number in range(4):
        if number == 2 and one.crew != other.crew:
            clock, place = free_after(data, state, other.crew, other.first)
        run = _piece(state, one, other, number)
        if run.first < run.stop:
            head, tail = state.jobs[run.crew, run.first], state.jobs[run.crew, run.stop - 1]
            before = state.jobs[run.crew, run.first - 1] if run.first else 0
            weight = sums[tail, WEIGHT] - sums[before, WEIGHT]
            moved += weight
            if run.turned:
                clock += data.drive[place, data.place[tail]] + data.work[tail]
                change += weight * (clock + sums[tail, BACKWARD]) - sums[tail, MOMENT] + sums[before, MOMENT]
                clock, place = clock + int(sums[tail, BACKWARD] - sums[head, BACKWARD]), data.place[head]
            else:
                delay = clock + data.drive[place, data.place[head]] + data.work[head] - state.end[head]
                change += weight * delay
                clock, place = state.end[tail] + delay, data.place[tail]
    return (change - moved * (data.ticks - 1)) / data.ticks


@subroutine
def write_trial(state: State, one: Run, other: Run) -> int:
    """Returns the number of routes that change."""
    count = row = 0
    state.changes[0, CREW], state.changes[0, KEPT] = one.crew, one.first
    for number in range(4):
        if number == 2 and one.crew != other.crew:
            state.changes[1, CREW], state.changes[1, KEPT], row = other.crew, other.first, 1
        run = _piece(state, one, other, number)
        for index in range(run.stop - run.first):
            state.trial_jobs[count] = state.jobs[run.crew, run.stop - 1 - index if run.turned else run.first + index]
            count += 1
        state.changes[row, STOP] = count
    return row + 1
