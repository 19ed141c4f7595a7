"""The models that ship with gnnpr, and which one plans a problem. It loads no torch."""

import os
from collections.abc import Sequence
from pathlib import Path

from gnnpr.learning.blocks import CONNECTIVITY, FLOWS, blocks_for
from gnnpr.model.problem import Problem
from gnnpr.scenarios.stream import task_of

_HERE = Path(__file__).parent
FILES = {
    "plain": _HERE / "plain.safetensors",
    "flows": _HERE / "flows.safetensors",
    "hybrid": _HERE / "pretrained.safetensors",
}


def plain_file(blocks: Sequence[str]) -> Path:
    """What the name `plain` means for a task with these blocks of inputs."""
    return FILES["flows" if FLOWS in blocks else "plain"]


def model_file(model: str | os.PathLike[str] | None, problem: Problem) -> Path:
    """The file behind a model's name or path. With none, the one that validated best on the problem's task."""
    blocks = blocks_for(task_of(problem))
    if model is None and (blocks[0] == CONNECTIVITY or problem.two_layers):  # two layers have no sources to read
        return FILES["hybrid"]
    if model in (None, "plain"):
        return plain_file(blocks)
    return FILES[model] if isinstance(model, str) and model in FILES else Path(model)
