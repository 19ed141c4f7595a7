"""The times of a plan as people read them: dates and hours with a clock, and steps without one."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from gnnpr.model.amounts import Utility
from gnnpr.model.clock import Clock
from gnnpr.model.result import Result

_TICK_MINUTES = (1, 5, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 10_080)
_WEEK = timedelta(days=7)


class Dates:
    """Times are in steps from 0."""

    def __init__(self, result: Result) -> None:
        self.clock = clock = result.problem.clock
        self._within_a_week = bool(
            clock and clock.at(result.steps).date() - clock.at(result.timetable.step_at[0]).date() < _WEEK
        )

    def at(self, time: Utility) -> datetime:
        """To the nearest minute. It needs a clock."""
        assert self.clock
        exact = self.clock.at(time)
        return self.clock.at(time + (30 - (exact.second + 30) % 60) / (3600 * self.clock.hours_a_step))

    def full(self, time: Utility) -> str:
        """`Mon 21 Dec 06:00`, or the steps gone by."""
        return f"{_day(self.at(time))} {self._hour(time)}" if self.clock else _steps(time)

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
        changes = (
            date.replace(hour=0, minute=0, fold=0).utcoffset() != date.replace(hour=23, minute=59, fold=1).utcoffset()
        )
        return f"{date:%A} {date.day} {date:%B %Y}{' (the clocks change)' * changes}"

    def _hour(self, time: Utility) -> str:
        date = self.at(time)
        return f"{date:%H:%M} {zone_if_ambiguous(date)}".rstrip()


def zone_if_ambiguous(date: datetime) -> str:
    """The name of the zone in the hour that comes twice when summer time ends; otherwise empty."""
    return f"{date:%Z}" if date.replace(fold=0).utcoffset() != date.replace(fold=1).utcoffset() else ""


def clock_text(clock: Clock) -> str:
    """`steps of 15 min from Mon 21 Dec 2026 06:00 CET`."""
    hours = clock.hours_a_step
    length = f"{hours} h" if hours.denominator == 1 else f"{float(hours * 60):g} min"
    return f"steps of {length} from {_day(clock.start)} {clock.start:%Y %H:%M %Z}".rstrip()


def ticks(clock: Clock, first: Utility, last: Utility, most: int) -> list[tuple[float, str, str]]:
    """Round hours or days for an axis: each one's time in steps, its label, and under that a new day or year."""
    begin = clock.at(first).replace(tzinfo=None)
    minutes = float((last - first) * clock.hours_a_step) * 60 / most
    gap = timedelta(minutes=next((each for each in _TICK_MINUTES if each >= minutes), -(-minutes // 10_080) * 10_080))
    marks, shown = [], ""
    for date in _wall_times(begin.replace(hour=0, minute=0, second=0), clock.at(last).replace(tzinfo=None), gap):
        time = clock.time_of(date)
        # The hour that summer time skips has no tick.
        if first <= time <= last and clock.at(time).replace(tzinfo=None) == date:
            label, under = (f"{date:%H:%M}", _day(date)) if gap.days < 1 else (f"{date.day} {date:%b}", str(date.year))
            marks.append((float(time), label, "" if under == shown else under))
            shown = under
    return marks


def _wall_times(first: datetime, last: datetime, gap: timedelta) -> Iterator[datetime]:
    return (first + count * gap for count in range((last - first) // gap + 1))


def _day(date: datetime) -> str:
    return f"{date:%a} {date.day} {date:%b}"


def _steps(time: Utility) -> str:
    if isinstance(time, int):
        return f"{time:,}"
    return f"{float(time):,.2f}".rstrip("0").rstrip(".")
