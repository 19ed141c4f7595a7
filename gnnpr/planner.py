"""solve() and score(): from a problem to a plan with a bound."""

import logging
import math
import os
from collections.abc import Callable, Iterable
from importlib import import_module
from numbers import Integral, Real
from typing import Any
from weakref import WeakSet

import numpy as np

from gnnpr.errors import InputError, did_you_mean
from gnnpr.model.problem import Problem
from gnnpr.model.result import Result, result_of
from gnnpr.model.rules import Ints
from gnnpr.solvers import methods
from gnnpr.solvers.bounds.quick import quick_bound
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.crews.quick import quick_crew_bound
from gnnpr.solvers.crews.site import needs_crew_solver, site_of
from gnnpr.solvers.portfolio import Progress, optimise
from gnnpr.solvers.unseen.outage import has_chances

METHODS = tuple(methods.METHODS)
_SEARCHING, _LEARNED = (
    [name for name, method in methods.METHODS.items() if method.kind == kind] for kind in ("searching", "learned")
)
_told: WeakSet[Problem] = WeakSet()

Model = str | os.PathLike[str] | None
Start = Result | Iterable[Any] | str | None


def solve(
    problem: Problem,
    method: str = "auto",
    time_limit: float | None = 10,
    seed: int = 0,
    model: Model = None,
    *,
    max_iterations: int | None = None,
    start: Start = None,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Plan the repairs. Every method's result carries a valid `upper_bound`.

    Args:
        method: one of `METHODS`. `auto`, `exact` and `search` stop at a proof, at the limit, or on Ctrl-C, and
            return the best plan so far.
        time_limit: seconds, not counting first-run compilation. None means no limit.
        model: the path of a `model.safetensors`, for `gnn`, `mlp` and `start="gnn"`.
        max_iterations: a limit that replaces `time_limit`, under which one seed always gives one result.
        start: an order, a Result or "gnn", for `auto`, `exact` and `search`. The result is never worse.
        progress: called about ten times a second during long work, in the caller's thread, with an object that has
            `seconds`, `fraction` (of the limit), `total_utility`, `upper_bound`, `gap`, `lost_utility` and `loss_gap`.

    Raises InputError for a bad argument, start or model.
    """
    options: dict[str, Any] = {"max_iterations": max_iterations, "start": start, "progress": progress}
    return solve_many([problem], method, time_limit, seed, model, **options)[0]


def solve_many(
    problems: Iterable[Problem],
    method: str = "auto",
    time_limit: float | None = 10,
    seed: int = 0,
    model: Model = None,
    *,
    max_iterations: int | None = None,
    start: Start = None,
    progress: Callable[[Progress], None] | None = None,
) -> list[Result]:
    """`solve` for each problem, with the limit for each. A learned method plans them all in one batch.

    After Ctrl-C the remaining problems get a first plan only. Raises InputError as `solve` does.
    """
    if not isinstance(problems, Iterable):
        raise InputError("solve_many takes a list of problems; use solve for one.")
    problems = [checked_problem(problem) for problem in problems]
    _check_options(method, time_limit, seed, model, max_iterations, start, progress)
    if not problems:
        return []
    _point_to_advise(problems)
    if method not in _SEARCHING:
        orders = _direct_orders(problems, method, seed, model)
        return [
            _bounded(p, p.internal.reduction.repairs(order), method) for p, order in zip(problems, orders, strict=True)
        ]
    results, seconds = [], math.inf if time_limit is None else float(min(time_limit, 1e300))
    for problem, first in zip(problems, _starts(problems, start, model), strict=True):
        budget = Budget(seconds, max_iterations)
        results.append(optimise(problem, method, budget, int(seed), first, progress))
        if budget.interrupted:
            seconds, max_iterations = 0.0, None
    return results


def score(problem: Problem, order: Iterable[Any]) -> Result:
    """The Result of your own order: ids of failed nodes, and (source, target) for cut links.

    Raises InputError unless the order names each failed element once.
    """
    return _bounded(problem, _repairs(checked_problem(problem), order), "given")


def _point_to_advise(problems: list[Problem]) -> None:
    """Once for a network, which reports and comparisons plan again."""
    if unsure := [problem for problem in problems if problem not in _told and has_chances(problem)]:
        _told.update(unsure)
        logging.getLogger("gnnpr").warning(
            "Some damage has only a chance, and this plan takes it all as certain. "
            "`gnnpr advise` (gnnpr.advise) uses the chances to choose the next repair."
        )


def _bounded(problem: Problem, repairs: Ints, method: str) -> Result:
    bound = quick_crew_bound(site_of(problem)) if needs_crew_solver(problem) else quick_bound(problem.internal.instance)
    return result_of(problem, repairs, bound, method, rough_bound=True)


def _direct_orders(problems: list[Problem], method: str, seed: int, model: Model) -> list[Ints]:
    if rule := methods.METHODS[method].rule:
        return [rule(problem.internal.instance, np.random.default_rng(seed)) for problem in problems]
    # Imported here because it loads torch.
    return list(import_module("gnnpr.learning.policy").plan(problems, method, model))


def _starts(problems: list[Problem], start: Start, model: Model) -> list[Ints | None]:
    if start is None:
        return [None] * len(problems)
    if isinstance(start, str):
        orders = _direct_orders(problems, start, 0, model)
        return [problem.internal.reduction.repairs(order) for problem, order in zip(problems, orders, strict=True)]
    order = list(start) if isinstance(start, Iterable) else start
    return [_repairs(problem, order) for problem in problems]


def _repairs(problem: Problem, order: object) -> Ints:
    if isinstance(order, Result):
        order = order.order
    if isinstance(order, str | bytes) or not isinstance(order, Iterable):
        raise InputError(f"the order is {order!r}; it must be a list of the ids of what has failed.")
    return problem.internal.repairs(order)


def checked_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(
            f"a Problem is needed, not a {type(problem).__name__}; make one with gnnpr.read or Problem.from_networkx."
        )
    return problem


def _check_options(
    method: Any, time_limit: Any, seed: Any, model: Model, max_iterations: Any, start: Start, progress: Any
) -> None:
    if not isinstance(method, str) or method not in METHODS:
        hint = did_you_mean(str(method), METHODS) or f" Use one of {', '.join(METHODS)}."
        raise InputError(f"no method is called {method!r}.{hint}")
    if time_limit is not None and not _is_count(time_limit, Real):
        raise InputError(f"the time limit is {time_limit!r}; it must be a number of seconds, 0 or more.")
    if not _is_count(seed, Integral):
        raise InputError(f"the seed is {seed!r}; it must be a whole number, 0 or more.")
    if max_iterations is not None and not _is_count(max_iterations, Integral):
        raise InputError(f"the iteration limit is {max_iterations!r}; it must be a whole number, 0 or more.")
    if isinstance(start, str) and start != "gnn":
        raise InputError(f'the start is {start!r}; it must be an order, a Result or "gnn".')
    if start is not None and method not in _SEARCHING:
        raise InputError(f"the method {method} takes no starting plan; use auto, exact or search.")
    if model is not None and method not in _LEARNED and not isinstance(start, str):
        raise InputError(f"the method {method} uses no model; choose the method gnn or mlp, or start from gnn.")
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {progress!r}; it must be a function of one argument.")


def _is_count(value: Any, kind: type) -> bool:
    return not isinstance(value, bool) and isinstance(value, kind) and value >= 0  # type: ignore[operator]
