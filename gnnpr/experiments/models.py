"""From the key `checkpoint` to the models that a grid runs, each under the name of its row."""

import glob
import json
import os
from pathlib import Path

from gnnpr.errors import InputError
from gnnpr.experiments.cells import Model, Models
from gnnpr.experiments.comparison import HYBRID, PLAIN
from gnnpr.experiments.config.command import import_modules, with_import_advice
from gnnpr.experiments.config.datasets import is_pattern
from gnnpr.experiments.config.schema import Config
from gnnpr.experiments.folders import MODEL
from gnnpr.learning import shipped
from gnnpr.model.problem import Problem


def read_models(config: Config, problem: Problem | None = None, unseen: bool | None = False) -> Models:
    """The models that `checkpoint` names, or else the shipped ones.

    Args:
        config: with `checkpoint`, `imports` and perhaps `group_seeds`.
        problem: one of those to be planned, since `plain` names one file for connectivity and another for flows.
        unseen: whether the models must be for unseen damage, or for known damage; None takes either.

    Raises InputError if one is missing, damaged or of the other sort.
    """
    import_modules(config["imports"])
    from gnnpr.unseen.policies import SHIPPED_ADVISOR

    if config["checkpoint"] is None:
        files = (
            {HYBRID: SHIPPED_ADVISOR}
            if unseen
            else {PLAIN: _shipped("plain", problem), HYBRID: _shipped("hybrid", problem)}
        )
        return {name: [_read(file, config, unseen)] for name, file in files.items()}

    paths = {entry: _file(entry, problem) for given in config["checkpoint"] for entry in _expanded(given)}
    entries = list({path.resolve(): entry for entry, path in paths.items()}.values())
    groups: dict[str, list[tuple[str, Model]]] = {}
    for entry, label in zip(entries, _labels(entries), strict=True):
        model = _read(paths[entry], config, unseen)
        groups.setdefault((config.get("group_seeds") and _training_of(model)) or entry, []).append((label, model))
    models = {}
    for group in groups.values():
        label, first = group[0]
        name = f"{first.kind.upper()} {label}" if len(groups) > 1 else first.kind.upper()
        models[f"{name} ({len(group)} seeds)" if len(group) > 1 else name] = [model for _, model in group]
    return models


def every_model(models: Models) -> list[Model]:
    return [model for seeds in models.values() for model in seeds]


def _is_shipped(entry: str) -> bool:
    return entry in shipped.FILES and not os.path.exists(entry)


def _shipped(name: str, problem: Problem | None) -> Path:
    return shipped.FILES[name] if problem is None else shipped.model_file(name, problem)


def _file(entry: str, problem: Problem | None) -> Path:
    path = Path(entry)
    if _is_shipped(entry):
        return _shipped(entry, problem)
    if path.suffix == ".ckpt":
        raise InputError(f"{path} is for resume=; give the {MODEL} beside it.")
    return path / MODEL if path.is_dir() else path


def _expanded(entry: str) -> list[str]:
    """A pattern stands for the models that it matches, and a sweep's folder for those of its jobs."""
    if is_pattern(entry):
        found = [Path(path) for path in sorted(glob.glob(entry, recursive=True))]
        if runs := [str(path) for path in found if path.suffix == ".safetensors" or (path / MODEL).is_file()]:
            return runs
        raise InputError(f"checkpoint: no model or run matches {entry}.")
    if Path(entry, "multirun.yaml").is_file():
        return [str(path.parent) for path in sorted(Path(entry).glob(f"*/{MODEL}"))] or [entry]
    return [entry]


def _labels(entries: list[str]) -> list[str]:
    """The shortest ends of the paths that tell them apart."""
    paths = [Path(entry if _is_shipped(entry) else os.path.abspath(entry)) for entry in entries]
    parts = [(path.parent if path.name == MODEL else path).parts for path in paths]
    for length in range(1, max(map(len, parts)) + 1):
        labels = ["/".join(own[-length:]) for own in parts]
        if len(set(labels)) == len(labels):
            break
    return labels


def _read(path: Path, config: Config, unseen: bool | None) -> Model:
    from gnnpr.learning import saved
    from gnnpr.unseen.policies import advisor_in

    try:
        kind = (saved.load_any if unseen is None else advisor_in if unseen else saved.load)(path).kind
    except InputError as error:
        raise with_import_advice(error) from None
    return Model(kind, path.read_bytes(), tuple(config["imports"]), str(path))


def _training_of(model: Model) -> str | None:
    """How it was trained, but for the seed; None if its file does not say."""
    from safetensors import safe_open

    with safe_open(model.path, framework="numpy") as file:
        notes = json.loads(file.metadata()["gnnpr"]).get("notes", {})
    return json.dumps([notes["model"], notes.get("scenarios")], sort_keys=True) if "model" in notes else None
