"""A Result as Jupyter shows it: a little HTML with no script, which plans nothing for comparison."""

from itertools import islice

import numpy as np

from gnnpr.formats.plan_units import units_of
from gnnpr.model.result import Result
from gnnpr.report import facts
from gnnpr.report.page import filled
from gnnpr.report.terminal import schedule_columns

_MOST_ROWS = 15
_WIDTH, _HEIGHT = 480, 90  # of the curve, in pixels


def result_html(result: Result) -> str:
    """The summary, the service over time, and the first repairs.

    Args:
        result: from `solve`, `score` or `replan`.
    """
    columns = schedule_columns(result, list(islice(facts.rows(result, 4), _MOST_ROWS)))
    return filled(
        "notebook.html",
        result=result,
        columns=columns,
        shown=len(columns[0][2]),
        full=units_of(result.problem).of_service(result.restoration.full),
        curve=_curve(result) if result.order and result.restoration.full else "",
        width=_WIDTH,
        height=_HEIGHT,
    )


def _curve(result: Result) -> str:
    """An SVG path, with at most one stair a pixel. A repair counts for the whole of the step in which it ends."""
    steps, full = np.array(result.timetable.step_at, float), result.restoration.full
    across = np.round(np.maximum(steps - steps[0] - 1, 0) / (steps[-1] - steps[0]) * _WIDTH).astype(int)
    stairs = dict(zip(across.tolist(), result.restoration.levels, strict=True))
    path = "".join(f"H{x}V{float(1 - level / full) * _HEIGHT:.1f}" for x, level in stairs.items())
    return f"M0 {_HEIGHT}{path}H{_WIDTH}V{_HEIGHT}Z"
