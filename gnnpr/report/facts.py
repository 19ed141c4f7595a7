"""What every kind of report says about a plan, worked out and worded once."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from gnnpr.errors import listed
from gnnpr.formats.lookup import label
from gnnpr.formats.plan_entries import entries, has_crews
from gnnpr.model.amounts import plain
from gnnpr.model.problem import Problem
from gnnpr.model.result import Result
from gnnpr.planner import solve
from gnnpr.printable import number as number


class Row(NamedTuple):
    """A line of the schedule, in words."""

    number: str
    steps: str
    repair: str
    demand: str
    gain: str
    restored: str
    crew: int


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(part: float, whole: float) -> str:
    share = 100 * part / whole
    return f"{share:,.2f}%" if share >= 0.005 else "under 0.01%"


def greedy_plan(result: Result) -> Result:
    """What a sensible dispatcher would do without gnnpr, with the same crews."""
    return result if result.method == "greedy" else solve(result.problem, "greedy")


def against(result: Result, other: Result) -> tuple[str, str]:
    """The loss that a plan avoids beside another, such as `+12` and `3.10% less loss`."""
    if not (saved := avoided(result, other)):
        return "none", "the same loss"
    sign, word = ("+", "less") if saved > 0 else ("-", "more")
    share = f"{percent(abs(saved), other.lost_utility)} " if other.lost_utility else ""
    return f"{sign}{number(abs(saved))}", f"{share}{word} loss"


def avoided(result: Result, other: Result) -> int | float:
    """How much less `result` loses, taken from the exact counts."""
    return plain(other.restoration.lost - result.restoration.lost)


def duration(result: Result) -> str:
    """`12 steps`, or `steps 3–12` for a plan that starts midway."""
    first, last = result.timetable.step_at[0] + 1, result.steps
    return counted(last, "step") if first == 1 else f"step {last:,}" if first == last else f"steps {first:,}–{last:,}"


def total_note(result: Result) -> str:
    """What the total is summed over, and its bound where that says something."""
    span = f"over the {counted(result.horizon, 'step')} that one crew would need" if has_crews(result) else ""
    bound = "" if result.optimal or result.rough_bound else f"no plan gives more than {number(result.upper_bound)}"
    return "; ".join(filter(None, [span, bound]))


def supply(problem: Problem) -> str:
    *first, last = (number(plain(amount)) for amount in problem.resources)
    return f"{listed(first, 8)}, then {last}" if first else last


def overview(problem: Problem) -> str:
    layers = " in two layers" if problem.two_layers else ""
    nodes, links = counted(len(problem.nodes), "node"), counted(len(problem.links), "link")
    if problem.crews == (1,):
        return f"{nodes}{layers}, {links}; resources {supply(problem)} a step"
    *early, most = problem.crews
    crews = f"{listed(early, 8)}, then {most:,}" if early else f"{most:,}"
    return f"{nodes}{layers}, {links}; {crews} crews, each with resources {supply(problem)} a step"


def labels(problem: Problem) -> dict[Hashable, str]:
    return {node.id: label(node.id, node.name) for node in problem.nodes}


def rows(result: Result, most_named: int) -> Iterator[Row]:
    named = labels(result.problem)
    for place, repair in enumerate(entries(result), 1):
        ends, demand, gain, link_id = repair.ends, repair.demand, repair.utility_restored, repair.link_id
        start, finish = repair.start_step, repair.finish_step
        others = [named[node] for node in repair.restored if (node,) != ends]
        itself = ["itself"] if len(others) < len(repair.restored) else []
        link = "link" if link_id is None else f"link {link_id}:"
        yield Row(
            f"{place:,}",
            f"{start:,}" if start == finish else f"{start:,}–{finish:,}",
            named[ends[0]] if len(ends) == 1 else f"{link} {named[ends[0]]} – {named[ends[1]]}",
            number(demand),
            f"+{number(gain)}" if gain else "0",
            listed([*itself, *others], most_named) or "nothing yet",
            repair.crew,
        )


def service_levels(result: Result) -> tuple[list[int], list[float]]:
    """The step of each moment, and the utility a step from then on. The first is the step before the plan."""
    return list(result.timetable.step_at), list(map(float, result.restoration.levels))


def moments(result: Result) -> tuple[Sequence[int], Sequence[int]]:
    """For each element, after how many repairs it is mended and after how many it works; -1 for never."""
    mended = [-1 if item.demand else 0 for item in result.problem.nodes]
    mended += [-1] * (len(result.problem.elements) - len(mended))
    for moment, place in enumerate(result.timetable.finishing, 1):
        mended[result.timetable.repairs[place]] = moment
    return mended, result.restoration.full_return
