"""A state under flows as a small graph. Nodes that share a price and have room between them merge into an *area*.

The graph's nodes are node 0, the failed elements that could help, and the areas. Its arcs come in pairs: a cut link has
a pair to each of its ends, and so has each whole circuit between two areas or failed nodes.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.learning.plain.flow_paths import components, widest_paths
from gnnpr.learning.plain.readings import Reading
from gnnpr.model.rules import Floats, Ints
from gnnpr.service.base import Failed
from gnnpr.service.flow_network import Flags, FlowNetwork

SAME_PRICE = 0.05
_ROOMY = 2.0  # a circuit with room for so many units either way is no bottleneck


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
    island = components(size, tails[live], heads[live])
    # Prices are arbitrary in an island that has no supply, and in one that lacks nothing.
    price = np.where(np.bincount(island, shortfall)[island] > 0, reading.prices.clip(-1, 3), 0)
    price[np.bincount(island, network.supply * ~failed[:size])[island] == 0] = 1

    room = (network.capacity - np.abs(reading.flows)) / unit
    merged = live & (room >= min(_ROOMY, shortfall.sum())) & (np.abs(price[tails] - price[heads]) < SAME_PRICE)
    area = components(size, tails[merged], heads[merged])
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
    return Areas(
        candidates, len(candidates) + len(others) + 1, node_of, Buses(island, shortfall, worth, spare, price, *reach),
        unit, _both(starts, ends), _both(ends, starts), _both(circuit, circuit), _both(tails[circuit], heads[circuit]),
        _both(heads[circuit], tails[circuit]), np.repeat([1.0, -1.0], len(circuit)),
    )  # fmt: skip


def _reach(
    network: FlowNetwork, live: Flags, flows: Floats, unit: float, area: Ints, shortfall: Floats, spare: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The last four fields of Buses. Nothing could take more than the whole shortfall."""
    size, most, capacity = len(area), shortfall.sum(), network.capacity[live]
    tails, heads = _both(network.tails[live], network.heads[live]), _both(network.heads[live], network.tails[live])
    room = (_both(capacity - flows[live], capacity + flows[live]) / unit).clip(0, most)
    return (
        widest_paths(np.minimum(np.bincount(area, spare), most)[area] * (spare > 0), tails, heads, room),
        widest_paths(np.bincount(area, shortfall)[area] * (shortfall > 0), heads, tails, room),
        np.minimum(spare + np.bincount(heads, room, size), most),
        np.minimum(shortfall + np.bincount(tails, room, size), most),
    )


def _both(forward: np.ndarray, backward: np.ndarray) -> np.ndarray:
    return np.concatenate([forward, backward])
