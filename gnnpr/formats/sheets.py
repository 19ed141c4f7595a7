"""Which tables hold the network: of a text file, of a workbook, of a folder, or of a map with several layers."""

import ast
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats import cells
from gnnpr.formats.columns import (
    FEATURE_NUMBERS,
    ID,
    MORE_IDS,
    NO_ENDS,
    NO_ID,
    ROWS_SEARCHED,
    end_headers,
    end_pairs,
    ends_of,
    header_row,
    id_columns,
    is_vague,
    known_in,
    spellings,
)
from gnnpr.formats.file import File
from gnnpr.formats.maps import LINE_TEXT
from gnnpr.formats.notices import held, notice
from gnnpr.formats.tables import Network, Rows, Table, fold, of_one_table, only, stacked, without_unit, words_of

_TITLES = {"nodes": ("nodes", "node", "sites"), "links": ("links", "edges", "arcs", "link", "edge")}
_PARTS = {
    "nodes": "node|junction|reservoir|tank|bus|substation|station|site|customer|meter|valve|hydrant|plant|source|well"
    "|pump|generator|load|pole|manhole|fitting|cabinet|exchange",
    "links": "link|edge|pipe|pipeline|main|line|cable|pump|valve|trafo|transformer|conduit|lateral|service|feeder|fibre"
    "|fiber|duct|branch|circuit|switch|conductor|breaker|fuse|recloser|impedance|dcline|arc",
}
_ASIDE = re.compile("old|copy|backup|planned|proposed|future|abandoned|draft|res|results?")
_DAMAGE = re.compile("damage[sd]?|faults|failures|failed|breaks|repairs|cuts|outages")
_NO_TABLES = (".shp", ".geojson", ".gpkg", ".xlsx", ".ods")
_GLIMPSED = 2**16  # bytes


def read_text(file: File) -> Network:
    """One table, or an edge list. Raises InputError unless the text has a header, or two ends on each line."""
    rows, options = file.sheets[""], file.options
    if not rows:
        raise InputError(f"{file.name} has no rows; export it again.")
    at = header_row(rows, options)
    top = rows[at][1]
    known = known_in(top, options)
    if file.role == "damage":
        is_headed = known or (len(top) > 1 and not any(map(cells.is_number, top)) and len(rows) > 1)
        return Network(None, [file.filled("", at) if is_headed else _bare_list(file.table(""), rows)], format="table")
    has_ends = _has_ends(file, rows, at)
    has_ids = _has_ids(file, top) and (at == 0 or known > 1)
    holds_links = has_ends or options.source_column or LINE_TEXT.search(file.head)
    if not (holds_links or has_ids or file.role == "nodes" or _is_headed(file, rows, at)):
        return Network(None, [_edge_list(file.table(""), rows)], format="edge list")
    table = file.filled("", at)
    if file.role == "nodes":  # a SOURCE that comes with --links may be one more table of links all the same
        plain_ends = any(not is_vague(pair) and len(pair[0].header) > 1 for pair in end_pairs(table, options))
        holds_nodes = not has_ends or (has_ids and (not plain_ends or bool(table.column("utility"))))
    else:
        holds_nodes = file.role == "network" and has_ids and not holds_links
    return of_one_table(table, holds_nodes, "table")


def _has_ids(file: File, header: list[Any]) -> bool:
    usual = ID + MORE_IDS if file.role == "nodes" else ID
    names = [fold(file.options.id_column)] if file.options.id_column else usual
    return any(fold(cell) in names or without_unit(cell) in names for cell in map(str, header))


def _has_ends(file: File, rows: Rows, at: int) -> bool:
    header = list(map(str, rows[at][1]))
    if chosen := file.options.source_column or file.options.target_column:
        return fold(chosen) in [*map(fold, header), *map(without_unit, header)]
    # In an edge list without a header, `u v` is a link: then u or v comes up again.
    below = {cell for _, row in rows[at + 1 : 1000] if row != header for cell in row[:2]}
    return any(below.isdisjoint(pair) or fold(pair[0]).startswith(("source", "from")) for pair in end_headers(header))


def _is_headed(file: File, rows: Rows, at: int) -> bool:
    """Whether a row has words where an edge list has numbers, and the rows below are as wide."""
    first, *others = (row for _, row in rows[at : at + ROWS_SEARCHED])
    has_words = any(cell and not cells.is_number(cell) and cell[0] != "{" for cell in first[2:])
    is_even = file.separator != " " or all(len(row) == len(first) for row in others)
    return bool(has_words and others and is_even and first[0][:1] not in ("#", "%"))


