"""The graph that the advisor reads for a decision: the shortlist, and the nodes near it that are still out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, subroutine
from gnnpr.learning.unseen.features import FEATURES, Float32Array, describe
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.graph import Graph
from gnnpr.solvers.unseen.evaluation import Effort, Evaluation, Rankings, evaluate, record
from gnnpr.solvers.unseen.forest import parent_of
from gnnpr.solvers.unseen.outage import Outage, Status

_HOPS = 2
_NOT_A_CHILD = 0.3  # the weight of a message from a neighbour that has another parent, if their link is intact


class FeatureConfig(NamedTuple):
    """The forests that features are taken from, and the most rows that a graph has."""

    quick: Effort
    searched: Effort
    rows: int


class FeatureGraphs(NamedTuple):
    """Graphs side by side, one for each decision. The first rows of each are its shortlist."""

    features: Float32Array
    sources: Ints  # of the arcs into each row, row after row, counted within its graph
    degrees: Ints
    weights: Float32Array
    sizes: Ints  # for each graph: its rows
    listed: Ints  # and those of them that are the shortlist


def joined(parts: Sequence[FeatureGraphs]) -> FeatureGraphs:
    return FeatureGraphs(*map(np.concatenate, zip(*parts, strict=True)))


def graph_of(found: Evaluation, searched: bool, most_rows: int) -> FeatureGraphs:
    graphs = _empty(1, most_rows, len(found.residual.link_chance))
    return joined([_trimmed(graphs, *_write(found, searched, most_rows, graphs, 0, 0, 0))])  # frees the spare room


def graphs_of(outage: Outage, statuses: Status, effort: Effort, most_rows: int, rankings: Rankings) -> FeatureGraphs:
    """A graph for each status. Fills in `rankings` too."""
    indptr = outage.instance.indptr
    graphs = _empty(len(statuses), most_rows, min(most_rows * np.diff(indptr[1:]).max(), indptr[-1]))
    return _trimmed(graphs, *_write_all(outage, statuses, effort, most_rows, graphs, rankings))


def _empty(count: int, most_rows: int, most_arcs: int) -> FeatureGraphs:
    features, degrees = np.zeros((count * most_rows, len(FEATURES)), np.float32), np.zeros(count * most_rows, np.int64)
    sources, weights = np.empty(count * most_arcs, np.int64), np.empty(count * most_arcs, np.float32)
    return FeatureGraphs(features, sources, degrees, weights, *np.zeros((2, count), np.int64))


def _trimmed(graphs: FeatureGraphs, rows: int | np.int64, arcs: int | np.int64) -> FeatureGraphs:
    features, sources, degrees, weights, sizes, listed = graphs
    return FeatureGraphs(features[:rows], sources[:arcs], degrees[:rows], weights[:arcs], sizes, listed)


@compiled
def _write_all(
    outage: Outage, statuses: Status, effort: Effort, most_rows: int, graphs: FeatureGraphs, rankings: Rankings
) -> tuple[np.int64, np.int64]:
    rows = arcs = np.int64(0)
    for number in range(len(statuses)):
        found = evaluate(outage, statuses[number], effort)
        record(rankings, number, found.residual.repair, found.lookahead)
        rows, arcs = _write(found, effort.searched, most_rows, graphs, number, rows, arcs)
    return rows, arcs


@compiled
def _write(
    found: Evaluation, searched: bool, most_rows: int, graphs: FeatureGraphs, number: int, rows: int, arcs: int
) -> tuple[int, int]:
    """Write graph `number` after so many rows and arcs, and return how many there are then."""
    graph, listed = found.residual.graph, len(found.lookahead.regret)
    scratch = np.zeros((2, len(graph.node)), np.int64)
    nodes, row_of = scratch[0], scratch[1]
    nodes = nodes[: _surroundings(graph, found.lookahead.candidates[:listed], most_rows, nodes, row_of)]
    describe(found, searched, nodes, graphs.features[rows:])
    for row, v in enumerate(nodes):
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            w = graph.neighbour[arc]
            if row_of[w]:
                is_child = parent_of(found.forest, w) == v
                graphs.weights[arcs] = 1.0 if is_child else _NOT_A_CHILD * (1 - found.residual.link_chance[arc])
                graphs.sources[arcs] = row_of[w] - 1
                graphs.degrees[rows + row] += 1
                arcs += 1
    graphs.sizes[number], graphs.listed[number] = len(nodes), listed
    return rows + len(nodes), arcs


@subroutine
def _surroundings(graph: Graph, shortlist: Ints, most_rows: int, nodes: Ints, row_of: Ints) -> int:
    """List the shortlist and then its neighbours in `nodes`, and return their number. `row_of` counts from 1."""
    for row, v in enumerate(shortlist):
        nodes[row], row_of[v] = v, row + 1
    first, count = 0, len(shortlist)
    for _ in range(_HOPS):
        last_hop, first = nodes[first:count], count
        for v in last_hop:
            for w in graph.neighbour[graph.indptr[v] : graph.indptr[v + 1]]:
                if not row_of[w] and count < most_rows:
                    nodes[count], row_of[w] = w, count + 1
                    count += 1
    return count
