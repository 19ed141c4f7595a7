"""The measures by which methods are compared on the same scenarios, their summaries, and their tables.

Under known damage the measures are excess loss and the share of the optimal total. Under unseen damage the measure is
a policy's loss as a share of the loss of re-planning with the search.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations, takewhile
from statistics import fmean, median, stdev, variance
from typing import Any, NamedTuple

from scipy.special import stdtrit

import gnnpr
from gnnpr.formats.lookup import grouped
from gnnpr.model.problem import Problem
from gnnpr.report import terminal

Row = dict[str, Any]
OPTIMUM = "OPT"
HYBRID, PLAIN = "GNN", "GNN plain"  # the rows of the shipped models
_FIGURES = {
    "scenarios": "n",
    "mean_excess": "Excess %",
    "excess_interval": "± 95%",
    "worst_excess": "Worst",
    "mean_percent": "Total %",
    "median_cpu_ms": "CPU ms",
}


class Planned(NamedTuple):
    total: float
    lost: float
    proven: bool
    seconds: float  # of the CPU


def measured(plans: Sequence[Planned], best: Planned) -> Row:
    """Of one method on one scenario; the mean, where it has a plan for each of several seeds."""
    total, lost, _, seconds = plans[0] if len(plans) == 1 else map(fmean, zip(*plans, strict=True))
    row: Row = {
        "total_utility": total,
        "percent": 100 * (best.total - (lost - best.lost)) / best.total if best.total else 100.0,
        "cpu_ms": round(1000 * seconds, 3),
        "lost_utility": lost,
        "excess": _excess(lost, best.lost),
    }
    if len(plans) > 1:
        row["seed_excesses"] = [_excess(plan.lost, best.lost) for plan in plans]
    return row


def _excess(lost: float, least: float) -> float | None:
    """How much more a plan loses than the best, in % of the best's loss. None if only the best loses nothing."""
    if math.isclose(lost, least, rel_tol=1e-9):
        return 0.0
    return 100 * (lost - least) / least if least else None


def scored(scenario: Row, method: str, total: float, seconds: float, problem: Problem) -> Row:
    """The row of a plan of which only the total is known. `scenario` has the `optimum`."""
    whole = _without_damage(problem)

    def planned(total: float) -> Planned:
        return Planned(total, 0 if math.isclose(total, whole, rel_tol=1e-12) else whole - total, False, seconds)

    return scenario | {"method": method} | measured([planned(total)], planned(scenario["optimum"]))


@lru_cache(maxsize=1)
def _without_damage(problem: Problem) -> float:
    """Total and loss add up to this for every plan."""
    plan = gnnpr.solve(problem, "ratio")
    return plan.total_utility + plan.lost_utility


def summarise(rows: Sequence[Row], *keys: str) -> list[Row]:
    """A row for each method and value of `keys`. An interval is half of Student's 95% interval of the mean."""
    summary = []
    for named, group in _grouped(rows, *keys, "method"):
        percents = [row["percent"] for row in group]
        excesses = [row["excess"] for row in group if row["excess"] is not None]
        figures = {
            "scenarios": len(group),
            "mean_percent": fmean(percents),
            "interval": interval(percents),
            "worst_percent": min(percents),
            "mean_total_utility": fmean(row["total_utility"] for row in group),
            "median_cpu_ms": median(row["cpu_ms"] for row in group),
            "proven": sum(row["proven"] for row in group),
            "mean_excess": fmean(excesses) if excesses else None,
            "excess_interval": interval(excesses),
            "worst_excess": max(excesses, default=None),
            "without_excess": len(group) - len(excesses),
        }
        summary.append(named | figures)
    return summary


def summarise_policies(rows: Sequence[Row]) -> list[Row]:
    """A row for each topology, kind and policy."""
    summary = []
    for named, group in _grouped(rows, "topology", "kind", "policy"):
        share, half = share_of([row["mean_loss"] for row in group], [row["search_loss"] for row in group])
        means = {key: fmean(row[key] for row in group) for key in ("mean_loss", "seconds")}
        summary.append(named | {"scenarios": len(group), "share": share, "interval": half} | means)
    return summary


def share_of(losses: Sequence[float], references: Sequence[float]) -> tuple[float, float | None]:
    """The mean of loss ÷ reference over the scenarios in which that is above 0, and its `interval`."""
    shares = [float(lost / reference) for lost, reference in zip(losses, references, strict=True) if reference]
    return fmean(shares or [1]), interval(shares)


def _grouped(rows: Sequence[Row], *keys: str) -> list[tuple[Row, list[Row]]]:
    """Each value that the `keys` take together, with its rows."""
    groups = grouped((tuple(row[key] for key in keys), row) for row in rows)
    return [(dict(zip(keys, values, strict=True)), group) for values, group in groups.items()]


