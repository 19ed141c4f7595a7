"""The rule `dc` in compiled code, which on most grids is twenty times as fast as a warm start of HiGHS.

This file has a sparse solver for angles, a dual simplex method, and the power flow that is built on the two.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from gnnpr.compiling import inline_subroutine, kernel, subroutine
from gnnpr.model.rules import Floats, Ints
from gnnpr.service.flow_network import Compact, Flags, Indices

_SIDES = 4  # right-hand sides that are solved together, in little more time than one
_FEASIBLE = 1e-9
_ACCEPTED, _BALANCED = 10 * _FEASIBLE, 100 * _FEASIBLE  # how far an answer may pass a bound, and miss its balance
_TIE = 1e-10  # reduced costs below this are made unlike each other, so that the method does not cycle
_SCATTER, _TIE_SIZES, _ROW_TIE_DIVISOR = 40503, 1024, 100  # for those: a hash, its range, and how much less a row gets
_PIVOT, _FIRST_PIVOT, _NEGLIGIBLE = 1e-8, 1e-5, 1e-14  # the least in an exchange, in a first basis, and in any sum
_CANCELLED = 1e-5  # a sum of susceptances below this share of the largest cannot be trusted
_SWITCH = 1e-7  # the reactance that stands for none, as a share of the typical one
_MOST_ROWS, _MOST_EXCHANGES = 320, 2500  # beyond these, a sparse method such as HiGHS is faster
_EXCHANGES, _EXCHANGES_A_COLUMN, _TRIES = 200, 4, 3  # for an island
AMOUNT, _TAG, _UTILITY, NODE_WIDTH = 2, 4, 5, 6  # where a node's numbers lie in a solution
_NOTHING, _ALL = 0.0, 1.0  # the status of a load or a supply
_TAGS, LOAD, SUPPLY = range(3)  # the columns of `Grid.sums`
_ANY_ISLAND = 0.5  # is part of every island's tag, since 0 marks one that is not solved
_vectorised = register_jitable(_nrt=False, forceinline=True, fastmath={"reassoc", "contract"})


# Angles from injections: a sparse factorisation of the susceptance matrix, by star-mesh transforms.
#
# Eliminating a node joins its later neighbours to each other. The last node of an island has none left, and is the
# island's reference.


class Laplacian(NamedTuple):
    starts: Indices  # of each node's entries
    later: Indices  # each entry's other node, in rising order
    entries: Indices  # of each circuit
    shares: Floats  # of a node's injection, the part that each entry passes on
    reactance: Floats  # from each node to its later neighbours together; 0 for a reference
    reference: Indices  # of each node's island
    angles: Floats  # a row for each node and a column for each side


def laplacian_of(network: Compact, later: list[list[int]]) -> Laplacian:
    size, counts = len(later), [len(others) for others in later]
    others = np.array([other for row in later for other in row], np.uint32)
    first, second = np.sort([network.tails, network.heads], axis=0).astype(np.int64)
    entries = np.searchsorted(np.repeat(np.arange(size), counts) * size + others, first * size + second)
    return Laplacian(
        np.cumsum([0, *counts]).astype(np.uint32),
        others,
        entries.astype(np.uint32),
        np.zeros(len(others)),
        np.zeros(size),
        np.zeros(size, np.uint32),
        np.zeros((size, _SIDES)),
    )


@subroutine
def factorise(matrix: Laplacian, susceptance: Floats) -> bool:
    """Returns False if negative reactances cancel the others at some node."""
    starts, later, shares = matrix.starts, matrix.later, matrix.shares
    shares[:] = 0.0
    for circuit in range(len(susceptance)):
        shares[matrix.entries[circuit]] += susceptance[circuit]
    for node in range(len(matrix.reactance)):
        total = largest = 0.0
        matrix.reference[node] = node
        for entry in range(starts[node], starts[node + 1]):
            total += shares[entry]
            largest = max(largest, abs(shares[entry]))
        if abs(total) < _CANCELLED * largest:
            return False
        reactance = 1 / total if largest else 0.0
        matrix.reactance[node] = reactance
        for entry in range(starts[node], starts[node + 1]):
            if shares[entry]:
                shares[entry] *= reactance
                matrix.reference[node] = later[entry]
                mesh = np.int64(starts[later[entry]])
                for other in range(entry + 1, starts[node + 1]):
                    while later[mesh] != later[other]:
                        mesh += 1
                    shares[mesh] += shares[entry] * shares[other]
    for node in range(len(matrix.reactance) - 1, -1, -1):
        matrix.reference[node] = matrix.reference[matrix.reference[node]]
    return True


@kernel
def solve(matrix: Laplacian, island: Indices) -> None:
    """Turn the injections in `angles` into angles, for an island's nodes in rising order."""
    starts, later, shares, angles = matrix.starts, matrix.later, matrix.shares, matrix.angles
    for node in island:
        a, b, c, d = angles[node, 0], angles[node, 1], angles[node, 2], angles[node, 3]
        if a or b or c or d:
            for entry in range(starts[node], starts[node + 1]):
                other, share = later[entry], shares[entry]
                angles[other, 0] += share * a
                angles[other, 1] += share * b
                angles[other, 2] += share * c
                angles[other, 3] += share * d
    for position in range(len(island) - 1, -1, -1):
        node = island[position]
        own = matrix.reactance[node]
        a, b, c, d = own * angles[node, 0], own * angles[node, 1], own * angles[node, 2], own * angles[node, 3]
        for entry in range(starts[node], starts[node + 1]):
            other, share = later[entry], shares[entry]
            a += share * angles[other, 0]
            b += share * angles[other, 1]
            c += share * angles[other, 2]
            d += share * angles[other, 3]
        angles[node, 0], angles[node, 1], angles[node, 2], angles[node, 3] = a, b, c, d


