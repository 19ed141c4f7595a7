"""The models that ship with gnnpr, and which one plans a problem. It loads no torch."""

import os
from pathlib import Path

from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED

_HERE = Path(__file__).parent
FILES = {
    "plain": _HERE / "plain.safetensors",
    "flows": _HERE / "flows.safetensors",  # what `plain` means under any rule but connectivity
    "hybrid": _HERE / "pretrained.safetensors",
}


def model_file(model: str | os.PathLike[str] | None, problem: Problem) -> Path:
    """The file behind a model's name or path. With none, the one that validated better under the problem's rule."""
    connected = problem.service == CONNECTED
    if model is None:
        return FILES["hybrid" if connected or problem.two_layers else "flows"]  # two layers have no sources to read
    if model == "plain" and not connected:
        return FILES["flows"]
    return FILES[model] if isinstance(model, str) and model in FILES else Path(model)
