"""What was understood of a network's files, as far as they can be read."""

from collections import Counter
from collections.abc import Sequence
from itertools import compress
from typing import Any

import networkx as nx

from gnnpr.errors import InputError
from gnnpr.formats.lookup import grouped
from gnnpr.formats.network import Strand
from gnnpr.formats.notices import held
from gnnpr.formats.reading import Understanding
from gnnpr.formats.states import is_closed
from gnnpr.formats.tables import Table
from gnnpr.model.amounts import plain
from gnnpr.model.problem import Problem
from gnnpr.model.records import DC, FEEDER, FLOW, TRAFFIC, Link, Node
from gnnpr.model.roster import Crew
from gnnpr.options import Options, Source
from gnnpr.service.zones import label, loop_in, zones_of

_IDS_SHOWN = 5


def inspect(source: Source, **options: Any) -> dict[str, Any]:
    """The facts that `gnnpr inspect --json` prints. `errors` holds what `read` would raise.

    Raises InputError only if a file cannot be loaded at all.
    """
    with held(give=False) as notices:
        facts, errors = _facts(Understanding(source, Options(**options)))
    return facts | {"notices": list(dict.fromkeys(notices)), "errors": errors}


def _facts(understood: Understanding) -> tuple[dict[str, Any], list[str]]:
    network = understood.network
    facts: dict[str, Any] = {"format_version": 1, "source": understood.source, "format": network.format}
    errors = []
    try:
        understood.read_structure()
        nodes = understood.nodes
        facts |= {"nodes": len(nodes.ids), "joints": nodes.joints, "coordinate_system": understood.structure.system}
        facts |= _links(understood, understood.structure.strands, understood.structure.strands)
        understood.read_damage()
        facts |= _links(understood, understood.serving, understood.strands)
        if understood.damage:  # until there is a problem, it is not known what is unreachable
            facts["damage_rows"] = [entry._asdict() for entry in understood.damage.account(lambda _: None)]
        facts["control_nodes"] = list(compress(nodes.ids, understood.controls()))
        facts["failed_nodes"] = sum(map(bool, understood.demands()))
        if understood.settings.service != TRAFFIC:  # whose utility is what it carries
            facts["utility"] = float(sum(understood.amounts.filled("utility")))
        facts |= _problem(understood.problem())
    except InputError as error:
        errors.append(str(error))
    roles: dict[str, Any] = {"nodes": [network.nodes], "links": network.links, "damage": understood.damage_tables}
    facts["tables"] = [_columns(role, table) for role in roles for table in roles[role] if table and table.places]
    return facts, errors


def _columns(role: str, table: Table) -> dict[str, Any]:
    used = {header.strip(): table.used[header] for header in table.headers if header in table.used}
    ignored = [header.strip() for header in table.headers if header not in table.used]
    return {"role": role, "file": table.file, "rows": len(table.places), "columns": used, "ignored": ignored}


def _links(understood: Understanding, serving: list[Strand], strands: list[Strand]) -> dict[str, Any]:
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
        "merged_links": len(serving) - loops - len(copies),
        "self_loops": loops,
        "out_of_service": len(understood.structure.strands) - len(serving),
        "islands": [{"nodes": len(island), "ids": island[:_IDS_SHOWN]} for island in reversed(islands)],
    }


def _problem(problem: Problem) -> dict[str, Any]:
    facts: dict[str, Any] = {
        "repairs": len(problem.failed),
        "unreachable": problem.unreachable,
        "two_layers": problem.two_layers,
        "service": problem.service_name,
        "unit": problem.unit,
    }
    if problem.account is not None:
        facts["damage_rows"] = [entry._asdict() for entry in problem.account]
    if problem.service_name in (FLOW, DC, FEEDER):
        facts["limits"] = _limits(problem)
    if problem.service_name == FEEDER:
        facts["switching"] = _switching(problem)
    if problem.traffic:
        facts["traffic"] = {
            "flows": len(problem.traffic),
            "amount": float(sum(flow.amount for flow in problem.traffic)),
            "chains": sorted({flow.chain for flow in problem.traffic} - {()}),
            "hosts": grouped((function, node.id) for node in problem.nodes for function in node.hosts),
        }
    if problem.clock:
        facts["clock"] = {"start": problem.clock.start.isoformat(), "step_hours": float(problem.clock.hours_a_step)}
    if problem.roster:
        jobs = [problem.internal.items[element] for element in problem.internal.failed.tolist()]
        facts["roster"] = [_crew(crew, jobs) for crew in problem.roster]
    if problem.travel and problem.travel.places:
        facts["travel"] = {"places": len(problem.travel.places), "longest": float(problem.travel.steps.max())}
    return facts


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


def _switching(problem: Problem) -> dict[str, Any]:
    zones = zones_of(problem)
    sources = [node.id for node in problem.nodes if node.control]
    return {
        "switches": len(zones.switches),
        "zones": len(set(zones.of_point)),
        "ties": [switch.id for switch in zones.switches if not switch.closed],
        "off_normal": [switch.id for switch in zones.switches if is_closed(switch) != switch.closed],
        "loop": list(map(label, loop_in(problem.circuits, sources))),
        "customers": float(sum(node.customers or 0 for node in problem.nodes)),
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
