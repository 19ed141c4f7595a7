"""Which tables of a workbook or a folder hold the network."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path

from gnnpr.errors import InputError, listed
from gnnpr.formats.pandapower import pandapower_in
from gnnpr.formats.pypsa import pypsa_in
from gnnpr.formats.readers.book import Book
from gnnpr.formats.tables import edge_lists, headers, keys, picking
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.headers import Header, Rows
from gnnpr.formats.tables.table import Network, Table, fold

_NO_TABLES = (".shp", ".geojson", ".gpkg", ".xlsx", ".ods")
_NO_ID = "no header row has a column id (or name); add one, or name it with --id-column."
_NO_ENDS = "no header row has source and target; add them, or name them with --source-column and --target-column."


def parse(file: File) -> Network:
    """Raises InputError unless it is clear which tables hold the network."""
    book = Book(file)
    file.titles = list(book.tops)
    if file.role == "network" and not file.layers and (model := pandapower_in(file, book) or pypsa_in(file, book)):
        return model
    choice = _Choice(file, book)
    if file.role == "damage":
        return Network(None, choice.damage(), format=book.format)
    links = [] if file.role == "nodes" else choice.links()
    if file.role == "nodes" and (unread := book.tables(choice.titles, choice.link_header)):
        file.notices.append(f"{unread[0].file}: left out, as --links gives the links; repeat --links to add this file.")
    nodes = None if file.role == "links" else choice.nodes(links)
    if file.role == "network":
        choice.name_what_is_left(links)
    return Network(nodes, links, format=book.format)


class _Choice:
    def __init__(self, file: File, book: Book) -> None:
        self.file, self.book, self.titles = file, book, list(book.tops)
        self.link_header = partial(headers.link_header, chosen=file.chosen)
        self._node_titles: list[str] = []
        if book.format == "folder":
            self.titles = [title for title in book.tops if self._belongs(title)]
            if not self.titles:
                raise InputError(
                    f"{file.name} is a folder without tables such as nodes.csv or lines.csv, and without map layers; "
                    "name a file in it."
                )

    def _belongs(self, title: str) -> bool:
        if self.file.role == "damage" and picking.is_damage(title):
            return True
        return picking.is_named(self.file, title) or picking.is_plain_part(title)

    def _node_header(self, rows: Rows) -> Header | None:
        """A sheet of links may have an id column too."""
        nodes, links = headers.node_header(rows, self.file.chosen), self.link_header(rows)
        return None if nodes and links and links.known >= nodes.known else nodes

    def damage(self) -> list[Table]:
        file, book = self.file, self.book
        found = book.tables(self.titles, lambda rows: headers.damage_header(rows, file.chosen))
        found = found or book.tables(self.titles, lambda rows: headers.damage_header(rows, file.chosen, loosely=True))
        if not found:
            raise InputError(
                f"{file.name}: no {book.word} has the columns id and demand, or source, target and demand."
            )
        taken = [table for table in found if picking.is_damage(table.title)] or found
        filled = [title for title in self.titles if len(book.tops[title]) > 1]
        picking.name_unread_damage(file, filled, taken, book.word)
        return taken

    def links(self) -> list[Table]:
        file, book = self.file, self.book
        found = book.tables(self.titles, self.link_header)
        if not found:
            for title in self.titles:
                edge_lists.refuse_adjacency(book.name(title), book.rows(title))
            named = [t for t in self.titles if fold(t) in ("links", "edges") or picking.is_named(file, t)]
            found = [book.table(title, headers.widest_header(book.rows(title))) for title in named[-1:]]
        if not found:
            raise InputError(
                f"{file.name}: no {book.word} holds links: {_NO_ENDS} For links in another file, use --links."
            )
        return picking.pick(file, [table for table in found if table.rows] or found[:1], "links", book.word)

    def nodes(self, links: list[Table]) -> Table | None:
        """Those with a column of ids, unless the links refer to another sheet."""
        file, book = self.file, self.book
        rest = [title for title in self.titles if title not in _titles(links)]
        picked = picking.pick(file, book.tables(rest, self._node_header), "nodes", book.word)
        others = [title for title in rest if not self.link_header(book.rows(title))]
        ends = keys.ends_of(pair for table in links for pair in keys.end_pairs(table, file.chosen)[:1])
        self._node_titles = _titles(picked)

        def holds_ends(table: Table) -> bool:
            columns = keys.id_columns(table) + keys.id_columns(table, unlikely=True)
            return any(ends <= keys.spellings(column.values) for column in columns)

        whole = picking.all_nodes(file, picked) if picked else None
        if whole and (not ends or holds_ends(whole) or file.layers):
            return whole
        for title in others:
            table = book.table(title, self._node_header(book.rows(title)) or headers.widest_header(book.rows(title)))
            if picking.is_named(file, title) or (ends and holds_ends(table) and not picking.is_damage(title)):
                passed = f", not {picked[0].title!r}" if picked else ""
                file.notices.append(
                    f"{table.file} is taken for the nodes{passed}, as the links refer to it; see --layer."
                )
                self._node_titles = [title]
                return table
        filled = (len(book.rows(title)) > 1 and len(book.rows(title)[-1][1]) > 1 for title in others)
        if not whole and (file.role == "nodes" or any(filled)):
            raise InputError(f"{file.name}: no {book.word} holds nodes: {_NO_ID}")
        return whole

    def name_what_is_left(self, links: list[Table]) -> None:
        """One notice for the tables that could be part of the network, and that no other notice names."""
        said, used = " ".join(self.file.notices), _titles(links) + self._node_titles
        left = [
            f"{title!r} (hidden)" if title in self.book.hidden else repr(title)
            for title, rows in (self.book.tops | self.book.hidden).items()
            if len(rows) > 1 and title not in used and repr(title) not in said
            if picking.could_be_part(title) or (self.link_header(rows) and not picking.is_aside(title))
        ]
        others = sorted(Path(self.file.name).glob("*")) if self.book.format == "folder" else []
        if maps := [path.name for path in others if path.suffix in _NO_TABLES and picking.could_be_part(path.stem)]:
            self.file.notices.append(f"{self.file.name}: its tables are read, and not {listed(maps)}; see --links.")
        if left and not self.file.layers:
            self.file.notices.append(
                f"{self.file.name}: the {self.book.word} {listed(left, 8)} is not read. If it is part of the network, "
                f"name each {self.book.word} of nodes or links with --layer."
            )


def _titles(tables: Iterable[Table]) -> list[str]:
    return [table.title for table in tables]
