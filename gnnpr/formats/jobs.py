"""What a row says of its job: the work, as a number, a time or a range, and its terms, such as skill and priority."""

import math
import re
import reprlib
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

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
    moment,
    since_midnight,
    time_in_steps,
    unit_in,
    unit_named,
)
from gnnpr.model.amounts import Amount, exact, plain
from gnnpr.model.records import BREAK, LEAK, PRESSURE, skills_of
from gnnpr.model.roster import Clock, Crew
from gnnpr.service.returns import NINE_IN_TEN

_UNIT_HEADERS = ("unit", "units", "uom", "timeunit", "timeunits", "durationunit", "durationunits", "workunit")
_UNIT_NAMES = {SECOND: "seconds", MINUTE: "minutes", HOUR: "hours", DAY: "days of 24 hours"}
_LEAST_DUTY = 1 / 12  # the share of a long step that a crew works, at two hours a day
_LEAST_SHORT_DUTY = 1 / 2  # that of a step of an hour or less
_DIGITS_OF_A_SINGLE = 9  # as many as it takes to write a 32-bit float
_SHORT = 10**6  # a number that a person typed has at most six digits

_RANGE = re.compile(r"(?i)(?:between |from )?(.+?)\s*(?:[-–—−~]|\.\.+|to|bis|(?<=\s)and)\s*(\d.*)")
_WIDEST_SPREAD = 3  # a larger number is a percentage without its sign

_OPENING = "(leak(age)?|hole|opening|orifice)"
_LENGTH = "(?P<square>sq|square)?(?P<unit>mm|cm|m|in|ft)(ch|ches)?(?P<squared>2)?"
_METRES = {"mm": 0.001, "cm": 0.01, "m": 1, "in": 0.0254, "ft": 0.3048}
_WIDEST_OPENING = 10  # m²

# For each term, patterns of its folded header. The first that a table has counts.
HEADERS = {
    "skill": "(required|needed|req|crew)?(skill(set)?|trade|craft|qualification|crewtype)s?(required|needed|req)?",
    "crew": "crew crewname assignedcrew assignedto crewid team",
    "not_before": "notbefore earliest(start)? startafter (available|accessible|access)from readyat",
    "after": "(only|do|comes)?after(jobs?)? dependson predecessors? prerequisites? waits?for blockedby",
    "priority": "(job|repair|work)?(priority|prio|urgency)(level|code|class)?",
    "deadline": "deadline(at|steps?|h|hrs|hours|min|minutes)? due(by|at|date|time)? (finish|complete|needed)by",
    "stage": "(job|repair|work)?(stage|step)(no|nr|number)?",
    "spread": "spread",
    "damage_type": "(damage|failure|fault|break)(type|kind|mode) type|kind|damage",
    "leak_area": f"{_OPENING}(area|size|diameter|diam|dia).{{0,8}}",
}
_FOR_A_ROSTER, _FOR_WATER = {"skill", "crew", "not_before"}, {"damage_type", "leak_area"}
_URGENCY = ("critical|emergency|urgent|immediate|highest|veryhigh|yes|x", "high", "medium|normal|standard", "low")
_KINDS_OF_DAMAGE = {BREAK: "(?i)break|broke|burst|ruptur|severed|collaps", LEAK: "(?i)leak|crack|hole|seep|split"}
_BETWEEN_SKILLS = re.compile(r"""[,;|/+&\n\[\]]|\band\b|(?<!\w)['"]|['"](?!\w)""")
_EVERY_SKILL = {"all", "any", "*", "everything"}
_ANYONE = ("any", "anyone", "unassigned", "tbd")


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
                f"it is {str(value)[:40]!r}; it must be a number, a time, or a rising range above 0, as in 2-6h. "
                "A spreadsheet makes a date of a range without its unit."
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
    """From `2-6h`, `30 min to 2 h` or `2-6`. None for anything else, and for one that falls or begins at 0."""
    if not isinstance(value, str) or not (found := _RANGE.fullmatch(value.strip()[:100])) or duration(value):
        return None
    first, last = found.groups()
    if longest := duration(last):
        shortest = duration(first) or duration(first + re.sub(r"^[\d.,]+", "", last))  # `2` takes the unit of `6h`
        low, high = (shortest or timedelta()) / MINUTE, longest / MINUTE
    else:
        low, high = (cells.coordinate(end) or 0 for end in (first, last))
    if not 0 < low <= high:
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


