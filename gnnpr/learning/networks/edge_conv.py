"""A message-passing layer that reads both ends of an edge and the edge's own features."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch_geometric.nn import MessagePassing
from torch_geometric.utils import scatter

from gnnpr.compiling import kernel
from gnnpr.learning.networks.layers import Float32Array
from gnnpr.model.rules import Ints


class SumMaxConv(MessagePassing):
    """message = relu(A source + B target + C edge). Half of its channels are summed, and half take the maximum.

    Sums add up what lies behind a node, and maxima pick the best way on. On a CPU one compiled loop does the work of
    `message` and `aggregate`, several times sooner.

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
        source, target, edge = self.source(x), self.target(x), self.edge(edge_attr)
        if self.fused and source.device.type == "cpu" and source.dtype == torch.float32:
            return _FusedMessages.apply(source, target, edge, edge_index, edge_weight, self.sweep)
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
        ctx.graph = np.ascontiguousarray(edge_index.numpy()), weight.contiguous().numpy(), sweep
        if edge_index.numel() and not 0 <= ctx.graph[0].min() <= ctx.graph[0].max() < len(source):
            raise IndexError("edge_index names a node that x does not have")  # the compiled loops do not check
        ctx.state = np.empty(edge.shape, np.int8), np.full(source.shape, -1, np.int32)
        gathered = torch.zeros_like(source)
        parts = (part.detach().numpy() for part in (source, target, edge))
        _forward(*parts, *ctx.graph, *ctx.state, gathered.numpy())
        return gathered

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        gathered = gradients[0].clone(memory_format=torch.contiguous_format)
        source, target = torch.zeros_like(gathered), torch.zeros_like(gathered)
        edge = torch.empty(ctx.state[0].shape)
        _backward(source.numpy(), target.numpy(), edge.numpy(), *ctx.graph, *ctx.state, gathered.numpy())
        return source, target, edge, None, None, None


@kernel
def _forward(
    source: Float32Array, target: Float32Array, edge: Float32Array, edge_index: Ints, weight: Float32Array,
    sweep: bool, active: NDArray[np.int8], winner: NDArray[np.int32], gathered: Float32Array,
) -> None:  # fmt: skip
    """Also notes which summed messages are above 0, and which edge gave each maximum. A sweep overwrites `edge`."""
    half, zero = source.shape[1] // 2, np.float32(0)
    for e in range(len(edge)):
        s, t, share = edge_index[0, e], edge_index[1, e], weight[e]
        a, b, c, sums, on = source[s], target[t], edge[e], gathered[t], active[e]
        if sweep:
            received = gathered[s]
            for k in range(len(c)):
                c[k] += received[k]
        for k in range(half):
            message = a[k] + b[k] + c[k]
            on[k] = message > zero
            sums[k] += share * message if message > zero else zero
        a, b, c, most, won = a[half:], b[half:], c[half:], sums[half:], winner[t, half:]
        for k in range(len(most)):
            message, before = a[k] + b[k] + c[k], most[k]
            won[k] = np.int32(e) if message > before else won[k]
            most[k] = message if message > before else before


@kernel
def _backward(
    source: Float32Array, target: Float32Array, edge: Float32Array, edge_index: Ints, weight: Float32Array,
    sweep: bool, active: NDArray[np.int8], winner: NDArray[np.int32], gathered: Float32Array,
) -> None:  # fmt: skip
    """From the gradient of `gathered` to those of the first three."""
    half, zero = source.shape[1] // 2, np.float32(0)
    for e in range(len(edge) - 1, -1, -1):
        s, t, share = edge_index[0, e], edge_index[1, e], weight[e]
        own, sums, on = edge[e], gathered[t], active[e]
        for k in range(half):
            own[k] = share * sums[k] * np.float32(on[k])
        rest, most, won = own[half:], sums[half:], winner[t, half:]
        for k in range(len(rest)):
            gradient = most[k]
            rest[k] = gradient if won[k] == np.int32(e) else zero
        a, b = source[s], target[t]
        for k in range(len(own)):
            a[k] += own[k]
            b[k] += own[k]
        if sweep:
            received = gathered[s]
            for k in range(len(own)):
                received[k] += own[k]
