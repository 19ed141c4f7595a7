"""The sheet that each crew is handed, in words. The page and the workbook both show it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from gnnpr.formats.dates import Dates
from gnnpr.formats.lookup import grouped
from gnnpr.model.amounts import Amount
from gnnpr.model.problem import Problem
from gnnpr.model.result import Result
from gnnpr.model.roster import Crew
from gnnpr.model.timing import duty_between, spells
from gnnpr.report import facts
from gnnpr.report.plan_map import Locations

_MOST_BREAKS = 30  # in one job


class Stop(NamedTuple):
    """A job on a crew's sheet."""

    row: facts.Row
    place: str  # `52.60000, -1.50000` as a phone's map takes it, or else `x 4, y 0`
    notes: list[str]  # the valves to work, and where the crew stops for the night


class Sheet(NamedTuple):
    name: str
    about: list[str]  # its shift, base and skills, and when the plan was revised
    stops: list[Stop]


def crew_sheets(result: Result, rows: Iterable[facts.Row]) -> list[Sheet]:
    """Every crew of a roster has one; of like crews, those with work."""
    problem, dates, locations = result.problem, Dates(result), Locations(result.problem)
    revised = [f"revised {dates.of_service(dates.start)}"] if result.revision else []
    sheets = {
        number: Sheet(crew.name, [*_about(crew, problem, dates), *revised], [])
        for number, crew in enumerate(problem.roster, 1)
    }
    valves = grouped(((crew, shut, round(time, 6)), str(valve)) for time, valve, shut, _, crew in result.switching)
    place_format = "{1:.5f}, {0:.5f}" if locations.in_degrees else "x {:.10g}, y {:.10g}"
    latest: dict[int, facts.Row] = {}  # of each element's stages so far
    for row in rows:
        crew, site = row.entry.crew, locations.site(row.entry)
        notes = list(islice(_breaks(problem, row, dates), _MOST_BREAKS)) if problem.roster else []
        if result.revision and row.entry.job.id in problem.under_way:
            notes.insert(0, "On the way there" if row.entry.job.id in result.revision.en_route else "Under way")
        elif shut := valves[crew, True, round(float(row.times["start"]), 6)]:
            notes.insert(0, f"First shut the valves {', '.join(shut)}")
        if opened := valves[crew, False, round(float(row.times["finish"]), 6)]:
            notes.append(f"Then open the valves {', '.join(opened)}")
        if (before := latest.get(row.entry.job.mends)) and before.entry.crew != crew:
            notes.insert(
                0, f"Wait for crew {before.crew_name} to finish here, at about {dates.brief(before.times['finish'])}"
            )
        latest[row.entry.job.mends] = row
        sheet = sheets.setdefault(crew, Sheet(f"Crew {row.crew_name}", revised, []))
        sheet.stops.append(Stop(row, place_format.format(*site) if site else "", notes))
    return [sheets[crew] for crew in sorted(sheets)]


def _about(crew: Crew, problem: Problem, dates: Dates) -> Iterator[str]:
    if shift := crew.shift:
        start, end = shift.start % shift.every, shift.start % shift.every + shift.length
        if problem.clock and shift.every * problem.hours_a_step == 24:
            wall = problem.clock.start.replace(tzinfo=None)  # shifts follow the wall clock through summer time
            yield "shift " + "–".join(f"{wall + float(time) * problem.step:%H:%M}" for time in (start, end))
        else:
            yield f"on duty for {facts.span(shift.length, problem)} in every {facts.span(shift.every, problem)}"
        if crew.overtime:
            yield f"overtime up to {facts.span(crew.overtime, problem)} to finish a job"
    if crew.base is not None:
        yield f"starts from {facts.place_text(crew.base, problem)}"
    if crew.skills:
        yield ", ".join(sorted(crew.skills))


def _breaks(problem: Problem, row: facts.Row, dates: Dates) -> Iterator[str]:
    crew, (leave, arrive, start, finish) = problem.roster[row.entry.crew - 1], row.times.values()
    work = row.entry.job.record.demand / problem.resources[0]
    for stop, go_on in rests(crew, leave, finish):
        if go_on >= finish:
            yield f"Ends {facts.span(finish - stop, problem)} into overtime"
            continue
        state = "on the way" if stop < arrive else "at the site"
        if stop > start:
            state = f"with {facts.span(work - duty_between(crew, start, stop), problem)} of work left"
        yield f"Stop at {dates.on_day_of(stop, leave)} {state}; go on at {dates.on_day_of(go_on, leave)}"


def rests(crew: Crew, first: Amount, last: Amount) -> Iterator[tuple[Amount, Amount]]:
    """The stretches between two times in which a crew is off its shift, or has not yet come."""
    for start, end in spells(replace(crew, overtime=0), first, last):
        if start > first:
            yield first, start
        first = end
    if first < last:
        yield first, last
