"""Methods side by side on the same scenarios, by their excess loss and their share of the optimal total."""

import math
from collections.abc import Hashable, Sequence
from functools import lru_cache
from itertools import takewhile
from statistics import fmean, median, stdev
from typing import Any

import gnnpr
from gnnpr.experiments.grids.work_units import Model, Outcome, Planning
from gnnpr.model.problem import Problem

Row = dict[str, Any]
OPTIMUM = "OPT"
_NODES_A_CELL = 1000
_FIGURES = {
    "Excess %": "mean_excess",
    "± 95%": "excess_interval",
    "Worst": "worst_excess",
    "Total %": "mean_percent",
    "CPU ms": "median_cpu_ms",
}


class Comparison:
    """The `baselines`, the model and the optimum on `problems`, whose seeds count up from `seed`."""

    def __init__(
        self, problems: Sequence[Problem], seed: int, baselines: Sequence[str], model: Model, max_iterations: int
    ) -> None:
        self.problems, self.seed = problems, seed
        size = max(1, _NODES_A_CELL // len(problems[0].nodes))
        self._cells = {
            OPTIMUM if method == "exact" else method.upper(): [
                Planning(
                    method,
                    problems[first : first + size],
                    seed + first,
                    max_iterations,
                    model if method == model.kind else None,
                )
                for first in range(0, len(problems), size)
            ]
            for method in (*baselines, model.kind, "exact")
        }

    @property
    def cells(self) -> list[Planning]:
        return [cell for cells in self._cells.values() for cell in cells]

    def rows(self, outcomes: dict[str, Outcome]) -> list[Row]:
        """One for each method and scenario. Where no plan is `proven` best, `optimum` is the best of any method."""
        totals, proven, seconds = (
            {name: [x for cell in cells for x in outcomes[cell.key][field]] for name, cells in self._cells.items()}
            for field in ("totals", "proven", "seconds")
        )
        rows = []
        for place, problem in enumerate(self.problems):
            optimum = max(column[place] for column in totals.values())
            is_proven = any(column[place] for column in proven.values())
            shared = {"seed": self.seed + place, "optimum": optimum, "proven": is_proven}
            rows += [scored(shared, name, totals[name][place], seconds[name][place], problem) for name in totals]
        return rows


def excess(total: float, optimum: float, problem: Problem) -> float | None:
    """How much more a plan loses than the best, in % of the best's loss. None if only the best loses nothing."""
    if total == optimum:
        return 0.0
    least = _lost(optimum, problem)
    return 100 * (optimum - total) / least if least else None


def scored(scenario: Row, method: str, total: float, seconds: float, problem: Problem | None = None) -> Row:
    """`scenario` has the `optimum`. With the problem, the row also gives the loss."""
    optimum = scenario["optimum"]
    row = scenario | {"method": method, "total_utility": total, "percent": 100 * total / optimum if optimum else 100.0}
    row["cpu_ms"] = round(1000 * seconds, 3)
    if problem is not None:
        row |= {"lost_utility": _lost(total, problem), "excess": excess(total, optimum, problem)}
    return row


def summarise(rows: Sequence[Row], *keys: str) -> list[Row]:
    """A row for each method and value of `keys`. An interval is half of Student's 95% interval of the mean."""
    groups: dict[tuple[Hashable, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in (*keys, "method")), []).append(row)
    summary = []
    for values, group in groups.items():
        percents = [row["percent"] for row in group]
        excesses = [row["excess"] for row in group if row.get("excess") is not None]
        summary.append(
            dict(zip((*keys, "method"), values, strict=True))
            | {"scenarios": len(group), "mean_percent": fmean(percents), "interval": interval(percents)}
            | {"worst_percent": min(percents), "mean_total_utility": fmean(row["total_utility"] for row in group)}
            | {"median_cpu_ms": median(row["cpu_ms"] for row in group), "proven": sum(row["proven"] for row in group)}
            | {"mean_excess": fmean(excesses) if excesses else None, "excess_interval": interval(excesses)}
            | {"worst_excess": max(excesses, default=None), "without_excess": len(group) - len(excesses)}
        )
    return summary


def table(summary: Sequence[Row], *keys: str) -> list[str]:
    """The lines of a summary, for a terminal."""
    lines, before = [[*map(str.capitalize, keys), "Method", "n", *_FIGURES]], None
    for row in summary:
        setting = [str(row[key]) for key in keys]
        figures = ["" if row[key] is None else f"{row[key]:,.2f}" for key in _FIGURES.values()]
        lines.append([*([""] * len(keys) if setting == before else setting), row["method"], row["scenarios"], *figures])
        before = setting
    widths = [max(len(str(cell)) for cell in column) for column in zip(*lines, strict=True)]
    aligned = [f"{'<' if place <= len(keys) else '>'}{width}" for place, width in enumerate(widths)]
    text = ["  ".join(map(format, line, aligned)) for line in lines]
    text.append("Excess: how much more service a plan loses than the best (OPT). Total: its share of the best total.")
    if unproven := sum(row["scenarios"] - row["proven"] for row in summary if row["method"] == OPTIMUM):
        text.append(f"No optimum was proven for {unproven} of these scenarios; there, the best is that of any method.")
    else:
        text.append("Every optimum is proven. The time is the median for one scenario.")
    if undefined := sum(row["without_excess"] for row in summary):
        text.append(f"Plans that lose something where the best loses nothing have no excess; {undefined} are left out.")
    return text


def shown_first(summary: Sequence[Row]) -> list[Row]:
    """The rows with excess loss before the other figures. CSV files keep their order, which programs rely on."""
    ahead = ("mean_excess", "excess_interval", "worst_excess")
    return [
        {key: row[key] for key in [*takewhile(lambda key: key != "mean_percent", row), *ahead]} | row for row in summary
    ]


def _lost(total: float, problem: Problem) -> float:
    whole = _without_damage(problem)
    return 0 if math.isclose(total, whole, rel_tol=1e-12) else whole - total


@lru_cache(maxsize=1)
def _without_damage(problem: Problem) -> float:
    """Total and loss add up to this for every plan."""
    plan = gnnpr.solve(problem, "ratio")
    return plan.total_utility + plan.lost_utility


def interval(values: Sequence[float]) -> float | None:
    from scipy.special import stdtrit

    count = len(values)
    return float(stdtrit(count - 1, 0.975)) * stdev(values) / math.sqrt(count) if count > 1 else None
