"""The linear program that sheds the least load, for the rules `flow` and `dc`. One model serves every state."""

from typing import NamedTuple

import numpy as np

from gnnpr.model.restoration import Floats, State
from gnnpr.model.rules import Ints
from gnnpr.service.network import Flags, FlowNetwork
from gnnpr.service.program import Program, solve_linear

_RELAXED_SHARE = 0.98  # of its capacity; in a report, a circuit carries more only where service needs it


class Dispatch(NamedTuple):
    """An optimum of one state, in the problem's units."""

    total: float
    served: Floats  # the utility that each node gives
    flows: Floats  # through each circuit, from its source to its target
    outputs: Floats  # what each node supplies
    angles: Floats  # a flow is their difference over the reactance; each island has its own offset
    prices: Floats  # the utility that one more unit of supply at each node would bring


class Layout(NamedTuple):
    """Where one state of a network lies in a program. Amounts are in the network's typical units."""

    shares: Ints  # columns
    outputs: Ints
    angles: Ints
    flows: Ints
    balances: Ints  # rows
    laws: Ints  # one for each circuit that has a reactance


def add_state(program: Program, network: FlowNetwork, weight: float = 1) -> Layout:
    """Add the wholly repaired network, whose utility counts `weight` times."""
    size, unit = len(network.load), network.typical_load
    shares = program.columns(size, 0, 1, weight * network.utility / network.typical_utility)
    outputs = program.columns(size, 0, network.supply / unit)
    flows = program.columns(len(network.tails), -network.capacity / unit, network.capacity / unit)
    balances = program.rows(size, 0, 0)
    program.add(balances, shares, network.load / unit)
    program.add(balances, outputs, -1)
    program.add(balances[network.tails], flows, 1)
    program.add(balances[network.heads], flows, -1)
    passive = ~np.isnan(network.reactance)
    angles = program.columns(size if passive.any() else 0, -np.inf, np.inf)
    laws = program.rows(int(passive.sum()), 0, 0)
    program.add(laws, flows[passive], network.reactance[passive] / network.typical_reactance)
    program.add(laws, angles[network.tails[passive]], -1)
    program.add(laws, angles[network.heads[passive]], 1)
    return Layout(shares, outputs, angles, flows, balances, laws)


class LoadShedding:
    """Only bounds change from state to state, so each solve starts from the last."""

    def __init__(self, network: FlowNetwork) -> None:
        self.network, program = network, Program()
        self._layout = add_state(program, network)
        self._extend(program)
        self._highs = program.highs()
        self._whole = np.ones(len(network.load), bool), np.ones(len(network.tails), bool)

    def total(self, failed: Flags) -> float:
        """NaN if HiGHS finds no optimum."""
        self._switch(failed)
        if not solve_linear(self._highs):
            return np.nan
        return self._highs.getObjectiveValue() * self.network.typical_utility

    def dispatch(self, failed: Flags) -> Dispatch | None:
        total = self.total(failed)
        return None if np.isnan(total) else self._read(total)

    def _extend(self, program: Program) -> None:
        pass

    def _read(self, total: float) -> Dispatch:
        network, layout, solution = self.network, self._layout, self._highs.getSolution()
        values, unit = np.array(solution.col_value), network.typical_load
        angles = values[layout.angles] if len(layout.angles) else np.zeros(len(network.load))
        return Dispatch(
            total,
            values[layout.shares].clip(0, 1) * network.utility,
            values[layout.flows] * unit,
            values[layout.outputs] * unit,
            angles * unit * network.typical_reactance,
            np.array(solution.row_dual)[layout.balances] * network.typical_utility / unit,
        )

    def _switch(self, failed: Flags) -> None:
        network, layout, highs = self.network, self._layout, self._highs
        nodes, circuits = ~failed[: len(network.load)], network.in_service(failed)
        if len(changed := np.flatnonzero(nodes != self._whole[0])):
            highs.changeColsBounds(len(changed), layout.shares[changed], np.zeros(len(changed)), 1.0 * nodes[changed])
        if len(changed := np.flatnonzero(circuits != self._whole[1])):
            limit = np.where(circuits[changed], network.capacity[changed] / network.typical_load, 0)
            highs.changeColsBounds(len(changed), layout.flows[changed], -limit, limit)
            passive = ~np.isnan(network.reactance)
            for law in np.flatnonzero((circuits != self._whole[1])[passive]):
                slack = 0 if circuits[passive][law] else np.inf
                highs.changeRowBounds(int(layout.laws[law]), -slack, slack)
        self._whole = nodes, circuits


class SteadyShedding(LoadShedding):
    """Picks, among the optima of a state, one that a reader can follow.

    It takes the least from nodes that had it before, then keeps circuits off their limits, then moves the least.
    """

    def state(self, failed: Flags, total: float, before: State | None) -> State | None:
        network, highs, size = self.network, self._highs, len(self.network.load)
        had = np.zeros(size) if before is None or before.served is None else before.served
        shares = np.divide(had, network.utility, out=np.zeros(size), where=network.utility > 0)
        self._switch(failed)
        highs.changeColsBounds(size, self._kept, np.zeros(size), shares)
        for margin in 1e-10, 1e-7:
            highs.changeRowBounds(self._total, total * (1 - margin) / network.typical_utility, np.inf)
            if solve_linear(highs):
                return State(*self._read(total)[:3])
        return None

    def _extend(self, program: Program) -> None:
        network, layout = self.network, self._layout
        size, circuits, worth = len(network.load), len(network.tails), network.utility / network.typical_utility
        self._total = int(program.rows(1, 0, np.inf)[0])
        program.add(self._total, layout.shares, worth)
        self._kept, within = program.columns(size, 0, 0, worth), program.rows(size, 0, np.inf)
        program.add(within, layout.shares, 1)
        program.add(within, self._kept, -1)
        parts, relaxed = program.rows(circuits, 0, 0), _RELAXED_SHARE * network.capacity / network.typical_load
        program.add(parts, layout.flows, -1)
        for direction in 1, -1:
            program.add(parts, program.columns(circuits, 0, relaxed, -1e-5), direction)
            program.add(parts, program.columns(circuits, 0, np.inf, -1e-2), direction)
