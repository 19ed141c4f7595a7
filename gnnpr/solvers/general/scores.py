"""The way to the incumbent: a plan counts only with the loss that the rule of service itself gives it."""

from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Incumbent
from gnnpr.solvers.jobs import Jobs

_PROOF = 1 - 5e-7  # simulators are no more precise


class Scores:
    def __init__(self, jobs: Jobs, incumbent: Incumbent) -> None:
        self.jobs, self.incumbent = jobs, incumbent

    def offer(self, order: Ints) -> None:
        self.incumbent.offer(order, self.jobs.lost(order))
        self.raise_bound(self.incumbent.bound)

    def proves(self, bound: float) -> bool:
        return bound >= _PROOF * self.incumbent.lost

    def raise_bound(self, bound: float) -> None:
        self.incumbent.raise_bound(self.incumbent.lost if self.proves(bound) else bound)