def _bare_list(table: Table, rows: Rows) -> Table:
    """An id on each line."""
    for place, row in rows:
        if row[0].startswith("#"):
            continue
        if any(row[1:]):
            raise InputError(
                f"{table.file}: no header row says what is damaged; head the columns id and demand, or source, target "
                "and demand."
            )
        table.add({"id": row[0]}, place)
    return table


def _edge_list(table: Table, rows: Rows) -> Table:
    """Two ends a line, then a weight, or attributes as NetworkX writes them. Raises InputError for anything else."""
    rows = [(place, row) for place, row in rows if row[0][:1] not in ("#", "%")]
    while _has_preamble(rows):
        notice(
            f"{table.file}, line {rows.pop(0)[0]}: left out, as it counts the nodes or links, or heads them. "
            "If it is a link, head the file `source target`."
        )
    is_weighted, widths = False, set()
    for place, row in rows:
        attributes, rest = {}, list(filter(None, row[2:]))
        if len(rest) == 1 and rest[0].startswith("{"):
            attributes = _attributes(f"{table.file}, line {place}", rest[0])
        else:
            widths.add(len(row))
            is_weighted |= bool(rest)
            if len(widths) > 1 or len(row) < 2 or len(rest) > 1 or not all(map(cells.is_number, rest)):
                raise _no_edge_list(f"{table.file}, line {place}", row)
        table.add(attributes | {"source": row[0], "target": row[1]}, place)
    if is_weighted:
        lines = [row for _, row in rows]
        heads = {row[0] for row in lines}
        is_matrix = len(lines) == 3 and all(cells.coordinate(row[at]) == 0 for at, row in enumerate(lines))
        if is_matrix or (
            len(heads) == len(lines) and all(heads.issuperset(row) and row[0] != row[-1] for row in lines)
        ):
            raise _no_edge_list(table.file, lines[0])
        notice(f"{table.file}: numbers after the two ends are ignored; for cut links, head them source target demand.")
    table.headless = True
    return table


def _has_preamble(rows: Rows) -> bool:
    """Whether the first line is `nodes`, `links` or `nodes links`, or words above links between numbers."""
    if len(rows) < 3:
        return False
    first = rows[0][1]
    ends = {end for _, row in rows[1:] for end in row[:2]}
    if not all(cell.isdecimal() and len(cell) < 10 for cell in first):
        return all(map(cells.is_number, ends)) and not any(map(cells.is_number, first))
    return len(first) == 1 or (int(first[-1]) == len(rows) - 1 and int(first[0]) >= len(ends))


def _no_edge_list(where: str, row: list[str]) -> InputError:
    return InputError(
        f"{where}: expected the two ends of a link and at most a weight, not {' '.join(row)[:60]!r}. Put quotes around "
        "ids with spaces. A table needs a header with id, or with source and target (or --id-column, --source-column "
        "and --target-column). Convert an adjacency list or an adjacency matrix first, with networkx.write_graphml."
    )


def _attributes(where: str, text: str) -> dict[str, object]:
    try:
        return {str(key): value for key, value in ast.literal_eval(text[:10_000]).items()}
    except (ValueError, SyntaxError, TypeError, AttributeError, MemoryError, RecursionError) as error:
        raise InputError(f"{where}: cannot read the attributes; write them like {{'demand': 2}}.") from error


def tables_in(folder: str) -> dict[str, Path]:
    paths = sorted(Path(folder).glob("[!.]*"))
    return {path.stem: path for path in paths if path.suffix.lower() in (".csv", ".tsv") and path.is_file()}


