"""The rewards of a version 1 GNN without a teacher."""

from gnnpr.compat.version1.knapsack import knapsack
from gnnpr.learning.env.recovery import Pair
from gnnpr.learning.env.rewards import Episode
from gnnpr.learning.training.replay import Feedback


class KnapsackEpisode(Episode):
    """A decision each repair, rewarded with the fall in the knapsack potential less the utility lost meanwhile.

    That leaves the best policy as it is, and removes the large part of the return that no action affects. Values are
    in each state's own `scale`, and the discount converts between them.
    """

    def step(self, pair: Pair) -> Feedback:
        expected, scale = self.expected_loss()
        self._play(pair)
        next_expected, next_scale = self.expected_loss()
        return Feedback(
            (expected - next_expected) / scale, 0.0 if self.recovery.done else self.gamma * next_scale / scale
        )

    def expected_loss(self) -> tuple[float, float]:
        """The loss so far plus the potential, and the scale of this state's values."""
        state = self.recovery.committed()
        left = knapsack(state.instance, state.status, state.work)
        return state.lost + left.potential, 10 * left.loss_scale
