"""Zones: the nodes and links that touch with no switch or valve between them, and so are isolated together."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gnnpr.errors import InputError
from gnnpr.model.problem import Problem
from gnnpr.model.records import Link, Node, Switch
from gnnpr.model.rules import Floats, Ints
from gnnpr.service.flow_network import components


class Zones(NamedTuple):
    """The network's *points* are its nodes, and then the terminal between each switch and its link."""

    switches: list[Switch]  # in the order of their circuits
    circuits: Ints  # of each switch
    poles: Ints  # for each switch, the point on the side of its node and the one on the side of its link
    ends: Ints  # for each circuit, the points at its source and at its target
    of_point: Ints
    of_circuit: Ints
    of_element: Ints

    @property
    def sides(self) -> Ints:
        """The zones of each switch's `poles`. They are the same where a loop goes round it."""
        return self.of_point[self.poles]


def zones_of(problem: Problem) -> Zones:
    """A network that lists no switches or valves has one at every end."""
    links, internal, size = problem.circuits, problem.internal, len(problem.nodes)
    listed = any(link.switches for link in links)
    ends = np.array([internal.number_of[end] for link in links for end in link[:2]], np.int64).reshape(-1, 2)
    switches: list[Switch] = []
    rows = []
    for circuit, link in enumerate(links):
        for switch in link.switches if listed else at_both_ends(link):
            end, terminal = (circuit, link.index(switch.node)), size + len(switches)
            switches.append(switch)
            rows.append((circuit, ends[end], terminal))
            ends[end] = terminal
    table = np.array(rows, np.int64).reshape(-1, 3)
    of_point = components(np.ones(size + len(switches), bool), ends)
    of_circuit, cut = of_point[ends[:, 0]], internal.circuit_elements >= 0
    of_element = np.resize(of_point, len(problem.elements))
    of_element[internal.circuit_elements[cut]] = of_circuit[cut]
    return Zones(switches, table[:, 0], table[:, 1:], ends, of_point, of_circuit, of_element)


def at_both_ends(link: Link) -> tuple[Switch, ...]:
    """Closed switches, with names such as `line 7 at 12`."""
    return tuple(Switch(f"{label(link)} at {end}", end) for end in link[:2])


def is_coupler(link: Link) -> bool:
    """Whether it is a switch itself, or else is known to have no impedance."""
    return link.id in [switch.id for switch in link.switches] or (link.reactance == 0 and not link.resistance)


def loop_in(links: Iterable[Link], sources: Iterable[Hashable]) -> list[Link]:
    """The links of a loop in the normal state, or of a path between two sources; none if it is radial.

    Branches side by side make no loop, even where they run between busbars that couplers join.
    """
    import networkx as nx

    closed, busbars, graph = [link for link in links if not link.is_open], nx.utils.UnionFind(), nx.Graph()
    for link in filter(is_coupler, closed):
        busbars.union(*link[:2])
    for link in closed:
        if not is_coupler(link):
            graph.add_edge(busbars[link.source], busbars[link.target], link=link)
    grid = object()
    graph.add_edges_from((grid, busbars[source]) for source in sources)
    try:
        return [graph.edges[ends]["link"] for ends in nx.find_cycle(graph, grid) if grid not in ends]
    except nx.NetworkXNoCycle:
        return []


def with_normal_state(nodes: Sequence[Node], links: Sequence[Link]) -> list[Link]:
    """For an export that has only the present state: what was opened to isolate a fault is normally closed.

    That is each open link that closes no loop, and is damaged or at a dark part with damage, as a breaker that has
    tripped is. Those nearest to a source come first.
    """
    import networkx as nx

    links, joined, sources = list(links), nx.utils.UnionFind(), [node.id for node in nodes if node.control]
    for ends in sources, *(link[:2] for link in links if not link.is_open):
        joined.union(*ends)
    graph = nx.Graph(link[:2] for link in links)
    graph.add_nodes_from(sources)
    hops = nx.multi_source_dijkstra_path_length(graph, sources) if sources else {}
    hit = [node.id for node in nodes if node.demand] + [end for link in links if link.demand for end in link[:2]]
    dark = {joined[node] for node in hit} - {joined[source] for source in sources}
    bounding = [row for row, link in enumerate(links) if dark & {joined[link.source], joined[link.target]}]
    for circuit in sorted(bounding, key=lambda circuit: hops.get(links[circuit].source, 0)):
        link = links[circuit]
        if joined[link.source] != joined[link.target]:
            joined.union(*link[:2])
            switches = tuple(switch._replace(closed=True, closed_now=switch.closed) for switch in link.switches)
            links[circuit] = link._replace(switches=switches)
    return links


def label(link: Link) -> str:
    return f"{link.source}–{link.target}" if link.id is None else str(link.id)


def amounts(records: Sequence[Any], field: str, default: float = 0) -> Floats:
    """Raises InputError for what is no number."""
    values = [default if (value := getattr(record, field)) is None else value for record in records]
    try:
        return np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"each {field} must be a number: {error}.") from error
