"""Lower bounds on the loss of routes, under each rule of service."""

import math
from collections.abc import Iterator
from importlib import import_module
from operator import mul
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from gnnpr.compiling import inline_subroutine, kernel
from gnnpr.model.amounts import Utility
from gnnpr.model.records import DC, FLOW
from gnnpr.model.rules import Floats, Ints
from gnnpr.model.ticks import NEVER, open_jobs
from gnnpr.model.timing import Routes, Timing, after_duty, time_on_duty
from gnnpr.service import service_of
from gnnpr.solvers.baselines import greedy_order
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.crews import LEAST_PRICE, hull_slopes
from gnnpr.solvers.cut_bounds import ARCS_AN_ITERATION, ascent_of, best_connected_sets, cut_bounds
from gnnpr.solvers.instance import sums_to_end
from gnnpr.solvers.quick_bounds import ROUNDING, quick_bound
from gnnpr.solvers.routes.routing import (
    Pool,
    Routing,
    drives_through,
    earliest_tree,
    ends_of,
    waits_of,
)

_MOST_AMOUNTS = 256
_NOTABLE, _PATIENCE = 0.02, 100
_CUTS_SHARE, _CUT_NODES_A_SECOND, _CEILING_SHARE = 0.3, 5000, 0.6  # of the budget, before the prices

_MOST_JOBS, _MOST_DETOURS = 1500, 5 * 10**7
_MOST_ENTRIES = 600_000  # cells × jobs
_ENTRIES_AN_ITERATION, _ITERATIONS_A_ROUND = 50, 20
_SPANS, _CELLS_A_JOB = 12, 20
_STRIDE, _HALF_LIFE = 0.06, 200  # a share of each price, for one crew, and the rounds after which it is halved
_SUCCESSORS = 16  # any other job counts as being as near as the last of these
_FORGETTING, _LEAST_SQUARE = 0.05, 0.1  # of a subgradient's mean square, by whose root a step is scaled
_LEAST_FEE_SCALE = 0.1  # of what a job would usually earn in all steps
_SHORT_JOBS = 0.05  # the share of jobs that may be shorter than a cell
_FOLLOWER, _FURTHER, _UNTIL_END = range(3)  # in `Team.successors`


def first_bound(routing: Routing) -> Utility:
    """No routes lose less. It takes about as long as a greedy plan."""
    if not routing.connected:
        return routing.real(_under_ceiling(routing, None))
    instance, factor = routing.pooled
    tree = earliest_tree(routing.network, waits_of(routing.generous, routing.pool.earliest))[0]
    with_own_crews = sum(map(mul, routing.instance.utility.tolist(), map(int, tree.works)))
    return routing.real(routing.utility(max(quick_bound(instance) * factor, with_own_crews)))


def raise_bound(routing: Routing, incumbent: Incumbent, routes: Routes, budget: Budget, rng: Generator) -> None:
    """Until the budget ends or the bound stalls. Good `routes` of repairs suggest the first prices."""
    if routing.connected:
        instance, factor = routing.pooled
        part = budget.part(_CUTS_SHARE, len(instance.demand) / _CUT_NODES_A_SECOND)
        for bound in cut_bounds(instance, greedy_order(instance), part, rng):
            incumbent.raise_bound(routing.real(routing.utility(bound * factor)))
    elif not budget.over:
        incumbent.raise_bound(routing.real(_under_ceiling(routing, budget.part(_CEILING_SHARE))))
    if not (routing.connected or routing.problem.service in (FLOW, DC)) or budget.over:
        return
    relaxed = routing.without_waits if routing.problem.internal.ordered else routing
    if (relaxation := relaxation_of(relaxed, routes)) is None:
        return
    # A flow serves only what is connected, but its full service may be less than all of that.
    counts = routing.problem.internal.counts
    never_served = sum(counts.utility) * counts.utility_unit - service_of(routing.problem).full
    overstated = max(never_served, 0) * relaxation.last_step
    bounds = (routing.real(routing.utility(found) - overstated) for found in relaxation.bounds(budget, rng))
    incumbent.raise_until_stalled(bounds, _NOTABLE, _PATIENCE)


