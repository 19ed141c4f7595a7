"""The hybrid GNN's rewards, which carry over between scenarios."""

import math

from gnnpr.learning.env.recovery import Pair, Recovery
from gnnpr.learning.env.rewards import Episode
from gnnpr.learning.hybrid.recovery import HybridRecovery
from gnnpr.learning.training.replay import Feedback
from gnnpr.model.problem import Problem


class ShapedEpisode(Episode):
    """A decision each repair, rewarded with the fall in the expected loss: that so far, and the least cost to come.

    This removes the large part of the return that no action affects. Values are in each state's own scale, and the
    discount converts between them. Rewards are on a log scale, so that a few blunders do not drown the close calls.
    """

    recovery: HybridRecovery

    def __init__(self, problem: Problem, gamma: float, recovery_type: type[Recovery] = HybridRecovery) -> None:
        self.recovery_type = recovery_type
        super().__init__(problem, gamma)

    def step(self, pair: Pair) -> Feedback:
        expected, scale = self.expected_loss()
        self._play(pair)
        next_expected, next_scale = self.expected_loss()
        fall = (expected - next_expected) / scale
        return Feedback(math.copysign(math.log1p(abs(fall)), fall), self.gamma * next_scale / scale)

    def expected_loss(self) -> tuple[float, float]:
        """In the instance's units, with the scale of this state's values, which is 0 at the end."""
        state = self.recovery.committed()
        if state.done:
            return state.lost, 0.0
        so_far = state.lost + state.remaining_utility * (state.step_of(state.work + 1) - 1)
        unit = state.folded.utility_unit
        return so_far + unit * state.evaluation.costs.min(), unit * state.evaluation.scale
