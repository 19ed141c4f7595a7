"""The rules of `gnnpr.timing.roster` and `gnnpr.timing.shifts`, in ticks and in compiled code."""

import numpy as np

from gnnpr.compiling import inline_subroutine, kernel, subroutine
from gnnpr.model.rules import Ints
from gnnpr.model.timetable import Routes
from gnnpr.solvers.routes.data import EVERY, LENGTH, NEVER, START, UNTIL, Floats, RouteData


def ends_of(data: RouteData, routes: Routes) -> Ints:
    """When each job ends; NEVER for one that is left out."""
    ends = data.fixed_end.copy()
    _follow(data, np.concatenate(routes), np.cumsum([len(route) for route in routes]), ends)
    return ends


def waits_of(data: RouteData, ends: Ints) -> Floats:
    """The steps that pass before the one in which each of these times lies."""
    return (np.maximum(ends - 1, 0) // data.ticks).astype(float)


@inline_subroutine
def wait_of(ticks: int, end: int) -> float:
    return float(max(end - 1, 0) if ticks == 1 else max(end - 1, 0) // ticks)


@inline_subroutine
def visit(data: RouteData, crew: int, clock: int, rest_at: int, drive: int, job: int) -> tuple[int, int]:
    """When a crew that is free at `clock` ends a job that is a `drive` away, and the new `rest_at`.

    `rest_at` is a time until which the crew is known to stay on duty, and saves looking up its shift; 0 will do.
    """
    end = max(clock + drive, data.release[job]) + data.work[job]
    if end <= rest_at:
        return end, rest_at
    end = after(data.shifts, crew, max(after(data.shifts, crew, clock, drive), data.release[job]), data.work[job])
    return end, on_duty_until(data.shifts, crew, end)


@subroutine
def after(shifts: Ints, crew: int, time: int, duration: int) -> int:
    """When a crew that is free at `time` has spent `duration` on duty."""
    length, every, end = shifts[crew, 0, LENGTH], shifts[crew, 0, EVERY], time + duration
    if not length or not duration:
        return end
    for stretch in range(shifts.shape[1]):
        until, start = shifts[crew, stretch, UNTIL], shifts[crew, stretch, START]
        if until > time:
            length = shifts[crew, stretch, LENGTH]
            wanted = _on_duty_by(time - start, length, every) + duration
            end = start + (wanted - 1) // length * (every - length) + wanted
            if end <= until:
                break
            time, duration = until, wanted - _on_duty_by(until - start, length, every)
    return end


@subroutine
def on_duty_until(shifts: Ints, crew: int, time: int) -> int:
    """A time until which a crew is on duty from `time` on. It is not after `time` if the crew is off duty."""
    if not shifts[crew, 0, LENGTH]:
        return NEVER
    stretch = 0
    while shifts[crew, stretch, UNTIL] <= time:
        stretch += 1
    into = (time - shifts[crew, stretch, START]) % shifts[crew, stretch, EVERY]
    return min(time - into + shifts[crew, stretch, LENGTH], shifts[crew, stretch, UNTIL])


def time_on_duty(data: RouteData, crew: int, since: int, times: Ints) -> Ints:
    """How long a crew is on duty from `since` to each of the times."""
    if not data.shifts[crew, 0, LENGTH]:
        return np.maximum(times - since, 0)
    total = np.zeros(len(times), np.int64)
    for until, start, length, every in data.shifts[crew].tolist():
        if until > since:
            shifts, into = np.divmod(np.append(since, np.clip(times, since, until)) - start, every)
            on_duty = shifts * length + np.minimum(into, length)
            total, since = total + on_duty[1:] - on_duty[0], until
    return total


@inline_subroutine
def _on_duty_by(time: int, length: int, every: int) -> int:
    shifts = time // every
    return shifts * length + min(time - shifts * every, length)


@kernel
def _follow(data: RouteData, jobs: Ints, route_ends: Ints, ends: Ints) -> None:
    first = 0
    for crew in range(len(route_ends)):
        clock, rest_at, place = data.free_at[crew], np.int64(0), data.base[crew]
        for index in range(first, route_ends[crew]):
            job = jobs[index]
            clock, rest_at = visit(data, crew, clock, rest_at, data.drive[place, data.place[job]], job)
            ends[job], place = clock, data.place[job]
        first = route_ends[crew]
