"""What the plain GNN sees under connectivity: the nodes without service, their links, and shortest paths to them.

Utility and work are in units of their means over those nodes. A *ratio* is utility for each unit of work, and the
*best ratio* is the highest along any node's shortest path. It only sets a scale: the utility along each path is
left for the messages to add up, since the path with the best ratio is a good rule by itself.

Model files depend on every column.
"""

from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled, kernel
from gnnpr.learning.arrays import Observation, sorted_by_target
from gnnpr.learning.residual import UNREACHED, Paths, PrunedRecovery, has_leftovers, shortest_paths
from gnnpr.learning.state import Float32Array
from gnnpr.model.rules import Ints, arrived_by, step_of
from gnnpr.solvers.graph import Graph

_LINKS_SHOWN = 4  # a cut link is shown if it is among so many cheapest of either end, or on a shortest path
_MOST_LINEAR = 10.0


class NodeInput(IntEnum):
    WORKING = 0  # node 0, which stands for all that works
    CANDIDATE = auto()
    UNDAMAGED = auto()
    UTILITY = auto()
    DEMAND = auto()
    WORK = auto()  # its demand, and that of the last link on its shortest path
    SAVING = auto()  # the work that its cheapest link would save
    RATIO = auto()  # utility ÷ work, against the best ratio
    SURPLUS = auto()  # utility - work × the best ratio
    LINEAR_UTILITY = auto()  # as the work that it is worth at the best ratio. All other amounts are squashed
    LINEAR_DEMAND = auto()
    DEGREE = auto()
    HOPS = auto()
    PATH_WORK = auto()
    BEST_RATIO = auto()
    FEW_LEFT = auto()  # 1 ÷ the square root of the number of nodes without service
    HAS_LEFTOVERS = auto()  # 0 where every repair ends with its step, and then so are the columns below
    RESOURCES_NOW = auto()  # what is left of this step
    RESOURCES_NEXT = auto()
    RESOURCES_LATER = auto()
    STEP_SHARE = auto()  # its work ÷ what is left of this step
    FITS_THIS_STEP = auto()  # the work of its path
    FILLS_ITS_STEP = auto()
    STEPS = auto()  # until that work ends
    LEFTOVER = auto()  # of the step in which it ends


class EdgeInput(IntEnum):
    """Of the edge that carries a message from a source to a target."""

    OPENS_SOURCE = 0  # the source could be reached through the target
    OPENS_TARGET = auto()
    TO_PARENT = auto()  # the target comes just before the source on the source's shortest path
    TO_CHILD = auto()
    WORK = auto()  # of the cut link
    LINEAR_WORK = auto()
    SOURCE_DETOUR = auto()  # the work of reaching the source this way, over that of its shortest path
    TARGET_DETOUR = auto()
    SOURCE_PREMIUM = auto()  # the link's work, over that of the source's cheapest link
    TARGET_PREMIUM = auto()
    SOURCE_RATIO = auto()  # when it is entered by this link
    SHORTCUT = auto()  # no link: from a node to the candidate at which its shortest path starts
    FRONTIER = auto()  # between a candidate and node 0


_NODE_INPUTS, _EDGE_INPUTS = len(NodeInput), len(EdgeInput)


class Units(NamedTuple):
    utility: float
    work: float
    best_ratio: float


class ConnectivityRecovery(PrunedRecovery):
    @property
    def observation(self) -> Observation:
        return self.cached("observation", lambda: observe(self.residual, self.frontier()))


def observe(graph: Graph, candidates: Ints) -> Observation:
    return sorted_by_target(Observation._make([*_inputs(graph), candidates]))


@compiled
def _inputs(graph: Graph) -> tuple[np.ndarray, ...]:
    size, paths = len(graph.utility), shortest_paths(graph)
    cheapest = _cheapest_links(graph)
    utility = work = best_ratio = 0.0
    for v in range(1, size):
        utility += graph.utility[v] / (size - 1)
        work += (graph.demand[v] + cheapest[v, 0]) / (size - 1)
        best_ratio = max(best_ratio, paths.utility[v] / paths.work[v])
    units = Units(utility, work, best_ratio)

    x = np.zeros((size, _NODE_INPUTS), np.float32)
    x[0, NodeInput.WORKING.value] = 1
    for v in range(1, size):
        _describe_node(x[v], graph, paths, units, v, cheapest[v, 0])
        if has_leftovers(graph):
            _describe_steps(x[v], graph, units, paths.link[v] + graph.demand[v], paths.work[v])
    edges, edge_attr, edge_weight = _edges(graph, paths, units, cheapest)
    edge_rank, edge_share = _inward(graph, paths, edges, edge_attr)
    return x, edges, edge_attr, edge_weight, edge_rank, edge_share


