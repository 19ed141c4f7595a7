"""Routes scored under the problem's own rule of service, on their way to the incumbent."""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np

from gnnpr.model.amounts import Amount, Utility
from gnnpr.model.problem import Problem
from gnnpr.model.restoration import Restoration
from gnnpr.model.rules import Ints
from gnnpr.model.service_rules import CONNECTED
from gnnpr.model.timetable import Routes
from gnnpr.scoring import lacking_at_first
from gnnpr.service import service_of
from gnnpr.solvers.budget import Incumbent
from gnnpr.solvers.instance import reduction_of
from gnnpr.solvers.routes.construction import completed
from gnnpr.solvers.routes.data import route_data
from gnnpr.solvers.routes.moves import nearest_jobs
from gnnpr.solvers.routes.times import ends_of
from gnnpr.solvers.routes.tree import Network
from gnnpr.timing.roster import RouteTimetable, Visit


class Routing:
    """A problem with a roster, and what all its solvers work out from it."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.data, self.reduction = problem, route_data(problem), reduction_of(problem)
        self.tick = Fraction(1, self.data.ticks)
        if problem.real_time:  # kernels then count each tick as a step
            self.data = self.data._replace(ticks=1)
        self.jobs, instance = len(self.data.work) - 1, self.reduction.instance
        self.network = Network(instance.indptr, instance.indices, instance.utility.astype(float))
        self.connected = problem.service == CONNECTED
        # Otherwise the network only suggests plans, and under connectivity gives bounds.
        self.network_decides = self.connected and (self.reduction.exact or not problem.two_layers)

    @cached_property
    def nearest(self) -> Ints:
        return nearest_jobs(self.data)

    def restoration(self, routes: Routes) -> tuple[Ints, Restoration]:
        """The jobs in the order in which they end, and the service over that course. No job may be left out."""
        problem, ends = self.problem, ends_of(self.data, routes)
        order = np.argsort(ends[1:], kind="stable") + 1
        now, repairs = problem.first_step - 1, tuple(problem.internal.failed[order - 1].tolist())
        times = [now + end * self.tick for end in np.maximum(ends[order], 1).tolist()]
        step_at, visits = (now, *map(math.ceil, times)), tuple(Visit(now, now, now, end) for end in times)
        # A rule of service reads only what ends when.
        timetable = RouteTimetable(problem, repairs, (), tuple(range(self.jobs)), step_at, 0, visits)
        return order, service_of(problem).restoration(timetable)

    def lost(self, routes: Routes) -> Utility:
        return self.restoration(routes)[1].lost

    def offer(self, routes: Routes, incumbent: Incumbent) -> tuple[list[Ints], Utility]:
        """Returns the routes with all that they leave out, and their loss."""
        whole = completed(self.data, routes)
        incumbent.offer(whole, lost := self.lost(whole))
        return whole, lost

    @cached_property
    def lacking(self) -> Utility:
        """What is not served before any repair."""
        return lacking_at_first(self.problem)

    def real(self, lost: Utility) -> Utility:
        """A loss as kernels count it, in utility × steps. In real time they leave out each repair's last tick."""
        return (lost + self.lacking) * self.tick if self.problem.real_time else lost

    def utility(self, bound: float) -> Amount:
        """A bound on the network's loss, which is a whole number, as utility."""
        return max(math.ceil(bound), 0) * self.reduction.loss_unit * self.problem.internal.counts.utility_unit
