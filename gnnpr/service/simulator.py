"""One entry to the compiled simulators. It keeps some solutions, and starts each state from the most similar."""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import kernel, subroutine
from gnnpr.model.result import State
from gnnpr.model.rules import Floats, Ints
from gnnpr.service.base import Simulator
from gnnpr.service.dc_kernel import (
    AMOUNT,
    LOAD,
    NODE_WIDTH,
    SUPPLY,
    Grid,
    Laplacian,
    Simplex,
    basis_width,
    grid_of,
    laplacian_of,
    most_power,
    simplex_of,
    solve,
)
from gnnpr.service.flow_kernel import Paths, flow_width, most_flow, paths_of
from gnnpr.service.flow_network import Compact, Flags, FlowNetwork, compact, in_elimination_order, quotient

_WORD = 62  # jobs in one entry of `states`
_MOST_NUMBERS = 2**23  # in all the solutions that are kept
_KEPT_A_JOB, _MOST_KEPT, _MOST_KEPT_FLOWS = 4, 256, 32  # solutions


class Store(NamedTuple):
    solutions: Floats  # a row for each
    states: Ints  # the failed jobs of each solution, as bits; the row after them is for the state in hand
    used: Ints  # when each solution was last used; the entry after them is the clock
    unloaded: Floats  # for each job, the utility of a node that needs no load; the entry after them is for the intact
    unit: float  # of utility


class FlowSimulator(NamedTuple):
    store: Store
    network: Compact
    paths: Paths


class DcSimulator(NamedTuple):
    store: Store
    network: Compact
    grid: Grid
    matrix: Laplacian
    lp: Simplex
    outgrown: Flags  # one flag: a state has had too many lines at their limit, so it tries no more


def simulator_of(network: FlowNetwork, jobs: Ints, detailed: bool = False) -> Simulator | None:
    """For one thread. None for a grid that only HiGHS can solve: one with steered or one-way flows.

    A `detailed` one keeps every node and circuit, and only its last solution.
    """
    small, reactance = compact(network, jobs, fold=not detailed)
    kept = 1 if detailed else min(_KEPT_A_JOB * (len(jobs) + 1), _MOST_KEPT)
    if network.is_relaxed:
        store = _store(network, jobs, flow_width(small), min(kept, _MOST_KEPT_FLOWS))
        return Simulator(simulate_flow, FlowSimulator(store, small, paths_of(small)))
    if np.any(network.one_way) or np.isnan(reactance).any() or np.isfinite(small.capacity[reactance == 0]).any():
        return None
    small, later = in_elimination_order(small)
    grid, store = grid_of(small, reactance), _store(network, jobs, basis_width(small), kept)
    lp = simplex_of(len(grid.column_nodes), len(grid.row_flows))
    return Simulator(simulate_dc, DcSimulator(store, small, grid, laplacian_of(small, later), lp, np.zeros(1, bool)))


@kernel
def simulate_flow(simulator: FlowSimulator, failed: Flags) -> float:
    store, network, paths = simulator
    solution = store.solutions[_similar(store, failed)]
    return most_flow(network, paths, failed, solution) * store.unit + _unloaded(store, failed)


@kernel
def simulate_dc(simulator: DcSimulator, failed: Flags) -> float:
    store, network, grid, matrix, lp, outgrown = simulator
    if outgrown[0]:
        return np.nan
    solution = store.solutions[_similar(store, failed)]
    total = most_power(network, grid, matrix, lp, failed, solution)
    if np.isnan(total):
        solution[:] = 0.0
        total = most_power(network, grid, matrix, lp, failed, solution)
    outgrown[0] = total == -np.inf
    return np.nan if outgrown[0] else total * store.unit + _unloaded(store, failed)


def _store(network: FlowNetwork, jobs: Ints, width: int, most: int) -> Store:
    count = min(most, max(2, _MOST_NUMBERS // width))
    unloaded, is_node = network.utility * (network.load == 0), jobs < len(network.load)
    by_job = np.zeros(len(jobs) + 1)
    by_job[:-1][is_node] = unloaded[jobs[is_node]]
    by_job[-1] = np.delete(unloaded, jobs[is_node]).sum()
    states = np.zeros((count + 1, len(jobs) // _WORD + 1), np.int64)
    return Store(np.zeros((count, width)), states, np.zeros(count + 1, np.int64), by_job, network.typical_utility)


@subroutine
def _similar(store: Store, failed: Flags) -> int:
    """Copy the solution whose state differs least over the one that was unused for longest, and return that row."""
    count, words = len(store.solutions), store.states.shape[1]
    state = store.states[count]
    state[:] = 0
    for job in range(len(failed)):
        state[job // _WORD] |= (1 if failed[job] else 0) << (job % _WORD)
    nearest, oldest, least = 0, 0, len(failed) + 1
    for row in range(count):
        distance = 0
        for word in range(words):
            differing = store.states[row, word] ^ state[word]
            while differing:  # LLVM turns this into one instruction
                differing &= differing - 1
                distance += 1
        if distance < least and store.used[row]:
            nearest, least = row, distance
        if store.used[row] < store.used[oldest]:
            oldest = row
    store.used[count] += 1
    store.used[nearest] = store.used[oldest] = store.used[count]
    for word in range(words):
        store.states[oldest, word] = state[word]
    source, copy = store.solutions[nearest], store.solutions[oldest]
    for index in range(len(copy)):
        copy[index] = source[index]
    return oldest


@subroutine
def _unloaded(store: Store, failed: Flags) -> float:
    total = 0.0
    for job in range(len(failed)):
        if store.unloaded[job] and not failed[job]:
            total += store.unloaded[job]
    return total


def detailed_state(detailed: Simulator, network: FlowNetwork, failed: Flags) -> State | None:
    """What each node gets and each circuit carries; None if the simulator cannot solve the state.

    Each state starts from the one before it, so loads keep what they had unless the optimum needs it.
    """
    (simulate, simulator), size = detailed, len(network.load)
    total = simulate(simulator, failed)
    if np.isnan(total):
        return None
    solution, small = simulator.store.solutions[0], simulator.network
    if isinstance(simulator, FlowSimulator):
        gets, flows = solution[size : 2 * size], solution[2 * size :]
    else:
        matrix = simulator.matrix
        live = simulator.grid.sums[matrix.reference][:, [LOAD, SUPPLY]].min(axis=1) > 0
        injections = solution[: NODE_WIDTH * size].reshape(size, -1)[:, AMOUNT : AMOUNT + 2] * live[:, None]
        matrix.angles[:] = 0
        matrix.angles[:, 0] = injections.sum(axis=1)
        solve(matrix, np.arange(size, dtype=np.uint32))
        gets = -injections[:, 0]
        flows = simulator.grid.closed * (matrix.angles[small.tails, 0] - matrix.angles[small.heads, 0])
    shares = np.empty(size)
    shares[small.nodes] = quotient(gets, small.load, 1.0).clip(0, 1) * ~failed[small.node_jobs]
    return State(total, shares * network.utility, flows * network.typical_load)
