"""Which nodes there are, which two each link joins, and which rows list one link twice."""

import reprlib
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats import cells
from gnnpr.formats.cells import BLANK
from gnnpr.formats.columns import (
    BY_POSITION,
    LINK_ID,
    MORE_IDS,
    NO_ENDS,
    NODES_FIRST,
    Pair,
    drop_totals,
    end_headers,
    end_pairs,
    ends_in,
    ends_of,
    headed,
    id_columns,
    ids_in,
    is_index,
    names_switched_ends,
    spellings,
)
from gnnpr.formats.equipment import FURTHER_END
from gnnpr.formats.joining import contradicts, place
from gnnpr.formats.limits import check_count
from gnnpr.formats.lookup import Lookup, as_id, loose
from gnnpr.formats.maps import shapes
from gnnpr.formats.network import Nodes, Settings, Strand, as_ids
from gnnpr.formats.notices import notice
from gnnpr.formats.tables import Column, Network, Table, require, without_unit
from gnnpr.model.records import DC, FEEDER, FLOW, PRESSURE
from gnnpr.options import Options

# Of a three-winding transformer, and of PyPSA's links.
_FURTHER_ENDS = {"hv_bus": ("mv_bus",), "bus0": ("bus2", "bus3", "bus4")}


class Structure:
    """Raises InputError, with the file and the place, for a link that it cannot attach."""

    def __init__(self, network: Network, options: Options) -> None:
        self.network, self.options = network, options
        table = network.nodes
        if table and not network.links:
            raise InputError(
                f"{table.file}: it holds nodes, so give the table of links with --links. If it holds links, name their "
                f"ends with --source-column and --target-column; it has {table.listing}."
            )
        check_count(network.links[0].file, sum(len(links.rows) for links in network.links), "links")
        pairs = {links: pair for links in network.links if links.rows and (pair := self._ends(links))}
        self.nodes = self._listed(table, list(pairs.values())) if table else self._implied(pairs)
        own_ids = self.nodes.ids if network.typed_ids else self.nodes.spellings
        self._node_of = dict(zip(own_ids, self.nodes.ids, strict=True))  # by the id that links use
        self._lookup: Lookup | None = None
        if table and table.key and options.id_column:
            self._rename(table, list(pairs.values()))
        self._inexact: list[str] = []
        self.strands = [strand for links, pair in pairs.items() for strand in self._strands(links, pair)]
        self.system = place(self.nodes, network.links, self.strands, options)
        check_count(self.nodes.table.file, len(self.nodes.ids), "nodes")
        if not self.nodes.ids:
            raise InputError(f"{self.nodes.table.file} has no nodes; add a row or an entry for each.")
        if self._inexact:
            more = f" So are {len(self._inexact) - 1:,} more." if len(self._inexact) > 1 else ""
            notice(self._inexact[0] + more)
        self._give_ids()
        self._node_of.clear()  # a large network needs the memory

    def _ends(self, links: Table) -> Pair | None:
        """None for lines that are to be joined where they meet."""
        nodes, options = self.network.nodes, self.options
        if "" in links.row(-1).values():  # in a full row, `Total` is the id of a node
            drop_totals(links, ())
        if links.headless and nodes and len(links.rows) > 1:
            first = spellings(links.row(0).values())
            if all(first.isdisjoint(spellings(column.values)) for column in nodes.columns()):
                notice(f"{links.where(0)}: left out as a header, since it names no node.")
                links.drop([0])
        may_meet = any(shapes(links)) and not (options.source_column or options.target_column)
        if may_meet and not end_pairs(links, options):
            return None
        pair = ends_in(links, nodes, options)
        if not pair and links.separator is None and not options.source_column:
            raise InputError(f"{links.where(0)}: a link needs a source and a target; add them.")
        if not pair:
            other = NODES_FIRST if nodes else "An adjacency matrix must be converted first."
            raise InputError(f"{links.file}: {NO_ENDS} It has {links.listing}. {other}")
        if may_meet and contradicts(links, pair, nodes):
            notice(
                f"{links.file}: {headed(pair)} do not fit the map, so lines are joined where they meet; "
                "--source-column and --target-column settle it."
            )
            return None
        links.used |= {pair[0].header: "source", pair[1].header: "target"}
        return pair

    def _listed(self, table: Table, pairs: list[Pair]) -> Nodes:
        check_count(table.file, len(table.rows), "nodes")
        drop_totals(table, (end for pair in pairs for column in pair for end in column.values))
        column = ids_in(table, pairs, self.options) if table.rows else None
        return Nodes(table, column, self.network.typed_ids, not pairs)

    def _rename(self, table: Table, pairs: list[Pair]) -> None:
        """In a graph file, --id-column renames the nodes, while its links may still use the file's own ids."""
        own = self.nodes
        if self.options.id_column == BY_POSITION and self.network.typed_ids:
            return
        table.used[table.key] = "the id that links use"
        self.nodes = Nodes(table, table.column(chosen=self.options.id_column), self.network.typed_ids, False)
        if not ends_of(pairs) <= spellings(own.ids):
            own = self.nodes
        self._node_of = dict(zip(own.ids, self.nodes.ids, strict=True))
        self._lookup = own.lookup

    def _implied(self, pairs: dict[Table, Pair]) -> Nodes:
        """The nodes that the links name. Spellings of one id are one node, unless a link joins them."""
        ends = (two for a, b in pairs.values() for two in zip(a.values, b.values, strict=True))
        apart = {loose(a) for a, b in ends if loose(a) == loose(b) and str(a) != str(b)}
        table, ids = Table(self.network.links[0].file, self.network.links[0].unit), {}
        for links, (a, b) in pairs.items():
            columns = [column.values for column in (a, b, *_further(links, a))]
            for line, *named in zip(links.places, *columns, strict=True):
                for end in named[:2] + [end for end in named[2:] if not cells.is_blank(end)]:
                    key = str(end) if loose(end) in apart else loose(end)
                    if end not in BLANK and key not in ids:
                        ids[key] = end
                        table.places.append(line)
                        table.origins.append(links.file)
        table.put("id", ids.values())
        return Nodes(table, table.exactly("id"), self.network.typed_ids, False)

    def _strands(self, links: Table, pair: Pair) -> list[Strand]:
        strands = []
        for row, (a, b, shape) in enumerate(zip(pair[0].values, pair[1].values, shapes(links), strict=True)):
            if not shape or (a not in BLANK and b not in BLANK):  # other lines are joined where they meet
                strands.append(Strand(links, row, self._end(links, row, a), self._end(links, row, b), shape))
        if len(strands) == len(links.rows) and not self.network.understood:
            # A second copy of each id would take a sixth of all memory.
            links.put(pair[0].header, [strand.source for strand in strands])
            links.put(pair[1].header, [strand.target for strand in strands])
        for column in _further(links, pair[0]):
            for row, (a, b) in enumerate(zip(pair[0].values, links.use(FURTHER_END, column), strict=True)):
                if not cells.is_blank(b):
                    strands.append(Strand(links, row, self._end(links, row, a), self._end(links, row, b)))
        return strands

    def _end(self, links: Table, row: int, typed: Any) -> Hashable:
        if type(typed) in (str, int) and typed in self._node_of:
            return self._node_of[typed]
        where, lookup = links.where(row), self._lookup or self.nodes.lookup
        if typed in BLANK:
            raise InputError(f"{where}: a link needs a source and a target; fill in both, or remove it.")
        if isinstance(typed, dict):  # D3 puts the whole node there
            typed = typed.get("id", typed.get("name"))
        found = lookup.by_id(typed)
        if len(found) != 1:
            cells.check_computed(typed, f"{where}: an end of the link", "an id")
            table = self.nodes.table
            hint = "" if table.separator is None else f" --id-column names other ids in {table.file}."
            if self.network.typed_ids and type(typed) is int:
                hint = " If ends are positions in the list of nodes, set --id-column position."
            raise InputError(
                f"{where}: the link ends at {reprlib.repr(typed)}, which is not the id of a node; add the node or fix "
                f"the link.{lookup.suggestion(typed)}{hint}"
            )
        if found[0] != as_id(typed) and str(found[0]) != str(typed):
            self._inexact.append(f"{where}: {typed!r} is taken as the node {found[0]!r}.")
        return self._node_of[found[0]] if self._lookup else found[0]

    def _give_ids(self) -> None:
        """Where two tables use one id, as lines and transformers do, it is led by its table's title."""
        tables, chosen = self.network.links, self.options.link_id_column
        require(tables, chosen)
        ids = {
            table: as_ids(table.use("id", column), self.network.typed_ids)
            for table in tables
            if (column := table.column(chosen, table.key) or _link_ids(table))
        }
        tables_with = Counter(text for own in ids.values() for text in set(map(str, own)))
        for strand in self.strands:
            own = ids[strand.table][strand.row] if strand.table in ids else None
            strand.id = f"{strand.table.title} {own}" if own is not None and tables_with[str(own)] > 1 else own


