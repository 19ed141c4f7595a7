"""The paper's dynamic program over working sets, run best-first so that it visits few and always has a bound."""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from gnnpr.compiling import kernel
from gnnpr.model.instance import Instance, step_at
from gnnpr.model.rules import Ints
from gnnpr.solvers.baselines import order_starting_with
from gnnpr.solvers.bounds.quick import Floats
from gnnpr.solvers.exact.pruning import UNOPENED, Walk, empty_walk, general_moves, linear_moves
from gnnpr.solvers.exact.remaining_loss import RemainingLoss, least_to_come, remaining_loss_of
from gnnpr.solvers.heap import pop, push

MOST_BYTES = 600 * 2**20
_LOST, _PARENT, _NODE, _SET = range(4)  # columns of a state; a negative node marks one that is expanded
_STATES, _QUEUED, _GOAL = range(3)


class Table(NamedTuple):
    states: Ints
    slots: np.ndarray  # a hash table of state numbers; 0, the start, means free
    keys: Floats  # with `items`, the heap of states to expand
    items: Ints
    counts: Ints


class ExactSearch:
    """A resumable search for an order that loses less than a known one. `bound` is valid at all times."""

    def __init__(self, instance: Instance, curve: Floats | None = None) -> None:
        """A `curve` from the cut bound makes each state dearer, and prunes many more."""
        self._instance, self._walk = instance, empty_walk(len(instance.demand))
        self._outlook = remaining_loss_of(instance, curve)
        self._table = _empty_table(len(instance.demand), 2 ** (4 * len(instance.demand) + 1000).bit_length())
        self.bound, self.out_of_memory = 0, False

    def run(self, expansions: int, known_loss: int) -> Ints | None:
        """Expand so many states. Returns a better order if it finds one."""
        if not _has_room(self._table, len(self._instance.demand)):
            self._grow()
        table, order = self._table, None
        known_loss = _expand(self._instance, self._outlook, self._walk, table, expansions, known_loss)
        if goal := table.counts[_GOAL]:
            table.counts[_GOAL] = 0
            order = order_starting_with(
                self._instance, self._walk.path[: _replay(self._instance, self._walk, table, goal)]
            )
        least = _below(table.keys[0]) if table.counts[_QUEUED] else known_loss
        self.bound = max(self.bound, min(least, known_loss))
        return order

    def _grow(self) -> None:
        old = self._table
        if 2 * sum(array.nbytes for array in old) > MOST_BYTES:
            self.out_of_memory = True
            return
        new = self._table = _empty_table(len(self._instance.demand), 2 * len(old.states))
        for source, target in zip(old, new, strict=True):
            if source is not old.slots:
                target[: len(source)] = source
        _rehash(new)


def _empty_table(nodes: int, capacity: int) -> Table:
    """With the start queued."""
    states, items = np.zeros((capacity, _SET + (nodes + 63) // 64), np.int64), np.zeros(capacity, np.int64)
    return Table(states, np.zeros(2 * capacity, np.int32), np.zeros(capacity), items, np.array([1, 1, 0]))


@kernel
def _expand(
    instance: Instance, remaining: RemainingLoss, walk: Walk, table: Table, expansions: int, known_loss: int
) -> int:
    """Returns the least loss known after it."""
    states, counts, everything = table.states, table.counts, instance.utility.sum()
    for _ in range(expansions):
        if not counts[_QUEUED] or _below(table.keys[0]) >= known_loss or not _has_room(table, len(walk.done)):
            break
        state = table.items[0]
        counts[_QUEUED] = pop(table.keys, table.items, counts[_QUEUED])
        if states[state, _NODE] < 0:
            continue
        states[state, _NODE] *= -1
        length, waiting = _replay(instance, walk, table, state), everything
        for place in range(length):
            waiting -= instance.utility[walk.path[place]]
        moves = linear_moves(instance, walk, length) if remaining.linear else general_moves(instance, walk, length)
        for move in range(moves):
            v, child = walk.moves[move], counts[_STATES]
            for column in range(_SET, states.shape[1]):
                states[child, column] = states[state, column]
            states[child, _SET + (v >> 6)] |= 1 << (v & 63)
            gained, work = _mark(instance, walk, v, True), walk.work[length] + instance.demand[v]
            lost = states[state, _LOST] + gained * (step_at(instance, work) - 1)
            least = lost + least_to_come(instance, remaining, walk.done, work, waiting - gained)
            _mark(instance, walk, v, False)
            if least >= known_loss:
                continue
            slot = _find(table, child)
            if not table.slots[slot]:
                table.slots[slot] = child
                counts[_STATES] += 1
            elif lost >= states[table.slots[slot], _LOST]:
                continue
            child = np.int64(table.slots[slot])
            states[child, _LOST], states[child, _PARENT], states[child, _NODE] = lost, state, v
            if gained == waiting:
                known_loss, counts[_GOAL] = lost, child
            else:
                counts[_QUEUED] = push(table.keys, table.items, counts[_QUEUED], float(least), child)
    return known_loss


@kernel
def _replay(instance: Instance, walk: Walk, table: Table, state: int) -> int:
    """Set the walk to the best known path to a state. Returns its length."""
    repairs, count = walk.moves, 0
    while state:
        repairs[count], state, count = abs(table.states[state, _NODE]), table.states[state, _PARENT], count + 1
    for v in range(len(walk.done)):
        walk.done[v], walk.opened[v] = v == 0, UNOPENED if v else -1
    place, length, v = -1, 0, 0
    while True:
        for arc in range(instance.indptr[v], instance.indptr[v + 1]):
            w = instance.indices[arc]
            if walk.opened[w] == UNOPENED:
                walk.opened[w] = place
                if not instance.demand[w]:
                    walk.path[length], length = w, length + 1
        place += 1
        if place == length:
            if not count:
                return length
            walk.path[length], length, count = repairs[count - 1], length + 1, count - 1
        v = walk.path[place]
        walk.done[v], walk.work[place + 1] = True, walk.work[place] + instance.demand[v]


@kernel
def _mark(instance: Instance, walk: Walk, v: int, done: bool) -> int:
    """Mark a frontier node and the undamaged groups that it brings back. Returns their utility."""
    walk.done[v], worth = done, instance.utility[v]
    for arc in range(instance.indptr[v], instance.indptr[v + 1]):
        w = instance.indices[arc]
        if walk.opened[w] == UNOPENED and not instance.demand[w]:
            walk.done[w] = done
            worth += instance.utility[w]
    return worth


@kernel
def _find(table: Table, state: int) -> int:
    """The slot that holds the same set as this state, or the free one where it belongs."""
    states, mask, mixed = table.states, len(table.slots) - 1, 0
    for column in range(_SET, states.shape[1]):
        mixed = (mixed ^ states[state, column] ^ (states[state, column] >> 32)) * 0x5851F42D4C957F2D
    slot = (mixed >> 32) & mask
    while table.slots[slot]:
        same = True
        for column in range(_SET, states.shape[1]):
            same &= states[table.slots[slot], column] == states[state, column]
        if same:
            break
        slot = (slot + 1) & mask
    return slot


@kernel
def _rehash(table: Table) -> None:
    for state in range(1, table.counts[_STATES]):
        table.slots[_find(table, state)] = state


@register_jitable
def _has_room(table: Table, more: int) -> bool:
    return max(table.counts[_STATES], table.counts[_QUEUED]) + more < len(table.states)


@register_jitable
def _below(key: float) -> int:
    """The least integer that can have been rounded to this float."""
    return int(key) - (int(key) >> 52)
