"""The rule `connected`: a node gives its whole utility once it works. All amounts are exact."""

from functools import cached_property
from itertools import accumulate

import numpy as np

from gnnpr.model.amounts import Amount
from gnnpr.model.result import NEVER, Restoration, State
from gnnpr.model.rules import works_from
from gnnpr.model.timing import Timetable
from gnnpr.service.base import Service


class Reconnection(Restoration):
    def __init__(self, timetable: Timetable, full: Amount) -> None:
        problem, moments = timetable.problem, len(timetable.finishing)
        self._problem, self._moments, self.full = problem, moments, full
        ready_at = np.zeros(len(problem.elements), np.int64)
        ready_at[[timetable.repairs[position] for position in timetable.finishing]] = np.arange(1, moments + 1)
        works_at = works_from(problem.internal.wiring, ready_at)
        self.works_at: list[int] = np.where(works_at > moments, NEVER, works_at).tolist()  # for each element
        counts, time_at = problem.internal.counts, timetable.time_at
        pairs = zip(counts.utility, self.works_at, strict=True)
        waits = (utility * (time_at[moment] - time_at[0]) for utility, moment in pairs if utility and moment)
        self.lost = sum(waits) * counts.utility_unit

    @cached_property
    def levels(self) -> list[Amount]:
        counts, gains = self._problem.internal.counts, [0] * (self._moments + 1)
        for utility, moment in zip(counts.utility, self.works_at, strict=True):
            gains[moment] += utility  # 0 for one that never works
        return [level * counts.utility_unit for level in accumulate(gains)]

    @cached_property
    def first_return(self) -> list[int]:
        return self.works_at[: len(self._problem.nodes)]

    @property
    def full_return(self) -> list[int]:
        return self.first_return

    def state(self, moment: int) -> State:
        pairs = zip(self._problem.nodes, self.first_return, strict=True)
        served = np.array([float(node.utility) if 0 <= since <= moment else 0.0 for node, since in pairs])
        return State(float(self.levels[moment]), served)


class Connectivity(Service):
    def restoration(self, timetable: Timetable, seconds_left: object = None) -> Reconnection:
        return Reconnection(timetable, self.full)
