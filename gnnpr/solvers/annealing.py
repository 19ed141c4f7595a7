"""Simulated annealing: the loop and the rule of acceptance. A search supplies only its moves.

A move that makes a plan worse is accepted with a probability that falls with the temperature, so a search can leave a
local optimum early in a run and settles late in it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gnnpr.compiling import inline_subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget

TryMoves = Callable[[int, float, np.random.Generator], None]  # so many moves, at a temperature

CURRENT, BEST = range(2)  # rows in which a search keeps its plans and their costs
_TRIES_A_CHOICE = 50


class Schedule(NamedTuple):
    """The temperatures of one run, in the unit of the search's cost."""

    hottest: float
    coldest: float
    choices: float  # about how many different moves there are


def anneal(try_moves: TryMoves, schedule: Schedule, budget: Budget, rng: np.random.Generator) -> None:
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
def accepts(increase: float, temperature: float, rng: np.random.Generator) -> bool:
    """Whether to take a move that raises the cost by so much: with probability exp(−increase ÷ temperature)."""
    return increase <= 0 or increase <= -temperature * np.log(1 - rng.random())


@inline_subroutine
def take(order: Ints, lost: int, orders: Ints, losses: Ints) -> None:
    """Make an order the CURRENT one, and the BEST if it is."""
    for row in range(2):
        if row == CURRENT or lost < losses[BEST]:
            losses[row] = lost
            for position in range(len(order)):
                orders[row, position] = order[position]
