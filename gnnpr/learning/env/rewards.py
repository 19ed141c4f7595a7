"""The two ways of rewarding an action: the paper's, and the shaped one that carries over between scenarios."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from gnnpr.learning.env.recovery import WORKING, Pair, Recovery
from gnnpr.learning.features.knapsack import knapsack
from gnnpr.learning.training.replay import Feedback
from gnnpr.model.problem import Problem
from gnnpr.model.result import result_of


class Episode(ABC):
    """One recovery of a problem, with its rewards. It can be rebuilt from the problem and its `state_dict`."""

    one_step = False

    def __init__(self, problem: Problem, gamma: float) -> None:
        self.problem, self.gamma = problem, gamma
        self.recovery = Recovery(problem.internal.instance)
        self.pairs: list[Pair] = []

    @abstractmethod
    def step(self, pair: Pair) -> Feedback: ...

    def total_utility(self) -> float:
        """Of the finished episode."""
        repairs = self.problem.internal.reduction.repairs(np.array(self.recovery.order))
        return float(result_of(self.problem, repairs).total_utility)

    def state_dict(self) -> dict[str, Any]:
        return {"pairs": [list(pair) for pair in self.pairs]}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for pair in state["pairs"]:
            self._play(Pair(*pair))

    def _play(self, pair: Pair) -> None:
        self.recovery.play(pair, self.one_step)
        self.pairs.append(pair)


class ServiceEpisode(Episode):
    """The paper's: a decision each time step, rewarded with the utility of the working nodes as the step ends.

    The rewards add up to the plan's total utility.
    """

    one_step = True

    def step(self, pair: Pair) -> Feedback:
        ended = self._steps_ended()
        idle = 0 if self.pairs else self._service() * ended  # any first steps in which no resources arrive
        self._play(pair)
        passed = self._steps_ended() - ended
        return Feedback(idle + self._service() * passed, 0.0 if self.recovery.done else self.gamma**passed)

    def _steps_ended(self) -> int:
        recovery = self.recovery
        return recovery.step_of(recovery.spent) if recovery.done else recovery.step_of(recovery.spent + 1) - 1

    def _service(self) -> float:
        counts, reduction = self.problem.internal.counts, self.problem.internal.reduction
        missing = int(reduction.instance.utility[self.recovery.status != WORKING].sum()) * reduction.loss_unit
        return float((sum(counts.utility) - missing) * counts.utility_unit)


class ShapedEpisode(Episode):
    """A decision each repair, rewarded with the fall in the knapsack potential less the utility lost meanwhile.

    That leaves the best policy as it is, and removes the large part of the return that no action affects. Values are
    in each state's own `scale`, and the discount converts between them.
    """

    def step(self, pair: Pair) -> Feedback:
        outlook, scale = self.outlook()
        self._play(pair)
        next_outlook, next_scale = self.outlook()
        return Feedback(
            (outlook - next_outlook) / scale, 0.0 if self.recovery.done else self.gamma * next_scale / scale
        )

    def outlook(self) -> tuple[float, float]:
        """The loss so far plus the potential, and the scale of this state's values."""
        state = self.recovery.committed()
        left = knapsack(state.instance, state.status, state.work)
        return state.lost + left.potential, 10 * left.loss_scale
