"""Branch and bound over all routes, for a few jobs under any rule of service.

The crew that is free first takes one more job, or stops for good. A branch ends if it cannot beat the best plan even
with every job at its earliest end, or with the crews' time pooled. Where no repair ever hurts, it also ends if an
earlier branch did the same jobs with no more loss and left each crew at the same place no later.

Job j is bit j − 1 of a set.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gnnpr.compiling import inline_subroutine, kernel, subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.routes.data import NEVER, Floats, RouteData, open_jobs
from gnnpr.solvers.routes.pooled import least_drives
from gnnpr.solvers.routes.state import routes_of
from gnnpr.solvers.routes.times import visit, wait_of

_SERVED, _MOST, _TO_COME = range(3)  # the columns of the table of sets
_CREW, _JOB, _CLOCK, _LAST = range(4)  # the columns of the stack: a choice, and the crew's state before it
_STOPPED = -1  # as a crew's last job
_WAYS, _MEMORY_WORDS = 4, 2**23


class _Search(NamedTuple):
    sets: Floats
    shortest: Ints  # drives, which may lead through other jobs
    twin: Ints  # for each crew, the last like one before it, or -1
    stack: Ints
    clock: Ints
    last: Ints  # each crew's latest job, or 0
    end: Ints
    scratch: Ints  # a time for each job, and the jobs by time
    best: Ints  # the stack of the best plan
    seen: Ints  # a hash table of states: the set, each crew's last job, and each one's clock
    seen_loss: Floats


def better_routes(
    data: RouteData, served: Floats, lost: float, margin: float, budget: Budget
) -> Iterator[list[Ints] | None]:
    """Yields ever better routes, and None once it is proven that none loses `margin` less than the last or `lost`.

    `served` has what each set of jobs serves, and never more than the set of all.
    """
    jobs, crews = len(data.work) - 1, len(data.base)
    sets = np.repeat(served[:, None], 3, axis=1)
    _bound_sets(sets, (data.work + least_drives(data)) / data.ticks)
    never_hurts = bool((sets[:, _MOST] - served).max() <= 1e-9 * served[-1])
    rows = min(_MEMORY_WORDS // (2 * crews + 2), 4**jobs) // _WAYS * _WAYS if never_hurts else 0
    shortest = data.drive
    for job in open_jobs(data):
        shortest = np.minimum(shortest, shortest[:, data.place[job], None] + data.work[job] + shortest[data.place[job]])
    stack, best = np.zeros((2, jobs + crews + 1, 4), np.int64)
    state = data.free_at.copy(), np.zeros(crews, np.int64), data.fixed_end.copy(), np.zeros((2, jobs + 1), np.int64)
    seen = np.zeros((rows, 2 * crews + 1), np.int64), np.zeros(rows)
    search, depth = _Search(sets, shortest, _twins(data), stack, *state, best, *seen), 0
    stack[0, _CREW] = data.free_at.argmin()
    for nodes in budget.slices():
        depth, least = _explore(data, search, depth, nodes, lost, margin)
        if least < lost:
            lost, crew_of, turn = least, np.full(jobs + 1, -1), np.zeros(jobs + 1, np.int64)
            taken = np.flatnonzero((best[:, _JOB] > 0) & (best[:, _JOB] <= jobs))
            crew_of[best[taken, _JOB]], turn[best[taken, _JOB]] = best[taken, _CREW], taken
            yield routes_of(crew_of, turn, crews)
        if depth < 0:
            yield None
            return


def _twins(data: RouteData) -> Ints:
    latest: dict[tuple, int] = {}
    twin = np.zeros(len(data.base), np.int64)
    for crew in range(len(twin)):
        kind = data.base[crew], data.free_at[crew], data.may_do[crew].tobytes(), data.shifts[crew].tobytes()
        twin[crew], latest[kind] = latest.get(kind, -1), crew
    return twin


@kernel
def _bound_sets(sets: Floats, steps: Floats) -> None:
    """The most that any part of each set serves, and the least that one crew loses from there on."""
    for done in range(len(sets)):
        for bit in range(len(steps) - 1):
            sets[done, _MOST] = max(sets[done, _MOST], sets[done & ~(1 << bit), _MOST])
    sets[-1, _TO_COME] = 0
    for done in range(len(sets) - 2, -1, -1):
        least, lacking = np.inf, sets[-1, _MOST] - sets[done, _MOST]
        for bit in range(len(steps) - 1):
            if not (done >> bit) & 1:
                least = min(least, lacking * steps[bit + 1] + sets[done | (1 << bit), _TO_COME])
        sets[done, _TO_COME] = least


@kernel
def _explore(data: RouteData, search: _Search, depth: int, nodes: int, lost: float, margin: float) -> tuple[int, float]:
    """Go on for so many nodes. Returns the depth, which is -1 at the end, and the least loss."""
    stack, clock, last, end, stop = search.stack, search.clock, search.last, search.end, len(data.work)
    while nodes and depth >= 0:
        crew, job = stack[depth, _CREW], stack[depth, _JOB]
        if job:
            clock[crew], last[crew] = stack[depth, _CLOCK], stack[depth, _LAST]
            end[job % stop] = NEVER
        elif not last[crew] and search.twin[crew] >= 0:  # like crews take their first jobs in rising order
            job = stop - 1 if last[search.twin[crew]] == _STOPPED else last[search.twin[crew]]
        job += 1
        while job < stop and (end[job] < NEVER or not data.may_do[crew, job]):
            job += 1
        if job > stop:
            stack[depth, _JOB], depth = 0, depth - 1
            continue
        stack[depth, _JOB], stack[depth, _CLOCK], stack[depth, _LAST], nodes = job, clock[crew], last[crew], nodes - 1
        if job == stop:
            clock[crew], last[crew] = NEVER, _STOPPED
        else:
            drive = data.drive[_place(data, search, crew), data.place[job]]
            clock[crew] = end[job] = visit(data, crew, clock[crew], np.int64(0), drive, job)[0]
            last[crew] = job

        given = active = np.int64(0)
        first = 0
        for job in range(1, stop):
            search.scratch[0, job] = end[job]
            given |= np.int64(end[job] < NEVER) << (job - 1)
        for crew in range(len(clock)):
            first, active = crew if clock[crew] < clock[first] else first, active + (clock[crew] < NEVER)
        if given == len(search.sets) - 1:
            found = _loss(data.ticks, search.sets, search.scratch, given, np.int64(_SERVED))
            if found < lost - margin:
                lost = found
                for row in range(len(stack)):
                    search.best[row, _CREW], search.best[row, _JOB] = stack[row, _CREW], stack[row, _JOB]
        elif active and _is_promising(data, search, given, clock[first], active, lost - margin):
            depth += 1
            stack[depth, _CREW] = first
    return depth, lost


@inline_subroutine
def _is_promising(data: RouteData, search: _Search, given: int, now: int, active: int, most: float) -> bool:
    sets, times, everything, column = search.sets, search.scratch[0], len(search.sets) - 1, np.int64(_MOST)
    if len(search.seen):
        ended = given
        for job in search.last:
            ended &= ~(1 << (job - 1)) if job > 0 else everything
        if _is_dominated(search, given, _loss(data.ticks, sets, search.scratch, ended, column)):
            return False

    for job in range(1, len(times)):
        times[job] = min(search.end[job], now)
    rest_of_step = wait_of(data.ticks, now) + 1 - now / data.ticks
    to_come = sets[given, _TO_COME] / active - (sets[-1, _MOST] - sets[given, _MOST]) * rest_of_step
    if _loss(data.ticks, sets, search.scratch, everything, column) + to_come * (1 - 1e-12) >= most:
        return False

    for job in range(1, len(times)):
        times[job] = search.end[job]
        for crew in range(len(search.clock) if search.end[job] == NEVER else 0):
            if search.clock[crew] < times[job] and data.may_do[crew, job]:
                drive = search.shortest[_place(data, search, crew), data.place[job]]
                times[job] = min(times[job], visit(data, crew, search.clock[crew], np.int64(0), drive, job)[0])
        if times[job] == NEVER:
            return False
    return _loss(data.ticks, sets, search.scratch, everything, column) < most


@subroutine
def _loss(ticks: int, sets: Floats, scratch: Ints, jobs: int, column: int) -> float:
    """What a set of jobs gains, times the steps that it waits, if they end at the times in `scratch`."""
    times, order, count = scratch[0], scratch[1], 0
    for job in range(1, len(times)):
        if (jobs >> (job - 1)) & 1:
            position = count
            while position and times[order[position - 1]] > times[job]:
                order[position], position = order[position - 1], position - 1
            order[position], count = job, count + 1
    lost, level, done, wait = 0.0, sets[0, column], 0, 0.0
    for position in range(count + 1):
        next_wait = wait_of(ticks, times[order[position]]) if position < count else np.inf
        if next_wait > wait and sets[done, column] > level:
            lost, level = lost + (sets[done, column] - level) * wait, sets[done, column]
        if position < count:
            done, wait = done | (1 << (order[position] - 1)), next_wait
    return lost


@inline_subroutine
def _is_dominated(search: _Search, given: int, lost: float) -> bool:
    """If it is not, the state takes the place of one that it beats, or of any in its bucket."""
    crews, seen, bucket = len(search.clock), search.seen, given
    for job in search.last:
        bucket = (bucket * 1_000_003 + job + 1) % 2_147_483_647
    bucket = bucket * 48_271 % 2_147_483_647 % (len(seen) // _WAYS) * _WAYS
    slot = bucket + int(lost % _WAYS)
    for row in range(bucket, bucket + _WAYS):
        same, no_later, no_sooner = (
            seen[row, 0] == given + 1,
            search.seen_loss[row] <= lost,
            search.seen_loss[row] >= lost,
        )
        for crew in range(crews if same else 0):
            same &= seen[row, 1 + crew] == search.last[crew]
            no_later &= seen[row, 1 + crews + crew] <= search.clock[crew]
            no_sooner &= seen[row, 1 + crews + crew] >= search.clock[crew]
        if same and no_later:
            return True
        if (same and no_sooner) or not seen[row, 0]:
            slot = row
    seen[slot, 0], search.seen_loss[slot] = given + 1, lost
    for crew in range(crews):
        seen[slot, 1 + crew], seen[slot, 1 + crews + crew] = search.last[crew], search.clock[crew]
    return False


@inline_subroutine
def _place(data: RouteData, search: _Search, crew: int) -> int:
    return data.place[search.last[crew]] if search.last[crew] else data.base[crew]
