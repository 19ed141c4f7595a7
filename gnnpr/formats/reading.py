"""`read` and `read_graph`: from paths to tables, from tables to nodes, links and jobs, and from those to a Problem."""

from __future__ import annotations

import gc
import inspect
import os
import re
import reprlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from fractions import Fraction
from itertools import chain, compress, repeat
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec

from gnnpr import examples
from gnnpr.errors import InputError, did_you_mean, listed
from gnnpr.formats import cells, recognising
from gnnpr.formats.columns import NO_ID, NODES_FIRST, end_pairs
from gnnpr.formats.damage import Damage
from gnnpr.formats.elements import Hit, Index, Places
from gnnpr.formats.equipment import FURTHER_END, Equipment, label
from gnnpr.formats.feeders import add_feeder, add_measures, add_switches
from gnnpr.formats.fields import Amounts, Flows, chances, ignored_limits
from gnnpr.formats.file import File, Role
from gnnpr.formats.jobs import add_spread, terms_in
from gnnpr.formats.lookup import as_id
from gnnpr.formats.maps import Drawing
from gnnpr.formats.network import NO_TERMS, Settings, Strand, add_columns, of_table
from gnnpr.formats.notices import held, notice
from gnnpr.formats.pandapower import apply_switches
from gnnpr.formats.roster import attach
from gnnpr.formats.states import Sites, serving
from gnnpr.formats.structure import Structure, each_once
from gnnpr.formats.tables import Attached, Network, Table, fold, numbered
from gnnpr.formats.traffic import add_traffic
from gnnpr.formats.travel import extend_saved_drives
from gnnpr.formats.water import add_utilities, add_valves
from gnnpr.model.amounts import UnreadChance, plain
from gnnpr.model.internal import merged
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED, DC, DESCRIPTIONS, FEEDER, FLOW, PRESSURE, TRAFFIC, Link, Node, ParallelLink
from gnnpr.options import Options, Source, several

if TYPE_CHECKING:
    import networkx as nx

Planned = Sequence[Mapping[str, Any]]  # the rows of a plan that is under way
_P = ParamSpec("_P")
_INTERPRETED = ("id", "source", "target", "name", "pos", "utility", "demand", "control", "layer", "supporter")
# Each reads what one rule of service needs beside the network, if there is any, into the arguments of the Problem.
_ADDITIONS: list[Callable[[dict[str, Any], Places, Settings], None]] = [
    add_feeder,
    add_traffic,
    add_valves,
    add_utilities,
    extend_saved_drives,
    add_spread,
]


def _taking(options: Callable[_P, Options]) -> Callable[[Any], Callable[Concatenate[Source, _P], Problem]]:
    """Show the fields of `options` as a function's keywords: to type checkers, to `help` and to editors."""

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        keywords = inspect.signature(options).parameters.values()
        function.__signature__ = signature.replace(parameters=[signature.parameters["source"], *keywords])
        described = (f"        {field.name}: {field.metadata['help']}\n" for field in fields(Options))
        function.__doc__ = re.sub(r" *options: .*\n", "".join(described), function.__doc__ or "")
        return function

    return decorate


@_taking(Options)
def read(source: Source, **options: Any) -> Problem:
    """The problem in a file, an example (`example:outage`) or a built-in topology.

    Each keyword is the option of `gnnpr plan` with that name, and one that may repeat takes a list. Notices go to the
    logger `gnnpr`. In Python, `damage` may also map ids, or pairs of ends, to work; `service` may be a function from
    the frozenset of elements that are still failed to the utility served; and `roster`, `travel` and `clock` may be
    what a `Problem` takes.

    Args:
        source: a file, a folder of tables or map layers, an example, or the name of a topology.
        options: the fields of `Options`.

    Raises InputError, naming the file, the place and the fix, for input that cannot be used.
    """
    return read_for_plan(source, Options(**options), ())


def read_for_plan(source: Source, options: Options, planned: Planned) -> Problem:
    """As `read`. What the `planned` rows name is or was damaged, so it carries even if the files show it as off."""
    was_collecting = gc.isenabled()
    gc.disable()  # reading makes millions of objects and no garbage, and Python would search them again and again
    try:
        with held():
            return understand(source, options, planned).problem()
    finally:
        if was_collecting:
            gc.enable()


