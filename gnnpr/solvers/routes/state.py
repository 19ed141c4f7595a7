"""The routes that the search works on, and the changes that it tries.

Only jobs that some node needs are in a route. The others, such as the second link of a ring, lie in a *pool* until the
plan is handed out, and so cost the search no time.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import inline_subroutine, subroutine
from gnnpr.model.rules import Ints
from gnnpr.model.timetable import Routes
from gnnpr.solvers.routes.data import NEVER, Floats, RouteData
from gnnpr.solvers.routes.times import ends_of, visit

WEIGHT, BACKWARD, MOMENT = range(3)  # the columns of `State.sums`
CREW, KEPT, STOP = range(3)  # the columns of `State.changes`


class State(NamedTuple):
    """A *trial* gives new ends to some routes: for each, a row of `changes` and a stretch of `trial_jobs`."""

    jobs: Ints  # crews × positions
    length: Ints
    crew_of: Ints  # of each node; -1 if it is in no route
    position: Ints
    end: Ints  # of each node's repair: 0 if it needs none, and NEVER in the pool
    sums: Floats  # for each job, over its route up to it: see `add_up`
    changes: Ints  # a crew, the number of its jobs that stay, and where its new ones stop in `trial_jobs`
    trial_jobs: Ints
    trial_ends: Ints


def state_of(data: RouteData, routes: Routes, nodes: int) -> State:
    crews, jobs = data.may_do.shape
    shapes = ((crews, jobs), crews, nodes, nodes, nodes, (crews, 3), jobs, jobs)
    integers = [np.zeros(shape, np.int64) for shape in shapes]
    state = State._make([*integers[:5], np.zeros((jobs, 3)), *integers[5:]])
    state.crew_of[:], state.end[1:jobs] = -1, ends_of(data, routes)[1:]
    for crew, route in enumerate(routes):
        state.jobs[crew, : len(route)], state.length[crew] = route, len(route)
        state.crew_of[route], state.position[route] = crew, np.arange(len(route))
    return state


def routes_of(crew_of: Ints, position: Ints, crews: int) -> list[Ints]:
    jobs = np.lexsort((position, crew_of))
    return np.split(jobs, np.searchsorted(crew_of[jobs], np.arange(crews)))[1:]


@inline_subroutine
def free_after(data: RouteData, state: State, crew: int, kept: int) -> tuple[int, int]:
    """When and where a crew is free after so many jobs of its route."""
    if not kept:
        return data.free_at[crew], data.base[crew]
    job = state.jobs[crew, kept - 1]
    return state.end[job], data.place[job]


@subroutine
def save(state: State, plan: Ints) -> None:
    for job in range(plan.shape[1]):
        plan[0, job], plan[1, job] = state.crew_of[job], state.position[job]


@subroutine
def restore(data: RouteData, state: State, plan: Ints) -> None:
    """Go back to a plan that was saved."""
    for crew in range(len(state.length)):
        state.length[crew] = 0
    for job in range(1, plan.shape[1]):
        state.crew_of[job], state.position[job], state.end[job] = plan[0, job], plan[1, job], data.fixed_end[job]
        if plan[0, job] >= 0:
            state.jobs[plan[0, job], plan[1, job]] = job
            state.length[plan[0, job]] += 1
    for crew in range(len(state.length)):
        clock, rest_at, place = data.free_at[crew], np.int64(0), data.base[crew]
        for position in range(state.length[crew]):
            job = state.jobs[crew, position]
            clock, rest_at = visit(data, crew, clock, rest_at, data.drive[place, data.place[job]], job)
            state.end[job], place = clock, data.place[job]


@inline_subroutine
def in_pool(state: State, node: int) -> bool:
    return state.end[node] == NEVER


@subroutine
def add_up(data: RouteData, state: State, weight: Floats) -> None:
    """Running sums along each route, from which any run of it is scored in constant time, in either direction.

    WEIGHT sums the weights. BACKWARD is the time from the end of this job to the end of the first, for a crew that
    goes the other way. MOMENT sums weight × (BACKWARD + the job's end).
    """
    for crew in range(len(state.length)):
        total = backward = moment = 0.0
        for position in range(state.length[crew]):
            job = state.jobs[crew, position]
            if position:
                before = state.jobs[crew, position - 1]
                backward += data.drive[data.place[job], data.place[before]] + data.work[before]
            total += weight[job]
            moment += weight[job] * (backward + state.end[job])
            state.sums[job, WEIGHT], state.sums[job, BACKWARD], state.sums[job, MOMENT] = total, backward, moment
