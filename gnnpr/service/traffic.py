"""The rule `traffic`: the most that a backbone can carry between its sites, each flow through its chain of functions.

Without capacities, a flow is carried once its ends lie in one component that hosts all its functions, so a state is
scored by merging components. With capacities that is a stand-in and a ceiling, and a linear program gives the answer.
"""

from collections.abc import Iterator
from contextlib import nullcontext
from functools import cached_property
from typing import NamedTuple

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
from gnnpr.service.base import Failed, SecondsLeft, SimulatedRestoration, SimulatedService, Simulator, rounded
from gnnpr.service.flow_network import Flags, contracted, network_of
from gnnpr.service.shedding import Program, solve_linear, time_limit

_MOST_FUNCTIONS = 62  # each is a bit, and bit 0 says that a site is whole
_MOST_WAYS = 32  # the largest pairs whose ways the greedy rule tries at a time
_HOP = 1e-9  # the length of an arc that has room, so that new paths are short ones
_LEAST_PROFIT = 5e-7  # of a new path, for each unit on it; HiGHS itself stops at 1e-7
_NEGLIGIBLE = 1e-4  # of a flow's amount


class CarriedTraffic(SimulatedService):
    """Arrays have an entry for each of the problem's flows. A node gets half of what begins or ends at it."""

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
        self._parts, self._pair_of = self._partition()
        self.limited = bool(np.isfinite(self.network.capacity).any())

    def simulator(self, rough: bool = False) -> Simulator | None:
        if rough != self.limited:
            return None
        roots, hosted, joined = map(np.copy, self._parts[-3:])
        return Simulator(_merge, self._parts._replace(roots=roots, hosted=hosted, joined=joined))

    def simulate_total(self, failed: Failed) -> float:
        return rounded(self.carried(failed).amounts.sum() if self.limited else _merge(self._parts, self.jobs(failed)))

    def simulate(self, failed: Failed, before: State | None) -> State:
        amounts, loads, _ = self.carried(failed)
        served = sum(np.bincount(ends, amounts / 2, len(self.problem.nodes)) for ends in (self.sources, self.targets))
        flows = None if loads is None else np.where(loads[0] >= loads[1], loads[0], -loads[1])
        return State(rounded(amounts.sum()), served, flows)

    def carried(self, failed: Failed) -> "Carried":
        """Any optimum of one state. Raises SimulationError if HiGHS finds none."""
        with self._lock:
            _merge(self._parts, self.jobs(failed))
            joined = self._parts.joined[self._pair_of]
            if not self.limited:
                return Carried(self.amounts * joined, None, None)
            if (found := self._paths.solve(self.network.in_service(failed))) is None:
                raise self.error("HiGHS found no optimum; look for amounts or capacities of extreme size", failed)
            return found._replace(amounts=found.amounts * joined)  # a flow within one failed site needs no link

    def total_within(self, failed: Failed, seconds: float) -> float:
        with self._lock, time_limit(self._paths.highs, seconds) if self.limited else nullcontext():
            return self.total(failed)

    def ways(self, failed: Flags) -> Iterator[list[Ints]]:
        parts = self._parts
        with self._lock:
            _merge(parts, failed)
            waiting = np.flatnonzero(~parts.joined)[:_MOST_WAYS]
        for source, target, needs in parts.pairs[waiting]:
            bits = (1 << bit for bit in range(1, len(self.hosts) + 1))
            yield [source, target[None], *(np.flatnonzero(parts.hosts & bit) for bit in bits if needs & bit)]

    def restoration(self, timetable: Timetable, seconds_left: SecondsLeft | None = None) -> "TrafficRestoration":
        return TrafficRestoration(self, timetable, seconds_left or (lambda: np.inf))

    def jobs(self, failed: Failed) -> Flags:
        return np.append(failed[self.problem.internal.failed], False)

    @cached_property
    def _paths(self) -> "_PathProgram":
        return _PathProgram(self)

    def _partition(self) -> tuple["_Parts", Ints]:
        """Also gives each flow's pair."""
        wiring = self.problem.internal.wiring
        touching = np.column_stack([np.repeat(range(len(wiring.control)), np.diff(wiring.indptr)), wiring.indices])
        vertex_of = contracted(self.problem, touching)
        edges = vertex_of[touching[vertex_of[touching[:, 0]] < vertex_of[touching[:, 1]]]]
        bit_of = {name: 2 << number for number, name in enumerate(self.hosts)}
        hosts = np.ones(vertex_of.max() + 1, np.int64)
        for name, nodes in self.hosts.items():
            hosts[vertex_of[nodes]] |= bit_of[name]
        needs = {chain: 1 + sum(map(bit_of.__getitem__, set(chain))) for chain in set(self.chains)}
        ends = np.sort(vertex_of[[self.sources, self.targets]], axis=0)
        rows = np.column_stack([*ends, list(map(needs.get, self.chains))])
        pairs, pair_of = np.unique(rows, axis=0, return_inverse=True)
        amounts = np.bincount(pair_of, self.amounts)
        order = np.argsort(-amounts, kind="stable")
        scratch = np.zeros_like(hosts), np.zeros_like(hosts), np.zeros(len(pairs), bool)
        return _Parts(edges, hosts, pairs[order], amounts[order], *scratch), np.argsort(order)[pair_of]


class Carried(NamedTuple):
    """The last two are None without capacities. Their rows are from each circuit's source, and from its target."""

    amounts: Floats  # of each flow
    loads: Floats | None
    prices: Floats | None  # the traffic that one more unit of capacity would carry


