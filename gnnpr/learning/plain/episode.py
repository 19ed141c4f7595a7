"""The plain GNN's rewards, which carry over between scenarios, and its teacher's labels."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled
from gnnpr.learning.env.recovery import NONE, Pair
from gnnpr.learning.env.rewards import Episode
from gnnpr.learning.training.replay import Feedback
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints


class Outlook(NamedTuple):
    losses: NDArray[np.float64]  # for each candidate, of the best plan known that starts with it
    scale: float  # about what one repair out of place loses
    plan: Ints  # the best known after the candidate that is taken
    urgencies: NDArray[np.float32]  # for each node of the observation, in the best plan; NaN where it has none


class RegretEpisode(Episode):
    """A decision each repair. The episode keeps a plan, and the reward is minus what a choice adds to that plan's loss.

    This is reward shaping with the plan's loss as the potential: it removes the large part of the return that no action
    affects. Rewards are in each state's own scale, and logarithmic, so that blunders do not drown the close calls.

    With an `effort` above 0, a teacher searches for the plan, and the feedback also has every candidate's regret and
    every node's urgency.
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
        state, reward, labels, node_labels = self.recovery, 0.0, [], []
        for node in pair:
            if node == NONE:
                break
            if node != state.started:
                taken = state.frontier().tolist().index(node)
                losses, scale, self.plan, urgency = self.outlook(state, taken)
                regrets = np.log1p((losses - losses.min()) / scale).astype(np.float32)
                reward -= float(regrets[taken])
                labels.append(regrets)
                node_labels.append(urgency)
            state = state.after(node)
        self._play(pair)
        discount = 0.0 if self.recovery.done else self.gamma
        if not self.effort:
            return Feedback(reward, discount)
        return Feedback(reward, discount, *labels)._replace(node_labels=node_labels[0])

    def rng(self) -> np.random.Generator:
        """Seeded by the state, so that a resumed run draws the same."""
        return np.random.default_rng(len(self.pairs))

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"plan": self.plan.tolist()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self.plan = np.array(state["plan"], np.int64)


@compiled
def urgencies(gains: NDArray[np.float64], works: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each repair of a plan, its block's gain for the work, as a share of the first block's.

    The blocks are Sidney's: the run at the head of the plan with the most gain for its work, then that of the rest, and
    so on. Unlike a repair's position, this does not depend on how ties are broken.
    """
    ratios, start = np.zeros(len(gains)), 0
    while start < len(gains):
        gain = work = best = 0.0
        end = len(gains)
        for position in range(start, len(gains)):
            gain, work = gain + gains[position], work + works[position]
            if gain > 0 and gain >= best * work and work > 0:
                best, end = gain / work, position + 1
        for position in range(start, end):
            ratios[position] = best
        start = end
    first = ratios[0] if ratios[0] > 0 else 1.0
    for position in range(len(ratios)):
        ratios[position] /= first
    return ratios
