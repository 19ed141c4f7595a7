"""Timing: from a plan to when each repair runs, and by which crew. It knows nothing of service.

`schedule` is the one statement of the rules, for like crews and for a roster. Scoring runs it as it stands, on exact
numbers of any size. Searches run it compiled, on the 64-bit ticks of `ticks.timing_in_ticks`.

A *time* is in steps gone by, so that 2.5 is the middle of step 3. A *clock* starts when the plan begins. Under
a roster it counts steps too. For like crews it counts the work that one crew could have done, in the unit of Counts.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from gnnpr.compiling import inline_subroutine, subroutine
from gnnpr.errors import InputError
from gnnpr.model.amounts import Amount, exact
from gnnpr.model.internal import Counts
from gnnpr.model.problem import Problem
from gnnpr.model.records import skills_of
from gnnpr.model.roster import Crew, Travel
from gnnpr.model.rules import Ints, arrived_by, step_of

Routes = Sequence[Ints]  # the elements that each crew of a roster repairs, in turn
Plan = Ints | Routes  # an order of the failed elements, or routes

ANY_CREW = -1
UNTIL, START, LENGTH, EVERY = range(4)  # of a stretch between changes of the wall clock


class Timing(NamedTuple):
    """The jobs, the crews and the drives, as arrays of clocks. Jobs are numbered from 1, and crews from 0."""

    arrived: Any  # with `ticks`, the clock at the end of each step, as `step_of` takes it
    ticks: int
    work: Ints
    release: Ints
    fixed_end: Ints  # of each job that is settled, and so in no plan
    place: Ints  # each job's row and column in `drive`
    drive: Any  # place 0 is no drive from anywhere, and is where a crew without a base starts
    may_do: NDArray[np.bool_]  # crews × jobs
    base: Ints
    free_at: Ints
    shifts: Ints  # crews × stretches × its end and its shift; a length of 0 means always on duty


# The rules


@register_jitable
def schedule(timing: Timing, order: Ints | list[int], crew_of: Ints | list[int]) -> Ints:
    """The clock at the end of each job. Each crew drives to its next job of the order and does it, as early as it can.

    The jobs of ANY_CREW come after all others. Each goes to the first free crew that may do it, the lowest on a tie,
    and `crew_of` is filled in.
    """
    ends, clocks, places = timing.fixed_end.copy(), timing.free_at.copy(), timing.base.copy()
    for job in order:
        if crew_of[job] != ANY_CREW:
            ends[job] = _take(timing, clocks, places, crew_of[job], job)

    free = [(next_on_duty(timing.shifts, crew, clocks[crew]), crew) for crew in range(len(clocks))]
    heapq.heapify(free)
    passed_over = free[:0]
    for job in order:
        if crew_of[job] == ANY_CREW:
            while not timing.may_do[free[0][1], job]:
                passed_over.append(heapq.heappop(free))
            crew = crew_of[job] = free[0][1]
            ends[job] = _take(timing, clocks, places, crew, job)
            heapq.heapreplace(free, (next_on_duty(timing.shifts, crew, clocks[crew]), crew))
            while passed_over:
                heapq.heappush(free, passed_over.pop())
    return ends


@inline_subroutine
def _take(timing: Timing, clocks: Ints, places: Ints, crew: int, job: int) -> int:
    clocks[crew] = end_of(timing, crew, clocks[crew], timing.drive[places[crew], timing.place[job]], job)
    places[crew] = timing.place[job]
    return clocks[crew]


@inline_subroutine
def end_of(timing: Timing, crew: int, clock: int, drive: int, job: int) -> int:
    """When a crew that is free at `clock` ends a job that is a `drive` away."""
    arrival = after_duty(timing.shifts, crew, clock, drive)
    return after_duty(timing.shifts, crew, max(arrival, timing.release[job]), timing.work[job])


@subroutine
def after_duty(shifts: Ints, crew: int, clock: int, duration: int) -> int:
    """When a crew that is free at `clock` has spent `duration` on duty. Off duty, it stops where it is."""
    end = clock + duration
    if not duration or not shifts[crew, 0, LENGTH]:
        return end
    for stretch in range(shifts.shape[1]):
        until, start = shifts[crew, stretch, UNTIL], shifts[crew, stretch, START]
        if until > clock:
            length, every = shifts[crew, stretch, LENGTH], shifts[crew, stretch, EVERY]
            wanted = _on_duty_by(clock - start, length, every) + duration
            rests = -(-wanted // length) - 1
            end = start + wanted + rests * (every - length)
            if end <= until:
                break
            clock, duration = until, wanted - _on_duty_by(until - start, length, every)
    return end


@inline_subroutine
def _on_duty_by(elapsed: int, length: int, every: int) -> int:
    """The time on duty in so long since a shift began."""
    shifts = elapsed // every
    return shifts * length + min(elapsed - shifts * every, length)


@subroutine
def next_on_duty(shifts: Ints, crew: int, clock: int) -> int:
    """The first clock, from this one on, at which a crew is on duty."""
    if not shifts[crew, 0, LENGTH]:
        return clock
    for stretch in range(shifts.shape[1]):
        until, every = shifts[crew, stretch, UNTIL], shifts[crew, stretch, EVERY]
        if until > clock:
            into = (clock - shifts[crew, stretch, START]) % every
            if into < shifts[crew, stretch, LENGTH]:
                break
            clock = min(clock + every - into, until)
            if clock < until:
                break
    return clock


@subroutine
def on_duty_until(shifts: Ints, crew: int, clock: int) -> int:
    """A clock until which a crew is on duty from this one on. It is no later than this one if the crew is off duty."""
    stretch = 0
    while shifts[crew, stretch, UNTIL] <= clock:
        stretch += 1
    until, length = shifts[crew, stretch, UNTIL], shifts[crew, stretch, LENGTH]
    if not length:
        return until
    into = (clock - shifts[crew, stretch, START]) % shifts[crew, stretch, EVERY]
    return min(clock - into + length, until)


def time_on_duty(shifts: Ints, crew: int, since: Any, clocks: Ints) -> Ints:
    """How long a crew is on duty from `since` to each of the clocks."""
    if not shifts[crew, 0, LENGTH]:
        return np.maximum(clocks - since, 0)
    total = np.zeros_like(clocks)
    for until, start, length, every in shifts[crew].tolist():
        if until > since:
            elapsed = np.append(since, np.clip(clocks, since, until)) - start
            on_duty = elapsed // every * length + np.minimum(elapsed % every, length)
            total += on_duty[1:] - on_duty[0]
            since = until
    return total


def duty_between(crew: Crew, start: Amount, end: Amount) -> Amount:
    """How long a crew is on duty between two times."""
    return time_on_duty(_shift_table([crew.shift], 0), 0, max(start, crew.available_from), np.array([end], object))[0]


def after(crew: Crew, time: Any, duration: Any) -> Amount:
    """The time at which a crew that is free at `time` has spent `duration` on duty."""
    return after_duty(_shift_table([crew.shift], 0), 0, max(time, crew.available_from), duration)


def spells(crew: Crew, start: Amount, end: Amount) -> Iterator[tuple[Amount, Amount]]:
    """The stretches between two times in which a crew is on duty."""
    shifts = _shift_table([crew.shift], 0)
    start = next_on_duty(shifts, 0, max(start, crew.available_from))
    while start < end:
        stop = min(end, on_duty_until(shifts, 0, start))
        yield start, stop
        start = next_on_duty(shifts, 0, stop)


# A problem's Timing


def exact_timing(problem: Problem) -> Timing:
    """Its clocks are Python's integers and fractions. No job is settled."""
    jobs, counts, now = problem.internal.jobs, problem.internal.counts, problem.start_time
    roster, travel, zeros = problem.roster, problem.travel, np.zeros(len(jobs) + 1, object)
    work = np.array([0, *(job.work for job in jobs)], object)
    if not roster:
        busy = max(problem.under_way.values(), default=0)  # a crew with a job in hand is there, whatever `crews` says
        joining = joining_clocks([max(count, busy) for count in problem.crews], counts, len(jobs) + busy)
        lag = _lag_in_clock(problem, counts.arrived, counts.rate)
        free_at = np.array([max(clock - lag, 0) for clock in joining], object)
        crews, nowhere = len(free_at), np.zeros((1, 1), object)
        may_do = np.broadcast_to(True, (crews, len(work)))
        shifts = _shift_table([None] * crews, now)
        return Timing(
            counts.arrived,
            counts.rate,
            work,
            zeros,
            zeros,
            zeros,
            nowhere,
            may_do,
            np.zeros(crews, int),
            free_at,
            shifts,
        )

    def place_of(site: Any) -> int:
        return 0 if travel is None or site is None else travel.row_of(site) + 1  # type: ignore[operator]

    base = np.array([place_of(crew.base) for crew in roster])
    base[[crew - 1 for crew in problem.under_way.values()]] = 0  # a crew is at the job that it has in hand
    kinds = {(job.skill, job.crew): job for job in jobs}
    allowed = {kind: [crew.may_do(job) for crew in roster] for kind, job in kinds.items()}
    return Timing(
        arrived=[0],
        ticks=1,
        work=work * Fraction(1, counts.rate),
        release=np.array([0, *(max(job.not_before - now, 0) for job in jobs)], object),
        fixed_end=zeros,
        place=np.array([0, *(place_of(job.id) for job in jobs)]),
        drive=_ExactDrives(travel),
        may_do=np.array([[False] * len(roster), *(allowed[job.skill, job.crew] for job in jobs)]).T,
        base=base,
        free_at=np.array([max(crew.available_from - now, 0) for crew in roster], object),
        shifts=_shift_table([crew.shift for crew in roster], now),
    )


