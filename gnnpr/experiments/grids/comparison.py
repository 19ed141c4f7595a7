"""Methods side by side on the same scenarios, by their excess loss and their share of the optimal total."""

import math
from collections.abc import Hashable, Sequence
from functools import lru_cache
from itertools import takewhile
from statistics import fmean, median, stdev
from typing import Any, NamedTuple

import gnnpr
from gnnpr.experiments.grids.models import HYBRID, PLAIN, Models
from gnnpr.experiments.grids.work_units import Model, Outcome, Planning
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED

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
    """The baselines, the models and the optimum on the same problems.

    Args:
        problems: under one rule of service.
        seed: of the first problem; those of the others count up from it.
        baselines: methods of `solve`.
        models: by the name of a row. The row of several models is their mean.
        max_iterations: the searching methods' limit for one problem.
    """

    def __init__(
        self, problems: Sequence[Problem], seed: int, baselines: Sequence[str], models: Models, max_iterations: int
    ) -> None:
        self.problems, self.seed = problems, seed
        connected = problems[0].service == CONNECTED
        size = max(1, _NODES_A_CELL // len(problems[0].nodes)) if connected else 1

        def run(method: str, model: Model | None = None) -> list[Planning]:
            starts = range(0, len(problems), size)
            return [Planning(method, problems[at : at + size], seed + at, max_iterations, model) for at in starts]

        self._runs = {method.upper(): [run(method)] for method in baselines}
        self._runs |= {name: [run(model.kind, model) for model in seeds] for name, seeds in models.items()}
        # Where proofs are rare, the best plan that can be found is the better yardstick.
        provable = connected and not any(problem.roster for problem in problems)
        self._runs[OPTIMUM] = [run("exact" if provable else "auto")]

    @property
    def cells(self) -> list[Planning]:
        return [cell for runs in self._runs.values() for run in runs for cell in run]

    def rows(self, outcomes: dict[str, Outcome]) -> list[Row]:
        """One for each method and scenario. Where no plan is `proven` best, `optimum` is the best of any method."""
        found = {name: [_plans(run, outcomes) for run in runs] for name, runs in self._runs.items()}
        rows = []
        for position in range(len(self.problems)):
            plans = {name: [run[position] for run in runs] for name, runs in found.items()}
            everyone = [plan for own in plans.values() for plan in own]
            best, proven = min(everyone, key=lambda plan: plan.lost), any(plan.proven for plan in everyone)
            scenario = {"seed": self.seed + position, "optimum": best.total, "proven": proven}
            rows += [scenario | {"method": name} | _figures(own, best) for name, own in plans.items()]
        return rows


class _Plan(NamedTuple):
    total: float
    lost: float
    proven: bool
    seconds: float


def _plans(run: Sequence[Planning], outcomes: dict[str, Outcome]) -> list[_Plan]:
    fields = "totals", "losses", "proven", "seconds"
    return [_Plan(*plan) for cell in run for plan in zip(*map(outcomes[cell.key].__getitem__, fields), strict=True)]


def _figures(plans: Sequence[_Plan], best: _Plan) -> Row:
    """Of one method on one scenario; the mean, where it has a plan for each of several seeds."""
    total, lost, _, seconds = plans[0] if len(plans) == 1 else map(fmean, zip(*plans, strict=True))
    row: Row = {
        "total_utility": total,
        "percent": 100 * (best.total - (lost - best.lost)) / best.total if best.total else 100.0,
    }
    row |= {"cpu_ms": round(1000 * seconds, 3), "lost_utility": lost, "excess": _excess_of(lost, best.lost)}
    return row | ({"seed_excesses": [_excess_of(plan.lost, best.lost) for plan in plans]} if len(plans) > 1 else {})


def _excess_of(lost: float, least: float) -> float | None:
    if math.isclose(lost, least, rel_tol=1e-9):
        return 0.0
    return 100 * (lost - least) / least if least else None


def excess(total: float, optimum: float, problem: Problem) -> float | None:
    """How much more a plan loses than the best, in % of the best's loss. None if only the best loses nothing."""
    return _excess_of(_lost(total, problem), _lost(optimum, problem))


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
    text = aligned(lines, len(keys) + 1)
    text.append("Excess: how much more service a plan loses than the best (OPT). Total: its share of the best total.")
    if unproven := sum(row["scenarios"] - row["proven"] for row in summary if row["method"] == OPTIMUM):
        text.append(f"No optimum was proven for {unproven} of these scenarios; there, the best is that of any method.")
    else:
        text.append("Every optimum is proven. The time is the median for one scenario.")
    if undefined := sum(row["without_excess"] for row in summary):
        text.append(f"Plans that lose something where the best loses nothing have no excess; {undefined} are left out.")
    return text


def aligned(lines: Sequence[Sequence[object]], left: int) -> list[str]:
    """Cells in columns, of which the first `left` hold words and the rest numbers."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(*lines, strict=True)]
    formats = [f"{'<' if column < left else '>'}{width}" for column, width in enumerate(widths)]
    return ["  ".join(map(format, line, formats)) for line in lines]


def for_display(rows: Sequence[Row]) -> list[Row]:
    """Beside the plain GNN, tables and plots call the hybrid by its name. In files, programs know it as `GNN`."""
    if not any(PLAIN in (row["method"], row.get("versus")) for row in rows):
        return list(rows)
    return [row | {"method": "GNN hybrid"} if row["method"] == HYBRID else row for row in rows]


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
    """Half of Student's 95% interval of the mean; None for fewer than two values."""
    from scipy.special import stdtrit

    count = len(values)
    return float(stdtrit(count - 1, 0.975)) * stdev(values) / math.sqrt(count) if count > 1 else None
