"""The best-first search by itself. With no plan to fall back on, unsafe pruning cannot hide."""

import numpy as np

from gnnpr.solvers.best_first import BestFirstSearch, cuts_of
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.graph import sequence_loss
from gnnpr.solvers.quick_bounds import relaxed_instance


def pruned_search(graph, sequence, known_loss, budget=None):
    """The best sequence and the highest bound on the way. `sequence` only suggests prices."""
    relaxed, best = relaxed_instance(graph), None
    cuts = cuts_of(graph, relaxed, sequence, budget or Budget(), np.random.default_rng(0))
    search = BestFirstSearch(graph, relaxed.demand, cuts)
    while search.bound < known_loss:
        if (found := search.run(3, known_loss)) is not None:
            best, known_loss = found, sequence_loss(graph, found)
    return best, search.bound
