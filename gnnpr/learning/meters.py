"""One simulation of a state, in the same terms under every simulated rule of service."""

from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from gnnpr.compiling import compiled
from gnnpr.learning.blocks import squashed
from gnnpr.model.problem import Problem
from gnnpr.model.records import DC, FEEDER, FLOW, TRAFFIC
from gnnpr.model.rules import Floats, Ints
from gnnpr.service import rule_of
from gnnpr.service.base import Failed, SimulatedService
from gnnpr.service.dc_kernel import Laplacian, factorise, laplacian_of
from gnnpr.service.flow import CapacitatedFlow
from gnnpr.service.flow_network import Flags, FlowNetwork, compact, in_elimination_order, network_of, quotient
from gnnpr.service.zones import zones_of

_MOST_LOADING = 0.95  # of a switch, as far as the inputs tell
_MOST_PAIRS = 1000  # of components, whose ways are traced
# In units of a mean repair.
_HOP, _NEAR, _AT_ONCE = 1e-9, 1e-5, 0.05  # the length of an intact link; what counts as none; and as next to none
_TOLL = 6.0  # for a link whose price is 1


class Reading(NamedTuple):
    total: float
    shortfall: Floats  # the load that each node lacks
    spare: Floats  # the supply that each node could still give
    prices: Floats  # what more supply at each node would be worth; 1 is the typical utility of a unit of load
    flows: Floats  # through each circuit, from its tail to its head
    pulls: Floats  # what the difference in angle or head would drive through it, if that difference held
    own: Any = None  # what else `own_inputs` needs


class Meter:
    """Reads the rules `flow` and `dc`. It has a simulator of its own, so earlier plans cannot sway its warm starts."""

    block = ""  # the name of the rule's own inputs, if it has any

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

    def damage(self, failed: Failed, work: Floats) -> tuple[Failed, Floats, Ints]:
        """For each element of `network`: whether it is down, its work, and which of the problem's to repair for it."""
        return failed, work, np.arange(len(work))

    def own_inputs(self, work: Floats, reading: Reading, candidates: Ints) -> Floats:
        """A row of `block` for each of these elements of `network`. `work` is left of the problem's elements."""
        raise NotImplementedError

    @cached_property
    def bus_of(self) -> Ints:
        """For each of the problem's elements, a node of `network` at which it lies."""
        network = self.network
        buses = network.by_element(network.elements, network.tails, 0)
        buses[: len(network.load)] = np.arange(len(network.load))
        return buses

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
            fed = _sums(islands, network.supply * ~failed[: len(islands)])[islands] > 0
            share = state.total / (self.service.full or 1) * network.load.sum() / (network.load[fed].sum() or 1)
            shortfall = network.load * (1 - fed * min(max(share, 0), 1))
        else:
            shortfall = np.maximum(network.load - state.served, 0)
        prices, none = np.sqrt(shortfall / np.maximum(network.load, 1e-300)), np.zeros(len(network.tails))
        return Reading(state.total, shortfall, network.supply, prices, none, none)


