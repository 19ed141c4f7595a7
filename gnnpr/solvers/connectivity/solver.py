"""The connectivity specialists, behind the interface of all solvers."""

from dataclasses import replace
from typing import cast

import numpy as np

from gnnpr.model.amounts import Amount
from gnnpr.model.problem import Problem
from gnnpr.model.result import Result
from gnnpr.model.rules import Ints
from gnnpr.model.timing import Plan
from gnnpr.service.connected import Reconnection
from gnnpr.solvers.baselines import greedy_order
from gnnpr.solvers.budget import Incumbent
from gnnpr.solvers.connectivity.crews.instance import crew_instance_of, needs_crew_solver
from gnnpr.solvers.connectivity.crews.quick import quick_crew_bound
from gnnpr.solvers.connectivity.crews.strategy import plan_crews
from gnnpr.solvers.connectivity.strategy import plan_one_layer
from gnnpr.solvers.connectivity.two_layers.layers import layers_of
from gnnpr.solvers.connectivity.two_layers.strategy import plan_two_layers
from gnnpr.solvers.instance import reduction_of
from gnnpr.solvers.quick_bounds import quick_bound
from gnnpr.solvers.solver import Solver


class ConnectivitySolver(Solver):
    """Its plans are orders of the reduction's instance, and its losses are in that instance's unit."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.reduction = reduction_of(problem)

    def greedy(self) -> Ints:
        return self.plan(greedy_order(self.reduction.instance))

    def quick_bound(self) -> int:
        if needs_crew_solver(self.problem):
            return quick_crew_bound(crew_instance_of(self.problem))
        return quick_bound(self.reduction.instance)

    def optimise(self, method: str, incumbent: Incumbent, rng: np.random.Generator, start: Plan | None) -> None:
        problem, reduction = self.problem, self.reduction
        first = None if start is None else reduction.nodes(np.asarray(start))
        if needs_crew_solver(problem):
            plan_crews(problem, incumbent, method, rng, first)
        elif problem.two_layers and not reduction.exact:
            plan_two_layers(layers_of(problem), incumbent, method, rng, first)
        else:
            plan_one_layer(reduction.instance, incumbent, method, rng, first)

    def plan(self, found: Ints) -> Ints:
        return self.reduction.repairs(found)

    def utility(self, loss: int) -> Amount:
        return int(loss) * self.reduction.loss_unit * self.problem.internal.counts.utility_unit

    def result(self, plan: Plan, bound: int, method: str, *, rough_bound: bool = False) -> Result:
        result = super().result(plan, bound, method, rough_bound=rough_bound)
        restoration = cast(Reconnection, result.restoration)
        # Utilities with more digits than the kernels hold were rounded down, by less than one unit each.
        rounding = (self.reduction.loss_unit - 1) * sum(wait for _, wait in restoration.waits)
        if restoration.lost <= result.least_lost + rounding * self.problem.internal.counts.utility_unit:
            return replace(result, least_lost=restoration.lost)
        return result