@compiled
def _inward(graph: Graph, paths: Paths, edges: NDArray[np.int32], attr: Float32Array) -> tuple[np.ndarray, ...]:
    """Candidates are rivals, so each gets the whole message of a node that it opens."""
    ranks, shares, ways = np.zeros(len(edges), np.float32), np.zeros(len(edges), np.float32), np.zeros(len(paths.work))
    for e in range(len(edges)):
        source, target = edges[e, 0], edges[e, 1]
        if attr[e, EdgeInput.OPENS_SOURCE.value] and paths.rank[source] > paths.rank[target]:
            ranks[e], shares[e] = paths.rank[source], attr[e, EdgeInput.SOURCE_DETOUR.value] == 0
            ways[source] += shares[e]
    for e in range(len(edges)):
        if ranks[e]:
            shares[e] = 1 if paths.parent[edges[e, 1]] == 0 else shares[e] / max(ways[edges[e, 0]], 1)
    return ranks, shares


@compiled
def _cheapest_links(graph: Graph) -> Ints:
    """The work of the few cheapest links into each node, in rising order."""
    cheapest = np.empty((len(graph.utility), _LINKS_SHOWN), np.int64)
    cheapest[:] = UNREACHED
    for arc in range(len(graph.neighbour)):
        row, work = cheapest[graph.neighbour[arc]], graph.link_work[arc]
        for rank in range(_LINKS_SHOWN):
            row[rank], work = min(row[rank], work), max(row[rank], work)
    return cheapest


@kernel
def _describe_node(row: Float32Array, graph: Graph, paths: Paths, units: Units, v: int, cheapest: int) -> None:
    utility, work = graph.utility[v], paths.link[v] + graph.demand[v]
    row[NodeInput.CANDIDATE.value] = v <= graph.indptr[1]
    row[NodeInput.UNDAMAGED.value] = graph.demand[v] == 0
    row[NodeInput.UTILITY.value] = _squashed(utility / units.utility) - 1
    row[NodeInput.DEMAND.value] = _squashed(graph.demand[v] / units.work)
    row[NodeInput.WORK.value] = _squashed(work / units.work) - 1
    row[NodeInput.SAVING.value] = _squashed((paths.link[v] - cheapest) / units.work)
    row[NodeInput.RATIO.value] = _compared(utility, work * units.best_ratio)
    row[NodeInput.SURPLUS.value] = _squashed((utility / units.best_ratio - work) / units.work)
    row[NodeInput.LINEAR_UTILITY.value] = 2 * min(utility / units.best_ratio / units.work, _MOST_LINEAR)
    row[NodeInput.LINEAR_DEMAND.value] = 2 * min(graph.demand[v] / units.work, _MOST_LINEAR)
    row[NodeInput.DEGREE.value] = np.log1p(min(graph.indptr[v + 1] - graph.indptr[v], 12)) - 1
    row[NodeInput.HOPS.value] = np.log(min(paths.hops[v], 20))
    row[NodeInput.PATH_WORK.value] = _squashed(paths.work[v] / units.work) - 2
    row[NodeInput.BEST_RATIO.value] = np.log(units.best_ratio * units.work / units.utility)
    row[NodeInput.FEW_LEFT.value] = 2 / np.sqrt(min(len(graph.utility) - 1, 64))


