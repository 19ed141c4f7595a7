"""Giving a problem the roster, the drives and the clock that the user has named."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from gnnpr.errors import InputError
from gnnpr.formats.lookup import Lookup, loose
from gnnpr.formats.rosters import times
from gnnpr.formats.rosters.crews import read_roster
from gnnpr.formats.rosters.places import Positions, StraightDrives
from gnnpr.formats.rosters.roads import RoadDrives
from gnnpr.formats.rosters.travel_table import TableDrives
from gnnpr.model.problem import Problem
from gnnpr.model.records import Link, Node
from gnnpr.model.roster import Crew, Travel, checked_roster, why_no_crew

if TYPE_CHECKING:
    from gnnpr.options import Options

MOST_PLACES = 12_000  # the drives between them take 1.2 GB
Where = Callable[[Node | Link], str | None]


def attach(problem: Problem, options: Options, notices: list[str], where: Where = lambda _: None) -> Problem:
    """`where` gives the file and row that damaged a node or link. Raises InputError for input that cannot be used."""
    clock = times.clock_of(options) or problem.clock
    if problem.clock and problem.roster and options.roster is None and clock != problem.clock:
        raise InputError("the file's roster counts its times from the file's own clock; give --roster with --clock.")
    length = problem.step_length if options.step_length is None else times.step_of(options)
    problem = problem.replace(clock=clock, step_length=None if clock else length)
    step, travel = problem.step, problem.travel
    if options.roster is not None:
        if isinstance(options.roster, str | os.PathLike):
            nodes = Lookup((node.id for node in problem.nodes), (node.name for node in problem.nodes))
            roster: Sequence[Crew] = read_roster(os.fspath(options.roster), nodes, clock, step, options, notices)
        else:
            roster = checked_roster(options.roster)
        if options.crews is not None:
            raise InputError("--roster names the crews, so it does not go with --crews; give one of them.")
        problem = _with_roster(problem.replace(roster=None, travel=None, crews=1), roster, where)
    return problem.replace(travel=_travel(problem, step, options, notices) or travel)


def _with_roster(problem: Problem, roster: Sequence[Crew], where: Where) -> Problem:
    """Skills and crews' names are matched whatever their letter case."""
    jobs = [problem.internal.items[element] for element in problem.internal.failed.tolist()]
    needed = {job.skill for job in jobs if job.skill is not None}
    roster = [crew if crew.skills is None else replace(crew, skills=_spellings(crew, needed)) for crew in roster]
    names = {loose(crew.name): crew.name for crew in roster} | {crew.name: crew.name for crew in roster}

    def respelled(item: Any) -> Any:
        name = item.crew and names.get(item.crew, names.get(loose(item.crew)))
        return item._replace(crew=name) if name and name != item.crew else item

    for job in {(job.skill, job.crew): job for job in reversed(jobs)}.values():
        if (fault := why_no_crew(respelled(job), roster)) and (row := where(job)):
            raise InputError(f"{row}: no crew can do this job: {fault}")
    if any(respelled(job) is not job for job in jobs):
        problem = problem.replace(nodes=map(respelled, problem.nodes), links=map(respelled, problem.circuits))
    return problem.replace(roster=roster)


def _spellings(crew: Crew, needed: set[str]) -> set[str]:
    """A crew's skills, spelled as the jobs spell them."""
    matched = {skill for skill in needed if loose(skill) in map(loose, crew.skills)}
    return matched | {skill for skill in crew.skills if loose(skill) not in map(loose, matched)}


def _travel(problem: Problem, step: timedelta, options: Options, notices: list[str]) -> Any:
    given = [f"--{name}" for name in ("travel", "roads", "speed") if getattr(options, name) is not None]
    if not given:
        return None
    if not problem.roster:
        raise InputError(f"{given[0]} needs --roster, which says where the crews start.")
    if "--travel" in given and len(given) > 1:
        raise InputError(f"--travel gives the time of every drive, so it does not go with {given[1]}.")
    if options.travel is not None and not isinstance(options.travel, str | os.PathLike):
        return options.travel
    places = dict.fromkeys([*(crew.base for crew in problem.roster if crew.base is not None), *problem.failed])
    if len(places) > MOST_PLACES:
        raise InputError(
            f"{given[0]} would need the drives between {len(places):,} jobs and bases, and the limit is "
            f"{MOST_PLACES:,}; plan a district at a time, or leave out {given[0]}."
        )
    speed = None if options.speed is None else times.speed(options.speed, "--speed")
    measure: Any
    if options.travel is not None:
        measure = TableDrives(os.fspath(options.travel), problem, step, options, notices)
    elif options.roads is not None:
        measure = _roads(os.fspath(options.roads), Positions(problem), speed, step, options, notices)
    else:
        measure = StraightDrives(Positions(problem), speed or 0, step)
    measure.options = {  # a plan keeps them, for a re-plan
        flag[2:]: str(options.speed) if flag == "--speed" else os.path.abspath(getattr(options, flag[2:]))
        for flag in given
    }
    travel = Travel.measured(measure, places)
    if isinstance(measure, StraightDrives) and measure.positions.system is None and travel.places:
        unit = "longitude and latitude" if measure.positions.in_degrees else "metres"
        longest = float(travel.steps.max()) * step.total_seconds() * measure.speed / 1000
        notices.append(
            f"The coordinates are taken as {unit}, which makes the longest drive {longest:,.1f} km; --crs names others."
        )
    return travel


def _roads(
    file: str, positions: Positions, speed: float | None, step: timedelta, options: Options, notices: list[str]
) -> RoadDrives:
    from gnnpr.formats.reading import understand  # which imports this module

    own = type(options)(default_utility=0, default_demand=0, encoding=options.encoding, repeated_links="parallel")
    roads = understand(file, own)
    drives = RoadDrives(roads, positions, speed, step)
    # Roads do have directions, dead ends and bridges, which are worth a notice in a network of pipes or wires.
    notices += [notice for notice in roads.notices if not any(word in notice for word in _USUAL_FOR_ROADS)]
    return drives


_USUAL_FOR_ROADS = ("is directed", "a loose end", " crosses ", " runs through ")
