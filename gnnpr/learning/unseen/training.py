"""Training the advisor on the teacher's regrets."""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from itertools import count
from statistics import fmean
from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor

from gnnpr.learning.unseen.features import REGRET, SEARCHED
from gnnpr.learning.unseen.graphs import joined
from gnnpr.learning.unseen.network import Advisor
from gnnpr.learning.unseen.samples import Sample
from gnnpr.solvers.unseen.lookahead import SHORTLIST

_NEAR = 0.3  # a candidate counts half once both its regret and the network's guess are this far from the best
_TOLERANCE = 0.1  # errors beyond it count linearly, since a label from a few worlds can be far off
_WARM_UPDATES = 100
_VALIDATION_BATCH = 256
_STATE = ("updates", "rounds", "best_regret", "history", "episode_lessons")


@dataclass(frozen=True)
class Settings:
    updates: int
    learning_rate: float
    cosine_decay: bool
    batch_size: int
    replay_size: int
    warm_up: int  # samples before the first update
    environments: int  # new samples before each later one
    clip_norm: float | None
    round_size: int  # updates in one Lightning step, and so in one row of metrics
    validate_every: int  # rounds


class AdvisorTraining(LightningModule):
    """Each Lightning step is a round of labelling and learning.

    `episode(number)` must always give the same samples, so that a checkpoint can do without the replay.
    """

    def __init__(
        self,
        network: Advisor,
        episode: Callable[[int], list[Sample]],
        validation: list[Sample],
        settings: Settings,
        seed: int,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.network, self.episode, self.validation, self.settings = network, episode, validation, settings
        self.best = deepcopy(network).requires_grad_(False).eval()  # the weights that validated best
        self.best_regret = math.inf
        self.rng = np.random.default_rng(seed)
        self.updates = self.rounds = 0
        self.history: list[dict[str, float]] = []
        self.episode_lessons: list[int] = []
        self._replay: list[Sample] = []

    @property
    def progress(self) -> float:
        return min(1.0, self.updates / self.settings.updates)

    def training_step(self, _: Any) -> None:
        if self.progress < 1:
            self._round()
        self.trainer.should_stop |= self.progress >= 1

    def _round(self) -> None:
        settings = self.settings
        updates = min(settings.round_size, settings.updates - self.updates)
        missing = settings.warm_up + settings.environments * (self.updates + updates) - sum(self.episode_lessons)
        while missing > 0:
            samples = self.episode(len(self.episode_lessons))
            self.episode_lessons.append(len(samples))
            self._replay += samples
            missing -= len(samples)
        del self._replay[: -settings.replay_size]
        batches = self.rng.integers(len(self._replay), size=(updates, settings.batch_size))
        loss = fmean([self._learn([self._replay[position] for position in batch]) for batch in batches])
        self.rounds += 1
        row = {"update": self.updates, "episode": len(self.episode_lessons), "train/loss": loss}
        due = self.rounds % settings.validate_every == 0 or self.progress >= 1
        self.history.append(row | self._validate() if due else row)

    def _learn(self, batch: list[Sample]) -> float:
        guesses, filled = self.network.train()(joined([sample.graph for sample in batch]))
        loss = regret_loss(guesses, _regrets(batch).to(self.device), filled)
        optimizer: Any = self.optimizers()
        if self.settings.cosine_decay:
            warm = min(1.0, (self.updates + 1) / _WARM_UPDATES)
            optimizer.param_groups[0]["lr"] = (
                self.settings.learning_rate * warm * math.cos(math.pi * self.progress / 2) ** 2
            )
        optimizer.zero_grad()
        self.manual_backward(loss)
        if self.settings.clip_norm:
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), self.settings.clip_norm)
        optimizer.step()
        self.updates += 1
        return loss.item()

    @torch.no_grad()
    def _validate(self) -> dict[str, float]:
        """The teacher's mean regret of the network's choice and of the index's, on quick and on searched forests."""
        graphs, learned = [sample.graph for sample in self.validation], []
        for first in range(0, len(graphs), _VALIDATION_BATCH):
            guesses, filled = self.network.eval()(joined(graphs[first : first + _VALIDATION_BATCH]))
            learned += guesses.masked_fill(~filled, math.inf).argmin(dim=1).tolist()
        by_index = [graph.features[: graph.listed[0], REGRET].argmin() for graph in graphs]
        searched, regrets = (
            np.array([graph.features[0, SEARCHED] > 0 for graph in graphs]),
            _regrets(self.validation).numpy(),
        )
        row = {
            f"validation/{forest}{policy}regret": float(regrets[np.arange(len(graphs)), choices][rows].mean())
            for forest, rows in (("", ~searched), ("searched_", searched))
            for policy, choices in (("", learned), ("index_", by_index))
        }
        if (both := row["validation/regret"] + row["validation/searched_regret"]) <= self.best_regret:
            self.best_regret = both
            self.best.load_state_dict(self.network.state_dict())
        return row

    def configure_optimizers(self) -> torch.optim.Optimizer:
        fused = self.device.type in ("cpu", "cuda")
        return torch.optim.Adam(self.network.parameters(), lr=self.settings.learning_rate, fused=fused)

    def train_dataloader(self) -> Iterator[int]:
        """Samples come from the teacher; Lightning only counts the rounds."""
        return count()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        generators = {"rng": self.rng.bit_generator.state, "torch_rng": torch.get_rng_state()}
        checkpoint["advisor"] = {key: getattr(self, key) for key in _STATE} | generators

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        state = checkpoint["advisor"]
        for key in _STATE:
            setattr(self, key, state[key])
        self.rng.bit_generator.state = state["rng"]
        torch.set_rng_state(state["torch_rng"].cpu())
        self._replay, number = [], len(self.episode_lessons)
        while number and len(self._replay) < self.settings.replay_size and self.progress < 1:
            number -= 1
            self._replay[:0] = self.episode(number)


def regret_loss(guesses: Tensor, regrets: Tensor, filled: Tensor) -> Tensor:
    """The error in the squashed regrets, but for a constant in each row, and mostly of those that could be chosen."""

    def above_least(values: Tensor) -> Tensor:
        return (values - values.masked_fill(~filled, math.inf).amin(dim=1, keepdim=True)) * filled

    wanted = above_least(regrets).log1p()
    weights = filled / (1 + torch.minimum(wanted, above_least(guesses.detach())) / _NEAR)
    errors = guesses - wanted
    errors = errors - (errors * weights).sum(dim=1, keepdim=True) / weights.sum(dim=1, keepdim=True)
    losses = torch.nn.functional.smooth_l1_loss(errors, torch.zeros_like(errors), reduction="none", beta=_TOLERANCE)
    return (weights * losses).sum(dim=1).mean()


def _regrets(samples: Sequence[Sample]) -> Tensor:
    table = np.zeros((len(samples), SHORTLIST), np.float32)
    for row, sample in zip(table, samples, strict=True):
        row[: len(sample.regrets)] = sample.regrets
    return torch.from_numpy(table)
