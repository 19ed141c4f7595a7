"""Networks that turn node features into node embeddings, and which of them a model file may name."""

import re
import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn
from torch_geometric.nn import GAT, GCN, GIN, ChebConv, EdgeCNN, GraphSAGE, GRUAggregation, LSTMAggregation, SimpleConv
from torch_geometric.nn.attention import PerformerAttention
from torch_geometric.utils import degree

from gnnpr.errors import InputError
from gnnpr.learning.networks.attention import EdgeShares
from gnnpr.learning.networks.conv_stack import LAYERS, ConvStack
from gnnpr.learning.networks.edge_conv import SumMaxConv
from gnnpr.learning.networks.sweeps import ATTENTION, INWARD, OUTWARD, SWEEPS, sweep_of_each_layer

_MOST_LAYERS = 64
_PADDED_TO = 128  # nodes
_KNOWN: dict[str, type[nn.Module]] = {
    f"torch_geometric.nn.{model.__name__}": model for model in (GAT, GCN, GIN, EdgeCNN, GraphSAGE)
}
# Parts of PyG whose result depends on the largest graph or degree in a batch, even if they are given `batch`.
_READ_THE_WHOLE_BATCH = ChebConv, GRUAggregation, LSTMAggregation, PerformerAttention


class Encoder(nn.Module):
    """The base of a user's own encoder: once its module is imported, configs and model files can name it.

    It is built with `in_channels`, `hidden_channels` and the keys of its config, and called with
    `(x, edge_index, edge_weight=...)`, edges sorted by receiver. It returns `hidden_channels` values for each node.
    One that sets `supports_edge_attr`, as PyTorch Geometric's models do, is also built with `edge_dim` and called with
    `edge_attr`.

    It is called with one graph at a time, unless it sets `supports_batch`. It then gets many graphs at once, which is
    much faster, with PyG's `batch`: the number of each node's graph. It must keep them apart.
    """

    supports_edge_attr = False
    supports_batch = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        _KNOWN[f"{cls.__module__}.{cls.__qualname__}"] = cls