class TrafficRestoration(SimulatedRestoration):
    _service: CarriedTraffic

    @cached_property
    def details(self) -> Details:
        """A flow is back from when it always gets all that it gets in the end."""
        if self.estimated:
            return Details()
        rule, traffic = self._service, self._service.problem.traffic
        final = rule.carried(self._failed_at(len(self._finished))).amounts
        back_at, waiting = np.zeros(len(traffic)), np.ones(len(traffic), bool)
        for moment in sorted(set(self._best), reverse=True):
            waiting &= rule.carried(self._failed_at(moment)).amounts >= final - _NEGLIGIBLE * rule.amounts
            back_at[waiting] = self._timetable.time_at[moment]
        rows = [
            (*flow[:3], " > ".join(flow.chain), carried, time if carried else None)
            for flow, carried, time in zip(traffic, final.tolist(), back_at.tolist(), strict=True)
        ]
        columns = "source", "target", "amount", "chain", "carried", "back_at"
        return Details(listings=[Listing("Pairs", columns, rows)])


# Without capacities: merging components


class _Parts(NamedTuple):
    """The network as `contracted` gives it. The flows between two vertices that need the same functions are a pair."""

    edges: Ints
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
        if not (failed[min(a, intact)] or failed[min(b, intact)]):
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


# With capacities: a linear program whose columns are paths, which are added as the prices of the arcs call for them.
#
# Paths are sought in a copy of the network for each beginning of a chain. A host leads from one copy to the next.


class _PathProgram:
    """It has a row for each flow, and then one for each arc, which is one direction of all circuits between two nodes.

    Only the arcs' bounds change from state to state, so each solve starts from the last basis and with all its paths.
    """

    def __init__(self, rule: CarriedTraffic) -> None:
        network, size = rule.network, len(rule.network.load)
        self._size, self._unit = size, rule.amounts.mean() or 1
        self._capacity = np.minimum(network.capacity, rule.amounts.sum() * (1 + max(map(len, rule.chains))))
        ends = np.array([network.tails, network.heads])
        self._arcs, self._arc_of = np.unique(ends * size + ends[::-1], return_inverse=True)
        beginnings = dict.fromkeys(chain[:passed] for chain in rule.chains for passed in range(len(chain) + 1))
        offsets = {beginning: copy * size for copy, beginning in enumerate(beginnings)}
        steps = []  # rows of tail, head and arc; the arc after the last is a host's, and has no length
        for beginning, offset in offsets.items():
            steps.append([self._arcs // size + offset, self._arcs % size + offset, np.arange(len(self._arcs))])
            if beginning:
                hosts = rule.hosts[beginning[-1]]
                steps.append([hosts + offsets[beginning[:-1]], hosts + offset, np.full(len(hosts), len(self._arcs))])
        tails, heads, arcs = np.hstack(steps)
        self._graph = csr_array((arcs + 1.0, (tails, heads)), (size * len(offsets),) * 2)
        self._arc_at = self._graph.data.astype(int) - 1
        self._origins, self._origin_of = np.unique(rule.sources, return_inverse=True)
        self._goals = rule.targets + list(map(offsets.get, rule.chains))

        program = Program()
        flows = program.rows(len(rule.amounts), -np.inf, rule.amounts / self._unit)
        self._rows = program.rows(len(self._arcs), -np.inf, 0)
        program.add(flows, program.columns(1, 0, 0), 1)  # HiGHS solves no program without a column
        self.highs = program.highs()
        self.highs.setOptionValue("simplex_strategy", 0)  # primal after new paths, and dual after new bounds

    def solve(self, in_service: Flags) -> Carried | None:
        highs, rows, flows = self.highs, self._rows, len(self._goals)
        own = self._capacity * in_service
        capacity = np.bincount(self._arc_of.ravel(), np.tile(own, 2))
        highs.changeRowsBounds(len(rows), rows, np.full(len(rows), -np.inf), capacity / self._unit)
        while solve_linear(highs):
            solution = highs.getSolution()
            prices = np.array(solution.row_dual).clip(0)
            self._graph.data = np.append(np.where(capacity > 0, prices[rows] + _HOP, np.inf), _HOP)[self._arc_at]
            lengths, before = dijkstra(self._graph, indices=self._origins, return_predecessors=True)
            profits = 1 - prices[:flows] - lengths[self._origin_of, self._goals]
            if profits.max() < _LEAST_PROFIT:
                values = np.array(solution.row_value).clip(0) * self._unit
                shares = values[rows] / np.where(capacity > 0, capacity, 1)
                return Carried(values[:flows], shares[self._arc_of] * own, prices[rows][self._arc_of])
            self._add_paths(np.flatnonzero(profits >= _LEAST_PROFIT), before)
        return None

    def _add_paths(self, flows: Ints, before: Ints) -> None:
        """Walk back from all their targets at once."""
        size, count = self._size, len(flows)
        paths, heads = np.arange(count), self._goals[flows]
        entries = [(paths, flows)]
        while len(paths):
            tails = before[self._origin_of[flows[paths]], heads]
            on_arc = (tails >= 0) & (tails % size != heads % size)
            arcs = np.searchsorted(self._arcs, (tails % size * size + heads % size)[on_arc])
            entries.append((paths[on_arc], self._rows[arcs]))
            paths, heads = paths[tails >= 0], tails[tails >= 0]
        paths, rows = np.hstack(entries)
        matrix = csr_array((np.ones(len(rows)), (paths, rows)))  # a path that passes an arc twice loads it twice
        gains, least, most = np.ones(count), np.zeros(count), np.full(count, np.inf)
        self.highs.addCols(count, gains, least, most, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
