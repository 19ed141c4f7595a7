"""What a rule of service makes of a timetable: how much each node gets, and from when."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.model.amounts import Utility

Floats = NDArray[np.float64]
NEVER = -1


class State(NamedTuple):
    """The service under one set of finished repairs."""

    total: float
    served: Floats | None = None  # the utility that each node gives; None where a simulator tells only the total
    flows: Floats | None = None  # through each of the problem's circuits, from its source to its target


class Restoration(ABC):
    """Service over the moments of a timetable. Each lasts from its `time_at` to the next."""

    full: Utility  # what the wholly repaired network serves in a step
    lost: Utility
    estimated: bool = False  # there was no time to simulate every state, so some `levels`, and `lost`, are estimates

    @property
    @abstractmethod
    def levels(self) -> Sequence[Utility]:
        """The utility served from each moment on. It never falls, and never passes `full`."""

    @property
    @abstractmethod
    def first_return(self) -> Sequence[int]:
        """For each node, the first moment at which it gets any service; NEVER if it gets none, or is not known to."""

    @property
    @abstractmethod
    def full_return(self) -> Sequence[int]:
        """For each node, the moment from which it always gets all that it gets in the end; or NEVER."""

    @abstractmethod
    def state(self, moment: int) -> State:
        """The state that gives the service of a moment."""
