"""The one table of methods, with the timings and services that each supports, and the solvers behind them."""

from collections.abc import Callable
from importlib import import_module
from typing import Literal, NamedTuple

import numpy as np

from gnnpr.errors import InputError
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED, DC, FLOW
from gnnpr.model.rules import Ints
from gnnpr.model.ticks import in_ticks
from gnnpr.model.timing import CREWS, ROSTER, TIMINGS, timing_of
from gnnpr.service import SERVICES, service_of
from gnnpr.solvers.baselines import random_order, ratio_order
from gnnpr.solvers.instance import instance_of, reduction_of
from gnnpr.solvers.solver import Solver

Rule = Callable[[Solver, np.random.Generator], Ints]


class Method(NamedTuple):
    """A `searching` method works under a limit, a `learned` one runs a saved network, and a `rule` gives an order."""

    kind: Literal["searching", "learned", "rule"]
    timings: tuple[str, ...]  # those that it plans for; under any other, its order is dealt out to the crews
    services: tuple[str, ...] = tuple(SERVICES)  # it refuses any other
    rule: Rule | None = None


def _ratio(solver: Solver, _: np.random.Generator) -> Ints:
    return reduction_of(solver.problem).repairs(ratio_order(instance_of(solver.problem)))


def _random(solver: Solver, rng: np.random.Generator) -> Ints:
    return reduction_of(solver.problem).repairs(random_order(instance_of(solver.problem), rng))


METHODS = {
    "auto": Method("searching", tuple(TIMINGS)),
    "exact": Method("searching", tuple(TIMINGS)),
    "search": Method("searching", tuple(TIMINGS)),
    "ratio": Method("rule", (CREWS,), rule=_ratio),
    "random": Method("rule", (CREWS,), rule=_random),
    "gnn": Method("learned", (CREWS,)),
    "mlp": Method("learned", (CREWS,)),
    "greedy": Method("rule", (CREWS,), rule=lambda solver, _: solver.greedy()),
    "rrr": Method("searching", (CREWS,), (FLOW, DC)),
}


def check_supported(method: str, problem: Problem) -> None:
    """Raise InputError if the method cannot plan under the problem's rule, or the problem lacks what that needs."""
    if problem.service_name not in (services := METHODS[method].services):
        raise InputError(
            f"the method {method} plans under the service {' or '.join(services)}, not {problem.service_name}; "
            "choose one with --service, or use the method auto."
        )
    service_of(problem)


def solver_for(problem: Problem) -> Solver:
    """The family that fits the problem's timing and service. Only that one is loaded."""
    if timing_of(problem) == ROSTER:
        family, name = "routes", "RouteSolver"
    elif problem.service == CONNECTED:
        family, name = "connectivity", "ConnectivitySolver"
    else:
        family, name = "general", "GeneralSolver"
    service_of(problem)  # so that the problem in ticks shares it
    return getattr(import_module(f"gnnpr.solvers.{family}.solver"), name)(in_ticks(problem))


def without_roster(problem: Problem) -> Problem:
    """The same network with as many like crews, for a method whose order is then dealt out."""
    return problem.replace(roster=None, travel=None, crews=len(problem.roster)) if problem.roster else problem
