"""Episodes, and the paper's rewards."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from gnnpr.learning.env.recovery import WORKING, Pair, Recovery
from gnnpr.learning.training.replay import Feedback
from gnnpr.model.problem import Problem
from gnnpr.scoring import result_of
from gnnpr.solvers.instance import instance_of, reduction_of


class Episode(ABC):
    """One recovery of a problem, with its rewards. It can be rebuilt from the problem and its `state_dict`."""

    one_step = False
    recovery_type: type[Recovery] = Recovery

    def __init__(self, problem: Problem, gamma: float) -> None:
        self.problem, self.gamma = problem, gamma
        self.recovery = self.new_recovery()
        self.pairs: list[Pair] = []

    def new_recovery(self) -> Recovery:
        return self.recovery_type(instance_of(self.problem))

    @abstractmethod
    def step(self, pair: Pair) -> Feedback: ...

    def total_utility(self) -> float:
        """Of the finished episode."""
        repairs = reduction_of(self.problem).repairs(np.array(self.recovery.order))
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
        counts, reduction = self.problem.internal.counts, reduction_of(self.problem)
        missing = int(reduction.instance.utility[self.recovery.status != WORKING].sum()) * reduction.loss_unit
        return float((sum(counts.utility) - missing) * counts.utility_unit)
