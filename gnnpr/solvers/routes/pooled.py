"""Bounds that leave routes aside: what each job takes at least, and how much time the crews have between them."""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.instance import KERNEL_LIMIT, Instance
from gnnpr.solvers.routes.data import NEVER, RouteData, open_jobs
from gnnpr.solvers.routes.times import time_on_duty, visit

_MOST_SPANS = 4096


class Pool(NamedTuple):
    """One crew with the time of all. The sizes of the jobs that have ended always fit the time that it has had."""

    sizes: Ints  # of each job, in ticks; 0 for entry 0
    span: int  # the steps in each
    time: Ints  # by the end of each span, from the start until there is time for all jobs
    earliest: Ints  # the time before which each job cannot end


def pool_of(data: RouteData) -> Pool:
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
            time = np.minimum(time + time_on_duty(data, crew, since, steps * data.ticks), total)
        return time

    doubling = 2 ** np.arange((NEVER // 2 // data.ticks).bit_length())
    last = int(doubling[np.searchsorted(time_by(doubling[:-1]), total)])
    span = max(last // _MOST_SPANS, 1)
    time = time_by(np.arange(span, last + 1, span))
    return Pool(sizes, span, np.concatenate([[0], time[time < total], [total]]), earliest)


def pooled_instance(instance: Instance, pool: Pool) -> tuple[Instance, int]:
    """A problem of one crew, and the factor by which a bound on its loss becomes one on the roster's."""
    demand = np.zeros(len(instance.demand), np.int64)
    demand[: len(pool.sizes)] = pool.sizes
    unit = int(instance.utility.sum()) * (len(pool.time) + 1) // KERNEL_LIMIT + 1
    rate = max(int(pool.time[-1]) // (len(pool.time) - 1), 1)
    pooled = instance._replace(utility=instance.utility // unit, demand=demand, arrived=pool.time, rate=rate)
    return pooled, pool.span * unit


def least_drives(data: RouteData) -> Ints:
    """The shortest drive by which each job can be reached, from a base or from another job."""
    jobs, drives = open_jobs(data), np.zeros(len(data.work), np.int64)
    visitors = np.bincount(np.append(data.place[jobs], data.base), minlength=len(data.drive))
    least = np.full(len(visitors), NEVER)
    _find_least_drives(data.drive, visitors, least)
    drives[jobs] = least[data.place[jobs]]
    return drives


@kernel
def _find_least_drives(drive: Ints, visitors: Ints, least: Ints) -> None:
    for origin in range(len(visitors)):
        if visitors[origin]:
            own = least[origin]
            for place in range(len(visitors)):
                least[place] = min(least[place], drive[origin, place])
            if visitors[origin] == 1:
                least[origin] = own


@kernel
def _find_earliest_ends(data: RouteData, jobs: Ints, least_drive: Ints, earliest: Ints) -> None:
    """Where drives are no metric, the way through another job may be the shortest."""
    for crew in range(len(data.base)):
        from_base, any_job = data.drive[data.base[crew]], NEVER
        for job in jobs:
            any_job = min(any_job, from_base[data.place[job]] + data.work[job])
        for job in jobs:
            if data.may_do[crew, job]:
                drive = min(from_base[data.place[job]], any_job + least_drive[job])
                earliest[job] = min(earliest[job], visit(data, crew, data.free_at[crew], np.int64(0), drive, job)[0])
