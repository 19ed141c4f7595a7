"""A problem with its crews, in the form that kernels work on.

Here an *order* lists the failed nodes of the Instance that are not under way, and need not keep to a frontier: crews
repair at once along one path. The *clock* is the work that one crew could have done so far.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, inline_kernel
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints, Wiring, works_from
from gnnpr.solvers.connectivity.instance import Instance, step_at
from gnnpr.solvers.connectivity.reduction import instance_of, reduction_of
from gnnpr.timing.crews import joining_clocks


class Site(NamedTuple):
    """`clocks` and `events` are the queue at the start, sorted and so a heap.

    An event v > 0 ends the repair of v and frees its crew, −v ends it and frees none, and 0 frees a crew.
    """

    instance: Instance
    jobs: Ints  # the nodes that an order lists
    joins: Ints  # the clock at which each crew arrives, sorted
    clocks: Ints
    events: Ints
    wiring: Wiring  # the rule by which elements work: the instance's own, unless it only relaxes two layers
    elements: Ints  # of the wiring, for each failed node
    utility: Ints  # of each element of the wiring


def needs_crew_solver(problem: Problem) -> bool:
    """Whether the one-crew solvers and their bounds do not apply."""
    return problem.crews != (1,) or bool(problem.under_way)


def in_layers(problem: Problem) -> bool:
    return problem.two_layers and not reduction_of(problem).exact


def site_of(problem: Problem) -> Site:
    counts, reduction, instance = problem.internal.counts, reduction_of(problem), instance_of(problem)
    failed = np.flatnonzero(reduction.elements >= 0)
    node_of = dict(zip(problem.failed, failed.tolist(), strict=True))
    work, fitted = sum(counts.demand), int(instance.demand.sum())
    # Where demands were rounded down, so are the clocks. A crew that arrives after all the work never gets any.
    arrivals = joining_clocks(problem.crews, counts, len(failed))
    joins = [clock * fitted // work for clock in arrivals if clock < work]
    busy: dict[int, int] = {}
    queue = []
    for element, crew in problem.under_way.items():
        busy[crew] = busy.get(crew, 0) + int(instance.demand[node_of[element]])
        queue.append((busy[crew], -node_of[element]))
    queue += [(clock, 0) for clock in [*busy.values(), *joins[len(busy) :]]]
    clocks, events = np.array(sorted(queue), np.int64).reshape(-1, 2).T.copy()

    if in_layers(problem):
        utility = np.array([worth // reduction.loss_unit for worth in counts.utility], np.int64)
        rule = problem.internal.wiring, reduction.elements, utility
    else:
        nodes = np.arange(len(instance.demand))
        rule = (
            Wiring(instance.indptr, instance.indices, nodes == 0, np.empty((0, 3), np.int64)),
            nodes,
            instance.utility,
        )
    return Site(instance, np.setdiff1d(failed, -events), np.array(joins, np.int64), clocks, events, *rule)


def jobs_in(site: Site, order: Ints) -> Ints:
    """An order of the instance, without its undamaged nodes and what is under way."""
    return order[np.isin(order, site.jobs)]


def loss(site: Site, order: Ints) -> int:
    """The utility that an order loses."""
    return int(site.utility @ waits_under(site, order))


@compiled
def waits_under(site: Site, order: Ints) -> Ints:
    """The steps that each element waits when each repair goes to the crew that is free first."""
    clocks, events = site.clocks.copy(), site.events.copy()
    ready_at, waits = np.zeros(len(site.utility), np.int64), np.zeros(len(site.utility) + 2, np.int64)
    size, place, moment = len(clocks), 0, 0
    while size:
        if events[0]:
            moment += 1
            ready_at[site.elements[abs(events[0])]], waits[moment] = moment, step_at(site.instance, clocks[0]) - 1
        if events[0] >= 0 and place < len(order):
            replace_first(clocks, events, size, clocks[0] + site.instance.demand[order[place]], order[place])
            place += 1
        else:
            size -= 1
            replace_first(clocks, events, size, clocks[size], events[size])
    for element, moment in enumerate(works_from(site.wiring, ready_at)):
        ready_at[element] = waits[moment]
    return ready_at


@inline_kernel
def replace_first(clocks: Ints, events: Ints, size: int, clock: int, event: int) -> None:
    """Put an event in place of the earliest of a heap. Clocks are integers, which floats could not tell apart."""
    place, below = 0, 1
    while below < size:
        below += clocks[min(below + 1, size - 1)] < clocks[below]
        if clocks[below] >= clock:
            break
        clocks[place], events[place] = clocks[below], events[below]
        place, below = below, 2 * below + 1
    clocks[place], events[place] = clock, event
