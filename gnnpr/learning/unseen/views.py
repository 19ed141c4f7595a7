"""The graph that the advisor reads for a decision: the shortlist and the dark nodes near it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, kernel
from gnnpr.learning.unseen.features import FEATURES, Singles, describe
from gnnpr.model.rules import Ints
from gnnpr.solvers.unseen.forest import parent_of
from gnnpr.solvers.unseen.outage import Outage, Sight, Status
from gnnpr.solvers.unseen.studies import QUICK, THOROUGH, Choices, Effort, Study, batches, note, study_of

_WIDTH = len(FEATURES)
_HOPS = 2
_ASIDE = 0.3  # the weight of a neighbour that does not hang under a node


class Recipe(NamedTuple):
    """The forests that a view is taken on, and the most rows that it has."""

    quick: Effort
    searched: Effort
    rows: int


_SWEPT = Effort(paths=False, sweeps=True, revisions=0)
# By the version of the features, which a model file states. A stored model is shown what it was trained on.
RECIPES = {1: Recipe(_SWEPT, _SWEPT._replace(searched=True), 32), 2: Recipe(QUICK, THOROUGH, 12)}
VERSION = max(RECIPES)


class View(NamedTuple):
    """Graphs side by side, one for each decision. The first rows of each are its shortlist."""

    features: Singles
    sources: Ints  # of the arcs into each row, row after row, counted within its graph
    degrees: Ints
    weights: Singles
    sizes: Ints  # for each graph: its rows
    listed: Ints  # and those of them that are the shortlist


def joined(views: Sequence[View]) -> View:
    return View(*map(np.concatenate, zip(*views, strict=True)))


def view_of(sight: Sight, effort: Effort, most_rows: int) -> View:
    ((outage, statuses, choices),) = batches([sight])
    return joined([views_of(outage, statuses, effort, most_rows, choices)])  # a copy, without the spare room


@compiled
def views_of(outage: Outage, statuses: Status, effort: Effort, most_rows: int, choices: Choices) -> View:
    """A graph for each status. Fills in `choices` too."""
    count, size = len(statuses), len(outage.chance)
    features, degrees = np.zeros((count * most_rows, _WIDTH), np.float32), np.zeros(count * most_rows, np.int64)
    counts, places = np.zeros((2, count), np.int64), np.zeros((2, size + 1), np.int64)
    sizes, listed, nodes, row_of = counts[0], counts[1], places[0], places[1]
    room = count * _most_arcs(outage, most_rows)
    sources, weights = np.empty(room, np.int64), np.empty(room, np.float32)
    rows = arcs = 0
    for graph in range(count):
        found = study_of(outage, statuses[graph], effort)
        note(choices, graph, found)
        near = nodes[: _surroundings(found, most_rows, nodes, row_of)]
        describe(found, effort.searched, near, features[rows:])
        arcs += _link(found, near, row_of, degrees[rows:], sources[arcs:], weights[arcs:])
        sizes[graph], listed[graph], rows = len(near), len(found.lookahead.regret), rows + len(near)
        for v in near:
            row_of[v] = 0
    return View(features[:rows], sources[:arcs], degrees[:rows], weights[:arcs], sizes, listed)


@kernel
def _most_arcs(outage: Outage, rows: int) -> int:
    indptr, degree = outage.instance.indptr, 0
    for v in range(1, len(indptr) - 1):
        degree = max(degree, indptr[v + 1] - indptr[v])
    return min(rows * degree, indptr[-1])


@kernel
def _surroundings(study: Study, most_rows: int, nodes: Ints, row_of: Ints) -> int:
    """List the shortlist and then its neighbours in `nodes`, and return their number. `row_of` counts from 1."""
    dark, count, first = study.dark, 0, 0
    for v in study.lookahead.entries[: len(study.lookahead.regret)]:
        nodes[count], row_of[v], count = v, count + 1, count + 1
    for _ in range(_HOPS):
        first, hop = count, nodes[first:count]
        for v in hop:
            for w in dark.near[dark.indptr[v] : dark.indptr[v + 1]]:
                if not row_of[w] and count < most_rows:
                    nodes[count], row_of[w], count = w, count + 1, count + 1
    return count


@kernel
def _link(study: Study, nodes: Ints, row_of: Ints, degrees: Ints, sources: Ints, weights: Singles) -> int:
    """Write the arcs between `nodes`, and return their number."""
    dark, arcs = study.dark, 0
    for row, v in enumerate(nodes):
        for arc in range(dark.indptr[v], dark.indptr[v + 1]):
            w = dark.near[arc]
            if row_of[w]:
                sources[arcs] = row_of[w] - 1
                weights[arcs] = 1.0 if parent_of(study.forest, w) == v else _ASIDE * (1 - dark.link_chance[arc])
                degrees[row], arcs = degrees[row] + 1, arcs + 1
    return arcs
