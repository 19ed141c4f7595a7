"""A damaged network and the resources to repair it."""

from __future__ import annotations

import copy
import logging
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from datetime import timedelta
from fractions import Fraction
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.model.amounts import Amount, Number, checked_crews, exact, exact_resources, plain, read_chance
from gnnpr.model.internal import Cache, checked_links, checked_node, merge_parallel, numbered
from gnnpr.model.records import (
    CONNECTED,
    NAMED_RULES,
    OWN,
    PRESSURE,
    TRAFFIC,
    Link,
    Node,
    ServiceRule,
    checked_service,
    link_name,
    stated,
)
from gnnpr.model.roster import (
    Clock,
    Crew,
    Travel,
    checked_roster,
    checked_step,
    checked_travel,
    looks_like_roster,
    why_no_crew,
)
from gnnpr.model.traffic import Flow, as_sites, checked_traffic, looks_like_traffic

if TYPE_CHECKING:
    import networkx as nx

# The arguments that leave the network as it is, each with its check.
_SETTINGS: dict[str, Callable[[Any], Any]] = {
    "crews": checked_crews,
    "service": checked_service,
    "roster": checked_roster,
    "travel": checked_travel,
    "step_length": lambda step: None if step is None else checked_step(step, "step_length"),
    "spread": lambda spread: None if spread is None else float(exact(spread, "the spread")),
} | dict.fromkeys(("name", "clock", "unit", "hydraulics", "least_voltage"), lambda value: value)
_log = logging.getLogger("gnnpr")
_JOB_FIELDS = {"id", "skill", "crew", "not_before"}
_FLOW_FIELDS = {"id", "supply", "load", "capacity", "reactance", "controllable", "one_way", "hosts", "switches"}
_FLOW_FIELDS |= {"reactive_load", "generation", "voltage", "customers", "resistance", "susceptance", "ratio"}
_FLOW_FIELDS |= {"damage_type", "leak_area"}
_ALWAYS_READ = {"id", "utility", "demand", "control", "position"}  # of a node
_OWN_SETTINGS = "unit", "hydraulics", "step_length", "least_voltage", "spread"  # read only from our own graphs
_WRITTEN = "gnnpr"  # the graph attribute that marks our own graphs, all of whose attributes mean what we mean


