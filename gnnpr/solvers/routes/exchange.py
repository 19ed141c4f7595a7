"""Moves that change which jobs are done: service takes a spare edge of the network in place of one of the tree.

Jobs that the new path needs come out of the pool, and those that only the old path needed go into it.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import inline_subroutine, subroutine
from gnnpr.model.rules import Ints
from gnnpr.solvers.routes.data import NEVER, RouteData
from gnnpr.solvers.routes.draws import draw, draw_small
from gnnpr.solvers.routes.moves import gap_near
from gnnpr.solvers.routes.state import CREW, KEPT, STOP, State, in_pool
from gnnpr.solvers.routes.tree import SPARE, Tree

_JOB, _CREW, _POSITION = range(3)  # the columns of `Exchange.edits`
_ABOVE = -1  # a mark that `regrow` does not leave


class Exchange(NamedTuple):
    edits: Ints  # a job in a route leaves it; one in the pool joins a crew, before the job at a position
    path: Ints  # the nodes whose service is turned round, from the spare edge on, and then the last one's parent


def empty_exchange(nodes: int) -> Exchange:
    return Exchange(np.zeros((nodes, 3), np.int64), np.zeros(nodes + 1, np.int64))


@inline_subroutine
def propose(state: State, tree: Tree, exchange: Exchange, unneeded: int, bits: int) -> tuple[int, int, int]:
    """Returns the node that now feeds the path, the path's length, and the number of edits: 0 if there is no move.

    If `unneeded` is a job, the move only takes that out.
    """
    path, edits, feeds = exchange.path, exchange.edits, tree.feeds
    along_tree, bits = draw(bits, 32)
    if unneeded or not along_tree or not tree.counts[SPARE]:
        # Where drives are no metric, a job that nothing needs may still be a short cut.
        job = edits[0, _JOB] = unneeded or draw(bits, len(state.sums))[0]
        return 0, 0, int(unneeded > 0 or in_pool(state, job))
    edge, bits = draw(bits, 2 * tree.counts[SPARE])
    v, source = tree.spare[edge >> 1, edge & 1], tree.spare[edge >> 1, 1 - (edge & 1)]
    _mark_path(tree.parent, tree.mark, source, np.int64(_ABOVE))
    length = cycle = 0
    while v and tree.mark[v] != _ABOVE:
        path[cycle], cycle = v, cycle + 1
        if not length and feeds[v] and state.end[v]:
            passed, bits = draw(bits, 8 if tree.utility[v] else 2)
            length = 0 if passed else cycle
        v = tree.parent[v]
    path[cycle] = v
    _mark_path(tree.parent, tree.mark, source, np.int64(0))
    if not length:
        return source, 0, 0

    count, subtree = 0, feeds[path[length - 1]]
    for index in range(1, cycle):
        if state.crew_of[path[index]] >= 0 and feeds[path[index - 1 if index < length else index]] == subtree:
            edits[count, _JOB], count = path[index], count + 1
    v = source
    while v and not feeds[v]:
        if in_pool(state, v):
            edits[count, _JOB], count = v, count + 1
        v = tree.parent[v]
    for index in range(length):
        if in_pool(state, path[index]):
            edits[count, _JOB], count = path[index], count + 1
    return source, length, count


@subroutine
def place_edits(
    data: RouteData, state: State, nearest: Ints, edits: Ints, count: int, time: int, in_place: bool, bits: int
) -> bool:
    """Find a gap for each new job: that of a job that leaves, or one nearby in space or near `time`."""
    leaving = 0
    for index in range(count):
        job = edits[index, _JOB]
        if not in_pool(state, job):
            edits[index, _CREW], edits[index, _POSITION] = state.crew_of[job], state.position[job]
            leaving, time = leaving + 1, state.end[job] - data.work[job]
            continue
        if in_place and index:
            model = index - leaving if index < 2 * leaving else index - 1
            crew, gap = edits[model, _CREW], edits[model, _POSITION]
        else:
            rank, bits = draw_small(bits, nearest.shape[1])
            choice, bits = draw(bits, 4)
            crew, gap = state.crew_of[nearest[job, rank]], state.position[nearest[job, rank]] + (choice & 1)
            if crew < 0 or choice > 1:
                crew, bits = draw(bits, len(state.length))
                gap, bits = gap_near(state, crew, time, bits)
        if not data.may_do[crew, job]:
            return False
        edits[index, _CREW], edits[index, _POSITION] = crew, gap
    return True


@subroutine
def write_edits(state: State, edits: Ints, count: int) -> int:
    """Write the trial. Returns the number of routes that change."""
    changed = written = 0
    for index in range(count):
        crew, kept, is_new = edits[index, _CREW], edits[index, _POSITION], True
        for other in range(count):
            if edits[other, _CREW] == crew:
                kept, is_new = min(kept, edits[other, _POSITION]), is_new and other >= index
        if not is_new:
            continue
        for position in range(kept, state.length[crew] + 1):
            stays = position < state.length[crew]
            for other in range(index, count):
                if edits[other, _POSITION] == position and edits[other, _CREW] == crew:
                    if in_pool(state, edits[other, _JOB]):
                        state.trial_jobs[written], written = edits[other, _JOB], written + 1
                    else:
                        stays = False
            if stays:
                state.trial_jobs[written], written = state.jobs[crew, position], written + 1
        state.changes[changed, CREW], state.changes[changed, KEPT], state.changes[changed, STOP] = crew, kept, written
        changed += 1
    return changed


@inline_subroutine
def turn_path(tree: Tree, path: Ints, length: int, source: int) -> None:
    """Let the path's nodes wait as if `source` fed them. They hang on the root meanwhile, which keeps the order."""
    wait = 0.0
    while source:
        wait, source = max(wait, tree.ready[source]), tree.parent[source]
    for index in range(length):
        wait = max(wait, tree.ready[path[index]])
        tree.ready[path[index]], tree.parent[path[index]] = wait, 0


@inline_subroutine
def pool_leavers(state: State, edits: Ints, count: int) -> None:
    """Before the trial is adopted."""
    for index in range(count):
        job = edits[index, _JOB]
        if not in_pool(state, job):
            state.crew_of[job], state.end[job] = -1, NEVER


@inline_subroutine
def _mark_path(parent: Ints, marks: Ints, v: int, mark: int) -> None:
    while v:
        marks[v], v = mark, parent[v]
