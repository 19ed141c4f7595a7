"""What a dispatcher hands out: a sheet for each crew, and each node's time of return."""

from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

from gnnpr.formats.plans import returns_of
from gnnpr.formats.tables import Point
from gnnpr.model.amounts import Amount, plain
from gnnpr.model.result import NEVER, Result
from gnnpr.model.roster import Crew
from gnnpr.model.timing import spells
from gnnpr.printable import number
from gnnpr.report import facts
from gnnpr.report.dates import Dates
from gnnpr.report.plan_map import Locations


class Stop(NamedTuple):
    """A job on a crew's sheet."""

    row: facts.Row
    place: str
    day: str  # on which the crew sets out for it; empty without a clock


class Sheet(NamedTuple):
    name: str
    about: str  # its base and skills
    stops: list[Stop]


class Return(NamedTuple):
    """When a node is back, in words."""

    node: str
    utility: str
    first: str
    full: str

    @property
    def in_parts(self) -> bool:
        return self.first != self.full


def crew_sheets(result: Result, rows: Iterable[facts.Row]) -> list[Sheet]:
    """Every crew of a roster has one; of like crews, those with work."""
    problem, dates, locations = result.problem, Dates(result), Locations(result.problem)
    stops: dict[int, list[Stop]] = {crew: [] for crew in range(1, len(problem.roster) + 1)}
    for row in rows:
        stop = Stop(row, _place(locations.site(row.entry), locations.on_globe), dates.day(row.times["Leave"]))
        stops.setdefault(row.crew, []).append(stop)
    if not problem.roster:
        return [Sheet(f"Crew {crew}", "", stops[crew]) for crew in sorted(stops)]
    named = facts.labels(problem)
    return [
        Sheet(crew.name, _about(crew, named), own) for crew, own in zip(problem.roster, stops.values(), strict=True)
    ]


def _about(crew: Crew, named: dict[Hashable, str]) -> str:
    base = "" if crew.base is None else f"base {named.get(crew.base, crew.base)}"
    return "; ".join(filter(None, [base, ", ".join(sorted(crew.skills or ()))]))


def _place(site: Point | None, on_globe: bool) -> str:
    """Latitude comes first, as a phone's map takes it."""
    if site is None:
        return ""
    return f"{site[1]:.5f}, {site[0]:.5f}" if on_globe else f"x {round(site[0], 5):.12g}, y {round(site[1], 5):.12g}"


def returns(result: Result) -> Iterator[Return]:
    """The nodes with a utility that lack some service as the plan begins, in the order in which they are back."""
    first, full = returns_of(result)
    nodes, named, dates = result.problem.nodes, facts.labels(result.problem), Dates(result)

    def when(moment: int) -> str:
        if moment <= 0:
            return "never" if moment == NEVER else "from the start"
        return dates.of_moment(moment)

    if not facts.knows_nodes(result):
        return
    waiting = [v for v, node in enumerate(nodes) if node.utility and full[v]]
    for v in sorted(waiting, key=lambda v: (full[v] == NEVER, full[v])):
        yield Return(named[nodes[v].id], number(plain(nodes[v].utility)), when(first[v]), when(full[v]))


def rests(crew: Crew, first: Amount, last: Amount) -> Iterator[tuple[Amount, Amount]]:
    """The stretches between two times in which a crew is off duty, or has not yet come."""
    for start, end in spells(crew, first, last):
        if start > first:
            yield first, start
        first = end
    if first < last:
        yield first, last
