"""`gnnpr.train` and `gnnpr.evaluate`: the commands, called from Python."""

from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from gnnpr.errors import InputError
from gnnpr.experiments.config.command import Stopped, without_printing

_ONLY_IN_A_SHELL = ("-m", "--multirun", "-h", "--help", "--hydra-help", "-c", "--cfg", "-i", "--info", "--version")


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
    return _call("train", overrides)


def evaluate(*overrides: str) -> list[dict[str, Any]]:
    """Compare models with the baselines and the optimum, as `gnnpr evaluate` does.

    It returns the rows of `transfer.csv` or, under unseen damage, of `policies.csv`. Otherwise it behaves as `train`.

    Args:
        overrides: the words of the command line, such as `"checkpoint=[runs/a,runs/b]", "dataset=test/"`.

    Raises InputError for a bad setting, scenario file or model.
    """
    return _call("evaluate", overrides)


def _call(name: str, overrides: Sequence[str]) -> Any:
    for word in overrides:
        if not isinstance(word, str):
            raise InputError(f'{name} takes each setting as a text of its own, such as "run_dir=runs/a", not {word!r}.')
        if word.partition("=")[0] in _ONLY_IN_A_SHELL:
            raise InputError(f"{word} is for the command `gnnpr {name}`; from Python, each call is one run.")
    main: Callable[[list[str]], list[Any]] = import_module(f"gnnpr.experiments.{name}").main
    try:
        with without_printing():
            return main(list(overrides))[0]
    except Stopped as stop:
        if stop.code == Stopped().code:
            raise KeyboardInterrupt from None
        raise
    except SystemExit:  # argparse has said why
        raise InputError(f"cannot read {' '.join(overrides)}; write each setting as key=value.") from None