@held()
def read_graph(source: Source, **options: Any) -> nx.Graph:
    """A simple undirected graph, from anything that `read` takes.

    The attributes that `Problem.from_networkx` uses are converted where the file has them; all others stay as they
    are in the file. Of parallel links the cheapest stands; `read(...).to_networkx()` keeps them all, and the roster.

    Args:
        source: as for `read`.
        options: the keywords of `read`.

    Raises InputError for a malformed file, a repeated id, or a bad link.
    """
    import networkx as nx

    understood = understand(source, Options(**options | {"service": CONNECTED}))
    nodes = understood.nodes
    network = understood.network
    graph = nx.Graph(name=understood.title)
    for name in "resources", "crews":
        if options.get(name) is not None or network.attribute(name) is not None:
            entries = list(map(plain, getattr(understood.settings, name)))
            graph.graph[name] = entries if len(entries) > 1 else entries[0]
    columns = _node_attributes(understood)
    for row, node in enumerate(nodes.ids):
        own = {name: values[row] for name, values in columns.items() if row < len(values)}
        graph.add_nodes_from([(node, _attributes(nodes.table.row(row) if row in nodes.table.rows else {}, own))])
    kept: dict[frozenset[Hashable], tuple[Link, Strand]] = {}
    for link, strand in zip(understood.links(columns["layer"]), understood.strands, strict=True):
        if first := kept.get(strand.ends):
            link, strand = merged(first[0], link), min(first[1], strand, key=lambda strand: strand.demand)
        if link.source != link.target:
            kept[strand.ends] = link, strand
    for link, strand in kept.values():
        own = {"demand": plain(link.demand) or None, "supporter": link.supporter, "chance": link.chance}
        graph.add_edges_from([(link.source, link.target, _attributes(strand.table.row(strand.row), own))])
    if understood.settings.traffic:
        found: dict[str, Any] = {"nodes": list(map(Node, nodes.ids))}
        add_traffic(found, understood.places, understood.settings)
        graph.graph["traffic"] = found["traffic"]
    has_rule = (options.get("service") or network.attribute("service")) in (FLOW, DC, PRESSURE, FEEDER)
    if has_rule or understood.settings.roster or options.get("roster") or understood.equipment_repairs():
        notice(f"{source}: as a plain graph it has no rule of service, no roster and no damaged equipment.")
    return graph


def _node_attributes(understood: Understanding) -> dict[str, Any]:
    """A value that cannot be used is no fault in a mere topology, unless the user has asked for it."""
    options, amounts, nodes = understood.options, understood.amounts, understood.nodes
    columns = {"chance": understood.chances(), "name": nodes.names, "pos": nodes.positions, "layer": nodes.layers(True)}
    try:
        columns["control"] = [flag or None for flag in understood.controls()]
    except InputError:
        if options.control is not None:
            raise
    for name, column in amounts.columns.items():
        if name == "demand" and understood.damage:
            columns[name] = understood.demands()
        elif getattr(options, f"default_{name}") is not None:
            columns[name] = amounts.filled(name)
        elif column:
            columns[name] = column.values  # Problem.from_networkx refuses what is no number
            with suppress(InputError):
                columns[name] = amounts.stated(name) + [0] * nodes.joints
    return columns


def _attributes(row: dict[str, Any], converted: dict[str, Any]) -> dict[str, Any]:
    if converted.get("chance") == 1 or isinstance(converted.get("chance"), UnreadChance):
        del converted["chance"]
    others = {key: value for key, value in row.items() if fold(key) not in _INTERPRETED}
    return others | {key: plain(v) if isinstance(v, Fraction) else v for key, v in converted.items() if v is not None}


def understand(source: Source, options: Options, planned: Planned = ()) -> Understanding:
    """All but the Problem. Raises InputError for input that cannot be used."""
    understood = Understanding(source, options, planned)
    understood.read_structure()
    understood.read_damage()
    return understood


