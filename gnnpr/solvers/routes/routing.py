"""What all solvers for a roster share: the ends of routes, the tree of who waits for whom, and first routes.

Kernels take the roster as a Timing in ticks, called `data`. Their *waits* count the steps that a node goes without
service. In real time each tick counts as a step, and `Routing.real` converts a loss.
"""

import copy
import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, inline_subroutine, kernel, subroutine
from gnnpr.model.amounts import Amount, Utility
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED
from gnnpr.model.result import Restoration
from gnnpr.model.rules import Floats, Ints
from gnnpr.model.ticks import NEVER, open_jobs, timing_in_ticks
from gnnpr.model.timing import (
    EVERY,
    LENGTH,
    OVERTIME,
    Routes,
    Timetable,
    Timing,
    end_of,
    in_turn,
    next_on_duty,
    on_duty_until,
    ready_at,
    schedule,
    take_job,
    time_on_duty,
)
from gnnpr.scoring import lacking_at_first
from gnnpr.service import service_of
from gnnpr.solvers.baselines import greedy_order
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.crews import hull_slopes
from gnnpr.solvers.graph import graph_of, horn, pop, push
from gnnpr.solvers.instance import KERNEL_LIMIT, Instance, arcs_of, copy_into, in_layers, reduction_of
from gnnpr.solvers.tree_search import descend

_schedule = compiled(schedule)

NEEDED, SPARE = range(2)  # the entries of `Tree.counts`
_UNSEEN, _QUEUED, _WORKING = range(3)
_MOST_SPANS = 4096
_NEIGHBOURS = 16  # of each job, beside which moves try to put it
_COIN_MASK = 31  # arcs take the lowest 32 random bits in turn
_SOME_TIME = 1e-3  # ticks, so that a job that takes none has a value
_LATENESS = (0.3, 0.0, 10.0)  # how much a job's earliest end counts beside its size, in the trees of first orders


def as_jobs(problem: Problem, data: Timing, routes: Routes) -> list[Ints]:
    """Routes of elements as routes of jobs."""
    jobs = [np.searchsorted(problem.internal.job_numbers, route) + 1 for route in routes]
    return [route[data.fixed_end[route] == NEVER] for route in jobs]


def as_elements(problem: Problem, routes: Routes) -> list[Ints]:
    return [problem.internal.job_numbers[route - 1] for route in routes]


def routes_of(crew_of: Ints, position: Ints, crews: int) -> list[Ints]:
    """From each job's crew, or -1, and its position in that crew's route."""
    jobs = np.lexsort((position, crew_of))
    return np.split(jobs, np.searchsorted(crew_of[jobs], np.arange(crews)))[1:]


def ends_of(data: Timing, routes: Routes) -> Ints:
    """When each job ends; NEVER for one that is left out."""
    crew_of = np.zeros(len(data.work), np.int64)
    for crew, route in enumerate(routes):
        crew_of[route] = crew
    return _schedule(data, np.concatenate(routes), crew_of)


