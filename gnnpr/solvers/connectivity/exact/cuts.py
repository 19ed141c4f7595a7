"""The cut bound from any working set: the charged cuts that the set has not entered still hold for the rest."""

from typing import NamedTuple

import numpy as np

from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.bounds.connected_sets import ascend_at_prices
from gnnpr.solvers.connectivity.bounds.dual_ascent import ascent_of
from gnnpr.solvers.connectivity.bounds.prices import suggested_prices
from gnnpr.solvers.connectivity.bounds.quick import ROUNDING
from gnnpr.solvers.connectivity.bounds.relaxed import unfinished_by_arc
from gnnpr.solvers.connectivity.graph import Graph, entry_work
from gnnpr.solvers.connectivity.instance import Floats, Instance

PRICES = 31  # with the column for unfinished moves, a whole number of the processor's vectors
_RECORDED_A_NODE = 8 * PRICES  # cuts; about 2 at each price are usual


class Cuts(NamedTuple):
    inside: Ints  # a row of bits for each cut: its nodes
    charges: Floats  # a row for each cut: its charge at each price, and last for unfinished moves
    prices: Floats  # falling
    margins: Floats  # for rounding, in the sum of each column
    indptr: Ints
    around: Ints  # the cuts around each node


def cuts_of(graph: Graph, relaxed: Instance, sequence: Ints, budget: Budget, rng: np.random.Generator) -> Cuts:
    """A good `sequence` suggests the prices. Where the budget ends first, the cuts hold but are fewer."""
    size, utility, work = len(graph.node), graph.utility.astype(float), entry_work(graph).astype(float)
    prices = suggested_prices(graph, sequence, (np.arange(PRICES) + 0.5) / PRICES)
    ascent = ascent_of(relaxed, _RECORDED_A_NODE * size)
    *_, (_, ends) = ascend_at_prices(relaxed, ascent, utility, work, prices, budget, rng)
    # Every node of some utility is entered in the end, so for the last column its prize pays for any arc.
    unlimited, unfinished = np.where(utility > 0, np.finfo(float).max / size / 2, 0), unfinished_by_arc(graph, relaxed)
    *_, (_, (count,)) = ascend_at_prices(relaxed, ascent, unlimited, unfinished, np.ones(1), budget, rng)

    # Many cuts are charged at several prices, and get one row.
    rows = ascent.recorded[:count]
    as_keys = rows if rows.shape[1] == 1 else rows.view(f"V{8 * rows.shape[1]}")
    _, first, cut = np.unique(as_keys.ravel(), return_index=True, return_inverse=True)
    inside, charges = rows[first], np.zeros((len(first), PRICES + 1))
    column = np.searchsorted(ends, np.arange(count), side="right")
    np.add.at(charges, (cut, column), ascent.charges[:count])

    bits = np.unpackbits(inside.astype("<i8").view(np.uint8), axis=1, count=size, bitorder="little")
    node, around = np.nonzero(bits.T)
    indptr = np.searchsorted(node, np.arange(size + 1))
    return Cuts(inside, charges, prices, ROUNDING * charges.sum(axis=0), indptr, around.copy())
