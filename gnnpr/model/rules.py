"""The recovery rules, written once: when a repair ends, and when a node works."""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from gnnpr.compiling import compiled

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]


@register_jitable(forceinline=True)
def step_of(work: int, arrived: Ints | list[int], rate: int) -> int:
    """The first step by whose end `work` has arrived. Runs in kernels, and on Python's unbounded integers.

    `arrived[t]` is the work that has come by the end of step t, from `arrived[0] = 0`; then `rate` comes each step.
    """
    high = len(arrived) - 1
    if work > arrived[high]:
        beyond = work - arrived[high]
        return high + (beyond if rate == 1 else (beyond + rate - 1) // rate)
    low = 0
    while low < high:
        middle = (low + high) // 2
        if arrived[middle] >= work:
            high = middle
        else:
            low = middle + 1
    return low


@register_jitable(forceinline=True)
def arrived_by(step: int, arrived: Ints | list[int], rate: int) -> int:
    """The work that has arrived by the end of `step`."""
    last = len(arrived) - 1
    return arrived[step] if step <= last else arrived[last] + (step - last) * rate


class Wiring(NamedTuple):
    """What feeds what, over a problem's elements: its nodes, then its cut links."""

    indptr: Ints
    indices: Ints  # neighbours within a layer
    control: NDArray[np.bool_]
    supports: Ints  # rows of (supporter, supported, the cut link between them or else the supporter)


def adjacency(size: int, pairs: object) -> tuple[Ints, Ints]:
    """Sorted neighbour lists (CSR) of an undirected graph, without loops or repeats."""
    a, b = np.asarray(pairs, dtype=np.int64).reshape(-1, 2).T
    arcs = np.sort(np.concatenate([a * size + b, b * size + a])[np.tile(a != b, 2)])
    arcs = arcs[np.diff(arcs, prepend=-1) > 0]  # several times faster than np.unique
    return np.searchsorted(arcs // size, np.arange(size + 1)).astype(np.int64), arcs % size


@compiled
def works_from(wiring: Wiring, ready_at: Ints) -> Ints:
    """The moment from which each element works, given the moment at which each is repaired.

    Moments run from 0 to the number of elements; one more than that means never. With two layers the working set is
    the largest consistent one, so this starts from "works once repaired" and delays elements until nothing changes.
    """
    size = len(ready_at)
    works_at = ready_at
    while True:
        fed_at = np.empty(size, np.int64)
        for v in range(size):
            fed_at[v] = 0 if wiring.control[v] else size + 1
        for row in range(len(wiring.supports)):
            supporter, supported, link = wiring.supports[row, 0], wiring.supports[row, 1], wiring.supports[row, 2]
            fed_at[supported] = min(fed_at[supported], max(works_at[supporter], ready_at[link]))
        later = _spread(wiring.indptr, wiring.indices, ready_at, fed_at)
        settled = True
        for row in range(len(wiring.supports)):
            settled &= later[wiring.supports[row, 0]] == works_at[wiring.supports[row, 0]]
        if settled:
            return later
        works_at = later


@compiled
def _spread(indptr: Ints, indices: Ints, ready_at: Ints, fed_at: Ints) -> Ints:
    """The first moment at which each element is ready, and fed or next to a working one."""
    size = len(ready_at)
    never = size + 1
    works_at = np.empty(size, np.int64)
    # A linked list for each moment. Element v may be in two: as entry v when fed, as size + v through a neighbour.
    head = np.empty(never + 1, np.int64)
    following = np.empty(2 * size, np.int64)
    head[:] = -1
    following[:] = -2
    for v in range(size):
        works_at[v] = never
        due = max(ready_at[v], fed_at[v])
        following[v], head[due] = head[due], v
    for moment in range(never):
        while head[moment] >= 0:
            entry = head[moment]
            head[moment] = following[entry]
            v = entry if entry < size else entry - size
            if works_at[v] == never:
                works_at[v] = moment
                for arc in range(indptr[v], indptr[v + 1]):
                    w = indices[arc]
                    if following[size + w] == -2:
                        due = max(moment, ready_at[w])
                        following[size + w], head[due] = head[due], size + w
    return works_at
