"""The linear program that sheds the least load, for the rules `flow` and `dc`. One model serves every state."""

from typing import NamedTuple

import numpy as np

from gnnpr.model.restoration import Floats, State
from gnnpr.model.rules import Ints
from gnnpr.service.network import Flags, FlowNetwork
from gnnpr.service.program import Program, solve_linear

_TIE = 1e-6
_MOST_WARM_CHANGES = 40  # circuits; for more, presolve on a large network is worth more than the last basis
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
    """Only bounds change from state to state, so each solve starts from the last.

    With `break_ties`, every supply and load gets a slightly different price, the same in all states. The optimum is
    then unique, so a warm start on a large network takes a tenth of the pivots, and nodes keep their shares.
    """

    def __init__(self, network: FlowNetwork, break_ties: bool = False) -> None:
        self.network, self._breaks_ties, program = network, break_ties, Program()
        self._layout = add_state(program, network)
        self._extend(program)
        self._highs = program.highs()
        self._whole = np.ones(len(network.load), bool), np.ones(len(network.tails), bool)
        if break_ties:
            size, layout, highs = len(network.load), self._layout, self._highs
            dearer, cheaper = _TIE * np.random.default_rng(0).random((2, size))
            highs.changeColsCost(size, layout.outputs, -dearer)
            highs.changeColsCost(size, layout.shares, network.utility / network.typical_utility * (1 - cheaper))
            highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", 0.0)
            highs.setOptionValue("dual_feasibility_tolerance", 1e-9)

    def total(self, failed: Flags) -> float:
        """NaN if HiGHS finds no optimum. It is quicker than `dispatch`, but includes the prices that break ties."""
        self._switch(failed)
        if not solve_linear(self._highs):
            return np.nan
        return self._highs.getObjectiveValue() * self.network.typical_utility

    def dispatch(self, failed: Flags) -> Dispatch | None:
        return None if np.isnan(self.total(failed)) else self._read()

    def _extend(self, program: Program) -> None:
        pass

    def _read(self) -> Dispatch:
        network, layout, solution = self.network, self._layout, self._highs.getSolution()
        values, unit = np.array(solution.col_value), network.typical_load
        angles = values[layout.angles] if len(layout.angles) else np.zeros(len(network.load))
        served = values[layout.shares].clip(0, 1) * network.utility
        return Dispatch(
            float(served.sum()),
            served,
            values[layout.flows] * unit,
            values[layout.outputs] * unit,
            angles * unit * network.typical_reactance,
            np.array(solution.row_dual)[layout.balances] * network.typical_utility / unit,
        )

    def _switch(self, failed: Flags) -> None:
        network, layout, highs = self.network, self._layout, self._highs
        nodes, circuits = ~failed[: len(network.load)], network.in_service(failed)
        if len(changed := np.flatnonzero(nodes != self._whole[0])):
            most = nodes[changed].astype(float)
            highs.changeColsBounds(len(changed), layout.shares[changed], np.zeros(len(changed)), most)
        if len(changed := np.flatnonzero(circuits != self._whole[1])):
            if self._breaks_ties and len(changed) > _MOST_WARM_CHANGES:
                highs.clearSolver()
            limit = np.where(circuits[changed], network.capacity[changed] / network.typical_load, 0)
            highs.changeColsBounds(len(changed), layout.flows[changed], -limit, limit)
            now, before = (flags[~np.isnan(network.reactance)] for flags in (circuits, self._whole[1]))
            for law in np.flatnonzero(now != before):
                slack = 0 if now[law] else np.inf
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
                return State(total, *self._read()[1:3])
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
