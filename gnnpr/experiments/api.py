"""`gnnpr.train` and `gnnpr.evaluate`: the commands, called from Python."""

from pathlib import Path
from typing import Any, NamedTuple

from gnnpr.experiments.config.command import call


class TrainingRun(NamedTuple):
    """What `train` returns. It serves as the path of its folder, as in `f"checkpoint={run}"`.

    Attributes:
        folder: it holds `model.safetensors`, `metrics.csv` and the rest of the run; of two stages, the second.
        figures: those of its `summary.json`, such as `result/greedy_excess`.
    """

    folder: Path
    figures: dict[str, float]

    @property
    def model(self) -> Path:
        """The model file, for `solve` and `q_values`."""
        return self.folder / "model.safetensors"

    def __fspath__(self) -> str:
        return str(self.folder)

    def __str__(self) -> str:
        return str(self.folder)


def train(*overrides: str) -> TrainingRun:
    """Train a model, as `gnnpr train` does, and return the run's folder and figures.

    It prints no table, and leaves your logging, threads, random state and working folder as they were. Notices go to
    the logger `gnnpr`. Ctrl-C saves the run for `resume=`, and raises KeyboardInterrupt.

    Args:
        overrides: the words of the command line, one setting each, such as `"model=gnn", "dataset=storms/"`.

    Raises InputError for a bad setting, scenario file or model.
    """
    from gnnpr.experiments.train import train as task

    return TrainingRun(*call("train", task, overrides))


def evaluate(*overrides: str) -> list[dict[str, Any]]:
    """Compare models with the baselines and the optimum, as `gnnpr evaluate` does.

    It returns the rows of `transfer.csv` or, under unseen damage, of `policies.csv`. Otherwise it behaves as `train`.

    Args:
        overrides: the words of the command line, such as `"checkpoint=[runs/a,runs/b]", "dataset=test/"`.

    Raises InputError for a bad setting, scenario file or model.
    """
    from gnnpr.experiments.evaluate import evaluate as task

    return call("evaluate", task, overrides)
