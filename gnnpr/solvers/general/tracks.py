"""An order with the service at each of its moments, and a guess at the loss of a changed order from few simulations.

Where a changed order runs along the old one, its states differ from the old states by the same few repairs. What
those add or take away changes seldom along such a run, so it is taken to lie between its values at the run's two
ends. Most changes are seen to be bad from one or two states. A change is accepted only once every state is simulated.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import inline_subroutine, subroutine
from gnnpr.model.restoration import Floats
from gnnpr.model.rules import Ints, step_of
from gnnpr.service.network import Flags
from gnnpr.service.simulated import TOLERANCE


class Timing(NamedTuple):
    work: Ints
    arrived: Ints
    rate: int
    joining: Ints  # the clock at which each crew can start
    in_hand: Ints  # the crew of each job that is under way; those come first in every order
    clocks: Ints  # room for each crew's clock
    ends: Ints  # room for the clock at each moment


class Track(NamedTuple):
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


def track_of(count: int) -> Track:
    order, finished, steps, keys = np.zeros((4, count + 1), np.int64)
    return Track(order[:count], finished, steps, keys, np.zeros(count + 1), np.zeros(count + 1, bool))


@subroutine
def lay_out(timing: Timing, memo: Memo, old: Track, new: Track) -> None:
    """Work out the moments of `new.order`, and look up what is known of them."""
    count, clocks, ends = len(new.order), timing.clocks, timing.ends
    for crew in range(len(clocks)):
        clocks[crew] = timing.joining[crew]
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
        new.steps[moment], step = following - step, following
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
def estimate(old: Track, new: Track, old_moments: Ints, full: float, in_turn: bool) -> tuple[float, int]:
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
                    steps, last = steps + new.steps[between], between
                level = max(level, new.served[between])
                lost += (full - level) * new.steps[between]
        doubt = (abs(left - right) + TOLERANCE * abs(full) + 1e-300) * steps
        if doubt > most_doubt:
            best, most_doubt = (first + last) // 2 if anchored else last, doubt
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
def copy_track(source: Track, target: Track) -> None:
    for position in range(len(source.order)):
        target.order[position] = source.order[position]
    for moment in range(len(source.keys)):
        target.finished[moment], target.steps[moment] = source.finished[moment], source.steps[moment]
        target.keys[moment], target.known[moment] = source.keys[moment], source.known[moment]
        target.served[moment] = source.served[moment]


@inline_subroutine
def _runs_on(new: Track, old_moments: Ints, moment: int, shift: int) -> bool:
    return moment < len(new.finished) and old_moments[new.finished[moment]] == moment + shift
