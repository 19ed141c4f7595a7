"""The search for any timing and any rule of service: annealing, with every move scheduled and scored from scratch.

A *draft* is a plan as one array: the open jobs in order, and then the crew of each job, or ANY_CREW.

Under some rules nothing works until a whole cycle of nodes is repaired, so two good plans may share no beginning, and
no small move leads from one to the other. Each round after the first therefore starts from the best plan with one early
job put off to the end, which makes another cycle come first.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gnnpr.compiling import compiled
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED
from gnnpr.model.rules import Floats, Ints, Wiring, step_of, works_from
from gnnpr.model.ticks import NEVER, open_jobs
from gnnpr.model.timing import ANY_CREW, Plan, Timetable, Timing, schedule, timetable_of
from gnnpr.service import service_of
from gnnpr.solvers.annealing import BEST, CURRENT, Schedule, accepts, anneal, pick, pick_window, rearrange, take
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.instance import copy_into

Offer = Callable[[Plan], None]

ITERATIONS_A_STATE = 10  # what a simulation counts as, under an iteration limit
_HOTTEST, _COLDEST = 3.0, 0.05  # in units of loss / jobs**1.5
_CHOICES = 10  # for each job
_ROUND_SECONDS, _FEWEST_JOBS = 6e-7, 8  # × jobs**3; past this, another round finds more than a longer one
_FAR_SHARE, _NEAR = 0.5, 6  # other moves stay within so many positions, and two more for each crew
_NEW_CREW_SHARE = 0.7  # of moves, under a roster
_TIDYING_SHARE = 0.2  # of moves, which also put off each job until it is of use


class _Connectivity(NamedTuple):
    """The rule `connected`, on one layer or two, in a form that needs no Python."""

    wiring: Wiring
    mends: Ints  # the element of each job, from 1
    utility: Floats  # of each element


def search(problem: Problem, timing: Timing, plan: Plan, budget: Budget, rng: Generator, offer: Offer) -> None:
    """Spend the budget, unless there is nothing to choose, and offer each plan that is better than all before it.

    The problem and its timing are both in ticks.
    """
    size = len(open_jobs(timing))
    if size < (1 if problem.roster else 2):
        return
    annealer = _Annealer(problem, timing, plan, budget, offer)
    seconds = _ROUND_SECONDS * max(size, _FEWEST_JOBS) ** 3 if annealer.rule else np.inf
    while not budget.over:
        unit = annealer.losses[BEST] / size**1.5
        heats = Schedule(_HOTTEST * unit, _COLDEST * unit, _CHOICES * size)
        anneal(annealer.try_moves, heats, budget.part(most_seconds=seconds), rng)
        if not budget.over:
            annealer.put_off(int(size * rng.random() ** 2))


class _Annealer:
    def __init__(self, problem: Problem, timing: Timing, plan: Plan, budget: Budget, offer: Offer) -> None:
        self.problem, self.timing, self.budget, self.offer = problem, timing, budget, offer
        internal = problem.internal
        self.mends = np.array([0, *(job.mends for job in internal.jobs)])
        self.rule: _Connectivity | None = None
        if problem.service == CONNECTED:
            self.rule = _Connectivity(internal.wiring, self.mends, np.array(internal.counts.utility, float))
            if problem.real_time:  # of a roster; each tick then counts as a step
                self.timing = self.timing._replace(ticks=1)

        start, crew_of = timetable_of(problem, plan), np.full(len(self.mends), ANY_CREW)
        order = np.array(start.jobs, np.int64)
        if problem.roster:
            crew_of[order] = np.array(start.crews) - 1
        is_open = timing.fixed_end[order] == NEVER
        self.in_hand, self.size = order[~is_open], int(is_open.sum())
        draft = np.append(order[is_open], crew_of)
        self.drafts, self.losses = np.array([draft, draft]), np.full(2, self._loss(draft))

    def try_moves(self, iterations: int, temperature: float, rng: Generator) -> None:
        drafts, losses, least = self.drafts, self.losses, self.losses[BEST]
        if self.rule:
            _try_connected(self.timing, self.rule, drafts, losses, iterations, temperature, rng)
        else:
            for _ in range(1 + iterations // ITERATIONS_A_STATE):
                if self.budget.over:
                    break
                draft = _neighbour(self.timing, drafts[CURRENT], rng)
                lost = self._loss(draft)
                if accepts(lost - losses[CURRENT], temperature, rng):
                    take(draft, lost, drafts, losses)
        if losses[BEST] < least:
            order, crew_of = np.split(drafts[BEST], [self.size])
            routes = [self.mends[order[crew_of[order] == crew]] for crew in range(len(self.problem.roster))]
            self.offer(routes or self.mends[np.append(self.in_hand, order)])

    def put_off(self, position: int) -> None:
        """Go on from the best plan, with the job at this position last."""
        draft = self.drafts[CURRENT]
        draft[:] = self.drafts[BEST]
        draft[position : self.size] = np.roll(draft[position : self.size], -1)
        self.losses[CURRENT] = self._loss(draft)

    def _loss(self, draft: Ints) -> float:
        if self.rule:
            return _connected_loss(self.timing, self.rule, draft)
        ends = _scheduled(self.timing, draft)[1:].tolist()
        timetable = Timetable(self.problem, self.timing, range(1, len(ends) + 1), ends)
        return float(service_of(self.problem).restoration(timetable).lost)


@compiled
def _neighbour(timing: Timing, draft: Ints, rng: Generator) -> Ints:
    """A copy with a window of the order rearranged. Under a roster, the jobs at its ends may also get other crews."""
    other, size, crews = draft.copy(), len(draft) - len(timing.work), len(timing.base)
    first, end = pick_window(size, size if rng.random() < _FAR_SHARE else _NEAR + 2 * crews, rng)
    crew_of, job, partner = other[size:], draft[first], draft[end - 1]
    changes_crew = crew_of[job] != ANY_CREW and rng.random() < _NEW_CREW_SHARE
    if size > 1 and (not changes_crew or rng.random() < 0.5):
        rearrange(draft, first, end, other[first:], rng)
    if changes_crew:
        if rng.random() < 0.5:
            job, partner = partner, job
        own = crew_of[job]
        crew = crew_of[partner] if rng.random() < 0.5 else pick(crews, rng)
        if timing.may_do[crew, job]:
            crew_of[job] = crew
            if crew == crew_of[partner] and timing.may_do[own, partner] and rng.random() < 0.5:
                crew_of[partner] = own
    return other


@compiled
def _scheduled(timing: Timing, draft: Ints) -> Ints:
    """The end of each job."""
    size = len(draft) - len(timing.work)
    return schedule(timing, draft[:size], draft[size:].copy())


@compiled
def _try_connected(
    timing: Timing, rule: _Connectivity, drafts: Ints, losses: Floats, moves: int, temperature: float, rng: Generator
) -> None:
    for _ in range(moves):
        draft = _neighbour(timing, drafts[CURRENT], rng)
        if rng.random() < _TIDYING_SHARE:
            order = draft[: len(draft) - len(timing.work)]
            of_use_at = _works_from_clock(timing, rule, draft)[rule.mends[order]]
            copy_into(order, order[np.argsort(of_use_at, kind="mergesort")])
        lost = _connected_loss(timing, rule, draft)
        if accepts(lost - losses[CURRENT], temperature, rng):
            take(draft, lost, drafts, losses)


@compiled
def _connected_loss(timing: Timing, rule: _Connectivity, draft: Ints) -> float:
    lost = 0.0
    for element, clock in enumerate(_works_from_clock(timing, rule, draft)):
        if clock:
            lost += rule.utility[element] * (step_of(clock, timing.arrived, timing.ticks) - 1)
    return lost


@compiled
def _works_from_clock(timing: Timing, rule: _Connectivity, draft: Ints) -> Ints:
    """For each element. One that never works by itself, as a dependency, gets the end of its repair."""
    ends = _scheduled(timing, draft)
    ends[0] = 0
    by_end, ready_at = np.argsort(ends, kind="mergesort"), np.zeros(len(rule.utility), np.int64)
    for moment in range(1, len(by_end)):
        ready_at[rule.mends[by_end[moment]]] = moment
    clocks = works_from(rule.wiring, ready_at)
    for element, moment in enumerate(clocks):
        clocks[element] = ends[by_end[moment if moment < len(by_end) else ready_at[element]]]
    return clocks
