"""Writing the scenario file, and reading what its versions 3 and 4 add to node-link JSON.

A problem is written in the lowest version that holds it, so that the oldest gnnpr that can plan it opens it.
"""

import json
import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from fractions import Fraction
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from gnnpr.errors import InputError
from gnnpr.formats.tables import Network
from gnnpr.model.amounts import UnreadChance, exact, plain
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED, FEEDER, TRAFFIC, Link, Node, stated
from gnnpr.model.roster import Clock, Crew

_LIMITS = {"capacity", "reactance", "controllable", "one_way", "switches"}
# The keys of the graph, of nodes and of links that each version has added.
_ADDED_IN = {
    2: {"crews", "chance"},
    3: {"service", "roster", "travel", "clock", "unit", "hydraulics", "supply", "load", "equipment", *_LIMITS}
    | {"skill", "crew", "not_before"},
    4: {"step_seconds", "traffic", "least_voltage", "overtime", *Node._fields[Node._fields.index("hosts") :]}
    | {*Link._fields[Link._fields.index("one_way") :]},
}
_AMOUNTS = "utility", "supply", "load", "capacity"
_TIMES = {"demand", "not_before", "available_from", "from", "length", "every", "clock_changes"}
_TIMES |= {"deadline", "overtime", "earlier_stages"}
_RATIO = re.compile(r"-?\d{1,40}/[1-9]\d{0,40}")  # 20 minutes are "1/3" of an hour, which no decimal holds


def scenario_json(problem: Problem) -> str:
    """The scenario file of a problem, with a line for each node and link.

    Raises InputError if its service is a function, which no file holds.
    """
    if callable(problem.service):
        raise InputError('a scenario file cannot hold a function as its service; use replace(service="connected").')
    has_flows = problem.service != CONNECTED or any(_LIMITS & _fields(link).keys() for link in problem.circuits)
    links = problem.circuits if has_flows else problem.links
    parallel = len({frozenset((link.source, link.target)) for link in links}) < len(links)
    graph = _graph(problem)
    nodes = list(map(_node, problem.nodes))
    edges = list(map(_fields, links))
    keys = set(graph).union(*nodes, *edges, *graph.get("roster", ()))
    version = max([3 if parallel else 1, *(version for version, added in _ADDED_IN.items() if keys & added)])
    if not all(isinstance(record.get("skill", ""), str) for record in nodes + edges):
        version = 4  # a job that needs several skills
    if problem.service in (FEEDER, TRAFFIC):
        version = 4
    if version >= 3 and problem.drawing and problem.drawing.system:
        graph["crs"] = problem.drawing.system

    def convert(value: object) -> object:
        if isinstance(value, Fraction) and (version < 3 or exact(plain(abs(value)), "an amount") == abs(value)):
            return plain(value)
        return sorted(value) if isinstance(value, frozenset) else json_value(value)

    def lines(records: list[dict[str, Any]]) -> str:
        return ",".join(f"\n  {json.dumps(record, default=convert)}" for record in records)

    return (
        f'{{"format_version": {version}, "directed": false, "multigraph": {json.dumps(parallel)},\n'
        f' "graph": {json.dumps(graph, default=convert)},\n'
        f' "nodes": [{lines(nodes)}],\n "edges": [{lines(edges)}]}}\n'
    )


def json_value(value: object) -> object:
    """JSON for the ids and positions that `json` does not know."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def _graph(problem: Problem) -> dict[str, Any]:
    graph = {
        "name": problem.name,
        "resources": _one_or_list(list(map(plain, problem.resources))),
        "crews": None if problem.crews == (1,) else _one_or_list(problem.crews),
        "service": None if problem.service == CONNECTED else problem.service,
        "roster": list(map(_crew, problem.roster)) or None,
    }
    graph |= {"least_voltage": problem.least_voltage, "spread": problem.spread}
    if problem.travel:
        graph["travel"] = {"places": problem.travel.places, "steps": problem.travel.steps}
    if problem.traffic:
        graph["traffic"] = list(map(stated, problem.traffic))
    seconds = {"step_seconds": problem.step.total_seconds()}
    if problem.clock:
        start = problem.clock.start
        graph["clock"] = _given({"start": start.isoformat(), "timezone": getattr(start.tzinfo, "key", None)} | seconds)
    elif problem.step_length:
        graph |= seconds
    return _given(graph | {"unit": problem.unit, "hydraulics": problem.hydraulics})


def _crew(crew: Crew) -> dict[str, Any]:
    fields: dict[str, Any] = {
        "name": crew.name,
        "base": crew.base,
        "skills": crew.skills,
        "available_from": crew.available_from or None,
        "overtime": crew.overtime or None,
    }
    if shift := crew.shift:
        times = {"from": shift.start, "length": shift.length, "every": shift.every}
        fields["shift"] = _given(times | {"clock_changes": shift.clock_changes or None})
    return _given(fields)


def _node(node: Node) -> dict[str, Any]:
    always = {"id": node.id, "name": node.name, "utility": plain(node.utility), "demand": node.demand}
    # Stored runs hold digests of this text, so the keys keep their order.
    return _given(always | {"control": node.control or None, "layer": node.layer}) | _fields(node)


def _fields(item: Any) -> dict[str, Any]:
    """Those of a record that are not at their default."""
    fields: dict[str, Any] = {}
    for name, value in stated(item).items():
        if name in _AMOUNTS:
            fields[name] = plain(value)
        elif name in ("switches", "earlier_stages"):
            fields[name] = list(map(_fields, value))
        elif not isinstance(value, UnreadChance):
            fields["pos" if name == "position" else name] = value
    return fields


def _given(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _one_or_list(entries: Sequence[Any]) -> Any:
    return entries if len(entries) > 1 else entries[0]


def read_own_fields(file: str, network: Network) -> None:
    """Convert what JSON has no type for. Raises InputError if it is malformed."""
    graph, network.ours = network.attributes, True
    for name in "unit", "hydraulics", "crs":
        if not isinstance(graph.get(name), str | None):
            raise InputError(f"{file}: the graph's {name} must be text.")
    network.unit, network.hydraulics = graph.get("unit"), graph.get("hydraulics")
    for table in network.tables:
        table.key = "id" if "id" in table.cells else ""
        table.system = graph.get("crs")
        for header in _TIMES.intersection(table.headers):
            table.put(header, map(_with_fractions, table.values(header)))
    graph["roster"] = _with_fractions(graph.get("roster"))
    try:
        if "step_seconds" in graph:
            graph["step_length"] = timedelta(seconds=graph["step_seconds"])
        if (clock := graph.get("clock")) is not None:
            start = datetime.fromisoformat(clock["start"])
            if zone := clock.get("timezone"):
                start = start.astimezone(ZoneInfo(zone)) if start.tzinfo else start.replace(tzinfo=ZoneInfo(zone))
            graph["clock"] = Clock(start, timedelta(seconds=clock.get("step_seconds", 3600)))
    except (ValueError, TypeError, KeyError, OverflowError, OSError) as error:
        raise InputError(
            f"{file}: step_seconds must be a number, and the graph's clock must be of the form "
            '{"start": "2026-12-21T06:00", "timezone": "Europe/Oslo", "step_seconds": 3600}.'
        ) from error


def _with_fractions(value: Any) -> Any:
    """A time, or a roster with the times in it."""
    if isinstance(value, list):
        return list(map(_with_fractions, value))
    if isinstance(value, dict):
        return value | {key: _with_fractions(value[key]) for key in value if key in _TIMES or key == "shift"}
    return Fraction(value) if isinstance(value, str) and _RATIO.fullmatch(value) else value
