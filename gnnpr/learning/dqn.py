"""Deep Q-learning for any QNetwork: RATIO-mixed exploration, replay, a target network, and a teacher's ranking."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cache
from statistics import fmean
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.utils import scatter, softmax

from gnnpr.errors import InputError, SimulationError
from gnnpr.learning.features import Float32Array
from gnnpr.learning.parts import Part
from gnnpr.learning.q_network import QNetwork, QValues, Ranking, greedy_repairs
from gnnpr.learning.replay import Replay, Transition
from gnnpr.learning.state import NONE, Episode, Feedback, Pair, Recovery, Reward
from gnnpr.learning.training import RoundSettings, RoundTraining, Row
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Floats, Ints
from gnnpr.scenarios.stream import task_of
from gnnpr.scoring import result_of
from gnnpr.solvers.methods import METHODS, solver_for

_log = logging.getLogger("gnnpr")
_MOST_FAILURES = 10  # episodes in a row whose simulator fails

GREEDY, RATIO, RANDOM = SOURCES = ("greedy", "ratio", "random")

_HUBER_DELTA = 0.5

EXCESS, PERCENT = "validation/excess", "validation/percent_of_optimum"


@dataclass(frozen=True)
class Exploration:
    """ε falls from `start` to `end` by `decay` for each `update` or `episode`, as `per` says.

    A share ω of the exploring actions follow RATIO, as in the paper, and the rest are random.
    """

    start: float = 1.0
    end: float = 0.1
    decay: float = 1e-4
    per: str = "update"
    omega: float = 0.5

    def epsilon(self, updates: int, episodes: int) -> float:
        return max(self.end, self.start - self.decay * (updates if self.per == "update" else episodes))

    def source(self, epsilon: float, rng: np.random.Generator) -> str:
        """Who takes the next action."""
        draw = rng.random()
        if draw >= epsilon:
            return GREEDY
        return RATIO if draw < epsilon * self.omega else RANDOM


def explore(recovery: Recovery, source: str, rng: np.random.Generator) -> Pair:
    """RATIO's pair or a random legal one."""

    def pick(nodes: Ints) -> int:
        if not len(nodes):
            return NONE
        return recovery.best_ratio(nodes) if source == RATIO else int(nodes[rng.integers(len(nodes))])

    first = pick(recovery.first_choices())
    return Pair(first, pick(recovery.second_choices(first)))


class Validation:
    """A network's greedy policy, beside RATIO, the greedy rule and the best-path rule.

    Args:
        problems: under any rules of service. If these differ, or the crews do, each task also gets a figure of its own.
        optima: each problem's best total utility, or the best known. A plan that beats one takes its place.
        references: by a name, the order of elements that a further rule gives each problem.
        transfer: by a name, other scenarios whose excess is logged, and never used to pick weights.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        optima: Sequence[float],
        references: Mapping[str, Sequence[Ints]] | None = None,
        transfer: Mapping[str, "Validation"] | None = None,
    ) -> None:
        self.problems, self.optima, self.transfer = problems, optima, transfer or {}
        rules = {name: [_order_by(name, problem) for problem in problems] for name in ("ratio", "greedy", "best_path")}
        figures = {name: self._figures(orders) for name, orders in (rules | dict(references or {})).items()}
        self.ratio = fmean(figures["ratio"][0])
        self._references = {"validation/ratio_percent_of_optimum": self.ratio}
        self._references |= {f"validation/{name}_excess": fmean(excess) for name, (_, excess) in figures.items()}

    def measure(self, network: QNetwork) -> dict[str, float]:
        """Means over the problems, in %."""
        percents, excesses = self._figures(greedy_repairs(network, self.problems))
        row = {EXCESS: fmean(excesses), PERCENT: fmean(percents)} | self._references
        tasks = np.array(list(map(task_of, self.problems)))
        if len(set(tasks)) > 1:
            row |= {f"rules/{task}_excess": fmean(excesses[tasks == task]) for task in dict.fromkeys(tasks)}
        return row | {
            f"transfer/{name}_excess": other.measure(network)[EXCESS] for name, other in self.transfer.items()
        }

    def _figures(self, orders: Sequence[Ints]) -> Floats:
        """Two rows: each problem's % of the optimum, and its excess loss."""
        figures = []
        for problem, order, optimum in zip(self.problems, orders, self.optima, strict=True):
            result = result_of(problem, order)
            total, shortfall = result.total_utility, max(optimum - result.total_utility, 0)
            percent = 100 * total / (total + shortfall) if optimum else 100
            figures.append((percent, 100 * shortfall / (result.lost_utility - shortfall or 1)))
        return np.array(figures, float).T


