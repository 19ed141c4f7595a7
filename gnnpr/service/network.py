"""A network of supplies, loads and limits, as arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.errors import InputError
from gnnpr.model.problem import Problem
from gnnpr.model.restoration import Floats
from gnnpr.model.rules import Ints

Flags = NDArray[np.bool_]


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

    @property
    def typical_load(self) -> float:
        """Solvers count in this unit, so that their tolerances mean the same in watts as in gigawatts."""
        return float(self.load[self.load > 0].mean()) if self.load.any() else 1.0

    @property
    def typical_utility(self) -> float:
        return float(self.utility[self.utility > 0].mean()) if self.utility.any() else 1.0

    @property
    def typical_reactance(self) -> float:
        sizes = np.abs(self.reactance[np.nan_to_num(self.reactance) != 0])
        return float(np.median(sizes)) if len(sizes) else 1.0

    def without_reactances(self) -> "FlowNetwork":
        """The same network under the rule `flow`, which never serves less."""
        return self._replace(reactance=np.full(len(self.tails), np.nan))

    def in_service(self, failed: Flags) -> Flags:
        """For each circuit, whether it and both its ends are whole."""
        return ~(failed[self.tails] | failed[self.heads] | (failed[self.elements] & (self.elements >= 0)))

    def islands(self, circuits: Flags) -> Ints:
        """For each node, the number of the part that these circuits join it to."""
        size, ends = len(self.load), (self.tails[circuits], self.heads[circuits])
        from scipy.sparse import coo_array, csgraph  # slow to load, and a plan under connectivity never needs it

        graph = coo_array((np.ones(len(ends[0])), ends), shape=(size, size))
        return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)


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
        np.array([_limit(link.capacity) for link in circuits], float),
        np.full(len(circuits), np.nan),
    )


def check_one_layer(problem: Problem) -> None:
    if problem.two_layers:
        raise InputError(
            f"the service {problem.service_name} needs one layer with control nodes, and this network has two layers; "
            "use the service connected or, in Python, a function of your own."
        )


def _limit(amount: float | None) -> float:
    return np.inf if amount is None else amount
