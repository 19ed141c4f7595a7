"""The most traffic that fits within capacities: exactly on HiGHS, and for the search, closely and far sooner.

Traffic moves through a copy of the network for each beginning of a chain, and a host leads from one copy to the next.
An *arc* is one direction of a circuit, and all copies share its capacity. The flows of one source, or *origin*, move as
one commodity. States are as a Simulator takes them.
"""

from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled
from gnnpr.errors import InputError
from gnnpr.model.rules import Floats, Ints
from gnnpr.service.base import Simulator
from gnnpr.service.flow_network import Flags, quotient
from gnnpr.service.shedding import Program, solve_linear

_MOST_FOR_HIGHS, _MOST_FLOWS = 20_000, 2_000_000  # steps × origins; past the first, HiGHS may take minutes for a state
_KEPT = 256  # solutions, so that reports show those that were scored
_DETOUR = 1e-6  # what a unit of traffic pays for each step, so that it takes a short way where it has a choice
_LANES = 8  # a row of origins fills whole vector registers
_STRIDE, _IDLE_STRIDE = 0.3, 1e-20  # of the norm of an origin's amounts; where it has none
_ROUND, _MOST_ROUNDS = 40, 100  # iterations, and rounds of them
_SETTLED, _WELL_SETTLED, _DIGITS = 3e-4, 1e-6, 4  # of a share of all traffic: for the search, and in place of HiGHS
_NO_OPTIMUM = "HiGHS found no optimum; look for amounts or capacities of extreme size"


class Carried(NamedTuple):
    """The last two are only for capacities. Their rows are from each circuit's source, and from its target."""

    amounts: Floats  # of each flow
    loads: Floats | None = None
    prices: Floats | None = None  # the traffic that one more unit of capacity would carry


class _Layers(NamedTuple):
    """Amounts are shares of all traffic. The last arc is that of the hosts, and has room for everything."""

    tails: Ints  # for each step from one vertex to another
    heads: Ints
    arcs: Ints
    capacity: Floats  # for each arc: first from each circuit's source, and then from its target
    gates: Ints  # for each arc, the jobs of its ends and its circuit, or the job after the last
    wanted: Floats  # at each vertex, from each origin; the columns after them are empty
    strides: NDArray[np.float32]  # how far each origin's flows move for a unit of slope
    rates: NDArray[np.float32]  # and its potential at each vertex for a unit that is lacking
    unit: float  # all traffic
    settled: float  # how little the total must change in a round


class Multiflow:
    """For the rule `traffic`. Raises InputError if it would be too large.

    Attributes:
        exact: whether it is small enough for HiGHS.
        simulator: right to about a thousandth of all traffic. Threads may share it.
    """

    def __init__(self, rule: Any) -> None:
        network, unit, self._rule = rule.network, rule.amounts.sum(), rule
        size, count, jobs = len(network.load), 2 * len(network.tails), len(rule.jobs)
        tails, heads = np.append(network.tails, network.heads), np.append(network.heads, network.tails)
        elements = np.vstack([np.column_stack([tails, heads, np.tile(network.elements, 2)]), [-1] * 3])
        gates = network.by_element(rule.jobs, np.arange(jobs), jobs)[elements]
        beginnings = dict.fromkeys(chain[:passed] for chain in rule.chains for passed in range(len(chain) + 1))
        offsets = {beginning: copy * size for copy, beginning in enumerate(beginnings)}
        self._origins, origin_of = np.unique(rule.sources, return_inverse=True)
        origins, steps = len(self._origins), []
        if (flows := len(offsets) * count * origins) > _MOST_FLOWS:
            raise InputError(
                f"within capacities, sources × links × stages of chains may be {_MOST_FLOWS // 2:,}, and here it is "
                f"{flows // 2:,}; leave out the capacities, or the smallest sources."
            )

        for beginning, offset in offsets.items():
            steps.append([tails + offset, heads + offset, np.arange(count)])
            if beginning:
                hosts = rule.hosts[beginning[-1]]
                steps.append([hosts + offsets[beginning[:-1]], hosts + offset, np.full(len(hosts), count)])
        tails, heads, arcs = np.hstack(steps)
        capacity = np.minimum(np.append(np.tile(network.capacity, 2), np.inf) / unit, len(offsets))
        self._cells = rule.targets + list(map(offsets.get, rule.chains)), origin_of
        wanted = np.zeros((size * len(offsets), origins + -origins % _LANES))
        np.add.at(wanted, self._cells, rule.amounts / unit)

        # Diagonal preconditioning, after Pock and Chambolle (2011).
        strides = (_STRIDE * np.linalg.norm(wanted, axis=0) + _IDLE_STRIDE).astype(np.float32)
        degrees = np.bincount(np.append(tails, heads), minlength=len(wanted))
        rates: Any = 1 / np.outer(1 + degrees, strides).astype(np.float32)
        rates[self._origins, range(origins)] = 0  # an origin's potential stays 0
        settled = _SETTLED / len(offsets)  # traffic takes more rounds to spread through more copies
        self._layers = _Layers(tails, heads, arcs, capacity, gates, wanted, strides, rates, unit, settled)
        self.exact, self.simulator = flows <= _MOST_FOR_HIGHS, Simulator(_about_carried, self._layers)
        self.solve = lru_cache(_KEPT)(self._solve)

    def _solve(self, state: bytes) -> Carried:
        """Only the arcs' bounds change, so each solve starts from the last."""
        layers, failed = self._layers, np.frombuffer(state, bool).copy()
        if self.exact:
            highs, columns, limits = self.model
            capacity = layers.capacity * ~failed[layers.gates].any(axis=1)
            highs.changeRowsBounds(len(limits), limits, np.full(len(limits), -np.inf), capacity * columns.size)
            if not solve_linear(highs):
                raise self._rule.error(_NO_OPTIMUM, self._rule.failed_after(self._rule.jobs[~failed[:-1]]))
            solution = highs.getSolution()
            taken = np.array(solution.col_value)[columns] / columns.size
            loads, prices = np.array(solution.row_value)[limits] / columns.size, np.array(solution.row_dual)[limits]
        else:
            total, taken, loads, prices = _descend(layers._replace(settled=_WELL_SETTLED), failed)
            taken = taken * (round(total, _DIGITS) / (taken.sum(dtype=float) or 1))
        amounts = self._rule.amounts * quotient(taken[self._cells], layers.wanted[self._cells]).round(12).clip(0)
        return Carried(amounts, loads[:-1].reshape(2, -1) * layers.unit, prices[:-1].reshape(2, -1))

    def add_switched_state(self, program: Program) -> Ints:
        layers, jobs = self._layers, len(self._rule.jobs)
        taken, limits = self._add_state(program, layers.unit / self._rule.full)
        whole = program.columns(jobs + 1, np.arange(jobs + 1) == jobs, 1, whole=True)  # the last stands for no job
        usable = program.columns(len(limits), 0, 1)
        program.add(limits, usable, -layers.capacity * taken.size)
        program.at_most(usable, whole[layers.gates.T])
        return whole[:-1]

    @cached_property
    def model(self) -> tuple[Any, Ints, Ints]:
        """HiGHS, the columns of what is carried, and the arcs' rows."""
        program = Program()
        layout = self._add_state(program, None)
        return program.highs(), *layout

    def _add_state(self, program: Program, worth: float | None) -> tuple[Ints, Ints]:
        """The columns of what is carried, and the rows that limit the arcs, at first to 0.

        For the sake of the tolerances, the mean cell wants 1. With a `worth`, that is the gain of all traffic.
        """
        layers, count = self._layers, len(self._origins)
        wanted = layers.wanted[:, :count]
        taken = program.columns(wanted.shape, 0, wanted * wanted.size, worth / wanted.size if worth else 1)
        flows = program.columns((len(layers.arcs), count), 0, np.inf, 0 if worth else -_DETOUR)
        balances, limits = program.rows(wanted.shape, 0, 0), program.rows(len(layers.capacity), -np.inf, 0)
        program.add(balances, taken, 1)
        program.add(balances[self._origins, range(count)], taken, -1)
        program.add(balances[layers.tails], flows, 1)
        program.add(balances[layers.heads], flows, -1)
        program.add(limits[layers.arcs, None], flows, 1)
        return taken, limits


