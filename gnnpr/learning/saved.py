"""Model files: safetensors, with all that is needed to rebuild the network in the metadata."""

import hashlib
import json
import os
from functools import lru_cache, partial
from os import PathLike
from pathlib import Path
from typing import Any, cast

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save as serialize

from gnnpr.errors import InputError
from gnnpr.formats.writing import atomic_write
from gnnpr.learning.gnn import PlainGnn
from gnnpr.learning.hybrid import HybridGnn
from gnnpr.learning.mlp import MlpQNetwork
from gnnpr.learning.q_network import QNetwork
from gnnpr.learning.shipped import FILES
from gnnpr.learning.stored.v1 import Version1Gnn
from gnnpr.learning.stored.v2 import Version2Gnn
from gnnpr.unseen.advisor import Advisor

FORMAT_VERSION = (
    5  # 4 adds the plain GNN, and 5 its adapter and a user's inputs. A version also fixes the meaning of a GNN's inputs
)
PRETRAINED = FILES["hybrid"]
HYBRIDS: dict[int, Any] = {1: Version1Gnn, 2: Version2Gnn, 3: HybridGnn}  # by the version of their features


def save(network: QNetwork | Advisor, path: str | PathLike[str], notes: dict[str, Any] | None = None) -> None:
    """Write the model atomically. `notes` are JSON values kept beside it, such as how it was trained.

    Raises InputError for a network that the file would not bring back, such as a subclass.
    """
    weights = {name: tensor.detach().cpu().contiguous() for name, tensor in network.state_dict().items()}
    described: dict[str, Any] = {
        "format_version": network.format_version,
        "kind": network.kind,
        "arguments": network.arguments,
        "sha256": _digest(weights),
        "notes": notes or {},
    }
    if network.format_version == 4:  # which names its one block apart from its arguments
        shape = {key: network.arguments[key] for key in ("width", "encoder")}
        described |= {"arguments": shape, "inputs": cast(PlainGnn, network).views[0]}
    _check_comes_back(network, described, weights)
    # One key, because safetensors writes several in a random order, and one seed should give one file.
    with atomic_write(Path(path)) as temporary:
        temporary.write_bytes(serialize(weights, {"gnnpr": json.dumps(described)}))


def load(path: str | PathLike[str] | None = None) -> QNetwork:
    """The network in a model file, or the hybrid that ships with gnnpr. No code in or named by the file is run.

    Raises InputError if the file is missing, damaged, not a gnnpr model for known damage, or from a later release.
    """
    return for_known_damage(load_any(PRETRAINED if path is None else Path(path)), path)


def for_known_damage(network: QNetwork | Advisor, path: object) -> QNetwork:
    if isinstance(network, Advisor):
        raise InputError(
            f"{path} holds a model for unseen damage, which advise takes; this needs one for known damage."
        )
    return network


def cached(path: str | PathLike[str]) -> QNetwork | Advisor:
    """`load_any`, shared between calls. A file that has changed, as by a new training, is read again."""
    stamp = os.stat(path) if os.path.isfile(path) else None
    return _cached(Path(path), stamp and (stamp.st_ino, stamp.st_mtime_ns, stamp.st_size))


@lru_cache(maxsize=4)
def _cached(path: Path, stamp: object) -> QNetwork | Advisor:
    return load_any(path)


def load_any(path: Path) -> QNetwork | Advisor:
    """As `load`, for known or unseen damage."""
    if not path.is_file():
        raise InputError(f"{path}: no such model file; give the model.safetensors in a training run's folder.")
    try:
        with safe_open(path, framework="pt") as file:
            described = json.loads((file.metadata() or {})["gnnpr"])
            if described["format_version"] > FORMAT_VERSION:
                raise InputError(f"its format version is {described['format_version']:d}; upgrade gnnpr to open it.")
            weights = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
        if _digest(weights) != described["sha256"]:
            raise ValueError("checksum")
        network = _built(described, weights)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read the model file: {error.strerror or error}.") from None
    except (
        SafetensorError,
        ArithmeticError,
        AssertionError,
        LookupError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(
            f"{path}: this file is damaged, or is not a gnnpr model; copy it again, or train a new one."
        ) from error
    return network.eval()


def _built(described: dict[str, Any], weights: dict[str, torch.Tensor]) -> QNetwork | Advisor:
    with torch.device("meta"):  # without memory, so that false metadata cannot ask for more than the file holds
        network = _network_type(described)(**described["arguments"])
    network.load_state_dict(weights, assign=True)
    return network


def _check_comes_back(network: torch.nn.Module, described: dict[str, Any], weights: dict[str, torch.Tensor]) -> None:
    """A file holds weights and arguments, and no code."""
    try:
        same = _parts(_built(described, weights)) == _parts(network)
    except (LookupError, RuntimeError, TypeError):
        same = False
    if not same:
        raise InputError(
            f"this {type(network).__name__} is a subclass of gnnpr's network or has other layers, and a model file "
            "cannot hold that; put your layers in a subclass of gnnpr.learning.encoders.Encoder, or keep its "
            "state_dict with torch.save."
        )


def _parts(network: torch.nn.Module) -> dict[str, type]:
    """The encoder's inside is left out, since a lazy layer changes its class on first use."""
    return {name: type(part) for name, part in network.named_modules() if not name.startswith("encoder.")}


def _network_type(described: dict[str, Any]) -> Any:
    if "inputs" in described:
        return partial(PlainGnn, blocks=[described["inputs"]])
    if described["kind"] == "gnn":
        return (HYBRIDS | {5: PlainGnn})[described["format_version"]]
    return {"mlp": MlpQNetwork, "advisor": Advisor}[described["kind"]]


def _digest(weights: dict[str, torch.Tensor]) -> str:
    digest = hashlib.sha256()
    for name in sorted(weights):
        digest.update(weights[name].numpy().tobytes())
    return digest.hexdigest()
