"""How `auto`, `search` and `exact` spend their budget under a simulated rule of service.

One worker anneals from the greedy order. The other first anneals under a quicker stand-in, if there is one, and
carries the result over. It then works on the bound, and joins the search with what time is left.

A guide's plan takes one simulation a repair, far fewer than the greedy order. So it comes first where simulations are
dear: on a large grid, and under a user's function.
"""

import threading
from contextlib import suppress

import numpy as np
from numpy.random import Generator

from gnnpr.errors import SimulationError
from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.ceiling import StepBound
from gnnpr.solvers.general.scores import Scores
from gnnpr.solvers.general.tools import Tools
from gnnpr.solvers.partial_plans import prove
from gnnpr.solvers.solver import Guide
from gnnpr.solvers.workers import share

_HOT, _COLD = 0.3, 0.006  # as shares of the loss that one more repair of mean size would add where a move is made
_MOST_FOR_PROGRAMS, _MOST_FOR_PROOF = 64, 26  # jobs; beyond these, a few seconds are better spent on the search
_MOST_FOR_BLIND_PROOF = 14  # where there is no ceiling to guide it
_ALWAYS_SCORED = 100  # jobs
_LONG = 30  # seconds
_LEAST_FOR_GUIDE = 400  # circuits
_GUIDED_IN_A_SECOND = 2000  # circuits; the time for the guide's first linear programs grows with their square


