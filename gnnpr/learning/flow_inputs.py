"""What the plain GNN sees under flows: one simulation of the present state, as a small graph. It loads no torch.

Nodes that share a price and have room between them merge into an *area*. The graph's nodes are node 0, the failed
elements that could help, and the areas. Its arcs come in pairs: a cut link has a pair to each of its ends, and so has
each whole circuit between two areas or failed nodes.

Amounts are in units of the mean shortfall, and work in those of the candidates' mean. Model files depend on every
column.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.learning.arrays import Observation, sorted_by_target
from gnnpr.learning.blocks import FLOWS, Blocks, crew_inputs, squashed
from gnnpr.learning.features import Float32Array
from gnnpr.learning.meters import Meter, Reading, meter_of
from gnnpr.learning.state import FRONTIER, WORKING, Recovery
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Floats, Ints
from gnnpr.service.base import TOLERANCE, Failed
from gnnpr.service.flow_network import Flags, FlowNetwork
from gnnpr.solvers.baselines import ratio_order
from gnnpr.solvers.instance import instance_of

_SAME_PRICE = 0.05  # prices that differ by less count as one
_ROOMY = 2.0  # a circuit with room for so many units either way is no bottleneck

_FAR = 30.0  # units of work; also the distance of what no path reaches


class FlowRecovery(Recovery):
    """Any failed element may be next. Node j + 1 is the problem's j-th, and each state is simulated once.

    When service is full, the other repairs follow by themselves.
    """

    def __init__(self, problem: Problem, blocks: Blocks | None = None) -> None:
        super().__init__(instance_of(problem))
        self.blocks = blocks or Blocks((FLOWS,))
        self.status[:] = np.where(self.instance.demand, FRONTIER, WORKING)
        self.elements, self._meter = problem.internal.failed, meter_of(problem)
        self._work = np.zeros(len(problem.elements))
        self._work[self.elements] = self.instance.demand[self.status == FRONTIER]
        # Before any other state is simulated: which optimum a warm start finds sways a stored model's plan.
        self._full = self._meter.service.full * (1 - TOLERANCE)
        self._finish_if_all_is_back()

    @property
    def observation(self) -> Observation:
        return self.cached("observation", self._observe)

    def frontier(self) -> Ints:
        return np.empty(0, np.int64) if self.done else self.observation.candidates

    def best_ratio(self, nodes: Ints) -> int:
        """The earliest in RATIO's order under connectivity."""
        return int(nodes[self._position_by_ratio[nodes - 1].argmin()])

    def repair(self, node: int) -> None:
        self.repair_all(np.array([node]))

    def repair_all(self, nodes: Ints) -> None:
        """Only the last of these states is simulated."""
        lost = self.lost + (self._full - self._reading().total) * self.instance.demand[nodes].sum()
        for node in nodes.tolist():
            super().repair(node)
        self.lost = lost  # for one crew, and in units of work
        self._finish_if_all_is_back()

    @cached_property
    def _position_by_ratio(self) -> Ints:
        return np.argsort(ratio_order(self.instance))

    def _failed(self) -> Failed:
        return self._meter.service.failed_after(self.elements[np.array(self.order, np.int64) - 1])

    def _reading(self) -> Reading:
        return self.cached("reading", lambda: self._meter.read(self._failed()))

    def _observe(self) -> Observation:
        meter, reading, failed = self._meter, self._reading(), self._failed()
        left = self._work * failed
        down, work_of, repair_of = meter.damage(failed, left)
        areas = areas_of(meter.network, down, work_of > 0, reading)
        repairs = repair_of[areas.candidates]
        seen = observe(meter, areas, down, work_of, reading)._replace(
            candidates=self.elements.searchsorted(repairs) + 1
        )

        def by_node(values: Floats) -> Floats:
            """From those of the candidates."""
            rows = np.zeros((areas.size, *values.shape[1:]))
            rows[1 : len(values) + 1] = values
            return rows

        further = {}
        if meter.block in self.blocks.names:
            further[meter.block] = by_node(meter.own_inputs(left, reading, areas.candidates))
        if self.crews:
            wait, work, unit = np.zeros(areas.size), by_node(left[repairs]), left[repairs].mean()
            places = areas.node_of[meter.bus_of[self.elements]]
            np.maximum.at(wait, places, self.crews.in_hand[1 : len(places) + 1])
            times = self.crews.free - self.work, work, wait, work, by_node(work_of[areas.candidates])
            further["crews"] = crew_inputs(*(each / unit for each in times))
        return self.blocks.arranged(seen, self, FLOWS, **further)

    def _finish_if_all_is_back(self) -> None:
        if not self.done and self._reading().total >= self._full:
            self.order += np.flatnonzero(self.status == FRONTIER).tolist()
            self.status[:], self.repairs_left = WORKING, 0


