"""The tables of a PyPSA export. It leaves out each column that is all at its default, and keeps series apart."""

import csv
import math
from collections.abc import Callable
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from statistics import fmean

from gnnpr.formats.readers.power.grid import Row, is_off, number
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Table

IN_SERVICE = "in service (active and built)"


class Export:
    def __init__(self, table_of: Callable[[str], Table | None]) -> None:
        self._table_of = table_of
        self._means: dict[str, dict[str, float]] = {}

    def table(self, title: str) -> Table | None:
        """None unless it has rows."""
        if (table := self._table_of(title)) and table.rows:
            table.key = "name" if "name" in table.headers and "-" not in title else table.headers[0]
            return table
        return None

    def value(self, table: Table, row: Row, attribute: str, default: float) -> float:
        """The mean of its series, if it has one, in which each snapshot counts by its weighting."""
        if (title := f"{table.title}-{attribute}") not in self._means:
            self._means[title] = self._means_of(self.table(title))
        return self._means[title].get(str(row[str(table.key)]), number(row, attribute, default))

    def _means_of(self, series: Table | None) -> dict[str, float]:
        if not series:
            return {}
        weights = self._weights if len(self._weights) == len(series.rows) and any(self._weights) else None
        return {name: fmean([number(row, name, 0) for row in series.rows], weights) for name in series.headers[1:]}

    @cached_property
    def _weights(self) -> list[float]:
        snapshots = self.table("snapshots")
        return [
            number(row, "generators", number(row, "weightings", 1))
            * (self.period is None or number(row, "period", self.period) == self.period)
            for row in (snapshots.rows if snapshots else [])
        ]

    @cached_property
    def period(self) -> float | None:
        """The first year, in a model of several investment periods."""
        periods = self.table("investment_periods")
        return cells.coordinate(periods.rows[0][periods.headers[0]]) if periods else None

    def is_active(self, row: Row) -> bool:
        built = number(row, "build_year", 0)
        in_period = self.period is None or built <= self.period < built + number(row, "lifetime", math.inf)
        return in_period and not is_off(row, "active")

    def types(self, kind: str) -> dict[str, Row]:
        """An export lacks the standard types, so they come from PyPSA's own file where that is installed."""
        found: dict[str, Row] = {}
        if (package := find_spec("pypsa")) and package.origin:
            for path in Path(package.origin).parent.glob(f"**/standard_types/{kind}_types.csv"):
                with path.open(encoding="utf-8", newline="") as lines:
                    found = {row["name"]: row for row in csv.DictReader(lines)}
        own = self.table(f"{kind}_types")
        return found | ({str(row[str(own.key)]): row for row in own.rows} if own else {})


def is_extendable(row: Row, nominal: str) -> bool:
    return bool(cells.yes_or_no(row.get(f"{nominal}_extendable")))


def sizes(table: Table, nominal: str) -> list[float]:
    """What stands today, such as `p_nom`; or what the optimiser built, in a network that has been solved."""
    solved = any(number(row, f"{nominal}_opt", 0) for row in table.rows)
    return [
        number(row, f"{nominal}_opt" if solved and is_extendable(row, nominal) else nominal, 0) for row in table.rows
    ]
