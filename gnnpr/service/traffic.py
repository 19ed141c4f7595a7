"""The rule `traffic`: the most that a backbone can carry between its sites, each flow through its chain of functions.

Without capacities, a flow is carried once its ends lie in one component that hosts all its functions, so a state is
scored by merging components. With capacities it is a multicommodity flow, which is in `multiflow.py`.
"""

from collections.abc import Iterator
from copy import deepcopy
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from gnnpr.compiling import inline_subroutine, kernel
from gnnpr.errors import InputError
from gnnpr.model.details import Details, Listing
from gnnpr.model.problem import Problem
from gnnpr.model.result import State
from gnnpr.model.rules import Floats, Ints
from gnnpr.model.timing import Timetable
from gnnpr.service.base import (
    Failed,
    SecondsLeft,
    SimulatedRestoration,
    SimulatedService,
    Simulator,
    rounded,
    unlimited,
)
from gnnpr.service.flow_network import Flags, contracted, network_of
from gnnpr.service.multiflow import Carried, Multiflow
from gnnpr.service.shedding import Program, time_limit

_MOST_FUNCTIONS = 62  # each is a bit, and bit 0 says that a site is whole
_MOST_WAYS = 32  # the largest pairs whose ways the greedy rule tries at a time
_MOST_FOR_FORESTS = 6000  # ends of pairs × edges; a larger program takes minutes
_NEGLIGIBLE = 0.01  # of a flow's amount
_ROUGH = "At this size, the traffic carried is right to about 0.1%."


