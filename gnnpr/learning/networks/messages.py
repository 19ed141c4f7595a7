"""The compiled loops behind SumMaxConv. They work on numpy's arrays, and load no torch."""

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import kernel
from gnnpr.model.rules import Ints

Float32Array = NDArray[np.float32]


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
