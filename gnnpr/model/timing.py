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
from gnnpr.model.records import Job, skills_of
from gnnpr.model.roster import Crew, Travel
from gnnpr.model.rules import Ints, arrived_by, step_of

Routes = Sequence[Ints]  # the jobs that each crew of a roster does, in turn
Plan = Ints | Routes  # an order or routes, of `job_numbers`; those of repairs are the numbers of their elements

ANY_CREW = -1
_ALWAYS_ON_DUTY = Crew("one of like crews")
UNTIL, START, LENGTH, EVERY, OVERTIME = range(5)  # of a stretch between changes of the wall clock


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
    waits_for: Ints  # for each job, those that must end before it starts, and then zeros; no columns for plain jobs
    priority: Ints  # from 1 for the most urgent, with what those wait for; 0 for a job in hand
    due: Ints  # the deadline of each job


# The rules


@register_jitable
def schedule(timing: Timing, order: Ints | list[int], crew_of: Ints | list[int]) -> Ints:
    """The clock at the end of each job. Each crew drives to its next job of the order and does it, as early as it can.

    Every job comes after those that it waits for, and `crew_of` is filled in. Plain jobs of ANY_CREW come after all
    others, and each goes to the first free crew that may do it, the lowest on a tie.
    """
    ends, clocks, places = timing.fixed_end.copy(), timing.free_at.copy(), timing.base.copy()
    for job in order:
        ready = ready_at(timing, ends, job)
        if crew_of[job] == ANY_CREW and timing.waits_for.shape[1]:
            crew_of[job] = _soonest_crew(timing, clocks, places, job, ready)
        if crew_of[job] != ANY_CREW:
            ends[job] = take_job(timing, clocks, places, crew_of[job], job, ready)

    free = [(next_on_duty(timing.shifts, crew, clocks[crew]), crew) for crew in range(len(clocks))]
    heapq.heapify(free)
    passed_over = free[:0]
    for job in order:
        if crew_of[job] == ANY_CREW:
            while not timing.may_do[free[0][1], job]:
                passed_over.append(heapq.heappop(free))
            crew = crew_of[job] = free[0][1]
            ends[job] = take_job(timing, clocks, places, crew, job, timing.release[job])
            heapq.heapreplace(free, (next_on_duty(timing.shifts, crew, clocks[crew]), crew))
            while passed_over:
                heapq.heappush(free, passed_over.pop())
    return ends


@inline_subroutine
def ready_at(timing: Timing, ends: Ints, job: int) -> int:
    """The clock before which the work on a job cannot start."""
    ready = timing.release[job]
    for column in range(timing.waits_for.shape[1]):
        if not timing.waits_for[job, column]:
            break
        ready = max(ready, ends[timing.waits_for[job, column]])
    return ready


@inline_subroutine
def _soonest_crew(timing: Timing, clocks: Ints, places: Ints, job: int, ready: int) -> int:
    """The crew that would end a job first. Of those that would all wait for it, the one that would wait least."""
    chosen, soonest = ANY_CREW, ready
    for crew in range(len(clocks)):
        if timing.may_do[crew, job] and (chosen == ANY_CREW or clocks[crew] + timing.work[job] <= soonest):
            end = end_of(timing, crew, clocks[crew], timing.drive[places[crew], timing.place[job]], job, ready)
            if chosen == ANY_CREW or end < soonest or (end == soonest and clocks[crew] > clocks[chosen]):
                chosen, soonest = crew, end
    return chosen


@inline_subroutine
def take_job(timing: Timing, clocks: Ints, places: Ints, crew: int, job: int, ready: int) -> int:
    clocks[crew] = end_of(timing, crew, clocks[crew], timing.drive[places[crew], timing.place[job]], job, ready)
    places[crew] = timing.place[job]
    return clocks[crew]


