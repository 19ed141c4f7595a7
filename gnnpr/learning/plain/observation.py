"""The graph that the plain GNN reads, as arrays. It loads no torch."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.learning.networks.messages import Float32Array
from gnnpr.model.rules import Ints

if TYPE_CHECKING:
    from torch_geometric.data import Data


class Observation(NamedTuple):
    """Node 0 stands for the network as a whole, and nodes 1, 2, ... are the candidates. Edges are sorted by target."""

    x: Float32Array
    edges: NDArray[np.int32]  # rows of (source, target)
    edge_attr: Float32Array
    edge_weight: Float32Array  # of each edge's message, in a sum
    edge_rank: Float32Array  # 0, unless the source is farther than the target; then it rises with the source's distance
    edge_share: Float32Array  # the weight in a sweep: a node's message is divided among its shortest paths
    candidates: Ints  # what the recovery calls each

    def to_data(self) -> "Data":
        """With `x`, `edge_index`, `edge_attr`, `edge_weight`, `edge_rank`, `edge_share`, and the mask `candidate`."""
        from gnnpr.learning.plain.batches import data_of

        return data_of(self)


def sorted_by_target(seen: Observation) -> Observation:
    order = np.argsort(seen.edges[:, 1], kind="stable")
    return Observation._make([seen.x, *(part[order] for part in seen[1:-1]), seen.candidates])
