"""Trying one move.

Along a fixed tree the loss is convex in the jobs' ends, and the weights are a subgradient. So the change at fixed
weights is a lower bound, which refuses most moves in constant time, or in one pass over the changed routes where crews
rest or wait. Only the moves that pass are scored along the tree.
"""

import numpy as np

from gnnpr.compiling import inline_subroutine, subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.routes.data import RouteData
from gnnpr.solvers.routes.exchange import turn_path
from gnnpr.solvers.routes.state import CREW, KEPT, STOP, State, free_after
from gnnpr.solvers.routes.times import on_duty_until, visit, wait_of
from gnnpr.solvers.routes.tree import Tree, loss_along


@inline_subroutine
def time_trial(data: RouteData, state: State, tree: Tree, changed: int) -> float:
    """Find the trial's ends. Returns the change in loss at fixed weights, or infinity if a crew may not do a job."""
    first, change = 0, 0.0
    for row in range(changed):
        crew = state.changes[row, CREW]
        clock, place = free_after(data, state, crew, state.changes[row, KEPT])
        rest_at = on_duty_until(data.shifts, crew, clock)
        for index in range(first, state.changes[row, STOP]):
            job = state.trial_jobs[index]
            if not data.may_do[crew, job]:
                return np.inf
            clock, rest_at = visit(data, crew, clock, rest_at, data.drive[place, data.place[job]], job)
            state.trial_ends[index], place = clock, data.place[job]
            change += tree.weight[job] * (wait_of(data.ticks, clock) - tree.ready[job])
        first = state.changes[row, STOP]
    return change


@inline_subroutine
def trial_loss(
    ticks: int, state: State, tree: Tree, changed: int, path: Ints, length: int, source: int, most: float
) -> float:
    """The loss of a timed trial along the tree. The tree keeps the trial's waits unless that is above `most`."""
    timed = state.changes[changed - 1, STOP]
    for index in range(timed):
        tree.ready[state.trial_jobs[index]] = wait_of(ticks, state.trial_ends[index])
    if length:
        turn_path(tree, path, length, source)
    lost = loss_along(tree)
    for index in range(length):
        tree.ready[path[index]], tree.parent[path[index]] = wait_of(ticks, state.end[path[index]]), path[index + 1]
    for index in range(timed if lost > most else 0):
        tree.ready[state.trial_jobs[index]] = wait_of(ticks, state.end[state.trial_jobs[index]])
    return lost


@inline_subroutine
def adopt_trial(state: State, changed: int) -> None:
    first = 0
    for row in range(changed):
        crew, position = state.changes[row, CREW], state.changes[row, KEPT]
        for index in range(first, state.changes[row, STOP]):
            job = state.jobs[crew, position] = state.trial_jobs[index]
            state.crew_of[job], state.position[job], state.end[job] = crew, position, state.trial_ends[index]
            position += 1
        state.length[crew], first = position, state.changes[row, STOP]


@subroutine
def note_disturbed(state: State, changed: int, disturbed: Ints, count: int) -> int:
    """Add the jobs to which the trial gives a new neighbour to a ring of `count` so far. Returns the new count."""
    first = 0
    for row in range(changed):
        kept = state.changes[row, KEPT]
        before = state.jobs[state.changes[row, CREW], kept - 1] if kept else 0
        for index in range(first, state.changes[row, STOP]):
            job = state.trial_jobs[index]
            if state.crew_of[job] != state.crew_of[before] or abs(state.position[job] - state.position[before]) != 1:
                disturbed[count % len(disturbed)], disturbed[(count + 1) % len(disturbed)] = job, before or job
                count += 2
            before = job
        first = state.changes[row, STOP]
    return count
