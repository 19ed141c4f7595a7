"""Observations as PyTorch Geometric's Data and Batch."""

from collections.abc import Sequence

import numpy as np
import torch
from torch_geometric.data import Batch, Data

from gnnpr.learning.plain.observation import Observation


def data_of(seen: Observation) -> Data:
    return Data(**_tensors([seen]))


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
