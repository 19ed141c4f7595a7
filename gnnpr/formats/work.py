"""The work that a row gives its job: a number, a time or a range, and the unit in which it is counted."""

import math
import re
from collections.abc import Callable, Container, Mapping
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.formats import cells
from gnnpr.formats.network import NO_TERMS, Settings, Terms
from gnnpr.formats.notices import notice
from gnnpr.formats.tables import Column, Numbers, Table
from gnnpr.formats.times import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    duration,
    in_steps,
    unit_in,
    unit_named,
)
from gnnpr.model.amounts import Amount, exact, plain
from gnnpr.service.returns import NINE_IN_TEN

_UNIT_HEADERS = ("unit", "units", "uom", "timeunit", "timeunits", "durationunit", "durationunits", "workunit")
_UNIT_NAMES = {SECOND: "seconds", MINUTE: "minutes", HOUR: "hours", DAY: "days of 24 hours"}
_LEAST_DUTY = 1 / 12  # the share of a long step that a crew works, at two hours a day
_LEAST_SHORT_DUTY = 1 / 2  # that of a step of an hour or less
_DIGITS_OF_A_SINGLE = 9  # as many as it takes to write a 32-bit float
_SHORT = 10**6  # a number that a person typed has at most six digits

_RANGE = re.compile(r"(?i)(?:between |from )?(.+?)\s*(?:[-–—−~]|\.\.+|to|bis|(?<=\s)and)\s*(\d.*)")
_WIDEST_RANGE = 48  # its end over its start; beyond that, the mean nears the end, and the spread passes the widest


def is_work(value: object) -> bool:
    return cells.is_number(value) or work_in(value, HOUR) is not None


def unit_in_header(table: Table, column: Column) -> timedelta | None:
    """As in `repair_hours` or `Work (min)`, or in a row of units under the header."""
    return unit_in(f"{column.header} {table.units.get(column.header, '')}")


class Work:
    """The work in some columns. Its unit is a step if steps have a length, or else the one they share, or an hour.

    With --resources 8 and steps of a day, a step holds 8 of the list's own hours. Where no step could hold that, as
    with steps of 15 minutes, crews are 8 times as fast.
    """

    def __init__(self, columns: Mapping[Table, Column | None], numbers: Numbers, settings: Settings) -> None:
        self.numbers, self._tidies = numbers, not settings.network.ours
        self.columns = {table: column for table, column in columns.items() if column}
        self._units = {table: _units(table, column) for table, column in self.columns.items()}
        stated = {unit for units in self._units.values() for unit in set(units) if unit}
        texts = {value for column in self.columns.values() for value in column.values if isinstance(value, str)}
        times = sorted(text for text in texts if _written_time(text) is not None)
        self.unit = next(iter(stated)) if len(stated) == 1 else HOUR
        if not stated and not times:
            return
        step, pace = settings.step, float(max(settings.resources))
        is_paced = step and step != self.unit and settings.resources != (1,)
        if step:
            least_duty = _LEAST_DUTY if step > HOUR else _LEAST_SHORT_DUTY
            if not (is_paced and least_duty <= pace * (self.unit / step) <= 1):
                self.unit = step
        forms = sorted(_UNIT_NAMES.get(unit, str(unit)) for unit in stated - {self.unit}) + list(map(repr, times[:1]))
        in_days = DAY in stated or any("d" in text.casefold() for text in times)
        has_bare = not stated and any(cells.is_number(text) and cells.coordinate(text) for text in texts)
        if has_bare:
            forms.append("bare numbers")
        if is_paced or (forms and (not step or in_days or has_bare)):
            table, column = next(iter(self.columns.items()))
            written = f" ({listed(forms)})" if forms else ""
            days = ", with 24 hours to a day" if in_days and DAY not in stated else ""
            notice(
                f"{table.file}: the work in {column.header!r}{written} is counted in "
                f"{_UNIT_NAMES.get(self.unit, f'steps of {self.unit}')}{days}; --resources says how many a step."
            )

    def values(self, table: Table, about: Callable[[int], str], passed: Container[int] = ()) -> list[Amount | None]:
        """Each row's work; None where it is blank or `passed`. Raises InputError, led by `about`, for a bad cell."""
        cells_of_work = table.use("demand", self.columns.get(table))
        amounts = self.numbers.column(table, cells_of_work, about, passed, self._time)
        if any(unit not in (None, self.unit) for unit in set(self._units.get(table, ()))):
            for row, (amount, unit) in enumerate(zip(amounts, self._units[table], strict=True)):
                if amount and unit and _written_time(cells_of_work[row]) is None:
                    amounts[row] = exact(amount * in_steps(unit, self.unit), "the work")
        tidy = {odd: short for odd in set(amounts) if (short := _without_noise(odd))}
        if self._tidies and tidy:
            row = next(row for row, amount in enumerate(amounts) if amount in tidy)
            notice(
                f"{about(row)} is {cells_of_work[row]}, which is taken for {plain(tidy[amounts[row]])} and the "
                "noise of binary floats; all such work is rounded."
            )
            return [tidy.get(amount, amount) for amount in amounts]
        return amounts

    def _time(self, value: object) -> Amount | None:
        if isinstance(value, cells.Percent):
            raise InputError(f"it is {value!r}, a share; it must be an amount of work.")
        if re.match(r"[\w.,: ]{1,12}(-|–|to)", str(value)) and not (is_work(value) or cells.coordinate(value)):
            raise InputError(
                f"it is {str(value)[:40]!r}; it must be a number, a time, or a rising range above 0 and at most "
                f"{_WIDEST_RANGE}-fold, as in 2-6h. A spreadsheet makes a date of a range without its unit."
            )
        return work_in(value, self.unit)


