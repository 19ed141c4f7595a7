"""The index policy: a shortlist of repairs on the best of a few forests, ranked by regret.

A repair's *regret* is how much more a forest loses if that repair goes first.
"""

from collections.abc import Callable, Sequence
from itertools import groupby, starmap
from typing import Any, NamedTuple

import numpy as np

from gnnpr.compiling import compiled, subroutine
from gnnpr.learning.features import (
    arcs_of,
)
from gnnpr.model.rules import Ints
from gnnpr.unseen.forests import (
    CHANCE,
    COLUMNS,
    ENTRY,
    LOSS,
    OUTER,
    PARENT,
    PRICE_LEVELS,
    Prices,
    Residual,
    adopt_neighbours,
    copy_into,
    expected_link_work,
    index_of,
    prices_of,
    profit_before,
    reparent,
    residual_of,
    search,
)
from gnnpr.unseen.growing import path_forest, swept_forest
from gnnpr.unseen.outage import Floats, Observation, Outage, Status

SHORTLIST, _BY_INDEX = 6, 4  # its length, and how many of those go by index; the others go by `wide_index`
REVERSALS = 3  # in the moves by which neighbours follow a repair
_LEAST_GAIN = 1e-3  # of a typical node's utility × work


class Lookahead(NamedTuple):
    candidates: Ints  # the nodes that a crew can go for now, the shortlist first
    repairs: Ints  # that lead to those, as nodes of the instance
    entry_index: Floats  # by node: the index of a candidate's subtree, entered from what works
    wide_index: Floats  # the same, if the subtrees of all its neighbours were its own
    plain_regret: Floats  # by position in the shortlist: if the candidate's subtree alone is moved
    regret: Floats  # if its neighbours may follow


@compiled
def look_ahead(residual: Residual, prices: Prices, forest: Floats) -> Lookahead:
    size, entry = len(forest), residual.entry
    candidates, count = np.zeros(size, np.int64), 0
    figures, profits = np.zeros((5, size), np.float64), np.zeros(PRICE_LEVELS, np.float64)
    index, wide_index, priority = figures[0], figures[1], figures[2]
    for v in range(1, size):
        if residual.repair[v]:
            candidates[count] = v
            count += 1
            work = float(residual.graph.demand[v])
            index[v] = index_of(prices, forest[v], work, residual.chance[v], entry[v])
            _profits_with_neighbours(residual, prices, forest, v, profits)
            wide_index[v] = index_of(prices, profits, work, residual.chance[v], entry[v])
            priority[v] = -1.0 if forest[v, PARENT] else index[v]  # only children of the root go by index
    for position in range(count):  # selection sort, which keeps the input's order on a tie
        rest = candidates[position:count]
        if position == _BY_INDEX or priority[rest[_highest(priority, rest)]] < 0:
            for v in rest:
                extra_work = entry[v] - expected_link_work(forest, v)
                priority[v] = wide_index[v] / (1 + max(extra_work, 0.0) / prices.work)
        for at in range(_highest(priority, rest), 0, -1):
            rest[at], rest[at - 1] = rest[at - 1], rest[at]

    listed, scratch = min(count, SHORTLIST), np.empty(forest.shape, np.float64)
    plain, regret = figures[3, :listed], figures[4, :listed]
    if count > 1:
        for position, v in enumerate(candidates[:listed]):
            copy_into(scratch, forest, position > 0)
            plain[position] = put_first(residual, prices, scratch, v)
            regret[position] = plain[position] + adopt_neighbours(residual, prices, scratch, v, REVERSALS)
    return Lookahead(candidates[:count], residual.repair[candidates[:count]], index, wide_index, plain, regret)


@subroutine
def put_first(residual: Residual, prices: Prices, forest: Floats, v: int) -> float:
    """Make the repair that leads to `v`, without yet seeing what is behind it. Returns the rise in the whole loss."""
    start, utility_out = forest[0, LOSS], forest[0, 0]
    if forest[v, ENTRY]:  # the repair is of a link, which brings the node into sight
        work, forest[v, ENTRY] = forest[v, ENTRY], 0
    else:
        work, forest[v, CHANCE] = residual.graph.demand[v], 0
    reparent(prices, forest, v, 0, 0.0, 0.0)
    return utility_out * work + forest[0, LOSS] - start


