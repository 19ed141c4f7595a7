"""A best-first search over the sets of working sites, whichever links led there."""

import numpy as np

from gnnpr.compiling import kernel
from gnnpr.model.rules import Ints, step_of
from gnnpr.solvers.connectivity.baselines import order_starting_with
from gnnpr.solvers.connectivity.bounds.quick import ROUNDING
from gnnpr.solvers.connectivity.exact.table import (
    GOAL,
    QUEUED,
    STATES,
    Table,
    first_slot,
    has_room,
    least_open,
    next_slot,
    table_for,
    with_room,
)
from gnnpr.solvers.connectivity.heap import pop, push
from gnnpr.solvers.connectivity.links.cuts import Cuts
from gnnpr.solvers.connectivity.links.network import Network, graph_of
from gnnpr.solvers.connectivity.links.pruning import (
    DARK,
    Trail,
    better_earlier,
    ceiling,
    comes_along,
    empty_trail,
    general_moves,
    linear_moves,
)
from gnnpr.solvers.connectivity.links.remaining_loss import Tally, empty_tally, least_to_come, tally_cuts

_LOST, _WORK, _PARENT, _SITE, _SET = range(5)  # columns of a state; a negative site marks one that needs no expanding


class SiteSearch:
    """A resumable search for a tour that loses less than a known one. `bound` is valid at all times."""

    def __init__(self, network: Network, cheapest: Ints, cuts: Cuts) -> None:
        self._network, self._cuts, self._trail = network, cuts, empty_trail(cheapest)
        self._table = table_for(len(cheapest), _SET)
        self._tally = empty_tally(cuts)
        self.bound, self.out_of_memory = 0, False

    def run(self, expansions: int, known_loss: int) -> Ints | None:
        """Expand so many states. Returns a better tour if it finds one; the next `known_loss` must count it."""
        network, size, tour = self._network, len(self._network.node), None
        table = self._table = with_room(self._table, size)
        self.out_of_memory = not has_room(table, size)
        known_loss = _expand(network, self._cuts, self._trail, self._tally, table, expansions, known_loss)
        if goal := table.counts[GOAL]:
            table.counts[GOAL] = 0
            _replay(network, self._trail, table, goal)
            tour = _whole_tour(network, self._trail)
        self.bound = max(self.bound, least_open(table, known_loss))
        return tour


def _whole_tour(network: Network, trail: Trail) -> Ints:
    """The sites of a trail, and then those of no utility that it leaves dark."""
    place = trail.place[: len(network.node)]
    sites = np.lexsort((trail.cheapest == 0, place))[1 : np.count_nonzero(place < DARK)]
    return order_starting_with(graph_of(network, np.ones_like(place)), sites)


@kernel
def _expand(
    network: Network, cuts: Cuts, trail: Trail, tally: Tally, table: Table, expansions: int, known_loss: int
) -> int:
    """Returns the least loss known after it. While a better tour exists, a queued state is the start of a best one."""
    states, counts, arrived, rate = table.states, table.counts, network.arrived, network.rate
    everything, linear = network.utility.sum(), rate == 1 and len(arrived) == 1
    for _ in range(expansions):
        so_far, state = least_open(table, known_loss), table.items[0]
        if so_far >= known_loss or not has_room(table, len(network.node)):
            break
        counts[QUEUED] = pop(table.keys, table.items, counts[QUEUED])
        if states[state, _SITE] < 0:
            continue
        states[state, _SITE] *= -1
        length, tallied = _replay(network, trail, table, state), False
        moves = linear_moves(network, trail, length) if linear else general_moves(network, trail, length)
        for v in trail.moves[:moves]:
            child = counts[STATES]
            gained, work = _enter(network, trail, table, state, v), trail.work[length] + trail.cost[v]
            dark, level, price = everything - trail.lit[length] - gained, 0.0, 0.0
            if linear:
                level, price = ceiling(trail, length, v, gained, dark)
            if level < 0 or (not linear and better_earlier(network, trail, length, v, gained)):
                continue
            lost = states[state, _LOST] + gained * (step_of(work, arrived, rate) - 1)
            states[child, _LOST], states[child, _WORK], states[child, _PARENT] = lost, work, state
            slot = _slot_unless_beaten(network, table, child, dark)
            if slot < 0:
                continue
            least = lost + dark * (step_of(work + 1, arrived, rate) - 1)
            if dark and least < known_loss:
                if not tallied:
                    tally_cuts(cuts, tally, states[state, _SET:])
                    tallied = True
                level -= ROUNDING * everything
                least += least_to_come(network, cuts, trail, tally, v, work, level, price, known_loss - least)
            if least < known_loss:
                table.slots[slot], states[child, _SITE], counts[STATES] = child, v, child + 1
                if dark:
                    counts[QUEUED] = push(table.keys, table.items, counts[QUEUED], float(max(least, so_far)), child)
                else:
                    known_loss, counts[GOAL] = lost, child
    return known_loss


