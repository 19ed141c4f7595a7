"""A network of supplies, loads and limits, as arrays: whole, and made compact for the kernels."""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.errors import InputError
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Floats, Ints

Flags = NDArray[np.bool_]
Indices = NDArray[np.uint32]  # unsigned, so that numba does not test each one for being negative


class FlowNetwork(NamedTuple):
    """Nodes are numbered as the problem's elements are. No supply is above the sum of all loads."""

    utility: Floats
    load: Floats
    supply: Floats
    tails: Ints  # for each circuit
    heads: Ints
    elements: Ints  # the element that mends each circuit; -1 if it is intact
    capacity: Floats  # infinite where there is no limit
    reactance: Floats  # NaN where an operator sets the flow
    one_way: Flags | bool = False  # whether it carries only from its tail to its head

    @property
    def typical_load(self) -> float:
        """Solvers count in this unit, so that their tolerances mean the same in watts as in gigawatts."""
        return _typical(self.load)

    @property
    def worth(self) -> Floats:
        """The utility of a unit of each node's load."""
        return quotient(self.utility, self.load)

    @property
    def typical_utility(self) -> float:
        return _typical(self.utility)

    @property
    def typical_reactance(self) -> float:
        sizes = np.abs(self.reactance[np.nan_to_num(self.reactance) != 0])
        return float(np.median(sizes)) if len(sizes) else 1.0

    @property
    def is_relaxed(self) -> bool:
        return bool(np.isnan(self.reactance).all() and not np.any(self.one_way))

    def relaxed(self) -> "FlowNetwork":
        """The same network with every flow free to go either way, which never serves less."""
        return self._replace(reactance=np.full(len(self.tails), np.nan), one_way=False)

    def flow_limits(self) -> tuple[Floats, Floats]:
        """The least and the most that each circuit carries, in typical loads."""
        most = self.capacity / self.typical_load
        return np.where(self.one_way, 0, -most), most

    def in_service(self, failed: Flags) -> Flags:
        """For each circuit, whether it and both its ends are whole."""
        return ~(failed[self.tails] | failed[self.heads] | (failed[self.elements] & (self.elements >= 0)))

    def islands(self, circuits: Flags) -> Ints:
        """For each node, the number of the part that these circuits join it to."""
        return components(np.ones(len(self.load), bool), np.column_stack([self.tails, self.heads])[circuits])

    def by_element(self, elements: Ints, values: Ints, default: int) -> Ints:
        """A table of these elements' values. It has the default for all others, and for the element -1."""
        table = np.full(max(len(self.load), self.elements.max(initial=0) + 1) + 1, default)
        table[elements] = values
        return table


def network_of(problem: Problem) -> FlowNetwork:
    """The problem's own amounts. Every reactance is NaN, as the rule `flow` has it."""
    nodes, circuits, internal = problem.nodes, problem.circuits, problem.internal
    reachable = internal.reachable[: len(nodes)]
    load = np.array([node.utility if node.load is None else node.load for node in nodes], float) * reachable
    supply = np.array([_limit(node.supply) if node.control else 0 for node in nodes], float)
    return FlowNetwork(
        np.array([node.utility for node in nodes], float) * reachable,
        load,
        np.minimum(supply, load.sum()),
        np.array([internal.number_of[link.source] for link in circuits], np.int64),
        np.array([internal.number_of[link.target] for link in circuits], np.int64),
        internal.circuit_elements,
        np.array([0 if link.is_open else _limit(link.capacity) for link in circuits], float),
        np.full(len(circuits), np.nan),
        np.array([link.one_way for link in circuits], bool),
    )


def check_one_layer(problem: Problem) -> None:
    if problem.two_layers:
        raise InputError(
            f"the service {problem.service_name} needs one layer with control nodes, and this network has two layers; "
            "use the service connected or, in Python, a function of your own."
        )


def components(inside: Flags, pairs: Ints) -> Ints:
    """Number the connected parts of the nodes `inside`, in the order of their first nodes. Gives each such node's.

    SciPy does the same, but a plan under connectivity should not wait for it to load.
    """
    a, b = pairs[inside[pairs].all(axis=1)].T
    first = np.arange(len(inside))  # the first node of its part that each one knows
    while (first[a] != first[b]).any():
        np.minimum.at(first, np.maximum(first[a], first[b]), np.minimum(first[a], first[b]))
        while (first != first[first]).any():
            first = first[first]
    return np.unique(first[inside], return_inverse=True)[1]


def contracted(problem: Problem, pairs: Ints) -> Ints:
    """Each element's vertex, in a graph of the jobs and then the intact parts. `pairs` are the elements that touch."""
    jobs, intact = problem.internal.failed, np.ones(len(problem.elements), bool)
    intact[jobs] = False
    vertex_of = np.cumsum(~intact) - 1
    vertex_of[intact] = len(jobs) + components(intact, pairs)
    return vertex_of


