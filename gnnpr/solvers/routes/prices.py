"""A bound that knows both the network and the routes, by Lagrangian relaxation.

In each step the network pays a price for each repair that it uses, and the crews earn that price for each repair that
has ended. A fee on each visit stands in for the rule that a job is done once. The two sides then part: each step takes
the connected set of the highest profit, which the dual ascent bounds, and each crew the walk that earns most. Any
prices give a valid bound; they rise where the network uses more than the crews deliver, and fall elsewhere.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gnnpr.model.rules import Ints
from gnnpr.model.timetable import Routes
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.cut_bounds import ascent_of, best_connected_sets
from gnnpr.solvers.routes.construction import hull_slopes
from gnnpr.solvers.routes.data import NEVER, Floats, RouteData, open_jobs
from gnnpr.solvers.routes.pooled import Pool
from gnnpr.solvers.routes.routing import Routing
from gnnpr.solvers.routes.times import ends_of, time_on_duty, waits_of
from gnnpr.solvers.routes.tree import earliest_tree
from gnnpr.solvers.routes.walks import Team, best_walks, tables_for, teams_of

_MOST_JOBS, _MOST_DETOURS = 1500, 5 * 10**7
_MOST_ENTRIES = 600_000  # cells × jobs
_ENTRIES_AN_ITERATION = 50
_ROUNDING = 1e-9
_SPANS, _CELLS_A_JOB = 12, 20
_STRIDE, _HALF_LIFE = 0.06, 200  # a share of each price, for one crew, and the rounds after which it is halved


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
        self._square = 0.95 * self._square + 0.05 * excess**2 if self._rounds else excess**2 + 1
        self._rounds += 1
        return self._stride / (1 + self._rounds / _HALF_LIFE) * self._mean / np.sqrt(self._square + 0.1)


def relaxation_of(routing: Routing, pool: Pool, routes: Routes) -> "Relaxation | None":
    """None if the problem is too large for it, or the routes lose nothing."""
    data, jobs = routing.data, open_jobs(routing.data)
    if len(jobs) > _MOST_JOBS or (guide := _guide(routing, routes)) is None:
        return None
    cell = _cell(data, pool, guide.hop, int(guide.edges[-1]))
    is_short = (pool.sizes[jobs] < cell) | (data.work[jobs] == 0)
    if is_short.all() or is_short.sum() * data.drive.size > _MOST_DETOURS:
        return None
    short, jobs = jobs[is_short], jobs[~is_short]
    teams = teams_of(data, jobs, _hops(data, jobs, short), pool.sizes[jobs], pool.earliest[jobs], guide.edges, cell)
    return Relaxation(routing, pool, guide, jobs, teams)


class Relaxation:
    """Prices stay the same through a *span* of steps. Arrays are spans × jobs. Only `jobs` have a price."""

    def __init__(self, routing: Routing, pool: Pool, guide: _Guide, jobs: Ints, teams: list[Team]) -> None:
        data, network, edges = routing.data, routing.network, guide.edges
        self.instance, self.teams, self.tables = routing.reduction.instance, teams, tables_for(teams)
        self.last_step, self.steps = int(edges[-1]), np.diff(edges).astype(float)
        self.utility = np.tile(network.utility, (len(self.steps), 1))
        self.utility[:, : len(data.work)][edges[1:, None] * data.ticks < pool.earliest] = -np.inf
        self.everything = self.last_step * network.utility.sum()
        self.least, self.most = np.zeros((2, len(data.work)))
        self.least[jobs], self.most[jobs] = (limit[jobs] for limit in _price_limits(routing))

        # At these first prices no walk earns more than its time is worth.
        self.first_price = np.outer(guide.worth, pool.sizes)
        self.price, usual = (
            np.clip(self.first_price, self.least, self.most),
            np.outer(guide.worth, data.work + guide.drive),
        )
        after = np.clip(edges[1:, None] - guide.waits, 0, self.steps[:, None])
        self.fee = np.maximum((after * (self.price - usual)).sum(axis=0), 0)
        self.fee_scale = (after * usual).sum(axis=0) + 0.1 * self.steps @ usual

    def bounds(self, budget: Budget, rng: np.random.Generator) -> Iterator[float]:
        """A bound on the loss up to `last_step` for each round of prices."""
        ascent, jobs = ascent_of(self.instance), self.price.shape[1]
        profit, chosen = np.zeros(len(self.steps)), np.zeros(self.utility.shape)
        prices, fees = (_Stepper(sum(len(team.starts) for team in self.teams)) for _ in range(2))
        while not budget.over:
            profits = self.utility.copy()
            profits[:, :jobs] -= self.price
            effort = NEVER - best_connected_sets(self.instance, ascent, profits, 0, profit, chosen, NEVER, rng)[1]
            paid = self.price * self.steps[:, None]
            later = paid[::-1].cumsum(axis=0)[::-1] - paid - self.fee
            visits, steps_done, earned = np.zeros(paid.shape), np.zeros(paid.shape), self.fee.sum()
            for team in self.teams:
                if budget.over:
                    return
                earned += best_walks(team, self.tables, self.price, later, visits, steps_done)
                budget.charge(len(team.span) * len(team.jobs) // _ENTRIES_AN_ITERATION)
            budget.charge(20 + effort // 200)
            yield self.everything - self.steps @ profit - earned - _ROUNDING * (self.everything + earned + paid.sum())

            delivered = visits.cumsum(axis=0) - visits + steps_done / self.steps[:, None]
            change = prices.step(chosen[:, :jobs] - delivered) * (self.first_price + self.price) / 2
            self.price = np.clip(self.price + change, self.least, self.most)
            self.fee = np.maximum(self.fee + fees.step(visits.sum(axis=0) - 1) * self.fee_scale, 0)


def _guide(routing: Routing, routes: Routes) -> _Guide | None:
    data, serves = routing.data, routing.network.utility > 0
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
    had = np.sum([time_on_duty(data, *crew, edges * data.ticks) for crew in enumerate(data.free_at)], 0, float)
    gains = np.bincount(np.searchsorted(edges[1:-1], waits, "right"), utility, len(edges) - 1).astype(float)
    slopes = np.maximum(hull_slopes(gains, np.maximum(np.diff(had), 1)), 1e-3 * utility.sum() / (had[-1] + hop))
    return _Guide(edges, waits_of(data, ends), slopes, drive, hop)


def _cell(data: RouteData, pool: Pool, hop: float, last_step: int) -> int:
    """Ticks that are few beside a job, and a multiple of all that divides the times."""
    jobs = open_jobs(data)
    longest = max(time_on_duty(data, crew, 0, np.array([last_step * data.ticks]))[0] for crew in range(len(data.base)))
    grain = max(math.gcd(np.gcd.reduce(data.work), np.gcd.reduce(data.drive, axis=None)), 1)
    wanted = min(hop / _CELLS_A_JOB, np.quantile(pool.sizes[jobs], 0.05))
    return max(int(wanted / grain), math.ceil(float(longest) * len(jobs) / _MOST_ENTRIES / grain), 1) * grain


def _hops(data: RouteData, jobs: Ints, short: Ints) -> Ints:
    """From each job and base to the end of each job. Jobs shorter than a cell are left out, but may be on the way."""
    drive = data.drive
    for job in short.tolist():
        drive = np.minimum(drive, drive[:, data.place[job], None] + data.work[job] + drive[data.place[job]])
    return drive[np.ix_(np.append(data.place[jobs], data.base), data.place[jobs])] + data.work[jobs]


def _price_limits(routing: Routing) -> tuple[Floats, Floats]:
    """A job beside the root is worth its own utility at least, and no job more than all of its part of the outage."""
    network, size = routing.network, len(routing.network.utility)
    part, tails = np.arange(size), np.repeat(np.arange(size), np.diff(network.indptr))
    inner = (tails > 0) & (network.indices > 0)
    while True:
        lower = part.copy()
        np.minimum.at(lower, tails[inner], part[network.indices[inner]])
        if (lower == part).all():
            break
        part = lower[lower]
    least = np.zeros(size)
    beside_root = network.indices[: network.indptr[1]]
    least[beside_root] = network.utility[beside_root]
    return least, np.bincount(part, network.utility).astype(float)[part]