class FeederMeter(Meter):
    """Its network has a node for each zone, and a circuit for each switch. A zone's longest repair comes first."""

    block = FEEDER

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        zones, whole = zones_of(problem), network_of(problem)
        self.bus_of, size = zones.of_element, zones.of_point.max() + 1
        self._zone_of = zones.of_point[: len(problem.nodes)]
        utility, load, supply = (_sums(self._zone_of, amounts, size) for amounts in whole[:3])
        tails, heads = zones.sides.T
        closed, none = np.array([switch.closed for switch in zones.switches], bool), np.zeros(len(tails))
        intact, capacity = np.full(len(tails), -1), whole.capacity[zones.circuits]
        self.network = FlowNetwork(
            utility, np.where(load > 0, load, utility), supply, tails, heads, intact, capacity, none
        )
        self.resistance = 4.0 * ~closed  # marks the ties

        normal = csr_array((np.ones(closed.sum()), (tails[closed], heads[closed])), (size, size))
        self._above = dijkstra(normal, False, np.flatnonzero(supply), return_predecessors=True, min_only=True)[1]
        fed = np.flatnonzero(self._above >= 0)
        # It sums amounts over each zone's normal way from its source or, transposed, over all that the zone feeds.
        self._along = splu(
            eye_array(size, format="csc") - csc_array((np.ones(len(fed)), (fed, self._above[fed])), normal.shape)
        )

    def read(self, failed: Failed) -> Reading:
        network, state = self.network, self.service.state(failed)
        shares = quotient(_sums(self._zone_of, state.served, len(network.load)), network.utility, 1.0)
        fed = self._along.solve(network.load * shares, "T")
        tails, heads = network.tails, network.heads
        flows = fed[heads] * (self._above[heads] == tails) - fed[tails] * (self._above[tails] == heads)  # as if normal
        flows = flows.clip(-_MOST_LOADING * network.capacity, _MOST_LOADING * network.capacity)
        shortfall = network.load * (1 - shares)
        # A zone without load takes the price of those that it feeds.
        prices = 1.0 * np.where(network.load > 0, shares < 0.5, (fed <= 0) & (network.supply == 0))
        return Reading(state.total, shortfall, network.supply, prices, flows, 0 * flows)

    def damage(self, failed: Failed, work: Floats) -> tuple[Failed, Floats, Ints]:
        total, longest = _sums(self.bus_of, work, len(self.network.load)), np.zeros(len(self.network.load), int)
        rising = np.argsort(work, kind="stable")
        longest[self.bus_of[rising]] = rising
        return total > 0, total, longest

    def own_inputs(self, work: Floats, reading: Reading, candidates: Ints) -> Floats:
        own, repairs = (_sums(self.bus_of, each, len(self.network.load)) for each in (work, work > 0))
        own = own / own[candidates].mean()
        dark, way = reading.shortfall * self.network.worth, self._along.solve(own)
        below, by_way = (self._along.solve(each, "T")[candidates] for each in (dark, dark / np.maximum(way, _NEAR)))
        own, before, scale = own[candidates], (way - own)[candidates], by_way.max() or 1
        gains = 2 * np.array([below, below / own, by_way]) / scale
        return np.column_stack(
            [*squashed(gains), squashed(before), before < _NEAR, np.log(repairs[candidates]), own > 0]
        )


