"""Proofs for a few repairs, by like crews or a roster, from a table of what each set of them serves."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple, cast

import numpy as np

from gnnpr.compiling import compiled, inline_subroutine, kernel
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED
from gnnpr.model.rules import Floats, Ints, Wiring, step_of, works_from
from gnnpr.model.ticks import NEVER, open_jobs
from gnnpr.model.timing import Timing, end_of, jobs_in_hand
from gnnpr.service import service_of
from gnnpr.service.base import SimulatedService
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.crews import CrewInstance, connectivity_of
from gnnpr.solvers.instance import head_start
from gnnpr.solvers.routes.routing import drives_through, least_drives
from gnnpr.solvers.subsets import SETS_AN_ITERATION, WAITING, best_through, bit_of, empty_sets

MOST_JOBS_PROVEN = {"auto": 20, "exact": 22, "search": 0}  # the tables take 40 bytes for each set of jobs

_UNFILLED = -1
_PATIENCE = 0.1  # the share of the budget after which a table that would not be ready in time is given up
_NODES_AN_ITERATION = 8
_SERVED, _MOST, _TO_COME = range(3)  # the columns of the table of sets
# The columns of the stack: a choice; and before it, the crew's state, the set of jobs that have a crew, and the set
# of those that have ended.
_CREW, _JOB, _CLOCK, _LAST, _GIVEN, _ENDED, _COLUMNS = range(7)
_STOPPED = -1  # as a crew's last job
_FLOAT_ERROR, _SIMULATOR_ERROR = 1e-12, 1e-8  # as shares of the loss
_SCORING_ERROR = 1e-6  # likewise: by how much a plan's score may pass its loss by the table
_WHOLE_FLOATS = 2**53  # below this, floats hold every whole number


@compiled
def _fill_waiting(wiring: Wiring, elements: Ints, utility: Ints, waiting: Any, first: int, end: int) -> None:
    """Give a range of sets of repaired `elements` the utility that still waits, where that is _UNFILLED.

    One use of the rule serves a whole chain of smaller sets, so it is quickest to begin with the largest.
    """
    ready_at, never = np.zeros(len(utility), np.int64), len(utility) + 1
    dropped, gained = np.empty(len(elements), np.int64), np.empty(len(elements) + 2, np.int64)
    for top in range(end - 1, first - 1, -1):
        if waiting[top] != _UNFILLED:
            continue
        repaired, count = top, 0
        for bit in range(len(elements)):
            ready_at[elements[bit]] = 0 if (top >> bit) & 1 else never
            if (top >> bit) & 1 and waiting[repaired - (1 << bit)] == _UNFILLED:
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
    sets.table[:, WAITING], sets.possible[:] = _UNFILLED, True
    for iterations in budget.slices():
        first = max(unfilled - iterations * SETS_AN_ITERATION, 0)
        _fill_waiting(crewed.wiring, crewed.elements[jobs], crewed.utility, sets.table[:, WAITING], first, unfilled)
        unfilled = first
        if not unfilled:
            break
    bits, nothing = np.append(0, bit_of(jobs)), np.zeros(len(jobs) + 1, np.int64)
    nodes = np.array([bits, nothing, crewed.instance.demand[: len(jobs) + 1], nothing])
    return best_through(sets, crewed.instance, nodes, preferred, budget)


# Branch and bound over all plans, under any rule of service.
#
# The crew that is free first takes one more job or, under a roster, may stop for good. A branch ends if it cannot beat
# the best plan even with the crews' time pooled, or with every job at its earliest end.


class _Search(NamedTuple):
    sets: Floats
    alike: bool  # whether the crews have no roster, so that the first to be free ends any job first
    ahead: int  # the most by which the clock runs ahead of the final rate
    sizes: Ints  # of each job, with the least drive to it
    by_size: Ints
    shortest: Ints  # drives, which may lead through other jobs
    kind: Ints  # of each crew; those of one kind have the same skills and shifts
    stack: Ints
    settled: Floats  # by depth: the least loss of the jobs that have ended
    best: Ints  # the first two columns of the best plan's stack, as rows
    clock: Ints
    last: Ints  # each crew's latest job, or 0
    end: Ints  # NEVER for a job that has no crew yet, and for entry 0
    earliest: Ints  # the same, with the earliest end of those jobs
    by_end: Ints  # the jobs, as `_loss` last sorted them


class Proof:
    """It keeps its table of sets from one attempt to the next.

    Args:
        problem: with its rule of service.
        timing: of the problem. Losses are counted in its steps, and under connectivity in the reduction's unit.
        counted: converts an incumbent's loss to that.
    """

    def __init__(self, problem: Problem, timing: Timing, counted: Callable[[Any], float] = float) -> None:
        self.problem, self.timing, self.counted = problem, timing, counted
        self.connected, self.filled = problem.service == CONNECTED, 0
        self.lacking = np.full(2 ** len(problem.failed), _UNFILLED, float)  # of full service, after each set of jobs

    def better_plans(self, incumbent: Incumbent, budget: Budget) -> Iterator[Ints]:
        """Ever better plans for the caller to offer, each as two rows: crews, and the jobs that they take in turn.

        Once all are tried it raises the bound, unless the rule serves less than its optimist has promised.
        """
        with suppress(MemoryError):
            if not self._fill(budget):
                return
            search, depth, lost = self._search(), 0, np.inf
            for iterations in budget.slices():
                lost = min(lost, self.counted(incumbent.lost))
                nodes = iterations * _NODES_AN_ITERATION
                depth, least = _explore(self.timing, search, depth, nodes, lost, self._margin(lost))
                if least < lost:
                    lost, jobs = least, search.best[_JOB]
                    yield search.best[:, (jobs > 0) & (jobs < len(self.timing.work))]
                if depth < 0:
                    if lost >= self.counted(incumbent.lost) * (1 - _SCORING_ERROR):
                        incumbent.raise_bound(incumbent.lost)
                    return

    def _margin(self, lost: float) -> float:
        """The least by which a plan counts as better."""
        if not self.connected:
            return _SIMULATOR_ERROR * lost
        return 1.0 if lost < _WHOLE_FLOATS else _FLOAT_ERROR * lost

    def _fill(self, budget: Budget) -> bool:
        before, size = self.filled, len(self.lacking)
        for count in budget.slices() if before < size else ():
            stop = min(self.filled + count, size)
            if self.connected:
                wiring, elements, utility = connectivity_of(self.problem)
                failed = elements[1 : len(self.timing.work)]
                _fill_waiting(wiring, failed, utility, self.lacking, size - stop, size - self.filled)
            else:
                self._simulate(self.filled, stop)
            self.filled = stop
            too_slow = budget.fraction > max(_PATIENCE, (stop - before) / (size - before))
            if stop == size or too_slow:
                break
        return self.filled == size

    def _simulate(self, first: int, stop: int) -> None:
        """In Gray's order, in which each set differs from the last by one repair."""
        service, failed = cast(SimulatedService, service_of(self.problem)), self.problem.internal.failed
        bits = 1 << np.arange(len(failed))
        for done in (number ^ (number >> 1) for number in range(first, stop)):
            left = np.append(done & bits == 0, False)
            total = service.optimist(left) if service.optimist else service.total_after(failed[done & bits > 0])
            self.lacking[done] = service.full - service.capped(total)

    def _search(self) -> _Search:
        timing, served = self.timing, self.lacking.max() - self.lacking
        jobs, crews = len(timing.work) - 1, len(timing.base)
        sets, sizes = np.repeat(served[:, None], 3, axis=1), timing.work + least_drives(timing)
        _bound_sets(sets, sizes / timing.ticks, not self.connected)
        stack = np.zeros((jobs + crews + 2, _COLUMNS), np.int64)
        in_hand, last = jobs_in_hand(self.problem), np.zeros(crews, np.int64)
        last[list(in_hand.values())] = list(in_hand)
        stack[0, [_CREW, _GIVEN]] = timing.free_at.argmin(), sum(map(bit_of, in_hand))
        # The last row stands before the first. For the pooled bound, a crew's earlier jobs in hand have ended there.
        stack[-1, _ENDED] = stack[0, _GIVEN] - _set_of(last).sum()
        abilities = np.column_stack([timing.may_do, timing.shifts.reshape(crews, -1)])
        return _Search(
            sets=sets,
            alike=not self.problem.roster,
            ahead=head_start(timing.arrived, timing.ticks),
            sizes=sizes,
            by_size=np.argsort(sizes[1:]) + 1,
            shortest=drives_through(timing, open_jobs(timing)),
            kind=np.unique(abilities, axis=0, return_inverse=True)[1],
            stack=stack,
            settled=np.zeros(len(stack)),
            best=np.zeros((2, len(stack)), np.int64),
            clock=timing.free_at.copy(),
            last=last,
            end=timing.fixed_end.copy(),
            earliest=timing.fixed_end.copy(),
            by_end=np.arange(1, jobs + 1),
        )


