"""What a site costs at the least, whichever arc enters it."""

import numpy as np

from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.bounds.quick import Floats, unfinished_loss
from gnnpr.solvers.connectivity.instance import Instance
from gnnpr.solvers.connectivity.links.network import Network, graph_of, heads
from gnnpr.solvers.connectivity.trees import dominator_tree

_NEVER = 2**62


def relaxed_instance(network: Network) -> Instance:
    """The sites, each with the cost of its cheapest arc as its demand. No tour loses more here than on the Network.

    An arc from a site that can only be reached through its head is of no use, and does not count.
    """
    useless = dominator_tree(graph_of(network, network.utility))[network.tail] == heads(network)
    cheapest = np.minimum.reduceat(np.where(useless, _NEVER, network.cost), network.indptr[1:-1])
    return graph_of(network, np.append(0, cheapest))


def unfinished_by_arc(network: Network, relaxed: Instance) -> Floats:
    """For each arc, the least utility that counting its move in part credits its head with too early.

    The head of a free arc comes back with the tail, so it waits for a move into that from elsewhere.
    """
    head, first = heads(network), network.indptr[network.tail]
    other: Ints = np.minimum(first + (network.tail[first] == head), network.indptr[network.tail + 1] - 1)
    wait = np.where(network.cost > 0, network.cost, np.maximum(network.cost[other], relaxed.demand[network.tail]))
    return unfinished_loss(relaxed._replace(utility=network.utility[head]), wait)
