"""The search for routes: several plans are annealed and kicked, and the field narrows while the kicks go on."""

import math
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gnnpr.compiling import inline_subroutine, kernel, subroutine
from gnnpr.model.rules import Floats, Ints
from gnnpr.model.timing import LENGTH, Routes, Timing
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.instance import sums_to_end
from gnnpr.solvers.routes.moves import (
    SWAP_KINDS,
    Exchange,
    State,
    add_up,
    adopt_trial,
    draw,
    free_after,
    is_move,
    least_change,
    note_disturbed,
    place_edits,
    pool_leavers,
    propose_exchange,
    propose_swap,
    random_bits,
    restore,
    save,
    state_of,
    time_trial,
    trial_loss,
    write_edits,
    write_trial,
)
from gnnpr.solvers.routes.routing import (
    Network,
    Tree,
    earliest_tree,
    loss_of,
    regrow,
    routes_of,
    tree_of,
    wait_of,
    waits_of,
    weigh,
)

_ANNEALING, _KICKING, _SETTLING = np.array([[0.15, 0.005], [0.15, 0.03], [0.02, 0.003]])  # first and last temperatures
_SECONDS_TO_SETTLE, _PLENTY_FOR_FULL_HEAT = 2e-5, 0.2
_JOBS_A_CREW, _JOBS_MORE = 10, 50  # the time to settle is that for each pair of jobs, with so many more partners
_FEWEST_ENTRANTS, _ENTRY_SHARE = 3, 0.55
_ANNEALING_SHARE, _LONE_ANNEALING_SHARE, _KICKING_SHARE = 0.3, 0.7, 0.85  # of what is left of a run

_MOVES_AN_ITERATION = 16
_MOVES_OF_A_TREE = 16  # accepted ones, after which it is grown anew
_KINDS = SWAP_KINDS + 2  # the last two are exchanges: in place, and elsewhere
_PERIODS, _MENU = 64, 256
_BASE_SHARE = 0.3  # of the mean success, which every kind of move is granted
_MEMORY = 100_000  # tries, over which the record of the kinds of move fades
_LEAST_RECORD = np.array([[1], [1e-3]])  # of effort and effect, so that no entry fades to 0
_TREE_EFFORT = 3  # of scoring a move along the tree, where proposing it and timing it take 1 each
_MOST_EFFECT = 3.0  # of one move, in temperatures
_ONE_AFIELD_IN = 6  # moves of a descent; a kick shifts times all along a route, so it also looks further afield
_MOST_UPHILL, _UPHILL_HEAT, _DESCENT_HEAT = 16, 3.0, 0.015
_MOST_DISTURBED, _TRIES_A_JOB = 32, 25  # a descent ends after so many tries without gain for each disturbed job
_BEST, _BEFORE_KICK = range(2)  # the plans that are kept
_UPHILL, _IDLE, _DISTURBED = range(3)  # the entries of `_Control.kick`
_EFFORT, _EFFECT = range(2)  # the rows of `_Control.record`
_SOME_HEAT = 1e-300  # so that an effect can be counted in temperatures where nothing waits
_loss = itemgetter(1)  # of routes with their loss


