"""Proving the best routes of a small problem: first what every set of jobs serves, then a branch and bound."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np

from gnnpr.compiling import inline_subroutine, kernel, subroutine
from gnnpr.model.rules import Floats, Ints
from gnnpr.model.ticks import NEVER, open_jobs
from gnnpr.model.timing import Timing, end_of
from gnnpr.scoring import optimist_of
from gnnpr.service import service_of
from gnnpr.service.base import SimulatedService
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.crew_proofs import UNFILLED, fill_waiting
from gnnpr.solvers.quick_bounds import ROUNDING
from gnnpr.solvers.routes.routing import Routing, drives_through, least_drives, wait_of
from gnnpr.solvers.subsets import bit_of

_PATIENCE = 0.1  # the share of the budget after which a table that would not be ready in time is given up

_SERVED, _MOST, _TO_COME = range(3)  # the columns of the table of sets
_CREW, _JOB, _CLOCK, _LAST = range(4)  # the columns of the stack: a choice, and the crew's state before it
_STOPPED = -1  # as a crew's last job
_WAYS, _MEMORY_WORDS = 4, 2**23  # of the hash table: the rows of a bucket, and its size
_MIXER, _PRIME = 1_000_003, 2_147_483_647
_FLOAT_ERROR, _SIMULATOR_ERROR = 1e-12, 1e-8  # as shares of the loss
_NEARLY_ONE, _LARGE_LOSS = 0.99, 1e9  # below this loss, floats err by less than the rest of a unit


class Proof:
    """It keeps its table of sets from one attempt to the next."""

    def __init__(self, routing: Routing) -> None:
        self.routing, self.filled = routing, 0
        self.lacking = np.full(2**routing.jobs, UNFILLED, float)  # of full service, after each set of jobs

    def attempt(self, incumbent: Incumbent, budget: Budget) -> None:
        with suppress(MemoryError):
            if not self._fill(budget):
                return
            routing = self.routing
            unit = routing.problem.internal.counts.utility_unit if routing.connected else 1
            counted = incumbent.lost / routing.tick - routing.lacking if routing.problem.real_time else incumbent.lost
            lost = float(counted / unit)
            margin = _SIMULATOR_ERROR * lost
            if routing.connected:  # losses are whole numbers, so a better plan is better by 1, less floats' errors
                margin = max(_FLOAT_ERROR * lost, _NEARLY_ONE if lost < _LARGE_LOSS else 0.5)
            before, holds = incumbent.lost, True
            for routes in better_routes(routing.data, self.lacking.max() - self.lacking, lost, margin, budget):
                if routes is not None:
                    routing.offer(routes, incumbent)
                    holds = not optimist_of(routing.problem)  # these routes may lose less than the rule finds
                elif holds:
                    incumbent.raise_bound(incumbent.lost)
                elif incumbent.lost < before:
                    self.attempt(incumbent, budget)

    def _fill(self, budget: Budget) -> bool:
        before = self.filled
        for count in budget.slices() if self.filled < len(self.lacking) else ():
            stop = min(self.filled + count, len(self.lacking))
            fill = self._connect if self.routing.connected else self._simulate
            fill(self.filled, stop)
            self.filled = stop
            too_slow = budget.fraction > max(_PATIENCE, (stop - before) / (len(self.lacking) - before))
            if stop == len(self.lacking) or too_slow:
                break
        return self.filled == len(self.lacking)

    def _connect(self, first: int, stop: int) -> None:
        """From the largest set down."""
        internal, size = self.routing.problem.internal, len(self.lacking)
        utility = np.array(internal.counts.utility, float)
        fill_waiting(internal.wiring, utility, internal.failed, self.lacking, size - stop, size - first)

    def _simulate(self, first: int, stop: int) -> None:
        """In Gray's order, in which each set differs from the last by one repair."""
        problem = self.routing.problem
        service, bits = cast(SimulatedService, service_of(problem)), 1 << np.arange(self.routing.jobs)
        optimist = optimist_of(problem)
        for done in (number ^ (number >> 1) for number in range(first, stop)):
            left = np.append(done & bits == 0, False)
            total = optimist(left) if optimist else service.total_after(problem.internal.failed[done & bits > 0])
            self.lacking[done] = service.full - service.capped(total)


