"""A roster's crews, jobs and drives, in the form that kernels work on.

Times are whole *ticks* since the problem's first step began, so that a repair that ends on a step's boundary is on the
same side of it as in `gnnpr.timing`. Where no tick that fits 64 bits divides all times, they are rounded in the crews'
favour, which keeps bounds valid.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.errors import InputError
from gnnpr.model.amounts import Amount
from gnnpr.model.problem import Problem
from gnnpr.model.roster import Shift
from gnnpr.model.rules import Ints
from gnnpr.model.timetable import Routes
from gnnpr.timing.shifts import after

Floats = NDArray[np.float64]
NEVER = 2**62  # a time after all others
UNTIL, START, LENGTH, EVERY = range(4)  # of a stretch between changes of the wall clock
_MOST_TICKS = 2**60
_DIGITS = 15  # a decimal with no more than these is told apart from all others by its float
_ROWS_AT_ONCE = 64  # of the travel matrix, which may be too large to copy twice


class RouteData(NamedTuple):
    """Jobs are numbered from 1, in the order of the problem's failed elements, and crews from 0.

    A job that is under way is in no route: it has a fixed end, and its crew starts from there.
    """

    ticks: int  # in a step
    work: Ints
    release: Ints
    fixed_end: Ints  # NEVER for a job that is not under way
    place: Ints  # each job's row and column in `drive`
    drive: Ints  # place 0 is no drive from anywhere, and is where a crew without a base starts
    may_do: NDArray[np.bool_]  # crews × jobs
    base: Ints
    free_at: Ints
    shifts: Ints  # crews × stretches × its end and its shift; a length of 0 means always on duty


def route_data(problem: Problem) -> RouteData:
    """Raises InputError if the times are too long to count."""
    internal, now = problem.internal, problem.first_step - 1
    failed = internal.failed.tolist()
    work: list[Amount] = [0, *(Fraction(internal.items[job].demand) / problem.resources[-1] for job in failed)]
    release: list[Amount] = [0, *(max(internal.items[job].not_before, now) - now for job in failed)]
    free_at = [max(crew.available_from, now) - now for crew in problem.roster]
    bases, fixed_end = [crew.base for crew in problem.roster], {}
    job_of = {problem.elements[element]: job for job, element in enumerate(failed, 1)}
    for element, number in problem.under_way.items():
        crew, job = number - 1, job_of[element]
        is_further = any(problem.under_way[problem.failed[other - 1]] == number for other in fixed_end)
        drive = problem.travel.between(bases[crew], element) if problem.travel and is_further else 0
        there = after(problem.roster[crew], now + free_at[crew], drive)
        end = after(problem.roster[crew], max(there, now + release[job]), work[job]) - now
        bases[crew], free_at[crew], fixed_end[job] = element, end, end

    rows, places = _places(problem, [*job_of, *bases])
    longest, decimals = _survey_drives(problem, rows)
    horizon = _latest_time(problem, max(*release, *free_at), sum(work) + len(failed) * math.ceil(longest))
    shifts = [_stretches(crew.shift, now, horizon) for crew in problem.roster]
    times = [*work, *release, *free_at, *fixed_end.values(), *(t for crew in shifts for row in crew for t in row)]
    ticks = _ticks_in_a_step(math.lcm(*{time.denominator for time in times}), decimals, horizon)

    def in_ticks(times: list[Amount]) -> Ints:
        return np.array([time.numerator * ticks // time.denominator for time in times], np.int64)

    ends, may_do = np.full(len(work), NEVER), _who_may_do(problem)
    ends[list(fixed_end)], may_do[:, list(fixed_end)] = in_ticks(list(fixed_end.values())), False
    return RouteData(
        ticks,
        in_ticks(work),
        in_ticks(release),
        ends,
        np.append(0, places[: len(failed)]),
        _drives(problem, rows, ticks, decimals),
        may_do,
        places[len(failed) :],
        in_ticks(free_at),
        _shift_table(shifts, ticks, horizon),
    )


def open_jobs(data: RouteData) -> Ints:
    """Those that are not under way."""
    return np.flatnonzero(data.fixed_end == NEVER)[1:]


def never_waits(data: RouteData) -> bool:
    """Whether no crew ever rests, or waits for a job's earliest start."""
    return not data.shifts[:, 0, LENGTH].any() and bool(data.release.max() <= data.free_at.min())


def as_jobs(problem: Problem, data: RouteData, routes: Routes) -> list[Ints]:
    """Routes of elements as routes of jobs."""
    jobs = [np.searchsorted(problem.internal.failed, route) + 1 for route in routes]
    return [route[data.fixed_end[route] == NEVER] for route in jobs]


