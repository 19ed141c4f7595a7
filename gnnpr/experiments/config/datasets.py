"""The scenarios that a config names: seeded ones on a topology, or the user's files, as folders, patterns or a list."""

import glob
import hashlib
import json
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gnnpr
from gnnpr.errors import InputError
from gnnpr.experiments.config.schema import Config
from gnnpr.formats.scenario_file import scenario_json
from gnnpr.learning.stored.migrate import read_as_trained_on
from gnnpr.model.problem import Problem

Dataset = dict[str, Problem]  # by file
Reader = Callable[..., Problem]
_NOTES = ("readme", "license", "licence", "thumbs", "desktop")
_NO_NETWORKS = (".md", ".png", ".jpg", ".svg", ".pdf", ".html", ".py", ".ipynb")
_MOST_NAMED = 10
_log = logging.getLogger("gnnpr")


class Source:
    """Scenarios on one topology: `gnp`, a built-in name or a file. Raises InputError if it cannot be read."""

    def __init__(self, topology: str, nodes: int, resources: Any) -> None:
        self.topology, self.nodes, self.resources = topology, nodes, resources
        self.name, self.has_own_scenario = f"gnp{nodes}", False
        self._graph: Any = topology
        if topology != "gnp":
            self._graph = gnnpr.read_graph(topology)
            self.name = Path(topology).name if _is_file(topology) else topology
            stated = {key for _, data in self._graph.nodes(data=True) for key in data}
            self.has_own_scenario = "demand" in stated and bool({"control", "layer"} & stated)
            if "demand" in stated and not self.has_own_scenario:
                _log.warning("%s marks no control node, so it serves as a topology, with seeded amounts.", topology)

    def problem(self, kind: str | None, seed: int, read: Reader = gnnpr.read) -> Problem:
        """With no `kind`, a scenario file as it is, or else a compliant scenario."""
        if kind is None and self.has_own_scenario:
            return read(self.topology, resources=self.resources)
        stated = 1 if self.topology == "gnp" else self._graph.graph.get("resources", 1)
        resources = stated if self.resources is None else self.resources
        return gnnpr.generate(self._graph, kind or "compliant", resources, seed, self.nodes)


def _is_file(topology: str) -> bool:
    return topology != "gnp" and os.path.isfile(topology)


def absolute(name: str) -> str:
    """A file's path as it reads from any folder; a built-in name as it is."""
    return os.path.abspath(name) if _is_file(name) else name


def read_dataset(key: str, entries: list[str], read: Reader = gnnpr.read, **options: Any) -> Dataset:
    """Every scenario that the config key `key` names, read with the `options` of `gnnpr.read`.

    Raises InputError, naming them, for an entry that has no file and for files that cannot be read.
    """
    dataset, faults = {}, []
    files = {os.path.realpath(file): file for entry in entries for file in _files(key, entry)}
    for file in files.values():
        try:
            dataset[file] = read(file, **options)
        except InputError as error:
            faults.append(str(error) if Path(file).name in str(error) else f"{file}: {error}")
    if faults:
        more = f" And {len(faults) - _MOST_NAMED} more." if len(faults) > _MOST_NAMED else ""
        raise InputError(
            f"{key}: {len(faults)} of {len(files)} files cannot be read. {' '.join(faults[:_MOST_NAMED])}{more}"
        )
    return dataset


def training_and_validation(config: Config) -> tuple[Dataset, Dataset]:
    """The user's scenarios for each, with none in both. An empty one stands for synthetic scenarios.

    Without a `validation_dataset`, a share of `dataset` is held out. Which ones depends on their content alone, so
    that all seeds validate on the same. Raises InputError as `read_dataset` does, and if none is left to train on.
    """
    training, validation = (
        {} if config[key] is None else read_dataset(key, config[key], _reader(config), service=config["service"])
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


def scenario_of_mlp(config: Config) -> Problem:
    """Raises InputError as `read_dataset` does, and for more than one."""
    scenario, read = config["scenario"], _reader(config)
    if config["dataset"] is None and config["validation_dataset"] is None:
        source = Source(scenario["topology"], scenario["nodes"], scenario["resources"])
        return source.problem(scenario["kind"], scenario["seed"], read)
    options = {"service": config["service"], "resources": scenario["resources"]}
    problems = list(read_dataset("dataset", config["dataset"] or [], read, **options).values())
    if len(problems) != 1 or config["validation_dataset"] is not None:
        raise InputError("the MLP trains and validates on one scenario; give dataset one file, or use model=gnn.")
    return problems[0]


def _reader(config: Config) -> Reader:
    return read_as_trained_on if config["model"].get("one_crew") else gnnpr.read


def digest(problem: Problem) -> str:
    """The same for copies of a scenario, whatever their names and the order of their nodes and links."""
    scenario = json.loads(scenario_json(problem.replace(name="")))
    for link in scenario["edges"]:
        link["source"], link["target"] = sorted([link["source"], link["target"]], key=repr)
    scenario |= {part: sorted(map(json.dumps, scenario[part])) for part in ("nodes", "edges")}
    return hashlib.sha256(json.dumps(scenario).encode()).hexdigest()


def absolute_entry(entry: str) -> str:
    """An entry of a dataset, as it reads from any working folder."""
    if is_pattern(entry):
        return os.path.join(glob.escape(os.getcwd()), entry)
    return os.path.abspath(entry) if os.path.exists(entry) else entry


def is_pattern(entry: str) -> bool:
    return not os.path.exists(entry) and any(sign in entry for sign in "*?[")


def _files(key: str, entry: str) -> list[str]:
    if os.path.isdir(entry):
        paths = list(map(str, Path(entry).iterdir()))
        fault = f"{entry} holds no scenario file; {Path(entry, '**', '*.json')} looks in subfolders"
    elif is_pattern(entry):
        paths, fault = glob.glob(entry, recursive=True), f"no file matches {entry}"
    else:
        return [entry]
    if not (files := sorted(path for path in paths if _is_scenario(Path(path)))):
        raise InputError(f"{key}: {fault}.")
    return files


def _is_scenario(path: Path) -> bool:
    hidden = path.name.startswith((".", "~$"))
    return not (path.is_dir() or hidden or path.stem.lower() in _NOTES or path.suffix.lower() in _NO_NETWORKS)
