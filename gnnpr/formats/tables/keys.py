"""Which columns hold the ids of nodes and the ends of links, judged by what refers to what."""

import re
from collections.abc import Iterable, Sequence

from gnnpr.formats.lookup import as_id, loose
from gnnpr.formats.tables import headers
from gnnpr.formats.tables.headers import Columns
from gnnpr.formats.tables.table import GEOMETRY, Column, Table, fold, without_unit

Pair = tuple[Column, Column]
_INDEX = re.compile(r"column1|unnamed0|index|idx")
_FEATURE_NUMBERS = ("fid", "objectid", "oid", "ogcfid")
_NEVER_IDS = {"utility", "demand", "chance", GEOMETRY, *(axis for pair in headers.COORDINATES for axis in pair)}
OWN, NAMED, COUNTER, INDEX, NAME, OTHER, FEATURE_NUMBER, UNLIKELY = range(8)


def spellings(values: Iterable[object]) -> set[str]:
    """The ids among these values, each in the form that all its spellings share."""
    distinct = {value if type(value) in (str, int) else as_id(value) for value in values}
    return {loose(value) for value in distinct - {None, ""}}


def ends_of(pairs: Iterable[Pair]) -> set[str]:
    return spellings(value for pair in pairs for column in pair for value in column.values)


def holds_all(ids: Column, pairs: Iterable[Pair]) -> bool:
    """Whether it has every end just as it is spelled, which is far quicker to see than other spellings."""
    try:
        known = set(ids.values)
        return all(known.issuperset(column.values) for pair in pairs for column in pair)
    except TypeError:  # a list or an object
        return False


def is_unique(column: Column) -> bool:
    """Whether each row has a value of its own."""
    texts = set(map(str, column.values))
    return len(texts) == len(column.values) and "" not in texts and None not in column.values


def is_counter(column: Column) -> bool:
    return any(all(str(value) == str(n) for n, value in enumerate(column.values, first)) for first in (0, 1))


def is_index(header: str) -> bool:
    """Whether it heads a data frame's index, which is saved without a name."""
    return bool(_INDEX.fullmatch(fold(header)))


def likeness(column: Column) -> int:
    """How much a column's header looks like that of node ids: from OWN, the most, to UNLIKELY."""
    name = without_unit(column.header)
    if name == "id":
        return COUNTER if is_counter(column) else OWN
    if name in headers.MORE_IDS:
        return NAMED
    if is_index(column.header):
        return INDEX
    if name in headers.NAME:
        return NAME
    if name in _FEATURE_NUMBERS:
        return FEATURE_NUMBER
    return OTHER if name.endswith(("id", "code", "name")) else UNLIKELY


def id_columns(table: Table, unlikely: bool = False) -> list[Column]:
    """The columns that could be the ids of the rows, the likeliest first."""
    named = (header for header in table.headers if without_unit(header) not in _NEVER_IDS)
    wanted = (header for header in named if (likeness(Column(header, [])) == UNLIKELY) == unlikely)
    return sorted(filter(is_unique, map(table.exactly, wanted)), key=likeness)


def end_pairs(table: Table, chosen: Columns) -> list[Pair]:
    """The pairs of columns that are headed like the ends of links and not blank, the likeliest first."""
    if table.separator is None and {"source", "target"} <= set(table.headers) and not (chosen.source or chosen.target):
        return [(table.exactly("source"), table.exactly("target"))]  # in a graph file these are structure
    present = {simplified(header) for header in table.headers for simplified in (fold, without_unit)}
    pairs: list[Pair] = []
    taken: set[str] = set()
    for names in headers.end_names(chosen):
        if present.issuperset(names) and taken.isdisjoint(names):
            a, b = table.column(names[0], chosen=chosen.source), table.column(names[1], chosen=chosen.target)
            if a and b and any(value not in (None, "") for value in a.values + b.values):
                pairs.append((a, b))
                taken.update(names)
    return pairs


def is_vague(pair: Pair) -> bool:
    names = tuple(without_unit(column.header) for column in pair)
    return names in headers.VAGUE_ENDS or ("name" in names[0] and not any(map(names[0].count, headers.KINDS_OF_NODE)))


def same_links(first: Pair, second: Pair) -> bool:
    """Whether both give one network, perhaps under other names or with links turned round."""
    rows: Sequence[tuple[str, ...]] = [
        tuple(map(loose, row)) for row in zip(*(column.values for column in (*first, *second)), strict=True)
    ]
    if all({a, b} == {c, d} for a, b, c, d in rows):
        return True
    renamed = {pair for a, b, c, d in rows for pair in ((a, c), (b, d))}
    return len(renamed) == len({old for old, _ in renamed}) == len({new for _, new in renamed})
