"""The rule `flow` by augmenting paths, from the flow of a similar state.

Loads are filled from the most valuable down, and each may take from a less valuable one. That is optimal, because
the amounts that can be delivered together form a polymatroid.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import inline_subroutine, subroutine
from gnnpr.model.rules import Floats, Ints
from gnnpr.service.flow_network import Compact, Flags, Indices

_TINY = 1e-11
_CLOSED = -1  # in `seen`: nothing more can be drawn through the node


class Paths(NamedTuple):
    """Arc 2c is circuit c seen from its tail, and arc 2c + 1 from its head."""

    starts: Indices  # of each node's arcs
    arcs: Indices
    ends: Indices  # the far end of each of `arcs`
    loads: Indices  # the nodes that have one, from the most valuable down
    limit: Floats  # each circuit's capacity in the present state
    queue: Indices
    reached_by: Indices  # the arc on which the search came to each node
    seen: Ints  # the last search that came to each node; the entry after the nodes counts the searches


def paths_of(network: Compact) -> Paths:
    size = len(network.load)
    ends = np.column_stack([network.tails, network.heads]).ravel()
    arcs = np.argsort(ends, kind="stable").astype(np.uint32)
    starts = np.searchsorted(ends[arcs], np.arange(size + 1)).astype(np.uint32)
    loads = np.argsort(-network.worth, kind="stable")[: np.count_nonzero(network.worth)].astype(np.uint32)
    queue, reached_by = np.zeros((2, size), np.uint32)
    return Paths(
        starts, arcs, ends[arcs ^ 1], loads, network.capacity.copy(), queue, reached_by, np.zeros(size + 1, int)
    )


def flow_width(network: Compact) -> int:
    """A solution has each node's output, the load that it gets, and each circuit's flow."""
    return 2 * len(network.load) + len(network.tails)


@subroutine
def most_flow(network: Compact, paths: Paths, failed: Flags, solution: Floats) -> float:
    """Turn the solution of any state, or zeros, into this state's. Returns the utility served."""
    size = len(network.load)
    output, served, flow = solution[:size], solution[size : 2 * size], solution[2 * size :]
    for circuit in range(len(flow)):
        a, b = network.tails[circuit], network.heads[circuit]
        out = failed[network.circuit_jobs[circuit]] | failed[network.node_jobs[a]] | failed[network.node_jobs[b]]
        paths.limit[circuit] = 0.0 if out else network.capacity[circuit]
        if out:  # the ends make up for its flow, with outputs that may pass their bounds
            output[a] -= flow[circuit]
            output[b] += flow[circuit]
            flow[circuit] = 0.0
    paths.seen[:] = 0
    for node in range(size):
        if output[node] > network.supply[node] + _TINY:
            output[node] -= _draw(network, paths, solution, node, output[node] - network.supply[node], np.inf, 1.0)
    for node in range(size):
        if output[node] < -_TINY:
            output[node] += _draw(network, paths, solution, node, -output[node], 0.0, -1.0)
    total = 0.0
    for load in paths.loads:
        node = np.int64(load)  # type: ignore[assignment]
        if failed[network.node_jobs[node]]:
            output[node] = served[node] = 0.0
        elif served[node] < network.load[node] - _TINY and paths.seen[node] != _CLOSED:
            served[node] += _draw(
                network, paths, solution, node, network.load[node] - served[node], network.worth[node], 1.0
            )
        total += served[node] * network.worth[node]
    return total


@subroutine
def _draw(
    network: Compact, paths: Paths, solution: Floats, target: int, wanted: float, worth: float, sign: float
) -> float:
    """Bring an amount to a node from spare supply, or from loads of less `worth`, and return what came.

    With a `sign` of -1 it sends the amount back to sources instead. What a search in vain has seen stays closed.
    """
    size = len(network.load)
    output, served, flow = solution[:size], solution[size : 2 * size], solution[2 * size :]
    left, stuck = wanted, False
    while left > _TINY and not stuck:
        paths.seen[size] += 1
        search = paths.seen[size]
        paths.seen[target] = search
        paths.queue[0] = target
        done = 0
        count = 1
        stuck = True
        while done < count and left > _TINY:
            node = paths.queue[done]
            done += 1
            spare = max(network.supply[node] - output[node] if sign > 0 else output[node], 0.0)
            offer = min(left, spare + (served[node] if network.worth[node] < worth else 0.0))
            if offer > _TINY:
                amount = _push(network, paths, flow, np.int64(node), target, offer, sign)
                output[node] += sign * min(amount, spare)
                served[node] -= max(amount - spare, 0.0)
                left -= amount
                stuck = False
                if amount < offer:
                    break
            for entry in range(paths.starts[node], paths.starts[node + 1]):
                other, arc = paths.ends[entry], paths.arcs[entry]
                if _CLOSED < paths.seen[other] < search and _room(paths, flow, arc, sign) > _TINY:
                    paths.seen[other] = search
                    paths.reached_by[other] = arc
                    paths.queue[count] = other
                    count += 1
        if stuck and 0 < worth < np.inf:
            for entry in range(count):
                paths.seen[paths.queue[entry]] = _CLOSED
    return wanted - left


@inline_subroutine
def _push(network: Compact, paths: Paths, flow: Floats, source: int, target: int, most: float, sign: float) -> float:
    for moving in False, True:  # first find the bottleneck
        node = source
        while node != target:
            arc = paths.reached_by[node]
            if moving:
                flow[arc >> 1] += sign * most if arc & 1 else -sign * most
            else:
                most = min(most, _room(paths, flow, arc, sign))
            node = np.int64(network.heads[arc >> 1] if arc & 1 else network.tails[arc >> 1])  # type: ignore[assignment]
    return most


@inline_subroutine
def _room(paths: Paths, flow: Floats, arc: int, sign: float) -> float:
    """How much more can come in from the far end of an arc."""
    return paths.limit[arc >> 1] + (-sign if arc & 1 else sign) * flow[arc >> 1]
