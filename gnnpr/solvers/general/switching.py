"""Integer programs in which each repair is a switch, and how they are run under a budget."""

import math
from contextlib import suppress

import highspy
import numpy as np

from gnnpr.model.restoration import Floats
from gnnpr.model.rules import Ints
from gnnpr.service.network import FlowNetwork
from gnnpr.service.program import Program
from gnnpr.service.shedding import add_state
from gnnpr.solvers.budget import Budget

# Under an iteration limit, HiGHS is charged what the search would do in about the same time.
_ITERATIONS_A_SOLVE, _ITERATIONS_A_PIVOT, _NODES_A_SECOND = 5000, 20, 300


def add_switched_state(program: Program, network: FlowNetwork, elements: Ints, weight: float = 1) -> Ints:
    """Add one state of the network, and return for each of the failed `elements` the column that repairs it."""
    state, unit = add_state(program, network, weight), network.typical_load
    switches = program.columns(len(elements), 0, 1, whole=True)
    switch_of = np.full(max(len(network.load), network.elements.max(initial=0) + 1) + 1, -1)
    switch_of[elements] = switches
    nodes = elements[elements < len(network.load)]
    _at_most(program, state.shares[nodes], switch_of[nodes])

    gates = switch_of[np.array([network.elements, network.tails, network.heads])]
    cut = np.flatnonzero((gates >= 0).any(axis=0))
    limit = np.minimum(network.capacity, network.load.sum()) / unit
    # Each direction takes its own share of a switch, which makes the linear relaxation much closer.
    forward, backward = program.columns(len(cut), 0, 1), program.columns(len(cut), 0, 1)
    for direction, sign in (forward, 1), (backward, -1):
        rows = program.rows(len(cut), -np.inf, 0)
        program.add(rows, state.flows[cut], sign)
        program.add(rows, direction, -limit[cut])
    for gate in gates[:, cut]:
        program.add(_at_most(program, forward[gate >= 0], gate[gate >= 0]), backward[gate >= 0], 1)

    # An intact part gets no more than its own supply and what its repaired circuits bring, up to its deficit.
    parts = network.islands((gates < 0).all(axis=0))
    supply = np.bincount(parts, network.supply) / unit
    deficit = np.maximum(np.bincount(parts, network.load) / unit - supply, 0)
    rows = program.rows(len(supply), -np.inf, supply)
    program.add(rows[parts], state.shares, network.load / unit)
    for direction, into in (forward, parts[network.heads[cut]]), (backward, parts[network.tails[cut]]):
        program.add(rows[into], direction, -np.minimum(limit[cut], deficit[into]))

    passive = ~np.isnan(network.reactance)
    if passive.any():
        spans = np.abs(network.reactance[passive]) / network.typical_reactance * limit[passive]
        widest = np.sort(spans)[::-1][: len(network.load) - 1].sum()  # no path spans a wider angle
        _free_laws(program, state.laws, gates[:, passive], widest)
    return switches


def add_work_limit(program: Program, switches: Ints, work: Floats, most: float) -> int:
    row = int(program.rows(1, -np.inf, most)[0])
    program.add(row, switches, work)
    return row


def run_within(highs: highspy.Highs, budget: Budget) -> None:
    """Run an integer program until it is solved or the budget is over."""

    def check(event: highspy.HighsCallbackEvent) -> None:
        event.interrupt(budget.over)

    if budget.iterations is None:
        highs.setOptionValue("time_limit", max(budget.seconds_left, 0.0))
    else:
        highs.setOptionValue("mip_max_nodes", min(math.ceil(budget.seconds_left * _NODES_A_SECOND), 2**30))
    highs.cbMipInterrupt.subscribe(check)
    try:
        highs.run()
    finally:
        with suppress(Exception):
            highs.cbMipInterrupt.unsubscribe(check)
    budget.charge(_ITERATIONS_A_SOLVE + _ITERATIONS_A_PIVOT * max(highs.getInfo().simplex_iteration_count, 0))


def chosen(highs: highspy.Highs, switches: Ints) -> Ints | None:
    """The positions of the switches that are on in the best solution; None if there is none."""
    if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return None
    return np.flatnonzero(np.array(highs.getSolution().col_value)[switches] > 0.5)


def _at_most(program: Program, columns: Ints, switches: Ints) -> Ints:
    rows = program.rows(len(columns), -np.inf, 0)
    program.add(rows, columns, 1)
    program.add(rows, switches, -1)
    return rows


def _free_laws(program: Program, laws: Ints, gates: Ints, widest: float) -> None:
    """Let the angles across a circuit differ freely while any of its switches is off."""
    cut = np.flatnonzero((gates >= 0).any(axis=0))
    gaps = program.columns(len(cut), -np.inf, np.inf)
    program.add(laws[cut], gaps, 1)
    for sign in 1, -1:
        rows = program.rows(len(cut), -np.inf, widest * (gates[:, cut] >= 0).sum(axis=0))
        program.add(rows, gaps, sign)
        for gate in gates[:, cut]:
            program.add(rows[gate >= 0], gate[gate >= 0], widest)
