"""How `auto`, `search` and `exact` spend their budget under a simulated rule of service."""

import threading
from functools import cached_property

import numpy as np
from numpy.random import Generator

from gnnpr.model.rules import Ints
from gnnpr.service.flow import CapacitatedFlow
from gnnpr.service.kernels.simulator import FlowSimulator, simulator_of
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.solver import ConnectivitySolver
from gnnpr.solvers.general.bounds import StepBound
from gnnpr.solvers.general.exact import prove
from gnnpr.solvers.general.greedy import Served, greedy_order
from gnnpr.solvers.general.jobs import Jobs
from gnnpr.solvers.general.layout import layout_of
from gnnpr.solvers.general.scores import Scores
from gnnpr.solvers.general.search import Search
from gnnpr.solvers.workers import share

_FEW = 7  # jobs whose states are simulated sooner than a kernel is loaded
_HOT, _COLD = 0.05, 0.003


class Tools:
    """Greedy orders and searches for one problem. Each thread gets searches of its own."""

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
        """With `flow`, a grid's reactances are ignored."""
        searches = vars(self._own)
        flow = flow and self.network is not None and not isinstance(self.search.simulator, FlowSimulator)
        if (key := f"{flow} {one_crew and len(self.jobs.crews) > 1}") not in searches:
            network = self.jobs.service.relaxation if flow else self.network
            simulator = None if network is None else simulator_of(network, self.jobs.elements)
            searches[key] = Search(self.jobs, self.layout, simulator, one_crew)
        return searches[key]

    def greedy(self, served: Served, budget: Budget) -> Ints:
        return greedy_order(self.jobs, self.layout, served, self.fallback, self.jobs.under_way, lambda: budget.over)


def plan(tools: Tools, scores: Scores, method: str, rng: Generator) -> None:
    jobs, incumbent, budget = tools.jobs, scores.incumbent, scores.incumbent.budget
    bound = StepBound(jobs)
    scores.raise_bound(bound.least_lost)
    if budget.over:
        return
    scores.offer(tools.greedy(tools.served, budget.part(0.5)))
    if tools.few:
        prove(scores, tools.served, bound.remaining(), budget.part())
        return

    def improve(order: Ints, part: Budget, rng: Generator) -> tuple[Ints, float]:
        found, lost = tools.search.run(order, part, _HOT, _COLD, rng)
        if lost < incumbent.lost:
            tools.search.share_states()
            scores.offer(found)
        return found, np.inf

    def raise_bound(part: Budget, _: Generator) -> None:
        if method == "search":
            return
        bound.note(incumbent.order)
        bound.ceiling.lower_by_tangents(part.part(0.1))
        scores.raise_bound(bound.least_lost)
        if len(jobs) <= 60 or method == "exact":
            programs = part.part(0.7)
            while not programs.over and bound.ceiling.lower_by_program(programs.part(0.2)):
                scores.raise_bound(bound.least_lost)
                bound.note(incumbent.order)
        if len(jobs) <= 25 or method == "exact":
            prove(scores, tools.served, bound.remaining(), part)

    share(incumbent, method, improve, raise_bound, rng, len(jobs))