class Book:
    """The sheets of a workbook, or the CSV files of a folder, which are only read in full when they are asked for."""

    def __init__(self, file: File) -> None:
        self.file = file
        self.word, self.format = ("table", "folder") if file.is_folder else ("sheet", "workbook")
        self._paths = tables_in(file.name) if file.is_folder else {}
        file.titles = list(self.tops)

    @cached_property
    def tops(self) -> dict[str, Rows]:
        """The first rows of each table that has any, by title."""
        if not self.file.is_folder:
            return {title: rows[:ROWS_SEARCHED] for title, rows in self.file.sheets.items() if rows}
        tops: dict[str, Rows] = {}
        for title, path in self._paths.items():
            tops[title] = [(1, [""])]  # so that a table which is malformed fails when it is read
            with suppress(InputError, OSError), path.open("rb") as stream:
                start, data = File(str(path)), stream.read(_GLIMPSED)
                text = data.decode(json.detect_encoding(data), "replace")
                # The glimpse may end inside quotes, so quoted cells lose their quotes and separators.
                text = re.sub(r'"([^"]*)"?', lambda quoted: re.sub(r"[,;|\s]", " ", quoted[1]), text)
                start.data = "\n".join(text.splitlines()[:ROWS_SEARCHED]).encode()
                tops[title] = start.sheets[""] or tops[title]
        return tops

    def header(self, title: str) -> list[Any]:
        rows = self.tops[title]
        return rows[header_row(rows, self.file.options)][1]

    def table(self, title: str, header: int | None = None) -> Table:
        """Under its row at `header`, or else the likeliest. Raises InputError if it is malformed."""
        file = self.file
        if file.is_folder:
            file, title = File(str(self._paths[title]), file.role, file.options), ""
        rows = file.sheets[title]
        if not rows:
            return file.table(title)
        return file.filled(title, header_row(rows, file.options) if header is None else header)

    def holds_links(self, title: str) -> bool:
        rows = self.tops[title]
        return _has_ends(self.file, rows, header_row(rows, self.file.options))


def read_book(book: Book) -> Network:
    """Raises InputError unless it is clear which tables hold the network."""
    file, titles = book.file, list(book.tops)
    if file.is_folder:  # it holds unrelated files too
        titles = [
            title
            for title in titles
            if file.is_named(title)
            or (len(words_of(title)) == 1 and could_be_part(title))
            or (file.role == "damage" and is_damage(title))
        ]
        if not titles:
            raise InputError(
                f"{file.name} is a folder without tables such as nodes.csv or lines.csv, and without map layers; "
                "name a file in it."
            )
    if file.role == "damage":
        return Network(None, _damage(book, titles), format=book.format)
    with held() as said:
        of_links = [title for title in titles if book.holds_links(title)]
        links = []
        if file.role == "nodes":
            for title in of_links:
                notice(f"{file.name}: {title!r} is left out, as --links gives the links.")
        else:
            of_links = of_links or [t for t in titles if fold(t) in _TITLES["links"] or file.is_named(t)][-1:]
            links = _links(book, of_links)
        nodes = [] if file.role == "links" else _nodes(book, [t for t in titles if t not in of_links], links)
    if file.role == "network" and not file.layers:
        _name_what_is_left(book, [table.title for table in nodes + links], " ".join(said))
    return Network(all_nodes(file, nodes) if nodes else None, links, format=book.format)


def _damage(book: Book, titles: list[str]) -> list[Table]:
    """Those that are named as damage; else those with a known header; else those with a header and rows."""
    file = book.file
    filled = [title for title in titles if len(book.tops[title]) > 1]
    headed = [title for title in titles if known_in(book.header(title), file.options)]
    headed = headed or [title for title in filled if len(book.header(title)) > 1]
    if not headed:
        raise InputError(f"{file.name}: no {book.word} has the columns id and demand, or source, target and demand.")
    taken = list(map(book.table, list(filter(is_damage, headed)) or headed))
    name_unread_damage(file, filled, taken, book.word)
    return taken


def _links(book: Book, titles: list[str]) -> list[Table]:
    if not titles:
        raise InputError(
            f"{book.file.name}: no {book.word} holds links: {NO_ENDS} For links in another file, use --links."
        )
    tables = list(map(book.table, titles))
    return pick(book.file, [table for table in tables if table.rows] or tables[:1], "links", book.word)


def _nodes(book: Book, titles: list[str], links: list[Table]) -> list[Table]:
    """Those with a column of ids, unless the links refer to another table."""
    file = book.file
    headed = [book.table(title) for title in titles if file.is_named(title) or _has_ids(file, book.header(title))]
    picked = pick(file, headed, "nodes", book.word)
    ends = ends_of(pair for table in links for pair in end_pairs(table, file.options)[:1])

    def hold_ends(tables: list[Table]) -> bool:
        return ends <= spellings(value for table in tables for column in id_columns(table) for value in column.values)

    if picked and (file.layers or hold_ends(picked)):
        return picked
    others = [book.table(title) for title in titles if len(book.tops[title]) > 1 and not is_damage(title)]
    fitting = {table.title: table for table in others if ends and hold_ends([table])}
    if title := only(list(fitting), f"{file.name}: the links could refer to several {book.word}s", "--layer"):
        passed = f", not {_titles(picked)}" if picked else ""
        notice(f"{fitting[title].file} is taken for the nodes{passed}, as the links refer to it; see --layer.")
        return [fitting[title]]
    if not picked and (file.role == "nodes" or any(len(table.headers) > 1 for table in others)):
        raise InputError(f"{file.name}: no {book.word} holds nodes: {NO_ID}")
    return picked


