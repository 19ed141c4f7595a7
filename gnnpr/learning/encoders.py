"""Networks that turn node features into node embeddings, their layers, and which of them a model file may name."""

import re
import warnings
from collections.abc import Sequence
from inspect import Parameter, signature
from itertools import pairwise
from typing import Any

import numpy as np
import torch
import torch_geometric
from torch import Tensor, nn
from torch_geometric.nn import (
    GAT,
    GCN,
    GIN,
    ChebConv,
    EdgeCNN,
    GPSConv,
    GraphSAGE,
    GRUAggregation,
    LSTMAggregation,
    MessagePassing,
    SimpleConv,
    TransformerConv,
)
from torch_geometric.nn.attention import PerformerAttention
from torch_geometric.utils import degree, scatter, softmax

from gnnpr.errors import InputError
from gnnpr.learning.arrays import (
    ATTENTION,
    INWARD,
    OUTWARD,
    SHARPNESS,
    SWEEPS,
    gather,
    gather_gradients,
    sweep_of_each_layer,
    trace_for,
    weight_gradients,
)

_MOST_LAYERS = 64
_PADDED_TO = 128  # nodes
_KNOWN: dict[str, Any] = {
    f"torch_geometric.nn.{model.__name__}": model for model in (GAT, GCN, GIN, EdgeCNN, GraphSAGE)
}
# Parts of PyG whose result depends on the largest graph or degree in a batch, even if they are given `batch`.
_READ_THE_WHOLE_BATCH = ChebConv, GRUAggregation, LSTMAggregation, PerformerAttention

_ATTENTION_WIDTH = 16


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
        width = hidden_channels
        self.sweeps = sweep_of_each_layer(num_layers, sweeps)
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


class SumMaxConv(MessagePassing):
    """message = relu(A source + B target + C edge). Half of its channels are summed, and half take the maximum.

    Sums add up what lies behind a node, and maxima pick the best way on. On a CPU one compiled loop does the work of
    `message` and `aggregate`, several times sooner. A sweep takes its edges in turn, so it runs there on any device.

    Args:
        in_channels: the size of a node's features.
        out_channels: the size of a message.
        edge_dim: the size of an edge's features.
        sweep: a source also passes on all that it has received, so one layer reaches any depth. The edges must then
            form no cycle, and each must come after those into its source.
    """

    def __init__(self, in_channels: int, out_channels: int, edge_dim: int, sweep: bool = False) -> None:
        super().__init__(aggr=None)
        self.source = nn.Linear(in_channels, out_channels, bias=False)
        self.target = nn.Linear(in_channels, out_channels)
        self.edge = nn.Linear(edge_dim, out_channels, bias=False)
        if not sweep:  # large, so that from the start each kind of edge has its channels
            nn.init.normal_(self.edge.weight, std=0.5)
        self.sweep, self.fused = sweep, True

    def forward(self, x: Tensor, edge_index: Tensor, edge_attr: Tensor, edge_weight: Tensor) -> Tensor:
        source, target = self.source(x).to(edge_attr.dtype), self.target(x).to(edge_attr.dtype)
        with torch.autocast("cpu", enabled=False):  # messages are added up in full precision
            edge = self.edge(edge_attr)
        if self.fused and source.dtype == torch.float32 and (self.sweep or x.device.type == "cpu"):
            parts = [part.cpu() for part in (source, target, edge, edge_index, edge_weight)]
            return _FusedMessages.apply(*parts, self.sweep).to(x.device)
        gathered = torch.zeros_like(source)
        for _ in range(len(x) if self.sweep else 1):  # each round reaches one edge further
            before = gathered
            gathered = self.propagate(edge_index, source=source + before, target=target, edge=edge, weight=edge_weight)
            if self.sweep and torch.allclose(gathered, before):
                break
        return gathered

    def message(self, source_j: Tensor, target_i: Tensor, edge: Tensor) -> Tensor:
        return (source_j + target_i + edge).relu()

    def aggregate(self, inputs: Tensor, index: Tensor, weight: Tensor, dim_size: int) -> Tensor:
        half = inputs.size(1) // 2
        sums = scatter(inputs[:, :half] * weight[:, None], index, dim_size=dim_size, reduce="sum")
        return torch.cat([sums, scatter(inputs[:, half:], index, dim_size=dim_size, reduce="max")], dim=1)


