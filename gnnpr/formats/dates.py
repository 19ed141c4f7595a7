"""The times of a plan as people read them: dates with a clock, hours gone by in real time without one, else steps."""

import math
from datetime import datetime, timedelta
from fractions import Fraction

from gnnpr.formats.times import hours_text
from gnnpr.model.amounts import Utility
from gnnpr.model.problem import Problem
from gnnpr.model.result import Result
from gnnpr.model.roster import Clock
from gnnpr.service.returns import moment_times

Tick = tuple[float, str, str]  # a time in steps, its label, and under that a new day or year

_WEEK = timedelta(days=7)
_MINUTES_A_WEEK = 10_080
_TICK_MINUTES = (1, 5, 15, 30, 60, 120, 180, 360, 720, 1440, 2880)


class Dates:
    """A time is in steps gone by, and a moment is a number of finished repairs.

    Attributes:
        start: the time at which the plan begins.
        end: the time at which its last repair ends; in steps, that at which the step of that repair ends.
    """

    def __init__(self, result: Result) -> None:
        self._problem = result.problem
        self.clock = clock = result.problem.clock
        self.start = result.timetable.time_at[0]
        self.end = moment_times(result.timetable)[-1]
        self._within_a_week = clock and clock.at(self.end).date() - clock.at(self.start).date() < _WEEK

    def at(self, time: Utility) -> datetime:
        """To the nearest minute. It needs a clock."""
        assert self.clock
        half_a_minute = 1 / (120 * self.clock.hours_a_step)
        return self.clock.at(time + half_a_minute).replace(second=0)

    def of_return(self, time: Utility | None) -> str:
        """A node's return or a job's end, which unless time is real is the number of a step."""
        if not time:
            return "never" if time is None else "the start"
        return self.of_service(time if self._problem.real_time else math.ceil(time) - 1)

    def of_service(self, time: Utility) -> str:
        """When the service that counts from a time begins: as `full` has it in real time, else `step 3`."""
        return self.full(time) if self._problem.real_time else f"step {int(time) + 1:,}"

    def full(self, time: Utility) -> str:
        """`Mon 21 Dec 06:00`; without a clock, the hours or the steps gone by."""
        if self.clock:
            return f"{_day(self.at(time))} {self._hour(time)}"
        if self._problem.real_time:
            return hours_text(time, self._problem)
        return f"{time:,}" if isinstance(time, int) else f"{float(time):,.2f}".rstrip("0").rstrip(".")

    def brief(self, time: Utility) -> str:
        """`Mon 06:00`, where no weekday comes twice."""
        return f"{self.at(time):%a} {self._hour(time)}" if self._within_a_week else self.full(time)

    def on_day_of(self, time: Utility, other: Utility) -> str:
        """The hour alone, if it is on the day of the other time."""
        return self._hour(time) if self.clock and self.at(time).date() == self.at(other).date() else self.brief(time)

    def day(self, time: Utility) -> str:
        """`Monday 21 December 2026`; empty without a clock."""
        if not self.clock:
            return ""
        date = self.at(time)
        morning, night = date.replace(hour=0, minute=0, fold=0), date.replace(hour=23, minute=59, fold=1)
        note = " (the clocks change)" if morning.utcoffset() != night.utcoffset() else ""
        return f"{date:%A} {date.day} {date:%B %Y}{note}"

    def ticks(self, last: Utility, most: int) -> list[Tick]:
        """Round hours or days for an axis from the plan's start, in real time."""
        minutes_a_step = 60 * self._problem.hours_a_step
        least = float((last - self.start) * minutes_a_step) / most
        minutes = next((minutes for minutes in _TICK_MINUTES if minutes >= least), None)
        if self.clock:
            weeks = math.ceil(least / _MINUTES_A_WEEK)
            return _date_ticks(self.clock, self.start, last, timedelta(minutes=minutes) if minutes else weeks * _WEEK)
        round_hours = Fraction(f"{least / 60:.0e}")  # of one digit, as 300 or 2,000
        gap = (minutes or 60 * round_hours) / minutes_a_step
        times = (count * gap for count in range(math.ceil(self.start / gap), math.floor(last / gap) + 1))
        return [(float(time), self.full(time), "") for time in times]

    def _hour(self, time: Utility) -> str:
        date = self.at(time)
        return f"{date:%H:%M} {zone_if_ambiguous(date)}".rstrip()


def zone_if_ambiguous(date: datetime) -> str:
    """The name of the zone in the hour that comes twice when summer time ends; otherwise empty."""
    return f"{date:%Z}" if date.replace(fold=0).utcoffset() != date.replace(fold=1).utcoffset() else ""


def clock_text(problem: Problem) -> str:
    """`steps of 15 min from Mon 21 Dec 2026 06:00 CET`, as far as the problem says so."""
    text = f"steps of {hours_text(1, problem)}" if problem.real_time else ""
    if problem.clock:
        text += f" from {_day(problem.clock.start)} {problem.clock.start:%Y %H:%M %Z}"
    return text.rstrip()


def _date_ticks(clock: Clock, first: Utility, last: Utility, gap: timedelta) -> list[Tick]:
    midnight = clock.at(first).replace(tzinfo=None, hour=0, minute=0, second=0)
    marks, shown = [], ""
    for count in range((clock.at(last).replace(tzinfo=None) - midnight) // gap + 1):
        date = midnight + count * gap
        time = clock.time_of(date)
        skipped_by_summer_time = clock.at(time).replace(tzinfo=None) != date
        if first <= time <= last and not skipped_by_summer_time:
            label, under = (f"{date:%H:%M}", _day(date)) if gap.days < 1 else (f"{date.day} {date:%b}", str(date.year))
            marks.append((float(time), label, "" if under == shown else under))
            shown = under
    return marks


def _day(date: datetime) -> str:
    return f"{date:%a} {date.day} {date:%b}"
