"""From a network's tables to a Problem, in stages that `gnnpr inspect` can show one by one."""

import reprlib
from collections.abc import Hashable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats.maps.plan_map import Drawing
from gnnpr.formats.meaning import amounts, service, strands
from gnnpr.formats.meaning.damage import Damage, Report
from gnnpr.formats.meaning.nodes import Nodes
from gnnpr.formats.meaning.options import Options
from gnnpr.formats.meaning.strands import Strand
from gnnpr.formats.meaning.structure import Structure
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Network, Table, fold
from gnnpr.model.amounts import Amount
from gnnpr.model.chances import Chance, UnreadChance
from gnnpr.model.problem import Problem
from gnnpr.model.records import Link, Node


class Understanding:
    """Each property raises InputError, with the file and the place, for a value that it cannot use."""

    def __init__(
        self, source: str, network: Network, damage: list[Table], options: Options, notices: list[str]
    ) -> None:
        self.source, self.network, self.damage, self.options, self.notices = source, network, damage, options, notices
        self.title = str(network.attribute("name", "label") or Path(source).stem).strip()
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
        return amounts.Amounts(self.nodes, self.network.links, self.damage, self.options)

    @cached_property
    def controls(self) -> list[bool]:
        control = self.options.control
        return self.nodes.controls() if control is None else self.nodes.chosen(control, self.source)

    @cached_property
    def layers(self) -> list[str | None]:
        layers = self.nodes.layers(any(self.controls))
        if any(layers) and any(self.controls):
            self.notices.append(f"{self.source} has two layers, so control nodes play no part.")
        return layers

    @cached_property
    def resources(self) -> Sequence[Amount]:
        return self._setting("resources", cells.resources)

    @cached_property
    def crews(self) -> Sequence[int]:
        stated = self.network.attribute("crews")
        if self.options.crews is None and stated is not None and any(map(str.isalpha, str(stated))):
            self.notices.append(f"{self.source}: the graph's crews is no count, so it is ignored; --crews gives one.")
            return (1,)
        return self._setting("crews", cells.crews)

    def _setting(self, name: str, read: Any) -> Any:
        if (given := getattr(self.options, name)) is not None:
            return read(given)
        try:
            return read(1 if (stated := self.network.attribute(name)) is None else stated)
        except InputError as error:
            raise InputError(f"{self.source}: the graph's {error} Fix it, or set --{name}.") from error

    @cached_property
    def usual_chance(self) -> Chance:
        given = self.options.default_chance
        if isinstance(chance := 1 if given is None else cells.chance(given, "--default-chance"), UnreadChance):
            raise InputError(chance.message)
        return chance

    @cached_property
    def reports(self) -> list[Report]:
        return Damage(self.nodes, self.structure.strands, self.options).reports(self.damage)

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
        return strands.without_second_listings(serving, self.network, options.repeated_links, self.notices)

    def links(self, layers: list[str | None]) -> list[Link]:
        layer_of = dict(zip(self.nodes.ids, layers, strict=True))
        supporters = {table: table.use("supporter", table.column("supporter")) for table in self.network.links}
        for strand in self.strands:
            if (typed := supporters.get(strand.table, [None])[strand.row]) is not None:
                strand.supporter = self._supporter(strand, typed, layer_of[strand.source] != layer_of[strand.target])
        return [Link(s.source, s.target, s.demand, s.supporter, s.chance, s.id) for s in self.strands]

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
        nodes, resources, crews, usual, layers = self.nodes, self.resources, self.crews, self.usual_chance, self.layers
        demands, utilities, links = self.demands, self.utilities, self.links(layers)
        chances = [
            (usual if work else 1) if own is None else own for own, work in zip(self.chances, demands, strict=True)
        ]
        records = map(Node, nodes.ids, utilities, demands, self.controls, nodes.names, nodes.positions, layers, chances)
        try:
            problem = Problem(records, links, resources, self.title, crews)
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from error
        # Of parallel links, the Problem keeps the first of the cheapest.
        cut = sorted((strand for strand in self.strands if strand.demand), key=lambda strand: strand.demand)
        courses = {strand.ends: strand.shape for strand in reversed(cut)}
        problem.drawing = Drawing(self.structure.system, {ends: shape for ends, shape in courses.items() if shape})
        return problem
