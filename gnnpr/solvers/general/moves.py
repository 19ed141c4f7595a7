"""Random changes to an order. A repair is seldom of use alone, so the moves carry whole paths and blocks."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gnnpr.compiling import inline_subroutine, subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.general.layout import Layout

_LONGEST_PATH, _LONGEST_WALK = 8, 60
_PULL_BLOCK, _PUSH_BLOCK, _DROP_BLOCK, _PULL_PATH = 0.15, 0.3, 0.4, 0.65  # summed chances; the rest are exchanges


class Move(NamedTuple):
    """Some jobs are pulled forward to one position, and others are pushed back to another."""

    positions: Ints  # of each job in the order as it stands
    pulled: Ints  # the last comes first
    roles: Ints  # for each job: 1 if it is pulled, -1 if pushed, else 0
    queue: Ints  # room for a search of the layout
    seen: Ints  # the last search that came to each vertex; the entry after them counts the searches
    frontier: Ints


def move_of(layout: Layout) -> Move:
    count, vertices = len(layout.elements), len(layout.cover)
    positions, pulled, roles, frontier = np.zeros((4, count), np.int64)
    return Move(positions, pulled, roles, np.zeros(vertices, np.int64), np.zeros(vertices + 1, np.int64), frontier)


@subroutine
def propose(layout: Layout, move: Move, old: Ints, new: Ints, at: int, useful: int, rng: Generator) -> bool:
    """Try to write an order that changes from the position `at` on. Jobs from `useful` on gain nothing now."""
    count, kind = len(old), rng.random()
    for job in range(count):
        move.roles[job] = 0
    pulled, back_to = 0, count
    block = 1 + int(-np.log(1 - rng.random()) * 1.2)
    further = at + int((useful - at + 1) ** rng.random())  # near more often than far
    if kind < _PULL_BLOCK:
        for position in range(min(further + block, count) - 1, further - 1, -1):
            pulled = _pull(move, pulled, old[position])
    elif kind < _DROP_BLOCK:
        for position in range(at, min(at + block, count)):
            move.roles[old[position]] = -1
        if kind < _PUSH_BLOCK:
            back_to = further + block
    elif kind < _PULL_PATH:
        position = further if rng.random() < 0.4 else at + 1 + _below(count - at - 1, rng)
        pulled = _gather(layout, move, pulled, old[min(position, count - 1)], at, rng)
    else:  # exchange a job, and some beside it, for one that may do as much
        job = old[at]
        other = _nearby(layout, move, job, at, rng) if rng.random() < 0.85 else old[at + _below(count - at, rng)]
        move.roles[job] = -1
        while other >= 0 and rng.random() < 0.3:
            extra = _nearby(layout, move, job, at, rng) if rng.random() < 0.5 else old[min(at + block, count - 1)]
            if extra >= 0 and extra != other:
                move.roles[extra] = -1
        if other < 0 or other == job:
            return False
        pulled = _gather(layout, move, pulled, other, at, rng)
        if rng.random() < 0.35:
            back_to = move.positions[other]  # type: ignore[assignment]
    _rearrange(move, old, new, at, pulled, back_to)
    return True


@subroutine
def _rearrange(move: Move, old: Ints, new: Ints, at: int, pulled: int, back_to: int) -> None:
    for position in range(at):
        new[position] = old[position]
    for entry in range(pulled):
        new[at + entry] = move.pulled[pulled - 1 - entry]
    filled, back_to = at + pulled, min(back_to, len(old))
    for position in range(at, len(old) + 1):
        if position == back_to:
            for earlier in range(at, len(old)):
                if move.roles[old[earlier]] < 0:
                    new[filled] = old[earlier]
                    filled += 1
        if position < len(old) and not move.roles[old[position]]:
            new[filled] = old[position]
            filled += 1


@subroutine
def _gather(layout: Layout, move: Move, pulled: int, job: int, at: int, rng: Generator) -> int:
    """Pull a job with a path that feeds it, and now and then others close by. Returns how many are pulled."""
    while job >= 0 and not move.roles[job]:
        pulled = _feed(layout, move, _pull(move, pulled, job), job, at, rng)
        job = _nearby(layout, move, job, at, rng) if rng.random() < 0.25 else -1
    return pulled


@subroutine
def _feed(layout: Layout, move: Move, pulled: int, job: int, at: int, rng: Generator) -> int:
    """Spread from a job through what is whole at the position `at`, and pull jobs in the way, until a source."""
    count, enough = len(move.roles), 1.0 if rng.random() < 0.5 else 1e-9
    move.seen[-1] += 1
    search = move.seen[job] = move.seen[-1]
    move.queue[0], done, reached, waiting = job, 0, 1, 0
    for _ in range(_LONGEST_PATH):
        while done < reached:
            vertex = move.queue[done]
            done += 1
            if layout.cover[vertex] >= enough:
                return pulled
            for entry in range(layout.starts[vertex], layout.starts[vertex + 1]):
                other = layout.neighbours[entry]
                if move.seen[other] != search:
                    move.seen[other] = search
                    if other >= count or move.positions[other] < at or move.roles[other] > 0:
                        move.queue[reached] = other
                        reached += 1
                    elif not move.roles[other]:
                        move.frontier[waiting] = other
                        waiting += 1
        if not waiting:
            break
        chosen = _below(waiting, rng)
        if rng.random() < 0.6:  # the one that feeds this part now
            for entry in range(waiting):
                if move.positions[move.frontier[entry]] < move.positions[move.frontier[chosen]]:
                    chosen = entry
        move.queue[reached] = move.frontier[chosen]
        pulled, reached, waiting = _pull(move, pulled, move.frontier[chosen]), reached + 1, waiting - 1
        move.frontier[chosen] = move.frontier[waiting]
    return pulled


@subroutine
def _nearby(layout: Layout, move: Move, job: int, at: int, rng: Generator) -> int:
    """A job from the position `at` on, which a random walk from this one meets; or -1."""
    before = here = layout.elements[job]
    for _ in range(_LONGEST_WALK):
        first, degree = layout.element_starts[here], layout.element_starts[here + 1] - layout.element_starts[here]
        if not degree:
            break
        turn = _below(degree, rng)
        if layout.element_neighbours[first + turn] == before:
            turn = (turn + 1) % degree
        before, here = here, layout.element_neighbours[first + turn]
        other = layout.element_jobs[here]
        if other >= 0 and other != job and move.positions[other] >= at and not move.roles[other] and rng.random() < 0.5:
            return other
    return -1


@inline_subroutine
def _pull(move: Move, pulled: int, job: int) -> int:
    move.pulled[pulled], move.roles[job] = job, 1
    return pulled + 1


@inline_subroutine
def _below(limit: int, rng: Generator) -> int:
    return int(rng.random() * limit)
