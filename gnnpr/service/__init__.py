"""Service: from a set of finished repairs to what each node gets."""

from importlib import import_module

from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED, DC, FLOW, OWN, PRESSURE
from gnnpr.service.base import Service

# The module and the class of each rule. They load on first use, so that a plan waits only for its own simulator.
SERVICES = {
    CONNECTED: ("connected", "Connectivity"),
    FLOW: ("flow", "CapacitatedFlow"),
    DC: ("flow", "DcPowerFlow"),
    PRESSURE: ("pressure", "WaterPressure"),
    OWN: ("base", "OwnFunction"),
}


def service_of(problem: Problem) -> Service:
    """The problem's rule, made once. Raises InputError, naming it, if the problem lacks something that it needs."""
    module, name = SERVICES[problem.service_name]
    return problem.internal.derived("service", lambda: getattr(import_module(f"{__name__}.{module}"), name)(problem))
