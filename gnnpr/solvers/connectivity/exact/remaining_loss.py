"""A lower bound on the loss that is still to come after a move, from the cuts that no working node lies inside."""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import inline_subroutine, subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.bounds.lines import LEVEL, PRICE, loss_above_lines
from gnnpr.solvers.connectivity.exact.cuts import PRICES, Cuts
from gnnpr.solvers.connectivity.exact.pruning import Path, comes_back_free
from gnnpr.solvers.connectivity.exact.table import SET
from gnnpr.solvers.connectivity.graph import Graph
from gnnpr.solvers.connectivity.instance import Floats

_WORKING_SET = -1


class Tally(NamedTuple):
    """Scratch for the bound."""

    entered_by: Ints  # for each cut: the _WORKING_SET, the node of the last move that was tried, or 0
    charges: Floats  # at each price, summed over the cuts that the working set has not entered
    left: Floats  # the same after a move
    lines: Floats


def empty_tally(cuts: Cuts) -> Tally:
    charges, left = np.zeros((2, PRICES + 1))
    return Tally(np.zeros(len(cuts.inside), np.int64), charges, left, np.zeros((PRICES + 2, 3)))


@subroutine
def tally_cuts(cuts: Cuts, tally: Tally, states: Ints, state: int) -> None:
    """Sum the charges of the cuts that hold no node of a state's set."""
    for column in range(PRICES + 1):
        tally.charges[column] = -cuts.margins[column]
    for cut in range(len(cuts.inside)):
        tally.entered_by[cut] = 0
        for word in range(cuts.inside.shape[1]):
            if cuts.inside[cut, word] & states[state, SET + word]:
                tally.entered_by[cut] = _WORKING_SET
                break
        else:
            for column in range(PRICES + 1):
                tally.charges[column] += cuts.charges[cut, column]


@subroutine
def least_to_come(
    graph: Graph, cuts: Cuts, path: Path, tally: Tally, v: int, work: int, level: float, price: float, most: int
) -> int:
    """The least loss, up to `most`, in the steps that end after a move to `v`. `level` and `price` add a line."""
    left, lines = tally.left, tally.lines
    for column in range(PRICES + 1):
        left[column] = tally.charges[column]
    _enter_cuts(cuts, tally, v, v)
    for arc in range(graph.indptr[v], graph.indptr[v + 1]):
        if graph.link_work[arc]:
            break
        if comes_back_free(graph, path, graph.neighbour[arc]):
            _enter_cuts(cuts, tally, graph.neighbour[arc], v)

    steeper = 0  # lines go by falling price, so the added one comes after so many
    for column in range(PRICES):
        line = column + (cuts.prices[column] < price)
        lines[line, LEVEL], lines[line, PRICE] = left[column], cuts.prices[column]
        steeper += line == column
    lines[steeper, LEVEL], lines[steeper, PRICE] = level, price
    lines[-1, LEVEL] = lines[-1, PRICE] = 0.0
    least = loss_above_lines(lines, work, graph.arrived, graph.rate) + max(left[PRICES], 0.0)
    return most if least >= most else int(np.ceil(least))


@inline_subroutine
def _enter_cuts(cuts: Cuts, tally: Tally, node: int, move: int) -> None:
    """Take the charges of the cuts around a node from what is left, once in each move."""
    for index in range(cuts.indptr[node], cuts.indptr[node + 1]):
        cut = cuts.around[index]
        if tally.entered_by[cut] != _WORKING_SET and tally.entered_by[cut] != move:
            tally.entered_by[cut] = move
            for column in range(PRICES + 1):
                tally.left[column] -= cuts.charges[cut, column]
