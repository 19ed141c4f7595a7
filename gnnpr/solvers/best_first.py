"""The proof for one crew: a dynamic program over sets of working nodes, run best-first (A*), so that it visits few.

A state is a set of working nodes, whichever links led there. Its key is its loss so far plus a bound on what is to
come. States whose key reaches the best known plan are dropped, as are moves that no best plan needs. The least key is
a bound at all times. This file has the table of states, the cuts, the pruning, the bound, and then the search.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gnnpr.compiling import inline_subroutine, kernel, subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.baselines import order_starting_with
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.cut_bounds import LEVEL, PRICE, ascend_at_prices, ascent_of, loss_above_lines, suggested_prices
from gnnpr.solvers.graph import Graph, entry_work, pop, push, without_links
from gnnpr.solvers.instance import Floats, Instance, arcs_of, copy_into, step_at
from gnnpr.solvers.quick_bounds import ROUNDING, is_linear, unfinished_by_arc

MOST_BYTES = 600 * 2**20
_STATES, _QUEUED, _GOAL = range(3)  # in `counts`
_LOST, _WORK, _PARENT, _NODE, _SET = range(5)  # columns of a state; a negative node marks one that needs no expanding
_PRICES = 31  # with the column for unfinished moves, a whole number of the processor's vectors
_RECORDED_A_NODE = 8 * _PRICES  # cuts; about 2 at each price are usual
_NOT_YET = 2**62  # as the move of a node that does not work, and as the cost of one that no working node touches
_WORKING_SET = -1
_FIRST_STATES, _FIRST_STATES_A_NODE = 1000, 4  # the least room in a new table
_FLOAT_BITS = 52  # that a float keeps of an integer
_MIXER = 0x5851F42D4C957F2D  # Knuth's multiplier, for a hash


# The states of a best-first search over working sets: a queue, and a hash table to find a set again.


class Table(NamedTuple):
    states: Ints  # a row for each: its loss, work, parent state and last node, then the set as bits
    slots: np.ndarray  # state numbers, in at most half of them; 0, the start, means free
    keys: Floats  # with `items`, the heap of states to expand, by a lower bound on the loss
    items: Ints
    counts: Ints


def _with_room(table: Table, more: int) -> Table:
    """A table with room for more states, or this one if that would take too much memory."""
    if _has_room(table, more) or 2 * sum(array.nbytes for array in table) > MOST_BYTES:
        return table
    size, columns = table.states.shape
    new = _empty(2 * size, columns)
    new.states[:size], new.keys[:size], new.items[:size] = table.states, table.keys, table.items
    new.counts[:] = table.counts
    _rehash(new)
    return new


def _empty(size: int, columns: int) -> Table:
    """With the start queued."""
    states, slots = np.zeros((size, columns), np.int64), np.zeros(2 * size, np.int32)
    return Table(states, slots, np.zeros(size), np.zeros(size, np.int64), np.array([1, 1, 0]))


@inline_subroutine
def _has_room(table: Table, more: int) -> bool:
    return max(table.counts[_STATES], table.counts[_QUEUED]) + more < len(table.states)


@inline_subroutine
def _least_open(table: Table, known_loss: int) -> int:
    """No order loses less: the least integer that can have been rounded to the first key, or the known loss."""
    if not table.counts[_QUEUED]:
        return known_loss
    return min(int(table.keys[0]) - (int(table.keys[0]) >> _FLOAT_BITS), known_loss)


@inline_subroutine
def _first_slot(table: Table, state: int) -> int:
    """A hash of the state's set."""
    states, mixed = table.states, 0
    for column in range(_SET, states.shape[1]):
        mixed = (mixed ^ states[state, column] ^ (states[state, column] >> 32)) * _MIXER
    return mixed >> 32


