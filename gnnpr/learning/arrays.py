"""The plain GNN on numpy's arrays: the graph that it reads, the compiled loops of its layer, and its forward pass.

It loads no torch, which takes seconds to load and is slower on one small graph. `encoders.SumMaxEncoder` is the same
network for training, so a change to one is a change to both.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from gnnpr.compiling import kernel
from gnnpr.errors import InputError
from gnnpr.learning.features import (
    Float32Array,
)
from gnnpr.model.rules import Ints

if TYPE_CHECKING:
    from torch_geometric.data import Data


INWARD, OUTWARD, ATTENTION = SWEEPS = ("inward", "outward", "attention")
SHARPNESS = 3.0  # of attention's logits, so that it soon learns to choose

_Edges = tuple[Ints, Float32Array, Float32Array]  # sources and targets, features, and weights in a sum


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
        import torch
        from torch_geometric.data import Data

        return Data(**{name: torch.from_numpy(array) for name, array in joined([self]).items() if name != "batch"})


def joined(observations: Sequence[Observation]) -> dict[str, np.ndarray]:
    """The attributes that PyG's `Batch.from_data_list` would give, but for `ptr`, several times sooner."""
    whole = Observation._make(map(np.concatenate, zip(*observations, strict=True)))
    sizes, edges, candidates = np.array([(len(o.x), len(o.edges), len(o.candidates)) for o in observations]).T
    starts, batch = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    position = np.arange(len(batch)) - starts[batch]
    return {
        "x": whole.x,
        "edge_index": np.ascontiguousarray(whole.edges.T + np.repeat(starts, edges)),
        "edge_attr": whole.edge_attr,
        "edge_weight": whole.edge_weight,
        "edge_rank": whole.edge_rank,
        "edge_share": whole.edge_share,
        "candidate": (position > 0) & (position <= candidates[batch]),
        "batch": batch,
    }


def sorted_by_target(seen: Observation) -> Observation:
    order = np.argsort(seen.edges[:, 1], kind="stable")
    return Observation._make([seen.x, *(part[order] for part in seen[1:-1]), seen.candidates])


def trace_for(source: Float32Array, edge: Float32Array) -> tuple[NDArray[np.int8], NDArray[np.int32]]:
    """The arrays `active` and `winner`, which `gather` fills for `gather_gradients`."""
    return np.empty(edge.shape, np.int8), np.full(source.shape, -1, np.int32)


