"""Simulated annealing and iterated local search, over routes and the tree of who waits for whom.

A delay costs in proportion to the utility that is still waiting, so the temperature falls along each route as well as
with time. Annealing settles on plans that are good while warm, which need not be the best when cold. *Kicks* reach the
others: a few moves uphill, a descent around the jobs that they disturbed, and a return if that was of no use.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import inline_subroutine, kernel, subroutine
from gnnpr.model.rules import Ints
from gnnpr.model.timetable import Routes
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.routes import exchange, moves
from gnnpr.solvers.routes.data import Floats, RouteData, never_waits
from gnnpr.solvers.routes.draws import draw, random_bits
from gnnpr.solvers.routes.state import State, add_up, free_after, restore, routes_of, save, state_of
from gnnpr.solvers.routes.times import wait_of, waits_of
from gnnpr.solvers.routes.tree import Network, Tree, earliest_tree, regrow, weigh
from gnnpr.solvers.routes.trial import adopt_trial, note_disturbed, time_trial, trial_loss

_MOVES_AN_ITERATION = 16
_MOVES_OF_A_TREE = 16  # accepted ones, after which it is grown anew
_KINDS = moves.KINDS + 2  # the last two are exchanges: in place, and elsewhere
_PERIODS, _MENU = 64, 256
_MOST_UPHILL, _UPHILL_HEAT, _DESCENT_HEAT = 16, 3.0, 0.015
_MOST_DISTURBED, _TRIES_A_JOB = 32, 25  # a descent ends after so many tries without gain for each disturbed job
_BEST, _BEFORE_KICK = range(2)  # the plans that are kept
_UPHILL, _IDLE, _DISTURBED = range(3)  # the entries of `_Control.kick`
_EFFORT, _EFFECT = range(2)  # the rows of `_Control.record`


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

    def __init__(self, data: RouteData, network: Network, nearest: Ints, routes: Routes) -> None:
        self.data, self.network, self.nearest, jobs = data, network, nearest, len(data.work)
        self.state, self.steady = state_of(data, routes, len(network.utility)), never_waits(data)
        self.tree, lost = earliest_tree(network, waits_of(data, self.state.end))
        plans = np.array([[self.state.crew_of[:jobs], self.state.position[:jobs]]] * 2)
        menu, routed, disturbed, kick = (np.zeros(size, np.int64) for size in (_MENU, jobs, _MOST_DISTURBED, 3))
        record, scale = np.ones((2, _KINDS)), np.zeros(_PERIODS)
        self._control = _Control(menu, record, scale, routed, disturbed, kick, plans, np.full(2, lost))
        self._exchange = exchange.empty_exchange(len(network.utility))

    @property
    def best(self) -> tuple[list[Ints], float]:
        crew_of, position = self._control.plans[_BEST]
        return routes_of(crew_of, position, len(self.data.base)), float(self._control.losses[_BEST])

    def forget_best(self) -> None:
        control, jobs = self._control, len(self.data.work)
        control.plans[:] = self.state.crew_of[:jobs], self.state.position[:jobs]
        control.losses[:] = regrow(self.network, self.tree, 0)

    def cool(self, budget: Budget, heats: Floats, rng: np.random.Generator, *, kicks: bool = False) -> None:
        """From one heat to another. At 1, a loss like that of delaying a whole route by a job is often accepted."""
        for iterations in budget.slices():
            heat = heats[0] * (heats[1] / heats[0]) ** budget.fraction
            self.run(iterations * _MOVES_AN_ITERATION, heat, rng, kicks=kicks)

    def run(self, tries: int, heat: float, rng: np.random.Generator, *, kicks: bool = False) -> None:
        if self.state.length.any() and self.tree.utility.any():
            self._choose_menu(tries)
            arrays = self.data, self.network, self.nearest, self.state, self.tree, self._exchange, self._control
            _search(*arrays, tries, float(heat), 1 / self._set_scale(), self.steady, kicks, rng)

    def _choose_menu(self, tries: int) -> None:
        """The kinds of move that have lately changed most for their effort come most often."""
        record = self._control.record
        success = record[_EFFECT] / record[_EFFORT]
        shares = np.cumsum(success + 0.3 * success.mean())
        self._control.menu[:] = np.searchsorted(shares, (np.arange(_MENU) + 0.5) / _MENU * shares[-1])
        record[:] = record / (1 + tries / 100_000) + [[1], [1e-3]]

    def _set_scale(self) -> float:
        """Returns the ticks in a period."""
        tree, state, ticks = self.tree, self.state, self.data.ticks
        waits, utility, busy = tree.works[tree.utility > 0], tree.utility[tree.utility > 0], state.length.nonzero()[0]
        period = (waits.max() + 1) / _PERIODS
        waiting = np.bincount((waits / period).astype(np.int64), utility, _PERIODS)[::-1].cumsum()[::-1]
        spent = state.end[state.jobs[busy, state.length[busy] - 1]] - self.data.free_at[busy]
        self._control.scale[:] = waiting / len(busy) * spent.sum(dtype=float) / ticks / state.length.sum()
        return period * ticks


@kernel
def _search(
    data: RouteData,
    network: Network,
    nearest: Ints,
    state: State,
    tree: Tree,
    change: exchange.Exchange,
    control: _Control,
    tries: int,
    heat: float,
    periods_a_tick: float,
    steady: bool,
    kicks: bool,
    rng: np.random.Generator,
) -> None:
    lost, routed, age, stale, kick = 0.0, 0, _MOVES_OF_A_TREE, True, control.kick
    for tried in range(tries + 1):
        if stale or tried == tries:
            if age >= _MOVES_OF_A_TREE or tried == tries:
                routed, age = _list_routed(data.ticks, state.end, state.crew_of, tree.ready, control.routed), 0
                lost = regrow(network, tree, random_bits(rng))
            weigh(tree)
            if steady:
                add_up(data, state, tree.weight)
            if lost < control.losses[_BEST]:
                control.losses[_BEST] = lost
                save(state, control.plans[_BEST])
            stale = False
        if tried == tries or not routed:
            break

        entry, bits = draw(random_bits(rng), _MENU)
        disturbed = min(kick[_DISTURBED], _MOST_DISTURBED)
        kick[_IDLE] += kicks
        if kicks and kick[_IDLE] > _TRIES_A_JOB * disturbed:
            scale = _scale_at(control.scale, state.end[control.disturbed[0]] * periods_a_tick)
            if lost <= control.losses[_BEFORE_KICK] + heat * scale * rng.standard_exponential():
                control.losses[_BEFORE_KICK] = lost
                save(state, control.plans[_BEFORE_KICK])
            else:
                restore(data, state, control.plans[_BEFORE_KICK])
                age, stale = _MOVES_OF_A_TREE, True
            index, bits = draw(bits, routed)
            control.disturbed[0], kick[_DISTURBED] = control.routed[index], 1
            kick[_UPHILL], kick[_IDLE] = 1 + draw(bits, _MOST_UPHILL)[0], 0
            continue
        die, bits = draw(bits, 6)  # a kick shifts times all along a route, so the descent also looks further afield
        nearby = kicks and kick[_UPHILL] + die > 0
        index, bits = draw(bits, disturbed if nearby else routed)
        kind, job = control.menu[entry], control.disturbed[index] if nearby else control.routed[index]
        warmth = (_UPHILL_HEAT if kick[_UPHILL] else _DESCENT_HEAT) if kicks else heat
        if state.crew_of[job] < 0:
            continue

        control.record[_EFFORT, kind] += 1
        edits = length = source = np.int64(0)
        if kind < moves.KINDS and tree.feeds[job]:
            one, other = moves.propose(data, state, nearest, job, kind, bits, random_bits(rng))
            if not moves.is_move(one, other):
                continue
            time = min(
                free_after(data, state, one.crew, one.first)[0], free_after(data, state, other.crew, other.first)[0]
            )
            temperature = warmth * _scale_at(control.scale, time * periods_a_tick)
            allowed = temperature * rng.standard_exponential()
            if steady and moves.least_change(data, state, one, other) > allowed:
                continue
            changed = moves.write_trial(state, one, other)
        else:
            source, length, edits = exchange.propose(
                state, tree, change, job if kind < moves.KINDS else 0, random_bits(rng)
            )
            time, in_place = state.end[change.path[length - 1] if length else job], kind == moves.KINDS
            if not edits or not exchange.place_edits(
                data, state, nearest, change.edits, edits, time, in_place, random_bits(rng)
            ):
                continue
            temperature = warmth * _scale_at(control.scale, time * periods_a_tick)
            allowed = temperature * rng.standard_exponential()
            changed = exchange.write_edits(state, change.edits, edits)

        control.record[_EFFORT, kind] += 1
        at_fixed_weights = time_trial(data, state, tree, changed)
        if at_fixed_weights == np.inf or (at_fixed_weights > allowed and not length):
            continue
        control.record[_EFFORT, kind] += 3
        found = trial_loss(data.ticks, state, tree, changed, change.path, length, source, lost + allowed)
        if found > lost + allowed:
            continue

        if kicks and found != lost:
            kick[_DISTURBED] = note_disturbed(state, changed, control.disturbed, kick[_DISTURBED])
            if kick[_UPHILL] or found < lost - temperature:
                kick[_UPHILL], kick[_IDLE] = max(kick[_UPHILL] - (found > lost), 0), 0
        exchange.pool_leavers(state, change.edits, edits)
        adopt_trial(state, changed)
        control.record[_EFFECT, kind] += min(abs(found - lost) / (temperature + 1e-300), 3.0)
        lost, age, stale = found, age + (_MOVES_OF_A_TREE if edits else 1), True


@inline_subroutine
def _scale_at(scale: Floats, period: float) -> float:
    return scale[int(min(period, _PERIODS - 1.0))]


@subroutine
def _list_routed(ticks: int, end: Ints, crew_of: Ints, ready: Floats, routed: Ints) -> int:
    """Also brings each job's wait up to date. Returns the number of jobs in the routes."""
    count = 0
    for job in range(1, len(routed)):
        routed[count], ready[job] = job, wait_of(ticks, end[job])
        count += crew_of[job] >= 0
    return count
