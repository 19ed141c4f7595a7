"""The names by which columns are known, the row that holds them, and the columns of ids, ends and places.

A column is chosen by one rule: the user's option; else the known header; else the only column whose cells fit; else
reading stops, and lists the candidates with the option that chooses one.
"""

import re
import shlex
from collections.abc import Container, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import zip_longest
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats import cells
from gnnpr.formats.cells import BLANK
from gnnpr.formats.lookup import loose
from gnnpr.formats.notices import notice
from gnnpr.formats.tables import (
    GEOMETRY,
    WGS84,
    Column,
    Point,
    Rows,
    Table,
    fold,
    only,
    unit_of,
    without_unit,
    words_of,
)
from gnnpr.options import Options

Pair = tuple[Column, Column]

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
ID_WORDS = "id no nr number code tag ref name index damaged broken failed affected".split()  # noqa: SIM905
WORK = ("demand", "work", "repairwork")
CONTROL = ("control", "iscontrol", "controlnode")
FEATURE_NUMBERS = ("fid", "objectid", "oid", "ogcfid")
DEGREES = (("longitude", "latitude"), ("lon", "lat"), ("long", "lat"), ("lng", "lat"))
_AXES = ("{}", "{}coord", "{}coordinate", "{}coor", "{}pos", "coord{}", "pos{}", "point{}", "utm{}")
COORDINATES = (*DEGREES, *((form.format("x"), form.format("y")) for form in _AXES), ("easting", "northing"))
LIMITS = {
    "supply": ("supply", "maxsupply", "generation", "gencapacity", "generationcapacity", "pmax", "maxp"),
    "load": ("load", "peakload", "pload", "pd"),
    "capacity": ("capacity", "cap", "rating", "thermallimit", "flowlimit", "maxflow", "limit", "ratea", "snom"),
    "reactance": ("reactance", "xpu", "reactancepu", "brx"),
}
CUSTOMERS = ("customers", "customercount", "ncustomers", "numcustomers", "numberofcustomers", "numcust")
SWITCH_ENDS: dict[Any, Any] = {"source": "source", "from": "source", "target": "target", "to": "target", "both": "both"}
IN_WATTS = {"w": 1, "kw": 10**3, "mw": 10**6, "gw": 10**9, "va": 1, "kva": 10**3, "mva": 10**6, "gva": 10**9}
COUNTED = {word: word for word in ("customers", "households", "homes", "people")} | {"population": "people"}
_NEVER_IDS = {"utility", "demand", "chance", GEOMETRY, *(axis for pair in COORDINATES for axis in pair)}
KNOWN = {*ID, *MORE_IDS, *LINK_ID, *ELEMENT, *WORK, *CONTROL, *_NEVER_IDS, "layer", "supporter"} - {"x", "y"}
_TELLING = re.compile("id|nr|number|code|tag|ref|name|asset|element|repair|hours|duration|damage|status|type|kind")

# The two ends of a link are headed by two sides, each with a noun before or after it, as in `from_bus` and `node1`.
# The first few do without the noun, though mileposts, cross streets, dates and trips go by the vague ones too.
_VAGUE_SIDES = "from to, source destination, origin destination, start end"
_BARE_SIDES = f"source target, src dst, u v, {_VAGUE_SIDES}"
_SIDES = f"{_BARE_SIDES}, begin end, init term, upstream downstream, up down, us ds, tail head, hv lv, f t, a b, a z, "
_SIDES += "i j, 0 1, 1 2"
_SIDE = "|".join(re.findall(r"\w+", _SIDES))
_NOUN = f"(?:(?:{'|'.join(KINDS_OF_NODE)})(?:id?|no?|na|name|number)?|id|end|mh|name)"  # shapefiles cut it short
_END = re.compile(f"({_SIDE}){_NOUN}|{_NOUN}({_SIDE})|({_SIDE})")