def search(data: Timing, network: Network, nearest: Ints, routes: Routes, budget: Budget, rng: Generator) -> list[Ints]:
    """The best routes that it finds, which leave out the jobs that nothing needs."""
    tree = tree_of(data, network, routes)[0]
    routes = [route[tree.feeds[route] > 0] for route in routes]
    size = sum(map(len, routes))
    if not size or budget.over:
        return routes
    seconds = _SECONDS_TO_SETTLE * size * (size + _JOBS_A_CREW * len(routes) + _JOBS_MORE)  # for one plan
    plenty = min(budget.seconds_left / seconds, _FEWEST_ENTRANTS)
    # A short run could not mend what full heat melts.
    warmth, kick_warmth = min(1.0, plenty / _PLENTY_FOR_FULL_HEAT) ** 0.5, (plenty / _FEWEST_ENTRANTS) ** 0.5

    def run(start: Routes, part: Budget, annealing: float) -> tuple[list[Ints], float]:
        """Anneal for that share of the budget, then kick, and settle the best plan."""
        annealer = Annealer(data, network, nearest, start)
        if annealing:
            annealer.cool(part.part(annealing), _ANNEALING * warmth, rng)
            annealer.forget_best()  # so that the start does not win every time
        annealer.cool(part.part(_KICKING_SHARE), _KICKING * kick_warmth, rng, kicks=True)
        annealer = Annealer(data, network, nearest, annealer.best[0])
        annealer.cool(part.part(), _SETTLING * kick_warmth, rng, kicks=True)
        return annealer.best

    field = [(list(routes), loss_of(data, network, routes))]
    if plenty < _FEWEST_ENTRANTS:
        return min(field[0], run(routes, budget.part(), _LONE_ANNEALING_SHARE), key=_loss)[0]
    while budget.fraction < _ENTRY_SHARE and not budget.over:
        field.append(run(routes, budget.part(most_seconds=seconds), _ANNEALING_SHARE))
    entrants, turn = len(field) / 2, 0
    while not budget.over:
        left = (1 - budget.fraction) / (1 - _ENTRY_SHARE)
        field = sorted(field, key=_loss)[: math.ceil(entrants**left - 0.5)]
        turn = (turn + 1) % len(field)
        field[turn] = min(field[turn], run(field[turn][0], budget.part(most_seconds=seconds), 0), key=_loss)
    return min(field, key=_loss)[0]


# Simulated annealing and iterated local search, over routes and the tree of who waits for whom.
#
# A delay costs in proportion to the utility that is still waiting, so the temperature falls along each route as well as
# with time. Annealing settles on plans that are good while warm, which need not be the best when cold. *Kicks* reach
# the others: a few moves uphill, a descent around the jobs that they disturbed, and a return if that was of no use.


class _Control(NamedTuple):
    menu: Ints  # kinds of move, each as often as it is to be tried
    record: Floats  # of each kind
    scale: Floats  # of the temperature, for each period of time
    routed: Ints
    disturbed: Ints
    kick: Ints  # the moves uphill that are still to come, the tries since the last gain, and the jobs disturbed
    plans: Ints
    losses: Floats


