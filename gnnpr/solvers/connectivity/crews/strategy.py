"""Which method runs when, and for how long, where there are crews."""

import numpy as np
from numpy.random import Generator

from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.solvers.baselines import greedy_order, ratio_order
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.connectivity.crews.exact import prove
from gnnpr.solvers.connectivity.crews.instance import CrewInstance, crew_instance_of, in_layers, jobs_in, loss
from gnnpr.solvers.connectivity.crews.layers import search_layers
from gnnpr.solvers.connectivity.crews.prices import raise_by_prices
from gnnpr.solvers.connectivity.crews.quick import pooled, quick_crew_bound
from gnnpr.solvers.connectivity.crews.search import long_ones_early, sweep
from gnnpr.solvers.connectivity.strategy import plan_one_layer
from gnnpr.solvers.instance import KERNEL_LIMIT
from gnnpr.solvers.quick_bounds import loss_in_steps
from gnnpr.solvers.workers import share

_OFTEN_EASY = 14  # repairs up to which a proof is tried before anything else
_LEADS = (0, 0.5, 0.75, 1)  # for `long_ones_early`; 0 keeps the order
_MOST_PROVEN = {"auto": 20, "exact": 22, "search": 0}  # the tables take 24 bytes for each set of repairs


def plan_crews(problem: Problem, incumbent: Incumbent, method: str, rng: Generator, start: Ints | None) -> None:
    crewed, budget, failed = crew_instance_of(problem), incumbent.budget, len(problem.failed)
    incumbent.raise_bound(quick_crew_bound(crewed))
    for order in [*([] if start is None else [start]), greedy_order(crewed.instance), ratio_order(crewed.instance)]:
        _offer(crewed, incumbent, jobs_in(crewed, order))
    if len(crewed.jobs) < 2:
        incumbent.raise_bound(incumbent.lost)
    if method != "search" and failed <= _OFTEN_EASY:
        prove(crewed, incumbent, budget.part(0.5, most_seconds=0.2))
    if incumbent.bound >= incumbent.lost:
        return

    _plan_as_one_crew(crewed, incumbent, budget.part(0.3, most_seconds=failed / 400), rng)
    if in_layers(problem):
        _offer(crewed, incumbent, sweep(crewed, incumbent.order, budget.part(0.15, most_seconds=failed / 400), rng))
    provable = failed <= _MOST_PROVEN[method]

    def search(order: Ints, budget: Budget, rng: Generator) -> tuple[Ints, int]:
        order = (search_layers if in_layers(problem) else sweep)(crewed, order, budget, rng)
        return order, loss(crewed, order)

    def bound(budget: Budget, rng: Generator) -> None:
        raise_by_prices(crewed, incumbent, budget.part(0.1, most_seconds=0.2) if provable else budget.part(0.8), rng)
        if provable:
            prove(crewed, incumbent, budget.part())

    # Past the size that can be proven, `exact` has nothing better to do than search.
    share(incumbent, method if provable else "search", search, bound, rng, failed)


def _plan_as_one_crew(crewed: CrewInstance, incumbent: Incumbent, budget: Budget, rng: Generator) -> None:
    """The pooled crew gives a first order and a bound. Its solvers do best where a step is one unit of work."""
    together, alone = pooled(crewed), Incumbent(budget)
    in_units = int(together.utility.sum()) * (int(together.demand.sum()) + 1) < KERNEL_LIMIT
    instance = together._replace(arrived=np.zeros(1, np.int64), rate=1) if in_units else together
    plan_one_layer(instance, alone, "search", rng, None)
    order = jobs_in(crewed, alone.order)
    for lead in _LEADS:
        _offer(crewed, incumbent, long_ones_early(crewed, order, lead))
    weighted_work = alone.bound + int(together.utility.sum())  # a loss leaves out the step in which a node comes back
    incumbent.raise_bound(loss_in_steps(together, weighted_work) if in_units else alone.bound)


def _offer(crewed: CrewInstance, incumbent: Incumbent, order: Ints) -> None:
    incumbent.offer(order, loss(crewed, order))
