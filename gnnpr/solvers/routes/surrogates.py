"""The search where the network does not decide the loss: under a simulated service, and for some two-layer problems.

It plans on stand-ins, keeps what the true rule confirms, and then anneals under the true rule itself.
"""

from bisect import bisect_left
from functools import partial
from typing import cast

import numpy as np
from numpy.random import Generator

from gnnpr.model.amounts import Utility
from gnnpr.model.rules import Floats, Ints, adjacency
from gnnpr.model.ticks import open_jobs
from gnnpr.model.timing import Routes
from gnnpr.service import service_of
from gnnpr.service.base import SimulatedService
from gnnpr.solvers.annealing import Schedule, accepts, anneal
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.routes.routing import Network, Routing, ends_of
from gnnpr.solvers.routes.search import search

_SECONDS_A_JOB = 1e-3  # for one search on a stand-in
_HEAT, _COOLING = 1.0, 0.02  # in units of loss / jobs**1.5


ITERATIONS_A_STATE = 10  # what a simulation counts as, under an iteration limit
_KEPT = 0.8  # of a gain, for it to count as still there
_DOUBT = 0.02  # of the mean gain: the worth of a job that seems of no use, but came before full service


class SimulatedSearch:
    """`lesson` is a good order of all jobs, with each one's gain and the position of the job that it needs."""

    def __init__(self, routing: Routing, incumbent: Incumbent, lesson: tuple[Ints, Floats, Ints] | None) -> None:
        self.routing, self.incumbent, self.lesson = routing, incumbent, lesson

    def __call__(self, routes: Routes, budget: Budget, rng: Generator) -> tuple[Routes, Utility]:
        routing, planning = self.routing, budget.part(0.5)
        while not planning.over:
            part = planning.part(most_seconds=_SECONDS_A_JOB * routing.jobs)
            network = self._stand_in(rng)
            found = search(routing.data, network, routing.nearest, self.incumbent.order, part, rng)
            if self.incumbent.budget.over:
                break
            routing.offer(found, self.incumbent)
            planning.charge(ITERATIONS_A_STATE * routing.jobs)
        self._anneal(budget.part(), rng)
        return self.incumbent.order, self.incumbent.lost

    def _stand_in(self, rng: Generator) -> Network:
        """A tree from the lesson or from the best plan, in which a random share of jobs wait for the one before."""
        trust, jobs = rng.random(), self.routing.jobs
        if rng.random() < 0.5:
            if self.lesson is None:
                return self.routing.network
            order, gains, parents = self.lesson
            return tree_network(order, gains, np.where(rng.random(jobs) < 2 * trust, parents, np.arange(jobs) - 1))
        order, restoration = self.routing.restoration(self.incumbent.order)
        gains, parents = np.diff(np.array(restoration.levels, float)), np.arange(jobs) - 1
        skips = np.flatnonzero((gains[:-1] > 0) & (rng.random(jobs - 1) < trust)) + 1
        parents[skips] = np.maximum(skips - 1 - rng.geometric(0.3, len(skips)), -1)
        return tree_network(order, gains, parents)

    def _anneal(self, budget: Budget, rng: Generator) -> None:
        routing, routes = self.routing, self.incumbent.order
        jobs, lost = open_jobs(routing.data), float(self.incumbent.lost)

        def try_moves(iterations: int, temperature: float, rng: Generator) -> None:
            nonlocal routes, lost
            for job in rng.choice(jobs, 1 + iterations // ITERATIONS_A_STATE).tolist():
                if not budget.over and (other := self._neighbour(routes, job, rng)) is not None:
                    self.incumbent.offer(other, found := routing.lost(other))
                    if accepts(float(found) - lost, temperature, rng):
                        routes, lost = other, float(found)

        hottest = _HEAT * lost / len(jobs) ** 1.5
        anneal(try_moves, Schedule(hottest, _COOLING * hottest, 10 * len(jobs)), budget, rng)

    def _neighbour(self, routes: Routes, job: int, rng: Generator) -> list[Ints] | None:
        """The routes with a job moved or swapped, most often to about the same time; None if a crew may not."""
        data, other = self.routing.data, [route.tolist() for route in routes]
        own = next(crew for crew, route in enumerate(other) if job in route)
        crew, position = int(rng.choice(np.flatnonzero(data.may_do[:, job]))), other[own].index(job)
        ends = ends_of(data, routes)
        gap = int(np.searchsorted(ends[routes[crew]], ends[job]) + round(rng.standard_cauchy()))
        if gap < 0 or gap > len(other[crew]) or (crew, gap) == (own, position):
            return None
        if gap == len(other[crew]) or rng.random() < 0.6:
            other[crew].insert(gap, other[own].pop(position))
        elif data.may_do[own, other[crew][gap]]:
            other[own][position], other[crew][gap] = other[crew][gap], job
        else:
            return None
        return [np.array(route, np.int64) for route in other]


# Trees that stand in for a simulated service, so that the search can score millions of moves without simulating.
#
# Each job brings the gain that it brought in some order, once it and the jobs above it in the tree have ended. If each
# job lies below the one before it, the tree promises nothing that the order did not show. If it lies only below those
# that it was found to need, the tree lets the routes change much more, and may be wrong.


def tree_network(order: Ints, gains: Floats, parents: Ints) -> Network:
    """`parents` has, for each position of the order, that of the job above it, or -1."""
    utility, useful = np.zeros(len(order) + 1), np.flatnonzero(gains)
    if len(useful):
        utility[order[: useful[-1] + 1]] = gains[: useful[-1] + 1] + _DOUBT * gains[useful].mean()
    return Network(*adjacency(len(utility), np.column_stack([order, np.append(order, 0)[parents]])), utility)


def gains_along(routing: Routing, order: Ints) -> Floats:
    """What each repair of an order adds to the best service so far."""
    full, levels = float(service_of(routing.problem).full), [_served(routing, order[:0])]
    for count in range(1, len(order) + 1):
        levels.append(max(levels[-1], _served(routing, order[:count])) if levels[-1] < full else full)
    return np.diff(np.minimum(levels, full))


def needed_parents(routing: Routing, order: Ints, gains: Floats, budget: Budget) -> Ints:
    """For each gain, bisection finds the latest job without which it is lost, and so on up from that job."""

    def survives(chain: list[int], count: int) -> bool:
        budget.charge(ITERATIONS_A_STATE)
        others = np.append(order[:count], order[chain[1:]])
        return (
            _served(routing, np.append(others, order[chain[0]])) - _served(routing, others) >= _KEPT * gains[chain[0]]
        )

    parents, placed = np.full(len(order), -1), np.zeros(len(order), bool)
    for position in np.flatnonzero(gains).tolist():
        chain = [position]
        while chain[-1] >= 0 and not placed[last := chain[-1]]:
            count = last if budget.over else bisect_left(range(last), True, key=partial(survives, chain))
            parents[last], placed[last] = count - 1, True
            chain.append(count - 1)
    return parents


def _served(routing: Routing, jobs: Ints) -> float:
    service = cast(SimulatedService, service_of(routing.problem))
    return service.total(service.failed_after(routing.problem.internal.failed[jobs - 1]))
