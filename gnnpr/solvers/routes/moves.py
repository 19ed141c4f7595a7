"""The routes that the search works on, the moves that it proposes, and how one is tried."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gnnpr.compiling import inline_subroutine, subroutine
from gnnpr.model.rules import Floats, Ints
from gnnpr.model.ticks import NEVER
from gnnpr.model.timing import Routes, Timing, on_duty_until
from gnnpr.solvers.instance import copy_into
from gnnpr.solvers.routes.routing import SPARE, Tree, ends_of, loss_along, visit, wait_of

# Several random choices from one random number, which would otherwise cost as much as scoring a move.

_LEVELS = 64
_BITS = 40  # which leaves room for 2**23 choices

WEIGHT, BACKWARD, MOMENT = range(3)  # the columns of `State.sums`
CREW, KEPT, STOP = range(3)  # the columns of `State.changes`
_RELOCATE, _RELOCATE_LONG, _SWAP, _REVERSE, _ACTIONS = range(5)  # between two crews, reversing exchanges their tails
SWAP_KINDS = 2 * _ACTIONS  # each action beside a job that is near in space, and then near in time
_JOB, _CREW, _POSITION = range(3)  # the columns of `Exchange.edits`
_EXCHANGES_A_SHORT_CUT = 32
_ABOVE = -1  # a mark that `regrow` does not leave
_OFFSETS = 7  # from the gap that suits a time, on each side
_LONGEST_RUN, _ONE_TURNED_IN = 4, 4  # of the runs in a short move
_ONE_CUT_IN, _ONE_SERVING_CUT_IN = 2, 8  # of the repairs that an exchange passes: those without utility, and with it


@inline_subroutine
def random_bits(rng: Generator) -> int:
    return int(rng.random() * (1 << _BITS))


@inline_subroutine
def draw(bits: int, choices: int) -> tuple[int, int]:
    """One of so many choices, and the bits for the next."""
    scaled = bits * choices
    return scaled >> _BITS, scaled & ((1 << _BITS) - 1)


@inline_subroutine
def draw_small(bits: int, choices: int) -> tuple[int, int]:
    """Like `draw`, but the first choices are the most likely."""
    level, bits = draw(bits, _LEVELS)
    return level * level * choices // _LEVELS**2, bits


# The routes that the search works on, and the changes that it tries.
#
# Only jobs that some node needs are in a route. The others, such as the second link of a ring, lie in a *pool* until
# the plan is handed out, and so cost the search no time.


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


def state_of(data: Timing, routes: Routes, nodes: int) -> State:
    crews, jobs = data.may_do.shape
    crew_of, position, end = np.zeros((3, nodes), np.int64)
    crew_of[:] = -1
    end[1:jobs] = ends_of(data, routes)[1:]
    table, length = np.zeros((crews, jobs), np.int64), np.array([len(route) for route in routes])
    for crew, route in enumerate(routes):
        table[crew, : len(route)] = route
        crew_of[route], position[route] = crew, np.arange(len(route))
    changes, trial = np.zeros((crews, 3), np.int64), np.zeros((2, jobs), np.int64)
    return State(table, length, crew_of, position, end, np.zeros((jobs, 3)), changes, *trial)


@inline_subroutine
def free_after(data: Timing, state: State, crew: int, kept: int) -> tuple[int, int]:
    """When and where a crew is free after so many jobs of its route."""
    if not kept:
        return data.free_at[crew], data.base[crew]
    job = state.jobs[crew, kept - 1]
    return state.end[job], data.place[job]


@subroutine
def save(state: State, plan: Ints) -> None:
    """Write each job's crew and position into the two rows of `plan`."""
    copy_into(plan[0], state.crew_of)
    copy_into(plan[1], state.position)


@subroutine
def restore(data: Timing, state: State, plan: Ints) -> None:
    """Go back to a plan that was saved."""
    state.length[:] = 0
    for job in range(1, plan.shape[1]):
        crew, position = plan[0, job], plan[1, job]
        state.crew_of[job], state.position[job] = crew, position
        state.end[job] = data.fixed_end[job]
        if crew >= 0:
            state.jobs[crew, position] = job
            state.length[crew] += 1
    for crew in range(len(state.length)):
        clock, rest_at, place = data.free_at[crew], np.int64(0), data.base[crew]
        for position in range(state.length[crew]):
            job = state.jobs[crew, position]
            clock, rest_at = visit(data, crew, clock, rest_at, data.drive[place, data.place[job]], job)
            state.end[job] = clock
            place = data.place[job]


