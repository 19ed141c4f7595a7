"""The family for like crews under a simulated rule of service. Its plans are orders of jobs.

One worker anneals from the greedy order. The other first anneals under a quicker stand-in, if there is one, and
carries the result over. It then works on the bound, and joins the search with what time is left.

A guide's plan takes one simulation a repair, far fewer than the greedy order. So it comes first where simulations are
dear: on a large grid, and under a user's function.
"""

import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.random import Generator

from gnnpr.errors import SimulationError
from gnnpr.model.problem import Problem
from gnnpr.model.records import DC, FLOW
from gnnpr.model.rules import Ints
from gnnpr.model.timing import Plan
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.ceiling import StepBound, rrr_order
from gnnpr.solvers.jobs import Jobs, Served, greedy_by_gain, layout_of
from gnnpr.solvers.order_search import Search
from gnnpr.solvers.partial_plans import prove
from gnnpr.solvers.strategy import Guide, Solver, connected_greedy

_HOT, _COLD = 0.3, 0.006  # as shares of the loss that one more repair of mean size would add where a move is made
_PROOF_TOLERANCE = 5e-7  # of the loss; simulators are no more precise
_LEAST_GAIN = 1e-9  # of the loss, for a plan to count as better

# Sizes, in jobs.
_FEW = 7  # all their states are simulated sooner than a kernel is loaded
_MOST_FOR_PROGRAMS, _MOST_FOR_PROOF = 64, 26  # beyond these, a few seconds are better spent on the search
_MOST_FOR_BLIND_PROOF = 14  # where there is no ceiling to guide it
_ALWAYS_SCORED = 100

_LEAST_FOR_GUIDE = 400  # circuits
_GUIDED_IN_A_SECOND = 2000  # circuits; the time for the guide's first linear programs grows with their square
_LONG = 30  # seconds
_PROOF_SECONDS_A_STATE = 1e-5  # A* visits about 3**jobs states
_SCORINGS_FOR_GREEDY, _SCORINGS_FOR_STAND_IN = 8, 4  # the time for so many must be left
_RUN_IN_SCORINGS = 5

# Shares of the budget that is left at the time.
_GRID_GUIDE_SHARE, _FUNCTION_GUIDE_SHARE = 0.5, 0.3
_FIRST_GREEDY_SHARE, _FLOW_GREEDY_SHARE, _SLOW_GREEDY_SHARE = 0.2, 0.4, 0.8
_STAND_IN_SHARE, _STAND_IN_SHARE_BEFORE_PROGRAMS = 0.5, 0.1
_ROUGH_SHARE, _CARRYING_SHARE = 0.25, 0.3  # within that: to anneal under the stand-in, and to go on from there
_TANGENTS_SHARE, _PROGRAMS_SHARE_BEFORE_PROOF, _PROGRAM_SHARE = 0.15, 0.5, 0.3
_OWN_TANGENTS_SHARE = 0.6  # a rule's own program is larger, and its tangents are most of the bound
_RRR_SHARE = 0.95


class Tools:
    """Greedy orders and searches, on the fastest simulator that a rule has. Each thread gets searches of its own."""

    def __init__(self, jobs: Jobs) -> None:
        self.jobs, self.layout, self._own = jobs, layout_of(jobs), threading.local()
        self.few = len(jobs) - len(jobs.under_way) <= _FEW

    @cached_property
    def fallback(self) -> Ints:
        """An order that needs no simulation."""
        jobs = self.jobs
        return jobs.numbers(jobs.elements if self.few else connected_greedy(jobs.problem))

    @cached_property
    def has_stand_in(self) -> bool:
        return self.jobs.rule.simulator(rough=True) is not None

    @cached_property
    def compiled(self) -> bool:
        """Whether the rule or a stand-in for it runs in machine code, and is worth loading."""
        return not self.few and (self.has_stand_in or self.search.simulator is not None)

    @property
    def search(self) -> Search:
        return self.search_under(rough=False, one_crew=False)

    @property
    def served(self) -> Served:
        return self.jobs.served_unless if self.few else self.search.served

    def search_under(self, rough: bool, one_crew: bool) -> Search:
        """A search that is quicker: under the rule's stand-in, if it has one, or with the timing of one crew."""
        searches = vars(self._own).setdefault("searches", {})
        key = rough and self.has_stand_in, one_crew and len(self.jobs.crews) > 1
        if key not in searches:
            searches[key] = Search(self.jobs, self.layout, self.jobs.rule.simulator(key[0]), one_crew)
        return searches[key]

    def greedy(self, served: Served, budget: Budget, like: Ints | None = None, settled: int = 0) -> Ints:
        """The greedy order. It keeps the first `settled` jobs of the order `like`, and follows that where in doubt."""
        like = self.fallback if like is None else like
        first = list(dict.fromkeys([*self.jobs.under_way, *like[:settled].tolist()]))
        return greedy_by_gain(self.jobs, self.layout, served, like, first, budget)