def joining_clocks(crews: Sequence[int], counts: Counts, most: int) -> list[int]:
    """The clock at which each like crew can start, for the first `most` crews."""
    clocks: list[int] = []
    for step, on_hand in enumerate(crews):
        ticks = Fraction(max(step - counts.lag, 0)) / counts.tick
        before, after = (arrived_by(int(ticks) + later, counts.arrived, counts.rate) for later in (0, 1))
        clock = before + int(ticks % 1 * (after - before))
        clocks += [clock] * (min(on_hand, most) - len(clocks))
    return clocks


def _lag_in_clock(problem: Problem, arrived: Any, rate: int) -> Amount:
    """What the clock would show at the plan's beginning, had it started with that step."""
    return problem.lag * int(arrived_by(1, arrived, rate)) if problem.lag and problem.real_time else 0


def horizon_of(problem: Problem) -> int:
    """The steps over which totals are summed: all that one crew would need, with the longest drive to each job."""
    counts, jobs, now = problem.internal.counts, problem.internal.jobs, problem.start_time
    if not problem.roster or not jobs:
        lag = _lag_in_clock(problem, counts.arrived, counts.rate) if jobs else 0
        return step_of(sum(counts.demand) + math.ceil(lag), counts.arrived, counts.rate)
    busy = Fraction(sum(counts.demand), counts.rate)
    if travel := problem.travel:
        longest = travel.steps.max(axis=0)
        busy += sum(exact(float(longest[travel.row_of(job.id)]), "a drive") for job in jobs)
    released = max(now, *(job.not_before for job in jobs))
    return max(math.ceil(after(crew, released, busy) - now) for crew in problem.roster)


