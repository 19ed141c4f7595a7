"""The *residual graph* of a state: the nodes that give no service yet, with cut links as the work of their arcs.

The GNNs for connectivity and their teacher all work on it, through its spanning forests and shortest paths.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, inline_subroutine, kernel
from gnnpr.learning.features import (
    arcs_of,
    candidate_count,
    step_for,
    work_by,
)
from gnnpr.learning.state import FRONTIER, NONE, WORKING, Recovery, Status
from gnnpr.model.rules import Ints
from gnnpr.solvers.baselines import order_starting_with
from gnnpr.solvers.graph import Graph, horn, other_end, pop, push
from gnnpr.solvers.instance import Instance

UNREACHED = 2**62  # as the work of a way in
_REFINEMENTS = 6  # the links over which nodes are told apart
_LISTED_STEPS = 64  # of uneven resources that a residual graph knows of, before the lasting rate


class PrunedRecovery(Recovery):
    """It offers only the repairs that some best plan may take: a node's cheapest cut link, if it leads anywhere new.

    Once all utility is back, the other repairs follow by themselves, since their order changes nothing.
    """

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self.folded = folded_graph(instance)
        self.remaining_utility = int(instance.utility.sum())
        self._finish_if_all_is_back()

    @property
    def residual(self) -> Graph:
        return self.cached("residual", lambda: self.window(self.folded.members))

    def window(self, members: Ints) -> Graph:
        """The residual graph of only these nodes."""
        return residual_graph(self.folded.graph, self.status, self.work, members)

    def frontier(self) -> Ints:
        """In the order of the residual graph's candidates."""
        return self.cached("frontier", lambda: candidate_repairs(self.residual))

    def repair(self, node: int) -> None:
        done = len(self.order)
        super().repair(node)
        self.remaining_utility -= int(self.instance.utility[self.order[done:]].sum())
        self._finish_if_all_is_back()

    def _finish_if_all_is_back(self) -> None:
        if not self.remaining_utility and not self.done:
            self.order = order_starting_with(self.instance, np.array(self.order, np.int64)).tolist()
            self.status[:], self.repairs_left = WORKING, 0


class Folded(NamedTuple):
    """A whole instance with each cut link folded into an arc. Nodes keep their numbers, and a link's node has no arcs.

    `members` and each node's arcs are sorted by what the nodes are like and not by their numbers, so ties that are
    broken by position do not depend on the numbering.
    """

    graph: Graph
    members: Ints  # the nodes that are neither the root nor links
    utility_unit: int  # the common factor that is taken out of the graph's utilities


def folded_graph(instance: Instance) -> Folded:
    unit = max(int(np.gcd.reduce(instance.utility)), 1)
    utility, numbers = instance.utility // unit, np.arange(len(instance.demand) + 1)
    kinds = (np.unique(amounts, return_inverse=True)[1] for amounts in (utility, instance.demand))
    rank = np.argsort(np.argsort(_signatures(instance, *kinds), kind="stable"))
    tails, heads, links, is_link = _fold_links(instance)
    order = np.lexsort((np.where(links, rank[links], -1), rank[heads], tails))
    indptr, heads, links = np.searchsorted(tails[order], numbers), heads[order], links[order]
    demand, arrived, rate = instance.demand, instance.arrived, instance.rate
    graph = Graph(indptr, heads, links, demand[links], utility, demand, numbers[:-1], arrived, rate)
    members = np.flatnonzero(~is_link)[1:]
    return Folded(graph, members[np.argsort(rank[members])], unit)


@compiled
def _signatures(instance: Instance, utility_kind: Ints, demand_kind: Ints) -> Ints:
    """A hash of each node's surroundings, by colour refinement. Overflow wraps round."""
    colour = utility_kind * 1_000_003 + demand_kind
    colour[0] = -1
    for _ in range(_REFINEMENTS):
        for v in range(len(colour)):
            mixed = (colour[v] + 1) * 6_364_136_223_846_793_005
            colour[v] = (mixed ^ (mixed >> 29)) * 1_442_695_040_888_963_407
        refined = colour.copy()
        for v in range(len(colour)):
            for arc in arcs_of(instance, v):
                refined[v] += colour[instance.indices[arc]] >> 7
        colour = refined
    return colour


@compiled
def _fold_links(instance: Instance) -> tuple[Ints, Ints, Ints, np.ndarray]:
    """The tail, head and cut link of each arc, and which nodes are links.

    A cut link is any failed node without utility that has one or two neighbours, none of them of its own sort.
    """
    indptr, indices, size = instance.indptr, instance.indices, len(instance.demand)
    like_link, is_link = np.zeros(size, np.bool_), np.zeros(size, np.bool_)
    for v in range(1, size):
        like_link[v] = instance.demand[v] > 0 and not instance.utility[v] and indptr[v + 1] - indptr[v] <= 2
    for v in range(1, size):
        is_link[v] = like_link[v] and not like_link[indices[indptr[v]]] and not like_link[indices[indptr[v + 1] - 1]]
    arcs, count = np.empty((3, len(indices)), np.int64), 0
    for v in range(1, size):
        for arc in arcs_of(instance, v):
            w = indices[arc]
            link, head = (w, other_end(instance, w, v)) if is_link[w] else (0, w)
            if head != v and not is_link[v]:
                arcs[0, count], arcs[1, count], arcs[2, count] = v, head, link
                count += 1
    return arcs[0, :count], arcs[1, :count], arcs[2, :count], is_link