class General(Solver):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.jobs = Jobs(problem)
        self._first_run, self._simulating, self._offering = (threading.Lock() for _ in range(3))

    @cached_property
    def tools(self) -> Tools:
        return Tools(self.jobs)

    @cached_property
    def _bound(self) -> StepBound:
        return StepBound(self.jobs)

    def plan(self, found: Ints) -> Ints:
        return self.jobs.elements[found]

    def own(self, plan: Plan) -> Ints:
        return self.jobs.numbers(plan)

    def greedy(self) -> Ints:
        return self.plan(self.tools.greedy(self.tools.served, Budget()))

    def quick_bound(self) -> float:
        return self._bound.least_lost

    @property
    def easy(self) -> bool:
        return self.tools.few

    @property
    def provable(self) -> bool:
        return self.easy or self.method == "exact" or (self.method == "auto" and self._within_reach)

    @property
    def searches_beside_proof(self) -> bool:
        return super().searches_beside_proof or self.jobs.rule.optimist is not None  # its proof may leave a gap

    @property
    def _within_reach(self) -> bool:
        return self.size <= (_MOST_FOR_BLIND_PROOF if self.jobs.service.relaxation is None else _MOST_FOR_PROOF)

    def optimise(self, method: str, incumbent: Incumbent, rng: Generator, starts: Sequence[Plan] = ()) -> None:
        incumbent.tolerance = _PROOF_TOLERANCE
        if method != "rrr":
            super().optimise(method, incumbent, rng, starts)
            return
        self.incumbent, self.budget = incumbent, incumbent.budget
        self.offer(self.own(starts[0]) if starts else self.tools.fallback)
        incumbent.raise_bound(self.quick_bound())
        self.offer(rrr_order(self.jobs, self.jobs.rule.network, incumbent.order, self.budget.part(_RRR_SHARE)))

    def first_plans(self, starts: list[Ints]) -> None:
        tools, budget = self.tools, self.budget
        if not starts:
            starts = [self._first_compiled() if tools.compiled else tools.fallback]
        for order in starts:
            self.offer(order)
        if tools.few:
            self.offer(tools.greedy(tools.served, budget.part(_FLOW_GREEDY_SHARE)))
        elif self.guide and self._is_large_function() and self.can_score(1) and not budget.over:
            self.offer(self._guided(self.guide, budget.part(_FUNCTION_GUIDE_SHARE)))
        if tools.compiled and (self.size <= _ALWAYS_SCORED or self.can_score(_SCORINGS_FOR_GREEDY)):
            # A greedy plan that was cut short may be worse than connectivity's.
            tools.search.lost(tools.fallback, Budget(budget.seconds_to_score()))
            self._offer_best()

    def search(self, budget: Budget, rng: Generator) -> None:
        tools = self.tools
        alone = tools.search.simulator is None  # the rule's own simulator serves one thread at a time
        if alone and not self._simulating.acquire(blocking=False):
            return
        try:
            is_first = self._first_run.acquire(blocking=False)
            if is_first and (not tools.compiled or self.can_score(_SCORINGS_FOR_GREEDY)):
                # Of all uses of a slow simulator's calls, the greedy rule's gain the most.
                part = self.budget.part(_FLOW_GREEDY_SHARE if tools.compiled else _SLOW_GREEDY_SHARE)
                tools.search.lost(tools.greedy(tools.served, part, self.incumbent.order), self.budget)
                self._offer_best()
            if self.jobs.rule.optimist:  # each better plan is scored anew, so a run must be worth that, and leave time
                longest = min(
                    _RUN_IN_SCORINGS * self._scoring_seconds, self.budget.seconds_left - self._scoring_seconds
                )
                budget.seconds = max(budget.seconds, longest)
            self._anneal(self.incumbent.order, budget, rng)
        except BaseException:
            self.budget.stopped = True  # before the other worker can take over
            raise
        finally:
            if alone:
                self._simulating.release()

    def bound(self, budget: Budget, rng: Generator) -> None:
        if self.method == "search" or (self.method == "auto" and self.size > _MOST_FOR_PROOF):
            share = _STAND_IN_SHARE_BEFORE_PROGRAMS if self.size <= _MOST_FOR_PROGRAMS else _STAND_IN_SHARE
            self._start_from_stand_in(budget.part(share), rng)
        if self.method == "search":
            return
        bound = self._bound
        bound.note_plan(self.incumbent.order)
        bound.lower_by_tangents(
            budget.part(_OWN_TANGENTS_SHARE if self.jobs.rule.add_switched_state else _TANGENTS_SHARE)
        )
        self.incumbent.raise_bound(bound.least_lost)
        programs = self._for_programs(budget)
        while not programs.over and bound.lower_by_program(programs.part(_PROGRAM_SHARE, _LONG)):
            self.incumbent.raise_bound(bound.least_lost)
            bound.note_plan(self.incumbent.order)

    def prove(self, budget: Budget, rng: Generator) -> None:
        optimist = self.jobs.rule.optimist
        best = prove(self.jobs, self.incumbent, optimist or self.tools.served, self._bound.remaining(), budget)
        if best and optimist:
            self.offer(best[0])
        elif best:
            self.incumbent.offer(*best)

    def _for_programs(self, budget: Budget) -> Budget:
        if self._within_reach:  # for few jobs, A* is done sooner than the programs that would guide it
            return budget.part(_PROGRAMS_SHARE_BEFORE_PROOF, _PROOF_SECONDS_A_STATE * 3**self.size)
        if self.method == "exact" or self.size <= _MOST_FOR_PROGRAMS or self.tools.search.simulator is None:
            return budget.part()
        return budget.part(_PROGRAM_SHARE if budget.seconds_left > _LONG else 0.0)

    def _first_compiled(self) -> Ints:
        tools, budget = self.tools, self.budget
        if self.guide and self._is_large_grid():
            with suppress(SimulationError):  # the guide asks HiGHS for states that the search can do without
                return self._guided(self.guide, budget.part(_GRID_GUIDE_SHARE, _LONG))
        served = tools.search_under(rough=True, one_crew=False).served
        return tools.greedy(served, budget.part(_FIRST_GREEDY_SHARE) if budget.iterations is None else Budget())

    def _is_large_function(self) -> bool:
        readable = callable(self.problem.service) and not self.problem.two_layers  # two layers have no sources
        return readable and self.size > _MOST_FOR_PROOF

    def _is_large_grid(self) -> bool:
        circuits = len(self.problem.circuits)
        in_time = (circuits / _GUIDED_IN_A_SECOND) ** 2 < self.budget.seconds_left
        is_large = self.size > _MOST_FOR_PROGRAMS and circuits > _LEAST_FOR_GUIDE
        return self.problem.service in (FLOW, DC) and is_large and in_time

    def _guided(self, guide: Guide, budget: Budget) -> Ints:
        return self.own(guide(self.problem.origin or self.problem, budget))

    def _start_from_stand_in(self, budget: Budget, rng: Generator) -> None:
        tools = self.tools
        rough = tools.search_under(rough=True, one_crew=True)
        if rough is tools.search or not self.can_score(_SCORINGS_FOR_STAND_IN):
            return
        order, lost = rough.run(self.incumbent.order, budget.part(_ROUGH_SHARE), _HOT, _COLD, rng, damped=True)
        if lost < np.inf:
            order = tools.greedy(tools.served, budget.part(_CARRYING_SHARE), order, rough.useful)
            self._anneal(order, budget.part(), rng)

    def _anneal(self, order: Ints, budget: Budget, rng: Generator) -> None:
        try:
            self.tools.search.run(order, budget, _HOT, _COLD, rng, damped=True)
        finally:  # what was found before a simulator failed is kept too
            self._offer_best()

    def _offer_best(self) -> None:
        search = self.tools.search
        order, lost = search.best
        with self._offering:  # two plans that are scored at once might both run out of time
            if lost < self.incumbent.lost * (1 - _LEAST_GAIN):
                search.share_states()
                self.offer(order)
