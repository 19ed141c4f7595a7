"""What the GNNs of every version share: from views to embeddings, a state's value, and a term for each candidate."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch_geometric.utils import scatter

from gnnpr.learning.encoders import build_encoder
from gnnpr.learning.env.recovery import NONE
from gnnpr.learning.hybrid.columns import View
from gnnpr.learning.networks.q_network import QNetwork
from gnnpr.model.rules import Ints


class Scored(NamedTuple):
    embeddings: Tensor
    offsets: Ints  # each view's first row
    context: Tensor  # a row for each state
    firsts: Tensor  # a term for each candidate, state after state
    states: Tensor  # the state of each


class GraphQNetwork(QNetwork):
    """It reads the first `columns` features of a view."""

    kind, one_step, observation_type = "gnn", False, View

    def __init__(self, columns: int, width: int, encoder: dict[str, Any]) -> None:
        super().__init__()
        self.arguments = {"width": width, "encoder": dict(encoder)}
        self.encoder = build_encoder(encoder, columns, width)
        self.skip = nn.Linear(columns, width)
        self.pool = nn.Linear(2 * width, width)
        self.value_head = head(width, width)
        self.first_head = head(2 * width, width)

    def _score(self, views: Sequence[View]) -> Scored:
        offsets = starts([len(view.features) for view in views])
        x = self._tensor(np.concatenate([view.features for view in views])[:, : self.skip.in_features])
        sources = np.concatenate([view.sources for view in views])
        sources = sources + np.repeat(offsets, [len(view.sources) for view in views])
        targets = np.repeat(np.arange(len(x)), np.concatenate([view.degrees for view in views]))
        shares = self._tensor(self._edge_weights(views))
        h = self.encoder(x, self._tensor(np.stack([sources, targets])), edge_weight=shares) + self.skip(x)

        counts = [view.firsts for view in views]
        states = np.repeat(np.arange(len(views)), counts)
        rows = self._tensor(np.arange(len(states)) + (offsets - starts(counts))[states])
        candidates, owners = h.index_select(0, rows), self._tensor(states)
        pooled = [scatter(candidates, owners, dim_size=len(views), reduce=how) for how in ("max", "mean")]
        context = self.pool(torch.cat(pooled, dim=1))
        firsts = self.first_head(torch.cat([candidates, context.index_select(0, owners)], dim=1)).squeeze(1)
        return Scored(h, offsets, context, firsts, owners)

    def _edge_weights(self, views: Sequence[View]) -> NDArray[np.float32]:
        return np.concatenate([view.shares for view in views])

    def _tensor(self, array: NDArray[Any]) -> Tensor:
        return torch.from_numpy(array).to(self.skip.weight.device)


def head(inputs: int, width: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))


def starts(counts: Sequence[int]) -> Ints:
    return np.cumsum([0, *counts[:-1]])


def best_places(values: Tensor, counts: Sequence[int]) -> list[int]:
    """The place of the highest value within each run of `counts` values, or NONE for an empty run."""
    flat = values.cpu().numpy()
    runs = zip(starts(counts), counts, strict=True)
    return [int(flat[start : start + count].argmax()) if count else NONE for start, count in runs]
