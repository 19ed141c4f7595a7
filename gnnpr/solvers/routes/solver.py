"""The solvers for a roster, behind the interface of all solvers."""

from functools import cached_property
from typing import Any

import numpy as np

from gnnpr.model.amounts import Utility
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED, FLOW
from gnnpr.model.result import Result
from gnnpr.model.rules import Ints
from gnnpr.model.timing import Plan
from gnnpr.scoring import result_of
from gnnpr.solvers.budget import Incumbent
from gnnpr.solvers.methods import solver_for, without_roster
from gnnpr.solvers.routes.bounds import first_bound
from gnnpr.solvers.routes.like_crews import with_like_crews
from gnnpr.solvers.routes.routing import Routing, as_elements, pool_of
from gnnpr.solvers.routes.strategy import plan_routes
from gnnpr.solvers.solver import Solver


class RouteSolver(Solver):
    """Its plans are routes of jobs, and its losses are utility. It leaves like crews to their own solvers, and forms.

    Where a repair can hurt, routes may hold it back for longer than any order of several crews does. Those solvers'
    proofs would then not hold, so they only give the first plan.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        orders_suffice = problem.service in (CONNECTED, FLOW) or len(problem.roster) == 1
        alike = with_like_crews(problem) if orders_suffice else None
        self._like_crews = None if alike is None else solver_for(alike)

    @cached_property
    def _routing(self) -> Routing:
        return Routing(self.problem)

    def greedy(self) -> Ints:
        return solver_for(without_roster(self.problem)).greedy()

    def quick_bound(self) -> Any:
        if self._like_crews:
            return self._like_crews.quick_bound()
        return first_bound(self._routing, pool_of(self._routing.data)) if self.problem.failed else 0

    def optimise(self, method: str, incumbent: Incumbent, rng: np.random.Generator, start: Plan | None) -> None:
        if self._like_crews:
            if start is not None and not isinstance(start, np.ndarray):
                start = np.array(result_of(self.problem, start).timetable.repairs, np.int64)
            self._like_crews.optimise(method, incumbent, rng, start)
        elif self.problem.failed:
            plan_routes(self._routing, incumbent, method, rng, start)
        else:
            incumbent.offer([np.empty(0, np.int64) for _ in self.problem.roster], 0)

    def plan(self, found: Any) -> Plan:
        return self._like_crews.plan(found) if self._like_crews else as_elements(self.problem, found)

    def utility(self, loss: Any) -> Utility:
        return self._like_crews.utility(loss) if self._like_crews else loss

    def result(self, plan: Plan, bound: Any, method: str, *, rough_bound: bool = False) -> Result:
        if self._like_crews and isinstance(plan, np.ndarray):  # they know how far they have rounded
            least_lost = self._like_crews.result(plan, bound, method).least_lost
            return result_of(self.problem, plan, least_lost, method, rough_bound=rough_bound)
        return super().result(plan, bound, method, rough_bound=rough_bound)
