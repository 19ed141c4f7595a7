"""How the inner loops are compiled."""

from typing import Any

from numba import njit

from gnnpr.model.instance import Instance
from gnnpr.model.rules import step_of

# For functions that neither make nor return an array. Without reference counting, passing a tuple of arrays is free.
_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "_nrt": False, "error_model": "numpy"}
kernel = njit(**_OPTIONS)


@njit(**_OPTIONS, forceinline=True)
def step_at(instance: Instance, work: int) -> int:
    """The step in which so much work is done."""
    return step_of(work, instance.arrived, instance.rate)