@inline_subroutine
def _next_slot(table: Table, state: int, slot: int) -> int:
    """The first slot from this one on that holds the same set as the state, or is free."""
    states, mask = table.states, len(table.slots) - 1
    while table.slots[slot & mask]:
        same = True
        for column in range(_SET, states.shape[1]):
            same &= states[table.slots[slot & mask], column] == states[state, column]
        if same:
            break
        slot += 1
    return slot & mask


@kernel
def _rehash(table: Table) -> None:
    mask = len(table.slots) - 1
    for state in range(1, table.counts[_STATES]):
        slot = _first_slot(table, state)
        while table.slots[slot & mask]:
            slot += 1
        table.slots[slot & mask] = state


# The cut bound from any working set: the charged cuts that the set has not entered still hold for the rest.


class Cuts(NamedTuple):
    inside: Ints  # a row of bits for each cut: its nodes
    charges: Floats  # a row for each cut: its charge at each price, and last for unfinished moves
    prices: Floats  # falling
    margins: Floats  # for rounding, in the sum of each column
    indptr: Ints
    around: Ints  # the cuts around each node
    # The rest is scratch.
    entered_by: Ints  # for each cut: the _WORKING_SET, the node of the last move that was tried, or 0
    tally: Floats  # the charges at each price, summed over the cuts that the working set has not entered
    left: Floats  # the same after a move
    lines: Floats


def cuts_of(graph: Graph, relaxed: Instance, sequence: Ints, budget: Budget, rng: Generator) -> Cuts:
    """A good `sequence` suggests the prices. Where the budget ends first, the cuts hold but are fewer."""
    size, utility, work = len(graph.node), graph.utility.astype(float), entry_work(graph).astype(float)
    prices = suggested_prices(graph, sequence, (np.arange(_PRICES) + 0.5) / _PRICES)
    ascent = ascent_of(relaxed, _RECORDED_A_NODE * size)
    ends = list(ascend_at_prices(relaxed, ascent, utility, work, prices, budget, rng))[-1][1]
    # Every node of some utility is entered in the end, so for the last column its prize pays for any arc.
    unlimited, unfinished = np.where(utility > 0, np.finfo(float).max / size / 2, 0), unfinished_by_arc(graph, relaxed)
    (count,) = list(ascend_at_prices(relaxed, ascent, unlimited, unfinished, np.ones(1), budget, rng))[-1][1]

    # Many cuts are charged at several prices, and get one row.
    rows = ascent.recorded[:count]
    as_keys = rows if rows.shape[1] == 1 else rows.view(f"V{8 * rows.shape[1]}")
    _, first, cut = np.unique(as_keys.ravel(), return_index=True, return_inverse=True)
    inside, charges = rows[first], np.zeros((len(first), _PRICES + 1))
    column = np.searchsorted(ends, np.arange(count), side="right")
    np.add.at(charges, (cut, column), ascent.charges[:count])

    bits = np.unpackbits(inside.astype("<i8").view(np.uint8), axis=1, count=size, bitorder="little")
    node, around = np.nonzero(bits.T)
    indptr = np.searchsorted(node, np.arange(size + 1))
    margins, entered_by = ROUNDING * charges.sum(axis=0), np.zeros(len(inside), np.int64)
    tally, left = np.zeros((2, _PRICES + 1))
    lines = np.zeros((_PRICES + 2, 3))
    return Cuts(inside, charges, prices, margins, indptr, around.copy(), entered_by, tally, left, lines)


# What the best-first search may leave out.
#
# A *move* enters a node by its cheapest arc from a working one, and brings back the undamaged nodes next to it. Some
# rules drop a move because another is as good from this working set on. The others drop it because every plan that
# starts so is strictly worse than a rearrangement. Together they always leave a best plan.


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
    brought: Ints  # the nodes that one move brings back


@inline_subroutine
def _bring_back(graph: Graph, path: Path, v: int) -> tuple[int, int]:
    """List `v` in `brought`, with the undamaged nodes that whole links join to it. Returns their number and utility."""
    path.brought[0] = v
    count, gained = 1, graph.utility[v]
    for arc in arcs_of(graph, v):
        if graph.link_work[arc]:
            break
        w = graph.neighbour[arc]
        if path.move_of[w] == _NOT_YET and not graph.demand[w]:
            path.brought[count] = w
            count += 1
            gained += graph.utility[w]
    return count, gained


