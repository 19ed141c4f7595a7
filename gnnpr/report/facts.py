"""What every kind of report says about a plan, worded once: its summary, its schedule, and its tables."""

import math
from collections.abc import Hashable, Iterator, Sequence
from numbers import Real
from typing import Any, NamedTuple

from gnnpr.errors import listed
from gnnpr.formats.dates import Dates, clock_text
from gnnpr.formats.plans import (
    Entry,
    crew_name,
    entries,
    has_crews,
    is_simulated,
    node_text,
    returns_of,
    times_of_return,
    units_of,
)
from gnnpr.formats.plans import element_text as element_text
from gnnpr.formats.times import hours_text
from gnnpr.formats.times import work_text as work_text
from gnnpr.model.amounts import Amount, Utility, plain
from gnnpr.model.details import SWITCHING, Listing
from gnnpr.model.problem import Problem
from gnnpr.model.records import DESCRIPTIONS
from gnnpr.model.result import Result
from gnnpr.printable import counted as counted
from gnnpr.printable import number as number
from gnnpr.service import service_of
from gnnpr.service.returns import back_at, moment_times, outlook, service_over_time, work_range

_NODES = ("node", "toward", "source", "target")  # the columns of a listing that hold their ids
_IDS = (*_NODES, "switch", "crew")
_MUCH_LESS = 0.95  # of the load


class Row(NamedTuple):
    """A line of the schedule, in words."""

    number: str
    steps: str
    repair: str
    demand: str
    gain: str
    restored: str
    crew_name: str
    entry: Entry
    terms: str  # the range of its work, its priority and its deadline

    @property
    def times(self) -> dict[str, Amount]:
        return self.entry.times


class Column(NamedTuple):
    title: str
    side: str  # to which its cells are aligned, `<` or `>`
    cells: list[str]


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
    return amount(result, result.total_utility)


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


def span(steps: Utility, problem: Problem) -> str:
    """`2 h 30` in real time, else `3 steps`."""
    return hours_text(steps, problem) if problem.real_time else counted(plain(steps), "step")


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


def job_count(result: Result) -> str:
    """`18 repairs`, or with earlier stages `18 repairs (21 jobs)`."""
    repairs, jobs = len(result.problem.failed), len(result.order)
    return counted(repairs, "repair") + (f" ({jobs:,} jobs)" if jobs > repairs else "")


def extent(result: Result) -> str:
    """`18 repairs in 12 steps`, and the date at which they end."""
    text, end = f"{job_count(result)} in {duration(result)}", done_by(result)
    return f"{text}, done by {end}" if end else text


def back_from(result: Result, share: Utility = 1) -> str:
    time, (_, served, full) = back_at(result, share), service_over_time(result)
    if time is None:
        return "the start"
    word = "after " if served[-1] < share * full[-1] else "about " if result.estimated else ""  # the run may end first
    return word + Dates(result).of_service(time)


def remarks(result: Result) -> list[tuple[str, str]]:
    """What a reader should know beside the figures, each under a title."""
    dates, units, said = Dates(result), units_of(result.problem), []
    if expected := outlook(result):
        low, high = (rough(units.converted(lost)) for lost in expected.loss)
        last = dates.of_return(max(filter(None, expected.cautious), default=0))
        interval = f"{low} to {high} {units.loss}".rstrip()
        said.append(("With overruns", f"the loss is {interval}, eight times in ten; the last cautious time is {last}"))
    if (cost := result.priority_cost) is not None:
        said.append(("Urgent jobs first", f"that costs {amount(result, cost)}" if cost else "that costs nothing"))
    if late := set(result.timetable.late):
        said += [
            ("Missed deadline", f"{row.repair} ends {dates.of_return(row.times['finish'])} ({row.terms})")
            for position, row in enumerate(rows(result, 0))
            if position in late
        ]
    if unserved := shortfall(result):
        said.append(("Never served", unserved))
    return said + [("Note", note) for note in result.restoration.details.notes]


def rough(value: float) -> str:
    """With no more digits than a simulation supports."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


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
    units, (_, served, full) = units_of(result.problem), service_over_time(result)
    first = 0 if served[0] < 1e-5 * full[0] and is_simulated(result) else served[0]  # EPANET lets a trickle through
    return f"{units.of_service(first).split()[0]} of {units.of_service(full[0])} served at first"


def total_note(result: Result) -> str:
    """What the total is summed over, and its bound where that says something."""
    over = f"over the {span(result.horizon, result.problem)} that one crew would need" if has_crews(result) else ""
    most = amount(result, result.upper_bound)
    bound = "" if result.optimal or result.rough_bound or result.estimated else f"no plan gives more than {most}"
    return "; ".join(filter(None, [over, bound]))


def step_by_step(amounts: Sequence[Amount]) -> str:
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
    crews = "" if problem.crews == (1,) else f"{step_by_step(problem.crews)} crews, each with "
    return f"{crews}resources {step_by_step(problem.resources)} a step"


def labels(problem: Problem) -> dict[Hashable, str]:
    return {node.id: node_text(node) for node in problem.nodes}


def place_text(place: Any, problem: Problem) -> str:
    """A node by its id, or a link by its ends. Anything else, such as a base's coordinates, stays as it is."""
    if (node := problem.internal.number_of.get(place)) is not None:
        return node_text(problem.nodes[node])
    if not isinstance(place, tuple):
        return str(place)
    ids = place[2:] or [link.id for link in problem.links if {*link[:2]} == {*place}]
    return element_text(place, ids[0] if len(ids) == 1 else None, problem)