@inline_subroutine
def end_of(timing: Timing, crew: int, clock: int, drive: int, job: int, ready: int) -> int:
    """When a crew that is free at `clock` ends a job that is a `drive` away, and cannot start before `ready`."""
    start = max(after_duty(timing.shifts, crew, clock, drive), ready)
    overtime = min(timing.shifts[crew, 0, OVERTIME], timing.work[job])
    if overtime:  # once no more than this is left of a job that it has begun, the crew does not stop
        end = start + timing.work[job]
        if (
            not timing.priority[job]
            and end <= on_duty_until(timing.shifts, crew, start) + timing.shifts[crew, 0, OVERTIME]
        ):
            return end  # it is in hand, though the shift may be over
        start = next_on_duty(timing.shifts, crew, start)
    return after_duty(timing.shifts, crew, start, timing.work[job] - overtime) + overtime


@register_jitable
def in_turn(waits_for: Ints, order: Ints) -> None:
    """Rearrange an order so that each job comes after those that it waits for: any that come later are pulled ahead."""
    to_come, stack, count = np.zeros(len(waits_for), np.bool_), np.empty(len(order), np.int64), 0
    to_come[order] = True
    for first in order.copy():
        stack[0], depth = first, int(to_come[first])
        while depth:
            job = stack[depth - 1]
            to_come[job] = False
            for column in range(waits_for.shape[1]):
                if to_come[waits_for[job, column]]:
                    stack[depth] = waits_for[job, column]
                    depth += 1
                    break
            else:
                order[count] = job
                count += 1
                depth -= 1


@register_jitable
def faults_of(timing: Timing, order: Any, crew_of: Any, ends: Any) -> tuple[float, int, float]:
    """How much urgent jobs are held up, the deadlines that are missed, and by how much. Less is better, in that order.

    A job is held up if a crew takes a less urgent one, when it could instead end this one sooner than the plan does.
    """
    clocks, places, least_urgent = timing.free_at.copy(), timing.base.copy(), np.ones(len(timing.base), np.int64)
    held_up, missed, lateness = 0.0, 0, 0.0
    for job in order:
        crew = crew_of[job]
        if timing.priority[job] > least_urgent[crew]:  # later on its route, the crew could do no better
            least_urgent[crew] = timing.priority[job]
            for other in order:
                if 0 < timing.priority[other] < timing.priority[job] and timing.may_do[crew, other]:
                    drive, ready = timing.drive[places[crew], timing.place[other]], ready_at(timing, ends, other)
                    held_up += max(ends[other] - end_of(timing, crew, clocks[crew], drive, other, ready), 0)
        clocks[crew], places[crew] = ends[job], timing.place[job]
        if ends[job] > timing.due[job]:
            missed += 1
            lateness += ends[job] - timing.due[job]
    return held_up, missed, lateness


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
    for until, start, length, every, _ in shifts[crew].tolist():
        if until > since:
            elapsed = np.append(since, np.clip(clocks, since, until)) - start
            on_duty = elapsed // every * length + np.minimum(elapsed % every, length)
            total += on_duty[1:] - on_duty[0]
            since = until
    return total


def duty_between(crew: Crew, start: Amount, end: Amount) -> Amount:
    """How long a crew is on duty between two times."""
    return time_on_duty(_shift_table([crew], 0), 0, max(start, crew.available_from), np.array([end], object))[0]


def after(crew: Crew, time: Any, duration: Any) -> Amount:
    """The time at which a crew that is free at `time` has spent `duration` on duty."""
    return after_duty(_shift_table([crew], 0), 0, max(time, crew.available_from), duration)


def spells(crew: Crew, start: Amount, end: Amount) -> Iterator[tuple[Amount, Amount]]:
    """The stretches between two times in which a crew is on duty, or at work on a job that it ends in overtime."""
    shifts = _shift_table([crew], 0)
    start = max(start, crew.available_from)
    if not crew.overtime or end > on_duty_until(shifts, 0, start) + crew.overtime:
        start = next_on_duty(shifts, 0, start)
    while start < end:
        stop = on_duty_until(shifts, 0, start)
        stop = end if end <= stop + crew.overtime else stop
        yield start, stop
        start = next_on_duty(shifts, 0, stop)


