"""Durations, hours, dates and speeds, as people write them."""

from __future__ import annotations

import re
import reprlib
import unicodedata
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from fractions import Fraction
from zoneinfo import ZoneInfo, available_timezones

from gnnpr.errors import InputError, did_you_mean
from gnnpr.formats import cells
from gnnpr.formats.tables import words_of
from gnnpr.model.amounts import Amount, Utility, exact, plain
from gnnpr.model.problem import Problem
from gnnpr.model.roster import Clock
from gnnpr.options import Options
from gnnpr.printable import number

SECOND = timedelta(seconds=1)
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND
_SERIAL_ZERO = datetime(1899, 12, 30)  # spreadsheets keep a date as the days since then
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SECONDS_IN = {
    word: seconds
    for seconds, words in {
        1: "s sec secs second seconds",
        60: "m min mins minute minutes",
        3600: "h hr hrs hour hours std",
        86_400: "d day days",
        604_800: "week weeks",
    }.items()
    for word in words.split()
}
_METRES_A_SECOND = {"km/h": 1 / 3.6, "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704, "m/s": 1.0, "knots": 1852 / 3600}
_NUMBER = r"\d{1,9}(?:[.,]\d{1,9})?"
_PART = re.compile(rf"({_NUMBER})\s*([a-z]+)\.?(?:,?\s*(?:and\s+)?)")
_COLONS = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:\.\d{1,9})?))?(?:\s*h)?")
_HOUR_OF_DAY = re.compile(r"(\d{1,2})(?:[:.h]?([0-5]\d))?(?::([0-5]\d))?\s*(?:([ap])\.?m\.?|h|uhr)?")
# As 1400, 14.30 or 9h30; a spreadsheet saves 0730 as 730.
_HOUR_OR_WAIT = re.compile(r"(0?[5-9]|1\d|2[0-3])([.h]?)([0-5][05])(\.0)?")
_YEAR_LAST = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4})(?:[,t ]+(.*))?")
_YEAR_FIRST = re.compile(r"(\d{4})([./-])(\d{1,2})\2(\d{1,2})(?:[,t ]+(.*))?")
_MONTH_NAMED = re.compile(r"(\d{1,2})[ .-]+([a-z]{3})([a-z]*)[ .,-]+(\d{4})(?:[, ]+(.*))?")


def unit_named(word: str) -> timedelta | None:
    """The length of a unit such as `min` or `hours`."""
    seconds = _SECONDS_IN.get(word.strip().rstrip(".").casefold())
    return None if seconds is None else seconds * SECOND


def unit_in(header: str) -> timedelta | None:
    """The last unit that a header names, as in `drive (min)` or `repair_hours`. `m` may be metres, so is none."""
    words = [word for word in words_of(header) if word != "m"]
    units = (unit_named(word) for word in reversed(words) if len(word) > 1 or word == words[-1])
    return next(filter(None, units), None)


def duration(typed: object) -> timedelta | None:
    """From `90 min`, `2:30`, `1h30` or `1 day 4 h`. None for anything else, such as a bare number."""
    if isinstance(typed, timedelta):
        return typed
    if str(typed).isdecimal():  # most cells of a long column
        return None
    text, seconds, unit = _simplified(typed), Fraction(0), 0
    if iso := re.fullmatch(r"p(\d+d)?(?:t(.+))?", text):  # ISO 8601, as in PT1H30M
        text = (iso[1] or "") + (iso[2] or "")
    while (part := _PART.match(text)) and part[2] in _SECONDS_IN:
        unit, text = _SECONDS_IN[part[2]], text[part.end() :]
        seconds += Fraction(part[1].replace(",", ".")) * unit
    if colons := _COLONS.fullmatch(text):
        seconds += 3600 * int(colons[1]) + 60 * int(colons[2]) + Fraction(colons[3] or 0)
    elif unit == 3600 and re.fullmatch(r"[0-5]\d", text):
        seconds += 60 * int(text)
    elif text or not unit:
        return None
    return timedelta(seconds=float(seconds)) if seconds < timedelta.max.total_seconds() / 2 else None


