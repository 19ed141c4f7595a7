"""What was understood of a network's files, as far as they can be read."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import networkx as nx

from gnnpr.errors import InputError
from gnnpr.formats.meaning.understanding import Understanding
from gnnpr.formats.reading import understand
from gnnpr.formats.tables.table import Table
from gnnpr.model.amounts import plain
from gnnpr.model.problem import Problem
from gnnpr.model.records import DC, FLOW, Link, Node
from gnnpr.model.roster import Crew
from gnnpr.options import Options, Source

_IDS_SHOWN = 5


def inspect(source: Source, **options: Any) -> dict[str, Any]:
    """The facts that `gnnpr inspect --json` prints. `errors` holds what `read` would raise.

    Raises InputError only if a file cannot be loaded at all.
    """
    understood = understand(source, Options(**options))
    facts: dict[str, Any] = {"format_version": 1, "source": os.fspath(source), "format": understood.network.format}
    errors: list[str] = []

    @contextmanager
    def stage() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            errors.append(str(error))

    with stage():
        facts |= {"nodes": len(understood.nodes.ids), "joints": understood.nodes.joints}
        facts["coordinate_system"] = understood.structure.system
    for count in () if errors else (_controls, _account, _links, _failed, _utility, _problem):
        with stage():
            facts |= count(understood)
    network = understood.network
    roles = [("nodes", network.nodes), *(("links", table) for table in network.links)]
    roles += [("damage", table) for table in understood.damage_tables]
    facts["tables"] = [_columns(role, table) for role, table in roles if table and table.rows]
    return facts | {"notices": list(dict.fromkeys(understood.notices)), "errors": list(dict.fromkeys(errors))}


def _columns(role: str, table: Table) -> dict[str, Any]:
    used = {header.strip(): table.used[header] for header in table.headers if header in table.used}
    ignored = [header.strip() for header in table.headers if header not in table.used]
    return {"role": role, "file": table.file, "rows": len(table.rows), "columns": used, "ignored": ignored}


def _controls(understood: Understanding) -> dict[str, Any]:
    return {
        "control_nodes": [node for node, flag in zip(understood.nodes.ids, understood.controls, strict=True) if flag]
    }


def _links(understood: Understanding) -> dict[str, Any]:
    strands, listed = understood.strands, len(understood.structure.strands)
    out_of_service = listed - len(understood.serving)
    loops = sum(strand.source == strand.target for strand in strands)
    copies = Counter(strand.ends for strand in strands if strand.source != strand.target)
    intact = {(strand.ends, own) for strand in strands if not strand.demand for own in (strand.id, None)}
    graph = nx.Graph(map(tuple, copies))
    graph.add_nodes_from(understood.nodes.ids)
    order = {node: number for number, node in enumerate(understood.nodes.ids)}
    islands = sorted((sorted(island, key=order.__getitem__) for island in nx.connected_components(graph)), key=len)
    return {
        "links": len(copies),
        "cut_links": len({(s.ends, s.id) for s in strands if s.demand and s.ends in copies} - intact),
        "merged_links": listed - out_of_service - loops - len(copies),
        "self_loops": loops,
        "out_of_service": out_of_service,
        "islands": [{"nodes": len(island), "ids": island[:_IDS_SHOWN]} for island in reversed(islands)],
    }


def _failed(understood: Understanding) -> dict[str, Any]:
    return {"failed_nodes": sum(map(bool, understood.demands))}


def _utility(understood: Understanding) -> dict[str, Any]:
    return {"utility": float(sum(understood.utilities))}


def _problem(understood: Understanding) -> dict[str, Any]:
    problem = understood.draft().problem()
    facts: dict[str, Any] = {
        "repairs": len(problem.failed),
        "unreachable": problem.unreachable,
        "two_layers": problem.two_layers,
    }
    facts |= {"service": problem.service_name, "unit": problem.unit}
    if problem.account is not None:
        facts["damage_rows"] = [entry._asdict() for entry in problem.account]
    if understood.flows and problem.service_name in (FLOW, DC):
        facts["limits"] = _limits(problem)
    if problem.clock:
        facts["clock"] = {"start": problem.clock.start.isoformat(), "step_hours": float(problem.clock.hours_a_step)}
    if problem.roster:
        jobs = [problem.internal.items[element] for element in problem.internal.failed.tolist()]
        facts["roster"] = [_crew(crew, jobs) for crew in problem.roster]
    if problem.travel and problem.travel.places:
        facts["travel"] = {"places": len(problem.travel.places), "longest": float(problem.travel.steps.max())}
    return facts


def _account(understood: Understanding) -> dict[str, Any]:
    """Until there is a problem, it is not known what is unreachable."""
    damage = understood.damage
    return {"damage_rows": [entry._asdict() for entry in damage.account(lambda _: None)]} if damage else {}


def _limits(problem: Problem) -> dict[str, Any]:
    supplies = [node.supply for node in problem.nodes if node.control]
    loads = [node.utility if node.load is None else node.load for node in problem.nodes]
    capacities = [link.capacity for link in problem.circuits if link.capacity is not None]
    return {
        "supply": float(sum(filter(None, supplies))),
        "unlimited_supplies": supplies.count(None),
        "load": float(sum(loads)),
        "circuits": len(problem.circuits),
        "with_capacity": len(capacities),
        "capacities": [float(min(capacities)), float(max(capacities))] if capacities else None,
        "with_reactance": sum(link.reactance is not None for link in problem.circuits),
        "controllable": sum(link.controllable for link in problem.circuits),
    }


def _crew(crew: Crew, jobs: Sequence[Node | Link]) -> dict[str, Any]:
    shift = crew.shift and {"from": crew.shift.start, "length": crew.shift.length, "every": crew.shift.every}
    return {
        "name": crew.name,
        "base": crew.base,
        "skills": None if crew.skills is None else sorted(crew.skills),
        "available_from": plain(crew.available_from),
        "shift": shift and {name: plain(time) for name, time in shift.items()},
        "may_do": sum(map(crew.may_do, jobs)),
    }
