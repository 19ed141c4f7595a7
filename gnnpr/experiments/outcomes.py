"""What a training shows of its agent: the DQN's, and the advisor's for unseen damage, with the same methods."""

from typing import Any

from gnnpr.experiments.comparison import columns, scored
from gnnpr.experiments.folders import SCENARIO
from gnnpr.learning.dqn import DQN, EXCESS, PERCENT
from gnnpr.report.experiment_plots import REGRETS
from gnnpr.unseen.advisor_training import AdvisorTraining

_MEASURES = {"excess": "Excess loss %", "percent_of_optimum": "% of the optimal total"}
_PLANNERS = {
    "best_episode": "best episode",
    "greedy": "greedy policy, saved model",
    "last": "greedy policy, last weights",
    "feature": "best single feature",
    "best_path": "best-path rule",
    "greedy_rule": "greedy rule",
    "ratio": "RATIO",
}
_REGRET, _SEARCHED_REGRET, _INDEX_REGRET = "validation/regret", "validation/searched_regret", "validation/index_regret"


class DqnOutcome:
    """Excess loss comes first. Rounds that an earlier release logged have only the share of the optimum."""

    def __init__(self, module: DQN) -> None:
        self.module = module

    def note(self, row: dict[str, float]) -> str | None:
        """For the progress bar, if this row of the history has a validation."""
        if EXCESS not in row:
            return None
        return f"excess loss {row[EXCESS]:.2f}% (RATIO {row['validation/ratio_excess']:.2f}%)"

    def model_notes(self) -> dict[str, Any] | None:
        """What the model file says of its weights; None until some have been validated."""
        return {PERCENT: self.module.best_score} if self.module.best_score >= 0 else None

    def summary(self) -> dict[str, float]:
        module, last = self.module, self.module.history[-1]
        saved = next((row for row in reversed(module.history) if row.get(PERCENT) == module.best_score), {})
        summary = {
            "updates": module.updates,
            "episodes": len(module.episode_utilities),
            "result/greedy_excess": saved.get(EXCESS),
            "result/last_excess": last.get(EXCESS),
            "result/feature_excess": last.get("validation/feature_excess"),
            "result/greedy_rule_excess": last.get("validation/greedy_excess"),
            "result/ratio_excess": last.get("validation/ratio_excess"),
            "result/greedy_percent_of_optimum": module.best_score,
            "result/last_percent_of_optimum": last[PERCENT],
            "result/ratio_percent_of_optimum": last["validation/ratio_percent_of_optimum"],
            "result/best_path_excess": last.get("validation/best_path_excess"),
        }
        summary |= {key: value for key, value in saved.items() if key.startswith(("transfer/", "rules/"))}
        if module.network.kind == "mlp" and module.episode_utilities:
            (problem,), (optimum,) = module.validation.problems, module.validation.optima
            best = scored({"optimum": optimum}, "MLP", max(module.episode_utilities), 0, problem)
            summary["result/best_episode_excess"] = best["excess"]
            summary["result/best_episode_percent_of_optimum"] = best["percent"]
        return {key: value for key, value in summary.items() if value is not None}

    def report(self, summary: dict[str, float]) -> list[str]:
        """The closing lines."""
        problems = self.module.validation.problems
        about = f"{len(problems)} validation scenarios"
        if self.module.network.kind == "mlp":
            about = f"its scenario ({problems[0].name or SCENARIO})"
        rows = [
            {"name": name} | {measure: summary.get(f"result/{key}_{measure}") for measure in _MEASURES}
            for key, name in _PLANNERS.items()
        ]
        known = [row for row in rows if any(row[measure] is not None for measure in _MEASURES)]
        return [
            f"Trained for {summary['updates']:,} updates and {summary['episodes']:,} episodes.",
            f"On {about}, against the optimum (or the best plan found, where none is proven):",
            *columns(known, {"name": ""}, _MEASURES),
        ]

    def episodes(self) -> list[dict[str, float]]:
        """The rows of episodes.csv."""
        return [{"episode": n, "utility": value} for n, value in enumerate(self.module.episode_utilities, 1)]


class AdvisorOutcome:
    """As `DqnOutcome`. The measure is the teacher's regret of a choice, which is far less noisy than a world's loss."""

    def __init__(self, module: AdvisorTraining) -> None:
        self.module = module

    def note(self, row: dict[str, float]) -> str | None:
        return f"regret {row[_REGRET]:.4f} (index {row[_INDEX_REGRET]:.4f})" if _REGRET in row else None

    def model_notes(self) -> dict[str, Any] | None:
        rows = [row for row in self.module.history if _REGRET in row]
        best = min(reversed(rows), key=lambda row: row[_REGRET] + row[_SEARCHED_REGRET], default=None)
        return best and {key: best[key] for key in REGRETS}

    def summary(self) -> dict[str, float]:
        saved = {key.replace("validation", "result"): value for key, value in (self.model_notes() or {}).items()}
        samples = self.module.episode_lessons
        return {"updates": self.module.updates, "episodes": len(samples), "lessons": sum(samples)} | saved

    def report(self, summary: dict[str, float]) -> list[str]:
        return [
            f"Trained for {summary['updates']:,} updates on {summary['lessons']:,} labelled decisions.",
            f"The teacher's mean regret of each policy's choice, on {len(self.module.validation):,} other decisions:",
            *(f"  {name:27}{summary[key.replace('validation', 'result')]:.4f}" for key, name in REGRETS.items()),
        ]

    def episodes(self) -> list[dict[str, float]]:
        return [{"episode": number, "lessons": count} for number, count in enumerate(self.module.episode_lessons, 1)]