def in_steps(span: timedelta, step: timedelta) -> Amount:
    return exact(Fraction(span // timedelta.resolution, step // timedelta.resolution), "a time")


def hours_text(steps: Utility, problem: Problem) -> str:
    """So many steps of real time, as `2 h 30`, `45 min` or `20 s`."""
    seconds = round(steps * problem.hours_a_step * 3600)
    if 0 < seconds < 60:
        return f"{seconds} s"
    hours, minutes = divmod((seconds + 30) // 60, 60)
    if not minutes:
        return f"{hours:,} h"
    return f"{hours:,} h {minutes:02}" if hours else f"{minutes} min"


def work_text(demand: Utility, problem: Problem) -> str:
    """In real time, how long a crew takes, as in `2 h 30`; otherwise the demand itself."""
    if problem.real_time and len(problem.resources) == 1:
        return hours_text(demand / problem.resources[0], problem)
    return number(plain(demand))


def hour_of_day(typed: object) -> timedelta | None:
    """The time since midnight, from `06:00`, `6`, `0600`, `6pm` or `24:00`."""
    if not (found := _HOUR_OF_DAY.fullmatch(_simplified(typed))):
        return None
    hours = int(found[1])
    if found[4]:
        if not 1 <= hours <= 12:
            return None
        hours = hours % 12 + 12 * (found[4] == "p")
    since = timedelta(hours=hours, minutes=int(found[2] or 0), seconds=int(found[3] or 0))
    return since if since <= DAY else None


def moment(typed: object, what: str) -> datetime | None:
    """A date with or without an hour; None if it is none. Raises InputError where day and month may be swapped."""
    if isinstance(typed, date):
        return typed if isinstance(typed, datetime) else datetime.combine(typed, time())
    text = _simplified(typed)
    if found := _YEAR_FIRST.fullmatch(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text.upper())
        year, month, day = int(found[1]), int(found[3]), int(found[4])
    elif found := _YEAR_LAST.fullmatch(text):
        year, month, day = int(found[4]), int(found[3]), int(found[1])
        if found[2] != "." and month != day and max(month, day) <= 12:
            raise InputError(f"{what} is {typed!r}, where day and month may be either way; write it as 2026-12-21.")
        month, day = (day, month) if month > 12 else (month, day)
    elif (found := _MONTH_NAMED.fullmatch(text)) and found[2] in _MONTHS:
        year, month, day = int(found[4]), _MONTHS.index(found[2]) + 1, int(found[1])
    else:
        return None
    if (since := hour_of_day(found[5] or "0")) is not None:
        with suppress(ValueError, OverflowError):
            return datetime(year, month, day) + since
    raise InputError(f"{what} is {reprlib.repr(typed)}, which is no date; write it as 2026-12-21 06:00.")


def step_of(options: Options) -> timedelta:
    """How long a step lasts: an hour, unless the user says otherwise."""
    if options.step_length is None:
        return options.clock.step if isinstance(options.clock, Clock) else HOUR
    step = duration(options.step_length)
    if step is None or step < SECOND or step.microseconds:
        raise InputError(f"--step-length is {options.step_length!r}; give a time with its unit, as in 15min or 8h.")
    return step


def clock_of(options: Options) -> Clock | None:
    """The user's clock: in the zone that they name, or else in this computer's."""
    if options.clock is None:
        if options.timezone is not None:
            raise InputError("--timezone goes with --clock, which says when the first step begins.")
        return None
    typed = options.clock.start if isinstance(options.clock, Clock) else options.clock
    named = options.timezone
    if isinstance(typed, str) and (last := re.fullmatch(r"(.*\d)\s+([A-Za-z_]+/[\w/+-]+|UTC)", typed.strip())):
        typed, named = last[1], named or last[2]
    if (start := moment(typed, "--clock")) is None:
        raise InputError(f'--clock is {options.clock!r}; give a date and an hour, as in "2026-12-21 06:00".')
    if start.tzinfo is None:
        start = start.replace(tzinfo=_zone(named))
        if start.astimezone(UTC).astimezone(start.tzinfo).time() != start.time():
            raise InputError(f"--clock is {options.clock!r}, an hour that {start.tzinfo} skips for summer time.")
    elif named is not None:
        start = start.astimezone(_zone(named))
    return Clock(start, step_of(options))


def time_in_steps(
    typed: object,
    clock: Clock | None,
    step: timedelta,
    what: str,
    mark: str = ".",
    unit: timedelta | None = None,
    now: Amount = 0,
) -> Amount:
    """A time from 0: a number of steps or of `unit`, a wait such as `90 min`, or with a clock a date or an hour.

    An hour means the next time from `now` that the clock shows it. Raises InputError, naming `what`, for anything else.
    """
    text = _simplified(typed)
    if cells.is_blank(typed) or text == "now":
        return 0
    if text.endswith("steps"):
        return cells.amount(text.removesuffix("steps"), what, mark)
    is_hour = isinstance(typed, time) or re.fullmatch(r"\d\d?:\d\d(:\d\d)?|.*[ap]\.?m\.?|0\d{3}h?", text)
    doubt = None if is_hour or unit else _HOUR_OR_WAIT.fullmatch(text)
    if doubt and (clock or not doubt[2]):
        raise InputError(
            f"{what} is {text}, which may be an hour or a wait; write an hour as {doubt[1]}:{doubt[3]}, and a wait "
            "with its unit, as in 90 min or 40 steps."
        )
    if isinstance(typed, Fraction) or (cells.is_number(typed) and not is_hour):
        amount = cells.amount(typed, what, mark)
        if unit:
            return exact(amount * in_steps(unit, step), what)
        if clock is None or abs(float(amount) - (clock.start.date() - _SERIAL_ZERO.date()).days) > 366:
            return amount
        typed = _SERIAL_ZERO + round(amount * 24 * 60) * MINUTE  # a date cell that lost its format
    when, hour = moment(typed, what), hour_of_day(typed) if is_hour else None
    if when is None and hour is None:
        if (wait := duration(typed)) is None:
            raise InputError(
                f"{what} is {reprlib.repr(typed)}; write a number of steps, a wait such as 90 min, "
                "or with --clock an hour or a date, as in 14:00 or 2026-12-21 14:00."
            )
        return in_steps(wait, step)
    if clock is None:
        raise InputError(f"{what} is {typed!r}, a date or an hour; give --clock to say when the first step begins.")
    if when is None:
        start = clock.at(now).replace(tzinfo=None)
        when = start + ((hour or timedelta()) - since_midnight(start)) % DAY
    return exact(max(clock.time_of(when), 0), what)


def since_midnight(when: datetime) -> timedelta:
    return timedelta(hours=when.hour, minutes=when.minute, seconds=when.second)


def speed(typed: object, what: str = "--speed") -> float:
    """In metres a second, from `40km/h`, `25 mph` or a bare number of km/h."""
    found = re.fullmatch(rf"({_NUMBER}\d*)\s*([a-z/]*)", _simplified(typed))
    unit = _METRES_A_SECOND.get(found[2] or "km/h") if found else None
    if not found or not unit or not (amount := float(found[1].replace(",", "."))):
        raise InputError(f"{what} is {reprlib.repr(typed)}; give a speed above 0, as in 40km/h or 25mph.")
    return amount * unit


def _zone(name: object) -> tzinfo:
    if isinstance(name, tzinfo):
        return name
    if name is None:
        import tzlocal

        try:
            return tzlocal.get_localzone()
        except (LookupError, ValueError, OSError) as error:
            raise InputError("this computer's time zone is unknown; give it as in --timezone Europe/Berlin.") from error
    try:
        return ZoneInfo(str(name))
    except (LookupError, ValueError, OSError):
        hint = did_you_mean(str(name), available_timezones()) or " Write it as in Europe/Berlin."
        raise InputError(f"no time zone is called {name!r}.{hint}") from None


def _simplified(typed: object) -> str:
    return unicodedata.normalize("NFKC", str(typed)[:200]).strip().casefold()
