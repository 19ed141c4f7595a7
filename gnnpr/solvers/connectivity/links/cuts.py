"""The cut bound from any working set: the charged cuts that the set has not entered still hold for the rest."""

from typing import NamedTuple

import numpy as np

from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.bounds.dual_ascent import ascent_of, begin_with_tolls
from gnnpr.solvers.connectivity.bounds.quick import ROUNDING, Floats
from gnnpr.solvers.connectivity.instance import Instance
from gnnpr.solvers.connectivity.links.network import Network
from gnnpr.solvers.connectivity.links.prices import charge_cuts, suggested_prices
from gnnpr.solvers.connectivity.links.relaxed import unfinished_by_arc

PRICES = 31  # with the column for unfinished moves, a whole number of the processor's vectors
_NOTED_A_SITE = 16  # cuts at one price; about 2 are usual


class Cuts(NamedTuple):
    inside: Ints  # a row of bits for each cut: its sites
    charges: Floats  # a row for each cut: its charge at each price, and last for unfinished moves
    prices: Floats  # falling
    margins: Floats  # for rounding, in the sum of each column
    indptr: Ints
    around: Ints  # the cuts around each site


def cuts_of(network: Network, relaxed: Instance, tour: Ints, budget: Budget, rng: np.random.Generator) -> Cuts:
    """A good `tour` suggests the prices. Where the budget ends first, the cuts hold but are fewer."""
    size, utility = len(network.node), network.utility.astype(float)
    prices = suggested_prices(network, tour, (np.arange(PRICES) + 0.5) / PRICES)
    # Every site of some utility is entered in the end, so the last prizes pay for any toll.
    rounds = [(utility, price * network.cost) for price in prices]
    rounds.append((np.where(utility > 0, np.finfo(float).max / size / 2, 0), unfinished_by_arc(network, relaxed)))
    ascent, noted, charged = ascent_of(relaxed, _NOTED_A_SITE * size), [], []
    for prize, toll in rounds:
        begin_with_tolls(ascent, prize, toll)
        charge_cuts(relaxed, ascent, budget, rng)
        noted.append(ascent.noted[: ascent.counts[2]].copy())
        charged.append(ascent.charges[: ascent.counts[2]].copy())

    rows = np.concatenate(noted)
    _, first, cut = np.unique(rows.view(f"V{8 * rows.shape[1]}").ravel(), return_index=True, return_inverse=True)
    inside, charges = rows[first], np.zeros((len(first), len(rounds)))
    np.add.at(
        charges, (cut, np.repeat(np.arange(len(rounds)), [len(each) for each in charged])), np.concatenate(charged)
    )
    words = np.ascontiguousarray(inside.T)
    around = [np.flatnonzero(words[site >> 6] >> (site & 63) & 1 == 1) for site in range(size)]
    indptr = np.cumsum([0] + [len(each) for each in around])
    return Cuts(inside, charges, prices, ROUNDING * charges.sum(axis=0), indptr, np.concatenate(around))