def quotient(amounts: Floats, divisors: Floats, default: float = 0.0) -> Floats:
    return np.divide(amounts, divisors, out=np.full(len(amounts), default), where=divisors > 0)


def _typical(amounts: Floats) -> float:
    return float(amounts[amounts > 0].mean()) if amounts.any() else 1.0


def _limit(amount: float | None) -> float:
    return np.inf if amount is None else amount


# A flow network made ready for the kernels: without its intact branches, in typical units, and numbered by job.


class Compact(NamedTuple):
    """What is undamaged has the job after the last, which is never failed."""

    load: Floats
    supply: Floats
    worth: Floats  # the utility of a unit of load
    node_jobs: Indices
    nodes: Indices  # each one's number in the whole network
    tails: Indices
    heads: Indices
    capacity: Floats
    circuit_jobs: Indices


def compact(network: FlowNetwork, jobs: Ints, fold: bool = True) -> tuple[Compact, Floats]:
    """The network, whose job j is the element `jobs[j]`, and the reactance of each circuit that is left."""
    job_of = network.by_element(jobs, np.arange(len(jobs)), len(jobs)).astype(np.uint32)
    load, supply, worth = network.load.copy(), network.supply.copy(), network.worth
    intact = (job_of[[network.tails, network.heads, network.elements]] == len(jobs)).all(axis=0)
    nodes, circuits = _fold_branches(network, intact & fold, load, supply, worth)
    number, unit = (np.cumsum(nodes) - 1).astype(np.uint32), network.typical_load
    return Compact(
        load[nodes] / unit,
        np.minimum(supply[nodes], load[nodes].sum()) / unit,
        worth[nodes] * unit / network.typical_utility,
        job_of[np.flatnonzero(nodes)],
        np.flatnonzero(nodes).astype(np.uint32),
        number[network.tails[circuits]],
        number[network.heads[circuits]],
        network.capacity[circuits] / unit,
        job_of[network.elements[circuits]],
    ), network.reactance[circuits] / network.typical_reactance


def in_elimination_order(network: Compact) -> tuple[Compact, list[list[int]]]:
    """Renumber the nodes by the minimum degree rule. Also gives each one's later neighbours when it is eliminated."""
    neighbours: list[set[int]] = [set() for _ in network.load]
    for a, b in zip(network.tails.tolist(), network.heads.tolist(), strict=True):
        neighbours[a].add(b)
        neighbours[b].add(a)
    waiting = sorted((len(others), node) for node, others in enumerate(neighbours))
    number: dict[int, int] = {}
    while waiting:
        degree, node = heapq.heappop(waiting)
        if node not in number and degree == len(neighbours[node]):
            number[node] = len(number)
            for other in neighbours[node]:
                neighbours[other] |= neighbours[node]
                neighbours[other] -= {node, other}
                heapq.heappush(waiting, (len(neighbours[other]), other))
    order = list(number)
    new = np.argsort(order).astype(np.uint32)
    by_node = {name: getattr(network, name)[order] for name in ("load", "supply", "worth", "node_jobs", "nodes")}
    renumbered = network._replace(**by_node, tails=new[network.tails], heads=new[network.heads])
    return renumbered, [sorted(number[other] for other in neighbours[node]) for node in order]


def _fold_branches(
    network: FlowNetwork, intact: Flags, load: Floats, supply: Floats, worth: Floats
) -> tuple[Flags, Flags]:
    """Move each leaf's load and supply to its neighbour, where no state can tell. Returns what is left."""
    tails, heads = network.tails.tolist(), network.heads.tolist()
    at: list[set[int]] = [set() for _ in load]
    for circuit, (a, b) in enumerate(zip(tails, heads, strict=True)):
        at[a].add(circuit)
        at[b].add(circuit)
    nodes, circuits = np.ones(len(load), bool), np.ones(len(tails), bool)
    leaves = [node for node, own in enumerate(at) if len(own) == 1]
    for leaf in leaves:
        if len(at[leaf]) != 1:
            continue
        (circuit,) = at[leaf]
        other, limit = tails[circuit] + heads[circuit] - leaf, network.capacity[circuit]
        same_worth = not load[leaf] or not load[other] or worth[leaf] == worth[other]
        limit_is_kept = not load[leaf] or not supply[leaf] or max(load[leaf], supply[leaf]) <= limit
        if intact[circuit] and same_worth and limit_is_kept:
            if load[leaf]:
                worth[other] = worth[leaf]
            load[other] += min(load[leaf], limit)
            supply[other] += min(supply[leaf], limit)
            nodes[leaf] = circuits[circuit] = False
            at[leaf].clear()
            at[other].remove(circuit)
            leaves.append(other)
    return nodes, circuits
