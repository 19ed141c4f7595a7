"""What every kind of report says about a plan, worked out and worded once."""

import math
import re
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from gnnpr.errors import listed
from gnnpr.formats.lookup import label
from gnnpr.formats.plan_entries import Entry, crew_name, entries, has_crews, is_simulated, moment_times, returns_of
from gnnpr.formats.plan_units import units_of
from gnnpr.model.amounts import Amount, Utility, plain
from gnnpr.model.problem import Problem
from gnnpr.model.restoration import NEVER
from gnnpr.model.result import Result
from gnnpr.model.service_rules import DESCRIPTIONS
from gnnpr.printable import number as number
from gnnpr.report.baseline import CONNECTIVITY, GREEDY, Baseline
from gnnpr.report.dates import Dates, clock_text

_KIND_AND_NUMBER = re.compile("[a-z][a-z0-9]+ [0-9]+")
GAIN_TITLES = {GREEDY: "Gain over greedy", CONNECTIVITY: "Gain over connectivity"}


class Row(NamedTuple):
    """A line of the schedule, in words. `times` are leave, arrive, start and finish, in steps from 0."""

    number: str
    steps: str
    repair: str
    demand: str
    gain: str
    restored: str
    crew: int
    crew_name: str
    times: Sequence[Amount]
    entry: Entry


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


def loss(result: Result) -> str:
    return units_of(result.problem).of_loss(result.restoration.lost)


def total(result: Result, lost: Utility | None = None) -> str:
    """The total utility of the plan, or of one that loses so much."""
    everything = result.horizon * result.restoration.full
    return units_of(result.problem).of_loss(everything - (result.restoration.lost if lost is None else lost))


def baseline_loss(result: Result, baseline: Baseline) -> str:
    return "about " * baseline.estimated + units_of(result.problem).of_loss(_rounded(baseline.lost, baseline))


def against(result: Result, baseline: Baseline) -> tuple[str, str]:
    """The loss that a plan avoids beside another, such as `+12` and `3.10% less loss`."""
    if not (saved := avoided(result.restoration.lost, baseline.lost)):
        return "none", "the same loss"
    sign, word, size = ("+", "less", saved) if saved > 0 else ("-", "more", -saved)
    amount = units_of(result.problem).of_loss(_rounded(size, baseline))
    if baseline.estimated and baseline.lost:
        return f"about {sign}{amount}", f"about {size / baseline.lost:.0%} {word} loss"
    share = f"{percent(size, baseline.lost)} " if baseline.lost else ""
    return f"{sign}{amount}", f"{share}{word} loss"


def _rounded(amount: Utility, baseline: Baseline) -> Utility:
    return float(f"{amount:.3g}") if baseline.estimated else amount


def avoided(lost: Utility, other: Utility) -> Utility:
    """How much less than the other one loss is. A simulator's last digits are noise."""
    return 0 if isinstance(lost, float) and math.isclose(lost, other, rel_tol=1e-7) else other - lost


def duration(result: Result) -> str:
    """`12 steps`, or `steps 3–12` for a plan that starts midway."""
    first, last = result.timetable.step_at[0] + 1, result.steps
    return counted(last, "step") if first == 1 else f"step {last:,}" if first == last else f"steps {first:,}–{last:,}"


def done_by(result: Result) -> str:
    """The date and hour at which the last repair ends; empty without a clock."""
    return Dates(result).full(moment_times(result)[-1]) if result.problem.clock else ""


def extent(result: Result) -> str:
    """`18 repairs in 12 steps`, and the date at which they end."""
    text = f"{counted(len(result.order), 'repair')} in {duration(result)}"
    return f"{text}, done by {done_by(result)}" if result.problem.clock else text


def full_service_from(result: Result) -> str:
    if not (moment := result.restoration.levels.index(result.restoration.full)):
        return "the start"
    if result.problem.clock:
        return Dates(result).full(moment_times(result)[moment])
    return f"step {result.timetable.step_at[moment]:,}"


