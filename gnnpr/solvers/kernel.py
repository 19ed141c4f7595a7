"""How the inner loops are compiled."""

from numba import njit

from gnnpr.model.instance import Instance
from gnnpr.model.rules import step_of

# For functions that neither make nor return an array. Without reference counting, passing a tuple of arrays is free.
kernel = njit(cache=True, nogil=True, _nrt=False, error_model="numpy")


@njit(cache=True, nogil=True, _nrt=False, error_model="numpy", forceinline=True)
def step_at(instance: Instance, work: int) -> int:
    """The step in which so much work is done."""
    return step_of(work, instance.arrived, instance.rate)
