"""What a rule of service knows of a plan beyond its loss. Reports and plan files show it without knowing the rule.

Every time is in steps gone by.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

SWITCHING = "Switching"  # the name of that table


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


class Switch(NamedTuple):
    """Where a map draws a switch or a valve: at `node`, on the link to `toward`. Both are ids of nodes."""

    id: Hashable
    node: Hashable
    toward: Hashable
    closed: bool  # as the plan begins, before any operation
    tie: bool = False  # it is open in the normal state
    valve: bool = False


class Listing(NamedTuple):
    """A table, such as when each pair of sites is back.

    A column whose name ends in `_at` holds times, or None for never.
    `node`, `toward`, `source` and `target` hold ids of nodes.
    """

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
    """All of it.

    Args:
        notes: sentences on what the plan could not take into account.
        switches: all that the map shows. `switching` names them by their ids.
        feeders: for each moment, the name of the feeder that serves each node, or None.
        service: where service also changes between repairs, the lines `served` and `full`, in utility. Each amount
            holds until the next time, and the area between the lines is the loss.
        outages: likewise, for the id of each node that ever lacks service, the times at which that begins and ends.
            The end is None if the node still lacks it when the run ends.
    """

    figures: Sequence[Figure] = ()
    switching: Sequence[Operation] = ()
    listings: Sequence[Listing] = ()
    series: Sequence[Series] = ()
    notes: Sequence[str] = ()
    switches: Sequence[Switch] = ()
    feeders: Sequence[Sequence[str | None]] = ()
    service: Series | None = None
    outages: Mapping[Hashable, Sequence[tuple[float, float | None]]] | None = None

    @property
    def tables(self) -> list[Listing]:
        """The switching, the outages and the listings, as far as they have rows. `crew` holds a crew's number."""
        sites = {switch.id: (switch.node, switch.toward) for switch in self.switches}
        operations = [
            (time, switch, "close" if closed else "open", restores, crew, *sites.get(switch, (None, None)))
            for time, switch, closed, restores, crew in self.switching
        ]
        outages = [(node, *outage) for node, of_node in (self.outages or {}).items() for outage in of_node]
        tables = [
            Listing(SWITCHING, ("when_at", "switch", "action", "restores", "crew", "node", "toward"), operations),
            Listing("Outages", ("node", "from_at", "until_at"), outages),
            *self.listings,
        ]
        return [table for table in tables if table.rows]
