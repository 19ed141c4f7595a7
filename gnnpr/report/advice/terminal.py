"""Advice and its forecast as plain text."""

from gnnpr.advisor.forecasts import Forecast
from gnnpr.report.advice import facts
from gnnpr.report.facts import counted
from gnnpr.report.terminal import as_text, head, table

_MOST_REPAIRS, _MOST_NODES = 15, 40


def advice_text(briefing: facts.Briefing) -> str:
    lines, rows = [*head(briefing.problem), ""], list(facts.rows(briefing, 3))
    if not rows:
        return as_text([*lines, "Nothing to repair: every node that can be reached works."])
    lines += [f"Repair next: {rows[0].repair}", ""]
    lines += table([("#", "Repair", "Demand", "Expected", "Brings back at once"), *rows[:_MOST_REPAIRS]], "><>><")
    if len(rows) > _MOST_REPAIRS:
        lines.append(f"{len(rows) - _MOST_REPAIRS:,} more can be repaired now; --json lists them.")
    if unsure := facts.check_now(briefing):
        lines += ["", unsure]
    return as_text([*lines, "", "After a repair, set its demand to 0, enter what has come into sight, and ask again."])


def forecast_text(forecast: Forecast) -> str:
    if not (rows := facts.returns(forecast)):
        return ""
    lines = ["", *table(((title, f"{figure} ({note})") for title, figure, note in facts.figures(forecast)), "<<"), ""]
    lines += table([("Node", "Utility", "Median step", "90% by step"), *rows[:_MOST_NODES]], "<>>>")
    if len(rows) > _MOST_NODES:
        lines.append(f"And {counted(len(rows) - _MOST_NODES, 'more node')}; --out forecast.csv writes them all.")
    return as_text(lines)