@kernel
def _bound_sets(sets: Floats, steps: Floats, may_hurt: bool) -> None:
    """The most that any part of each set serves, and the least that one crew loses from there on."""
    for done in range(len(sets) if may_hurt else 0):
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
def _explore(timing: Timing, search: _Search, depth: int, nodes: int, lost: float, margin: float) -> tuple[int, float]:
    """Go on for so many nodes. Returns the depth, which is -1 at the end, and the least loss."""
    stack, clock, last, end = search.stack, search.clock, search.last, search.end
    stop = len(timing.work)  # the choice after the last job: the crew stops for good
    while nodes and depth >= 0:
        # Undo this depth's last choice, and find the next.
        crew, job = stack[depth, _CREW], stack[depth, _JOB]
        if job:
            clock[crew], last[crew] = stack[depth, _CLOCK], stack[depth, _LAST]
            if job < stop:
                end[job] = NEVER
        else:  # the crew has just ended its last job
            before = stack[depth - 1, _ENDED]
            ended = stack[depth, _ENDED] = before | _set_of(last[crew])
            gain = search.sets[ended, _MOST] - search.sets[before, _MOST]
            search.settled[depth] = search.settled[depth - 1] + gain * _wait(timing, clock[crew])
            job = min(_choice_of_twin(timing, search, depth, crew), stop - 1)
        job += 1
        while job < stop and (end[job] < NEVER or not timing.may_do[crew, job]):
            job += 1
        if job > stop or (job == stop and search.alike):
            stack[depth, _JOB] = 0
            depth -= 1
            continue

        nodes -= 1
        stack[depth, _JOB], given = job, stack[depth, _GIVEN]
        stack[depth, _CLOCK], stack[depth, _LAST] = clock[crew], last[crew]
        if job == stop:
            clock[crew], last[crew] = NEVER, _STOPPED
        else:
            clock[crew] = end[job] = _end_by(timing, search, timing.drive, crew, job)
            last[crew] = job
            given |= bit_of(job)

        first_free = clock.argmin()
        if given == len(search.sets) - 1:
            found = _loss(timing, search, end, _SERVED)
            if found <= lost - margin:
                lost = found
                for row in range(len(stack)):
                    search.best[_CREW, row], search.best[_JOB, row] = stack[row, _CREW], stack[row, _JOB]
        elif (
            clock[first_free] < NEVER
            and _pooled_loss(timing, search, depth, given, clock[first_free]) <= lost - margin
            and _earliest_loss(timing, search, first_free) <= lost - margin
        ):
            depth += 1
            stack[depth, _CREW], stack[depth, _GIVEN] = first_free, given
    return depth, lost


