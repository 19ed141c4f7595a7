"""The plain GNN's rewards, which carry over between scenarios, and its teacher's labels."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.learning.env.recovery import NONE, Pair
from gnnpr.learning.env.rewards import Episode
from gnnpr.learning.training.replay import Feedback
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints


class Outlook(NamedTuple):
    losses: NDArray[np.float64]  # for each candidate, of the best plan known that starts with it
    scale: float  # about what one repair out of place loses
    plan: Ints  # the best known after the candidate that is taken


class RegretEpisode(Episode):
    """A decision each repair. The episode keeps a plan, and the reward is minus what a choice adds to that plan's loss.

    This is reward shaping with the plan's loss as the potential: it removes the large part of the return that no action
    affects. Rewards are in each state's own scale, and logarithmic, so that a few blunders do not drown the close calls.

    With an `effort` above 0, a teacher searches for the plan, and the feedback also has every candidate's regret.
    """

    def __init__(self, problem: Problem, gamma: float, effort: int) -> None:
        super().__init__(problem, gamma)
        self.effort = effort
        self.plan = self.first_plan()

    @abstractmethod
    def first_plan(self) -> Ints: ...

    @abstractmethod
    def outlook(self, state: Any, taken: int) -> Outlook:
        """`taken` is the position, in the state's frontier, of the candidate that comes next."""

    def step(self, pair: Pair) -> Feedback:
        state, reward, labels = self.recovery, 0.0, []
        for node in pair:
            if node == NONE:
                break
            if node != state.started:
                taken = state.frontier().tolist().index(node)
                losses, scale, self.plan = self.outlook(state, taken)
                regrets = np.log1p((losses - losses.min()) / scale).astype(np.float32)
                reward -= float(regrets[taken])
                labels.append(regrets)
            state = state.after(node)
        self._play(pair)
        return Feedback(reward, 0.0 if self.recovery.done else self.gamma, *(labels if self.effort else ()))

    def rng(self) -> np.random.Generator:
        """Seeded by the state, so that a resumed run draws the same."""
        return np.random.default_rng(len(self.pairs))

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"plan": self.plan.tolist()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self.plan = np.array(state["plan"], np.int64)
