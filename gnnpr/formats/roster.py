"""Named crews from a dispatcher's sheet, and giving a problem its roster, its drives and its clock."""

from __future__ import annotations

import os
import re
import reprlib
from bisect import bisect_left
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

from gnnpr.errors import InputError, did_you_mean, listed
from gnnpr.formats import cells, jobs, times
from gnnpr.formats.columns import drop_totals, positions_in
from gnnpr.formats.elements import headed
from gnnpr.formats.file import File, read_tables
from gnnpr.formats.lookup import Lookup, loose
from gnnpr.formats.maps import converter, could_be_degrees
from gnnpr.formats.notices import notice
from gnnpr.formats.tables import Point, Table, fold, unit_of
from gnnpr.formats.travel import LONGEST_DRIVE, drives_of
from gnnpr.model.amounts import Amount
from gnnpr.model.problem import Problem
from gnnpr.model.records import Link, Node, skills_of
from gnnpr.model.roster import Clock, Crew, Shift, Travel, checked_roster, why_no_crew
from gnnpr.options import Options

MOST_PLACES = 12_000  # the drives between them take 1.2 GB

_HEADERS = {
    "name": "crew, crew name, team, team name, name, crew id, team id, gang, call sign, id",
    "base": "base, depot, yard, home, home base, start node, base node, start location, location, starts at",
    "skills": "skills, skill, trades, trade, qualifications, qualification, crew type",
    "available_from": "available from, from when, available, from, arrives, arrival, eta, ready, start",
    "shift": "shift, shifts, hours, working hours, shift hours, duty, on duty",
    "shift_start": "shift start, shift from, start of shift, shift begin",
    "shift_end": "shift end, shift to, shift until, end of shift",
    "shift_length": "shift length, length",
    "shift_every": "shift every, every, shift period",
    "overtime": "overtime, max overtime, overtime allowed, overtime limit, overtime hours, ot",
}
_HEADS_PRESENT = "(is)?(available|availability|ready|onduty|duty|active|present|inservice)|(crew)?status"
_AWAY = re.compile(r"(?i)\b(off|sick|ill|leave|absent|away|unavailable|not available|holiday|vacation|stood down)\b")
_HARMLESS = "note|comment|remark|phone|mobile|tel|radio|mail|contact|lead|foreman|member|vehicle|company"
_ALWAYS = ("always", "24h", "247", "any", "allday", "roundtheclock")
_RANGE = re.compile(r"(.+?)\s*(?:-|–|—|−|\bto\b|\buntil\b|\bbis\b)\s*(.+)")
_OF_12_HOURS = re.compile(r"(?i)([1-9]|1[0-2])([:.]?\d\d)?\s*(?P<half>[ap]\.?m\.?)?")
_SECONDS_A_DAY = 86_400
_DAYS_OF_CLOCK_CHANGES = 400


