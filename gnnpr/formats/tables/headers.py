"""The names by which columns and attributes are known, and finding the row that holds them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple

from gnnpr.errors import InputError
from gnnpr.formats.tables.cells import is_number
from gnnpr.formats.tables.packed import ABSENT, PackedRows
from gnnpr.formats.tables.table import Table, fold, without_unit, words_of
from gnnpr.options import Options

NAME = ("name", "label", "nodename")
ID = ("id", "nodeid", "node", *NAME)
KINDS_OF_NODE = ("node", "bus", "junction", "site", "station", "substation", "vertex", "manhole")
MORE_IDS = ("busi", "osmid", *(kind + word for kind in KINDS_OF_NODE for word in ("id", "no", "number", "code", "")))
KINDS_OF_LINK = (
    *("link", "edge", "pipe", "line", "branch", "cable", "main", "segment", "road", "arc", "trafo", "transformer"),
    *("pump", "valve", "switch"),
)
LINK_ID = tuple(kind + word for word in ("id", "no", "number", "", "name") for kind in KINDS_OF_LINK)
_THINGS = ("element", "asset", "component", "equipment", "device", "facility")
ELEMENT = (*(thing + word for thing in _THINGS for word in ("", "id")), "guid", "globalid")
ID_WORDS = (
    "id",
    "no",
    "nr",
    "number",
    "code",
    "tag",
    "ref",
    "name",
    "index",
    "damaged",
    "broken",
    "failed",
    "affected",
)
WORK = ("demand", "work", "repairwork")
CONTROL = ("control", "iscontrol", "controlnode")
DEGREES = (("longitude", "latitude"), ("lon", "lat"), ("long", "lat"), ("lng", "lat"))
COORDINATES = (
    *DEGREES,
    *(
        (form.format("x"), form.format("y"))
        for form in ("{}", "{}coord", "{}coordinate", "{}coor", "{}pos", "coord{}", "pos{}", "point{}", "utm{}")
    ),
    ("easting", "northing"),
)
# Mileposts, cross streets, dates and trips go by these names too.
VAGUE_ENDS = (("from", "to"), ("source", "destination"), ("origin", "destination"), ("start", "end"))
_PLAIN_ENDS = (
    *((f"source{word}", f"target{word}") for word in ("", "id", "node")),
    *((f"from{word}", f"to{word}") for word in ("", "id", "node", "bus")),
    ("startnode", "endnode"),
    ("src", "dst"),
    ("source", "destination"),
    ("origin", "destination"),
)
_SIDES = (
    "source target, from to, start end, begin end, src dst, init term, origin destination, upstream downstream, "
    "up down, us ds, tail head, hv lv, f t, a b, a z, i j, 0 1, 1 2"
)
_NOUNS = (
    *(kind + word for kind in KINDS_OF_NODE for word in ("", "id", "no", "number", "name")),
    *("id", "end", "mh", "name"),
)
_MORE_ENDS = (
    ("start", "end"),
    ("u", "v"),
    ("node1", "node2"),
    *(
        pair
        for noun in _NOUNS
        for a, b in map(str.split, _SIDES.split(","))
        for pair in ((a + noun, b + noun), (noun + a, noun + b))
    ),
    *(("fromnode", "tonodeid"), ("fromnode", "tonodena"), ("startnode", "endnodei"), ("startnode", "endnoden")),
)  # the last line: as shapefiles cut them, to ten letters
ENDS = tuple(dict.fromkeys((*_PLAIN_ENDS, *_MORE_ENDS)))
_OTHERS = (
    "utility",
    "demand",
    "layer",
    "supporter",
    "chance",
    *CONTROL,
    *(axis for pair in COORDINATES for axis in pair),
)
_TELLING = {*ID_WORDS[:8], *ELEMENT, "repair", "hours", "duration", "damage", "status", "type", "kind"}
_TOTALS = ("total", "totals", "sum", "grandtotal", "summe", "gesamt")
BY_POSITION = "position"  # as --id-column, for JSON
ROWS_SEARCHED = 50

Rows = list[tuple[int, list[Any]]]  # the line or row number, and the cells; no row is empty


Columns = Options


class Header(NamedTuple):
    known: int  # how many of its cells are known names
    row: int


def node_header(rows: Rows, chosen: Columns, ids: Sequence[str] = ID) -> Header | None:
    ids = [fold(chosen.id)] if chosen.id else ids
    return _best(rows, [(name,) for name in ids], chosen)


def end_names(chosen: Columns) -> Sequence[tuple[str, str]]:
    """The folded headers that may hold the two ends of a link, the likeliest first."""
    if not chosen.source and not chosen.target:
        return ENDS
    return list(dict.fromkeys((fold(chosen.source or a), fold(chosen.target or b)) for a, b in ENDS))


def damage_header(rows: Rows, chosen: Columns, loosely: bool = False) -> Header | None:
    """A list of damage names things by id, by their ends or by their place, or at least has a column of work.

    With `loosely`, any row of words will do that is as wide as the table, above a row with a number in it.
    """
    if chosen.damage_id and (header := _best(rows, [(fold(chosen.damage_id),)], chosen)):
        return header
    named = [fold(name) for name in (chosen.id, chosen.link_id, chosen.demand, chosen.link_demand) if name]
    alone = (*ID, *MORE_IDS, *LINK_ID, *ELEMENT, *WORK, *named)
    # A report may hold such a word too, as in `P1, pipe, 3`.
    worded = [(place, [] if any(map(is_number, row)) else row) for place, row in rows[:ROWS_SEARCHED]]
    required = [*((name,) for name in alone), *ENDS, *end_names(chosen), *COORDINATES]
    header, widest = _best(worded, required, chosen) or _best(rows[:1], required, chosen), widest_header(rows)
    if not worded[widest.row][1] or _filled(worded[widest.row][1]) < 2:
        return header or _best(rows, required, chosen)
    if header and header.row > widest.row and header.known == 1 and _telling(rows[widest.row][1]):
        return widest
    has_numbers = any(not row for _, row in worded[widest.row :])
    if header or _telling(rows[widest.row][1]) > 1:
        return header or widest
    return widest if loosely and (has_numbers or _telling(rows[widest.row][1])) else None


def _telling(row: list[Any]) -> int:
    """How many of its cells have a word that heads columns in lists of damage."""
    return sum(not _TELLING.isdisjoint(words_of(str(cell))) for cell in row[:1000])


def widest_header(rows: Rows) -> Header:
    """Where no name is known: the first row that is as wide as any near the top, but for a blank corner."""
    widths = [_filled(cells) + (cells[0] == "") for _, cells in rows[:ROWS_SEARCHED]]
    return Header(0, widths.index(max(widths)))


def link_header(rows: Rows, chosen: Columns) -> Header | None:
    pairs = end_names(chosen)
    if not chosen.source:
        # In an edge list without a header, `u v` is a link: then u or v comes up again.
        body = (cells for number, (_, cells) in enumerate(rows[:1000]) if not number or cells != rows[0][1])
        ends = Counter(fold(str(cell)) for cells in body for cell in cells[:2])
        pairs = [pair for pair in pairs if pair in _PLAIN_ENDS or max(ends[pair[0]], ends[pair[1]]) < 2]
    return _best(rows, pairs, chosen)


def _best(rows: Rows, required: Iterable[tuple[str, ...]], chosen: Columns) -> Header | None:
    groups = [set(group) for group in required]
    known = {*_OTHERS, *(fold(name) for key, name in vars(chosen).items() if name and key.endswith("_column"))}.union(
        *groups
    )
    found = []
    for number, (_, cells) in enumerate(rows[:ROWS_SEARCHED]):
        words = {simplified(str(cell)) for cell in cells[:1000] for simplified in (fold, without_unit)}
        if any(group <= words for group in groups):
            found.append(Header(len(words & known), number))
    return max(found, key=lambda header: header.known, default=None)


def fill(table: Table, rows: Rows, header: Header, notices: list[str], packed: bool = False) -> Table:
    """Put the rows below the header in `table`. Raises InputError for a row with more cells than the header."""
    place, titles = rows[header.row]
    names: dict[str, None] = {}
    for number, cell in enumerate(titles, 1):
        name = str(cell) or f"column {number}"
        names[name + " " * number if name in names else name] = None  # a repeat stays apart, and folds to the same
    if any(_filled(above) >= max(2, _filled(titles)) for _, above in rows[: header.row]):
        notices.append(f"{table.file}: the header is in {table.unit} {place}; what stands above it is left out.")
    kept: Rows = []
    for row in islice(rows, header.row + 1, None):
        place, cells = row
        if len(cells) > len(names) and _filled(cells[len(names) :]):
            raise InputError(
                f"{table.file}, {table.unit} {place}: {len(cells)} cells under a header of {len(names)}; "
                "put quotes around a value that holds the separator, such as a decimal comma."
            )
        if cells == titles and len(titles) > 1:
            notices.append(f"{table.file}, {table.unit} {place}: left out, as it repeats the header.")
            table.left_out += (place,)
        elif len(cells) > 1 or len(names) == 1 or not str(cells[0]).startswith("#"):
            kept.append(row)
        else:
            table.left_out += (place,)
    if packed:
        filled = list(names)[: max((len(cells) for _, cells in kept), default=0)]
        columns = {
            name: [cells[at] if at < len(cells) else ABSENT for _, cells in kept] for at, name in enumerate(filled)
        }
        table.pack(PackedRows(columns, len(kept)), (place for place, _ in kept))
    else:
        for place, cells in kept:
            table.add(dict(zip(names, cells, strict=False)), place)
    return table


def drop_totals(table: Table, linked: Iterable[object], notices: list[str]) -> None:
    """Leave out a last row of totals, unless its label is among the ids that are `linked`."""
    if table.separator is None or not table.rows:
        return
    label = next((cell for cell in table.rows[-1].values() if cell != ""), "")
    if fold(str(label)) in _TOTALS and label not in linked:
        notices.append(f"{table.where(-1)}: left out, as a row of totals.")
        table.drop(-1)


def _filled(cells: list[Any]) -> int:
    return sum(cell != "" for cell in cells)