class Problem:
    """A damaged network, the means to repair it, and the rule by which it serves.

    Args:
        nodes: at least one is a control node, unless they have layers or the service is `traffic`.
        links: undirected. Self-loops are dropped.
        resources: the work that each crew does in a step: a number, or a list whose last entry repeats.
        name: the title of its reports.
        crews: a whole number, or a list for each step that never falls.
        service: `connected`, `flow`, `dc`, `pressure`, `feeder`, `traffic`, or a function from the frozenset of
            elements that are still failed to the utility served, as a total or as `{node: amount}`. Default:
            `traffic` if that is given, or else `connected`.
        roster: named crews in place of `crews`, each a `Crew` or a mapping of its fields.
        travel: the drives of a roster's crews, as a `Travel` or a mapping of its fields.
        clock: how long a step lasts, and when the first begins.
        unit: what utility is measured in, such as `MW` or `customers`.
        hydraulics: under `pressure`, the text of the EPANET model.
        step_length: the real time that a step lasts, where there is no clock to say so.
        traffic: flows between sites, each a `Flow` or a mapping of its fields. Under the service `traffic`, they set
            each node's utility: half of what begins or ends there.
        least_voltage: under `feeder`, per unit; None for 0.95.
        spread: for each job that has none of its own, the standard deviation of its work as a share of the mean.

    Attributes:
        circuits: every link as it was given, with exact amounts (int or Fraction).
        links: the same, with parallel links merged into the cheapest. A cut link with an id of its own stays.
        elements: the id of every node, then (source, target) for every cut link of `links`.
        first_step: in the problem of a re-plan, where `resources` and `crews` begin.
        under_way: in the problem of a re-plan, the crew of each element that is in hand. Those come first.

    Treat all attributes as read-only; `internal` is private. Raises InputError if the input breaks the rules.
    """

    first_step: int = 1
    under_way: Mapping[Hashable, int] = MappingProxyType({})
    promised: Mapping[Hashable, int] = MappingProxyType({})  # private: in a re-plan, each waiting job's crew so far
    change_cost: Any = 0  # private: the lost utility that giving one of those to another crew must save
    lag: Amount = 0  # private: in a re-plan in real time, the share of `first_step` that has gone by
    drawing: Any = None  # private: the map that `read` found, for a plan as GeoJSON
    account: Any = None  # private: what `read` made of each row of the damage list
    served_before: Any = None  # private: in a re-plan, what the rule of service has `carried_over` from the past
    origin: Problem | None = None  # private: the problem in real time that this one counts in ticks

    def __init__(
        self,
        nodes: Iterable[Node],
        links: Iterable[Link],
        resources: Number | Sequence[Number] = 1,
        name: str = "",
        crews: int | Sequence[int] = 1,
        service: ServiceRule | None = None,
        roster: Iterable[Crew | Mapping[str, Any]] | None = None,
        travel: Travel | Mapping[str, Any] | None = None,
        clock: Clock | None = None,
        unit: str | None = None,
        hydraulics: str | None = None,
        step_length: timedelta | None = None,
        traffic: Iterable[Flow | Mapping[str, Any]] | None = None,
        least_voltage: float | None = None,
        spread: float | None = None,
    ) -> None:
        self.name, self.clock, self.unit, self.hydraulics = name, clock, unit, hydraulics
        self.least_voltage, self.spread = least_voltage, _SETTINGS["spread"](spread)
        self.step_length: timedelta | None = _SETTINGS["step_length"](step_length)
        self.crews = checked_crews(crews)
        self.resources = exact_resources(resources)
        self.roster, self.travel = checked_roster(roster), checked_travel(travel)
        self.nodes = tuple(map(checked_node, nodes))
        number_of = _number_nodes(self.nodes)
        self.traffic = checked_traffic(traffic, self.nodes)
        self.service = checked_service((TRAFFIC if self.traffic else CONNECTED) if service is None else service)
        wired = self.nodes
        if self.service == TRAFFIC:
            self.nodes = as_sites(self.nodes, self.traffic)
            wired = tuple(node._replace(control=True, layer=None) for node in self.nodes)  # so none is unreachable
        self.two_layers = _has_two_layers(wired)
        self.circuits, ends = checked_links(links, self.nodes, number_of)
        self.links, merged_into = merge_parallel(self.circuits, ends)
        self.internal = numbered(wired, self.links, merged_into, ends, number_of, self.resources)
        self.elements: tuple[Hashable, ...] = self.internal.elements
        _check_jobs(self)

    def replace(self, **changes: Any) -> Problem:
        """A copy with other arguments, as in `problem.replace(service="dc", crews=3)`.

        Args:
            changes: any arguments of `Problem`.
        """
        if unknown := changes.keys() - {"nodes", "links", "resources", "traffic", *_SETTINGS}:
            raise TypeError(f"Problem has no argument {listed(sorted(unknown))}")
        rewired = (changes.get("service", self.service) == TRAFFIC) != (self.service == TRAFFIC)
        if rewired or changes.keys() - _SETTINGS.keys():
            given = {name: getattr(self, name) for name in ("nodes", "resources", "traffic", *_SETTINGS)}
            given |= {"links": self.circuits} | changes
            other = Problem(**given)
            other.first_step, other.lag = self.first_step, self.lag
            other.drawing, other.account = self.drawing, self.account
            if in_hand := {job: crew for job, crew in self.under_way.items() if job in other.failed}:
                other.under_way = in_hand
            if other.service == self.service:
                other.served_before = self.served_before
            return other
        other = copy.copy(self)
        for name, value in changes.items():
            setattr(other, name, _SETTINGS[name](value))
        if changes.keys() & {"service", "hydraulics", "least_voltage"}:
            other.internal, other.served_before = self.internal._replace(cache=Cache()), None
        _check_jobs(other)
        return other

    @classmethod
    def from_networkx(
        cls,
        graph: nx.Graph,
        control: Iterable[Hashable] | Hashable | None = None,
        resources: Number | Sequence[Number] | None = None,
        *,
        default_utility: Number | None = None,
        default_demand: Number | None = None,
        crews: int | Sequence[int] | None = None,
        service: ServiceRule | None = None,
        roster: Iterable[Crew | Mapping[str, Any]] | None = None,
    ) -> Problem:
        """The problem in a NetworkX graph, whose attributes are named as the arguments of `Node`, `Link` and `Problem`.

        A node's position is `pos`. Attributes such as `capacity` and `skill` are read only under a rule of service or
        a roster that uses them. Where no node has a utility or a demand, each is 1, with a notice.

        Args:
            graph: of any NetworkX class.
            control: one node or several, in place of those with the attribute `control`.
            resources: in place of the graph's.
            default_utility: for nodes that lack one.
            default_demand: for nodes that lack one.
            crews: in place of the graph's.
            service: in place of the graph's.
            roster: in place of the graph's.

        Raises InputError where only some nodes lack an amount and no default is given.
        """
        if not callable(getattr(graph, "edges", None)):
            raise InputError(
                f"a NetworkX graph is needed, not a {type(graph).__name__}; gnnpr.learning.from_pyg takes PyG's Data."
            )
        controls = _controls(graph, control)
        settings = _settings(graph, resources=resources, crews=crews, service=service, roster=roster)
        service = settings.setdefault("service", TRAFFIC if "traffic" in settings and control is None else CONNECTED)
        utility = _amounts(graph, "utility", 0 if service == TRAFFIC else default_utility)
        demand = _amounts(graph, "demand", default_demand)
        ours = graph.graph.get(_WRITTEN) is True
        read = {"name", "layer", "supporter", *(Node._fields + Link._fields if ours else [])}
        if "roster" in settings:
            read |= _JOB_FIELDS
        if service != CONNECTED:
            read |= _FLOW_FIELDS
        node_fields, link_fields = read & set(Node._fields) - _ALWAYS_READ, {"demand"} | read & set(Link._fields[2:])

        nodes, links = [], []
        for v, data in graph.nodes(data=True):
            fields = _fields(data, node_fields, f"node {v!r}")
            nodes.append(Node(v, utility[v], demand[v], v in controls, position=data.get("pos"), **fields))
        for a, b, data in graph.edges(data=True):
            ends = (b, a) if (data.get("one_way") or data.get("ratio")) and data.get("source") == b else (a, b)
            links.append(Link(*ends, **_fields(data, link_fields, link_name(ends))))
        return cls(nodes, links, name=graph.name, **settings)

    def to_networkx(self) -> nx.Graph:
        """The graph that `from_networkx` turns back into this problem; a MultiGraph if it has parallel links."""
        import networkx as nx

        parallel = len({frozenset(link[:2]) for link in self.circuits}) < len(self.circuits)
        graph = (nx.MultiGraph if parallel else nx.Graph)(name=self.name, service=self.service, **{_WRITTEN: True})
        for name in "resources", "crews":
            entries = [_number(amount) for amount in getattr(self, name)]
            graph.graph[name] = entries if len(entries) > 1 else entries[0]
        for name in "roster", "travel", "clock", "traffic", *_OWN_SETTINGS:
            if value := getattr(self, name):
                graph.graph[name] = value
        for node in self.nodes:
            graph.add_node(node.id, **_attributes(node, id=None, position=None, pos=node.position))
        for link in self.circuits:
            # An undirected graph forgets which end came first.
            source = link.source if link.one_way or link.ratio else None
            graph.add_edge(*link[:2], **_attributes(link, source=source, target=None))
        return graph

    @property
    def service_name(self) -> str:
        """The name of the rule of service; `own` for a function."""
        return self.service if isinstance(self.service, str) else OWN

    @property
    def start_time(self) -> Amount:
        """The steps that have gone by when the plan begins; 0 unless it is a re-plan."""
        return self.first_step - 1 + self.lag

    @property
    def real_time(self) -> bool:
        """Whether a repair serves from the moment at which it ends, and not for the whole of that step."""
        return self.origin is None and bool(self.clock or self.step_length or self.service == PRESSURE)

    @property
    def step(self) -> timedelta:
        """The real time that a step lasts: the clock's, or `step_length`, or else an hour."""
        return self.clock.step if self.clock else self.step_length or timedelta(hours=1)

    @property
    def hours_a_step(self) -> Fraction:
        """The same, in hours."""
        return Fraction(self.step // timedelta(seconds=1), 3600)

    @cached_property
    def size(self) -> tuple[int, int]:
        """The numbers of nodes and of links as the user's model counts them, without equipment and its own link."""
        equipment = sum(node.equipment for node in self.nodes)
        return len(self.nodes) - equipment, len(self.links) - equipment

    @cached_property
    def unreachable(self) -> list[Hashable]:
        """The nodes that would not work even with everything repaired."""
        return [self.elements[v] for v in np.flatnonzero(~self.internal.reachable[: len(self.nodes)])]

    @cached_property
    def failed(self) -> list[Hashable]:
        """The elements that a plan puts in order: all that is damaged and reachable."""
        return [element for element, work in zip(self.elements, self.internal.counts.demand, strict=True) if work]

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        return f"<Problem{name}: {len(self.nodes)} nodes, {len(self.links)} links, {len(self.failed)} to repair>"


def _number_nodes(nodes: Sequence[Node]) -> dict[Hashable, int]:
    if not nodes:
        raise InputError("the network has no nodes.")
    index: dict[Hashable, int] = {}
    for number, node in enumerate(nodes):
        if index.setdefault(node.id, number) != number:
            raise InputError(f"the node id {node.id!r} is used twice; give each node its own.")
    return index


def _has_two_layers(nodes: Sequence[Node]) -> bool:
    without = [node.id for node in nodes if node.layer is None]
    if without and len(without) < len(nodes):
        raise InputError(f"node {listed(map(repr, without))} has no layer; give every node one, or none.")
    if without and not any(node.control for node in nodes):
        raise InputError("no node is a control node; mark one as control, or name it with --control (control=).")
    return not without


def _check_jobs(problem: Problem) -> None:
    """Raise InputError unless every job has a crew that may do it, and every job and base can be driven to."""
    roster, travel, internal = problem.roster, problem.travel, problem.internal
    if not roster:
        if travel:
            raise InputError("travel times need a roster, which says where the crews start; give one with --roster.")
        return
    if problem.crews != (1,):
        raise InputError("a roster names the crews, so it does not go with a number of crews; leave that out.")
    if len(problem.resources) > 1:
        raise InputError("a roster does not go with resources that change; use shifts and available_from for that.")
    for crew in roster:
        if crew.base is None or (travel and travel.row_of(crew.base) is not None):
            continue
        if crew.base not in internal.number_of:
            raise InputError(f"crew {crew.name!r} has the base {crew.base!r}, which is not a node of the network.")
        if travel:
            raise InputError(f"the travel times lack {crew.base!r}, the base of crew {crew.name!r}.")
    doable = set()
    for job in internal.jobs:
        if (job.skill, job.crew) not in doable and (fault := why_no_crew(job, roster)):
            raise InputError(f"no crew can repair {internal.name_of(job)}: {fault}")
        doable.add((job.skill, job.crew))
        if travel and travel.row_of(job.id) is None:
            raise InputError(f"the travel times lack {internal.name_of(job)}, which is to be repaired.")


def has_chances(problem: Problem) -> bool:
    """Whether something that a plan would repair may be intact. A chance that could not be read does not count."""
    return any(item.demand and isinstance(item.chance, float) for item in problem.internal.items)


# To and from NetworkX


def _attributes(item: Node | Link, **changes: Any) -> dict[str, Any]:
    """The amounts and `control`, and each other field that is not at its default."""
    fields = {name: getattr(item, name, None) for name in ("utility", "demand", "control")} | stated(item) | changes
    return {name: _number(value) for name, value in fields.items() if value is not None}


def _number(value: Any) -> Any:
    """A float in place of a Fraction, where that loses nothing."""
    return plain(value) if isinstance(value, Fraction) and exact(plain(value), "an amount") == value else value


def _fields(data: Mapping[str, Any], names: set[str], owner: str) -> dict[str, Any]:
    chance = read_chance(data.get("chance"), f"the chance of {owner}")
    return {name: data[name] for name in names if name in data} | {"chance": chance}


def _controls(graph: nx.Graph, control: Iterable[Hashable] | Hashable | None) -> set[Hashable]:
    if control is None:
        controls = {node for node, flag in graph.nodes(data="control") if flag}
    elif control in graph or isinstance(control, str) or not isinstance(control, Iterable):
        controls = {control}
    else:
        controls = set(control)
    if unknown := [repr(node) for node in controls if node not in graph]:
        raise InputError(f"control node {listed(unknown)} is not in the network; ids keep their type.")
    return controls


def _settings(graph: nx.Graph, **given: Any) -> dict[str, Any]:
    """Those `given`, unless None, and else the graph's attributes.

    An attribute may mean something else to the graph's owner, so one that is not of our kind is passed over.
    """
    own, given = graph.graph, {name: value for name, value in given.items() if value is not None}
    settings = {"resources": own.get("resources", 1)}
    if looks_like_traffic(own.get("traffic")):
        settings["traffic"] = own["traffic"]
    if callable(service := own.get("service")) or (isinstance(service, str) and service in NAMED_RULES):
        settings["service"] = service
    if looks_like_roster(own.get("roster")):
        settings["roster"] = own["roster"]
    if "roster" in settings | given:
        settings["travel"] = own.get("travel")
    if isinstance(own.get("clock"), Clock):
        settings["clock"] = own["clock"]
    if own.get(_WRITTEN) is True:
        settings |= {name: own.get(name) for name in _OWN_SETTINGS}
    if "crews" not in given:
        try:
            settings["crews"] = checked_crews(own.get("crews", 1))
        except InputError as error:
            _log.warning("The graph's attribute %s Planning for one crew.", error)
    return settings | given


def _amounts(graph: nx.Graph, name: str, default: Number | None) -> dict[Hashable, Any]:
    values = dict(graph.nodes(data=name))
    lacking = [node for node, value in values.items() if value is None]
    if lacking and default is None:
        if len(lacking) < len(values):
            raise InputError(f"node {listed(map(repr, lacking))} has no {name}; give one, or set default_{name}.")
        _log.warning("No node has a %s, so each is 1.", name)
        default = 1
    return values | dict.fromkeys(lacking, default)
