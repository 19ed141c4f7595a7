"""Service: from a set of finished repairs to what each node gets."""

from pkgutil import resolve_name
from typing import Any

from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED, DC, FEEDER, FLOW, OWN, PRESSURE, TRAFFIC
from gnnpr.model.result import State
from gnnpr.service.base import AtLeast, Service

# The class of each rule. They load on first use, so that a plan waits only for its own simulator.
SERVICES = {
    CONNECTED: "gnnpr.service.connected:Connectivity",
    FLOW: "gnnpr.service.flow:CapacitatedFlow",
    DC: "gnnpr.service.flow:DcPowerFlow",
    PRESSURE: "gnnpr.service.pressure:WaterPressure",
    FEEDER: "gnnpr.service.feeder:SwitchedFeeder",
    TRAFFIC: "gnnpr.service.traffic:CarriedTraffic",
    OWN: "gnnpr.service.base:OwnFunction",
}


def rule_of(problem: Problem) -> Any:
    """The problem's bare rule, made once. Raises InputError, naming it, if the problem lacks what that needs."""
    return problem.internal.derived("service", lambda: resolve_name(SERVICES[problem.service_name])(problem))


def service_of(problem: Problem) -> Service:
    """The problem's rule, wrapped in what else decides its service. Plans are scored under this."""
    rule = rule_of(problem)
    return AtLeast(rule, problem.served_before) if isinstance(problem.served_before, State) else rule
