"""Several tables side by side: the sheets of a workbook, or the CSV files of a folder."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from gnnpr.errors import InputError
from gnnpr.formats.readers import power, refused
from gnnpr.formats.tables import delimited, edge_lists, headers, keys, picking, workbook
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.headers import Header, Rows
from gnnpr.formats.tables.table import Network, Table, fold

_IN_FOLDERS = {"node", "nodes", "link", "links", "edges", *power.TABLES}
_NO_ID = "no header row has a column id (or name); add one, or name it with --id-column."
_NO_ENDS = "no header row has source and target; add them, or name them with --source-column and --target-column."


def claims(file: File) -> bool:
    if os.path.isdir(file.name) or file.data.startswith(workbook.ZIP):
        return True
    refused.refuse_binary(file)
    return file.suffix in (".xlsx", ".ods")


def parse(file: File) -> Network:
    """Raises InputError unless it is clear which tables hold the network."""
    book = _Book(file)
    file.titles = list(book.rows)
    if file.role == "damage":
        found = book.tables(lambda rows: headers.damage_header(rows, file.chosen))
        named = [table for table in found if picking.is_damage(table.title)]
        if not found:
            raise InputError(
                f"{file.name}: no {book.word} has the columns id and demand, or source, target and demand."
            )
        return Network(None, named or found, format=book.format)
    if file.role == "network" and not file.layers and power.is_export(book.rows):
        tables = {fold(title): book.table(title, Header(0, 0)) for title in book.rows if fold(title) in power.TABLES}
        network = power.assemble(file, tables)
        network.format += f" {book.format}"
        return network
    links = [] if file.role == "nodes" else _links(file, book)
    if file.role == "nodes" and (unread := book.tables(book.link_header)):
        file.notices.append(f"{unread[0].file}: left out, as --links gives the links; repeat --links to add this file.")
    return Network(None if file.role == "links" else _nodes(file, book, links), links, format=book.format)


def tables_in(folder: File) -> list[Path]:
    """Only those whose names are known, or given with --layer: a folder holds unrelated files too."""
    paths = sorted(Path(folder.name).glob("*.csv"))
    return [path for path in paths if fold(path.stem) in _IN_FOLDERS or picking.is_named(folder, path.stem)]


class _Book:
    def __init__(self, file: File) -> None:
        self.file, self.word, self.format = file, "sheet", "workbook"
        self.blank: dict[str, Table] = {}
        if os.path.isdir(file.name):
            self.word, self.format, self.rows = "table", "folder", self._folder()
        else:
            self.rows = {title: rows for title, rows in workbook.sheets(file.name, file.data).items() if rows}
            self.blank = {title: Table(f"{file.name}, sheet {title!r}", "row", "") for title in self.rows}

    def _folder(self) -> dict[str, Rows]:
        found = {}
        for path in tables_in(self.file):
            text = File(str(path), encoding=self.file.encoding, notices=self.file.notices).text
            found[path.stem], separator = delimited.split(str(path), text, self.file.chosen)
            self.blank[path.stem] = Table(str(path), separator=separator)
        if not any(found.values()):
            raise InputError(
                f"{self.file.name} is a folder without buses.csv, bus.csv, node.csv or map layers; name a file in it."
            )
        return {title: rows for title, rows in found.items() if rows}

    def table(self, title: str, header: Header) -> Table:
        blank = replace(self.blank[title], title=title, rows=[], places=[], used={})
        return headers.fill(blank, self.rows[title], header, self.file.notices)

    def tables(self, find: Callable[[Rows], Header | None]) -> list[Table]:
        return [self.table(title, header) for title, rows in self.rows.items() if (header := find(rows))]

    def link_header(self, rows: Rows) -> Header | None:
        return headers.link_header(rows, self.file.chosen)

    def node_header(self, rows: Rows) -> Header | None:
        """A sheet of links may have an id column too."""
        nodes, links = headers.node_header(rows, self.file.chosen), self.link_header(rows)
        return None if nodes and links and links.known >= nodes.known else nodes


def _links(file: File, book: _Book) -> list[Table]:
    found = book.tables(book.link_header)
    if not found:
        for title, rows in book.rows.items():
            edge_lists.refuse_adjacency(book.blank[title].file, rows)
        named = [title for title in book.rows if fold(title) in ("links", "edges") or picking.is_named(file, title)]
        found = [book.table(title, headers.widest_header(book.rows[title])) for title in named[-1:]]
    if not found:
        raise InputError(f"{file.name}: no {book.word} holds links: {_NO_ENDS} For links in another file, use --links.")
    return picking.pick(file, [table for table in found if table.rows] or found[:1], "links", book.word)


def _nodes(file: File, book: _Book, links: list[Table]) -> Table | None:
    """Those with a column of ids, unless the links refer to another sheet."""
    taken = {table.title for table in links}
    headed = [table for table in book.tables(book.node_header) if table.title not in taken]
    picked = picking.pick(file, headed, "nodes", book.word)
    others = [title for title, rows in book.rows.items() if title not in taken and not book.link_header(rows)]
    ends = keys.ends_of(pair for table in links for pair in keys.end_pairs(table, file.chosen)[:1])

    def holds_ends(table: Table) -> bool:
        columns = keys.id_columns(table) + keys.id_columns(table, unlikely=True)
        return any(ends <= keys.spellings(column.values) for column in columns)

    if picked and (not ends or holds_ends(whole := picking.all_nodes(file, picked)) or file.layers):
        return whole if ends else picking.all_nodes(file, picked)
    for title in others:
        header = book.node_header(book.rows[title]) or headers.widest_header(book.rows[title])
        table = book.table(title, header)
        if picking.is_named(file, title) or (ends and holds_ends(table) and not picking.is_damage(title)):
            passed = f", not {picked[0].title!r}" if picked else ""
            file.notices.append(f"{table.file} is taken for the nodes{passed}, as the links refer to it; see --layer.")
            return table
    if picked:
        return whole
    if file.role == "nodes" or any(len(book.rows[title]) > 1 and len(book.rows[title][-1][1]) > 1 for title in others):
        raise InputError(f"{file.name}: no {book.word} holds nodes: {_NO_ID}")
    return None
