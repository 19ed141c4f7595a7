"""`gnnpr reproduce`: the paper's figures, with the GNNs and the optimum added."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import gnnpr
from gnnpr.errors import InputError
from gnnpr.experiments.cells import Comparison, MlpTraining, Models, Outcome
from gnnpr.experiments.comparison import (
    OPTIMUM,
    Row,
    for_display,
    scored,
    shown_first,
    summarise,
    table,
)
from gnnpr.experiments.config import command
from gnnpr.experiments.config.command import Job
from gnnpr.experiments.config.schema import Config, ReproduceConfig, checked
from gnnpr.experiments.dashboard import Dashboard
from gnnpr.experiments.folders import write_csv
from gnnpr.experiments.grid import open_grid
from gnnpr.experiments.models import every_model, read_models
from gnnpr.model.problem import Problem
from gnnpr.report import experiment_plots as plots

_DRAWN_WITH = {6: 13, 7: 13}
_QUOTED_SIZES = {11: ("15-20", range(15, 21)), 14: ("23", range(23, 24))}  # those that the paper gives numbers for
_EPISODE_COLUMNS = ("seed", "episode", "total_utility", "percent", "excess")
_CURVE_NODES = 19
_SIZES = {11: ("compliant", range(5, 21)), 14: ("adversarial", range(5, 35))}


class Setting(NamedTuple):
    """Scenarios of one topology and kind, the first few of which an MLP is trained on."""

    labels: Row
    comparison: Comparison
    trainings: list[MlpTraining]

    def rows(self, outcomes: dict[str, Outcome]) -> list[Row]:
        """One for each method and scenario. `with_mlp` marks the scenarios on which all methods can be compared."""
        trainings, rows = {cell.seed: cell for cell in self.trainings}, []
        for row in self.comparison.rows(outcomes):
            cell = trainings.get(row["seed"])
            row = self.labels | {"with_mlp": cell is not None} | row
            if cell and row["method"] == OPTIMUM:
                mlp = outcomes[cell.key]
                best = {"best episode": max(mlp["episodes"])} if mlp["episodes"] else {}
                for name, total in (best | {"greedy": mlp["greedy"], "last greedy": mlp["last"]}).items():
                    rows.append(scored(row, f"MLP {name}", total, mlp["seconds"], cell.problem))
            rows.append(row)
        return rows

    def episodes(self, outcomes: dict[str, Outcome]) -> list[Row]:
        """One row for each episode of each training."""
        scenarios, rows = {row["seed"]: row for row in self.comparison.rows(outcomes)}, []
        for cell in self.trainings:
            for episode, total in enumerate(outcomes[cell.key]["episodes"], 1):
                row = scored(scenarios[cell.seed], "MLP", total, 0, cell.problem) | {"episode": episode}
                rows.append(self.labels | {key: row[key] for key in _EPISODE_COLUMNS})
        return rows


def main(argv: list[str]) -> None:
    """Raises InputError for a bad config or model."""
    command.run("reproduce", _reproduce, argv)


def _reproduce(job: Job) -> None:
    config = _checked(job.config)
    models = read_models(config)
    files = every_model(models)
    for model in files:
        if model.kind != "gnn":
            raise InputError(f"checkpoint: {model.path} holds an MLP; give a GNN, since the MLPs are trained here.")
    numbers = sorted({_DRAWN_WITH.get(number, number) for number in config["figures"]})
    planned = {number: list(_settings(number, config, models)) for number in numbers}

    with open_grid(config, ReproduceConfig, "reproduce") as grid:
        folder = grid.folder
        cells = [cell for each in chain(*planned.values()) for cell in (*each.comparison.cells, *each.trainings)]
        outcomes = grid.run(cells, "Reproducing")
        job.config = config | {"model_sha256": files[-1].sha256}
        with Dashboard(job, folder, "reproduce", "mlp") as dashboard:
            for setting in planned.get(10, []):  # under a training run's names, so that it overlays with them
                for row in outcomes[setting.trainings[0].key]["history"]:
                    dashboard.log(row)
            summary = [row for number in planned for row in _figure(number, planned[number], outcomes, dashboard)]
            write_csv(folder / "summary.csv", summary)
            job.show(*table(for_display(summary), "figure", "setting", "sample"))
            job.show(f"The plots and CSV files are in {folder}")
            dashboard.table("tables/reproduction", shown_first(summary))
            dashboard.model(Path(files[-1].path), "gnn")


def _checked(config: Config) -> Config:
    if isinstance(config.get("model"), dict) and config["model"].get("name") == "gnn":
        raise InputError("reproduce trains the paper's MLP; give a trained GNN as checkpoint=FILE.")
    config = checked(ReproduceConfig, config)

    from gnnpr.experiments.config.agents import build_mlp

    build_mlp(config["model"], gnnpr.generate(nodes=3), 0)  # it refuses what the schema lets through
    return config


def _figure(number: int, settings: list[Setting], outcomes: dict[str, Outcome], dashboard: Dashboard) -> list[Row]:
    """Write its plot and CSV files, and return its rows of the summary."""
    rows, name = [row for setting in settings for row in setting.rows(outcomes)], f"figure_{number}"
    write_csv(dashboard.folder / f"{name}.csv", rows)
    samples = {"MLP's": [row for row in rows if row["with_mlp"]]}
    if number in (10, 15):
        episodes = [row for setting in settings for row in setting.episodes(outcomes)]
        write_csv(dashboard.folder / f"{name}_episodes.csv", episodes)
        figure = plots.learning_curves(episodes, for_display(rows), "total_utility" if number == 10 else "percent")
    else:
        samples["all"] = [row for row in rows if not row["method"].startswith("MLP")]
        summaries = (summarise(for_display(own), "topology", "kind", "nodes") for own in samples.values())
        figure = (plots.by_size if number in _SIZES else plots.by_kind)(*summaries)
    dashboard.plot(name, figure)

    by_setting = defaultdict(list)
    for sample, chosen in samples.items():
        for row in chosen:
            for label in _setting_names(number, row):
                by_setting[label].append(row | {"figure": number, "setting": label, "sample": sample})
    return [row for own in by_setting.values() for row in summarise(own, "figure", "setting", "sample")]


def _setting_names(number: int, row: Row) -> list[str]:
    name = f"{row['topology']} {row['kind']}"
    if number in _QUOTED_SIZES:
        label, sizes = _QUOTED_SIZES[number]
        return [name, f"{name} {label}"] if row["nodes"] in sizes else [name]
    if number == 15:
        return [f"{name} {row['nodes']} ω={row['omega']:g}"]
    return [f"{name} {row['nodes']}" if number == 10 else name]


def _settings(figure: int, config: Config, models: Models) -> Iterator[Setting]:
    """A scenario's seed is also that of its training, so figures that share a scenario share the training."""
    preset, mlp = config["preset"], config["model"]

    def setting(topology: str, kind: str, nodes: int, count: int, trained: int, agent: Config = mlp) -> Setting:
        # With one seed for all sizes, their graphs and amounts would be alike.
        first = config["seed"] + (1000 * nodes if topology == "gnp" else 0)
        seeds = range(first, first + max(count, trained))
        drawn = "compliant" if kind == "attacked" else kind
        problems = [gnnpr.generate(topology, drawn, 1, seed, nodes) for seed in seeds]
        if kind == "attacked":
            problems = [attacked(problem, config["max_iterations"]) for problem in problems]
        return Setting(
            {"topology": topology, "kind": kind, "nodes": nodes, "omega": agent["exploration"]["omega"]},
            Comparison(problems, first, {"RANDOM": "random", "RATIO": "ratio"}, models, config["max_iterations"]),
            [MlpTraining(problem, agent, seed) for seed, problem in enumerate(problems[:trained], first)],
        )

    count, trained = preset["scenarios"], preset["mlp_scenarios"]
    if figure == 10:
        yield setting("gnp", "compliant", _CURVE_NODES, 1, 1)
    elif figure == 12:
        yield setting("bt", "compliant", 36, count, trained)
    elif figure == 13:
        yield from (setting("ibm", kind, 18, count, trained) for kind in ("compliant", "attacked", "adversarial"))
    elif figure == 15:
        for omega in dict.fromkeys([mlp["exploration"]["omega"], 0.0]):
            agent = mlp | {"exploration": mlp["exploration"] | {"omega": omega}}
            yield setting("gnp", "adversarial", _CURVE_NODES, preset["seeds"], preset["seeds"], agent)
    else:
        kind, sizes = _SIZES[figure]
        for nodes in sizes:
            yield setting("gnp", kind, nodes, count, 0 if (nodes - _CURVE_NODES) % preset["mlp_size_step"] else trained)


def attacked(problem: Problem, max_iterations: int) -> Problem:
    """The paper's attack: one more unit of demand, on the node where that leaves RATIO furthest from the optimum."""

    def ratio_share(candidate: Problem) -> float:
        optimum = gnnpr.solve(candidate, "exact", max_iterations=max_iterations).total_utility
        return gnnpr.solve(candidate, "ratio").total_utility / optimum

    def hit(target: object) -> Problem:
        nodes = [node._replace(demand=node.demand + (node.id == target)) for node in problem.nodes]
        return Problem(nodes, problem.links, problem.resources, problem.name)

    return min(map(hit, problem.failed), key=ratio_share)
