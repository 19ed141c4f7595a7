"""Checkpoint files: Lightning's, with a format version, written atomically and read without running code."""

import zipfile
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.plugins.io import CheckpointIO

from gnnpr.errors import InputError
from gnnpr.formats.writing import atomic_write

FORMAT_VERSION = 4  # 2 adds the state of a GPU's generator; 2, 3 and 4 each add a GNN's observations to the replay
NAME = "checkpoint.ckpt"
Checkpoint = dict[str, Any]


class Checkpoints(CheckpointIO):
    """`inputs` identifies what the run trains on. `start` is the checkpoint to go on from, as `load` gave it."""

    def __init__(self, inputs: str, start: Checkpoint | None) -> None:
        self.inputs, self._start = inputs, start

    def save_checkpoint(self, checkpoint: Checkpoint, path: Any, storage_options: Any = None) -> None:
        with atomic_write(path) as temporary, temporary.open("wb") as file:
            torch.save(checkpoint | {"gnnpr": {"format_version": FORMAT_VERSION, "inputs": self.inputs}}, file)

    def load_checkpoint(self, path: Any, map_location: Any = None, weights_only: bool | None = None) -> Checkpoint:
        start, self._start = self._start, None  # the replay in it is large
        return start or load(Path(path))

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


def load(path: Path) -> Checkpoint:
    """Raises InputError if the file is missing, damaged, not a gnnpr checkpoint, or from a later release."""
    if not path.is_file():
        raise InputError(f"{path} is missing, so this run cannot go on; model.init= fine-tunes a GNN's model file.")
    try:
        with zipfile.ZipFile(path) as archive:  # torch.load does not verify the checksums
            if archive.testzip():
                raise ValueError("checksum")
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        version = checkpoint["gnnpr"]["format_version"]
        later = version > FORMAT_VERSION
    except Exception as error:
        raise InputError(f"{path} is damaged, or is not a gnnpr checkpoint; restore it, or start a new run.") from error
    if later:
        raise InputError(f"{path}: its format version is {version}; upgrade gnnpr to open it.")
    return dict(checkpoint)
