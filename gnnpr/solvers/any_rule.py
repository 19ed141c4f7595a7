"""The search for any timing and any rule of service: annealing, with every move scheduled and scored from scratch.

A *draft* is a plan as one array: the open jobs in order, and then the crew of each job, or ANY_CREW. Its *cost* is its
`faults_of`, and then its loss. No move that adds to the faults is taken, and every one that lessens them is.

Under some rules nothing works until a whole cycle of nodes is repaired, so two good plans may share no beginning, and
no small move leads from one to the other. Each round after the first therefore starts from the best plan with one early
job put off to the end, which makes another cycle come first.
"""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from numba.extending import register_jitable
from numpy.random import Generator

from gnnpr.compiling import compiled
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED
from gnnpr.model.rules import Floats, Ints, Wiring, step_of, works_from
from gnnpr.model.ticks import NEVER, in_ticks, open_jobs, timing_in_ticks
from gnnpr.model.timing import ANY_CREW, Plan, Timetable, Timing, faults_of, in_turn, schedule, timetable_of, turns_in
from gnnpr.service import service_of
from gnnpr.solvers.annealing import BEST, CURRENT, Schedule, accepts, anneal, pick, pick_window, rearrange
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.instance import copy_into

Offer = Callable[[Plan], None]
Cost = tuple[tuple[float, int, float], float]

ITERATIONS_A_STATE = 10  # what a simulation counts as, under an iteration limit
_HOTTEST, _COLDEST = 3.0, 0.05  # in units of loss / jobs**1.5
_CHOICES = 10  # for each job
_ROUND_SECONDS, _FEWEST_JOBS = 6e-7, 8  # × jobs**3; past this, another round finds more than a longer one
_ONE_LAYER = 4, 20  # under connectivity on one layer, rounds are so many times hotter, and longer
_FAR_SHARE, _NEAR = 0.5, 6  # other moves stay within so many positions, and two more for each crew
_NEW_CREW_SHARE, _ANY_CREW_SHARE = 0.85, 0.15  # of moves under a roster, and of those
_MOST_WINDOWS = 12
_TIDYING_SHARE = 0.2  # of moves on two layers, which also put off each job until it is of use


class _Connectivity(NamedTuple):
    """The rule `connected`, on one layer or two, in a form that needs no Python."""

    wiring: Wiring
    mends: Ints  # the element of each job, from 1
    repairs: int  # the number of jobs that are no earlier stage
    utility: Floats  # what each element loses in a step
    free_steps: int  # 1 where a repair serves for all of the step in which it ends, and 0 in real time


class _Changes(NamedTuple):
    promised: Ints  # the crew of each job in the plan before, or ANY_CREW
    cost: float  # of each job that gets another


def search(problem: Problem, timing: Timing, plan: Plan, budget: Budget, rng: Generator, offer: Offer) -> None:
    """Spend the budget, unless there is nothing to choose, and offer plans that are better than all before them."""
    size = len(open_jobs(timing))
    if size < (1 if problem.roster else 2):
        return
    annealer = Annealer(problem, timing, plan)
    heat, length = _ONE_LAYER if annealer.rule and not problem.two_layers else (1, 1)
    seconds = length * _ROUND_SECONDS * max(size, _FEWEST_JOBS) ** 3 if annealer.rule else np.inf
    while not budget.over:
        unit = heat * annealer.least[1] / size**1.5
        heats = Schedule(_HOTTEST * unit, _COLDEST * unit, _CHOICES * size)
        anneal(partial(annealer.try_moves, budget, offer), heats, budget.part(most_seconds=seconds), rng)
        annealer.offer_best(offer)
        if not budget.over:
            annealer.put_off(int(size * rng.random() ** 2))


def try_all(problem: Problem, timing: Timing, plan: Plan, budget: Budget, offer: Offer) -> bool:
    """Offer the best of all plans. Returns False if the budget ends first."""
    annealer = Annealer(problem, timing, plan)
    waits = [set(row) for row in timing.waits_for.tolist()]
    crews = [np.flatnonzero(able).tolist() if problem.roster else [ANY_CREW] for able in timing.may_do.T]
    crew_of = annealer.drafts[BEST, annealer.size :].tolist()

    def drafts(order: list[int], left: set[int]) -> Iterator[Ints]:
        if not left:
            yield np.array(order + crew_of)
        last = order[-1] if order else 0
        for job in left:
            for crew in crews[job] if left.isdisjoint(waits[job]) else ():
                crew_of[job] = crew
                if job > last or crew == crew_of[last] or last in waits[job]:  # or they may as well swap
                    yield from drafts([*order, job], left - {job})

    for draft in drafts([], set(open_jobs(timing).tolist())):
        if budget.over:
            return False
        budget.charge(1)
        if (cost := annealer.cost_of(draft)) < annealer.least:
            plan = annealer.plan_of(draft)
            # An order of like crews that is not that of their starts stands for another plan.
            if problem.roster or np.array_equal(timetable_of(problem, plan).order, plan):
                annealer.drafts[BEST], annealer.least = draft, cost
    annealer.offer_best(offer)
    return True