class Understanding:
    """A network's files, read in steps, so that `gnnpr inspect` can show how far they can be read.

    The steps are loading, `read_structure`, `read_damage` and `problem`. Each raises InputError, with the file and the
    place, for a value that it cannot use.
    """

    def __init__(self, source: Source, options: Options, planned: Planned = ()) -> None:
        self.planned = planned
        self.source, self.options = os.fspath(source), options
        self.network, self.damage_tables = _load(self.source, options)
        self.title = str(self.network.attribute("name", "label") or Path(source).stem).strip()

    def read_structure(self) -> None:
        """Find the nodes, and the ends of each link."""
        self.structure = Structure(self.network, self.options)
        self.nodes = self.structure.nodes
        if self.network.directed:
            notice(f"{self.source} is directed; every link is taken to work both ways.")

    def read_damage(self) -> None:
        """Find what is damaged, and from that the links that are in service, with their work and their limits."""
        options, nodes, listed_links = self.options, self.nodes, self.structure.strands
        self.settings = settings = Settings(self.source, self.network, options)
        self.amounts = Amounts(nodes, self.damage_tables, settings)
        is_feeder = settings.service == FEEDER and not self.network.ours
        has_flows = settings.has_flows and not is_feeder
        self.flows = Flows(nodes, self.amounts.columns["utility"], settings) if has_flows else None
        new_ids = add_switches(listed_links, nodes, settings) if is_feeder else {}
        self.damage = None
        self.places = Places(Index(self.network, nodes, listed_links), self.structure.system, options)
        if options.damage is not None:
            self.damage = Damage(self.damage_tables, self.places.index, self.structure.system, settings)
        elif options.damage_id_column:
            raise InputError("--damage-id-column names a column of the damage list; give that with --damage.")
        self._jobs: list[Any] = [job for job in self.damage.jobs if job.hit] if self.damage else []
        self._reported = {job.hit.node: job for job in self._jobs if job.hit.node is not None}
        for table in self.network.links:
            add_columns(listed_links, table, settings.plain_fields(table, Link))
            self._add_own_work(table)
        for job in self._jobs:
            for strand in job.hit.strands:
                share = strand.share if len(job.hit.strands) > 1 else 1
                strand.demand = job.work * share
                strand.chance = strand.chance if job.chance is None else job.chance
                strand.add(**job.fields(share))
                strand.report = job
        self._tell_of_odd_cuts()
        for strand, new_id in new_ids.items():  # only now, as the damage has the ids of the files
            strand.id = new_id
        self.serving = serving(listed_links, nodes, self._sites, settings)
        self._fields = settings.plain_fields(nodes.table, Node)  # the further ones of the nodes
        if self.flows:
            self._fields |= self.flows.add_limits(self.serving)
        if is_feeder:
            self._fields |= add_measures(self.serving, nodes, settings)
        self.strands = each_once(self.serving, settings)

    def problem(self) -> Problem:
        """With the account of the damage list, and the user's roster and clock."""
        controls = self.controls()
        layers = self.nodes.layers(any(controls))
        if any(layers) and any(controls):
            notice(f"{self.source} has two layers, so control nodes play no part.")
        nodes, links = self._nodes(controls, layers), self.links(layers)
        self._check_service()
        if any(FURTHER_END in table.used.values() for table in self.network.links):
            links = Equipment(nodes, self.network).with_stars(links, self.strands)
        if (repairs := self.equipment_repairs()) and self.network.understood:
            is_feeder = self.settings.service == FEEDER
            links += Equipment(nodes, self.network).split_off(self.nodes.table, repairs, is_feeder)
        elif repairs:
            links += Equipment(nodes, self.network).with_switches(repairs)
        unit = (not self.options.utility_column and self.network.unit) or self.amounts.unit()
        arguments = {"nodes": nodes, "links": links, "name": self.title, "unit": unit, **self.settings.arguments()}
        for add in _ADDITIONS:
            add(arguments, self.places, self.settings)
        self._forget_rows()
        try:
            problem = Problem(**arguments)
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from error
        problem.drawing = Drawing(self.structure.system, self._courses())
        if self.damage:
            problem.account = self.damage.account(self._why_no_job(problem))
        if self.options.on_crews_or_time:
            return attach(problem, self.options, self._row_of, understand)
        return problem

    def controls(self) -> list[bool]:
        """Under flows, the nodes with a supply stand in where none is marked."""
        nodes, control = self.nodes, self.options.control
        flags = nodes.controls() if control is None else nodes.chosen(control, self.source)
        if not self.flows or self.network.ours or self.network.understood:
            return flags
        if not any(flags):
            return list(map(bool, self.flows.supplies))
        if idle := set(compress(nodes.ids, self.flows.supplies)) - set(compress(nodes.ids, flags)):
            notice(f"Node {listed(sorted(map(repr, idle)))} has a supply but is no control node, so it gives none.")
        return flags

    def demands(self) -> list[Any]:
        if self.damage:
            return [self._reported[node].work if node in self._reported else 0 for node in self.nodes.ids]
        others: list[Any] = [*self.structure.strands, *self.network.attached]
        return self.amounts.filled("demand", any(other.demand for other in others))

    def chances(self) -> list[Any]:
        """Of each node; None where none is given."""
        own = chances(self.nodes.table, self.options.chance_column) + [None] * self.nodes.joints
        reported = {node: job.chance for node, job in self._reported.items() if job.chance is not None}
        return list(map(reported.get, self.nodes.ids, own))

    def links(self, layers: Any) -> list[Link]:
        """One for each of the strands. `layers` has that of each node."""
        for table in self.network.links:
            if column := table.column("supporter"):
                typed = table.use("supporter", column)
                layer_of = dict(zip(self.nodes.ids, layers, strict=True))
                for strand in of_table(self.strands, table):
                    strand.add(supporter=self._supporter(strand, typed[strand.row], layer_of))
        return [strand.record(self.settings) for strand in self.strands]

    def equipment_repairs(self) -> dict[Attached, dict[str, Any]]:
        """The fields of a Node for each generator or load that the damage list names, or else that the model marks."""
        if not self.damage:
            return {part: {"demand": part.demand} for part in self.network.attached if part.demand}
        repairs = {}
        for job in self._jobs:
            if job.hit.part and job.work:
                chance = self.settings.chance(job.chance, job.work)
                repairs[job.hit.part] = {"demand": job.work, "chance": chance, **job.fields()}
        return repairs

    def _forget_rows(self) -> None:
        """The records have replaced them, and a large network needs the memory."""
        self.strands = [strand for strand in self.strands if strand.demand]
        del self.places
        self.serving.clear()
        self.structure.strands.clear()
        for table in self.network.tables:
            table.cells = {header: [] for header in table.cells}

    def _add_own_work(self, table: Table) -> None:
        has_chances = table.column(self.options.chance_column, "chance")
        if not (table in self.amounts.work.columns or has_chances or self.settings.has_terms):
            return
        strands = of_table(self.structure.strands, table)

        def about(row: int) -> str:
            link = next((f" of link {strand}" for strand in strands if strand.row == row), "")
            return f"{table.where(row)}: the demand{link}"

        work = self.amounts.work.values(table, about)
        own_chances = chances(table, self.options.chance_column)
        terms = terms_in(table, self.settings)
        for strand in strands:
            strand.demand = (work[strand.row] or 0) * strand.share
            strand.chance = own_chances[strand.row]
            strand.add(**terms[strand.row])

    def _tell_of_odd_cuts(self) -> None:
        odd = defaultdict(list)
        for link in self.structure.strands:
            if link.demand and link.source == link.target:
                odd["is cut but ends where it starts, so it is left out"].append(link)
            elif link.demand and link.share != 1 and (not link.report or len(link.report.hit.strands) > 1):
                odd["is a stretch of a cut line, whose stretches share its work by length"].append(link)
            elif link.chance and isinstance(link.chance, float) and not (link.demand or self.damage):
                odd["has a chance but no demand, so it is never cut"].append(link)
        for fact, links in odd.items():
            notice(f"{links[0].where}: link {listed(links)} {fact}.")

    def _sites(self) -> Sites:
        nodes = self.nodes
        sites = Sites({link for link in self.structure.strands if link.demand}, set(self._reported), set(), set())
        for hit in self.places.index.in_plan(self.planned):
            sites.failed.update({hit.node} - {None})
            sites.cut.update(hit.strands)
        for job in self._jobs:
            sites.failed.update(nodes.lookup.by_id(job.hit.part.node) if job.hit.part else ())
        with suppress(InputError):  # a mere topology needs none of these
            sites.failed.update(compress(nodes.ids, self.amounts.stated("demand")))
            sites.sources.update(compress(nodes.ids, self.controls()))
            sites.customers.update(compress(nodes.ids, self.amounts.stated("utility")))
        return sites if sites.customers else sites._replace(customers=set(nodes.ids))

    def _nodes(self, controls: list[bool], layers: Any) -> list[Node]:
        nodes, demands = self.nodes, self.demands()
        terms = terms_in(nodes.table, self.settings) + [NO_TERMS] * nodes.joints
        utilities = repeat(0) if self.settings.service == TRAFFIC else self.amounts.filled("utility")
        columns: list[Any] = [nodes.ids, utilities, demands, controls]  # as the fields of a Node
        columns += [nodes.names, nodes.positions, layers, map(self.settings.chance, self.chances(), demands)]
        for name in Node._fields[len(columns) :]:
            default = Node._field_defaults[name]
            given = [default if value is None else value for value in self._fields.get(name, ())]
            columns.append(chain(given, repeat(default)))
        records = list(map(Node, *columns))
        for row, node in enumerate(nodes.ids):
            reported = self._reported[node].fields() if node in self._reported else NO_TERMS
            if fields := {**terms[row], **reported}:
                records[row] = records[row]._replace(**fields)
        return records

    def _supporter(self, strand: Strand, typed: object, layer_of: dict[Hashable, Any]) -> Hashable:
        lookup = self.nodes.lookup
        named = [node for node in lookup.by_id(typed) or lookup.by_name(typed) if node in strand.ends]
        if typed is None or (not named and (cells.is_blank(typed) or fold(str(typed)) in ("both", "mutual"))):
            return None
        if len(named) != 1 or layer_of[strand.source] == layer_of[strand.target]:
            raise InputError(
                f"{strand.where}: the supporter of link {strand} is {reprlib.repr(typed)}; it must be blank, or one "
                "end of a link between the two layers."
            )
        return named[0]

    def _check_service(self) -> None:
        rule = self.settings.service
        asked = self.options.service or self.network.attribute("service")
        if self.flows and rule in (FLOW, DC):
            self.flows.check(self.strands)
        if rule != asked and rule in (FLOW, DC, FEEDER):
            notice(f"{self.source} is planned {DESCRIPTIONS[rule]}; --service connected ignores its limits.")
        elif self.network.is_feeder and rule != FEEDER:
            notice(
                f"{self.source} is a radial feeder, but under this rule no switching is planned, and no state is "
                f"checked for loops or voltages, so it may be unsafe; --service {FEEDER} does both."
            )
        elif rule == CONNECTED and rule != asked and (ignored := ignored_limits(self.settings)):
            notice(f"{self.source}: a node counts as served once it is connected, and {ignored}.")

    def _courses(self) -> dict[Any, Any]:
        """The line of each cut link, by its ends; that of a dearer parallel one, by its ends and its id."""
        cheapest: dict[frozenset[Hashable], Strand] = {}
        courses: dict[Any, Any] = {}
        for strand in sorted((s for s in self.strands if s.demand and s.shape), key=lambda strand: strand.demand):
            first = cheapest.setdefault(strand.ends, strand)
            courses.setdefault(strand.ends if strand.id == first.id else (strand.ends, strand.id), strand.shape)
        return courses

    def _why_no_job(self, problem: Problem) -> Callable[[Hit], str | None]:
        unreachable, counted = set(problem.unreachable), set(self.strands)
        unnamed_jobs = {frozenset(link[:2]) for link in problem.links if link.demand and link.id is None}

        def why(hit: Hit) -> str | None:
            ends = {end for strand in hit.strands for end in strand.ends}
            if hit.strands and counted.isdisjoint(hit.strands):
                return "it is listed twice"
            if (ends or {label(hit.part) if hit.part else hit.node}) <= unreachable:
                return "no control node would reach it even with everything repaired"
            if len(ends) == 1:
                return "it ends where it starts"
            if hit.strands and all(strand.id is None and strand.ends not in unnamed_jobs for strand in hit.strands):
                return "it has no id, and an intact link lies beside it"
            return None

        return why

    def _row_of(self, job: Node | Link) -> str | None:
        """Where it is said to be damaged."""
        if isinstance(job, Link):
            cut = (link for link in self.strands if (link.source, link.target, link.id) == (*job[:2], job.id))
            return next(((link.report or link).where for link in cut), None)
        if job.id in self._reported:
            return self._reported[job.id].where
        ids = self.nodes.ids[: len(self.nodes.table.places)]
        return self.nodes.table.where(ids.index(job.id)) if job.id in ids else None


