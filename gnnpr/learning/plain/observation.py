"""The graph that the plain GNN reads, as arrays for the replay and as PyTorch Geometric's Data and Batch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch_geometric.data import Batch, Data

from gnnpr.learning.networks.layers import Float32Array
from gnnpr.model.rules import Ints


class Observation(NamedTuple):
    """Node 0 stands for the network as a whole, and nodes 1, 2, ... are the candidates. Edges are sorted by target."""

    x: Float32Array
    edges: NDArray[np.int32]  # rows of (source, target)
    edge_attr: Float32Array
    edge_weight: Float32Array  # of each edge's message, in a sum
    edge_rank: Float32Array  # 0, unless the source is farther than the target; then it rises with the source's distance
    edge_share: Float32Array  # the weight in a sweep: a node's message is divided among its shortest paths
    candidates: Ints  # what the recovery calls each

    def to_data(self) -> Data:
        """With `x`, `edge_index`, `edge_attr`, `edge_weight`, `edge_rank`, `edge_share`, and the mask `candidate`."""
        return Data(**_tensors([self]))


def collate(observations: Sequence[Observation]) -> Batch:
    """The tensors that `Batch.from_data_list` would give, several times sooner."""
    sizes = torch.tensor([len(seen.x) for seen in observations])
    ptr = torch.nn.functional.pad(sizes.cumsum(0), (1, 0))
    return Batch(**_tensors(observations), batch=torch.repeat_interleave(sizes), ptr=ptr)


def _tensors(observations: Sequence[Observation]) -> dict[str, torch.Tensor]:
    x, edges, edge_attr, edge_weight, edge_rank, edge_share, _ = map(np.concatenate, zip(*observations, strict=True))
    sizes, edge_counts, candidates = np.array([(len(o.x), len(o.edges), len(o.candidates)) for o in observations]).T
    starts = np.cumsum(sizes) - sizes
    position = np.arange(len(x)) - np.repeat(starts, sizes)
    arrays = {
        "x": x,
        "edge_index": np.ascontiguousarray(edges.T + np.repeat(starts, edge_counts)),
        "edge_attr": edge_attr,
        "edge_weight": edge_weight,
        "edge_rank": edge_rank,
        "edge_share": edge_share,
        "candidate": (position > 0) & (position <= np.repeat(candidates, sizes)),
    }
    return {name: torch.from_numpy(array) for name, array in arrays.items()}


def sorted_by_target(seen: Observation) -> Observation:
    order = np.argsort(seen.edges[:, 1], kind="stable")
    return Observation._make([seen.x, *(part[order] for part in seen[1:-1]), seen.candidates])