class Buses(NamedTuple):
    """A value for each node of the network itself. The unit is the mean shortfall of those that have one."""

    island: Ints  # what the circuits in service join
    shortfall: Floats
    worth: Floats  # the utility of that
    spare: Floats
    price: Floats
    importable: Floats  # by its widest path from spare supply
    exportable: Floats  # by its widest path to a shortfall
    room_in: Floats  # its own spare supply, and the room on its circuits toward it
    room_out: Floats


class Areas(NamedTuple):
    candidates: Ints  # the elements that are the graph's nodes 1, 2, ...
    size: int
    node_of: Ints  # the graph's node for each bus
    buses: Buses
    unit: float
    # For each arc. The second half of the arcs is the first, reversed.
    tails: Ints
    heads: Ints
    circuit: Ints
    from_bus: Ints  # the end of the circuit that is on the tail's side
    to_bus: Ints
    sign: Floats  # 1 where the arc runs as its circuit does, else -1


def areas_of(network: FlowNetwork, failed: Failed, repairable: Flags, reading: Reading) -> Areas:
    """`repairable` marks the elements that the plan still has to repair; there must be one."""
    size, tails, heads = len(network.load), network.tails, network.heads
    least = 1e-6 * network.typical_load
    shortfall, spare = (np.where(amounts > least, amounts, 0) for amounts in (reading.shortfall, reading.spare))
    unit = float(shortfall.sum() / np.count_nonzero(shortfall)) if shortfall.any() else network.typical_load
    shortfall, spare, live = shortfall / unit, np.minimum(spare, shortfall.sum()) / unit, network.in_service(failed)
    island = network.islands(live)
    # Prices are arbitrary in an island that has no supply, and in one that lacks nothing.
    price = np.where(np.bincount(island, shortfall)[island] > 0, reading.prices.clip(-1, 3), 0)
    price[np.bincount(island, network.supply * ~failed[:size])[island] == 0] = 1

    room = (network.capacity - np.abs(reading.flows)) / unit
    merged = live & (room >= min(_ROOMY, shortfall.sum())) & (np.abs(price[tails] - price[heads]) < _SAME_PRICE)
    area = network.islands(merged)
    cut = (network.elements >= 0) & repairable[network.elements]
    useful = cut & (area[tails] != area[heads])
    failed_nodes = np.flatnonzero(repairable[:size])
    shown = np.flatnonzero(useful if useful.any() or len(failed_nodes) else cut)
    links, link_number = np.unique(network.elements[shown], return_inverse=True)
    candidates = np.concatenate([failed_nodes, links])

    number = np.full(area.max() + 1, -1)
    number[area[failed_nodes]] = np.arange(1, len(failed_nodes) + 1)
    others = np.flatnonzero(number < 0)
    number[others] = np.arange(len(others)) + len(candidates) + 1
    node_of, link_node = number[area], link_number + len(failed_nodes) + 1
    whole = np.flatnonzero((area[tails] != area[heads]) & ~((network.elements >= 0) & failed[network.elements]))
    circuit = np.concatenate([whole, shown, shown])
    starts = np.concatenate([node_of[tails[whole]], node_of[tails[shown]], link_node])
    ends = np.concatenate([node_of[heads[whole]], link_node, node_of[heads[shown]]])

    values = np.divide(network.utility, network.load, out=np.zeros(size), where=network.load > 0)
    worth = shortfall * values * network.typical_load / network.typical_utility
    reach = _reach(network, live, reading.flows, unit, area, shortfall, spare)
    buses = Buses(island, shortfall, worth, spare, price, *reach)
    return Areas(
        candidates, len(candidates) + len(others) + 1, node_of, buses, unit, *_both_ways(starts, ends),
        np.tile(circuit, 2), *_both_ways(tails[circuit], heads[circuit]), np.repeat([1.0, -1.0], len(circuit)),
    )  # fmt: skip