@kernel
def next_repair(whole: Graph, status: Status, node: int) -> int:
    """The next repair on the way to a node: itself, or its cheapest link from what works. NONE if neither."""
    if status[node] == FRONTIER:
        return node
    best = NONE
    for arc in arcs_of(whole, node):
        link = whole.link[arc]
        if status[link] == FRONTIER and (best == NONE or whole.demand[link] < whole.demand[best]):
            best = link
    return best


@compiled
def residual_graph(whole: Graph, status: Status, work: int, members: Ints) -> Graph:
    """The `members` of a folded graph that do not work and can be reached through each other, breadth first.

    The arcs of the root lead to the *candidates*, nodes 1, 2, ..., by their cheapest ways in. Any other arc is kept
    only if it is cheaper than that, so no plan worth making is lost. Steps and work count from now.
    """
    number = np.zeros(len(status), np.int32)  # -1 for a member that is not reached yet
    most = most_arcs = len(members) + 1
    for v in members:
        most_arcs += len(arcs_of(whole, v))
    by_node, by_arc = np.zeros((5, most + 1), np.int64), np.empty((3, most_arcs), np.int64)
    indptr, node, utility, demand, entry = by_node[0], by_node[1], by_node[2], by_node[3], by_node[4]
    neighbour, link, link_work = by_arc[0], by_arc[1], by_arc[2]
    size, arcs = 1, 0
    for v in members:
        if status[v] != WORKING:
            number[v], repair = -1, next_repair(whole, status, v)
            if repair != NONE:
                number[v], node[size], neighbour[arcs] = size, v, size
                link[arcs] = 0 if repair == v else repair
                link_work[arcs] = entry[size] = whole.demand[link[arcs]]
                size, arcs = size + 1, arcs + 1
    indptr[1], scanned = arcs, 1
    while scanned < size:
        v = node[scanned]
        utility[scanned], demand[scanned] = whole.utility[v], whole.demand[v]
        for arc in arcs_of(whole, v):
            w = whole.neighbour[arc]
            if number[w] < 0:
                number[w], node[size], entry[size] = size, w, UNREACHED
                size += 1
            if number[w] and whole.link_work[arc] < entry[number[w]]:
                neighbour[arcs], link[arcs], link_work[arcs] = number[w], whole.link[arc], whole.link_work[arc]
                arcs += 1
        scanned += 1
        indptr[scanned] = arcs
    return Graph(
        indptr[: size + 1], neighbour[:arcs], link[:arcs], link_work[:arcs], utility[:size], demand[:size],
        node[:size], _arrivals_from(whole, work), whole.rate,
    )  # fmt: skip


@compiled
def candidate_repairs(graph: Graph) -> Ints:
    """For each candidate of a residual graph, the node of the instance to repair now: its cut link, or itself."""
    repairs = graph.link[: candidate_count(graph)].copy()
    for arc in range(len(repairs)):
        repairs[arc] = repairs[arc] or graph.node[arc + 1]
    return repairs


@compiled
def _arrivals_from(whole: Graph, work: int) -> Ints:
    """`arrived` for a clock whose step 1 is the one in which the next work is done."""
    now = step_for(whole, work + 1)
    begun = work_by(whole, now) - work != whole.rate
    arrived = np.zeros(min(max(len(whole.arrived) - now, int(begun)), _LISTED_STEPS) + 1, np.int64)
    for step in range(1, len(arrived)):
        arrived[step] = work_by(whole, now + step - 1) - work
    return arrived


# Spanning forests of a residual graph, and what an order of its nodes loses.
#
# A *tree* is each node's parent and the work of entering it from there: its cut link's and its own. Horn's rule (1972)
# gives a tree's best order at one resource a step.


class Forest(NamedTuple):
    """A tree with Horn's order of it. A node's *block* is the densest subtree that starts at it."""

    parent: Ints
    work: Ints
    order: Ints
    block_utility: Ints
    block_work: Ints


@compiled
def forest_along(graph: Graph, order: Ints) -> Forest:
    """At one resource a step, its order is never worse than `order`."""
    parent, work = tree_along(graph, order)
    order, block_utility, block_work = horn(parent, graph.utility, work)
    return Forest(parent, work, order, block_utility, block_work)


