"""The summary and the schedule as plain text."""

import unicodedata
from collections.abc import Iterable, Sequence

from gnnpr.errors import listed
from gnnpr.formats.plan_entries import has_crews
from gnnpr.model.problem import Problem
from gnnpr.model.result import Result
from gnnpr.printable import printable
from gnnpr.report import facts

_WIDEST_PADDED = 52
_SCREEN_ROWS = 30


def plan_text(result: Result) -> str:
    if not result.order:
        return as_text([*head(result.problem), "", *_changes(result), f"Nothing to repair: {_all_well(result)}."])
    note = facts.total_note(result)
    figures = [
        ("Plan", f"{facts.counted(len(result.order), 'repair')} in {facts.duration(result)}"),
        ("Lost utility", f"{facts.number(result.lost_utility)}{',' if result.optimal else ';'} {result.verdict()}"),
        ("Gain over greedy", "{} ({})".format(*facts.against(result, facts.greedy_plan(result)))),
        ("Total utility", facts.number(result.total_utility) + (f" ({note})" if note else "")),
    ]
    lines = [*head(result.problem), "", *table(figures, "<<"), "", *_changes(result), *_schedule(result)]
    return as_text([*lines, "", result.summary()] if len(result.order) > _SCREEN_ROWS else lines)


def score_text(given: Result, best: Result) -> str:
    best_name = "Best plan" if best.optimal else "Best plan found"
    plans = [("Your order", given), (best_name, best), ("Greedy rule", facts.greedy_plan(best))]
    figures = [(name, facts.number(plan.lost_utility), facts.number(plan.total_utility)) for name, plan in plans]
    rated = table([("", "Lost utility", "Total utility"), *figures], "<>>")
    schedule = ["", "Your order:", *_schedule(given)] if given.order else []
    return as_text([*head(given.problem), "", *rated, "", *_rating(given, best), *schedule])


def _rating(given: Result, best: Result) -> list[str]:
    if not (saved := facts.avoided(best, given)):
        return [
            "Your order is proven optimal." if best.optimal else f"No better plan was found, and {given.verdict()}."
        ]
    amount = f"{facts.number(saved)} ({facts.percent(saved, given.lost_utility)}) of your order's loss"
    if best.optimal:
        return [f"The best plan, which is proven optimal, avoids {amount}."]
    return [f"The best plan found avoids {amount}.", f"{given.verdict().capitalize()}."]


def head(problem: Problem) -> list[str]:
    lines = [f"{problem.name}: {facts.overview(problem)}".removeprefix(": ")]
    if problem.unreachable:
        named = listed(map(facts.labels(problem).get, problem.unreachable), 10)
        lines.append(f"Unreachable whatever is repaired, and left out: {named}")
    return lines


def _changes(result: Result) -> list[str]:
    return ["What changed:", *(f"- {line}" for line in result.revision.changes), ""] if result.revision else []


def _all_well(result: Result) -> str:
    return "every node that can be reached works" if result.unreachable else "every node works"


def _schedule(result: Result) -> list[str]:
    rows = list(facts.rows(result, 6))
    lines = [("#", "Steps", "Repair", "Demand", "Utility", "Brings back"), *(row[:6] for row in rows)]
    if not has_crews(result):
        return table(lines, ">><>><")
    crews = ["Crew", *(f"{row.crew:,}" for row in rows)]
    return table(((line[0], crew, *line[1:]) for line, crew in zip(lines, crews, strict=True)), ">>><>><")


def table(rows: Iterable[Sequence[str]], alignment: str) -> list[str]:
    """Padded by hand, because a table library takes a minute over 100,000 rows."""
    columns = []
    for cells, side in zip(zip(*rows, strict=True), alignment, strict=True):
        shown = [printable(cell) for cell in cells]
        widths = [_width(cell) for cell in shown]
        widest = min(max(widths), _WIDEST_PADDED)
        gaps = (" " * (widest - width) for width in widths)
        columns.append([cell + gap if side == "<" else gap + cell for cell, gap in zip(shown, gaps, strict=True)])
    return ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def as_text(lines: Iterable[str]) -> str:
    return "".join(f"{printable(line)}\n" for line in lines)