class _FusedMessages(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, source: Tensor, target: Tensor, edge: Tensor, edge_index: Tensor, weight: Tensor, sweep: bool
    ) -> Tensor:
        ctx.graph = np.ascontiguousarray(edge_index.numpy()), weight.detach().contiguous().numpy(), sweep
        if edge_index.numel() and not 0 <= ctx.graph[0].min() <= ctx.graph[0].max() < len(source):
            raise IndexError("edge_index names a node that x does not have")  # the compiled loops do not check
        parts = [part.detach().numpy() for part in (source, target, edge)]
        ctx.parts = parts if weight.requires_grad else None
        ctx.state, gathered = trace_for(parts[0], parts[2]), torch.zeros_like(source)
        gather(*parts, *ctx.graph, *ctx.state, gathered.numpy())
        return gathered

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        gathered = gradients[0].clone(memory_format=torch.contiguous_format)
        source, target = torch.zeros_like(gathered), torch.zeros_like(gathered)
        edge = torch.empty(ctx.state[0].shape)
        gather_gradients(source.numpy(), target.numpy(), edge.numpy(), *ctx.graph, *ctx.state, gathered.numpy())
        weight = None if ctx.parts is None else torch.empty(len(edge))
        if weight is not None:
            weight_gradients(*ctx.parts, ctx.graph[0], gathered.numpy(), weight.numpy())
        return source, target, edge, None, weight, None


class EdgeShares(nn.Module):
    """A weight for each edge, from both ends and its own features. The weights of one source add up to 1.

    A sum that is swept along them counts each node once, on the way by which the network expects to reach it.
    """

    def __init__(self, in_channels: int, edge_dim: int) -> None:
        super().__init__()
        self.ends = nn.Linear(in_channels, 2 * _ATTENTION_WIDTH)
        self.edge = nn.Linear(edge_dim, _ATTENTION_WIDTH, bias=False)
        self.logit = nn.Linear(_ATTENTION_WIDTH, 1, bias=False)

    def forward(self, x: Tensor, edge_index: Tensor, edge_attr: Tensor) -> Tensor:
        source, target = self.ends(x).to(edge_attr.dtype).chunk(2, dim=1)
        with torch.autocast("cpu", enabled=False):
            hidden = source.index_select(0, edge_index[0]) + target.index_select(0, edge_index[1])
            logits = SHARPNESS * self.logit((hidden + self.edge(edge_attr)).relu()).squeeze(1)
        return softmax(logits, edge_index[0], num_nodes=len(x))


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


class _GpsLayer(GPSConv):
    """GPSConv with the arguments of PyG's other layers. Its local half is a TransformerConv."""

    def __init__(
        self, in_channels: int, out_channels: int, edge_dim: int | None = None, norm: str | None = None, **options: Any
    ) -> None:
        local = TransformerConv(in_channels, out_channels, edge_dim=edge_dim)
        super().__init__(in_channels, local, norm=norm, **options)


LAYERS: dict[str, type[MessagePassing]] = {"torch_geometric.nn.GPSConv": _GpsLayer} | {
    f"torch_geometric.nn.{name}": layer
    for name, layer in vars(torch_geometric.nn.conv).items()
    if isinstance(layer, type) and {"in_channels", "out_channels"} <= signature(layer).parameters.keys()
}


class ConvStack(nn.Module):
    """Residual blocks of layer norm, the layer and a linear map. A layer that has an `edge_dim` gets edge features.

    Raises InputError for a layer that needs more of a graph than that, such as positions.
    """

    def __init__(
        self,
        layer: type[MessagePassing],
        in_channels: int,
        hidden_channels: int,
        num_layers: int,
        edge_dim: int = 0,
        **options: Any,
    ) -> None:
        super().__init__()
        takes = signature(layer.forward).parameters
        named = [each for each in takes.values() if each.kind is not Parameter.VAR_KEYWORD]
        needs = [each.name for each in named[1:] if each.default is Parameter.empty]
        if needs != ["x", "edge_index"]:
            raise InputError(
                f"{layer.__name__} needs {', '.join(needs)}; use a layer that needs only x and edge_index."
            )
        self._takes_batch = "batch" in takes
        self.supports_edge_attr = bool(edge_dim) and "edge_dim" in signature(layer).parameters
        options |= {"edge_dim": edge_dim} if self.supports_edge_attr else {}
        width = hidden_channels
        self.embed = nn.Linear(in_channels, width)
        self.convs = nn.ModuleList(layer(in_channels=width, out_channels=width, **options) for _ in range(num_layers))
        heads = [getattr(conv, "heads", 1) if getattr(conv, "concat", False) else 1 for conv in self.convs]
        self.outs = nn.ModuleList(nn.Linear(count * width, width) for count in heads)

    def forward(
        self, x: Tensor, edge_index: Tensor, edge_weight: Tensor, batch: Tensor | None = None, **others: Tensor
    ) -> Tensor:
        if self._takes_batch and batch is not None:
            others["batch"] = batch
        h = self.embed(x)
        for conv, out in zip(self.convs, self.outs, strict=True):
            h = h + out(conv(nn.functional.layer_norm(h, h.shape[1:]), edge_index, **others).relu())
        return h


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
