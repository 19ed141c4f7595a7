"""A message-passing layer that reads both ends of an edge and the edge's own features."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch_geometric.nn import MessagePassing
from torch_geometric.utils import scatter

from gnnpr.learning.networks.messages import gather, gather_gradients, trace_for, weight_gradients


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