def terms_in(table: Table, settings: Settings, passed: Container[int] | None = None) -> list[Terms]:
    """For each row of a damage list but those that are `passed`; without these, for each row of a network's own table.

    Raises InputError, with the file and the place, for a bad cell.
    """
    clock, step = clock_of(settings.options) or settings.clock, settings.step or HOUR
    work = next((table.values(header) for header, use in table.used.items() if use == "demand"), ())
    if passed is not None:
        names = readable(settings.has_terms, settings.service)
    elif settings.network.ours and table.separator is None:  # gnnpr wrote them, so they mean just what they say
        columns = (table.use(name, table.column(name)) for name in ("skill", "crew", "not_before"))
        return [
            {"skill": skill, "crew": crew, "not_before": time_in_steps(start, clock, step, table.where(row), unit=step)}
            if skill or crew or start
            else NO_TERMS
            for row, (skill, crew, start) in enumerate(zip(*columns, strict=True))
        ]
    else:  # there, `priority` may as well be a customer's
        names = _FOR_A_ROSTER if settings.has_terms else set()
        for name in ("after", "priority", "deadline") if work else ():
            if (column := term_column(table, name)) and column.header not in table.used:
                notice(f"{table.file}: {column.header!r} counts only in a list of damage; give that with --damage.")
    terms = TermReader(table, clock, step, settings.options.decimal or ".").terms(names, passed or ())
    for row, cell in enumerate(work):
        if isinstance(cell, str) and not cell.isdecimal():
            terms[row] = {**terms[row], **spread_of(cell)}
    return terms


def readable(has_roster: bool, service: object) -> set[str]:
    """The terms that play a part."""
    return HEADERS.keys() - (set() if has_roster else _FOR_A_ROSTER) - (set() if service == PRESSURE else _FOR_WATER)


def term_column(table: Table, name: str) -> Column | None:
    patterns = HEADERS[name].split()
    return table.column(*(h for pattern in patterns for h in table.headers if re.fullmatch(pattern, without_unit(h))))


