"""`gnnpr train`: settle the config of a new or resumed run, and hand it to `training_run`."""

import logging
from dataclasses import replace
from pathlib import Path

from gnnpr.errors import InputError
from gnnpr.experiments.api import TrainingRun
from gnnpr.experiments.config import command
from gnnpr.experiments.config.command import Config, Job, flat
from gnnpr.experiments.config.datasets import absolute_entries
from gnnpr.experiments.config.hybrid import with_hybrid_defaults
from gnnpr.experiments.config.imports import import_modules
from gnnpr.experiments.config.scenario_source import absolute
from gnnpr.experiments.runs import folders
from gnnpr.experiments.schemas.checking import checked, require
from gnnpr.experiments.schemas.commands import TrainConfig
from gnnpr.experiments.schemas.values import whole
from gnnpr.learning.shipped import FILES

_NEXT_STAGE = "then"
_DATASETS = ("dataset", "validation_dataset")
# What decides the weights, and so is fixed once a run has begun.
_LEARNING = ("model", "scenario", "seed", "then", *_DATASETS, "validation_share", "service")
_log = logging.getLogger("gnnpr")


def main(argv: list[str]) -> list[TrainingRun]:
    """Each job that ran. Raises InputError for a bad config, model or checkpoint."""
    return command.run("train", TrainConfig, _train, argv)


def _train(job: Job) -> TrainingRun:
    config = _checked(job.config)
    config = _checked(config | {"model": with_hybrid_defaults(config["model"], job.typed)})
    job = replace(job, config=config)
    _settle_topologies(job)
    _settle_datasets(job)
    modules = [*config["imports"], *_encoder_module(config)]  # from the user's config, never from a resumed folder
    if config["resume"] is not None:
        job = _resumed(job, Path(config["resume"]))
    elif job.sweep and Path(config["run_dir"], folders.CONFIG).is_file():  # requeued, or the sweep was started again
        job = _resumed(replace(job, typed=tuple(flat(config))), Path(config["run_dir"]))
    else:
        resumable = Path(str(config["run_dir"]), "checkpoint.ckpt").is_file()
        advice = f", or go on with resume={config['run_dir']}" if resumable else ""
        folders.check_unused(config["run_dir"], f"choose another run_dir{advice}")
    import_modules(modules)

    from gnnpr.experiments.runs.training_run import train  # torch takes seconds to load, so mistakes come first

    if job.config["then"] is None:
        return train(job)
    first = train(replace(job, stage="first"))
    stage: Config = _next_stage(job.config) | {"run_dir": str(first.folder / _NEXT_STAGE)}
    stage["model"] = stage["model"] | {"init": str(first.model.resolve())}
    begun = (first.folder / _NEXT_STAGE / folders.CONFIG).is_file()
    return train(replace(job, config=stage | {"resume": stage["run_dir"] if begun else None}, stage="then"))


def _next_stage(config: Config) -> Config:
    return _checked(_filled(config["then"], config | {"then": None}))


def _checked(config: Config) -> Config:
    config = checked(TrainConfig, config)
    require("model.encoder.num_layers", config["model"].get("encoder", {}).get("num_layers", 1), whole(0))
    if (stage := config["then"]) is not None:
        if not isinstance(stage, dict) or stage.keys() - {"model", "seed"} or config["model"]["name"] != "gnn":
            raise InputError("then must hold keys of model, or seed, for a second stage of a GNN's training.")
        _next_stage(config)
    return config


def _encoder_module(config: Config) -> list[str]:
    module = config["model"].get("encoder", {}).get("_target_", "").rpartition(".")[0]
    return [module] if module else []


def _settle_topologies(job: Job) -> None:
    """Make paths absolute, so that the run can be resumed from any folder."""
    model, scenario = job.config["model"], job.config["scenario"]
    scenario["topology"] = absolute(scenario["topology"])
    if model["name"] != "gnn":
        return
    topologies = list(map(absolute, model["stream"]["topologies"]))
    if scenario["topology"] not in ("gnp", *topologies):
        topologies.append(scenario["topology"])
    model["stream"]["topologies"] = topologies
    later = (job.config["then"] or {}).get("model", {}).get("stream", {})
    if "topologies" in later:
        later["topologies"] = list(map(absolute, _next_stage(job.config)["model"]["stream"]["topologies"]))
    if model["init"] not in (None, "pretrained", *FILES):
        model["init"] = absolute(model["init"])
    unused = [key for key in job.typed if key.startswith("scenario.") and key != "scenario.topology"]
    if unused and job.config["resume"] is None:
        _log.warning("Only the MLP uses %s; model.stream sets the GNN's scenarios.", " and ".join(unused))


def _settle_datasets(job: Job) -> None:
    config, model = job.config, job.config["model"]
    given = [key for key in _DATASETS if config[key] is not None]
    config |= {key: absolute_entries(config[key]) for key in given}
    if config["resume"] is not None:
        return
    if config["service"] is not None and not given:
        raise InputError("service is the rule for the files of dataset; model.services sets that of synthetic ones.")
    if given and model.get("damage") == "unseen":
        raise InputError(f"{given[0]} is for known damage; the advisor draws its own, on model.stream.topologies.")
    if config["dataset"] is not None and (
        config["scenario"]["topology"] != "gnp" or model.get("stream", {}).get("topologies")
    ):
        raise InputError("dataset gives whole scenarios, and a topology only links to draw them on; leave one out.")


def _resumed(job: Job, folder: Path) -> Job:
    """The job with the config of the run in `folder`. The command line may change how it runs, not what it learns."""
    folder = folder.parent if folder.is_file() else folder
    if not folder.is_dir():
        raise InputError(f"resume: there is no folder {folder}; give the folder of a training run.")
    stored = folders.read_config(folder)
    if "trainer" not in stored or "checkpoint" in stored:
        raise InputError(f"{folder} is not the folder of a training run; give one that is.")
    run_dir = job.config["run_dir"]
    if run_dir is not None and not job.sweep and Path(run_dir).resolve() != folder.resolve():
        raise InputError("a resumed run stays in its folder; leave out run_dir, or copy the folder and resume that.")
    try:
        config: Config = _checked(stored) | {"imports": job.config["imports"], "resume": str(folder)}
    except InputError as error:
        raise InputError(f"{folder / folders.CONFIG}: {error}") from error

    was, now = flat(config), flat(job.config)
    for typed in job.typed:
        key = "model.name" if typed == "model" else typed
        group, _, name = key.partition(".")
        if group in _LEARNING and was.get(key) != now.get(key):
            raise InputError(
                f"the run in {folder} has {key}={was.get(key)}, and a resumed run cannot change it; "
                "leave it out, or start a new run."
            )
        if group == "logger":
            config["logger"] = job.config["logger"]
        elif group == "trainer" and name:
            config["trainer"][name] = now[key]
    return replace(job, config=config)


def _filled(stored: Config, defaults: Config) -> Config:
    nested = [key for key in defaults if isinstance(defaults[key], dict) and isinstance(stored.get(key), dict)]
    return defaults | stored | {key: _filled(stored[key], defaults[key]) for key in nested if key != "encoder"}
