"""What the plain GNN sees under connectivity: the nodes without service, their links, and shortest paths to them.

Utility and work are in units of their means over those nodes. A *ratio* is utility for each unit of work, and the
*best ratio* is the highest along any node's shortest path. It only sets a scale: the utility along each path is
left for the messages to add up, since the path with the best ratio is a good rule by itself. But where that path is one
node, that node's surplus at the best ratio is 0, which marks the rule's move.

Model files depend on every column.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from gnnpr.compiling import compiled, kernel, subroutine
from gnnpr.learning.arrays import Observation, sorted_by_target
from gnnpr.learning.blocks import CONNECTIVITY, WIDTHS, Blocks, Inputs, crew_inputs
from gnnpr.learning.features import Float32Array, arcs_of, candidate_count, has_leftovers, put, step_for, work_by
from gnnpr.learning.residual import UNREACHED, Paths, PrunedRecovery, candidate_repairs, residual_graph, shortest_paths
from gnnpr.learning.state import FRONTIER, HIDDEN, WORKING
from gnnpr.model.rules import Ints, works_from
from gnnpr.solvers.graph import Graph
from gnnpr.solvers.instance import Instance, arc_owners, wiring_of

_LINKS_SHOWN = 4  # a cut link is shown if it is among so many cheapest of either end, or on a shortest path
_MOST_LINEAR = 10.0

NODE_INPUTS, EDGE_INPUTS = WIDTHS[CONNECTIVITY]
_FROM_PATHS = [5, 6, 7, 8, 9, 12, 13, 14, 20, 21, 22, 23, 24]  # the columns of a node that need shortest paths

# The columns of an edge, which carries a message from a source to a target. Most come in pairs.
# For the source and then for the target, if it could be reached through the other end:
_OPENS = 0  # it could
_FROM_PARENT = 2  # the other end comes just before it on its shortest path
_DETOUR = 6  # the work of reaching it this way, over that of its shortest path
_PREMIUM = 8  # the link's work, over that of its cheapest link
# The rest:
_WORK = 4  # of the cut link: squashed, and then linear
_SOURCE_RATIO = 10  # when it is entered by this link
_SHORTCUT = 11  # no link: from a node to the candidate at which its shortest path starts
_FRONTIER = 12  # between a candidate and node 0


class Units(NamedTuple):
    utility: float
    work: float
    best_ratio: float


class ConnectivityRecovery(PrunedRecovery):
    def __init__(self, instance: Instance, blocks: Blocks | None = None) -> None:
        self.blocks = blocks or Blocks((CONNECTIVITY,))
        super().__init__(instance)

    @property
    def observation(self) -> Observation:
        return self.cached("observation", lambda: self.view(self.residual))

    def view(self, graph: Graph) -> Observation:
        """Of the residual graph, or of a window of it."""
        return self.blocks.arranged(observe(graph, candidate_repairs(graph)), self, CONNECTIVITY)


class CrewRecovery(ConnectivityRecovery):
    """Crews repair at once along a path, so every node is a candidate, and not only the frontier.

    It offers its own repair or that of the last link on its shortest path, whichever is longer. One that needs neither
    offers what the node before it does. A node counts as working once the work in hand will bring it back, unless a
    way round would take less work than that wait.
    """

    crews: Any

    def frontier(self) -> Ints:
        return np.empty(0, np.int64) if self.done else self.observation.candidates

    def window(self, members: Ints) -> Graph:
        whole, left = self.folded.graph, self._work_left()
        return residual_graph(whole._replace(demand=left, link_work=left[whole.link]), self.status, self.work, members)

    def repair(self, node: int) -> None:
        self.order.append(node)
        self._move_on(node)
        (indptr, indices), left = self.instance[:2], self._work_left()
        lengths = csr_array(((left + self.crews.in_hand)[indices], indices, indptr), (len(left), len(left)))
        assured = self._promised() <= dijkstra(lengths, indices=0)
        borders = np.logical_or.reduceat(assured[indices], indptr[:-1]) & (left > 0)
        self.status[:] = np.select([assured, borders], [WORKING, FRONTIER], HIDDEN)
        if not self.instance.utility[~assured].any():
            self.order += np.argsort(-left, kind="stable")[: self.repairs_left].tolist()  # so that all end soon
            self.repairs_left = 0

    def view(self, graph: Graph) -> Observation:
        paths, left, in_hand = shortest_paths(graph), self._work_left(), self.crews.in_hand
        heads, links = graph.neighbour, np.zeros_like(graph.node)
        on_path = (paths.parent[heads] == arc_owners(graph.indptr)) & (paths.link[heads] == graph.link_work)
        links[heads[on_path]] = graph.link[on_path]
        repairs = np.where(left[links] > graph.demand, links, graph.node)
        wait, longest = np.maximum(in_hand[links], in_hand[graph.node]), left[repairs]
        (indptr, indices), promised = self.instance[:2], self._promised()
        fed_after = np.minimum.reduceat(promised[indices], indptr[:-1])
        wait[1:] = np.maximum(wait[1:], fed_after[candidate_repairs(graph)][paths.start[1:] - 1])
        before = paths.parent
        while before.any():  # each round looks twice as far along the paths
            repairs = np.where(left[repairs], repairs, repairs[before])
            wait, longest, before = np.maximum(wait, wait[before]), np.maximum(longest, longest[before]), before[before]
        unit = left[repairs[1:]].mean()
        promised = np.where(promised < UNREACHED, promised, np.inf)[graph.node]
        times = self.crews.free - self.work, left[repairs], wait, longest, paths.work, promised
        crews = crew_inputs(*(each / unit for each in times))
        return self.blocks.arranged(observe(graph, repairs[1:]), self, CONNECTIVITY, crews=crews)

    def _work_left(self) -> Ints:
        return self.instance.demand * (self.crews.ends == 0)

    def _promised(self) -> Ints:
        """For each node, how long it is until the work in hand brings it back; UNREACHED if that never does."""

        def worked_out() -> Ints:
            ready = np.where(self._work_left(), UNREACHED, self.crews.in_hand)
            waits, moments = np.unique(ready, return_inverse=True)
            return waits[works_from(wiring_of(self.instance), moments)]

        return self.cached("promised", worked_out)


class WithoutPaths(Inputs):
    """The block `connectivity` without all that comes from shortest paths, the sweeps' order included."""

    def __call__(self, seen: Observation, recovery: Any) -> Observation:
        kept = seen.edge_attr[:, _SHORTCUT] == 0
        x, (edges, attr, weight, rank, share) = seen.x.copy(), (part[kept] for part in seen[1:-1])
        x[:, _FROM_PATHS] = attr[:, [_FROM_PARENT, _FROM_PARENT + 1, _DETOUR, _DETOUR + 1, _SOURCE_RATIO]] = 0
        return Observation(x, edges, attr, weight, 0 * rank, share, seen.candidates)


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
    units = Units(utility, work or paths.work[1], best_ratio)  # crews may have begun the cheapest link of every node

    x = np.zeros((size, NODE_INPUTS), np.float32)
    x[0, 0] = 1  # node 0 stands for all that works
    for v in range(1, size):
        end = put(x[v], 1, _node_inputs(graph, paths, units, v, cheapest[v, 0]))
        if has_leftovers(graph):  # or else every repair ends with its step, and these columns stay 0
            put(x[v], end, _step_inputs(graph, paths, units, v))
    edges, edge_attr, edge_weight = _edges(graph, paths, units, cheapest)
    edge_rank, edge_share = _inward(graph, paths, edges, edge_attr)
    return x, edges, edge_attr, edge_weight, edge_rank, edge_share


