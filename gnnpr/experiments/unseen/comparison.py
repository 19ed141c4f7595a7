"""`gnnpr evaluate` under unseen damage: policies on the same worlds, against re-planning with the search."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

from gnnpr.experiments.config.command import Config, Job, show
from gnnpr.experiments.grids import grid
from gnnpr.experiments.grids.work_units import Cell, Model, Outcome, content_of, model_file
from gnnpr.experiments.runs import folders
from gnnpr.experiments.runs.dashboard import Dashboard
from gnnpr.experiments.schemas.commands import EvaluateConfig
from gnnpr.model.problem import Problem
from gnnpr.report.terminal import table
from gnnpr.solvers.instance import reduction_of
from gnnpr.unseen.outage import Worlds, chances_of, draw, outage_of
from gnnpr.unseen.policies import policy_of

Row = dict[str, Any]
REFERENCE = "search"
_CELL = 5  # problems


@dataclass(frozen=True)
class Playing(Cell):
    """One policy through some worlds of some problems. It gives each one's mean `losses` and CPU `seconds`."""

    method: str
    problems: Sequence[Problem]
    seed: int  # of the first problem's worlds
    worlds: int
    iterations: int | None = None
    model: Model | None = None

    @property
    def cost(self) -> float:
        return sum(len(problem.nodes) for problem in self.problems) * self.worlds * (2e-3 if self.iterations else 2e-4)

    def inputs(self) -> object:
        problems = [(content_of(problem), chances_of(problem).tolist()) for problem in self.problems]
        return self.method, problems, self.seed, self.worlds, self.iterations, self.model and self.model.sha256

    def run(self) -> Outcome:
        outcome: Outcome = {"losses": [], "seconds": []}
        with model_file(self.model) as path:
            policy = policy_of(self.method, path, self.iterations)
        for seed, problem in enumerate(self.problems, self.seed):
            outage = outage_of(problem)
            # A second word, or the worlds would come from the draws that made the scenario of this seed.
            damage = draw(outage, self.worlds, np.random.default_rng([seed, 1]))
            if seed == self.seed:  # loading the compiled code is no part of a policy's time
                Worlds(outage, damage[:1]).play(policy)
            began, counts = time.process_time(), problem.internal.counts
            lost = Worlds(outage, damage).play(policy).lost().mean()
            outcome["seconds"].append(time.process_time() - began)
            outcome["losses"].append(float(lost * reduction_of(problem).loss_unit * counts.utility_unit))
        return outcome


def compare(job: Job, settings: dict[tuple[str, str], list[Problem]], model: Model, path: Path) -> list[Row]:
    """`settings` has the problems of each topology and kind. Raises InputError for one that cannot be advised on."""
    from gnnpr.unseen.plots import plot_policies

    config, first = job.config, job.config["scenario"]["seed"]
    for problems in settings.values():
        outage_of(problems[0])
    cells = {
        (setting, method, start): _cell(config, method, problems[start : start + _CELL], first + start, model)
        for setting, problems in settings.items()
        for method in dict.fromkeys([REFERENCE, *config["unseen"]["policies"]])
        for start in range(0, len(problems), _CELL)
    }
    with grid.open_grid(config, EvaluateConfig, "evaluate") as runner:
        folder, outcomes, rows = runner.folder, runner.run(cells.values(), "Evaluating"), []
        for ((topology, kind), method, start), cell in cells.items():
            own, reference = outcomes[cell.key], outcomes[cells[(topology, kind), REFERENCE, start].key]
            figures = zip(own["losses"], reference["losses"], own["seconds"], strict=True)
            for seed, (lost, searched, seconds) in enumerate(figures, first + start):
                row = {"topology": topology, "kind": kind, "policy": method, "seed": seed, "worlds": cell.worlds}
                rows.append(row | {"mean_loss": lost, "search_loss": searched, "seconds": seconds})
        summary = _summary(rows)
        folders.write_csv(folder / "scenarios.csv", rows)
        folders.write_csv(folder / "policies.csv", summary)
        plot = folders.write_plot(folder / "policies.png", plot_policies(summary))
        show(*_lines(summary, config), f"policies.csv, policies.png and scenarios.csv are in {folder}")
        with Dashboard(job, folder, "evaluate", model.kind) as dashboard:
            dashboard.table("tables/policies", summary)
            dashboard.table("tables/policy_scenarios", rows)
            dashboard.image("plots/policies", plot)
            dashboard.summary({f"share/{r['topology']}/{r['kind']}/{r['policy']}": r["share"] for r in summary})
            dashboard.model(path, model.kind)
        show(*dashboard.viewing)
    return summary


def share_of(losses: Sequence[float], references: Sequence[float]) -> tuple[float, float | None]:
    """The mean of loss ÷ reference over the scenarios in which that is above 0, and half of its 95% interval."""
    shares = np.array(
        [lost / reference for lost, reference in zip(losses, references, strict=True) if reference] or [1]
    )
    if len(shares) < 2:
        return float(shares[0]), None
    return float(shares.mean()), float(stdtrit(len(shares) - 1, 0.975) * shares.std(ddof=1) / len(shares) ** 0.5)


def _cell(config: Config, method: str, problems: list[Problem], seed: int, model: Model) -> Playing:
    iterations = config["unseen"]["iterations"] if method == REFERENCE else None
    return Playing(
        method, problems, seed, config["unseen"]["worlds"], iterations, model if method in ("auto", "gnn") else None
    )


def _summary(rows: list[Row]) -> list[Row]:
    groups: dict[tuple[str, str, str], list[Row]] = {}
    for row in rows:
        groups.setdefault((row["topology"], row["kind"], row["policy"]), []).append(row)
    summary = []
    for (topology, kind, method), own in groups.items():
        share, interval = share_of([row["mean_loss"] for row in own], [row["search_loss"] for row in own])
        means = {key: float(np.mean([row[key] for row in own])) for key in ("mean_loss", "seconds")}
        named = {"topology": topology, "kind": kind, "policy": method, "scenarios": len(own)}
        summary.append(named | {"share": share, "interval": interval} | means)
    return summary


def _lines(summary: list[Row], config: Config) -> list[str]:
    rows = [("Topology", "Kind", "Policy", "Loss ÷ search's", "95% ±", "Seconds")]
    for row in summary:
        figures = f"{row['share']:.4f}", f"{row['interval']:.4f}" if row["interval"] else "", f"{row['seconds']:.3f}"
        rows.append((row["topology"], row["kind"], row["policy"], *figures))
    worlds, iterations = config["unseen"]["worlds"], config["unseen"]["iterations"]
    title = f"{worlds:,} shared worlds of each scenario; search plans anew with {iterations:,} iterations a repair."
    return [title, *table(rows, "<<<>>>")]
