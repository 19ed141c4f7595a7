"""What a rule of service knows of a plan beyond its loss. Reports and plan files show it without knowing the rule.

Every time is in steps gone by.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple


class Figure(NamedTuple):
    """One number of the summary, such as the water that is lost."""

    name: str
    value: float
    unit: str = ""


class Operation(NamedTuple):
    """A switch or a valve is opened or closed.

    Args:
        time: when, in steps gone by.
        switch: its id.
        closed: its state afterwards. A closed switch conducts, and a closed valve does not.
        restores: the utility that this brings back; negative where it takes some away.
        crew: the number of the crew that does it, from 1; None for the control room.
    """

    time: float
    switch: Hashable
    closed: bool
    restores: float = 0
    crew: int | None = None


class Listing(NamedTuple):
    """A table, such as each place's outages. A column whose name ends in `_at` holds times, or None for never."""

    name: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]


class Series(NamedTuple):
    """Amounts over time that share a chart, such as the tanks' levels. Each line has an amount for each time."""

    name: str
    unit: str
    times: Sequence[float]
    lines: dict[str, Sequence[float]]


class Details(NamedTuple):
    """All of it. `notes` are sentences on what the plan could not take into account."""

    figures: Sequence[Figure] = ()
    switching: Sequence[Operation] = ()
    listings: Sequence[Listing] = ()
    series: Sequence[Series] = ()
    notes: Sequence[str] = ()
