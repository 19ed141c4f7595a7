"""When each place is back: as planned, and likely and cautiously where the work is uncertain."""

from collections.abc import Sequence
from typing import Any

from gnnpr.model.records import PRESSURE
from gnnpr.model.result import Restoration
from gnnpr.model.timing import Timetable

FIRST, FOR_GOOD = 0, -1  # which of a node's outages has ended


def return_times(timetable: Timetable, restoration: Restoration, moments: Sequence[int], which: int) -> list[Any]:
    """The time of each node's moment of return; unless time is real, its step. 0 is from the start, and None never."""
    problem = timetable.problem
    times = [0, *(timetable.time_at if problem.real_time else timetable.step_at)[1:], None]  # NEVER counts from the end
    # Water also comes back between repairs. No other rule needs its details worked out for this.
    outages = (problem.service == PRESSURE and restoration.details.outages) or {}
    return [
        outages[node.id][which][1] if outages.get(node.id) else times[moment]
        for node, moment in zip(problem.nodes, moments, strict=True)
    ]
