"""From a batch of observations to node embeddings, a context for each state, and a term for each candidate."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch_geometric.utils import scatter

from gnnpr.learning.encoders import build_encoder, embed
from gnnpr.learning.hybrid.columns import Observation
from gnnpr.learning.networks.layers import head, starts
from gnnpr.learning.networks.q_network import QNetwork
from gnnpr.model.rules import Ints


class Scored(NamedTuple):
    embeddings: Tensor
    offsets: Ints  # each observation's first row
    context: Tensor  # a row for each state
    terms: Tensor  # a term for each candidate, state after state
    states: Tensor  # the state of each


class GraphQNetwork(QNetwork):
    """It reads the first `columns` features of an observation."""

    kind, one_step, observation_type = "gnn", False, Observation

    def __init__(self, columns: int, width: int, encoder: dict[str, Any]) -> None:
        super().__init__()
        self.arguments = {"width": width, "encoder": dict(encoder)}
        self.encoder = build_encoder(encoder, columns, width)
        self.skip = nn.Linear(columns, width)
        self.pool = nn.Linear(2 * width, width)
        self.value_head = head(width, width)
        self.first_head = head(2 * width, width)

    def _score(self, observations: Sequence[Observation]) -> Scored:
        offsets = starts([len(seen.features) for seen in observations])
        x = self._tensor(np.concatenate([seen.features for seen in observations])[:, : self.skip.in_features])
        sources = np.concatenate([seen.sources for seen in observations])
        sources = sources + np.repeat(offsets, [len(seen.sources) for seen in observations])
        targets = np.repeat(np.arange(len(x)), np.concatenate([seen.degrees for seen in observations]))
        shares = self._tensor(self._edge_weights(observations))
        batch = self._tensor(np.repeat(np.arange(len(observations)), [len(seen.features) for seen in observations]))
        h = embed(self.encoder, x, self._tensor(np.stack([sources, targets])), batch, edge_weight=shares) + self.skip(x)

        counts = [seen.candidates for seen in observations]
        states = np.repeat(np.arange(len(observations)), counts)
        rows = self._tensor(np.arange(len(states)) + (offsets - starts(counts))[states])
        candidates, owners = h.index_select(0, rows), self._tensor(states)
        pooled = [scatter(candidates, owners, dim_size=len(observations), reduce=how) for how in ("max", "mean")]
        context = self.pool(torch.cat(pooled, dim=1))
        terms = self.first_head(torch.cat([candidates, context.index_select(0, owners)], dim=1)).squeeze(1)
        return Scored(h, offsets, context, terms, owners)

    def _edge_weights(self, observations: Sequence[Observation]) -> NDArray[np.float32]:
        return np.concatenate([seen.shares for seen in observations])

    def _tensor(self, array: NDArray[Any]) -> Tensor:
        return torch.from_numpy(array).to(self.skip.weight.device)
