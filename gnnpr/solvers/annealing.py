"""Simulated annealing: the loop, the rule of acceptance, and a move on orders. A search supplies the rest.

A move that makes a plan worse is accepted with a probability that falls with the temperature, so a search can leave a
local optimum early in a run and settles late in it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gnnpr.compiling import inline_subroutine, subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget

CURRENT, BEST = range(2)  # rows in which a search keeps its plans and their costs
_TRIES_A_CHOICE = 50
_SHORT_BIAS = 4  # an exponent; the higher, the more often a run that moves is short


TryMoves = Callable[[int, float, Generator], None]  # so many moves, at a temperature


class Schedule(NamedTuple):
    """The temperatures of one run, in the unit of the search's cost."""

    hottest: float
    coldest: float
    choices: float  # about how many different moves there are


def anneal(try_moves: TryMoves, schedule: Schedule, budget: Budget, rng: Generator) -> None:
    """Spend the whole budget on moves, while the temperature falls geometrically.

    A run that is too short to try each choice many times could not mend what a high temperature undoes, so it runs
    colder in proportion.
    """
    for moves in budget.slices():
        spent = budget.fraction
        expected_moves = budget.iterations or (budget.used / spent if spent else 0)
        damping = min(1.0, expected_moves / (_TRIES_A_CHOICE * schedule.choices))
        try_moves(moves, damping * schedule.hottest ** (1 - spent) * schedule.coldest**spent, rng)


@inline_subroutine
def accepts(increase: float, temperature: float, rng: Generator) -> bool:
    """Whether to take a move that raises the cost by so much: with probability exp(−increase ÷ temperature)."""
    return increase <= 0 or increase <= -temperature * np.log(1 - rng.random())


@inline_subroutine
def pick(choices: int, rng: Generator) -> int:
    """A number from 0 to `choices` − 1. It is several times quicker than `rng.integers`."""
    return int(rng.random() * choices)


@subroutine
def pick_window(size: int, longest: int, rng: Generator) -> tuple[int, int]:
    """The start and end of 2 to `longest` of `size` positions, mostly few."""
    length = min(2 + int((min(longest, size) - 1) * rng.random() ** 2), size)
    first = pick(size - length + 1, rng)
    return first, first + length


@subroutine
def rearrange(order: Ints, first: int, end: int, proposal: Ints, rng: Generator) -> None:
    """Copy a window to `proposal`, with a run from one end moved to the other, or the runs at both ends exchanged."""
    length = end - first
    head = 1 + int((length - 1) * rng.random() ** _SHORT_BIAS)
    tail = int((length - head + 1) * rng.random() ** _SHORT_BIAS)
    if not tail and rng.random() < 0.5:
        tail = 1
    if rng.random() < 0.5:
        head, tail = tail, head
    for offset in range(length):
        if offset < tail:
            proposal[offset] = order[end - tail + offset]
        elif offset < length - head:
            proposal[offset] = order[first + head + offset - tail]
        else:
            proposal[offset] = order[first + offset - (length - head)]