class Strategy:
    def __init__(self, tools: Tools, scores: Scores, method: str, guide: Guide | None = None) -> None:
        self._tools, self._scores, self._method, self._guide = tools, scores, method, guide
        self._incumbent, self._budget = scores.incumbent, scores.incumbent.budget
        self._first_run, self._simulating = threading.Lock(), threading.Lock()
        self._scoring_seconds = 0.0

    def offer_first(self, start: Ints | None) -> None:
        """A plan that is scored whatever the budget, so it must come cheaply."""
        tools = self._tools
        if start is None and tools.network is not None and not tools.few:
            start = self._first_under_flows()
        before = self._budget.elapsed
        guide = self._guide if start is None and self._is_large_function() else None
        if guide:
            start = self._guided(guide, self._budget.part(0.3))
        self._scores.offer(tools.fallback if start is None else start)
        self._scoring_seconds = self._budget.elapsed - before
        if guide and self._can_score(3):
            self._offer(tools.fallback)
        if tools.network is not None and (len(tools.jobs) <= _ALWAYS_SCORED or self._can_score(8)):
            self._scores.offer(tools.fallback)  # a greedy plan that was cut short may be worse than connectivity's

    def run(self, rng: Generator) -> None:
        tools, budget = self._tools, self._budget
        self._bound = StepBound(tools.jobs)
        self._scores.raise_bound(self._bound.least_lost)
        if not tools.few:
            share(self._incumbent, self._method, self._improve, self._second_worker, rng, len(tools.jobs))
        elif not budget.over:
            self._scores.offer(tools.greedy(tools.served, budget.part(0.5)))
            prove(self._scores, tools.served, self._bound.remaining(), budget.part())

    def _improve(self, order: Ints, budget: Budget, rng: Generator) -> tuple[Ints, float]:
        """One run. It offers its own result, so the loss that it returns is infinite."""
        tools = self._tools
        alone = tools.search.simulator is None  # the rule's own simulator serves one thread at a time
        if alone and not self._simulating.acquire(blocking=False):
            return order, np.inf
        try:
            if self._first_run.acquire(blocking=False) and (tools.network is None or self._can_score(8)):
                # Of all uses of a slow simulator's calls, the greedy rule's gain the most.
                self._offer(tools.greedy(tools.served, self._budget.part(0.4 if tools.network else 0.8), order))
                order = self._incumbent.order
            self._anneal(order, budget, rng)
        except BaseException:
            self._budget.stopped = True
            raise
        finally:
            if alone:
                self._simulating.release()
        return order, np.inf

    def _second_worker(self, budget: Budget, rng: Generator) -> None:
        count, method = len(self._tools.jobs), self._method
        if method == "search" or (method == "auto" and count > _MOST_FOR_PROOF):
            self._start_from_stand_in(budget.part(0.1 if count <= _MOST_FOR_PROGRAMS else 0.5), rng)
        if method != "search":
            self._raise_bound(budget)

    def _first_under_flows(self) -> Ints:
        tools, budget = self._tools, self._budget
        if self._guide and self._is_large_grid():
            with suppress(SimulationError):  # the guide asks HiGHS for states that the search can do without
                return self._guided(self._guide, budget.part(0.5, most_seconds=_LONG))
        served = tools.search_under(flow=True, one_crew=False).served
        return tools.greedy(served, budget.part(0.2) if budget.iterations is None else Budget())

    def _is_large_function(self) -> bool:
        jobs = self._tools.jobs
        readable = callable(jobs.problem.service) and not jobs.problem.two_layers  # two layers have no sources
        return readable and len(jobs) > _MOST_FOR_PROOF and not self._budget.over

    def _is_large_grid(self) -> bool:
        tools = self._tools
        if tools.network is None or len(tools.jobs) <= _MOST_FOR_PROGRAMS:
            return False
        circuits = len(tools.network.tails)
        return circuits > _LEAST_FOR_GUIDE and (circuits / _GUIDED_IN_A_SECOND) ** 2 < self._budget.seconds_left

    def _guided(self, guide: Guide, budget: Budget) -> Ints:
        jobs = self._tools.jobs
        return jobs.numbers(guide(jobs.problem, budget))

    def _start_from_stand_in(self, budget: Budget, rng: Generator) -> None:
        tools = self._tools
        rough = tools.search_under(flow=True, one_crew=True)
        if rough is tools.search or not self._can_score(4):
            return
        order, lost = rough.run(self._incumbent.order, budget.part(0.25), _HOT, _COLD, rng, damped=True)
        if lost < np.inf:
            self._anneal(tools.greedy(tools.served, budget.part(0.3), order, rough.useful), budget.part(), rng)

    def _raise_bound(self, budget: Budget) -> None:
        tools, bound, count, exact = self._tools, self._bound, len(self._tools.jobs), self._method == "exact"
        bound.note(self._incumbent.order)
        bound.ceiling.lower_by_tangents(budget.part(0.15))
        self._scores.raise_bound(bound.least_lost)
        provable = count <= (_MOST_FOR_BLIND_PROOF if tools.jobs.service.relaxation is None else _MOST_FOR_PROOF)
        if exact or count <= _MOST_FOR_PROGRAMS or tools.search.simulator is None:
            # For few jobs, A* is done sooner than the programs that would guide it.
            programs = budget.part(0.5 if provable else 1.0, most_seconds=3**count / 1e5 if provable else np.inf)
        else:
            programs = budget.part(0.3 if budget.seconds_left > _LONG else 0.0)
        while not programs.over and bound.ceiling.lower_by_program(programs.part(0.3, most_seconds=_LONG)):
            self._scores.raise_bound(bound.least_lost)
            bound.note(self._incumbent.order)
        if exact or provable:
            prove(self._scores, tools.served, bound.remaining(), budget)

    def _can_score(self, orders: int) -> bool:
        """Whether there is time to simulate so many whole orders. If not, small changes to the best do more."""
        return self._budget.iterations is not None or self._budget.seconds_left > orders * self._scoring_seconds

    def _offer(self, order: Ints) -> None:
        self._tools.search.lost(order, self._budget)
        self._offer_best()

    def _anneal(self, order: Ints, budget: Budget, rng: Generator) -> None:
        try:
            self._tools.search.run(order, budget, _HOT, _COLD, rng, damped=True)
        finally:  # what was found before a simulator failed is kept too
            self._offer_best()

    def _offer_best(self) -> None:
        search = self._tools.search
        order, lost = search.best
        if lost < self._incumbent.lost * (1 - 1e-9):
            search.share_states()
            self._scores.offer(order)
