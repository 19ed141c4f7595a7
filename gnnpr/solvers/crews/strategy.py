"""Which method runs when, and for how long, where there are crews."""

from numpy.random import Generator

from gnnpr.model.problem import Problem
from gnnpr.model.reduction import KERNEL_LIMIT
from gnnpr.model.rules import Ints
from gnnpr.solvers.baselines import ratio_order
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.crews.layers import search_layers
from gnnpr.solvers.crews.quick import pooled, quick_crew_bound
from gnnpr.solvers.crews.search import sweep
from gnnpr.solvers.crews.site import Site, in_layers, jobs_in, loss, site_of
from gnnpr.solvers.greedy import greedy_order
from gnnpr.solvers.incumbent import Incumbent
from gnnpr.solvers.strategy import plan_one_layer


def plan_crews(problem: Problem, incumbent: Incumbent, method: str, rng: Generator, start: Ints | None) -> None:
    site, budget = site_of(problem), incumbent.budget
    incumbent.raise_bound(quick_crew_bound(site))
    for order in [*([] if start is None else [start]), greedy_order(site.instance), ratio_order(site.instance)]:
        _offer(site, incumbent, jobs_in(site, order))
    if len(site.jobs) < 2 and not budget.stopped:
        incumbent.raise_bound(incumbent.lost)
    if incumbent.bound >= incumbent.lost:
        return
    _offer(site, incumbent, _one_crew_order(site, budget.part(0.3, most_seconds=len(site.jobs) / 300), rng))
    run, seconds = search_layers if in_layers(problem) else sweep, (len(site.jobs) + 10) / 2000
    while not budget.over:
        part = budget.part() if budget.seconds_left < 3 * seconds else budget.part(most_seconds=seconds)
        _offer(site, incumbent, run(site, incumbent.order, part, rng))
        seconds *= 2


def _one_crew_order(site: Site, budget: Budget, rng: Generator) -> Ints:
    """The one-crew solvers do best at one unit of work a step, if the loss then fits their integers."""
    instance = site.instance
    fits = int(instance.utility.sum()) * int(instance.demand.sum()) < KERNEL_LIMIT
    alone = Incumbent(budget)
    instance = instance._replace(arrived=instance.arrived[:1].copy(), rate=1) if fits else pooled(site)
    plan_one_layer(instance, alone, "search", rng, None)
    return jobs_in(site, alone.order)


def _offer(site: Site, incumbent: Incumbent, order: Ints) -> None:
    incumbent.offer(order, loss(site, order))
