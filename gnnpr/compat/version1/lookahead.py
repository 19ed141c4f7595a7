"""Linear passes that tell a node what lies behind it.

Amounts are in units of their means. At a price λ, a node's *surplus* is utility − λ × demand. Ties are shared out
evenly and never broken by node number, so that features do not depend on the numbering.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.compat.version1.knapsack import Floats
from gnnpr.compiling import compiled
from gnnpr.learning.env.recovery import FRONTIER, HIDDEN, Status
from gnnpr.model.rules import Ints

_TICKS = 48  # buckets for each mean demand
_BUCKETS = 96 * _TICKS
_ORIGIN = 8 * _TICKS  # rich paths go below their start


class Forest(NamedTuple):
    """Every hidden node hangs under the neighbours through which it is cheapest to reach from the frontier."""

    order: Ints  # parents before children
    share: Floats  # for the arc v → w, the share of v that hangs under w
    distance: Floats


@compiled
def grow_forest(indptr: Ints, indices: Ints, status: Status, cost: Floats) -> Forest:
    """A best-first sweep outward from the frontier, on a bucket queue. Costs may be negative."""
    size = len(status)
    head = np.full(_BUCKETS, -1, np.int32)
    following, queued = np.empty(size + len(indices), np.int32), np.empty(size + len(indices), np.int32)
    bucket, wave_of = np.full(size, _BUCKETS, np.int64), np.zeros(size, np.int64)
    ticks, order = np.empty(size, np.int64), np.empty(size, np.int64)
    entries = waiting = settled = wave = 0
    at = _BUCKETS
    for v in range(size):
        ticks[v] = int(np.floor(min(max(cost[v], -8.0), 32.0) * _TICKS + 0.37))  # off the halves that amounts hit
        waiting += status[v] == FRONTIER or status[v] == HIDDEN
        if status[v] == FRONTIER:
            bucket[v] = _ORIGIN + ticks[v]
            queued[entries], following[entries], head[bucket[v]] = v, head[bucket[v]], entries
            entries += 1
            at = min(at, bucket[v])
    while settled < waiting:
        while head[at] < 0:
            at += 1
        # A whole bucket settles at once, so that no node gets ahead of its equals.
        entry, head[at] = head[at], -1
        first, here = settled, at
        wave += 1
        while entry >= 0:
            if not wave_of[queued[entry]]:
                wave_of[queued[entry]], order[settled] = wave, queued[entry]
                settled += 1
            entry = following[entry]
        for v in order[first:settled]:
            for w in indices[indptr[v] : indptr[v + 1]]:
                due = min(max(here + ticks[w], 0), _BUCKETS - 1)
                if status[w] == HIDDEN and not wave_of[w] and due < bucket[w]:
                    bucket[w] = due
                    queued[entries], following[entries], head[due] = w, head[due], entries
                    entries += 1
                    at = min(at, due)

    share, distance = np.zeros(len(indices)), np.zeros(size)
    for v in order[:settled]:
        distance[v] = (bucket[v] - _ORIGIN) / _TICKS
        if status[v] == HIDDEN:
            nearest, parents = _BUCKETS, 0
            for w in indices[indptr[v] : indptr[v + 1]]:
                if 0 < wave_of[w] < wave_of[v] and bucket[w] <= nearest:
                    parents = parents + 1 if bucket[w] == nearest else 1
                    nearest = bucket[w]
            for arc in range(indptr[v], indptr[v + 1]):
                if 0 < wave_of[indices[arc]] < wave_of[v] and bucket[indices[arc]] == nearest:
                    share[arc] = 1 / parents
    return Forest(order[:settled], share, distance)


@compiled
def sum_branches(
    utilities: Floats,
    demands: Floats,
    indptr: Ints,
    indices: Ints,
    forest: Forest,
    utility: Floats,
    demand: Floats,
    prices: Floats,
) -> None:
    """For each node and price, fill in the sums over its branch once the parts without a surplus are cut off."""
    for v in forest.order:
        for k in range(len(prices)):
            utilities[v, k], demands[v, k] = utility[v], demand[v]
    for v in forest.order[::-1]:
        for arc in range(indptr[v], indptr[v + 1]):
            if forest.share[arc]:
                for k in range(len(prices)):
                    if utilities[v, k] > prices[k] * demands[v, k] * (1 + 1e-9):
                        utilities[indices[arc], k] += forest.share[arc] * utilities[v, k]
                        demands[indices[arc], k] += forest.share[arc] * demands[v, k]


@compiled
def walks(
    neighbours: NDArray[np.int32], degrees: NDArray[np.int32], hidden: NDArray[np.bool_], surplus: Floats, hops: int
) -> Floats:
    """For 1 to `hops` links, the most surplus on a walk from each node into hidden ones that never turns straight back.

    Unlike a forest, this lets several nodes count the same prize.
    """
    size = len(degrees)
    best, runner_up = np.zeros((hops + 1, size)), np.zeros((hops + 1, size))
    via = np.full((hops + 1, size), -1, np.int64)
    for hop in range(1, hops + 1):
        end = 0
        for v in range(size):
            end += degrees[v]
            for w in neighbours[end - degrees[v] : end]:
                if hidden[w]:
                    value = surplus[w] + (runner_up[hop - 1, w] if via[hop - 1, w] == v else best[hop - 1, w])
                    if value > best[hop, v]:
                        runner_up[hop, v], best[hop, v], via[hop, v] = best[hop, v], value, w
                    elif value > runner_up[hop, v]:
                        runner_up[hop, v] = value
    return best[1:]
