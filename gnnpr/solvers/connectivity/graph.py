"""The graph of nodes and arcs that the searches, the advisor and the GNN share: a cut link is the work of an arc."""

from typing import NamedTuple

from gnnpr.compiling import inline_subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.instance import Instance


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
