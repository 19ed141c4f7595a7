"""What every kind of report says about a plan, worded once: its summary, its schedule, and the sheets to hand out."""

import math
import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

from gnnpr.errors import listed
from gnnpr.formats.lookup import label
from gnnpr.formats.plans import Entry, crew_name, entries, has_crews, is_simulated, returns_of, units_of
from gnnpr.formats.tables import Point
from gnnpr.model.amounts import Amount, Utility, plain
from gnnpr.model.problem import Problem
from gnnpr.model.records import DESCRIPTIONS
from gnnpr.model.result import NEVER, Result
from gnnpr.model.roster import Crew
from gnnpr.model.timing import spells
from gnnpr.printable import number as number
from gnnpr.report.dates import Dates, clock_text, hours_text, moment_times
from gnnpr.report.plan_map import Locations
from gnnpr.service import service_of

_KIND_AND_NUMBER = re.compile("[a-z][a-z0-9]+ [0-9]+")
_MUCH_LESS = 0.95  # of the load
_TIMES = ("Leave", "Arrive", "Start", "Finish")


class Row(NamedTuple):
    """A line of the schedule, in words."""

    number: str
    steps: str
    repair: str
    demand: str
    gain: str
    restored: str
    crew_name: str
    times: dict[str, Amount]  # in steps gone by, under the titles Leave, Arrive, Start and Finish
    entry: Entry


class Stop(NamedTuple):
    """A job on a crew's sheet."""

    row: Row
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


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(part: Utility, whole: Utility) -> str:
    share = float(100 * part / whole)
    return f"{share:,.2f}%" if share >= 0.005 else "under 0.01%"


def sentence(text: str) -> str:
    """With a capital first letter; `str.capitalize` would lower DC and MW."""
    return text[:1].upper() + text[1:]


def rule(result: Result) -> str:
    """`under connectivity`, `under a DC power flow`, and so on."""
    return DESCRIPTIONS[result.service]


def verdict(result: Result) -> str:
    """How good the plan is known to be, and under which rule."""
    return f"{result.verdict()} {rule(result)}"


def amount(result: Result, lost: Utility, sign: str = "") -> str:
    """Utility that is summed over time, in words. Of a plan that is only estimated it says so, and has three digits."""
    units = units_of(result.problem)
    if result.estimated:
        return f"about {sign}" + units.of_loss(float(f"{units.converted(lost):.3g}") / units.factor)
    return sign + units.of_loss(lost)


def loss(result: Result) -> str:
    return amount(result, result.restoration.lost)


def total(result: Result) -> str:
    return amount(result, result.horizon * result.restoration.full - result.restoration.lost)


def gain_title(baseline: Result) -> str:
    return f"Gain over {baseline.method.split()[0]}"


def against(result: Result, baseline: Result) -> tuple[str, str]:
    """The loss that a plan avoids beside its baseline, such as `+12` and `3.10% less loss`."""
    lost = baseline.restoration.lost
    saved = avoided(result.restoration.lost, lost)
    if not saved:
        return "none", "the same loss"
    sign, word, size = ("+", "less", saved) if saved > 0 else ("-", "more", -saved)
    share = ""
    if lost:
        share = f"about {size / lost:.0%} " if baseline.estimated else f"{percent(size, lost)} "
    return amount(baseline, size, sign), f"{share}{word} loss"


def avoided(lost: Utility, other: Utility) -> Utility:
    """How much less than the other one loss is. A simulator's last digits are noise."""
    return 0 if isinstance(lost, float) and math.isclose(lost, other, rel_tol=1e-7) else other - lost


def span(steps: Amount, problem: Problem) -> str:
    """`2 h 30` in real time, else `3 steps`."""
    return hours_text(steps, problem) if problem.real_time else counted(int(steps), "step")


def duration(result: Result) -> str:
    """How long the plan takes; `steps 3–12` for one in steps that starts midway."""
    dates, first = Dates(result), result.problem.first_step
    if result.problem.real_time or first == 1:
        return span(dates.end - dates.start, result.problem)
    return f"step {first:,}" if first == result.steps else f"steps {first:,}–{result.steps:,}"


def done_by(result: Result) -> str:
    """When the last repair ends, where the duration does not say so."""
    dates = Dates(result)
    return dates.full(dates.end) if dates.clock or (result.problem.real_time and dates.start) else ""


def extent(result: Result) -> str:
    """`18 repairs in 12 steps`, and the date at which they end."""
    text, end = f"{counted(len(result.order), 'repair')} in {duration(result)}", done_by(result)
    return f"{text}, done by {end}" if end else text


def full_service_from(result: Result) -> str:
    moment = result.restoration.levels.index(result.restoration.full)
    if not moment:
        return "the start"
    return f"{'about ' if result.estimated else ''}{Dates(result).of_moment(moment)}"


def shortfall(result: Result) -> str:
    """What even the whole network leaves unserved, where that is much. No loss counts it."""
    load, full = service_of(result.problem).wanted, result.restoration.full
    if not load or full >= _MUCH_LESS * load:
        return ""
    units = units_of(result.problem)
    return (
        f"even with no damage, the network serves only {units.of_service(full).split()[0]} of its load of "
        f"{units.of_service(load)} ({float(full / load):.0%}); the rest counts as no loss"
    )


def served_at_first(result: Result) -> str:
    """`1,200 of 4,242 MW served at first`."""
    units, restoration = units_of(result.problem), result.restoration
    first = restoration.levels[0]
    if is_simulated(result) and first < 1e-5 * restoration.full:  # EPANET lets a trickle through closed pipes
        first = 0
    return f"{units.of_service(first).split()[0]} of {units.of_service(restoration.full)} served at first"


