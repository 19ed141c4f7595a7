"""Linear and integer programs for HiGHS, built from whole arrays of columns and rows."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array

from gnnpr.model.restoration import Floats
from gnnpr.model.rules import Ints

_OPTIMAL = highspy.HighsModelStatus.kOptimal
# A warm start can cycle or stall. Each further try starts from nothing.
_TRIES: tuple[dict[str, str], ...] = ({}, {}, {"presolve": "on"}, {"presolve": "on", "solver": "ipm"})


class Program:
    """It maximises. A bound, gain or coefficient is one number, or an array with one for each."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[tuple[Any, ...]] = []

    def columns(self, count: int, low: ArrayLike, high: ArrayLike, gain: ArrayLike = 0, whole: bool = False) -> Ints:
        return _append(self._columns, count, low, high, gain, whole)

    def rows(self, count: int, low: ArrayLike, high: ArrayLike) -> Ints:
        return _append(self._rows, count, low, high)

    def add(self, rows: ArrayLike, columns: ArrayLike, coefficients: ArrayLike) -> None:
        self._entries.append(tuple(part.ravel() for part in np.broadcast_arrays(rows, columns, coefficients)))

    def highs(self) -> highspy.Highs:
        low, high, gain, whole = np.concatenate(self._columns, axis=1)
        lp = highspy.HighsLp()
        lp.row_lower_, lp.row_upper_ = row_bounds = np.concatenate(self._rows, axis=1)
        lp.num_row_, lp.num_col_ = shape = row_bounds.shape[1], len(low)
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
            highs.setOptionValue("simplex_iteration_limit", 1000 + 10 * sum(shape))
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


def _append(blocks: list[Floats], count: int, *values: ArrayLike) -> Ints:
    first = sum(block.shape[1] for block in blocks)
    blocks.append(np.array([np.broadcast_to(value, count) for value in values], float))
    return np.arange(first, first + count)
