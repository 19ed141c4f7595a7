"""First routes: whenever a crew is free, it takes the job that brings the most for the time, drive included."""

from collections.abc import Iterator

import numpy as np

from gnnpr.compiling import kernel
from gnnpr.model.rules import Ints
from gnnpr.model.timetable import Routes
from gnnpr.solvers.baselines import greedy_order
from gnnpr.solvers.graph import horn, reorder
from gnnpr.solvers.instance import Instance
from gnnpr.solvers.routes.data import NEVER, Floats, RouteData, open_jobs
from gnnpr.solvers.routes.pooled import Pool, pooled_instance
from gnnpr.solvers.routes.state import routes_of
from gnnpr.solvers.routes.times import after, ends_of, visit
from gnnpr.solvers.routes.tree import Network, earliest_tree


def first_orders(instance: Instance, network: Network, pool: Pool) -> Iterator[Ints]:
    """Orders of all nodes for one crew: by Horn's rule on several trees, and by the greedy rule.

    The tree of the shortest jobs suits few crews, and that of the jobs that can end soonest suits many.
    """
    pooled = pooled_instance(instance, pool)[0]
    for lateness in 0.3, 0.0, 10.0:
        tree = earliest_tree(network, pool.sizes + lateness * pool.earliest)[0]
        yield horn(tree.parent, pooled.utility, pooled.demand)[0]
    yield reorder(pooled, greedy_order(pooled))


def priorities(data: RouteData, order: Ints, gains: Floats) -> Floats:
    """Each job's utility for a tick of work, from an order for one crew and what each of its repairs gains.

    It is the slope of the order's concave hull, so a job that only leads to a gain shares in it.
    """
    priority = np.zeros(len(data.work))
    priority[order] = hull_slopes(gains, np.maximum(data.work[order], 1))
    return priority


def hull_slopes(rises: Floats, widths: Floats | Ints) -> Floats:
    """The slope of a curve's concave hull over each of its pieces."""
    blocks: list[tuple[float, float, int]] = []
    for rise, width in zip(rises.tolist(), widths.tolist(), strict=True):
        size = 1
        while blocks and blocks[-1][0] * width < rise * blocks[-1][1]:
            earlier = blocks.pop()
            rise, width, size = rise + earlier[0], width + earlier[1], size + earlier[2]
        blocks.append((rise, width, size))
    return np.array([rise / width for rise, width, size in blocks for _ in range(size)])


def dispatched(data: RouteData, priority: Floats, thrift: float) -> list[Ints]:
    """Routes for the jobs with a priority above 0. Driving and waiting count `thrift` times."""
    no_routes = [np.empty(0, np.int64)] * len(data.base)
    return _extended(data, no_routes, priority * np.maximum(data.work, 1), data.work.astype(float), thrift)


def completed(data: RouteData, routes: Routes) -> list[Ints]:
    """The routes with all that they leave out at their ends, the nearest first."""
    return _extended(data, routes, np.ones(len(data.work)), np.zeros(len(data.work)), 1.0)


def _extended(data: RouteData, routes: Routes, worth: Floats, effort: Floats, thrift: float) -> list[Ints]:
    ends, jobs = ends_of(data, routes), open_jobs(data)
    clocks, places = data.free_at.copy(), data.base.copy()
    for crew, route in enumerate(routes):
        if len(route):
            clocks[crew], places[crew] = ends[route[-1]], data.place[route[-1]]
    crew_of, turn = np.full(len(ends), -1), np.zeros(len(ends), np.int64)
    _dispatch(
        data, jobs[(ends[jobs] == NEVER) & (worth[jobs] > 0)], worth, effort, thrift, clocks, places, crew_of, turn
    )
    return [np.append(*parts) for parts in zip(routes, routes_of(crew_of, turn, len(routes)), strict=True)]


@kernel
def _dispatch(
    data: RouteData,
    jobs: Ints,
    worth: Floats,
    effort: Floats,
    thrift: float,
    clocks: Ints,
    places: Ints,
    crew_of: Ints,
    turn: Ints,
) -> None:
    left = len(jobs)
    while left:
        crew, soonest = 0, NEVER
        for other in range(len(clocks)):
            begun = after(data.shifts, other, clocks[other], np.int64(1)) if clocks[other] < soonest else NEVER
            if begun < soonest:
                crew, soonest = other, begun
        chosen, most = -1, -1.0
        for index in range(left):
            job = jobs[index]
            if data.may_do[crew, job]:
                idle = max(data.drive[places[crew], data.place[job]], data.release[job] - soonest)
                value = worth[job] / (effort[job] + thrift * idle + 1e-3)
                if value > most:
                    chosen, most = index, value
        if chosen < 0:
            clocks[crew] = NEVER
            continue
        job, left = jobs[chosen], left - 1
        jobs[chosen], crew_of[job], turn[job] = jobs[left], crew, -left
        clocks[crew] = visit(data, crew, clocks[crew], np.int64(0), data.drive[places[crew], data.place[job]], job)[0]
        places[crew] = data.place[job]
