"""A list of failed nodes and cut links, matched to the network."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from gnnpr.errors import InputError, listed
from gnnpr.formats.meaning import amounts, unused
from gnnpr.formats.meaning.columns import drop_second_header
from gnnpr.formats.meaning.jobs import Terms
from gnnpr.formats.meaning.matching import NODE_WORDS, Hit, Matcher, Naming
from gnnpr.formats.meaning.nodes import Nodes
from gnnpr.formats.meaning.options import Options
from gnnpr.formats.meaning.strands import Strand
from gnnpr.formats.tables import cells, headers, keys
from gnnpr.formats.tables.table import Column, Table, fold
from gnnpr.model.amounts import Amount
from gnnpr.model.chances import Chance

_BLANK = (None, "")
_OF_A_KIND, _ELEMENT, _ID, _SHARED, _NAME, _INDEX = range(6)  # how surely a column names what is damaged


class Report(NamedTuple):
    hit: Hit
    work: Amount
    chance: Chance | None
    where: str
    terms: Terms


class Damage:
    """Raises InputError, with the file and the place, for a row that names nothing, or more than one thing."""

    def __init__(
        self, nodes: Nodes, strands: Sequence[Strand], options: Options, terms_in: Callable[[Table], list[Terms]]
    ) -> None:
        self.terms_in = terms_in
        self.nodes, self.matcher, self.options, self.notices = nodes, Matcher(nodes, strands), options, nodes.notices

    def reports(self, tables: Sequence[Table]) -> list[Report]:
        found: dict[object, Report] = {}
        if tables and not any(table.rows for table in tables):
            self.notices.append(f"{tables[0].file} has no rows, so nothing is damaged.")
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
        worded = [h for h in table.headers if not any(cells.is_number(row.get(h)) for row in table.rows[:6])]
        drop_second_header(table, worded or table.headers[:1], self.notices)
        pairs = keys.end_pairs(table, chosen) or keys.end_pairs(table, headers.Columns())
        if (other := table.column("link_to")) and (element := table.column("element")):
            pairs = [(element, other)]
        pair = min(pairs, key=keys.is_vague, default=(None, None))
        ends = [table.use(field, column) for field, column in zip(("source", "target"), pair, strict=True)]
        columns = self._id_columns(table, bool(pairs))
        kinds = table.use("kind", table.column("element_type", "asset_type", "type", "kind", "table", "layer"))
        chances, terms, work = amounts.chances(table, chosen.chance), self.terms_in(table), self._work(table)
        if (utility := table.column("utility")) and not all(map(cells.is_blank, utility.values)):
            self.notices.append(f"{table.file}: {utility.header!r} is ignored; it belongs with the network's nodes.")
        for row, (a, b) in enumerate(zip(*ends, strict=True)):
            where, namings = (
                table.where(row),
                [Naming(c.values[row], kind or str(kinds[row] or "")) for kind, c in columns],
            )
            namings = [naming for naming in namings if naming.typed not in _BLANK]
            by_ends = a not in _BLANK and b not in _BLANK
            hit = self.matcher.between(where, a, b, namings) if by_ends else self.matcher.named(where, namings)
            yield Report(hit, work[row], chances[row], where, terms[row])

    def _id_columns(self, table: Table, has_ends: bool) -> list[tuple[str, Column]]:
        """Each with the kind of thing that its header names. A plain `id` comes late: it may be a ticket's number."""
        chosen, ranked = self.options.chosen, []
        if chosen.damage_id and (named := table.column(chosen=chosen.damage_id)):
            table.use("id", named)
            return [("", named)]
        known = {fold(header) for other in self.matcher.tables for header in other.headers}
        for header in table.headers:
            name = fold(header)
            kind = next((word for word in (*NODE_WORDS, *headers.KINDS_OF_LINK) if name.startswith(word)), "")
            shared = name in known and keys.likeness(Column(header, [])) in (keys.OTHER, keys.FEATURE_NUMBER)
            if table.used.get(header) in ("source", "target") and name != "element":
                continue
            if name in (*headers.MORE_IDS, *headers.LINK_ID, "nodename"):
                ranked.append((_OF_A_KIND, kind, header))
            elif name in headers.ELEMENT or name in (fold(chosen.id or "id"), fold(chosen.link_id or "id")):
                ranked.append((_ID if name == "id" else _ELEMENT, "", header))
            elif shared or name in headers.NAME or keys.is_index(header):
                ranked.append((_SHARED if shared else _INDEX if keys.is_index(header) else _NAME, "", header))
        if not ranked and not has_ends:
            self.notices.append(f"{table.file}: {table.headers[0]!r} is taken for the ids; head it id to say so.")
            ranked.append((_NAME, "", table.headers[0]))
        ranked.sort(key=lambda entry: entry[0])
        # Beside a better column, a plain id or an index only counts the rows.
        ranked = ranked[:1] + [
            entry
            for entry in ranked[1:]
            if entry[0] != _INDEX and (entry[0] != _ID or not keys.is_counter(table.exactly(entry[2])))
        ]
        columns = [(kind, table.exactly(header)) for _, kind, header in ranked]
        for kind, column in columns:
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
        found = unused.work_columns(table) or [time for time in [table.column("time")] if time]
        if not column and (likely := [c for c in found if any(map(cells.is_number, c.values))]):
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
