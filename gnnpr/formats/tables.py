"""What every reader produces: rows of nodes and of links, with the place that each came from."""

import re
import shlex
import unicodedata
from array import array
from collections.abc import Callable, Container, Iterable, MutableSequence, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import chain
from typing import Any, NamedTuple, TypeVar

from gnnpr.errors import InputError, did_you_mean, listed
from gnnpr.formats import cells
from gnnpr.formats.cells import BLANK
from gnnpr.formats.limits import MOST_GAPS
from gnnpr.model.amounts import Amount
from gnnpr.model.records import Switch

WGS84 = "EPSG:4326"  # longitude and latitude
GEOMETRY = "geometry"  # the column of a row's Shape, or of its well-known text
Point = tuple[float, float]
Shape = list[list[Point]]  # the parts of a line, or one part of one point
Rows = list[tuple[int, list[Any]]]  # of a sheet: the line or row number, and the cells; no row is empty

_UNIT = re.compile(r"[(\[]([^(\[]*)[)\]]\s*$")


@lru_cache(4096)
def fold(header: str) -> str:
    """A header without its letter case, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", header).casefold()))


def without_unit(header: str) -> str:
    """The folded header, less a unit in brackets, as in `Demand (hours)`."""
    return fold(_UNIT.sub("", unicodedata.normalize("NFKC", header)))


def unit_of(header: str) -> str:
    """What `without_unit` leaves out, less the brackets."""
    found = _UNIT.search(unicodedata.normalize("NFKC", header))
    return found[1].strip() if found else ""


def words_of(header: str) -> list[str]:
    """The words of `repair_time`, `RepairTime` or `Repair time (h)`, in lower case."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header[:200]).casefold())


class Column(NamedTuple):
    header: str
    values: list[Any]  # None where a row has none


_Choice = TypeVar("_Choice", Column, str)


def only(candidates: Sequence[_Choice], doubt: str, option: str) -> _Choice | None:
    """The one reading that fits; None if none does. Raises InputError, with the options to paste, if several do.

    This ends the one rule by which files are read: the option; else the known header; else the only reading that fits.
    """
    if len(candidates) < 2:
        return candidates[0] if candidates else None
    names = [(choice.header if isinstance(choice, Column) else choice).strip() for choice in candidates]
    choices = " or ".join(f"{option} {shlex.quote(name)}" for name in names[:8])
    raise InputError(f"{doubt}: {listed(map(repr, names), 8)}. Choose with {choices}.")