_FLOW_UNIT = re.compile(
    r"(?i).*(?:/| per )\s*(?:s|sec|min|h|hr|hour|d|day|a|yr|year)|[kmg]?(?:w|va|var|wh|bps|bit)|p\.?u\.?|m3|l|ml|gal"
    r"|litres?|liters?|gallons?|lps|lpm|gpm|gpd|i?mgd|cfs|cm[shd]|mld|afd|erlangs?|(?:l|m3)[ .·]?[shd][-−]1"
    r"|trips|veh(?:icles)?|vph"
)
_TYPE = re.compile(
    r"(?i)u?int(eger)?\d*|str(ing)?|text|float\d*|double|real|number|numeric|bool(ean)?|object|[(\[].*[)\]]|-|#|"
)
_TOTALS = ("total", "totals", "sum", "grandtotal", "summe", "gesamt")
ROWS_SEARCHED = 50  # for the header
BY_POSITION = "position"  # as --id-column, for JSON
NO_ID = "no header row has a column id (or name); add one, or name it with --id-column."
NO_ENDS = "no header row has source and target; add them, or name them with --source-column and --target-column."
NODES_FIRST = "The table of nodes comes first, and the links after --links."


def known_in(row: Sequence[Any], options: Options, known: Container[str] = KNOWN) -> int:
    """How many of a row's cells are known headers, or named by the user. The two ends of a link count as three."""
    chosen = {fold(name) for option, name in vars(options).items() if name and option.endswith("_column")}
    spelt = [{fold(cell), without_unit(cell)} for cell in map(str, row[:1000])]
    return sum(any(name in known or name in chosen for name in names) for names in spelt) + 3 * len(end_headers(row))


def header_row(rows: Rows, options: Options, known: Container[str] = KNOWN) -> int:
    """The row near the top that has no number and the most known names, or else words that head columns.

    The widest row has a lead of one name, which a row of data may hold too.
    """
    widest = widest_row(rows)

    def likeness(at: int) -> tuple[int, int]:
        row = rows[at][1]
        if at and any(map(cells.is_number, row)):
            return 0, _width(row)
        telling = sum(any(map(_TELLING.fullmatch, words_of(str(cell)))) for cell in row[:1000])
        points = 2 * known_in(row, options, known) + (telling if _width(row) > 1 or fold(str(row[0])) in known else 0)
        return points + (2 if at == widest else 0), _width(row)

    return max(range(min(len(rows), ROWS_SEARCHED)), key=likeness)


def widest_row(rows: Rows) -> int:
    """Where no name is known, the header is the first row that is as wide as any near the top."""
    return max(range(min(len(rows), ROWS_SEARCHED)), key=lambda at: _width(rows[at][1]))


def fill(table: Table, rows: Rows, header: int) -> Table:
    """Put in `table` the rows below the one at `header`. Raises InputError for a row with more cells than that."""
    place, titles = rows[header]
    names: dict[str, None] = {}
    for number, cell in enumerate(titles, 1):
        name = str(cell) or f"column {number}"
        names[name + " " * number if name in names else name] = None  # a repeat stays apart, and folds to the same
    if any(_width(above) >= _width(titles) and above[0] for _, above in rows[:header]):
        notice(f"{table.file}: the header is in {table.unit} {place}; what stands above it is left out.")
    kept = []
    for place, row in rows[header + 1 :]:
        if len(row) > len(names) and any(row[len(names) :]):
            raise InputError(
                f"{table.file}, {table.unit} {place}: {len(row)} cells under a header of {len(names)}; "
                "put quotes around a value that holds the separator, such as a decimal comma."
            )
        if row == titles and len(row) > 1:
            notice(f"{table.file}, {table.unit} {place}: left out, as it repeats the header.")
            table.left_out += (place,)
        elif len(row) == 1 < len(names) and str(row[0]).startswith("#"):
            table.left_out += (place,)
        else:
            kept.append(row)
            table.places.append(place)
    table.cells = dict(zip(names, map(list, zip_longest(*kept)), strict=False))
    if len(table.rows) > 1 and _is_second_header(table):
        notice(f"{table.where(0)}: left out, as a row of headers, types or units.")
        table.units = {name: str(cell).strip("()[] ") for name, cell in table.row(0).items()}
        table.drop([0])
    return table


