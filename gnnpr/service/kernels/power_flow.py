"""The rule `dc`, one island at a time, from the basis of a similar state.

Few lines are ever at their limit. So the program has a column for each supply and each load, one row for the
island's balance, and a row of distribution factors only for each line that was or is found overloaded. An answer
counts only once its flows are checked on every line and its duality gap is closed.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import subroutine
from gnnpr.model.restoration import Floats
from gnnpr.model.rules import Ints
from gnnpr.service.kernels.compact import Compact, Indices
from gnnpr.service.kernels.laplacian import SIDES, Laplacian, factorise, solve
from gnnpr.service.kernels.simplex import FEASIBLE, Simplex, add_row, duality_gap, enter, iterate, start
from gnnpr.service.network import Flags

_SWITCH = 1e-7  # the reactance that stands for none, as a share of the typical one
_MOST_ROWS, _MOST_EXCHANGES = 320, 2500  # beyond these, a sparse method such as HiGHS is faster
AMOUNT, _TAG, _UTILITY, NODE_WIDTH = 2, 4, 5, 6  # where a node's numbers lie in a solution


class Grid(NamedTuple):
    susceptance: Floats
    tags: Floats  # a random whole number for each circuit; an island is known by their sum
    closed: Floats  # each circuit's susceptance in the present state
    sums: Floats  # for each reference: its island's tag, load and supply
    nodes: Indices  # of the island in hand
    circuits: Indices
    column_nodes: Indices
    row_circuits: Ints
    row_flows: Floats


def grid_of(network: Compact, reactance: Floats) -> Grid:
    size, count = len(network.load), len(reactance)
    rows = min(count + 1, _MOST_ROWS) + SIDES + 1
    return Grid(
        1 / np.where(reactance == 0, _SWITCH, reactance),
        np.random.default_rng(0).integers(1, 2**52 // (count + 1), count).astype(float),
        np.zeros(count),
        np.zeros((size, 3)),
        np.zeros(size, np.uint32),
        np.zeros(count, np.uint32),
        np.zeros(np.count_nonzero(network.load) + np.count_nonzero(network.supply), np.uint32),
        np.zeros(rows, np.int64),
        np.zeros(rows),
    )


def basis_width(network: Compact) -> int:
    """A solution has six numbers for each node, and then each circuit's side, as in Simplex.

    They are the status of its load and of its supply, their amounts, and for a reference its island's tag and utility.
    A status is 0 for nothing, 1 for all, and in the basis 1 + the size of the island.
    """
    return NODE_WIDTH * len(network.load) + len(network.tails)


@subroutine
def most_power(network: Compact, grid: Grid, matrix: Laplacian, lp: Simplex, failed: Flags, solution: Floats) -> float:
    """Turn the solution of any state, or zeros, into this state's.

    Returns the utility served: NaN if rounding errors defeat it, and minus infinity if too many lines are at a limit.
    """
    size, sums = len(network.load), grid.sums
    for circuit in range(len(grid.closed)):
        a, b = network.node_jobs[network.tails[circuit]], network.node_jobs[network.heads[circuit]]
        grid.closed[circuit] = grid.susceptance[circuit] * (
            not failed[network.circuit_jobs[circuit]] | failed[a] | failed[b]
        )
    if not factorise(matrix, grid.closed):
        return np.nan
    for node in range(size):
        sums[node, 0], sums[node, 1], sums[node, 2] = 0.5, 0.0, 0.0
    for node in range(size):
        if not failed[network.node_jobs[node]]:
            sums[matrix.reference[node], 1] += network.load[node]
            sums[matrix.reference[node], 2] += network.supply[node]
    for circuit in range(len(grid.closed)):
        if grid.closed[circuit]:
            reference = matrix.reference[network.tails[circuit]]
            if reference != matrix.reference[network.heads[circuit]]:  # parallel reactances have cancelled
                return np.nan
            sums[reference, 0] += grid.tags[circuit]
        else:
            solution[NODE_WIDTH * size + circuit] = 0.0
    total = 0.0
    for node in range(size):
        if sums[node, 1] and sums[node, 2]:
            tag, utility = NODE_WIDTH * node + _TAG, NODE_WIDTH * node + _UTILITY
            for _ in range(3):  # a further try starts from the last basis, without its rounding errors
                if solution[tag] != sums[node, 0] or np.isnan(solution[utility]):
                    solution[tag], solution[utility] = sums[node, 0], _island(network, grid, matrix, lp, node, solution)
            total += solution[utility]
        else:
            solution[NODE_WIDTH * node + _TAG] = 0.0
    return total


@subroutine
def _island(network: Compact, grid: Grid, matrix: Laplacian, lp: Simplex, reference: int, solution: Floats) -> float:
    sides = solution[NODE_WIDTH * len(network.load) :]
    size = count = columns = 0
    for node in range(reference + 1):
        if matrix.reference[node] == reference:
            grid.nodes[size] = node
            size += 1
            for is_supply in range(2):  # a load is a negative injection
                amount = network.supply[node] if is_supply else -network.load[node]
                if amount:
                    lp.low[columns], lp.high[columns] = min(amount, 0.0), max(amount, 0.0)
                    lp.cost[columns] = 0.0 if is_supply else network.worth[node]
                    lp.side[columns] = 1.0 if (solution[NODE_WIDTH * node + is_supply] == 1) != is_supply else -1.0
                    lp.matrix[0, columns], grid.column_nodes[columns] = 1.0, node
                    columns += 1
    rows = 1
    for circuit in range(len(sides)):
        if grid.closed[circuit] and matrix.reference[network.tails[circuit]] == reference:
            grid.circuits[count] = circuit
            count += 1
            if sides[circuit] and rows + 1 < len(grid.row_flows) - SIDES:
                grid.row_circuits[rows] = circuit
                rows += 1
    nodes, circuits = grid.nodes[:size], grid.circuits[:count]
    add_row(lp, columns, 0, 0.0, 0.0)
    _watch(network, grid, matrix, lp, nodes, columns, 1, rows)
    for from_small_island in range(2):  # where islands have joined, the larger keeps its prices
        for column in range(columns):
            status = solution[NODE_WIDTH * grid.column_nodes[column] + (lp.high[column] > 0)]
            if status > 1 and (2 * status <= size) == from_small_island:
                row = enter(lp, columns, rows, column) - columns
                if row >= 0:
                    lp.side[columns + row] = sides[grid.row_circuits[row]] if row else 1.0
    start(lp, columns, rows)
    overloaded = -1
    for _ in range(min(200 + 4 * columns, _MOST_EXCHANGES)):
        if not iterate(lp, columns, rows):
            overloaded = _find_overloads(network, grid, matrix, lp, nodes, circuits, columns, rows)
            if overloaded <= 0:
                break
            if rows + overloaded >= len(grid.row_flows) - SIDES:
                return -np.inf
            _watch(network, grid, matrix, lp, nodes, columns, rows, rows + overloaded)
            rows += overloaded
    total = 0.0
    for column in range(columns):
        total -= lp.cost[column] * lp.value[column]
        entry = NODE_WIDTH * grid.column_nodes[column] + (lp.high[column] > 0)
        solution[entry] = 1.0 * (abs(lp.value[column]) > 0) if lp.side[column] else 1.0 + size
        solution[entry + AMOUNT] = lp.value[column]
    for row in range(1, rows):
        sides[grid.row_circuits[row]] = lp.side[columns + row]
    return total if overloaded == 0 and duality_gap(lp, columns, rows) <= 1e-9 * (1 + total) else np.nan


@subroutine
def _watch(
    network: Compact, grid: Grid, matrix: Laplacian, lp: Simplex, nodes: Indices, columns: int, first: int, end: int
) -> None:
    """Add these rows, each with the share of every injection that flows through its circuit."""
    for batch in range(first, end, SIDES):
        _clear(matrix.angles, nodes)
        for row in range(batch, min(batch + SIDES, end)):
            circuit = grid.row_circuits[row]
            matrix.angles[network.tails[circuit], row - batch] = grid.closed[circuit]
            matrix.angles[network.heads[circuit], row - batch] = -grid.closed[circuit]
        solve(matrix, nodes)
        for row in range(batch, min(batch + SIDES, end)):
            factors, angles = lp.matrix[row], matrix.angles[:, row - batch]
            for column in range(columns):
                factors[column] = angles[grid.column_nodes[column]]
            add_row(lp, columns, row, network.capacity[grid.row_circuits[row]], grid.row_flows[row])


@subroutine
def _find_overloads(
    network: Compact,
    grid: Grid,
    matrix: Laplacian,
    lp: Simplex,
    nodes: Indices,
    circuits: Indices,
    columns: int,
    rows: int,
) -> int:
    """List the worst few after the rows, and return their number; -1 if rounding errors have broken a row."""
    angles, balance, found = matrix.angles, 0.0, 0
    _clear(angles, nodes)
    for column in range(columns):
        angles[grid.column_nodes[column], 0] += lp.value[column]
        balance += lp.value[column]
    solve(matrix, nodes)
    for circuit in circuits:
        flow = grid.closed[circuit] * (angles[network.tails[circuit], 0] - angles[network.heads[circuit], 0])
        excess = abs(flow) - network.capacity[circuit]
        if excess > 10 * FEASIBLE:
            row = rows + found
            while row > rows and abs(grid.row_flows[row - 1]) - network.capacity[grid.row_circuits[row - 1]] < excess:
                grid.row_circuits[row], grid.row_flows[row] = grid.row_circuits[row - 1], grid.row_flows[row - 1]
                row -= 1
            grid.row_circuits[row], grid.row_flows[row] = circuit, flow
            found = min(found + 1, SIDES)
    for new in range(rows, rows + found):
        for row in range(1, rows):
            if grid.row_circuits[row] == grid.row_circuits[new]:
                return -1
    return found if abs(balance) <= 100 * FEASIBLE else -1


@subroutine
def _clear(angles: Floats, nodes: Indices) -> None:
    for node in nodes:
        for side in range(SIDES):
            angles[node, side] = 0.0
