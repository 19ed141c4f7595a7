"""The evaluation of a state's candidates, and the index policy, which needs no more than that.

It grows a few forests over the residual graph and keeps the one of least expected loss. On that it shortlists the
repairs of the highest index, and works out the regret of each.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.unseen.forest import COLUMNS, LOSS
from gnnpr.solvers.unseen.lookahead import SHORTLIST, Lookahead, look_ahead, revise
from gnnpr.solvers.unseen.moves import search
from gnnpr.solvers.unseen.outage import FRONTIER, Floats, Observation, Outage, Status
from gnnpr.solvers.unseen.paths import path_forest
from gnnpr.solvers.unseen.residual import Prices, Residual, prices_of, residual_of
from gnnpr.solvers.unseen.sweeps import swept_forest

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

    @property
    def repairs(self) -> Ints:
        """The repairs that lead to the candidates, as nodes of the instance."""
        return self.residual.repair[self.lookahead.candidates]


class Rankings(NamedTuple):
    """A row for each observation of a batch."""

    repairs: Ints  # as `Evaluation.repairs`, and then zeros
    regrets: Floats  # of the shortlist, and then infinity

    def ranked(self) -> list[Ints]:
        """Each shortlist in the order of its regrets, then the other repairs."""
        repairs, order = self.repairs.copy(), self.regrets.argsort(axis=1, kind="stable")
        repairs[:, : order.shape[1]] = np.take_along_axis(repairs, order, axis=1)
        return [row[:count] for row, count in zip(repairs, np.count_nonzero(repairs, axis=1).tolist(), strict=True)]


def batches(observations: Sequence[Observation]) -> Iterator[tuple[Outage, Status, Rankings]]:
    """Runs of observations of one outage, so that one compiled call serves many: statuses, and room for the answers."""
    for _, run in groupby(observations, lambda seen: id(seen.outage)):
        batch = list(run)
        statuses = np.array([seen.status for seen in batch])
        widest = max(np.count_nonzero(statuses == FRONTIER, axis=1).max(), SHORTLIST)
        room = Rankings(np.zeros((len(batch), widest), np.int64), np.full((len(batch), SHORTLIST), np.inf))
        yield batch[0].outage, statuses, room


def by_index(observations: Sequence[Observation]) -> list[Ints]:
    """The policy that takes the least regret on the quick forest: the advisor's best feature, with no network."""
    answers = []
    for outage, statuses, rankings in batches(observations):
        _rank(outage, statuses, QUICK, rankings)
        answers += rankings.ranked()
    return answers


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


@subroutine
def record(rankings: Rankings, row: int, repair: Ints, ahead: Lookahead) -> None:
    for position, v in enumerate(ahead.candidates):
        rankings.repairs[row, position] = repair[v]
    for position, regret in enumerate(ahead.regret):
        rankings.regrets[row, position] = regret


@compiled
def _rank(outage: Outage, statuses: Status, effort: Effort, rankings: Rankings) -> None:
    for row in range(len(statuses)):
        found = evaluate(outage, statuses[row], effort)
        record(rankings, row, found.residual.repair, found.lookahead)