class CarriedTraffic(SimulatedService):
    """A node gets half of what begins or ends at it.

    Attributes:
        sources, targets, amounts, chains: an entry for each of the problem's flows.
        limited: the multicommodity flow, where any link has a capacity; otherwise None.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.network = network_of(problem)
        sources, targets, amounts, self.chains = zip(*problem.traffic, strict=True)
        number_of = problem.internal.number_of
        self.sources, self.targets = (np.array([number_of[site] for site in sites]) for sites in (sources, targets))
        self.amounts = np.array(amounts, float)
        self.hosts = {  # for each function that is needed, the nodes that host it
            name: np.flatnonzero([name in node.hosts for node in problem.nodes])
            for chain in dict.fromkeys(self.chains)
            for name in chain
        }
        if len(self.hosts) > _MOST_FUNCTIONS:
            raise InputError(f"the chains have {len(self.hosts)} functions, and the limit is {_MOST_FUNCTIONS}.")
        self.parts, self._pair_of = self._partition()
        self.forest_size = len(np.unique(self.parts.pairs[:, :2])) * len(self.parts.edges)
        self.limited = Multiflow(self) if np.isfinite(self.network.capacity).any() and self.amounts.any() else None
        if self.limited:
            self.add_switched_state = self.limited.add_switched_state if self.limited.exact else None
            self.optimist = lambda failed: self.total_after(self.jobs[~failed[:-1]])  # a proof needs exact totals
        elif self.forest_size <= _MOST_FOR_FORESTS:
            self.add_switched_state = partial(_add_forests, self)

    def simulator(self, rough: bool = False) -> Simulator | None:
        if rough:
            return None
        return self.limited.simulator if self.limited else Simulator(_merge, deepcopy(self.parts))

    def remember(self, failed: Failed, total: float) -> None:
        if not self.limited:  # within capacities, the search's totals are only close
            super().remember(failed, total)

    def carried_over(self, history: Any, seconds_left: SecondsLeft) -> None:
        """No repair lowers the traffic, so no earlier state carried more."""

    def simulate_total(self, failed: Failed) -> float:
        return rounded(self.carried(failed).amounts.sum() if self.limited else _merge(self.parts, self.by_job(failed)))

    def simulate(self, failed: Failed, before: State | None) -> State:
        amounts, loads, _ = self.carried(failed)
        size = len(self.problem.nodes)
        served = (np.bincount(self.sources, amounts, size) + np.bincount(self.targets, amounts, size)) / 2
        flows = None if loads is None else np.where(loads[0] < loads[1], -loads[1], loads[0])
        return State(rounded(amounts.sum()), served, flows)

    def carried(self, failed: Failed) -> Carried:
        """Any optimum of one state. Raises SimulationError if HiGHS finds none."""
        with self._lock:
            found = self.limited.solve(self.by_job(failed).tobytes()) if self.limited else Carried(self.amounts)
            _merge(self.parts, self.by_job(failed))
            return found._replace(amounts=found.amounts * self.parts.joined[self._pair_of])

    def total_within(self, failed: Failed, seconds: float) -> float:
        if not (self.limited and self.limited.exact):
            return self.total(failed)
        with self._lock, time_limit(self.limited.model[0], seconds):
            return self.total(failed)

    def most_served(self, sizes: Floats, amounts: Floats) -> Floats:
        """No pair is carried before the way between its ends is mended, and that from each to each of its functions."""
        edges, hosts, pairs, traffic, *_ = self.parts
        work = np.pad(sizes, (0, len(hosts) - len(sizes)))
        lengths = work[edges] @ [0.5, 0.5, 1]
        order = np.argsort(lengths)
        shortest = order[np.unique(edges[order, :2], axis=0, return_index=True)[1]]  # of parallel edges
        graph = csr_array((lengths[shortest], edges[shortest, :2].T), (len(work),) * 2)
        ends, end_of = np.unique(pairs[:, :2], return_inverse=True)
        ways = dijkstra(graph, directed=False, indices=ends) + (work[ends, None] + work) / 2
        needed = ways[end_of[:, 0], pairs[:, 1]]
        for bit in 2 << np.arange(len(self.hosts)):
            to_host = ways[:, hosts & bit > 0].min(axis=1)[end_of].max(axis=1)
            needed = np.where(pairs[:, 2] & bit, np.maximum(needed, to_host), needed)
        return np.bincount(np.searchsorted(amounts, needed), traffic, len(amounts)).cumsum()[: len(amounts)]

    def ways(self, failed: Flags) -> Iterator[list[Any]]:
        parts, bits = self.parts, 2 << np.arange(len(self.hosts))
        with self._lock:
            _merge(parts, failed)
            waiting = np.flatnonzero(~parts.joined)[:_MOST_WAYS]
        for source, target, needs in parts.pairs[waiting]:
            yield [source, target[None], *(np.flatnonzero(parts.hosts & bit) for bit in bits if needs & bit)]

    def restoration(self, timetable: Timetable, seconds_left: SecondsLeft = unlimited) -> "TrafficRestoration":
        return TrafficRestoration(self, timetable, seconds_left)

    def has_baseline(self, timetable: Timetable) -> bool:
        """Without a control node to reach, connectivity gives no plan."""
        return False

    def _partition(self) -> tuple["_Parts", Ints]:
        """Also gives each flow's pair."""
        network, intact = self.network, len(self.jobs)
        circuits = np.column_stack([network.tails, network.heads, network.elements])
        circuits = circuits[[not link.is_open for link in self.problem.circuits]]
        vertex_of = np.append(contracted(self.problem, circuits[circuits[:, 2] < 0, :2]), intact)
        edges = np.unique(vertex_of[circuits], axis=0)
        bit_of = {name: 2 << number for number, name in enumerate(self.hosts)}
        hosts = np.ones(vertex_of.max() + 1, np.int64)
        for name, nodes in self.hosts.items():
            hosts[vertex_of[nodes]] |= bit_of[name]
        needs = {chain: 1 + sum(bit_of[name] for name in set(chain)) for chain in set(self.chains)}
        ends = np.sort(vertex_of[[self.sources, self.targets]], axis=0)
        rows = np.column_stack([*ends, list(map(needs.get, self.chains))])
        # Rows of three numbers sort several times sooner as 24 bytes each.
        _, first, pair_of = np.unique(rows.view("V24").ravel(), return_index=True, return_inverse=True)
        amounts: Any = np.bincount(pair_of, self.amounts)
        order = np.argsort(-amounts, kind="stable")
        room = hosts.copy(), hosts.copy(), amounts < 0
        parts = _Parts(edges[edges[:, 0] != edges[:, 1]], hosts, rows[first[order]], amounts[order], *room)
        return parts, np.argsort(order)[pair_of]


class TrafficRestoration(SimulatedRestoration):
    _service: CarriedTraffic

    @cached_property
    def details(self) -> Details:
        """The flows that wait, the largest first. One is back from when it always gets all that it gets in the end."""
        rule = self._service
        if self.estimated:
            return Details()
        final = rule.carried(self._failed_at(self._best[-1])).amounts
        back, whole = np.zeros(len(final), int), final > 0
        for moment in sorted(set(self._best), reverse=True):
            whole &= rule.carried(self._failed_at(moment)).amounts >= final - _NEGLIGIBLE * rule.amounts
            back[whole] = moment
        times = list(map(float, self._timetable.time_at))
        rows = [
            (*flow[:3], " > ".join(flow.chain), carried, times[moment] if carried else None)
            for flow, carried, moment in zip(rule.problem.traffic, final.tolist(), back.tolist(), strict=True)
            if moment or carried < (1 - _NEGLIGIBLE) * flow.amount
        ]
        rows.sort(key=lambda row: -row[2])
        pairs = Listing("Pairs", ("source", "target", "amount", "chain", "carried", "back_at"), rows)
        return Details(listings=[pairs], notes=[_ROUGH] if rule.limited and not rule.limited.exact else [])


