"""The dynamic program over sets of working nodes, run best-first (A*), so that it visits few and always has a bound.

A state is a set of working nodes, whichever links led there. Its key is its loss so far plus a bound on what is to
come (`remaining_loss`). States whose key reaches the best known plan are dropped, as are the moves that `pruning` bars.
"""

import numpy as np

from gnnpr.compiling import inline_subroutine, kernel, subroutine
from gnnpr.model.rules import Ints, step_of
from gnnpr.solvers.connectivity.baselines import order_starting_with
from gnnpr.solvers.connectivity.bounds.quick import ROUNDING
from gnnpr.solvers.connectivity.exact import pruning, table
from gnnpr.solvers.connectivity.exact.cuts import Cuts
from gnnpr.solvers.connectivity.exact.pruning import NOT_YET, Path, comes_back_free
from gnnpr.solvers.connectivity.exact.remaining_loss import Tally, empty_tally, least_to_come, tally_cuts
from gnnpr.solvers.connectivity.exact.table import GOAL, LOST, NODE, PARENT, QUEUED, SET, STATES, WORK, Table
from gnnpr.solvers.connectivity.graph import Graph, without_links
from gnnpr.solvers.connectivity.heap import pop, push


class BestFirstSearch:
    """A resumable search for a sequence that loses less than a known one. `bound` is valid at all times."""

    def __init__(self, graph: Graph, least_work: Ints, cuts: Cuts) -> None:
        self._graph, self._cuts, self._tally = graph, cuts, empty_tally(cuts)
        self._path, self._table = pruning.empty_path(least_work), table.table_for(len(least_work))
        self.bound, self.out_of_memory = 0, False

    def run(self, expansions: int, known_loss: int) -> Ints | None:
        """Expand so many states. Returns a better sequence if it finds one; the next `known_loss` must count it."""
        size = len(self._graph.node)
        store = self._table = table.with_room(self._table, size)
        self.out_of_memory = not table.has_room(store, size)
        least_known = _expand(self._graph, self._cuts, self._path, self._tally, store, expansions, known_loss)
        self.bound = max(self.bound, table.least_open(store, least_known))
        return self._sequence_to(store.counts[GOAL]) if least_known < known_loss else None

    def _sequence_to(self, state: int) -> Ints:
        """The nodes of the moves to a state, each with those that it brings back, then the useless ones."""
        graph, states, sequence = self._graph, self._table.states, []
        while state:
            parent, entered = states[state, PARENT], abs(states[state, NODE])
            new_bits = states[state, SET:] & ~states[parent, SET:]
            neighbours = graph.neighbour[graph.indptr[entered] : graph.indptr[entered + 1]].tolist()
            sequence += [*(v for v in neighbours if new_bits[v >> 6] >> (v & 63) & 1), entered]
            state = parent
        return order_starting_with(without_links(graph, np.ones_like(graph.demand)), np.array(sequence[::-1]))


@kernel
def _expand(graph: Graph, cuts: Cuts, path: Path, tally: Tally, store: Table, expansions: int, known_loss: int) -> int:
    """Returns the least loss known afterwards. While a better plan exists, a queued state begins a best one."""
    states, counts, arrived, rate = store.states, store.counts, graph.arrived, graph.rate
    everything, linear = 0, rate == 1 and len(arrived) == 1
    for utility in graph.utility:
        everything += utility
    for _ in range(expansions):
        parent_key, state = table.least_open(store, known_loss), store.items[0]
        if parent_key >= known_loss or not table.has_room(store, len(graph.node)):
            break
        counts[QUEUED] = pop(store.keys, store.items, counts[QUEUED])
        if states[state, NODE] < 0:
            continue
        states[state, NODE] *= -1
        length, tallied = _replay(graph, path, states, state), False
        moves = pruning.linear_moves(graph, path, length) if linear else pruning.general_moves(graph, path)
        for move in range(moves):
            v, child = path.moves[move], counts[STATES]
            gained, work = _enter(graph, path, states, state, child, v), path.work[length] + path.cost[v]
            waiting, level, price = everything - path.served[length] - gained, 0.0, 0.0
            if linear:
                level, price = pruning.line_from_blocks(path, length, v, gained, waiting)
            if level < 0 or (not linear and pruning.better_earlier(graph, path, length, v, gained)):
                continue
            lost = states[state, LOST] + gained * (step_of(work, arrived, rate) - 1)
            states[child, LOST], states[child, WORK], states[child, PARENT] = lost, work, state
            slot = _slot_unless_dominated(store, arrived[-1], rate, child, waiting)
            if slot < 0:
                continue

            least = lost + waiting * (step_of(work + 1, arrived, rate) - 1)
            if waiting and least < known_loss:
                if not tallied:
                    tally_cuts(cuts, tally, states, state)
                    tallied = True
                level -= ROUNDING * everything
                least += least_to_come(graph, cuts, path, tally, v, work, level, price, known_loss - least)
            if least < known_loss:
                store.slots[slot], states[child, NODE] = child, v
                counts[STATES] += 1
                if waiting:
                    counts[QUEUED] = push(store.keys, store.items, counts[QUEUED], float(max(least, parent_key)), child)
                else:
                    known_loss, counts[GOAL] = lost, child
    return known_loss


