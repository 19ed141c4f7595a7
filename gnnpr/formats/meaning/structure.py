"""Which nodes there are, and which two each link joins."""

import reprlib
from collections import Counter
from collections.abc import Hashable
from functools import cached_property
from itertools import chain, repeat
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats import joining, maps
from gnnpr.formats.limits import check_count
from gnnpr.formats.lookup import Lookup, as_id, loose
from gnnpr.formats.meaning import columns
from gnnpr.formats.meaning.nodes import Nodes
from gnnpr.formats.meaning.strands import Strand
from gnnpr.formats.tables import cells, headers, keys
from gnnpr.formats.tables.keys import Pair
from gnnpr.formats.tables.packed import PackedRows
from gnnpr.formats.tables.table import Column, Network, Table
from gnnpr.options import Options

# Of a three-winding transformer, and of PyPSA's links.
_FURTHER_ENDS = {"hv_bus": ("mv_bus",), "bus0": ("bus2", "bus3", "bus4")}


class Structure:
    """Raises InputError, with the file and the place, for a link that it cannot attach."""

    def __init__(self, network: Network, options: Options, notices: list[str]) -> None:
        self.network, self.chosen, self.notices = network, options.chosen, notices
        table = network.nodes
        if table and not network.links:
            raise InputError(
                f"{table.file}: it holds nodes, so give the table of links with --links. If it holds links, name their "
                f"ends with --source-column and --target-column; it has {table.listing}."
            )
        check_count(network.links[0].file, sum(len(links.rows) for links in network.links), "links")
        check_count(table.file if table else "", len(table.rows) if table else 0, "nodes")
        named = [(links, pair) for links in network.links if links.rows and (pair := self._ends(links))]
        self._inexact: list[str] = []
        self._own: dict[Hashable, Hashable] = {}  # the node of each id that links use, where --id-column renames
        self.nodes = self._listed(table, [pair for _, pair in named]) if table else self._implied(named)
        known = self._nodes_by_spelling()
        self.strands = [strand for links, pair in named for strand in self._strands(links, pair, known)]
        self.system = joining.place(self.nodes, network.links, self.strands, options, notices)
        check_count(self.nodes.table.file, len(self.nodes.ids), "nodes")
        if not self.nodes.ids:
            raise InputError(f"{self.nodes.table.file} has no nodes; add a row or an entry for each.")
        if self._inexact:
            more = f" So are {len(self._inexact) - 1:,} more." if len(self._inexact) > 1 else ""
            notices.append(self._inexact[0] + more)

    def _ends(self, links: Table) -> Pair | None:
        """None for lines that are to be joined where they meet."""
        is_drawn, said = any(maps.shapes(links)), list[str]()
        unheaded = is_drawn and not keys.end_pairs(links, self.chosen)
        pair = None if unheaded else columns.ends(links, self.network.nodes, self.chosen, said)
        if pair and is_drawn and not self.chosen.source and joining.contradicts(links, pair, self.network.nodes):
            self.notices.append(
                f"{links.file}: {pair[0].header!r} and {pair[1].header!r} do not fit the map, so lines are joined "
                "where they meet; --source-column and --target-column settle it."
            )
            return None
        if not pair:
            if is_drawn and not (self.chosen.source or self.chosen.target):
                return None
            raise columns.no_ends(links, self.chosen, self.network.nodes is not None)
        self.notices += said
        links.used |= {pair[0].header: "source", pair[1].header: "target"}
        if pair[0].values[-1] in (None, "") or pair[1].values[-1] in (None, ""):
            headers.drop_totals(links, (), self.notices)
        a, b = (column.values[: len(links.rows)] for column in pair)
        start = int(self._drop_header(links, pair))
        return Column(pair[0].header, a[start:]), Column(pair[1].header, b[start:])

    def _drop_header(self, links: Table, pair: Pair) -> bool:
        nodes, first = self.network.nodes, [column.values[0] for column in pair]
        columns_of_nodes = (nodes.exactly(header).values for header in nodes.headers) if nodes else ()
        known = any(
            (first[0] not in (None, "") and first[0] in own)
            or not keys.spellings(first).isdisjoint(keys.spellings(own))
            for own in columns_of_nodes
        )
        if known or columns.drop_second_header(links, [column.header for column in pair], self.notices):
            return not known
        if not links.headless or all(map(cells.is_number, first)):
            return False
        if nodes:
            self.notices.append(f"{links.where(0)}: left out as a header, since it names no node.")
            links.drop(0)
            return True
        apart = len(links.rows) > 1 and not any(end in column.values[1:] for end in first for column in pair)
        if apart or links.separator != " ":
            self.notices.append(
                f"{links.where(0)}: read as a link from {first[0]!r} to {first[1]!r}. "
                "If it is a header, set --source-column and --target-column."
            )
        return False

    def _listed(self, table: Table, pairs: list[Pair]) -> Nodes:
        usual = table.separator is not None and table.column(*headers.ID, *headers.MORE_IDS, chosen=self.chosen.id)
        if usual and not any(usual.values[0] in column.values for pair in pairs for column in pair):
            columns.drop_second_header(table, [usual.header], self.notices)
        headers.drop_totals(table, (end for pair in pairs for column in pair for end in column.values), self.notices)
        column = own = columns.ids(table, pairs, self.chosen, self.notices) if table.rows else None
        if table.key and self.chosen.id not in (None, self.network.typed_ids and headers.BY_POSITION):
            column = table.column(chosen=self.chosen.id)
            if column and keys.ends_of(pairs) <= keys.spellings(table.exactly(table.key).values):
                own = table.exactly(table.key)
            elif column and keys.ends_of(pairs) <= keys.spellings(column.values):
                own = column
        nodes = Nodes(table, column, self.network.typed_ids, not pairs, self.notices)
        if own and column and own.header != column.header:
            self._own = dict(zip(Nodes(table, own, self.network.typed_ids, False, []).ids, nodes.ids, strict=True))
            table.used[own.header] = "the id that links use"
        return nodes

    def _implied(self, named: list[tuple[Table, Pair]]) -> Nodes:
        """The nodes that the links name. Spellings of one id are one node, unless a link joins them."""
        first = self.network.links[0]
        table, spelt = Table(first.file, first.unit, origins=[]), dict[str, tuple[Any, Table, int]]()
        for links, (a, b) in named:
            further = ([None if cells.is_blank(end) else end for end in more.values] for more in _further(links, a))
            for place, *ends in zip(links.places, a.values, b.values, *further, strict=True):
                for end in ends:
                    if end not in (None, "") and str(end) not in spelt:
                        spelt[str(end)] = end, links, place
        spellings = Counter(map(loose, spelt))
        apart = set[str]()
        if len(spellings) < len(spelt):
            rows = (ends for _, (a, b) in named for ends in zip(a.values, b.values, strict=True))
            apart = {loose(a) for a, b in rows if str(a) != str(b) and loose(a) == loose(b)}
        mixed = any(count > 1 and key.lstrip("-").isdecimal() for key, count in spellings.items() if key not in apart)
        for end, links, place in spelt.values():
            if spellings.pop(key := loose(end), None) or key in apart:
                table.add({"id": key if mixed and key.lstrip("-").isdecimal() and key not in apart else end}, place)
                table.origins.append(links.file)  # type: ignore[union-attr]
        return Nodes(table, table.exactly("id"), self.network.typed_ids, False, self.notices)

    def _nodes_by_spelling(self) -> dict[Hashable, Hashable]:
        ids, node_of = self.nodes.ids, self._own
        is_text = not node_of and ids == self.nodes.spellings and set(map(type, ids)) == {str}
        if self.network.typed_ids or is_text:
            return node_of or dict(zip(ids, ids, strict=True))
        if node_of:
            return {str(own): node for own, node in node_of.items()}
        return dict(zip(map(str, chain(ids, self.nodes.spellings)), chain(ids, ids), strict=True))

    @cached_property
    def _lookup(self) -> Lookup:
        return Lookup(self._own, [None] * len(self._own)) if self._own else self.nodes.lookup

    def _strands(self, links: Table, pair: Pair, known: dict[Hashable, Hashable]) -> list[Strand]:
        shapes = maps.shapes(links)
        sources, targets = (
            [known.get(end) if type(end) in (str, int) else None for end in column.values] for column in pair
        )

        def node(row: int, end: Any) -> Hashable:
            if type(end) in (str, int) and end in known:
                return known[end]
            found = self._end(links, row, end, self._lookup)
            return self._own[found] if self._own else found

        if None not in sources and None not in targets:
            strands = list(map(Strand, repeat(links), range(len(shapes)), sources, targets, shapes))
            if isinstance(links.rows, PackedRows):  # a second copy of each id would take a sixth of all memory
                links.put(pair[0].header, sources)
                links.put(pair[1].header, targets)
        else:
            strands = [
                Strand(links, row, node(row, a), node(row, b), shape)
                for row, (a, b, shape) in enumerate(zip(pair[0].values, pair[1].values, shapes, strict=True))
                if not shape or (a not in (None, "") and b not in (None, ""))
            ]
        for column in _further(links, pair[0]):
            ends = enumerate(zip(pair[0].values, links.use("a further end", column), strict=True))
            strands += [Strand(links, row, node(row, a), node(row, b)) for row, (a, b) in ends if not cells.is_blank(b)]
        return strands

    def _end(self, links: Table, row: int, typed: Any, lookup: Lookup) -> Hashable:
        where = links.where(row)
        if typed in (None, ""):
            raise InputError(f"{where}: a link needs a source and a target; fill in both, or remove it.")
        if isinstance(typed, dict):  # D3 puts the whole node there
            typed = typed.get("id", typed.get("name"))
        if len(found := lookup.by_id(typed)) != 1:
            table = self.nodes.table
            header = next((header for header, field in table.used.items() if field == "id"), None)
            hint = (
                f" The ids are {header!r} in {table.file}; --id-column names others."
                if header and table.separator is not None
                else ""
            )
            if self.network.typed_ids and type(typed) is int:
                hint = " If ends are positions in the list of nodes, set --id-column position."
            cells.check_computed(typed, f"{where}: an end of the link", "an id")
            raise InputError(
                f"{where}: the link ends at {reprlib.repr(typed)}, which is not the id of a node; "
                f"add the node or fix the link.{lookup.suggestion(typed)}{hint}"
            )
        if found[0] != as_id(typed) and str(found[0]) != str(typed):
            self._inexact.append(f"{where}: {typed!r} is taken as the node {found[0]!r}.")
        return found[0]


def _further(links: Table, source: Column) -> list[Column]:
    return [links.exactly(header) for header in _FURTHER_ENDS.get(source.header, ()) if header in links.headers]
