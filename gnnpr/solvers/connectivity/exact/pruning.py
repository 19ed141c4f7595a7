"""What the best-first search may leave out.

A *move* enters a node by its cheapest arc from a working one, and brings back the undamaged nodes next to it. Some
rules drop a move because another is as good from this working set on. The others drop it because every plan that starts
so is strictly worse than a rearrangement. Together they always leave a best plan.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import inline_subroutine, subroutine
from gnnpr.model.rules import Ints, step_of
from gnnpr.solvers.connectivity.graph import Graph

NOT_YET = 2**62  # as the move of a node that does not work, and as the cost of one that no working node touches


class Path(NamedTuple):
    """The moves that lead to the working set in hand. They are numbered from 1; move 0 is the root."""

    least_cost: Ints  # by node: the least work that it can ever take, by any arc
    move_of: Ints  # by node: the move that brought it back
    cost: Ints  # by waiting node: the work that it takes now
    offered_by: Ints  # by waiting node: the earliest move after which it took no more
    parent: Ints  # by move: the move that offered it
    work: Ints  # by move: done after it
    served: Ints  # by move: the utility that works after it
    block_end: Ints  # by move: the last move of the run of the highest utility/work that starts at it
    scratch: Ints
    moves: Ints  # the nodes worth trying next


def empty_path(least_cost: Ints) -> Path:
    return Path(least_cost, *np.zeros((9, len(least_cost) + 1), np.int64))


@inline_subroutine
def comes_back_free(graph: Graph, path: Path, v: int) -> bool:
    """Whether a node comes back with a neighbour to which its link is whole."""
    return path.move_of[v] == NOT_YET and not graph.demand[v]


@subroutine
def _opens_nothing(graph: Graph, path: Path, v: int) -> bool:
    """Whether no waiting node would get cheaper with this one working."""
    for arc in range(graph.indptr[v], graph.indptr[v + 1]):
        w = graph.neighbour[arc]
        if path.move_of[w] == NOT_YET and graph.link_work[arc] + graph.demand[w] < path.cost[w]:
            return False
    return True


@subroutine
def linear_moves(graph: Graph, path: Path, length: int) -> int:
    """Fill `moves` at one resource a step, and return their number.

    A best plan is then best for its own tree. So by Sidney's theorem (1975) it goes on from any point with an unbroken
    subtree, a *block*, whose utility/work is as high as that of any that could come next.
    """
    utility, cost, richest = graph.utility, path.cost, path.scratch

    # richest[move]: of the nodes that could have come after it at their least cost, the one of the highest ratio.
    for move in range(length + 1):
        richest[move] = 0
    for v in range(1, len(utility)):
        if path.move_of[v] == NOT_YET and cost[v] == path.least_cost[v]:
            richest[path.offered_by[v]] = _richer(utility, cost, richest[path.offered_by[v]], v)
    for move in range(length):
        richest[move + 1] = _richer(utility, cost, richest[move + 1], richest[move])

    # An end of the path that is poorer than a node passed over is an unfinished block, and must be continued.
    block_start = 0
    for move in range(length, 0, -1):
        passed = richest[move - 1]
        gained, spent = path.served[length] - path.served[move - 1], path.work[length] - path.work[move - 1]
        if passed and gained * cost[passed] < utility[passed] * spent:
            block_start = move
            break
    best, count = richest[length], 0
    for v in range(1, len(utility)):
        if path.move_of[v] == NOT_YET and cost[v] < NOT_YET and path.offered_by[v] >= block_start:
            poorer = best and v != best and _richer(utility, cost, best, v) == best
            if not (poorer and _opens_nothing(graph, path, v)):
                path.moves[count] = v
                count += 1
    _find_blocks(path, length)
    return count


@inline_subroutine
def _richer(utility: Ints, cost: Ints, a: int, b: int) -> int:
    """The node of the higher ratio, or `a` on a tie; 0 stands for none."""
    return b if not a or (b and utility[b] * cost[a] > utility[a] * cost[b]) else a


@subroutine
def _find_blocks(path: Path, length: int) -> None:
    """Fill `block_end`, and `scratch` with the earliest parent of any later move."""
    served, work, earliest_parent = path.served, path.work, length
    for move in range(length, 0, -1):
        end = move
        while end < length:
            next_end = path.block_end[end + 1]
            own_utility, own_work = served[end] - served[move - 1], work[end] - work[move - 1]
            next_utility, next_work = served[next_end] - served[end], work[next_end] - work[end]
            if next_utility * own_work <= own_utility * next_work:
                break
            end = next_end
        path.block_end[move], path.scratch[move] = end, earliest_parent
        earliest_parent = min(earliest_parent, path.parent[move])


@subroutine
def line_from_blocks(path: Path, length: int, v: int, gained: int, waiting: int) -> tuple[float, float]:
    """A line under the utility that is `waiting` after a move to `v`, as level and price. Level −1 bars the move.

    A move's block is over once a later move has an earlier one as its parent. Nothing that follows may then be richer,
    so the block's ratio limits how fast service can return. Of these lines, this is the one with most area under it.
    """
    served, work = path.served, path.work
    level, price, area = 0.0, 0.0, 0.0
    for move in range(length, 0, -1):
        if min(path.scratch[move], path.offered_by[v]) < move:
            end = path.block_end[move]
            block_utility, block_work = served[end] - served[move - 1], work[end] - work[move - 1]
            spent, regained = work[length] + path.cost[v] - work[move - 1], served[length] + gained - served[move - 1]
            slack = block_utility * spent - block_work * regained
            if slack < 0 or not block_utility:
                return -1.0, 0.0
            height = waiting - slack / block_work
            if height > 0 and height * height * block_work > area * block_utility:
                level, price = height, block_utility / block_work
                area = height * height / price
    return level, price


@subroutine
def general_moves(graph: Graph, path: Path) -> int:
    """Fill `moves` under any resources, and return their number."""
    utility, cost, rivals = graph.utility, path.cost, path.scratch
    rival_count = count = 0
    for v in range(1, len(utility)):
        if path.move_of[v] == NOT_YET and cost[v] == path.least_cost[v]:
            rivals[rival_count] = v
            rival_count += 1
    for v in range(1, len(utility)):
        if path.move_of[v] != NOT_YET or cost[v] == NOT_YET:
            continue
        # A node that opens nothing can wait for a rival that gives no less for no more work, or for ever if useless.
        can_wait = False
        if _opens_nothing(graph, path, v):
            can_wait = not utility[v]
            for index in range(rival_count):
                w = rivals[index]
                if utility[w] >= utility[v] and cost[w] <= cost[v]:
                    can_wait |= utility[w] > utility[v] or cost[w] < cost[v] or w < v
        if not can_wait:
            path.moves[count] = v
            count += 1
    return count


@subroutine
def better_earlier(graph: Graph, path: Path, length: int, v: int, gained: int) -> bool:
    """Whether the move to `v` would have been strictly better at an earlier position, by the same arc."""
    arrived, rate, cost = graph.arrived, graph.rate, path.cost[v]
    later, change = step_of(path.work[length] + cost, arrived, rate), 0
    for move in range(length, path.offered_by[v], -1):
        earlier = step_of(path.work[move - 1] + cost, arrived, rate)
        change += (path.served[move] - path.served[move - 1]) * (later - step_of(path.work[move], arrived, rate))
        change -= gained * (later - earlier)
        if change < 0:
            return True
        later = earlier
    return False