# Branch and bound over all routes, for a few jobs under any rule of service.
#
# The crew that is free first takes one more job, or stops for good. A branch ends if it cannot beat the best plan even
# with every job at its earliest end, or with the crews' time pooled. Where no repair ever hurts, it also ends if an
# earlier branch did the same jobs with no more loss and left each crew at the same place no later.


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
    data: Timing, served: Floats, lost: float, margin: float, budget: Budget
) -> Iterator[list[Ints] | None]:
    """Yields ever better routes, and None once it is proven that none loses `margin` less than the last or `lost`.

    `served` has what each set of jobs serves, and never more than the set of all.
    """
    jobs, crews = len(data.work) - 1, len(data.base)
    sets = np.repeat(served[:, None], 3, axis=1)
    _bound_sets(sets, (data.work + least_drives(data)) / data.ticks)
    never_hurts = bool((sets[:, _MOST] - served).max() <= ROUNDING * served[-1])
    rows = min(_MEMORY_WORDS // (2 * crews + 2), 4**jobs) // _WAYS * _WAYS if never_hurts else 0
    shortest = drives_through(data, open_jobs(data))
    stack, best = np.zeros((2, jobs + crews + 1, 4), np.int64)
    clock, last, end = data.free_at.copy(), np.zeros(crews, np.int64), data.fixed_end.copy()
    scratch, seen = np.zeros((2, jobs + 1), np.int64), np.zeros((rows, 2 * crews + 1), np.int64)
    search = _Search(sets, shortest, _twins(data), stack, clock, last, end, scratch, best, seen, np.zeros(rows))
    depth = 0
    stack[0, _CREW] = data.free_at.argmin()
    for nodes in budget.slices():
        depth, least = _explore(data, search, depth, nodes, lost, margin)
        if least < lost:
            lost, taken = least, best[(best[:, _JOB] > 0) & (best[:, _JOB] <= jobs)]
            yield [taken[taken[:, _CREW] == crew, _JOB] for crew in range(crews)]
        if depth < 0:
            yield None
            return


def _twins(data: Timing) -> Ints:
    latest: dict[tuple, int] = {}
    twin = np.zeros(len(data.base), np.int64)
    for crew in range(len(twin)):
        kind = data.base[crew], data.free_at[crew], data.may_do[crew].tobytes(), data.shifts[crew].tobytes()
        twin[crew] = latest.get(kind, -1)
        latest[kind] = crew
    return twin


@kernel
def _bound_sets(sets: Floats, steps: Floats) -> None:
    """The most that any part of each set serves, and the least that one crew loses from there on."""
    for done in range(len(sets)):
        for job in range(1, len(steps)):
            sets[done, _MOST] = max(sets[done, _MOST], sets[done & ~bit_of(job), _MOST])
    sets[-1, _TO_COME] = 0
    for done in range(len(sets) - 2, -1, -1):
        least, lacking = np.inf, sets[-1, _MOST] - sets[done, _MOST]
        for job in range(1, len(steps)):
            if not done & bit_of(job):
                least = min(least, lacking * steps[job] + sets[done | bit_of(job), _TO_COME])
        sets[done, _TO_COME] = least


@kernel
def _explore(data: Timing, search: _Search, depth: int, nodes: int, lost: float, margin: float) -> tuple[int, float]:
    """Go on for so many nodes. Returns the depth, which is -1 at the end, and the least loss."""
    stack, clock, last, end = search.stack, search.clock, search.last, search.end
    stop = len(data.work)  # the choice after the last job: the crew stops for good
    while nodes and depth >= 0:
        # Undo this depth's last choice, and find the next.
        crew, job = stack[depth, _CREW], stack[depth, _JOB]
        if job:
            clock[crew], last[crew] = stack[depth, _CLOCK], stack[depth, _LAST]
            if job < stop:
                end[job] = NEVER
        elif not last[crew] and search.twin[crew] >= 0:  # like crews take their first jobs in rising order
            twins_job = last[search.twin[crew]]
            job = stop - 1 if twins_job == _STOPPED else twins_job
        job += 1
        while job < stop and (end[job] < NEVER or not data.may_do[crew, job]):
            job += 1
        if job > stop:
            stack[depth, _JOB] = 0
            depth -= 1
            continue

        nodes -= 1
        stack[depth, _JOB] = job
        stack[depth, _CLOCK], stack[depth, _LAST] = clock[crew], last[crew]
        if job == stop:
            clock[crew], last[crew] = NEVER, _STOPPED
        else:
            drive = data.drive[_place(data, search, crew), data.place[job]]
            clock[crew] = end[job] = end_of(data, crew, clock[crew], drive, job, data.release[job])
            last[crew] = job

        given = np.int64(0)  # the set of jobs that have a crew
        for job in range(1, stop):
            search.scratch[0, job] = end[job]
            if end[job] < NEVER:
                given |= bit_of(job)
        first_free, active = 0, np.int64(0)
        for crew in range(len(clock)):
            if clock[crew] < NEVER:
                active += 1
            if clock[crew] < clock[first_free]:
                first_free = crew
        if given == len(search.sets) - 1:
            found = _loss(data.ticks, search.sets, search.scratch, given, np.int64(_SERVED))
            if found < lost - margin:
                lost = found
                for row in range(len(stack)):
                    search.best[row, _CREW], search.best[row, _JOB] = stack[row, _CREW], stack[row, _JOB]
        elif active and _is_promising(data, search, given, clock[first_free], active, lost - margin):
            depth += 1
            stack[depth, _CREW] = first_free
    return depth, lost


@inline_subroutine
def _is_promising(data: Timing, search: _Search, given: int, now: int, active: int, most: float) -> bool:
    """Whether the branch may still lose less than `most`. `now` is when the first of the `active` crews is free."""
    sets, times = search.sets, search.scratch[0]
    everything, column = len(sets) - 1, np.int64(_MOST)
    if len(search.seen):
        ended = given
        for job in search.last:
            if job > 0:
                ended &= ~bit_of(job)
        if _is_dominated(search, given, _loss(data.ticks, sets, search.scratch, ended, column)):
            return False

    # With the crews' time pooled.
    for job in range(1, len(times)):
        times[job] = min(search.end[job], now)
    rest_of_step = wait_of(data.ticks, now) + 1 - now / data.ticks
    to_come = sets[given, _TO_COME] / active - (sets[-1, _MOST] - sets[given, _MOST]) * rest_of_step
    if _loss(data.ticks, sets, search.scratch, everything, column) + to_come * (1 - _FLOAT_ERROR) >= most:
        return False

    # With every job at its earliest end.
    for job in range(1, len(times)):
        times[job] = search.end[job]
        if times[job] < NEVER:
            continue
        for crew in range(len(search.clock)):
            if search.clock[crew] < times[job] and data.may_do[crew, job]:
                drive = search.shortest[_place(data, search, crew), data.place[job]]
                times[job] = min(times[job], end_of(data, crew, search.clock[crew], drive, job, data.release[job]))
        if times[job] == NEVER:
            return False
    return _loss(data.ticks, sets, search.scratch, everything, column) < most


@subroutine
def _loss(ticks: int, sets: Floats, scratch: Ints, jobs: int, column: int) -> float:
    """What a set of jobs gains, times the steps that it waits, if they end at the times in `scratch`."""
    times, order, count = scratch[0], scratch[1], 0
    for job in range(1, len(times)):  # an insertion sort
        if jobs & bit_of(job):
            position = count
            while position and times[order[position - 1]] > times[job]:
                order[position] = order[position - 1]
                position -= 1
            order[position] = job
            count += 1
    lost = wait = 0.0
    level, done = sets[0, column], 0
    for position in range(count + 1):
        next_wait = wait_of(ticks, times[order[position]]) if position < count else np.inf
        if next_wait > wait and sets[done, column] > level:
            lost += (sets[done, column] - level) * wait
            level = sets[done, column]
        if position < count:
            done |= bit_of(order[position])
            wait = next_wait
    return lost


@inline_subroutine
def _is_dominated(search: _Search, given: int, lost: float) -> bool:
    """If it is not, the state takes the place of one that it beats, or of any in its bucket."""
    crews, seen, mixed = len(search.clock), search.seen, given
    for job in search.last:
        mixed = (mixed * _MIXER + job + 1) % _PRIME
    bucket = mixed * _MIXER % _PRIME % (len(seen) // _WAYS) * _WAYS
    slot = bucket + int(lost % _WAYS)
    for row in range(bucket, bucket + _WAYS):
        same = seen[row, 0] == given + 1
        if same:
            no_worse, no_better = search.seen_loss[row] <= lost, search.seen_loss[row] >= lost
            for crew in range(crews):
                same &= seen[row, 1 + crew] == search.last[crew]
                no_worse &= seen[row, 1 + crews + crew] <= search.clock[crew]
                no_better &= seen[row, 1 + crews + crew] >= search.clock[crew]
            if same and no_worse:
                return True
            if same and no_better:
                slot = row
        elif not seen[row, 0]:
            slot = row
    seen[slot, 0] = given + 1
    search.seen_loss[slot] = lost
    for crew in range(crews):
        seen[slot, 1 + crew], seen[slot, 1 + crews + crew] = search.last[crew], search.clock[crew]
    return False


@inline_subroutine
def _place(data: Timing, search: _Search, crew: int) -> int:
    return data.place[search.last[crew]] if search.last[crew] else data.base[crew]
