"""What the exact search on a Network may leave out.

A *move* enters a site by its cheapest arc from a working one, and brings back the undamaged sites next to it. Some
rules drop a move because another is as good from this working set on. The others drop it because every tour that starts
so is strictly worse than a rearrangement. Together they always leave a best tour.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import kernel
from gnnpr.model.rules import Ints, step_of
from gnnpr.solvers.connectivity.links.network import Network

DARK = 2**62  # as a place, and as the cost of a site that no working one touches


class Trail(NamedTuple):
    """The moves that lead to the working set in hand. They are numbered from 1; move 0 is the root."""

    cheapest: Ints  # the least that each site can ever cost; it is *settled* once it costs no more
    place: Ints  # the move that brought each site back
    cost: Ints  # of each dark site now
    source: Ints  # for each dark site, the earliest move after which it cost that
    site: Ints  # of each move
    parent: Ints  # the source of each move
    work: Ints  # done after each move
    lit: Ints  # the utility that works after each move
    block_end: Ints  # the last move of the richest run that starts at each; 0 where it may yet get richer
    scratch: Ints
    moves: Ints  # the sites worth trying next


def empty_trail(cheapest: Ints) -> Trail:
    return Trail(cheapest, *np.zeros((10, len(cheapest) + 1), np.int64))


@kernel
def comes_along(network: Network, trail: Trail, arc: int) -> bool:
    """Whether an arc's tail comes back for free with its head."""
    return trail.place[network.tail[arc]] == DARK and not network.cost[network.reverse[arc]]


@kernel
def opens_nothing(network: Network, trail: Trail, v: int) -> bool:
    """Whether no dark site would get cheaper with this one working."""
    for arc in range(network.indptr[v], network.indptr[v + 1]):
        w = network.tail[arc]
        if trail.place[w] == DARK and network.cost[network.reverse[arc]] < trail.cost[w]:
            return False
    return True


@kernel
def linear_moves(network: Network, trail: Trail, length: int) -> int:
    """Fill `moves` at one resource a step. A best tour is then best for its own tree, so by Sidney's theorem (1975) it
    goes on from any point with an unbroken subtree, a *block*, that is as rich as any that could come next."""
    utility, cost, richest = network.utility, trail.cost, trail.scratch

    # richest[move]: the settled site of the best ratio among those that could have come after it.
    for move in range(length + 1):
        richest[move] = 0
    for v in range(1, len(utility)):
        if trail.place[v] == DARK and cost[v] == trail.cheapest[v]:
            richest[trail.source[v]] = _richer(network, trail, richest[trail.source[v]], v)
    for move in range(length):
        richest[move + 1] = _richer(network, trail, richest[move + 1], richest[move])

    # A tail of the trail that is poorer than a site passed over is an unfinished block, and must be continued.
    since, best, count = 0, richest[length], 0
    for move in range(length, 0, -1):
        passed, worth = richest[move - 1], trail.lit[length] - trail.lit[move - 1]
        if passed and worth * cost[passed] < utility[passed] * (trail.work[length] - trail.work[move - 1]):
            since = move
            break
    for v in range(1, len(utility)):
        if trail.place[v] == DARK and cost[v] < DARK and trail.source[v] >= since:
            poorer = best and v != best and _richer(network, trail, best, v) == best
            if not (poorer and opens_nothing(network, trail, v)):
                trail.moves[count], count = v, count + 1
    _find_blocks(trail, length)
    return count


@kernel
def _richer(network: Network, trail: Trail, a: int, b: int) -> int:
    """The site of the higher ratio, or `a` on a tie; 0 stands for none."""
    return b if not a or (b and network.utility[b] * trail.cost[a] > network.utility[a] * trail.cost[b]) else a


@kernel
def _find_blocks(trail: Trail, length: int) -> None:
    """Fill `block_end`, and `scratch` with the earliest parent of any later move."""
    lit, work, block_end = trail.lit, trail.work, trail.block_end
    earliest = length
    for move in range(length, 0, -1):
        end = move
        while end < length:
            further = block_end[end + 1]
            if (lit[further] - lit[end]) * (work[end] - work[move - 1]) <= (lit[end] - lit[move - 1]) * (
                work[further] - work[end]
            ):
                break
            end = further
        block_end[move], trail.scratch[move], earliest = end, earliest, min(earliest, trail.parent[move])


@kernel
def ceiling(trail: Trail, length: int, v: int, gained: int, dark: int) -> tuple[float, float]:
    """A line under the `dark` utility that is left after a move to `v`, as level and price. Level −1 bars the move.

    A move's block is over once a later move hangs under an earlier one. Nothing that follows may then be richer.
    """
    lit, work = trail.lit, trail.work
    level, price, area = 0.0, 0.0, 0.0
    for move in range(length, 0, -1):
        if min(trail.scratch[move], trail.source[v]) < move:
            end = trail.block_end[move]
            worth, effort = lit[end] - lit[move - 1], work[end] - work[move - 1]
            unused = worth * (work[length] + trail.cost[v] - work[move - 1])
            unused -= effort * (lit[length] + gained - lit[move - 1])
            if unused < 0 or not worth:
                return -1.0, 0.0
            height = dark - unused / effort
            if height > 0 and height * height * effort > area * worth:
                level, price, area = height, worth / effort, height * height * effort / worth
    return level, price


@kernel
def general_moves(network: Network, trail: Trail, length: int) -> int:
    """Fill `moves` under any resources."""
    utility, cost, settled = network.utility, trail.cost, trail.scratch
    rivals = count = 0
    for v in range(1, len(utility)):
        if trail.place[v] == DARK and cost[v] == trail.cheapest[v]:
            settled[rivals], rivals = v, rivals + 1
    for v in range(1, len(utility)):
        if trail.place[v] != DARK or cost[v] == DARK:
            continue
        # A site that opens nothing can wait for a settled one that gives no less for no more work, or for ever.
        waits = False
        if opens_nothing(network, trail, v):
            waits = not utility[v]
            for w in settled[:rivals]:
                if utility[w] >= utility[v] and cost[w] <= cost[v]:
                    waits |= utility[w] > utility[v] or cost[w] < cost[v] or w < v
        if not waits:
            trail.moves[count], count = v, count + 1
    return count


@kernel
def better_earlier(network: Network, trail: Trail, length: int, v: int, gained: int) -> bool:
    """Whether the move to `v` would have been strictly better at an earlier place, by the same arc."""
    arrived, rate, cost = network.arrived, network.rate, trail.cost[v]
    later, change = step_of(trail.work[length] + cost, arrived, rate), 0
    for move in range(length, trail.source[v], -1):
        earlier = step_of(trail.work[move - 1] + cost, arrived, rate)
        change += (trail.lit[move] - trail.lit[move - 1]) * (later - step_of(trail.work[move], arrived, rate))
        change -= gained * (later - earlier)
        if change < 0:
            return True
        later = earlier
    return False
