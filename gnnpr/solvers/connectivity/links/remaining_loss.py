"""A lower bound on the loss that is still to come after a move, from the cuts that it leaves whole."""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.bounds.quick import Floats
from gnnpr.solvers.connectivity.links.cuts import PRICES, Cuts
from gnnpr.solvers.connectivity.links.lines import LEVEL, PRICE, dark_steps
from gnnpr.solvers.connectivity.links.network import Network
from gnnpr.solvers.connectivity.links.pruning import (
    Trail,
    comes_along,
)


class Tally(NamedTuple):
    """Scratch for the bound."""

    entered_by: Ints  # for each cut: the working set (-1), the last move that was tried, or nothing yet (0)
    charges: Floats  # of the cuts not entered by the working set
    left: Floats  # the same after a move
    lines: Floats


def empty_tally(cuts: Cuts) -> Tally:
    charges, left = np.zeros((2, PRICES + 1))
    return Tally(np.zeros(len(cuts.inside), np.int64), charges, left, np.zeros((PRICES + 2, 3)))


@kernel
def tally_cuts(cuts: Cuts, tally: Tally, working: Ints) -> None:
    """Sum the charges of the cuts that hold no `working` site."""
    for column in range(PRICES + 1):
        tally.charges[column] = -cuts.margins[column]
    for cut in range(len(cuts.inside)):
        tally.entered_by[cut] = 0
        for word in range(len(working)):
            if cuts.inside[cut, word] & working[word]:
                tally.entered_by[cut] = -1
                break
        else:
            for column in range(PRICES + 1):
                tally.charges[column] += cuts.charges[cut, column]


@kernel
def least_to_come(
    network: Network, cuts: Cuts, trail: Trail, tally: Tally, v: int, work: int, level: float, price: float, most: int
) -> int:
    """The least loss, up to `most`, in the steps that end after a move to `v`. `level` and `price` add a line."""
    left, lines = tally.left, tally.lines
    for column in range(PRICES + 1):
        left[column] = tally.charges[column]
    for arc in range(network.indptr[v] - 1, network.indptr[v + 1]):
        w = v
        if arc >= network.indptr[v]:
            if network.link[arc]:
                break
            if not comes_along(network, trail, arc):
                continue
            w = network.tail[arc]
        for cut in cuts.around[cuts.indptr[w] : cuts.indptr[w + 1]]:
            if 0 <= tally.entered_by[cut] != v:
                tally.entered_by[cut] = v
                for column in range(PRICES + 1):
                    left[column] -= cuts.charges[cut, column]
    steeper = 0
    for column in range(PRICES):
        line = column + (cuts.prices[column] < price)
        lines[line, LEVEL], lines[line, PRICE], steeper = left[column], cuts.prices[column], steeper + (line == column)
    lines[steeper, LEVEL], lines[steeper, PRICE], lines[-1, LEVEL], lines[-1, PRICE] = level, price, 0.0, 0.0
    least = dark_steps(lines, work, network.arrived, network.rate) + max(left[PRICES], 0.0)
    return most if least >= most else int(np.ceil(least))
