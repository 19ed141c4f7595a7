"""A network's nodes, links and equipment, by each of the names that a damage list may use."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

from gnnpr.formats.lookup import loose
from gnnpr.formats.meaning.nodes import Nodes
from gnnpr.formats.meaning.strands import Strand, id_columns
from gnnpr.formats.tables import headers, keys
from gnnpr.formats.tables.table import Attached, Column, Network, Table, fold


class Hit(NamedTuple):
    """One node, the strands of one link, or one piece of equipment."""

    node: Hashable | None = None
    strands: tuple[Strand, ...] = ()
    part: Attached | None = None

    def __str__(self) -> str:
        if self.part:
            return f"{self.part.kind} {self.part.id!r} (at bus {self.part.node})"
        more = f" and {len(self.strands) - 1} beside it" * (len({(s.table, s.row) for s in self.strands}) > 1)
        return f"link {self.strands[0]}{more}" if self.strands else f"node {self.node!r}"


class Found(NamedTuple):
    nodes: list[Hashable]
    strands: list[Strand]


class Index:
    """Each look-up is built on first use, since a network may be large."""

    def __init__(self, network: Network, nodes: Nodes, strands: Sequence[Strand]) -> None:
        self.network, self.nodes, self.strands = network, nodes, strands
        self._columns: dict[str, dict[str, Found]] = {}

    def by_id(self, typed: object) -> Found:
        return Found(self.nodes.lookup.by_id(typed), self._links.get(loose(typed), []))

    def by_name(self, typed: object) -> Found:
        return Found(self.nodes.lookup.by_name(typed), self.by_column("name", typed).strands)

    def by_alias(self, typed: object) -> Found:
        """By a name, or by another column of ids."""
        named, other = self.by_name(typed), self._aliases.get(loose(typed), Found([], []))
        return Found(named.nodes or other.nodes, other.strands or named.strands)

    def by_column(self, header: str, typed: object) -> Found:
        """By the network's own column of that name, if no value repeats in it."""
        if header not in self._columns:
            names = headers.NAME if header == "name" else [fold(header)]
            matching = ((table, own) for table in self.tables for own in table.headers if fold(own) in names)
            columns = ((table, table.exactly(own)) for table, own in matching)
            self._columns[header] = self._indexed((table, column) for table, column in columns if _is_key(column))
        return self._columns[header].get(loose(typed), Found([], []))

    def between(self, a: Hashable, b: Hashable) -> list[Strand]:
        return [strand for strand in self.at.get(a, []) if strand.ends == {a, b}]

    @cached_property
    def tables(self) -> list[Table]:
        return [self.nodes.table, *dict.fromkeys(strand.table for strand in self.strands)]

    @cached_property
    def at(self) -> dict[Hashable, list[Strand]]:
        """The links of each node."""
        index = defaultdict(list)
        for strand in self.strands:
            index[strand.source].append(strand)
            if strand.target != strand.source:
                index[strand.target].append(strand)
        return index

    @cached_property
    def parts(self) -> dict[str, list[Attached]]:
        index = defaultdict(list)
        for part in self.network.attached:
            for key in {loose(word) for word in (part.id, part.name) if word is not None}:
                index[key].append(part)
        return index

    @cached_property
    def _links(self) -> dict[str, list[Strand]]:
        """Under its id in the plan, which may be led by its table's title, and under that in its table."""
        index = defaultdict(list)
        for strand in self.strands:
            if strand.id is not None:
                for key in {loose(strand.id), loose(str(strand.id).removeprefix(f"{strand.table.title} "))}:
                    index[key].append(strand)
        return index

    @cached_property
    def _aliases(self) -> dict[str, Found]:
        columns = [(self.nodes.table, column) for column in keys.id_columns(self.nodes.table)]
        columns += [(table, column) for table in self.tables[1:] for column in id_columns(table, None)[1:]]
        # A row's number would match a mistyped id too easily.
        return self._indexed((table, column) for table, column in columns if not keys.is_counter(column))

    def _indexed(self, columns: Iterable[tuple[Table, Column]]) -> dict[str, Found]:
        index: dict[str, Found] = defaultdict(lambda: Found([], []))
        for table, column in columns:
            if table is self.nodes.table:
                for value, node in zip(column.values, self.nodes.ids, strict=False):
                    if value not in (None, "") and node not in (nodes := index[loose(value)].nodes):
                        nodes.append(node)
            for strand in (strand for strand in self.strands if strand.table is table):
                if (value := column.values[strand.row]) not in (None, ""):
                    index[loose(value)].strands.append(strand)
        return index


def _is_key(column: Column) -> bool:
    given = [str(value) for value in column.values if value not in (None, "")]
    return len(set(given)) == len(given)
