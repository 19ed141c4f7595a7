"""The advisor: a GNN that predicts the regret of each repair on the shortlist."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from gnnpr.errors import InputError
from gnnpr.learning.encoders import build_encoder
from gnnpr.learning.unseen.features import FEATURES, REGRET
from gnnpr.learning.unseen.graphs import FeatureConfig, FeatureGraphs
from gnnpr.solvers.unseen.evaluation import QUICK, THOROUGH
from gnnpr.solvers.unseen.lookahead import SHORTLIST


class Advisor(nn.Module):
    """It starts out as the index policy: its head, which begins at 0, corrects the forest's own regrets."""

    kind, format_version = "advisor", 2  # which a release without advisors refuses
    feature_version, feature_config = 2, FeatureConfig(QUICK, THOROUGH, 12)

    def __init__(self, width: int, encoder: dict[str, Any], features: int = feature_version) -> None:
        super().__init__()
        if features != self.feature_version:
            raise InputError(f"its features are of version {features}; upgrade gnnpr to open it.")
        self.arguments = {"width": width, "encoder": dict(encoder), "features": features}
        self.encoder = build_encoder(encoder, len(FEATURES), width)
        self.own = nn.Linear(width + len(FEATURES), 2 * width)
        self.rivals = nn.Linear(2 * width, 2 * width)
        self.hidden = nn.Linear(2 * width, width)
        self.out = nn.Linear(width, 1)
        nn.init.zeros_(self.out.weight)

    def forward(self, graphs: FeatureGraphs) -> tuple[Tensor, Tensor]:
        """A row for each graph: its shortlist's squashed regrets, but for a constant; and which positions it fills."""
        offsets, positions = np.cumsum(graphs.sizes) - graphs.sizes, np.arange(SHORTLIST)
        filled = positions < graphs.listed[:, None]
        listed_rows = (offsets[:, None] + positions * filled).ravel()  # an empty position repeats the first
        targets = np.repeat(np.arange(len(graphs.degrees)), graphs.degrees)
        sources = graphs.sources + np.repeat(offsets, graphs.sizes)[targets]
        arrays = graphs.features, np.stack([sources, targets]), graphs.weights, listed_rows, filled
        x, arcs, weights, rows, mask = (torch.from_numpy(array).to(self.out.weight.device) for array in arrays)
        embeddings = self.encoder(x, arcs, edge_weight=weights).index_select(0, rows)
        x = x.index_select(0, rows)
        own = self.own(torch.cat([embeddings, x], dim=1)).view(*mask.shape, -1)
        together = (own + self.rivals(own.relu().amax(dim=1, keepdim=True))).relu()
        return x[:, REGRET].view(mask.shape) + self.out(self.hidden(together).relu()).squeeze(2), mask
