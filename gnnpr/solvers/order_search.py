"""The search for like crews under a simulated rule: annealing over orders, with few simulations for each move.

This file has the moves, the guess at a move's loss, the compiled chain, and `Search`, which runs it.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from gnnpr.compiling import inline_subroutine, kernel, subroutine
from gnnpr.model.result import State
from gnnpr.model.rules import Floats, Ints, step_of
from gnnpr.service.base import TOLERANCE, Simulator
from gnnpr.service.flow_network import Flags
from gnnpr.solvers.annealing import Schedule, anneal, pick
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.instance import copy_into
from gnnpr.solvers.jobs import Jobs, Layout

_LONGEST_PATH, _LONGEST_WALK = 8, 60
_BLOCK_SCALE = 1.2  # a block has one job, and about so many more
_PULL_BLOCK, _PUSH_BLOCK, _DROP_BLOCK, _PULL_PATH = 0.15, 0.3, 0.4, 0.65  # summed chances; the rest are exchanges
# The chances that a path goes to a job that comes soon, that another job is pulled with it, and that it follows the
# job that feeds each part now.
_PATH_TO_SOON, _PULL_ANOTHER, _FEED_AS_NOW = 0.4, 0.25, 0.6
# The chances that an exchange is for a job nearby, that one more job leaves, and that it goes where the other stood.
_EXCHANGE_NEARBY, _PUSH_ANOTHER, _SWAP_PLACES = 0.85, 0.3, 0.35
_ANY_SUPPLY = 1e-9  # as a share of a part's own load
_MOST_DRAWS = 8  # of the position at which a move begins
_SCORING_SLICE = 32  # simulations
_MOST_MEMO_BITS = 18
_ITERATIONS, _PHASE, _ASKED, _USEFUL = range(4)  # in `counters`; an iteration is a move or a simulation
_FULL, _TEMPERATURE, _LOST, _LEAST_LOST, _ACCEPTABLE, _STEPS_A_JOB, _FLOOR = range(7)  # in `figures`
_IDLE, _NEW_ORDER, _JUDGING = range(3)  # phases
_NO_CHOICES = np.random.default_rng(0)  # for scoring, which draws nothing
_STAYS, _PULLED, _PUSHED = range(3)  # roles in a move
_ONLY_SCORE = -1.0  # as a temperature
_SOME_DOUBT = 1e-300  # so that a guess is checked even where nothing is served


# Random changes to an order. A repair is seldom of use alone, so the moves carry whole paths and blocks.


class _Move(NamedTuple):
    """Some jobs are pulled forward to one position, and others are pushed back to another."""

    positions: Ints  # of each job in the order as it stands
    pulled: Ints  # the last comes first
    roles: Ints  # of each job
    queue: Ints  # room for a search of the layout
    seen: Ints  # the last search that came to each vertex; the entry after them counts the searches
    frontier: Ints


def _move_of(layout: Layout) -> _Move:
    count, vertices = len(layout.elements), len(layout.cover)
    positions, pulled, roles, frontier = np.zeros((4, count), np.int64)
    return _Move(positions, pulled, roles, np.zeros(vertices, np.int64), np.zeros(vertices + 1, np.int64), frontier)


@subroutine
def _propose(layout: Layout, move: _Move, old: Ints, new: Ints, at: int, useful: int, rng: Generator) -> bool:
    """Try to write an order that changes from the position `at` on. Jobs from `useful` on gain nothing now."""
    count, kind = len(old), rng.random()
    move.roles[:] = _STAYS
    pulled, back_to = 0, count
    block = 1 + int(-np.log(1 - rng.random()) * _BLOCK_SCALE)
    further = at + int((useful - at + 1) ** rng.random())  # near more often than far
    if kind < _PULL_BLOCK:
        for position in range(min(further + block, count) - 1, further - 1, -1):
            pulled = _pull(move, pulled, old[position])
    elif kind < _DROP_BLOCK:
        for position in range(at, min(at + block, count)):
            move.roles[old[position]] = _PUSHED
        if kind < _PUSH_BLOCK:
            back_to = further + block
    elif kind < _PULL_PATH:
        position = further if rng.random() < _PATH_TO_SOON else at + 1 + pick(count - at - 1, rng)
        pulled = _gather(layout, move, pulled, old[min(position, count - 1)], at, rng)
    else:  # exchange a job, and some beside it, for one that may do as much
        job = old[at]
        is_near = rng.random() < _EXCHANGE_NEARBY
        other = _nearby(layout, move, job, at, rng) if is_near else old[at + pick(count - at, rng)]
        move.roles[job] = _PUSHED
        while other >= 0 and rng.random() < _PUSH_ANOTHER:
            extra = _nearby(layout, move, job, at, rng) if rng.random() < 0.5 else old[min(at + block, count - 1)]
            if extra >= 0 and extra != other:
                move.roles[extra] = _PUSHED
        if other < 0 or other == job:
            return False
        pulled = _gather(layout, move, pulled, other, at, rng)
        if rng.random() < _SWAP_PLACES:
            back_to = move.positions[other]  # type: ignore[assignment]
    _rearrange(move, old, new, at, pulled, back_to)
    return True


@subroutine
def _rearrange(move: _Move, old: Ints, new: Ints, at: int, pulled: int, back_to: int) -> None:
    copy_into(new, old[:at])
    for entry in range(pulled):
        new[at + entry] = move.pulled[pulled - 1 - entry]
    filled, back_to = at + pulled, min(back_to, len(old))
    for position in range(at, len(old) + 1):
        if position == back_to:
            for earlier in range(at, len(old)):
                if move.roles[old[earlier]] == _PUSHED:
                    new[filled] = old[earlier]
                    filled += 1
        if position < len(old) and move.roles[old[position]] == _STAYS:
            new[filled] = old[position]
            filled += 1


@subroutine
def _gather(layout: Layout, move: _Move, pulled: int, job: int, at: int, rng: Generator) -> int:
    """Pull a job with a path that feeds it, and now and then others close by. Returns how many are pulled."""
    while job >= 0 and move.roles[job] == _STAYS:
        pulled = _feed(layout, move, _pull(move, pulled, job), job, at, rng)
        job = _nearby(layout, move, job, at, rng) if rng.random() < _PULL_ANOTHER else -1
    return pulled


@subroutine
def _feed(layout: Layout, move: _Move, pulled: int, job: int, at: int, rng: Generator) -> int:
    """Spread from a job through what is whole at the position `at`, and pull jobs in the way, until a source."""
    count = len(move.roles)
    enough = 1.0 if rng.random() < 0.5 else _ANY_SUPPLY
    move.seen[-1] += 1
    search = move.seen[-1]
    move.seen[job] = search
    move.queue[0] = job
    done, reached, waiting = 0, 1, 0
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
                    if other >= count or move.positions[other] < at or move.roles[other] == _PULLED:
                        move.queue[reached] = other
                        reached += 1
                    elif move.roles[other] == _STAYS:
                        move.frontier[waiting] = other
                        waiting += 1
        if not waiting:
            break
        chosen = pick(waiting, rng)
        if rng.random() < _FEED_AS_NOW:
            for entry in range(waiting):
                if move.positions[move.frontier[entry]] < move.positions[move.frontier[chosen]]:
                    chosen = entry
        move.queue[reached] = move.frontier[chosen]
        pulled = _pull(move, pulled, move.frontier[chosen])
        reached += 1
        waiting -= 1
        move.frontier[chosen] = move.frontier[waiting]
    return pulled


@subroutine
def _nearby(layout: Layout, move: _Move, job: int, at: int, rng: Generator) -> int:
    """A job from the position `at` on, which a random walk from this one meets; or -1."""
    before = here = layout.elements[job]
    for _ in range(_LONGEST_WALK):
        first, degree = layout.element_starts[here], layout.element_starts[here + 1] - layout.element_starts[here]
        if not degree:
            break
        turn = pick(degree, rng)
        if layout.element_neighbours[first + turn] == before:
            turn = (turn + 1) % degree
        before, here = here, layout.element_neighbours[first + turn]
        other = layout.element_jobs[here]
        is_later = other >= 0 and other != job and move.positions[other] >= at
        if is_later and move.roles[other] == _STAYS and rng.random() < 0.5:
            return other
    return -1


@inline_subroutine
def _pull(move: _Move, pulled: int, job: int) -> int:
    move.pulled[pulled] = job
    move.roles[job] = _PULLED
    return pulled + 1


# An order with the service at each of its moments, and a guess at the loss of a changed order from few simulations.
#
# Where a changed order runs along the old one, its states differ from the old states by the same few repairs. What
# those add or take away changes seldom along such a run, so it is taken to lie between its values at the run's two
# ends. Most changes are seen to be bad from one or two states. A change is accepted only once every state is simulated.


class _Timing(NamedTuple):
    work: Ints
    arrived: Ints
    rate: int
    joining: Ints  # the clock at which each crew can start
    in_hand: Ints  # the crew of each job that is under way; those come first in every order
    clocks: Ints  # room for each crew's clock
    ends: Ints  # room for the clock at each moment


class _Track(NamedTuple):
    """`order` has an entry for each job, and the others one for each moment."""

    order: Ints
    finished: Ints  # the job whose end begins the moment
    steps: Ints  # that have the moment's service
    keys: Ints  # a hash of the state
    served: Floats
    known: Flags  # whether `served` is simulated, and not a guess


class Memo(NamedTuple):
    """What states serve, by their keys. A new state takes the place of an old one."""

    tags: Ints  # a random number for each job, and one more for the state in which nothing is repaired
    keys: Ints  # its size is a power of 2
    served: Floats


def _track_of(count: int) -> _Track:
    order, finished, steps, keys = np.zeros((4, count + 1), np.int64)
    return _Track(order[:count], finished, steps, keys, np.zeros(count + 1), np.zeros(count + 1, bool))


@subroutine
def _lay_out(timing: _Timing, memo: Memo, old: _Track, new: _Track) -> None:
    """Work out the moments of `new.order`, and look up what is known of them."""
    count, clocks, ends = len(new.order), timing.clocks, timing.ends
    copy_into(clocks, timing.joining)
    for position in range(count):
        job, crew = new.order[position], 0
        if position < len(timing.in_hand):
            crew = timing.in_hand[position]
        else:
            for other in range(1, len(clocks)):
                if clocks[other] < clocks[crew]:
                    crew = other
        clocks[crew] += timing.work[job]
        moment = position + 1
        while ends[moment - 1] > clocks[crew]:
            ends[moment], new.finished[moment] = ends[moment - 1], new.finished[moment - 1]
            moment -= 1
        ends[moment], new.finished[moment] = clocks[crew], job
    step, key = 1, memo.tags[count]
    for moment in range(count + 1):
        following = step_of(ends[moment + 1], timing.arrived, timing.rate) if moment < count else step
        new.steps[moment] = following - step
        step = following
        if moment:
            key ^= memo.tags[new.finished[moment]]
        new.keys[moment] = key
        if key == old.keys[moment] and old.known[moment]:
            new.served[moment], new.known[moment] = old.served[moment], True
        else:
            slot = key & (len(memo.keys) - 1)
            new.known[moment] = memo.keys[slot] == key
            if new.known[moment]:
                new.served[moment] = memo.served[slot]


@subroutine
def _estimate(old: _Track, new: _Track, old_moments: Ints, full: float, in_turn: bool) -> tuple[float, int]:
    """A hopeful guess at the loss of `new`, and the moment that is best simulated next; -1 if the loss is certain.

    `old_moments` has each job's moment in `old`. A run gets the better of the differences at its ends. The next moment
    halves the run that is most in doubt or, if `in_turn`, is the first that is unknown.
    """
    count, enough = len(new.order), full - TOLERANCE * abs(full)
    lost, level, best, most_doubt = 0.0, new.served[0], -1, 0.0
    if not new.known[0]:
        return 0.0, 0
    moment = 0
    while moment <= count:
        if new.known[moment]:
            if new.steps[moment] or not moment:
                level = max(level, new.served[moment])
                if level >= enough:
                    break
            lost += (full - level) * new.steps[moment]
            moment += 1
            continue
        first, shift = moment, old_moments[new.finished[moment]] - moment
        while _runs_on(new, old_moments, moment + 1, shift) and not new.known[moment + 1]:
            moment += 1
        anchored = _runs_on(new, old_moments, moment + 1, shift)
        left = new.served[first - 1] - old.served[first - 1 + shift]
        right = new.served[moment + 1] - old.served[moment + 1 + shift] if anchored else 0.0
        change = max(left, right)
        steps, last = 0, first
        for between in range(first, moment + 1):
            new.served[between] = min(old.served[between + shift] + change, full)
            if new.steps[between]:
                if level < enough or not steps:
                    steps += new.steps[between]
                    last = between
                level = max(level, new.served[between])
                lost += (full - level) * new.steps[between]
        doubt = (abs(left - right) + TOLERANCE * abs(full) + _SOME_DOUBT) * steps
        if doubt > most_doubt:
            most_doubt = doubt
            best = (first + last) // 2 if anchored else last
            if not new.known[first - 1] and new.steps[first - 1]:
                best = first - 1
            if in_turn:
                best, most_doubt = first, np.inf
            while not new.steps[best]:
                best += 1
        moment += 1
    for later in range(moment + 1, count + 1):
        if not new.known[later]:
            new.served[later] = full
    return lost, best


@subroutine
def _copy_track(source: _Track, target: _Track) -> None:
    copy_into(target.order, source.order)
    copy_into(target.finished, source.finished)
    copy_into(target.steps, source.steps)
    copy_into(target.keys, source.keys)
    copy_into(target.served, source.served)
    copy_into(target.known, source.known)


@inline_subroutine
def _runs_on(new: _Track, old_moments: Ints, moment: int, shift: int) -> bool:
    return moment < len(new.finished) and old_moments[new.finished[moment]] == moment + shift


# The chain: simulated annealing over orders, which stops whenever it needs a state simulated.
#
# So one kernel serves a compiled simulator, EPANET and a function of the user's alike.


class _Chain(NamedTuple):
    timing: _Timing
    layout: Layout
    move: _Move
    memo: Memo
    current: _Track
    trial: _Track
    best: _Track
    moments: Ints  # of each job in `current`
    failed: Flags  # the state to simulate
    counters: Ints
    figures: Floats


@kernel
def _advance(chain: _Chain, answer: float, rng: Generator) -> bool:
    """Take in what `chain.failed` serves, unless it is NaN. Returns True with the next state, or False at the limit."""
    counters, figures, trial = chain.counters, chain.figures, chain.trial
    if not np.isnan(answer):
        moment = counters[_ASKED]
        answer = max(answer, figures[_FLOOR])
        slot = trial.keys[moment] & (len(chain.memo.keys) - 1)
        trial.served[moment], trial.known[moment] = answer, True
        chain.memo.keys[slot], chain.memo.served[slot] = trial.keys[moment], answer
    while counters[_ITERATIONS] > 0:
        if counters[_PHASE] == _IDLE:
            if figures[_TEMPERATURE] == _ONLY_SCORE:
                break
            counters[_ITERATIONS] -= 1
            _try_a_move(chain, rng)
            continue
        if counters[_PHASE] == _NEW_ORDER:
            _lay_out(chain.timing, chain.memo, chain.current, trial)
            counters[_PHASE] = _JUDGING
        lost, moment = _estimate(chain.current, trial, chain.moments, figures[_FULL], figures[_LOST] == np.inf)
        if lost > figures[_ACCEPTABLE]:
            counters[_PHASE] = _IDLE
        elif moment < 0:
            _accept(chain, lost)
        else:
            for later in range(1, len(trial.finished)):
                chain.failed[trial.finished[later]] = later > moment
            counters[_ASKED] = moment
            counters[_ITERATIONS] -= 1
            return True
    return False


@cache
def _advancing_under(simulate: Callable[[Any, Flags], float]) -> Callable[..., bool]:
    """As `_advance`, but it asks only for a state that a rule's compiled simulator cannot vouch for."""

    @kernel
    def advance(chain: _Chain, arrays: Any, answer: float, rng: Generator) -> bool:
        while _advance(chain, answer, rng):
            answer = simulate(arrays, chain.failed)
            if np.isnan(answer):
                return True
        return False

    return advance