def columns(rows: Sequence[Row], words: dict[str, str], figures: dict[str, str], decimals: int = 2) -> list[str]:
    """Rows as lines for a terminal. `words` and `figures` give the title of each key, to be set left and right."""

    def cell(value: object) -> str:
        return f"{value:,.{decimals}f}" if isinstance(value, float) else "" if value is None else str(value)

    titles = words | figures
    lines = [list(titles.values()), *([cell(row[key]) for key in titles] for row in rows)]
    return terminal.table(lines, "<" * len(words) + ">" * len(figures))


def table(summary: Sequence[Row], *keys: str) -> list[str]:
    """The lines of a summary, for a terminal."""
    shown: list[Row] = []
    for _, (first, *others) in _grouped(summary, *keys):
        shown += first, *(row | dict.fromkeys(keys, "") for row in others)  # a setting is named once
    text = columns(shown, {key: key.capitalize() for key in (*keys, "method")}, _FIGURES)
    text.append("Excess: how much more service a plan loses than the best (OPT). Total: its share of the best total.")
    if unproven := sum(row["scenarios"] - row["proven"] for row in summary if row["method"] == OPTIMUM):
        text.append(f"No optimum was proven for {unproven} of these scenarios; there, the best is the best one known.")
    else:
        text.append("Every optimum is proven. The time is the median for one scenario.")
    if undefined := sum(row["without_excess"] for row in summary):
        text.append(f"Plans that lose something where the best loses nothing have no excess; {undefined} are left out.")
    return text


def for_display(rows: Sequence[Row]) -> list[Row]:
    """Beside the plain GNN, tables and plots call the hybrid by its name. In files, programs know it as `GNN`."""
    if not any(PLAIN in (row.get("method"), row.get("versus")) for row in rows):
        return list(rows)
    return [row | {"method": "GNN hybrid"} if row["method"] == HYBRID else row for row in rows]


def shown_first(summary: Sequence[Row]) -> list[Row]:
    """The rows with excess loss before the other figures. CSV files keep their order, which programs rely on."""
    labels = takewhile(lambda key: key != "mean_percent", summary[0])
    ahead = dict.fromkeys([*labels, "mean_excess", "excess_interval", "worst_excess"])
    return [ahead | row for row in summary]


def interval(values: Sequence[float]) -> float | None:
    """Half of Student's 95% interval of the mean; None for fewer than two values."""
    count = len(values)
    return float(stdtrit(count - 1, 0.975)) * stdev(values) / math.sqrt(count) if count > 1 else None


def differences(rows: Sequence[Row], models: Sequence[str]) -> list[Row]:
    """A row for each setting and pair of `models`: the later one's mean excess less the earlier one's.

    `interval` is half of Student's 95% interval over the scenarios, for the models as they are. Where a row stands for
    several seeds, `seed_interval` is Welch's over the trainings, for the scenarios as they are.
    """
    found = []
    for named, group in _grouped(rows, "topology", "kind"):
        present = {row["method"] for row in group}  # `plain` has no row where it names another of the models
        for versus, method in combinations([model for model in models if model in present], 2):
            both = zip(*([row for row in group if row["method"] == name] for name in (method, versus)), strict=True)
            pairs = [pair for pair in both if all(row["excess"] is not None for row in pair)]
            gaps = [own["excess"] - other["excess"] for own, other in pairs]
            figures = {
                "scenarios": len(gaps),
                "difference": fmean(gaps) if gaps else None,
                "interval": interval(gaps),
                "better": sum(gap < 0 for gap in gaps),
                "worse": sum(gap > 0 for gap in gaps),
                "seed_interval": _welch([_seed_means(side) for side in zip(*pairs, strict=True)]),
            }
            found.append(named | {"method": method, "versus": versus} | figures)
    return found


def difference_table(found: Sequence[Row]) -> list[str]:
    """The lines of `differences`, for a terminal."""
    words = {"topology": "Topology", "kind": "Kind", "method": "Model", "versus": "Less"}
    figures = {"difference": "Difference", "interval": "± 95%"}
    if any(row["seed_interval"] is not None for row in found):
        figures["seed_interval"] = "± 95%, seeds"
    lines = columns(found, words, figures | {"better": "Better", "worse": "Worse"})
    return [*lines, "Points of excess on the same scenarios; below 0, the first model loses less."]


def _seed_means(rows: Sequence[Row]) -> list[float]:
    return [fmean(column) for column in zip(*(row.get("seed_excesses", ()) for row in rows), strict=True)]


def _welch(samples: Sequence[Sequence[float]]) -> float | None:
    """Half of the 95% interval of the difference between two means. A lone model counts as fixed."""
    spreads = [(variance(sample) / len(sample), len(sample) - 1) for sample in samples if len(sample) > 1]
    if not (total := sum(spread for spread, _ in spreads)):
        return 0.0 if spreads else None
    freedom = total**2 / sum(spread**2 / degrees for spread, degrees in spreads)
    return float(stdtrit(freedom, 0.975)) * math.sqrt(total)
