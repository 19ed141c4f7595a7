"""Combine search, bounds and proofs."""

from collections.abc import Callable
from typing import NamedTuple

from gnnpr.model.problem import Problem
from gnnpr.model.result import Result
from gnnpr.model.rules import Ints
from gnnpr.solvers.baselines import ratio_order
from gnnpr.solvers.bounds import quick_bound
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.search import improve


class Progress(NamedTuple):
    seconds: float
    fraction: float
    total_utility: float
    upper_bound: float
    gap: float


def optimise(
    problem: Problem,
    method: str,
    budget: Budget,
    seed: int,
    start: Ints | None,
    progress: Callable[[Progress], None] | None,
) -> Result:
    instance = problem._reduction.instance
    order = improve(instance, ratio_order(instance), 2000, seed)
    return Result(problem, problem._reduction.repairs(order), quick_bound(instance), method)
