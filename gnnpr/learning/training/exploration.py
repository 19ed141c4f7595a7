"""The paper's exploration: ε-greedy, where a share ω of the exploring actions follow RATIO."""

from dataclasses import dataclass

import numpy as np

from gnnpr.errors import InputError
from gnnpr.learning.env.recovery import NONE, Pair, Recovery
from gnnpr.model.rules import Ints

GREEDY, RATIO, RANDOM = SOURCES = ("greedy", "ratio", "random")


@dataclass(frozen=True)
class Exploration:
    """ε falls from `start` to `end` by `decay` for each `update` or `episode`, as `per` says."""

    start: float = 1.0
    end: float = 0.1
    decay: float = 1e-4
    per: str = "update"
    omega: float = 0.5

    def __post_init__(self) -> None:
        if self.per not in ("update", "episode"):
            raise InputError(f"model.exploration.per is {self.per!r}; use update or episode.")
        for key in "start", "end", "decay", "omega":
            value = getattr(self, key)
            if not isinstance(value, int | float) or not 0 <= value <= 1:
                raise InputError(f"model.exploration.{key} is {value!r}; it must be a number from 0 to 1.")

    def epsilon(self, updates: int, episodes: int) -> float:
        return max(self.end, self.start - self.decay * (updates if self.per == "update" else episodes))

    def source(self, epsilon: float, rng: np.random.Generator) -> str:
        """Who takes the next action."""
        draw = rng.random()
        return GREEDY if draw >= epsilon else RATIO if draw < epsilon * self.omega else RANDOM


def best_ratio(recovery: Recovery, nodes: Ints) -> int:
    """RATIO's choice among `nodes`."""
    return int(nodes[np.argmax(recovery.instance.utility[nodes] / recovery.instance.demand[nodes])])


def explore(recovery: Recovery, source: str, rng: np.random.Generator, one_step: bool = False) -> Pair:
    """RATIO's pair or a random legal one."""

    def pick(nodes: Ints) -> int:
        if not len(nodes):
            return NONE
        return best_ratio(recovery, nodes) if source == RATIO else int(nodes[rng.integers(len(nodes))])

    first = pick(recovery.first_choices())
    return Pair(first, pick(recovery.second_choices(first, one_step)))
