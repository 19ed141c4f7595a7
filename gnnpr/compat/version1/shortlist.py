"""The policy of a version 1 GNN on a large network."""

from collections.abc import Callable

import numpy as np

from gnnpr.compat.version1.view import observe
from gnnpr.learning.env.recovery import FRONTIER, Recovery
from gnnpr.learning.hybrid.columns import Float32Array, Observation

LARGE = 1000  # nodes
_SHORTLIST = 24
_REPAIRS_A_SHORTLIST = 24
_MOST_PASSES = 4000
_MARGIN = 0.1  # of Q


def work_through(first_terms: Callable[[Observation], Float32Array], recovery: Recovery) -> None:
    """Rank a large network's whole frontier once, then for a few repairs only its best and what they open up.

    A pass gives all the repairs that the network rates as nearly its best. Taking more would interleave branches and
    put off the prize at the end of each, so that is done only as far as the number of passes demands.
    """
    fewest = -(-len(recovery.status) // _MOST_PASSES)
    until = recovery.repairs_left - _REPAIRS_A_SHORTLIST * fewest
    set_aside = np.zeros(len(recovery.status), dtype=bool)
    candidates, whole = recovery.frontier(), True
    while len(candidates) and recovery.repairs_left > until:
        if len(candidates) > 1:
            terms = first_terms(observe(recovery, candidates))
            candidates = candidates[np.argsort(-terms, kind="stable")]
            if whole:
                set_aside[candidates[_SHORTLIST * fewest :]], whole = True, False
            nearly_best = np.count_nonzero(terms >= terms.max() - _MARGIN)
            candidates = candidates[: max(fewest, min(nearly_best, len(terms) // 4))]
        for node in candidates.tolist():
            recovery.repair(node)
        candidates = np.flatnonzero((recovery.status == FRONTIER) & ~set_aside)
