"""From the words of a command line, a person's or `wandb agent`'s, to those that Hydra is given.

Paths and labels are taken as people type them. Unquoted, Hydra's grammar reads `2026_12_20` as a number and a backslash
as an escape, and refuses accents, brackets, apostrophes and `~`.
"""

import ast
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from hydra.core.override_parser.types import Quote, QuotedString

from gnnpr.errors import InputError

_PATH_KEYS = ("resume", "checkpoint", "cells", "dataset", "validation_dataset", "scenario.topology", "model.init")
_LABEL_KEYS = ("name", "logger.project", "logger.entity", "logger.group", "logger.tags")
_VERBATIM = (*_PATH_KEYS, "model.stream.topologies", *_LABEL_KEYS)
_SWEEP_FOLDER = "hydra.sweep.dir"
_FOLDERS = ("run_dir", _SWEEP_FOLDER)  # never a list or a sweep
# Text in quotes; the same as a whole item; a list in brackets; and any one item up to its comma.
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_QUOTED_ITEM = rf"\s*(?:{_QUOTED})\s*(?=[,\]]|$)"
_LIST = rf"\s*\[(?:(?<=[\[,]){_QUOTED_ITEM}|.)*?\]\s*(?=,\s*\[|$)"
_ITEM = re.compile(rf"(?:{_QUOTED_ITEM}|{_LIST}|(?:\$\{{[^}}]*\}}|\\,|[^,])*)(?=,|$)", re.DOTALL)
_FUNCTION = re.compile(r"(choice|glob|range|shuffle|sort|str|tag)\(.*\)")  # of Hydra's sweeps
# What Hydra reads as the same text without quotes.
_WORD = re.compile(r"(?!(true|false|inf|nan)$)[a-z_/][\w/.\-]*", re.ASCII | re.IGNORECASE)
_HYDRA_ESCAPE = re.compile(r"\\([\\()\[\]{}:=, \t])")

_FOLDER_FLAGS = ("--config-dir", "-cd", "--config-path", "-cp")
_VALUED_FLAGS = (*_FOLDER_FLAGS, "--config-name", "--cfg", "--package", "--info")
_REQUEUES = "hydra.launcher.max_num_timeout"


def for_hydra(argv: Sequence[str]) -> tuple[list[str], list[str]]:
    """The overrides, and the flags. In a sweep, `run_dir` holds the jobs' folders.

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
            overrides.append(as_typed(word))
        else:
            flags.append(word)
    if {"-m", "--multirun"} & set(flags):
        folders = [word for word in overrides if word.partition("=")[0].lstrip("+") in ("run_dir", _SWEEP_FOLDER)]
        overrides = [word for word in overrides if word not in folders]
        if folders and (typed := folders[-1].partition("=")[2]) not in ("", "null"):
            folder = os.path.expanduser(_text_of(typed))
            _check_same_sweep(Path(folder), [word for word in overrides if not word.startswith("hydra")])
            overrides.append(f"{_SWEEP_FOLDER}={in_quotes(folder)}")
    if "hydra/launcher=submitit_slurm" in overrides and not any(_REQUEUES in word for word in overrides):
        overrides.append(f"{_REQUEUES}=20")  # the launcher's 0 would lose a job that can resume
    return overrides, flags


def _check_same_sweep(folder: Path, overrides: list[str]) -> None:
    record = folder / "multirun.yaml"  # Hydra writes it first, even for a sweep that is then refused
    if folder.is_file() or any(path.is_file() and path != record for path in folder.rglob("*")):
        earlier = yaml.safe_load(record.read_bytes())["hydra"]["overrides"]["task"] if record.is_file() else None
        if earlier is None or [as_typed(word) for word in earlier] != overrides:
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


def as_typed(override: str) -> str:
    """The override with its values quoted, if they are paths or labels. Doing it again changes nothing."""
    key, _, value = override.partition("=")
    name = key.lstrip("+~").removeprefix("then.")
    if name in _FOLDERS or (name in _VERBATIM and _exists(value)):
        return f"{key}={_quoted(value)}"
    if name not in _VERBATIM or _FUNCTION.fullmatch(value):
        return override
    return f"{key}={_values(value)}"


def in_quotes(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _text_of(value: str) -> str:
    """The text that one value stands for, whether it was typed with quotes or without."""
    if not re.fullmatch(_QUOTED, value):
        return value.replace("\\,", ",")
    return re.sub(rf"\\+{value[0]}", lambda escaped: escaped[0][1::2], value[1:]).removesuffix(value[0])


def _values(text: str) -> str:
    """One value, or several with commas between them, each of which may be a list."""
    values, position = [], 0
    while position <= len(text) and (item := _ITEM.match(text, position)):
        value = item[0]
        # A folder that Windows has completed ends in a backslash, which then escapes no comma.
        folders = (value[: found.end()] for found in re.finditer(r"\\(?=,)", value))
        value = next(filter(_exists, folders), value)
        position += len(value) + 1
        value = value.strip()
        if value.startswith("[") and value.endswith("]") and not _exists(value):
            values.append(f"[{_values(value[1:-1])}]")
        else:
            unescaped = _HYDRA_ESCAPE.sub(r"\1", value)
            values.append(_quoted(unescaped if _exists(unescaped) and not _exists(value) else value))
    return ",".join(values)


def _quoted(value: str) -> str:
    if not value or _WORD.fullmatch(value) or re.fullmatch(_QUOTED, value):
        return value
    return in_quotes(re.sub(r"\\+(?=\$\{)", r"\g<0>\g<0>", _text_of(value)))  # runs\${seed} is still interpolated


def _exists(path: str) -> bool:
    return os.path.exists(os.path.expanduser(path))
