"""Planning under a rule of service that has to be simulated."""

import numpy as np

from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.model.timetable import Plan
from gnnpr.solvers.general.jobs import Jobs
from gnnpr.solvers.incumbent import Incumbent
from gnnpr.solvers.solver import Solver


class GeneralSolver(Solver):
    """Its plans are orders of jobs, and its losses are utility."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.jobs = Jobs(problem)

    def greedy(self) -> Ints:
        jobs, order = self.jobs, list(self.jobs.under_way)
        left = [job for job in range(len(jobs)) if job not in order]
        while left and (level := jobs.served(order)) < jobs.service.full:
            order.append(max(left, key=lambda job: (jobs.served([*order, job]) - level) / jobs.work[job]))
            left.remove(order[-1])
        return self.plan(np.array(order + left, np.int64))

    def quick_bound(self) -> float:
        jobs = self.jobs
        return max(jobs.service.full - jobs.served([]), 0) * (jobs.step(min(jobs.work)) - 1) if len(jobs) else 0.0

    def optimise(self, method: str, incumbent: Incumbent, rng: np.random.Generator, start: Plan | None) -> None:
        jobs, fixed = self.jobs, len(self.jobs.under_way)
        order = jobs.numbers(self.greedy() if start is None else start)
        incumbent.offer(order, jobs.lost(order))
        incumbent.raise_bound(self.quick_bound())
        for _ in range(20 * (len(jobs) - fixed) ** 2):
            if incumbent.budget.over:
                break
            old, new = rng.integers(fixed, len(jobs), 2)
            order = np.insert(np.delete(incumbent.order, old), new, incumbent.order[old])
            incumbent.offer(order, jobs.lost(order))
            incumbent.budget.charge(1)

    def plan(self, found: Ints) -> Ints:
        return self.jobs.elements[found]
