"""A bound on the loss: no step serves more than the ceiling for the work that the crews can have done by its end."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from gnnpr.model.rules import Ints, arrived_by
from gnnpr.solvers.general.ceiling import Ceiling
from gnnpr.solvers.general.jobs import Jobs
from gnnpr.timing import timetable_of

_MOST_PERIODS = 600


class StepBound:
    """Steps are grouped into periods where there are many, and each period gets the ceiling of its last step."""

    def __init__(self, jobs: Jobs) -> None:
        self._jobs, counts = jobs, jobs.counts
        self._idle = jobs.step(min(jobs.work)) - 1  # the steps in which no repair can end
        span = counts.steps - self._idle
        periods = range(1, _MOST_PERIODS + 1)
        graded = (period + max(span - _MOST_PERIODS, 0) * period**2 // _MOST_PERIODS**2 for period in periods)
        self._lasts = sorted({self._idle, *(self._idle + min(last, span) for last in graded)})
        self._lengths = np.diff(np.array([0, *self._lasts], float))
        clocks = np.array([arrived_by(last, counts.arrived, counts.rate) for last in self._lasts], float)
        amounts = sum(np.maximum(clocks - float(joining), 0) for joining, _ in jobs.crews)
        self.ceiling = Ceiling(jobs, np.array(jobs.work, float), amounts * (np.arange(len(clocks)) > 0), self._lengths)

    @property
    def least_lost(self) -> float:
        return float(self._lengths @ (self._jobs.service.full - self.ceiling.most))

    def note(self, order: Ints) -> None:
        """Take in a good plan, whose states the service remembers."""
        jobs = self._jobs
        timetable = timetable_of(jobs.problem, jobs.elements[order])
        steps = np.array(timetable.step_at, float) - timetable.step_at[0]
        moments = np.searchsorted(steps, np.array(self._lasts, float), side="right") - 1
        self.ceiling.note(np.array(jobs.service.restoration(timetable).levels)[moments])

    def remaining(self) -> Callable[[int], float]:
        """From a step to the least that is lost in it and in all later ones."""
        lacking, lasts = self._jobs.service.full - self.ceiling.most, self._lasts
        by_step = lacking.tolist()
        later = (np.cumsum((lacking * self._lengths)[::-1])[::-1] - lacking * self._lengths).tolist()

        def least(step: int) -> float:
            period = bisect_left(lasts, step)
            return later[period] + by_step[period] * (lasts[period] - step + 1) if period < len(lasts) else 0.0

        return least