def drop_totals(table: Table, linked: Iterable[object]) -> None:
    """Leave out a last row of totals, unless its label is among the ids that are `linked`."""
    if table.separator is None or not table.rows:
        return
    label = next((cell for cell in table.row(-1).values() if cell != ""), "")
    if fold(str(label)) in _TOTALS and label not in linked:
        notice(f"{table.where(-1)}: left out, as a row of totals.")
        table.drop([-1])


def _is_second_header(table: Table) -> bool:
    """Whether the first row has no number, and only types or blanks but for the units above columns of numbers."""
    top = table.row(0)
    numeric = {name for name, values in table.columns() if any(map(cells.is_number, values[1:6]))}
    if any(str(cell)[:1].isdecimal() for cell in top.values()):
        return False
    units = numeric - {next(iter(top))}
    return bool(end_headers(top.values())) or all(name in units or _TYPE.fullmatch(str(top[name])) for name in top)


def _width(row: list[Any]) -> int:
    """The first cell counts even if it is blank, as above the index of a data frame."""
    return 1 + sum(cell != "" for cell in row[1:])


def end_headers(headers: Iterable[Any]) -> list[tuple[str, str]]:
    """The pairs of headers that name the two ends of a link, the likeliest first."""
    sides = {header: side for header in map(str, headers) if (side := _side(header))}
    pairs = []
    for both in _SIDES.split(", ") if len(sides) > 1 else ():
        firsts, seconds = ([header for header in sides if sides[header] == side] for side in both.split())
        for a, b in zip(firsts, seconds, strict=False):
            if both in _BARE_SIDES.split(", ") or without_unit(a) != sides[a]:
                pairs.append((a, b))
                del sides[a], sides[b]
    return pairs


@lru_cache(4096)
def _side(header: str) -> str | None:
    found = _END.fullmatch(without_unit(header))
    return found and (found[1] or found[2] or found[3])


def end_pairs(table: Table, options: Options) -> list[Pair]:
    """The pairs of columns that the user names, or that are headed like the ends of links and not blank."""
    named = end_headers(table.headers)
    if options.source_column or options.target_column:
        source, target = named[0] if named else ("source", "target")
        a, b = table.column(options.source_column or source), table.column(options.target_column or target)
        return [(a, b)] if a and b else []
    if table.separator is None and {"source", "target"} <= set(table.headers):
        named = [("source", "target")]  # in a graph file these are structure
    pairs = [(table.exactly(a), table.exactly(b)) for a, b in named]
    return [(a, b) for a, b in pairs if any(value not in BLANK for value in a.values + b.values)]


def is_vague(pair: Pair) -> bool:
    """Whether the headers may as well be those of mileposts, streets or dates."""
    names = " ".join(without_unit(column.header) for column in pair)
    return names in _VAGUE_SIDES.split(", ") or ("name" in names and not any(kind in names for kind in KINDS_OF_NODE))


def ends_in(links: Table, nodes: Table | None, options: Options) -> Pair | None:
    """The two columns with the ends of links; None if there are none. Raises InputError if several pairs fit."""
    pairs = end_pairs(links, options)
    if len(pairs) == 1 or options.source_column or options.target_column:
        return pairs[0] if pairs else None
    id_sets = [spellings(column.values) for column in id_columns(nodes, options.id_column)] if nodes else []
    if not pairs:
        return _unheaded_ends(links, id_sets)
    fitting = [pair for pair in pairs if any(ends_of([pair]) <= ids for ids in id_sets)] or pairs
    best, *others = [pair for pair in fitting if not is_vague(pair)] or fitting
    if rivals := [pair for pair in others if not _is_renaming(best, pair)]:
        choices = " or ".join(
            f"--source-column {shlex.quote(a.header)} --target-column {shlex.quote(b.header)}"
            for a, b in (best, *rivals)
        )
        raise InputError(f"{links.file}: several pairs of columns could be the ends of links. Choose with {choices}.")
    if passed := [pair for pair in pairs if pair not in fitting or not _is_renaming(best, pair)]:
        notice(
            f"{links.file}: the ends of links are {headed(best)}, not {headed(passed[0])}; --source-column and "
            "--target-column settle it."
        )
    return best


def headed(pair: Pair) -> str:
    return f"{pair[0].header!r} and {pair[1].header!r}"


