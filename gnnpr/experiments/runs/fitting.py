"""Lightning's Trainer, set up for a DQN and kept quiet."""

import ctypes
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from lightning import Callback, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from gnnpr.errors import InputError
from gnnpr.experiments.runs.checkpoints import Checkpoints
from gnnpr.learning.training.dqn import DQN


def new_trainer(accelerator: str, plugins: Sequence[Checkpoints] = ()) -> Trainer:
    """Raises InputError for an accelerator that is unknown, or that this machine lacks."""
    try:
        with _quiet():
            return Trainer(
                accelerator=accelerator,
                devices=1,
                max_epochs=1,
                logger=False,
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
                # One process, also under SLURM, where Lightning would otherwise requeue and resume by its own rules.
                plugins=[LightningEnvironment(), *plugins],
            )
    except (MisconfigurationException, ValueError) as error:
        raise InputError(f"trainer.accelerator: {accelerator!r} is not available here; use auto or cpu.") from error


def fit(trainer: Trainer, module: DQN, callbacks: Sequence[Callback] = (), start: Path | None = None) -> None:
    trainer.callbacks += [_ReturnMemory(), *callbacks]  # type: ignore[attr-defined]
    with _quiet():
        trainer.fit(module, ckpt_path=start, weights_only=True)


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
    for name in "lightning.pytorch", "lightning.fabric":
        logging.getLogger(name).setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"lightning\.")
        yield