class Annealer:
    """One plan under search. It remembers the best that it has passed. `nearest` is from `nearest_jobs`."""

    def __init__(self, data: Timing, network: Network, nearest: Ints, routes: Routes) -> None:
        self.data, self.network, self.nearest = data, network, nearest
        jobs, nodes = len(data.work), len(network.utility)
        self.state = state_of(data, routes, nodes)
        # No crew ever rests, or waits for a job's earliest start.
        self.steady = not data.shifts[:, 0, LENGTH].any() and bool(data.release.max() <= data.free_at.min())
        self.tree = earliest_tree(network, waits_of(data, self.state.end))[0]
        menu, routed, disturbed, kick = (np.zeros(size, np.int64) for size in (_MENU, jobs, _MOST_DISTURBED, 3))
        record, scale, plans = np.ones((2, _KINDS)), np.zeros(_PERIODS), np.zeros((2, 2, jobs), np.int64)
        self._control = _Control(menu, record, scale, routed, disturbed, kick, plans, np.zeros(2))
        self._exchange = Exchange(np.zeros((nodes, 3), np.int64), np.zeros(nodes + 1, np.int64))
        self.forget_best()

    @property
    def best(self) -> tuple[list[Ints], float]:
        crew_of, position = self._control.plans[_BEST]
        return routes_of(crew_of, position, len(self.data.base)), float(self._control.losses[_BEST])

    def forget_best(self) -> None:
        control, jobs = self._control, len(self.data.work)
        control.plans[:] = self.state.crew_of[:jobs], self.state.position[:jobs]
        control.losses[:] = regrow(self.network, self.tree, 0)

    def cool(self, budget: Budget, heats: Floats, rng: Generator, *, kicks: bool = False) -> None:
        """From one heat to another. At 1, a loss like that of delaying a whole route by a job is often accepted."""
        for iterations in budget.slices():
            heat = heats[0] * (heats[1] / heats[0]) ** budget.fraction
            self.run(iterations * _MOVES_AN_ITERATION, heat, rng, kicks=kicks)

    def run(self, tries: int, heat: float, rng: Generator, *, kicks: bool = False) -> None:
        if self.state.length.any() and self.tree.utility.any():
            self._choose_menu(tries)
            arrays = self.data, self.network, self.nearest, self.state, self.tree, self._exchange, self._control
            _search(*arrays, tries, float(heat), 1 / self._set_scale(), self.steady, kicks, rng)

    def _choose_menu(self, tries: int) -> None:
        """The kinds of move that have lately changed most for their effort come most often."""
        record = self._control.record
        success = record[_EFFECT] / record[_EFFORT]
        shares = np.cumsum(success + _BASE_SHARE * success.mean())
        self._control.menu[:] = np.searchsorted(shares, (np.arange(_MENU) + 0.5) / _MENU * shares[-1])
        record[:] = record / (1 + tries / _MEMORY) + _LEAST_RECORD

    def _set_scale(self) -> float:
        """Returns the ticks in a period."""
        tree, state, ticks = self.tree, self.state, self.data.ticks
        serves, busy = tree.utility > 0, np.flatnonzero(state.length)
        waits, utility = tree.works[serves], tree.utility[serves]
        period = (waits.max() + 1) / _PERIODS
        periods = np.minimum(waits / period, _PERIODS - 1)  # a float may be too large to tell its successor from it
        waiting = sums_to_end(np.bincount(periods.astype(np.int64), utility, _PERIODS))
        spent = state.end[state.jobs[busy, state.length[busy] - 1]] - self.data.free_at[busy]
        steps_a_job = spent.sum(dtype=float) / ticks / state.length.sum()
        self._control.scale[:] = waiting / len(busy) * steps_a_job
        return period * ticks


