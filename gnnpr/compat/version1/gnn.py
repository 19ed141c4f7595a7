"""The Q-network of model files of version 1, whose pair term has a head of its own.

Q(a, b) = V + A(a) + P(a, b). The first-node term A has mean 0 over the frontier. The pair term P exists only where
`a` leaves resources over, and is 0 for the best `b`. The best pair is therefore found one slot at a time, exactly,
at a cost that is linear in the frontier.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch_geometric.utils import scatter

from gnnpr.compat.version1 import shortlist
from gnnpr.compat.version1.columns import NODE_WIDTH, SECOND_WIDTH
from gnnpr.compat.version1.graph_network import GraphQNetwork, Scored
from gnnpr.compat.version1.shaping import KnapsackEpisode
from gnnpr.compat.version1.teacher import RegretEpisode
from gnnpr.compat.version1.timing import second_features
from gnnpr.compat.version1.view import observe
from gnnpr.learning.env.recovery import NONE, Pair, Recovery
from gnnpr.learning.env.rewards import Episode
from gnnpr.learning.hybrid.columns import Float32Array, Observation
from gnnpr.learning.networks.layers import best_positions, head, starts
from gnnpr.learning.networks.q_network import QValues
from gnnpr.learning.training.ranking import COARSE
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints


class Choice(NamedTuple):
    """A pair as rows of its Observation, with every second node that its first allows."""

    first: int
    seconds: Ints
    features: Float32Array
    second: int  # its place in `seconds`, or NONE


class Version1Gnn(GraphQNetwork):
    format_version, action_type = 1, Choice
    ranking, keeps_last_weights = COARSE, False

    def __init__(self, width: int, encoder: dict[str, Any], features: str = "all") -> None:
        super().__init__(NODE_WIDTH, width, encoder)
        self.pair_head = head(3 * width + SECOND_WIDTH, width)

    def learns_from(self, problem: Problem) -> bool:
        return True

    def episode(self, problem: Problem, gamma: float, teacher_effort: int) -> Episode:
        return RegretEpisode(problem, teacher_effort) if teacher_effort else KnapsackEpisode(problem, gamma)

    def play_large(self, recovery: Recovery) -> None:
        while len(recovery.status) > shortlist.LARGE and not recovery.done:
            shortlist.work_through(self.first_terms, recovery)

    def candidate_values(self, recovery: Recovery) -> dict[int, float]:
        view = observe(recovery)
        scored = self._score([view])
        values = self.value_head(scored.context).squeeze(1) + scored.terms
        return dict(zip(view.nodes[: view.candidates].tolist(), values.tolist(), strict=True))

    def observe(self, recovery: Recovery) -> Observation:
        return observe(recovery)

    def action(self, recovery: Recovery, observation: Observation, pair: Pair) -> Choice:
        seconds = recovery.second_choices(pair.first)
        row_of = np.empty(len(recovery.status), np.int64)
        row_of[observation.nodes] = np.arange(len(observation.nodes))
        second = int(np.searchsorted(seconds, pair.second)) if len(seconds) else NONE
        return Choice(int(row_of[pair.first]), row_of[seconds], second_features(recovery, pair.first, seconds), second)

    def greedy(self, recoveries: Sequence[Recovery], observations: Sequence[Observation]) -> list[Pair]:
        scored = self._score(observations)
        rows = best_positions(scored.terms, [view.candidates for view in observations])
        pairs = [Pair(int(view.nodes[row])) for view, row in zip(observations, rows, strict=True)]
        if not any(len(recovery.second_choices(pair.first)) for recovery, pair in zip(recoveries, pairs, strict=True)):
            return pairs
        choices = [self.action(*state) for state in zip(recoveries, observations, pairs, strict=True)]
        places = best_positions(self._pair_terms(scored, choices), [len(choice.seconds) for choice in choices])
        return [
            pair if place == NONE else Pair(pair.first, int(view.nodes[choice.seconds[place]]))
            for pair, view, choice, place in zip(pairs, observations, choices, places, strict=True)
        ]

    def first_terms(self, view: Observation) -> NDArray[np.float32]:
        """A for the leading rows of a view."""
        return self._score([view]).terms.detach().cpu().numpy()

    def q_values(self, observations: Sequence[Observation], actions: Sequence[Choice]) -> QValues:
        scored = self._score(observations)
        seconds = self._pair_terms(scored, actions)
        first_at = starts([view.candidates for view in observations]) + [choice.first for choice in actions]
        second = np.array([choice.second for choice in actions])
        second_at = np.where(second == NONE, len(seconds), starts([len(c.seconds) for c in actions]) + second)
        taken = (
            self.value_head(scored.context).squeeze(1)
            + scored.terms[self._tensor(first_at)]
            + nn.functional.pad(seconds, (0, 1))[self._tensor(second_at)]
        )
        return QValues(taken, scored.terms, seconds)

    def best_values(self, observations: Sequence[Observation]) -> Tensor:
        scored = self._score(observations)
        best = scatter(scored.terms, scored.states, dim_size=len(observations), reduce="max")
        return self.value_head(scored.context).squeeze(1) + best

    def _score(self, views: Sequence[Observation]) -> Scored:
        scored = super()._score(views)
        means = scatter(scored.terms, scored.states, dim_size=len(views), reduce="mean")
        return scored._replace(terms=scored.terms - means[scored.states])

    def _pair_terms(self, scored: Scored, choices: Sequence[Choice]) -> Tensor:
        """P for each choice's first node and every one of its seconds, state after state."""
        states = np.repeat(np.arange(len(choices)), [len(choice.seconds) for choice in choices])
        firsts = (scored.offsets + [choice.first for choice in choices])[states]
        seconds = scored.offsets[states] + np.concatenate([choice.seconds for choice in choices])
        owners = self._tensor(states)
        parts = [
            scored.embeddings.index_select(0, self._tensor(firsts)),
            scored.embeddings.index_select(0, self._tensor(seconds)),
            scored.context.index_select(0, owners),
            self._tensor(np.concatenate([choice.features for choice in choices])),
        ]
        terms = self.pair_head(torch.cat(parts, dim=1)).squeeze(1)
        return terms - scatter(terms, owners, dim_size=len(choices), reduce="max")[owners]
