"""A list of failed nodes and cut links, matched to the network."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

from gnnpr.errors import InputError, did_you_mean, listed
from gnnpr.formats.lookup import loose
from gnnpr.formats.meaning import amounts
from gnnpr.formats.meaning.nodes import Nodes
from gnnpr.formats.meaning.options import Options
from gnnpr.formats.meaning.strands import Strand, id_columns
from gnnpr.formats.tables import cells, headers, keys
from gnnpr.formats.tables.table import Column, Table, fold, words_of
from gnnpr.formats.writing import original_cell
from gnnpr.model.amounts import Amount
from gnnpr.model.chances import Chance

_NODE_WORDS = (*headers.KINDS_OF_NODE, "reservoir", "tank", "point")
_BLANK = (None, "")


class Hit(NamedTuple):
    """One node, or the strands of one link."""

    node: Hashable | None = None
    strands: tuple[Strand, ...] = ()

    def __str__(self) -> str:
        return f"link {self.strands[0]}" if self.strands else f"node {self.node!r}"


class Report(NamedTuple):
    hit: Hit
    work: Amount
    chance: Chance | None
    where: str


class Damage:
    """Raises InputError, with the file and the place, for a row that names nothing, or more than one thing."""

    def __init__(self, nodes: Nodes, strands: Sequence[Strand], options: Options) -> None:
        self.nodes, self.strands, self.options, self.notices = nodes, strands, options, nodes.notices

    def reports(self, tables: Sequence[Table]) -> list[Report]:
        found: dict[object, Report] = {}
        for report in (report for table in tables if table.rows for report in self._rows(table)):
            for key in report.hit.strands or [("node", report.hit.node)]:
                if (first := found.setdefault(key, report)) is report:
                    continue
                if (first.work, first.chance) != (report.work, report.chance):
                    raise InputError(
                        f"{report.where}: {report.hit} is also in {first.where}; give it one row, with all its work."
                    )
                self.notices.append(f"{report.where}: {report.hit} is also in {first.where}; its work counts once.")
        return list({id(report): report for report in found.values()}.values())

    def _rows(self, table: Table) -> Iterator[Report]:
        headers.drop_totals(table, self.nodes.ids, self.notices)
        chosen = self.options.chosen
        pairs = keys.end_pairs(table, chosen) or keys.end_pairs(table, headers.Columns())
        if (other := table.column("link_to")) and (element := table.column("element")):
            pairs = [(element, other)]
        pair = min(pairs, key=keys.is_vague, default=(None, None))
        ends = [table.use(field, column) for field, column in zip(("source", "target"), pair, strict=True)]
        columns = self._id_columns(table, bool(pairs))
        kinds = table.use("kind", table.column("element_type", "asset_type", "type", "kind", "table", "layer"))
        chances, work = amounts.chances(table, chosen.chance), self._work(table)
        if (utility := table.column("utility")) and not all(map(cells.is_blank, utility.values)):
            self.notices.append(f"{table.file}: {utility.header!r} is ignored; it belongs with the network's nodes.")
        for row, (a, b) in enumerate(zip(*ends, strict=True)):
            named = [(kind or str(kinds[row] or ""), column.values[row]) for kind, column in columns]
            named = [(kind, typed) for kind, typed in named if typed not in _BLANK]
            for hit in self._hits(table.where(row), a, b, named):
                yield Report(hit, work[row], chances[row], table.where(row))

    def _id_columns(self, table: Table, has_ends: bool) -> list[tuple[str, Column]]:
        """Each with the kind of thing that its header names. A plain `id` comes late: it may be a ticket's number."""
        chosen, ranked = self.options.chosen, []
        known = {fold(header) for other in self._tables for header in other.headers}
        for header in table.headers:
            name = fold(header)
            kind = next((word for word in (*_NODE_WORDS, *headers.KINDS_OF_LINK) if name.startswith(word)), "")
            shared = name in known and keys.likeness(Column(header, [])) in (keys.OTHER, keys.FEATURE_NUMBER)
            if table.used.get(header) in ("source", "target") and name != "element":
                continue
            if name in (*headers.MORE_IDS, *headers.LINK_ID, "nodename"):
                ranked.append((0, kind, header))
            elif name in headers.ELEMENT or name in (fold(chosen.id or "id"), fold(chosen.link_id or "id")):
                ranked.append((2 if name == "id" else 1, "", header))
            elif shared or name in headers.NAME or keys.is_index(header):
                ranked.append((3 if shared else 5 if keys.is_index(header) else 4, "", header))
        if not ranked and not has_ends:
            raise InputError(
                f"{table.file}: no column says what is damaged; head one id, node or link. It has {table.listing}."
            )
        columns = [(kind, table.exactly(header)) for _, kind, header in sorted(ranked, key=lambda entry: entry[0])]
        for kind, column in columns[:1] + [entry for entry in columns[1:] if entry[0]]:
            table.use(f"{kind} id".strip(), column)
        return columns

    def _work(self, table: Table) -> list[Amount]:
        options = self.options
        column = table.column(options.link_demand_column or "", options.demand_column or "", *headers.WORK)
        if column and not options.demand_column and (unit := amounts.flow_unit(table, column)):
            raise InputError(
                f"{table.file}: {column.header!r} is in {unit}, which is use and not repair work; "
                "name the work with --demand-column."
            )
        if not column and (likely := [c for c in amounts.work_columns(table) if any(map(cells.is_number, c.values))]):
            likely = [c for c in likely if any(cells.yes_or_no(value) is None for value in c.values)] or likely
            if len(likely) > 1:
                names = listed(repr(column.header) for column in likely)
                raise InputError(f"{table.file}: {names} could be the repair work; name one with --demand-column.")
            column = likely[0]
            self.notices.append(f"{table.file}: {column.header!r} is taken as the repair work; see --demand-column.")
        if not column and options.default_demand is None:
            self.notices.append(f"{table.file} gives no demand, so each repair is 1; --demand-column names the work.")
        fallback = cells.amount(1 if options.default_demand is None else options.default_demand, "--default-demand")
        numbers, work = amounts.Numbers([column], options.decimal), []
        for row, value in enumerate(table.use("demand", column)):
            if column and cells.is_blank(value) and options.default_demand is None:
                raise InputError(
                    f"{table.where(row)}: no demand; fill it in (0 if undamaged), or set --default-demand."
                )
            work.append(
                fallback if cells.is_blank(value) else numbers.amount(table, value, f"{table.where(row)}: the demand")
            )
        if flag := table.column("damaged", "failed", "broken"):
            flags = table.use("damaged", flag)
            work = [0 if cells.yes_or_no(hit) is False else amount for hit, amount in zip(flags, work, strict=True)]
        return work

    def _hits(self, where: str, a: Any, b: Any, named: list[tuple[str, Any]]) -> list[Hit]:
        if a not in _BLANK and b not in _BLANK:
            ends = frozenset(self.nodes.lookup.find(self._unescaped(end), f"{where}: the end") for end in (a, b))
            if not (between := self._by_ends.get(ends)):
                near = {other: None for pair in self._by_ends if ends & pair for other in pair - ends}
                raise InputError(
                    f"{where}: no link joins {a!r} and {b!r}; they have links to {listed(map(repr, near))}."
                )
            own = [hit for kind, typed in named for hit in self._links(typed, kind, self._by_id)]
            if meant := [hit for hit in own if any(strand in between for strand in hit.strands)]:
                return [Hit(strands=tuple(strand for strand in meant[0].strands if strand in between))]
            if own and named[0][0] in headers.KINDS_OF_LINK:
                raise InputError(f"{where}: {own[0]} does not join {a!r} and {b!r}; correct the id or the ends.")
            if len({strand.id for strand in between}) > 1:
                self.notices.append(f"{where}: {len(between)} links join {a!r} and {b!r}; all are taken as cut.")
            return [Hit(strands=tuple(between))]
        if not named:
            raise InputError(f"{where}: it names no node and no link; fill in an id or both ends, or remove the row.")
        return [self._one(where, *named[0])]

    def _one(self, where: str, kind: str, typed: Any) -> Hit:
        typed, words = self._unescaped(typed), {word.removesuffix("s") for word in words_of(kind)} | set(words_of(kind))
        as_node, as_link = not words.isdisjoint(_NODE_WORDS), not words.isdisjoint(headers.KINDS_OF_LINK)
        lookup = self.nodes.lookup
        for find_nodes, links in (lookup.by_id, self._by_id), (self._by_other_name, self._by_alias):
            hits = [Hit(node) for node in find_nodes(typed)] if as_node or not as_link else []
            hits += self._links(typed, kind, links) if as_link or not as_node else []
            if len(hits) > 1:
                fix = "a column type with node or link, or give a link by its ends or as it is shown here"
                raise InputError(f"{where}: {typed!r} could be {' or '.join(map(str, hits[:4]))}; add {fix}.")
            if hits:
                return hits[0]
        known = [] if as_node else [str(strand.id) for strand in islice(self.strands, 20_000) if strand.id is not None]
        known += (
            []
            if as_link
            else [str(word) for pair in islice(lookup.names.items(), 20_000) for word in pair if word is not None]
        )
        what = "a node" if as_node else "a link" if as_link else "a node or a link"
        raise InputError(f"{where}: {typed!r} is not the id of {what}.{did_you_mean(str(typed)[:100], known)}")

    def _links(self, typed: object, kind: str, index: dict[str, list[Strand]]) -> list[Hit]:
        """Rows are one link if they share their id and their ends."""
        found = index.get(loose(typed), [])
        found = [strand for strand in found if str(strand.id) == str(typed)] or found
        stem = fold(kind).removesuffix("s")
        found = [strand for strand in found if stem and fold(strand.table.title).startswith(stem)] or found
        first_ends, groups = dict[tuple[int, int], object](), defaultdict(list)
        for strand in found:
            groups[strand.id, first_ends.setdefault((strand.table, strand.row), strand.ends)].append(strand)
        return [Hit(strands=tuple(group)) for group in groups.values()]

    def _unescaped(self, typed: Any) -> Any:
        return original_cell(typed) if isinstance(typed, str) and not self.nodes.lookup.by_id(typed) else typed

    def _by_other_name(self, typed: object) -> list[Hashable]:
        return self.nodes.lookup.by_name(typed) or self._node_aliases.get(loose(typed), [])

    @cached_property
    def _tables(self) -> list[Table]:
        return [self.nodes.table, *{strand.table: strand.table for strand in self.strands}.values()]

    @cached_property
    def _node_aliases(self) -> dict[str, list[Hashable]]:
        columns = [column for column in keys.id_columns(self.nodes.table) if not keys.is_counter(column)]
        return {
            loose(value): [node]
            for column in columns
            for value, node in zip(column.values, self.nodes.ids, strict=False)
        }

    @cached_property
    def _by_ends(self) -> dict[frozenset[Hashable], list[Strand]]:
        index = defaultdict(list)
        for strand in self.strands:
            index[strand.ends].append(strand)
        return index

    @cached_property
    def _by_id(self) -> dict[str, list[Strand]]:
        """Under its id in the plan, which may be led by its table's title, and under that in its table."""
        index = defaultdict(list)
        for strand in self.strands:
            if strand.id is not None:
                for key in {loose(strand.id), loose(str(strand.id).removeprefix(f"{strand.table.title} "))}:
                    index[key].append(strand)
        return index

    @cached_property
    def _by_alias(self) -> dict[str, list[Strand]]:
        columns = {table: id_columns(table, None)[1:] for table in self._tables[1:]}
        for key, found in columns.items():  # a row number matches a mistyped id too easily
            columns[key] = [column for column in found if not keys.is_counter(column)]
        index = defaultdict(list)
        for strand in self.strands:
            for key in {loose(column.values[strand.row]) for column in columns[strand.table]}:
                index[key].append(strand)
        return index