@inline_subroutine
def in_pool(state: State, node: int) -> bool:
    return state.end[node] == NEVER


@subroutine
def add_up(data: Timing, state: State, weight: Floats) -> None:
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


# Moves that rearrange the routes. Each swaps two runs of jobs, either of which may be empty or turned round.
#
# That covers relocation, swap, 2-opt, or-opt and the exchange of tails. As in GILS-RVND (Silva, Subramanian, Vidal and
# Ochi, 2012), the new routes are a few runs of the old ones, so at fixed weights a move is scored in constant time.


class Run(NamedTuple):
    """The positions from `first` to `stop` − 1 of a crew's route."""

    crew: int
    first: int
    stop: int
    turned: bool


@inline_subroutine
def gap_near(state: State, crew: int, time: int, bits: int) -> tuple[int, int]:
    """A position at which a job would start at about this time, or now and then some way off."""
    low, high = 0, state.length[crew]
    while low < high:
        middle = (low + high) >> 1
        if state.end[state.jobs[crew, middle]] <= time:
            low = middle + 1
        else:
            high = middle
    offset, bits = draw_small(bits, _OFFSETS)
    later, bits = draw(bits, 2)
    gap = low + 1 + offset if later else low - offset
    return min(max(gap, 0), state.length[crew]), bits


@inline_subroutine
def propose_swap(
    data: Timing, state: State, nearest: Ints, job: int, kind: int, bits: int, more_bits: int
) -> tuple[Run, Run]:
    """Two runs to swap; two empty ones if the job cannot go where the move would put it."""
    follows, bits = draw(bits, 2)
    if kind < _ACTIONS:
        partner = nearest[job, draw_small(bits, nearest.shape[1])[0]]
        crew, gap = state.crew_of[partner], state.position[partner] + follows
    else:
        crew, bits = draw(bits, len(state.length))
        gap = gap_near(state, crew, state.end[job] - data.work[job], bits)[0]
    if crew < 0 or not data.may_do[crew, job]:
        return Run(crew, gap, gap, False), Run(crew, gap, gap, False)
    return _choose_runs(state, nearest, job, kind % _ACTIONS, crew, gap, follows, more_bits)