@compiled
def _inward(graph: Graph, paths: Paths, edges: NDArray[np.int32], attr: Float32Array) -> tuple[np.ndarray, ...]:
    """Candidates are rivals, so each gets the whole message of a node that it opens."""
    ranks, shares, ways = np.zeros(len(edges), np.float32), np.zeros(len(edges), np.float32), np.zeros(len(paths.work))
    for e in range(len(edges)):
        source, target = edges[e, 0], edges[e, 1]
        if attr[e, _OPENS] and paths.rank[source] > paths.rank[target]:
            ranks[e], shares[e] = paths.rank[source], attr[e, _DETOUR] == 0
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


@subroutine
def _node_inputs(graph: Graph, paths: Paths, units: Units, v: int, cheapest: int) -> tuple[float, ...]:
    """Its work is its demand and that of the last link on its shortest path."""
    utility, demand = graph.utility[v], graph.demand[v]
    work, worth = paths.link[v] + demand, utility / units.best_ratio  # the work that it is worth at the best ratio
    return (
        1.0 * (v <= candidate_count(graph)),  # a candidate
        1.0 * (demand == 0),
        _squashed(utility / units.utility) - 1,
        _squashed(demand / units.work),
        _squashed(work / units.work) - 1,
        _squashed((paths.link[v] - cheapest) / units.work),  # what its cheapest link would save
        _compared(utility, work * units.best_ratio),
        _squashed((worth - work) / units.work),
        2 * min(worth / units.work, _MOST_LINEAR),
        2 * min(demand / units.work, _MOST_LINEAR),
        np.log1p(min(len(arcs_of(graph, v)), 12)) - 1,
        np.log(min(paths.hops[v], 20)),
        _squashed(paths.work[v] / units.work) - 2,
        np.log(units.best_ratio * units.work / units.utility),
        2 / np.sqrt(min(len(graph.utility) - 1, 64)),  # rises as few nodes are left
    )