def rows(result: Result, most_named: int) -> Iterator[Row]:
    """The schedule, with up to so many of the nodes that each repair brings back."""
    problem, named, units = result.problem, labels(result.problem), units_of(result.problem)
    times, restoration, dates = moment_times(result.timetable), result.restoration, Dates(result)
    # Under connectivity, a repair before then that brings nothing back may lead to more.
    whole_from = -1 if is_simulated(result) else times[restoration.levels.index(restoration.full)]
    for place, entry in enumerate(entries(result), 1):
        job, first, last = entry.job, entry.start_step, entry.finish_step
        gain, back = "0", listed(_brought_back(entry, named), most_named)
        stage = f"stage {job.stage} of {job.stage + entry.stages_after}" if job.stage else ""
        if entry.stages_after:
            gain = ""
        elif result.estimated:  # the levels between its samples say nothing of one repair
            gain = "?"
        elif entry.utility_restored and entry.utility_restored > 0:  # where service falls, no repair is the cause
            gain, back = f"+{units.of_service(entry.utility_restored).split()[0]}", back or "more service"
        elif entry.times["finish"] <= whole_from:
            back = back or "nothing yet"
        yield Row(
            f"{place:,}",
            f"{first:,}" if first == last else f"{first:,}–{last:,}",
            ", ".join(filter(None, [element_text(entry.ends, entry.link_id, problem), stage, job.record.task])),
            work_text(job.record.demand, problem),
            gain,
            back,
            str(crew_name(problem, entry.crew)),
            entry,
            "; ".join(_terms(entry, problem, dates)),
        )


def _terms(entry: Entry, problem: Problem, dates: Dates) -> Iterator[str]:
    job = entry.job.record
    if work := work_range(entry.job, problem):
        yield "may take " + " to ".join(work_text(round(end, 3), problem) for end in work)
    if job.after:
        yield "after " + " and ".join(place_text(element, problem) for element in job.after)
    if job.priority:
        yield f"priority {job.priority}"
    if job.deadline is not None:
        yield f"due {'' if problem.real_time else 'by step '}{dates.full(job.deadline)}"


def _brought_back(entry: Entry, named: dict[Hashable, str]) -> list[str]:
    whole = set(entry.restored)
    itself = ["itself" for node in entry.restored if (node,) == entry.ends]
    others = [named[node] for node in entry.restored if (node,) != entry.ends]
    return [*itself, *others, *(f"part of {named[node]}" for node in entry.first_restored if node not in whole)]


def returns(result: Result) -> Listing:
    """The nodes that lack some service, in the order in which they are back for good."""
    nodes, outages, dates = result.problem.nodes, result.restoration.details.outages, Dates(result)
    (first, full), expected = times_of_return(result), outlook(result)
    if outages is None:
        waiting = [v for v, node in enumerate(nodes) if node.utility and full[v] != 0 and returns_of(result).known]
        columns: dict[str, Any] = {"first_back_at": first, "planned_at" if expected else "back_at": full}
    else:
        lost_at = {v: outages[node.id][0][0] for v, node in enumerate(nodes) if outages.get(node.id)}
        waiting, columns = list(lost_at), {"out_from_at": lost_at, "back_for_good_at": full}
    if expected:
        columns |= {"likely_at": expected.likely, "cautious_at": expected.cautious}
    rows = [
        [nodes[v].id, plain(nodes[v].utility), *(dates.of_return(times[v]) for times in columns.values())]
        for v in sorted(waiting, key=lambda v: full[v] or math.inf)
    ]
    return Listing("Return of service", ["node", "utility", *columns], rows)


def title_of(result: Result, name: str) -> str:
    """Of a rule's table or one of its columns."""
    if any(switch.valve for switch in result.restoration.details.switches):
        name = {SWITCHING: "valves", "switch": "valve"}.get(name, name)
    return sentence(name.replace("_", " "))


def in_words(result: Result, listing: Listing) -> list[Column]:
    """A table as people read it. An empty column is left out, and so are first returns that are all full ones."""
    problem, dates, named = result.problem, Dates(result), labels(result.problem)
    unit = units_of(problem).title
    titles = {"node": "Place", "source": "From", "target": "To", "utility": unit, "restores": f"{unit} back"}

    def text(name: str, cell: Any) -> str:
        if cell is None:
            return "never" if name.endswith("_at") else ""
        if name in _NODES:
            return named[cell]
        if name in _IDS or not isinstance(cell, Real):
            return str(crew_name(problem, cell) if name == "crew" else cell)
        if name.endswith("_at"):
            return dates.of_service(float(cell))
        return "" if name == "restores" and not cell else rough(float(cell))

    columns: list[Column] = []
    for name, cells in zip(listing.columns, zip(*listing.rows, strict=True), strict=True):
        words = [text(name, cell) for cell in cells]
        if columns and columns[-1] == Column("First back", "<", words):
            columns.pop()
        if any(words):
            is_amount = isinstance(cells[0], Real) and name not in _IDS and not name.endswith("_at")
            title = titles.get(name) or title_of(result, name.removesuffix("_at"))
            columns.append(Column(title, ">" if is_amount else "<", words))
    return columns
