"""An estimate of what Horn's order of a tree costs, which a move updates only along its paths to the root.

Each node has a *summary* of its subtree's blocks, sorted into bands of utility/work: the utility in each band, the work
in each band, and the cost within the subtree of repairing poor nodes before the rich ones behind them. Blocks in one
band count as equal, which makes it an estimate.
"""

import numpy as np

from gnnpr.compiling import inline_subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.instance import Floats

_BANDS = 32
_INNER_COST = 2 * _BANDS
SUMMARY_WIDTH = _INNER_COST + 1


def band_floors(block_utility: Ints, block_work: Ints) -> Floats:
    """The least utility/work of each band, falling to 0, with about as many of these blocks in each."""
    ratios = np.unique(block_utility / np.maximum(block_work, 1))
    floors = np.interp(np.linspace(len(ratios) - 1, 0, _BANDS + 1)[1:], np.arange(len(ratios)), ratios)
    floors[-1] = 0
    return floors


@inline_subroutine
def clear(summaries: Floats, row: np.uint64) -> None:
    for column in range(SUMMARY_WIDTH):
        summaries[row, column] = 0


@inline_subroutine
def add_child(summaries: Floats, row: np.uint64, child_row: np.uint64) -> None:
    for column in range(SUMMARY_WIDTH):
        summaries[row, column] += summaries[child_row, column]


@inline_subroutine
def add_node(summaries: Floats, row: np.uint64, floors: Floats, utility: float, work: float, is_root: bool) -> float:
    """Add a node to the sum of its children: its block takes in every richer band. At the root, returns the cost."""
    inner_cost = utility * work / 2  # the rest of the sum counts a repair in progress as partly done
    for band in range(_BANDS):
        band_utility, band_work = summaries[row, band], summaries[row, _BANDS + band]
        delay = (band_utility * work - utility * band_work) / 2
        utility += band_utility
        work += band_work
        if not is_root and utility >= floors[band] * work:
            summaries[row, band], summaries[row, _BANDS + band] = utility, work
            inner_cost += max(delay, 0.0)
            break
        summaries[row, band] = summaries[row, _BANDS + band] = 0
        inner_cost += delay
    summaries[row, _INNER_COST] += inner_cost
    return summaries[row, _INNER_COST] + utility * work / 2
