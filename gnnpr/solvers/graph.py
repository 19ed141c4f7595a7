"""The graph that the searches, the advisor and the GNN share, in which a cut link is the work of an arc.

With it come the trees that span it, and the best order of a tree.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, inline_subroutine, kernel
from gnnpr.model.rules import Ints
from gnnpr.service.flow_network import Flags
from gnnpr.solvers.baselines import order_starting_with
from gnnpr.solvers.instance import Instance, arc_owners, arcs, arcs_of, loss

_PATH_WEIGHT = 0.6  # of the way to a node's parent; 0 gives Prim's tree, and 1 Dijkstra's


# A binary min-heap on two arrays that the caller owns, so that a kernel can stop and resume.


@kernel
def push(keys: np.ndarray, items: Ints, size: int, key: float, item: int) -> int:
    """Add an item to a heap of `size`. Returns the new size."""
    position = size
    while position and keys[(position - 1) >> 1] > key:
        above = (position - 1) >> 1
        keys[position], items[position] = keys[above], items[above]
        position = above
    keys[position], items[position] = key, item
    return size + 1


@kernel
def pop(keys: np.ndarray, items: Ints, size: int) -> int:
    """Remove the item at position 0, which has the least key. Returns the new size."""
    size -= 1
    replace_first(keys, items, size, keys[size], items[size])
    return size


@inline_subroutine
def replace_first(keys: np.ndarray, items: Ints, size: int, key: float, item: int) -> None:
    """Put an item in place of the one with the least key."""
    position, below = 0, 1
    while below < size:
        below += 1 if keys[min(below + 1, size - 1)] < keys[below] else 0  # a branch would be slower
        if keys[below] >= key:
            break
        keys[position], items[position] = keys[below], items[below]
        position = below
        below = 2 * position + 1
    keys[position], items[position] = key, item


# Trees over an instance. For a fixed tree and one resource a step, Horn's rule (1972) gives the best order.


@compiled
def horn(parent: Ints, utility: Ints, demand: Ints) -> tuple[Ints, Ints, Ints]:
    """The order of a tree with the least sum of utility × work done, and the utility and work of each node's block.

    A node's *block* is the subtree of the highest utility/work that starts at it. The block of the highest ratio of all
    follows its parent's at once in a best order, so the two are merged, until only the root's is left.
    """
    size = len(parent)
    block_utility, block_work = utility.copy(), demand.copy()
    merged_into, last, following = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    keys, items, queued = np.empty(2 * size, np.float64), np.empty(2 * size, np.int64), np.int64(0)
    for v in range(size):
        merged_into[v] = last[v] = v
        if v:
            queued = push(keys, items, queued, _highest_ratio_first(utility[v], demand[v]), v)
    while queued:
        key, v = keys[0], items[0]
        queued = pop(keys, items, queued)
        if merged_into[v] != v or key != _highest_ratio_first(block_utility[v], block_work[v]):
            continue  # the block has changed since it was queued
        above = parent[v]
        while merged_into[above] != above:  # union-find, with path halving
            merged_into[above] = merged_into[merged_into[above]]
            above = merged_into[above]
        merged_into[v] = above
        following[last[above]] = v
        last[above] = last[v]
        block_utility[above] += block_utility[v]
        block_work[above] += block_work[v]
        if above:
            queued = push(keys, items, queued, _highest_ratio_first(block_utility[above], block_work[above]), above)
    order, v = np.empty(size - 1, np.int64), 0
    for position in range(size - 1):
        v = following[v]
        order[position] = v
    return order, block_utility, block_work


@inline_subroutine
def _highest_ratio_first(utility: int, work: int) -> float:
    return -utility / work if work else -np.inf


@compiled
def dominator_tree(instance: Instance) -> Ints:
    """Each node's parent: the nearest node that lies on all of its paths to the root.

    These are the articulation points of a depth-first search. `low` is the earliest node that a subtree touches.
    """
    size = len(instance.demand)
    parent, number, low = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    visited, next_arc = np.empty(size, np.int64), instance.indptr.copy()
    number[:] = -1
    parent[0] = number[0] = low[0] = v = 0
    count = 1
    while count < size or v:
        if next_arc[v] == instance.indptr[v + 1]:
            low[parent[v]] = min(low[parent[v]], low[v])
            v = parent[v]
            continue
        w = instance.indices[next_arc[v]]
        next_arc[v] += 1
        if number[w] < 0:
            parent[w] = v
            visited[count] = w
            number[w] = low[w] = count
            count += 1
            v = w
        else:
            low[v] = min(low[v], number[w])
    for v in visited[1:]:
        if low[v] < number[parent[v]]:  # there is a way round the parent
            parent[v] = parent[parent[v]]
    return parent


class Graph(NamedTuple):
    """Node 0, the root, stands for all that works. Reaching a node takes the work of an arc and its own demand.

    The arcs of node v are `indptr[v]` to `indptr[v + 1] - 1`. Whoever builds a graph says in what order they come.
    """

    indptr: Ints
    neighbour: Ints  # at the far end of each arc
    link: Ints  # the node of the Instance that is each arc's cut link, or 0 if it has none
    link_work: Ints  # the demand of that link, or 0
    utility: Ints
    demand: Ints
    node: Ints  # each node's number in the Instance
    arrived: Ints  # with `rate`, the resources as `step_of` takes them
    rate: int


@inline_subroutine
def other_end(instance: Instance, link: int, end: int) -> int:
    """The neighbour of a cut link that is not `end`, or `end` itself if the link has no other."""
    first, last = instance.indices[instance.indptr[link]], instance.indices[instance.indptr[link + 1] - 1]
    return last if first == end else first


def graph_of(instance: Instance, fold: bool = True) -> Graph:
    """The instance with its cut links folded into arcs. Each arc has a reverse, and a node's come cheapest first.

    Of parallel links only the cheapest is kept, since a dearer one connects nothing more. Without `fold`, all
    nodes stay, so that a sequence is an order.
    """
    is_link = _acts_as_link(instance) & fold
    node = np.flatnonzero(~is_link)
    indptr, neighbour, link = instance.indptr, instance.indices, np.zeros_like(instance.indices)
    if is_link.any():
        owner = arc_owners(indptr)
        link = np.where(is_link[neighbour], neighbour, 0)
        both_ends = instance.indices[indptr[link]] + instance.indices[indptr[link + 1] - 1]
        neighbour = np.where(link, both_ends - owner, neighbour)

        kept = np.lexsort((link, instance.demand[link], owner))
        kept = kept[~is_link[owner[kept]] & (owner[kept] != neighbour[kept])]
        _, cheapest_of_pair = np.unique(owner[kept] * len(is_link) + neighbour[kept], return_index=True)
        kept = kept[np.sort(cheapest_of_pair)]

        number = np.cumsum(~is_link) - 1
        indptr = np.searchsorted(number[owner[kept]], np.arange(len(node) + 1))
        neighbour, link = number[neighbour[kept]], link[kept]
    amounts = instance.demand[link], instance.utility[node], instance.demand[node]
    return Graph(indptr, neighbour, link, *amounts, node, instance.arrived, instance.rate)


def without_links(graph: Graph, demand: Ints) -> Instance:
    """The same nodes and neighbours, with free arcs and these demands."""
    return Instance(graph.indptr, graph.neighbour, graph.utility, demand, graph.arrived, graph.rate)


def entry_work(graph: Graph) -> Ints:
    """For each arc, the work of bringing back its own node by that arc."""
    return graph.link_work + graph.demand[arc_owners(graph.indptr)]


def _acts_as_link(instance: Instance) -> Flags:
    """The failed nodes without utility that have at most two neighbours, but never two that touch."""
    is_link = (instance.demand > 0) & (instance.utility == 0) & (np.diff(instance.indptr) <= 2)
    if is_link.any():
        a, b = arcs(instance.indptr, instance.indices).T
        is_link[a[is_link[a] & is_link[b] & (a < b)]] = False  # real links are numbered after the failed nodes
    return is_link


# Plans on a Graph from `graph_of`.
#
# A *sequence* lists every node but the root once, each after a neighbour, and enters each by the cheapest arc from an
# earlier one. A link gives nothing by itself, so the best sequence loses just what the best order of the Instance does.


def sequence_of(graph: Graph, order: Ints) -> Ints:
    """The graph's nodes in an order of the Instance. The sequence loses no more than the order."""
    number = np.zeros(len(order) + 1, np.int64)
    number[graph.node] = np.arange(len(graph.node))
    numbers = number[order]
    return numbers[numbers > 0]


