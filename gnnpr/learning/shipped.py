"""The models that ship with gnnpr, and which one plans a problem. It loads no torch."""

import os
from collections.abc import Sequence
from pathlib import Path

from gnnpr.learning.blocks import CONNECTIVITY, CREWS, FLOWS, blocks_for
from gnnpr.model.problem import Problem
from gnnpr.scenarios.stream import task_of

_HERE = Path(__file__).parent
FILES = {
    "plain": _HERE / "plain.safetensors",
    "flows": _HERE / "flows.safetensors",
    "hybrid": _HERE / "pretrained.safetensors",
    "general": _HERE / "general.safetensors",
}
# Here these two lose less on synthetic scenarios than `general`, which knows every rule.
_SPECIALISTS: dict[tuple[str, ...], str] = {(CONNECTIVITY,): "plain", (FLOWS,): "flows", (FLOWS, CREWS): "flows"}
_MOST_TURNS = 30  # repairs for each crew. With more, a better network's order for one crew loses less than `general`


def plain_file(blocks: Sequence[str]) -> Path:
    """What the name `plain` means for a task with these blocks of inputs."""
    return FILES[_SPECIALISTS.get(tuple(blocks), "general")]


def model_file(model: str | os.PathLike[str] | None, problem: Problem) -> Path:
    """The file behind a model's name or path. With none, the one that validated best on the problem's task."""
    blocks = blocks_for(task_of(problem))
    if CONNECTIVITY in blocks and len(problem.failed) > _MOST_TURNS * problem.crews[-1]:
        blocks = [CONNECTIVITY]
    if model is None and (blocks == [CONNECTIVITY] or problem.two_layers):
        return FILES["hybrid"]  # under a function, two layers have no sources to read
    if model in (None, "plain"):
        return plain_file(blocks)
    return FILES[model] if isinstance(model, str) and model in FILES else Path(model)
