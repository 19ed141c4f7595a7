"""The repairs worth a closer look, and what each would lose against a forest's own choice."""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.unseen.dark import BANDS, Dark, Prices
from gnnpr.solvers.unseen.forest import (
    CHANCE,
    CHANGED,
    ENTRY,
    LINK_CHANCE,
    LINK_WORK,
    LOSS,
    OUTER,
    PARENT,
    before,
    hang,
    index_of,
    restore,
)
from gnnpr.solvers.unseen.moves import draw_in
from gnnpr.solvers.unseen.outage import Floats

SHORTLIST, _BY_INDEX = 6, 4  # places, and those of them that go by index; the others go by claim
TURNS = 3
_LEAST_GAIN = 1e-3  # of a typical node's utility × work


class Lookahead(NamedTuple):
    """`entries` are the dark nodes that a crew can go for now, the shortlist first. Regrets are the shortlist's."""

    entries: Ints
    entry_index: Floats  # for each node with an entry: of its branch, entered that way
    claim: Floats  # the same, with the branches of all its neighbours
    plain_regret: Floats  # if its branch alone is moved
    regret: Floats  # if its neighbours may follow


@compiled
def look_ahead(dark: Dark, prices: Prices, forest: Floats) -> Lookahead:
    size = len(forest)
    entries, count = np.zeros(size, np.int64), 0
    figures, profits = np.zeros((5, size), np.float64), np.zeros(BANDS, np.float64)
    index, claim, key = figures[0], figures[1], figures[2]
    for v in range(1, size):
        if dark.repair[v]:
            entries[count], count = v, count + 1
            index[v] = index_of(prices, forest[v], dark.work[v], dark.chance[v], dark.entry[v])
            _claim(dark, prices, forest, v, profits)
            claim[v] = index_of(prices, profits, dark.work[v], dark.chance[v], dark.entry[v])
            key[v] = -1.0 if forest[v, PARENT] else index[v]
    for place in range(count):  # selection sort, which keeps the input's order on a tie
        if place == _BY_INDEX or key[entries[_highest(key, entries, place, count)]] < 0:
            for v in entries[place:count]:
                extra = dark.entry[v] - forest[v, LINK_WORK] * forest[v, LINK_CHANCE]
                key[v] = claim[v] / (1 + max(extra, 0.0) / prices.work)
        for at in range(_highest(key, entries, place, count), place, -1):
            entries[at], entries[at - 1] = entries[at - 1], entries[at]

    listed, trial = min(count, SHORTLIST), np.empty(forest.shape, np.float64)
    plain, regret = figures[3, :listed], figures[4, :listed]
    for v in range(size):
        trial[v, CHANGED] = 1
    for place in range(listed if count > 1 else 0):
        restore(trial, forest)
        plain[place] = put_first(dark, prices, trial, entries[place])
        regret[place] = plain[place] + draw_in(dark, prices, trial, entries[place], np.int64(TURNS))
    return Lookahead(entries[:count], index, claim, plain, regret)


@kernel
def put_first(dark: Dark, prices: Prices, forest: Floats, v: int) -> float:
    """Make the repair that leads to `v`, without yet seeing what is behind it. Returns the rise in the whole loss."""
    start, in_sight = forest[0, LOSS], forest[v, ENTRY] == 0
    delay = forest[0, 0] * (dark.work[v] if in_sight else forest[v, ENTRY])
    forest[v, ENTRY], forest[v, CHANCE] = 0, 0 if in_sight else forest[v, CHANCE]
    hang(prices, forest, v, np.int64(0), 0.0, 0.0)
    return delay + forest[0, LOSS] - start


@kernel
def revise(dark: Dark, prices: Prices, forest: Floats, ahead: Lookahead) -> bool:
    """A regret below 0 shows a fault in the forest. Keep the changes behind the lowest, and say if there were any."""
    best = 0
    for place in range(len(ahead.regret)):
        best = place if ahead.regret[place] < ahead.regret[best] else best
    if ahead.regret[best] > -_LEAST_GAIN * prices.utility * prices.work:
        return False
    v = ahead.entries[best]
    put_first(dark, prices, forest, v)
    draw_in(dark, prices, forest, v, np.int64(TURNS))
    forest[v, ENTRY], forest[v, CHANCE] = dark.entry[v], dark.chance[v]
    hang(prices, forest, v, np.int64(0), dark.entry[v], 1.0)
    return True


@kernel
def _claim(dark: Dark, prices: Prices, forest: Floats, v: int, profits: Floats) -> None:
    price = prices.price
    for band in range(BANDS):
        profits[band] = forest[v, band]
    for arc in range(dark.indptr[v], dark.indptr[v + 1]):
        w = dark.near[arc]
        if forest[w, PARENT] != v and dark.entry[w]:
            own = 1.0 if forest[v, PARENT] == w else 0.0
            for band in range(BANDS):
                profit = forest[w, band] - own * forest[v, OUTER + band]
                profit = before(profit, price[band] * dark.work[w], dark.chance[w])
                profits[band] += before(profit, price[band] * dark.link_work[arc], dark.link_chance[arc])


@kernel
def _highest(key: Floats, entries: Ints, first: int, end: int) -> int:
    best = first
    for at in range(first + 1, end):
        if key[entries[at]] > key[entries[best]]:
            best = at
    return best
