"""Lightning's Trainer, set up for training in rounds and kept quiet."""

import ctypes
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from gnnpr.errors import InputError
from gnnpr.experiments.runs.checkpoints import Checkpoint, Checkpoints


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