def total_note(result: Result) -> str:
    """What the total is summed over, and its bound where that says something."""
    over = f"over the {span(result.horizon, result.problem)} that one crew would need" if has_crews(result) else ""
    most = amount(result, result.horizon * result.restoration.full - result.least_lost)
    bound = "" if result.optimal or result.rough_bound or result.estimated else f"no plan gives more than {most}"
    return "; ".join(filter(None, [over, bound]))


def supply(problem: Problem) -> str:
    return _step_by_step(problem.resources)


def _step_by_step(amounts: Sequence[Amount]) -> str:
    """`1, 2, then 4`, of a list whose last entry repeats."""
    *first, last = (number(plain(amount)) for amount in amounts)
    return f"{listed(first, 8)}, then {last}" if first else last


def overview(problem: Problem) -> str:
    """The network, its crews and its clock, in a line."""
    (nodes, links), layers = problem.size, " in two layers" if problem.two_layers else ""
    parts = [f"{counted(nodes, 'node')}{layers}, {counted(links, 'link')}", _crews(problem), clock_text(problem)]
    return "; ".join(filter(None, parts))


def _crews(problem: Problem) -> str:
    if problem.roster:
        return f"a roster of {counted(len(problem.roster), 'crew')}"
    crews = "" if problem.crews == (1,) else f"{_step_by_step(problem.crews)} crews, each with "
    return f"{crews}resources {supply(problem)} a step"


def labels(problem: Problem) -> dict[Hashable, str]:
    return {node.id: label(node.id, node.name) for node in problem.nodes}


def link_text(ends: Sequence[Hashable], link_id: Hashable | None, problem: Problem) -> str:
    """`link P-7: Mill – Harbour`. Where the link has an id, its ends need only their names."""
    nodes = [problem.nodes[problem.internal.number_of[end]] for end in ends[:2]]
    if link_id is None:
        return "link " + " – ".join(label(node.id, node.name) for node in nodes)
    names = (node.name if node.name and not str(node.name).isdecimal() else label(node.id, node.name) for node in nodes)
    kind = "" if _KIND_AND_NUMBER.fullmatch(str(link_id)) else "link "  # `trafo 3` says itself what it is
    return f"{kind}{link_id}: {' – '.join(map(str, names))}"


def work(demand: int | float, problem: Problem) -> str:
    """In real time, how long a crew takes, as in `2 h 30`; otherwise the demand itself."""
    if problem.real_time and len(problem.resources) == 1:
        return hours_text(demand / problem.resources[0], problem)
    return number(demand)


def time_titles(problem: Problem) -> list[str]:
    """Which times of a job a schedule gives. With none, it gives steps."""
    return list(_TIMES if problem.roster else _TIMES[2:] if problem.real_time else ())


def rows(result: Result, most_named: int) -> Iterator[Row]:
    """The schedule, with up to so many of the nodes that each repair brings back."""
    problem, named, units = result.problem, labels(result.problem), units_of(result.problem)
    timetable, restoration = result.timetable, result.restoration
    whole_from = moment_times(result)[restoration.levels.index(restoration.full)]
    for position, entry in enumerate(entries(result)):
        ends, first, last = entry.ends, entry.start_step, entry.finish_step
        start, finish = timetable.times_of(position) if problem.real_time else (first - 1, last)
        gain, back = "0", listed(_brought_back(entry, named), most_named)
        if result.estimated:  # the levels between its samples say nothing of one repair
            gain = "?"
        elif entry.utility_restored:
            gain, back = f"+{units.of_service(entry.utility_restored).split()[0]}", back or "more service"
        elif finish <= whole_from and not is_simulated(result):
            back = back or "nothing yet"
        yield Row(
            f"{position + 1:,}",
            f"{first:,}" if first == last else f"{first:,}–{last:,}",
            named[ends[0]] if len(ends) == 1 else link_text(ends, entry.link_id, problem),
            work(entry.demand, problem),
            gain,
            back,
            str(crew_name(problem, entry.crew)),
            dict(zip(_TIMES, entry.visit or (start, start, start, finish), strict=True)),
            entry,
        )


def _brought_back(entry: Entry, named: dict[Hashable, str]) -> list[str]:
    whole = set(entry.restored)
    itself = ["itself" for node in entry.restored if (node,) == entry.ends]
    others = [named[node] for node in entry.restored if (node,) != entry.ends]
    return [*itself, *others, *(f"part of {named[node]}" for node in entry.first_restored if node not in whole)]


def mended_at(result: Result) -> list[int]:
    """For each element, the number of finished repairs from which it is whole; or NEVER."""
    mended = [NEVER if item.demand else 0 for item in result.problem.internal.items]
    for moment, position in enumerate(result.timetable.finishing, 1):
        mended[result.timetable.repairs[position]] = moment
    return mended


def crew_sheets(result: Result, rows: Iterable[Row]) -> list[Sheet]:
    """Every crew of a roster has one; of like crews, those with work."""
    problem, dates, locations = result.problem, Dates(result), Locations(result.problem)
    named = labels(problem)
    sheets = dict(enumerate((Sheet(crew.name, _about(crew, named), []) for crew in problem.roster), 1))
    for row in rows:
        sheet = sheets.setdefault(row.entry.crew, Sheet(f"Crew {row.crew_name}", "", []))
        place = _place(locations.site(row.entry), locations.on_globe)
        sheet.stops.append(Stop(row, place, dates.day(row.times["Leave"])))
    return [sheets[crew] for crew in sorted(sheets)]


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
    if not returns_of(result).known:
        return
    first, full = returns_of(result)
    nodes, named, dates = result.problem.nodes, labels(result.problem), Dates(result)

    def when(moment: int) -> str:
        if moment <= 0:
            return "never" if moment == NEVER else "from the start"
        return dates.of_moment(moment)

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
