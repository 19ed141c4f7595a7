"""Two lower bounds on the loss with crews that take about as long as a sort."""

from bisect import bisect_left
from itertools import accumulate

import numpy as np

from gnnpr.model.rules import Ints, arrived_by, step_of, works_from
from gnnpr.solvers.connectivity.crews.instance import CrewInstance
from gnnpr.solvers.instance import Instance
from gnnpr.solvers.quick_bounds import quick_bound

_MOST_LISTED_STEPS = 2**14


def quick_crew_bound(crewed: CrewInstance) -> int:
    """No order loses less."""
    return max(quick_bound(pooled(crewed)) * pooled_span(crewed), own_crew_bound(crewed)) if len(crewed.arrivals) else 0


def pooled(crewed: CrewInstance) -> Instance:
    """One crew as fast as all. Taking the repairs in the order in which the crews end them, it ends none later.

    Each of its steps is `pooled_span` of the problem's, so a bound on its loss may be multiplied by that.
    """
    instance, arrivals, span = crewed.instance, crewed.arrivals.tolist(), pooled_span(crewed)
    arrived, work = instance.arrived.tolist(), int(instance.demand.sum())
    missed = [0, *accumulate(arrivals)]  # the work that the first so many crews did not do before they arrived
    together = []
    for step in range(0, _last_change(crewed) + span, span):
        clock = arrived_by(step, arrived, instance.rate)
        present = bisect_left(arrivals, clock)
        together.append(min(present * clock - missed[present], work))
    return instance._replace(arrived=np.array(together, np.int64), rate=min(instance.rate * len(arrivals) * span, work))


def pooled_span(crewed: CrewInstance) -> int:
    """1, unless too many steps pass before the last crew arrives to list them all."""
    return _last_change(crewed) // _MOST_LISTED_STEPS + 1


def _last_change(crewed: CrewInstance) -> int:
    """The step after which the crews and their resources stay the same."""
    arrived = crewed.instance.arrived.tolist()
    return max(len(arrived) - 1, step_of(int(crewed.arrivals[-1]), arrived, crewed.instance.rate))


def earliest_ends(crewed: CrewInstance) -> Ints:
    """The clock before which each node's repair cannot end; 0 for an undamaged one."""
    ends = np.zeros(len(crewed.instance.demand), np.int64)
    ends[crewed.jobs] = crewed.clocks[crewed.events == 0][0] + crewed.instance.demand[crewed.jobs]
    ends[-crewed.events[crewed.events < 0]] = crewed.clocks[crewed.events < 0]
    return ends


def own_crew_bound(crewed: CrewInstance) -> int:
    """The loss if each repair had a crew of its own: no node works before the longest repair on its best path ends."""
    clocks, moments = np.unique(earliest_ends(crewed), return_inverse=True)
    ready_at, failed = np.zeros(len(crewed.utility), np.int64), np.flatnonzero(moments)
    ready_at[crewed.elements[failed]] = moments[failed]
    arrived, waits = crewed.instance.arrived.tolist(), np.zeros(len(ready_at) + 2, np.int64)
    waits[1 : len(clocks)] = [step_of(clock, arrived, crewed.instance.rate) - 1 for clock in clocks[1:].tolist()]
    return int(crewed.utility @ waits[works_from(crewed.wiring, ready_at)])
