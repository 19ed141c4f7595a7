"""Deep Q-learning with replay, a target network and RATIO-mixed exploration, for any QNetwork."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import count
from statistics import fmean
from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor

from gnnpr.errors import InputError
from gnnpr.learning.env.rewards import Episode
from gnnpr.learning.networks.q_network import QNetwork
from gnnpr.learning.training.exploration import GREEDY, SOURCES, Exploration, explore
from gnnpr.learning.training.ranking import COARSE, FINE, ranking_loss
from gnnpr.learning.training.replay import Replay, Transition
from gnnpr.learning.training.validation import EXCESS, PERCENT, Validation

Row = dict[str, float]
_FUSING_DEVICES = "cpu", "cuda"  # where torch has kernels for many tensors at once; Apple's mps lacks them
_WARM_UPDATES = 100  # over which a decaying learning rate first rises


@dataclass(frozen=True)
class Settings:
    """Training ends after `updates` updates or `episodes` episodes, whichever is set and comes first."""

    updates: int | None
    episodes: int | None
    learning_rate: float
    cosine_decay: bool  # take the learning rate to 0 over `updates`
    batch_size: int
    replay_size: int
    warm_up: int  # transitions before the first update
    environments: int  # each takes one action before every update
    target_sync: int  # updates
    loss: str  # mse or huber
    clip_norm: float | None
    round_size: int  # updates in one Lightning step, and so in one row of metrics
    validate_every: int  # rounds
    exploration: Exploration = field(default_factory=Exploration)
    td_weight: float = 1.0  # of the Q-learning loss, beside a teacher's

    def __post_init__(self) -> None:
        counts = ["batch_size", "replay_size", "warm_up", "environments", "target_sync", "round_size", "validate_every"]
        for key in counts + [key for key in ("updates", "episodes") if getattr(self, key) is not None]:
            if type(getattr(self, key)) is not int or getattr(self, key) < 1:
                raise InputError(f"model.{key} is {getattr(self, key)!r}; it must be a whole number, 1 or more.")
        for key in ["learning_rate"] + ["clip_norm"] * (self.clip_norm is not None):
            if not isinstance(getattr(self, key), int | float) or not 0 < getattr(self, key) < math.inf:
                raise InputError(f"model.{key} is {getattr(self, key)!r}; it must be a number above 0.")
        if self.updates is None and (self.episodes is None or self.cosine_decay):
            raise InputError("set model.updates, or else model.episodes with model.cosine_decay=false.")
        if self.loss not in ("mse", "huber"):
            raise InputError(f"model.loss is {self.loss!r}; use mse or huber.")


class DQN(LightningModule):
    """Each Lightning step is a round of acting and learning. Between rounds, a checkpoint holds the whole state.

    `new_episode(number)` must always give the same episode for the same number.
    """

    def __init__(
        self,
        network: QNetwork,
        new_episode: Callable[[int], Episode],
        validation: Validation,
        settings: Settings,
        seed: int,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.network, self.new_episode, self.validation, self.settings = network, new_episode, validation, settings
        self.target = deepcopy(network).requires_grad_(False).eval()
        self.best = deepcopy(self.target)  # the weights to save: those that validated best, or last
        self.best_score, self.best_excess = -math.inf, math.inf  # theirs, in %: of the optimum, and of excess loss
        self.replay = Replay(settings.replay_size, network.observation_type, network.action_type)
        self.rng = np.random.default_rng(seed)
        self.updates = self.rounds = 0
        self.episode_utilities: list[float] = []
        self.history: list[Row] = []
        self._numbers = list(range(settings.environments))
        self._episodes = [new_episode(number) for number in self._numbers]
        self._observations = [network.observe(episode.recovery) for episode in self._episodes]

    @property
    def progress(self) -> float:
        """The share of training that is done."""
        limits = (self.updates, self.settings.updates), (len(self.episode_utilities), self.settings.episodes)
        return min(1.0, max(done / limit for done, limit in limits if limit))

    @property
    def epsilon(self) -> float:
        return self.settings.exploration.epsilon(self.updates, len(self.episode_utilities))

    @property
    def _fused(self) -> bool:
        return self.device.type in _FUSING_DEVICES

    def training_step(self, _: Any) -> None:
        if self.progress < 1:
            self._round()
        self.trainer.should_stop |= self.progress >= 1

    def _round(self) -> None:
        sources: Counter[str] = Counter()
        lessons: list[Row] = []
        finished = len(self.episode_utilities)
        for _ in range(self.settings.round_size):
            sources.update(self._act())
            if self.replay.added >= self.settings.warm_up:
                lessons.append(self._learn(self.replay.sample(self.settings.batch_size, self.rng)))
            if self.progress >= 1:
                break
        self.rounds += 1

        row: Row = {"update": self.updates, "episode": len(self.episode_utilities), "train/epsilon": self.epsilon}
        row |= {f"actions/{source}": sources[source] / sources.total() for source in SOURCES}
        if lessons:
            row |= {key: fmean(lesson[key] for lesson in lessons) for key in lessons[0]}
        if utilities := self.episode_utilities[finished:]:
            row["train/episode_utility"] = fmean(utilities)
        if self.rounds % self.settings.validate_every == 0 or self.progress >= 1:
            row |= self._validate()
        self.history.append(row)

    @torch.no_grad()
    def _act(self) -> list[str]:
        """One action in each environment, into the replay. Returns who took each."""
        self.network.eval()
        sources = [self.settings.exploration.source(self.epsilon, self.rng) for _ in self._episodes]
        asked = [slot for slot, source in enumerate(sources) if source == GREEDY]
        states = [self._episodes[slot].recovery for slot in asked], [self._observations[slot] for slot in asked]
        greedy = iter(self.network.greedy(*states) if asked else ())
        for slot, source in enumerate(sources):
            episode, seen = self._episodes[slot], self._observations[slot]
            pair = next(greedy) if source == GREEDY else explore(episode.recovery, source, self.rng, episode.one_step)
            action = self.network.action(episode.recovery, seen, pair)
            feedback = episode.step(pair)
            if episode.recovery.done:
                self.episode_utilities.append(episode.total_utility())
                self._numbers[slot] = max(self._numbers) + 1
                self._episodes[slot] = self.new_episode(self._numbers[slot])
            self._observations[slot] = self.network.observe(self._episodes[slot].recovery)
            self.replay.add(Transition(seen, action, feedback, self._observations[slot] if feedback.discount else seen))
        return sources

    def _learn(self, batch: list[Transition]) -> Row:
        """One update: toward the bootstrapped targets, and toward the teacher's ranking where there is one."""
        self.network.train()
        values = self.network.q_values([item.observation for item in batch], [item.action for item in batch])
        error = torch.nn.functional.mse_loss if self.settings.loss == "mse" else torch.nn.functional.huber_loss
        targets = self._targets(batch)
        loss = self.settings.td_weight * error(values.taken, targets)
        ranking = COARSE if self.network.format_version == 1 else FINE
        loss = loss + ranking_loss(values, [item.feedback for item in batch], ranking)

        optimizer: Any = self.optimizers()
        if self.settings.cosine_decay:
            warm = min(1.0, (self.updates + 1) / _WARM_UPDATES)
            rate = self.settings.learning_rate * warm * (1 + math.cos(math.pi * self.progress)) / 2
            optimizer.param_groups[0]["lr"] = rate
        optimizer.zero_grad()
        self.manual_backward(loss)
        if self.settings.clip_norm:
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), self.settings.clip_norm, foreach=self._fused)
        optimizer.step()
        self.updates += 1
        if self.updates % self.settings.target_sync == 0:
            self.target.load_state_dict(self.network.state_dict())
        taken = values.taken.detach()
        figures = torch.stack([loss.detach(), taken.mean(), (taken - targets).abs().mean()]).tolist()
        return dict(zip(("train/loss", "train/q_value", "train/td_error"), figures, strict=True))

    @torch.no_grad()
    def _targets(self, batch: list[Transition]) -> Tensor:
        """r + γ max Q(s', ·), over legal actions and by the target network."""
        feedback = np.array([item.feedback[:2] for item in batch], np.float32)
        rewards, discounts = torch.from_numpy(feedback).to(self.device).T
        if not feedback[:, 1].any():
            return rewards
        return rewards + discounts * self.target.eval().best_values([item.following for item in batch])

    def _validate(self) -> Row:
        row = self.validation.measure(self.network)
        # A decaying rate settles the weights, and one tiny scenario can sway a validation more than learning does.
        settling = self.settings.cosine_decay and self.network.format_version > 1
        if settling or row[EXCESS] <= self.best_excess:
            self.best_score, self.best_excess = row[PERCENT], row[EXCESS]
            self.best.load_state_dict(self.network.state_dict())
        return row

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.network.parameters(), lr=self.settings.learning_rate, fused=self._fused)

    def train_dataloader(self) -> Iterator[int]:
        """Experience comes from the environments; Lightning only counts the rounds."""
        return count()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["dqn"] = {key: getattr(self, key) for key in _PLAIN_STATE} | {
            "best_excess": self.best_excess,
            "rng": self.rng.bit_generator.state,
            "torch_rng": torch.get_rng_state(),
            "replay": self.replay.state_dict(),
            "episodes": [episode.state_dict() for episode in self._episodes],
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        state = checkpoint["dqn"]
        for key in _PLAIN_STATE:
            setattr(self, key, state[key])
        self.best_excess = state.get("best_excess", math.inf)
        if "best_excess" not in state and self.best_score > -math.inf:  # a checkpoint of version 1
            self.load_state_dict(checkpoint["state_dict"])
            self.best_excess = self.validation.measure(self.best)[EXCESS]
        self.rng.bit_generator.state = state["rng"]
        torch.set_rng_state(state["torch_rng"].cpu())
        self.replay.load_state_dict(state["replay"])
        self._episodes = [self.new_episode(number) for number in self._numbers]
        for episode, saved in zip(self._episodes, state["episodes"], strict=True):
            episode.load_state_dict(saved)
        self._observations = [self.network.observe(episode.recovery) for episode in self._episodes]


_PLAIN_STATE = ("updates", "rounds", "best_score", "episode_utilities", "history", "_numbers")
