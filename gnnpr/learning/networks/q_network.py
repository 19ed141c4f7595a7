"""What the trainer and the policy need from a Q-network."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from gnnpr.learning.env.recovery import NONE, Pair, Recovery
from gnnpr.learning.env.rewards import Episode, ServiceEpisode
from gnnpr.learning.training.ranking import COARSE, Ranking
from gnnpr.model.problem import Problem
from gnnpr.solvers.instance import instance_of


class QValues(NamedTuple):
    """`firsts` and `seconds` rank each slot's candidates, state after state, in networks that a teacher can train."""

    taken: Tensor
    firsts: Tensor | None = None
    seconds: Tensor | None = None
    nodes: Tensor | None = None  # a guess at the teacher's label for each node, in networks that make one


class QNetwork(nn.Module, ABC):
    """Scores ordered pairs of nodes. Observations and actions are named tuples of arrays, numbers and their like."""

    kind: ClassVar[str]
    one_step: ClassVar[bool]  # it decides once a time step, not once a repair
    format_version: ClassVar[int] = 1  # the first version of model files that can hold it
    recovery_type: ClassVar[type[Recovery]] = Recovery
    reads_flows: ClassVar[bool] = False  # it reads a simulation of each state; the others see only connectivity
    ranking: ClassVar[Ranking] = COARSE  # how a teacher's regrets are weighed
    keeps_last_weights: ClassVar[bool] = False  # under a decaying rate, in place of those that validated best
    observation_type: ClassVar[type]
    action_type: ClassVar[type]
    arguments: dict[str, Any]  # JSON values from which the constructor builds it again

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

    @property
    def suits_bfloat16(self) -> bool:
        """Whether it trains faster, and as well, under autocast on a CPU."""
        return False

    def new_recovery(self, problem: Problem) -> Recovery:
        """The start of the problem's repairs. Raises InputError for a problem that this network cannot read."""
        return self.recovery_type(instance_of(problem))

    def learns_from(self, problem: Problem) -> bool:
        """Whether the order of repairs makes any difference."""
        return bool(instance_of(problem).utility.any())

    def episode(self, problem: Problem, gamma: float, teacher_effort: int) -> Episode:
        """A recovery with the rewards and labels that this network learns from."""
        return ServiceEpisode(problem, gamma)

    def show_favourites(self, episodes: Sequence[Any], observations: Sequence[Any]) -> None:
        """Tell each episode's teacher which candidates the network favours, if it has a use for that."""

    def candidate_values(self, recovery: Any) -> dict[int, float]:
        """For each node that may be repaired next, the highest value of a pair that starts with it."""
        seen, values = self.observe(recovery), {}
        for first in recovery.first_choices().tolist():
            seconds = recovery.second_choices(first, self.one_step).tolist() or [NONE]
            actions = [self.action(recovery, seen, Pair(first, second)) for second in seconds]
            values[first] = self.q_values([seen] * len(actions), actions).taken.max().item()
        return values

    def play_large(self, recovery: Any) -> None:
        """Make the early repairs of a network that is too large to read whole before each."""

    @abstractmethod
    def observe(self, recovery: Any) -> Any: ...

    @abstractmethod
    def action(self, recovery: Any, observation: Any, pair: Pair) -> Any:
        """What `q_values` needs to know of a pair once the recovery has moved on."""

    @abstractmethod
    def greedy(self, recoveries: Sequence[Any], observations: Sequence[Any]) -> list[Pair]:
        """The legal pair of the highest value in each state."""

    @abstractmethod
    def q_values(self, observations: Sequence[Any], actions: Sequence[Any]) -> QValues: ...

    @abstractmethod
    def best_values(self, observations: Sequence[Any]) -> Tensor:
        """The highest value of a legal pair in each state."""
