"""The form of a problem that kernels work on: a rooted graph with integer amounts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import inline_subroutine, kernel
from gnnpr.model.rules import Ints, step_of

Floats = NDArray[np.float64]


class Instance(NamedTuple):
    """A connected graph whose node 0, the root, stands for all that works at the start.

    The failed elements follow, in input order. Then comes one node of demand 0 for each connected group of
    undamaged nodes that is cut off; these touch neither the root nor each other.

    An *order* lists every node but the root once, each after the root or a neighbour. Kernels minimise its `loss`.
    The total work, and the total utility times the number of steps, are below 2**62.
    """

    indptr: Ints
    indices: Ints
    utility: Ints
    demand: Ints
    arrived: Ints  # with `rate`, the resources as `step_of` takes them
    rate: int


@inline_subroutine
def step_at(instance: Instance, work: int) -> int:
    """The step in which so much work is done."""
    return step_of(work, instance.arrived, instance.rate)


@kernel
def loss(instance: Instance, order: Ints) -> int:
    """The utility that an order loses: each node's, for every step before the one in which it works."""
    work = lost = 0
    for v in order:
        work += instance.demand[v]
        lost += instance.utility[v] * (step_at(instance, work) - 1)
    return lost


def neighbours(instance: Instance, node: int) -> Ints:
    return instance.indices[instance.indptr[node] : instance.indptr[node + 1]]


def most_work_a_step(arrived: Ints, rate: int) -> int:
    return max(rate, int(np.diff(arrived).max(initial=0)))


def head_start(instance: Instance) -> int:
    """The most by which the work that has arrived ever runs ahead of the final rate."""
    return max(arrived - step * instance.rate for step, arrived in enumerate(instance.arrived.tolist()))


def failed_count(instance: Instance) -> int:
    return int(np.count_nonzero(instance.demand))


def arc_owners(indptr: Ints) -> Ints:
    """The node in whose list each arc of a CSR graph stands."""
    return np.repeat(np.arange(len(indptr) - 1), np.diff(indptr))


def arcs(indptr: Ints, indices: Ints) -> Ints:
    """Every link of a CSR graph, once in each direction, as rows."""
    return np.column_stack([arc_owners(indptr), indices])
