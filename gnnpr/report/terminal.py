"""The summary and the schedule as plain text."""

from collections.abc import Iterable, Sequence

from rich.cells import cell_len

from gnnpr.errors import listed
from gnnpr.formats.dates import Dates
from gnnpr.formats.plans import has_crews, is_simulated, time_names, units_of
from gnnpr.model.details import SWITCHING
from gnnpr.model.problem import Problem
from gnnpr.model.result import Result
from gnnpr.printable import printable
from gnnpr.report import facts
from gnnpr.report.analysis import baseline_of, bottlenecks
from gnnpr.service.connected import Connectivity
from gnnpr.service.returns import SHARES

_WIDEST_PADDED = 52
_SCREEN_ROWS = 40
_MOST_ROWS = 20  # of a table that the rule of service adds; its switching is always whole


def plan_text(result: Result) -> str:
    """What `gnnpr plan` prints."""
    if not result.order:
        return as_text([*head(result.problem), "", *_changes(result), f"Nothing to repair: {_all_well(result)}."])
    lines = [*head(result.problem), "", *table(figures(result), "<<"), "", *_changes(result), *_schedule(result)]
    for listing in result.restoration.details.tables:
        shown = listing.rows if listing.name == SWITCHING else listing.rows[:_MOST_ROWS]
        columns = facts.in_words(result, listing._replace(rows=shown))
        lines += "", f"{facts.title_of(result, listing.name)}:", *_columns(columns)
        if len(shown) < len(listing.rows):
            lines.append(f"The first {_MOST_ROWS} of {len(listing.rows):,} rows; --out plan.xlsx writes them all.")
    if len(lines) > _SCREEN_ROWS:  # the summary has scrolled away
        in_units = f"{facts.extent(result)}: lost utility {facts.loss(result)}; {facts.verdict(result)}"
        lines += "", in_units if result.problem.unit or result.problem.real_time else result.summary()
    return as_text(lines)


def figures(result: Result) -> list[tuple[str, str]]:
    """The summary, as titles and their figures."""
    note = facts.total_note(result)
    lines = [
        ("Plan", facts.extent(result)),
        ("Lost utility", f"{facts.loss(result)}{',' if result.optimal else ';'} {facts.verdict(result)}"),
    ]
    if baseline := baseline_of(result):
        lines.append((facts.gain_title(baseline), "{} ({})".format(*facts.against(result, baseline))))
    lines.append(("Total utility", facts.total(result) + (f" ({note})" if note else "")))
    if is_simulated(result) or result.problem.real_time:
        lines.append(("Full service", f"from {facts.back_from(result)}; {facts.served_at_first(result)}"))
        half, most, _ = (facts.back_from(result, share) for share in SHARES.values())
        lines.append(("On the way", f"50% from {half}; 90% from {most}"))
    for name, value, unit in result.restoration.details.figures:
        lines.append((facts.sentence(name), f"{facts.rough(value)} {unit}".rstrip()))
    if limited := bottlenecks(result):
        links = (
            f"{facts.element_text(link, link.id, result.problem)} ({facts.span(steps, result.problem)})"
            for link, steps in limited
        )
        lines.append(("At their limit", listed(links, 3)))
    return lines + facts.remarks(result)


def score_text(given: Result, best: Result) -> str:
    """What `gnnpr score` prints: the user's plan beside the best one."""
    yours = "Your routes" if given.problem.roster else "Your order"
    plans = [(yours, given), ("Best plan" if best.optimal else "Best plan found", best)]
    if baseline := baseline_of(best):
        plans.append((facts.sentence(baseline.method), baseline))
    rows = [(name, facts.loss(plan), facts.total(plan)) for name, plan in plans]
    rated = table([("", "Lost utility", "Total utility"), *rows], "<>>")
    notes = [*_rating(given, best), *(_cost_of_connectivity(given, best) if is_simulated(given) else [])]
    if shortfall := facts.shortfall(best):
        notes.append(f"{facts.sentence(shortfall)}.")
    schedule = ["", f"{yours}:", *_schedule(given)] if given.order else []
    return as_text([*head(given.problem), "", *rated, "", *notes, *schedule])