def work_in(value: object, unit: timedelta, pace: Amount = 1) -> Amount | None:
    """A time at this `pace` of work to the `unit`, or the mean of a range. None for anything else."""
    if (span := _written_time(value)) is not None:
        return exact(in_steps(span, unit) * pace, "the work")
    return (found := _range(value)) and exact(found.mean, "the work")


def _written_time(value: object) -> timedelta | None:
    if found := _range(value):
        return found.mean * MINUTE if found.is_time else None
    return duration(value) if isinstance(value, timedelta | str) else None


class _Range(NamedTuple):
    """Lognormal work, from its 10th and 90th percentiles."""

    mean: float  # in minutes, if it is a time
    spread: float
    is_time: bool


def _range(value: object) -> _Range | None:
    """From `2-6h`, `30 min to 2 h` or `2-6`. None for anything else, and for one that falls or is too wide."""
    if not isinstance(value, str) or not (found := _RANGE.fullmatch(value.strip()[:100])) or duration(value):
        return None
    first, last = found.groups()
    if longest := duration(last):
        shortest = duration(first) or duration(first + re.sub(r"^[\d.,]+", "", last))  # `2` takes the unit of `6h`
        low, high = (shortest or timedelta()) / MINUTE, longest / MINUTE
    else:
        low, high = (cells.coordinate(end) or 0 for end in (first, last))
    if not 0 < low <= high <= low * _WIDEST_RANGE:
        return None
    variance = (math.log(high / low) / 2 / NINE_IN_TEN) ** 2
    mean = float(f"{math.sqrt(low * high) * math.exp(variance / 2):.3g}") if variance else low
    return _Range(mean, round(math.sqrt(math.expm1(variance)), 4), bool(longest))


def spread_of(work: object) -> Terms:
    """The term that a cell of work gives if it is a range."""
    return {"spread": found.spread} if (found := _range(work)) else NO_TERMS


def _units(table: Table, column: Column) -> list[timedelta | None]:
    """Each row's, from a column of units or from the header; empty if there is neither."""
    headed, named = unit_in_header(table, column), table.column(f"{column.header} unit", *_UNIT_HEADERS)
    units = [unit_named(str(word)) for word in named.values] if named else []
    if not named or not any(unit and str(word) != "m" for unit, word in zip(units, named.values, strict=True)):
        return [headed] * len(column.values) if headed else []
    for row, (unit, word) in enumerate(zip(units, table.use("unit of the demand", named), strict=True)):
        if not unit and cells.coordinate(column.values[row]) and not (headed and cells.is_blank(word)):
            raise InputError(
                f"{table.where(row)}: the unit of its work is {word or ''!r}; write minutes, hours or days."
            )
    return [unit or headed for unit in units]


def _without_noise(amount: Amount | None) -> Amount | None:
    """0.8 for 0.800000011920929 or 0.8000000000000002, a hair that could cost a step; None for other numbers."""
    if not isinstance(amount, Fraction) or not 1e-30 < (number := float(amount)) < _SHORT:
        return None
    digits, single = len(Decimal(repr(number)).as_tuple().digits), np.float32(number)
    if digits < _DIGITS_OF_A_SINGLE:
        return None
    was_single = float(f"{float(single):.{digits}g}") == number
    short = f"{number:.6g}"
    is_near = np.float32(short) == single if was_single else float(f"{number:.15g}") == float(short)
    return exact(float(short), "the work") if is_near else None