@dataclass
class TermReader:
    """Has a method for each term, which reads a cell that is not blank, and gives None if that says nothing.

    `after` stays as it is typed, since only the caller knows what it may name.
    """

    table: Table
    clock: Clock | None
    step: timedelta
    mark: str
    now: Amount = 0  # an hour is the next one from then

    def terms(self, names: Iterable[str], passed: Container[int] = ()) -> list[Terms]:
        """For each row. Raises InputError, with the file and the place, for a bad cell."""
        table, terms = self.table, [NO_TERMS] * len(self.table.rows)
        for name in sorted(names):
            if not (column := term_column(table, name)):
                continue
            for row, cell in enumerate(table.use(name.replace("not_before", "earliest start"), column)):
                if row not in passed and not cells.is_blank(cell):
                    term = getattr(self, name)(cell, column, f"{table.where(row)}: {name}")
                    terms[row] = terms[row] if term is None else {**terms[row], name: term}
        return terms

    def skill(self, cell: object, *_: object) -> Any:
        return _as_skill(name for name in skills_in(cell) or () if fold(name) not in _ANYONE)

    def crew(self, cell: object, *_: object) -> str | None:
        return None if fold(str(cell)) in _ANYONE else str(cell).strip()

    def after(self, cell: object, *_: object) -> str:
        return "; ".join(map(str, cell)) if isinstance(cell, list) else str(cell).strip()

    stage = after

    def not_before(self, cell: object, column: Column, what: str) -> Amount:
        unit = unit_in_header(self.table, column)
        return time_in_steps(cell, self.clock, self.step, what, self.mark, unit, self.now)

    def deadline(self, cell: object, column: Column, what: str) -> Amount:
        """A date without an hour lasts to its end."""
        when = moment(cell, what)
        return self.not_before(when + DAY if when and not since_midnight(when) else cell, column, what)

    def priority(self, cell: object, _: Column, what: str) -> int | None:
        if found := re.fullmatch(
            r"(?i)(?:(?:p|prio|priority)\W*|#)?0*([1-9]\d{0,8})(?:\.0)?(?:\W+\D*)?", str(cell).strip()
        ):
            return int(found[1])
        word = {True: "yes", False: "no", None: fold(str(cell))}[cells.yes_or_no(cell)]
        rank = next((rank for rank, words in enumerate(_URGENCY, 1) if re.fullmatch(words, word)), None)
        if not rank and (word != "no" or cells.is_number(cell)):  # 0 may be the most urgent, or the least
            raise InputError(
                f"{what} is {reprlib.repr(cell)}; write 1 for the most urgent, then 2 and so on, or high, medium or "
                "low. Leave it blank for the least."
            )
        return rank

    def spread(self, cell: object, _: Column, what: str) -> float:
        return share(cell, what)

    def damage_type(self, cell: object, column: Column, _: str) -> str | None:
        kind = next((kind for kind, words in _KINDS_OF_DAMAGE.items() if re.search(words, str(cell))), None)
        if not kind and fold(column.header) != "type":  # which may be that of the asset
            notice(f"{self.table.file}: {reprlib.repr(cell)} is no leak and no break, so it is damage of no kind.")
        return kind

    def leak_area(self, cell: object, column: Column, what: str) -> float:
        """In m², from an area or a diameter. Its unit is in the cell or in the header."""
        number, suffix = re.fullmatch(r'(?is)(.*?)\s*([cimfs"].*)?', str(cell)).groups("")  # type: ignore[union-attr]
        header = fold(column.header + self.table.units.get(column.header, ""))
        size = float(cells.amount(number, what, self.mark))
        unit = re.fullmatch(_LENGTH, fold(suffix.replace('"', "in"))) if suffix else re.search(f"{_LENGTH}$", header)
        if not unit and not suffix and header.endswith("area"):
            area = size
        elif unit and not header.endswith("diam"):
            metres, is_area = _METRES[unit["unit"]], unit["square"] or unit["squared"]
            area = size * metres**2 if is_area else math.pi / 4 * (size * metres) ** 2
        else:
            area = math.inf
        if area > _WIDEST_OPENING:
            raise InputError(f"{what} is {reprlib.repr(cell)}; give its unit, as in 20 cm2, or 50 mm for a diameter.")
        return area


def add_spread(arguments: dict[str, Any], _: object, settings: Settings) -> None:
    """The user's spread for all jobs, or else the scenario file's."""
    own = settings.network.attribute("spread") if settings.network.ours else None
    typed = settings.options.spread
    arguments["spread"] = own if typed is None else share(typed, "--spread")


def share(typed: object, what: str) -> float:
    """From `30%` or `0.3`. Raises InputError, led by `what`, for anything else."""
    text = str(typed).strip().lstrip("±")
    number = float(cells.amount(text.removesuffix("%"), what)) / (100 if text.endswith("%") else 1)
    if number > _WIDEST_SPREAD:
        raise InputError(f"{what} is {typed}; write a share of the work, as in 30%.")
    return number


def skills_in(cell: object) -> list[str] | None:
    """Those that a cell lists; None where it is blank or says all."""
    if cells.is_blank(cell):
        return [] if fold(str(cell or "")) == "none" else None
    skills = [skill.strip() for skill in _BETWEEN_SKILLS.split(str(cell)) if skill.strip()]
    return None if _EVERY_SKILL & set(map(str.casefold, skills)) else skills


def spelled_as_roster(job: Any, roster: Sequence[Crew]) -> Any:
    """A job, with the skills and the crew in the roster's letter case."""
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