@kernel
def _describe_steps(row: Float32Array, graph: Graph, units: Units, work: int, path_work: int) -> None:
    now = arrived_by(1, graph.arrived, graph.rate)
    step = step_of(path_work, graph.arrived, graph.rate)
    leftover = arrived_by(step, graph.arrived, graph.rate) - path_work
    row[NodeInput.HAS_LEFTOVERS.value] = 1
    row[NodeInput.RESOURCES_NOW.value] = _squashed(now / units.work)
    row[NodeInput.RESOURCES_NEXT.value] = _squashed((arrived_by(2, graph.arrived, graph.rate) - now) / units.work)
    row[NodeInput.RESOURCES_LATER.value] = _squashed(graph.rate / units.work)
    row[NodeInput.STEP_SHARE.value] = 2 * min(work / now, 1.5)
    row[NodeInput.FITS_THIS_STEP.value] = 2 * (step == 1)
    row[NodeInput.FILLS_ITS_STEP.value] = leftover == 0
    row[NodeInput.STEPS.value] = np.log(step)
    row[NodeInput.LEFTOVER.value] = _squashed(leftover / units.work)


@compiled
def _edges(
    graph: Graph, paths: Paths, units: Units, cheapest: Ints
) -> tuple[NDArray[np.int32], Float32Array, Float32Array]:
    size, candidates = len(graph.utility), graph.indptr[1]
    most = 2 * len(graph.neighbour) + size
    edges, weights = np.empty((most, 2), np.int32), np.empty(most, np.float32)
    attr, count = np.zeros((most, _EDGE_INPUTS), np.float32), 0
    for v in range(1, size):
        if v <= candidates:
            for source, target in (v, 0), (0, v):
                edges[count, 0], edges[count, 1], weights[count] = source, target, 1 if target else 1 / candidates
                attr[count, EdgeInput.FRONTIER.value] = 2
                count += 1
        if paths.hops[v] > 2:
            edges[count, 0], edges[count, 1], weights[count] = v, paths.start[v], 2 / paths.hops[v] ** 2
            attr[count, EdgeInput.SHORTCUT.value] = 2
            count += 1
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            w, link = graph.neighbour[arc], graph.link_work[arc]
            if link > max(cheapest[v, -1], cheapest[w, -1]) and paths.parent[w] != v and paths.parent[v] != w:
                continue
            # The graph lacks the arc back only where a candidate has a way in that is no dearer.
            both_ways = v > candidates or link < graph.link_work[v - 1]
            edges[count, 0], edges[count, 1], weights[count] = w, v, 1
            _describe_link(attr[count], graph, paths, units, cheapest, w, v, link, True, both_ways)
            count += 1
            if not both_ways:
                edges[count, 0], edges[count, 1], weights[count] = v, w, 1
                _describe_link(attr[count], graph, paths, units, cheapest, v, w, link, both_ways, True)
                count += 1
    return edges[:count], attr[:count], weights[:count]


@kernel
def _describe_link(
    row: Float32Array, graph: Graph, paths: Paths, units: Units, cheapest: Ints,
    source: int, target: int, link: int, opens_source: bool, opens_target: bool,
) -> None:  # fmt: skip
    row[EdgeInput.WORK.value] = _squashed(link / units.work)
    row[EdgeInput.LINEAR_WORK.value] = min(link / units.work, _MOST_LINEAR)
    if opens_source:
        work = link + graph.demand[source]
        row[EdgeInput.OPENS_SOURCE.value] = 1
        row[EdgeInput.TO_PARENT.value] = paths.parent[source] == target
        row[EdgeInput.SOURCE_DETOUR.value] = _squashed((paths.work[target] + work - paths.work[source]) / units.work)
        row[EdgeInput.SOURCE_PREMIUM.value] = _squashed((link - cheapest[source, 0]) / units.work)
        row[EdgeInput.SOURCE_RATIO.value] = _compared(graph.utility[source], work * units.best_ratio)
    if opens_target:
        work = link + graph.demand[target]
        row[EdgeInput.OPENS_TARGET.value] = 1
        row[EdgeInput.TO_CHILD.value] = paths.parent[target] == source
        row[EdgeInput.TARGET_DETOUR.value] = _squashed((paths.work[source] + work - paths.work[target]) / units.work)
        row[EdgeInput.TARGET_PREMIUM.value] = _squashed((link - cheapest[target, 0]) / units.work)


@kernel
def _squashed(amount: float) -> float:
    """Linear near 0, and logarithmic far from it."""
    return np.arcsinh(2.0 * amount)


@kernel
def _compared(amount: float, other: float) -> float:
    """From -3, where `amount` is far the smaller, to 3."""
    return 3.0 * (amount - other) / (amount + other) if amount + other else 0.0