# A dual simplex method for few dense rows and many bounded columns, with an explicit inverse of the basis.
#
# It minimises the cost. Each row r has a slack variable, numbered after the columns, which equals the row's value.


class Simplex(NamedTuple):
    matrix: Floats
    inverse: Floats
    basis: Ints  # the variable at each position
    low: Floats  # for each variable
    high: Floats
    cost: Floats
    value: Floats
    reduced: Floats
    side: Floats  # 1 at the lower bound, -1 at the upper, and 0 in the basis
    pivot_row: Floats
    ratios: Floats
    candidates: Ints
    work: Floats  # for each row


def simplex_of(columns: int, rows: int) -> Simplex:
    """Room for so many columns and rows."""
    by_variable = np.zeros((8, columns + rows))
    matrix, inverse, basis = np.zeros((rows, columns)), np.zeros((rows, rows)), np.zeros(rows, np.int64)
    return Simplex._make([matrix, inverse, basis, *by_variable, np.zeros(columns + rows, np.int64), np.zeros(rows)])


@subroutine
def _add_row(lp: Simplex, columns: int, row: int, limit: float, value: float) -> None:
    """Take in the next row of `matrix`, whose value must end up within ±limit. Its slack joins the basis."""
    slack = columns + row
    lp.low[slack] = -limit
    lp.high[slack] = limit
    lp.value[slack] = value
    lp.basis[row] = slack
    lp.cost[slack] = lp.reduced[slack] = lp.side[slack] = 0.0
    lp.inverse[row, :row] = lp.inverse[:row, row] = 0.0
    for position in range(row):
        if lp.basis[position] < columns:
            _add(lp.inverse[row], lp.matrix[row, lp.basis[position]], lp.inverse[position], row)
    lp.inverse[row, row] = -1.0


@subroutine
def _enter(lp: Simplex, columns: int, rows: int, variable: int) -> int:
    """Put a column into the basis in place of a slack, or a slack in place of a column. Returns what left, or -1."""
    _express(lp, columns, rows, variable)
    best, largest = -1, _FIRST_PIVOT
    for position in range(rows):
        if (lp.basis[position] < columns) != (variable < columns) and abs(lp.pivot_row[position]) > largest:
            best, largest = position, abs(lp.pivot_row[position])
    if best < 0:
        return -1
    leaving = lp.basis[best]
    _pivot(lp, rows, best, variable)
    return leaving


