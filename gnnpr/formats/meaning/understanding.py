"""From a network's tables to a Problem, in stages that `gnnpr inspect` can show one by one."""

from collections.abc import Hashable
from contextlib import suppress
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats.damage import Damage, Report
from gnnpr.formats.elements import Index
from gnnpr.formats.equipment import completed
from gnnpr.formats.jobs import is_work, terms_in
from gnnpr.formats.maps import Drawing
from gnnpr.formats.meaning import amounts, flows, states, strands
from gnnpr.formats.meaning.draft import Draft
from gnnpr.formats.meaning.links import Links
from gnnpr.formats.meaning.nodes import Nodes
from gnnpr.formats.meaning.settings import Settings
from gnnpr.formats.meaning.strands import NO_TERMS, Strand
from gnnpr.formats.meaning.structure import Structure
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Network, Table
from gnnpr.model.amounts import Amount, Chance
from gnnpr.model.records import CONNECTED, DC, DESCRIPTIONS, FLOW, Link, Node
from gnnpr.options import Options


class Understanding:
    """Each property raises InputError, with the file and the place, for a value that it cannot use."""

    def __init__(
        self, source: str, network: Network, damage: list[Table], options: Options, notices: list[str]
    ) -> None:
        self.source, self.network, self.options, self.notices = source, network, options, notices
        self.damage_tables, self.settings = damage, Settings(source, network, options, notices)
        self.title = str(network.attribute("name", "label") or Path(source).stem).strip()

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
        load = flows.column_of(self.nodes.table, "load", self.options) if self.settings.has_flows else None
        return amounts.Amounts(self.nodes, self.damage_tables, self.settings, load)

    @cached_property
    def flows(self) -> "flows.Flows | None":
        return (
            flows.Flows(self.nodes, self.amounts.columns["utility"], self.settings) if self.settings.has_flows else None
        )

    @cached_property
    def controls(self) -> list[bool]:
        control = self.options.control
        flags = self.nodes.controls() if control is None else self.nodes.chosen(control, self.source)
        if not self.flows or self.network.ours or self.network.understood:
            return flags
        if not any(flags):
            return list(map(bool, self.flows.supplies))
        nodes = zip(self.nodes.ids, flags, self.flows.supplies, strict=True)
        if idle := [repr(node) for node, flag, supply in nodes if supply and not flag]:
            self.notices.append(f"Node {listed(idle)} has a supply but is no control node, so it gives none.")
        return flags

    @cached_property
    def layers(self) -> list[str | None]:
        layers = self.nodes.layers(any(self.controls))
        if any(layers) and any(self.controls):
            self.notices.append(f"{self.source} has two layers, so control nodes play no part.")
        return layers

    @cached_property
    def damage(self) -> Damage | None:
        if self.options.damage is None:
            if self.options.damage_id_column:
                raise InputError("--damage-id-column names a column of the damage list; give that with --damage.")
            return None
        index = Index(self.network, self.nodes, self.structure.strands)
        return Damage(self.damage_tables, index, self.structure.system, self.settings)

    @cached_property
    def _reported(self) -> dict[Hashable, Report]:
        """The reports on nodes."""
        return {
            job.hit.node: job
            for job in (self.damage.jobs if self.damage else ())
            if job.hit and job.hit.node is not None
        }

    @cached_property
    def links(self) -> Links:
        return Links(self.structure, self.amounts, self.damage.jobs if self.damage else (), self.settings)

    @cached_property
    def serving(self) -> list[Strand]:
        """The links that are in service."""
        if self.damage:
            parts = [job.hit.part.node for job in self.damage.jobs if job.hit and job.hit.part]
            failed = {*self._reported, *(node for bus in parts for node in self.nodes.lookup.by_id(bus))}
        else:
            stated = self.amounts.columns["demand"]
            own = zip(self.nodes.ids, stated.values if stated else [], strict=False)
            failed = {node for node, work in own if is_work(work) and cells.coordinate(work) != 0}
        sites = states.Sites(failed, set(), set())
        with suppress(InputError):  # a mere topology needs no control nodes and no utilities
            sites.sources.update(compress(self.nodes.ids, self.controls))
            sites.customers.update(compress(self.nodes.ids, self.amounts.stated("utility")))
        if not sites.customers:
            sites.customers.update(self.nodes.ids)
        return states.serving(self.links.listed, self.nodes, sites, self.settings)

    @cached_property
    def strands(self) -> list[Strand]:
        """Those that can carry service."""
        return self.links.circuits(self.serving, self.flows)

    @cached_property
    def demands(self) -> list[Amount]:
        if self.damage:
            return [self._reported[node].work if node in self._reported else 0 for node in self.nodes.ids]
        others_are_damaged = any(item.demand for items in (self.links.listed, self.network.attached) for item in items)
        return self.amounts.filled("demand", others_are_damaged)

    @cached_property
    def chances(self) -> list[Chance | None]:
        own = amounts.chances(self.nodes.table, self.options.chance_column) + [None] * self.nodes.joints
        reported = {node: report.chance for node, report in self._reported.items() if report.chance is not None}
        return list(map(reported.get, self.nodes.ids, own)) if reported else own

    @cached_property
    def utilities(self) -> list[Amount]:
        return self.amounts.filled("utility")

    def draft(self) -> Draft:
        settings, layers = self.settings.arguments(), self.layers
        nodes, links = self._node_records(), self.links.records(self.strands, layers)
        self._check_service()
        nodes, links = completed(nodes, links, self.strands, self.network, self._equipment_repairs())
        unit = flows.unit_of_utility(self.nodes.table, self.amounts.columns["utility"], self.settings)
        arguments = {"nodes": nodes, "links": links, "name": self.title, "unit": unit} | settings
        drawing = Drawing(self.structure.system, strands.courses(self.strands))
        cut = [strand for strand in self.strands if strand.report]
        row_of = self._row_of if self.options.on_crews_or_time else None
        return Draft(self.source, arguments, drawing, self.options, self.notices, self.damage, cut, row_of)

    def _node_records(self) -> list[Node]:
        nodes, usual, demands = self.nodes, self.settings.usual_chance, self.demands
        chances = [
            (usual if work else 1) if own is None else own for own, work in zip(self.chances, demands, strict=True)
        ]
        columns: list[Any] = [nodes.ids, self.utilities, demands, self.controls, nodes.names, nodes.positions]
        columns.append(self.layers)
        if not (self.flows or self.settings.has_terms or chances.count(1) < len(chances)):
            return list(map(Node, *columns))
        columns.append(chances)
        if self.flows or self.settings.has_terms:
            own = terms_in(nodes.table, self.settings) + [NO_TERMS] * nodes.joints
            reported = {node: report.terms for node, report in self._reported.items() if report.terms != NO_TERMS}
            columns += [self.flows.supplies, self.flows.loads] if self.flows else [[None] * len(own)] * 2
            columns += zip(*map(reported.get, nodes.ids, own), strict=True)
        if self.network.ours:
            marks = nodes.table.use("equipment", nodes.table.column("equipment")) + [False] * nodes.joints
            columns.append([mark is True for mark in marks])
        return list(map(Node, *columns))

    def _equipment_repairs(self) -> dict[Any, dict[str, Any]] | None:
        if not self.damage:
            return None
        repairs = {}
        for job in self.damage.jobs:
            if job.hit and job.hit.part:
                chance = self.settings.usual_chance if job.chance is None else job.chance
                repairs[job.hit.part] = {"demand": job.work, "chance": chance} | job.terms._asdict()
        return repairs

    def _check_service(self) -> None:
        rule, asked = self.settings.service, self.options.service or self.network.attribute("service")
        if self.flows and rule in (FLOW, DC):
            self.flows.check(str(rule), self.strands)
            if rule != asked:
                self.notices.append(
                    f"{self.source} is planned {DESCRIPTIONS[str(rule)]}; --service {CONNECTED} ignores its limits."
                )
        elif rule == CONNECTED and asked != CONNECTED and (ignored := flows.ignored_limits(self.network, self.options)):
            self.notices.append(f"{self.source}: a node counts as served once it is connected, and {ignored}.")

    def _row_of(self, job: Node | Link) -> str | None:
        """Where it is said to be damaged."""
        if isinstance(job, Link):
            strand = next(
                (s for s in self.strands if s.demand and (s.source, s.target, s.id) == (*job[:2], job.id)), None
            )
            return getattr(strand.report, "where", strand.where) if strand else None
        if job.id in self._reported:
            return self._reported[job.id].where
        listed_ids = self.nodes.ids[: len(self.nodes.table.rows)]
        return self.nodes.table.where(listed_ids.index(job.id)) if job.id in listed_ids else None