@kernel
def gather(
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
def gather_gradients(
    source: Float32Array, target: Float32Array, edge: Float32Array, edge_index: Ints, weight: Float32Array,
    sweep: bool, active: NDArray[np.int8], winner: NDArray[np.int32], gathered: Float32Array,
) -> None:  # fmt: skip
    """From the gradient of `gathered` to those of the first three."""
    half, zero = source.shape[1] // 2, np.float32(0)
    for position in range(len(edge)):
        e = len(edge) - 1 - position if sweep else position  # memory is read far sooner forwards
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


@kernel
def weight_gradients(
    source: Float32Array, target: Float32Array, edge: Float32Array, edge_index: Ints, gathered: Float32Array,
    weight: Float32Array,
) -> None:  # fmt: skip
    """The first three are as `gather` left them, and the gradient of `gathered` as `gather_gradients` did."""
    for e in range(len(edge)):
        a, b, c, sums = source[edge_index[0, e]], target[edge_index[1, e]], edge[e], gathered[edge_index[1, e]]
        total = np.float32(0)
        for k in range(len(c) // 2):
            total += max(a[k] + b[k] + c[k], np.float32(0)) * sums[k]
        weight[e] = total


def sweep_of_each_layer(layers: int, sweeps: Sequence[str] | bool = SWEEPS) -> list[str | None]:
    """Every other layer takes the next of `sweeps`, and the rest have None. Raises InputError for an unknown one."""
    if isinstance(sweeps, bool):
        sweeps = SWEEPS if sweeps else ()
    if not isinstance(sweeps, list | tuple) or any(sweep not in SWEEPS for sweep in sweeps):
        raise InputError(f"the encoder's sweeps is {sweeps!r}; it must list some of {', '.join(SWEEPS)}.")
    return [sweeps[layer // 2 % len(sweeps)] if sweeps and layer % 2 == 0 else None for layer in range(layers)]


class ArrayNetwork:
    """Gives what `PlainGnn.forward` gives, from its weights and the config of its SumMaxEncoder."""

    def __init__(self, weights: Mapping[str, Float32Array], encoder: Mapping[str, Any]) -> None:
        self._weights = {name: np.ascontiguousarray(values.T) for name, values in weights.items()}
        self._sweeps = sweep_of_each_layer(encoder["num_layers"], encoder.get("sweeps", SWEEPS))

    def scores(self, seen: Observation) -> Float32Array:
        """Each candidate's advantage, but for a constant."""
        rows = slice(1, len(seen.candidates) + 1)
        with _blas().limit(limits=1):  # the products are too small to gain from threads
            if "adapters.0.weight" in self._weights:
                x, edge_attr = self._linear("adapters.0", seen.x), self._linear("adapters.1", seen.edge_attr)
                seen = seen._replace(x=x, edge_attr=edge_attr)
            own = _normed(self._embeddings(seen)[rows] + self._linear("skip", seen.x[rows]))
            return self._mlp("advantage_head", np.hstack([own, np.broadcast_to(own.max(axis=0), own.shape)]))[:, 0]

    def _embeddings(self, seen: Observation) -> Float32Array:
        ends = np.ascontiguousarray(seen.edges.T, np.int64)
        inward = np.flatnonzero(seen.edge_rank)
        inward = inward[np.argsort(-seen.edge_rank[inward], kind="stable")]
        ranked, attr = np.ascontiguousarray(ends[:, inward]), seen.edge_attr[inward]
        means = (1 / np.bincount(ranked[0])[ranked[0, ::-1]]).astype(np.float32)
        swept = {INWARD: (ranked, attr, seen.edge_share[inward]), OUTWARD: (np.flip(ranked).copy(), attr[::-1], means)}
        h = self._mlp("encoder.embed", seen.x)
        for layer, sweep in enumerate(self._sweeps):
            own = _normed(h)
            if sweep is None:
                gathered = self._conv(layer, own, (ends, seen.edge_attr, seen.edge_weight), sweep=False)
            else:
                edges = (ranked, attr, self._shares(layer, own, ranked, attr)) if sweep == ATTENTION else swept[sweep]
                gathered = np.log1p(self._conv(layer, np.hstack([own, seen.x]), edges, sweep=True))
            h += self._mlp(f"encoder.updates.{layer}", np.hstack([own, gathered]))
        return h

    def _conv(self, layer: int, x: Float32Array, edges: _Edges, sweep: bool) -> Float32Array:
        ends, features, weights = edges
        name = f"encoder.convs.{layer}"
        source, target = self._linear(f"{name}.source", x), self._linear(f"{name}.target", x)
        edge, gathered = self._linear(f"{name}.edge", features), np.zeros_like(source)
        gather(source, target, edge, ends, weights, sweep, *trace_for(source, edge), gathered)
        return gathered

    def _shares(self, layer: int, x: Float32Array, ends: Ints, attr: Float32Array) -> Float32Array:
        name = f"encoder.shares.{layer}"
        source, target = np.hsplit(self._linear(f"{name}.ends", x), 2)
        hidden = np.maximum(source[ends[0]] + target[ends[1]] + self._linear(f"{name}.edge", attr), 0)
        logits = SHARPNESS * self._linear(f"{name}.logit", hidden)[:, 0]
        highest = np.full(len(x), -np.inf, np.float32)
        np.maximum.at(highest, ends[0], logits)
        weights = np.exp(logits - highest[ends[0]])
        return (weights / np.bincount(ends[0], weights)[ends[0]]).astype(np.float32)

    def _mlp(self, name: str, x: Float32Array) -> Float32Array:
        return self._linear(f"{name}.2", np.maximum(self._linear(f"{name}.0", x), 0))

    def _linear(self, name: str, x: Float32Array) -> Float32Array:
        product = x @ self._weights[f"{name}.weight"]
        if (bias := self._weights.get(f"{name}.bias")) is not None:
            product += bias
        return product


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _normed(x: Float32Array) -> Float32Array:
    """Torch's layer norm, without weights."""
    centred = x - (x @ np.full(x.shape[1], 1 / x.shape[1], np.float32))[:, None]
    centred /= np.sqrt(np.einsum("ij,ij->i", centred, centred) / x.shape[1] + 1e-5)[:, None]
    return centred
