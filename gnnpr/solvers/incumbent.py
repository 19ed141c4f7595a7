"""The best plan and the best bound so far, shared by the methods at work on one problem."""

import math
import threading
from typing import Any

import numpy as np

from gnnpr.solvers.budget import Budget


class Incumbent:
    """Stops its budget once the plan is proven best. Plans and losses are in their solver's own forms."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.order: Any = None
        self.lost: Any = math.inf
        self.bound: Any = 0
        self._lock = threading.Lock()

    @property
    def has_plan(self) -> bool:
        return self.order is not None

    def offer(self, order: Any, lost: Any) -> None:
        with self._lock:
            if lost < self.lost:
                self.order, self.lost = order, _unboxed(lost)
        self.raise_bound(0)

    def raise_bound(self, bound: Any) -> None:
        with self._lock:
            self.bound = max(self.bound, _unboxed(bound))
            if self.bound >= self.lost:
                self.budget.stopped = True


def _unboxed(number: Any) -> Any:
    """Python's own numbers do not overflow."""
    return number.item() if isinstance(number, np.generic) else number
