"""Two lower bounds on the loss with crews that take about as long as a sort."""

from bisect import bisect_left
from itertools import accumulate

import numpy as np

from gnnpr.model.rules import Ints, arrived_by, step_of, works_from
from gnnpr.solvers.connectivity.bounds.quick import quick_bound
from gnnpr.solvers.connectivity.crews.site import Site
from gnnpr.solvers.connectivity.instance import Instance


def quick_crew_bound(site: Site) -> int:
    """No order loses less."""
    return max(quick_bound(pooled(site)), own_crew_bound(site)) if len(site.joins) else 0


def pooled(site: Site) -> Instance:
    """One crew as fast as all. Taking the repairs in the order in which the crews end them, it ends none later."""
    instance, joins = site.instance, site.joins.tolist()
    arrived, work, missed = instance.arrived.tolist(), int(instance.demand.sum()), [0, *accumulate(joins)]
    together = []
    for step in range(max(len(arrived), step_of(joins[-1], arrived, instance.rate) + 1)):
        clock = arrived_by(step, arrived, instance.rate)
        present = bisect_left(joins, clock)
        together.append(min(present * clock - missed[present], work))
    return instance._replace(arrived=np.array(together, np.int64), rate=min(instance.rate * len(joins), work))


def head_start(instance: Instance) -> int:
    """The most by which the work that has arrived ever runs ahead of the final rate."""
    return max(arrived - step * instance.rate for step, arrived in enumerate(instance.arrived.tolist()))


def earliest_ends(site: Site) -> Ints:
    """The clock before which each node's repair cannot end; 0 for an undamaged one."""
    ends = np.zeros(len(site.instance.demand), np.int64)
    ends[site.jobs] = site.clocks[site.events == 0][0] + site.instance.demand[site.jobs]
    ends[-site.events[site.events < 0]] = site.clocks[site.events < 0]
    return ends


def own_crew_bound(site: Site) -> int:
    """The loss if each repair had a crew of its own: no node works before the longest repair on its best path ends."""
    clocks, moments = np.unique(earliest_ends(site), return_inverse=True)
    ready_at, failed = np.zeros(len(site.utility), np.int64), np.flatnonzero(moments)
    ready_at[site.elements[failed]] = moments[failed]
    arrived, waits = site.instance.arrived.tolist(), np.zeros(len(ready_at) + 2, np.int64)
    waits[1 : len(clocks)] = [step_of(clock, arrived, site.instance.rate) - 1 for clock in clocks[1:].tolist()]
    return int(site.utility @ waits[works_from(site.wiring, ready_at)])
