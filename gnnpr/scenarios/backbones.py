"""Traffic, hosts and capacities for any topology."""

from collections import Counter
from itertools import pairwise, permutations
from typing import Any

import networkx as nx
import numpy as np

from gnnpr.model.problem import Problem
from gnnpr.model.records import TRAFFIC, Link
from gnnpr.model.traffic import Flow, as_flow

TRAFFIC_KINDS = ("traffic", "pairs", "chains", "capacity")
_CHAIN, _HOSTS_A_FUNCTION = ("firewall", "inspection", "cache"), 2
_PAIRS = 12
_MOST_SITES = 100  # that send or take traffic under the gravity model
_MARGINS = 1.0, 1.5  # of a link's capacity over its load on shortest paths


def with_traffic(stormed: Problem, graph: nx.Graph, sites: list[Any], kind: str, rng: np.random.Generator) -> Problem:
    """The damage of a problem on this graph, under the graph's own traffic, or else a gravity model among the `sites`.

    `pairs` keeps a few flows, `chains` sends all through three functions, and `capacity` lets the links just carry all.
    """
    traffic = [as_flow(flow)._replace(chain=()) for flow in graph.graph.get("traffic") or _gravity(sites, rng)]
    hosts = {}
    if kind == "pairs":
        traffic = [traffic[row] for row in rng.permutation(len(traffic))[:_PAIRS]]
    if kind == "chains":
        traffic = [flow._replace(chain=_CHAIN) for flow in traffic]
        hosts = {name: [sites[row] for row in rng.permutation(len(sites))[:_HOSTS_A_FUNCTION]] for name in _CHAIN}
    nodes = [
        node._replace(control=False, hosts=tuple(name for name in hosts if node.id in hosts[name]))
        for node in stormed.nodes
    ]
    links = _dimensioned(stormed.links, graph, traffic, rng) if kind == "capacity" else stormed.links
    return stormed.replace(nodes=nodes, links=links, traffic=traffic, service=TRAFFIC)


def _gravity(sites: list[Any], rng: np.random.Generator) -> list[tuple[Any, Any, int]]:
    """The traffic between two sites is the product of their sizes."""
    rows = np.sort(rng.permutation(len(sites))[:_MOST_SITES])
    sizes = {sites[row]: rng.lognormal(1, 0.8) for row in rows}
    return [(a, b, 1 + int(sizes[a] * sizes[b])) for a, b in permutations(sizes, 2)]


def _dimensioned(links: tuple[Link, ...], graph: nx.Graph, traffic: list[Flow], rng: np.random.Generator) -> list[Link]:
    """A link that no shortest path needs still gets a part of the mean load."""
    paths = {source: nx.shortest_path(graph, source) for source in {flow.source for flow in traffic}}
    loads: Any = Counter()
    for source, target, amount, _ in traffic:
        for arc in pairwise(paths[source].get(target, ())):
            loads[arc] += amount
    least = loads.total() / len(links) / 8
    busier = (max(loads[link[:2]], loads[link[1::-1]], least) for link in links)
    return [
        link._replace(capacity=1 + int(load * rng.uniform(*_MARGINS))) for link, load in zip(links, busier, strict=True)
    ]