class SumMaxEncoder(Encoder):
    """The plain GNN's: residual blocks of layer norm, a SumMaxConv and a small MLP. With no layers, no messages pass.

    Every other layer takes the next of `sweeps`, which run along the edges that have an `edge_rank`. The rest pass one
    message along every edge.

    - `inward` runs from the farthest nodes to the candidates, weighted by `edge_share`.
    - `outward` runs back, and takes the mean over a node's edges.
    - `attention` runs inward, and learns the weights.
    """

    supports_edge_attr = True

    def __init__(
        self,
        in_channels: int,
        hidden_channels: int,
        num_layers: int,
        edge_dim: int,
        sweeps: Sequence[str] | bool = SWEEPS,
    ) -> None:
        super().__init__()
        width, self.sweeps = hidden_channels, sweep_of_each_layer(num_layers, sweeps)
        self.embed = nn.Sequential(nn.Linear(in_channels, width), nn.ReLU(), nn.Linear(width, width))
        self.convs = nn.ModuleList(
            SumMaxConv(width + in_channels * bool(sweep), width, edge_dim, bool(sweep)) for sweep in self.sweeps
        )
        self.updates = nn.ModuleList(
            nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(inplace=True), nn.Linear(width, width, bias=False))
            for _ in range(num_layers)
        )
        self.shares = nn.ModuleDict(
            {str(layer): EdgeShares(width, edge_dim) for layer, sweep in enumerate(self.sweeps) if sweep == ATTENTION}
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
        ends, attr, size = edge_index[:, inward], edge_attr.index_select(0, inward), len(x)
        swept = {
            INWARD: (ends, attr, edge_share[inward]),
            OUTWARD: (ends.flip(0, 1), attr.flip(0), 1 / degree(ends[0], size)[ends[0]].flip(0)),
        }
        if torch.is_autocast_enabled("cpu"):  # each new shape of a bfloat16 product is compiled anew
            x = nn.functional.pad(x, (0, 0, 0, -size % _PADDED_TO))
        h = self.embed(x)
        for layer, (sweep, conv, update) in enumerate(zip(self.sweeps, self.convs, self.updates, strict=True)):
            own = nn.functional.layer_norm(h, h.shape[1:])
            if sweep is None:
                gathered = conv(own, edge_index, edge_attr, edge_weight)
            else:  # the inputs keep the proportions that a long sum needs, and the logarithm tames its size
                edges = (ends, attr, self.shares[str(layer)](own, ends, attr)) if sweep == ATTENTION else swept[sweep]
                gathered = conv(torch.cat([own, x.to(h.dtype)], dim=1), *edges).log1p()
            h = h + update(torch.cat([own, gathered.to(h.dtype)], dim=1))
        return h[:size].to(x.dtype)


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

    Raises InputError for one that is neither a model or layer of PyTorch Geometric nor a loaded subclass of Encoder.
    """
    options = dict(config)
    named = options.pop("_target_", None)
    target = re.sub(r"^(torch_geometric\.nn)\.(models|conv)\.", r"\1.", str(named))  # as PyG's manual names them
    if target not in _KNOWN | LAYERS:
        raise InputError(
            f"the encoder {named!r} is unknown; import the module that defines it as a subclass of "
            f"gnnpr.learning.encoders.Encoder, or use a layer such as torch_geometric.nn.TransformerConv, or one of "
            f"{', '.join(_KNOWN)}."
        )
    if options.get("num_layers", 0) > _MOST_LAYERS:
        raise InputError(f"an encoder can have at most {_MOST_LAYERS} layers.")
    if options.get("cached"):
        raise InputError("an encoder cannot have cached=true, since every pass reads another graph; leave it out.")
    if target in LAYERS:
        encoder: Any = ConvStack(LAYERS[target], in_channels, hidden_channels, edge_dim=edge_dim, **options)
    else:
        if edge_dim and _KNOWN[target].supports_edge_attr:
            options["edge_dim"] = edge_dim
        encoder = _KNOWN[target](in_channels=in_channels, hidden_channels=hidden_channels, **options)
    if not isinstance(encoder, Encoder):
        encoder.supports_batch = _keeps_graphs_apart(encoder)
    return encoder


def _keeps_graphs_apart(encoder: nn.Module) -> bool:
    """For a model or layers of PyG. GIN and EdgeCNN also have norms inside their layers, which get no `batch`."""
    if isinstance(encoder, GIN | EdgeCNN) and encoder.supports_norm_batch:
        return False
    return not any(isinstance(part, _READ_THE_WHOLE_BATCH) for part in encoder.modules())


def embed(encoder: nn.Module, x: Tensor, edge_index: Tensor, batch: Tensor, **of_edges: Tensor) -> Tensor:
    """The embeddings of a batch's nodes, each graph's as if it were alone. Edges are sorted by receiver."""
    if type(encoder) in (SumMaxEncoder, BranchEncoder):  # which only pass messages along edges
        return encoder(x, edge_index, **of_edges)
    if encoder.supports_batch:
        return encoder(x, edge_index, batch=batch, **of_edges)
    node_starts = torch.searchsorted(batch, torch.arange(int(batch[-1]) + 2, device=batch.device))
    edge_starts = torch.searchsorted(edge_index[1].contiguous(), node_starts)
    embeddings = []
    for nodes, edges in zip(_slices(node_starts), _slices(edge_starts), strict=True):
        own = {name: values[edges] for name, values in of_edges.items()}
        embeddings.append(encoder(x[nodes], edge_index[:, edges] - nodes.start, **own))
    return torch.cat(embeddings)


def _slices(starts: Tensor) -> list[slice]:
    return [slice(start, end) for start, end in pairwise(starts.tolist())]
