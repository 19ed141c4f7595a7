"""`gnnpr train`: settle the config of a new or resumed run, and hand it to `training_run`."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from gnnpr.errors import InputError
from gnnpr.experiments.config import command
from gnnpr.experiments.config.command import Job, flat, import_modules
from gnnpr.experiments.config.datasets import absolute, absolute_entry
from gnnpr.experiments.config.schema import Config, TrainConfig, checked, modules_of
from gnnpr.experiments.folders import CHECKPOINT, CONFIG, MODEL, check_unused, read_config
from gnnpr.learning.shipped import FILES
from gnnpr.learning.stored.migrate import migrate

_DATASETS = ("dataset", "validation_dataset")
# What decides the weights, and so is fixed once a run has begun.
_LEARNING = ("model", "scenario", "seed", "then", *_DATASETS, "validation_share", "service")
# The default encoder reads features of edges, which the advisor's graphs lack.
_EDGE_ENCODER, _ADVISOR_ENCODER = "gnnpr.learning.encoders.SumMaxEncoder", "gnnpr.learning.encoders.BranchEncoder"
_log = logging.getLogger("gnnpr")


def main(argv: list[str]) -> None:
    """Raises InputError for a bad config, model or checkpoint."""
    command.run("train", train, argv)


def train(job: Job) -> tuple[Path, dict[str, float]]:
    """The folder of the last stage, and its closing figures."""
    config = job.config = _checked(job.config)
    _make_paths_absolute(config)
    encoder = config["model"].get("encoder", {})
    modules = [*config["imports"], *modules_of(config["model"])]  # from the user's config, never from a resumed folder
    run_dir = config["run_dir"]
    if config["resume"] is not None:
        job.config = _resumed(job, Path(config["resume"]))
    elif job.sweep and Path(run_dir, CONFIG).is_file():  # requeued, or the sweep was started again
        job.config = _resumed(replace(job, typed=tuple(flat(config))), Path(run_dir))
    else:
        _check_new_run(job)
        if config["model"].get("damage") == "unseen" and encoder["_target_"] == _EDGE_ENCODER:
            encoder["_target_"] = _ADVISOR_ENCODER
    import_modules(modules)

    from gnnpr.experiments.training_run import run_training  # torch takes seconds to load, so mistakes come first

    if job.config["then"] is None:
        return run_training(job)
    first, _ = run_training(replace(job, stage="first"))
    stage, folder = _next_stage(job.config), first / "then"
    stage["model"]["init"] = str((first / MODEL).resolve())
    stage |= {"run_dir": str(folder), "resume": str(folder) if (folder / CONFIG).is_file() else None}
    return run_training(replace(job, config=stage, stage="then"))


def _checked(config: Config) -> Config:
    config = checked(TrainConfig, config)
    if config["then"] is not None:
        if config["then"].keys() - {"model", "seed"} or config["model"]["name"] != "gnn":
            raise InputError("then must hold keys of model, or seed, for a second stage of a GNN's training.")
        _next_stage(config)
    return config


def _next_stage(config: Config) -> Config:
    return checked(TrainConfig, _filled(config["then"], config | {"then": None}))


def _filled(changes: Config, defaults: Config) -> Config:
    """Groups are merged key by key, but an encoder is replaced whole."""
    nested = [key for key in defaults if isinstance(defaults[key], dict) and isinstance(changes.get(key), dict)]
    return defaults | changes | {key: _filled(changes[key], defaults[key]) for key in nested if key != "encoder"}


def _make_paths_absolute(config: Config) -> None:
    """So that the run can be resumed from any folder."""
    model, scenario = config["model"], config["scenario"]
    scenario["topology"] = absolute(scenario["topology"])
    for key in _DATASETS:
        config[key] = config[key] and list(map(absolute_entry, config[key]))
    if model["name"] != "gnn":
        return
    topologies = model["stream"]["topologies"] = list(map(absolute, model["stream"]["topologies"]))
    if scenario["topology"] not in ("gnp", *topologies):
        topologies.append(scenario["topology"])
    later = (config["then"] or {}).get("model", {}).get("stream", {})
    if "topologies" in later:
        later["topologies"] = list(map(absolute, _next_stage(config)["model"]["stream"]["topologies"]))
    if model["init"] not in (None, "pretrained", *FILES):
        model["init"] = absolute(model["init"])


def _check_new_run(job: Job) -> None:
    """Refuse keys that do not go together, and a folder that is in use."""
    config, model, run_dir = job.config, job.config["model"], job.config["run_dir"]
    given = [key for key in _DATASETS if config[key]]
    if job.model_file == "gnn" and model["features"] != "plain":
        raise InputError(f"model.features={model['features']} is for the hybrid; choose that with model=hybrid.")
    if config["service"] is not None and not given:
        raise InputError("service is the rule for the files of dataset; model.services sets that of synthetic ones.")
    if given and model.get("damage") == "unseen":
        raise InputError(f"{given[0]} is for known damage; the advisor draws its own, on model.stream.topologies.")
    if config["dataset"] and (config["scenario"]["topology"] != "gnp" or model.get("stream", {}).get("topologies")):
        raise InputError("dataset gives whole scenarios, and a topology only links to draw them on; leave one out.")
    unused = [key for key in job.typed if key.startswith("scenario.") and key != "scenario.topology"]
    if unused and model["name"] == "gnn":
        _log.warning("Only the MLP uses %s; model.stream sets the GNN's scenarios.", " and ".join(unused))
    check_unused(run_dir, f", or go on with resume={run_dir}" if Path(str(run_dir), CHECKPOINT).is_file() else "")


def _resumed(job: Job, folder: Path) -> Config:
    """The config of the run in `folder`. The command line may change how it runs, not what it learns."""
    folder = folder.parent if folder.is_file() else folder
    config: Config = _stored(folder) | {"imports": job.config["imports"], "resume": str(folder)}
    run_dir = job.config["run_dir"]
    if run_dir is not None and Path(run_dir).resolve() != folder.resolve() and not job.sweep:
        raise InputError("a resumed run stays in its folder; leave out run_dir, or copy the folder and resume that.")
    stored, given = flat(config), flat(job.config)
    for typed in job.typed:
        key = "model.name" if typed == "model" else typed
        group, _, name = key.partition(".")
        if group in _LEARNING and stored.get(key) != given.get(key) and key != "model.feature_version":
            raise InputError(
                f"the run in {folder} has {key}={stored.get(key)}, and a resumed run cannot change it; "
                "leave it out, or start a new run."
            )
        if group == "logger":
            config["logger"] = job.config["logger"]
        elif group == "trainer" and name:
            config["trainer"][name] = given[key]
    return config


def _stored(folder: Path) -> Config:
    def weights() -> Any:
        from gnnpr.experiments.fitting import load_checkpoint

        return load_checkpoint(folder / CHECKPOINT)["state_dict"]

    if not folder.is_dir():
        raise InputError(f"resume: there is no folder {folder}; give the folder of a training run.")
    config = read_config(folder)
    if "trainer" not in config or not isinstance(config.get("model"), dict):
        raise InputError(f"{folder} is not the folder of a training run; give one that is.")
    try:
        return _checked(config | {"model": migrate(config["model"], weights)})
    except InputError as error:
        raise InputError(f"{folder / CONFIG}: {error}") from error