@compiled
def _about_carried(layers: _Layers, failed: Flags) -> float:
    return _descend(layers, failed)[0] * layers.unit


@partial(compiled, fastmath=True, error_model="numpy")
def _descend(layers: _Layers, failed: Flags) -> tuple[float, Any, Floats, Floats]:
    """The total, what is carried of `wanted`, and the arcs' loads and prices, by Chambolle and Pock's method.

    Each origin's traffic flows up its own potentials, less the arcs' prices. A potential rises where traffic is
    lacking, and a price where an arc is overloaded. The total is the Lagrangian, which settles long before they do.
    """
    tails, heads, arcs, capacity, gates, wanted, strides, rates, _, settled = layers
    (size, width), zero, one = wanted.shape, np.float32(0), np.float32(1)
    taken, potentials, lacking = np.zeros((3, size, width), np.float32)
    flows = np.zeros((len(arcs), width), np.float32)
    prices, loads = np.zeros((2, len(capacity)))
    cut = [failed[tail] or failed[head] or failed[circuit] for tail, head, circuit in gates]
    whole = [step for step, arc in enumerate(arcs) if not cut[arc]]
    price_rate, total, doubt = len(capacity) / len(arcs) / strides.sum(), 0.0, 0.0
    for _ in range(_MOST_ROUNDS):
        earlier, total = total, 0.0
        for _ in range(_ROUND):
            loads[:] = 0
            for step in whole:
                tail, head, price, load = tails[step], heads[step], np.float32(prices[arcs[step]]), zero
                flow, leaving, arriving = flows[step], lacking[tail], lacking[head]
                for lane in range(width):
                    slope = potentials[head, lane] - potentials[tail, lane] - price
                    new = max(flow[lane] + strides[lane] * slope / np.float32(3), zero)
                    ahead, flow[lane] = new + new - flow[lane], new
                    leaving[lane] += ahead
                    arriving[lane] -= ahead
                    load += ahead
                loads[arcs[step]] += load
            for vertex in range(size):
                for lane in range(width):
                    old, potential = taken[vertex, lane], potentials[vertex, lane]
                    new = min(max(old + strides[lane] * (one - potential), zero), np.float32(wanted[vertex, lane]))
                    lack = lacking[vertex, lane] + new + new - old
                    total += new - potential * lack
                    potentials[vertex, lane] = max(potential + rates[vertex, lane] * lack, zero)
                    taken[vertex, lane], lacking[vertex, lane] = new, zero
            for arc, load in enumerate(loads):
                total -= prices[arc] * (load - capacity[arc])
                prices[arc] = max(prices[arc] + price_rate * (load - capacity[arc]), 0)
        total /= _ROUND
        doubt = doubt / 8 + abs(total - earlier)  # one calm round may be the turn of a swing
        if doubt < settled:
            break
    return total, taken, loads, prices