def _unheaded_ends(links: Table, id_sets: list[set[str]]) -> Pair | None:
    """The only two columns that hold ids of nodes, under headers that are no ids themselves."""
    columns = [
        column
        for column in links.columns()
        if fold(column.header) not in (*_NEVER_IDS, "id", *LINK_ID) and not is_index(column.header)
        if not any(map(cells.is_blank, column.values))
    ]
    for ids in id_sets:
        fitting = [column for column in columns if spellings(column.values) <= ids - {loose(column.header)}]
        if len(fitting) == 2 and not ids & spellings(column.header for column in fitting):
            pair = fitting[0], fitting[1]
            notice(f"{links.file}: {headed(pair)} hold ids of nodes, so they are taken for the ends of links.")
            return pair
    return None


def _is_renaming(first: Pair, second: Pair) -> bool:
    """Whether both give one network, as the ids of the ends and their names do."""
    old, new = (list(map(loose, a.values + b.values)) for a, b in (first, second))
    return len(set(zip(old, new, strict=True))) == len(set(old)) == len(set(new))


def ids_in(nodes: Table, pairs: Sequence[Pair], options: Options) -> Column | None:
    """The column to which the links refer; None if there is none, and no link names its ends.

    An id goes before a data frame's index, that before a name, and that before any other column, of those that have
    every end. Raises InputError if two of one rank have, and disagree.
    """
    if options.id_column and not nodes.key:
        return nodes.column(chosen=options.id_column)
    usual = nodes.exactly(nodes.key) if nodes.key else nodes.column(*ID)
    if nodes.key and (nodes.key != "id" or all(a.header == "source" for a, _ in pairs)):
        return usual
    columns = id_columns(nodes)
    if usual and pairs and columns[:1] == [usual] and all(_rank(other) == _NO_ID for other in columns[1:]):
        with suppress(TypeError):  # the usual case, seen far sooner than by spellings, unless a cell holds a list
            if set(usual.values).issuperset(end for pair in pairs for column in pair for end in column.values):
                return usual
    linked = ends_of(pairs)
    if not linked:
        if usual and (_rank(usual) != _A_NAME or is_unique(usual)):
            return usual
        return next((column for column in columns if _rank(column) < _NO_ID), None)
    if usual and usual not in columns and _rank(usual) == _AN_ID:
        columns.insert(0, usual)  # so that an id which repeats is blamed
    found = [len(linked & spellings(column.values)) for column in columns]
    if 2 * max(found, default=0) <= len(linked):  # more than a mistyped end or two
        if not usual:
            raise InputError(f"{nodes.file}: {NO_ID} It has {nodes.listing}. {NODES_FIRST}")
        return usual
    fitting = [column for column, count in zip(columns, found, strict=True) if count == max(found)]
    for word in "name", *KINDS_OF_NODE:  # `from_node` speaks for `node_id`, and `from_name` for `name`
        if word in fold(pairs[0][0].header):
            fitting = [column for column in fitting if word in fold(column.header)] or fitting
    best = fitting[0]
    rivals = [column for column in fitting[1:] if list(map(loose, column.values)) != list(map(loose, best.values))]
    equals = [column for column in rivals if _rank(column) == _rank(best)]
    only([best, *equals], f"{nodes.file}: the links could refer to several columns", "--id-column")
    passed = [column for column in (usual, *rivals) if column and column != best and _rank(column) <= _A_NAME]
    if passed or _rank(best) > _A_NAME:
        other = f", not {passed[0].header!r}" if passed else ""
        notice(f"{nodes.file}: the links are taken to refer to {best.header!r}{other}; --id-column settles it.")
    return best


_AN_ID, _AN_INDEX, _A_NAME, _A_CODE, _A_FEATURE_NUMBER, _NO_ID = range(6)


def _rank(column: Column) -> int:
    name = without_unit(column.header)
    if name == "id" or name in MORE_IDS:
        return _AN_ID
    if is_index(column.header):
        return _AN_INDEX
    if name in NAME:
        return _A_NAME
    if name in FEATURE_NUMBERS:
        return _A_FEATURE_NUMBER
    return _A_CODE if name.endswith(("id", "code", "name")) else _NO_ID


