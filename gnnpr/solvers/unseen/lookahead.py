"""The repairs worth a closer look, and what each would lose against a forest's own choice."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.unseen.dark import BANDS, Dark, Prices, dark_of, prices_of
from gnnpr.solvers.unseen.forest import (
    CHANCE,
    ENTRY,
    LINK_CHANCE,
    LINK_WORK,
    LOSS,
    OUTER,
    PARENT,
    before,
    copy_into,
    hang,
    index_of,
)
from gnnpr.solvers.unseen.moves import draw_in, search
from gnnpr.solvers.unseen.outage import Floats, Sight
from gnnpr.solvers.unseen.planting import quick_forest

SHORTLIST, _BY_INDEX = 6, 4  # places, and those of them that go by index; the others go by claim
TURNS = 3


class Lookahead(NamedTuple):
    """`entries` are the dark nodes that a crew can go for now, the shortlist first. Regrets are the shortlist's."""

    entries: Ints
    entry_index: Floats  # for each node with an entry: of its branch, entered that way
    claim: Floats  # the same, with the branches of all its neighbours
    plain_regret: Floats  # if its branch alone is moved
    regret: Floats  # if its neighbours may follow


class Study(NamedTuple):
    """All that is worked out for one decision."""

    dark: Dark
    prices: Prices
    forest: Floats
    lookahead: Lookahead

    @property
    def shortlist(self) -> Ints:
        return self.lookahead.entries[: len(self.lookahead.regret)]

    @property
    def choices(self) -> Ints:
        """The repairs that lead to the entries, as nodes of the instance."""
        return self.dark.repair[self.lookahead.entries]


def by_regret(choices: Ints, regrets: Floats) -> Ints:
    """The shortlist in the order of its regrets, then the other choices."""
    return np.concatenate([choices[regrets.argsort(kind="stable")], choices[len(regrets) :]])


def study(sight: Sight, searched: bool = False) -> Study:
    """On the quick forest, or on the best that the search finds from there."""
    dark = dark_of(sight.outage, sight.status)
    prices = prices_of(dark)
    forest = quick_forest(dark, prices)
    if searched:
        search(dark, prices, forest)
    return Study(dark, prices, forest, look_ahead(dark, prices, forest))


def by_index(sights: Sequence[Sight], searched: bool = False) -> list[Ints]:
    """The policy that takes the least regret on the forest: the GNN's best feature, with no network."""
    studies = (study(sight, searched) for sight in sights)
    return [by_regret(found.choices, found.lookahead.regret) for found in studies]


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

    listed, trial = min(count, SHORTLIST), np.zeros(forest.shape, np.float64)
    plain, regret = figures[3, :listed], figures[4, :listed]
    for place in range(listed if count > 1 else 0):
        copy_into(trial, forest)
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
