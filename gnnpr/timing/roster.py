"""A roster: each crew drives to the next job of its route and does it, as early as it can."""

import heapq
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gnnpr.errors import InputError
from gnnpr.model.amounts import Amount, exact
from gnnpr.model.problem import Problem
from gnnpr.model.records import skills_of
from gnnpr.model.roster import Crew
from gnnpr.model.rules import Ints
from gnnpr.model.timetable import Plan, Routes, Timetable
from gnnpr.timing.shifts import after, next_on_duty, spells


class Visit(NamedTuple):
    """The times at which a crew sets out for a job, gets there, begins the work and ends it."""

    leave: Amount
    arrive: Amount
    start: Amount
    end: Amount


@dataclass(frozen=True, eq=False)
class RouteTimetable(Timetable):
    """Its repairs are in the order in which their work starts."""

    visits: tuple[Visit, ...]

    @property
    def plan(self) -> Routes:
        routes: list[list[int]] = [[] for _ in self.problem.roster]
        for element, crew in zip(self.repairs, self.crews, strict=True):
            routes[crew - 1].append(element)
        return [np.array(route, np.int64) for route in routes]

    def steps_of(self, position: int) -> tuple[int, int]:
        start, end = self.times_of(position)
        return math.floor(start) + 1, math.ceil(end)

    def times_of(self, position: int) -> tuple[Amount, Amount]:
        return self.visits[position].start, self.visits[position].end

    def work_by_step(self, position: int) -> Iterator[tuple[int, Amount]]:
        for start, end in spells(self.problem.roster[self.crews[position] - 1], *self.times_of(position)):
            for step in range(math.floor(start) + 1, math.ceil(end) + 1):
                yield step, (min(end, step) - max(start, step - 1)) * self.problem.resources[-1]


class _Driver:
    """One crew on its way along its route."""

    def __init__(self, problem: Problem, crew: Crew) -> None:
        self.problem, self.crew = problem, crew
        self.place: Hashable | None = crew.base
        self.free_at: Amount = max(problem.first_step - 1, crew.available_from)
        self.visits: list[tuple[Visit, int]] = []

    def go_to(self, job: int, in_hand: bool = False) -> None:
        problem, crew, travel = self.problem, self.crew, self.problem.travel
        item, place = problem.internal.items[job], problem.elements[job]
        if not crew.may_do(item):
            fault = f"is not {item.crew!r}"
            if item.crew in (None, crew.name):
                fault = f"lacks the skill {min(skills_of(item) - crew.skills)!r}"
            raise InputError(f"crew {crew.name!r} may not repair {place!r}: it {fault}.")
        drive: Amount = 0
        if travel and self.place is not None and (self.visits or not in_hand):  # it stands at its first job in hand
            drive = travel.between(self.place, place)
        leave = next_on_duty(crew, self.free_at)
        arrive = after(crew, leave, drive)
        start = next_on_duty(crew, max(arrive, item.not_before))
        self.place, self.free_at = place, after(crew, start, Fraction(item.demand) / problem.resources[-1])
        self.visits.append((Visit(leave, arrive, start, self.free_at), job))


def route_timetable(problem: Problem, plan: Plan) -> RouteTimetable:
    """An order, and any job that routes leave out, is dealt out: each goes to the first free crew that may do it."""
    drivers = [_Driver(problem, crew) for crew in problem.roster]
    in_hand = {problem.elements.index(element): crew for element, crew in problem.under_way.items()}
    for job, crew in in_hand.items():
        drivers[crew - 1].go_to(job, in_hand=True)
    if isinstance(plan, np.ndarray):
        _deal(problem, plan[~np.isin(plan, list(in_hand))], drivers)
    else:
        for driver, route in zip(drivers, plan, strict=True):
            for job in np.asarray(route).tolist():
                if job not in in_hand:
                    driver.go_to(job)
        routed = [job for driver in drivers for _, job in driver.visits]
        _deal(problem, np.setdiff1d(problem.internal.failed, routed), drivers)
    rows = [(visit, crew, job) for crew, driver in enumerate(drivers, 1) for visit, job in driver.visits]
    rows.sort(key=lambda row: (row[0].start, row[1]))
    visits, crews, repairs = zip(*rows, strict=True) if rows else ((), (), ())
    finishing = tuple(sorted(range(len(rows)), key=lambda position: visits[position].end))
    step_at = (problem.first_step - 1, *(math.ceil(visits[position].end) for position in finishing))
    return RouteTimetable(problem, repairs, crews, finishing, step_at, route_horizon(problem), visits)


def route_horizon(problem: Problem) -> int:
    """The steps in which any one of the crews could do all the work, with the longest drive to each job."""
    counts, failed, now = problem.internal.counts, problem.internal.failed.tolist(), problem.first_step - 1
    if not failed:
        return 0
    busy = Fraction(sum(counts.demand), counts.rate)
    if travel := problem.travel:
        longest = travel.steps.max(axis=0)
        busy += sum(exact(float(longest[travel.row_of(problem.elements[job])]), "a drive") for job in failed)
    released = max(now, *(problem.internal.items[job].not_before for job in failed))
    return max(math.ceil(after(crew, released, busy)) for crew in problem.roster) - now


def _deal(problem: Problem, order: Ints, drivers: list[_Driver]) -> None:
    free = sorted((next_on_duty(driver.crew, driver.free_at), number) for number, driver in enumerate(drivers))
    for job in order.tolist():
        passed_over = []
        while not drivers[free[0][1]].crew.may_do(problem.internal.items[job]):
            passed_over.append(heapq.heappop(free))
        driver = drivers[number := free[0][1]]
        driver.go_to(job)
        heapq.heapreplace(free, (next_on_duty(driver.crew, driver.free_at), number))
        for entry in passed_over:
            heapq.heappush(free, entry)
