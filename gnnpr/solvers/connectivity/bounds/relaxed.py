"""What a node of a Graph costs at the least, whichever arc enters it."""

import numpy as np

from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.bounds.quick import unfinished_loss
from gnnpr.solvers.connectivity.graph import Graph, entry_work, without_links
from gnnpr.solvers.connectivity.instance import Floats, Instance, arc_owners
from gnnpr.solvers.connectivity.trees import dominator_tree

_NEVER = 2**62


def relaxed_instance(graph: Graph) -> Instance:
    """Each node with the work of its cheapest arc added to its demand. No sequence loses more here than on the graph.

    An arc from a node that can only be reached through this one is of no use, and does not count.
    """
    plain = without_links(graph, graph.demand)
    if not graph.link_work.any():
        return plain
    useless = dominator_tree(plain)[graph.neighbour] == arc_owners(graph.indptr)
    cheapest = np.minimum.reduceat(np.where(useless, _NEVER, entry_work(graph)), graph.indptr[1:-1])
    return without_links(graph, np.append(0, cheapest))


def unfinished_by_arc(graph: Graph, relaxed: Instance) -> Floats:
    """For each arc, the least utility that counting its work in part credits its node with too early.

    A node that is entered for free comes back with its neighbour, so it waits for a move into that from elsewhere.
    """
    owner, work, neighbour = arc_owners(graph.indptr), entry_work(graph), graph.neighbour
    cheapest = graph.indptr[neighbour]
    from_elsewhere: Ints = np.minimum(cheapest + (neighbour[cheapest] == owner), graph.indptr[neighbour + 1] - 1)
    wait = np.where(work > 0, work, np.maximum(work[from_elsewhere], relaxed.demand[neighbour]))
    return unfinished_loss(relaxed._replace(utility=graph.utility[owner]), wait)