# A problem's Timing


def exact_timing(problem: Problem) -> Timing:
    """Its clocks are Python's integers and fractions. No job is settled."""
    jobs, counts, now = problem.internal.jobs, problem.internal.counts, problem.start_time
    roster, travel, zeros = problem.roster, problem.travel, np.zeros(len(jobs) + 1, object)
    work = np.array([0, *(job.work for job in jobs)], object)
    lag, crews, arrived, ticks = _lag_in_clock(problem, counts.arrived, counts.rate), roster, [0], 1
    release, drive = zeros, _ExactDrives(travel) if roster else np.zeros((1, 1), object)

    def place_of(site: Any) -> int:
        return 0 if travel is None or site is None else travel.row_of(site) + 1  # type: ignore[operator]

    def clock_at(time: Amount) -> Amount:
        return time - now if roster else _clock_at(time - problem.first_step + 1, counts) - lag

    if roster:
        work = work * Fraction(1, counts.rate)
        release = np.array([0, *(max(job.not_before - now, 0) for job in jobs)], object)
        free_at = [crew.available_from - now for crew in roster]
        kinds = {(job.skill, job.crew): job for job in jobs}
        allowed = {kind: [crew.may_do(job) for crew in roster] for kind, job in kinds.items()}
        may_do = np.array([[False] * len(roster), *(allowed[job.skill, job.crew] for job in jobs)]).T
    else:
        busy = max(problem.under_way.values(), default=0)  # a crew with a job in hand is there, whatever `crews` says
        joining = joining_clocks([max(count, busy) for count in problem.crews], counts, len(jobs) + busy)
        free_at, arrived, ticks = [clock - lag for clock in joining], counts.arrived, counts.rate
        crews, may_do = (_ALWAYS_ON_DUTY,) * len(joining), np.broadcast_to(True, (len(joining), len(work)))
    base = np.array([place_of(crew.base) for crew in crews], int)
    base[[crew - 1 for crew in problem.under_way.values()]] = 0  # a crew is at the job that it has in hand
    due = np.full(len(work), math.inf, object)
    for number, job in enumerate(jobs if problem.internal.urgent else (), 1):
        due[number] = math.inf if job.record.deadline is None else clock_at(job.record.deadline)
    place, shifts = np.array([0, *(place_of(job.id) for job in jobs)]), _shift_table(crews, now)
    free = np.array([max(clock, 0) for clock in free_at], object)
    return Timing(arrived, ticks, work, release, zeros, place, drive, may_do, base, free, shifts, *_waits(problem), due)


def _waits(problem: Problem) -> tuple[Ints, Ints]:
    """A Timing's `waits_for` and `priority`. A job in hand waits for nothing."""
    internal, in_hand = problem.internal, list(jobs_in_hand(problem))
    waits = internal.waits() if internal.ordered else {}
    columns = max([int(internal.urgent), *map(len, waits.values())])
    waits_for, priority = np.zeros((len(internal.jobs) + 1, columns), np.int64), np.ones(len(internal.jobs) + 1, int)
    for job, earlier in waits.items():
        waits_for[job, : len(earlier)] = earlier
    waits_for[in_hand] = 0
    if internal.urgent:
        priority[1:] += np.unique([job.record.priority or math.inf for job in internal.jobs], return_inverse=True)[1]
        order = np.arange(1, len(priority))
        in_turn(waits_for, order)
        for job in order[::-1]:
            np.minimum.at(priority, waits_for[job], priority[job])
    priority[in_hand] = 0
    return waits_for, priority


def joining_clocks(crews: Sequence[int], counts: Counts, most: int) -> list[int]:
    """The clock at which each like crew can start, for the first `most` crews."""
    clocks: list[int] = []
    for step, on_hand in enumerate(crews):
        clocks += [int(_clock_at(step, counts))] * (min(on_hand, most) - len(clocks))
    return clocks