class _Parts(NamedTuple):
    """Its vertices are those of `contracted`. The flows between two of them that need the same functions are a pair."""

    edges: Ints  # rows of two vertices and the job between them, which is the one after the last if there is none
    hosts: Ints  # the functions of each vertex, as bits
    pairs: Ints  # rows of two vertices and the functions, the largest first
    amounts: Floats
    roots: Ints  # room for each vertex's component
    hosted: Ints  # room for the functions of each component
    joined: Flags  # whether each pair was carried in the last state


@kernel
def _merge(parts: _Parts, failed: Flags) -> float:
    edges, hosts, pairs, amounts, roots, hosted, joined = parts
    intact = len(failed) - 1
    for vertex in range(len(roots)):
        roots[vertex], hosted[vertex] = vertex, 0
    for edge in range(len(edges)):
        a, b = edges[edge, 0], edges[edge, 1]
        if not (failed[min(a, intact)] or failed[min(b, intact)] or failed[edges[edge, 2]]):
            a, b = _root(roots, a), _root(roots, b)
            roots[max(a, b)] = min(a, b)
    for vertex in range(len(roots)):
        roots[vertex] = roots[roots[vertex]]  # its parent is a lower vertex, which has its root already
        if not failed[min(vertex, intact)]:
            hosted[roots[vertex]] |= hosts[vertex]
    total = 0.0
    for pair in range(len(pairs)):
        root = roots[pairs[pair, 0]]
        joined[pair] = (root == roots[pairs[pair, 1]]) & (pairs[pair, 2] & ~hosted[root] == 0)
        total += amounts[pair] * joined[pair]
    return total


@inline_subroutine
def _root(roots: Ints, vertex: int) -> int:
    while roots[vertex] != vertex:
        roots[vertex] = roots[roots[vertex]]
        vertex = roots[vertex]
    return vertex


def _add_forests(rule: CarriedTraffic, program: Program) -> Ints:
    """Add one state without capacities to an integer program, and return the column that repairs each job.

    Each component is a tree that grows from a root, and a pair is carried if one root reaches both its ends. There is
    a forest for each function, rooted at its hosts, and one for pairs without any, rooted at the busiest vertices. All
    ends share one direction for each edge, which makes the linear relaxation close.
    """
    edges, hosts, pairs, amounts, *_ = rule.parts
    size, jobs, needs = len(hosts), len(rule.jobs), pairs[:, 2] - 1
    whole = program.columns(size, np.arange(size) >= jobs, 1, whole=True)
    busiest = np.argsort(-np.bincount(pairs[:, :2].ravel(), amounts.repeat(2), size))
    if rule.forest_size * len(rule.hosts) > _MOST_FOR_FORESTS / 2:
        needs &= -needs  # only the first function of each
    carried = program.columns(len(pairs), 0, 1, amounts / rule.full)
    for function in 0, *(2 << np.arange(len(rule.hosts))):
        if not (own := needs & function > 0 if function else needs == 0).any():
            continue
        ends, end_of = np.unique(pairs[own, :2], return_inverse=True)
        roots = np.flatnonzero(hosts & function) if function else busiest[np.isin(busiest, ends)]
        tails, heads = edges[:, :2].T, edges[:, 1::-1].T
        is_root, arcs = program.columns(len(roots), 0, 1), program.columns(tails.shape, 0, 1)
        entered = program.rows(size, -np.inf, 0)
        program.add(entered[roots], is_root, 1)
        program.add(entered[heads], arcs, 1)
        program.add(entered, whole, -1)
        program.add(program.at_most(arcs[0], whole[edges.T]), arcs[1], 1)

        # For each end, a flow comes from the roots, and vanishes only there.
        fed, flows = program.columns((len(roots), len(ends)), 0, 1), program.columns((*arcs.shape, len(ends)), 0, 1)
        program.at_most(fed, is_root[:, None])
        program.at_most(flows, arcs[..., None])
        balances = program.rows((size, len(ends)), 0, np.arange(size)[:, None] == ends)
        program.add(balances[roots], fed, 1)
        program.add(balances[heads], flows, 1)
        program.add(balances[tails], flows, -1)

        # No vertex is the root of a pair that has a busier end.
        last = np.full(len(end_of), size) if function else np.argsort(roots)[end_of].min(axis=1)
        pair, root = np.nonzero(np.arange(len(roots)) <= last[:, None])
        rooted, rows = program.columns(len(pair), 0, 1), program.rows(len(end_of), -np.inf, 0)
        program.at_most(rooted, fed[root, end_of[pair].T])
        program.add(rows, carried[own], 1)
        program.add(rows[pair], rooted, -1)
    return whole[:jobs]
