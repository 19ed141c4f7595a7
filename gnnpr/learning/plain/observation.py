"""The graph that the plain GNN reads, as arrays for the replay and as PyTorch Geometric's Data and Batch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch_geometric.data import Batch, Data

from gnnpr.model.rules import Ints

Float32Array = NDArray[np.float32]


class Observation(NamedTuple):
    """Node 0 stands for the network as a whole, and nodes 1, 2, ... are the candidates. Edges are sorted by target."""

    x: Float32Array
    edges: NDArray[np.int32]  # rows of (source, target)
    edge_attr: Float32Array
    edge_weight: Float32Array  # of each edge's message, in a sum
    candidates: Ints  # what the recovery calls each

    def to_data(self) -> Data:
        """With `x`, `edge_index`, `edge_attr`, `edge_weight`, and the mask `candidate`."""
        return Data(**_tensors([self]))


def collate(observations: Sequence[Observation]) -> Batch:
    """The tensors that `Batch.from_data_list` would give, several times sooner."""
    sizes = torch.tensor([len(seen.x) for seen in observations])
    ptr = torch.nn.functional.pad(sizes.cumsum(0), (1, 0))
    return Batch(**_tensors(observations), batch=torch.repeat_interleave(sizes), ptr=ptr)


def _tensors(observations: Sequence[Observation]) -> dict[str, torch.Tensor]:
    x, edges, edge_attr, edge_weight, _ = map(np.concatenate, zip(*observations, strict=True))
    sizes, edge_counts, candidates = np.array([(len(o.x), len(o.edges), len(o.candidates)) for o in observations]).T
    starts = np.cumsum(sizes) - sizes
    position = np.arange(len(x)) - np.repeat(starts, sizes)
    arrays = {
        "x": x,
        "edge_index": np.ascontiguousarray(edges.T + np.repeat(starts, edge_counts)),
        "edge_attr": edge_attr,
        "edge_weight": edge_weight,
        "candidate": (position > 0) & (position <= np.repeat(candidates, sizes)),
    }
    return {name: torch.from_numpy(array) for name, array in arrays.items()}


def sorted_by_target(
    x: Float32Array, edges: NDArray[np.int32], edge_attr: Float32Array, edge_weight: Float32Array, candidates: Ints
) -> Observation:
    order = np.argsort(edges[:, 1], kind="stable")
    return Observation(x, edges[order], edge_attr[order], edge_weight[order], candidates)
