"""A crew's time on duty. All times are exact, in steps from 0."""

import math
from collections.abc import Iterator
from fractions import Fraction

from gnnpr.model.amounts import Amount
from gnnpr.model.roster import Crew, Shift


def after(crew: Crew, time: Amount, duration: Amount) -> Amount:
    """When a crew that is free at `time` has spent `duration` on duty. Off duty, it stops where it is."""
    time, shift = max(time, crew.available_from), crew.shift
    if shift is None or not duration:
        return time + duration
    for until, start in _regimes(shift, time):
        wanted = _on_duty_by(shift, start, time) + duration
        shifts = math.ceil(Fraction(wanted) / shift.length) - 1
        end = start + shifts * shift.every + wanted - shifts * shift.length
        if until is None or end <= until:
            break
        time, duration = until, wanted - _on_duty_by(shift, start, until)
    return end


def next_on_duty(crew: Crew, time: Amount) -> Amount:
    """The first time, from `time` on, at which a crew is on duty."""
    time, shift = max(time, crew.available_from), crew.shift
    if shift is None:
        return time
    for until, start in _regimes(shift, time):
        into = (time - start) % shift.every
        begin = time if into < shift.length else time + shift.every - into
        if until is None or begin < until:
            break
        time = until
    return begin


def spells(crew: Crew, start: Amount, end: Amount) -> Iterator[tuple[Amount, Amount]]:
    """The stretches between two times in which a crew is on duty."""
    while (start := next_on_duty(crew, start)) < end:
        stop = end
        if (shift := crew.shift) is not None:
            until, first = next(_regimes(shift, start))
            stop = min(end, start + shift.length - (start - first) % shift.every, end if until is None else until)
        yield start, stop
        start = stop


def _regimes(shift: Shift, time: Amount) -> Iterator[tuple[Amount | None, Amount]]:
    """For each stretch between changes of the wall clock, from `time` on: its end, and the start of one shift."""
    start = shift.start
    for change, ahead in shift.clock_changes:
        if change > time:
            yield change, start
        start -= ahead
    yield None, start


def _on_duty_by(shift: Shift, start: Amount, time: Amount) -> Amount:
    shifts, into = divmod(time - start, shift.every)
    return shifts * shift.length + min(into, shift.length)