def waits_of(data: Timing, ends: Ints) -> Floats:
    """The steps that pass before the one in which each of these clocks lies."""
    return (np.maximum(ends - 1, 0) // data.ticks).astype(float)


@inline_subroutine
def wait_of(ticks: int, end: int) -> float:
    """The same for one clock. Real time is spared the division."""
    before = max(end - 1, 0)
    return float(before if ticks == 1 else before // ticks)


@inline_subroutine
def visit(data: Timing, crew: int, clock: int, rest_at: int, drive: int, job: int) -> tuple[int, int]:
    """A quicker `end_of` for a run of jobs. Returns the end and the new `rest_at`.

    `rest_at` is a clock until which the crew is known to stay on duty, and saves looking up its shift.
    """
    end = max(clock + drive, data.release[job]) + data.work[job]
    if end <= rest_at:
        return end, rest_at
    end = end_of(data, crew, clock, drive, job, data.release[job])
    return end, on_duty_until(data.shifts, crew, end)


# Who waits for whom: a spanning tree of the network, along which each node gets its service.
#
# A node works once the last repair on its path from the root has ended. That repair *holds it up*, and a job's
# *weight* is the utility that it holds up. The tree of the earliest paths gives the true loss; any other gives no less.


class Network(NamedTuple):
    """A connected graph. Node 0, the root, is all that works; the jobs follow, and then nodes that need no repair."""

    indptr: Ints
    indices: Ints
    utility: Floats


class Tree(NamedTuple):
    """Its *waits* count the steps that a node goes without service."""

    utility: Floats
    ready: Floats  # the wait for the node's own repair
    works: Floats  # the wait for all repairs on its path
    weight: Floats
    parent: Ints
    feeds: Ints  # the number of nodes with utility in its subtree; a node that feeds any is *needed*
    order: Ints  # the needed nodes, parents first
    spare: Ints  # the two ends of each edge that is not in the tree
    counts: Ints
    mark: Ints  # scratch, like the two below
    keys: Floats
    items: Ints


def earliest_tree(network: Network, waits: Floats) -> tuple[Tree, float]:
    """The tree of the earliest paths, given each job's wait, and its loss."""
    size, edges = len(network.utility), len(network.indices) // 2
    ready, works, weight, keys = np.zeros((4, size))
    parent, feeds, order, mark, items = np.zeros((5, size), np.int64)
    spare, counts = np.zeros((edges + 1, 2), np.int64), np.zeros(2, np.int64)
    tree = Tree(network.utility, ready, works, weight, parent, feeds, order, spare, counts, mark, keys, items)
    tree.ready[1 : len(waits)] = waits[1:]
    return tree, regrow(network, tree, 0)


def tree_of(data: Timing, network: Network, routes: Routes) -> tuple[Tree, float]:
    return earliest_tree(network, waits_of(data, ends_of(data, routes)))


def loss_of(data: Timing, network: Network, routes: Routes) -> float:
    return tree_of(data, network, routes)[1]


@kernel
def regrow(network: Network, tree: Tree, coins: int) -> float:
    """Make it a tree of the earliest paths, by Prim's method, and return its loss. The bits of `coins` break ties."""
    order, mark, parent = tree.order, tree.mark, tree.parent
    for v in range(len(mark)):
        mark[v] = _UNSEEN
        tree.feeds[v] = 1 if tree.utility[v] > 0 else 0
    order[0] = 0
    reached = 1
    queued, spare, now = np.int64(0), 0, 0.0
    for position in range(len(mark)):
        if position == reached:  # all that can work by now does, so wait for the next repair
            now = tree.keys[0]
            order[reached] = tree.items[0]
            reached += 1
            queued = pop(tree.keys, tree.items, queued)
        v = order[position]
        mark[v] = _WORKING
        for arc in arcs_of(network, v):
            w = network.indices[arc]
            if mark[w] == _UNSEEN:
                mark[w], parent[w] = _QUEUED, v
                if tree.ready[w] <= now:
                    order[reached] = w
                    reached += 1
                else:
                    queued = push(tree.keys, tree.items, queued, tree.ready[w], w)
            elif mark[w] == _QUEUED:
                other = v
                if (coins >> (arc & _COIN_MASK)) & 1:
                    other = parent[w]
                    parent[w] = v
                tree.spare[spare, 0], tree.spare[spare, 1] = w, other
                spare += 1
    for position in range(len(mark) - 1, 0, -1):
        tree.feeds[parent[order[position]]] += tree.feeds[order[position]]
    needed = 0
    for position in range(1, len(mark)):
        order[needed] = order[position]
        needed += 1 if tree.feeds[order[position]] else 0  # a branch would be slower
    tree.counts[NEEDED], tree.counts[SPARE] = needed, spare
    return loss_along(tree)


@inline_subroutine
def loss_along(tree: Tree) -> float:
    """The loss if service takes this tree's paths."""
    lost = 0.0
    for position in range(tree.counts[NEEDED]):
        v = tree.order[position]
        above, own = tree.works[tree.parent[v]], tree.ready[v]
        wait = above if above > own else own  # quicker than max, which looks out for NaN
        tree.works[v] = wait
        lost += tree.utility[v] * wait
    return lost


@subroutine
def weigh(tree: Tree) -> None:
    """Set the weights, from the waits that `loss_along` has left."""
    copy_into(tree.weight, tree.utility)
    for position in range(tree.counts[NEEDED] - 1, -1, -1):
        v = tree.order[position]
        passed_on = tree.weight[v] if tree.ready[v] < tree.works[v] else 0.0
        tree.weight[tree.parent[v]] += passed_on
        tree.weight[v] -= passed_on


# Bounds that leave routes aside: what each job takes at least, and how much time the crews have between them.


class Pool(NamedTuple):
    """One crew with the time of all. The sizes of the jobs that have ended always fit the time that it has had."""

    sizes: Ints  # of each job, in ticks; 0 for entry 0
    span: int  # the steps in each
    time: Ints  # by the end of each span, from the start until there is time for all jobs
    earliest: Ints  # the time before which each job cannot end


def pool_of(data: Timing) -> Pool:
    drives, earliest = least_drives(data), data.fixed_end.copy()
    _find_earliest_ends(data, open_jobs(data), drives, earliest)
    earliest[0] = 0
    sizes = np.where(data.fixed_end == NEVER, data.work + drives, 0)
    free = np.count_nonzero(sizes[1:] == 0)  # the bounds of one crew want each job to take some time
    sizes[1:] = np.maximum(sizes[1:], 1)
    total = int(sizes.sum())

    def time_by(steps: Ints) -> Ints:
        time = np.full(len(steps), free)
        for crew, since in enumerate(data.free_at.tolist()):
            time = np.minimum(time + time_on_duty(data.shifts, crew, since, steps * data.ticks), total)
        return time

    # The first power of two of steps in which there is time for all jobs.
    doubling = 2 ** np.arange((NEVER // 2 // data.ticks).bit_length())
    last = int(doubling[np.searchsorted(time_by(doubling[:-1]), total)])
    span = max(last // _MOST_SPANS, 1)
    time = time_by(np.arange(span, last + 1, span))
    return Pool(sizes, span, np.concatenate([[0], time[time < total], [total]]), earliest)


def drives_through(data: Timing, jobs: Ints) -> Ints:
    """The drives, if a crew may do any of these jobs on its way. That can be quicker where drives are no metric."""
    drive, on_duty = data.drive, np.maximum(data.work - data.shifts[:, 0, OVERTIME].max(), 0)
    for job in jobs.tolist():
        drive = np.minimum(drive, drive[:, data.place[job], None] + on_duty[job] + drive[data.place[job]])
    return drive


def least_drives(data: Timing) -> Ints:
    """The shortest drive by which each job can be reached, from a base or from another job."""
    jobs, drives = open_jobs(data), np.zeros(len(data.work), np.int64)
    visitors = np.bincount(np.append(data.place[jobs], data.base), minlength=len(data.drive))
    from_another = visitors[:, None] > np.eye(len(visitors), dtype=bool)  # a job is no visitor to itself
    drives[jobs] = data.drive.min(axis=0, where=from_another, initial=NEVER)[data.place[jobs]]
    return drives


@kernel
def _find_earliest_ends(data: Timing, jobs: Ints, least_drive: Ints, earliest: Ints) -> None:
    """Where drives are no metric, the way through another job may be the shortest."""
    for crew in range(len(data.base)):
        from_base, any_job = data.drive[data.base[crew]], NEVER
        for job in jobs:
            any_job = min(any_job, from_base[data.place[job]] + data.work[job])
        for job in jobs:
            if data.may_do[crew, job]:
                drive = min(from_base[data.place[job]], any_job + least_drive[job])
                end = end_of(data, crew, data.free_at[crew], drive, job, data.release[job])
                earliest[job] = min(earliest[job], end)


# First routes: whenever a crew is free, it takes the job that brings the most for the time, drive included.


def first_orders(routing: "Routing") -> Iterator[Ints]:
    """Orders of all nodes for one crew: by Horn's rule on several trees, and by the greedy rule.

    The tree of the shortest jobs suits few crews, and that of the jobs that can end soonest suits many.
    """
    pooled, pool = routing.pooled[0], routing.pool
    for lateness in _LATENESS:
        tree = earliest_tree(routing.network, pool.sizes + lateness * pool.earliest)[0]
        yield horn(tree.parent, pooled.utility, pooled.demand)[0]
    yield descend(graph_of(pooled, fold=False), greedy_order(pooled), Budget())


def priorities(data: Timing, order: Ints, gains: Floats) -> Floats:
    """Each job's utility for a tick of work, from an order for one crew and what each of its repairs gains.

    It is the slope of the order's concave hull, so a job that only leads to a gain shares in it.
    """
    priority = np.zeros(len(data.work))
    priority[order] = hull_slopes(gains, np.maximum(data.work[order], 1))
    return priority


def dispatched(data: Timing, priority: Floats, thrift: float) -> list[Ints]:
    """Routes for the jobs with a priority above 0. Driving and waiting count `thrift` times."""
    no_routes = [np.empty(0, np.int64)] * len(data.base)
    return _extended(data, no_routes, priority * np.maximum(data.work, 1), data.work.astype(float), thrift)


def completed(data: Timing, routes: Routes) -> list[Ints]:
    """The routes with all that they leave out at their ends, the nearest first."""
    return _extended(data, routes, np.ones(len(data.work)), np.zeros(len(data.work)), 1.0)


def _extended(data: Timing, routes: Routes, worth: Floats, effort: Floats, thrift: float) -> list[Ints]:
    ends, jobs = ends_of(data, routes), open_jobs(data)
    clocks, places = data.free_at.copy(), data.base.copy()
    for crew, route in enumerate(routes):
        if len(route):
            clocks[crew], places[crew] = ends[route[-1]], data.place[route[-1]]
    crew_of, turn = np.full(len(ends), -1), np.zeros(len(ends), np.int64)
    left = jobs[(ends[jobs] == NEVER) & (worth[jobs] > 0)]
    _dispatch(data._replace(free_at=clocks, base=places), left, worth, effort, thrift, crew_of, turn)
    return [np.append(*parts) for parts in zip(routes, routes_of(crew_of, turn, len(routes)), strict=True)]


@kernel
def _dispatch(
    data: Timing, jobs: Ints, worth: Floats, effort: Floats, thrift: float, crew_of: Ints, turn: Ints
) -> None:
    """Give each job its crew and its turn. It uses up the crews' `free_at` and `base`."""
    clocks, places = data.free_at, data.base
    left = len(jobs)
    while left:
        crew, soonest = 0, NEVER
        for other in range(len(clocks)):
            begun = next_on_duty(data.shifts, other, clocks[other]) if clocks[other] < soonest else NEVER
            if begun < soonest:
                crew, soonest = other, begun
        chosen, most = -1, -1.0
        for index in range(left):
            job = jobs[index]
            if data.may_do[crew, job]:
                idle = max(data.drive[places[crew], data.place[job]], data.release[job] - soonest)
                value = worth[job] / (effort[job] + thrift * idle + _SOME_TIME)
                if value > most:
                    chosen, most = index, value
        if chosen < 0:
            clocks[crew] = NEVER
            continue
        job = jobs[chosen]
        left -= 1
        jobs[chosen] = jobs[left]
        crew_of[job], turn[job] = crew, -left
        take_job(data, clocks, places, crew, job, data.release[job])


class Routing:
    """A problem with a roster, and what all its solvers work out from it."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.reduction = problem, reduction_of(problem)
        self.timing = timing_in_ticks(problem)
        self.tick = Fraction(1, self.timing.ticks)
        # In real time, kernels count each tick as a step.
        self.data = self.timing._replace(ticks=1) if problem.real_time else self.timing
        self.jobs = len(self.data.work) - 1
        self.instance = instance = self.reduction.instance
        self.network = Network(instance.indptr, instance.indices, instance.utility.astype(float))
        self.connected = problem.service == CONNECTED
        # Otherwise the network only suggests plans, and under connectivity gives bounds.
        self.network_decides = self.connected and not in_layers(problem)

    @cached_property
    def pool(self) -> Pool:
        """The size of a repair takes in that of its earlier stages."""
        data, failed = self.generous, self.problem.internal.failed
        pool, count = pool_of(data), len(failed) + 1
        order = open_jobs(data)
        in_turn(data.waits_for, order)
        for job in order if self.problem.internal.ordered else ():
            pool.earliest[job] = max(pool.earliest[job], ready_at(data, pool.earliest, job) + data.work[job])
        mended = [job.mends for job in self.problem.internal.jobs[len(failed) :]]
        np.add.at(pool.sizes, np.searchsorted(failed, mended) + 1, pool.sizes[count:].copy())
        return pool._replace(sizes=pool.sizes[:count], earliest=pool.earliest[:count])

    @cached_property
    def without_waits(self) -> "Routing":
        """A relaxation with only the repairs. None ends before it can, and a crew may go by way of an earlier stage."""
        count, data, other = len(self.pool.sizes), self.data, copy.copy(self)
        other.data = data._replace(
            **{name: getattr(data, name)[..., :count].copy() for name in ("work", "release", "fixed_end", "may_do")},
            drive=drives_through(data, np.arange(count, len(data.work))),
            waits_for=data.waits_for[:, :0].copy(),
        )
        del other.generous
        other.pool = pool_of(other.generous)._replace(earliest=self.pool.earliest)
        return other

    @cached_property
    def generous(self) -> Timing:
        """For bounds: with every crew on duty through its overtime."""
        shifts = self.data.shifts.copy()
        shifts[..., LENGTH] = np.minimum(shifts[..., LENGTH] + shifts[..., OVERTIME], shifts[..., EVERY])
        shifts[..., OVERTIME] = 0
        return self.data._replace(shifts=shifts)

    @cached_property
    def pooled(self) -> tuple[Instance, int]:
        """A problem of one crew, and the factor by which a bound on its loss becomes one on the roster's."""
        instance, pool = self.instance, self.pool
        demand = np.zeros(len(instance.demand), np.int64)
        demand[: len(pool.sizes)] = pool.sizes
        unit = int(instance.utility.sum()) * (len(pool.time) + 1) // KERNEL_LIMIT + 1
        rate = max(int(pool.time[-1]) // (len(pool.time) - 1), 1)
        pooled = instance._replace(utility=instance.utility // unit, demand=demand, arrived=pool.time, rate=rate)
        return pooled, pool.span * unit

    @cached_property
    def nearest(self) -> Ints:
        return nearest_jobs(self.data)

    def restoration(self, routes: Routes) -> tuple[Ints, Restoration]:
        """The jobs in the order in which they end, and the service over that course. No job may be left out."""
        ends = ends_of(self.data, routes)
        order = np.argsort(ends[1:], kind="stable") + 1
        timetable = Timetable(self.problem, self.timing, order.tolist(), ends[order].tolist())
        return order, service_of(self.problem).restoration(timetable)

    def offer(self, routes: Routes, incumbent: Incumbent) -> None:
        """With all that the routes leave out."""
        whole = completed(self.data, routes)
        incumbent.offer(whole, self.restoration(whole)[1].lost)

    @cached_property
    def lacking(self) -> Utility:
        """What is not served before any repair."""
        return lacking_at_first(self.problem)

    def real(self, lost: Utility) -> Utility:
        """A loss as kernels count it, in utility × steps. In real time they leave out each repair's last tick."""
        return (lost + self.lacking) * self.tick if self.problem.real_time else lost

    def counted(self, lost: Utility) -> float:
        """The reverse, and under connectivity in the network's unit."""
        in_steps = lost / self.tick - self.lacking if self.problem.real_time else lost
        return float(in_steps / self.utility(1) if self.connected else in_steps)

    def utility(self, bound: float) -> Amount:
        """A bound on the network's loss, which is a whole number, as utility."""
        return max(math.ceil(bound), 0) * self.reduction.loss_unit * self.problem.internal.counts.utility_unit


def nearest_jobs(data: Timing) -> Ints:
    """For each job, the few others that are the shortest drive away, nearest first; 0 where there are no drives."""
    jobs = open_jobs(data)
    count = min(_NEIGHBOURS, len(jobs) - 1)
    nearest = np.zeros((len(data.work), max(count, 1)), np.int64)
    if count < 1 or len(data.drive) == 1:
        return nearest
    places = data.place[jobs]
    for index, job in enumerate(jobs):
        drives = data.drive[places[index]].take(places)
        drives[index] = NEVER  # no job is its own neighbour
        few = np.argpartition(drives, count - 1)[:count]
        nearest[job] = jobs[few[drives[few].argsort(kind="stable")]]
    return nearest