@subroutine
def _try_a_move(chain: _Chain, rng: Generator) -> None:
    """Moves go mostly where much is still lacking, and are hotter there."""
    current, figures, useful = chain.current, chain.figures, chain.counters[_USEFUL]
    fixed, at_first = len(chain.timing.in_hand), max(figures[_FULL] - current.served[0], 0.0)
    at, lacking = fixed, 0.0
    for _ in range(_MOST_DRAWS):
        at = fixed + pick(useful - fixed, rng)
        lacking = min(max(figures[_FULL] - current.served[at], 0.0), at_first)
        if rng.random() ** 2 * at_first < lacking:
            break
    if _propose(chain.layout, chain.move, current.order, chain.trial.order, at, useful, rng):
        temperature = figures[_TEMPERATURE] * lacking * figures[_STEPS_A_JOB]
        figures[_ACCEPTABLE] = figures[_LOST] - temperature * np.log(1 - rng.random())
        chain.counters[_PHASE] = _NEW_ORDER


@subroutine
def _accept(chain: _Chain, lost: float) -> None:
    current, figures = chain.current, chain.figures
    _copy_track(chain.trial, current)
    enough = figures[_FULL] - TOLERANCE * abs(figures[_FULL])
    count = useful = len(current.order)
    steps = 0
    for moment in range(count, 0, -1):
        chain.move.positions[current.order[moment - 1]] = moment - 1
        chain.moments[current.finished[moment]] = moment
        steps += current.steps[moment - 1]
        if current.served[moment] >= enough and current.known[moment]:
            useful = moment
    begun = useful + len(chain.timing.joining) - 1  # by then, the other crews have a job each
    chain.counters[_USEFUL] = min(max(begun, len(chain.timing.in_hand) + 1), count)
    chain.counters[_PHASE] = _IDLE
    figures[_LOST], figures[_STEPS_A_JOB] = lost, steps / count
    if lost < figures[_LEAST_LOST]:
        figures[_LEAST_LOST] = lost
        _copy_track(current, chain.best)