@subroutine
def _start(lp: Simplex, columns: int, rows: int) -> None:
    """Make any basis dual feasible: free the rows whose prices have the wrong sign, and move columns to a bound."""
    row = 0
    while row < rows:
        if row == 0:
            _price_rows(lp, rows)
        row += 1
        if row < rows and lp.work[row] * lp.side[columns + row] < -_TIE:
            leaving = _enter(lp, columns, rows, columns + row)
            if leaving >= 0:
                lp.side[leaving] = 1.0
                row = 0
    _price(lp, columns, rows)
    for variable in range(columns + rows):
        if lp.side[variable]:
            if lp.reduced[variable] * lp.side[variable] < -_TIE:
                lp.side[variable] = -lp.side[variable]
            if abs(lp.reduced[variable]) <= _TIE:
                tie = _TIE * (1 + variable * _SCATTER % _TIE_SIZES / _TIE_SIZES)
                lp.reduced[variable] = lp.side[variable] * (tie if variable < columns else tie / _ROW_TIE_DIVISOR)
            lp.value[variable] = lp.low[variable] if lp.side[variable] > 0 else lp.high[variable]
        else:
            lp.value[variable] = 0.0
    for row in range(rows):
        lp.work[row] = lp.value[columns + row] - _dot(lp.matrix[row], lp.value, columns)
    _settle(lp, rows)


@subroutine
def _iterate(lp: Simplex, columns: int, rows: int) -> bool:
    """One exchange, by steepest edge and with bound flipping. Returns False if there is none to make."""
    position, steepest, excess = -1, 0.0, 0.0
    for row in range(rows):
        variable = lp.basis[row]
        beyond = lp.value[variable] - min(max(lp.value[variable], lp.low[variable]), lp.high[variable])
        if abs(beyond) > _FEASIBLE:
            slope = beyond * beyond / _dot(lp.inverse[row], lp.inverse[row], rows)
            if slope > steepest:
                position, steepest, excess = row, slope, beyond
    if position < 0:
        return False
    alpha, sign, count = lp.pivot_row, np.sign(excess), 0
    alpha[:columns] = 0.0
    for row in range(rows):
        alpha[columns + row] = -lp.inverse[position, row]
        lp.work[row] = 0.0
        _add(alpha, lp.inverse[position, row], lp.matrix[row], columns)
    for variable in range(columns + rows):
        lp.candidates[count] = variable
        count += 1 if sign * alpha[variable] * lp.side[variable] > _PIVOT else 0  # a branch would be slower
    if not count:
        return False
    for entry in range(count):
        lp.ratios[entry] = abs(lp.reduced[lp.candidates[entry]] / alpha[lp.candidates[entry]])
    leaving, left = lp.basis[position], abs(excess)
    while True:
        first, least = 0, np.inf
        for entry in range(count):
            if lp.ratios[entry] < least:
                first, least = entry, lp.ratios[entry]
        entering = lp.candidates[first]
        count -= 1
        left -= abs(alpha[entering]) * (lp.high[entering] - lp.low[entering])
        if left <= _FEASIBLE or not count:
            break
        lp.candidates[first], lp.ratios[first] = lp.candidates[count], lp.ratios[count]
        _move(lp, columns, rows, entering, -lp.side[entering])
    _add(lp.reduced, -sign * least, alpha, columns + rows)
    _move(lp, columns, rows, leaving, -sign)
    _express(lp, columns, rows, entering)
    _pivot(lp, rows, position, entering)
    _settle(lp, rows)
    return True


@subroutine
def _duality_gap(lp: Simplex, columns: int, rows: int) -> float:
    """By how much, at most, a point that meets every row costs more than the optimum; infinite if out of bounds."""
    _price_rows(lp, rows)
    _price(lp, columns, rows)
    gap = 0.0
    for variable in range(columns + rows):
        if not lp.low[variable] - _ACCEPTED <= lp.value[variable] <= lp.high[variable] + _ACCEPTED:
            return np.inf
        gap += lp.cost[variable] * lp.value[variable]
        gap -= min(lp.reduced[variable] * lp.low[variable], lp.reduced[variable] * lp.high[variable])
    return gap


@subroutine
def _price_rows(lp: Simplex, rows: int) -> None:
    lp.work[:rows] = 0.0
    for position in range(rows):
        _add(lp.work, lp.cost[lp.basis[position]], lp.inverse[position], rows)


@subroutine
def _price(lp: Simplex, columns: int, rows: int) -> None:
    for variable in range(columns):
        lp.reduced[variable] = lp.cost[variable]
    for row in range(rows):
        lp.reduced[columns + row] = lp.work[row]
        _add(lp.reduced, -lp.work[row], lp.matrix[row], columns)


