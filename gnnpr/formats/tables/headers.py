"""The names by which columns and attributes are known, and finding the row that holds them."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from gnnpr.errors import InputError
from gnnpr.formats.tables.table import Table, fold, without_unit

NAME = ("name", "label", "nodename")
ID = ("id", "nodeid", "node", *NAME)
LINK_ID = ("linkid", "edgeid", "pipeid", "lineid", "id", "name")
CONTROL = ("control", "iscontrol", "controlnode")
COORDINATES = (("longitude", "latitude"), ("lon", "lat"), ("long", "lat"), ("lng", "lat"), ("x", "y"))
_ENDS_LIKE_IDS = (("start", "end"), ("u", "v"), ("node1", "node2"))
ENDS = (
    *((f"source{word}", f"target{word}") for word in ("", "id", "node")),
    *((f"from{word}", f"to{word}") for word in ("", "id", "node", "bus")),
    ("startnode", "endnode"),
    ("src", "dst"),
    ("source", "destination"),
    ("origin", "destination"),
    *_ENDS_LIKE_IDS,
)
_OTHERS = (
    "utility",
    "demand",
    "layer",
    "supporter",
    "chance",
    *CONTROL,
    *(axis for pair in COORDINATES for axis in pair),
)
_TOTALS = ("total", "totals", "sum", "grandtotal", "summe", "gesamt")
ROWS_SEARCHED = 50

Rows = list[tuple[int, list[Any]]]  # the line or row number, and the cells; no row is empty


class Columns(NamedTuple):
    """The columns that the user has named."""

    id: str | None = None
    utility: str | None = None
    demand: str | None = None
    source: str | None = None
    target: str | None = None
    link_demand: str | None = None
    chance: str | None = None


class Header(NamedTuple):
    known: int  # how many of its cells are known names
    row: int


def node_header(rows: Rows, chosen: Columns, ids: Sequence[str] = ID) -> Header | None:
    ids = [fold(chosen.id)] if chosen.id else ids
    return _best(rows, [(name,) for name in ids], chosen)


def link_header(rows: Rows, chosen: Columns) -> Header | None:
    pairs = [(fold(chosen.source or a), fold(chosen.target or b)) for a, b in ENDS]
    if not chosen.source:
        # In an edge list without a header, `u v` is a link: then u or v comes up again.
        ends = [fold(str(cell)) for _, cells in rows[:1000] for cell in cells[:2]]
        pairs = [pair for pair in pairs if pair not in _ENDS_LIKE_IDS or max(map(ends.count, pair)) < 2]
    return _best(rows, pairs, chosen)


def _best(rows: Rows, required: Iterable[tuple[str, ...]], chosen: Columns) -> Header | None:
    groups = [set(group) for group in required]
    known = {*_OTHERS, *(fold(name) for name in chosen if name)}.union(*groups)
    found = []
    for number, (_, cells) in enumerate(rows[:ROWS_SEARCHED]):
        words = {simplified(str(cell)) for cell in cells[:1000] for simplified in (fold, without_unit)}
        if any(group <= words for group in groups):
            found.append(Header(len(words & known), number))
    return max(found, key=lambda header: header.known, default=None)


def fill(table: Table, rows: Rows, header: Header, notices: list[str]) -> Table:
    """Put the rows below the header in `table`. Raises InputError for a row with more cells than the header."""
    place, cells = rows[header.row]
    names: dict[str, None] = {}
    for number, cell in enumerate(cells, 1):
        name = str(cell) or f"column {number}"
        names[name + " " * number if name in names else name] = None  # a repeat stays apart, and folds to the same
    if any(_filled(above) >= max(2, _filled(cells)) for _, above in rows[: header.row]):
        notices.append(f"{table.file}: the header is in {table.unit} {place}; what stands above it is left out.")
    for place, cells in rows[header.row + 1 :]:
        if len(cells) > len(names) and _filled(cells[len(names) :]):
            raise InputError(
                f"{table.file}, {table.unit} {place}: {len(cells)} cells under a header of {len(names)}; "
                "put quotes around a value that holds the separator, such as a decimal comma."
            )
        if len(cells) > 1 or len(names) == 1 or not str(cells[0]).startswith("#"):
            table.add(dict(zip(names, cells, strict=False)), place)
    return table


def drop_totals(table: Table, linked: Iterable[object], notices: list[str]) -> None:
    """Leave out a last row of totals, unless its label is among the ids that are `linked`."""
    if table.separator is None or not table.rows:
        return
    label = next((cell for cell in table.rows[-1].values() if cell != ""), "")
    if fold(str(label)) in _TOTALS and label not in linked:
        notices.append(f"{table.where(-1)}: left out, as a row of totals.")
        del table.rows[-1], table.places[-1]


def _filled(cells: list[Any]) -> int:
    return sum(cell != "" for cell in cells)