def _rating(given: Result, best: Result) -> list[str]:
    yours = "your plan" if given.problem.roster else "your order"
    if not (saved := facts.avoided(best.restoration.lost, given.restoration.lost)):
        if best.optimal:
            return [f"{facts.sentence(yours)} is {facts.verdict(best)}."]
        return [f"No better plan was found, and {facts.verdict(given)}."]
    share = facts.percent(saved, given.restoration.lost)
    amount = f"{facts.amount(best if best.estimated else given, saved)} ({share}) of {yours}'s loss"
    if best.optimal:
        return [f"The best plan, which is {facts.verdict(best)}, avoids {amount}."]
    return [f"The best plan found avoids {amount}.", f"{facts.sentence(facts.verdict(given))}."]


def _cost_of_connectivity(given: Result, best: Result) -> list[str]:
    units, baseline = units_of(given.problem), baseline_of(best)
    seeming = Connectivity(given.problem).restoration(given.timetable).lost
    lines = [f"Counted by connectivity alone, yours would seem to lose {units.of_loss(seeming)}."]
    if baseline and facts.avoided(best.restoration.lost, baseline.restoration.lost) > 0:
        cost = facts.against(best, baseline)[0].replace("+", "")
        lines.append(f"Planning by connectivity alone costs {cost} more than the best plan {facts.rule(best)}.")
    return lines


def head(problem: Problem) -> list[str]:
    lines = [f"{problem.name}: {facts.overview(problem)}".removeprefix(": ")]
    if problem.unreachable:
        named = listed(map(facts.labels(problem).get, problem.unreachable), 10)
        lines.append(f"Unreachable whatever is repaired, and left out: {named}")
    return lines


def _changes(result: Result) -> list[str]:
    return ["What changed:", *(f"- {line}" for line in result.revision.changes), ""] if result.revision else []


def _all_well(result: Result) -> str:
    if not is_simulated(result):
        return "every node that can be reached works" if result.unreachable else "every node works"
    full = units_of(result.problem).of_service(result.restoration.full)
    return facts.shortfall(result) or f"the network serves {full} {facts.rule(result)}"


def _schedule(result: Result) -> list[str]:
    return _columns(schedule_columns(result, list(facts.rows(result, 6))))


def _columns(columns: Sequence[tuple[str, str, list[str]]]) -> list[str]:
    return table(zip(*([title, *cells] for title, _, cells in columns), strict=True), "".join(c[1] for c in columns))


def schedule_columns(result: Result, rows: Sequence[facts.Row]) -> list[tuple[str, str, list[str]]]:
    """Each column's title, its alignment and its cells."""
    problem, dates = result.problem, Dates(result)
    columns = [("#", ">", [row.number for row in rows])]
    if has_crews(result):
        columns.append(("Crew", "<" if problem.roster else ">", [row.crew_name for row in rows]))
    if not problem.roster and not problem.real_time:
        columns.append(("Steps", ">", [row.steps for row in rows]))
    shown = list(time_names(problem))
    if problem.roster and all(row.times["arrive"] == row.times["start"] for row in rows):
        shown.remove("start")
    columns += [(name.title(), ">", [dates.brief(row.times[name]) for row in rows]) for name in shown]
    return [
        *columns,
        ("Repair", "<", [row.repair for row in rows]),
        ("Work" if problem.real_time else "Demand", ">", [row.demand for row in rows]),
        (units_of(problem).title, ">", [row.gain for row in rows]),
        ("Brings back", "<", [row.restored for row in rows]),
    ]


def table(rows: Iterable[Sequence[str]], alignment: str) -> list[str]:
    """Padded by hand, because a table library takes a minute over 100,000 rows."""
    columns = []
    for cells, side in zip(zip(*rows, strict=True), alignment, strict=True):
        shown = [printable(cell) for cell in cells]
        widths = [cell_len(cell) for cell in shown]
        widest = min(max(widths), _WIDEST_PADDED)
        gaps = (" " * (widest - width) for width in widths)
        columns.append([cell + gap if side == "<" else gap + cell for cell, gap in zip(shown, gaps, strict=True)])
    return ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]


def as_text(lines: Iterable[str]) -> str:
    return "".join(f"{printable(line)}\n" for line in lines)