class _ExactDrives:
    """Stands for a matrix of fractions, which would be too large to make."""

    def __init__(self, travel: Any) -> None:
        self._travel: Travel = travel

    def __getitem__(self, places: tuple[int, int]) -> Amount:
        start, end = places
        return exact(float(self._travel.steps[start - 1, end - 1]), "a drive") if start and end else 0


def _shift_table(shifts: Sequence[Any], now: Amount) -> Ints:
    """A row for each stretch between changes of the wall clock. `shifts` has each crew's Shift, or None."""
    changes = max((len(shift.clock_changes) for shift in shifts if shift), default=0)
    table = np.zeros((len(shifts), changes + 1, 4), object)
    table[:, :, UNTIL] = math.inf
    for crew, shift in enumerate(shifts):
        if shift and shift.length < shift.every:
            start = shift.start - now
            for stretch, (change, ahead) in enumerate([*shift.clock_changes, (math.inf, 0)]):
                table[crew, stretch] = change - now, start % shift.every, shift.length, shift.every
                start -= ahead
    return table


# A plan's Timetable


class Visit(NamedTuple):
    """The times at which a crew sets out for a job, gets there, begins the work and ends it."""

    leave: Amount
    arrive: Amount
    start: Amount
    end: Amount


@dataclass(frozen=True, eq=False)
class Timetable:
    """A *position* is an index into `jobs`. A *moment* is a number of finished repairs, from 0 to all of them."""

    problem: Problem
    timing: Timing
    jobs: Sequence[int]  # in the order in which their work starts
    ends: Sequence[Any]  # the clock at the end of each
    crews: tuple[int, ...] = ()  # at each position, from 1; a search leaves them out
    visits: tuple[Visit, ...] = ()  # likewise, under a roster

    @cached_property
    def repairs(self) -> tuple[int, ...]:
        """The element that is mended at each position."""
        jobs = self.problem.internal.jobs
        return tuple(jobs[job - 1].mends for job in self.jobs)

    @cached_property
    def finishing(self) -> tuple[int, ...]:
        """The positions in the order in which their repairs end."""
        return tuple(sorted(range(len(self.ends)), key=self.ends.__getitem__))

    @cached_property
    def step_at(self) -> tuple[int, ...]:
        """The step of each moment; for moment 0, the step before the first."""
        return (self.problem.first_step - 1, *(self._step(self.ends[position]) for position in self.finishing))

    @cached_property
    def time_at(self) -> tuple[Amount, ...]:
        """The time from which each moment counts: in real time its repair's end, else the beginning of that step.

        Moment m lasts until `time_at[m + 1]`, and the loss is the sum of what each moment lacks times its length.
        """
        begin, *steps = self.step_at
        if self.problem.real_time:
            return (self.problem.start_time, *map(self._time, sorted(self.ends), steps))
        return (begin, *(step - 1 for step in steps))

    @property
    def plan(self) -> Plan:
        """The plan that gives this timetable."""
        order, crews = np.array(self.repairs, np.int64), np.array(self.crews)
        return [order[crews == crew + 1] for crew in range(len(self.problem.roster))] or order

    def steps_of(self, position: int) -> tuple[int, int]:
        """The first and the last step in which a repair gets work."""
        return self._step(self._start(position), just_after=True), self._step(self.ends[position])

    def times_of(self, position: int) -> tuple[Amount, Amount]:
        """The times at which the work on a repair starts and ends."""
        first, last = self.steps_of(position)
        return self._time(self._start(position), first), self._time(self.ends[position], last)

    def work_by_step(self, position: int) -> Iterator[tuple[int, Amount]]:
        """Steps, each with work that the repair gets in it. A step may come more than once."""
        problem = self.problem
        crew = problem.roster[self.crews[position] - 1] if problem.roster else Crew("always on duty")
        for start, end in spells(crew, *self.times_of(position)):
            for step in range(math.floor(start) + 1, math.ceil(end) + 1):
                rate = problem.resources[min(step - problem.first_step, len(problem.resources) - 1)]
                yield step, (min(end, step) - max(start, step - 1)) * rate

    def _start(self, position: int) -> Amount:
        if self.visits:
            return self.visits[position].start - self.problem.start_time
        return self.ends[position] - self.timing.work[self.jobs[position]]

    @cached_property
    def _lag(self) -> Amount:
        return _lag_in_clock(self.problem, self.timing.arrived, self.timing.ticks)

    def _step(self, clock: Amount, just_after: bool = False) -> int:
        whole = math.floor(clock + self._lag) + 1 if just_after else math.ceil(clock + self._lag)
        step = step_of(max(whole, 1), self.timing.arrived, self.timing.ticks)
        return self.problem.first_step - 1 + int(step)

    def _time(self, clock: Amount, step: int) -> Amount:
        """The time of a clock that lies in this step."""
        own_step, timing = step - self.problem.first_step, self.timing
        begin, end = (int(arrived_by(own_step + later, timing.arrived, timing.ticks)) for later in (0, 1))
        return step - 1 + Fraction(clock + self._lag - begin, end - begin)