def _clock_at(steps: Amount, counts: Counts) -> Amount:
    """The work that a like crew can do in the first so many steps."""
    ticks = Fraction(max(steps - counts.lag, 0)) / counts.tick
    before, after = (arrived_by(int(ticks) + later, counts.arrived, counts.rate) for later in (0, 1))
    return before + ticks % 1 * (after - before)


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
    return math.ceil(max(after(crew, released, busy) for crew in problem.roster) + longest_waits(problem) - now)


def longest_waits(problem: Problem) -> Amount:
    """The most steps that go by while a job is ready and its crew, which another's job held up, is not yet on duty."""
    roster = problem.roster
    if not roster or not problem.internal.ordered:
        return 0
    rest = max(crew.shift.every if crew.shift else 0 for crew in roster)
    late = max(crew.available_from - problem.start_time for crew in roster)
    return max(late, 0) + rest * (1 + sum(map(bool, problem.internal.waits().values())))


class _ExactDrives:
    """Stands for a matrix of fractions, which would be too large to make."""

    def __init__(self, travel: Any) -> None:
        self._travel: Travel = travel

    def __getitem__(self, places: tuple[int, int]) -> Amount:
        start, end = places
        return exact(float(self._travel.steps[start - 1, end - 1]), "a drive") if start and end else 0


