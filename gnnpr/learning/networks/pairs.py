"""Q-values of ordered pairs from scores of single nodes, which fit any topology.

Q(s, a, b) = V(s) + A(s, a) + A(s after a, b). Each advantage A is 0 for the best candidate. The last exists only where
`a` leaves resources over, and reads the state that `a` leaves. So the best pair is found one slot at a time, exactly.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch_geometric.utils import scatter

from gnnpr.learning.env.recovery import NONE, Pair, Recovery
from gnnpr.learning.networks.q_network import QNetwork, QValues


class Scores(NamedTuple):
    values: Tensor  # V, for each state
    candidates: Tensor  # A but for a constant in each state, state after state
    states: Tensor  # the state of each candidate
    nodes: Tensor | None = None  # as in QValues


class PairQNetwork(QNetwork):
    """Its `action_type` holds a pair's free picks: (row, the observation after it, the row in that or NONE).

    A first node that is already started is no pick, and the observation is of the state after it.
    """

    one_step = False

    @abstractmethod
    def score(self, observations: Sequence[Any]) -> Scores:
        """Candidates come in the order of their recovery's `frontier()`."""

    @abstractmethod
    def blank(self, observation: Any) -> Any:
        """An observation of the same form with nothing in it, for a pair that has one pick."""

    def action(self, recovery: Recovery, observation: Any, pair: Pair) -> Any:
        picks = [node for node in pair if node not in (NONE, recovery.started)]
        row = recovery.committed().frontier().tolist().index(picks[0])
        if len(picks) == 1:
            return self.action_type(row, self.blank(observation), NONE)
        later = recovery.after(pair.first)
        return self.action_type(row, self.observe(later), later.frontier().tolist().index(pair.second))

    def greedy(self, recoveries: Sequence[Recovery], observations: Sequence[Any]) -> list[Pair]:
        best = self._best_nodes([recovery.committed() for recovery in recoveries], observations)
        pairs = [
            Pair(node) if recovery.started == NONE else Pair(recovery.started, node)
            for recovery, node in zip(recoveries, best, strict=True)
        ]
        unfilled = [
            index
            for index, pair in enumerate(pairs)
            if pair.second == NONE and len(recoveries[index].second_choices(pair.first))
        ]
        later = [recoveries[index].after(pairs[index].first) for index in unfilled]
        for index, node in zip(unfilled, self._best_nodes(later, list(map(self.observe, later))), strict=True):
            pairs[index] = Pair(pairs[index].first, node)
        return pairs

    def q_values(self, observations: Sequence[Any], actions: Sequence[Any]) -> QValues:
        size = len(observations)
        paired = [index for index, action in enumerate(actions) if action.later_row != NONE]
        scores = self.score([*observations, *(actions[index].later for index in paired)])
        advantages = scores.candidates - scatter(scores.candidates, scores.states, reduce="max")[scores.states]
        starts = _starts(scores)
        picks = np.full((2, size), len(advantages))  # the padding, which is 0
        picks[0] = starts[:size] + [action.row for action in actions]
        picks[1, paired] = starts[size:-1] + [actions[index].later_row for index in paired]
        taken = nn.functional.pad(advantages, (0, 1))[torch.from_numpy(picks).to(self.device)].sum(dim=0)
        firsts, seconds = advantages[: starts[size]], advantages[starts[size] :]
        return QValues(scores.values[:size] + taken, firsts, seconds, scores.nodes)

    def best_values(self, observations: Sequence[Any]) -> Tensor:
        return self.score(observations).values

    def candidate_values(self, recovery: Recovery) -> dict[int, float]:
        scores = self.score([self.observe(recovery)])
        values = scores.values + scores.candidates - scores.candidates.max()
        return dict(zip(recovery.frontier().tolist(), values.tolist(), strict=True))

    def scores_by_state(self, observations: Sequence[Any]) -> list[np.ndarray]:
        scores = self.score(observations)
        return np.split(scores.candidates.detach().cpu().numpy(), _starts(scores)[1:-1])

    def _best_nodes(self, recoveries: Sequence[Recovery], observations: Sequence[Any]) -> list[int]:
        if not recoveries:
            return []
        by_state = self.scores_by_state(observations)
        return [int(recovery.frontier()[own.argmax()]) for recovery, own in zip(recoveries, by_state, strict=True)]


def _starts(scores: Scores) -> np.ndarray:
    """Where each state's candidates start, and where the last state's end."""
    return np.searchsorted(scores.states.cpu().numpy(), np.arange(len(scores.values) + 1))
