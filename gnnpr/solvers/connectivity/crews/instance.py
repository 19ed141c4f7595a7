"""A problem with its crews, in the form that kernels work on.

Here an *order* lists the failed nodes of the Instance that are not under way, and need not keep to a frontier: crews
repair at once along one path. The *clock* is the work that one crew could have done so far.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, inline_subroutine
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints, Wiring, works_from
from gnnpr.model.timing import joining_clocks
from gnnpr.solvers.instance import Instance, instance_of, reduction_of, step_at


class CrewInstance(NamedTuple):
    """`clocks` and `events` are the queue at the start, sorted and so a heap.

    An event v > 0 ends the repair of v and frees its crew, −v ends it and frees none, and 0 frees a crew.
    """

    instance: Instance
    jobs: Ints  # the nodes that an order lists
    arrivals: Ints  # the clock at which each crew arrives, sorted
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


def crew_instance_of(problem: Problem) -> CrewInstance:
    counts, reduction, instance = problem.internal.counts, reduction_of(problem), instance_of(problem)
    failed = np.flatnonzero(reduction.elements >= 0)
    node_of = dict(zip(problem.failed, failed.tolist(), strict=True))
    work, fitted = sum(counts.demand), int(instance.demand.sum())
    # Where demands were rounded down, so are the clocks. A crew that arrives after all the work never gets any.
    arrivals = [clock * fitted // work for clock in joining_clocks(problem.crews, counts, len(failed)) if clock < work]
    busy: dict[int, int] = {}
    queue = []
    for element, crew in problem.under_way.items():
        busy[crew] = busy.get(crew, 0) + int(instance.demand[node_of[element]])
        queue.append((busy[crew], -node_of[element]))
    queue += [(clock, 0) for clock in [*busy.values(), *arrivals[len(busy) :]]]
    clocks, events = np.array(sorted(queue), np.int64).reshape(-1, 2).T.copy()

    if in_layers(problem):
        utility = np.array([amount // reduction.loss_unit for amount in counts.utility], np.int64)
        rule = problem.internal.wiring, reduction.elements, utility
    else:
        nodes = np.arange(len(instance.demand))
        wiring = Wiring(instance.indptr, instance.indices, nodes == 0, np.empty((0, 3), np.int64))
        rule = wiring, nodes, instance.utility
    return CrewInstance(instance, np.setdiff1d(failed, -events), np.array(arrivals, np.int64), clocks, events, *rule)


def jobs_in(crewed: CrewInstance, order: Ints) -> Ints:
    """An order of the instance, without its undamaged nodes and what is under way."""
    return order[np.isin(order, crewed.jobs)]


def loss(crewed: CrewInstance, order: Ints) -> int:
    """The utility that an order loses."""
    return int(crewed.utility @ waits_of(crewed, order))


@compiled
def waits_of(crewed: CrewInstance, order: Ints) -> Ints:
    """The steps that each element waits when each repair goes to the crew that is free first."""
    clocks, events = crewed.clocks.copy(), crewed.events.copy()
    ready_at, waits = np.zeros(len(crewed.utility), np.int64), np.zeros(len(crewed.utility) + 2, np.int64)
    size, position, moment = len(clocks), 0, 0
    while size:
        if events[0]:
            moment += 1
            ready_at[crewed.elements[abs(events[0])]] = moment
            waits[moment] = step_at(crewed.instance, clocks[0]) - 1
        if events[0] >= 0 and position < len(order):
            replace_first(clocks, events, size, clocks[0] + crewed.instance.demand[order[position]], order[position])
            position += 1
        else:
            size -= 1
            replace_first(clocks, events, size, clocks[size], events[size])
    own_waits = works_from(crewed.wiring, ready_at)
    for element in range(len(own_waits)):
        own_waits[element] = waits[own_waits[element]]
    return own_waits


@inline_subroutine
def replace_first(clocks: Ints, events: Ints, size: int, clock: int, event: int) -> None:
    """Put an event in position of the earliest of a heap. Clocks are integers, which floats could not tell apart."""
    position, below = 0, 1
    while below < size:
        below += clocks[min(below + 1, size - 1)] < clocks[below]
        if clocks[below] >= clock:
            break
        clocks[position], events[position] = clocks[below], events[below]
        position, below = below, 2 * below + 1
    clocks[position], events[position] = clock, event
