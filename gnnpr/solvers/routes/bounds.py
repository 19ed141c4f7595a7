"""Which bounds hold under which rule of service. All are in the problem's utility."""

from importlib import import_module

import numpy as np
from numpy.random import Generator

from gnnpr.model.amounts import Utility
from gnnpr.model.service_rules import DC, FLOW
from gnnpr.service import service_of
from gnnpr.solvers.baselines import greedy_order
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.cut_bounds import cut_bounds
from gnnpr.solvers.quick_bounds import quick_bound
from gnnpr.solvers.routes.pooled import Pool, pooled_instance
from gnnpr.solvers.routes.prices import relaxation_of
from gnnpr.solvers.routes.routing import Routing
from gnnpr.solvers.routes.times import waits_of
from gnnpr.solvers.routes.tree import earliest_tree

_MOST_AMOUNTS = 256
_NOTABLE, _PATIENCE = 0.02, 100  # the prices are left after twice the rounds of the last such gain, and so many more


def first_bound(routing: Routing, pool: Pool) -> Utility:
    """No routes lose less. It takes about as long as a greedy plan."""
    if not routing.connected:
        return routing.real(_under_ceiling(routing, pool, None))
    instance, factor = pooled_instance(routing.reduction.instance, pool)
    tree = earliest_tree(routing.network, waits_of(routing.data, pool.earliest))[0]
    with_own_crews = sum(map(int.__mul__, routing.reduction.instance.utility.tolist(), map(int, tree.works)))
    return routing.real(routing.utility(max(quick_bound(instance) * factor, with_own_crews)))


def raise_bound(routing: Routing, pool: Pool, incumbent: Incumbent, budget: Budget, rng: Generator) -> None:
    """Until the budget ends or the bound stalls."""
    if routing.connected:
        instance, factor = pooled_instance(routing.reduction.instance, pool)
        part = budget.part(0.3, most_seconds=len(instance.demand) / 5000)
        for bound in cut_bounds(instance, greedy_order(instance), part, rng):
            incumbent.raise_bound(routing.real(routing.utility(bound * factor)))
    elif not budget.over:
        incumbent.raise_bound(routing.real(_under_ceiling(routing, pool, budget.part(0.6))))
    if routing.connected or routing.problem.service in (FLOW, DC):
        _raise_by_prices(routing, pool, incumbent, budget, rng)


def _raise_by_prices(routing: Routing, pool: Pool, incumbent: Incumbent, budget: Budget, rng: Generator) -> None:
    """A flow serves only what is connected, but its full service may be less than all of that."""
    if budget.over or (relaxation := relaxation_of(routing, pool, incumbent.order)) is None:
        return
    counts = routing.problem.internal.counts
    never_served = sum(counts.utility) * counts.utility_unit - service_of(routing.problem).full
    best: Utility = 0
    notable, notable_round = best, 0
    for rounds, found in enumerate(relaxation.bounds(budget, rng)):
        best = max(best, routing.real(routing.utility(found) - max(never_served, 0) * relaxation.last_step))
        incumbent.raise_bound(best)
        if best - notable > _NOTABLE * (incumbent.lost - notable):
            notable, notable_round = best, rounds
        if rounds > 2 * notable_round + _PATIENCE:
            return


def _under_ceiling(routing: Routing, pool: Pool, budget: Budget | None) -> float:
    """No step serves more than the best set of jobs that fits the crews' time, and none ends before its earliest."""
    # Imported here because it loads HiGHS.
    most_served, problem = import_module("gnnpr.solvers.ceiling").most_served, routing.problem
    spans = np.unique(np.ceil((len(pool.time) - 1) * np.linspace(0, 1, _MOST_AMOUNTS) ** 2).astype(np.int64))
    idle = int(waits_of(routing.data, pool.earliest[1:]).min())
    steps = np.union1d(spans * pool.span, [idle])
    amounts = np.where(steps[1:] <= idle, 0, pool.time[np.minimum(-(-steps[1:] // pool.span), len(pool.time) - 1)])
    return float(np.diff(steps) @ (service_of(problem).full - most_served(problem, pool.sizes[1:], amounts, budget)))