class Annealer:
    """It starts from a plan, whose `cost` it has at once."""

    def __init__(self, problem: Problem, timing: Timing, plan: Plan) -> None:
        self.problem, self.timing, internal = problem, timing, problem.internal
        promised = np.array([ANY_CREW, *(problem.promised.get(job.id, 0) - 1 for job in internal.jobs)])
        self.changes = _Changes(promised, float(problem.change_cost))
        self.rule: _Connectivity | None = None
        if problem.service == CONNECTED:
            unit = internal.counts.utility_unit
            if problem.real_time:  # each tick then counts as a step
                ticked = in_ticks(problem)
                self.timing = timing._replace(ticks=1) if problem.roster else timing_in_ticks(ticked)
                unit *= Fraction(1, timing.ticks) if problem.roster else ticked.internal.counts.tick
            mends = np.array([0, *(job.mends for job in internal.jobs)])
            utility = np.array(internal.counts.utility, float) * float(unit)
            self.rule = _Connectivity(internal.wiring, mends, len(internal.failed), utility, int(not problem.real_time))

        order, crew_of = turns_in(problem, timing, plan)
        is_open = timing.fixed_end[order] == NEVER
        self.in_hand, self.size = order[~is_open], int(is_open.sum())
        draft = np.append(order[is_open], crew_of)
        self.first_ends, crews, _ = _scheduled(self.timing, self.changes, draft)
        if problem.roster:
            draft = np.append(sorted(draft[: self.size], key=self.first_ends.__getitem__), crews).astype(np.int64)
        self.drafts = np.array([draft, draft])
        self.cost = self.least = self.offered = self.cost_of(draft)

    def try_moves(self, budget: Budget, offer: Offer, moves: int, temperature: float, rng: Generator) -> None:
        if self.rule:
            state = self.timing, self.rule, self.changes, self.drafts, self.cost, self.least
            self.cost, self.least = _try_connected(*state, moves, temperature, rng)
            return
        for _ in range(1 + moves // ITERATIONS_A_STATE):
            if budget.over:
                break
            draft = _neighbour(self.timing, self.drafts[CURRENT], rng)
            costs = self.cost_of(draft), self.cost, self.least
            self.cost, self.least = _weigh(draft, self.drafts, *costs, temperature, rng)
        self.offer_best(offer)  # at once, since the simulator may fail

    def offer_best(self, offer: Offer) -> None:
        if self.least < self.offered:
            self.offered = self.least
            offer(self.plan_of(self.drafts[BEST]))

    def plan_of(self, draft: Ints) -> Plan:
        (order, crew_of), numbers = np.split(draft, [self.size]), self.problem.internal.job_numbers
        routes = [numbers[order[crew_of[order] == crew] - 1] for crew in range(len(self.problem.roster))]
        return routes or numbers[np.append(self.in_hand, order) - 1]

    def deal_out_rest(self) -> None:
        """At the start, give the jobs that end after all service is back to other crews, unless that costs more."""
        draft, ends, rule = self.drafts[BEST].copy(), self.first_ends, cast(_Connectivity, self.rule)
        back = _works_from_clock(rule, ends)[rule.utility > 0].max(initial=0)
        draft[self.size :][ends > back] = ANY_CREW
        draft[self.size :] = _scheduled(self.timing, self.changes, draft)[1]
        if (cost := self.cost_of(draft)) <= self.least:
            self.drafts[BEST], self.least = draft, cost

    def put_off(self, position: int) -> None:
        """Go on from the best plan, with the job at this position last."""
        draft = self.drafts[CURRENT]
        draft[:] = self.drafts[BEST]
        draft[position : self.size] = np.roll(draft[position : self.size], -1)
        in_turn(self.timing.waits_for, draft[: self.size])
        self.cost = self.cost_of(draft)

    def cost_of(self, draft: Ints) -> Cost:
        ends, crew_of, (faults, lost) = _scheduled(self.timing, self.changes, draft)
        if self.rule:
            return faults, lost + _connected_loss(self.timing, self.rule, ends)
        jobs = np.append(self.in_hand, draft[: self.size])
        timetable = Timetable(
            self.problem, self.timing, jobs.tolist(), ends[jobs].tolist(), (crew_of[jobs] + 1).tolist()
        )
        return faults, lost + float(service_of(self.problem).restoration(timetable).lost)


@compiled
def _neighbour(timing: Timing, draft: Ints, rng: Generator) -> Ints:
    """A copy with a window of the order rearranged.

    Under a roster, mostly a job at one end joins the crew of the job at the other, beside that job or in exchange.
    """
    other, size, crews = draft.copy(), len(draft) - len(timing.work), len(timing.base)
    crew_of, first, end, nearest = other[size:], 0, 0, NEVER
    has_routes = crew_of[draft[0]] != ANY_CREW
    for _ in range(1 + pick(_MOST_WINDOWS, rng) if has_routes else 1):  # of several, the one with the shortest drive
        left, right = pick_window(size, size if rng.random() < _FAR_SHARE else _NEAR + 2 * crews, rng)
        job, partner = draft[left], draft[right - 1]
        drive = timing.drive[timing.place[job], timing.place[partner]]
        if not end or (drive < nearest and timing.may_do[crew_of[partner], job]):
            first, end, nearest = left, right, drive if timing.may_do[crew_of[partner], job] else NEVER
    if size > 1 and (not has_routes or rng.random() > _NEW_CREW_SHARE):
        rearrange(draft, first, end, other[first:], rng)
    elif has_routes:
        window = other[first:end][:: 1 if rng.random() < 0.5 else -1]
        job, partner = window[0], window[-1]
        own, crew = crew_of[job], pick(crews, rng) if rng.random() < _ANY_CREW_SHARE else crew_of[partner]
        if timing.may_do[own, partner] and timing.may_do[crew, job] and rng.random() < 0.5:
            window[0], crew_of[partner] = partner, own
        else:
            copy_into(window, window[1:])
        window[-1], crew_of[job] = job, crew if timing.may_do[crew, job] else own
    in_turn(timing.waits_for, other[first:end])
    return other


@compiled
def _scheduled(timing: Timing, changes: _Changes, draft: Ints) -> tuple[Ints, Ints, Cost]:
    """The end and the crew of each job, and the cost without the loss of service."""
    size = len(draft) - len(timing.work)
    order, crew_of = draft[:size], draft[size:].copy()
    ends, cost = schedule(timing, order, crew_of), 0.0
    for job in order:
        if changes.promised[job] not in (ANY_CREW, crew_of[job]):
            cost += changes.cost
    return ends, crew_of, (faults_of(timing, order, crew_of, ends), cost)


@register_jitable
def _weigh(
    draft: Ints, drafts: Ints, cost: Cost, current: Cost, least: Cost, temperature: float, rng: Generator
) -> tuple[Cost, Cost]:
    """Take a draft or leave it. Returns the costs of the CURRENT and the BEST one."""
    if cost[0] < current[0] or (cost[0] == current[0] and accepts(cost[1] - current[1], temperature, rng)):
        current = cost
        copy_into(drafts[CURRENT], draft)
    if cost < least:
        least = cost
        copy_into(drafts[BEST], draft)
    return current, least


@compiled
def _try_connected(
    timing: Timing,
    rule: _Connectivity,
    changes: _Changes,
    drafts: Ints,
    current: Cost,
    least: Cost,
    moves: int,
    temperature: float,
    rng: Generator,
) -> tuple[Cost, Cost]:
    for _ in range(moves):
        draft = _neighbour(timing, drafts[CURRENT], rng)
        if rng.random() < _TIDYING_SHARE and len(rule.wiring.supports):
            order, ends = draft[: len(draft) - len(timing.work)], _scheduled(timing, changes, draft)[0]
            of_use_at = _works_from_clock(rule, ends)[rule.mends[order]]
            copy_into(order, order[np.argsort(of_use_at, kind="mergesort")])
            in_turn(timing.waits_for, order)
        ends, _, (faults, lost) = _scheduled(timing, changes, draft)
        cost = faults, lost + _connected_loss(timing, rule, ends)
        current, least = _weigh(draft, drafts, cost, current, least, temperature, rng)
    return current, least


@compiled
def _connected_loss(timing: Timing, rule: _Connectivity, ends: Ints) -> float:
    lost = 0.0
    for element, clock in enumerate(_works_from_clock(rule, ends)):
        if clock:
            lost += rule.utility[element] * (step_of(clock, timing.arrived, timing.ticks) - rule.free_steps)
    return lost


@compiled
def _works_from_clock(rule: _Connectivity, ends: Ints) -> Ints:
    """For each element. One that never works by itself, as a dependency, gets the end of its repair."""
    ends[0] = 0
    by_end, ready_at = np.argsort(ends[: rule.repairs + 1], kind="mergesort"), np.zeros(len(rule.utility), np.int64)
    for moment in range(1, len(by_end)):
        ready_at[rule.mends[by_end[moment]]] = moment
    clocks = works_from(rule.wiring, ready_at)
    for element, moment in enumerate(clocks):
        clocks[element] = ends[by_end[moment if moment < len(by_end) else ready_at[element]]]
    return clocks