def attach(
    problem: Problem,
    options: Options,
    where: Callable[[Node | Link], str | None],
    read_network: Callable[[str, Options], Any],
) -> Problem:
    """The problem with what the options say of crews and time. Raises InputError for input that cannot be used.

    `where` gives the file and row that damaged a node or link, and `read_network` loads the roads.
    """
    clock = times.clock_of(options) or problem.clock
    if problem.clock and problem.roster and options.roster is None and clock != problem.clock:
        raise InputError("the file's roster counts its times from the file's own clock; give --roster with --clock.")
    length = problem.step_length if options.step_length is None else times.step_of(options)
    problem = problem.replace(clock=clock, step_length=None if clock else length)
    roster: Sequence[Crew] = problem.roster
    travel, points = problem.travel, {}
    given = {name: value for name in ("travel", "roads", "speed") if (value := getattr(options, name)) is not None}
    if options.roster is not None:
        if options.crews is not None:
            raise InputError("--roster names the crews, so it does not go with --crews; give one of them.")
        if isinstance(options.roster, str | os.PathLike):
            sheet = _Sheet(File(os.fspath(options.roster), "roster", options), problem, bool(given))
            roster, points = sheet.crews(), sheet.points
        else:
            roster = checked_roster(options.roster)
        problem = problem.replace(roster=None, travel=None, crews=1)
        roster = _spelled_as_jobs(roster, problem)
        problem = _spelled_as_roster(problem, roster, where)
    if not given:
        return problem.replace(roster=roster, travel=travel)

    flag, *others = (f"--{name}" for name in given)
    if not roster:
        raise InputError(f"a plan with drives ({flag}) needs --roster, which says where the crews start.")
    if flag == "--travel" and others:
        raise InputError(f"--travel gives the time of every drive, so it does not go with {others[0]}.")
    if flag == "--travel" and not isinstance(options.travel, str | os.PathLike):
        return problem.replace(roster=roster, travel=options.travel)
    bases = {crew.base: points.get(crew.base) for crew in roster if crew.base is not None}
    if len(places := bases | dict.fromkeys(problem.failed)) > MOST_PLACES:
        raise InputError(
            f"{flag} would need the drives between {len(places):,} jobs and bases, and the limit is "
            f"{MOST_PLACES:,}; plan a district at a time, or leave out {flag}."
        )
    travel = Travel.measured(drives_of(problem, bases, options, read_network), places)
    if points and travel.steps.max() > LONGEST_DRIVE / problem.step:
        notice("Some drives take days; check that the roster's longitudes and latitudes are not swapped.")
    return problem.replace(roster=roster, travel=travel)


def _spelled_as_jobs(roster: Sequence[Crew], problem: Problem) -> list[Crew]:
    """The crews, with their skills in the letter case of the jobs."""
    needed = {loose(skill): skill for job in reversed(problem.internal.jobs) for skill in skills_of(job)}
    crews = []
    for crew in roster:
        skills = crew.skills and {needed.get(loose(skill), skill) for skill in crew.skills}
        for skill in sorted(skills or ()):
            if loose(skill) not in needed and (near := did_you_mean(skill, set(needed.values()) - skills)):
                notice(f"The crew {crew.name!r} has the skill {skill!r}, which no job needs.{near}")
        crews.append(replace(crew, skills=skills))
    return crews


def _spelled_as_roster(problem: Problem, roster: Sequence[Crew], where: Callable[[Node | Link], str | None]) -> Problem:
    """Raises InputError, with its row, for a job that no crew can do."""
    examples = {(job.skill, job.crew): job for job in reversed(problem.internal.jobs)}
    spelled = {terms: jobs.spelled_as_roster(job, roster) for terms, job in examples.items()}
    for job in spelled.values():
        if (fault := why_no_crew(job, roster)) and (row := where(problem.internal.items[job.mends])):
            which = f"stage {job.stage} of " if job.stage else ""
            raise InputError(f"{row}: no crew can do {which}this job: {fault}")
    if spelled == examples:
        return problem

    def respelled(item: Any) -> Any:
        job = spelled.get((item.skill, item.crew), item)
        if getattr(item, "earlier_stages", None):
            item = item._replace(earlier_stages=list(map(respelled, item.earlier_stages)))
        return item._replace(skill=job.skill, crew=job.crew)

    return problem.replace(nodes=map(respelled, problem.nodes), links=map(respelled, problem.circuits))


