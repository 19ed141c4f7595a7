"""Run a searching method in the background, so that the caller's thread is free for progress and Ctrl-C."""

import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gnnpr.errors import SimulationError
from gnnpr.model.amounts import Utility, plain
from gnnpr.model.result import Result
from gnnpr.model.timing import Plan, horizon_of
from gnnpr.service import service_of
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.solver import Solver

_log = logging.getLogger("gnnpr")
_REPORT_SECONDS = 0.1


class _ProgressTuple(NamedTuple):
    seconds: float
    fraction: float
    total_utility: float
    upper_bound: float
    gap: float


class Progress(_ProgressTuple):
    """The state of long work. `fraction` is of the limit; it and the gaps run from 0 to 1. A tuple of 5."""

    lost_utility: float = 0
    loss_gap: float = 0.0


def optimise(
    solver: Solver,
    method: str,
    budget: Budget,
    seed: int,
    start: Plan | None,
    progress: Callable[[Progress], None] | None,
) -> Result:
    """Ctrl-C sets `budget.interrupted`, and a second one is raised. A SimulationError carries the best plan so far."""
    incumbent = Incumbent(budget)
    try:
        _run(solver, method, incumbent, np.random.default_rng(seed), start, progress)
    except SimulationError as error:
        if incumbent.has_plan:
            with suppress(SimulationError):
                error.result = solver.result(solver.plan(incumbent.order), incumbent.bound, method)
        raise
    result = solver.result(solver.plan(incumbent.order), incumbent.bound, method)
    if start is not None:  # a solver may have compared rounded amounts
        result = min(result, solver.result(start, incumbent.bound, method), key=lambda plan: plan.restoration.lost)
    return result


def _run(
    solver: Solver,
    method: str,
    incumbent: Incumbent,
    rng: np.random.Generator,
    start: Plan | None,
    progress: Callable[[Progress], None] | None,
) -> None:
    budget, problem = incumbent.budget, solver.problem
    everything = horizon_of(problem) * service_of(problem).full if progress else 0
    with ThreadPoolExecutor(1) as pool:
        try:
            work = pool.submit(solver.optimise, method, incumbent, rng, start)
            try:
                while not wait([work], _REPORT_SECONDS).done:
                    if progress and incumbent.has_plan:
                        progress(_progress(solver, incumbent, everything))
            except KeyboardInterrupt:
                budget.stopped = budget.interrupted = True
                _log.warning("Interrupted. This is the best plan so far.")
            work.result()
        finally:
            budget.stopped = True


def _progress(solver: Solver, incumbent: Incumbent, everything: Utility) -> Progress:
    lost = solver.utility(incumbent.lost)
    least = min(solver.utility(incumbent.bound), lost)
    total, bound, budget = plain(everything - lost), plain(everything - least), incumbent.budget
    progress = Progress(budget.elapsed, budget.fraction, total, bound, 1 - total / bound if bound else 0.0)
    progress.lost_utility, progress.loss_gap = plain(lost), float(1 - least / lost) if lost else 0.0
    return progress
