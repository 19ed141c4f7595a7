"""Labels from a search: how much each candidate would lose against the best plan that it finds.

The teacher keeps one good plan through an episode. In each state it puts every candidate at the head of that plan,
reorders the rest behind the promising ones, and anneals behind the best few.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled
from gnnpr.learning.env.recovery import NONE, Pair, Recovery
from gnnpr.learning.hybrid.candidates import Floats, has_leftovers
from gnnpr.learning.hybrid.recovery import HybridRecovery
from gnnpr.learning.hybrid.shaping import ShapedEpisode
from gnnpr.learning.residual.forests import order_loss, put_first
from gnnpr.learning.residual.search import anneal_order, anneal_tree, descend
from gnnpr.learning.training.replay import Feedback
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.solvers.graph import Graph

_DESCENDED = 10  # the most promising candidates, behind which the plan is reordered
_SEARCHED = 4  # and the best of those, behind which it is searched
_WITHIN = 3.0  # loss scales above the best, past which a search would not change the label


class TaughtEpisode(ShapedEpisode):
    """The same rewards, and with them the teacher's regret for every candidate of either slot, on a log scale.

    `effort` is in search moves: so many for each node at the start, then for each good candidate in each state.
    """

    def __init__(
        self, problem: Problem, gamma: float, effort: int, recovery_type: type[Recovery] = HybridRecovery
    ) -> None:
        super().__init__(problem, gamma, recovery_type)
        self.effort = effort
        graph, evaluation = self.recovery.residual, self.recovery.evaluation
        order = evaluation.orders[evaluation.costs.min(axis=1).argmin()]
        self.plan: Ints = graph.node[anneal_tree(graph, order, 0, effort * len(order), self._rng())[1]]

    def step(self, pair: Pair) -> Feedback:
        state, regrets = self.recovery, []
        for node in pair:
            if node != NONE:
                if node != state.started:
                    regrets.append(self._regrets(state, node))
                state = state.after(node)
        return Feedback(*super().step(pair)[:2], *regrets)

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"plan": self.plan.tolist()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self.plan = np.array(state["plan"], np.int64)

    def _regrets(self, state: HybridRecovery, taken: int) -> NDArray[np.float32]:
        """The plan moves on to follow `taken`."""
        graph, evaluation = state.residual, state.evaluation
        number = np.zeros(len(state.status), np.int64)
        number[graph.node] = np.arange(len(graph.node))
        plan = number[self.plan]
        orders, costs, within = evaluation.orders, evaluation.costs, _WITHIN * evaluation.scale
        losses, plans = losses_after(graph, plan[plan > 0], orders, costs, within, self.effort, self._rng())
        self.plan = graph.node[plans[state.frontier().tolist().index(taken)]]
        return np.log1p((losses - losses.min()) / evaluation.scale).astype(np.float32)

    def _rng(self) -> np.random.Generator:
        """Seeded by the state, so that a resumed run draws the same."""
        return np.random.default_rng(len(self.pairs))


@compiled
def losses_after(
    graph: Graph, plan: Ints, orders: Ints, costs: Floats, within: float, effort: int, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """For each candidate, the loss and the order of the best plan found that starts with it."""
    candidates = graph.indptr[1]
    losses, plans = np.empty(candidates), np.empty((candidates, len(plan)), np.int64)
    entry, priority = np.empty(len(plan) + 1, np.int64), np.empty(candidates)
    for at, v in enumerate(plan):
        if v <= candidates:
            put_first(plan, at, at + 1, plans[v - 1])
            losses[v - 1] = order_loss(graph, plans[v - 1], entry)
            priority[v - 1] = min(losses[v - 1], costs[:, v - 1].min())
    if candidates == 1:
        return losses, plans
    for _ in range(min(candidates, _DESCENDED)):
        row = priority.argmin()
        priority[row] = np.inf
        _keep(losses, plans, row, descend(graph, plan, row + 1))
        _keep(losses, plans, row, descend(graph, orders[costs[:, row].argmin()], row + 1))
    priority = losses.copy()
    for rank in range(min(candidates, _DESCENDED)):
        row = priority.argmin()
        if priority[row] > losses.min() + within:
            break
        priority[row] = np.inf
        if rank < _SEARCHED:
            _keep(losses, plans, row, anneal_tree(graph, plans[row].copy(), row + 1, effort, rng))
        if has_leftovers(graph):
            _keep(losses, plans, row, anneal_order(graph, plans[row], effort, rng))
    return losses, plans


@compiled
def _keep(losses: Floats, plans: Ints, row: int, found: tuple[float, Ints]) -> None:
    if found[0] < losses[row]:
        losses[row] = found[0]
        for at, v in enumerate(found[1]):
            plans[row, at] = v
