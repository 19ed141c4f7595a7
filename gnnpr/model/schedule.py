"""When each repair of an order runs, by which crew, and what that loses. It knows nothing of other plans."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnnpr.model.problem import Problem
from gnnpr.model.reduction import Counts
from gnnpr.model.rules import Ints, arrived_by, step_of, works_from


@dataclass(frozen=True, eq=False)
class Schedule:
    """Amounts are exact, in the units of the problem's Counts.

    A *place* is a position in the order, from 0. A *moment* is a number of finished repairs: with one crew, moment k
    follows place k − 1. The *clock* is the work that one crew could have done since the problem's first
    step began.
    """

    problem: Problem
    repairs: tuple[int, ...]  # the element at each place
    crews: tuple[int, ...]  # at each place, from 1
    ends: tuple[int, ...]  # at each place, the clock when its repair ends
    finishing: tuple[int, ...]  # the places in the order in which they end
    step_at: tuple[int, ...]  # the step of each moment; for the start, the one before the first
    works_at: tuple[int, ...]  # the moment from which each element works; past the last moment for never

    @cached_property
    def waits(self) -> list[tuple[int, int]]:
        """The utility of each element that has to wait, and for how many steps."""
        pairs = zip(self.problem.internal.counts.utility, self.works_at, strict=True)
        first = self.problem.first_step
        return [(worth, self.step_at[at] - first) for worth, at in pairs if worth and self.step_at[at] > first]

    @cached_property
    def lost(self) -> int:
        return sum(worth * wait for worth, wait in self.waits)

    def clocks(self, place: int) -> tuple[int, int]:
        """The clock when a repair starts, and when it ends."""
        return self.ends[place] - self.problem.internal.counts.demand[self.repairs[place]], self.ends[place]

    def steps_of(self, place: int) -> tuple[int, int]:
        """The first and the last step in which a repair gets work."""
        start, end = self.clocks(place)
        return _step(self.problem, start + 1), _step(self.problem, end)


def schedule_of(problem: Problem, order: Ints) -> Schedule:
    """`order` lists each failed element once, by its number. Those under way may be left out, and are put first."""
    counts, repairs = problem.internal.counts, tuple(order.tolist())
    if problem.under_way:
        numbers = {element: number for number, element in enumerate(problem.elements)}
        repairs = tuple(dict.fromkeys([*map(numbers.__getitem__, problem.under_way), *repairs]))
    crews, ends = _dealt([counts.demand[element] for element in repairs], problem)
    finishing = sorted(range(len(repairs)), key=ends.__getitem__)
    ready_at = np.zeros(len(problem.elements), np.int64)
    ready_at[[repairs[place] for place in finishing]] = np.arange(1, len(repairs) + 1)
    step_at = (problem.first_step - 1, *(_step(problem, ends[place]) for place in finishing))
    works_at = tuple(works_from(problem.internal.wiring, ready_at).tolist())
    return Schedule(problem, repairs, tuple(crews), tuple(ends), tuple(finishing), step_at, works_at)


def joining_clocks(crews: Sequence[int], counts: Counts, most: int) -> list[int]:
    """The clock at which each crew can start, for the first `most` crews."""
    clocks: list[int] = []
    for step, on_hand in enumerate(crews):
        clocks += [arrived_by(step, counts.arrived, counts.rate)] * (min(on_hand, most) - len(clocks))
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