@subroutine
def _step_inputs(graph: Graph, paths: Paths, units: Units, v: int) -> tuple[float, ...]:
    now, step = work_by(graph, 1), step_for(graph, paths.work[v])  # what this step has left; when its path would end
    leftover = work_by(graph, step) - paths.work[v]
    return (
        1.0,
        _squashed(now / units.work),
        _squashed((work_by(graph, 2) - now) / units.work),
        _squashed(graph.rate / units.work),
        2 * min((paths.link[v] + graph.demand[v]) / now, 1.5),
        2.0 * (step == 1),
        1.0 * (leftover == 0),
        np.log(step),
        _squashed(leftover / units.work),
    )


@compiled
def _edges(
    graph: Graph, paths: Paths, units: Units, cheapest: Ints
) -> tuple[NDArray[np.int32], Float32Array, Float32Array]:
    size, candidates = len(graph.utility), candidate_count(graph)
    most = 2 * len(graph.neighbour) + size
    edges, weights = np.empty((most, 2), np.int32), np.empty(most, np.float32)
    attr, count = np.zeros((most, EDGE_INPUTS), np.float32), 0
    for v in range(1, size):
        if v <= candidates:
            for source, target in (v, 0), (0, v):
                edges[count, 0], edges[count, 1], weights[count] = source, target, 1 if target else 1 / candidates
                attr[count, _FRONTIER] = 2
                count += 1
        if paths.hops[v] > 2:
            edges[count, 0], edges[count, 1], weights[count] = v, paths.start[v], 2 / paths.hops[v] ** 2
            attr[count, _SHORTCUT] = 2
            count += 1
        for arc in arcs_of(graph, v):
            w, link = graph.neighbour[arc], graph.link_work[arc]
            if link > max(cheapest[v, -1], cheapest[w, -1]) and paths.parent[w] != v and paths.parent[v] != w:
                continue
            # The graph lacks the arc back only where a candidate has a way in that is no dearer.
            both_ways = v > candidates or link < graph.link_work[v - 1]
            edges[count, 0], edges[count, 1], weights[count] = w, v, 1
            _describe_link(attr[count], graph, paths, units, cheapest, link, (w, v), (True, both_ways))
            count += 1
            if not both_ways:
                edges[count, 0], edges[count, 1], weights[count] = v, w, 1
                _describe_link(attr[count], graph, paths, units, cheapest, link, (v, w), (False, True))
                count += 1
    return edges[:count], attr[:count], weights[:count]


@kernel
def _describe_link(
    row: Float32Array, graph: Graph, paths: Paths, units: Units, cheapest: Ints, link: int,
    ends: tuple[int, int], opens: tuple[bool, bool],
) -> None:  # fmt: skip
    put(row, _WORK, (_squashed(link / units.work), min(link / units.work, _MOST_LINEAR)))
    for side in range(2):
        if opens[side]:
            node, other = ends[side], ends[1 - side]
            work = link + graph.demand[node]
            row[_OPENS + side] = 1
            row[_FROM_PARENT + side] = paths.parent[node] == other
            row[_DETOUR + side] = _squashed((paths.work[other] + work - paths.work[node]) / units.work)
            row[_PREMIUM + side] = _squashed((link - cheapest[node, 0]) / units.work)
            if not side:
                row[_SOURCE_RATIO] = _compared(graph.utility[node], work * units.best_ratio)


@kernel
def _squashed(amount: float) -> float:
    """Linear near 0, and logarithmic far from it."""
    return np.arcsinh(2.0 * amount)


@kernel
def _compared(amount: float, other: float) -> float:
    """From -3, where `amount` is far the smaller, to 3."""
    return 3.0 * (amount - other) / (amount + other) if amount + other else 0.0
