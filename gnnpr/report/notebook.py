"""A Result as Jupyter shows it: a little HTML with no script, which plans nothing for comparison."""

from itertools import islice

from gnnpr.formats.plans import units_of
from gnnpr.model.result import Result
from gnnpr.report import facts
from gnnpr.report.dates import Dates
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
    """An SVG path, with at most one stair a pixel."""
    dates, full = Dates(result), result.restoration.full
    across = [round((time - dates.start) / (dates.end - dates.start) * _WIDTH) for time in result.timetable.time_at]
    stairs = dict(zip(across, result.restoration.levels, strict=True))
    path = "".join(f"H{x}V{float(1 - level / full) * _HEIGHT:.1f}" for x, level in stairs.items())
    return f"M0 {_HEIGHT}{path}H{_WIDTH}V{_HEIGHT}Z"
