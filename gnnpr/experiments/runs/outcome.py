"""What a training shows of its agent. Another kind of agent has a class with the same methods."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from gnnpr.experiments.grids.comparison import excess
from gnnpr.experiments.runs.shell import quoted
from gnnpr.learning.training.dqn import DQN
from gnnpr.report import training_plot

MODEL, SCENARIO = "model.safetensors", "scenario.json"
_PERCENT, _EXCESS = "validation/percent_of_optimum", "validation/excess"
_PLANNERS = {
    "best_episode": "best episode",
    "greedy": "greedy policy, saved model",
    "last": "greedy policy, last weights",
    "feature": "best single feature",
    "greedy_rule": "greedy rule",
    "ratio": "RATIO",
}


class DqnOutcome:
    """Excess loss comes first. Rounds that an earlier release logged have only the share of the optimum."""

    def __init__(self, module: DQN) -> None:
        self.module = module

    def note(self, row: dict[str, float]) -> str | None:
        """For the progress bar, if this row of the history has a validation."""
        if _EXCESS not in row:
            return None
        return f"excess loss {row[_EXCESS]:.2f}% (RATIO {row['validation/ratio_excess']:.2f}%)"

    def model_notes(self) -> dict[str, Any] | None:
        """What the model file says of its weights; None until some have been validated."""
        return {_PERCENT: self.module.best_score} if self.module.best_score >= 0 else None

    def summary(self) -> dict[str, float]:
        module, last = self.module, self.module.history[-1]
        saved = next((row for row in reversed(module.history) if row.get(_PERCENT) == module.best_score), {})
        summary = {
            "updates": module.updates,
            "episodes": len(module.episode_utilities),
            "result/greedy_excess": saved.get(_EXCESS),
            "result/last_excess": last.get(_EXCESS),
            "result/feature_excess": last.get("validation/feature_excess"),
            "result/greedy_rule_excess": last.get("validation/greedy_excess"),
            "result/ratio_excess": last.get("validation/ratio_excess"),
            "result/greedy_percent_of_optimum": module.best_score,
            "result/last_percent_of_optimum": last[_PERCENT],
            "result/ratio_percent_of_optimum": last["validation/ratio_percent_of_optimum"],
        }
        summary |= {key: value for key, value in saved.items() if key.startswith("transfer/")}
        if module.network.kind == "mlp" and module.episode_utilities:
            (problem,), (optimum,) = module.validation.problems, module.validation.optima
            best = max(module.episode_utilities)
            summary["result/best_episode_excess"] = excess(best, optimum, problem)
            summary["result/best_episode_percent_of_optimum"] = 100 * best / optimum if optimum else 100
        return {key: value for key, value in summary.items() if value is not None}

    def report(self, summary: dict[str, float]) -> list[str]:
        """The closing lines."""
        problems = self.module.validation.problems
        about = f"{len(problems)} validation scenarios"
        if self.module.network.kind == "mlp":
            about = f"its scenario ({problems[0].name or SCENARIO})"
        lines = [
            f"Trained for {summary['updates']:,} updates and {summary['episodes']:,} episodes.",
            f"On {about}, against the optimum (or the best plan found, where none is proven):",
            f"{'':29}Excess loss %  % of the optimal total",
        ]
        for key, name in _PLANNERS.items():
            figures = [summary.get(f"result/{key}_{measure}") for measure in ("excess", "percent_of_optimum")]
            if figures != [None, None]:
                loss, share = ("" if figure is None else f"{figure:.2f}" for figure in figures)
                lines.append(f"  {name:27}{loss:>13}{share:>24}".rstrip())
        return lines

    def next_command(self, folder: Path) -> str:
        """The words after `gnnpr` that put the model to use."""
        if self.module.network.kind == "mlp":
            return f"plan {quoted(folder / SCENARIO)} --method mlp --model {quoted(folder / MODEL)}"
        return f"evaluate checkpoint={quoted(folder / MODEL)}"

    def curve(self) -> Figure:
        return training_plot.training(self.module.history, self.module.episode_utilities)

    def references(self) -> dict[str, str]:
        """The label and key of each curve that shares the dashboard's chart of validation."""
        return {label: key for key, (label, _) in training_plot.VALIDATION.items()}

    def episodes(self) -> list[dict[str, float]]:
        """The rows of episodes.csv."""
        return [{"episode": n, "utility": value} for n, value in enumerate(self.module.episode_utilities, 1)]

    def take_counts(self, checkpoint: dict[str, Any]) -> None:
        """What the progress needs, before Lightning restores the rest."""
        state = checkpoint["dqn"]
        self.module.updates, self.module.episode_utilities = state["updates"], state["episode_utilities"]