def _further(links: Table, source: Column) -> list[Column]:
    return [links.exactly(header) for header in _FURTHER_ENDS.get(source.header, ()) if header in links.headers]


def _link_ids(table: Table) -> Column | None:
    """A column such as `pipe_id`; else `id`; else a name, a code or an index that never repeats."""
    ends = {header for pair in end_headers(table.headers) for header in pair}
    taken = ends.union(table.used)
    free = [column for column in table.columns() if column.header not in taken and not names_switched_ends(column)]
    for column in [column for names in (LINK_ID, ["id"]) for column in free if without_unit(column.header) in names]:
        is_id = without_unit(column.header).endswith("id")
        given = [str(value) for value in column.values if value not in BLANK]
        # An id may stand on both directions of a link. NetworkX's keys, 0 on nearly every link, are no ids.
        rows_each = 2 if is_id and table.separator is not None else 1
        if 0 < len(given) <= rows_each * len(set(given)) and (is_id or None in map(cells.yes_or_no, given)):
            return column
    others = [c for c in id_columns(table, unlikely=False) if c in free and without_unit(c.header) not in MORE_IDS]
    return min(others, key=lambda column: is_index(column.header), default=None)


def each_once(strands: list[Strand], settings: Settings) -> list[Strand]:
    """Without the rows that list a link a second time. Raises InputError where they could be parallel links too.

    Under flows each circuit counts. Otherwise it only matters where one is cut.
    """
    network, each_counts = settings.network, settings.service in (FLOW, DC, PRESSURE, FEEDER)
    if (network.ours or network.understood) and network.multigraph and not settings.options.repeated_links:
        return strands
    bundles: dict[frozenset[Hashable], list[Strand]] = {s.ends: [] for s in strands if each_counts or s.demand}
    for strand in strands if bundles else ():
        if strand.source != strand.target:
            bundles.get(strand.ends, []).append(strand)
    several = [bundle for bundle in bundles.values() if len(bundle) > 1]
    arcs = {(strand.source, strand.target) for strand in strands} if several else set()
    both_ways = network.directed or 2 * sum((b, a) in arcs for a, b in arcs) > len(arcs) + 2

    def is_repeat(first: Strand, second: Strand) -> bool:
        """`first` is the cheaper to repair, and is cut if `second` is."""
        if not each_counts and (not first.demand or (second.demand and first.id == second.id)):
            return False  # the Problem merges these, with their chances and supporters
        if settings.options.repeated_links:
            return settings.options.repeated_links == "same"
        if (first.table, first.row) == (second.table, second.row):
            return False  # two stretches of one line
        if first.id is not None and first.id == second.id:
            return True
        is_turned = first.source == second.target
        has_one_report = first.report and first.report is second.report
        are_two_jobs = second.demand and first.id != second.id and not has_one_report
        is_one_way = both_ways or cells.yes_or_no(first.table.get(first.row, "directed"))
        if is_turned and is_one_way and not are_two_jobs:
            return True
        if network.multigraph or first.id != second.id or (not is_turned and _build(first) != _build(second)):
            return False
        raise InputError(
            f"{second.where}: link {second} has the same ends as the one in {first.where}, and no id. Say whether they "
            "are one link or two, with --repeated-links same or --repeated-links parallel."
        )

    repeats: dict[Strand, Strand] = {}  # each with the listing that stands for it
    for bundle in several:
        kept: list[Strand] = []
        for strand in sorted(bundle, key=lambda strand: (not strand.demand, strand.demand)):
            if first := next((first for first in kept if is_repeat(first, strand)), None):
                repeats[strand] = first
                if capacities := {link.fields.get("capacity") for link in (first, strand)} - {None}:
                    first.add(capacity=min(capacities))  # type: ignore[type-var]
            else:
                kept.append(strand)
        if each_counts and len(kept) > 1:
            _number(kept)
        elif kept[0].demand and kept[0].id is None and not kept[-1].demand and not settings.options.repeated_links:
            notice(
                f"{kept[0].where}: the cut link {kept[0]} has an intact link beside it and no id, so it is left out "
                "of the plan. If the two are one link, set --repeated-links same."
            )
    twice = [first for strand, first in repeats.items() if each_counts or not strand.demand]
    if twice and not settings.options.repeated_links:
        notice(
            f"{twice[0].where}: link {listed(twice)} is listed twice, and counts once: a cut stands, and so does the "
            "lower capacity. If the two are parallel, set --repeated-links parallel."
        )
    return [strand for strand in strands if strand not in repeats]


def _build(link: Strand) -> tuple[object, ...]:
    """What two listings of one link in one direction have in common."""
    return link.table, link.shape, link.fields.get("capacity"), link.fields.get("reactance")


def _number(circuits: Sequence[Strand]) -> None:
    """A Problem tells parallel circuits apart by their ids."""
    taken = set()
    for number, strand in enumerate(sorted(circuits, key=lambda strand: strand.row), 1):
        if strand.id is None or (strand.id in taken and strand.share == 1):
            strand.id = f"circuit {number}" if strand.id is None else f"{strand.id}, circuit {number}"
        taken.add(strand.id)
