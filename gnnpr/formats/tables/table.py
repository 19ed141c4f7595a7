"""What every reader produces: rows of nodes and of links, with the place that each came from."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from gnnpr.errors import InputError, did_you_mean, listed

_UNIT = re.compile(r"\s*[(\[][^(\[]*[)\]]\s*$")


@lru_cache(4096)
def fold(header: str) -> str:
    """A header without its letter case, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", header).casefold()))


def without_unit(header: str) -> str:
    """The folded header, less a unit in brackets, as in `Demand (hours)`."""
    return fold(_UNIT.sub("", unicodedata.normalize("NFKC", header[:200])))


class Column(NamedTuple):
    header: str
    values: list[Any]  # None where a row has none


@dataclass
class Table:
    file: str
    unit: str = "line"  # what `places` counts
    separator: str | None = None  # None for a graph file; empty for a sheet
    rows: list[dict[str, Any]] = field(default_factory=list)
    places: list[int] = field(default_factory=list)

    def add(self, row: dict[str, Any], place: int) -> None:
        self.rows.append(row)
        self.places.append(place)

    def where(self, row: int) -> str:
        return f"{self.file}, {self.unit} {self.places[row]}"

    @cached_property
    def headers(self) -> list[str]:
        return list({header: None for row in self.rows for header in row})

    def column(self, *names: str, chosen: str | None = None) -> Column | None:
        """The column that the user has `chosen`, or else the first of `names` that there is.

        Raises InputError if the chosen one is missing, or if two with the same name disagree.
        """
        if chosen is not None:
            if found := self._merged([header for header in self.headers if header.strip() == chosen]):
                return found
            if (found := self.column(chosen)) or not self.rows:
                return found
            raise InputError(
                f"{self.file} has no column or attribute {chosen!r}.{did_you_mean(chosen, self.headers)} "
                f"It has {listed(map(repr, self.headers), 20)}."
            )
        for simplified in fold, without_unit:
            for name in filter(fold, names):
                headers = [header for header in self.headers if simplified(header) == fold(name)]
                if self.separator is None and name in headers and name in ("id", "source", "target"):
                    headers = [name]  # in a graph file these are structure, and `Source` is a mere attribute
                if headers:
                    return self._merged(headers)
        return None

    def _merged(self, headers: Sequence[str]) -> Column | None:
        if not headers:
            return None
        values = [row.get(headers[0]) for row in self.rows]
        for header in headers[1:]:
            for number, row in enumerate(self.rows):
                if values[number] in (None, ""):
                    values[number] = row.get(header)
                elif row.get(header) not in (None, "", values[number]):
                    raise InputError(
                        f"{self.where(number)}: {headers[0].strip()!r} and {header.strip()!r} are given twice, "
                        "with different values; rename or remove one."
                    )
        return Column(headers[0], values)


@dataclass
class Network:
    nodes: Table | None  # None where the links alone name the nodes
    links: Table
    attributes: dict[str, Any] = field(default_factory=dict)
    typed_ids: bool = False  # otherwise ids are text
    directed: bool = False

    def attribute(self, *names: str) -> Any:
        by_folded = {fold(key): value for key, value in self.attributes.items()}
        return next((by_folded[name] for name in names if by_folded.get(name) not in (None, "")), None)


def numbered(file: str, unit: str, rows: Iterable[dict[str, Any]]) -> Table:
    rows = list(rows)
    return Table(file, unit, rows=rows, places=list(range(1, len(rows) + 1)))
