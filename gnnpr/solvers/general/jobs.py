"""The repairs of a problem, numbered from 0, with their timing and what any set of them serves."""

from functools import cached_property
from typing import cast

import numpy as np

from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints, step_of
from gnnpr.service import service_of
from gnnpr.service.network import Flags
from gnnpr.service.simulated import Failed, SimulatedService
from gnnpr.timing import timetable_of
from gnnpr.timing.crews import joining_clocks


class Jobs:
    """Job j is the element `elements[j]`. Work and clocks are in the unit of the problem's Counts."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.service = problem, cast(SimulatedService, service_of(problem))
        self.elements, self.counts = problem.internal.failed, problem.internal.counts
        self.work = [self.counts.demand[element] for element in self.elements.tolist()]
        job_of = {problem.elements[element]: job for job, element in enumerate(self.elements.tolist())}
        self.under_way = [job_of[element] for element in problem.under_way]

    def __len__(self) -> int:
        return len(self.work)

    @cached_property
    def crews(self) -> list[tuple[int, list[int]]]:
        """For each crew, the clock at which it can start, and the jobs that it has in hand."""
        clocks = joining_clocks(self.problem.crews, self.counts, len(self))
        crews: dict[int, tuple[int, list[int]]] = {crew: (clock, []) for crew, clock in enumerate(clocks, 1)}
        for job, crew in zip(self.under_way, self.problem.under_way.values(), strict=True):
            crews.setdefault(crew, (0, []))[1].append(job)
        return list(crews.values())

    def step(self, clock: int) -> int:
        """Counted from 1, in a re-plan too."""
        return step_of(clock, self.counts.arrived, self.counts.rate)

    def numbers(self, elements: object) -> Ints:
        """An order of elements as one of jobs, with those under way first."""
        jobs = np.searchsorted(self.elements, np.asarray(elements, np.int64)).tolist()
        return np.array(list(dict.fromkeys([*self.under_way, *jobs])), np.int64)

    def failed_after(self, jobs: object) -> Failed:
        return self.service.failed_after(self.elements[np.asarray(jobs, np.int64)])

    def served(self, jobs: object) -> float:
        return self.service.total(self.failed_after(jobs))

    def served_unless(self, failed: Flags) -> float:
        """The same, from a flag for each job that is still failed."""
        return self.served(np.flatnonzero(~failed[: len(self)]))

    def lost(self, order: Ints) -> float:
        return float(self.service.restoration(timetable_of(self.problem, self.elements[order])).lost)
