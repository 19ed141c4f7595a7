"""solve() and score(): from a problem to a plan with a bound."""

import logging
import math
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import import_module
from numbers import Integral, Real
from typing import Any

import numpy as np

from gnnpr.errors import InputError, did_you_mean
from gnnpr.model.amounts import plain
from gnnpr.model.problem import Problem, has_chances
from gnnpr.model.records import CONNECTED
from gnnpr.model.result import Result
from gnnpr.model.rules import Ints
from gnnpr.model.timing import Plan
from gnnpr.printable import number, printable
from gnnpr.scoring import result_of
from gnnpr.service import service_of
from gnnpr.service.base import unlimited
from gnnpr.solvers import methods
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.methods import Progress

METHODS = tuple(methods.METHODS)
_SEARCHING = [name for name, method in methods.METHODS.items() if method.kind == "searching"]
_MOST_DECODED = 1024  # plans at once
_MUCH_LESS = 0.95  # of the load

Model = str | os.PathLike[str] | None
Start = Result | Iterable[Any] | Mapping[Any, Iterable[Any]] | str | None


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
    decode: str = "greedy",
) -> Result:
    """Plan the repairs. Every method's result carries a valid `upper_bound`.

    Args:
        problem: from `read`, `generate` or `Problem`. It holds the crews and the rule of service.
        method: one of `METHODS`. `auto`, `exact`, `search` and `rrr` stop at a proof, at the limit, or on Ctrl-C,
            and return the best plan so far.
        time_limit: seconds, not counting first-run compilation. None means no limit. A plan that cannot be
            simulated in full within it has an `estimated` loss.
        seed: for the methods that draw random numbers.
        model: `plain`, `hybrid` or the path of a `model.safetensors`, for `gnn`, `mlp` and `start="gnn"`.
        max_iterations: a limit that replaces `time_limit`, under which one seed gives one result on one machine.
        start: an order, routes, a Result or "gnn", for `auto`, `exact`, `search` and `rrr`. The result is never worse.
        progress: called about ten times a second during long work, in the caller's thread, with an object that has
            `seconds`, `fraction` (of the limit), `total_utility`, `upper_bound`, `gap`, `lost_utility` and `loss_gap`.
        decode: for `gnn` and `start="gnn"`: `greedy`, the best of N samples with `sample:N`, or a beam search of width
            N with `beam:N`. Neither is ever worse than greedy.

    Raises InputError for a bad argument, start or model, and SimulationError, with the best plan so far as its
    `result`, if the rule of service fails on a state.
    """
    return solve_many(
        [problem],
        method,
        time_limit,
        seed,
        model,
        max_iterations=max_iterations,
        start=start,
        progress=progress,
        decode=decode,
    )[0]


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
    decode: str = "greedy",
) -> list[Result]:
    """`solve` for each problem, with the limit for each. A learned method plans them all in one batch.

    After Ctrl-C the remaining problems get a first plan only. Raises InputError as `solve` does.
    """
    if not isinstance(problems, Iterable):
        raise InputError("solve_many takes a list of problems; use solve for one.")
    problems = [checked_problem(problem) for problem in problems]
    _check_options(method, time_limit, seed, model, max_iterations, start, progress)
    _check_decode(decode, method == "gnn" or isinstance(start, str))
    if not problems:
        return []
    for problem in problems:
        methods.check_supported(method, problem)
    results = []
    if method in _SEARCHING:
        seconds = math.inf if time_limit is None else float(min(time_limit, sys.float_info.max))
        for problem, first in zip(problems, _starts(problems, start, model, seed, decode), strict=True):
            budget = Budget(seconds, max_iterations)
            results.append(solve_within(problem, method, budget, int(seed), first, progress))
            if budget.interrupted:
                seconds, max_iterations = 0.0, None
    else:
        for problem, order in zip(problems, _direct_orders(problems, method, seed, model, decode), strict=True):
            results.append(_bounded(problem, order, method))
    tell_what_is_left_out(problems)
    return results


