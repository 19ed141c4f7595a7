"""Attention by which each node divides its message among its edges."""

import torch
from torch import Tensor, nn
from torch_geometric.utils import softmax

from gnnpr.learning.networks.sweeps import SHARPNESS

_HIDDEN = 16


class EdgeShares(nn.Module):
    """A weight for each edge, from both ends and its own features. The weights of one source add up to 1.

    A sum that is swept along them counts each node once, on the way by which the network expects to reach it.
    """

    def __init__(self, in_channels: int, edge_dim: int) -> None:
        super().__init__()
        self.ends = nn.Linear(in_channels, 2 * _HIDDEN)
        self.edge = nn.Linear(edge_dim, _HIDDEN, bias=False)
        self.logit = nn.Linear(_HIDDEN, 1, bias=False)

    def forward(self, x: Tensor, edge_index: Tensor, edge_attr: Tensor) -> Tensor:
        source, target = self.ends(x).to(edge_attr.dtype).chunk(2, dim=1)
        with torch.autocast("cpu", enabled=False):
            hidden = source.index_select(0, edge_index[0]) + target.index_select(0, edge_index[1])
            logits = SHARPNESS * self.logit((hidden + self.edge(edge_attr)).relu()).squeeze(1)
        return softmax(logits, edge_index[0], num_nodes=len(x))
