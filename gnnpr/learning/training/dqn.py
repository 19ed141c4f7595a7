"""Deep Q-learning with replay, a target network and RATIO-mixed exploration, for any QNetwork."""

import logging
import math
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from copy import deepcopy
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gnnpr.compat.checkpoints import add_best_excess
from gnnpr.errors import InputError, SimulationError
from gnnpr.learning.env.rewards import Episode
from gnnpr.learning.networks.q_network import QNetwork
from gnnpr.learning.threads import has_bfloat16
from gnnpr.learning.training.base import RoundSettings, RoundTraining, Row
from gnnpr.learning.training.exploration import GREEDY, SOURCES, Exploration, explore
from gnnpr.learning.training.ranking import node_loss, ranking_loss
from gnnpr.learning.training.replay import Replay, Transition
from gnnpr.learning.training.validation import EXCESS, PERCENT, Validation

_log = logging.getLogger("gnnpr")
_MOST_FAILURES = 10  # episodes in a row whose simulator fails


@dataclass(frozen=True, kw_only=True)
class Settings(RoundSettings):
    """Training ends after `updates` updates or `episodes` episodes, whichever is set and comes first."""

    episodes: int | None
    target_sync: int  # updates
    loss: str  # mse or huber
    exploration: Exploration = field(default_factory=Exploration)
    td_weight: float = 1.0  # of the Q-learning loss, beside a teacher's
    td_share: float = 1.0  # of each batch that gets a Q-learning target, which costs a pass of the target network
    prioritised: bool = False  # replay more often the states in which the teacher finds the most regret
    bfloat16: bool = False  # for the network's products, on a CPU that has instructions for it

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_counts("target_sync", *["episodes"] * (self.episodes is not None))
        if self.updates is None and (self.episodes is None or self.cosine_decay):
            raise InputError("set model.updates, or else model.episodes with model.cosine_decay=false.")
        if self.loss not in ("mse", "huber"):
            raise InputError(f"model.loss is {self.loss!r}; use mse or huber.")