def _shift_table(crews: Sequence[Crew], now: Amount) -> Ints:
    """For each crew, a row for each stretch between changes of the wall clock."""
    changes = max((len(crew.shift.clock_changes) for crew in crews if crew.shift), default=0)
    table = np.zeros((len(crews), changes + 1, 5), object)
    table[:, :, UNTIL] = math.inf
    for rows, crew in zip(table, crews, strict=True):
        if (shift := crew.shift) and shift.length < shift.every:
            start = shift.start - now
            for stretch, (change, ahead) in enumerate([*shift.clock_changes, (math.inf, 0)]):
                rows[stretch] = change - now, start % shift.every, shift.length, shift.every, crew.overtime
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
    """A *position* is an index into `jobs`. A *moment* is a number of elements that are whole, from 0 to all."""

    problem: Problem
    timing: Timing
    jobs: Sequence[int]  # in the order in which their work starts
    ends: Sequence[Any]  # the clock at the end of each
    crews: Sequence[int] = ()  # at each position, from 1
    visits: tuple[Visit, ...] = ()  # likewise, under a roster; a search leaves them out

    @cached_property
    def job_at(self) -> list[Job]:
        jobs = self.problem.internal.jobs
        return [jobs[job - 1] for job in self.jobs]

    @cached_property
    def repairs(self) -> tuple[int, ...]:
        """The element that is worked on at each position."""
        return tuple(job.mends for job in self.job_at)

    @cached_property
    def finishing(self) -> tuple[int, ...]:
        """The positions at which an element becomes whole, in the order in which they end."""
        repairs = len(self.problem.internal.failed)
        stages = {position for position, job in enumerate(self.jobs) if job > repairs}
        return tuple(at for at in sorted(range(len(self.ends)), key=self.ends.__getitem__) if at not in stages)

    @cached_property
    def spans(self) -> dict[int, tuple[Amount, Amount]]:
        """For each element, the times at which its first stage starts and its last ends."""
        spans: dict[int, tuple[Amount, Amount]] = {}
        for position, element in enumerate(self.repairs):
            start, end = self.times_of(position)
            spans[element] = spans.get(element, [start])[0], end
        return spans

    @property
    def late(self) -> list[int]:
        """The positions of the jobs that miss their deadlines."""
        return np.flatnonzero(self.ends > self.timing.due[self.jobs]).tolist()

    @cached_property
    def faults(self) -> tuple[float, int, float]:
        """As `faults_of` gives them."""
        if not self.problem.internal.urgent:
            return 0, 0, 0
        return faults_of(self.timing, self.jobs, self._crew_of, dict(zip(self.jobs, self.ends, strict=True)))

    @property
    def change_cost(self) -> Any:
        """In a re-plan, what the jobs cost that go to other crews than they were `promised` to."""
        promised = self.problem.promised
        pairs = zip(self.job_at, self.crews, strict=True) if promised else ()
        return self.problem.change_cost * sum(promised.get(job.id, crew) != crew for job, crew in pairs)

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
            return (self.problem.start_time, *map(self._time, (self.ends[at] for at in self.finishing), steps))
        return (begin, *(step - 1 for step in steps))

    @property
    def plan(self) -> Plan:
        """The plan that gives this timetable."""
        order, crews = self.order, np.array(self.crews)
        return [order[crews == crew + 1] for crew in range(len(self.problem.roster))] or order

    @property
    def order(self) -> Ints:
        """Its jobs as a plan numbers them."""
        return self.problem.internal.job_numbers[np.array(self.jobs, np.int64) - 1]

    def with_work(self, factors: Any) -> "Timetable":
        """The same crews and turns, if the job at each position took so many times its work."""
        work = self.timing.work.copy()
        work[self.jobs] *= factors
        return _scheduled(self.problem, self.timing._replace(work=work), self.jobs, self._crew_of)

    def urgent_first(self) -> "Timetable":
        """The best that comes of sorting by priority, and then of bringing late jobs forward in order of deadline."""
        timing, tried, hurried = self.timing, [self], set[int]()
        while any(tried[-1].faults):
            order, crew_of = np.array(self.jobs), self._crew_of
            due = {job: timing.due[job] for job in hurried}
            order[:] = sorted(order, key=lambda job: (timing.priority[job], due.get(job, math.inf)))
            in_turn(timing.waits_for, order)
            for job in order:
                if timing.priority[job] and (job in due or timing.priority[job] < timing.priority.max()):
                    crew_of[job] = ANY_CREW
            tried.append(_timetable(self.problem, timing, order.tolist(), crew_of))
            if hurried >= (late := {tried[-1].jobs[position] for position in tried[-1].late}):
                break
            hurried |= late
        return min(tried, key=lambda timetable: timetable.faults)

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
        crew = problem.roster[self.crews[position] - 1] if problem.roster else _ALWAYS_ON_DUTY
        for start, end in spells(crew, *self.times_of(position)):
            for step in range(math.floor(start) + 1, math.ceil(end) + 1):
                rate = problem.resources[min(step - problem.first_step, len(problem.resources) - 1)]
                yield step, (min(end, step) - max(start, step - 1)) * rate

    @property
    def _crew_of(self) -> Any:
        """As `schedule` takes it."""
        return {job: crew - 1 for job, crew in zip(self.jobs, self.crews, strict=True)}

    @cached_property
    def _visits(self) -> tuple[Visit, ...]:
        return self.visits or _visits(self)

    def _start(self, position: int) -> Amount:
        if self.problem.roster and self.crews:
            return self._visits[position].start - self.problem.start_time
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
    """What is under way comes first, and what the plan leaves out last; but no job before those that it waits for.

    Raises InputError if a route has a job that its crew may not do.
    """
    timing = exact_timing(problem)
    order, crew_of = turns_in(problem, timing, plan)
    for job, crew in enumerate(crew_of) if problem.roster else ():
        if crew != ANY_CREW and not timing.may_do[crew, job]:
            raise InputError(_refusal(problem.roster[crew], problem.internal.jobs[job - 1]))
    return _timetable(problem, timing, order.tolist(), crew_of)


