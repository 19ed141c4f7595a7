"""A Q-network that scores ordered pairs from node embeddings, and so fits any topology.

Q(s, a, b) = V(s) + A(s, a) + A(s after a, b). Each advantage A is 0 for the best candidate. The last exists only where
`a` leaves resources over, and reads the state that `a` leaves. So the best pair is found one slot at a time, exactly.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch_geometric.utils import scatter

from gnnpr.learning.encoders import build_encoder
from gnnpr.learning.env.recovery import NONE, Pair
from gnnpr.learning.env.rewards import Episode
from gnnpr.learning.hybrid.columns import NODE_FEATURES, RAW_FEATURES, Observation
from gnnpr.learning.hybrid.recovery import HybridRecovery
from gnnpr.learning.hybrid.shaping import ShapedEpisode
from gnnpr.learning.hybrid.teacher import TaughtEpisode
from gnnpr.learning.hybrid.windows import work_through
from gnnpr.learning.networks.layers import best_positions, head, starts
from gnnpr.learning.networks.q_network import QNetwork, QValues
from gnnpr.learning.training.ranking import FINE
from gnnpr.model.problem import Problem


class Choice(NamedTuple):
    """The free picks of a pair, as rows. A started first node is no pick: the observation is of the state after it."""

    row: int
    later: Observation  # after that pick, if there is another
    later_row: int = NONE


class GnnQNetwork(QNetwork):
    """With `features="raw"` it sees only the scenario's own amounts, and nothing of the forests."""

    kind, one_step, observation_type = "gnn", False, Observation
    format_version, action_type, recovery_type = 3, Choice, HybridRecovery
    ranking, keeps_last_weights = FINE, True
    columns: ClassVar[int] = len(NODE_FEATURES)

    def __init__(self, width: int, encoder: dict[str, Any], features: str = "all") -> None:
        super().__init__()
        self.arguments = {"width": width, "encoder": dict(encoder), "features": features}
        columns = {"all": self.columns, "raw": len(RAW_FEATURES)}[features]
        self.encoder = build_encoder(encoder, columns, width)
        self.skip, self.pool = nn.Linear(columns, width), nn.Linear(2 * width, width)
        self.value_head, self.first_head = head(width, width), head(2 * width, width)

    def episode(self, problem: Problem, gamma: float, teacher_effort: int) -> Episode:
        if teacher_effort:
            return TaughtEpisode(problem, gamma, teacher_effort, self.recovery_type)
        return ShapedEpisode(problem, gamma, self.recovery_type)

    def play_large(self, recovery: HybridRecovery) -> None:
        work_through(self.advantages, recovery)

    def candidate_values(self, recovery: HybridRecovery) -> dict[int, float]:
        seen = self.observe(recovery)
        values = self.best_values([seen]).item() + self.advantages(seen)
        return dict(zip(seen.nodes.tolist(), values.tolist(), strict=True))

    def observe(self, recovery: HybridRecovery) -> Observation:
        return recovery.committed().evaluation.observation

    def action(self, recovery: HybridRecovery, observation: Observation, pair: Pair) -> Choice:
        picks = [node for node in pair if node not in (NONE, recovery.started)]
        row = observation.nodes.tolist().index(picks[0])
        if len(picks) == 1:
            features, sources, degrees, shares, nodes, _ = observation
            return Choice(row, Observation(features[:0], sources[:0], degrees[:0], shares[:0], nodes[:0], 0))
        later = recovery.after(pair.first).evaluation.observation
        return Choice(row, later, later.nodes.tolist().index(pair.second))

    def greedy(self, recoveries: Sequence[HybridRecovery], observations: Sequence[Observation]) -> list[Pair]:
        pairs = [
            Pair(node) if recovery.started == NONE else Pair(recovery.started, node)
            for recovery, node in zip(recoveries, self._best_nodes(observations), strict=True)
        ]
        single = [at for at, pair in enumerate(pairs) if pair.second == NONE]
        with_leftover = [at for at in single if len(recoveries[at].second_choices(pairs[at].first))]
        later = [recoveries[at].after(pairs[at].first).evaluation.observation for at in with_leftover]
        for at, node in zip(with_leftover, self._best_nodes(later), strict=True):
            pairs[at] = Pair(pairs[at].first, node)
        return pairs

    def advantages(self, seen: Observation) -> NDArray[np.float32]:
        terms = self._score([seen])[1].detach().cpu().numpy()
        return terms - terms.max()

    def q_values(self, observations: Sequence[Observation], actions: Sequence[Choice]) -> QValues:
        paired = [at for at, choice in enumerate(actions) if choice.later_row != NONE]
        both = [*observations, *(actions[at].later for at in paired)]
        (context, terms), size, counts = self._score(both), len(observations), [seen.candidates for seen in both]
        states, at = self._tensor(np.repeat(np.arange(len(both)), counts)), starts([*counts, 0])
        advantages = terms - scatter(terms, states, reduce="max")[states]
        picks = np.full((2, size), len(advantages))  # the padding, which is 0
        picks[0] = at[:size] + [choice.row for choice in actions]
        picks[1, paired] = at[size:-1] + [actions[state].later_row for state in paired]
        taken = nn.functional.pad(advantages, (0, 1))[self._tensor(picks)].sum(dim=0)
        values = self.value_head(context[:size]).squeeze(1)
        return QValues(values + taken, advantages[: at[size]], advantages[at[size] :])

    def best_values(self, observations: Sequence[Observation]) -> Tensor:
        return self.value_head(self._score(observations)[0]).squeeze(1)

    def _best_nodes(self, observations: Sequence[Observation]) -> list[int]:
        if not observations:
            return []
        rows = best_positions(self._score(observations)[1], [seen.candidates for seen in observations])
        return [int(seen.nodes[row]) for seen, row in zip(observations, rows, strict=True)]

    def _score(self, observations: Sequence[Observation]) -> tuple[Tensor, Tensor]:
        """A context for each state, and a term for each candidate, state after state."""
        offsets = starts([len(seen.features) for seen in observations])
        x = self._tensor(np.concatenate([seen.features for seen in observations])[:, : self.skip.in_features])
        sources = np.concatenate([seen.sources for seen in observations])
        sources = sources + np.repeat(offsets, [len(seen.sources) for seen in observations])
        targets = np.repeat(np.arange(len(x)), np.concatenate([seen.degrees for seen in observations]))
        shares = self._tensor(np.concatenate([seen.shares for seen in observations]))
        if self.arguments["features"] == "raw":
            shares = torch.ones_like(shares)
        h = self.encoder(x, self._tensor(np.stack([sources, targets])), edge_weight=shares) + self.skip(x)

        counts = [seen.candidates for seen in observations]
        states = np.repeat(np.arange(len(observations)), counts)
        rows = self._tensor(np.arange(len(states)) + (offsets - starts(counts))[states])
        candidates, owners = h.index_select(0, rows), self._tensor(states)
        pooled = [scatter(candidates, owners, dim_size=len(observations), reduce=how) for how in ("max", "mean")]
        context = self.pool(torch.cat(pooled, dim=1))
        return context, self.first_head(torch.cat([candidates, context.index_select(0, owners)], dim=1)).squeeze(1)

    def _tensor(self, array: NDArray[Any]) -> Tensor:
        return torch.from_numpy(array).to(self.skip.weight.device)
