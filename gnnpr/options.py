"""What the user has said about how to read a network. Each option of `gnnpr.read` and of the command is here, once."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

from gnnpr.errors import InputError

# ruff: noqa: RUF009


if TYPE_CHECKING:  # the command builds its flags from this module, and must start quickly
    from gnnpr.model.amounts import Number
    from gnnpr.model.records import ServiceRule
    from gnnpr.model.roster import Clock, Crew, Travel

Source = str | os.PathLike[str]
Sources = Source | Sequence[Source]


def _option(text: str, metavar: str = "NAME", repeats: bool = False) -> Any:
    return field(
        default=None, metadata={"help": text, "metavar": metavar, "repeats": repeats, "is_file": metavar == "FILE"}
    )


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `gnnpr.read`. Raises InputError for a choice that does not exist."""

    links: Sources | None = _option("The table of links, where the source holds the nodes; may repeat.", "FILE", True)
    control: Iterable[Hashable] | Hashable | None = _option(
        "A control node, by id or name, in place of the file's; may repeat.", "NODE", True
    )
    resources: Number | Sequence[Number] | str | None = _option(
        "Repair work a step; the last entry repeats. Default: the file's, or 1.", "2|1,1,3"
    )
    utility_column: str | None = _option("The column or attribute with each node's service a step.")
    demand_column: str | None = _option("The column or attribute with the repair work; 0 means undamaged.")
    default_utility: Number | str | None = _option("The utility of nodes that have none.", "X")
    default_demand: Number | str | None = _option("The demand of nodes, and rows of damage, that have none.", "X")
    id_column: str | None = _option("The column with node ids.")
    source_column: str | None = _option("The column with one end of each link.")
    target_column: str | None = _option("The column with the other end.")
    link_demand_column: str | None = _option("The column with the repair work of cut links.")
    encoding: str | None = _option("The code page of files that are not Unicode, such as cp1250.")
    decimal: str | None = _option("The decimal mark, where a number such as 1,234 leaves it open.", ".|,")
    crews: int | Sequence[int] | str | None = _option(
        "How many crews each do that work; the last entry repeats. Default: the file's, or 1.", "3|2,2,5"
    )
    chance_column: str | None = _option("The column or attribute with the chance of damage, as 0.4 or 40%.")
    default_chance: Number | str | None = _option(
        "The chance of damage where a node or link with a demand has none. Default: 1.", "X"
    )
    damage: Sources | Mapping[Any, Number] | None = _option(
        "A list of failed nodes and cut links, with their work; all else is undamaged. May repeat.", "FILE", True
    )
    link_id_column: str | None = _option("The column with each link's own id.")
    status_column: str | None = _option(
        "The column that says which links are in service; none keeps them all.", "NAME|none"
    )
    repeated_links: str | None = _option("Whether two rows with the same ends are one link or two.", "same|parallel")
    layer: str | Sequence[str] | None = _option(
        "A map layer or sheet to read, where a file has several; may repeat.", repeats=True
    )
    tolerance: Number | str | None = _option(
        "How near lines and points on a map must be to join. Default: 0.1.", "METRES"
    )
    crs: str | None = _option("The coordinate system, where the file states none or a wrong one.", "EPSG:CODE")
    service: ServiceRule | None = _option(
        "What counts as served: connected, flow, dc, feeder, pressure or traffic. Default: the file's; else feeder for "
        "a radial grid with switches, dc for another power model, pressure for EPANET, traffic where that is given, "
        "flow or dc for tables with supplies, and connected for the rest.",
        "RULE",
    )
    roster: Source | Sequence[Crew | Mapping[str, Any]] | None = _option(
        "A sheet of named crews, with base, skills, first moment and shift; in place of a number of crews.", "FILE"
    )
    travel: Source | Travel | Mapping[str, Any] | None = _option(
        "A roster's driving times between places, as a matrix or as from-to rows.", "FILE"
    )
    roads: Source | None = _option("A road network, from which a roster's driving times are worked out.", "FILE")
    speed: Number | str | None = _option(
        "How fast a roster's crews drive: in a straight line, or on the roads.", "40km/h"
    )
    clock: Clock | datetime | str | None = _option(
        "When step 1 begins, as in 2026-12-21T06:00. Outputs then have dates and hours.", "DATE"
    )
    timezone: str | None = _option("The clock's time zone, such as Europe/Oslo, for changes to and from summer time.")
    step_length: timedelta | str | None = _option("The real time that a step lasts. Default: an hour.", "1h|30min")
    damage_id_column: str | None = _option("The column of the damage list that names the damaged node or link.")
    supply_column: str | None = _option("The column with the most that a control node gives.")
    load_column: str | None = _option("Under flows, the column with what a node needs. Default: its utility.")
    capacity_column: str | None = _option("Under flows, the column with the most that a link carries.")
    reactance_column: str | None = _option("Under dc, the column with each link's reactance.")
    skip: str | Sequence[str] | None = _option(
        "Rows of the damage list that need no repair, as in status=Closed; a bare header skips the rows where it is "
        "filled. May repeat.",
        "COLUMN=VALUE",
        True,
    )
    keep: str | Sequence[str] | None = _option(
        "Rows of the damage list that are planned whatever that column says, as in status=Closed; a bare header "
        "keeps all. May repeat.",
        "COLUMN=VALUE",
        True,
    )
    hidden_rows: str | None = _option(
        "Whether a workbook's rows count where they are hidden or struck through.", "keep|skip"
    )
    least_voltage: Number | str | None = _option("Under feeder, the least safe voltage, per unit. Default: 0.95.", "X")
    objective: str | None = _option("Under feeder, what the plan saves. Default: the utility.", "load|customers")
    customers_column: str | None = _option("Under feeder, the column with the number of customers.")
    traffic: Source | Sequence[Any] | None = _option(
        "The traffic between sites, as a matrix or as from-to rows with an amount and perhaps a chain.", "FILE"
    )
    chain: str | Sequence[str] | None = _option(
        "The functions that traffic must pass in order, where its row names none. Nodes list theirs under hosts.",
        "firewall,cache",
    )
    spread: Number | str | None = _option(
        "How much the work of each job without a range varies: its standard deviation, as a share of it. Each place "
        "then has a likely and a cautious time of return.",
        "30%",
    )
    valves: Source | None = _option(
        "Under pressure, the isolation valves: a table with link and node, as WNTR's valve layer, or points on a map. "
        "Default: one at each end of every link.",
        "FILE",
    )
    utilities: Source | None = _option(
        "A table with node and utility, for the nodes of a model that count for more than they use, such as hospitals.",
        "FILE",
    )

    def __post_init__(self) -> None:
        for name in "decimal", "repeated_links", "hidden_rows", "objective":
            allowed = self.__dataclass_fields__[name].metadata["metavar"].split("|")
            if getattr(self, name) not in (None, *allowed):
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} is {getattr(self, name)!r}; it must be {allowed[0]!r} or {allowed[1]!r}.")

    @property
    def on_crews_or_time(self) -> bool:
        """Whether there is anything for `attach` to read."""
        given = self.roster, self.travel, self.roads, self.speed, self.clock, self.timezone, self.step_length
        return any(value is not None for value in given)


def several(given: Any) -> list[str]:
    """None, one path or name, or a list of them, as a list."""
    return [os.fspath(one) for one in ([given] if isinstance(given, str | os.PathLike) else given or [])]
