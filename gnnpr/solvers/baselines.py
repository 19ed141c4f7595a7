"""Rules of thumb under connectivity: the paper's RATIO and RANDOM, a dispatcher's greedy rule, and the best path."""

import heapq

import numpy as np
from numpy.random import Generator

from gnnpr.compiling import compiled, compiled_when_busy
from gnnpr.model.rules import Ints
from gnnpr.solvers.instance import Instance, neighbours


def ratio_order(instance: Instance) -> Ints:
    """Always repair the frontier element with the highest utility/demand, the first in the input on a tie."""
    return priority_order(instance, instance.utility / np.maximum(instance.demand, 1))


@compiled_when_busy
def priority_order(instance: Instance, priority: np.ndarray) -> Ints:
    """Always take the frontier node of the highest priority; undamaged nodes come back at once."""
    order = np.empty(len(priority), np.int64)
    seen = np.zeros(len(priority), np.bool_)
    seen[0] = True
    frontier = [(0.0, 0)]
    for position in range(len(order)):
        v = heapq.heappop(frontier)[1]
        order[position] = v
        for w in neighbours(instance, v):
            if not seen[w]:
                seen[w] = True
                heapq.heappush(frontier, (-priority[w] if instance.demand[w] else -np.inf, w))
    return order[1:]


def order_starting_with(instance: Instance, wanted: Ints) -> Ints:
    """The order that follows `wanted` as far as it goes, holding back each node until a neighbour works."""
    priority = np.zeros(len(instance.demand))
    priority[wanted] = np.arange(len(wanted), 0, -1)
    return priority_order(instance, priority)


def random_order(instance: Instance, rng: Generator) -> Ints:
    """Always repair a frontier element, each with the same chance."""
    demand = instance.demand.tolist()
    order: list[int] = []
    frontier: list[int] = []
    undamaged, seen = [0], {0}
    for draw in rng.random(len(demand)).tolist():
        if not undamaged:
            position = int(draw * len(frontier))
            frontier[position], frontier[-1] = frontier[-1], frontier[position]
        v = (undamaged or frontier).pop()
        order.append(v)
        for w in neighbours(instance, v).tolist():
            if w not in seen:
                seen.add(w)
                (frontier if demand[w] else undamaged).append(w)
    return np.array(order[1:], np.int64)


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
    utility, demand = instance.utility, instance.demand
    size = len(demand)
    work, before, done = np.full(size, np.inf), np.zeros(size, np.int64), np.zeros(size, np.bool_)
    gain = utility.copy()
    for v in range(1, size):
        if not demand[v]:
            for w in neighbours(instance, v):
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
            done[v] = True
            work[v] = 0.0
            order[count] = v
            count += 1
            heapq.heappush(reached, (0.0, v))
            if v and not demand[v]:
                for w in neighbours(instance, v):
                    gain[w] -= utility[v]
            v = before[v]
        for offset in range((count - first) // 2):
            order[first + offset], order[count - 1 - offset] = order[count - 1 - offset], order[first + offset]
        while reached:  # Dijkstra's algorithm, from the nodes that have just begun to work
            so_far, v = heapq.heappop(reached)
            if so_far > work[v]:
                continue
            for w in neighbours(instance, v):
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


def best_path_order(instance: Instance) -> Ints:
    """Each repair starts the shortest path that has the most utility for its work. What brings back nothing comes last.

    The paths are found anew after each repair, so the time grows with the square of the network's size.
    """
    return order_starting_with(instance, _path_starts(instance))


@compiled
def _path_starts(instance: Instance) -> Ints:
    size = len(instance.demand)
    order, works = np.zeros(size, np.int64), np.zeros(size, np.bool_)
    for count in range(1, size):
        # Dijkstra's algorithm, with the most utility on a tie. An entry is a path: work, -utility, end and start.
        paths, settled = [(0, 0, 0, 0)], np.zeros(size, np.bool_)
        best, works[order[count - 1]] = 0.0, True
        while paths:
            work, minus_utility, v, start = heapq.heappop(paths)
            if settled[v]:
                continue
            settled[v] = True
            ratio = -minus_utility / work if work else np.inf
            if start and ratio > best:
                best, order[count] = ratio, start
            for w in neighbours(instance, v):
                if settled[w]:
                    continue
                if works[w]:
                    heapq.heappush(paths, (0, 0, w, 0))
                else:
                    heapq.heappush(
                        paths, (work + instance.demand[w], minus_utility - instance.utility[w], w, start or w)
                    )
        if not best:
            break
    return order[order > 0]