@inline_subroutine
def _move(lp: Simplex, columns: int, rows: int, variable: int, side: float) -> None:
    """Put a variable at a bound, and add what the rows then lack to `work`."""
    bound = lp.low[variable] if side > 0 else lp.high[variable]
    change = bound - lp.value[variable]
    lp.value[variable], lp.side[variable] = bound, side
    if variable >= columns:
        lp.work[variable - columns] += change
    else:
        for row in range(rows):
            lp.work[row] -= lp.matrix[row, variable] * change


@subroutine
def _settle(lp: Simplex, rows: int) -> None:
    """Let the basis make up for what the rows lack."""
    for position in range(rows):
        lp.value[lp.basis[position]] += _dot(lp.inverse[position], lp.work, rows)


@subroutine
def _express(lp: Simplex, columns: int, rows: int, variable: int) -> None:
    """Write a variable's column, in terms of the basis, over `pivot_row`."""
    for row in range(rows):
        lp.ratios[row] = lp.matrix[row, variable] if variable < columns else 0.0
    if variable >= columns:
        lp.ratios[variable - columns] = -1.0
    for position in range(rows):
        lp.pivot_row[position] = _dot(lp.inverse[position], lp.ratios, rows)


@subroutine
def _pivot(lp: Simplex, rows: int, position: int, variable: int) -> None:
    scale = 1 / lp.pivot_row[position]
    for row in range(rows):
        lp.inverse[position, row] *= scale
    for other in range(rows):
        if other != position:
            _add(lp.inverse[other], -lp.pivot_row[other], lp.inverse[position], rows)
    lp.basis[position] = variable
    lp.side[variable] = 0.0


@_vectorised
def _add(target: Floats, times: float, source: Floats, count: int) -> None:
    if abs(times) > _NEGLIGIBLE:
        for index in range(count):
            target[index] += times * source[index]


@_vectorised
def _dot(first: Floats, second: Floats, count: int) -> float:
    total = 0.0
    for index in range(count):
        total += first[index] * second[index]
    return total


# The rule `dc`, one island at a time, from the basis of a similar state.
#
# Few lines are ever at their limit. So the program has a column for each supply and each load, one row for the
# island's balance, and a row of distribution factors only for each line that was or is found overloaded. An answer
# counts only once its flows are checked on every line and its duality gap is closed.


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
    rows = min(count + 1, _MOST_ROWS) + _SIDES + 1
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
    A status is _NOTHING, _ALL, or in the basis _ALL + the size of the island.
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
        is_out = failed[network.circuit_jobs[circuit]] | failed[a] | failed[b]
        grid.closed[circuit] = 0.0 if is_out else grid.susceptance[circuit]
    if not factorise(matrix, grid.closed):
        return np.nan
    sums[:] = 0.0
    sums[:, _TAGS] = _ANY_ISLAND
    for node in range(size):
        if not failed[network.node_jobs[node]]:
            sums[matrix.reference[node], LOAD] += network.load[node]
            sums[matrix.reference[node], SUPPLY] += network.supply[node]
    for circuit in range(len(grid.closed)):
        if grid.closed[circuit]:
            reference = matrix.reference[network.tails[circuit]]
            if reference != matrix.reference[network.heads[circuit]]:  # parallel reactances have cancelled
                return np.nan
            sums[reference, _TAGS] += grid.tags[circuit]
        else:
            solution[NODE_WIDTH * size + circuit] = 0.0
    total = 0.0
    for node in range(size):
        if sums[node, LOAD] and sums[node, SUPPLY]:
            tag, utility = NODE_WIDTH * node + _TAG, NODE_WIDTH * node + _UTILITY
            for _ in range(_TRIES):  # a further try starts from the last basis, without its rounding errors
                if solution[tag] != sums[node, _TAGS] or np.isnan(solution[utility]):
                    solution[tag] = sums[node, _TAGS]
                    solution[utility] = _island(network, grid, matrix, lp, node, solution)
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
            for amount in -network.load[node], network.supply[node]:  # a load is a negative injection
                if amount:
                    lp.low[columns], lp.high[columns] = min(amount, 0.0), max(amount, 0.0)
                    lp.cost[columns] = 0.0 if amount > 0 else network.worth[node]
                    lp.matrix[0, columns] = 1.0
                    grid.column_nodes[columns] = node
                    had_all = solution[_status_of(grid, lp, columns)] == _ALL
                    lp.side[columns] = -np.sign(amount) if had_all else np.sign(amount)
                    columns += 1
    rows = 1
    for circuit in range(len(sides)):
        if grid.closed[circuit] and matrix.reference[network.tails[circuit]] == reference:
            grid.circuits[count] = circuit
            count += 1
            if sides[circuit] and rows + 1 < len(grid.row_flows) - _SIDES:
                grid.row_circuits[rows] = circuit
                rows += 1
    nodes, circuits = grid.nodes[:size], grid.circuits[:count]
    _add_row(lp, columns, 0, 0.0, 0.0)
    _watch(network, grid, matrix, lp, nodes, columns, 1, rows)
    for from_small_island in False, True:  # where islands have joined, the larger keeps its prices
        for column in range(columns):
            status = solution[_status_of(grid, lp, column)]
            if status > _ALL and (2 * status <= size) == from_small_island:
                row = _enter(lp, columns, rows, column) - columns
                if row >= 0:
                    lp.side[columns + row] = sides[grid.row_circuits[row]] if row else 1.0
    _start(lp, columns, rows)
    overloaded = -1
    for _ in range(min(_EXCHANGES + _EXCHANGES_A_COLUMN * columns, _MOST_EXCHANGES)):
        if not _iterate(lp, columns, rows):
            overloaded = _find_overloads(network, grid, matrix, lp, nodes, circuits, columns, rows)
            if overloaded <= 0:
                break
            if rows + overloaded >= len(grid.row_flows) - _SIDES:
                return -np.inf
            _watch(network, grid, matrix, lp, nodes, columns, rows, rows + overloaded)
            rows += overloaded
    total = 0.0
    for column in range(columns):
        total -= lp.cost[column] * lp.value[column]
        entry = _status_of(grid, lp, column)
        at_bound = _ALL if lp.value[column] else _NOTHING
        solution[entry] = at_bound if lp.side[column] else _ALL + size
        solution[entry + AMOUNT] = lp.value[column]
    for row in range(1, rows):
        sides[grid.row_circuits[row]] = lp.side[columns + row]
    return total if overloaded == 0 and _duality_gap(lp, columns, rows) <= _FEASIBLE * (1 + total) else np.nan


