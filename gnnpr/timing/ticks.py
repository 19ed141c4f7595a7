"""Real time for the solvers of like crews, which count in whole steps.

They get the problem with each step cut into *ticks*, so fine that every repair ends with one. A loss in steps leaves
out the step in which service comes back, so the real loss is the loss in ticks, and one tick of what lacks at first.
"""

import copy
import math
from fractions import Fraction
from itertools import accumulate, pairwise

from gnnpr.model.amounts import Amount
from gnnpr.model.counts import Counts
from gnnpr.model.internal import Cache
from gnnpr.model.problem import Problem

_MOST_LISTED_TICKS = 2**16  # while resources change
_MOST_TICKS = 2**40
_MOST_LOSS = 2**60  # kernels count in 64 bits
_UTILITY_DIGITS = 2 * 10**9  # kernels may round decimal utilities to so many units in the largest


def in_ticks(problem: Problem) -> Problem:
    """The problem as the solvers take it. One in steps, or with a roster, stays as it is.

    `scoring.result_of` scores a plan for it on the problem itself, its `origin`, and converts the bound.
    """
    if not problem.real_time or problem.roster:
        return problem
    ticked = copy.copy(problem)
    ticked.origin = problem
    cache = Cache({name: made for name, made in problem.internal.cache.items() if name == "service"})
    ticked.internal = problem.internal._replace(counts=_in_ticks(problem.internal.counts), cache=cache)
    return ticked


def exact_tick(counts: Counts) -> Fraction:
    """The longest tick with which every repair ends, whatever the plan."""
    return Fraction(1, math.lcm(*filter(None, _supplies(counts))))


def _in_ticks(counts: Counts) -> Counts:
    """Where exact ticks would be too many to count, they are longer."""
    utility = max(sum(counts.utility), 1)
    if counts.utility_unit < 1:
        utility = min(utility, _UTILITY_DIGITS * utility // max(*counts.utility, 1))
    most = max(min(_MOST_TICKS, _MOST_LOSS // utility), counts.steps)
    *listed, rate = _supplies(counts)
    if not listed:
        work_a_tick = min(rate, sum(counts.demand) // most + 1)
        return counts._replace(rate=work_a_tick, tick=Fraction(work_a_tick, rate))
    ticks = max(1, min(exact_tick(counts).denominator, _MOST_LISTED_TICKS // len(listed), most // (counts.steps + 1)))
    unit = math.gcd(ticks, rate, *listed)
    tick: Amount = Fraction(1, ticks)
    return counts._replace(
        demand=[work * ticks // unit for work in counts.demand],
        work_unit=counts.work_unit * unit * tick,
        arrived=[0, *accumulate(supply // unit for supply in listed for _ in range(ticks))],
        rate=rate // unit,
        tick=tick,
    )


def _supplies(counts: Counts) -> list[int]:
    """The work of each step; the last entry repeats."""
    return [*(after - before for before, after in pairwise(counts.arrived)), counts.rate]
