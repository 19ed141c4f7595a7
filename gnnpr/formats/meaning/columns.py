"""Choosing the column of ids and the columns of ends by evidence, and saying so where there was a choice."""

import re
from collections.abc import Sequence

from gnnpr.errors import InputError
from gnnpr.formats.lookup import loose
from gnnpr.formats.tables import cells, headers, keys
from gnnpr.formats.tables.headers import Columns
from gnnpr.formats.tables.keys import Pair
from gnnpr.formats.tables.table import Column, Table, fold

NODES_FIRST = "The table of nodes comes first, and the links after --links."
NO_ID = "no header row has a column id (or name); add one, or name it with --id-column."
_SETTLE_ENDS = "--source-column and --target-column"
_TYPE = re.compile(
    r"u?int(eger)?\d*|str(ing)?|text|float\d*|double|real|number|numeric|bool(ean)?|object|[(\[].*[)\]]|-|#"
)


def ends(table: Table, nodes: Table | None, chosen: Columns, notices: list[str]) -> Pair | None:
    """None where no two columns are headed like ends, or hold the ids of nodes."""
    pairs = keys.end_pairs(table, chosen)
    if nodes and (len(pairs) > 1 or not pairs):
        id_sets = [keys.spellings(column.values) for column in _candidates(nodes, chosen)]
        if not pairs:
            return None if chosen.source or chosen.target else _unheaded_ends(table, id_sets, notices)
        shares = [max((_share(keys.ends_of([pair]), ids) for ids in id_sets), default=0) for pair in pairs]
        fitting = [pair for pair, share in zip(pairs, shares, strict=True) if share == max(shares)]
    else:
        fitting = pairs
    if not fitting:
        return None
    best = fitting[0]
    rivals = [pair for pair in fitting[1:] if not keys.same_links(best, pair)]
    if keys.is_vague(best):
        best = next((pair for pair in rivals if not keys.is_vague(pair)), best)
    else:
        rivals = [pair for pair in rivals if not keys.is_vague(pair)]
    if passed := [pair for pair in (pairs[0], *rivals) if pair is not best]:
        notices.append(
            f"{table.file}: the ends of links are {_named(best)}, not {_named(passed[0])}; {_SETTLE_ENDS} settle it."
        )
    return best


def _unheaded_ends(table: Table, id_sets: list[set[str]], notices: list[str]) -> Pair | None:
    for ids in id_sets:
        columns = [column for column in map(table.exactly, table.headers) if _refers(column, ids)]
        if len(columns) > 2:
            columns = [
                column for column in columns if keys.likeness(column) >= keys.OTHER or not keys.is_unique(column)
            ]
        if len(columns) == 2 and not any(loose(column.header) in ids for column in columns):
            pair = columns[0], columns[1]
            notices.append(
                f"{table.file}: {_named(pair)} hold ids of nodes, so they are taken for the ends of links; "
                f"{_SETTLE_ENDS} settle it."
            )
            return pair
    return None


def _refers(column: Column, ids: set[str]) -> bool:
    if column.header in ("geometry",) or fold(column.header) in ("demand", "chance", "utility"):
        return False
    return not any(map(cells.is_blank, column.values)) and _share(keys.spellings(column.values), ids) == 1


def no_ends(table: Table, chosen: Columns, with_nodes: bool) -> InputError:
    if table.separator is None and not (chosen.source or chosen.target):
        return InputError(f"{table.where(0)}: a link needs a source and a target; add them.")
    if chosen.source or chosen.target:
        return InputError(
            f"{table.file}: no header row has the columns given as {_SETTLE_ENDS}. "
            f"With the separator {table.separator!r} it has {table.listing}."
        )
    return InputError(
        f"{table.file}: no header row has source and target; add them, or name them with {_SETTLE_ENDS}. "
        f"It has {table.listing}. {NODES_FIRST if with_nodes else ''}".strip()
    )


