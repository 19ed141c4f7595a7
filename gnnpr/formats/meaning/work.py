"""Repair work as people write it: numbers, or times such as `90 min` and `2:30`, brought to one unit."""

from collections.abc import Callable, Container, Mapping
from datetime import timedelta
from fractions import Fraction

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.formats.meaning.settings import Settings
from gnnpr.formats.rosters.times import DAY, HOUR, duration, in_steps, unit_named
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.numbers import Numbers
from gnnpr.formats.tables.table import Column, Table, words_of
from gnnpr.model.amounts import Amount, exact, plain

_UNIT_HEADERS = ("unit", "units", "uom", "timeunit", "timeunits", "durationunit", "durationunits", "workunit")
_UNIT_NAMES = {timedelta(seconds=1): "seconds", HOUR / 60: "minutes", HOUR: "hours", DAY: "days of 24 hours"}
_SHORT = 10**6  # a number that a person typed has at most six digits


def is_work(value: object) -> bool:
    return cells.is_number(value) or _written_time(value) is not None


def unit_in_header(table: Table, column: Column) -> timedelta | None:
    """As in `repair_hours` or `Work (min)`. A bare m may be metres."""
    words = [word for word in words_of(f"{column.header} {table.units.get(column.header, '')}") if word != "m"]
    return next(
        filter(None, (unit_named(word) for word in reversed(words) if len(word) > 1 or word == words[-1])), None
    )


class Work:
    """The work in some columns. Its unit is a step if steps have a length, or else the one they share, or an hour."""

    def __init__(self, columns: Mapping[Table, Column | None], numbers: Numbers, settings: Settings) -> None:
        self.numbers, self.notices = numbers, settings.notices
        self.columns = {table: column for table, column in columns.items() if column}
        self._units = {table: _units(table, column) for table, column in self.columns.items()}
        self._tidies = not settings.network.ours
        stated = {unit for units in self._units.values() for unit in set(units) if unit}
        texts = {value for column in self.columns.values() for value in column.values if isinstance(value, str)}
        times = [text for text in texts if _written_time(text) is not None]
        # With --resources 8, a step holds 8 of the list's own units, whatever its length.
        step = settings.step if (stated or times) and settings.resources == (1,) else None
        self.unit = step or (next(iter(stated)) if len(stated) == 1 else HOUR)
        converted = sorted(_UNIT_NAMES[unit] for unit in stated - {self.unit})
        in_days = DAY in stated or any("d" in text.casefold() for text in times)
        has_bare = (
            bool(times) and not stated and any(cells.is_number(text) and cells.coordinate(text) for text in texts)
        )
        differs = bool(settings.step and not step and stated and self.unit != settings.step)
        if ((converted or times) and (not step or in_days or has_bare)) or differs:
            table, column = next(iter(self.columns.items()))
            forms = listed([*converted, *map(repr, sorted(times)[:1]), *["bare numbers"] * has_bare])
            unit = _UNIT_NAMES.get(self.unit, f"steps of {self.unit}")
            self.notices.append(
                f"{table.file}: the work in {column.header!r}{f' ({forms})' * bool(forms)} is counted in {unit}"
                f"{', with 24 hours to a day' * (in_days and DAY not in stated)}; --resources says how many a step."
            )

    def values(self, table: Table, about: Callable[[int], str], passed: Container[int] = ()) -> list[Amount | None]:
        """Each row's work; None where it is blank or `passed`. Raises InputError, led by `about`, for a bad cell."""
        cells_of_work = table.use("demand", self.columns.get(table))
        amounts = self.numbers.column(table, cells_of_work, about, passed, self._time)
        if any(unit not in (None, self.unit) for unit in set(self._units.get(table, ()))):
            for row, (amount, unit) in enumerate(zip(amounts, self._units[table], strict=True)):
                if amount and unit and _written_time(cells_of_work[row]) is None:
                    amounts[row] = exact(amount * in_steps(unit, self.unit), "the work")
        if self._tidies and (tidy := {odd: short for odd in set(amounts) if (short := _without_noise(odd))}):
            row = next(row for row, amount in enumerate(amounts) if amount in tidy)
            self.notices.append(
                f"{about(row)} is {cells_of_work[row]}, which is taken for {plain(tidy[amounts[row]])} and the "
                "noise of binary floats; all such work is rounded."
            )
            return [tidy.get(amount, amount) for amount in amounts]
        return amounts

    def _time(self, value: object) -> Amount | None:
        if isinstance(value, cells.Percent):
            raise InputError(f"it is {value!r}, a share; it must be an amount of work.")
        return None if (span := _written_time(value)) is None else in_steps(span, self.unit)


def _written_time(value: object) -> timedelta | None:
    return (
        duration(value) if isinstance(value, timedelta) or (isinstance(value, str) and not value.isdecimal()) else None
    )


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
    digits, single = len(f"{number!r}".partition("e")[0].replace(".", "").lstrip("0")), np.float32(number)
    if digits < 9:
        return None
    was_single = float(f"{float(single):.{digits}g}") == number
    short = f"{number:.6g}"
    is_near = np.float32(short) == single if was_single else float(f"{number:.15g}") == float(short)
    return exact(float(short), "the work") if is_near else None
