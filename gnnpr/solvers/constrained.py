"""The family for jobs in stages or in order, with priorities or deadlines, and for a re-plan that keeps its crews.

The solvers of an *easier* problem, which lacks some of that, give a first plan and a bound. The search for any rule
goes on from there. Priorities and deadlines are left out first, and by themselves, which tells what they cost.
"""

import copy
from functools import cached_property

import numpy as np
from numpy.random import Generator

from gnnpr.model.amounts import Utility
from gnnpr.model.internal import Cache
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED, FLOW, TRAFFIC, StageOf
from gnnpr.model.rules import Ints
from gnnpr.model.timing import Plan, timetable_of
from gnnpr.solvers.annealing import BEST
from gnnpr.solvers.any_rule import Annealer
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.methods import solver_for
from gnnpr.solvers.routes.bounds import first_bound, raise_bound
from gnnpr.solvers.routes.routing import Routing, as_elements, as_jobs, completed, nearest_jobs
from gnnpr.solvers.routes.search import search
from gnnpr.solvers.routes.solver import RouteSolver
from gnnpr.solvers.strategy import Solver, connected_greedy

_EASIER_SHARE, _EASIER_SHARE_OF_ROUTES, _EASIER_SECONDS_A_JOB = 0.55, 0.25, 1.0
_BOUND_SHARE, _ROUTES_SHARE = 0.5, 0.6
_FEW = 50  # jobs, for which the search for any rule is quick enough by itself
_TOLERANCE = 1e-9  # of the loss, which the search counts in floats
_SECONDS_A_JOB = 0.05  # where the easier problem is small: for its bound, or to weigh changes of crew
_NO_REPAIR_HURTS = CONNECTED, FLOW, TRAFFIC


class Constrained(Solver):
    def __init__(self, problem: Problem) -> None:
        problem = problem.origin or problem  # the easier problem is put in ticks by itself
        super().__init__(problem)
        internal = problem.internal
        self.easier = solver_for(_easier(problem))
        self.size = len(internal.jobs)
        # A job in stages may change hands or be put aside, and where a repair can hurt, a wait can help.
        in_one_piece = self.size == len(internal.failed) or (problem.crews == (1,) and not problem.roster)
        same_waits = self.easier.given.internal.ordered == internal.ordered
        self.is_relaxed = same_waits or (in_one_piece and problem.service in _NO_REPAIR_HURTS)
        self.own_bound = isinstance(self.easier, RouteSolver) and not self.is_relaxed
        self.reroutes = problem.roster and self._routing.network_decides and not problem.change_cost

    def greedy(self) -> Ints:
        return self.easier.greedy()

    def quick_bound(self) -> Utility:
        if self.own_bound:
            return first_bound(self._routing)
        return self.easier.real(self.easier.quick_bound())

    def first_plans(self, starts: list[Plan]) -> None:
        self.incumbent.tolerance = _TOLERANCE
        for plan in [*starts, connected_greedy(self.problem)]:
            self.offer(plan)

    def offer(self, found: Plan) -> None:
        """Under connectivity the search scores it, which is far quicker than exact numbers."""
        problem = self.problem
        if problem.service != CONNECTED:
            return super().offer(timetable_of(problem, found).urgent_first().plan)
        annealer = Annealer(problem, self.timing, found)
        if annealer.cost[0] > self.incumbent.faults:
            annealer = Annealer(problem, self.timing, timetable_of(problem, found).urgent_first().plan)
        if problem.roster:
            annealer.deal_out_rest()
        faults, lost = annealer.least
        return self.incumbent.offer(annealer.plan_of(annealer.drafts[BEST]), lost, faults)

    def warm_up(self, rng: Generator) -> None:
        problem, easier, budget = self.problem, self.easier, self.budget
        share = _EASIER_SHARE_OF_ROUTES if self.reroutes and not problem.internal.urgent else _EASIER_SHARE
        found = Incumbent(budget.part(1.0 if self.method == "rrr" else share, _EASIER_SECONDS_A_JOB * self.size))
        easier.guide = self.guide
        easier.optimise(self.method, found, rng)
        plan = easier.plan(found.order)
        if problem.internal.urgent:
            self.heedless = plan
        elif problem.roster and problem.internal.ordered:  # its routes may not suit crews that wait for each other
            self.offer(timetable_of(easier.given, plan).order)
        self.offer(plan)
        if self.is_relaxed or not (self.own_bound or easier.provable):  # other bounds than proofs allow for waits
            self.incumbent.raise_bound(easier.real(found.bound))
        if self.method == "rrr":
            budget.stopped = True
        if problem.change_cost and found.budget.stopped:
            budget.seconds = min(budget.seconds, budget.elapsed + _SECONDS_A_JOB * self.size)

    def search(self, budget: Budget, rng: Generator) -> None:
        if self.reroutes and self.size > _FEW:
            self._reroute(budget.part(_ROUTES_SHARE), rng)
        super().search(budget.part(), rng)

    def _reroute(self, budget: Budget, rng: Generator) -> None:
        """Settle each route up to its last job that is urgent or waited for. The search for routes takes the rest."""
        problem, data, plan = self.problem, self._routing.data, self.incumbent.order
        ends, routing = Annealer(problem, self.timing, plan).first_ends, self._routing.without_waits
        ends[0] = 0
        binds = (data.priority < data.priority.max()) | (data.due < data.due[0])
        binds[data.waits_for] = True
        fixed_end, free_at, base, kept, rest = data.fixed_end.copy(), data.free_at.copy(), data.base.copy(), [], []
        for crew, route in enumerate(as_jobs(problem, data, plan)):
            settled = route[: np.flatnonzero(binds[route]).max(initial=-1) + 1]
            for job in settled:
                fixed_end[job], free_at[crew], base[crew] = ends[job], ends[job], data.place[job]
            kept.append(settled)
            rest.append(route[len(settled) :])
        release = np.maximum(data.release, ends[data.waits_for].max(axis=1, initial=0))
        data = routing.data._replace(
            release=release, fixed_end=fixed_end[: len(routing.data.work)], base=base, free_at=free_at
        )
        found = completed(data, search(data, routing.network, nearest_jobs(data), rest, budget, rng))
        self.offer(as_elements(problem, list(map(np.append, kept, found))))

    def bound(self, budget: Budget, rng: Generator) -> None:
        if self.own_bound:
            routes = as_jobs(self.problem, self.timing, self.incumbent.order)
            repairs = [route[route <= len(self.problem.failed)] for route in routes]
            raise_bound(self._routing, self.incumbent, repairs, budget.part(_BOUND_SHARE), rng)
        elif not self.is_relaxed and self.easier.provable:
            self.easier.incumbent.bound = 0  # without its proof
            self.easier.bound(budget.part(_BOUND_SHARE, _SECONDS_A_JOB * self.size), rng)
            self.incumbent.raise_bound(self.easier.real(self.easier.incumbent.bound))

    @cached_property
    def _routing(self) -> Routing:
        return Routing(self.problem)


def _easier(problem: Problem) -> Problem:
    """Without priorities and deadlines; or if it has none, with each element as one job, and changes of crew free."""
    other, internal = copy.copy(problem), problem.internal
    cache = Cache({name: made for name, made in internal.cache.items() if name != "jobs"})
    other.internal = internal._replace(cache=cache, urgent=False, ordered=internal.ordered and internal.urgent)
    if not internal.urgent:
        other.change_cost = 0
        other.under_way = {job: crew for job, crew in problem.under_way.items() if not isinstance(job, StageOf)}
    return other