class Search:
    """An annealing chain, which remembers the states that it has seen from run to run.

    Args:
        jobs: what to put in order.
        layout: of the same jobs.
        simulator: a compiled one for this search alone; None to call the problem's rule of service.
        one_crew: whether to judge orders as one crew would do them, which takes fewer simulations.
        memo: that of another search over the same jobs, in the same thread.
    """

    def __init__(
        self, jobs: Jobs, layout: Layout, simulator: Simulator | None, one_crew: bool = False, memo: Memo | None = None
    ) -> None:
        self.jobs, self.simulator, count = jobs, simulator, len(jobs)
        self.memo = memo or _empty_memo(count)
        self._chain = chain = _Chain(
            _timing_of(jobs, one_crew),
            layout,
            _move_of(layout),
            self.memo,
            _track_of(count),
            _track_of(count),
            _track_of(count),
            np.zeros(count, np.int64),
            np.zeros(count + 1, bool),
            np.zeros(4, np.int64),
            np.zeros(7),
        )
        chain.figures[_FULL] = jobs.service.full if simulator is None else self.served(chain.failed)
        floor = jobs.problem.served_before  # a compiled simulator knows only the bare rule
        chain.figures[_FLOOR] = floor.total if isinstance(floor, State) else -np.inf
        self._advance: Callable[[float, Generator], bool] = partial(_advance, chain)
        if simulator is not None:
            self._advance = partial(_advancing_under(simulator.kernel), chain, simulator.arrays)

    def served(self, failed: Flags) -> float:
        """`failed` has a flag for each job, and a False after them."""
        total = np.nan if self.simulator is None else self.simulator.kernel(self.simulator.arrays, failed)
        return self.jobs.served_unless(failed) if np.isnan(total) else max(total, self._chain.figures[_FLOOR])

    def lost(self, order: Ints, budget: Budget | None = None) -> float:
        """The loss of an order, from which the next moves start; infinite if the budget ends first."""
        chain = self._chain
        chain.trial.order[:] = chain.best.order[:] = order
        chain.moments[order] = np.arange(1, len(order) + 1)
        chain.current.served[:], chain.current.known[:] = 0, False
        chain.figures[[_LOST, _LEAST_LOST, _ACCEPTABLE]] = np.inf
        chain.counters[_PHASE] = _NEW_ORDER
        while chain.counters[_PHASE] != _IDLE and not (budget and budget.over):
            self._iterate(_SCORING_SLICE, _ONLY_SCORE, budget, _NO_CHOICES)
        return float(chain.figures[_LOST])

    def run(
        self, order: Ints, budget: Budget, hot: float, cold: float, rng: Generator, damped: bool = False
    ) -> tuple[Ints, float]:
        """Anneal from an order, and return `best`. If `damped`, a run that is short for its jobs runs colder."""
        if 0 < self.lost(order, budget) < np.inf:
            schedule = Schedule(hot, cold, self.useful**2 if damped else 1e-9)
            anneal(lambda iterations, heat, rng: self._iterate(iterations, heat, budget, rng), schedule, budget, rng)
        return self.best

    @property
    def best(self) -> tuple[Ints, float]:
        """The best order since the last call of `lost` or `run`, and its loss."""
        return self._chain.best.order.copy(), float(self._chain.figures[_LEAST_LOST])

    @property
    def useful(self) -> int:
        """About how many repairs it takes to reach full service."""
        return int(self._chain.counters[_USEFUL])

    def _iterate(self, iterations: int, temperature: float, budget: Budget | None, rng: Generator) -> None:
        chain, answer = self._chain, np.nan
        chain.counters[_ITERATIONS], chain.figures[_TEMPERATURE] = iterations, temperature
        while self._advance(answer, rng):
            answer = self.jobs.served_unless(chain.failed)
            if budget and budget.over:
                chain.counters[_ITERATIONS] = 0

    def share_states(self) -> None:
        """Tell the rule of service what the states of the last run's best order serve, to save simulating them."""
        best, service = self._chain.best, self.jobs.service
        failed = service.damaged.copy()
        for moment in range(1, len(best.finished)):
            failed[self.jobs.elements[best.finished[moment]]] = False
            if best.known[moment]:
                service.remember(failed, best.served[moment])


def _empty_memo(count: int) -> Memo:
    slots = 2 ** min(count + 4, _MOST_MEMO_BITS)
    return Memo(np.random.default_rng(0).integers(1, 2**62, count + 1), np.zeros(slots, np.int64), np.zeros(slots))


def _timing_of(jobs: Jobs, one_crew: bool) -> _Timing:
    """Work with too many digits for 64 bits is rounded, which can mislead the search but not the final score."""
    counts, total = jobs.counts, sum(jobs.work)
    unit = total // 2**60 + 1
    crews = [(0, jobs.under_way)] if one_crew else jobs.crews
    crew_of = {job: crew for crew, (_, in_hand) in enumerate(crews) for job in in_hand}
    return _Timing(
        np.array([max(work // unit, 1) for work in jobs.work], np.int64),
        np.array([min(work, 2 * total) // unit for work in counts.arrived], np.int64),
        max(min(counts.rate, 2 * total) // unit, 1),
        np.array([min(clock, total) // unit for clock, _ in crews], np.int64),
        np.array([crew_of[job] for job in jobs.under_way], np.int64),
        np.zeros(len(crews), np.int64),
        np.zeros(len(jobs) + 1, np.int64),
    )