@dataclass(eq=False)
class Table:
    """Rows, held as columns: that takes an eighth of the memory of a dictionary for each."""

    file: str
    unit: str = "line"  # what `places` counts
    separator: str | None = None  # None for a graph file; empty for a sheet
    cells: dict[str, list[Any]] = field(default_factory=dict)  # by header; None where a row has none
    places: MutableSequence[int] = field(default_factory=partial(array, "q"))
    title: str = ""  # of a sheet or a layer, or else the file's stem
    key: str = ""  # the column of ids, where the format fixes it
    system: str | None = None  # of its coordinates: an EPSG code or WKT
    origins: list[str] = field(default_factory=list)  # each row's `file`, where several tables were stacked
    headless: bool = False  # an edge list
    units: dict[str, str] = field(default_factory=dict)  # from a row under the header
    used: dict[str, str] = field(default_factory=dict)  # the field that each column became
    switches: dict[int, list[Switch]] = field(default_factory=dict)  # that a model has at the ends of each row's link
    left_out: tuple[int, ...] = ()  # the places of rows below the header that are no data

    @property
    def rows(self) -> range:
        return range(len(self.places))

    @property
    def headers(self) -> list[str]:
        return list(self.cells)

    @property
    def listing(self) -> str:
        text = listed(map(repr, self.cells), 20)
        if self.separator and len(self.cells) == 1:
            return f"{text}; if that is several, name the separator in a first line, as in sep=#"
        return text

    def where(self, *rows: int) -> str:
        places = listed(self.places[row] for row in rows) if rows[1:] else self.places[rows[0]]
        return f"{self.origins[rows[0]] if self.origins else self.file}, {self.unit} {places}"

    def get(self, row: int, header: str, default: Any = None) -> Any:
        """The default is for a column that is missing."""
        return self.cells[header][row] if header in self.cells else default

    def row(self, row: int) -> dict[str, Any]:
        """Its cells, without the gaps."""
        return {header: values[row] for header, values in self.cells.items() if values[row] is not None}

    def values(self, header: str) -> list[Any]:
        """The table's own list; or None for each row, if it has no such column."""
        return self.cells.get(header) or [None] * len(self.places)

    def put(self, header: str, values: Iterable[Any]) -> None:
        """Add or replace a column."""
        self.cells[header] = list(values)

    def update(self, row: int, /, **cells: Any) -> None:
        for header, cell in cells.items():
            self.cells.setdefault(header, self.values(header))[row] = cell

    def add(self, row: dict[str, Any], place: int) -> None:
        for header in row:
            self.cells.setdefault(header, self.values(header))
        for header, values in self.cells.items():
            values.append(row.get(header))
        self.places.append(place)

    def drop(self, rows: Iterable[int]) -> None:
        for row in sorted(rows, reverse=True):
            self.left_out += (self.places.pop(row),)
            for values in filter(None, [self.origins, *self.cells.values()]):
                del values[row]

    def part(self, rows: Sequence[int]) -> "Table":
        """A table of these rows, with the columns that they fill."""
        picked = {header: [values[row] for row in rows] for header, values in self.cells.items()}
        filled = {header: values for header, values in picked.items() if values.count(None) < len(rows)}
        return replace(self, cells=filled, places=[self.places[row] for row in rows], used={})

    def exactly(self, header: str) -> Column:
        return Column(header, self.values(header))

    def columns(self) -> list[Column]:
        return list(map(self.exactly, self.cells))

    def column(self, *names: str | None, chosen: str | None = None) -> Column | None:
        """The column that the user has `chosen`, or else the first of `names` that there is.

        Raises InputError if the chosen one is missing, or if two with the same name disagree.
        """
        if chosen in self.cells:
            return self.exactly(chosen)
        for simplified in fold, without_unit:
            for name in filter(None, [chosen] if chosen else names):
                if self.separator is None and name in ("id", "source", "target") and name in self.cells:
                    return self.exactly(name)  # in a graph file these are structure, and `Source` is a mere attribute
                if headers := [header for header in self.cells if simplified(header) == fold(name)]:
                    return self._merged(*headers)
        if chosen and self.rows:
            raise InputError(
                f"{self.file} has no column or attribute {chosen!r}.{did_you_mean(chosen, self.headers)} "
                f"It has {self.listing}."
            )
        return None

    def use(self, meaning: str, column: Column | None) -> list[Any]:
        """The column's values, or None for each row. It is noted as `meaning`, for `gnnpr inspect`."""
        if column is None:
            return [None] * len(self.rows)
        self.used.setdefault(column.header, meaning)
        return column.values

    def decimal_mark(self, given: str | None = None) -> str:
        """The one that is `given`, or else that its numbers prove. Semicolons are the sign of a decimal comma."""
        proven = {given} if given else cells.decimal_marks(chain(*self.cells.values()))
        return proven.pop() if len(proven) == 1 else "," if self.separator == ";" else "."

    def _merged(self, first: str, *others: str) -> Column:
        values = self.values(first).copy()
        for header in others:
            for row, value in enumerate(self.values(header)):
                if values[row] in BLANK:
                    values[row] = value
                elif value not in (None, "", values[row]):
                    raise InputError(
                        f"{self.where(row)}: {first.strip()!r} and {header.strip()!r} are given twice, with different "
                        "values; rename or remove one."
                    )
        return Column(first, values)


def numbered(file: str, unit: str, rows: Iterable[dict[str, Any]], **fields: Any) -> Table:
    """A table of these rows, whose places count from 1. Raises InputError if it would be huge and nearly all gaps."""
    rows = list(rows)
    headers = dict.fromkeys(chain.from_iterable(rows))
    if len(headers) * len(rows) > MOST_GAPS + sum(map(len, rows)):
        raise InputError(f"{file} has {len(headers):,} attributes, most of them rare; export only those that matter.")
    columns = {header: [row.get(header) for row in rows] for header in headers}
    return Table(file, unit, cells=columns, places=array("q", range(1, len(rows) + 1)), **fields)


