"""Writing the scenario file, and reading what its version 3 adds to node-link JSON.

A problem is written in the lowest version that holds it, so that the oldest gnnpr that can plan it opens it.
"""

import json
import re
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from fractions import Fraction
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from gnnpr.errors import InputError
from gnnpr.formats.tables.table import Network
from gnnpr.model.amounts import exact, plain
from gnnpr.model.chances import UnreadChance
from gnnpr.model.clock import Clock
from gnnpr.model.problem import Problem
from gnnpr.model.records import Link, Node, stated
from gnnpr.model.roster import Crew
from gnnpr.model.service_rules import CONNECTED

_LIMITS = {"capacity", "reactance", "controllable"}
_OF_VERSION_3 = {"supply", "load", "skill", "crew", "not_before", "equipment", *_LIMITS}
_TIMES = ("demand", "not_before", "available_from", "from", "length", "every", "clock_changes")
_RATIO = re.compile(r"-?\d{1,40}/[1-9]\d{0,40}")  # 20 minutes are "1/3" of an hour, which no decimal holds


def scenario_json(problem: Problem) -> str:
    """The scenario file of a problem, with a line for each node and link.

    Raises InputError if its service is a function, which no file holds.
    """
    if callable(problem.service):
        raise InputError('a scenario file cannot hold a function as its service; use replace(service="connected").')
    added = _settings(problem)
    has_flows = problem.service != CONNECTED or any(_LIMITS & stated(link).keys() for link in problem.circuits)
    links = problem.circuits if has_flows else problem.links
    parallel = len({frozenset(link[:2]) for link in links}) < len(links)
    graph: dict[str, Any] = {"name": problem.name, "resources": _one_or_list(map(plain, problem.resources))}
    if problem.crews != (1,):
        graph["crews"] = _one_or_list(problem.crews)
    nodes, edges = [_node(node) for node in problem.nodes], [_link(link) for link in links]
    fields = set().union(*nodes, *edges)
    version = 3 if added or parallel or fields & _OF_VERSION_3 else 2 if "crews" in graph or "chance" in fields else 1
    if version == 3 and problem.drawing and problem.drawing.system:
        added["crs"] = problem.drawing.system
    return (
        f'{{"format_version": {version}, "directed": false, "multigraph": {json.dumps(parallel)},\n'
        f' "graph": {_json(graph | added, version)},\n'
        f' "nodes": [{_lines(nodes, version)}],\n "edges": [{_lines(edges, version)}]}}\n'
    )


def read_version_3(file: str, network: Network) -> None:
    """Convert what JSON has no type for. Raises InputError if it is malformed."""
    graph, network.ours = network.attributes, True
    for table in network.links:
        table.key = "id" if "id" in table.headers else None
    for table in filter(None, (network.nodes, *network.links)):
        for header in set(_TIMES) & set(table.headers):
            table.put(header, map(_fraction, table.exactly(header).values))
    crews = [crew for crew in graph["roster"] if isinstance(crew, dict)] if type(graph.get("roster")) is list else []
    for record in (*crews, *(crew["shift"] for crew in crews if isinstance(crew.get("shift"), dict))):
        record.update({key: _fraction(record[key]) for key in _TIMES if isinstance(record.get(key), str | list)})
    for name in "unit", "hydraulics", "crs":
        if not isinstance(graph.get(name), str | None):
            raise InputError(f"{file}: the graph's {name} must be text.")
    network.unit, network.hydraulics = graph.get("unit"), graph.get("hydraulics")
    if network.nodes and graph.get("crs"):
        network.nodes.system = graph["crs"]
    if (clock := graph.get("clock")) is not None:
        try:
            start = datetime.fromisoformat(clock["start"])
            if zone := clock.get("timezone"):
                start = start.astimezone(ZoneInfo(zone)) if start.tzinfo else start.replace(tzinfo=ZoneInfo(zone))
            graph["clock"] = Clock(start, timedelta(seconds=clock.get("step_seconds", 3600)))
        except (ValueError, TypeError, KeyError, OverflowError, OSError) as error:
            raise InputError(
                f"{file}: the graph's clock must be of the form "
                '{"start": "2026-12-21T06:00", "timezone": "Europe/Oslo", "step_seconds": 3600}.'
            ) from error


def json_value(value: object) -> object:
    """JSON for the ids and positions that `json` does not know."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def _fraction(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_fraction, value))
    return Fraction(value) if isinstance(value, str) and _RATIO.fullmatch(value) else value


def _settings(problem: Problem) -> dict[str, Any]:
    settings: dict[str, Any] = {"service": None if problem.service == CONNECTED else problem.service}
    settings["roster"] = [_crew(crew) for crew in problem.roster] or None
    if travel := problem.travel:
        settings["travel"] = {"places": travel.places, "steps": travel.steps}
    if clock := problem.clock:
        start, zone = clock.start.isoformat(), getattr(clock.start.tzinfo, "key", None)
        settings["clock"] = _given({"start": start, "timezone": zone, "step_seconds": clock.step.total_seconds()})
    return _given(settings | {"unit": problem.unit, "hydraulics": problem.hydraulics})


def _crew(crew: Crew) -> dict[str, Any]:
    fields: dict[str, Any] = {"name": crew.name, "base": crew.base}
    fields["skills"] = None if crew.skills is None else sorted(crew.skills)
    fields["available_from"] = crew.available_from or None
    if shift := crew.shift:
        times = {"from": shift.start, "length": shift.length, "every": shift.every}
        fields["shift"] = _given(times | {"clock_changes": shift.clock_changes or None})
    return _given(fields)


def _node(node: Node) -> dict[str, Any]:
    first = {"id": node.id, "name": node.name, "utility": plain(node.utility), "demand": node.demand}
    first |= {"control": node.control or None, "layer": node.layer, "pos": node.position, "chance": _chance(node)}
    return _given(first | _added(node))


def _link(link: Link) -> dict[str, Any]:
    return _given(stated(link) | {"demand": link.demand or None, "chance": _chance(link)} | _added(link))


def _added(item: Node | Link) -> dict[str, Any]:
    added = {name: value for name, value in stated(item).items() if name in _OF_VERSION_3}
    return added | {name: plain(added[name]) for name in ("supply", "load", "capacity") if name in added}


def _chance(item: Node | Link) -> float | None:
    return None if item.chance == 1 or isinstance(item.chance, UnreadChance) else item.chance


def _given(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _one_or_list(entries: Iterable[Any]) -> Any:
    entries = list(entries)
    return entries if len(entries) > 1 else entries[0]


def _lines(records: Iterable[dict[str, Any]], version: int) -> str:
    return ",".join(f"\n  {_json(record, version)}" for record in records)


def _json(record: dict[str, Any], version: int) -> str:
    def convert(value: object) -> object:
        if isinstance(value, Fraction) and (version < 3 or exact(plain(abs(value)), "an amount") == abs(value)):
            return plain(value)
        return json_value(value)

    return json.dumps(record, default=convert)
