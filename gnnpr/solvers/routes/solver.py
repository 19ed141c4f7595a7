"""The family for a roster, under any rule of service. Its plans are routes of jobs, and its losses are utility."""

from functools import cached_property, partial

import numpy as np
from numpy.random import Generator

from gnnpr.model.amounts import Utility
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.model.timing import Plan, Routes, timetable_of
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.crew_proofs import MOST_JOBS_PROVEN, Proof
from gnnpr.solvers.methods import solver_for, with_like_crews, without_roster
from gnnpr.solvers.routes.bounds import first_bound, raise_bound
from gnnpr.solvers.routes.routing import (
    Routing,
    as_elements,
    as_jobs,
    completed,
    dispatched,
    first_orders,
    loss_of,
    priorities,
)
from gnnpr.solvers.routes.search import search
from gnnpr.solvers.routes.surrogates import Lesson, gains_along, needed_parents, search_stand_ins
from gnnpr.solvers.strategy import Solver

_SECONDS_TO_FINISH = 2e-4  # for each job, to work out the plan's exact times after the search
_THRIFT, _HIGH_THRIFT = 1.5, 4.5  # a drive counts for more than its time, since it also leads away from the other jobs
_SCORINGS_TO_LEARN, _SCORINGS_TO_SEARCH = 3, 1  # the time for so many must be left

# Shares of the budget that is left at the time.
_FINISHING_SHARE = 0.25
_BOUND_SHARE, _BOUND_SHARE_BEFORE_PROOF, _BOUND_SECONDS_BEFORE_PROOF = 0.6, 0.2, 0.5
_STAND_IN_SHARE = 0.5
_ORDER_SHARE, _LIKE_CREWS_SHARE, _PARENTS_SHARE = 0.4, 0.8, 0.3


class RouteSolver(Solver):
    often_easy = 8

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.routing = Routing(problem)
        self.timing = self.routing.timing
        self._lesson: Lesson | None = None

    def plan(self, found: Routes) -> Plan:
        return as_elements(self.problem, found)

    def own(self, plan: Plan) -> Routes:
        routes = timetable_of(self.problem, plan).plan if isinstance(plan, np.ndarray) else plan
        return as_jobs(self.problem, self.routing.data, list(routes))

    def greedy(self) -> Ints:
        return solver_for(without_roster(self.problem)).greedy()

    def quick_bound(self) -> Utility:
        return first_bound(self.routing)

    @property
    def provable(self) -> bool:
        return self.size <= MOST_JOBS_PROVEN[self.method]

    def offer(self, found: Routes) -> None:
        if self.routing.connected:
            self.routing.offer(found, self.incumbent)
        else:
            super().offer(completed(self.routing.data, found))

    def first_plans(self, starts: list[Routes]) -> None:
        self.budget.seconds -= min(_SECONDS_TO_FINISH * self.size, _FINISHING_SHARE * self.budget.seconds)
        for routes in [*starts, self._first_routes()]:
            self.offer(routes)

    def warm_up(self, rng: Generator) -> None:
        """Under a simulated rule: a good order without drives, with what each job gains in it and which it needs."""
        problem, routing, budget = self.problem, self.routing, self.budget
        if routing.connected or budget.over or not self.can_score(_SCORINGS_TO_LEARN):
            return
        alike = with_like_crews(problem)
        solver = solver_for(alike or problem.replace(roster=None, travel=None))
        ordering = Incumbent(budget.part(_LIKE_CREWS_SHARE if alike else _ORDER_SHARE))
        solver.optimise("auto", ordering, rng)
        elements = np.asarray(solver.plan(ordering.order))
        if not budget.over:
            self.offer(self.own(elements))
        if not budget.over:
            order = np.searchsorted(problem.internal.failed, elements) + 1
            gains = gains_along(routing, order)
            self.offer(dispatched(routing.data, priorities(routing.data, order, gains), _THRIFT))
            self._lesson = order, gains, needed_parents(routing, order, gains, budget.part(_PARENTS_SHARE))

    def search(self, budget: Budget, rng: Generator) -> None:
        routing, routes = self.routing, self.incumbent.order
        if routing.network_decides:
            self.offer(search(routing.data, routing.network, routing.nearest, routes, budget, rng))
        elif self.can_score(_SCORINGS_TO_SEARCH):
            search_stand_ins(routing, self.incumbent, self._lesson, budget.part(_STAND_IN_SHARE), rng)
            super().search(budget.part(), rng)

    def bound(self, budget: Budget, rng: Generator) -> None:
        limits = (_BOUND_SHARE_BEFORE_PROOF, _BOUND_SECONDS_BEFORE_PROOF) if self.provable else (_BOUND_SHARE,)
        raise_bound(self.routing, self.incumbent, self.incumbent.order, budget.part(*limits), rng)

    def prove(self, budget: Budget, rng: Generator) -> None:
        for crews, jobs in self._proof.better_plans(self.incumbent, budget):
            self.routing.offer([jobs[crews == crew] for crew in range(len(self.problem.roster))], self.incumbent)

    @cached_property
    def _proof(self) -> Proof:
        return Proof(self.problem, self.routing.data, self.routing.counted)

    def _first_routes(self) -> Routes:
        """The network picks among the candidates, since a simulation of each could take long."""
        data, network, candidates = self.routing.data, self.routing.network, []
        for order in first_orders(self.routing):
            is_job = np.flatnonzero(order <= self.size)
            priority = priorities(data, order[is_job], np.add.reduceat(network.utility[order], is_job))
            candidates.append((dispatched(data, priority, _THRIFT), priority))
            if self.budget.over:
                break
        routes, priority = min(candidates, key=lambda candidate: loss_of(data, network, candidate[0]))
        if self.budget.over:
            return routes
        return min(routes, dispatched(data, priority, _HIGH_THRIFT), key=partial(loss_of, data, network))