@subroutine
def _replay(graph: Graph, path: Path, states: Ints, state: int) -> int:
    """Set the path to the moves that led to a state. Returns their number."""
    ancestors, length = path.moves, 0
    while state:
        ancestors[length], state = state, states[state, PARENT]
        length += 1
    for v in range(1, len(graph.node)):
        path.move_of[v] = NOT_YET
    for move in range(1, length + 1):
        state = ancestors[length - move]
        v = abs(states[state, NODE])
        path.parent[move], path.work[move] = _cheapest_entry(graph, path.move_of, v)[1], states[state, WORK]
        path.move_of[v], path.served[move] = move, path.served[move - 1] + graph.utility[v]
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            if graph.link_work[arc]:
                break
            if comes_back_free(graph, path, graph.neighbour[arc]):
                path.move_of[graph.neighbour[arc]] = move
                path.served[move] += graph.utility[graph.neighbour[arc]]
    for v in range(1, len(graph.node)):
        if path.move_of[v] == NOT_YET:
            path.cost[v], path.offered_by[v] = _cheapest_entry(graph, path.move_of, v)
    return length


@inline_subroutine
def _cheapest_entry(graph: Graph, move_of: Ints, v: int) -> tuple[int, int]:
    """The work of bringing back a node now, and the earliest move after which it took no more."""
    cost, offered_by = NOT_YET, NOT_YET
    for arc in range(graph.indptr[v], graph.indptr[v + 1]):
        if graph.link_work[arc] + graph.demand[v] > cost:
            break
        if move_of[graph.neighbour[arc]] < offered_by:
            cost, offered_by = graph.link_work[arc] + graph.demand[v], move_of[graph.neighbour[arc]]
    return cost, offered_by


@subroutine
def _enter(graph: Graph, path: Path, states: Ints, state: int, child: int, v: int) -> int:
    """Give the child the set that works after a move to `v`. Returns the utility gained."""
    for column in range(SET, states.shape[1]):
        states[child, column] = states[state, column]
    states[child, SET + (v >> 6)] |= 1 << (v & 63)
    gained = graph.utility[v]
    for arc in range(graph.indptr[v], graph.indptr[v + 1]):
        w = graph.neighbour[arc]
        if graph.link_work[arc]:
            break
        if comes_back_free(graph, path, w):
            states[child, SET + (w >> 6)] |= 1 << (w & 63)
            gained += graph.utility[w]
    return gained


@subroutine
def _slot_unless_dominated(store: Table, steady_from: int, rate: int, new: int, waiting: int) -> int:
    """Where a new state belongs, or −1 if another with the same set is as good. Closes those that it beats."""
    slot, freed = table.next_slot(store, new, table.first_slot(store, new)), -1
    while store.slots[slot]:
        old = np.int64(store.slots[slot])
        if _dominates(store.states, steady_from, rate, old, new, waiting):
            return -1
        if _dominates(store.states, steady_from, rate, new, old, waiting):
            store.states[old, NODE], freed = -abs(store.states[old, NODE]), slot
        slot = table.next_slot(store, new, slot + 1)
    return slot if freed < 0 else freed


@inline_subroutine
def _dominates(states: Ints, steady_from: int, rate: int, a: int, b: int, waiting: int) -> bool:
    """Whether state `a` loses no more than `b`, whatever follows. Past `steady_from` work, the rate is constant."""
    more_work = states[a, WORK] - states[b, WORK]
    if min(states[a, WORK], states[b, WORK]) < steady_from:
        return more_work <= 0 and states[a, LOST] <= states[b, LOST]
    most_steps_later = -(-more_work // rate)
    return states[a, LOST] + waiting * most_steps_later <= states[b, LOST]