def _reach(
    network: FlowNetwork, live: Flags, flows: Floats, unit: float, area: Ints, shortfall: Floats, spare: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The last four fields of Buses. Nothing could take more than the whole shortfall."""
    size, most, capacity = len(area), shortfall.sum(), network.capacity[live]
    tails, heads = _both_ways(network.tails[live], network.heads[live])
    room = (np.concatenate([capacity - flows[live], capacity + flows[live]]) / unit).clip(0, most)
    return (
        widest_paths(np.minimum(np.bincount(area, spare), most)[area] * (spare > 0), tails, heads, room),
        widest_paths(np.bincount(area, shortfall)[area] * (shortfall > 0), heads, tails, room),
        np.minimum(spare + np.bincount(heads, room, size), most),
        np.minimum(shortfall + np.bincount(tails, room, size), most),
    )


def _both_ways(tails: Ints, heads: Ints) -> tuple[Ints, Ints]:
    """The tails and heads of these arcs, and then of their reverses."""
    return np.concatenate([tails, heads]), np.concatenate([heads, tails])


def observe(meter: Meter, areas: Areas, failed: Failed, work_of: Floats, reading: Reading) -> Observation:
    """`failed` and `work_of` are for each element of the meter's network."""
    buses, size, count = areas.buses, areas.size, len(areas.candidates)
    tails, heads, start, end = areas.tails, areas.heads, areas.from_bus, areas.to_bus
    work = np.zeros(size)
    work[1 : count + 1] = work_of[areas.candidates] / work_of[areas.candidates].mean()
    most = buses.shortfall.sum() or 1.0

    def total(amounts: np.ndarray) -> np.ndarray:
        return np.bincount(areas.node_of, amounts, size)

    def mean(amounts: np.ndarray) -> Floats:
        return total(amounts) / np.maximum(members, 1)

    def highest(amounts: Floats) -> Floats:
        """Over the arcs into each node, and at least 0."""
        found = np.zeros(size)
        np.maximum.at(found, heads, amounts)
        return found

    members = np.bincount(areas.node_of, minlength=size)
    shortfall, worth, spare = total(buses.shortfall), total(buses.worth), np.minimum(total(buses.spare), most)
    island_shortfall = np.bincount(buses.island, buses.shortfall)[buses.island]
    island_spare = np.minimum(np.bincount(buses.island, buses.spare), most)[buses.island]

    in_service = meter.network.in_service(failed)
    live = in_service[areas.circuit]
    capacity = np.minimum(meter.network.capacity[areas.circuit] / areas.unit, 2 * most)
    flow = areas.sign * reading.flows[areas.circuit] * live / areas.unit
    room = (meter.network.capacity[areas.circuit] / areas.unit - flow).clip(0, most)
    rise, same_island = buses.price[end] - buses.price[start], buses.island[start] == buses.island[end]
    pull = areas.sign * reading.pulls[areas.circuit] * same_island / areas.unit
    own_share = meter.own_shares(in_service)[areas.circuit] if reading.pulls.any() else np.zeros(len(live))
    taken = np.where(live, pull, pull * (1 - own_share))  # a circuit that closes a loop narrows what pulls it
    # What a circuit that is out of service would carry at once, if one path fed it and one drained it.
    through = np.minimum(room, np.minimum(buses.importable[start], buses.exportable[end])) * ~live
    relief = rise * taken.clip(-capacity, capacity) * ~live  # the first-order gain of closing it

    # A price that rises along a circuit in service shows that no more can come that way.
    open_room = np.where(live & (rise >= _SAME_PRICE), 0, room) * (room > 1e-6)
    distance, width, gathered, parent, first = cheapest_paths(spare, tails, heads, open_room, work, worth)
    to_go, out_width, *_ = cheapest_paths(shortfall, heads, tails, open_room, work, worth)
    distance, to_go = np.minimum(distance, _FAR), np.minimum(to_go, _FAR)
    path_ratio = np.minimum(width, gathered) / np.maximum(distance, 1e-9)
    own_ratio = highest(through * (rise >= _SAME_PRICE)) / np.maximum(work, 1e-9) * (work > 0)
    relief_ratio = highest(relief) / np.maximum(work, 1e-9) * (work > 0)
    best_ratio = max(path_ratio.max(), own_ratio.max(), relief_ratio.max(), 1e-3)

    x = _columns(
        np.arange(size) == 0,
        work > 0,
        members > 0,
        squashed(work),
        np.log(np.maximum(work, 1e-3)) * (work > 0),
        np.log1p(np.minimum(members, 30)) / 2,
        squashed(shortfall),
        squashed(worth),
        squashed(worth / best_ratio),
        2 * np.minimum(worth / best_ratio, 5),
        2 * np.minimum(work, 5),
        squashed(spare),
        squashed(spare / best_ratio),
        2 * mean(buses.price),
        squashed(mean(island_shortfall)) / 2,
        squashed(mean(island_spare)) / 2,
        squashed(distance),
        squashed(to_go),
        squashed(width / best_ratio),
        squashed(out_width / best_ratio),
        squashed(gathered / best_ratio),
        3 * path_ratio / best_ratio,
        3 * own_ratio / best_ratio,
        3 * relief_ratio / best_ratio,
        squashed(np.minimum(width, out_width) / np.maximum(distance + to_go - work, 0.1) / best_ratio),
        np.full(size, np.log(best_ratio) / 2),
        np.full(size, 2 / np.sqrt(min(max(most, 0.25), 64))),
        np.full(size, np.minimum(buses.spare.sum() / most, 2)),
        np.full(size, reading.pulls.any()),
    )
    # A message runs along its arc. The arc's twin tells what holds the other way.
    back = np.roll(np.arange(len(tails)), len(tails) // 2)
    near = np.where(members[tails] > 0, start, end)  # the bus at which the arc leaves an area, or else enters one
    along = [
        squashed(room / best_ratio),
        squashed(through / best_ratio),
        parent[heads] == tails,
        squashed(np.maximum(distance[tails] + work[heads] - distance[heads], 0)),
    ]
    attr = _columns(
        np.zeros(len(tails)),  # a shortcut
        np.zeros(len(tails)),  # to or from node 0
        live,
        members[tails] > 0,
        same_island,
        squashed(capacity) / 2,
        flow / np.maximum(capacity, 1e-9),
        meter.resistance[areas.circuit] / 2,
        rise,
        squashed(pull / np.maximum(capacity, 1e-9)).clip(-4, 4),
        squashed(taken / np.maximum(capacity, 1e-9)).clip(-4, 4),
        2 * own_share,
        squashed(relief / best_ratio),
        buses.price[near],
        *(squashed(amounts[near] / best_ratio) for amounts in buses[-4:]),
        *along,
        *(column[back] for column in along),
    )
    # An inward edge runs against an arc by which supply could come. At one distance, an area comes after its link.
    rank = np.empty(size, np.float32)
    rank[np.lexsort((-work, distance))] = np.arange(1, size + 1)
    inward = (rank[tails] > rank[heads]) & (open_room[back] > 0)
    return _with_shortcuts(areas, x, attr, first, parent, rank[tails] * inward, inward & (parent[tails] == heads))


def _with_shortcuts(
    areas: Areas, x: Float32Array, attr: Float32Array, first: Ints, parent: Ints, ranks: Float32Array, shares: Flags
) -> Observation:
    """Add an edge from each area to the first repair on its shortest path, and join each candidate to node 0."""
    candidates = np.arange(1, len(areas.candidates) + 1)
    far = np.flatnonzero((first >= 0) & (first != parent) & (np.arange(areas.size) > len(candidates)))
    sources = np.concatenate([areas.tails, far, candidates, 0 * candidates])
    targets = np.concatenate([areas.heads, first[far], 0 * candidates, candidates])
    added = np.zeros((len(far) + 2 * len(candidates), attr.shape[1]), np.float32)
    added[: len(far), 0] = added[len(far) :, 1] = 2
    # An area may have any number of links, so a sum over them grows only as the root of their number.
    weights = np.bincount(targets)[targets] ** np.where(targets == 0, -1, -0.5)
    edges = np.column_stack([sources, targets]).astype(np.int32)
    by_edge = np.zeros((3, len(edges)), np.float32)
    by_edge[0], by_edge[1:, : len(attr)] = weights, (ranks, shares)
    return sorted_by_target(Observation._make([x, edges, np.concatenate([attr, added]), *by_edge, areas.candidates]))


def _columns(*columns: np.ndarray) -> Float32Array:
    return np.ascontiguousarray(np.array(columns, np.float32).T)


# Widest paths and shortest paths on lists of arcs. The graphs are shallow, so sweeps beat a heap.


def widest_paths(start: np.ndarray, tails: Ints, heads: Ints, room: Floats) -> Floats:
    """For each node, the most that one path could bring it from a node that has the amount `start`."""
    free = np.zeros(len(start))
    return cheapest_paths(start, tails, heads, room, free, free)[1]


@compiled
def cheapest_paths(
    start: Floats, tails: Ints, heads: Ints, room: Floats, work: Floats, gain: Floats
) -> tuple[Floats, Floats, Floats, Ints, Ints]:
    """For each node, the path of the least `work` from one that has some `start`; of several, the widest.

    Returns its work (inf if there is none), its width, the `gain` of its nodes, the node before the last, and the first
    node that needs work (or -1).
    """
    size = len(start)
    distance, width, gathered = np.empty(size), start.copy(), np.zeros(size)
    parent, first = np.empty(size, np.int64), np.empty(size, np.int64)
    for v in range(size):
        distance[v], parent[v], first[v] = work[v] if start[v] > 0 else np.inf, -1, -1
        if start[v] > 0 and work[v]:
            first[v], gathered[v] = v, gain[v]
    changed = True
    while changed:
        changed = False
        for arc in range(len(tails)):
            v, w = tails[arc], heads[arc]
            further, wide = distance[v] + work[w], min(width[v], room[arc])
            if wide > 0 and (further < distance[w] or (further == distance[w] and wide > width[w])):
                distance[w], width[w], parent[w], changed = further, wide, v, True
                gathered[w] = gathered[v] + gain[w] if further else 0.0
                first[w] = w if first[v] < 0 and work[w] else first[v]
    return distance, width, gathered, parent, first