def _order_by(method: str, problem: Problem) -> Ints:
    rule = METHODS[method].rule
    assert rule is not None
    return rule(solver_for(problem), np.random.default_rng(0))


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
    double: bool = False  # Double DQN: the network chooses the next action, and the target network values it
    n_step: int = 1  # rewards in a target, before the target network's value

    def __post_init__(self) -> None:
        if self.updates is None and (self.episodes is None or self.cosine_decay):
            raise InputError("set model.updates, or else model.episodes with model.cosine_decay=false.")


class DQN(RoundTraining, Part):
    """Before each update, every environment takes one action.

    A subclass that overrides `losses` or `targets` is another algorithm, which `model.algorithm` can name.

    Args:
        network: the Q-network to train.
        new_episode: gives the episode of a number, and always the same one for the same number.
        validation: the scenarios on which it is measured.
        settings: the keys of the config's `model`.
        seed: of exploration and of the replay's samples.
        reward: in place of the episode's own.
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
        reward: Reward | None = None,
    ) -> None:
        super().__init__(network, settings, seed)
        self.new_episode, self.validation, self.reward = new_episode, validation, reward or Reward()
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
    def uses_bfloat16(self) -> bool:  # type: ignore[override]
        return self.settings.bfloat16 and self.network.suits_bfloat16 and self.device.type == "cpu" and has_bfloat16()

    def _precision(self) -> torch.autocast:
        return torch.autocast("cpu", torch.bfloat16, enabled=self.uses_bfloat16)

    def on_train_start(self) -> None:
        super().on_train_start()
        if not self.history:  # the curve starts at the untrained network
            self.history.append({"update": 0, "episode": 0} | self.validation.measure(self.network))

    def play_round(self) -> Row:
        sources: Counter[str] = Counter()
        updates: list[Row] = []
        finished = len(self.episode_utilities)
        self._excesses: list[float] = []
        for _ in range(self.settings.round_size):
            sources.update(self._act())
            if self.replay.added >= self.settings.warm_up:
                updates.append(self._learn(self._sample()))
            if self.progress >= 1:
                break

        row: Row = {"update": self.updates, "episode": len(self.episode_utilities), "train/epsilon": self.epsilon}
        row |= {f"actions/{source}": sources[source] / sources.total() for source in SOURCES}
        if updates:
            row |= {key: fmean(update[key] for update in updates) for key in updates[0]}
        if utilities := self.episode_utilities[finished:]:
            row["train/episode_utility"] = fmean(utilities)
        if self._excesses:
            row["train/episode_excess"] = fmean(self._excesses)
        return row

    @torch.no_grad()
    def _act(self) -> list[str]:
        """One action in each environment, into the replay. Returns who took each."""
        self.network.eval()
        sources = [self.settings.exploration.source(self.epsilon, self.rng) for _ in self._episodes]
        asked = [slot for slot, source in enumerate(sources) if source == GREEDY]
        recoveries = [self._episodes[slot].recovery for slot in asked]
        with self._precision():
            pairs = self.network.greedy(recoveries, [self._observations[slot] for slot in asked]) if asked else []
        for slot, source in enumerate(sources):
            episode, seen = self._episodes[slot], self._observations[slot]
            recovery = episode.recovery.copy()
            try:
                pair = pairs.pop(0) if source == GREEDY else explore(recovery, source, self.rng)
                action = self.network.action(recovery, seen, pair)
                feedback = episode.step(pair)
                built_in = feedback.reward
                feedback = feedback._replace(reward=float(self.reward(recovery, episode.recovery, feedback)))
                if episode.recovery.done:
                    self.episode_utilities.append(episode.total_utility())
                    if episode.least_lost:
                        self._excesses.append(100 * episode.regret / episode.least_lost)
                    self._failures = 0
            except SimulationError as error:
                self._give_up_episode(error)
                feedback = None
            if feedback is None or episode.recovery.done:
                self._episodes[slot] = self._next_episode(slot)
            following = self._observations[slot] = self.network.observe(self._episodes[slot].recovery)
            if feedback is not None:
                regret = -built_in if source == GREEDY and len(feedback.first_regrets) else None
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

    def _sample(self) -> list[Transition]:
        settings = self.settings
        return self.replay.sample(settings.batch_size, self.rng, settings.n_step, settings.environments)

    def _learn(self, batch: list[Transition]) -> Row:
        self.network.train()
        with self._precision():
            values = self.network.q_values([item.observation for item in batch], [item.action for item in batch])
            with torch.no_grad():
                targets = self.targets(batch[: max(1, round(self.settings.td_share * len(batch)))])
        losses = self.losses(batch, values, targets)
        loss = torch.stack(list(losses.values())).sum()
        self.learn(loss)
        if self.updates % self.settings.target_sync == 0:
            self.target.load_state_dict(self.network.state_dict())
        taken = values.taken[: len(targets)]
        figures = {"loss": loss, "q_value": taken.mean(), "td_error": (taken - targets).abs().mean()} | losses
        return {f"train/{name}": figure.item() for name, figure in figures.items()}

    def targets(self, batch: list[Transition]) -> Tensor:
        """r + γ max Q(s', ·), over legal actions and by the target network. It runs without gradients."""
        feedback = np.array([item.feedback[:2] for item in batch], np.float32)
        rewards, discounts = self.network.tensor(feedback).T
        if not feedback[:, 1].any():
            return rewards
        chooser = self.network if self.settings.double else None
        return rewards + discounts * self.target.eval().best_values([item.following for item in batch], chooser)

    def losses(self, batch: list[Transition], values: QValues, targets: Tensor) -> dict[str, Tensor]:
        """The terms of the loss, each logged under its name. `targets` are for the first `td_share` of the batch."""
        error = torch.nn.functional.mse_loss if self.settings.loss == "mse" else torch.nn.functional.huber_loss
        feedback, ranking = [item.feedback for item in batch], self.network.ranking
        rankings, regrets = ranking_loss(values, feedback, ranking)
        self.replay.rate_last_sample(regrets.detach().cpu().numpy())
        return {
            "q_loss": self.settings.td_weight * error(values.taken[: len(targets)], targets),
            "teacher_loss": rankings.mean() + node_loss(values, feedback, ranking),
        }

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
        state = checkpoint["dqn"]
        if "best_excess" not in state:  # version 1 ranked weights by their share of the optimum
            self.load_state_dict(checkpoint["state_dict"])
            validated = state["best_score"] > -math.inf
            state["best_excess"] = self.validation.measure(self.best)[EXCESS] if validated else math.inf
        super().on_load_checkpoint(checkpoint)
        self.replay.load_state_dict(state["replay"])
        self._episodes = [self.new_episode(number) for number in self._numbers]
        for episode, saved in zip(self._episodes, state["episodes"], strict=True):
            episode.load_state_dict(saved)
        self._observations = [self.network.observe(episode.recovery) for episode in self._episodes]


def ranking_loss(values: QValues, feedback: Sequence[Feedback], ranking: Ranking) -> Tensor:
    """The loss of each transition, and the regret that its soft choices expect, as two rows; 0 without a teacher."""
    if values.firsts is None or values.seconds is None or not len(feedback[0].first_regrets):
        return values.taken.new_zeros(2, len(feedback))
    firsts = _slot_loss(values.firsts, [given.first_regrets for given in feedback], ranking)
    return firsts + _slot_loss(values.seconds, [given.second_regrets for given in feedback], ranking)


def node_loss(values: QValues, feedback: Sequence[Feedback], ranking: Ranking) -> Tensor | float:
    """A label on every node tells the network far more about a state than the best candidate does."""
    if values.nodes is None or not len(feedback[0].node_labels):
        return 0.0
    labels = torch.from_numpy(np.concatenate([given.node_labels for given in feedback])).to(values.nodes.device)
    errors = (values.nodes[: len(labels)] - labels.nan_to_num()) * ~labels.isnan()
    return ranking.node_weight * errors.square().mean()


def _slot_loss(scores: Tensor, regrets_by_state: Sequence[Float32Array], ranking: Ranking) -> Tensor:
    """The regret that a soft choice expects, and its cross-entropy with the teacher's, which keeps gradients alive."""
    size = len(regrets_by_state)
    counts = [len(regrets) for regrets in regrets_by_state]
    states = torch.from_numpy(np.repeat(np.arange(size), counts)).to(scores.device)
    regrets = torch.from_numpy(np.concatenate(regrets_by_state)).to(scores.device)
    logits = scores / ranking.temperature
    logits = logits - scatter(logits.detach(), states, dim_size=size, reduce="max")[states]
    log_chances = logits - scatter(logits.exp(), states, dim_size=size)[states].log()
    teachers = softmax(-regrets / ranking.tolerance, states, num_nodes=size)
    expected = log_chances.exp() * regrets
    losses = ranking.regret_weight * expected - ranking.entropy_weight * teachers * log_chances
    if ranking.margin_weight:  # poor candidates have something to teach too, and a soft choice ignores them
        margins = scatter(scores * teachers, states, dim_size=size)[states] - scores
        errors = torch.nn.functional.huber_loss(margins, regrets, reduction="none", delta=_HUBER_DELTA)
        losses = losses + ranking.margin_weight * errors / states.bincount()[states]
    return scatter(torch.stack([losses, expected.detach()]), states, dim=1, dim_size=size)


@cache
def has_bfloat16() -> bool:
    """Whether the processor multiplies bfloat16 itself. Emulated, it is slower than float32."""
    capabilities: dict[str, bool] = getattr(torch.cpu, "get_capabilities", dict)()  # an older torch does not tell
    return bool(capabilities.get("avx512_bf16") or capabilities.get("amx_bf16"))