@subroutine
def _opens_nothing(graph: Graph, path: Path, v: int) -> bool:
    """Whether no waiting node would get cheaper with this one working."""
    for arc in arcs_of(graph, v):
        w = graph.neighbour[arc]
        if path.move_of[w] == _NOT_YET and graph.link_work[arc] + graph.demand[w] < path.cost[w]:
            return False
    return True


@subroutine
def _linear_moves(graph: Graph, path: Path, length: int) -> int:
    """Fill `moves` at one resource a step, and return their number.

    A best plan is then best for its own tree. So by Sidney's theorem (1975) it goes on from any point with an unbroken
    subtree, a *block*, whose utility/work is as high as that of any that could come next.
    """
    utility, cost, richest = graph.utility, path.cost, path.scratch

    # richest[move]: of the nodes that could have come after it at their least cost, the one of the highest ratio.
    richest[: length + 1] = 0
    for v in range(1, len(utility)):
        if path.move_of[v] == _NOT_YET and cost[v] == path.least_cost[v]:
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
        if path.move_of[v] == _NOT_YET and cost[v] < _NOT_YET and path.offered_by[v] >= block_start:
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
def _line_from_blocks(path: Path, length: int, v: int, gained: int, waiting: int) -> tuple[float, float]:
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
def _general_moves(graph: Graph, path: Path) -> int:
    """Fill `moves` under any resources, and return their number."""
    utility, cost, rivals = graph.utility, path.cost, path.scratch
    rival_count = count = 0
    for v in range(1, len(utility)):
        if path.move_of[v] == _NOT_YET and cost[v] == path.least_cost[v]:
            rivals[rival_count] = v
            rival_count += 1
    for v in range(1, len(utility)):
        if path.move_of[v] != _NOT_YET or cost[v] == _NOT_YET:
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
def _better_earlier(graph: Graph, path: Path, length: int, v: int, gained: int) -> bool:
    """Whether the move to `v` would have been strictly better at an earlier position, by the same arc."""
    cost = path.cost[v]
    later, change = step_at(graph, path.work[length] + cost), 0
    for move in range(length, path.offered_by[v], -1):
        earlier = step_at(graph, path.work[move - 1] + cost)
        change += (path.served[move] - path.served[move - 1]) * (later - step_at(graph, path.work[move]))
        change -= gained * (later - earlier)
        if change < 0:
            return True
        later = earlier
    return False


# A lower bound on the loss that is still to come after a move, from the cuts that no working node lies inside.


@subroutine
def _tally_cuts(cuts: Cuts, states: Ints, state: int) -> None:
    """Sum the charges of the cuts that hold no node of a state's set."""
    for column in range(_PRICES + 1):
        cuts.tally[column] = -cuts.margins[column]
    for cut in range(len(cuts.inside)):
        cuts.entered_by[cut] = 0
        for word in range(cuts.inside.shape[1]):
            if cuts.inside[cut, word] & states[state, _SET + word]:
                cuts.entered_by[cut] = _WORKING_SET
                break
        else:
            for column in range(_PRICES + 1):
                cuts.tally[column] += cuts.charges[cut, column]


