"""What the user has said about how to read a network."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats.tables.headers import Columns
from gnnpr.model.amounts import Number
from gnnpr.model.clock import Clock
from gnnpr.model.roster import Crew, Travel
from gnnpr.model.service_rules import ServiceRule

Source = str | os.PathLike[str]
Sources = Source | Sequence[Source]


@dataclass(frozen=True)
class Options:
    """The keywords of `gnnpr.read`."""

    links: Sources | None = None
    control: Iterable[Hashable] | Hashable | None = None
    resources: Number | Sequence[Number] | str | None = None
    utility_column: str | None = None
    demand_column: str | None = None
    default_utility: Number | str | None = None
    default_demand: Number | str | None = None
    id_column: str | None = None
    source_column: str | None = None
    target_column: str | None = None
    link_demand_column: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    crews: int | Sequence[int] | str | None = None
    chance_column: str | None = None
    default_chance: Number | str | None = None
    damage: Sources | Mapping[Any, Number] | None = None
    link_id_column: str | None = None
    status_column: str | None = None
    repeated_links: str | None = None
    layer: str | Sequence[str] | None = None
    tolerance: Number | str | None = None
    crs: str | None = None
    service: ServiceRule | None = None
    roster: Source | Sequence[Crew | Mapping[str, Any]] | None = None
    travel: Source | Travel | Mapping[str, Any] | None = None
    roads: Source | None = None
    speed: Number | str | None = None
    clock: Clock | datetime | str | None = None
    timezone: str | None = None
    step_length: timedelta | str | None = None
    damage_id_column: str | None = None
    supply_column: str | None = None
    load_column: str | None = None
    capacity_column: str | None = None
    reactance_column: str | None = None

    def __post_init__(self) -> None:
        for name, allowed in ("decimal", (".", ",")), ("repeated_links", ("same", "parallel")):
            if (value := getattr(self, name)) not in (None, *allowed):
                raise InputError(
                    f"--{name.replace('_', '-')} is {value!r}; it must be {allowed[0]!r} or {allowed[1]!r}."
                )

    @property
    def on_crews_or_time(self) -> bool:
        """Whether there is anything for `rosters.attach` to read."""
        names = "roster", "travel", "roads", "speed", "clock", "timezone", "step_length"
        return any(getattr(self, name) is not None for name in names)

    @cached_property
    def chosen(self) -> Columns:
        return Columns(*(getattr(self, f"{name}_column") for name in Columns._fields))


def several(given: Any) -> list[str]:
    """None, one path or name, or a list of them, as a list."""
    return [os.fspath(one) for one in ([given] if isinstance(given, str | os.PathLike) else given or [])]
