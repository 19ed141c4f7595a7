"""Like crews, of which there may be one: each repair of an order goes to the crew that is free first.

The *clock* is the work that one crew could have done since the problem's first step began, in the unit of its Counts.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from gnnpr.model.amounts import Amount
from gnnpr.model.counts import Counts
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints, arrived_by, step_of
from gnnpr.model.timetable import Plan, Timetable


@dataclass(frozen=True, eq=False)
class CrewTimetable(Timetable):
    ends: tuple[int, ...]  # at each position, the clock when its repair ends

    @property
    def plan(self) -> Ints:
        return np.array(self.repairs, np.int64)

    def steps_of(self, position: int) -> tuple[int, int]:
        start, end = self._clocks(position)
        return _step(self.problem, start + 1), _step(self.problem, end)

    def times_of(self, position: int) -> tuple[Amount, Amount]:
        (start, end), (first, last) = self._clocks(position), self.steps_of(position)
        return self._time(start, first), self._time(end, last)

    def work_by_step(self, position: int) -> Iterator[tuple[int, Amount]]:
        (clock, end), (first, last) = self._clocks(position), self.steps_of(position)
        for step in range(first, last + 1):
            until = min(end, self._clock_after(step))
            yield step, (until - clock) * self.problem.internal.counts.work_unit
            clock = until

    def _clocks(self, position: int) -> tuple[int, int]:
        return self.ends[position] - self.problem.internal.counts.demand[self.repairs[position]], self.ends[position]

    def _clock_after(self, step: int) -> int:
        counts = self.problem.internal.counts
        return arrived_by(step - self.problem.first_step + 1, counts.arrived, counts.rate)

    def _time(self, clock: int, step: int) -> Amount:
        before, after = self._clock_after(step - 1), self._clock_after(step)
        return step - 1 + Fraction(clock - before, after - before)


def crew_timetable(problem: Problem, order: Plan) -> CrewTimetable:
    counts, repairs = problem.internal.counts, tuple(np.asarray(order).tolist())
    if problem.under_way:
        numbers = {element: number for number, element in enumerate(problem.elements)}
        repairs = tuple(dict.fromkeys([*map(numbers.__getitem__, problem.under_way), *repairs]))
    crews, ends = _dealt([counts.demand[element] for element in repairs], problem)
    finishing = sorted(range(len(repairs)), key=ends.__getitem__)
    step_at = (problem.first_step - 1, *(_step(problem, ends[position]) for position in finishing))
    return CrewTimetable(problem, repairs, tuple(crews), tuple(finishing), step_at, counts.steps, tuple(ends))


def crew_horizon(problem: Problem) -> int:
    """The steps that one crew would need."""
    return problem.internal.counts.steps


def joining_clocks(crews: Sequence[int], counts: Counts, most: int) -> list[int]:
    """The clock at which each crew can start, for the first `most` crews."""
    clocks: list[int] = []
    for step, on_hand in enumerate(crews):
        ticks = Fraction(step) / counts.tick  # whole, wherever resources change
        clock = arrived_by(int(ticks), counts.arrived, counts.rate) + int(ticks % 1 * counts.rate)
        clocks += [clock] * (min(on_hand, most) - len(clocks))
    return clocks


def _step(problem: Problem, clock: int) -> int:
    counts = problem.internal.counts
    return problem.first_step - 1 + step_of(clock, counts.arrived, counts.rate)


def _dealt(demands: list[int], problem: Problem) -> tuple[list[int], list[int]]:
    """The crew of each repair and the clock at its end, when each goes to the crew that is free first."""
    clocks = dict(enumerate(joining_clocks(problem.crews, problem.internal.counts, len(demands)), 1))
    crews, ends = list(problem.under_way.values()), []
    for crew, demand in zip(crews, demands, strict=False):
        clocks[crew] = clocks.get(crew, 0) + demand
        ends.append(clocks[crew])
    free = sorted((clock, crew) for crew, clock in clocks.items())
    for demand in demands[len(crews) :]:
        clock, crew = free[0]
        heapq.heapreplace(free, (clock + demand, crew))
        crews.append(crew)
        ends.append(clock + demand)
    return crews, ends
