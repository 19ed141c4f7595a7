"""Trees that stand in for a simulated service, so that the search can score millions of moves without simulating.

Each job brings the gain that it brought in some order, once it and the jobs above it in the tree have ended. If each
job lies below the one before it, the tree promises nothing that the order did not show. If it lies only below those
that it was found to need, the tree lets the routes change much more, and may be wrong. The true rule has the last word.
"""

from bisect import bisect_left
from functools import partial
from typing import cast

import numpy as np
from numpy.random import Generator

from gnnpr.model.rules import Floats, Ints, adjacency
from gnnpr.model.timing import Routes
from gnnpr.service import service_of
from gnnpr.service.base import SimulatedService
from gnnpr.solvers.any_rule import ITERATIONS_A_STATE
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.routes.routing import Network, Routing
from gnnpr.solvers.routes.search import search

Lesson = tuple[Ints, Floats, Ints]  # a good order of all jobs, each one's gain, and the position of the job it needs

_SECONDS_A_JOB = 1e-3  # for one search on a stand-in
_SKIP_ENDS = 0.3  # the chance, at each job that is passed over, that the one before it is needed
_KEPT = 0.8  # of a gain, for it to count as still there
_DOUBT = 0.02  # of the mean gain: the worth of a job that seems of no use, but came before full service


def search_stand_ins(
    routing: Routing, incumbent: Incumbent, lesson: Lesson | None, budget: Budget, rng: Generator
) -> None:
    """Search on one after another, and offer what each gives."""
    while not budget.over:
        network = _stand_in(routing, incumbent.order, lesson, rng)
        part = budget.part(most_seconds=_SECONDS_A_JOB * routing.jobs)
        found = search(routing.data, network, routing.nearest, incumbent.order, part, rng)
        if not incumbent.budget.over:
            routing.offer(found, incumbent)
            budget.charge(ITERATIONS_A_STATE * routing.jobs)


def _stand_in(routing: Routing, best: Routes, lesson: Lesson | None, rng: Generator) -> Network:
    """A tree from the lesson or from the best plan, in which a random share of jobs wait for the one before."""
    trust, jobs = rng.random(), routing.jobs
    chain = np.arange(jobs) - 1
    if rng.random() < 0.5:
        if lesson is None:
            return routing.network
        order, gains, parents = lesson
        return tree_network(order, gains, np.where(rng.random(jobs) < 2 * trust, parents, chain))
    order, restoration = routing.restoration(best)
    gains = np.diff(np.array(restoration.levels, float))
    skips = np.flatnonzero((gains[:-1] > 0) & (rng.random(jobs - 1) < trust)) + 1
    chain[skips] = np.maximum(skips - 1 - rng.geometric(_SKIP_ENDS, len(skips)), -1)
    return tree_network(order, gains, chain)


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
        gain = _served(routing, np.append(others, order[chain[0]])) - _served(routing, others)
        return gain >= _KEPT * gains[chain[0]]

    parents, placed = np.full(len(order), -1), np.zeros(len(order), bool)
    for position in np.flatnonzero(gains).tolist():
        chain = [position]
        while chain[-1] >= 0 and not placed[chain[-1]]:
            last = chain[-1]
            count = last if budget.over else bisect_left(range(last), True, key=partial(survives, chain))
            parents[last], placed[last] = count - 1, True
            chain.append(count - 1)
    return parents


def _served(routing: Routing, jobs: Ints) -> float:
    service = cast(SimulatedService, service_of(routing.problem))
    return service.total_after(routing.problem.internal.failed[jobs - 1])