class DQN(RoundTraining):
    """Before each update, every environment takes one action.

    Args:
        network: the Q-network to train.
        new_episode: gives the episode of a number, and always the same one for the same number.
        validation: the scenarios on which it is measured.
        settings: the keys of the config's `model`.
        seed: of exploration and of the replay's samples.
    """

    network: QNetwork
    best: QNetwork
    settings: Settings
    checkpoint_key, checkpointed = "dqn", ("best_score", "best_excess", "episode_utilities", "_numbers")

    def __init__(
        self,
        network: QNetwork,
        new_episode: Callable[[int], Episode],
        validation: Validation,
        settings: Settings,
        seed: int,
    ) -> None:
        super().__init__(network, settings, seed)
        self.new_episode, self.validation = new_episode, validation
        self.target = deepcopy(self.best)
        self.best_score, self.best_excess = -math.inf, math.inf  # of `best`, in %: of the optimum, and of excess loss
        self.replay = Replay(settings.replay_size, network.observation_type, network.action_type, settings.prioritised)
        self.episode_utilities: list[float] = []
        self._numbers, self._failures = [-1] * settings.environments, 0
        self._episodes = [self._next_episode(slot) for slot in range(settings.environments)]
        self._observations = [network.observe(episode.recovery) for episode in self._episodes]

    @property
    def progress(self) -> float:
        episodes = len(self.episode_utilities) / self.settings.episodes if self.settings.episodes else 0.0
        return max(super().progress, min(1.0, episodes))

    @property
    def epsilon(self) -> float:
        return self.settings.exploration.epsilon(self.updates, len(self.episode_utilities))

    @property
    def uses_bfloat16(self) -> bool:
        return self.settings.bfloat16 and self.network.suits_bfloat16 and self.device.type == "cpu" and has_bfloat16()

    def _precision(self) -> AbstractContextManager[Any]:
        return torch.autocast("cpu", torch.bfloat16) if self.uses_bfloat16 else nullcontext()

    def on_train_start(self) -> None:
        super().on_train_start()
        if not self.history:  # the curve starts at the untrained network
            self.history.append({"update": 0, "episode": 0} | self.validation.measure(self.network))

    def play_round(self) -> Row:
        sources: Counter[str] = Counter()
        updates: list[Row] = []
        finished = len(self.episode_utilities)
        for _ in range(self.settings.round_size):
            sources.update(self._act())
            if self.replay.added >= self.settings.warm_up:
                updates.append(self._learn(self.replay.sample(self.settings.batch_size, self.rng)))
            if self.progress >= 1:
                break

        row: Row = {"update": self.updates, "episode": len(self.episode_utilities), "train/epsilon": self.epsilon}
        row |= {f"actions/{source}": sources[source] / sources.total() for source in SOURCES}
        if updates:
            row |= {key: fmean(update[key] for update in updates) for key in updates[0]}
        if utilities := self.episode_utilities[finished:]:
            row["train/episode_utility"] = fmean(utilities)
        return row

    @torch.no_grad()
    def _act(self) -> list[str]:
        """One action in each environment, into the replay. Returns who took each."""
        self.network.eval()
        sources = [self.settings.exploration.source(self.epsilon, self.rng) for _ in self._episodes]
        asked = [slot for slot, source in enumerate(sources) if source == GREEDY]
        states = [self._episodes[slot].recovery for slot in asked], [self._observations[slot] for slot in asked]
        with self._precision():
            greedy = iter(self.network.greedy(*states) if asked else ())
            self.network.show_favourites(self._episodes, self._observations)
        for slot, source in enumerate(sources):
            episode, seen = self._episodes[slot], self._observations[slot]
            recovery = episode.recovery
            try:
                pair = next(greedy) if source == GREEDY else explore(recovery, source, self.rng, episode.one_step)
                action, feedback = self.network.action(recovery, seen, pair), episode.step(pair)
                if episode.recovery.done:
                    self.episode_utilities.append(episode.total_utility())
                    self._failures = 0
            except SimulationError as error:
                self._give_up_episode(error)
                feedback = None
            if feedback is None or episode.recovery.done:
                self._episodes[slot] = self._next_episode(slot)
            following = self._observations[slot] = self.network.observe(self._episodes[slot].recovery)
            if feedback is not None:
                regret = -feedback.reward if source == GREEDY and len(feedback.first_regrets) else None
                self.replay.add(Transition(seen, action, feedback, following if feedback.discount else seen), regret)
        return sources

    def _next_episode(self, slot: int) -> Episode:
        while True:
            self._numbers[slot] = max(self._numbers) + 1
            try:
                return self.new_episode(self._numbers[slot])
            except SimulationError as error:
                self._give_up_episode(error)

    def _give_up_episode(self, error: SimulationError) -> None:
        """Among millions of states a few do not converge, and that must not end a long training."""
        self._failures += 1
        if self._failures >= _MOST_FAILURES:
            raise error
        _log.warning("An episode is left out, since %s", error)

    def _learn(self, batch: list[Transition]) -> Row:
        """Toward the bootstrapped targets, and toward the teacher's ranking where there is one."""
        self.network.train()
        with self._precision():
            values = self.network.q_values([item.observation for item in batch], [item.action for item in batch])
            targets = self._targets(batch[: max(1, round(self.settings.td_share * len(batch)))])
        taken = values.taken[: len(targets)]
        error = torch.nn.functional.mse_loss if self.settings.loss == "mse" else torch.nn.functional.huber_loss
        feedback, ranking = [item.feedback for item in batch], self.network.ranking
        rankings, regrets = ranking_loss(values, feedback, ranking)
        loss = self.settings.td_weight * error(taken, targets) + rankings.mean() + node_loss(values, feedback, ranking)
        self.learn(loss)
        self.replay.rate_last_sample(regrets.detach().cpu().numpy())
        if self.updates % self.settings.target_sync == 0:
            self.target.load_state_dict(self.network.state_dict())
        figures = torch.stack([loss, taken.mean(), (taken - targets).abs().mean()]).tolist()
        return dict(zip(("train/loss", "train/q_value", "train/td_error"), figures, strict=True))

    @torch.no_grad()
    def _targets(self, batch: list[Transition]) -> Tensor:
        """r + γ max Q(s', ·), over legal actions and by the target network."""
        feedback = np.array([item.feedback[:2] for item in batch], np.float32)
        rewards, discounts = torch.from_numpy(feedback).to(self.device).T
        if not feedback[:, 1].any():
            return rewards
        return rewards + discounts * self.target.eval().best_values([item.following for item in batch])

    def validate(self) -> Row:
        row = self.validation.measure(self.network)
        # A decaying rate settles the weights, and one tiny scenario can sway a validation more than learning does.
        if (self.settings.cosine_decay and self.network.keeps_last_weights) or row[EXCESS] <= self.best_excess:
            self.best_score, self.best_excess = row[PERCENT], row[EXCESS]
            self.best.load_state_dict(self.network.state_dict())
        return row

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        episodes = [episode.state_dict() for episode in self._episodes]
        checkpoint["dqn"] |= {"replay": self.replay.state_dict(), "episodes": episodes}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        add_best_excess(checkpoint, self)
        super().on_load_checkpoint(checkpoint)
        self.replay.load_state_dict(checkpoint["dqn"]["replay"])
        self._episodes = [self.new_episode(number) for number in self._numbers]
        for episode, saved in zip(self._episodes, checkpoint["dqn"]["episodes"], strict=True):
            episode.load_state_dict(saved)
        self._observations = [self.network.observe(episode.recovery) for episode in self._episodes]
