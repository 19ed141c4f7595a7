"""Which method runs when, and for how long, under a roster."""

from functools import partial

import numpy as np
from numpy.random import Generator

from gnnpr.model.amounts import Utility
from gnnpr.model.rules import Floats, Ints
from gnnpr.model.ticks import open_jobs
from gnnpr.model.timing import Plan, Routes, timetable_of
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.methods import solver_for
from gnnpr.solvers.routes.bounds import first_bound, raise_bound
from gnnpr.solvers.routes.like_crews import with_like_crews
from gnnpr.solvers.routes.proof import Proof
from gnnpr.solvers.routes.routing import Pool, Routing, as_jobs, dispatched, first_orders, loss_of, pool_of, priorities
from gnnpr.solvers.routes.search import search
from gnnpr.solvers.routes.surrogates import SimulatedSearch, gains_along, needed_parents
from gnnpr.solvers.workers import Search, share

_OFTEN_EASY = 8  # jobs up to which a proof is tried before anything else
_MOST_PROVEN = {"auto": 20, "exact": 22, "search": -1}  # the table takes 32 bytes for each set of jobs
_SECONDS_TO_FINISH = 2e-4  # for each job, to work out the plan's exact times after the search
_THRIFT = 1.5  # a drive counts for more than its time, since it also leads away from the other jobs


def plan_routes(routing: Routing, incumbent: Incumbent, method: str, rng: Generator, start: Plan | None) -> None:
    budget, pool = incumbent.budget, pool_of(routing.data)
    budget.seconds -= min(_SECONDS_TO_FINISH * routing.jobs, budget.seconds / 4)
    if start is not None:
        _offer_plan(routing, incumbent, start)
    _offer_first_routes(routing, pool, incumbent)
    incumbent.raise_bound(first_bound(routing, pool) if len(open_jobs(routing.data)) else incumbent.lost)
    proof = Proof(routing) if routing.jobs <= _MOST_PROVEN[method] else None
    if proof and routing.jobs <= _OFTEN_EASY:
        proof.attempt(incumbent, budget.part(0.5))
    if budget.over:
        return

    improve: Search = partial(_search_network, routing, incumbent)
    if not routing.network_decides:
        improve = SimulatedSearch(routing, incumbent, None if routing.connected else _learn(routing, incumbent, rng))

    def bound(budget: Budget, rng: Generator) -> None:
        raise_bound(routing, pool, incumbent, budget.part(0.2, most_seconds=0.5) if proof else budget.part(0.6), rng)
        if proof:
            proof.attempt(incumbent, budget.part())

    # Past the size that can be proven, `exact` has nothing better to do than search.
    share(incumbent, method if proof else "search", improve, bound, rng, routing.jobs)


def _search_network(
    routing: Routing, incumbent: Incumbent, routes: Routes, budget: Budget, rng: Generator
) -> tuple[Routes, Utility]:
    return routing.offer(search(routing.data, routing.network, routing.nearest, routes, budget, rng), incumbent)


def _learn(routing: Routing, incumbent: Incumbent, rng: Generator) -> tuple[Ints, Floats, Ints] | None:
    """A good order without drives, shifts or skills, with what each job gains in it and which jobs that needs."""
    problem, budget, alike = routing.problem, incumbent.budget, with_like_crews(routing.problem)
    solver = solver_for(alike or problem.replace(roster=None, travel=None))
    ordering = Incumbent(budget.part(0.8 if alike else 0.4))
    solver.optimise("auto", ordering, rng, None)
    elements = np.asarray(solver.plan(ordering.order))
    if budget.over:
        return None
    _offer_plan(routing, incumbent, elements)
    if budget.over:
        return None
    order = np.searchsorted(problem.internal.failed, elements) + 1
    gains = gains_along(routing, order)
    routing.offer(dispatched(routing.data, priorities(routing.data, order, gains), _THRIFT), incumbent)
    return order, gains, needed_parents(routing, order, gains, budget.part(0.3))


def _offer_plan(routing: Routing, incumbent: Incumbent, plan: Plan) -> None:
    routes = timetable_of(routing.problem, plan).plan if isinstance(plan, np.ndarray) else plan
    routing.offer(as_jobs(routing.problem, routing.data, list(routes)), incumbent)


def _offer_first_routes(routing: Routing, pool: Pool, incumbent: Incumbent) -> None:
    """The network picks among the candidates, since a simulation of each could take long."""
    data, network, candidates = routing.data, routing.network, []
    for order in first_orders(routing.reduction.instance, network, pool):
        is_job = np.flatnonzero(order <= routing.jobs)
        priority = priorities(data, order[is_job], np.add.reduceat(network.utility[order], is_job))
        candidates.append((dispatched(data, priority, _THRIFT), priority))
        if incumbent.budget.over:
            break
    candidates.sort(key=lambda candidate: loss_of(data, network, candidate[0]))
    routes, priority = candidates[0]
    if not incumbent.budget.over:
        routes = min(routes, dispatched(data, priority, 3 * _THRIFT), key=partial(loss_of, data, network))
    routing.offer(routes, incumbent)
