"""Training the advisor: regression on the teacher's regrets, with samples that are made as it goes."""

import math
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gnnpr.learning.training import RoundSettings, RoundTraining, Row
from gnnpr.unseen.advisor import Advisor
from gnnpr.unseen.advisor_inputs import REGRET, SEARCHED
from gnnpr.unseen.advisor_teacher import Sample
from gnnpr.unseen.index_policy import SHORTLIST

_NEAR = 0.3  # a candidate counts half once both its regret and the network's guess are this far from the best
_TOLERANCE = 0.1  # errors beyond it count linearly, since a label from a few worlds can be far off
_VALIDATION_BATCH = 256


class AdvisorTraining(RoundTraining):
    """`episode(number)` must always give the same samples, so that a checkpoint can do without the replay."""

    checkpoint_key, checkpointed = "advisor", ("best_regret", "episode_lessons")

    def __init__(
        self,
        network: Advisor,
        episode: Callable[[int], list[Sample]],
        validation: list[Sample],
        settings: RoundSettings,
        seed: int,
    ) -> None:
        super().__init__(network, settings, seed)
        self.episode, self.validation = episode, validation
        self.best_regret = math.inf
        self.episode_lessons: list[int] = []  # the samples of each episode, by the name that checkpoints have for it
        self._replay: list[Sample] = []

    def play_round(self) -> Row:
        settings = self.settings
        updates = min(settings.round_size, (settings.updates or 0) - self.updates)
        missing = settings.warm_up + settings.environments * (self.updates + updates) - sum(self.episode_lessons)
        while missing > 0:
            samples = self.episode(len(self.episode_lessons))
            self.episode_lessons.append(len(samples))
            self._replay += samples
            missing -= len(samples)
        del self._replay[: -settings.replay_size]
        losses = []
        for drawn in self.rng.integers(len(self._replay), size=(updates, settings.batch_size)):
            batch = [self._replay[number] for number in drawn]
            guesses, filled = self.network.train()([sample.graph for sample in batch])
            self.learn(loss := regret_loss(guesses, _regrets(batch).to(self.device), filled))
            losses.append(loss.item())
        return {"update": self.updates, "episode": len(self.episode_lessons), "train/loss": fmean(losses)}

    @torch.no_grad()
    def validate(self) -> Row:
        """The teacher's mean regret of the network's choice and of the index's, on quick and on searched forests."""
        graphs, learned = [sample.graph for sample in self.validation], []
        for first in range(0, len(graphs), _VALIDATION_BATCH):
            guesses, filled = self.network.eval()(graphs[first : first + _VALIDATION_BATCH])
            learned += guesses.masked_fill(~filled, math.inf).argmin(dim=1).tolist()
        by_index = [graph.features[: graph.candidates, REGRET].argmin() for graph in graphs]
        searched = np.array([graph.features[0, SEARCHED] > 0 for graph in graphs])
        regrets = _regrets(self.validation).numpy()
        row = {
            f"validation/{forest}{policy}regret": float(regrets[np.arange(len(graphs)), choices][rows].mean())
            for forest, rows in (("", ~searched), ("searched_", searched))
            for policy, choices in (("", learned), ("index_", by_index))
        }
        if (both := row["validation/regret"] + row["validation/searched_regret"]) <= self.best_regret:
            self.best_regret = both
            self.best.load_state_dict(self.network.state_dict())
        return row

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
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
