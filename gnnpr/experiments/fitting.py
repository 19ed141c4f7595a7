"""Lightning's Trainer, set up for training in rounds: quiet, with safe checkpoints, and stopped by signals.

A checkpoint is Lightning's, with a format version. It is written atomically, and read without running code.
"""

import ctypes
import logging
import signal
import sys
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.plugins.io import CheckpointIO
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from gnnpr.errors import InputError
from gnnpr.experiments.config.command import Stopped, handling, set_handlers
from gnnpr.formats.writing import atomic_write

FORMAT_VERSION = 4  # 2 adds the state of a GPU's generator; 2, 3 and 4 each add a GNN's observations to the replay
Checkpoint = dict[str, Any]


class Checkpoints(CheckpointIO):
    """`inputs` identifies what the run trains on. `start` is the checkpoint to go on from, if it is loaded."""

    inputs = ""
    start: Checkpoint | None = None

    def save_checkpoint(self, checkpoint: Checkpoint, path: Any, storage_options: Any = None) -> None:
        with atomic_write(path) as temporary, temporary.open("wb") as file:
            torch.save(checkpoint | {"gnnpr": {"format_version": FORMAT_VERSION, "inputs": self.inputs}}, file)

    def load_checkpoint(self, path: Any, map_location: Any = None, weights_only: bool | None = None) -> Checkpoint:
        start, self.start = self.start, None  # the replay in it is large
        return start or load_checkpoint(Path(path))

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


def load_checkpoint(path: Path) -> Checkpoint:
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


def new_trainer(accelerator: str, plugins: Sequence[Checkpoints] = ()) -> Trainer:
    """Raises InputError for an accelerator that is unknown, or that this machine lacks."""
    try:
        with _quiet():
            return Trainer(
                accelerator=accelerator,
                devices=1,
                max_epochs=-1,
                logger=False,
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
                # One process, also under SLURM, where Lightning would otherwise requeue and resume by its own rules.
                plugins=[LightningEnvironment(), *plugins],
            )
    except (MisconfigurationException, ValueError) as error:
        raise InputError(f"trainer.accelerator: {accelerator!r} is not available here; use auto or cpu.") from error


def fit(
    trainer: Trainer, module: LightningModule, callbacks: Sequence[Callback] = (), start: Path | None = None
) -> None:
    trainer.callbacks += [_ReturnMemory(), DeviceRandomState(), *callbacks]  # type: ignore[attr-defined]
    with _quiet():
        trainer.fit(module, ckpt_path=start, weights_only=True)


class DeviceRandomState(Callback):
    """A GPU has a generator of its own, which dropout draws from. A checkpoint made on the CPU has no such state."""

    def on_save_checkpoint(self, trainer: Trainer, pl_module: LightningModule, checkpoint: Checkpoint) -> None:
        if (device := trainer.strategy.root_device).type in ("cuda", "mps"):
            checkpoint["device_rng"] = {device.type: getattr(torch, device.type).get_rng_state(device)}

    def on_load_checkpoint(self, trainer: Trainer, pl_module: LightningModule, checkpoint: Checkpoint) -> None:
        if (device := trainer.strategy.root_device).type in checkpoint.get("device_rng", {}):
            getattr(torch, device.type).set_rng_state(checkpoint["device_rng"][device.type], device)


class _ReturnMemory(Callback):
    """The replay's small arrays pin the holes that a batch's tensors leave in glibc's heap: gigabytes, over a run."""

    def __init__(self) -> None:
        self._trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None

    def on_train_batch_end(self, *_: object) -> None:
        if self._trim:
            self._trim(ctypes.c_size_t(0))


@contextmanager
def _quiet() -> Iterator[None]:
    """Lightning's tips and warnings are about data loaders, loggers and hardware, none of which a user sets here."""
    with ExitStack() as stack, warnings.catch_warnings():
        for logger in map(logging.getLogger, ("lightning.pytorch", "lightning.fabric")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        warnings.filterwarnings("ignore", module=r"lightning\.")
        yield


class Signals:
    """Ctrl-C and SIGTERM stop a run, and a second Ctrl-C does so at once.

    The state is whole only between rounds, so a signal waits for the end of its round.

    In a job of submitit, SLURM's warning of a time limit or of preemption requeues it. SIGTERM then only saves: it
    comes before that warning in a preemption, and a job that has exited cannot be requeued.
    """

    def __init__(self) -> None:
        self.received: list[int] = []
        self._requeue: dict[int, Any] = {
            number: signal.getsignal(number)
            for number in signal.valid_signals()
            if getattr(signal.getsignal(number), "__name__", "") == "checkpoint_and_try_requeue"
        }
        self._handlers = dict.fromkeys([signal.SIGINT, signal.SIGTERM, *self._requeue], self._note)

    def held(self) -> AbstractContextManager[None]:
        return handling(self._handlers)

    def listen(self) -> None:
        """To be called once Lightning has put in its own handler, which would end the run on any SIGTERM."""
        set_handlers(self._handlers)

    def obey(self) -> None:
        """Act on the signals so far, once the run is saved. Raises Stopped, or exits to be requeued."""
        while self.received:
            number = self.received.pop(0)
            if number in self._requeue:
                self._requeue[number](number, None)
            elif number == signal.SIGINT or not self._requeue:
                raise Stopped(number)

    def _note(self, number: int, _: object) -> None:
        if number == signal.SIGINT and number in self.received:
            raise Stopped
        self.received.append(number)