@inline_subroutine
def _choose_runs(
    state: State, nearest: Ints, job: int, action: int, crew: int, gap: int, follows: int, bits: int
) -> tuple[Run, Run]:
    """The runs whose swap puts a job into a gap of a crew's route: right after its left side, or before its right."""
    own, position = state.crew_of[job], state.position[job]
    if action == _REVERSE:
        if own != crew:
            tail = Run(own, position + 1 - follows, state.length[own], False)
            return tail, Run(crew, gap, state.length[crew], False)
        first, stop = min(gap, position + follows), max(gap, position + follows)
        return Run(own, first, stop, True), Run(own, stop, stop, False)

    extra, bits = draw_small(bits, _LONGEST_RUN)
    onward, bits = draw(bits, 2)
    last = position + extra if onward else position - extra
    if action == _RELOCATE_LONG:  # the far end of the run should suit the other side of the gap
        rank, bits = draw_small(bits, nearest.shape[1])
        side = gap if follows else gap - 1
        partner = nearest[state.jobs[crew, side], rank] if 0 <= side < state.length[crew] else 0
        anywhere, bits = draw(bits, state.length[own] * 3 // 2)  # a third of the time, this means the last
        last = state.position[partner] if state.crew_of[partner] == own else anywhere
    last = min(max(last, 0), state.length[own] - 1)
    turned = (last < position) == (follows > 0)  # so that the job itself comes to lie beside its partner
    moved = Run(own, min(position, last), max(position, last) + 1, turned)
    extra, bits = draw_small(bits, _LONGEST_RUN)
    size = extra + 1 if action == _SWAP else 0
    first, stop = (gap, min(gap + size, state.length[crew])) if follows else (max(gap - size, 0), gap)
    other = Run(crew, first, stop, draw(bits, _ONE_TURNED_IN)[0] == 0)
    return (other, moved) if own == crew and first <= moved.first else (moved, other)


@inline_subroutine
def is_move(one: Run, other: Run) -> bool:
    """Whether the runs lie apart, and their swap changes something."""
    sizes = one.stop - one.first, other.stop - other.first
    if one.crew != other.crew or one.stop < other.first:
        return sizes[0] + sizes[1] > 0
    turns = (one.turned and sizes[0] > 1) or (other.turned and sizes[1] > 1)
    return one.stop == other.first and (turns or min(sizes[0], sizes[1]) > 0)


@inline_subroutine
def _piece(state: State, one: Run, other: Run, number: int) -> Run:
    """The four runs that follow what stays. Between two crews, the third begins the second crew's."""
    if number == 0:
        return other
    if number == 1:
        return Run(one.crew, one.stop, other.first if one.crew == other.crew else state.length[one.crew], False)
    return one if number == 2 else Run(other.crew, other.stop, state.length[other.crew], False)


@inline_subroutine
def least_change(data: Timing, state: State, one: Run, other: Run) -> float:
    """The change in loss at fixed weights, less all that rounding to steps could save. No crew may rest or wait."""
    sums, change, moved = state.sums, 0.0, 0.0
    clock, place = free_after(data, state, one.crew, one.first)
    for number in range(4):
        if number == 2 and one.crew != other.crew:
            clock, place = free_after(data, state, other.crew, other.first)
        run = _piece(state, one, other, number)
        if run.first < run.stop:
            head, tail = state.jobs[run.crew, run.first], state.jobs[run.crew, run.stop - 1]
            before = state.jobs[run.crew, run.first - 1] if run.first else 0
            weight = sums[tail, WEIGHT] - sums[before, WEIGHT]
            moved += weight
            if run.turned:
                clock += data.drive[place, data.place[tail]] + data.work[tail]
                change += weight * (clock + sums[tail, BACKWARD]) - sums[tail, MOMENT] + sums[before, MOMENT]
                clock, place = clock + int(sums[tail, BACKWARD] - sums[head, BACKWARD]), data.place[head]
            else:
                delay = clock + data.drive[place, data.place[head]] + data.work[head] - state.end[head]
                change += weight * delay
                clock, place = state.end[tail] + delay, data.place[tail]
    return (change - moved * (data.ticks - 1)) / data.ticks


@subroutine
def write_trial(state: State, one: Run, other: Run) -> int:
    """Returns the number of routes that change."""
    count = row = 0
    state.changes[0, CREW], state.changes[0, KEPT] = one.crew, one.first
    for number in range(4):
        if number == 2 and one.crew != other.crew:
            state.changes[1, CREW] = other.crew
            state.changes[1, KEPT] = other.first
            row = 1
        run = _piece(state, one, other, number)
        for index in range(run.stop - run.first):
            state.trial_jobs[count] = state.jobs[run.crew, run.stop - 1 - index if run.turned else run.first + index]
            count += 1
        state.changes[row, STOP] = count
    return row + 1


# Moves that change which jobs are done: service takes a spare edge of the network in place of one of the tree.
#
# Jobs that the new path needs come out of the pool, and those that only the old path needed go into it.


class Exchange(NamedTuple):
    edits: Ints  # a job in a route leaves it; one in the pool joins a crew, before the job at a position
    path: Ints  # the nodes whose service is turned round, from the spare edge on, and then the last one's parent


@inline_subroutine
def propose_exchange(state: State, tree: Tree, exchange: Exchange, unneeded: int, bits: int) -> tuple[int, int, int]:
    """Returns the node that now feeds the path, the path's length, and the number of edits: 0 if there is no move.

    If `unneeded` is a job, the move only takes that out.
    """
    path, edits, feeds = exchange.path, exchange.edits, tree.feeds
    along_tree, bits = draw(bits, _EXCHANGES_A_SHORT_CUT)
    if unneeded or not along_tree or not tree.counts[SPARE]:
        # Where drives are no metric, a job that nothing needs may still be a short cut.
        edits[0, _JOB] = unneeded or draw(bits, len(state.sums))[0]
        return 0, 0, 1 if unneeded or in_pool(state, edits[0, _JOB]) else 0

    # Climb from one end of a spare edge until the paths of both ends meet, and cut the path at some repair on the way.
    edge, bits = draw(bits, tree.counts[SPARE])
    side, bits = draw(bits, 2)
    v, source = tree.spare[edge, side], tree.spare[edge, 1 - side]
    _mark_path(tree.parent, tree.mark, source, np.int64(_ABOVE))
    length = cycle = 0
    while v and tree.mark[v] != _ABOVE:
        path[cycle] = v
        cycle += 1
        if not length and feeds[v] and state.end[v]:
            passed, bits = draw(bits, _ONE_SERVING_CUT_IN if tree.utility[v] else _ONE_CUT_IN)
            length = 0 if passed else cycle
        v = tree.parent[v]
    path[cycle] = v
    _mark_path(tree.parent, tree.mark, source, np.int64(0))
    if not length:
        return source, 0, 0

    # The jobs that fed nothing but the part that is cut off leave, and those on its new path join.
    count, cut_off = 0, feeds[path[length - 1]]
    for index in range(1, cycle):
        below = path[index - 1 if index < length else index]
        if state.crew_of[path[index]] >= 0 and feeds[below] == cut_off:
            edits[count, _JOB] = path[index]
            count += 1
    v = source
    while v and not feeds[v]:
        if in_pool(state, v):
            edits[count, _JOB] = v
            count += 1
        v = tree.parent[v]
    for index in range(length):
        if in_pool(state, path[index]):
            edits[count, _JOB] = path[index]
            count += 1
    return source, length, count


@subroutine
def place_edits(
    data: Timing, state: State, nearest: Ints, edits: Ints, count: int, time: int, in_place: bool, bits: int
) -> bool:
    """Find a gap for each new job: that of a job that leaves, or one nearby in space or near `time`."""
    leaving = 0
    for index in range(count):
        job = edits[index, _JOB]
        if not in_pool(state, job):
            edits[index, _CREW], edits[index, _POSITION] = state.crew_of[job], state.position[job]
            leaving += 1
            time = state.end[job] - data.work[job]
            continue
        if in_place and index:
            model = index - leaving if index < 2 * leaving else index - 1
            crew, gap = edits[model, _CREW], edits[model, _POSITION]
        else:
            rank, bits = draw_small(bits, nearest.shape[1])
            by_time, bits = draw(bits, 2)
            follows, bits = draw(bits, 2)
            partner = nearest[job, rank]
            crew, gap = state.crew_of[partner], state.position[partner] + follows
            if crew < 0 or by_time:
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
                kept = min(kept, edits[other, _POSITION])
                is_new &= other >= index
        if not is_new:
            continue
        for position in range(kept, state.length[crew] + 1):
            stays = position < state.length[crew]
            for other in range(index, count):
                if edits[other, _POSITION] == position and edits[other, _CREW] == crew:
                    if in_pool(state, edits[other, _JOB]):
                        state.trial_jobs[written] = edits[other, _JOB]
                        written += 1
                    else:
                        stays = False
            if stays:
                state.trial_jobs[written] = state.jobs[crew, position]
                written += 1
        state.changes[changed, CREW], state.changes[changed, KEPT], state.changes[changed, STOP] = crew, kept, written
        changed += 1
    return changed


@inline_subroutine
def turn_path(tree: Tree, path: Ints, length: int, source: int) -> None:
    """Let the path's nodes wait as if `source` fed them. They hang on the root meanwhile, which keeps the order."""
    wait = 0.0
    while source:
        wait = max(wait, tree.ready[source])
        source = tree.parent[source]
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
        marks[v] = mark
        v = parent[v]


# Trying one move.
#
# Along a fixed tree the loss is convex in the jobs' ends, and the weights are a subgradient. So the change at fixed
# weights is a lower bound, which refuses most moves in constant time, or in one pass over the changed routes where
# crews rest or wait. Only the moves that pass are scored along the tree.


@inline_subroutine
def time_trial(data: Timing, state: State, tree: Tree, changed: int) -> float:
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
            state.trial_ends[index] = clock
            place = data.place[job]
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
        v = path[index]
        tree.ready[v], tree.parent[v] = wait_of(ticks, state.end[v]), path[index + 1]
    if lost > most:
        for job in state.trial_jobs[:timed]:
            tree.ready[job] = wait_of(ticks, state.end[job])
    return lost


@inline_subroutine
def adopt_trial(state: State, changed: int) -> None:
    first = 0
    for row in range(changed):
        crew, position = state.changes[row, CREW], state.changes[row, KEPT]
        for index in range(first, state.changes[row, STOP]):
            job = state.trial_jobs[index]
            state.jobs[crew, position] = job
            state.crew_of[job], state.position[job] = crew, position
            state.end[job] = state.trial_ends[index]
            position += 1
        state.length[crew] = position
        first = state.changes[row, STOP]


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
                disturbed[count % len(disturbed)] = job
                disturbed[(count + 1) % len(disturbed)] = before or job
                count += 2
            before = job
        first = state.changes[row, STOP]
    return count
