"""Keys that only the hybrid has select it, and with it the defaults of configs/model/hybrid.yaml."""

import json
from collections.abc import Collection
from copy import deepcopy
from pathlib import Path

import yaml
from hydra.core.hydra_config import HydraConfig
from safetensors import SafetensorError, safe_open

from gnnpr.errors import InputError
from gnnpr.experiments.config.command import Config, flat, shipped

_SHIPPED_PLAIN = "plain", "flows"


def with_hybrid_defaults(model: Config, typed: Collection[str]) -> Config:
    """`model`, unless it was composed from gnn.yaml and asks for the hybrid or the advisor.

    Then each key that has gnn.yaml's value, and is neither `typed` nor set by the experiment, takes hybrid.yaml's.
    Raises InputError if it also asks for the plain GNN.
    """
    if model["name"] != "gnn" or not _asks_for_hybrid(model):
        return model
    if model["features"] == "plain" and "model.features" in typed:
        raise InputError(
            "model.features=plain does not go with model.feature_version, model.damage=unseen, or a hybrid as "
            "model.init; leave one of them out."
        )
    if model["features"] != "plain" and model["feature_version"] is not None and "model.feature_version" not in typed:
        return model  # composed from hybrid.yaml
    typed = {*typed, *_keys_of_experiment()}
    model, plain, given = deepcopy(model), flat(shipped("model/gnn")), flat(model)
    for key, value in flat(shipped("model/hybrid")).items():
        if key in given and given[key] == plain[key] and f"model.{key}" not in typed:
            group, _, name = key.rpartition(".")
            (model[group] if group else model)[name] = value
    return model


def _keys_of_experiment() -> list[str]:
    runtime = HydraConfig.get().runtime
    folders = [source.path for source in runtime.config_sources if source.schema == "file"]
    files = (Path(folder, "experiment", f"{runtime.choices.get('experiment')}.yaml") for folder in folders)
    return next((list(flat(yaml.safe_load(file.read_bytes()) or {})) for file in files if file.is_file()), [])


def _asks_for_hybrid(model: Config) -> bool:
    if model["features"] != "plain" or model["feature_version"] is not None or model["damage"] == "unseen":
        return True
    if model["init"] in (None, *_SHIPPED_PLAIN):
        return False
    return model["init"] in ("hybrid", "pretrained") or _holds_a_hybrid(model["init"])


def _holds_a_hybrid(path: str) -> bool:
    try:
        with safe_open(path, framework="numpy") as file:
            return "inputs" not in json.loads(file.metadata()["gnnpr"])
    except (OSError, SafetensorError, LookupError, TypeError, ValueError):
        return False  # loading it will say what is wrong
