"""Greedy orders and searches for one problem, on the fastest simulator that its rule of service has."""

import threading
from functools import cached_property

import numpy as np

from gnnpr.model.rules import Ints
from gnnpr.service.flow import CapacitatedFlow
from gnnpr.service.simulator import simulator_of
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.solver import ConnectivitySolver
from gnnpr.solvers.jobs import Jobs, Served, greedy_by_gain, layout_of
from gnnpr.solvers.order_search import Search

_FEW = 7  # jobs whose states are all simulated sooner than a kernel is loaded


class Tools:
    """Each thread gets searches of its own."""

    def __init__(self, jobs: Jobs) -> None:
        self.jobs, self.layout, self._own = jobs, layout_of(jobs), threading.local()
        self.network = jobs.service.network if isinstance(jobs.service, CapacitatedFlow) else None
        self.few = len(jobs) - len(jobs.under_way) <= _FEW

    @cached_property
    def fallback(self) -> Ints:
        """An order that needs no simulation."""
        jobs = self.jobs
        return jobs.numbers(jobs.elements if self.few else ConnectivitySolver(jobs.problem).greedy())

    @property
    def search(self) -> Search:
        return self.search_under(flow=False, one_crew=False)

    @property
    def served(self) -> Served:
        return self.jobs.served_unless if self.few else self.search.served

    def search_under(self, flow: bool, one_crew: bool) -> Search:
        """A search under a quicker stand-in: with `flow`, a grid's reactances are ignored."""
        searches = vars(self._own).setdefault("searches", {})
        flow = flow and self.network is not None and not np.isnan(self.network.reactance).all()
        if (key := (flow, one_crew and len(self.jobs.crews) > 1)) not in searches:
            service, simulator = self.jobs.service, None
            if isinstance(service, CapacitatedFlow) and (flow or not service.needs_highs):
                simulator = simulator_of(service.relaxation if flow else service.network, self.jobs.elements)
            searches[key] = Search(self.jobs, self.layout, simulator, one_crew)
        return searches[key]

    def greedy(self, served: Served, budget: Budget, like: Ints | None = None, settled: int = 0) -> Ints:
        """The greedy order. It keeps the first `settled` jobs of the order `like`, and follows that where in doubt."""
        like = self.fallback if like is None else like
        first = list(dict.fromkeys([*self.jobs.under_way, *like[:settled].tolist()]))
        return greedy_by_gain(self.jobs, self.layout, served, like, first, budget)