@subroutine
def _least_to_come(graph: Graph, cuts: Cuts, brought: Ints, work: int, level: float, price: float, most: int) -> int:
    """The least loss, up to `most`, in the steps that end after a move. `level` and `price` add a line."""
    left, lines, move = cuts.left, cuts.lines, brought[0]
    copy_into(left, cuts.tally)
    for v in brought:
        for index in arcs_of(cuts, v):
            cut = cuts.around[index]
            if cuts.entered_by[cut] != _WORKING_SET and cuts.entered_by[cut] != move:  # a move pays for a cut once
                cuts.entered_by[cut] = move
                for column in range(_PRICES + 1):
                    left[column] -= cuts.charges[cut, column]

    steeper = 0  # lines go by falling price, so the added one comes after so many
    for column in range(_PRICES):
        line = column + 1
        if cuts.prices[column] >= price:
            line = column
            steeper += 1
        lines[line, LEVEL], lines[line, PRICE] = left[column], cuts.prices[column]
    lines[steeper, LEVEL], lines[steeper, PRICE] = level, price
    lines[-1, LEVEL] = lines[-1, PRICE] = 0.0
    least = loss_above_lines(lines, work, graph.arrived, graph.rate) + max(left[_PRICES], 0.0)
    return most if least >= most else int(np.ceil(least))


class BestFirstSearch:
    """A resumable search for a sequence that loses less than a known one. `bound` is valid at all times."""

    def __init__(self, graph: Graph, least_work: Ints, cuts: Cuts) -> None:
        self._graph, self._cuts, size = graph, cuts, len(least_work)
        self._path = Path(least_work, *np.zeros((len(Path._fields) - 1, size + 1), np.int64))
        room = 2 ** (_FIRST_STATES + _FIRST_STATES_A_NODE * size).bit_length()
        self._table = _empty(room, _SET + math.ceil(size / 64))
        self.bound, self.out_of_memory = 0, False

    def run(self, expansions: int, known_loss: int) -> Ints | None:
        """Expand so many states. Returns a better sequence if it finds one; the next `known_loss` must count it."""
        size = len(self._graph.node)
        self._table = table = _with_room(self._table, size)
        self.out_of_memory = not _has_room(table, size)
        least_known = _expand(self._graph, self._cuts, self._path, table, expansions, known_loss)
        self.bound = max(self.bound, _least_open(table, least_known))
        return self._sequence_to(table.counts[_GOAL]) if least_known < known_loss else None

    def _sequence_to(self, state: int) -> Ints:
        """The nodes of the moves to a state, each with those that it brings back, then the useless ones."""
        graph, states, sequence = self._graph, self._table.states, []
        while state:
            parent, entered = states[state, _PARENT], abs(states[state, _NODE])
            new_bits = states[state, _SET:] & ~states[parent, _SET:]
            neighbours = graph.neighbour[graph.indptr[entered] : graph.indptr[entered + 1]].tolist()
            sequence += [*(v for v in neighbours if new_bits[v >> 6] >> (v & 63) & 1), entered]
            state = parent
        return order_starting_with(without_links(graph, np.ones_like(graph.demand)), np.array(sequence[::-1]))


@kernel
def _expand(graph: Graph, cuts: Cuts, path: Path, table: Table, expansions: int, known_loss: int) -> int:
    """Returns the least loss known afterwards. While a better plan exists, a queued state begins a best one."""
    states, counts = table.states, table.counts
    everything, linear = graph.utility.sum(), is_linear(graph)
    for _ in range(expansions):
        parent_key, state = _least_open(table, known_loss), table.items[0]
        if parent_key >= known_loss or not _has_room(table, len(graph.node)):
            break
        counts[_QUEUED] = pop(table.keys, table.items, counts[_QUEUED])
        if states[state, _NODE] < 0:
            continue
        states[state, _NODE] *= -1  # expanded
        length = _replay(graph, path, states, state)
        tallied = False
        moves = _linear_moves(graph, path, length) if linear else _general_moves(graph, path)
        for move in range(moves):
            v, child = path.moves[move], counts[_STATES]
            count, gained = _bring_back(graph, path, v)
            brought, work = path.brought[:count], path.work[length] + path.cost[v]
            waiting = everything - path.served[length] - gained
            level = price = 0.0
            if linear:
                level, price = _line_from_blocks(path, length, v, gained, waiting)
            if level < 0 or (not linear and _better_earlier(graph, path, length, v, gained)):
                continue
            lost = states[state, _LOST] + gained * (step_at(graph, work) - 1)
            _add_to_set(states, state, child, brought)
            states[child, _LOST], states[child, _WORK], states[child, _PARENT] = lost, work, state
            slot = _slot_unless_dominated(graph, table, child, waiting)
            if slot < 0:
                continue

            least = lost + waiting * (step_at(graph, work + 1) - 1)
            if waiting and least < known_loss:
                if not tallied:
                    _tally_cuts(cuts, states, state)
                    tallied = True
                level -= ROUNDING * everything
                least += _least_to_come(graph, cuts, brought, work, level, price, known_loss - least)
            if least < known_loss:
                table.slots[slot] = child
                states[child, _NODE] = v
                counts[_STATES] += 1
                if waiting:
                    key = float(max(least, parent_key))
                    counts[_QUEUED] = push(table.keys, table.items, counts[_QUEUED], key, child)
                else:
                    known_loss = lost
                    counts[_GOAL] = child
    return known_loss


