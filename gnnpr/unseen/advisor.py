"""The advisor: a GNN that predicts the regret of each repair on the shortlist."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from gnnpr.errors import InputError
from gnnpr.learning.encoders import build_encoder, embed
from gnnpr.learning.features import (
    FeatureGraph,
    side_by_side,
)
from gnnpr.learning.q_network import torch_threads
from gnnpr.model.rules import Ints
from gnnpr.unseen.advisor_inputs import FEATURES, REGRET, FeatureConfig, graphs_of
from gnnpr.unseen.index_policy import QUICK, SHORTLIST, THOROUGH, Effort, in_batches, ranked
from gnnpr.unseen.outage import Observation

_BATCH = 256  # graphs; a pass over so many stays in the processor's cache
_SWEPT = Effort(paths=False, sweeps=True, revisions=0)
# By the version that a model file states.
_FEATURE_CONFIGS = {1: FeatureConfig(_SWEPT, _SWEPT._replace(searched=True), 32), 2: FeatureConfig(QUICK, THOROUGH, 12)}


class Advisor(nn.Module):
    """It starts out as the index policy: its head, which begins at 0, corrects the forest's own regrets."""

    kind, format_version = "advisor", 2  # which a release without advisors refuses

    def __init__(self, width: int, encoder: dict[str, Any], features: int = 2) -> None:
        super().__init__()
        if features not in _FEATURE_CONFIGS:
            raise InputError(f"its features are of version {features}; upgrade gnnpr to open it.")
        self.feature_config = _FEATURE_CONFIGS[features]
        self.arguments = {"width": width, "encoder": dict(encoder), "features": features}
        self.encoder = build_encoder(encoder, len(FEATURES), width)
        self.own = nn.Linear(width + len(FEATURES), 2 * width)
        self.rivals = nn.Linear(2 * width, 2 * width)
        self.hidden = nn.Linear(2 * width, width)
        self.out = nn.Linear(width, 1)
        nn.init.zeros_(self.out.weight)

    def forward(self, graphs: Sequence[FeatureGraph]) -> tuple[Tensor, Tensor]:
        """A row for each graph: its shortlist's squashed regrets, but for a constant; and which positions it fills."""
        (offsets, arrays), positions = side_by_side(graphs), np.arange(SHORTLIST)
        filled = positions < np.array([graph.candidates for graph in graphs])[:, None]
        listed_rows = (offsets[:, None] + positions * filled).ravel()  # an empty position repeats the first
        x, arcs, batch, weights, rows, mask = (
            torch.from_numpy(array).to(self.out.weight.device) for array in (*arrays, listed_rows, filled)
        )
        embeddings = embed(self.encoder, x, arcs, batch, edge_weight=weights).index_select(0, rows)
        x = x.index_select(0, rows)
        own = self.own(torch.cat([embeddings, x], dim=1)).view(*mask.shape, -1)
        together = (own + self.rivals(own.relu().amax(dim=1, keepdim=True))).relu()
        return x[:, REGRET].view(mask.shape) + self.out(self.hidden(together).relu()).squeeze(2), mask

    @torch.inference_mode()
    def rank(self, observations: Sequence[Observation], searched: bool = False) -> list[Ints]:
        """The network as a policy: its order of each shortlist, on the quick forest or else the `searched` one."""
        config = self.feature_config
        effort, rankings = config.searched if searched else config.quick, []
        with torch_threads(1):
            for first in range(0, len(observations), _BATCH):
                graphs = in_batches(graphs_of, observations[first : first + _BATCH], effort, config.rows)
                for graph, regrets in zip(graphs, self(graphs)[0].nan_to_num().cpu().numpy(), strict=True):
                    rankings.append(ranked(graph.nodes, regrets[: graph.candidates]))
        return rankings