def turns_in(problem: Problem, timing: Timing, plan: Plan) -> tuple[Ints, list[int]]:
    """All jobs in an order that `schedule` takes, and their crews.

    A stage that routes leave out goes to the crew of the next, if that may do it.
    """
    numbers, crew_of = problem.internal.job_numbers, jobs_in_hand(problem)
    has_routes = problem.roster and not isinstance(plan, np.ndarray)
    for crew, route in enumerate(plan) if has_routes else [(ANY_CREW, plan)]:
        for job in np.searchsorted(numbers, route).tolist():
            crew_of.setdefault(job + 1, crew)
    order = np.array(list(crew_of | dict.fromkeys(range(1, len(numbers) + 1))), np.int64)
    if problem.internal.ordered:
        follows, last = np.zeros(len(timing.work), np.int64), dict[int, int]()  # each job's forerunner
        for job, crew in crew_of.items():
            if crew != ANY_CREW:
                follows[job], last[crew] = last.get(crew, 0), job
        in_turn(np.column_stack([follows, timing.waits_for]), order)
        in_turn(timing.waits_for, order)  # where routes wait for each other, they give way
        for later in order[::-1].tolist():
            crew = crew_of.get(later, ANY_CREW)
            for job in timing.waits_for[later].tolist():
                if job > len(problem.internal.failed) and crew != ANY_CREW and timing.may_do[crew, job]:
                    crew_of.setdefault(job, crew)
    return order, [crew_of.get(job, ANY_CREW) for job in range(len(timing.work))]


def _timetable(problem: Problem, timing: Timing, order: list[int], crew_of: Any) -> Timetable:
    """Like crews are dealt the order anew until it is that of their starts, since a plan gives them nothing else."""
    if problem.roster or not timing.waits_for.size:
        return _scheduled(problem, timing, order, crew_of)
    timetable = _scheduled(problem, timing, order, dict.fromkeys(order, ANY_CREW) | jobs_in_hand(problem))
    return timetable if timetable.jobs == order else _timetable(problem, timing, list(timetable.jobs), crew_of)


def _scheduled(problem: Problem, timing: Timing, order: Any, crew_of: Any) -> Timetable:
    """The Timetable of an order and crews that `schedule` takes."""
    ends = schedule(timing, order, crew_of)
    taken = Timetable(problem, timing, order, ends[order].tolist(), tuple(crew_of[job] + 1 for job in order))
    if problem.roster:
        visits = _visits(taken)
        starts = [(visit.start, crew) for visit, crew in zip(visits, taken.crews, strict=True)]
    elif problem.internal.ordered:
        visits, starts = (), [(timing.priority[job] > 0, ends[job] - timing.work[job]) for job in order]
    else:
        return taken
    positions = sorted(range(len(order)), key=starts.__getitem__)
    jobs, clocks, crews = ([column[at] for at in positions] for column in (order, taken.ends, taken.crews))
    return Timetable(problem, timing, jobs, clocks, tuple(crews), visits and tuple(visits[at] for at in positions))


def jobs_in_hand(problem: Problem) -> dict[int, int]:
    """The crew of each job that is under way."""
    numbers = {job.id: number for number, job in enumerate(problem.internal.jobs, 1)} if problem.under_way else {}
    return {numbers[job]: crew - 1 for job, crew in problem.under_way.items()}


def _visits(timetable: Timetable) -> tuple[Visit, ...]:
    timing, now, visits = timetable.timing, timetable.problem.start_time, []
    clocks, places, ends = timing.free_at.copy(), timing.base.copy(), timing.fixed_end.copy()
    ends[list(timetable.jobs)] = timetable.ends
    for job, number in zip(timetable.jobs, timetable.crews, strict=True):
        crew = number - 1
        leave = next_on_duty(timing.shifts, crew, clocks[crew])
        arrive = after_duty(timing.shifts, crew, leave, timing.drive[places[crew], timing.place[job]])
        start = next_on_duty(timing.shifts, crew, max(arrive, ready_at(timing, ends, job)))
        if start >= ends[job]:  # it was in hand, in overtime or settled
            leave = arrive = start = ends[job] - timing.work[job]
        visits.append(Visit(now + leave, now + arrive, now + start, now + ends[job]))
        if timing.may_do[crew, job]:  # a job that is settled is part of the crew's `free_at`
            clocks[crew], places[crew] = ends[job], timing.place[job]
    return tuple(visits)


def _refusal(crew: Crew, job: Any) -> str:
    fault = f"is not {job.crew!r}"
    if job.crew in (None, crew.name):
        fault = f"lacks the skill {min(skills_of(job) - crew.skills)!r}"
    return f"crew {crew.name!r} may not repair {job.id!r}: it {fault}."
