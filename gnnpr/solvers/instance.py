"""The form of a problem that kernels work on, a rooted graph with integer amounts, and the reduction that makes it."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from gnnpr.compiling import inline_subroutine, kernel
from gnnpr.errors import InputError
from gnnpr.model.internal import Counts
from gnnpr.model.problem import Problem
from gnnpr.model.records import FUNCTION
from gnnpr.model.rules import Floats, Ints, Wiring, adjacency, step_of, works_from
from gnnpr.service.flow_network import Flags, components

KERNEL_LIMIT = 2**62
_FINEST_NEEDED = 10**9  # rounded amounts keep at least this many units in the largest utility and smallest demand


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
def step_at(instance: Any, work: int) -> int:
    """The step in which so much work is done, in an Instance or a Graph."""
    return step_of(work, instance.arrived, instance.rate)


@inline_subroutine
def arcs_of(graph: Any, node: int) -> range:
    """The numbers of a node's arcs, in any CSR graph."""
    return range(graph.indptr[node], graph.indptr[node + 1])


@inline_subroutine
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """As much as fits. A kernel cannot assign one array to another, since numba would allocate a third."""
    for index in range(min(len(target), len(source))):
        target[index] = source[index]


@kernel
def loss(instance: Instance, order: Ints) -> int:
    """The utility that an order loses: each node's, for every step before the one in which it works."""
    work = lost = 0
    for v in order:
        work += instance.demand[v]
        lost += instance.utility[v] * (step_at(instance, work) - 1)
    return lost


@register_jitable(forceinline=True)
def neighbours(instance: Instance, node: int) -> Ints:
    return instance.indices[instance.indptr[node] : instance.indptr[node + 1]]


def sums_to_end(values: np.ndarray) -> Floats:
    """Each entry or row with all later ones."""
    return values[::-1].cumsum(axis=0)[::-1]


def most_work_a_step(arrived: Ints, rate: int) -> int:
    return max(rate, int(np.diff(arrived).max(initial=0)))


def wiring_of(instance: Instance) -> Wiring:
    """One layer, whose only control node is the root."""
    return Wiring(instance.indptr, instance.indices, np.arange(len(instance.demand)) == 0, np.empty((0, 3), np.int64))


def head_start(arrived: Ints, rate: int) -> int:
    """The most by which the work that has arrived ever runs ahead of the final rate."""
    return max(work - step * rate for step, work in enumerate(arrived.tolist()))


def failed_count(instance: Instance) -> int:
    return int(np.count_nonzero(instance.demand))


def arc_owners(indptr: Ints) -> Ints:
    """The node in whose list each arc of a CSR graph stands."""
    return np.repeat(np.arange(len(indptr) - 1), np.diff(indptr))


def arcs(indptr: Ints, indices: Ints) -> Ints:
    """Every link of a CSR graph, once in each direction, as rows."""
    return np.column_stack([arc_owners(indptr), indices])


class Reduction(NamedTuple):
    """An Instance whose least loss is never above the problem's, and the way back from it."""

    instance: Instance
    elements: Ints  # the element behind each node, or -1 for the root and undamaged groups
    loss_unit: int  # Counts.utility units in one unit of the instance's loss; above 1 if utilities were rounded
    exact: bool  # an order loses the same in the instance as in the problem
    node_of: Ints  # the node that holds each element, or -1 if it is unreachable

    def repairs(self, order: Ints) -> Ints:
        """The elements that an order of the instance repairs."""
        elements = self.elements[order]
        return elements[elements >= 0]

    def nodes(self, repairs: Ints) -> Ints:
        """The instance's node for each of all the failed elements."""
        return np.searchsorted(self.elements[1 : len(repairs) + 1], repairs) + 1


def reduction_of(problem: Problem) -> Reduction:
    """The problem as the connectivity solvers see it, made once. Raises InputError as `reduce` does."""
    return problem.internal.derived("reduction", lambda: _reduced(problem))


def instance_of(problem: Problem) -> Instance:
    return reduction_of(problem).instance


def in_layers(problem: Problem) -> bool:
    """Whether it has two layers, which the reduction only relaxes."""
    return problem.two_layers and not reduction_of(problem).exact


