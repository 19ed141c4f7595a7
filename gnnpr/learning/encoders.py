"""Networks that turn node features into node embeddings, and which of them a model file may name."""

import warnings
from typing import Any

import torch
from torch import Tensor, nn
from torch_geometric.nn import GAT, GCN, GIN, EdgeCNN, GraphSAGE, SimpleConv

from gnnpr.errors import InputError
from gnnpr.learning.networks.edge_conv import SumMaxConv

_MOST_LAYERS = 64
_KNOWN: dict[str, type[nn.Module]] = {
    f"torch_geometric.nn.{model.__name__}": model for model in (GAT, GCN, GIN, EdgeCNN, GraphSAGE)
}


class Encoder(nn.Module):
    """The base of a user's own encoder: once its module is imported, configs and model files can name it.

    It is built with `in_channels`, `hidden_channels` and the keys of its config, and called with
    `(x, edge_index, edge_weight=...)`, edges sorted by receiver. It returns `hidden_channels` values for each node.
    One that sets `supports_edge_attr`, as PyTorch Geometric's models do, is also built with `edge_dim` and called with
    `edge_attr`.
    """

    supports_edge_attr = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        _KNOWN[f"{cls.__module__}.{cls.__qualname__}"] = cls


class SumMaxEncoder(Encoder):
    """The plain GNN's: residual blocks of layer norm, a SumMaxConv and a small MLP. With no layers, no messages pass.

    With `sweeps`, every other layer sweeps inward, from the farthest nodes to the candidates, along the edges that have
    an `edge_rank`. The others pass one message along every edge.
    """

    supports_edge_attr = True

    def __init__(
        self, in_channels: int, hidden_channels: int, num_layers: int, edge_dim: int, sweeps: bool = True
    ) -> None:
        super().__init__()
        width = hidden_channels
        self.embed = nn.Sequential(nn.Linear(in_channels, width), nn.ReLU(), nn.Linear(width, width))
        self.convs = nn.ModuleList(
            SumMaxConv(width + in_channels * sweep, width, edge_dim, sweep)
            for sweep in (sweeps and layer % 2 == 0 for layer in range(num_layers))
        )
        self.updates = nn.ModuleList(
            nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(inplace=True), nn.Linear(width, width, bias=False))
            for _ in range(num_layers)
        )

    def forward(
        self,
        x: Tensor,
        edge_index: Tensor,
        edge_weight: Tensor,
        edge_attr: Tensor,
        edge_rank: Tensor | None = None,
        edge_share: Tensor | None = None,
    ) -> Tensor:
        if edge_rank is None or edge_share is None:
            edge_rank = edge_share = torch.zeros_like(edge_weight)
        inward = edge_rank.nonzero().squeeze(1)
        inward = inward[edge_rank[inward].argsort(descending=True, stable=True)]
        swept = edge_index[:, inward], edge_attr.index_select(0, inward), edge_share[inward]
        h = self.embed(x)
        for conv, update in zip(self.convs, self.updates, strict=True):
            own = nn.functional.layer_norm(h, h.shape[1:])
            if conv.sweep:  # the inputs keep the proportions that a long sum needs, and the logarithm tames its size
                gathered = conv(torch.cat([own, x], dim=1), *swept).log1p()
            else:
                gathered = conv(own, edge_index, edge_attr, edge_weight)
            h = h + update(torch.cat([own, gathered], dim=1))
        return h


class BranchEncoder(Encoder):
    """The hybrid's: residual layers that take the maximum over a node's neighbours, and the sum over its children."""

    def __init__(self, in_channels: int, hidden_channels: int, num_layers: int) -> None:
        super().__init__()
        width = hidden_channels
        self.embed = nn.Sequential(nn.Linear(in_channels, width), nn.ReLU(), nn.Linear(width, width))
        self.most, self.under = SimpleConv("max"), SimpleConv("sum")
        self.norms = nn.ModuleList(nn.LayerNorm(width) for _ in range(num_layers))
        self.mixes = nn.ModuleList(nn.Linear(2 * width, width) for _ in range(num_layers))
        self.outs = nn.ModuleList(nn.Linear(width, width) for _ in range(num_layers))

    def forward(self, x: Tensor, edge_index: Tensor, edge_weight: Tensor) -> Tensor:
        if x.device.type == "cpu":  # the sparse kernels are three times as fast, and exist only here
            links = (_sparse(edge_index, torch.ones_like(edge_weight), len(x)),)
            branches: tuple[Tensor, ...] = (_sparse(edge_index, edge_weight, len(x)),)
        else:
            links, branches = (edge_index,), (edge_index, edge_weight)
        h = self.embed(x)
        for norm, mix, out in zip(self.norms, self.mixes, self.outs, strict=True):
            own = norm(h)
            for_all, for_parents = (half.contiguous() for half in own.tensor_split(2, dim=1))
            heard = torch.cat([own, self.most(for_all, *links), self.under(for_parents, *branches)], dim=1)
            h = h + out(mix(heard).relu())
        return h


def _sparse(edge_index: Tensor, weights: Tensor, size: int) -> Tensor:
    starts = torch.searchsorted(edge_index[1], torch.arange(size + 1))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
        return torch.sparse_csr_tensor(starts, edge_index[0], weights, (size, size), check_invariants=False)


def build_encoder(config: dict[str, Any], in_channels: int, hidden_channels: int, edge_dim: int = 0) -> nn.Module:
    """The encoder that `config["_target_"]` names. Nothing is imported, so a model file cannot run code.

    Raises InputError for one that is neither a PyTorch Geometric model nor a loaded subclass of Encoder.
    """
    options = dict(config)
    target = options.pop("_target_", None)
    if target not in _KNOWN:
        raise InputError(
            f"the encoder {target!r} is unknown; import the module that defines it as a subclass of "
            f"gnnpr.learning.encoders.Encoder, or use one of {', '.join(_KNOWN)}."
        )
    if options.get("num_layers", 0) > _MOST_LAYERS:
        raise InputError(f"an encoder can have at most {_MOST_LAYERS} layers.")
    if options.get("cached"):
        raise InputError("an encoder cannot have cached=true, since every pass reads another graph; leave it out.")
    if edge_dim and getattr(_KNOWN[target], "supports_edge_attr", False):
        options["edge_dim"] = edge_dim
    return _KNOWN[target](in_channels=in_channels, hidden_channels=hidden_channels, **options)