class _Sheet:
    """A row for each crew. `points` has the bases that are no nodes, in the network's coordinates."""

    def __init__(self, file: File, problem: Problem, has_drives: bool) -> None:
        tables = read_tables(file, [fold(name) for names in _HEADERS.values() for name in names.split(",")])
        if tables and not tables[0].rows:
            raise InputError(f"{file.name} lists no crews; add a row for each.")
        if not tables or not tables[0].column(*_HEADERS["name"].split(",")):
            raise InputError(
                f"{file.name} has no column of crews; head it `name`, beside base, skills, available_from and shift."
            )
        self.table, self.clock, self.step = tables[0], problem.clock, problem.step
        self.nodes, self.mark = Lookup.of(problem.nodes), self.table.decimal_mark(file.options.decimal)
        drop_totals(self.table, ())
        self.present = sorted(set(self.table.rows) - self._absent())
        columns = {field: self.table.column(*names.split(",")) for field, names in _HEADERS.items()}
        first, last = (
            self.table.column("start", "from", "start time"),
            self.table.column("end", "to", "until", "end time"),
        )
        if first and last and not columns["shift_start"] and any(map(times.hour_of_day, last.values)):
            columns |= {"shift_start": first, "shift_end": last}  # with an end, a start is that of the shift
            if columns["available_from"] == first:
                columns["available_from"] = None
        self.values = {field: self.table.use(field, column) for field, column in columns.items()}
        self.units = {field: times.unit_named(unit_of(column.header)) for field, column in columns.items() if column}
        self.points: dict[Hashable, Point] = {}
        if has_drives:
            self.values["point"] = _on_map_of(problem, self.table)
        jobs.name_unread_columns(self.table, _HARMLESS)

    def crews(self) -> list[Crew]:
        """Raises InputError, naming the row, for a crew that cannot be used."""
        crews: dict[str, Crew] = {}
        for number in self.present:
            row = {field: values[number] for field, values in self.values.items() if not cells.is_blank(values[number])}
            try:
                if not fold(str(row.get("name", ""))):
                    raise InputError("the crew has no name; fill it in, or remove this row.")
                name, skills = str(row["name"]), jobs.skills_in(self.values["skills"][number])
                start, shift = self._time(row, "available_from"), self._shift(row)
                crew = Crew(name, self._base(row), skills, start, shift, self._overtime(row))
                if crews.setdefault(loose(name), crew) is not crew:
                    raise InputError(f"the crew {name!r} comes twice; give each its own name.")
            except InputError as error:
                raise InputError(f"{self.table.where(number)}: {error}") from error
        return list(crews.values())

    def _absent(self) -> set[int]:
        """The rows that say no under a header such as `available`, which may hold times too. It blanks yes and no."""
        table, absent = self.table, set()
        for header, values in headed(table, _HEADS_PRESENT):
            flags = [False if _AWAY.search(str(value)) else cells.yes_or_no(value) for value in values]
            blanks = sum(map(cells.is_blank, values))
            if flags.count(None) > blanks:  # among times, 0 and 1 are times
                flags = [None if cells.is_number(value) else flag for value, flag in zip(values, flags, strict=True)]
            elif True not in flags and blanks == 0:
                raise InputError(f"{table.file}: by {header!r} no crew works; for times, head it available_from.")
            elif True in flags and False not in flags and blanks:
                raise InputError(f"{table.file}: a blank under {header!r} may mean yes or no; fill in each.")
            table.put(header, [value if flag is None else None for value, flag in zip(values, flags, strict=True)])
            if rows := [row for row, flag in enumerate(flags) if flag is False]:
                table.used[header] = "who works"
                notice(
                    f"{table.file}, {table.unit} {listed(table.places[row] for row in rows)}: left out, as {header!r} "
                    "says no. For times, head the column available_from."
                )
            absent.update(rows)
        return absent

    def _base(self, row: dict[str, Any]) -> Hashable | None:
        """A node, or else a place of its own."""
        typed = row.get("base")
        if "point" not in row or self.nodes.called(typed):
            if cells.point(typed) and not self.nodes.called(typed):
                raise InputError(f"the base {typed!r} is no node; give coordinates in two columns, lon and lat.")
            return None if typed is None else self.nodes.find(typed, "the base")
        base = str(typed or "{:.10g},{:.10g}".format(*row["point"]))
        if self.points.setdefault(base, row["point"]) != row["point"]:
            raise InputError(f"the base {base!r} is at two places; give each its own name.")
        return base

    def _time(self, row: dict[str, Any], field: str) -> Amount:
        what = f"{field} of {row['name']!r}"
        return times.time_in_steps(row.get(field), self.clock, self.step, what, self.mark, self.units.get(field))

    def _overtime(self, row: dict[str, Any]) -> Amount:
        """A bare number is hours, which nobody would count in steps of another length."""
        if cells.yes_or_no(typed := row.get("overtime", 0)) and not cells.is_number(typed):
            raise InputError(f"the overtime is {typed!r}; write how long it may last, as in 2h.")
        return 0 if cells.yes_or_no(typed) is False else self._span(row, "overtime", times.HOUR)

    def _span(self, row: dict[str, Any], field: str, unit: timedelta | None = None) -> Amount:
        if (span := times.duration(row[field])) is not None:
            return self._steps(span)
        return cells.amount(row[field], field, self.mark) * self._steps(self.units[field] or unit or self.step)

    def _shift(self, row: dict[str, Any]) -> Shift | None:
        daily = self._steps(times.DAY)
        if "shift_length" in row:
            length = self._span(row, "shift_length")
            every = self._span(row, "shift_every") if "shift_every" in row else daily
            start = row.get("shift_start", 0)
            if cells.is_number(start) and not re.fullmatch(r"0\d{3}", str(start)):
                return Shift(self._time(row, "shift_start"), length, every)
            return self._by_wall_clock(_hour(start), length, every)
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
        if span > times.DAY / 2 and _may_be_on_12_hour_clock(str(first), str(last)):
            raise InputError(
                f"the shift of {row['name']!r} from {first} to {last} may last {span / times.HOUR:g} hours, or 12 "
                "fewer; write it as in 08:00-17:00 or 8am-5pm."
            )
        return None if span == times.DAY else self._by_wall_clock(start, self._steps(span), daily)

    def _by_wall_clock(self, start: timedelta, length: Amount, every: Amount) -> Shift:
        if self.clock is None:
            notice(
                f"{self.table.file} has hours, so the first step is taken to begin at 00:00; --clock sets another time."
            )
            return Shift(self._steps(start), length, every)
        ahead = self._steps(start) - self._steps(times.since_midnight(self.clock.start))
        return Shift(ahead, length, every, _clock_changes(self.clock))

    def _steps(self, span: timedelta) -> Amount:
        return times.in_steps(span, self.step)


