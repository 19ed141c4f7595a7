"""From a network's tables to a Problem, in stages that `gnnpr inspect` can show one by one."""

import reprlib
from collections.abc import Hashable
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats import rosters
from gnnpr.formats.maps.plan_map import Drawing
from gnnpr.formats.meaning import amounts, service, strands
from gnnpr.formats.meaning.damage import Damage, Report
from gnnpr.formats.meaning.flows import Flows, ignored_limits, unit_in
from gnnpr.formats.meaning.jobs import NO_TERMS, Terms, terms_in
from gnnpr.formats.meaning.nodes import Nodes
from gnnpr.formats.meaning.options import Options
from gnnpr.formats.meaning.settings import Settings
from gnnpr.formats.meaning.strands import Strand
from gnnpr.formats.meaning.structure import Structure
from gnnpr.formats.meaning.twins import Twins
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Network, Table, fold
from gnnpr.model.amounts import Amount
from gnnpr.model.chances import Chance, UnreadChance
from gnnpr.model.problem import Problem
from gnnpr.model.records import Link, Node
from gnnpr.model.service_rules import CONNECTED, DC, FLOW, PRESSURE


class Understanding:
    """Each property raises InputError, with the file and the place, for a value that it cannot use."""

    def __init__(
        self, source: str, network: Network, damage: list[Table], options: Options, notices: list[str]
    ) -> None:
        self.source, self.network, self.damage, self.options, self.notices = source, network, damage, options, notices
        self.title = str(network.attribute("name", "label") or Path(source).stem).strip()
        self.settings = Settings(source, network, options, notices)
        self.out_of_service = 0

    @cached_property
    def structure(self) -> Structure:
        structure = Structure(self.network, self.options, self.notices)
        strands.give_ids(structure.strands, self.network, self.options.link_id_column)
        if self.network.directed:
            self.notices.append(f"{self.source} is directed; every link is taken to work both ways.")
        return structure

    @property
    def nodes(self) -> Nodes:
        return self.structure.nodes

    @cached_property
    def amounts(self) -> amounts.Amounts:
        load = self.flows.columns.get((self.nodes.table, "load")) if self.flows else None
        return amounts.Amounts(self.nodes, self.network, self.damage, self.options, load)

    @cached_property
    def flows(self) -> Flows | None:
        """None unless they are asked for: in another file a column such as `capacity` may mean anything."""
        wanted = self.network.ours or self.settings.service in (FLOW, DC)
        return Flows(self.nodes.table, self.network.links, self.options, self.notices) if wanted else None

    def limits(self, table: Table, field: str) -> list[Any]:
        """Each row's supply, load, capacity, reactance or controllable."""
        if not self.flows:
            return [None] * len(table.rows)
        return self.flows.values(
            table, field, self.flows.scales(self.amounts.columns["utility"]).get((table, field), 1)
        )

    @cached_property
    def supplies(self) -> list[Amount | None]:
        return self.limits(self.nodes.table, "supply") + [None] * self.nodes.joints

    @cached_property
    def loads(self) -> list[Amount | None]:
        return self.limits(self.nodes.table, "load") + [None] * self.nodes.joints

    def _terms(self, table: Table) -> list[Terms]:
        wanted = self.network.ours or self.settings.has_roster
        return terms_in(table, self.options, self.settings.clock) if wanted else [NO_TERMS] * len(table.rows)

    @cached_property
    def controls(self) -> list[bool]:
        control = self.options.control
        flags = self.nodes.controls() if control is None else self.nodes.chosen(control, self.source)
        if not self.flows or self.network.ours or self.network.understood:
            return flags
        if not any(flags):
            return list(map(bool, self.supplies))
        if idle := [
            node for node, flag, most in zip(self.nodes.ids, flags, self.supplies, strict=True) if most and not flag
        ]:
            self.notices.append(
                f"Node {listed(map(repr, idle))} has a supply but is no control node, so it gives none."
            )
        return flags

    @cached_property
    def layers(self) -> list[str | None]:
        layers = self.nodes.layers(any(self.controls))
        if any(layers) and any(self.controls):
            self.notices.append(f"{self.source} has two layers, so control nodes play no part.")
        return layers

    @cached_property
    def usual_chance(self) -> Chance:
        given = self.options.default_chance
        if isinstance(chance := 1 if given is None else cells.chance(given, "--default-chance"), UnreadChance):
            raise InputError(chance.message)
        return chance

    @cached_property
    def reports(self) -> list[Report]:
        return Damage(self.nodes, self.structure.strands, self.options, self._terms).reports(self.damage)

    @cached_property
    def demands(self) -> list[Amount]:
        if self.options.damage is None:
            return self.amounts.filled("demand", any(strand.demand for strand in self._worked))
        work = {report.hit.node: report.work for report in self.reports}
        return [work.get(node, 0) for node in self.nodes.ids]

    @cached_property
    def chances(self) -> list[Chance | None]:
        own = amounts.chances(self.nodes.table, self.options.chance_column) + [None] * self.nodes.joints
        reported = {report.hit.node: report.chance for report in self.reports if report.chance is not None}
        return [reported.get(node, chance) for node, chance in zip(self.nodes.ids, own, strict=True)]

    @cached_property
    def _worked(self) -> list[Strand]:
        """All strands, with their work and chance."""
        found, own, stated = self.structure.strands, self.options.damage is None, {}
        for table in self.network.links:
            column = self.amounts.link_columns[table] if own else None
            stated[table] = table.use("demand", column), amounts.chances(table, self.options.chance_column)
        reported = {strand: report for report in self.reports for strand in report.hit.strands}
        for strand in found:
            work, chance = (values[strand.row] for values in stated.get(strand.table, ([None], [None])))
            if report := reported.get(strand):
                whole = len(report.hit.strands) == 1 or not any(other.share != 1 for other in report.hit.strands)
                strand.demand = report.work * (1 if whole else strand.share)
                chance = chance if report.chance is None else report.chance
                strand.report = report
            elif not cells.is_blank(work):
                what = f"{strand.where}: the demand of link {strand.source!r} – {strand.target!r}"
                strand.demand = self.amounts.numbers.amount(strand.table, work, what) * strand.share
            if chance is not None or strand.demand:
                strand.chance = self.usual_chance if chance is None else chance
        cut = [strand for strand in found if strand.demand]
        if loops := [strand for strand in cut if strand.source == strand.target]:
            self.notices.append(
                f"{loops[0].where}: the cut link {listed(loops)} ends where it starts, so it is left out."
            )
        if split := [
            strand for strand in cut if strand.share != 1 and strand.demand != getattr(reported.get(strand), "work", 0)
        ]:
            self.notices.append(
                f"{split[0].where}: a cut line passes through nodes, so its stretches share its work by length."
            )
        if own and (
            idle := [
                strand for strand in found if not strand.demand and isinstance(strand.chance, float) and strand.chance
            ]
        ):
            self.notices.append(f"{idle[0].where}: link {listed(idle)} has a chance but no demand, so it is never cut.")
        return found

    @cached_property
    def strands(self) -> list[Strand]:
        """Those that can carry service."""
        own, options = self.options.damage is None, self.options
        stated = self.amounts.columns["demand"] if own else None
        working = [not cells.coordinate(value) for value in stated.values] if stated else [True] * len(self.nodes.ids)
        serving = service.serving(self._worked, self.nodes, working, options.status_column, own, self.notices)
        self.out_of_service = len(self._worked) - len(serving)
        if self.flows or self.settings.has_roster:
            self._add_limits_and_terms(serving)
        each_circuit = self.settings.service in (FLOW, DC, PRESSURE)
        return Twins(serving, self.network, options.repeated_links, each_circuit).without_second_listings(self.notices)

    def _add_limits_and_terms(self, serving: list[Strand]) -> None:
        fields = "capacity", "reactance", "controllable"
        rows = {
            table: list(zip(*(self.limits(table, field) for field in fields), self._terms(table), strict=True))
            for table in self.network.links
        }
        for strand in serving:
            if strand.table in rows:
                strand.capacity, reactance, controllable, strand.terms = rows[strand.table][strand.row]
                strand.reactance, strand.controllable = reactance and reactance * strand.share, bool(controllable)
            else:
                strand.reactance = 0.0 if self.flows else None
            if isinstance(strand.report, Report) and strand.report.terms != NO_TERMS:
                strand.terms = strand.report.terms

    def links(self, layers: list[str | None]) -> list[Link]:
        layer_of = dict(zip(self.nodes.ids, layers, strict=True))
        supporters = {table: table.use("supporter", table.column("supporter")) for table in self.network.links}
        for strand in self.strands:
            if (typed := supporters.get(strand.table, [None])[strand.row]) is not None:
                strand.supporter = self._supporter(strand, typed, layer_of[strand.source] != layer_of[strand.target])
        return [
            Link(
                s.source,
                s.target,
                s.demand,
                s.supporter,
                s.chance,
                s.id,
                s.capacity,
                s.reactance,
                s.controllable,
                *s.terms,
            )
            for s in self.strands
        ]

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

    @cached_property
    def utilities(self) -> list[Amount]:
        return self.amounts.filled("utility")

    @cached_property
    def problem(self) -> Problem:
        nodes, settings, usual, layers = self.nodes, self.settings.arguments(), self.usual_chance, self.layers
        demands, utilities, links = self.demands, self.utilities, self.links(layers)
        chances = [
            (usual if work else 1) if own is None else own for own, work in zip(self.chances, demands, strict=True)
        ]
        reported = {report.hit.node: report.terms for report in self.reports if report.terms != NO_TERMS}
        terms = map(reported.get, nodes.ids, self._terms(nodes.table) + [NO_TERMS] * nodes.joints)
        columns = nodes.ids, utilities, demands, self.controls, nodes.names, nodes.positions, layers, chances
        records = (Node(*row[:-1], *row[-1]) for row in zip(*columns, self.supplies, self.loads, terms, strict=True))
        if self.network.ours and (marks := nodes.table.use("equipment", nodes.table.column("equipment"))):
            records = (
                node._replace(equipment=True) if mark is True else node
                for node, mark in zip(records, marks, strict=False)
            )
        self._check_service()
        try:
            problem = Problem(records, links, name=self.title, unit=self.unit, **settings)
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from error
        # Of parallel links, the Problem keeps the first of the cheapest.
        cut = sorted((strand for strand in self.strands if strand.demand), key=lambda strand: strand.demand)
        courses: dict[Any, Any] = {strand.ends: strand.shape for strand in reversed(cut)}
        courses |= {(strand.ends, strand.id): strand.shape for strand in cut if strand.shape != courses[strand.ends]}
        problem.drawing = Drawing(self.structure.system, {ends: shape for ends, shape in courses.items() if shape})
        if self.options.on_crews_or_time:
            return rosters.attach(problem, self.options, self.notices, self._row_of)
        return problem

    def _row_of(self, job: Node | Link) -> str | None:
        """Where it is said to be damaged."""
        if isinstance(job, Link):
            strand = next(
                (s for s in self.strands if s.demand and (s.source, s.target, s.id) == (*job[:2], job.id)), None
            )
            return strand and (strand.report.where if isinstance(strand.report, Report) else strand.where)
        reported = (report.where for report in self.reports if report.hit.node == job.id)
        rows = zip(range(len(self.nodes.table.rows)), self.nodes.ids, strict=False)
        return next(chain(reported, (self.nodes.table.where(row) for row, node in rows if node == job.id)), None)

    @property
    def unit(self) -> str | None:
        """The model's, unless the user has named another column; or that in the header of the utility."""
        column = self.amounts.columns["utility"]
        if self.network.unit and not self.options.utility_column:
            return self.network.unit
        if column and fold(column.header) in ("customers", "households", "people", "homes"):
            return fold(column.header)
        return (unit_in(self.nodes.table, column) or None) if column else None

    def _check_service(self) -> None:
        rule, asked = self.settings.service, self.options.service or self.network.attribute("service")
        if self.flows and rule in (FLOW, DC):
            self.flows.check(str(rule), self.strands, any(most is not None for most in self.supplies))
        elif rule == CONNECTED and asked != CONNECTED and (ignored := ignored_limits(self.network, self.options)):
            self.notices.append(f"{self.source}: a node counts as served once it is connected, and {ignored}.")
