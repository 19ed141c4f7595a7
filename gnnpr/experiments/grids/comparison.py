"""Methods side by side on the same scenarios, as % of the optimum."""

import math
from collections.abc import Hashable, Sequence
from statistics import fmean, median, stdev
from typing import Any

from gnnpr.experiments.grids.work_units import Model, Outcome, Planning
from gnnpr.model.problem import Problem

Row = dict[str, Any]
OPTIMUM = "OPT"
_NODES_A_CELL = 1000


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
        for place in range(len(self.problems)):
            optimum = max(column[place] for column in totals.values())
            is_proven = any(column[place] for column in proven.values())
            shared = {"seed": self.seed + place, "optimum": optimum, "proven": is_proven}
            rows += [scored(shared, name, totals[name][place], seconds[name][place]) for name in totals]
        return rows


def scored(scenario: Row, method: str, total: float, seconds: float) -> Row:
    percent = 100 * total / scenario["optimum"] if scenario["optimum"] else 100.0
    return scenario | {"method": method, "total_utility": total, "percent": percent, "cpu_ms": round(1000 * seconds, 3)}


def summarise(rows: Sequence[Row], *keys: str) -> list[Row]:
    """A row for each method and value of `keys`. `interval` is half of Student's 95% interval of the mean."""
    from scipy.special import stdtrit

    groups: dict[tuple[Hashable, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in (*keys, "method")), []).append(row)
    summary = []
    for values, group in groups.items():
        percents, count = [row["percent"] for row in group], len(group)
        interval = float(stdtrit(count - 1, 0.975)) * stdev(percents) / math.sqrt(count) if count > 1 else None
        summary.append(
            dict(zip((*keys, "method"), values, strict=True))
            | {"scenarios": count, "mean_percent": fmean(percents), "interval": interval}
            | {"worst_percent": min(percents), "mean_total_utility": fmean(row["total_utility"] for row in group)}
            | {"median_cpu_ms": median(row["cpu_ms"] for row in group), "proven": sum(row["proven"] for row in group)}
        )
    return summary


def table(summary: Sequence[Row], *keys: str) -> list[str]:
    """The lines of a summary, for a terminal."""
    lines, before = [[*map(str.capitalize, keys), "Method", "n", "Mean %", "± 95%", "Worst %", "CPU ms"]], None
    for row in summary:
        setting = [str(row[key]) for key in keys]
        interval = "" if row["interval"] is None else f"{row['interval']:.2f}"
        figures = f"{row['mean_percent']:.2f}", interval, f"{row['worst_percent']:.2f}", f"{row['median_cpu_ms']:,.2f}"
        lines.append([*([""] * len(keys) if setting == before else setting), row["method"], row["scenarios"], *figures])
        before = setting
    widths = [max(len(str(cell)) for cell in column) for column in zip(*lines, strict=True)]
    aligned = [f"{'<' if place <= len(keys) else '>'}{width}" for place, width in enumerate(widths)]
    text = ["  ".join(map(format, line, aligned)) for line in lines]
    optima = [row for row in summary if row["method"] == OPTIMUM]
    if unproven := sum(row["scenarios"] - row["proven"] for row in optima):
        note = f"No optimum was proven for {unproven} of these scenarios; there, 100% is the best plan of any method."
    else:
        note = "Figures are % of the proven optimum (OPT). The time is the median for one scenario."
    return [*text, note]