def _reduced(problem: Problem) -> Reduction:
    internal = problem.internal
    if not problem.two_layers:
        return reduce(internal.wiring, internal.reachable, internal.counts, same_rule=True)
    is_function = np.zeros(len(problem.elements), bool)
    is_function[: len(problem.nodes)] = [node.layer == FUNCTION for node in problem.nodes]
    functions_serve = any(node.utility for node in problem.nodes if node.layer == FUNCTION)
    all_mutual = all(link.supporter is None for link in problem.links)
    wiring = one_layer(internal.wiring, is_function, internal.reachable)
    return reduce(wiring, internal.reachable, internal.counts, same_rule=all_mutual and not functions_serve)


def all_links(wiring: Wiring) -> Ints:
    """The pairs of elements that touch, within a layer or by a dependency."""
    return np.concatenate([arcs(wiring.indptr, wiring.indices), wiring.supports[:, [0, 2]], wiring.supports[:, [2, 1]]])


def one_layer(wiring: Wiring, is_function: Flags, reachable: Flags) -> Wiring:
    """The paper's Theorem 4: function nodes become control nodes, and dependencies become links."""
    links = all_links(wiring)
    indptr, indices = adjacency(len(reachable), links[reachable[links].all(axis=1)])
    return Wiring(indptr, indices, is_function & reachable, np.empty((0, 3), np.int64))


def reduce(wiring: Wiring, reachable: Flags, counts: Counts, same_rule: bool) -> Reduction:
    """Merge all that works into a root, and each cut-off undamaged group into one node.

    Raises InputError if the totals are too large for 64-bit kernels.
    """
    size = len(reachable)
    failed = np.array([amount > 0 for amount in counts.demand], dtype=bool)
    working = works_from(wiring, np.where(failed, size + 1, 0)) == 0
    node_of = np.where(working, 0, -1)
    elements = np.flatnonzero(failed)
    node_of[elements] = np.arange(1, len(elements) + 1)
    pairs, cut_off = arcs(wiring.indptr, wiring.indices), reachable & (node_of < 0)
    node_of[cut_off] = len(elements) + 1 + components(cut_off, pairs)
    nodes = int(node_of.max(initial=0)) + 1

    links = node_of[pairs]
    controls = node_of[wiring.control]
    links = np.concatenate([links, np.column_stack([np.zeros_like(controls), controls])])
    indptr, indices = adjacency(nodes, links[(links >= 0).all(axis=1)])

    utility, demand = [0] * nodes, [0] * nodes
    for node, value, work in zip(node_of.tolist(), counts.utility, counts.demand, strict=True):
        if node > 0:
            utility[node] += value
            demand[node] = work
    fitted_demand, arrived, rate, work_kept = _fit_work(demand, counts)
    fitted_utility, loss_unit = _fit_utility(utility, counts)
    return Reduction(
        Instance(indptr, indices, fitted_utility, fitted_demand, arrived, rate),
        np.concatenate([[-1], elements, np.full(nodes - 1 - len(elements), -1)]).astype(np.int64),
        loss_unit,
        same_rule and work_kept,
        node_of,
    )


def _fit_work(demand: list[int], counts: Counts) -> tuple[Ints, Ints, int, bool]:
    """Demands, arrivals and rate in 64 bits, and whether they are unrounded.

    Where there are too many decimals, demands go down and resources up, so that bounds stay valid.
    """
    total = sum(demand)
    unit = total // (KERNEL_LIMIT // 2) + 1
    if unit > 1 and (counts.work_unit >= 1 or min(work for work in demand if work) < unit * _FINEST_NEEDED):
        raise InputError("the demands are too large or too finely divided to count; round them or use a larger unit.")
    arrived = [-(-min(amount, total) // unit) for amount in counts.arrived]
    rate = -(-min(counts.rate, max(total, 1)) // unit)
    return np.array([work // unit for work in demand], np.int64), np.array(arrived, np.int64), rate, unit == 1


def _fit_utility(utility: list[int], counts: Counts) -> tuple[Ints, int]:
    """Utilities whose sum over all steps fits 64 bits, rounded down if they have too many decimals, and their unit."""
    unit = max(sum(utility), 1) * (counts.steps + 1) // KERNEL_LIMIT + 1
    if unit > 1 and (counts.utility_unit >= 1 or max(utility) < unit * _FINEST_NEEDED):
        raise InputError(
            "the total utility over all steps is too large to count (the limit is 2**62); "
            "round the utilities, use a larger unit for them, or give more resources a step."
        )
    return np.array([value // unit for value in utility], np.int64), unit