def served_at_first(result: Result) -> str:
    """`1,200 of 4,242 MW served at first`."""
    units, restoration = units_of(result.problem), result.restoration
    first = restoration.levels[0]
    if is_simulated(result) and first < 1e-5 * restoration.full:  # EPANET lets a trickle through closed pipes
        first = 0
    return f"{units.of_service(first).split()[0]} of {units.of_service(restoration.full)} served at first"


def total_note(result: Result) -> str:
    """What the total is summed over, and its bound where that says something."""
    span = f"over the {counted(result.horizon, 'step')} that one crew would need" if has_crews(result) else ""
    bound = (
        "" if result.optimal or result.rough_bound else f"no plan gives more than {total(result, result.least_lost)}"
    )
    return "; ".join(filter(None, [span, bound]))


def supply(problem: Problem) -> str:
    *first, last = (number(plain(amount)) for amount in problem.resources)
    return f"{listed(first, 8)}, then {last}" if first else last


def overview(problem: Problem) -> str:
    """The network, its crews and its clock, in a line."""
    (nodes, links), layers = problem.size, " in two layers" if problem.two_layers else ""
    parts = [f"{counted(nodes, 'node')}{layers}, {counted(links, 'link')}", _crews(problem)]
    return "; ".join([*parts, clock_text(problem.clock)] if problem.clock else parts)


def _crews(problem: Problem) -> str:
    if problem.roster:
        return f"a roster of {counted(len(problem.roster), 'crew')}"
    if problem.crews == (1,):
        return f"resources {supply(problem)} a step"
    *early, most = problem.crews
    crews = f"{listed(early, 8)}, then {most:,}" if early else f"{most:,}"
    return f"{crews} crews, each with resources {supply(problem)} a step"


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
    """With a clock, how long a crew takes, as in `2 h 30`; otherwise the demand itself."""
    if not problem.clock or len(problem.resources) > 1:
        return number(demand)
    hours, minutes = divmod(round(demand / problem.resources[0] * problem.clock.hours_a_step * 60), 60)
    return f"{hours:,} h {minutes:02}".removesuffix(" 00") if hours else f"{minutes} min"


def rows(result: Result, most_named: int) -> Iterator[Row]:
    """The schedule, with up to so many of the nodes that each repair brings back."""
    problem, named, units = result.problem, labels(result.problem), units_of(result.problem)
    partial, timed = is_simulated(result), bool(problem.clock)
    whole_from = result.timetable.step_at[result.restoration.levels.index(result.restoration.full)]
    for position, entry in enumerate(entries(result)):
        ends, first, last = entry.ends, entry.start_step, entry.finish_step
        start, finish = result.timetable.times_of(position) if timed else (first - 1, last)
        back = [named[node] for node in entry.restored if (node,) != ends]
        back[:0] = ["itself"] * (len(back) < len(entry.restored))
        if partial:
            whole = set(entry.restored)
            back += [f"part of {named[node]}" for node in entry.first_restored if node not in whole]
        yield Row(
            f"{position + 1:,}",
            f"{first:,}" if first == last else f"{first:,}–{last:,}",
            named[ends[0]] if len(ends) == 1 else link_text(ends, entry.link_id, problem),
            work(entry.demand, problem),
            f"+{units.of_service(entry.utility_restored).split()[0]}" if entry.utility_restored else "0",
            listed(back, most_named) or _no_node_back(entry, partial, last <= whole_from),
            entry.crew,
            str(crew_name(problem, entry.crew)),
            entry.visit or (start, start, start, finish),
            entry,
        )


def _no_node_back(entry: Entry, simulated: bool, more_to_come: bool) -> str:
    if entry.utility_restored:
        return "more service"
    return "nothing yet" if more_to_come and not simulated else ""


def mended_at(result: Result) -> list[int]:
    """For each element, the number of finished repairs from which it is whole; or NEVER."""
    mended = [NEVER if item.demand else 0 for item in result.problem.internal.items]
    for moment, position in enumerate(result.timetable.finishing, 1):
        mended[result.timetable.repairs[position]] = moment
    return mended


def knows_nodes(result: Result) -> bool:
    """Whether the rule says what each node gets."""
    return returns_of(result).known