@compiled
def horn_after(graph: Graph, parent: Ints, work: Ints, first: int) -> Ints:
    """Horn's order with `first`, a child of the root, at its head. It overwrites that node's `work`."""
    work[first] = 0  # the rule takes what needs no work at once
    return horn(parent, graph.utility, work)[0]


@compiled
def cheapest_entries(graph: Graph) -> Ints:
    """The work of each node's cheapest link."""
    entry = np.empty(len(graph.utility), np.int64)
    entry[:] = UNREACHED
    entry[0] = 0
    for v in range(len(entry)):
        open_arcs(graph, v, entry)
    return entry


@compiled
def tree_along(graph: Graph, order: Ints) -> tuple[Ints, Ints]:
    """The tree in which each node's parent is the earlier node with the cheapest link to it, the earliest on a tie."""
    size = len(graph.utility)
    parent, work, placed = np.zeros(size, np.int64), np.empty(size, np.int64), np.zeros(size, np.bool_)
    work[:] = UNREACHED
    work[0] = 0
    for at in range(size):
        v = order[at - 1] if at else 0
        placed[v] = True
        for arc in arcs_of(graph, v):
            w = graph.neighbour[arc]
            if not placed[w] and work_through_arc(graph, arc) < work[w]:
                parent[w], work[w] = v, work_through_arc(graph, arc)
    return parent, work


@kernel
def order_loss(graph: Graph, order: Ints, entry: Ints) -> float:
    """By the rules, with each node entered by its cheapest link from an earlier one; inf if one has none.

    `entry` is scratch space, a value for each node.
    """
    entry[:] = UNREACHED
    open_arcs(graph, 0, entry)
    work, lost = 0, 0.0
    for v in order:
        if entry[v] == UNREACHED:
            return np.inf
        work += entry[v] + graph.demand[v]
        lost += float(graph.utility[v]) * (step_for(graph, work) - 1)
        open_arcs(graph, v, entry)
    return lost


@inline_subroutine
def open_arcs(graph: Graph, v: int, entry: Ints) -> None:
    """Once `v` works, its neighbours can be entered by its links."""
    for arc in arcs_of(graph, v):
        w = graph.neighbour[arc]
        entry[w] = min(entry[w], graph.link_work[arc])


@inline_subroutine
def work_through_arc(graph: Graph, arc: int) -> int:
    """That of its cut link, and of the node to which it leads."""
    return graph.link_work[arc] + graph.demand[graph.neighbour[arc]]


@kernel
def position_of(order: Ints, v: int) -> int:
    position = 0
    while order[position] != v:
        position += 1
    return position


@kernel
def block_end(graph: Graph, order: Ints, start: int, block_utility: int) -> int:
    """Where the block that starts at `order[start]` ends. Horn's rule keeps a block together."""
    end, utility = start + 1, graph.utility[order[start]]
    while utility < block_utility:
        end, utility = end + 1, utility + graph.utility[order[end]]
    return end


@kernel
def put_first(order: Ints, start: int, end: int, moved: Ints) -> None:
    """Fill `moved` with the run of `order` from `start` to `end`, then the rest."""
    for at in range(len(order)):
        if at < start:
            moved[at + end - start] = order[at]
        else:
            moved[at - start if at < end else at] = order[at]


# Dijkstra's algorithm on a residual graph: the least work that reaches each node from what works.


class Paths(NamedTuple):
    """For each node, its path of the least work; of several, the one with the most utility."""

    work: Ints
    utility: Ints
    hops: Ints
    parent: Ints
    link: Ints  # the work of its last link
    start: Ints  # its first node, which is a candidate
    rank: Ints  # its position among the nodes, nearest first


@compiled
def shortest_paths(graph: Graph) -> Paths:
    size = len(graph.utility)
    columns = np.zeros((7, size), np.int64)
    work, utility, hops, parent, link, start = columns[0], columns[1], columns[2], columns[3], columns[4], columns[5]
    rank, reached = columns[6], 0
    work[1:] = UNREACHED
    keys, items = np.empty(len(graph.neighbour) + 1, np.float64), np.empty(len(graph.neighbour) + 1, np.int64)
    settled, waiting = np.zeros(size, np.bool_), push(keys, items, np.int64(0), 0.0, np.int64(0))
    while waiting:
        v = items[0]
        waiting = pop(keys, items, waiting)
        if settled[v]:
            continue
        settled[v], rank[v] = True, reached
        reached += 1
        for arc in arcs_of(graph, v):
            w = graph.neighbour[arc]
            further, gathered = work[v] + work_through_arc(graph, arc), utility[v] + graph.utility[w]
            if not settled[w] and (further < work[w] or (further == work[w] and gathered > utility[w])):
                work[w], utility[w], hops[w] = further, gathered, hops[v] + 1
                parent[w], link[w], start[w] = v, graph.link_work[arc], start[v] if v else w
                waiting = push(keys, items, waiting, float(further), w)
    return Paths(work, utility, hops, parent, link, start, rank)