def id_columns(table: Table, chosen: str | None = None, unlikely: bool = True) -> list[Column]:
    """The columns that could be the ids of the rows, the likeliest first; without `unlikely`, those headed so."""
    if named := table.column(chosen):
        return [named]
    columns = (table.exactly(header) for header in table.headers if without_unit(header) not in _NEVER_IDS)
    return sorted((c for c in columns if (unlikely or _rank(c) < _NO_ID) and is_unique(c)), key=_rank)


def spellings(values: Iterable[object]) -> set[str]:
    """The ids among these values, each in the form that all its spellings share."""
    return {loose(value) for value in values if value not in BLANK}


def ends_of(pairs: Iterable[Pair]) -> set[str]:
    return spellings(value for pair in pairs for column in pair for value in column.values)


def is_unique(column: Column) -> bool:
    """Whether each row has a value of its own."""
    return len(set(map(str, column.values)) - {"", "None"}) == len(column.values)


def is_counter(column: Column) -> bool:
    return any(all(str(value) == str(n) for n, value in enumerate(column.values, first)) for first in (0, 1))


def is_index(header: str) -> bool:
    """Whether it heads a data frame's index, which is saved without a name."""
    return fold(header) in ("column1", "unnamed0", "index", "idx")


def positions_in(table: Table) -> list[Point | None]:
    """Each row's place: from its shape, from two columns of coordinates, or from one that holds both."""
    drawn = table.exactly(GEOMETRY)
    if any(isinstance(shape, list) and shape and isinstance(shape[0], list) for shape in drawn.values):
        return [cells.point(shape[0][0]) if shape and shape[0] else None for shape in table.use("position", drawn)]
    # Words may stand beside the axes, as in `OUTAGE_LATITUDE`, unless that gives several places.
    by_words = {" ".join(words_of(header)): header for header in table.headers}
    worded = [
        ((x, y), by_words[words], by_words.get(re.sub(rf"\b{x}\b", y, words)))
        for x, y in COORDINATES
        for words in by_words
        if x in words.split()
    ]
    worded = [axes for axes in worded if axes[2]]
    for names, *headers in [(names, *names) for names in COORDINATES] + (worded if len(worded) == 1 else []):
        if all(axes := list(map(table.column, headers))):
            table.system = table.system or (WGS84 if names in DEGREES else None)
            return list(map(cells.point, zip(*(table.use("position", axis) for axis in axes), strict=True)))
    column = table.column("pos", "position", "coordinates", GEOMETRY, "wkt", "geo")
    places = list(map(cells.point, column.values if column else [None] * len(table.rows)))
    if any(places):
        table.use("position", column)
    return places


def names_switched_ends(column: Column | None) -> bool:
    """Whether it is the column `switch` that says where each link has one, or that it is open, and not one of ids."""
    return bool(column and fold(column.header) == "switch" and spellings(column.values) & {*SWITCH_ENDS, "open"})


def limit_in(table: Table, field: str, options: Options) -> Column | None:
    """The column with one of the LIMITS, under the user's name for it or a usual one."""
    if chosen := getattr(options, f"{field}_column"):
        return table.column(chosen)
    if field in table.headers:
        return table.exactly(field)
    is_impedance = field == "reactance" and not table.column("y")  # beside y, x is a coordinate
    return table.column(
        *(name + unit for name in LIMITS[field] for unit in ("", *IN_WATTS)), "x" if is_impedance else None
    )


def unit_in_column(table: Table, column: Column | None) -> str:
    """As in `Load (kW)`, `load_kw`, `customers`, or a row under the header; empty if there is none."""
    if not column:
        return ""
    if stated := unit_of(column.header) or table.units.get(column.header):
        return stated
    words = words_of(column.header)
    if len(words) > 1 and words[-1] in IN_WATTS:
        return words[-1].upper().replace("K", "k")
    return next((COUNTED[word] for word in words if word in COUNTED), "")


def flow_unit(table: Table, column: Column) -> str | None:
    """Its unit, if that is one of water, power or traffic."""
    unit = unit_in_column(table, column)
    return unit if _FLOW_UNIT.fullmatch(unit) else None
