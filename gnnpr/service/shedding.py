"""The linear program that sheds the least load, on HiGHS. One model serves every state of `flow` or `dc`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array

from gnnpr.model.result import State
from gnnpr.model.rules import Floats, Ints
from gnnpr.service.flow_network import Flags, FlowNetwork, quotient

_OPTIMAL = highspy.HighsModelStatus.kOptimal
# A warm start can cycle or stall. Each further try starts from nothing.
_TRIES: tuple[dict[str, str], ...] = ({}, {}, {"presolve": "on"}, {"presolve": "on", "solver": "ipm"})
_TIE = 1e-6
_MOST_WARM_CHANGES = 40  # circuits; for more, presolve on a large network is worth more than the last basis
_RELAXED_SHARE = 0.98  # of its capacity; in a report, a circuit carries more only where service needs it
_FLOW_PRICE, _STRAIN_PRICE = 1e-5, 1e-2  # in a report: of a typical load that flows within that share, and beyond it
_MARGINS = 1e-10, 1e-7  # the shares of its total that a report's state may lose, tried in turn
_PIVOTS, _PIVOTS_A_LINE = 1000, 10  # a try is given up after these; a line is a row or a column


# Linear and integer programs for HiGHS, built from whole arrays of columns and rows.


class Program:
    """It maximises. Columns and rows come in arrays of any shape, over which bounds and coefficients broadcast."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[tuple[Any, ...]] = []

    def columns(self, shape: Any, low: ArrayLike, high: ArrayLike, gain: ArrayLike = 0, whole: bool = False) -> Ints:
        return _append(self._columns, shape, low, high, gain, whole)

    def rows(self, shape: Any, low: ArrayLike, high: ArrayLike) -> Ints:
        return _append(self._rows, shape, low, high)

    def add(self, rows: ArrayLike, columns: ArrayLike, coefficients: ArrayLike) -> None:
        self._entries.append(tuple(part.ravel() for part in np.broadcast_arrays(rows, columns, coefficients)))

    def at_most(self, columns: Ints, limits: Ints) -> Ints:
        """Rows that keep each column at or below another."""
        rows = self.rows(np.broadcast(columns, limits).shape, -np.inf, 0)
        self.add(rows, columns, 1)
        self.add(rows, limits, -1)
        return rows

    def highs(self) -> highspy.Highs:
        low, high, gain, whole = np.concatenate(self._columns, axis=1)
        lp = highspy.HighsLp()
        lp.row_lower_, lp.row_upper_ = np.concatenate(self._rows, axis=1)
        shape = len(lp.row_lower_), len(low)
        lp.num_row_, lp.num_col_ = shape
        lp.col_lower_, lp.col_upper_, lp.col_cost_, lp.sense_ = low, high, gain, highspy.ObjSense.kMaximize
        rows, columns, coefficients = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = coo_array((coefficients.astype(float), (rows, columns)), shape=shape).tocsc()
        matrix.eliminate_zeros()
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        if whole.any():
            lp.integrality_ = [highspy.HighsVarType(int(flag)) for flag in whole]
        else:
            highs.setOptionValue("simplex_iteration_limit", _PIVOTS + _PIVOTS_A_LINE * sum(shape))
            highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Devex, which a warm start gets for free
        highs.passModel(lp)
        return highs


def solve_linear(highs: highspy.Highs) -> bool:
    """Solve from the last basis. Returns whether an optimum was found."""
    for options in _TRIES:
        for name, value in ({"presolve": "choose", "solver": "choose"} | options).items():
            highs.setOptionValue(name, value)
        highs.run()
        if highs.getModelStatus() == _OPTIMAL:
            return True
        highs.clearSolver()
    return False


@contextmanager
def time_limit(highs: highspy.Highs, seconds: float) -> Iterator[None]:
    """For all the runs of a linear program meanwhile, together."""
    highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 0.0))
    try:
        yield
    finally:
        highs.setOptionValue("time_limit", np.inf)


def _append(blocks: list[Floats], shape: Any, *values: ArrayLike) -> Ints:
    first = sum(block.shape[1] for block in blocks)
    blocks.append(np.array([np.broadcast_to(value, shape).ravel() for value in values], float))
    return first + np.arange(blocks[-1].shape[1]).reshape(shape)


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


