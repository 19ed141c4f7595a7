"""Time as the 64-bit whole numbers that solvers count in, called *ticks*.

Ticks are so fine that every repair ends with one, wherever 64 bits allow it. Otherwise times are rounded in the crews'
favour, which keeps bounds valid.
"""

import copy
import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from gnnpr.errors import InputError
from gnnpr.model.amounts import Amount
from gnnpr.model.internal import Cache, Counts
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Floats, Ints
from gnnpr.model.timing import ANY_CREW, Timing, exact_timing, jobs_in_hand, longest_waits, schedule

NEVER = 2**62  # a clock after all others
_LARGEST = 2**60  # clock or loss
_MOST_TICKS, _MOST_LISTED_TICKS = 2**40, 2**16  # for like crews: in all, and while resources change
_UTILITY_DIGITS = 2 * 10**9  # kernels may round decimal utilities to so many units in the largest
_DIGITS = 15  # a decimal with no more than these is told apart from all others by its float
_ROWS_AT_ONCE = 64  # of the travel matrix, which may be too large to copy twice


def in_ticks(problem: Problem) -> Problem:
    """Like crews in real time as a problem in steps, each a tick long. Any other problem stays as it is.

    A loss in steps leaves out the step in which service comes back, so the real loss is the loss in ticks, and one tick
    of what lacks at first. `scoring.real_loss` converts it.
    """
    if not problem.real_time or problem.roster:
        return problem
    ticked = copy.copy(problem)
    ticked.origin = problem
    cache = Cache({name: made for name, made in problem.internal.cache.items() if name == "service"})
    counts = _counts_in_ticks(_with_lag(problem.internal.counts, problem.lag))
    ticked.internal = problem.internal._replace(counts=counts, cache=cache)
    return ticked


def _with_lag(counts: Counts, lag: Amount) -> Counts:
    """In a unit of work so fine that the plan begins on a whole one."""
    parts = lag.denominator
    demand, arrived = ([work * parts for work in works] for works in (counts.demand, counts.arrived))
    unit = counts.work_unit / parts
    return counts._replace(demand=demand, work_unit=unit, arrived=arrived, rate=counts.rate * parts, lag=lag)


