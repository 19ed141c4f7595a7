"""The summary and the schedule as plain text."""

import unicodedata
from collections.abc import Iterable, Sequence

from gnnpr.errors import listed
from gnnpr.model.result import Result
from gnnpr.printable import printable
from gnnpr.report import facts

_WIDEST_PADDED = 52
_SCREEN_ROWS = 30


def plan_text(result: Result) -> str:
    if not result.order:
        return _lines([*_head(result), "", f"Nothing to repair: {_all_well(result)}."])
    quality = result.verdict() + ("" if result.optimal else f" (upper bound {facts.number(result.upper_bound)})")
    figures = [
        ("Plan", f"{facts.counted(len(result.order), 'repair')} in {facts.counted(result.steps, 'step')}"),
        ("Total utility", f"{facts.number(result.total_utility)}, {quality}"),
        ("Lost utility", facts.number(result.lost_utility)),
        ("Gain over RATIO", facts.against(result, facts.ratio_plan(result))),
    ]
    lines = [*_head(result), "", *_table(figures, "<<"), "", *_schedule(result)]
    return _lines([*lines, "", result.summary()] if len(result.order) > _SCREEN_ROWS else lines)


def score_text(given: Result, best: Result) -> str:
    plans = [("Your order", given), ("Best plan", best), ("RATIO", facts.ratio_plan(best))]
    figures = [(name, facts.number(plan.total_utility), facts.number(plan.lost_utility)) for name, plan in plans]
    if shortfall := best.total_utility - given.total_utility:
        share = facts.percent(shortfall, best.total_utility)
        verdict = f"Your order is {facts.number(shortfall)} ({share}) below the best plan, which is {best.verdict()}."
    else:
        verdict = f"{'Your order' if best.optimal else 'No better plan was found: your order'} is {best.verdict()}."
    table = _table([("", "Total utility", "Lost utility"), *figures], "<>>")
    return _lines(
        [*_head(given), "", *table, "", verdict, *(["", "Your order:", *_schedule(given)] * bool(given.order))]
    )


def _head(result: Result) -> list[str]:
    problem = result.problem
    lines = [f"{problem.name}: {facts.overview(problem)}".removeprefix(": ")]
    if result.unreachable:
        named = listed(map(facts.labels(problem).get, result.unreachable), 10)
        lines.append(f"Unreachable whatever is repaired, and left out: {named}")
    return lines


def _all_well(result: Result) -> str:
    return "every node that can be reached works" if result.unreachable else "every node works"


def _schedule(result: Result) -> list[str]:
    return _table([("#", "Steps", "Repair", "Demand", "Utility", "Brings back"), *facts.rows(result, 6)], ">><>><")


def _table(rows: Iterable[Sequence[str]], alignment: str) -> list[str]:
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


def _lines(lines: Iterable[str]) -> str:
    return "".join(f"{printable(line)}\n" for line in lines)