def _load(source: str, options: Options) -> tuple[Network, list[Table]]:
    """The network, and the tables of damage. Raises InputError if a file is missing or malformed."""
    titles: list[str] = []

    def parse(name: str, role: Role) -> Network:
        file = File(name, role, options)
        if name.startswith(examples.PREFIX):
            file.data = examples.text(name).encode()
        network = recognising.parse(file)
        titles.extend(file.titles)
        return network

    more = several(options.links)
    network = _built_in(source) or parse(source, "nodes" if more else "network")
    if more and network.nodes and any(table.rows for table in network.links):
        raise InputError(f"{source} has links of its own; --links goes with a table of nodes.")
    for name in more:
        part = parse(name, "links")
        if not part.links:
            raise InputError(f"{name} has no links. {NODES_FIRST}")
        if not network.nodes and not all(end_pairs(table, options) or table.unit == "feature" for table in part.links):
            raise InputError(f"{source}: {NO_ID} {NODES_FIRST}")
        network.links += part.links
        network.directed |= part.directed
        if part.format not in network.format:
            network.format += f" and {part.format}"
    if more and not network.nodes:
        notice(f"{source} holds links too, so the nodes are those that the links name.")
    if more and Path(source).name in ("bus.csv", "buses.csv") and any(Path(source).parent.glob("load*.csv")):
        notice(f"{source}: give its folder in its place, without --links, to use loads and generators too.")
    if not network.understood:
        apply_switches(network.links, options)

    if isinstance(options.damage, Mapping):
        damage = [_stated_damage(options.damage, network.nodes)]
    else:
        damage = [table for name in several(options.damage) for table in _tables_of_damage(parse(name, "damage"))]
    for name in several(options.layer):
        if fold(name) not in map(fold, titles):
            raise InputError(
                f"{source} has no sheet or layer {name!r}; it has {listed(map(repr, titles), 20) or 'none'}."
            )
    return network, damage