@kernel
def _replay(network: Network, trail: Trail, table: Table, state: int) -> int:
    """Set the trail to the moves that led to a state. Returns their number."""
    states, place, length = table.states, trail.place, 0
    while state:
        trail.moves[length], state, length = state, states[state, _PARENT], length + 1
    for v in range(1, len(network.node)):
        place[v] = DARK
    for move in range(1, length + 1):
        state = trail.moves[length - move]
        v = abs(states[state, _SITE])
        trail.parent[move], trail.work[move] = _cheapest_way(network, place, v)[1], states[state, _WORK]
        place[v], trail.lit[move] = move, trail.lit[move - 1] + network.utility[v]
        for arc in range(network.indptr[v], network.indptr[v + 1]):
            if network.link[arc]:
                break
            if comes_along(network, trail, arc):
                place[network.tail[arc]] = move
                trail.lit[move] += network.utility[network.tail[arc]]
    for v in range(1, len(network.node)):
        if place[v] == DARK:
            trail.cost[v], trail.source[v] = _cheapest_way(network, place, v)
    return length


@kernel
def _cheapest_way(network: Network, place: Ints, v: int) -> tuple[int, int]:
    """The cost of a dark site, and the earliest move that offers it."""
    cost, source = DARK, DARK
    for arc in range(network.indptr[v], network.indptr[v + 1]):
        if network.cost[arc] > cost:
            break
        if place[network.tail[arc]] < source:
            cost, source = network.cost[arc], place[network.tail[arc]]
    return cost, source


@kernel
def _enter(network: Network, trail: Trail, table: Table, state: int, v: int) -> int:
    """Write the set after a move to the first free state. Returns the utility gained."""
    states, child, gained = table.states, table.counts[STATES], network.utility[v]
    for column in range(_SET, states.shape[1]):
        states[child, column] = states[state, column]
    states[child, _SET + (v >> 6)] |= 1 << (v & 63)
    for arc in range(network.indptr[v], network.indptr[v + 1]):
        if network.link[arc]:
            break
        if comes_along(network, trail, arc):
            w = network.tail[arc]
            states[child, _SET + (w >> 6)] |= 1 << (w & 63)
            gained += network.utility[w]
    return gained


@kernel
def _slot_unless_beaten(network: Network, table: Table, new: int, dark: int) -> int:
    """Where a new state belongs, or −1 if another with the same set is as good. Closes those that it beats."""
    slot, spare = next_slot(table, new, first_slot(table, new)), -1
    while table.slots[slot]:
        old = np.int64(table.slots[slot])
        if _as_good(network, table.states, old, new, dark):
            return -1
        if _as_good(network, table.states, new, old, dark):
            table.states[old, _SITE], spare = -abs(table.states[old, _SITE]), slot
        slot = next_slot(table, new, slot + 1)
    return slot if spare < 0 else spare


@kernel
def _as_good(network: Network, states: Ints, a: int, b: int, dark: int) -> bool:
    """Whether state `a` loses no more than `b`, whatever follows."""
    more_work = states[a, _WORK] - states[b, _WORK]
    if min(states[a, _WORK], states[b, _WORK]) < network.arrived[-1]:
        return more_work <= 0 and states[a, _LOST] <= states[b, _LOST]
    return states[a, _LOST] - dark * (-more_work // network.rate) <= states[b, _LOST]
