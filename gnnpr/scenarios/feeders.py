"""Switched radial feeders on any topology, after a storm."""

from typing import Any

import networkx as nx
import numpy as np

from gnnpr.model.records import Link, Node, Switch

_SITES_A_SOURCE, _SITES_A_TIE = 60, 12
_MW_A_CUSTOMER, _MVAR_A_MW = 0.002, 0.3
_SAG = 0.015, 0.045  # per unit, at the worst place in the normal state
_MARGIN = 1.15, 2.5  # of a line's rating over its normal load


def stormy_feeders(graph: nx.Graph, sites: list[Any], rng: np.random.Generator) -> tuple[list[Node], list[Link]]:
    """A random forest over these connected nodes, with some of the other links as ties. Limits sometimes bind."""
    mesh, grid = nx.Graph(graph.edges(sites)), object()
    hubs = sorted(sites, key=lambda site: -mesh.degree[site] * rng.uniform(0.5, 1))
    sources = hubs[: 1 + len(sites) // _SITES_A_SOURCE]
    for a, b, own in mesh.edges(data=True):
        own["weight"] = rng.uniform(0.2, 1) / (1 + 4 * (a in sources or b in sources))  # so several leave each source
    mesh.add_edges_from(((grid, source) for source in sources), weight=0)
    forest = nx.minimum_spanning_tree(mesh)
    lines = list(nx.bfs_edges(forest, grid))[len(sources) :]
    spare = [ends for ends in mesh.edges if not forest.has_edge(*ends)]
    ties = [spare[row] for row in rng.permutation(len(spare))[: 1 + len(sites) // _SITES_A_TIE]]

    customers = {site: int(rng.lognormal(4, 0.9)) * (site not in sources) for site in sites}
    flow, sag = {site: count * _MW_A_CUSTOMER for site, count in customers.items()}, dict.fromkeys(sources, 0.0)
    nodes = []
    for site, load in flow.items():
        about, load = graph.nodes[site], round(load, 3)
        place = Node(site, load, 0, site in sources, about.get("name"), about.get("pos"), load=load)
        nodes.append(place._replace(reactive_load=round(load * _MVAR_A_MW, 4), customers=customers[site]))
    for a, b in reversed(lines):
        flow[a] += flow[b]
    for a, b in lines:
        sag[b] = sag[a] + mesh[a][b]["weight"] * flow[b] * (1 + _MVAR_A_MW)
    per_unit = 100 * rng.uniform(*_SAG) / (max(sag.values()) or 1)  # on 100 MVA

    switched, hit, margin, links = rng.uniform(0.2, 0.55), rng.uniform(0.1, 0.35), rng.uniform(*_MARGIN), []
    least = max(flow[b] for _, b in lines) * rng.uniform(0.3, 0.9) + _MW_A_CUSTOMER
    for row, (a, b) in enumerate(lines + ties):
        is_tie, impedance = row >= len(lines), round(mesh[a][b]["weight"] * per_unit, 5)
        ends = [end for end in (a, b) if rng.random() < switched or (end == a and (is_tie or a in sources))]
        links.append(
            Link(
                a,
                b,
                int(rng.integers(1, 11) * (rng.random() < hit)),
                id=f"L{row}",
                capacity=round(margin * max(0 if is_tie else flow[b], least), 3),
                reactance=impedance,
                resistance=impedance,
                switches=tuple(Switch(f"L{row} at {end}", end, not is_tie or end != a) for end in ends),
            )
        )
    return nodes, links
