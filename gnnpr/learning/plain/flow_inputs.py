"""What the plain GNN sees under flows: the graph of areas, from one simulation of the present state.

Amounts are in units of the mean shortfall, and work in those of the candidates' mean. Model files depend on every
column, and docs/model-card.md lists them.
"""

import numpy as np

from gnnpr.learning.plain.areas import SAME_PRICE, Areas, areas_of
from gnnpr.learning.plain.flow_paths import cheapest_paths
from gnnpr.learning.plain.observation import Float32Array, Observation, sorted_by_target
from gnnpr.learning.plain.readings import Meter, Reading
from gnnpr.model.rules import Floats, Ints
from gnnpr.service.base import Failed
from gnnpr.service.flow_network import Flags

NODE_INPUTS, EDGE_INPUTS = 29, 26
_FAR = 30.0  # units of work; also the distance of what no path reaches


def observe(meter: Meter, failed: Failed, repairable: Flags, work_of: Floats, reading: Reading) -> Observation:
    """`work_of` has the work of each element."""
    areas = areas_of(meter.network, failed, repairable, reading)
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
    open_room = np.where(live & (rise >= SAME_PRICE), 0, room) * (room > 1e-6)
    distance, width, gathered, parent, first = cheapest_paths(spare, tails, heads, open_room, work, worth)
    to_go, out_width, *_ = cheapest_paths(shortfall, heads, tails, open_room, work, worth)
    distance, to_go = np.minimum(distance, _FAR), np.minimum(to_go, _FAR)
    path_ratio = np.minimum(width, gathered) / np.maximum(distance, 1e-9)
    own_ratio = highest(through * (rise >= SAME_PRICE)) / np.maximum(work, 1e-9) * (work > 0)
    relief_ratio = highest(relief) / np.maximum(work, 1e-9) * (work > 0)
    best_ratio = max(path_ratio.max(), own_ratio.max(), relief_ratio.max(), 1e-3)

    x = _columns(
        np.arange(size) == 0,
        work > 0,
        members > 0,
        _squashed(work),
        np.log(np.maximum(work, 1e-3)) * (work > 0),
        np.log1p(np.minimum(members, 30)) / 2,
        _squashed(shortfall),
        _squashed(worth),
        _squashed(worth / best_ratio),
        2 * np.minimum(worth / best_ratio, 5),
        2 * np.minimum(work, 5),
        _squashed(spare),
        _squashed(spare / best_ratio),
        2 * mean(buses.price),
        _squashed(mean(island_shortfall)) / 2,
        _squashed(mean(island_spare)) / 2,
        _squashed(distance),
        _squashed(to_go),
        _squashed(width / best_ratio),
        _squashed(out_width / best_ratio),
        _squashed(gathered / best_ratio),
        3 * path_ratio / best_ratio,
        3 * own_ratio / best_ratio,
        3 * relief_ratio / best_ratio,
        _squashed(np.minimum(width, out_width) / np.maximum(distance + to_go - work, 0.1) / best_ratio),
        np.full(size, np.log(best_ratio) / 2),
        np.full(size, 2 / np.sqrt(min(max(most, 0.25), 64))),
        np.full(size, np.minimum(buses.spare.sum() / most, 2)),
        np.full(size, reading.pulls.any()),
    )
    # A message runs along its arc. The arc's twin tells what holds the other way.
    back = np.roll(np.arange(len(tails)), len(tails) // 2)
    near = np.where(members[tails] > 0, start, end)  # the bus at which the arc leaves an area, or else enters one
    along = [
        _squashed(room / best_ratio),
        _squashed(through / best_ratio),
        parent[heads] == tails,
        _squashed(np.maximum(distance[tails] + work[heads] - distance[heads], 0)),
    ]
    attr = _columns(
        np.zeros(len(tails)),  # a shortcut
        np.zeros(len(tails)),  # to or from node 0
        live,
        members[tails] > 0,
        same_island,
        _squashed(capacity) / 2,
        flow / np.maximum(capacity, 1e-9),
        meter.resistance[areas.circuit] / 2,
        rise,
        _squashed(pull / np.maximum(capacity, 1e-9)).clip(-4, 4),
        _squashed(taken / np.maximum(capacity, 1e-9)).clip(-4, 4),
        2 * own_share,
        _squashed(relief / best_ratio),
        buses.price[near],
        *(_squashed(amounts[near] / best_ratio) for amounts in buses[-4:]),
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
    added = np.zeros((len(far) + 2 * len(candidates), EDGE_INPUTS), np.float32)
    added[: len(far), 0] = added[len(far) :, 1] = 2
    # An area may have any number of links, so a sum over them grows only as the root of their number.
    weights = np.bincount(targets)[targets] ** np.where(targets == 0, -1, -0.5)
    edges = np.column_stack([sources, targets]).astype(np.int32)
    by_edge = np.zeros((3, len(edges)), np.float32)
    by_edge[0], by_edge[1:, : len(attr)] = weights, (ranks, shares)
    return sorted_by_target(Observation._make([x, edges, np.concatenate([attr, added]), *by_edge, areas.candidates]))


def _columns(*columns: np.ndarray) -> Float32Array:
    return np.ascontiguousarray(np.array(columns, np.float32).T)


def _squashed(amounts: Floats) -> Floats:
    """Linear near 0, and logarithmic far from it."""
    return np.arcsinh(2 * amounts.clip(-200, 200))
