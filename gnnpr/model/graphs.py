"""Problems to and from NetworkX graphs."""

from __future__ import annotations

import logging
from collections.abc import Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from gnnpr.errors import InputError, listed
from gnnpr.model.amounts import Number, exact, plain
from gnnpr.model.chances import read_chance
from gnnpr.model.checking import link_name
from gnnpr.model.clock import Clock
from gnnpr.model.crews import checked_crews
from gnnpr.model.records import Link, Node, stated
from gnnpr.model.roster import looks_like_roster
from gnnpr.model.service_rules import CONNECTED, NAMED_RULES

if TYPE_CHECKING:
    import networkx as nx

    from gnnpr.model.problem import Problem

_log = logging.getLogger("gnnpr")
_JOB_FIELDS = ("skill", "crew", "not_before")
_WRITTEN = "gnnpr"  # the graph attribute that marks our own graphs, all of whose attributes mean what we mean


def arguments_in(
    graph: nx.Graph,
    control: Iterable[Hashable] | Hashable | None,
    default_utility: Number | None,
    default_demand: Number | None,
    given: Mapping[str, Any],
) -> dict[str, Any]:
    """The arguments of a Problem. Those `given`, unless None, replace the graph's attributes."""
    if not callable(getattr(graph, "edges", None)):
        raise InputError(
            f"a NetworkX graph is needed, not a {type(graph).__name__}; gnnpr.learning.from_pyg takes PyG's Data."
        )
    controls = _controls(graph, control)
    utility = _amounts(graph, "utility", default_utility)
    demand = _amounts(graph, "demand", default_demand)
    settings = _settings(graph, {name: value for name, value in given.items() if value is not None})
    ours = graph.graph.get(_WRITTEN) is True
    has_flows = ours or settings.get("service", CONNECTED) != CONNECTED
    job_fields = _JOB_FIELDS if ours or "roster" in settings else ()
    node_fields = ("name", "layer", *job_fields, *(("supply", "load") if has_flows else ()))
    node_fields += ("equipment",) if ours else ()
    flow_fields = ("capacity", "reactance", "controllable", "one_way") if has_flows else ()
    link_fields = ("demand", "supporter", *job_fields, *flow_fields, *(("id",) if has_flows or job_fields else ()))
    nodes = [
        Node(
            v,
            utility[v],
            demand[v],
            v in controls,
            position=data.get("pos"),
            **_fields(data, node_fields, f"node {v!r}"),
        )
        for v, data in graph.nodes(data=True)
    ]
    links = []
    for a, b, data in graph.edges(data=True):
        ends = (b, a) if data.get("one_way") and data.get("source") == b else (a, b)
        links.append(Link(*ends, **_fields(data, link_fields, link_name(ends))))
    return {"nodes": nodes, "links": links, "name": graph.name, **settings}


def graph_of(problem: Problem) -> nx.Graph:
    import networkx as nx

    parallel = len({frozenset(link[:2]) for link in problem.circuits}) < len(problem.circuits)
    graph = (nx.MultiGraph if parallel else nx.Graph)(name=problem.name, service=problem.service, **{_WRITTEN: True})
    for name in "resources", "crews":
        entries = [_number(amount) for amount in getattr(problem, name)]
        graph.graph[name] = entries if len(entries) > 1 else entries[0]
    for name in "roster", "travel", "clock", "unit", "hydraulics", "step_length":
        if value := getattr(problem, name):
            graph.graph[name] = value
    for node in problem.nodes:
        attributes = _attributes(
            stated(node)
            | {"utility": node.utility, "demand": node.demand, "control": node.control}
            | {"id": None, "position": None, "pos": node.position}
        )
        graph.add_node(node.id, **attributes)
    for link in problem.circuits:
        # An undirected graph forgets which end came first.
        source = link.source if link.one_way else None
        graph.add_edge(
            *link[:2], **_attributes(stated(link) | {"demand": link.demand, "source": source, "target": None})
        )
    return graph


def _attributes(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _number(value) for name, value in fields.items() if value is not None}


def _number(value: Any) -> Any:
    """A float in place of a Fraction, where that loses nothing."""
    return plain(value) if isinstance(value, Fraction) and exact(plain(value), "an amount") == value else value


def _fields(data: Mapping[str, Any], names: Sequence[str], owner: str) -> dict[str, Any]:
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


def _settings(graph: nx.Graph, given: dict[str, Any]) -> dict[str, Any]:
    """An attribute may mean something else to the graph's owner, so one that is not of our kind is passed over."""
    own = graph.graph
    settings = {"resources": own.get("resources", 1)}
    if callable(service := own.get("service")) or (isinstance(service, str) and service in NAMED_RULES):
        settings["service"] = service
    if looks_like_roster(own.get("roster")):
        settings["roster"] = own["roster"]
    if "roster" in settings | given:
        settings["travel"] = own.get("travel")
    if isinstance(own.get("clock"), Clock):
        settings["clock"] = own["clock"]
    if own.get(_WRITTEN) is True:
        settings |= {name: own.get(name) for name in ("unit", "hydraulics", "step_length")}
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