def solve_within(
    problem: Problem,
    method: str,
    budget: Budget,
    seed: int,
    start: Plan | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """`solve` for checked arguments and a method without a model. Ctrl-C sets `budget.interrupted`."""
    if method not in _SEARCHING:
        return _bounded(problem, _direct_orders([problem], method, seed, None)[0], method)
    if problem.roster and not methods.METHODS[method].plans_routes:
        order = solve_within(methods.without_roster(problem), method, budget, seed, None, progress).timetable.plan
        dealt = [_bounded(problem, plan, method, budget) for plan in (order, start) if plan is not None]
        return min(dealt, key=lambda result: result.rank)
    solver = methods.solver_for(problem)
    if method == "auto" and budget.iterations is None:  # the guide's pace follows the clock
        solver.guide = _guide
    return methods.optimise(solver, method, budget, seed, start, progress)


def score(problem: Problem, order: Result | Iterable[Any] | Mapping[Any, Iterable[Any]]) -> Result:
    """The Result of your own plan, under the problem's crews and rule of service.

    Args:
        problem: as for `solve`.
        order: the ids of failed nodes, and (source, target) for cut links; (source, target, id) picks one of parallel
            links. Under a roster, `{crew's name: its jobs in turn}`, or an order to deal out. Or another Result.

    Raises InputError unless the plan names each failed element once, and gives it to a crew that may do it,
    after the jobs that it waits for. Earlier stages may be left out. Priorities and deadlines change no given plan.
    """
    plan = _plan(checked_problem(problem), order)
    problem.internal.refuse_circles([plan] if isinstance(plan, np.ndarray) else plan)
    result = _bounded(problem, plan, "given")
    tell_what_is_left_out([problem], planning=False)
    return result


def tell_what_is_left_out(problems: Sequence[Problem], planning: bool = True) -> None:
    """Each kind of notice comes once for a network, which reports and comparisons plan again, and once for a batch."""
    for notice_of in (_shortfall, _chances) if planning else (_shortfall,):
        untold = [problem for problem in problems if notice_of.__name__ not in problem.internal.cache]
        for problem in untold:
            problem.internal.cache[notice_of.__name__] = True
        if notice := next(filter(None, map(notice_of, untold)), None):
            logging.getLogger("gnnpr").warning(notice)


def _shortfall(problem: Problem) -> str | None:
    service = service_of(problem)
    if not service.wanted or service.full >= _MUCH_LESS * service.wanted:
        return None
    load = f"{number(plain(service.wanted))} {printable(problem.unit or '')}".strip()
    return (
        f"The network serves only {number(plain(service.full))} of its load of {load} even without damage. "
        "The loss leaves out the rest; check the network's supplies and limits."
    )


def _chances(problem: Problem) -> str | None:
    if not has_chances(problem):
        return None
    notice = "Some damage has only a chance, and this plan takes it all as certain."
    if problem.service == CONNECTED and not problem.roster:
        notice += " `gnnpr advise` (gnnpr.advise) uses the chances to choose the next repair."
    return notice


def _bounded(problem: Problem, plan: Plan, method: str, budget: Budget | None = None) -> Result:
    """A plan with the quick bound."""
    solver = methods.solver_for(problem)
    least = solver.real(solver.quick_bound())
    seconds_left = budget.seconds_to_score if budget else unlimited
    heed = method != "given"
    return result_of(problem, plan, least, method, rough_bound=True, seconds_left=seconds_left, urgent_first=heed)


def _direct_orders(problems: list[Problem], method: str, seed: int, model: Model, decode: str = "greedy") -> list[Ints]:
    if rule := methods.METHODS[method].rule:
        solvers = (methods.solver_for(methods.without_roster(problem)) for problem in problems)
        return [rule(solver, np.random.default_rng(seed)) for solver in solvers]
    # Imported here because it loads torch.
    return list(import_module("gnnpr.learning.policy").plan(problems, method, model, decode, seed))


def _guide(problem: Problem, budget: Budget) -> Ints:
    return import_module("gnnpr.learning.guide").paced_order(problem, budget)  # few plans need it


def _starts(problems: list[Problem], start: Start, model: Model, seed: int, decode: str) -> list[Plan | None]:
    if start is None:
        return [None] * len(problems)
    if isinstance(start, str):
        return [*_direct_orders(problems, start, seed, model, decode)]
    reusable = list(start) if isinstance(start, Iterable) and not isinstance(start, Mapping) else start
    return [_plan(problem, reusable) for problem in problems]


def _plan(problem: Problem, given: object) -> Plan:
    """A user's order or routes, with its elements as numbers."""
    if isinstance(given, Result):
        given = given.routes if problem.roster and given.problem.roster else given.order
    if isinstance(given, Mapping) and problem.roster:
        return _routes(problem, given)
    if isinstance(given, Mapping) and any(isinstance(jobs, list) for jobs in given.values()):
        raise InputError("routes need a roster, and this problem has none; give an order, or add the roster.")
    return problem.internal.repairs(_listed(given, "the order"))


def _routes(problem: Problem, given: Mapping[Any, Any]) -> Plan:
    names = [crew.name for crew in problem.roster]
    jobs = {str(name): _listed(route, f"the route of {name!r}") for name, route in given.items()}
    for name in jobs:
        if name not in names:
            raise InputError(
                f"the routes name the crew {name!r}, which is not in the roster.{did_you_mean(name, names)}"
            )
    routes = [jobs.get(name, []) for name in names]
    repairs = problem.internal.repairs(job for route in routes for job in route)
    return np.split(repairs, np.cumsum([len(route) for route in routes]))[:-1]


def _listed(order: object, what: str) -> list[Any]:
    if isinstance(order, str | bytes) or not isinstance(order, Iterable):
        raise InputError(f"{what} is {order!r}; it must be a list of the ids of what has failed.")
    return list(order)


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
    if model is not None and methods.METHODS[method].kind != "learned" and not isinstance(start, str):
        raise InputError(f"the method {method} uses no model; choose the method gnn or mlp, or start from gnn.")
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {progress!r}; it must be a function of one argument.")


def _check_decode(decode: Any, uses_gnn: bool) -> None:
    if decode == "greedy":
        return
    if not (named := re.fullmatch(r"(sample|beam):([1-9]\d{0,3})", str(decode))) or int(named[2]) > _MOST_DECODED:
        raise InputError(
            f"decode is {decode!r}; use greedy, or sample:N or beam:N with N from 1 to {_MOST_DECODED:,}, "
            "such as beam:16."
        )
    if not uses_gnn:
        raise InputError(f"decode={decode} is for the method gnn; choose that, or start from gnn.")


def _is_count(value: Any, kind: type) -> bool:
    return not isinstance(value, bool) and isinstance(value, kind) and value >= 0  # type: ignore[operator]
