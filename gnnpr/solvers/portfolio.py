"""Run a searching method in the background, so that the caller's thread is free for progress and Ctrl-C."""

import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np

from gnnpr.model.amounts import plain
from gnnpr.model.problem import Problem
from gnnpr.model.result import Result, result_of
from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.crews.site import needs_crew_solver
from gnnpr.solvers.crews.strategy import plan_crews
from gnnpr.solvers.incumbent import Incumbent
from gnnpr.solvers.strategy import plan_one_layer, plan_two_layers
from gnnpr.solvers.two_layers import layers_of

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
    problem: Problem,
    method: str,
    budget: Budget,
    seed: int,
    start: Ints | None,
    progress: Callable[[Progress], None] | None,
) -> Result:
    """`start` lists elements. Ctrl-C sets `budget.interrupted`, and a second one is raised."""
    reduction, incumbent = problem.internal.reduction, Incumbent(budget)
    with ThreadPoolExecutor(1) as pool:
        try:
            work = pool.submit(_plan, problem, incumbent, method, np.random.default_rng(seed), start)
            try:
                while not wait([work], _REPORT_SECONDS).done:
                    if progress and incumbent.has_plan:
                        progress(_progress(problem, incumbent))
            except KeyboardInterrupt:
                budget.stopped = budget.interrupted = True
                _log.warning("Interrupted. This is the best plan so far.")
            work.result()
        finally:
            budget.stopped = True
    result = result_of(problem, reduction.repairs(incumbent.order), incumbent.bound, method)
    if start is not None and (not reduction.exact or reduction.loss_unit > 1):
        # The kernels may have compared rounded amounts.
        result = min(result, result_of(problem, start, incumbent.bound, method), key=lambda plan: plan.lost_utility)
    return result


def _plan(problem: Problem, incumbent: Incumbent, method: str, rng: np.random.Generator, start: Ints | None) -> None:
    reduction = problem.internal.reduction
    if start is not None:
        start = np.searchsorted(reduction.elements[1 : len(start) + 1], start) + 1
    cut_links = len(problem.elements) > len(problem.nodes)
    if needs_crew_solver(problem):
        plan_crews(problem, incumbent, method, rng, start)
    elif problem.two_layers and not reduction.exact:
        plan_two_layers(layers_of(problem), incumbent, method, rng, start, cut_links)
    else:
        plan_one_layer(reduction.instance, incumbent, method, rng, start, cut_links)


def _progress(problem: Problem, incumbent: Incumbent) -> Progress:
    counts, unit = problem.internal.counts, problem.internal.reduction.loss_unit
    everything = counts.steps * sum(counts.utility)
    lost, least = incumbent.lost * unit, incumbent.bound * unit
    total, bound = (plain((everything - amount) * counts.utility_unit) for amount in (lost, least))
    budget = incumbent.budget
    progress = Progress(budget.elapsed, budget.fraction, total, bound, 1 - total / bound if bound else 0.0)
    progress.lost_utility, progress.loss_gap = plain(lost * counts.utility_unit), 1 - least / lost if lost else 0.0
    return progress