def _under_ceiling(routing: Routing, budget: Budget | None) -> float:
    """No step serves more than the best set of jobs that fits the crews' time, and none ends before its earliest."""
    # Imported here because it loads HiGHS.
    most_served = import_module("gnnpr.solvers.ceiling").most_served
    problem, pool = routing.problem, routing.pool
    spans = np.unique(np.ceil((len(pool.time) - 1) * np.linspace(0, 1, _MOST_AMOUNTS) ** 2).astype(np.int64))
    idle = int(waits_of(routing.generous, pool.earliest[1:]).min())
    steps = np.union1d(spans * pool.span, [idle])
    span_of = np.minimum(-(-steps[1:] // pool.span), len(pool.time) - 1)
    amounts = np.where(steps[1:] <= idle, 0, pool.time[span_of])
    return float(np.diff(steps) @ (service_of(problem).full - most_served(problem, pool.sizes[1:], amounts, budget)))


# The most that crews can earn, if a job pays by the time at which it ends and may be done more than once.
#
# This is the q-route relaxation of vehicle routing, without walks that go straight back. Time on duty is counted in
# *cells*, rounded down, so that no true route earns more. Crews of one shift and the same skills share one table.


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


def _teams(routing: Routing, jobs: Ints, short: Ints, edges: Ints, cell: int) -> list[Team]:
    """The jobs that are `short`, beside a cell, are left out, but may be on the way."""
    data, places = routing.generous, routing.generous.place[jobs]
    # The ticks from each job, and then from each base, to the end of each job; never below its size.
    hops = drives_through(data, short)[np.ix_(np.append(places, data.base), places)] + data.work[jobs]
    alike: dict[bytes, list[int]] = {}
    for crew in range(len(data.base)):
        alike.setdefault(data.may_do[crew, jobs].tobytes() + data.shifts[crew].tobytes(), []).append(crew)
    teams = []
    for crews in alike.values():
        own = np.flatnonzero(data.may_do[crews[0], jobs])
        if not len(own):
            continue
        work, between = routing.pool.sizes[jobs[own]], hops[np.ix_(own, own)]
        further = np.where(np.eye(len(own), dtype=bool), between.max() + 1, between - work)
        near = np.argsort(further, axis=1, kind="stable")[:, : min(_SUCCESSORS, len(own) - 1)]
        lengths = [np.take_along_axis(ticks, near, 1) // cell for ticks in (further, between)]
        starts = time_on_duty(data.shifts, crews[0], 0, data.free_at[crews])[:, None] + hops[len(jobs) :][crews][:, own]
        first_cell = time_on_duty(data.shifts, crews[0], 0, routing.pool.earliest[jobs[own]]) // cell
        steps = _steps_of_cells(data, crews[0], int(edges[-1]), cell)
        span = np.searchsorted(edges, steps) - 1
        successors, steps_left = np.stack([near, *lengths], axis=2), (edges[span + 1] - steps + 1).astype(float)
        teams.append(Team(jobs[own], work // cell, first_cell, successors, starts // cell, span, steps_left))
    return teams


def tables_for(teams: list[Team]) -> Tables:
    cells, jobs = max(len(team.span) for team in teams), max(len(team.jobs) for team in teams)
    next_job, next_cell = np.zeros((2, cells, jobs, 2), np.int32)
    return Tables(np.zeros((cells, jobs, 2)), next_job, next_cell, np.zeros(cells), np.zeros(cells, np.int64))


def _steps_of_cells(data: Timing, crew: int, last_step: int, cell: int) -> Ints:
    """The first step by whose end the crew has had each number of cells on duty, up to the last step."""
    ends = [after_duty(data.shifts, crew, 0, duty) for duty in range(0, _duty_by(data, crew, last_step) + 1, cell)]
    return waits_of(data, np.array(ends)).astype(np.int64) + 1


def _duty_by(data: Timing, crew: int, step: int) -> int:
    """The ticks that a crew has been on duty by the end of a step."""
    return time_on_duty(data.shifts, crew, 0, np.array([step * data.ticks]))[0]


@kernel
def best_walks(team: Team, tables: Tables, price: Floats, later: Floats, visits: Floats, steps_done: Floats) -> float:
    """What the team earns at most. Adds its walks' visits, and the steps after them, to the spans in which they end.

    A job that ends in a span earns its `price` for each step that is left of it, and `later`.
    """
    cells, jobs, near = len(team.span), len(team.jobs), team.successors.shape[1]
    earned, next_job, next_cell = tables.earned, tables.next_job, tables.next_cell
    for cell in range(cells - 1, -1, -1):
        tables.anywhere[cell] = 0.0
        span = team.span[cell]
        for job in range(jobs):
            end = max(cell + team.work[job], team.first_cell[job])
            if end < cells and earned[end, job, 0] > tables.anywhere[cell]:
                tables.anywhere[cell], tables.best_job[cell] = earned[end, job, 0], job
        for job in range(jobs):
            if cell < team.first_cell[job]:
                continue
            best = second = (0.0, -1, 0)  # what a walk earns, its next job, and the cell in which that ends
            for rank in range(near):
                arrival = cell + team.successors[job, rank, _FURTHER]
                if arrival >= cells or tables.anywhere[arrival] <= second[0]:
                    break
                if rank == near - 1 and near < jobs - 1:  # the last successor stands for all further jobs
                    other = tables.best_job[arrival]
                    second = (tables.anywhere[arrival], other, max(arrival + team.work[other], team.first_cell[other]))
                    best = second if second[0] > best[0] else best
                    break
                other = team.successors[job, rank, _FOLLOWER]
                end = max(cell + team.successors[job, rank, _UNTIL_END], team.first_cell[other])
                if end < cells:
                    walk = (earned[end, other, _choice(next_job, end, other, job)], other, end)
                    if walk[0] > best[0]:
                        best, second = walk, best
                    elif walk[0] > second[0]:
                        second = walk
            pay = price[span, team.jobs[job]] * team.steps_left[cell] + later[span, team.jobs[job]]
            for choice, (gain, other, end) in enumerate((best, second)):
                earned[cell, job, choice] = pay + gain
                next_job[cell, job, choice], next_cell[cell, job, choice] = other, end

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
            before = job
            job, cell = next_job[cell, job, choice], next_cell[cell, job, choice]
    return total


@inline_subroutine
def _choice(next_job: NDArray[np.int32], cell: int, job: int, before: int) -> int:
    """Which of a job's two walks a crew takes that comes from `before`."""
    return 1 if next_job[cell, job, 0] == before else 0


# A bound that knows both the network and the routes, by Lagrangian relaxation.
#
# In each step the network pays a price for each repair that it uses, and the crews earn that price for each repair that
# has ended. A fee on each visit stands in for the rule that a job is done once. The two sides then part: each step
# takes the connected set of the highest profit, which the dual ascent bounds, and each crew the walk that earns most.
# Any prices give a valid bound; they rise where the network uses more than the crews deliver, and fall elsewhere.


class _Guide(NamedTuple):
    """What good routes suggest."""

    edges: Ints  # the steps between spans, from 0 to the last in which those routes lose anything
    waits: Floats  # for the end of each job
    worth: Floats  # of a tick of a crew's time, for each step of each span
    drive: float  # to the average job, in ticks
    hop: float  # the same, with its work


class _Stepper:
    """Subgradients, smoothed and each scaled by its own recent size, as in Adam."""

    def __init__(self, crews: int) -> None:
        self._stride = _STRIDE / math.sqrt(crews)  # many crews all rush to the same jobs
        self._rounds, self._mean, self._square = 0, np.zeros(1), np.zeros(1)

    def step(self, excess: Floats) -> Floats:
        self._mean = (self._mean + excess) / 2
        self._square = (1 - _FORGETTING) * self._square + _FORGETTING * excess**2 if self._rounds else excess**2 + 1
        self._rounds += 1
        return self._stride / (1 + self._rounds / _HALF_LIFE) * self._mean / np.sqrt(self._square + _LEAST_SQUARE)


def relaxation_of(routing: Routing, routes: Routes) -> "Relaxation | None":
    """None if the problem is too large for it, or the routes lose nothing."""
    data, pool, jobs = routing.generous, routing.pool, open_jobs(routing.generous)
    if len(jobs) > _MOST_JOBS or (guide := _guide(routing, routes)) is None:
        return None
    cell = _cell(data, pool, guide.hop, int(guide.edges[-1]))
    is_short = (pool.sizes[jobs] < cell) | (data.work[jobs] == 0)
    if is_short.all() or is_short.sum() * data.drive.size > _MOST_DETOURS:
        return None
    short, jobs = jobs[is_short], jobs[~is_short]
    return Relaxation(routing, guide, jobs, _teams(routing, jobs, short, guide.edges, cell))


class Relaxation:
    """Prices stay the same through a *span* of steps. Arrays are spans × jobs. Only `jobs` have a price."""

    def __init__(self, routing: Routing, guide: _Guide, jobs: Ints, teams: list[Team]) -> None:
        data, network, pool, edges = routing.generous, routing.network, routing.pool, guide.edges
        self.instance, self.teams, self.tables = routing.instance, teams, tables_for(teams)
        self.last_step, self.steps = int(edges[-1]), np.diff(edges).astype(float)
        self.utility = np.tile(network.utility, (len(self.steps), 1))
        self.utility[:, : len(data.work)][edges[1:, None] * data.ticks < pool.earliest] = -np.inf
        self.everything = self.last_step * network.utility.sum()

        # At these first prices no walk earns more than its time is worth.
        self.price = self.first_price = np.outer(guide.worth, pool.sizes * np.isin(np.arange(len(data.work)), jobs))
        usual = np.outer(guide.worth, data.work + guide.drive)
        after = np.clip(edges[1:, None] - guide.waits, 0, self.steps[:, None])
        self.fee = np.maximum((after * (self.price - usual)).sum(axis=0), 0)
        self.fee_scale = (after * usual).sum(axis=0) + _LEAST_FEE_SCALE * self.steps @ usual

    def bounds(self, budget: Budget, rng: Generator) -> Iterator[float]:
        """A bound on the loss up to `last_step` for each round of prices."""
        ascent, jobs = ascent_of(self.instance), self.price.shape[1]
        profit, chosen = np.zeros(len(self.steps)), np.zeros(self.utility.shape)
        prices, fees = (_Stepper(sum(len(team.starts) for team in self.teams)) for _ in range(2))
        while not budget.over:
            profits = self.utility.copy()
            profits[:, :jobs] -= self.price
            _, effort_left = best_connected_sets(self.instance, ascent, profits, 0, profit, chosen, NEVER, rng)
            paid = self.price * self.steps[:, None]
            later = sums_to_end(paid) - paid - self.fee
            visits, steps_done, earned = np.zeros(paid.shape), np.zeros(paid.shape), self.fee.sum()
            for team in self.teams:
                if budget.over:
                    return
                earned += best_walks(team, self.tables, self.price, later, visits, steps_done)
                budget.charge(len(team.span) * len(team.jobs) // _ENTRIES_AN_ITERATION)
            budget.charge(_ITERATIONS_A_ROUND + (NEVER - effort_left) // ARCS_AN_ITERATION)
            yield self.everything - self.steps @ profit - earned - ROUNDING * (self.everything + earned + paid.sum())

            delivered = visits.cumsum(axis=0) - visits + steps_done / self.steps[:, None]
            change = prices.step(chosen[:, :jobs] - delivered) * (self.first_price + self.price) / 2
            self.price = np.maximum(self.price + change, 0)
            self.fee = np.maximum(self.fee + fees.step(visits.sum(axis=0) - 1) * self.fee_scale, 0)


def _guide(routing: Routing, routes: Routes) -> _Guide | None:
    data, serves = routing.generous, routing.network.utility > 0
    ends = ends_of(data, routes)
    tree, lost = earliest_tree(routing.network, waits_of(data, ends))
    needed = np.concatenate([route[tree.feeds[route] > 0] for route in routes])
    if not lost or not len(needed):
        return None
    waits, utility, share = tree.works[serves], tree.utility[serves], np.linspace(0, 1, _SPANS + 1)
    edges = np.unique(np.ceil(waits.max() * share * (1 + share) / 2).astype(np.int64))
    place_before = np.zeros(len(ends), np.int64)
    for base, route in zip(data.base, routes, strict=True):
        place_before[route] = np.append(base, data.place[route])[:-1]
    drive = data.drive[place_before[needed], data.place[needed]].mean()
    hop = max(data.work[needed].mean() + drive, 1)
    by_crew = [time_on_duty(data.shifts, crew, since, edges * data.ticks) for crew, since in enumerate(data.free_at)]
    had = np.sum(by_crew, axis=0, dtype=float)
    gains = np.bincount(np.searchsorted(edges[1:-1], waits, "right"), utility, len(edges) - 1).astype(float)
    slopes = np.maximum(hull_slopes(gains, np.maximum(np.diff(had), 1)), LEAST_PRICE * utility.sum() / (had[-1] + hop))
    return _Guide(edges, waits_of(data, ends), slopes, drive, hop)


def _cell(data: Timing, pool: Pool, hop: float, last_step: int) -> int:
    """Ticks that are few beside a job, and a multiple of all that divides the times."""
    jobs = open_jobs(data)
    longest = max(_duty_by(data, crew, last_step) for crew in range(len(data.base)))
    grain = max(math.gcd(np.gcd.reduce(data.work), np.gcd.reduce(data.drive, axis=None)), 1)
    wanted = min(hop / _CELLS_A_JOB, np.quantile(pool.sizes[jobs], _SHORT_JOBS))
    return max(int(wanted / grain), math.ceil(float(longest) * len(jobs) / _MOST_ENTRIES / grain), 1) * grain