@inline_subroutine
def _status_of(grid: Grid, lp: Simplex, column: int) -> int:
    """Where a column's status lies in a solution."""
    is_supply = lp.high[column] > 0
    return NODE_WIDTH * grid.column_nodes[column] + (1 if is_supply else 0)


@subroutine
def _watch(
    network: Compact, grid: Grid, matrix: Laplacian, lp: Simplex, nodes: Indices, columns: int, first: int, end: int
) -> None:
    """Add these rows, each with the share of every injection that flows through its circuit."""
    for batch in range(first, end, _SIDES):
        _clear(matrix.angles, nodes)
        for row in range(batch, min(batch + _SIDES, end)):
            circuit = grid.row_circuits[row]
            matrix.angles[network.tails[circuit], row - batch] = grid.closed[circuit]
            matrix.angles[network.heads[circuit], row - batch] = -grid.closed[circuit]
        solve(matrix, nodes)
        for row in range(batch, min(batch + _SIDES, end)):
            factors, angles = lp.matrix[row], matrix.angles[:, row - batch]
            for column in range(columns):
                factors[column] = angles[grid.column_nodes[column]]
            _add_row(lp, columns, row, network.capacity[grid.row_circuits[row]], grid.row_flows[row])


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
        if excess > _ACCEPTED:
            row = rows + found
            while row > rows and abs(grid.row_flows[row - 1]) - network.capacity[grid.row_circuits[row - 1]] < excess:
                grid.row_circuits[row], grid.row_flows[row] = grid.row_circuits[row - 1], grid.row_flows[row - 1]
                row -= 1
            grid.row_circuits[row], grid.row_flows[row] = circuit, flow
            found = min(found + 1, _SIDES)
    for new in range(rows, rows + found):
        for row in range(1, rows):
            if grid.row_circuits[row] == grid.row_circuits[new]:
                return -1
    return found if abs(balance) <= _BALANCED else -1


@subroutine
def _clear(angles: Floats, nodes: Indices) -> None:
    for node in nodes:
        for side in range(_SIDES):
            angles[node, side] = 0.0
