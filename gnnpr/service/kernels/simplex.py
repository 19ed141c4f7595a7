"""A dual simplex method for few dense rows and many bounded columns, with an explicit inverse of the basis.

It minimises the cost. Each row r has a slack variable, numbered after the columns, which equals the row's value.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from gnnpr.compiling import inline_subroutine, subroutine
from gnnpr.model.restoration import Floats
from gnnpr.model.rules import Ints

FEASIBLE = 1e-9
_TIE = 1e-10  # reduced costs below this are made unlike each other, so that the method does not cycle
_PIVOT = 1e-8
_vectorised = register_jitable(_nrt=False, forceinline=True, fastmath={"reassoc", "contract"})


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
def add_row(lp: Simplex, columns: int, row: int, limit: float, value: float) -> None:
    """Take in the next row of `matrix`, whose value must end up within ±limit. Its slack joins the basis."""
    slack = columns + row
    lp.low[slack], lp.high[slack], lp.value[slack], lp.basis[row] = -limit, limit, value, slack
    lp.cost[slack] = lp.reduced[slack] = lp.side[slack] = 0.0
    for other in range(row):
        lp.inverse[row, other] = lp.inverse[other, row] = 0.0
    for position in range(row):
        if lp.basis[position] < columns:
            _add(lp.inverse[row], lp.matrix[row, lp.basis[position]], lp.inverse[position], row)
    lp.inverse[row, row] = -1.0


@subroutine
def enter(lp: Simplex, columns: int, rows: int, variable: int) -> int:
    """Put a column into the basis in place of a slack, or a slack in place of a column. Returns what left, or -1."""
    _express(lp, columns, rows, variable)
    best, largest = -1, 1e-5
    for position in range(rows):
        if (lp.basis[position] < columns) != (variable < columns) and abs(lp.pivot_row[position]) > largest:
            best, largest = position, abs(lp.pivot_row[position])
    if best < 0:
        return -1
    leaving = lp.basis[best]
    _pivot(lp, rows, best, variable)
    return leaving


@subroutine
def start(lp: Simplex, columns: int, rows: int) -> None:
    """Make any basis dual feasible: free the rows whose prices have the wrong sign, and move columns to a bound."""
    row = 0
    while row < rows:
        if row == 0:
            _price_rows(lp, rows)
        row += 1
        if row < rows and lp.work[row] * lp.side[columns + row] < -_TIE:
            leaving = enter(lp, columns, rows, columns + row)
            if leaving >= 0:
                lp.side[leaving], row = 1.0, 0
    _price(lp, columns, rows)
    for variable in range(columns + rows):
        if lp.side[variable]:
            if lp.reduced[variable] * lp.side[variable] < -_TIE:
                lp.side[variable] = -lp.side[variable]
            if abs(lp.reduced[variable]) <= _TIE:
                tie = _TIE * (1 + (variable * 40503 & 1023) / 1024)
                lp.reduced[variable] = lp.side[variable] * (tie if variable < columns else tie / 100)
            lp.value[variable] = lp.low[variable] if lp.side[variable] > 0 else lp.high[variable]
        else:
            lp.value[variable] = 0.0
    for row in range(rows):
        lp.work[row] = lp.value[columns + row] - _dot(lp.matrix[row], lp.value, columns)
    _settle(lp, rows)


@subroutine
def iterate(lp: Simplex, columns: int, rows: int) -> bool:
    """One exchange, by steepest edge and with bound flipping. Returns False if there is none to make."""
    position, steepest, excess = -1, 0.0, 0.0
    for row in range(rows):
        variable = lp.basis[row]
        beyond = lp.value[variable] - min(max(lp.value[variable], lp.low[variable]), lp.high[variable])
        if abs(beyond) > FEASIBLE:
            slope = beyond * beyond / _dot(lp.inverse[row], lp.inverse[row], rows)
            if slope > steepest:
                position, steepest, excess = row, slope, beyond
    if position < 0:
        return False
    alpha, sign, count = lp.pivot_row, np.sign(excess), 0
    for variable in range(columns):
        alpha[variable] = 0.0
    for row in range(rows):
        alpha[columns + row], lp.work[row] = -lp.inverse[position, row], 0.0
        _add(alpha, lp.inverse[position, row], lp.matrix[row], columns)
    for variable in range(columns + rows):
        lp.candidates[count] = variable
        count += sign * alpha[variable] * lp.side[variable] > _PIVOT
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
        entering, count = lp.candidates[first], count - 1
        left -= abs(alpha[entering]) * (lp.high[entering] - lp.low[entering])
        if left <= FEASIBLE or not count:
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
def duality_gap(lp: Simplex, columns: int, rows: int) -> float:
    """By how much, at most, a point that meets every row costs more than the optimum; infinite if out of bounds."""
    _price_rows(lp, rows)
    _price(lp, columns, rows)
    gap = 0.0
    for variable in range(columns + rows):
        if not lp.low[variable] - 10 * FEASIBLE <= lp.value[variable] <= lp.high[variable] + 10 * FEASIBLE:
            return np.inf
        gap += lp.cost[variable] * lp.value[variable]
        gap -= min(lp.reduced[variable] * lp.low[variable], lp.reduced[variable] * lp.high[variable])
    return gap


@subroutine
def _price_rows(lp: Simplex, rows: int) -> None:
    for row in range(rows):
        lp.work[row] = 0.0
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
        lp.ratios[row] = lp.matrix[row, variable] if variable < columns else -1.0 * (row == variable - columns)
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
    lp.basis[position], lp.side[variable] = variable, 0.0


@_vectorised
def _add(target: Floats, times: float, source: Floats, count: int) -> None:
    if abs(times) > 1e-14:
        for index in range(count):
            target[index] += times * source[index]


@_vectorised
def _dot(first: Floats, second: Floats, count: int) -> float:
    total = 0.0
    for index in range(count):
        total += first[index] * second[index]
    return total