class TrafficMeter(Meter):
    """A site lacks half of what begins or ends at it. The busiest site of the busiest component stands for a source."""

    block = TRAFFIC
    service: Any

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        load = self._by_site(self.service.amounts)
        self.network = self.network._replace(utility=load, load=load, supply=np.full(len(load), load.sum()))

    def read(self, failed: Failed) -> Reading:
        network, (amounts, loads, prices) = self.network, self.service.carried(failed)
        live, none = network.in_service(failed), np.zeros(len(network.tails))
        flows = none if loads is None else np.where(loads[0] >= loads[1], loads[0], -loads[1])
        tolls = none if prices is None else prices.max(axis=0) * live
        islands = network.islands(live)
        hub = np.lexsort((network.load, _sums(islands, network.load)[islands]))[-1]
        prices = np.minimum(self._distances(np.where(live, tolls, np.inf), hub), 1)
        spare, shortfall = (
            network.supply * (np.arange(len(prices)) == hub),
            self._by_site(self.service.amounts - amounts),
        )
        return Reading(amounts.sum(), shortfall, spare, prices, flows, none, (amounts, tolls))

    def own_inputs(self, work: Floats, reading: Reading, candidates: Ints) -> Floats:
        """The traffic whose way of the least work passes each repair. A full link counts as work too."""
        rule, network, (carried, tolls) = self.service, self.network, reading.own
        work, size = np.append(work / work[candidates].mean(), 0), len(network.load)
        # Half of a site's work is on each of its links, so that a way through it has all.
        halves = work[:size] / 2
        apart = self._distances(work[network.elements] + halves[network.tails] + halves[network.heads] + _TOLL * tolls)
        far = apart[rule.sources, rule.targets] + halves[rule.sources] + halves[rule.targets]
        lacking, further = np.maximum(rule.amounts - carried, 0), np.zeros(len(far))
        to_hosts = [np.empty((4, 0))]
        for name, hosts in rule.hosts.items():
            needing = np.flatnonzero([name in chain for chain in rule.chains])
            nearest, ends = (
                hosts[(apart[:, hosts] + halves[hosts]).argmin(axis=1)],
                (rule.sources[needing], rule.targets[needing]),
            )
            to_host = apart[np.arange(size), nearest] + halves[nearest] - halves
            end = np.where(to_host[ends[0]] <= to_host[ends[1]], *ends)
            further[needing] = np.maximum(further[needing], to_host[end])
            to_hosts.append(np.array([end, nearest[end], lacking[needing], needing]))
        starts, hosts, amounts, flows = np.hstack(to_hosts)
        legs = [
            (rule.sources, rule.targets, lacking, far + further),
            (starts.astype(int), hosts.astype(int), amounts, (far + further)[flows.astype(int)]),
            (rule.sources, rule.targets, carried, far),  # which another way would take off a full link
        ]
        inputs = np.vstack([self._passing(apart, work, candidates, *leg) for leg in legs])
        scale = inputs[0].max() or inputs.max() or 1
        share = np.full(len(candidates), 2 * carried.sum() / rule.amounts.sum() - 1)
        return np.column_stack([*squashed(2 * inputs / scale), share])

    def _passing(
        self, apart: Floats, work: Floats, candidates: Ints, starts: Ints, ends: Ints, amounts: Floats, whole: Floats
    ) -> Floats:
        """Rows of amounts for the work, by candidate. `whole` is all the work that each amount waits for."""
        network, size = self.network, len(apart)
        kept = (amounts > 0) & (whole > _NEAR) & (apart[starts, ends] < np.inf)
        site = (apart < _NEAR).argmax(axis=1)  # one for all that are joined
        pairs, pair_of = np.unique(np.sort(site[[starts[kept], ends[kept]]], axis=0).T @ [size, 1], return_inverse=True)
        weights = np.array([_sums(pair_of, amounts[kept] / whole[kept] ** power, len(pairs)) for power in (1, 2)])
        largest = np.argsort(-weights[0], kind="stable")[:_MOST_PAIRS]
        (starts, ends), (plain, near) = np.divmod(pairs[largest], size), weights[:, largest]

        circuit = network.by_element(network.elements, np.arange(len(network.tails)), 0)[candidates]
        is_link, own, halves = candidates >= size, work[candidates], work[:size] / 2
        a, b = (np.where(is_link, end[circuit], candidates) for end in (network.tails, network.heads))
        from_a, from_b = apart[a], apart[b]
        via = np.minimum(from_a[:, starts] + from_b[:, ends], from_b[:, starts] + from_a[:, ends])
        via += (is_link * (own + halves[a] + halves[b]))[:, None]
        detour, whole = via - apart[starts, ends], via + halves[starts] + halves[ends]
        on_way = detour < _NEAR
        at_once = (whole - own[:, None] < _AT_ONCE) @ (plain**2 / near) / own
        capacity = np.where(is_link, 2 * network.capacity[circuit] / own, np.inf)
        rows = on_way @ plain, on_way @ near * own, np.exp(-2 * detour) @ plain, at_once, np.minimum(at_once, capacity)
        return np.array(rows)

    def _by_site(self, amounts: Floats) -> Floats:
        ends = np.append(self.service.sources, self.service.targets)
        return _sums(ends, np.tile(amounts / 2, 2), len(self.network.load))

    def _distances(self, lengths: Floats, start: int | None = None) -> Floats:
        """From one site or from all, over circuits of these lengths."""
        network, shortest = self.network, np.full((len(self.network.load),) * 2, np.inf)
        np.minimum.at(shortest, (network.tails, network.heads), lengths + _HOP)
        return dijkstra(csr_array(np.nan_to_num(shortest, posinf=0)), False, start)


def meter_of(problem: Problem) -> Meter:
    meters = {FLOW: Meter, DC: Meter, FEEDER: FeederMeter, TRAFFIC: TrafficMeter}
    return meters.get(problem.service_name, FunctionMeter)(problem)


def _sums(groups: Ints, amounts: Any, size: int = 0) -> Any:
    return np.bincount(groups, amounts, size)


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
