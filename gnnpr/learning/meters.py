"""One simulation of a state, in the same terms under every simulated rule of service."""

from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Floats
from gnnpr.service import rule_of
from gnnpr.service.base import Failed, SimulatedService
from gnnpr.service.dc_kernel import Laplacian, factorise, laplacian_of
from gnnpr.service.flow import CapacitatedFlow
from gnnpr.service.flow_network import Flags, FlowNetwork, compact, in_elimination_order, network_of


class Reading(NamedTuple):
    total: float
    shortfall: Floats  # the load that each node lacks
    spare: Floats  # the supply that each node could still give
    prices: Floats  # what more supply at each node would be worth; 1 is the typical utility of a unit of load
    flows: Floats  # through each circuit, from its tail to its head
    pulls: Floats  # what the difference in angle or head would drive through it, if that difference held


class Meter:
    """Reads the rules `flow` and `dc`. It has a simulator of its own, so earlier plans cannot sway its warm starts."""

    def __init__(self, problem: Problem) -> None:
        self.service = cast(SimulatedService, type(rule_of(problem))(problem))
        self.network: FlowNetwork = getattr(self.service, "network", None) or network_of(problem)
        # Of each circuit, as the logarithm of its ratio to the median; 0 where it has none.
        self.resistance = _relative(np.abs(self.network.reactance))

    def read(self, failed: Failed) -> Reading:
        network, dispatch = self.network, cast(CapacitatedFlow, self.service).dispatch(failed)
        shares = np.divide(dispatch.served, network.utility, out=np.ones(len(network.load)), where=network.utility > 0)
        reactance = np.maximum(np.abs(network.reactance), 1e-3 * network.typical_reactance)
        return Reading(
            dispatch.total,
            network.load * (1 - shares),
            np.maximum(network.supply - dispatch.outputs, 0),
            dispatch.prices * network.typical_load / network.typical_utility,
            dispatch.flows,
            np.nan_to_num((dispatch.angles[network.tails] - dispatch.angles[network.heads]) / reactance),
        )

    def own_shares(self, live: Flags) -> Floats:
        """Of a flow between each circuit's ends, the share that it would carry in service."""
        conductance = np.exp(-self.resistance)
        relative = conductance * self.distances(conductance * live)
        return np.where(live, relative, 1 - 1 / (1 + relative))

    def distances(self, conductance: Floats) -> Floats:
        """The effective resistance between each circuit's ends, which is infinite between two islands."""
        return _resistances(self._matrix, conductance)[self._matrix.entries]

    @cached_property
    def _matrix(self) -> Laplacian:
        return laplacian_of(*in_elimination_order(compact(self.network, np.empty(0, np.int64), fold=False)[0]))

    def _take_as_unlimited(self, load: Floats) -> None:
        """For a rule that knows no supplies and no capacities."""
        sources = np.array([node.control for node in self.service.problem.nodes])
        limits = np.full(len(self.network.tails), np.inf)
        self.network = self.network._replace(utility=load, load=load, supply=load.sum() * sources, capacity=limits)


