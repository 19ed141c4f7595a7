"""What a row says of its job beside the work: its terms, such as skill, priority and deadline."""

import math
import re
import reprlib
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats import cells
from gnnpr.formats.lookup import ByKey, loose
from gnnpr.formats.network import NO_TERMS, Settings, Terms
from gnnpr.formats.notices import notice
from gnnpr.formats.tables import Column, Table, fold, without_unit
from gnnpr.formats.times import (
    DAY,
    HOUR,
    clock_of,
    moment,
    since_midnight,
    time_in_steps,
)
from gnnpr.formats.work import spread_of, unit_in_header
from gnnpr.model.amounts import Amount
from gnnpr.model.records import BREAK, LEAK, PRESSURE, skills_of
from gnnpr.model.roster import Clock, Crew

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
_FOR_A_ROSTER, FOR_WATER = {"skill", "crew", "not_before"}, {"damage_type", "leak_area"}
_URGENCY = ("critical|emergency|urgent|immediate|highest|veryhigh|yes|x", "high", "medium|normal|standard", "low")
_NUMBERED_PRIORITY = re.compile(r"(?i)(?:(?:p|prio|priority)\W*|#)?0*([1-9]\d{0,8})(?:\.0)?(?:\W+\D*)?")
_KINDS_OF_DAMAGE = {BREAK: "(?i)break|broke|burst|ruptur|severed|collaps", LEAK: "(?i)leak|crack|hole|seep|split"}
_BETWEEN_SKILLS = re.compile(r"""[,;|/+&\n\[\]]|\band\b|(?<!\w)['"]|['"](?!\w)""")
_EVERY_SKILL = {"all", "any", "*", "everything"}
_ANYONE = ("any", "anyone", "unassigned", "tbd")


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
    return HEADERS.keys() - (set() if has_roster else _FOR_A_ROSTER) - (set() if service == PRESSURE else FOR_WATER)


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
        """A date without an hour lasts to its end. Workbooks and databases give one the hour 00:00:00."""
        day = None if re.search(r"[ T]\d+:\d\d$", str(cell)) else moment(cell, what)
        return self.not_before(day + DAY if day and not since_midnight(day) else cell, column, what)

    def priority(self, cell: object, _: Column, what: str) -> int | None:
        if found := _NUMBERED_PRIORITY.fullmatch(str(cell).strip()):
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
        raise InputError(f"{what} is {typed}; write a share, as in 30%.")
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
