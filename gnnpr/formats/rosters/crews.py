"""The roster: a row for each crew, with its name, base, skills, first moment and shift."""

from __future__ import annotations

import re
import reprlib
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

from gnnpr.errors import InputError, listed
from gnnpr.formats.lookup import Lookup, loose
from gnnpr.formats.rosters import sheets, times
from gnnpr.formats.tables import cells, headers
from gnnpr.formats.tables.table import Table, fold, unit_of, without_unit
from gnnpr.model.amounts import Amount
from gnnpr.model.clock import Clock
from gnnpr.model.roster import Crew, Shift

if TYPE_CHECKING:
    from gnnpr.options import Options

_HEADERS = {
    field: tuple(map(fold, words.split(",")))
    for field, words in {
        "name": "crew, crew name, team, team name, name, crew id, team id, gang, call sign, id",
        "base": "base, depot, yard, home, home base, start node, base node, start location, location, starts at",
        "skills": "skills, skill, trades, trade, qualifications, qualification, crew type",
        "available_from": "available from, from when, available, from, arrives, arrival, eta, ready, start",
        "shift": "shift, shifts, hours, working hours, shift hours, duty, on duty",
        "shift_start": "shift start, shift from, start of shift, shift begin",
        "shift_end": "shift end, shift to, shift until, end of shift",
        "shift_length": "shift length, length",
        "shift_every": "shift every, every, shift period",
    }.items()
}
_KNOWN = {name for names in _HEADERS.values() for name in names}
_HARMLESS = re.compile(r"note|comment|remark|phone|mobile|tel|radio|mail|contact|lead|foreman|member|vehicle|company")
_EVERY_SKILL = ("all", "any", "*", "everything")
_ALWAYS = ("always", "24h", "247", "any", "allday", "roundtheclock")
_RANGE = re.compile(r"(.+?)\s*(?:-|–|—|−|\bto\b|\buntil\b|\bbis\b)\s*(.+)")
_DAYS_OF_CLOCK_CHANGES = 400


def read_roster(
    file: str, nodes: Lookup, clock: Clock | None, step: timedelta, options: Options, notices: list[str]
) -> list[Crew]:
    """Raises InputError, naming the row, for a crew that cannot be used."""
    table, rows = sheets.rows_of(file, _KNOWN, options, notices)
    header = sheets.header_in(rows, _KNOWN)
    headers.fill(table, rows, header, notices)
    columns = {field: column for field, names in _HEADERS.items() if (column := table.column(*names))}
    if header.known and not table.rows:
        raise InputError(f"{file} lists no crews; add a row for each.")
    if "name" not in columns:
        raise InputError(f"{file} has no column of crews; head it `name`, beside base, skills, available_from, shift.")
    read = {without_unit(column.header) for column in columns.values()}
    unread = [name for name in table.headers if without_unit(name) not in read and not _HARMLESS.search(fold(name))]
    if unread := [name for name in unread if not all(map(cells.is_blank, table.exactly(name).values))]:
        notices.append(
            f"{file}: the column {listed(map(repr, unread))} plays no part. "
            "A roster has name, base, skills, available_from and shift."
        )
    units = {field: times.unit_named(unit_of(column.header)) for field, column in columns.items()}
    reader = _RowReader(table, nodes, clock, step, units, notices)
    reader.mark = sheets.decimal_mark(table, [cell for column in columns.values() for cell in column.values], options)
    crews: dict[str, Crew] = {}
    for number in range(len(table.rows)):
        row = {field: column.values[number] for field, column in columns.items()}
        try:
            crew = reader.crew({field: cell for field, cell in row.items() if not cells.is_blank(cell)})
            if crews.setdefault(loose(crew.name), crew) is not crew:
                raise InputError(f"the crew {crew.name!r} comes twice; give each its own name.")
        except InputError as error:
            raise InputError(f"{table.where(number)}: {error}") from error
    return list(crews.values())