def timetable_of(problem: Problem, plan: Plan) -> Timetable:
    """The plan names failed elements by their numbers. What is under way comes first, and what it leaves out last.

    Raises InputError if a route has a job that its crew may not do.
    """
    timing = exact_timing(problem)
    order, crew_of = jobs_in(problem, plan)
    for job in order if problem.roster else ():
        if crew_of[job] != ANY_CREW and not timing.may_do[crew_of[job], job]:
            raise InputError(_refusal(problem.roster[crew_of[job]], problem.internal.jobs[job - 1]))
    ends, visits = schedule(timing, order, crew_of), {}
    if problem.roster:
        visits = _visits(timing, order, crew_of, ends, problem.start_time)
        order.sort(key=lambda job: (visits[job].start, crew_of[job]))
    crews = tuple(crew_of[job] + 1 for job in order)
    return Timetable(problem, timing, order, ends[order].tolist(), crews, tuple(visits[job] for job in order if visits))


def jobs_in(problem: Problem, plan: Plan) -> tuple[Any, Any]:
    """All jobs in the plan's order, and the crew of each, as lists for `schedule`."""
    failed, crew_of = problem.internal.failed, jobs_in_hand(problem)
    has_routes = problem.roster and not isinstance(plan, np.ndarray)
    for crew, route in enumerate(plan) if has_routes else [(ANY_CREW, plan)]:
        for job in np.searchsorted(failed, route).tolist():
            crew_of.setdefault(job + 1, crew)
    order = list(crew_of | dict.fromkeys(range(1, len(failed) + 1)))
    return order, [crew_of.get(job, ANY_CREW) for job in range(len(failed) + 1)]


