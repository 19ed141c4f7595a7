"""What a row says of its job: the work, as a number or a time, and the skills, the crew and the earliest start."""

import re
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.formats import cells
from gnnpr.formats.lookup import ByKey, loose
from gnnpr.formats.network import NO_TERMS, Settings, Terms
from gnnpr.formats.notices import notice
from gnnpr.formats.tables import Column, Numbers, Table, fold, without_unit
from gnnpr.formats.times import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    clock_of,
    duration,
    in_steps,
    time_in_steps,
    unit_in,
    unit_named,
)
from gnnpr.model.amounts import Amount, exact, plain
from gnnpr.model.records import skills_of
from gnnpr.model.roster import Clock, Crew

_UNIT_HEADERS = ("unit", "units", "uom", "timeunit", "timeunits", "durationunit", "durationunits", "workunit")
_UNIT_NAMES = {SECOND: "seconds", MINUTE: "minutes", HOUR: "hours", DAY: "days of 24 hours"}
_LEAST_DUTY = 1 / 12  # the share of a long step that a crew works, at two hours a day
_LEAST_SHORT_DUTY = 1 / 2  # that of a step of an hour or less
_DIGITS_OF_A_SINGLE = 9  # as many as it takes to write a 32-bit float
_SHORT = 10**6  # a number that a person typed has at most six digits

_HEADS_SKILL = "(required|needed|req|crew)?(skill(set)?|trade|craft|qualification|crewtype)s?(required|needed|req)?"
_CREW = ("crew", "crew name", "assigned crew", "assigned to", "crew id", "team")
_NOT_BEFORE = (
    *("not before", "earliest start", "earliest", "start after"),
    *("available from", "accessible from", "access from", "ready at"),
)
_BETWEEN_SKILLS = re.compile(r"""[,;|/+&\n\[\]]|\band\b|(?<!\w)['"]|['"](?!\w)""")
_EVERY_SKILL = {"all", "any", "*", "everything"}
_ANYONE = ("any", "anyone", "unassigned", "tbd")


def is_work(value: object) -> bool:
    return cells.is_number(value) or _written_time(value) is not None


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
        return None if (span := _written_time(value)) is None else in_steps(span, self.unit)


def _written_time(value: object) -> timedelta | None:
    return duration(value) if isinstance(value, timedelta | str) else None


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


def terms_in(table: Table, settings: Settings, passed: Container[int] = ()) -> list[Terms]:
    """For each row; none without a roster. Raises InputError, with the file and the place, for a bad start."""
    if not settings.has_terms:
        return [NO_TERMS] * len(table.rows)
    clock, step = clock_of(settings.options) or settings.clock, settings.step or HOUR
    skill = table.column(*(header for header in table.headers if re.fullmatch(_HEADS_SKILL, without_unit(header))))
    start, mark = table.column(*_NOT_BEFORE), settings.options.decimal or "."
    columns = table.use("skill", skill), table.use("crew", table.column(*_CREW)), table.use("earliest start", start)
    if settings.network.ours and table.separator is None:  # gnnpr wrote them, so they mean just what they say
        return [
            _terms(skill, crew, time_in_steps(start, clock, step, f"{table.where(row)}: not_before", unit=step))
            for row, (skill, crew, start) in enumerate(zip(*columns, strict=True))
        ]
    unit = start and unit_in_header(table, start)
    return [
        NO_TERMS if row in passed or not any(own) else terms_of(*own, clock, step, table.where(row), mark, unit)
        for row, own in enumerate(zip(*columns, strict=True))
    ]


def terms_of(
    skill: object,
    crew: object,
    start: object,
    clock: Clock | None,
    step: timedelta,
    where: str,
    mark: str = ".",
    unit: timedelta | None = None,
) -> Terms:
    """From the three cells of a row. `unit` is that of a start that is a bare number."""
    skills = [name for name in skills_in(skill) or () if fold(name) not in _ANYONE]
    name = None if cells.is_blank(crew) or fold(str(crew)) in _ANYONE else str(crew).strip()
    return _terms(_as_skill(skills), name, time_in_steps(start, clock, step, f"{where}: not_before", mark, unit))


def _terms(skill: Any, crew: Any, not_before: Amount) -> Terms:
    return {"skill": skill, "crew": crew, "not_before": not_before} if skill or crew or not_before else NO_TERMS


def skills_in(cell: object) -> list[str] | None:
    """Those that a cell lists; None where it is blank or says all."""
    if cells.is_blank(cell):
        return [] if fold(str(cell or "")) == "none" else None
    skills = [skill.strip() for skill in _BETWEEN_SKILLS.split(str(cell)) if skill.strip()]
    return None if _EVERY_SKILL & set(map(str.casefold, skills)) else skills


def spelled_as_roster(job: Any, roster: Sequence[Crew]) -> Any:
    """A node, a link or their Terms, with the skills and the crew in the roster's letter case."""
    skills = {loose(skill): skill for crew in roster for skill in crew.skills or ()}
    named = ByKey((crew.name, crew.name) for crew in roster)(job.crew)
    return job._replace(
        skill=_as_skill(skills.get(loose(skill), skill) for skill in skills_of(job)),
        crew=named[0] if named else job.crew,
    )


def _as_skill(skills: Iterable[str]) -> Any:
    """As a Problem keeps them: None, one as text, or a sorted tuple."""
    distinct = tuple(sorted(set(skills)))
    return distinct[0] if len(distinct) == 1 else distinct or None


def name_unread_columns(table: Table, harmless: str | None = None) -> None:
    """One notice for all that are filled and not read, but for those whose folded header holds `harmless`."""
    unread = [
        repr(header.strip())
        for header, values in table.columns()
        if header not in table.used and not all(map(cells.is_blank, values))
        if not (harmless and re.search(harmless, fold(header)))
    ]
    if unread:
        notice(f"{table.file}: the column {listed(unread, 50)} plays no part.")