def ids(nodes: Table, pairs: Sequence[Pair], chosen: Columns, notices: list[str]) -> Column | None:
    """The column to which the links refer; None if there is none, and no link names its ends."""
    if chosen.id and not nodes.key:
        return nodes.column(chosen=chosen.id)
    usual = nodes.exactly(nodes.key) if nodes.key else nodes.column(*headers.ID)
    fixed = nodes.key and (nodes.key != "id" or all(pair[0].header == "source" for pair in pairs))
    candidates = [] if fixed else _candidates(nodes, chosen)
    is_alone = usual and (fixed or (candidates == [usual] and keys.likeness(usual) <= keys.NAME))
    if usual and is_alone and pairs and keys.holds_all(usual, pairs):
        return usual
    linked = keys.ends_of(pairs)
    if usual and (fixed or len(nodes.headers) == 1) and linked <= keys.spellings(usual.values):
        return usual
    candidates = candidates or _candidates(nodes, chosen)
    if not linked:
        if usual and (keys.likeness(usual) != keys.NAME or keys.is_unique(usual)):
            return usual
        return candidates[0] if candidates and keys.likeness(candidates[0]) != keys.UNLIKELY else None
    shares = [_share(linked, keys.spellings(column.values)) for column in candidates]
    if max(shares, default=0) < 1:
        unlikely = keys.id_columns(nodes, unlikely=True)
        if whole := [column for column in unlikely if linked <= keys.spellings(column.values)]:
            candidates, shares = whole, [1.0] * len(whole)
    if max(shares, default=0) <= 0.5:
        if not usual:
            raise InputError(f"{nodes.file}: {NO_ID} It has {nodes.listing}. {NODES_FIRST}")
        return usual
    fitting = [column for column, share in zip(candidates, shares, strict=True) if share == max(shares)]
    end = fold(pairs[0][0].header)
    best = min(fitting, key=lambda column: (not keys.is_unique(column), _rank(column, end)))
    if usual in fitting and _agree(usual, best, linked):
        best = usual
    rivals = [other for other in fitting if keys.likeness(other) <= keys.NAME and not _agree(other, best, linked)]
    passed = usual if usual and usual != best else next(iter(rivals), None)
    if passed or keys.likeness(best) > keys.NAME:
        other = f", not {_title(passed)}" if passed else ""
        doubt = " Both would fit." if passed in fitting else ""
        notices.append(
            f"{nodes.file}: the links are taken to refer to {_title(best)}{other}.{doubt} --id-column settles it."
        )
    return best


def _candidates(nodes: Table, chosen: Columns) -> list[Column]:
    usual = nodes.exactly(nodes.key) if nodes.key else nodes.column(*headers.ID, chosen=chosen.id)
    others = [] if chosen.id and not nodes.key else keys.id_columns(nodes)
    return sorted([usual, *others] if usual and usual not in others else others, key=keys.likeness)


def _rank(column: Column, end: str) -> float:
    """`from_node` speaks for `node_id`, and `start_node_name` for `name`."""
    name, likeness = fold(column.header), keys.likeness(column)
    shared = any(word in name and word in end for word in (*headers.KINDS_OF_NODE, "name"))
    return likeness - 10 * shared


def _agree(first: Column | None, second: Column, linked: set[str]) -> bool:
    if first is None or first is second:
        return first is second
    spelt = zip(map(loose, first.values), map(loose, second.values), strict=True)
    return all(a == b for a, b in spelt if a in linked or b in linked)


def _share(linked: set[str], ids: set[str]) -> float:
    return len(linked & ids) / max(len(linked), 1)


def _title(column: Column) -> str:
    return "the index in the first column" if column.header == "column 1" else repr(column.header)


def _named(pair: Pair) -> str:
    return f"{pair[0].header!r} and {pair[1].header!r}"


def drop_second_header(table: Table, headers_of_ids: Sequence[str], notices: list[str]) -> bool:
    """Leave out a first row of types, units or unknown headers: it has no number, and ids that no other row has."""
    if table.separator is None or len(table.rows) < 2 or any(map(cells.is_number, table.rows[0].values())):
        return False
    top, rest = table.rows[0], table.rows[1:1000]
    first = [str(top.get(header) or "") for header in headers_of_ids]
    below = [row.get(header) for row in rest for header in headers_of_ids]
    if set(filter(None, first)) & set(map(str, below)):
        return False
    numeric = [h for h in top if h not in headers_of_ids and any(cells.is_number(row.get(h)) for row in rest[:5])]
    worded = [top[header] for header in numeric if top[header] not in (None, "")]
    if not any(first):
        is_header = bool(worded)
    elif all(_TYPE.fullmatch(cell.casefold()) for cell in first):
        is_header = True
    else:  # one odd id is no proof, nor is one odd amount: two of either are
        is_header = all(first) and len(first) + bool(worded) > 1 and all(map(cells.is_number, below))
        is_header |= len(first) > 1 and len(rest) > 1 and not all(map(cells.is_blank, worded))
    if is_header:
        notices.append(f"{table.where(0)}: left out, as a row of headers, types or units.")
        table.units = {header: str(value) for header, value in top.items()}
        table.drop(0)
    return is_header