@subroutine
def _replay(graph: Graph, path: Path, states: Ints, state: int) -> int:
    """Set the path to the moves that led to a state. Returns their number."""
    ancestors, length = path.moves, 0
    while state:
        ancestors[length] = state
        state = states[state, _PARENT]
        length += 1
    path.move_of[1:] = _NOT_YET
    for move in range(1, length + 1):
        state = ancestors[length - move]
        v = abs(states[state, _NODE])
        path.parent[move], path.work[move] = _cheapest_entry(graph, path.move_of, v)[1], states[state, _WORK]
        count, gained = _bring_back(graph, path, v)
        path.served[move] = path.served[move - 1] + gained
        for w in path.brought[:count]:
            path.move_of[w] = move
    for v in range(1, len(graph.node)):
        if path.move_of[v] == _NOT_YET:
            path.cost[v], path.offered_by[v] = _cheapest_entry(graph, path.move_of, v)
    return length


@inline_subroutine
def _cheapest_entry(graph: Graph, move_of: Ints, v: int) -> tuple[int, int]:
    """The work of bringing back a node now, and the earliest move after which it took no more."""
    cost, offered_by = _NOT_YET, _NOT_YET
    for arc in arcs_of(graph, v):
        if graph.link_work[arc] + graph.demand[v] > cost:
            break
        if move_of[graph.neighbour[arc]] < offered_by:
            cost, offered_by = graph.link_work[arc] + graph.demand[v], move_of[graph.neighbour[arc]]
    return cost, offered_by


@inline_subroutine
def _add_to_set(states: Ints, state: int, child: int, nodes: Ints) -> None:
    """Give the child the state's set, and these nodes."""
    for column in range(_SET, states.shape[1]):
        states[child, column] = states[state, column]
    for v in nodes:
        states[child, _SET + (v >> 6)] |= 1 << (v & 63)


@subroutine
def _slot_unless_dominated(graph: Graph, table: Table, new: int, waiting: int) -> int:
    """Where a new state belongs, or −1 if another with the same set is as good. Closes those that it beats."""
    slot, freed = _next_slot(table, new, _first_slot(table, new)), -1
    while table.slots[slot]:
        old = np.int64(table.slots[slot])
        if _dominates(graph, table.states, old, new, waiting):
            return -1
        if _dominates(graph, table.states, new, old, waiting):
            table.states[old, _NODE] = -abs(table.states[old, _NODE])
            freed = slot
        slot = _next_slot(table, new, slot + 1)
    return slot if freed < 0 else freed


@inline_subroutine
def _dominates(graph: Graph, states: Ints, a: int, b: int, waiting: int) -> bool:
    """Whether state `a` loses no more than `b`, whatever follows."""
    more_work = states[a, _WORK] - states[b, _WORK]
    if min(states[a, _WORK], states[b, _WORK]) < graph.arrived[-1]:  # the rate may still change
        return more_work <= 0 and states[a, _LOST] <= states[b, _LOST]
    most_steps_later = -(-more_work // graph.rate)
    return states[a, _LOST] + waiting * most_steps_later <= states[b, _LOST]