@inline_subroutine
def _choice_of_twin(timing: Timing, search: _Search, depth: int, crew: int) -> int:
    """That of the last like crew that was free at the same time and place, or 0. Such crews choose in rising order."""
    stack, place = search.stack, _place(timing, crew, search.last[crew])
    for row in range(depth - 1, -1, -1):
        other = stack[row, _CREW]
        if other == crew or stack[row, _CLOCK] < search.clock[crew]:
            break
        if search.kind[other] == search.kind[crew] and _place(timing, other, stack[row, _LAST]) == place:
            return stack[row, _JOB]
    return 0


@inline_subroutine
def _pooled_loss(timing: Timing, search: _Search, depth: int, given: int, now: int) -> float:
    """The least loss with the crews' time pooled, where `now` is when the first is free again.

    No job but those `given` ends before `soonest`. From then on, the crews have done at most active × clock − busy of
    the others. A job in hand counts as ending at `soonest` if it ends no earlier, and otherwise now.
    """
    sets, soonest = search.sets, now
    for job in search.by_size:
        if not given & bit_of(job):
            soonest += search.sizes[job]
            break
    active, busy, early = 0, 0.0, given
    for crew, clock in enumerate(search.clock):
        if clock < NEVER:
            active += 1
            busy += min(clock, soonest)
            early -= _set_of(search.last[crew]) if clock >= soonest else 0
    lost = search.settled[depth] + (sets[early, _MOST] - sets[search.stack[depth, _ENDED], _MOST]) * _wait(timing, now)
    lost += (sets[given, _MOST] - sets[early, _MOST]) * _wait(timing, soonest)
    waiting = sets[-1, _MOST] - sets[given, _MOST]
    to_come = (sets[given, _TO_COME] + waiting * busy / timing.ticks) / active * (1 - _FLOAT_ERROR)
    return lost + (to_come - waiting * (1 + search.ahead / timing.ticks))


