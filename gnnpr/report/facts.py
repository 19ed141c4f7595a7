"""What every kind of report says about a plan, worked out and worded once."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from gnnpr.errors import listed
from gnnpr.formats.lookup import label
from gnnpr.formats.plans import entries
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


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(part: float, whole: float) -> str:
    share = 100 * part / whole
    return f"{share:,.2f}%" if share >= 0.005 else "under 0.01%"


def ratio_plan(result: Result) -> Result:
    return result if result.method == "ratio" else solve(result.problem, "ratio")


def against(result: Result, other: Result) -> str:
    """The difference in total utility, such as `+12 (3.10%)`."""
    if not (difference := result.total_utility - other.total_utility):
        return "none"
    share = f" ({percent(abs(difference), other.total_utility)})" if other.total_utility else ""
    return f"{'+' if difference > 0 else '-'}{number(abs(difference))}{share}"


def overview(problem: Problem) -> str:
    *first, last = (number(plain(amount)) for amount in problem.resources)
    supply = f"{listed(first, 8)}, then {last}" if first else last
    layers = " in two layers" if problem.two_layers else ""
    nodes, links = counted(len(problem.nodes), "node"), counted(len(problem.links), "link")
    return f"{nodes}{layers}, {links}; resources {supply} a step"


def labels(problem: Problem) -> dict[Hashable, str]:
    return {node.id: label(node.id, node.name) for node in problem.nodes}


def rows(result: Result, most_named: int) -> Iterator[Row]:
    named = labels(result.problem)
    for place, (repair, ends, demand, gain) in enumerate(entries(result), 1):
        start, finish = repair.start_step, repair.finish_step
        others = [named[node] for node in repair.restored if (node,) != ends]
        itself = ["itself"] if len(others) < len(repair.restored) else []
        yield Row(
            f"{place:,}",
            f"{start:,}" if start == finish else f"{start:,}–{finish:,}",
            named[ends[0]] if len(ends) == 1 else f"link {named[ends[0]]} – {named[ends[1]]}",
            number(demand),
            f"+{number(gain)}" if gain else "0",
            listed([*itself, *others], most_named) or "nothing yet",
        )


def service_levels(result: Result) -> tuple[list[int], list[float]]:
    """The finish step of each repair and the utility a step from then on; first, step 0 and what works already."""
    utility = {node.id: node.utility for node in result.problem.nodes}
    gains = [sum(utility.pop(node) for node in repair.restored) for repair in result.schedule]
    levels = [sum(utility.values()) - sum(utility[node] for node in result.unreachable)]
    for gain in gains:
        levels.append(levels[-1] + gain)
    return [0, *(repair.finish_step for repair in result.schedule)], list(map(float, levels))


def moments(result: Result) -> tuple[Sequence[int], Sequence[int]]:
    """For each element, after how many repairs it is mended and after how many it works; -1 for never."""
    mended = [-1 if item.demand else 0 for item in result.problem.nodes]
    mended += [-1] * (len(result.problem.elements) - len(mended))
    for place, element in enumerate(result.timing.repairs, 1):
        mended[element] = place
    return mended, [at if at <= len(result.order) else -1 for at in result.timing.works_at]
