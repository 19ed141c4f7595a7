"""Local search over orders under one simulator, in one thread."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from gnnpr.model.rules import Ints
from gnnpr.service.kernels.simulator import FlowSimulator, Simulator, simulate
from gnnpr.service.network import Flags
from gnnpr.solvers.annealing import Schedule, anneal
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.general.chain import (
    ACCEPTABLE,
    FULL,
    IDLE,
    ITERATIONS,
    LEAST_LOST,
    LOST,
    NEW_ORDER,
    PHASE,
    TEMPERATURE,
    USEFUL,
    Chain,
    advance,
    advance_under_dc,
    advance_under_flow,
)
from gnnpr.solvers.general.jobs import Jobs
from gnnpr.solvers.general.layout import Layout
from gnnpr.solvers.general.moves import move_of
from gnnpr.solvers.general.tracks import Memo, Timing, track_of

_NO_CHOICES = np.random.default_rng(0)  # for scoring, which draws nothing


class Search:
    """An annealing chain, which remembers the states that it has seen from run to run.

    Args:
        jobs: what to put in order.
        layout: of the same jobs.
        simulator: a compiled one for this search alone; None to call the problem's rule of service.
        one_crew: whether to judge orders as one crew would do them, which takes fewer simulations.
        memo: that of another search over the same jobs, in the same thread.
    """

    def __init__(
        self, jobs: Jobs, layout: Layout, simulator: Simulator | None, one_crew: bool = False, memo: Memo | None = None
    ) -> None:
        self.jobs, self.simulator, count = jobs, simulator, len(jobs)
        self.memo = memo or _empty_memo(count)
        self._chain = chain = Chain(
            _timing_of(jobs, one_crew),
            layout,
            move_of(layout),
            self.memo,
            track_of(count),
            track_of(count),
            track_of(count),
            np.zeros(count, np.int64),
            np.zeros(count + 1, bool),
            np.zeros(4, np.int64),
            np.zeros(6),
        )
        chain.figures[FULL] = self.served(chain.failed)
        self._advance: Callable[[float, Generator], bool] = partial(advance, chain)
        if simulator is not None:
            is_flow = isinstance(simulator, FlowSimulator)
            kernel = advance_under_flow if is_flow else advance_under_dc
            self._advance = partial(kernel, chain, simulator)

    def served(self, failed: Flags) -> float:
        """`failed` has a flag for each job, and a False after them."""
        total = np.nan if self.simulator is None else simulate(self.simulator, failed)
        return self.jobs.served_unless(failed) if np.isnan(total) else total

    def lost(self, order: Ints, budget: Budget | None = None) -> float:
        """The loss of an order, from which the next moves start; infinite if the budget ends first."""
        chain = self._chain
        chain.trial.order[:], chain.moments[order] = order, np.arange(1, len(order) + 1)
        chain.best.order[:], chain.current.served[:], chain.current.known[:] = order, 0, False
        chain.figures[[LOST, LEAST_LOST, ACCEPTABLE]], chain.counters[PHASE] = np.inf, NEW_ORDER
        while chain.counters[PHASE] != IDLE and not (budget and budget.over):
            self._iterate(32, -1.0, budget, _NO_CHOICES)
        return float(chain.figures[LOST])

    def run(
        self, order: Ints, budget: Budget, hot: float, cold: float, rng: Generator, damped: bool = False
    ) -> tuple[Ints, float]:
        """Anneal from an order, and return `best`. If `damped`, a run that is short for its jobs runs colder."""
        if 0 < self.lost(order, budget) < np.inf:
            schedule = Schedule(hot, cold, self.useful**2 if damped else 1e-9)
            anneal(lambda iterations, heat, rng: self._iterate(iterations, heat, budget, rng), schedule, budget, rng)
        return self.best

    @property
    def best(self) -> tuple[Ints, float]:
        """The best order since the last call of `lost` or `run`, and its loss."""
        return self._chain.best.order.copy(), float(self._chain.figures[LEAST_LOST])

    @property
    def useful(self) -> int:
        """About how many repairs it takes to reach full service."""
        return int(self._chain.counters[USEFUL])

    def _iterate(self, iterations: int, temperature: float, budget: Budget | None, rng: Generator) -> None:
        chain, answer = self._chain, np.nan
        chain.counters[ITERATIONS], chain.figures[TEMPERATURE] = iterations, temperature
        while self._advance(answer, rng):
            answer = self.jobs.served_unless(chain.failed)
            if budget and budget.over:
                chain.counters[ITERATIONS] = 0

    def share_states(self) -> None:
        """Tell the rule of service what the states of the last run's best order serve, to save simulating them."""
        best, service = self._chain.best, self.jobs.service
        failed = service.damaged.copy()
        for moment in range(1, len(best.finished)):
            failed[self.jobs.elements[best.finished[moment]]] = False
            if best.known[moment]:
                service.remember(failed, best.served[moment])


def _empty_memo(count: int) -> Memo:
    slots = 2 ** min(count + 4, 18)
    return Memo(np.random.default_rng(0).integers(1, 2**62, count + 1), np.zeros(slots, np.int64), np.zeros(slots))


def _timing_of(jobs: Jobs, one_crew: bool) -> Timing:
    """Work with too many digits for 64 bits is rounded, which can mislead the search but not the final score."""
    counts, total = jobs.counts, sum(jobs.work)
    unit = total // 2**60 + 1
    crews = [(0, jobs.under_way)] if one_crew else jobs.crews
    crew_of = {job: crew for crew, (_, in_hand) in enumerate(crews) for job in in_hand}
    return Timing(
        np.array([max(work // unit, 1) for work in jobs.work], np.int64),
        np.array([min(work, 2 * total) // unit for work in counts.arrived], np.int64),
        max(min(counts.rate, 2 * total) // unit, 1),
        np.array([min(clock, total) // unit for clock, _ in crews], np.int64),
        np.array([crew_of[job] for job in jobs.under_way], np.int64),
        np.zeros(len(crews), np.int64),
        np.zeros(len(jobs) + 1, np.int64),
    )
