"""The hybrid: a small GNN on a planner's features, which learns when to trust each of seven quick plans."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch_geometric.utils import scatter

from gnnpr.learning.encoders import build_encoder, embed
from gnnpr.learning.env.recovery import NONE
from gnnpr.learning.env.rewards import Episode
from gnnpr.learning.hybrid.columns import NODE_FEATURES, RAW_FEATURES, Observation
from gnnpr.learning.hybrid.recovery import HybridRecovery
from gnnpr.learning.hybrid.shaping import ShapedEpisode
from gnnpr.learning.hybrid.teacher import TaughtEpisode
from gnnpr.learning.hybrid.windows import work_through
from gnnpr.learning.networks.layers import head, starts
from gnnpr.learning.networks.pairs import PairQNetwork, Scores
from gnnpr.learning.training.ranking import FINE
from gnnpr.model.problem import Problem


class Choice(NamedTuple):
    """The free picks of a pair, as rows. A started first node is no pick: the observation is of the state after it."""

    row: int
    later: Observation  # after that pick, if there is another
    later_row: int = NONE


class GnnQNetwork(PairQNetwork):
    """With `features="raw"` it sees only the scenario's own amounts, and nothing of the forests."""

    kind, observation_type = "gnn", Observation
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

    def observe(self, recovery: HybridRecovery) -> Observation:
        return recovery.committed().evaluation.observation

    def blank(self, observation: Observation) -> Observation:
        features, sources, degrees, shares, nodes, _ = observation
        return Observation(features[:0], sources[:0], degrees[:0], shares[:0], nodes[:0], 0)

    def advantages(self, seen: Observation) -> NDArray[np.float32]:
        terms = self.score([seen]).candidates.detach().cpu().numpy()
        return terms - terms.max()

    def score(self, observations: Sequence[Observation]) -> Scores:
        offsets = starts([len(seen.features) for seen in observations])
        x = self._tensor(np.concatenate([seen.features for seen in observations])[:, : self.skip.in_features])
        sources = np.concatenate([seen.sources for seen in observations])
        sources = sources + np.repeat(offsets, [len(seen.sources) for seen in observations])
        targets = np.repeat(np.arange(len(x)), np.concatenate([seen.degrees for seen in observations]))
        shares = self._tensor(np.concatenate([seen.shares for seen in observations]))
        if self.arguments["features"] == "raw":
            shares = torch.ones_like(shares)
        batch = self._tensor(np.repeat(np.arange(len(observations)), [len(seen.features) for seen in observations]))
        h = embed(self.encoder, x, self._tensor(np.stack([sources, targets])), batch, edge_weight=shares) + self.skip(x)

        counts = [seen.candidates for seen in observations]
        states = np.repeat(np.arange(len(observations)), counts)
        rows = self._tensor(np.arange(len(states)) + (offsets - starts(counts))[states])
        candidates, owners = h.index_select(0, rows), self._tensor(states)
        pooled = [scatter(candidates, owners, dim_size=len(observations), reduce=how) for how in ("max", "mean")]
        context = self.pool(torch.cat(pooled, dim=1))
        terms = self.first_head(torch.cat([candidates, context.index_select(0, owners)], dim=1))
        return Scores(self.value_head(context).squeeze(1), terms.squeeze(1), owners)

    def _tensor(self, array: NDArray[Any]) -> Tensor:
        return torch.from_numpy(array).to(self.skip.weight.device)
