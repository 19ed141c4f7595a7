"""Components, widest paths and shortest paths on lists of arcs. The graphs are shallow, so sweeps beat a heap."""

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.model.rules import Floats, Ints


@compiled
def components(size: int, tails: Ints, heads: Ints) -> Ints:
    """For each node, the number of its connected component, from 0."""
    above = np.arange(size)
    for arc in range(len(tails)):
        a, b = tails[arc], heads[arc]
        while above[a] != a or above[b] != b:
            above[a], above[b] = above[above[a]], above[above[b]]
            a, b = above[a], above[b]
        above[max(a, b)] = min(a, b)
    numbers, count = np.empty(size, np.int64), 0
    for v in range(size):
        numbers[v] = count if above[v] == v else numbers[above[v]]
        count += above[v] == v
    return numbers


@compiled
def widest_paths(start: Floats, tails: Ints, heads: Ints, room: Floats) -> Floats:
    """For each node, the most that one path could bring it from a node that has the amount `start`."""
    width, changed = start.copy(), True
    while changed:
        changed = False
        for arc in range(len(tails)):
            if min(width[tails[arc]], room[arc]) > width[heads[arc]]:
                width[heads[arc]], changed = min(width[tails[arc]], room[arc]), True
    return width


@compiled
def cheapest_paths(
    start: Floats, tails: Ints, heads: Ints, room: Floats, work: Floats, gain: Floats
) -> tuple[Floats, Floats, Floats, Ints, Ints]:
    """For each node, the path of the least `work` from one that has some `start`; of several, the widest.

    Returns its work (inf if there is none), its width, the `gain` of its nodes, the node before the last, and the first
    node that needs work (or -1).
    """
    size = len(start)
    distance, width, gathered = np.empty(size), start.copy(), np.zeros(size)
    parent, first = np.empty(size, np.int64), np.empty(size, np.int64)
    for v in range(size):
        distance[v], parent[v], first[v] = work[v] if start[v] > 0 else np.inf, -1, -1
        if start[v] > 0 and work[v]:
            first[v], gathered[v] = v, gain[v]
    changed = True
    while changed:
        changed = False
        for arc in range(len(tails)):
            v, w = tails[arc], heads[arc]
            further, wide = distance[v] + work[w], min(width[v], room[arc])
            if wide > 0 and (further < distance[w] or (further == distance[w] and wide > width[w])):
                distance[w], width[w], parent[w], changed = further, wide, v, True
                gathered[w] = gathered[v] + gain[w] if further else 0.0
                first[w] = w if first[v] < 0 and work[w] else first[v]
    return distance, width, gathered, parent, first
