"""Proving the best routes of a small problem: first what every set of jobs serves, then the branch and bound."""

from contextlib import suppress
from typing import cast

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.model.rules import Ints, Wiring, works_from
from gnnpr.service import service_of
from gnnpr.service.base import TOLERANCE, SimulatedService
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.routes.data import Floats
from gnnpr.solvers.routes.exact import better_routes
from gnnpr.solvers.routes.routing import Routing

_PATIENCE = 0.1  # the share of the budget after which a table that would not be ready in time is given up


class Proof:
    """It keeps its table of sets from one attempt to the next."""

    def __init__(self, routing: Routing) -> None:
        self.routing, self.served, self.filled = routing, np.zeros(2**routing.jobs), 0

    def attempt(self, incumbent: Incumbent, budget: Budget) -> None:
        with suppress(MemoryError):
            if not self._fill(budget):
                return
            routing = self.routing
            unit = routing.problem.internal.counts.utility_unit if routing.connected else 1
            counted = incumbent.lost / routing.tick - routing.lacking if routing.problem.real_time else incumbent.lost
            lost = float(counted / unit)
            margin = max(1e-12 * lost, 0.99 if lost < 1e9 else 0.5) if routing.connected else 1e-8 * lost
            for routes in better_routes(routing.data, self.served, lost, margin, budget):
                if routes is None:
                    incumbent.raise_bound(incumbent.lost)
                else:
                    routing.offer(routes, incumbent)

    def _fill(self, budget: Budget) -> bool:
        before = self.filled
        for count in budget.slices() if self.filled < len(self.served) else ():
            stop = min(self.filled + count, len(self.served))
            (self._connect if self.routing.connected else self._simulate)(self.filled, stop)
            self.filled = stop
            too_slow = budget.fraction > max(_PATIENCE, (stop - before) / (len(self.served) - before))
            if stop == len(self.served) or too_slow:
                break
        return self.filled == len(self.served)

    def _connect(self, first: int, stop: int) -> None:
        internal = self.routing.problem.internal
        _fill_connected(
            internal.wiring, internal.failed, np.array(internal.counts.utility, float), self.served, first, stop
        )

    def _simulate(self, first: int, stop: int) -> None:
        """In Gray's order, in which each set differs from the last by one repair."""
        problem = self.routing.problem
        service, bits = cast(SimulatedService, service_of(problem)), 1 << np.arange(self.routing.jobs)
        for done in (number ^ (number >> 1) for number in range(first, stop)):
            total = service.total(service.failed_after(problem.internal.failed[done & bits > 0]))
            self.served[done] = service.full if total >= service.full * (1 - TOLERANCE) else total


@compiled
def _fill_connected(wiring: Wiring, failed: Ints, utility: Floats, served: Floats, first: int, stop: int) -> None:
    ready_at = np.zeros(len(utility), np.int64)
    for done in range(first, stop):
        for bit in range(len(failed)):
            ready_at[failed[bit]] = 0 if (done >> bit) & 1 else len(utility) + 1
        works_at = works_from(wiring, ready_at)
        for element in range(len(utility)):
            served[done] += 0.0 if works_at[element] else utility[element]
