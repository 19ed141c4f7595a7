"""Planning under a rule of service that has to be simulated."""

import numpy as np

from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.model.timing import Plan
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.ceiling import StepBound, rrr_order
from gnnpr.solvers.general.scores import Scores
from gnnpr.solvers.general.strategy import Strategy
from gnnpr.solvers.general.tools import Tools
from gnnpr.solvers.jobs import Jobs
from gnnpr.solvers.solver import Solver


class GeneralSolver(Solver):
    """Its plans are orders of jobs, and its losses are utility."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.jobs = Jobs(problem)

    def greedy(self) -> Ints:
        if not len(self.jobs):
            return self.jobs.elements
        tools = Tools(self.jobs)
        return self.plan(tools.greedy(tools.served, Budget()))

    def quick_bound(self) -> float:
        return StepBound(self.jobs).least_lost if len(self.jobs) else 0.0

    def optimise(self, method: str, incumbent: Incumbent, rng: np.random.Generator, start: Plan | None) -> None:
        jobs, scores = self.jobs, Scores(self.jobs, incumbent)
        if len(jobs) - len(jobs.under_way) < 2:
            scores.offer(jobs.numbers(jobs.elements))
            scores.raise_bound(np.inf)
            return
        tools, first = Tools(jobs), None if start is None else jobs.numbers(start)
        if method == "rrr" and tools.network is not None:
            scores.offer(tools.fallback if first is None else first)
            scores.raise_bound(self.quick_bound())
            scores.offer(rrr_order(jobs, tools.network, incumbent.order, incumbent.budget.part(0.95)))
        else:
            strategy = Strategy(tools, scores, method, self.guide)
            strategy.offer_first(first)
            strategy.run(rng)

    def plan(self, found: Ints) -> Ints:
        return self.jobs.elements[found]