@inline_subroutine
def _earliest_loss(timing: Timing, search: _Search, first_free: int) -> float:
    """The loss with every job at its earliest end; infinite if all crews that may do one have stopped."""
    earliest = search.earliest
    crews = range(first_free, first_free + 1) if search.alike else range(len(search.clock))
    for job in range(1, len(earliest)):
        earliest[job] = search.end[job]
        if earliest[job] < NEVER:
            continue
        for crew in crews:
            if search.clock[crew] < earliest[job] and timing.may_do[crew, job]:
                earliest[job] = min(earliest[job], _end_by(timing, search, search.shortest, crew, job))
        if earliest[job] == NEVER:
            return np.inf
    return _loss(timing, search, earliest, _MOST)


@inline_subroutine
def _end_by(timing: Timing, search: _Search, drives: Ints, crew: int, job: int) -> int:
    """When a job ends if it is the crew's next."""
    if search.alike:
        return search.clock[crew] + timing.work[job]
    drive = drives[_place(timing, crew, search.last[crew]), timing.place[job]]
    return end_of(timing, crew, search.clock[crew], drive, job, timing.release[job])


@inline_subroutine
def _loss(timing: Timing, search: _Search, ends: Ints, column: int) -> float:
    """What each job gains, times the steps that it waits. Of those that end in one step, only the last state counts."""
    sets, order = search.sets, search.by_end
    for position in range(1, len(order)):  # an insertion sort, which is quick as little changes from call to call
        while position and ends[order[position - 1]] > ends[order[position]]:
            order[position - 1], order[position] = order[position], order[position - 1]
            position -= 1
    lost, wait, level, done = 0.0, 0, sets[0, column], 0
    for job in order:
        next_wait = _wait(timing, ends[job])
        if next_wait > wait:
            gain = max(sets[done, column] - level, 0.0)
            lost, level, wait = lost + gain * wait, level + gain, next_wait
        done |= bit_of(job)
    return lost + (sets[done, column] - level) * wait


@inline_subroutine
def _set_of(last: Any) -> Any:
    """That of a crew's last job, which is empty if it has had none."""
    return (1 << last) >> 1


@inline_subroutine
def _wait(timing: Timing, clock: int) -> int:
    """The steps that pass before the one in which a clock lies."""
    return step_of(max(clock, 1), timing.arrived, timing.ticks) - 1


@inline_subroutine
def _place(timing: Timing, crew: int, last: int) -> int:
    return timing.place[last] if last else timing.base[crew]
