"""The table of methods, the choice of a family of solvers for a problem, and a run of it with progress and Ctrl-C."""

import logging
import math
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from gnnpr.errors import InputError, SimulationError
from gnnpr.model.amounts import plain
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED, DC, FLOW, PRESSURE
from gnnpr.model.result import Result
from gnnpr.model.rules import Ints
from gnnpr.model.ticks import in_ticks
from gnnpr.model.timing import Plan, horizon_of, timetable_of
from gnnpr.scoring import extra_loss, result_of
from gnnpr.service import SERVICES, rule_of, service_of
from gnnpr.service.base import SecondsLeft
from gnnpr.solvers.baselines import best_path_order, random_order, ratio_order
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.instance import Instance, in_layers, reduction_of
from gnnpr.solvers.strategy import Solver, in_background

Rule = Callable[[Solver, Generator], Ints]

_LATEST_ARRIVAL = 10_000  # `crews` lists the crews of each step until the last has come
_CONNECTIVITY_ITERATIONS, _CONNECTIVITY_SECONDS = 100_000, 2.0
_REPORT_SECONDS = 0.1
_ROUNDING = 1e-6  # of the loss: what a proof on rounded amounts may leave open


class Method(NamedTuple):
    """A `searching` method works under a limit, a `learned` one runs a saved network, and a `rule` gives an order."""

    kind: Literal["searching", "learned", "rule"]
    plans_routes: bool = False  # if not, its order is dealt out to a roster's crews
    services: tuple[str, ...] = tuple(SERVICES)  # it refuses any other
    rule: Rule | None = None


def _by_connectivity(order_of: Callable[[Instance, Generator], Ints]) -> Method:
    """A rule that sees only what is connected, whatever the rule of service."""

    def rule(solver: Solver, rng: Generator) -> Ints:
        reduction = reduction_of(solver.problem)
        return reduction.repairs(order_of(reduction.instance, rng))

    return Method("rule", rule=rule)


METHODS = {
    "auto": Method("searching", plans_routes=True),
    "exact": Method("searching", plans_routes=True),
    "search": Method("searching", plans_routes=True),
    "ratio": _by_connectivity(lambda instance, _: ratio_order(instance)),
    "random": _by_connectivity(random_order),
    "gnn": Method("learned"),
    "mlp": Method("learned"),
    "greedy": Method("rule", rule=lambda solver, _: solver.greedy()),
    "rrr": Method("searching", services=(FLOW, DC)),
    "best_path": _by_connectivity(lambda instance, _: best_path_order(instance)),
}


def check_supported(method: str, problem: Problem) -> None:
    """Raise InputError if the method cannot plan under the problem's rule, or the problem lacks what that needs."""
    if problem.service_name not in (services := METHODS[method].services):
        raise InputError(
            f"the method {method} plans under the service {' or '.join(services)}, not {problem.service_name}; "
            "choose one with --service, or use the method auto."
        )
    service_of(problem)


class Specialist(NamedTuple):
    """A family that is quicker than the search for any rule. It is loaded only when it is chosen."""

    module: str
    name: str
    handles: set[str]  # of the problem's features

    def accepts(self, problem: Problem) -> bool:
        return bool(problem.failed) and features_of(problem) <= self.handles


SPECIALISTS = (
    Specialist("gnnpr.solvers.specialists", "OneCrew", set()),
    Specialist("gnnpr.solvers.specialists", "TwoLayers", {"layers"}),
    Specialist("gnnpr.solvers.specialists", "LikeCrews", {"crews", "layers"}),
    Specialist("gnnpr.solvers.general", "General", {"crews", "simulated"}),
    Specialist("gnnpr.solvers.routes.solver", "RouteSolver", {"roster", "crews", "layers", "simulated"}),
    Specialist("gnnpr.solvers.water", "Water", {"roster", "crews", "water"}),
    Specialist(
        "gnnpr.solvers.constrained", "Constrained", {"constraints", "roster", "crews", "layers", "simulated", "water"}
    ),
)


def features_of(problem: Problem) -> set[str]:
    """What sets a problem apart from the paper's. No specialist accepts a new feature until it is taught to."""
    connected = problem.service == CONNECTED
    features = {
        "crews": problem.crews != (1,) or problem.under_way,
        "roster": problem.roster,
        "layers": connected and in_layers(problem),
        "simulated": problem.service not in (CONNECTED, PRESSURE),
        "water": problem.service == PRESSURE,
        "constraints": _is_constrained(problem),
    }
    return {name for name, present in features.items() if present}


def _is_constrained(problem: Problem) -> bool:
    return bool(problem.internal.ordered or problem.internal.urgent or problem.change_cost)


def solver_for(problem: Problem) -> Solver:
    """The first specialist that accepts the problem, or else the family for any rule."""
    rule_of(problem)  # so that the problems below share it
    # Where a repair can hurt, routes may hold it back for longer than any order of several crews does.
    orders_suffice = problem.service in (CONNECTED, FLOW) or len(problem.roster) == 1
    alike = with_like_crews(problem) if problem.roster and orders_suffice else None
    taken = in_ticks(alike or problem)
    specialist = next((specialist for specialist in SPECIALISTS if specialist.accepts(taken)), None)
    family = getattr(import_module(specialist.module), specialist.name) if specialist else Solver
    solver = family(taken)
    solver.given = problem
    return solver


def without_roster(problem: Problem) -> Problem:
    """The same network with as many like crews, for a method whose order is then dealt out."""
    return problem.replace(roster=None, travel=None, crews=len(problem.roster)) if problem.roster else problem