def _built_in(name: str) -> Network | None:
    """The topology of that name, unless it is a file, a pipe, a folder of another name, or an example."""
    if name.startswith(examples.PREFIX) or (os.path.exists(name) and not os.path.isdir(name)):
        return None
    from gnnpr.scenarios import topologies

    try:
        graph = topologies.load(name)
    except InputError as error:
        if os.path.isdir(name):
            return None
        path = Path(name)
        if path.suffix:
            near = did_you_mean(path.name, (other.name for other in path.parent.glob("*")))
            raise InputError(f"{name}: no such file; check the path.{near}") from error
        example = f" For the example, write {examples.PREFIX}{name}." if name in examples.names() else ""
        raise InputError(f"{name}: no such file, and {error}{example}") from error
    nodes = numbered(name, "node", ({"id": node, **data} for node, data in graph.nodes(data=True)), key="id")
    links = numbered(name, "link", ({"source": a, "target": b} for a, b in graph.edges))
    return Network(nodes, [links], graph.graph, typed_ids=True, format="built-in topology")


def _tables_of_damage(part: Network) -> list[Table]:
    """In a graph file, the list that an entry is in says whether it is a node or a link."""
    for table in part.tables:
        if table.separator is None and table.unit != "entry":
            table.put("element_type", ["node" if table is part.nodes else "link"] * len(table.rows))
    return part.tables


def _stated_damage(work: Mapping[Any, Any], nodes: Table | None) -> Table:
    """A key is an id, or the two ends of a link, which its id may follow. A node's id may be a triple too."""
    ids = set(map(as_id, nodes.values("id"))) if nodes else set()
    rows = []
    for key, amount in work.items():
        if isinstance(key, ParallelLink):
            key = (*key, key.id)
        is_link = isinstance(key, tuple) and (len(key) == 2 or (len(key) == 3 and key not in ids))
        naming = dict(zip(("source", "target", "link_id"), key, strict=False)) if is_link else {"id": key}
        rows.append(naming | {"demand": amount})
    return numbered("damage", "entry", rows)
