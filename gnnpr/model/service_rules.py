"""The names of the rules of service. `gnnpr.service` carries them out."""

from collections.abc import Callable
from typing import Any

from gnnpr.errors import InputError, did_you_mean

CONNECTED, FLOW, DC, PRESSURE = NAMED_RULES = ("connected", "flow", "dc", "pressure")
OWN = "own"  # a function of the user's
DESCRIPTIONS = {
    CONNECTED: "under connectivity",
    FLOW: "under flow limits",
    DC: "under a DC power flow",
    PRESSURE: "under water pressure",
    OWN: "under the given simulator",
}

ServiceRule = str | Callable[[frozenset[Any]], Any]


def checked_service(service: object) -> ServiceRule:
    """Raises InputError unless it is the name of a rule, or a function."""
    if callable(service) or (isinstance(service, str) and service in NAMED_RULES):
        return service
    hint = did_you_mean(str(service), NAMED_RULES) or f" Use {', '.join(NAMED_RULES)} or, in Python, a function."
    raise InputError(f"no rule of service is called {service!r}.{hint}")
