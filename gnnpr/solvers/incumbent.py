"""The best order and the best bound so far, shared by the methods at work on one problem."""

import threading

import numpy as np

from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget

_NO_PLAN = 2**63 - 1


class Incumbent:
    """Stops its budget once the order is proven best."""

    def __init__(self, budget: Budget) -> None:
        self.budget, self.order = budget, np.empty(0, np.int64)
        self.lost, self.bound = _NO_PLAN, 0
        self._lock = threading.Lock()

    @property
    def has_plan(self) -> bool:
        return self.lost != _NO_PLAN

    def offer(self, order: Ints, lost: int) -> None:
        with self._lock:
            if lost < self.lost:
                self.order, self.lost = order, int(lost)
        self.raise_bound(0)

    def raise_bound(self, bound: int) -> None:
        with self._lock:
            self.bound = max(self.bound, int(bound))
            if self.bound >= self.lost:
                self.budget.stopped = True
