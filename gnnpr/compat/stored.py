"""Which frozen network a model file or a run's config asks for."""

from pathlib import Path
from typing import Any

from gnnpr.compat.version1.gnn import Version1Gnn
from gnnpr.compat.version2 import Version2Gnn
from gnnpr.errors import InputError
from gnnpr.learning.networks.q_network import QNetwork

PRETRAINED_V1 = Path(__file__).with_name("version1") / "pretrained.safetensors"  # for runs that began by fine-tuning it


def older_network_type(described: dict[str, Any]) -> type | None:
    """The class for a model file with this metadata, or None if it is of today's version."""
    return {1: Version1Gnn, 2: Version2Gnn}.get(described["format_version"]) if described["kind"] == "gnn" else None


def older_network(model: dict[str, Any]) -> QNetwork | None:
    """The network that a run starts from if its `model` keys ask for older features and name no file, or else None."""
    if model["features"] == "v1":
        if model["init"] == "pretrained":
            from gnnpr.learning import saved  # which imports this module

            return saved.load(PRETRAINED_V1)
        return Version1Gnn(model["width"], model["encoder"]) if model["init"] is None else None
    if model["feature_version"] == 2:
        if model["init"] == "pretrained":
            raise InputError(
                "the shipped model has features of version 3, and this run asks for 2; give model.init= a model file "
                "of version 2, such as this run's own model.safetensors."
            )
        return Version2Gnn(model["width"], model["encoder"], model["features"]) if model["init"] is None else None
    return None
