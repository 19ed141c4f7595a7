"""A Q-network that scores ordered pairs from node embeddings, and so fits any topology.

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

from gnnpr.learning.encoders import build_encoder
from gnnpr.learning.env.recovery import NONE, Pair, Recovery
from gnnpr.learning.features.timing import SECOND_FEATURES, second_features
from gnnpr.learning.features.view import NODE_FEATURES, Singles, View, observe
from gnnpr.learning.networks.q_network import QNetwork, QValues
from gnnpr.model.rules import Ints


class Choice(NamedTuple):
    """A pair as rows of its View, with every second node that its first allows."""

    first: int
    seconds: Ints
    features: Singles
    second: int  # its place in `seconds`, or NONE


class _Scored(NamedTuple):
    embeddings: Tensor
    offsets: Ints  # each view's first row
    context: Tensor
    firsts: Tensor  # A, state after state
    states: Tensor  # the state of each


class GnnQNetwork(QNetwork):
    kind, one_step, observation_type, action_type = "gnn", False, View, Choice

    def __init__(self, width: int, encoder: dict[str, Any]) -> None:
        super().__init__()
        self.arguments = {"width": width, "encoder": dict(encoder)}
        self.encoder = build_encoder(encoder, len(NODE_FEATURES), width)
        self.skip = nn.Linear(len(NODE_FEATURES), width)
        self.pool = nn.Linear(2 * width, width)
        self.value_head = _head(width, width)
        self.first_head = _head(2 * width, width)
        self.pair_head = _head(3 * width + len(SECOND_FEATURES), width)

    def observe(self, recovery: Recovery) -> View:
        return observe(recovery)

    def action(self, recovery: Recovery, observation: View, pair: Pair) -> Choice:
        seconds = recovery.seconds(pair.first)
        row_of = np.empty(len(recovery.status), np.int64)
        row_of[observation.nodes] = np.arange(len(observation.nodes))
        second = int(np.searchsorted(seconds, pair.second)) if len(seconds) else NONE
        return Choice(int(row_of[pair.first]), row_of[seconds], second_features(recovery, pair.first, seconds), second)

    def greedy(self, recoveries: Sequence[Recovery], observations: Sequence[View]) -> list[Pair]:
        scored = self._score(observations)
        rows = _best_places(scored.firsts, [view.firsts for view in observations])
        pairs = [Pair(int(view.nodes[row])) for view, row in zip(observations, rows, strict=True)]
        if not any(len(recovery.seconds(pair.first)) for recovery, pair in zip(recoveries, pairs, strict=True)):
            return pairs
        choices = [self.action(*state) for state in zip(recoveries, observations, pairs, strict=True)]
        places = _best_places(self._pair_terms(scored, choices), [len(choice.seconds) for choice in choices])
        return [
            pair if place == NONE else Pair(pair.first, int(view.nodes[choice.seconds[place]]))
            for pair, view, choice, place in zip(pairs, observations, choices, places, strict=True)
        ]

    def first_terms(self, view: View) -> NDArray[np.float32]:
        """A for the leading rows of a view."""
        return self._score([view]).firsts.cpu().numpy()

    def q_values(self, observations: Sequence[View], actions: Sequence[Choice]) -> QValues:
        scored = self._score(observations)
        seconds = self._pair_terms(scored, actions)
        first_at = _starts([view.firsts for view in observations]) + [choice.first for choice in actions]
        second = np.array([choice.second for choice in actions])
        second_at = np.where(second == NONE, len(seconds), _starts([len(c.seconds) for c in actions]) + second)
        taken = (
            self.value_head(scored.context).squeeze(1)
            + scored.firsts[self._tensor(first_at)]
            + nn.functional.pad(seconds, (0, 1))[self._tensor(second_at)]
        )
        return QValues(taken, scored.firsts, seconds)

    def best_values(self, observations: Sequence[View]) -> Tensor:
        scored = self._score(observations)
        best = scatter(scored.firsts, scored.states, dim_size=len(observations), reduce="max")
        return self.value_head(scored.context).squeeze(1) + best

    def _score(self, views: Sequence[View]) -> _Scored:
        offsets = _starts([len(view.nodes) for view in views])
        x = self._tensor(np.concatenate([view.features for view in views]))
        sources = np.concatenate([view.sources + offset for view, offset in zip(views, offsets, strict=True)])
        targets = np.repeat(np.arange(len(x)), np.concatenate([view.degrees for view in views]))
        shares = self._tensor(np.concatenate([view.shares for view in views]))
        h = self.encoder(x, self._tensor(np.stack([sources, targets])), edge_weight=shares) + self.skip(x)

        counts = [view.firsts for view in views]
        states = np.repeat(np.arange(len(views)), counts)
        rows = self._tensor(np.arange(len(states)) + (offsets - _starts(counts))[states])
        candidates, owners = h.index_select(0, rows), self._tensor(states)
        pooled = [scatter(candidates, owners, dim_size=len(views), reduce=how) for how in ("max", "mean")]
        context = self.pool(torch.cat(pooled, dim=1))
        firsts = self.first_head(torch.cat([candidates, context.index_select(0, owners)], dim=1)).squeeze(1)
        firsts = firsts - scatter(firsts, owners, dim_size=len(views), reduce="mean")[owners]
        return _Scored(h, offsets, context, firsts, owners)

    def _pair_terms(self, scored: _Scored, choices: Sequence[Choice]) -> Tensor:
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

    def _tensor(self, array: NDArray[Any]) -> Tensor:
        return torch.from_numpy(array).to(self.skip.weight.device)


def _head(inputs: int, width: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))


def _starts(counts: Sequence[int]) -> Ints:
    return np.cumsum([0, *counts[:-1]])


def _best_places(values: Tensor, counts: Sequence[int]) -> list[int]:
    """The place of the highest value within each run of `counts` values, or NONE for an empty run."""
    flat = values.cpu().numpy()
    runs = zip(_starts(counts), counts, strict=True)
    return [int(flat[start : start + count].argmax()) if count else NONE for start, count in runs]