def with_like_crews(problem: Problem) -> Problem | None:
    """The same problem with `crews` in place of its roster, or None if the roster says more than that can."""
    roster, now = problem.roster, problem.start_time
    jobs = [problem.internal.items[element] for element in problem.internal.failed]
    kinds = {(job.skill, job.crew): job for job in jobs}.values()
    if (
        _is_constrained(problem)
        or any(crew.shift and crew.shift.length < crew.shift.every for crew in roster)
        or any(job.not_before > now for job in jobs)
        or not all(crew.may_do(job) for crew in roster for job in kinds)
        or (problem.travel and problem.travel.steps.any())
    ):
        return None
    arrivals = [max(crew.available_from - now, 0) for crew in roster]
    last = max(arrivals)
    if last and (min(arrivals) or problem.under_way or last > _LATEST_ARRIVAL or any(time % 1 for time in arrivals)):
        return None
    if last and problem.lag:  # like crews join as a step begins
        return None
    crews = [sum(time <= step for time in arrivals) for step in range(int(last) + 1)]
    return problem.replace(roster=None, travel=None, crews=crews)


def connectivity_plan(problem: Problem, repeatable: bool = False, seconds: float | None = None) -> Plan:
    """The plan that connectivity alone would give, after a short search that only `repeatable` frees of the clock."""
    solver = solver_for(problem.replace(service=CONNECTED))
    seconds = _CONNECTIVITY_SECONDS if seconds is None else seconds
    clock = Budget(math.inf if repeatable else seconds)
    incumbent = Incumbent(Budget(iterations=_CONNECTIVITY_ITERATIONS, whole=clock))
    solver.optimise("auto", incumbent, np.random.default_rng(0))
    return solver.plan(incumbent.order)


class Progress(NamedTuple):
    """The state of long work. `fraction` is of the limit; it and the gaps run from 0 to 1."""

    seconds: float
    fraction: float
    total_utility: float
    upper_bound: float
    gap: float
    lost_utility: float = 0
    loss_gap: float = 0.0


def optimise(
    solver: Solver,
    method: str,
    budget: Budget,
    seed: int,
    start: Plan | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Run a searching method in the background, so that the caller's thread is free for progress and Ctrl-C.

    Ctrl-C sets `budget.interrupted`, and a second one is raised. A SimulationError carries the best plan so far.
    """
    problem, incumbent = solver.given, Incumbent(budget)
    given = [] if start is None else [start]
    budget.seconds -= min(rule_of(problem).seconds_to_finish, budget.seconds / 4)

    def work() -> None:
        starts = list(given)
        if callable(problem.service):
            starts.append(connectivity_plan(problem, repeatable=budget.iterations is not None))
        if problem.roster and not solver.problem.roster:
            starts = [np.array(timetable_of(problem, plan).repairs, np.int64) for plan in starts]
        solver.optimise(method, incumbent, np.random.default_rng(seed), starts)

    def best(seconds_left: SecondsLeft = budget.seconds_to_score) -> Result:
        least = solver.real(incumbent.bound)
        # The start is scored too, since the solver may have compared rounded amounts.
        plans = [solver.plan(incumbent.order), *given]
        scored = partial(result_of, problem, least_lost=least, method=method, seconds_left=seconds_left)
        result = min(map(scored, plans), key=lambda result: result.rank)
        lost = result.restoration.lost
        if problem.internal.urgent:
            heedless = lost if solver.heedless is None else scored(solver.heedless).restoration.lost
            result = replace(result, priority_cost=extra_loss(lost, heedless))
        return replace(result, least_lost=lost) if incumbent.proven and least >= lost * (1 - _ROUNDING) else result

    try:
        _watch(in_background(budget, work), solver, incumbent, progress)
    except SimulationError as error:
        if incumbent.has_plan:
            with suppress(SimulationError):
                error.result = best()
        raise
    try:
        return best()
    except KeyboardInterrupt:
        if budget.interrupted:
            raise
        budget.interrupt()
        return best(lambda: 0)


def _watch(work: Future[None], solver: Solver, incumbent: Incumbent, progress: Callable[..., Any] | None) -> None:
    budget = incumbent.budget
    try:
        while not wait([work], _REPORT_SECONDS).done:
            if progress and incumbent.has_plan:
                progress(_progress(solver, incumbent))
    except KeyboardInterrupt:
        budget.interrupt()
        logging.getLogger("gnnpr").warning("Interrupted. This is the best plan so far.")
        while not wait([work], _REPORT_SECONDS).done:
            if callable(solver.problem.service) and budget.seconds_to_score() < 0:
                rule = rule_of(solver.problem)
                rule.abandoned = True
                if rule.remembered(rule.damaged) is None or incumbent.order is None:
                    raise  # not even an estimate can be given
                return
    except Exception:
        budget.stopped = True
        wait([work])
        raise
    finally:
        budget.stopped = True
    work.result()


def _progress(solver: Solver, incumbent: Incumbent) -> Progress:
    everything = horizon_of(solver.given) * service_of(solver.given).full
    lost = solver.real(incumbent.lost)
    least = min(solver.real(incumbent.bound), lost)
    total, bound, budget = plain(everything - lost), plain(everything - least), incumbent.budget
    gap = 1 - total / bound if bound else 0.0
    loss_gap = float(1 - least / lost) if lost else 0.0
    return Progress(budget.elapsed, budget.fraction, total, bound, gap, plain(lost), loss_gap)
