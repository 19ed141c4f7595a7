"""An encoder made of any one of PyTorch Geometric's layers."""

from inspect import Parameter, signature
from typing import Any

import torch_geometric
from torch import Tensor, nn
from torch_geometric.nn import GPSConv, MessagePassing, TransformerConv

from gnnpr.errors import InputError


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
