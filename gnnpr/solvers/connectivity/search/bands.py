"""The cost of Horn's order of a tree, from rows that a move need only mend along its paths to the root.

A node's row sums its subtree's blocks into bands of utility/demand: utility by band, demand by band, and last the cost
within the subtree of taking poor nodes before the rich ones behind them. The bands make the cost approximate.
It counts a repair in progress as partly done, so it lacks half of each node's utility × demand.
"""

import numpy as np

from gnnpr.compiling import inline_kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.bounds.quick import Floats

_BANDS = 32
_DETOUR = 2 * _BANDS


def empty_rows(size: int) -> Floats:
    """Two rows for each node, the current one and a trial."""
    return np.empty((2 * size, _DETOUR + 1))


def band_floors(worth: Ints, work: Ints) -> Floats:
    """The least utility/demand of each band, falling to 0, with about as many of these blocks in each."""
    ratios = np.unique(worth / np.maximum(work, 1))
    floors = np.interp(np.linspace(len(ratios) - 1, 0, _BANDS + 1)[1:], np.arange(len(ratios)), ratios)
    floors[-1] = 0
    return floors


@inline_kernel
def start_row(rows: Floats, own: np.uint64, own_cost: float) -> None:
    for column in range(_DETOUR):
        rows[own, column] = 0
    rows[own, _DETOUR] = own_cost


@inline_kernel
def add_row(rows: Floats, own: np.uint64, child: np.uint64) -> None:
    for column in range(_DETOUR + 1):
        rows[own, column] += rows[child, column]


@inline_kernel
def close_row(rows: Floats, own: np.uint64, floors: Floats, worth: float, work: float, is_root: bool) -> float:
    """Add a node to the sum of its children's rows: it joins every richer band. At the root, returns the cost."""
    detour = 0.0
    for band in range(_BANDS):
        more_worth, more_work = rows[own, band], rows[own, _BANDS + band]
        delay = (more_worth * work - worth * more_work) / 2
        worth += more_worth
        work += more_work
        if not is_root and worth >= floors[band] * work:
            rows[own, band], rows[own, _BANDS + band] = worth, work
            detour += max(delay, 0.0)
            break
        rows[own, band] = rows[own, _BANDS + band] = 0
        detour += delay
    rows[own, _DETOUR] += detour
    return rows[own, _DETOUR] + worth * work / 2