@kernel
def _search(
    data: Timing,
    network: Network,
    nearest: Ints,
    state: State,
    tree: Tree,
    change: Exchange,
    control: _Control,
    tries: int,
    heat: float,
    periods_a_tick: float,
    steady: bool,
    kicks: bool,
    rng: Generator,
) -> None:
    kick, lost, routed = control.kick, 0.0, 0
    age, stale = _MOVES_OF_A_TREE, True  # of the tree, and whether its weights are out of date
    for tried in range(tries + 1):
        is_over = tried == tries
        if stale or is_over:
            if age >= _MOVES_OF_A_TREE or is_over:
                routed = _list_routed(data.ticks, state.end, state.crew_of, tree.ready, control.routed)
                lost, age = regrow(network, tree, random_bits(rng)), 0
            weigh(tree)
            if steady:
                add_up(data, state, tree.weight)
            if lost < control.losses[_BEST]:
                control.losses[_BEST] = lost
                save(state, control.plans[_BEST])
            stale = False
        if is_over or not routed:
            break

        # When a descent has come to rest, keep its plan or go back, and kick again.
        entry, bits = draw(random_bits(rng), _MENU)
        disturbed = min(kick[_DISTURBED], _MOST_DISTURBED)
        if kicks:
            kick[_IDLE] += 1
        if kicks and kick[_IDLE] > _TRIES_A_JOB * disturbed:
            scale = _scale_at(control.scale, state.end[control.disturbed[0]] * periods_a_tick)
            if lost <= control.losses[_BEFORE_KICK] + heat * scale * rng.standard_exponential():
                control.losses[_BEFORE_KICK] = lost
                save(state, control.plans[_BEFORE_KICK])
            else:
                restore(data, state, control.plans[_BEFORE_KICK])
                age, stale = _MOVES_OF_A_TREE, True
            index, bits = draw(bits, routed)
            control.disturbed[0] = control.routed[index]
            kick[_DISTURBED] = 1
            kick[_UPHILL], kick[_IDLE] = 1 + draw(bits, _MOST_UPHILL)[0], 0
            continue

        # Choose a job and a kind of move.
        die, bits = draw(bits, _ONE_AFIELD_IN)
        nearby = kicks and (kick[_UPHILL] > 0 or die > 0)
        index, bits = draw(bits, disturbed if nearby else routed)
        job = control.disturbed[index] if nearby else control.routed[index]
        kind, warmth = control.menu[entry], heat
        if kicks:
            warmth = _UPHILL_HEAT if kick[_UPHILL] else _DESCENT_HEAT
        if state.crew_of[job] < 0:
            continue

        # Write its trial, unless it is no move or clearly loses more than the temperature allows.
        control.record[_EFFORT, kind] += 1
        edits = length = source = np.int64(0)
        if kind < SWAP_KINDS and tree.feeds[job]:
            one, other = propose_swap(data, state, nearest, job, kind, bits, random_bits(rng))
            if not is_move(one, other):
                continue
            time = free_after(data, state, one.crew, one.first)[0]
            time = min(time, free_after(data, state, other.crew, other.first)[0])
            temperature = warmth * _scale_at(control.scale, time * periods_a_tick)
            allowed = temperature * rng.standard_exponential()
            if steady and least_change(data, state, one, other) > allowed:
                continue
            changed = write_trial(state, one, other)
        else:
            unneeded = job if kind < SWAP_KINDS else 0
            source, length, edits = propose_exchange(state, tree, change, unneeded, random_bits(rng))
            time, in_place = state.end[change.path[length - 1] if length else job], kind == SWAP_KINDS
            if not edits:
                continue
            if not place_edits(data, state, nearest, change.edits, edits, time, in_place, random_bits(rng)):
                continue
            temperature = warmth * _scale_at(control.scale, time * periods_a_tick)
            allowed = temperature * rng.standard_exponential()
            changed = write_edits(state, change.edits, edits)

        # Score it at fixed weights, and then along the tree.
        control.record[_EFFORT, kind] += 1
        at_fixed_weights = time_trial(data, state, tree, changed)
        if at_fixed_weights == np.inf or (at_fixed_weights > allowed and not length):
            continue
        control.record[_EFFORT, kind] += _TREE_EFFORT
        found = trial_loss(data.ticks, state, tree, changed, change.path, length, source, lost + allowed)
        if found > lost + allowed:
            continue

        # Take it.
        if kicks and found != lost:
            kick[_DISTURBED] = note_disturbed(state, changed, control.disturbed, kick[_DISTURBED])
            if kick[_UPHILL] or found < lost - temperature:
                kick[_IDLE] = 0
            if kick[_UPHILL] and found > lost:
                kick[_UPHILL] -= 1
        pool_leavers(state, change.edits, edits)
        adopt_trial(state, changed)
        control.record[_EFFECT, kind] += min(abs(found - lost) / (temperature + _SOME_HEAT), _MOST_EFFECT)
        age += _MOVES_OF_A_TREE if edits else 1
        lost, stale = found, True


@inline_subroutine
def _scale_at(scale: Floats, period: float) -> float:
    return scale[int(min(period, _PERIODS - 1.0))]


@subroutine
def _list_routed(ticks: int, end: Ints, crew_of: Ints, ready: Floats, routed: Ints) -> int:
    """Also brings each job's wait up to date. Returns the number of jobs in the routes."""
    count = 0
    for job in range(1, len(routed)):
        routed[count] = job
        ready[job] = wait_of(ticks, end[job])
        count += 1 if crew_of[job] >= 0 else 0
    return count