class _RowReader:
    mark = "."

    def __init__(
        self,
        table: Table,
        nodes: Lookup,
        clock: Clock | None,
        step: timedelta,
        units: dict[str, timedelta | None],
        notices: list[str],
    ) -> None:
        self.table, self.nodes, self.clock, self.step = table, nodes, clock, step
        self.units, self.notices = units, notices

    def crew(self, row: dict[str, Any]) -> Crew:
        if "name" not in row:
            raise InputError("the crew has no name; fill it in, or remove this row.")
        base = self.nodes.find(row["base"], "the base") if "base" in row else None
        skills = [skill.strip() for skill in re.split(r"[,;|/+&\n]|\band\b", str(row.get("skills", "all")))]
        has_all = any(skill.casefold() in _EVERY_SKILL for skill in skills)
        own_skills = None if has_all else [skill for skill in skills if skill]
        return Crew(str(row["name"]), base, own_skills, self._time(row, "available_from"), self._shift(row))

    def _time(self, row: dict[str, Any], field: str, is_span: bool = False) -> Amount:
        typed, unit = row.get(field), self.units.get(field)
        if is_span and (span := times.duration(typed)) is not None:
            return times.in_steps(span, self.step)
        time = times.time_in_steps(typed, self.clock, self.step, field, self.mark)
        return time * times.in_steps(unit, self.step) if unit and cells.is_number(typed) else time

    def _shift(self, row: dict[str, Any]) -> Shift | None:
        if "shift_length" in row:
            every = self._time(row, "shift_every", True) if "shift_every" in row else self._steps(times.DAY)
            length = self._time(row, "shift_length", True)
            if cells.is_number(row.get("shift_start", 0)):
                return Shift(self._time(row, "shift_start"), length, every)
            return self._by_wall_clock(_hour(row["shift_start"]), length, every)
        if row.keys() & {"shift_start", "shift_end"}:
            first, last = row.get("shift_start"), row.get("shift_end")
        elif "shift" not in row or fold(str(row["shift"])) in _ALWAYS:
            return None
        elif hours := _RANGE.fullmatch(str(row["shift"]).strip()):
            first, last = hours.groups()
        else:
            raise InputError(
                f"the shift is {reprlib.repr(row['shift'])}; write its hours, as in 06:00-18:00, "
                "or leave it blank for a crew that is always on duty."
            )
        start, end = _hour(first), _hour(last)
        span = end - start if end >= start else end - start + times.DAY
        if not span:
            raise InputError(f"the shift from {first} to {last} is empty; leave it blank for always on duty.")
        return None if span == times.DAY else self._by_wall_clock(start, self._steps(span), self._steps(times.DAY))

    def _by_wall_clock(self, start: timedelta, length: Amount, every: Amount) -> Shift:
        if self.clock is None:
            self.notices.append(
                f"{self.table.file} has hours, so the first step is taken to begin at 00:00; --clock sets another time."
            )
            return Shift(self._steps(start), length, every)
        ahead = self._steps(start) - self._steps(times.since_midnight(self.clock.start))
        return Shift(ahead, length, every, _clock_changes(self.clock))

    def _steps(self, span: timedelta) -> Amount:
        return times.in_steps(span, self.step)


def _hour(typed: object) -> timedelta:
    if (hour := times.hour_of_day(typed)) is None:
        shown = "missing" if typed is None else reprlib.repr(typed)
        raise InputError(f"an hour of the shift is {shown}; write one start and one end, as in 06:00-18:00.")
    return hour


def _clock_changes(clock: Clock) -> tuple[tuple[Amount, Amount], ...]:
    """When the wall clock jumps in the coming year, and by how much, in steps."""
    by_second = Clock(clock.start, timedelta(seconds=1))

    def offset(second: int) -> timedelta:
        when: datetime = by_second.at(second)
        return when.utcoffset() or timedelta()

    changes, day = [], 86_400
    for low in range(0, _DAYS_OF_CLOCK_CHANGES * day, day):
        high, before, after = low + day, offset(low), offset(low + day)
        if before != after:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset(middle) == before else (low, middle)
            ahead = times.in_steps(abs(after - before), clock.step)
            changes.append((times.in_steps(timedelta(seconds=high), clock.step), ahead if after > before else -ahead))
    return tuple(changes)