def jobs_in_hand(problem: Problem) -> dict[int, int]:
    """The crew of each job that is under way."""
    numbers = {job.id: number for number, job in enumerate(problem.internal.jobs, 1)} if problem.under_way else {}
    return {numbers[job]: crew - 1 for job, crew in problem.under_way.items()}


def _visits(timing: Timing, order: list[int], crew_of: list[int], ends: Ints, now: Amount) -> dict[int, Visit]:
    clocks, places, visits = timing.free_at.copy(), timing.base.copy(), {}
    for job in order:
        crew = crew_of[job]
        leave = next_on_duty(timing.shifts, crew, clocks[crew])
        arrive = after_duty(timing.shifts, crew, leave, timing.drive[places[crew], timing.place[job]])
        start = next_on_duty(timing.shifts, crew, max(arrive, timing.release[job]))
        visits[job] = Visit(now + leave, now + arrive, now + start, now + ends[job])
        clocks[crew], places[crew] = ends[job], timing.place[job]
    return visits


def _refusal(crew: Crew, job: Any) -> str:
    fault = f"is not {job.crew!r}"
    if job.crew in (None, crew.name):
        fault = f"lacks the skill {min(skills_of(job) - crew.skills)!r}"
    return f"crew {crew.name!r} may not repair {job.id!r}: it {fault}."
