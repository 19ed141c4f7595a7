"""From a sight to its forest and its shortlist, and the policy that needs no more than those."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.unseen.dark import Dark, Prices, dark_of, prices_of
from gnnpr.solvers.unseen.forest import COLUMNS, LOSS
from gnnpr.solvers.unseen.lookahead import SHORTLIST, Lookahead, look_ahead, revise
from gnnpr.solvers.unseen.moves import search
from gnnpr.solvers.unseen.outage import FRONTIER, Floats, Outage, Sight, Status
from gnnpr.solvers.unseen.paths import path_forests
from gnnpr.solvers.unseen.sweeps import swept_forest

_SEARCH_EACH = 1000  # dark nodes; with more, a search can take seconds, and only the best forest gets one


class Effort(NamedTuple):
    """A study takes the best of these forests. The default is the *quick forest*."""

    paths: bool = True
    sweeps: bool = False
    searched: bool = False  # improved by the local search
    revisions: int = 3  # the most times that the shortlist may correct it


QUICK, THOROUGH = Effort(), Effort(sweeps=True, searched=True)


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


class Choices(NamedTuple):
    """A row for each sight of a batch."""

    repairs: Ints  # as `Study.choices`, and then zeros
    regrets: Floats  # of the shortlist, and then infinity

    def ranked(self) -> list[Ints]:
        """Each shortlist in the order of its regrets, then the other choices."""
        repairs, order = self.repairs.copy(), self.regrets.argsort(axis=1, kind="stable")
        repairs[:, : order.shape[1]] = np.take_along_axis(repairs, order, axis=1)
        return [row[:count] for row, count in zip(repairs, np.count_nonzero(repairs, axis=1).tolist(), strict=True)]


def batches(sights: Sequence[Sight]) -> Iterator[tuple[Outage, Status, Choices]]:
    """Runs of sights of one outage, so that one compiled call serves many: their statuses, and room for the answers."""
    for _, run in groupby(sights, lambda sight: id(sight.outage)):
        batch = list(run)
        statuses = np.array([sight.status for sight in batch])
        widest = max(np.count_nonzero(statuses == FRONTIER, axis=1).max(), SHORTLIST)
        room = Choices(np.zeros((len(batch), widest), np.int64), np.full((len(batch), SHORTLIST), np.inf))
        yield batch[0].outage, statuses, room


def by_index(sights: Sequence[Sight]) -> list[Ints]:
    """The policy that takes the least regret on the quick forest: the GNN's best feature, with no network."""
    rankings = []
    for outage, statuses, choices in batches(sights):
        _choose(outage, statuses, QUICK, choices)
        rankings += choices.ranked()
    return rankings


def study(sight: Sight, effort: Effort = QUICK) -> Study:
    return study_of(sight.outage, sight.status, effort)


@compiled
def study_of(outage: Outage, status: Status, effort: Effort) -> Study:
    dark = dark_of(outage, status)
    prices = prices_of(dark)
    best, each = np.zeros((0, COLUMNS), np.float64), effort.searched and len(dark.node) <= _SEARCH_EACH
    if effort.paths:
        for forest in path_forests(dark, prices):
            best = _better(dark, prices, best, forest, each)
    if effort.sweeps:
        best = _better(dark, prices, best, swept_forest(dark, prices), each)
    if effort.searched and not each:
        search(dark, prices, best)
    ahead = look_ahead(dark, prices, best)
    for _ in range(effort.revisions):
        if not revise(dark, prices, best, ahead):
            break
        ahead = look_ahead(dark, prices, best)
    return Study(dark, prices, best, ahead)


@kernel
def note(choices: Choices, row: int, found: Study) -> None:
    for place, v in enumerate(found.lookahead.entries):
        choices.repairs[row, place] = found.dark.repair[v]
    for place, regret in enumerate(found.lookahead.regret):
        choices.regrets[row, place] = regret


@compiled
def _choose(outage: Outage, statuses: Status, effort: Effort, choices: Choices) -> None:
    for row in range(len(statuses)):
        note(choices, row, study_of(outage, statuses[row], effort))


@compiled
def _better(dark: Dark, prices: Prices, best: Floats, forest: Floats, searched: bool) -> Floats:
    if searched:
        search(dark, prices, forest)
    return best if len(best) and best[0, LOSS] <= forest[0, LOSS] else forest
