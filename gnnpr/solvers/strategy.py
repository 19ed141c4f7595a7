"""The one strategy of all solvers: first plans, a proof if that is easy, a quick bound, then search beside bound.

`Solver` carries it out, and is itself the family for any problem. A specialist overrides what it can do better.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from gnnpr.model.amounts import Utility
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.model.ticks import timing_in_ticks
from gnnpr.model.timing import Plan, Timing, timetable_of
from gnnpr.scoring import lacking_at_first, real_loss
from gnnpr.service import service_of
from gnnpr.solvers import any_rule
from gnnpr.solvers.baselines import greedy_order
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.instance import reduction_of

Guide = Callable[[Problem, Budget], Ints]  # a learned order of the failed elements, which a search may start from

# A share is of the budget that is left at the time.
_EASY_PROOF_SHARE = 0.5
_BRIEF_SEARCH_SHARE, _BRIEF_SECONDS_A_JOB = 0.1, 0.005  # before the proof of `exact`
_FIRST_TURN_SHARE, _BOUND_TURN_SHARE = 0.4, 0.7  # where the two workers take turns
_MOST_TRIED = 9  # jobs, for a proof by trying every plan; under a roster, one fewer
_FIRST_RUN_SECONDS, _FIRST_RUN_SECONDS_A_JOB = 1e-3, 1e-4
_RUN_GROWTH, _LONGEST_RUN = 4, 256  # times the run before, and times the first


class Solver:
    """The solvers for one problem. A family may keep plans and losses in forms of its own: see `plan` and `utility`.

    While `optimise` runs, the methods from `first_plans` to `prove` offer what they find to `self.incumbent`.
    """

    method = "auto"  # of the latest `optimise`
    often_easy = 0  # the size up to which a proof is tried before anything else
    easy_seconds = np.inf  # the most that this may take

    def __init__(self, problem: Problem) -> None:
        self.problem = problem  # as the family takes it: in ticks, and with no roster if that says nothing
        self.given = problem  # as plans are scored on it
        self.guide: Guide | None = None
        self.heedless: Plan | None = None  # the best plan that it found without priorities and deadlines
        self.size = len(problem.internal.failed)  # the number of things that the search puts in order
        self._scoring_seconds = 0.0

    # What a family may override.

    def plan(self, found: Any) -> Plan:
        """The plan behind one in the family's own form."""
        return found

    def own(self, plan: Plan) -> Any:
        """The reverse."""
        return plan

    def utility(self, loss: Any) -> Utility:
        """The utility behind a loss or a bound in the family's own form."""
        return loss

    def greedy(self) -> Ints:
        """The order of a sensible dispatcher, who repairs what brings the most for the work."""
        return connected_greedy(self.problem)

    def quick_bound(self) -> Any:
        """A loss that no plan goes below, found in about the time of one greedy plan."""
        return 0

    def first_plans(self, starts: list[Any]) -> None:
        """Offer the starts, and at least one plan whatever the budget."""
        for found in [*starts, self.own(self.greedy())]:
            self.offer(found)

    def warm_up(self, rng: Generator) -> None:
        """Improve on the first plans and the quick bound, before the two workers part."""

    def search(self, budget: Budget, rng: Generator) -> None:
        """One run from the best plan, which takes the budget unless there is nothing to choose."""
        if self.can_score(1):
            start = self.plan(self.incumbent.order)
            any_rule.search(self.problem, self.timing, start, budget, rng, self._offer_plan)

    def bound(self, budget: Budget, rng: Generator) -> None:
        """Raise the bound. What is left of the budget goes to a proof, and then to the search."""

    @property
    def provable(self) -> bool:
        """Whether a proof is worth trying, with this method at this size."""
        return self.method != "search" and self.size + bool(self.problem.roster) <= _MOST_TRIED

    @property
    def easy(self) -> bool:
        return self.provable and self.size <= self.often_easy

    @property
    def searches_beside_proof(self) -> bool:
        """If not, a brief search comes first, and the work ends when there is nothing left to try."""
        return self.method != "exact" or not self.provable

    def prove(self, budget: Budget, rng: Generator) -> None:
        """Work towards a bound that meets the best plan."""
        incumbent = self.incumbent
        if any_rule.try_all(self.problem, self.timing, self.plan(incumbent.order), budget, self._offer_plan):
            self.budget.stopped = True
            if not (self.problem.change_cost or service_of(self.problem).optimist):  # either may lose less
                incumbent.raise_bound(incumbent.lost)

    # What all share.

    def real(self, loss: Any) -> Utility:
        """A loss or a bound in the family's own form, as utility × steps."""
        return real_loss(self.problem, self.utility(loss), self._lacking if self.problem.origin else 0)

    @cached_property
    def timing(self) -> Timing:
        return timing_in_ticks(self.problem)

    @cached_property
    def _lacking(self) -> Utility:
        return lacking_at_first(self.problem)

    def offer(self, found: Any) -> None:
        """Score a plan under the rule itself. If the time runs out, only a first plan counts, and ends the work."""
        incumbent, budget, began = self.incumbent, self.budget, self.budget.elapsed
        if incumbent.order is None:
            incumbent.order = found  # for Ctrl-C, should the simulator hang
        timetable = timetable_of(self.problem, self.plan(found))
        restoration = service_of(self.problem).restoration(timetable, budget.seconds_to_score)
        self._scoring_seconds = max(self._scoring_seconds, budget.elapsed - began)
        if not restoration.estimated:
            incumbent.offer(found, restoration.lost + timetable.change_cost, timetable.faults)
        elif not incumbent.has_plan:
            incumbent.order, incumbent.lost, budget.stopped = found, restoration.lost, True

    def _offer_plan(self, plan: Plan) -> None:
        self.offer(self.own(plan))

    def can_score(self, plans: int) -> bool:
        """Whether there is time to simulate so many whole plans. If not, small changes to the best do more."""
        return self.budget.iterations is not None or self.budget.seconds_left > plans * self._scoring_seconds

    def optimise(self, method: str, incumbent: Incumbent, rng: Generator, starts: Sequence[Plan] = ()) -> None:
        """Offer plans and bounds to the incumbent until its budget is over. It gets a plan even with no budget."""
        self.method, self.incumbent, self.budget = method, incumbent, incumbent.budget
        problem, budget = self.problem, self.budget
        self.first_plans([self.own(start) for start in starts])
        to_choose = len(problem.internal.jobs) - len(problem.under_way)
        if to_choose == 0 or (to_choose == 1 and not problem.roster):
            if incumbent.lost and service_of(problem).optimist:  # the only plan might still be served better
                self.prove(budget.part(), rng)
                budget.stopped = True
            else:
                incumbent.raise_bound(incumbent.lost)
        if self.easy and not budget.over:
            self.prove(budget.part(_EASY_PROOF_SHARE, self.easy_seconds), rng)
        if not incumbent.proven:
            incumbent.raise_bound(self.quick_bound())
        if not incumbent.proven:
            self.warm_up(rng)
        if not budget.over:
            self._share(rng)

    def _share(self, rng: Generator) -> None:
        """Spend the budget on two workers: in two threads, or by turns where the result must be repeatable."""
        budget = self.budget
        if not self.searches_beside_proof:
            self._restart(budget.part(_BRIEF_SEARCH_SHARE, _BRIEF_SECONDS_A_JOB * self.size), rng)
            self._bound_and_prove(budget.part(), rng)
        elif budget.iterations is not None:
            self._restart(budget.part(_FIRST_TURN_SHARE), rng)
            self._bound_and_prove(budget.part(_BOUND_TURN_SHARE), rng)
            self._restart(budget.part(), rng)
        else:
            searching = in_background(budget, self._restart, budget.part(), rng.spawn(1)[0])
            try:
                self._bound_and_prove(budget.part(), rng)
                self._restart(budget.part(), rng)
            except BaseException:
                budget.stopped = True
                raise
            finally:
                wait([searching])
            searching.result()

    def _bound_and_prove(self, budget: Budget, rng: Generator) -> None:
        if not budget.over:
            self.bound(budget, rng)
        if self.provable and not budget.over:
            self.prove(budget.part(), rng)

    def _restart(self, budget: Budget, rng: Generator) -> None:
        """Ever longer runs from the best plan: a good one comes early, and the last run gets most of the time."""
        seconds = shortest = _FIRST_RUN_SECONDS + _FIRST_RUN_SECONDS_A_JOB * self.size
        while not budget.over:
            is_last = budget.seconds_left < (_RUN_GROWTH - 1) * seconds
            part = budget.part() if is_last else budget.part(most_seconds=seconds)
            self.search(part, rng)
            if not part.used and not part.over:  # there was nothing to choose
                return
            seconds = min(_RUN_GROWTH * seconds, _LONGEST_RUN * shortest)


def connected_greedy(problem: Problem) -> Ints:
    """The greedy order under connectivity, which needs no simulation."""
    reduction = reduction_of(problem)
    return reduction.repairs(greedy_order(reduction.instance))


def in_background(budget: Budget, work: Callable[..., None], *arguments: Any) -> Future[None]:
    """Run in a thread that cannot keep the program from ending. An error stops the budget."""
    future: Future[None] = Future()

    def run() -> None:
        try:
            work(*arguments)
            future.set_result(None)
        except BaseException as error:
            budget.stopped = True
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future
