"""What the trainer and the policy need from a Q-network."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from gnnpr.learning.env.recovery import Pair, Recovery


class QValues(NamedTuple):
    """`firsts` and `seconds` rank each slot's candidates, state after state, in networks that a teacher can train."""

    taken: Tensor
    firsts: Tensor | None = None
    seconds: Tensor | None = None


class QNetwork(nn.Module, ABC):
    """Scores ordered pairs of nodes. Observations and actions are named tuples of arrays, numbers and their like."""

    kind: ClassVar[str]
    one_step: ClassVar[bool]  # it decides once a time step, not once a repair
    format_version: ClassVar[int] = 1  # the first version of model files that can hold it
    recovery_type: ClassVar[type[Recovery]] = Recovery
    observation_type: ClassVar[type]
    action_type: ClassVar[type]
    arguments: dict[str, Any]  # JSON values from which the constructor builds it again

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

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
