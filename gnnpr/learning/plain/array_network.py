"""The plain GNN's forward pass on numpy's arrays. Torch takes seconds to load, and is slower on one small graph."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from gnnpr.learning.networks.messages import Float32Array, gather, trace_for
from gnnpr.learning.networks.sweeps import ATTENTION, INWARD, OUTWARD, SHARPNESS, SWEEPS, sweep_of_each_layer
from gnnpr.learning.plain.observation import Observation
from gnnpr.model.rules import Ints

_Edges = tuple[Ints, Float32Array, Float32Array]  # sources and targets, features, and weights in a sum


class ArrayNetwork:
    """Gives what `PlainGnn.forward` gives, from its weights and the config of its SumMaxEncoder."""

    def __init__(self, weights: Mapping[str, Float32Array], encoder: Mapping[str, Any]) -> None:
        self._weights = {name: np.ascontiguousarray(values.T) for name, values in weights.items()}
        self._sweeps = sweep_of_each_layer(encoder["num_layers"], encoder.get("sweeps", SWEEPS))

    def scores(self, seen: Observation) -> Float32Array:
        """Each candidate's advantage, but for a constant."""
        rows = slice(1, len(seen.candidates) + 1)
        with _blas().limit(limits=1):  # the products are too small to gain from threads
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
        (ends, features, weights), name = edges, f"encoder.convs.{layer}"
        source, target = self._linear(f"{name}.source", x), self._linear(f"{name}.target", x)
        edge, gathered = self._linear(f"{name}.edge", features), np.zeros_like(source)
        gather(source, target, edge, ends, weights, sweep, *trace_for(source, edge), gathered)
        return gathered

    def _shares(self, layer: int, x: Float32Array, ends: Ints, attr: Float32Array) -> Float32Array:
        name = f"encoder.shares.{layer}"
        source, target = np.hsplit(self._linear(f"{name}.ends", x), 2)
        hidden = np.maximum(source[ends[0]] + target[ends[1]] + self._linear(f"{name}.edge", attr), 0)
        logits, highest = SHARPNESS * self._linear(f"{name}.logit", hidden)[:, 0], np.full(len(x), -np.inf, np.float32)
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
