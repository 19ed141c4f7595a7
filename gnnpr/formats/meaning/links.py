"""From the rows of links to the links of a Problem: their work, whether they are in service, and their limits."""

import reprlib
from collections.abc import Hashable, Sequence

from gnnpr.errors import InputError, listed
from gnnpr.formats.damage import Report
from gnnpr.formats.jobs import terms_in
from gnnpr.formats.meaning import amounts
from gnnpr.formats.meaning.flows import Flows
from gnnpr.formats.meaning.settings import Settings
from gnnpr.formats.meaning.strands import NO_TERMS, Strand
from gnnpr.formats.meaning.structure import Structure
from gnnpr.formats.meaning.twins import Twins
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Table, fold
from gnnpr.model.records import DC, FLOW, PRESSURE, Link


class Links:
    """Raises InputError, with the file and the place, for a value that it cannot use."""

    def __init__(
        self, structure: Structure, own: amounts.Amounts, reports: Sequence[Report], settings: Settings
    ) -> None:
        self.listed, self.nodes, self.amounts = structure.strands, structure.nodes, own
        self.settings, self.options, self.notices = settings, settings.options, settings.notices
        self.tables, self.has_own_work = settings.network.links, settings.options.damage is None
        for table in self.tables:
            self._add_own_work(table)
        for report in reports:
            self._add_report(report)
        self._tell_of_odd_cuts()

    def circuits(self, serving: list[Strand], flows: Flows | None) -> list[Strand]:
        """Those that are in service, with their limits and terms, and each listed once."""
        for table in self.tables if flows or self.settings.has_terms else ():
            terms, fields = terms_in(table, self.settings), ("capacity", "reactance", "controllable")
            limits = list(zip(*(flows.values(table, field) for field in fields), strict=True)) if flows else []
            for strand in (strand for strand in serving if strand.table is table):
                strand.terms = terms[strand.row] if strand.terms == NO_TERMS else strand.terms
                if limits:
                    strand.capacity, reactance, controllable = limits[strand.row]
                    strand.reactance, strand.controllable = reactance and reactance * strand.share, bool(controllable)
        for strand in serving if flows else ():
            if strand.table not in self.tables:  # it ties two points at one place
                strand.reactance = 0.0
        each_counts = self.settings.service in (FLOW, DC, PRESSURE)
        twins = Twins(serving, self.settings.network, self.options.repeated_links, each_counts)
        return twins.without_second_listings(self.notices)

    def records(self, circuits: Sequence[Strand], layers: list[str | None]) -> list[Link]:
        supporters = {table: table.use("supporter", table.column("supporter")) for table in self.tables}
        supporters = {table: named for table, named in supporters.items() if named.count(None) < len(named)}
        layer_of = dict(zip(self.nodes.ids, layers, strict=True)) if supporters else {}
        for strand in circuits if supporters else ():
            if strand.table in supporters and (typed := supporters[strand.table][strand.row]) is not None:
                strand.supporter = self._supporter(strand, typed, layer_of[strand.source] != layer_of[strand.target])
        return [strand.record() for strand in circuits]

    def _add_own_work(self, table: Table) -> None:
        has_work = self.has_own_work and self.amounts.link_columns[table]
        chances = amounts.chances(table, self.options.chance_column)
        if not has_work and chances.count(None) == len(chances):
            return
        strands = [strand for strand in self.listed if strand.table is table]

        def about(row: int) -> str:
            ends = next((f" of link {s.source!r} – {s.target!r}" for s in strands if s.row == row), "")
            return f"{table.where(row)}: the demand{ends}"

        work = self.amounts.work.values(table, about) if has_work else [None] * len(chances)
        for strand in strands:
            if amount := work[strand.row]:
                strand.demand, strand.chance = amount * strand.share, self.settings.usual_chance
            if (chance := chances[strand.row]) is not None:
                strand.chance, strand.has_chance = chance, True

    def _add_report(self, report: Report) -> None:
        strands = report.hit.strands if report.hit else ()
        for strand in strands:
            strand.demand, strand.report, strand.terms = report.work, report, report.terms
            if len(strands) > 1:
                strand.demand *= strand.share
            if report.chance is not None or not strand.has_chance:
                strand.chance = self.settings.usual_chance if report.chance is None else report.chance

    def _tell_of_odd_cuts(self) -> None:
        cut = [strand for strand in self.listed if strand.demand]
        if loops := [strand for strand in cut if strand.source == strand.target]:
            self.notices.append(
                f"{loops[0].where}: the cut link {listed(loops)} ends where it starts, so it is left out."
            )
        if split := [s for s in cut if s.share != 1 and s.demand != getattr(s.report, "work", 0)]:
            self.notices.append(
                f"{split[0].where}: a cut line passes through nodes, so its stretches share its work by length."
            )
        idle = [s for s in self.listed if s.has_chance and not s.demand and isinstance(s.chance, float) and s.chance]
        if idle and self.has_own_work:
            self.notices.append(f"{idle[0].where}: link {listed(idle)} has a chance but no demand, so it is never cut.")

    def _supporter(self, strand: Strand, typed: object, between_layers: bool) -> Hashable:
        lookup = self.nodes.lookup
        named = [node for node in lookup.by_id(typed) or lookup.by_name(typed) if node in strand.ends]
        if not named and (cells.is_blank(typed) or fold(str(typed)) in ("both", "mutual")):
            return None
        if len(named) != 1 or not between_layers:
            raise InputError(
                f"{strand.where}: the supporter of link {strand} is {reprlib.repr(typed)}; "
                "it must be blank, or one end of a link between the two layers."
            )
        return named[0]
