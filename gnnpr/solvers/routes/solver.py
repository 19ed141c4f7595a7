"""The solvers for a roster, behind the interface of all solvers."""

import numpy as np

from gnnpr.model.amounts import Utility
from gnnpr.model.rules import Ints
from gnnpr.model.service_rules import CONNECTED
from gnnpr.model.timetable import Plan
from gnnpr.scoring import result_of
from gnnpr.solvers.connectivity.solver import ConnectivitySolver
from gnnpr.solvers.incumbent import Incumbent
from gnnpr.solvers.solver import Solver


class RouteSolver(Solver):
    """Its plans are routes, and its losses are in the problem's own utility."""

    def greedy(self) -> Ints:
        solver = self._like_crews()
        return solver.greedy()

    def quick_bound(self) -> Utility:
        if self.problem.service != CONNECTED:
            return 0
        solver = self._like_crews()
        return solver.utility(solver.quick_bound())

    def optimise(self, method: str, incumbent: Incumbent, rng: np.random.Generator, start: Plan | None) -> None:
        for plan in [self.greedy(), *([] if start is None else [start])]:
            result = result_of(self.problem, plan)
            incumbent.offer(result.timetable.plan, result.restoration.lost)
        incumbent.raise_bound(self.quick_bound())

    def _like_crews(self) -> ConnectivitySolver:
        crews = len(self.problem.roster)
        return ConnectivitySolver(self.problem.replace(roster=None, travel=None, crews=crews, service=CONNECTED))
