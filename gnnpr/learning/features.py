"""What the compiled features of the networks share: short forms for a graph's arcs and steps, and a graph of rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled, inline_kernel, inline_subroutine
from gnnpr.model.rules import Ints, arrived_by, step_of
from gnnpr.solvers.graph import Graph
from gnnpr.solvers.instance import Instance

Float32Array = NDArray[np.float32]


@inline_subroutine
def arcs_of(graph: Graph | Instance, v: int) -> range:
    return range(graph.indptr[v], graph.indptr[v + 1])


@inline_subroutine
def candidate_count(graph: Graph) -> int:
    """The root of a residual graph has one arc to each candidate, and those are its nodes 1, 2, ..."""
    return graph.indptr[1]


@inline_subroutine
def step_for(graph: Graph | Instance, work: int) -> int:
    """The step in which so much work is done."""
    return step_of(work, graph.arrived, graph.rate)


@inline_subroutine
def work_by(graph: Graph | Instance, step: int) -> int:
    """The work that has arrived by the end of a step."""
    return arrived_by(step, graph.arrived, graph.rate)


@inline_kernel
def has_leftovers(graph: Graph | Instance) -> bool:
    """Whether a repair may end before its step does."""
    return graph.rate > 1 or len(graph.arrived) > 1


@inline_subroutine
def put(row: Float32Array, start: int, values: tuple[float, ...]) -> int:
    """Write values to a row from `start` on, and return where they end."""
    for offset in range(len(values)):
        row[start + offset] = values[offset]
    return start + len(values)


@inline_subroutine
def squash(value: float) -> float:
    """Linear near 0, and logarithmic far from it."""
    return np.log1p(value) if value >= 0 else -np.log1p(-value)


class FeatureGraph(NamedTuple):
    """What the hybrids and the advisor read: a row of features for each node, with the candidates first."""

    features: Float32Array
    sources: NDArray[np.int32]  # the rows that send to row 0, then those that send to row 1, ...
    degrees: NDArray[np.int32]
    weights: Float32Array  # of each message; highest where the receiver is the sender's parent
    nodes: Ints  # for at least each candidate, the node of the instance to repair
    candidates: int


@compiled
def feature_graph(
    features: Float32Array, arcs: list[tuple[int, int, float]], nodes: Ints, candidates: int
) -> FeatureGraph:
    """`arcs` has each receiver, sender and weight. Those of one receiver keep their order."""
    degrees, starts = np.zeros(len(features), np.int32), np.zeros(len(features), np.int64)
    sources, weights = np.empty(len(arcs), np.int32), np.empty(len(arcs), np.float32)
    for receiver, _, _ in arcs:
        degrees[receiver] += 1
    for row in range(1, len(starts)):
        starts[row] = starts[row - 1] + degrees[row - 1]
    for receiver, sender, weight in arcs:
        sources[starts[receiver]], weights[starts[receiver]] = sender, weight
        starts[receiver] += 1
    return FeatureGraph(features, sources, degrees, weights, nodes, candidates)


def side_by_side(graphs: Sequence[FeatureGraph]) -> tuple[Ints, tuple[np.ndarray, ...]]:
    """Each graph's first row in their batch; and its `x`, `edge_index`, `batch` and `edge_weight`, as PyG has them."""
    features, sources, degrees, weights, _, _ = zip(*graphs, strict=True)
    sizes = list(map(len, features))
    offsets, batch = run_starts(sizes), np.repeat(np.arange(len(sizes)), sizes)
    targets = np.repeat(np.arange(len(batch)), np.concatenate(degrees))
    edges = np.stack([np.concatenate(sources) + offsets[batch[targets]], targets])
    return offsets, (np.concatenate(features), edges, batch, np.concatenate(weights))


def run_starts(counts: Sequence[int]) -> Ints:
    """Where each run of `counts` values begins, if the runs lie end to end."""
    return np.cumsum([0, *counts[:-1]])
