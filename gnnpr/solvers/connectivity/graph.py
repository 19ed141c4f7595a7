"""The graph of nodes and arcs that the searches, the advisor and the GNN share: a cut link is the work of an arc."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import inline_subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.instance import Instance, arc_owners, arcs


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


def graph_of(instance: Instance) -> Graph:
    """The instance with its cut links folded into arcs. Each arc has a reverse, and a node's come cheapest first.

    Of parallel links only the cheapest is kept, since a dearer one connects nothing more.
    """
    is_link = _acts_as_link(instance)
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


def _acts_as_link(instance: Instance) -> NDArray[np.bool_]:
    """The failed nodes without utility that have at most two neighbours, but never two that touch."""
    is_link = (instance.demand > 0) & (instance.utility == 0) & (np.diff(instance.indptr) <= 2)
    if is_link.any():
        a, b = arcs(instance.indptr, instance.indices).T
        is_link[a[is_link[a] & is_link[b] & (a < b)]] = False  # real links are numbered after the failed nodes
    return is_link