def _on_map_of(problem: Problem, table: Table) -> list[Point | None]:
    """Each row's coordinates, in the network's system."""
    points, system = positions_in(table), problem.drawing.system
    if not table.system or not any(points):
        return points
    if not system and not could_be_degrees(node.position for node in problem.nodes if node.position):
        raise InputError(f"{table.file} is in degrees, and the network is not; give its coordinate system with --crs.")
    convert = converter(table.system, system or table.system)
    return [point and convert([point])[0] for point in points]


def _hour(typed: object) -> timedelta:
    if (hour := times.hour_of_day(typed)) is None:
        shown = "missing" if typed is None else reprlib.repr(typed)
        raise InputError(f"an hour of the shift is {shown}; write one start and one end, as in 06:00-18:00.")
    return hour


def _may_be_on_12_hour_clock(*hours: str) -> bool:
    """Whether one lacks its am or pm, and none shows the 24-hour clock by a leading 0 or an hour past 12."""
    found = [_OF_12_HOURS.fullmatch(hour) for hour in hours]
    return all(found) and not all(hour and hour["half"] for hour in found)


def _clock_changes(clock: Clock) -> tuple[tuple[Amount, Amount], ...]:
    """When the wall clock jumps in the coming year, and by how much, in steps."""
    by_second, a_second = Clock(clock.start, times.SECOND), times.in_steps(times.SECOND, clock.step)
    changes = []

    def offset(second: int) -> timedelta:
        return by_second.at(second).utcoffset() or timedelta()

    for day in range(_DAYS_OF_CLOCK_CHANGES):
        seconds = range(day * _SECONDS_A_DAY, (day + 1) * _SECONDS_A_DAY)
        before, after = offset(seconds.start), offset(seconds.stop)
        if before != after:
            jump = seconds.start + bisect_left(seconds, True, key=lambda second: offset(second) == after)
            changes.append((jump * a_second, (after - before) // times.SECOND * a_second))
    return tuple(changes)
