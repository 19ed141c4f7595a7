"""From the words of a command line, a person's or `wandb agent`'s, to those that Hydra is given."""

import ast
import os
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from gnnpr.errors import InputError
from gnnpr.experiments.config.overrides import SWEEP_FOLDER, as_typed, in_quotes, text_of

_FOLDER_FLAGS = ("--config-dir", "-cd", "--config-path", "-cp")
_VALUED_FLAGS = (*_FOLDER_FLAGS, "--config-name", "--cfg", "--package", "--info")
_REQUEUES = "hydra.launcher.max_num_timeout"


def for_hydra(argv: list[str], verbatim: Collection[str]) -> list[str]:
    """The overrides side by side, as argparse wants them. In a sweep, `run_dir` holds the jobs' folders.

    Raises InputError if another sweep has that folder.
    """
    if os.environ.get("WANDB_SWEEP_ID"):
        argv = [override for word in argv for override in _from_agent(word)]
    overrides, flags = [], []
    for before, word in zip(["", *argv], argv, strict=False):
        if before in _FOLDER_FLAGS:
            flags.append(os.path.expanduser(word))
        elif word.partition("=")[0] in _FOLDER_FLAGS and "=" in word:
            flags += [word.partition("=")[0], os.path.expanduser(word.partition("=")[2])]
        elif "=" in word and not word.startswith("-"):
            overrides.append(as_typed(word, verbatim))
        else:
            flags.append(word)
    if {"-m", "--multirun"} & set(flags):
        folders = [word for word in overrides if word.partition("=")[0].lstrip("+") in ("run_dir", SWEEP_FOLDER)]
        overrides = [word for word in overrides if word not in folders]
        if folders and (typed := folders[-1].partition("=")[2]) not in ("", "null"):
            folder = os.path.expanduser(text_of(typed))
            _check_same_sweep(Path(folder), [word for word in overrides if not word.startswith("hydra")], verbatim)
            overrides.append(f"{SWEEP_FOLDER}={in_quotes(folder)}")
    if "hydra/launcher=submitit_slurm" in overrides and not any(_REQUEUES in word for word in overrides):
        overrides.append(f"{_REQUEUES}=20")  # the launcher's 0 would lose a job that can resume
    return [*overrides, *flags]


def _check_same_sweep(folder: Path, overrides: list[str], verbatim: Collection[str]) -> None:
    record = folder / "multirun.yaml"  # Hydra writes it first, even for a sweep that is then refused
    if folder.is_file() or any(path.is_file() and path != record for path in folder.rglob("*")):
        earlier = yaml.safe_load(record.read_bytes())["hydra"]["overrides"]["task"] if record.is_file() else None
        if earlier is None or [as_typed(word, verbatim) for word in earlier] != overrides:
            raise InputError(f"{folder} is in use, and not by this sweep; choose another run_dir.")


def _from_agent(word: str) -> list[str]:
    """By default the agent writes `--key=value`. Its values are Python's, with a dict for nested parameters."""
    key, equals, value = word.partition("=")
    if not equals or key in _VALUED_FLAGS:
        return [word]
    key = key.removeprefix("--")
    if value == "None" or value.startswith(("{'", "['")):
        with suppress(SyntaxError, ValueError):
            return list(_overrides(key, ast.literal_eval(value)))
    return [f"{key}={value}"]


def _overrides(key: str, value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _overrides(f"{'++' * (key == 'then')}{key}.{name}", inner)
    elif isinstance(value, list):
        yield f"{key}=[{','.join(in_quotes(item) if isinstance(item, str) else str(item) for item in value)}]"
    else:
        yield f"{key}={'null' if value is None else value}"