def _counts_in_ticks(counts: Counts) -> Counts:
    utility = max(sum(counts.utility), 1)
    if counts.utility_unit < 1:
        utility = min(utility, _UTILITY_DIGITS * utility // max(*counts.utility, 1))
    most = max(min(_MOST_TICKS, _LARGEST // utility), counts.steps)
    rate, listed = counts.rate, [after - before for before, after in pairwise(counts.arrived)]
    if not listed:
        work_a_tick = min(rate, sum(counts.demand) // most + 1)
        return counts._replace(rate=work_a_tick, tick=Fraction(work_a_tick, rate), ends_on_ticks=work_a_tick == 1)
    needed = math.lcm(rate, *filter(None, listed))
    ticks = max(1, min(needed, _MOST_LISTED_TICKS // len(listed), most // (counts.steps + 1)))
    unit = math.gcd(ticks, rate, *listed)
    supplies = [supply // unit for supply in listed for _ in range(ticks)]
    if gone := counts.lag * ticks:
        # Where the plan begins within a tick, each tick gets the larger of the two supplies that it overlaps.
        following = [*supplies, rate // unit][math.ceil(gone) :]
        supplies = list(map(max, supplies[math.floor(gone) :], following))
    return counts._replace(
        demand=[work * ticks // unit for work in counts.demand],
        work_unit=counts.work_unit * unit / ticks,
        arrived=[0, *accumulate(supplies)],
        rate=rate // unit,
        tick=Fraction(1, ticks),
        ends_on_ticks=ticks == needed,
    )


def timing_in_ticks(problem: Problem) -> Timing:
    """The Timing that kernels take. A job that is under way is settled, and its crew starts from there.

    Raises InputError if a roster's times are too long to count.
    """
    exact = exact_timing(problem)
    places, renumbered = np.unique(np.append(exact.place, exact.base).astype(np.int64), return_inverse=True)
    rows = places[1:] - 1  # of the travel matrix
    longest, decimals = _survey_drives(problem, rows)
    horizon = _latest_clock(problem, exact, longest)
    if problem.roster:
        times = np.concatenate([exact.work, exact.release, exact.free_at, exact.shifts[exact.shifts < math.inf]])
        scale: Any = _ticks_in_a_step(math.lcm(*{time.denominator for time in times}), decimals, horizon)
    else:
        scale = min(1, Fraction(_LARGEST, horizon))

    def counted(clocks: Any) -> Ints:
        return np.array([math.floor(min(max(clock, -1), horizon) * scale) for clock in clocks], np.int64)

    timing = Timing(
        arrived=counted(exact.arrived),
        ticks=math.ceil(min(exact.ticks, horizon) * scale),
        work=counted(exact.work),
        release=counted(exact.release),
        fixed_end=np.full(len(exact.work), NEVER),
        place=renumbered[: len(exact.work)],
        drive=_drives(problem, rows, scale, decimals),
        may_do=exact.may_do.copy(),
        base=renumbered[len(exact.work) :],
        free_at=counted(exact.free_at),
        shifts=np.array([[_stretch(row, scale, horizon) for row in crew] for crew in exact.shifts], np.int64),
        waits_for=exact.waits_for,
        priority=exact.priority,
        due=counted(exact.due),
    )
    in_hand = jobs_in_hand(problem)
    ends = schedule(timing, list(in_hand), [in_hand.get(job, ANY_CREW) for job in range(len(exact.work))])
    for job, crew in in_hand.items():
        timing.free_at[crew], timing.base[crew] = ends[job], timing.place[job]
        timing.may_do[:, job] = False
    return timing._replace(fixed_end=ends)


def open_jobs(timing: Timing) -> Ints:
    """Those that are not settled."""
    return np.flatnonzero(timing.fixed_end == NEVER)[1:]


def _latest_clock(problem: Problem, exact: Timing, longest_drive: float) -> int:
    """One that no plan passes."""
    released = max(*exact.release, *exact.free_at, 0)
    longest = busy = sum(exact.work) + len(exact.work) * math.ceil(longest_drive)
    for shift in {crew.shift for crew in problem.roster if crew.shift}:
        jumps = sum(abs(ahead) for _, ahead in shift.clock_changes)
        longest = max(longest, (Fraction(busy + jumps) / shift.length + 2) * shift.every)
    return math.ceil(released + longest + longest_waits(problem)) + 1


def _ticks_in_a_step(denominator: int, decimals: int | None, horizon: int) -> int:
    most = _LARGEST // horizon
    if not most:
        raise InputError("the work and the drives take too many steps to count; use a longer step.")
    if decimals is not None and math.lcm(denominator, 10**decimals) <= most:
        return math.lcm(denominator, 10**decimals)
    return most - most % denominator if denominator <= most else most


def _stretch(row: Any, ticks: int, horizon: int) -> list[int]:
    """A row of the table of shifts."""
    until, start, length, every, overtime = row
    exact = [time * ticks for time in (min(max(until, 0), horizon), start, length, every)]
    end, first, on_duty, period = map(math.floor, exact)
    if [end, first, on_duty, period] != exact:
        drift = math.ceil(horizon / every) + 3  # a rounded period is off by up to a tick each time
        first, on_duty = first - 1, min(on_duty + drift, period)
    return [end if until < horizon else NEVER, first, on_duty, period, math.ceil(min(overtime, horizon) * ticks)]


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
            part[:] = block * (ticks * (1 - 2**-50))  # so that no float's error lengthens a drive
        else:
            part[:] = np.rint(block * 10**decimals)
            part *= ticks // 10**decimals
    return drive
