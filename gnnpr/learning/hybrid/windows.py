"""The GNN's policy on a large network, in time that grows as n log n: each pass reads a window of bounded size.

The window holds the blocks that the best forest of the whole network would take next, and their neighbours. A pass
gives the few candidates that the network rates highest, and each is repaired with its block.
"""

from collections.abc import Callable

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.learning.env.recovery import WORKING, Status, bring_back
from gnnpr.learning.hybrid.columns import Singles, View
from gnnpr.learning.hybrid.forests import block_end
from gnnpr.learning.hybrid.growing import grow_forests
from gnnpr.learning.hybrid.places import DarkGraph, Places, dark_graph, move_to
from gnnpr.learning.hybrid.pruned import PrunedRecovery
from gnnpr.learning.hybrid.survey import Survey, survey
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.instance import Instance

_LARGE = 300  # places
_WINDOW, _LARGEST_WINDOW = 36, 600  # places; a window grows to hold whole blocks, and then their neighbours
_MARGIN = 0.05  # of Q, within which a candidate may share a pass with the best


def work_through(advantages: Callable[[View], Singles], recovery: PrunedRecovery) -> None:
    """Play a large network until about a window is left, and a small one not at all."""
    instance, places, status = recovery.instance, recovery.places, recovery.status
    if len(places.members) <= _LARGE:
        return
    picks, queues = _pace(len(places.members), recovery.version)
    while not recovery.done and len(recovery.dark.nodes) > _WINDOW + 1:
        queue, ranks = _queue(recovery.dark, recovery.version)
        head, until = 0, min(len(queue) - _WINDOW, len(places.members) // queues)
        while head < until and not recovery.done:
            members, head = _window(places, status, queue, ranks, head, _WINDOW, _LARGEST_WINDOW)
            dark = dark_graph(instance, places, status, recovery.work, members)
            if not len(dark.moves):
                break
            surveyed = survey(dark, recovery.version)
            rated = advantages(surveyed.view) if len(dark.moves) > 1 else np.zeros(1, np.float32)
            best = np.argsort(-rated, kind="stable")[:picks]
            for node in _repairs(instance, places, status, dark, surveyed, best[rated[best] >= -_MARGIN]).tolist():
                if not recovery.done:
                    recovery.repair(node)


def _pace(places: int, version: int) -> tuple[int, int]:
    """The picks of a pass, and about how often the whole network is read. Close calls weigh less in a larger one."""
    if version == 2:
        return min(max(places // 700, 1), 6), 40
    return min(max(places // 400, 1), 8), min(max(50_000 // places, 14), 40)


def _queue(dark: DarkGraph, version: int) -> tuple[Ints, Ints]:
    """Nodes by the start of their block in the spliced forest (version 2: the earliest in any); and those starts."""
    starts, positions = _soonest(dark, version)
    order = np.lexsort((positions, starts))[1:]
    return dark.nodes[order], starts[order]


@compiled
def _soonest(dark: DarkGraph, version: int) -> tuple[Ints, Ints]:
    starts, positions = np.zeros(len(dark.nodes), np.int64), np.zeros(len(dark.nodes), np.int64)
    starts[1:], positions[0] = len(starts), -1
    forests = grow_forests(dark, version)
    for forest in forests if version == 2 else forests[-1:]:
        start = end = 0
        for at, v in enumerate(forest.order):
            if at == end:
                start, end = at, block_end(dark, forest.order, at, forest.block_utility[v])
            if (start, at) < (starts[v], positions[v]):
                starts[v], positions[v] = start, at
    return starts, positions


@compiled
def _window(
    places: Places, status: Status, queue: Ints, ranks: Ints, head: int, least: int, most: int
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
        for w in places.heads[places.indptr[v] : places.indptr[v + 1]]:
            if status[w] != WORKING and not taken[w] and count < most:
                members[count], taken[w] = w, True
                count += 1
    return members[:count], head


@compiled
def _repairs(instance: Instance, places: Places, status: Status, dark: DarkGraph, surveyed: Survey, rows: Ints) -> Ints:
    """Each row's block in the forest that suits it best, unless an earlier row's block has taken a part of it."""
    status, repairs, count = status.copy(), np.empty(2 * len(dark.nodes), np.int64), 0
    for row in rows:
        forest = surveyed.trials[:, row].argmin()
        order, start = surveyed.orders[forest], 0
        while order[start] != row + 1:
            start += 1
        block = order[start : block_end(dark, order, start, surveyed.block_utilities[forest, row])]
        whole = True
        for v in block:
            whole &= status[dark.nodes[v]] != WORKING
        for v in block[: len(block) if whole else 0]:
            while status[dark.nodes[v]] != WORKING:
                repairs[count] = move_to(instance, places, status, dark.nodes[v])
                bring_back(instance, status, repairs[count])
                count += 1
    return repairs[:count]
