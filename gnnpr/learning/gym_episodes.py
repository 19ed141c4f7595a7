"""One episode of the Gymnasium environment: what has been repaired, what may be next, and what that earns."""

from collections.abc import Hashable
from typing import cast

import numpy as np
from numpy.typing import NDArray

from gnnpr.model.amounts import Utility
from gnnpr.model.problem import Problem, has_chances
from gnnpr.model.records import CONNECTED
from gnnpr.model.rules import Ints, arrived_by, step_of, works_from
from gnnpr.service import service_of
from gnnpr.service.base import SimulatedService
from gnnpr.solvers.instance import arcs, instance_of, reduction_of
from gnnpr.unseen.outage import FRONTIER, UNSEEN, Outage, Worlds, draw, outage_of

Floats = NDArray[np.float64]
_MOST_DRAWS = 10_000  # of a world with something to repair; after that, all that can be damaged is


def edges_of(problem: Problem) -> Ints:
    """Two rows of elements, with each pair of neighbours in both directions. A cut link lies between its ends."""
    wiring = problem.internal.wiring
    pairs = np.concatenate(
        [arcs(wiring.indptr, wiring.indices), wiring.supports[:, [0, 2]], wiring.supports[:, [2, 1]]]
    )
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    return np.unique(np.concatenate([pairs, pairs[:, ::-1]]), axis=0).T


def is_unseen(problem: Problem) -> bool:
    """Under any rule but connectivity, damage that has only a chance counts as certain, as in `solve`."""
    return problem.service == CONNECTED and has_chances(problem)


def new_episode(problem: Problem, rng: np.random.Generator) -> "Episode":
    return ConnectivityEpisode(problem, rng) if problem.service == CONNECTED else SimulatedEpisode(problem)


class Episode:
    """One crew's repairs, in turn. Subclasses say what may be repaired, and what a state serves."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._counts = problem, problem.internal.counts
        self.utility = np.array([float(amount * self._counts.utility_unit) for amount in self._counts.utility])
        self.demand = np.array([float(amount * self._counts.work_unit) for amount in self._counts.demand])
        self.order: list[Hashable] = []
        self._work = 0

    def legal(self) -> Ints:
        """The elements that may be repaired next."""
        raise NotImplementedError

    def chances(self) -> Floats:
        """That each element still needs its demand, as far as is known."""
        raise NotImplementedError

    def _mend(self, element: int) -> None:
        raise NotImplementedError

    def _step_service(self) -> Utility:
        """What a time step serves that ends in this state."""
        raise NotImplementedError

    def working(self) -> NDArray[np.bool_]:
        """The elements that are repaired and connected."""
        return works_from(self.problem.internal.wiring, (self.chances() > 0).astype(np.int64)) == 0

    def served(self) -> Floats:
        """The utility that each node gives."""
        return self.utility * self.working()

    def resources(self) -> list[float]:
        """The work that is left in this time step, and the work that arrives in the next."""
        counts, step = self._counts, self.step_at(self._work + 1)
        now, later = (arrived_by(end, counts.arrived, counts.rate) for end in (step, step + 1))
        return [float(work * counts.work_unit) for work in (now - self._work, later - now)]

    def step_at(self, work: int | None = None) -> int:
        """The time step in which this much work is done; by default, the work so far."""
        return step_of(self._work if work is None else work, self._counts.arrived, self._counts.rate)

    def repair(self, element: int) -> float:
        """Returns the service of the time steps that end during the repair, or with the last one."""
        ended = self.step_at(self._work + self._counts.demand[element]) - (self.step_at() or 1)
        earned = self._step_service() * ended if ended else 0
        self._mend(element)
        self._work += self._counts.demand[element]
        self.order.append(self.problem.elements[element])
        return float(earned if len(self.legal()) else earned + self._step_service())


class ConnectivityEpisode(Episode):
    """Only the frontier may be repaired. Where damage has a chance, `rng` draws it, given that there is some."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        super().__init__(problem)
        self._elements = reduction_of(problem).elements
        if is_unseen(problem):
            outage = outage_of(problem)
            for _ in range(_MOST_DRAWS):
                self._world = Worlds(outage, draw(outage, 1, rng))
                if len(self.legal()):
                    return
        else:
            failed = self._elements >= 0
            outage = Outage(instance_of(problem), failed.astype(float), np.zeros_like(failed))
        self._world = Worlds(outage, outage.chance[None] > 0)

    def legal(self) -> Ints:
        return self._elements[self._world.observe(0).frontier]

    def chances(self) -> Floats:
        seen, chances = self._world.observe(0), np.zeros(len(self.problem.elements))
        known = np.where(seen.status == UNSEEN, seen.outage.chance, seen.status == FRONTIER)
        chances[self._elements[self._elements >= 0]] = known[self._elements >= 0]
        return chances

    def _mend(self, element: int) -> None:
        self._world.repair(np.zeros(1, np.int64), np.flatnonzero(self._elements == element))

    def _step_service(self) -> Utility:
        return sum(self._counts.utility[v] for v in np.flatnonzero(self.working())) * self._counts.utility_unit


class SimulatedEpisode(Episode):
    """Under flows any repair may help, so any may be next. A step has the best service of any so far."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._service = cast(SimulatedService, service_of(problem))
        self._failed = self._service.damaged.copy()
        self._best = self._service.total(self._failed)

    def legal(self) -> Ints:
        return np.flatnonzero(self.chances())

    def chances(self) -> Floats:
        return (self._failed & (self.demand > 0)).astype(float)

    def served(self) -> Floats:
        served = self._service.state(self._failed).served
        return super().served() if served is None else np.maximum(served, 0)

    def _mend(self, element: int) -> None:
        self._failed[element] = False

    def _step_service(self) -> Utility:
        self._best = max(self._best, self._service.total(self._failed))
        return min(self._best, self._service.full)