def order_of(instance: Instance, graph: Graph, sequence: Ints) -> Ints:
    """The order that repairs a sequence's links as it needs them, and the others last. It loses no more."""
    links = graph.link[entry_arcs(graph, sequence)[sequence]]
    repairs = np.column_stack([links, graph.node[sequence]]).ravel()
    return order_starting_with(instance, repairs[repairs > 0])


def sequence_loss(graph: Graph, sequence: Ints) -> int:
    work = work_in_tree(graph, entry_arcs(graph, sequence))
    return loss(without_links(graph, work), sequence)


def work_in_tree(graph: Graph, entry: Ints) -> Ints:
    """The work of each node with the arc that enters it."""
    work = graph.demand.copy()
    work[1:] += graph.link_work[entry[1:]]
    return work


def horn_on(graph: Graph, entry: Ints) -> tuple[Ints, Ints, Ints]:
    """`horn` for the tree that these arcs form."""
    parent = np.zeros_like(entry)
    parent[1:] = graph.neighbour[entry[1:]]
    return horn(parent, graph.utility, work_in_tree(graph, entry))


@compiled
def entry_arcs(graph: Graph, sequence: Ints) -> Ints:
    """The arc by which a sequence enters each node: the cheapest, and of those the one from the earliest node."""
    position, entry = np.empty(len(sequence) + 1, np.int64), np.empty(len(sequence) + 1, np.int64)
    position[0] = entry[0] = 0
    for index in range(len(sequence)):
        position[sequence[index]] = index + 1
    for v in sequence:
        earliest = position[v]
        for arc in arcs_of(graph, v):
            if earliest < position[v] and graph.link_work[arc] > graph.link_work[entry[v]]:
                break
            if position[graph.neighbour[arc]] < earliest:
                entry[v] = arc
                earliest = position[graph.neighbour[arc]]
    return entry


@compiled
def shallow_tree(graph: Graph) -> Ints:
    """The entry arcs of a tree between Prim's, which needs the least work, and Dijkstra's, with the shortest paths."""
    size = len(graph.node)
    entry, parent, done = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size, np.int64)
    distance = np.full(size, np.inf)
    keys, items, queued = np.zeros(len(graph.neighbour) + 1), np.zeros(len(graph.neighbour) + 1, np.int64), np.int64(1)
    while queued:
        key, v = keys[0], items[0]
        queued = pop(keys, items, queued)
        if done[v]:
            continue
        done[v] = True
        for arc in arcs_of(graph, v):
            w = graph.neighbour[arc]
            further = _PATH_WEIGHT * key + graph.link_work[arc] + graph.demand[w]
            if w == parent[v]:
                entry[v] = arc
            elif not done[w] and further < distance[w]:
                distance[w], parent[w] = further, v
                queued = push(keys, items, queued, further, w)
    return entry