class PressureMeter(Meter):
    """A source has no limit, and a node's price rises with the share of its demand that it lacks."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        whole = self.service.failed_after(problem.internal.failed)
        (asked,) = self.service.node_values(whole, "FULLDEMAND")  # type: ignore[attr-defined]
        diameter, length = self.service.link_values(whole, "DIAMETER", "LENGTH")  # type: ignore[attr-defined]
        self._take_as_unlimited(np.maximum(asked, 0))
        # Hazen and Williams: flow = (loss of head ÷ length) ** 0.54 × diameter ** 2.63, in some unit.
        self.resistance = _relative(np.divide(length**0.54, diameter**2.63, out=0 * length, where=diameter > 0))

    def read(self, failed: Failed) -> Reading:
        network = self.network
        heads, delivered = self.service.node_values(failed, "HEAD", "DEMAND")  # type: ignore[attr-defined]
        (flows,) = self.service.link_values(failed, "FLOW")  # type: ignore[attr-defined]
        delivered = np.maximum(delivered, 0) * (network.load > 0) * ~failed[: len(heads)]
        shortfall = np.where(delivered < (1 - self.service.slack) * network.load, network.load - delivered, 0)
        prices = np.sqrt(shortfall / np.maximum(network.load, 1e-300))
        # A node that asks for nothing takes the price of its neediest neighbour.
        joined, nearby = network.in_service(failed), np.zeros(len(prices))
        np.maximum.at(nearby, network.tails[joined], prices[network.heads[joined]])
        np.maximum.at(nearby, network.heads[joined], prices[network.tails[joined]])
        drop = heads[network.tails] - heads[network.heads]
        pulls = np.sign(drop) * np.abs(drop) ** 0.54 * np.exp(-self.resistance)
        pulls *= np.abs(flows[joined]).sum() / (np.abs(pulls[joined]).sum() or 1)  # in the unit of the flows
        prices = np.where(network.load + network.supply > 0, prices, nearby)
        return Reading(float(delivered.sum()), shortfall, network.supply, prices, flows, pulls)


class FunctionMeter(Meter):
    """A user's function tells no flows. Where it tells only the total, the cut-off nodes are taken to lack the most."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        whole = self.service.state(self.service.failed_after(problem.internal.failed))
        self._take_as_unlimited(self.network.utility if whole.served is None else np.maximum(whole.served, 0))

    def read(self, failed: Failed) -> Reading:
        network, state = self.network, self.service.state(failed)
        if state.served is None:
            islands = network.islands(network.in_service(failed))
            fed = np.bincount(islands, network.supply * ~failed[: len(islands)])[islands] > 0
            share = state.total / (self.service.full or 1) * network.load.sum() / (network.load[fed].sum() or 1)
            shortfall = network.load * (1 - fed * min(max(share, 0), 1))
        else:
            shortfall = np.maximum(network.load - state.served, 0)
        prices, none = np.sqrt(shortfall / np.maximum(network.load, 1e-300)), np.zeros(len(network.tails))
        return Reading(state.total, shortfall, network.supply, prices, none, none)


def meter_of(problem: Problem) -> Meter:
    return {"pressure": PressureMeter, "flow": Meter, "dc": Meter}.get(problem.service_name, FunctionMeter)(problem)


def _relative(resistance: Floats) -> Floats:
    known = resistance > 0
    relative = np.zeros(len(resistance))
    if known.any():
        relative[known] = np.log(resistance[known] / np.median(resistance[known]))
    return relative.clip(-4, 4)


@compiled
def _resistances(matrix: Laplacian, conductance: Floats) -> Floats:
    """For each entry of the matrix's factor, by Takahashi's selected inversion."""
    factorise(matrix, conductance)
    starts, later, shares = matrix.starts, matrix.later, matrix.shares
    # Of the matrix's inverse, only the diagonal and the places at which the factor has an entry.
    diagonal, inverse, distance = np.zeros(len(matrix.reactance)), np.zeros(len(later)), np.empty(len(later))
    for node in range(len(diagonal) - 1, -1, -1):
        diagonal[node] = matrix.reactance[node]
        for entry in range(starts[node], starts[node + 1]):
            inverse[entry] += shares[entry] * diagonal[later[entry]]
            mesh = np.int64(starts[later[entry]])
            for other in range(entry + 1, starts[node + 1]):
                while later[mesh] != later[other]:
                    mesh += 1
                inverse[entry] += shares[other] * inverse[mesh]
                inverse[other] += shares[entry] * inverse[mesh]
            diagonal[node] += shares[entry] * inverse[entry]
        for entry in range(starts[node], starts[node + 1]):
            joined = matrix.reference[node] == matrix.reference[later[entry]]
            distance[entry] = diagonal[node] + diagonal[later[entry]] - 2 * inverse[entry] if joined else np.inf
    return distance
