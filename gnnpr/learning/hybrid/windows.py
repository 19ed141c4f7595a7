"""The hybrid's policy on a large network, in time that grows as n log n: each pass reads a window of bounded size.

The window holds the blocks that the best forest of the whole network would take next, and their neighbours. A pass
gives the few candidates that the network rates highest, and each is repaired with its block.
"""

from collections.abc import Callable

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.learning.env.recovery import WORKING, Status, bring_back
from gnnpr.learning.hybrid.columns import Float32Array, Observation
from gnnpr.learning.hybrid.features import Evaluation
from gnnpr.learning.hybrid.recovery import HybridRecovery
from gnnpr.learning.residual.forests import Forest, block_end
from gnnpr.learning.residual.graph import next_repair, residual_graph
from gnnpr.model.rules import Ints
from gnnpr.solvers.graph import Graph
from gnnpr.solvers.instance import Instance

_LARGE = 300  # nodes
_WINDOW, _LARGEST_WINDOW = 36, 600  # nodes; a window grows to hold whole blocks, and then their neighbours
_MARGIN = 0.05  # of Q, within which a candidate may share a pass with the best


def work_through(advantages: Callable[[Observation], Float32Array], recovery: HybridRecovery) -> None:
    """Play a large network until about a window is left, and a small one not at all."""
    (whole, members, _), status = recovery.folded, recovery.status
    if len(members) <= _LARGE:
        return
    picks, replans = recovery.window_pace()
    while not recovery.done and len(recovery.residual.node) > _WINDOW + 1:
        queue, ranks = _queue(recovery)
        head, until = 0, min(len(queue) - _WINDOW, len(members) // replans)
        while head < until and not recovery.done:
            window, head = _window(whole, status, queue, ranks, head, _WINDOW, _LARGEST_WINDOW)
            graph = residual_graph(whole, status, recovery.work, window)
            if not (candidates := graph.indptr[1]):
                break
            evaluation = recovery.evaluate(graph)
            rated = advantages(evaluation.observation) if candidates > 1 else np.zeros(1, np.float32)
            best = np.argsort(-rated, kind="stable")[:picks]
            rows = best[rated[best] >= -_MARGIN]
            for node in _repairs(recovery.instance, whole, status, graph, evaluation, rows).tolist():
                if not recovery.done:
                    recovery.repair(node)


def _queue(recovery: HybridRecovery) -> tuple[Ints, Ints]:
    """The nodes by the earliest start of their block in a guiding forest, then by their position; and those starts."""
    graph, size = recovery.residual, len(recovery.residual.node)
    starts, positions = np.full(size, size), np.zeros(size, np.int64)
    for forest in recovery.guiding_forests():
        _note_earlier_blocks(graph, forest, starts, positions)
    order = np.lexsort((positions, starts))[:-1]  # the root is last
    return graph.node[order], starts[order]


@compiled
def _note_earlier_blocks(graph: Graph, forest: Forest, starts: Ints, positions: Ints) -> None:
    start = end = 0
    for at, v in enumerate(forest.order):
        if at == end:
            start, end = at, block_end(graph, forest.order, at, forest.block_utility[v])
        if (start, at) < (starts[v], positions[v]):
            starts[v], positions[v] = start, at


@compiled
def _window(
    whole: Graph, status: Status, queue: Ints, ranks: Ints, head: int, least: int, most: int
) -> tuple[Ints, int]:
    """The window's nodes, and the queue's new head. What the window takes of the queue moves up to close its gaps."""
    members, member_ranks = np.empty(most, np.int64), np.empty(most, np.int64)
    taken, count = np.zeros(len(status), np.bool_), 0
    while head < len(queue) and count < most and (count < least or ranks[head] == member_ranks[count - 1]):
        if status[queue[head]] != WORKING:
            members[count], member_ranks[count], taken[queue[head]] = queue[head], ranks[head], True
            count += 1
        head += 1
    head -= count
    for at in range(count):
        v, queue[head + at], ranks[head + at] = members[at], members[at], member_ranks[at]
        for w in whole.neighbour[whole.indptr[v] : whole.indptr[v + 1]]:
            if status[w] != WORKING and not taken[w] and count < most:
                members[count], taken[w] = w, True
                count += 1
    return members[:count], head


@compiled
def _repairs(
    instance: Instance, whole: Graph, status: Status, graph: Graph, evaluation: Evaluation, rows: Ints
) -> Ints:
    """Each row's block in the forest that suits it best, unless an earlier row's block has taken a part of it."""
    status, repairs, count = status.copy(), np.empty(2 * len(graph.node), np.int64), 0
    for row in rows:
        forest = evaluation.costs[:, row].argmin()
        order, start = evaluation.orders[forest], 0
        while order[start] != row + 1:
            start += 1
        block = order[start : block_end(graph, order, start, evaluation.block_utilities[forest, row])]
        untouched = True
        for v in block:
            untouched &= status[graph.node[v]] != WORKING
        if not untouched:
            continue
        for v in block:
            while status[graph.node[v]] != WORKING:
                repairs[count] = next_repair(whole, status, graph.node[v])
                bring_back(instance, status, repairs[count])
                count += 1
    return repairs[:count]
