"""The most that crews can earn, if a job pays by the time at which it ends and may be done more than once.

This is the q-route relaxation of vehicle routing, without walks that go straight back. Time on duty is counted in
*cells*, rounded down, so that no true route earns more. Crews of one shift and the same skills share one table.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import inline_subroutine, kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.routes.data import Floats, RouteData
from gnnpr.solvers.routes.times import time_on_duty

_SUCCESSORS = 16  # any other job counts as being as near as the last of these


class Team(NamedTuple):
    """Like crews, and the jobs that they may do, which are numbered anew."""

    jobs: Ints
    work: Ints  # in cells, with the least drive to the job; never 0
    first_cell: Ints  # before which the job cannot end
    successors: Ints  # jobs × the nearest few × (the job, the cells of the further drive, the cells until it ends)
    starts: Ints  # crews × jobs: the cell in which each job would end as the crew's first
    span: Ints  # of each cell
    steps_left: Floats  # in that span, for a repair that ends in the cell


class Tables(NamedTuple):
    """Cells × jobs × (the best walk on from ending a job in a cell, and the best that goes to another job next)."""

    earned: Floats
    next_job: NDArray[np.int32]  # -1 if the walk stops
    next_cell: NDArray[np.int32]
    anywhere: Floats  # the most for a crew that arrives, in each cell, at the job of its choice
    best_job: Ints


def teams_of(
    data: RouteData, jobs: Ints, hops: Ints, sizes: Ints, earliest: Ints, edges: Ints, cell: int
) -> list[Team]:
    """`hops` has the ticks from each job, and then from each base, to the end of each job; never below its size."""
    alike: dict[bytes, list[int]] = {}
    for crew in range(len(data.base)):
        alike.setdefault(data.may_do[crew, jobs].tobytes() + data.shifts[crew].tobytes(), []).append(crew)
    teams = []
    for crews in alike.values():
        own = np.flatnonzero(data.may_do[crews[0], jobs])
        if not len(own):
            continue
        work, between = sizes[own], hops[np.ix_(own, own)]
        further = np.where(np.eye(len(own), dtype=bool), between.max() + 1, between - work)
        near = np.argsort(further, axis=1, kind="stable")[:, : min(_SUCCESSORS, len(own) - 1)]
        lengths = [np.take_along_axis(ticks, near, 1) // cell for ticks in (further, between)]
        starts = time_on_duty(data, crews[0], 0, data.free_at[crews])[:, None] + hops[len(jobs) :][crews][:, own]
        first_cell = time_on_duty(data, crews[0], 0, earliest[own]) // cell
        steps = _steps_of_cells(data, crews[0], int(edges[-1]), cell)
        span = np.searchsorted(edges, steps) - 1
        successors, steps_left = np.stack([near, *lengths], axis=2), (edges[span + 1] - steps + 1).astype(float)
        teams.append(Team(jobs[own], work // cell, first_cell, successors, starts // cell, span, steps_left))
    return teams


def tables_for(teams: list[Team]) -> Tables:
    cells, jobs = max(len(team.span) for team in teams), max(len(team.jobs) for team in teams)
    walks = np.zeros((cells, jobs, 2)), np.zeros((cells, jobs, 2), np.int32), np.zeros((cells, jobs, 2), np.int32)
    return Tables(*walks, np.zeros(cells), np.zeros(cells, np.int64))


def _steps_of_cells(data: RouteData, crew: int, last_step: int, cell: int) -> Ints:
    """The first step by whose end the crew has had each number of cells on duty, up to the last step."""
    wanted = np.arange(0, time_on_duty(data, crew, 0, np.array([last_step * data.ticks]))[0] + 1, cell)
    low, high = np.ones(len(wanted), np.int64), np.full(len(wanted), last_step)
    while (low < high).any():
        middle = (low + high) // 2
        enough = time_on_duty(data, crew, 0, middle * data.ticks) >= wanted
        low, high = np.where(enough, low, middle + 1), np.where(enough, middle, high)
    return low


@kernel
def best_walks(team: Team, tables: Tables, price: Floats, later: Floats, visits: Floats, steps_done: Floats) -> float:
    """What the team earns at most. Adds its walks' visits, and the steps after them, to the spans in which they end.

    A job that ends in a span earns its `price` for each step that is left of it, and `later`.
    """
    cells, jobs, near = len(team.span), len(team.jobs), team.successors.shape[1]
    earned, next_job, next_cell = tables.earned, tables.next_job, tables.next_cell
    for cell in range(cells - 1, -1, -1):
        tables.anywhere[cell], span = 0.0, team.span[cell]
        for job in range(jobs):
            end = max(cell + team.work[job], team.first_cell[job])
            if end < cells and earned[end, job, 0] > tables.anywhere[cell]:
                tables.anywhere[cell], tables.best_job[cell] = earned[end, job, 0], job
        for job in range(jobs):
            if cell < team.first_cell[job]:
                continue
            best, second = (0.0, -1, 0), (0.0, -1, 0)
            for rank in range(near):
                arrival = cell + team.successors[job, rank, 1]
                if arrival >= cells or tables.anywhere[arrival] <= second[0]:
                    break
                if rank == near - 1 and near < jobs - 1:
                    other = tables.best_job[arrival]
                    second = (tables.anywhere[arrival], other, max(arrival + team.work[other], team.first_cell[other]))
                    best = second if second[0] > best[0] else best
                    break
                other = team.successors[job, rank, 0]
                end = max(cell + team.successors[job, rank, 2], team.first_cell[other])
                if end < cells:
                    walk = (earned[end, other, _choice(next_job, end, other, job)], other, end)
                    if walk[0] > best[0]:
                        best, second = walk, best
                    elif walk[0] > second[0]:
                        second = walk
            pay = price[span, team.jobs[job]] * team.steps_left[cell] + later[span, team.jobs[job]]
            earned[cell, job, 0], next_job[cell, job, 0], next_cell[cell, job, 0] = pay + best[0], best[1], best[2]
            earned[cell, job, 1], next_job[cell, job, 1], next_cell[cell, job, 1] = (
                pay + second[0],
                second[1],
                second[2],
            )

    total = 0.0
    for crew in range(len(team.starts)):
        most, job, cell, before = 0.0, -1, 0, -2
        for other in range(jobs):
            end = max(team.starts[crew, other], team.first_cell[other])
            if end < cells and earned[end, other, 0] > most:
                most, job, cell = earned[end, other, 0], other, end
        total += most
        while job >= 0:
            visits[team.span[cell], team.jobs[job]] += 1
            steps_done[team.span[cell], team.jobs[job]] += team.steps_left[cell]
            choice = _choice(next_job, cell, job, before)
            before, job, cell = job, next_job[cell, job, choice], next_cell[cell, job, choice]
    return total


@inline_subroutine
def _choice(next_job: NDArray[np.int32], cell: int, job: int, before: int) -> int:
    """Which of a job's two walks a crew takes that comes from `before`."""
    return int(next_job[cell, job, 0] == before)