@subroutine
def revise(residual: Residual, prices: Prices, forest: Floats, ahead: Lookahead) -> bool:
    """A regret below 0 shows a fault in the forest. Keep the moves behind the lowest, and say if there were any."""
    best = 0
    for position, regret in enumerate(ahead.regret):
        best = position if regret < ahead.regret[best] else best
    if ahead.regret[best] > -_LEAST_GAIN * prices.utility * prices.work:
        return False
    v = ahead.candidates[best]
    put_first(residual, prices, forest, v)
    adopt_neighbours(residual, prices, forest, v, REVERSALS)
    forest[v, ENTRY], forest[v, CHANCE] = residual.entry[v], residual.chance[v]  # the repair is not made yet
    reparent(prices, forest, v, 0, residual.entry[v], 1.0)
    return True


@subroutine
def _profits_with_neighbours(residual: Residual, prices: Prices, forest: Floats, v: int, profits: Floats) -> None:
    graph, price = residual.graph, prices.price
    for level in range(PRICE_LEVELS):
        profits[level] = forest[v, level]
    for arc in arcs_of(graph, v):
        w = graph.neighbour[arc]
        if forest[w, PARENT] != v and residual.entry[w]:
            holds_v = 1.0 if forest[v, PARENT] == w else 0.0
            for level in range(PRICE_LEVELS):
                profit = forest[w, level] - holds_v * forest[v, OUTER + level]
                profit = profit_before(profit, price[level] * graph.demand[w], residual.chance[w])
                profits[level] += profit_before(profit, price[level] * graph.link_work[arc], residual.link_chance[arc])


@subroutine
def _highest(priority: Floats, nodes: Ints) -> int:
    """The position of the first of `nodes` with the highest priority."""
    best = 0
    for position, v in enumerate(nodes):
        if priority[v] > priority[nodes[best]]:
            best = position
    return best


# The evaluation of a state's candidates, and the index policy, which needs no more than that.
#
# It grows a few forests over the residual graph and keeps the one of least expected loss. On that it shortlists the
# repairs of the highest index, and works out the regret of each.


_SEARCH_EACH = 1000  # nodes out; with more, a search can take seconds, and only the best forest gets one


class Effort(NamedTuple):
    """Which forests are tried. The default gives the *quick forest*."""

    paths: bool = True
    sweeps: bool = False
    searched: bool = False  # improved by the local search
    revisions: int = 3  # the most times that the shortlist may correct it


QUICK, THOROUGH = Effort(), Effort(sweeps=True, searched=True)


class Evaluation(NamedTuple):
    residual: Residual
    prices: Prices
    forest: Floats
    lookahead: Lookahead

    @property
    def shortlist(self) -> Ints:
        return self.lookahead.candidates[: len(self.lookahead.regret)]


def by_index(observations: Sequence[Observation]) -> list[Ints]:
    """The policy that takes the least regret on the quick forest: the advisor's best feature, with no network."""
    return list(starmap(ranked, in_batches(_shortlists, observations, QUICK)))


def ranked(repairs: Ints, regrets: np.ndarray) -> Ints:
    """Sort the shortlist, at the head of `repairs`, by its regrets."""
    repairs[: len(regrets)] = repairs[regrets.argsort(kind="stable")]
    return repairs


def in_batches(function: Callable[..., list[Any]], observations: Sequence[Observation], *options: Any) -> list[Any]:
    """One compiled call of `function(outage, statuses, *options)` serves each run of observations of one outage."""
    answers = []
    for _, run in groupby(observations, lambda seen: id(seen.outage)):
        batch = list(run)
        answers += function(batch[0].outage, np.array([seen.status for seen in batch]), *options)
    return answers


@compiled
def _shortlists(outage: Outage, statuses: Status, effort: Effort) -> list[tuple[Ints, Floats]]:
    found = []
    for row in range(len(statuses)):
        ahead = evaluate(outage, statuses[row], effort).lookahead
        found.append((ahead.repairs, ahead.regret))
    return found


@compiled
def evaluate(outage: Outage, status: Status, effort: Effort) -> Evaluation:
    residual = residual_of(outage, status)
    prices = prices_of(residual)
    best, search_each = np.zeros((0, COLUMNS), np.float64), effort.searched and len(residual.entry) <= _SEARCH_EACH
    for k in range(0 if effort.paths else 2, 3 if effort.sweeps else 2):  # two forests of paths, and the swept one
        forest = path_forest(residual, prices, k) if k < 2 else swept_forest(residual, prices)
        if search_each:
            search(residual, prices, forest)
        if not len(best) or forest[0, LOSS] < best[0, LOSS]:
            best = forest
    if effort.searched and not search_each:
        search(residual, prices, best)
    ahead = look_ahead(residual, prices, best)
    for _ in range(effort.revisions):
        if not revise(residual, prices, best, ahead):
            break
        ahead = look_ahead(residual, prices, best)
    return Evaluation(residual, prices, best, ahead)