def add_state(program: Program, network: FlowNetwork) -> Layout:
    """Add the wholly repaired network."""
    size, unit = len(network.load), network.typical_load
    shares = program.columns(size, 0, 1, network.utility / network.typical_utility)
    outputs = program.columns(size, 0, network.supply / unit)
    flows = program.columns(len(network.tails), *network.flow_limits())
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
        self.highs = program.highs()
        self._nodes, self._circuits = np.ones(len(network.load), bool), np.ones(len(network.tails), bool)
        if break_ties:
            size, layout, highs = len(network.load), self._layout, self.highs
            dearer, cheaper = _TIE * np.random.default_rng(0).random((2, size))
            highs.changeColsCost(size, layout.outputs, -dearer)
            highs.changeColsCost(size, layout.shares, network.utility / network.typical_utility * (1 - cheaper))
            highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", 0.0)
            highs.setOptionValue("dual_feasibility_tolerance", 1e-9)

    def total(self, failed: Flags) -> float:
        """NaN if HiGHS finds no optimum. It is quicker than `dispatch`, but includes the prices that break ties."""
        self._switch(failed)
        if not solve_linear(self.highs):
            return np.nan
        return self.highs.getObjectiveValue() * self.network.typical_utility

    def dispatch(self, failed: Flags) -> Dispatch | None:
        return None if np.isnan(self.total(failed)) else self._read()

    def _extend(self, program: Program) -> None:
        pass

    def _read(self) -> Dispatch:
        network, layout, solution = self.network, self._layout, self.highs.getSolution()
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
        network, layout, highs = self.network, self._layout, self.highs
        nodes, circuits = ~failed[: len(network.load)], network.in_service(failed)
        if len(changed := np.flatnonzero(nodes != self._nodes)):
            most = nodes[changed].astype(float)
            highs.changeColsBounds(len(changed), layout.shares[changed], np.zeros(len(changed)), most)
        if len(changed := np.flatnonzero(circuits != self._circuits)):
            if self._breaks_ties and len(changed) > _MOST_WARM_CHANGES:
                highs.clearSolver()
            least, most = (np.where(circuits, limit, 0)[changed] for limit in network.flow_limits())
            highs.changeColsBounds(len(changed), layout.flows[changed], least, most)
            now, before = (flags[~np.isnan(network.reactance)] for flags in (circuits, self._circuits))
            for law in np.flatnonzero(now != before):
                slack = 0 if now[law] else np.inf
                highs.changeRowBounds(int(layout.laws[law]), -slack, slack)
        self._nodes, self._circuits = nodes, circuits


class SteadyShedding(LoadShedding):
    """Picks, among the optima of a state, one that a reader can follow.

    It takes the least from nodes that had it before, then keeps circuits off their limits, then moves the least.
    """

    def state(self, failed: Flags, total: float, before: State | None) -> Dispatch | None:
        network, highs, size = self.network, self.highs, len(self.network.load)
        had = np.zeros(size) if before is None or before.served is None else before.served
        shares = quotient(had, network.utility)
        self._switch(failed)
        highs.changeColsBounds(size, self._kept, np.zeros(size), shares)
        for margin in _MARGINS:
            highs.changeRowBounds(self._total, total * (1 - margin) / network.typical_utility, np.inf)
            if solve_linear(highs):
                return self._read()
        return None

    def _extend(self, program: Program) -> None:
        network, layout = self.network, self._layout
        size, circuits, worth = len(network.load), len(network.tails), network.utility / network.typical_utility
        self._total = int(program.rows(1, 0, np.inf)[0])
        program.add(self._total, layout.shares, worth)
        self._kept = program.columns(size, 0, 0, worth)
        program.at_most(self._kept, layout.shares)
        parts, relaxed = program.rows(circuits, 0, 0), _RELAXED_SHARE * network.capacity / network.typical_load
        program.add(parts, layout.flows, -1)
        for direction in 1, -1:
            program.add(parts, program.columns(circuits, 0, relaxed, -_FLOW_PRICE), direction)
            program.add(parts, program.columns(circuits, 0, np.inf, -_STRAIN_PRICE), direction)
