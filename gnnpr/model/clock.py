"""Steps as real time."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from fractions import Fraction

from gnnpr.errors import InputError
from gnnpr.model.amounts import Utility


def checked_step(step: object, what: str) -> timedelta:
    if not isinstance(step, timedelta) or step < timedelta(seconds=1):
        raise InputError(f"{what} is {step!r}; it must be a timedelta of a second or more.")
    return step


@dataclass(frozen=True)
class Clock:
    """How long a step lasts, and when the first begins.

    Args:
        start: the beginning of step 1. With a time zone, dates follow its changes to and from summer time.
        step: the real time that a step lasts.
    """

    start: datetime
    step: timedelta = timedelta(hours=1)

    def __post_init__(self) -> None:
        if not isinstance(self.start, datetime):
            raise InputError(f"the clock's start is {self.start!r}; it must be a datetime.")
        checked_step(self.step, "the clock's step")

    @property
    def hours_a_step(self) -> Fraction:
        return Fraction(self.step // timedelta(seconds=1), 3600)

    def at(self, time: Utility) -> datetime:
        """The date and hour when so many steps have gone by, to the second. Step k ends at time k."""
        try:
            elapsed = timedelta(seconds=round(time * self.hours_a_step * 3600))
            if self.start.tzinfo is None:
                return self.start + elapsed
            return (self.start.astimezone(UTC) + elapsed).astimezone(self.start.tzinfo)
        except OverflowError:
            raise InputError("the plan runs past the year 9999; check the unit of the repair work.") from None

    def time_of(self, moment: datetime) -> Fraction:
        """The steps from the start to a date. One without a zone is in the clock's."""
        start = self.start
        if start.tzinfo is None:
            moment = moment.replace(tzinfo=None)
        else:
            start, moment = start.astimezone(UTC), moment.replace(tzinfo=moment.tzinfo or start.tzinfo).astimezone(UTC)
        return Fraction((moment - start) // timedelta(seconds=1), 3600) / self.hours_a_step