def _name_what_is_left(book: Book, used: list[str], said: str) -> None:
    """One notice for the tables that could be part of the network, and that no other notice names."""
    file = book.file
    left = [
        repr(title)
        for title, rows in book.tops.items()
        if len(rows) > 1 and title not in used and repr(title) not in said
        if could_be_part(title) or (book.holds_links(title) and not _is_aside(title))
    ]
    if file.is_folder:
        paths = sorted(Path(file.name).glob("*"))
        if maps := [path.name for path in paths if path.suffix in _NO_TABLES and could_be_part(path.stem)]:
            notice(f"{file.name}: its tables are read, and not {listed(maps)}; see --links.")
    else:
        left += [
            f"{title!r} (hidden)" for title in file.all_sheets if title not in file.sheets and could_be_part(title)
        ]
    if left:
        notice(
            f"{file.name}: the {book.word} {listed(left, 8)} is not read. If it is part of the network, name each "
            f"{book.word} of nodes or links with --layer."
        )


def pick(file: File, tables: Sequence[Table], kind: str, word: str) -> list[Table]:
    """Of the `word`s (sheets or layers) that could hold the `kind` (nodes or links), those that do.

    They are the user's; else the one with a known title; else all that are named after such parts. Raises InputError
    if there are several, and none of these.
    """
    named = [table for table in tables if file.is_named(table.title)]
    if named or len(tables) < 2:
        return named or list(tables)
    undamaged = [table for table in tables if not is_damage(table.title)]
    taken = [table for table in tables if fold(table.title) in _TITLES[kind]]
    taken = taken or [table for table in tables if _is_part(table.title, kind) and not _is_aside(table.title)]
    if not taken and len(undamaged) != 1:
        only([table.title for table in tables], f"{file.name}: several {word}s could hold the {kind}", "--layer")
    taken = taken or undamaged
    left = [table for table in tables if table not in taken]
    if kind == "nodes" and word != "layer":  # any sheet may have a column of ids
        left = [table for table in left if table.column("utility", "demand", "control")]
    if left or len(taken) > 1:
        others = f", not from {_titles(left)}" if left else ""
        damage = " Give a list of damage with --damage." if len(undamaged) < len(tables) else ""
        notice(
            f"{file.name}: the {kind} are read from {_titles(taken)}{others}. To choose the {word}s, repeat --layer."
            + damage
        )
    return taken


def all_nodes(file: File, tables: Sequence[Table]) -> Table:
    """Several tables of nodes as one. Where they head their ids differently, each one's likeliest becomes `id`."""
    if len(tables) > 1 and not file.options.id_column:
        own = [id_columns(table, unlikely=False) for table in tables]
        shared = set.intersection(*({fold(column.header) for column in columns} for columns in own))
        for table, columns in zip(tables, own, strict=True):
            if columns and shared.issubset(FEATURE_NUMBERS):
                table.put("id", columns[0].values)
    return stacked(tables)


def name_unread_damage(file: File, titles: Sequence[str], taken: Sequence[Table], word: str) -> None:
    if unread := [repr(title) for title in titles if title not in {table.title for table in taken}]:
        notice(f"{file.name}: damage is read from {_titles(taken)}, not from the {word} {listed(unread)}.")


def is_damage(title: str) -> bool:
    return any(map(_DAMAGE.fullmatch, words_of(title)))


def could_be_part(title: str) -> bool:
    """Whether it is named after a kind of node or link, and not as a table of their types or profiles."""
    return not _is_aside(title) and any(_is_part(word, kind) for word in words_of(title)[-1:] for kind in _PARTS)


def _is_aside(title: str) -> bool:
    """Whether it is named as damage, as results, or as another version of the network."""
    return is_damage(title) or any(map(_ASIDE.fullmatch, words_of(title)))


def _is_part(title: str, kind: str) -> bool:
    return any(re.fullmatch(f"(?:{_PARTS[kind]})(?:e?s)?", word) for word in words_of(title))


def _titles(tables: Sequence[Table]) -> str:
    return listed((repr(table.title) for table in tables), 12)