def stacked(tables: Sequence[Table]) -> Table:
    """One table with the rows of all."""
    first, *others = tables
    if not others:
        return first
    name = f"{first.file} (and {listed(repr(table.title) for table in others)})"
    whole = Table(name, first.unit, first.separator, title=first.title, system=first.system)
    for table in tables:
        for row, place in enumerate(table.places):
            whole.add(table.row(row), place)
        whole.origins += [table.file] * len(table.rows)
    return whole


def require(tables: Sequence[Table], chosen: str | None) -> None:
    """Raise InputError if the user has named a column that none of the tables has."""
    if chosen and not any(table.column(chosen) for table in tables):
        max(tables, key=lambda table: len(table.headers) > 1).column(chosen=chosen)


class Numbers:
    """Reads amounts by the decimal mark that some columns prove together, unless the user has given one."""

    def __init__(self, columns: Iterable[Column | None], decimal: str | None) -> None:
        values = (value for column in columns if column for value in column.values)
        self._marks = {decimal} if decimal else cells.decimal_marks(values)

    def amount(self, table: Table, value: object, what: str) -> Amount:
        """Raises InputError, led by `what`, unless it is a number of 0 or more."""
        if len(self._marks) == 1:
            return cells.amount(value, what, *self._marks)
        # Semicolons are the sign of a language in which points part thousands.
        is_doubtful = self._marks or "," in str(value) or table.separator == ";"
        return cells.amount(value, what, None if is_doubtful else ".")

    def column(
        self,
        table: Table,
        values: Sequence[object],
        about: Callable[[int], str],
        passed: Container[int] = (),
        other_form: Callable[[object], Amount | None] = lambda _: None,
    ) -> list[Amount | None]:
        """The amounts; None for a blank, and in the rows that are `passed`. `about` leads an error in a row."""

        def read(value: object) -> Amount | None:
            if cells.is_blank(value):
                return None
            other = other_form(value)
            return self.amount(table, value, "it") if other is None else other

        remembered = lru_cache(None, typed=True)(read)  # most values of a long column repeat
        amounts = []
        for row, value in enumerate(values):
            try:
                amounts.append(
                    None if row in passed else read(value) if type(value) in (list, dict) else remembered(value)
                )
            except InputError as error:
                raise InputError(about(row) + str(error).removeprefix("it")) from error
        return amounts


class Attached(NamedTuple):
    """A generator, a load or a store of a model, which sits at a node."""

    kind: str
    id: Any
    node: Any  # as the file spells it
    name: str | None = None
    utility: Any = 0
    supply: Any = 0  # None for no limit
    control: bool = False  # whether it can feed an island
    demand: Any = 0  # the repair work that the model itself marks
    in_service: bool = True
    # What the rule `feeder` needs, as a Node has it. Only what holds a voltage is a source there.
    reactive_load: float = 0
    generation: float = 0
    customers: float = 0
    voltage: float = 0
    label: str = ""  # the id of its node once it is damaged, where that is not its kind and its id


@dataclass
class Network:
    nodes: Table | None  # None where the links alone name the nodes
    links: list[Table]
    attributes: dict[str, Any] = field(default_factory=dict)
    typed_ids: bool = False  # otherwise ids are text
    directed: bool = False
    multigraph: bool = False  # links with the same ends are known to be parallel, not one link listed twice
    format: str = ""
    ours: bool = False  # a scenario file of version 3 or later, all of whose attributes mean what gnnpr means by them
    understood: bool = False  # a model whose reader knows each column, so that none is passed over by mistake
    is_feeder: bool = False  # a radial model with switches or ties
    unit: str | None = None  # of the utility
    hydraulics: str | None = None  # the text of an EPANET model
    lacks: dict[str, str] = field(default_factory=dict)  # the error for each rule of service that it cannot give
    notices_under: list[tuple[str, str]] = field(default_factory=list)  # each after the one rule where it matters
    attached: list[Attached] = field(default_factory=list)

    @property
    def tables(self) -> list[Table]:
        return [self.nodes, *self.links] if self.nodes else self.links

    def attribute(self, *names: str) -> Any:
        by_folded = {fold(key): value for key, value in self.attributes.items()}
        return next((by_folded[name] for name in names if by_folded.get(name) not in BLANK), None)


def of_one_table(table: Table, holds_nodes: bool, name: str) -> Network:
    """From a file in the format of that name, which holds one table: of nodes, or else of links."""
    return Network(table, [], format=name) if holds_nodes else Network(None, [table], format=name)
