"""The states of a best-first search over working sets: a queue, and a hash table to find a set again."""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import inline_subroutine, kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.instance import Floats

MOST_BYTES = 600 * 2**20
STATES, QUEUED, GOAL = range(3)  # in `counts`
LOST, WORK, PARENT, NODE, SET = range(5)  # columns of a state; a negative node marks one that needs no expanding


class Table(NamedTuple):
    states: Ints  # a row for each: its loss, work, parent state and last node, then the set as bits
    slots: np.ndarray  # state numbers, in at most half of them; 0, the start, means free
    keys: Floats  # with `items`, the heap of states to expand, by a lower bound on the loss
    items: Ints
    counts: Ints


def table_for(nodes: int) -> Table:
    """With the start queued."""
    return _empty(2 ** (4 * nodes + 1000).bit_length(), SET + (nodes + 63) // 64)


def with_room(table: Table, more: int) -> Table:
    """A table with room for more states, or this one if that would take too much memory."""
    if has_room(table, more) or 2 * sum(array.nbytes for array in table[:4]) > MOST_BYTES:
        return table
    size, columns = table.states.shape
    new = _empty(2 * size, columns)
    new.states[:size], new.keys[:size], new.items[:size] = table.states, table.keys, table.items
    new.counts[:] = table.counts
    _rehash(new)
    return new


def _empty(size: int, columns: int) -> Table:
    states, slots = np.zeros((size, columns), np.int64), np.zeros(2 * size, np.int32)
    return Table(states, slots, np.zeros(size), np.zeros(size, np.int64), np.array([1, 1, 0]))


@inline_subroutine
def has_room(table: Table, more: int) -> bool:
    return max(table.counts[STATES], table.counts[QUEUED]) + more < len(table.states)


@inline_subroutine
def least_open(table: Table, known_loss: int) -> int:
    """No order loses less: the least integer that can have been rounded to the first key, or the known loss."""
    if not table.counts[QUEUED]:
        return known_loss
    return min(int(table.keys[0]) - (int(table.keys[0]) >> 52), known_loss)


@inline_subroutine
def first_slot(table: Table, state: int) -> int:
    """A hash of the state's set."""
    states, mixed = table.states, 0
    for column in range(SET, states.shape[1]):
        mixed = (mixed ^ states[state, column] ^ (states[state, column] >> 32)) * 0x5851F42D4C957F2D
    return mixed >> 32


@inline_subroutine
def next_slot(table: Table, state: int, slot: int) -> int:
    """The first slot from this one on that holds the same set as the state, or is free."""
    states, mask = table.states, len(table.slots) - 1
    while table.slots[slot & mask]:
        same = True
        for column in range(SET, states.shape[1]):
            same &= states[table.slots[slot & mask], column] == states[state, column]
        if same:
            break
        slot += 1
    return slot & mask


@kernel
def _rehash(table: Table) -> None:
    mask = len(table.slots) - 1
    for state in range(1, table.counts[STATES]):
        slot = first_slot(table, state)
        while table.slots[slot & mask]:
            slot += 1
        table.slots[slot & mask] = state
