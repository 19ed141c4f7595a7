"""The dispatcher's rule of thumb: next, whatever brings back the most service for the work."""

import heapq

import numpy as np

from gnnpr.compiling import compiled_when_busy
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.baselines import order_starting_with
from gnnpr.solvers.connectivity.instance import Instance


def greedy_order(instance: Instance) -> Ints:
    """Take the move with the best service/work, the first in the input on a tie.

    A move is a repair that brings back service, its own or that of the undamaged nodes behind it, with the cheapest
    chain of repairs without utility, such as cut links, that leads to it. What brings back nothing comes last.
    """
    return order_starting_with(instance, _moves(instance))


@compiled_when_busy
def _moves(instance: Instance) -> Ints:
    """The nodes that the moves bring to work, in turn.

    `work[v]` is the least work to bring v to work through nodes without utility, and only falls. `gain[v]` is the
    utility that v would bring back, and only falls. An offer is out of date once it differs from their ratio.
    """
    indptr, indices, utility, demand = instance.indptr, instance.indices, instance.utility, instance.demand
    size = len(demand)
    work, before, done = np.full(size, np.inf), np.zeros(size, np.int64), np.zeros(size, np.bool_)
    gain = utility.copy()
    for v in range(1, size):
        if not demand[v]:
            for w in indices[indptr[v] : indptr[v + 1]]:
                gain[w] += utility[v]
    order, count = np.empty(size, np.int64), 0
    offers, reached = [(0.0, 0)], [(0.0, 0)]
    work[0] = 0
    while offers:
        key, v = heapq.heappop(offers)
        if done[v]:
            continue
        if v and demand[v] and key != -gain[v] / work[v]:
            if gain[v]:
                heapq.heappush(offers, (-gain[v] / work[v], v))
            continue
        first = count
        while not done[v]:  # back along the chain, which is then turned round
            done[v], work[v], order[count] = True, 0.0, v
            count += 1
            heapq.heappush(reached, (0.0, v))
            if v and not demand[v]:
                for w in indices[indptr[v] : indptr[v + 1]]:
                    gain[w] -= utility[v]
            v = before[v]
        for offset in range((count - first) // 2):
            order[first + offset], order[count - 1 - offset] = order[count - 1 - offset], order[first + offset]
        while reached:  # Dijkstra's algorithm, from the nodes that have just begun to work
            so_far, v = heapq.heappop(reached)
            if so_far > work[v]:
                continue
            for w in indices[indptr[v] : indptr[v + 1]]:
                if so_far + demand[w] < work[w]:
                    work[w], before[w] = so_far + demand[w], v
                    if not work[w]:
                        heapq.heappush(offers, (-np.inf, w))
                        continue
                    if demand[w] and gain[w]:
                        heapq.heappush(offers, (-gain[w] / work[w], w))
                    if not utility[w]:
                        heapq.heappush(reached, (work[w], w))
    return order[1:count]
