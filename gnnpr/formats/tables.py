"""What every reader produces: rows of nodes and of links, with the place that each came from."""

import re
import shlex
import unicodedata
from array import array
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any, NamedTuple, TypeVar, cast

from gnnpr.errors import InputError, did_you_mean, listed
from gnnpr.formats import cells
from gnnpr.model.amounts import Amount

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


@dataclass
class _Packed(Sequence[Any]):
    """Rows that are held as columns, in an eighth of the memory. Each is made, without its gaps, when asked for."""

    columns: dict[str, list[Any]]
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, row: Any) -> Any:
        at = range(self.length)[row]
        if isinstance(at, range):
            return [self[one] for one in at]
        return {header: values[at] for header, values in self.columns.items() if values[at] is not None}

    def __delitem__(self, row: int) -> None:
        self.length -= 1
        for values in self.columns.values():
            del values[row]


@dataclass(eq=False)
class Table:
    file: str
    unit: str = "line"  # what `places` counts
    separator: str | None = None  # None for a graph file; empty for a sheet
    rows: list[dict[str, Any]] = field(default_factory=list)
    places: list[int] = field(default_factory=list)
    title: str = ""  # of a sheet or a layer, or else the file's stem
    key: str | None = None  # the column of ids, where the format fixes it
    system: str | None = None  # of its coordinates: an EPSG code or WKT
    origins: list[str] | None = None  # each row's `file`, where several tables were stacked
    headless: bool = False  # an edge list
    units: dict[str, str] = field(default_factory=dict)  # from a row under the header
    used: dict[str, str] = field(default_factory=dict)  # the field that each column became
    left_out: tuple[int, ...] = ()  # the places of rows below the header that are no data

    @cached_property
    def headers(self) -> list[str]:
        return list(dict.fromkeys(chain.from_iterable(self.rows)))

    @property
    def listing(self) -> str:
        text = listed(map(repr, self.headers), 20)
        if self.separator and len(self.headers) == 1:
            return f"{text}; if that is several, name the separator in a first line, as in sep=#"
        return text

    def where(self, row: int) -> str:
        return f"{self.origins[row] if self.origins else self.file}, {self.unit} {self.places[row]}"

    def add(self, row: dict[str, Any], place: int) -> None:
        self.rows.append(row)
        self.places.append(place)

    def drop(self, row: int) -> None:
        self.left_out += (self.places[row],)
        for entries in self.rows, self.places, self.origins:
            if entries:
                del entries[row]

    def put(self, header: str, values: Iterable[Any]) -> None:
        """Add or replace a column."""
        if isinstance(self.rows, _Packed):
            self.rows.columns[header] = list(values)
        else:
            for row, value in zip(self.rows, values, strict=True):
                row[header] = value
        if header not in self.headers:
            self.headers.append(header)

    def pack(self, columns: Iterable[tuple[str, list[Any]]]) -> None:
        """Take these columns as its content. From then on, only `put` and `drop` change its rows."""
        by_header = dict(columns)
        self.rows, self.headers = cast(Any, _Packed(by_header, len(self.places))), list(by_header)
        self.places = cast(Any, array("q", self.places))

    def exactly(self, header: str) -> Column:
        if isinstance(self.rows, _Packed) and header in self.headers:
            return Column(header, self.rows.columns[header].copy())
        return Column(header, [row.get(header) for row in self.rows])

    def columns(self) -> list[Column]:
        return list(map(self.exactly, self.headers))

    def column(self, *names: str | None, chosen: str | None = None) -> Column | None:
        """The column that the user has `chosen`, or else the first of `names` that there is.

        Raises InputError if the chosen one is missing, or if two with the same name disagree.
        """
        if chosen in self.headers:
            return self.exactly(chosen)
        for simplified in fold, without_unit:
            for name in filter(None, [chosen] if chosen else names):
                if self.separator is None and name in ("id", "source", "target") and name in self.headers:
                    return self.exactly(name)  # in a graph file these are structure, and `Source` is a mere attribute
                if headers := [header for header in self.headers if simplified(header) == fold(name)]:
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
        proven = {given} if given else cells.decimal_marks(cell for row in self.rows for cell in row.values())
        return proven.pop() if len(proven) == 1 else "," if self.separator == ";" else "."

    def _merged(self, first: str, *others: str) -> Column:
        column = self.exactly(first)
        for header in others:
            for row, value in enumerate(self.exactly(header).values):
                if column.values[row] in (None, ""):
                    column.values[row] = value
                elif value not in (None, "", column.values[row]):
                    raise InputError(
                        f"{self.where(row)}: {first.strip()!r} and {header.strip()!r} are given twice, with different "
                        "values; rename or remove one."
                    )
        return column


def numbered(file: str, unit: str, rows: Iterable[dict[str, Any]]) -> Table:
    rows = list(rows)
    return Table(file, unit, rows=rows, places=list(range(1, len(rows) + 1)))


def stacked(tables: Sequence[Table]) -> Table:
    """One table with the rows of all."""
    first, *others = tables
    if not others:
        return first
    name = f"{first.file} (and {listed(repr(table.title) for table in others)})"
    whole = Table(name, first.unit, first.separator, title=first.title, system=first.system)
    whole.origins = []
    for table in tables:
        whole.rows += table.rows
        whole.places += table.places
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
    unit: str | None = None  # of the utility
    hydraulics: str | None = None  # the text of an EPANET model
    lacks: dict[str, str] = field(default_factory=dict)  # the error for each rule of service that it cannot give
    notices_under: dict[str, list[str]] = field(default_factory=dict)  # those that only matter under one rule
    attached: list[Attached] = field(default_factory=list)

    @property
    def tables(self) -> list[Table]:
        return [self.nodes, *self.links] if self.nodes else self.links

    def attribute(self, *names: str) -> Any:
        by_folded = {fold(key): value for key, value in self.attributes.items()}
        return next((by_folded[name] for name in names if by_folded.get(name) not in (None, "")), None)
