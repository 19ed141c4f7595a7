"""The user's own scenario files, given as folders, patterns or a list."""

import glob
import hashlib
import json
import logging
import os
from collections.abc import Iterable
from pathlib import Path

import gnnpr
from gnnpr.errors import InputError
from gnnpr.experiments.config.command import Config, as_list
from gnnpr.formats.scenario_file import scenario_json
from gnnpr.model.problem import Problem

Dataset = dict[str, Problem]  # by file
_NOTES = ("readme", "license", "licence", "thumbs", "desktop")
_NO_NETWORKS = (".md", ".png", ".jpg", ".svg", ".pdf", ".html", ".py", ".ipynb")
_MOST_NAMED = 10
_log = logging.getLogger("gnnpr")


def read_dataset(key: str, entries: str | list[str], **options: object) -> Dataset:
    """Every scenario that the config key `key` names, read with the `options` of `gnnpr.read`.

    Raises InputError, naming them, for an entry that has no file and for files that cannot be read.
    """
    dataset, faults = {}, []
    files = {os.path.realpath(file): file for entry in as_list(entries) for file in _files(key, entry)}
    for file in files.values():
        try:
            dataset[file] = gnnpr.read(file, **options)  # type: ignore[arg-type]
        except InputError as error:
            faults.append(str(error) if Path(file).name in str(error) else f"{file}: {error}")
    if faults:
        more = [f"And {len(faults) - _MOST_NAMED} more."] * (len(faults) > _MOST_NAMED)
        raise InputError(
            " ".join([f"{key}: {len(faults)} of {len(files)} files cannot be read.", *faults[:_MOST_NAMED], *more])
        )
    return dataset


def training_and_validation(config: Config) -> tuple[Dataset, Dataset]:
    """The user's scenarios for each, with none in both. An empty one stands for synthetic scenarios.

    Without a `validation_dataset`, a share of `dataset` is held out. Which ones depends on their content alone, so
    that all seeds validate on the same. Raises InputError as `read_dataset` does, and if none is left to train on.
    """
    training, validation = (
        {} if config[key] is None else read_dataset(key, config[key], service=config["service"])
        for key in ("dataset", "validation_dataset")
    )
    digests = {file: digest(problem) for file, problem in (training | validation).items()}
    if not validation:
        distinct = sorted(set(digests.values()))
        wanted = max(1, round(config["validation_share"] * len(distinct))) if config["validation_share"] else 0
        held_out = set(distinct[: min(wanted, len(distinct) - 1)])
        validation = {file: problem for file, problem in training.items() if digests[file] in held_out}
    held_out = {digests[file] for file in validation}
    kept = {file: problem for file, problem in training.items() if digests[file] not in held_out}
    if training and not kept:
        raise InputError("every scenario of dataset is in validation_dataset too, so none is left to train on.")
    if config["validation_dataset"] is not None and len(kept) < len(training):
        _log.warning(
            "%d of the training scenarios also validate, and so are not trained on.", len(training) - len(kept)
        )
    return kept, validation


def digest(problem: Problem) -> str:
    """The same for copies of a scenario, whatever their names and the order of their nodes and links."""
    scenario = json.loads(scenario_json(problem.replace(name="")))
    for link in scenario["edges"]:
        link["source"], link["target"] = sorted([link["source"], link["target"]], key=repr)
    scenario |= {part: sorted(map(json.dumps, scenario[part])) for part in ("nodes", "edges")}
    return hashlib.sha256(json.dumps(scenario).encode()).hexdigest()


def absolute_entries(entries: str | list[str]) -> list[str]:
    """The entries as they read from any working folder."""

    def absolute(entry: str) -> str:
        if os.path.exists(entry):
            return os.path.abspath(entry)
        return os.path.join(glob.escape(os.getcwd()), entry) if is_pattern(entry) else entry

    return list(map(absolute, as_list(entries)))


def is_pattern(entry: str) -> bool:
    return not os.path.exists(entry) and any(sign in entry for sign in "*?[")


def _files(key: str, entry: str) -> list[str]:
    if os.path.isdir(entry):
        if files := _scenarios_among(map(str, Path(entry).iterdir())):
            return files
        raise InputError(f"{key}: {entry} holds no scenario file; {Path(entry, '**', '*.json')} looks in subfolders.")
    if is_pattern(entry):
        if files := _scenarios_among(glob.glob(entry, recursive=True)):
            return files
        raise InputError(f"{key}: no file matches {entry}.")
    return [entry]


def _scenarios_among(paths: Iterable[str]) -> list[str]:
    def is_scenario(path: Path) -> bool:
        hidden = path.name.startswith((".", "~$"))
        return not (path.is_dir() or hidden or path.stem.lower() in _NOTES or path.suffix.lower() in _NO_NETWORKS)

    return sorted(path for path in paths if is_scenario(Path(path)))