def as_elements(problem: Problem, routes: Routes) -> list[Ints]:
    return [problem.internal.failed[route - 1] for route in routes]


def _who_may_do(problem: Problem) -> NDArray[np.bool_]:
    jobs = [problem.internal.items[element] for element in problem.internal.failed]
    kinds = {(job.skill, job.crew): job for job in jobs}
    allowed = {kind: [crew.may_do(job) for crew in problem.roster] for kind, job in kinds.items()}
    return np.array([[False] * len(problem.roster), *(allowed[job.skill, job.crew] for job in jobs)]).T.copy()


def _places(problem: Problem, sites: list) -> tuple[Ints, Ints]:
    """The rows of the travel matrix that are used, and each site's place: 1 for the first of them, and so on."""
    travel = problem.travel
    row = np.array([-1 if travel is None or site is None else travel.row_of(site) for site in sites], np.int64)
    rows = np.unique(row[row >= 0])
    return rows, np.where(row >= 0, np.searchsorted(rows, row) + 1, 0)


def _blocks(problem: Problem, rows: Ints) -> Iterator[tuple[int, Floats]]:
    if problem.travel:
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            yield first, problem.travel.steps[rows[first : first + _ROWS_AT_ONCE]].take(rows, axis=1)


def _survey_drives(problem: Problem, rows: Ints) -> tuple[float, int | None]:
    """The longest drive, and the decimals with which all can be written; None if they are too many."""
    longest, decimals = 0.0, 0
    for _, block in _blocks(problem, rows):
        longest = max(longest, float(block.max()))
        while decimals < _DIGITS and longest < 10**_DIGITS and not (np.round(block, decimals) == block).all():
            decimals += 1
    return longest, decimals if max(longest, 1) * 10**decimals < 10**_DIGITS else None


def _drives(problem: Problem, rows: Ints, ticks: int, decimals: int | None) -> Ints:
    drive = np.zeros((len(rows) + 1, len(rows) + 1), np.int64)
    for first, block in _blocks(problem, rows):
        part = drive[first + 1 : first + 1 + len(block), 1:]
        if decimals is None or ticks % 10**decimals:
            part[:] = block * (ticks * (1 - 2**-50))
        else:
            part[:] = np.rint(block * 10**decimals)
            part *= ticks // 10**decimals
    return drive


def _latest_time(problem: Problem, released: Amount, busy: Amount) -> int:
    """A time, in steps, that no route passes."""
    latest = released + busy
    for shift in {crew.shift for crew in problem.roster if crew.shift}:
        jumps = sum(abs(ahead) for _, ahead in shift.clock_changes)
        latest = max(latest, released + (Fraction(busy + jumps) / shift.length + 2) * shift.every)
    return math.ceil(latest) + 1


def _ticks_in_a_step(denominator: int, decimals: int | None, horizon: int) -> int:
    most = _MOST_TICKS // horizon
    if not most:
        raise InputError("the work and the drives take too many steps to count; use a longer step.")
    if decimals is not None and (ticks := math.lcm(denominator, 10**decimals)) <= most:
        return ticks
    return most - most % denominator if denominator <= most else most


def _stretches(shift: Shift | None, now: int, horizon: int) -> list[tuple[Amount, ...]]:
    """For each stretch between changes of the wall clock: its end, a shift's start, and the length and period."""
    if shift is None or shift.length == shift.every:
        return []
    start = shift.start - now
    stretches: list[tuple[Amount, ...]] = []
    for change, ahead in (*shift.clock_changes, (now + horizon, 0)):
        if change > now:
            stretches.append((min(change - now, horizon), start % shift.every, shift.length, shift.every))
        if change >= now + horizon:
            break
        start -= ahead
    return stretches


def _shift_table(shifts: list[list[tuple[Amount, ...]]], ticks: int, horizon: int) -> Ints:
    table = np.zeros((len(shifts), max(1, *map(len, shifts)), 4), np.int64)
    for crew, stretches in enumerate(shifts):
        for number, stretch in enumerate(stretches):
            until, start, length, every = (math.floor(time * ticks) for time in stretch)
            if any((time * ticks).denominator > 1 for time in stretch):
                drift = math.ceil(horizon / stretch[3]) + 3  # a rounded period is off by up to a tick each time
                start, length = start - 1, min(length + drift, every)
            table[crew, number] = until, start, length, every
        table[crew, max(len(stretches) - 1, 0) :, UNTIL] = NEVER
    return table
