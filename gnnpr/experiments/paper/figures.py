"""The paper's experiments: the scenarios and trainings behind each of its figures."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import gnnpr
from gnnpr.experiments.config.command import Config
from gnnpr.experiments.grids.comparison import OPTIMUM, Comparison, Row, excess, scored
from gnnpr.experiments.grids.models import Models
from gnnpr.experiments.grids.work_units import Cell, MlpTraining, Outcome
from gnnpr.model.problem import Problem

_CURVE_NODES = 19
_SIZES = {11: ("compliant", range(5, 21)), 14: ("adversarial", range(5, 35))}


@dataclass
class Setting:
    """Scenarios of one topology and kind, the first few of which an MLP is trained on."""

    labels: Row
    comparison: Comparison
    trainings: list[MlpTraining] = field(default_factory=list)

    @property
    def cells(self) -> list[Cell]:
        return [*self.comparison.cells, *self.trainings]

    def rows(self, outcomes: dict[str, Outcome]) -> list[Row]:
        """One for each method and scenario. `with_mlp` marks the scenarios on which all methods can be compared."""
        trained = {cell.seed: outcomes[cell.key] for cell in self.trainings}
        rows = []
        for row in self.comparison.rows(outcomes):
            row = self.labels | {"with_mlp": row["seed"] in trained} | row
            if row["method"] == OPTIMUM and (mlp := trained.get(row["seed"])):
                problem = self.comparison.problems[row["seed"] - self.comparison.seed]
                totals = {"greedy": mlp["greedy"], "last greedy": mlp["last"]}
                if mlp["episodes"]:
                    totals = {"best episode": max(mlp["episodes"])} | totals
                rows += [scored(row, f"MLP {name}", total, mlp["seconds"], problem) for name, total in totals.items()]
            rows.append(row)
        return rows

    def episodes(self, outcomes: dict[str, Outcome]) -> list[Row]:
        """One row for each episode of each training."""
        optima = {row["seed"]: row["optimum"] for row in self.comparison.rows(outcomes)}
        return [
            self.labels
            | {"seed": cell.seed, "episode": episode, "total_utility": total}
            | {"percent": 100 * total / optima[cell.seed], "excess": excess(total, optima[cell.seed], cell.problem)}
            for cell in self.trainings
            for episode, total in enumerate(outcomes[cell.key]["episodes"], 1)
        ]


def settings(figure: int, config: Config, models: Models) -> Iterator[Setting]:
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
            Comparison(problems, first, ("random", "ratio"), models, config["max_iterations"]),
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
