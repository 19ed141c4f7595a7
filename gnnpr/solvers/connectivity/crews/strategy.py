"""Which method runs when, and for how long, where there are crews."""

import numpy as np
from numpy.random import Generator

from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.baselines import ratio_order
from gnnpr.solvers.connectivity.crews.exact import prove
from gnnpr.solvers.connectivity.crews.layers import search_layers
from gnnpr.solvers.connectivity.crews.prices import raise_by_prices
from gnnpr.solvers.connectivity.crews.quick import head_start, pooled, quick_crew_bound
from gnnpr.solvers.connectivity.crews.search import long_ones_early, sweep
from gnnpr.solvers.connectivity.crews.site import Site, in_layers, jobs_in, loss, site_of
from gnnpr.solvers.connectivity.greedy import greedy_order
from gnnpr.solvers.connectivity.reduction import KERNEL_LIMIT
from gnnpr.solvers.connectivity.strategy import plan_one_layer
from gnnpr.solvers.incumbent import Incumbent
from gnnpr.solvers.workers import share

_OFTEN_EASY = 14  # repairs up to which a proof is tried before anything else
_LEADS = (0, 0.5, 0.75, 1)  # 0 keeps the order
_MOST_PROVEN = {"auto": 20, "exact": 22, "search": 0}  # the tables take 24 bytes for each set of repairs


def plan_crews(problem: Problem, incumbent: Incumbent, method: str, rng: Generator, start: Ints | None) -> None:
    site, budget, failed = site_of(problem), incumbent.budget, len(problem.failed)
    incumbent.raise_bound(quick_crew_bound(site))
    for order in [*([] if start is None else [start]), greedy_order(site.instance), ratio_order(site.instance)]:
        _offer(site, incumbent, jobs_in(site, order))
    if len(site.jobs) < 2:
        incumbent.raise_bound(incumbent.lost)
    if method != "search" and failed <= _OFTEN_EASY:
        prove(site, incumbent, budget.part(0.5, most_seconds=0.2))
    if incumbent.bound >= incumbent.lost:
        return

    cut_links = len(problem.elements) > len(problem.nodes)
    _plan_as_one_crew(site, incumbent, budget.part(0.3, most_seconds=failed / 400), rng, cut_links)
    if in_layers(problem):
        _offer(site, incumbent, sweep(site, incumbent.order, budget.part(0.15, most_seconds=failed / 400), rng))
    provable = failed <= _MOST_PROVEN[method]

    def run(order: Ints, budget: Budget, rng: Generator) -> tuple[Ints, int]:
        order = (search_layers if in_layers(problem) else sweep)(site, order, budget, rng)
        return order, loss(site, order)

    def bound(budget: Budget, rng: Generator) -> None:
        raise_by_prices(site, incumbent, budget.part(0.1, most_seconds=0.2) if provable else budget.part(0.8), rng)
        if provable:
            prove(site, incumbent, budget.part())

    # Past the size that can be proven, `exact` has nothing better to do than search.
    share(incumbent, method if provable else "search", run, bound, rng, failed)


def _plan_as_one_crew(site: Site, incumbent: Incumbent, budget: Budget, rng: Generator, cut_links: bool) -> None:
    """The pooled crew gives a first order and a bound. Its solvers do best where a step is one unit of work."""
    together, alone = pooled(site), Incumbent(budget)
    worth = int(together.utility.sum())
    in_units = worth * (int(together.demand.sum()) + 1) < KERNEL_LIMIT
    instance = together._replace(arrived=np.zeros(1, np.int64), rate=1) if in_units else together
    plan_one_layer(instance, alone, "search", rng, None, cut_links)
    order = jobs_in(site, alone.order)
    for lead in _LEADS:
        _offer(site, incumbent, long_ones_early(site, order, lead))
    # What ends after so much work ends no sooner than in step (work − head start) ÷ rate.
    in_steps = -((worth * (head_start(together) - 1) - alone.bound) // together.rate) - worth
    incumbent.raise_bound(in_steps if in_units else alone.bound)


def _offer(site: Site, incumbent: Incumbent, order: Ints) -> None:
    incumbent.offer(order, loss(site, order))
