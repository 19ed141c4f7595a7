"""The `model` keys and the scenarios of a stored run, as this release needs them. It loads no torch."""

from collections.abc import Callable, Mapping
from typing import Any

from gnnpr.formats.reading import read, understand
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED, FLOW, NAMED_RULES, PRESSURE
from gnnpr.options import Options

Config = dict[str, Any]

# What a run had if its config lacks the key, where the schema has no such default.
_EARLIER_GNN: Config = {
    "features": "v1",
    "feature_version": 2,
    "td_weight": 1.0,
    "td_share": 1.0,
    "prioritised": False,
    "bfloat16": False,
    "services": ["connected"],
    "damage": "known",
    "unseen": {"links": 0.5, "worlds": 12},
}


def migrate(model: Config, stored_weights: Callable[[], Mapping[str, Any]]) -> Config:
    """Fill in the keys that an earlier release lacked. What is damaged passes through, for the schema to name.

    `stored_weights` gives the `state_dict` of the run's checkpoint. It is called only for a run that fine-tuned a
    model which no longer ships.
    """
    is_earlier = "n_step" not in model  # from before crews, water over time, and rules that follow from a file
    if is_earlier:
        model = model | {"one_crew": True}
    if model.get("name") != "gnn":
        return model
    model = _EARLIER_GNN | model
    if is_earlier and isinstance(model["services"], list):
        model["services"] = [FLOW if service == PRESSURE else service for service in model["services"]]
    if model["features"] == "v1":
        model |= {"features": "all", "feature_version": 1}
    if model.get("init") == "pretrained" and model["feature_version"] in (1, 2) and model["damage"] == "known":
        model |= {"init": None, **_shape_of(stored_weights())}
    return model


def read_as_trained_on(file: str, service: Any = None, **options: Any) -> Problem:
    """As `read`, for a run from when a file that names no rule of service was read under connectivity."""
    named = service or understand(file, Options(service=CONNECTED)).network.attribute("service")
    return read(file, service=named if named in NAMED_RULES else CONNECTED, **options)


def as_trained_on(problem: Problem) -> Problem:
    """A scenario of a run from before crews and water over time, which took one crew and single states of flows."""
    service = FLOW if problem.service == PRESSURE else problem.service
    return problem.replace(roster=None, travel=None, crews=1, service=service)


def _shape_of(weights: Mapping[str, Any]) -> Config:
    """Every hybrid that has shipped had a BranchEncoder, with one norm in each layer."""
    norms = [name for name in weights if name.startswith("network.encoder.norms.") and name.endswith(".weight")]
    encoder = {"_target_": "gnnpr.learning.encoders.BranchEncoder", "num_layers": len(norms)}
    return {"width": len(weights["network.skip.weight"]), "encoder": encoder}
