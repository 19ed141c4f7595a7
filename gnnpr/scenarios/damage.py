"""Seeded scenarios, and the kinds of damage."""

from collections.abc import Container, Hashable, Sequence

import networkx as nx
import numpy as np

from gnnpr.errors import InputError
from gnnpr.model.amounts import Number
from gnnpr.model.problem import Problem
from gnnpr.model.records import DC, FEEDER, FLOW, Link, Node
from gnnpr.scenarios import topologies
from gnnpr.scenarios.backbones import TRAFFIC_KINDS, with_traffic
from gnnpr.scenarios.feeders import stormy_feeders
from gnnpr.scenarios.random_graphs import connected_gnp, one_of
from gnnpr.scenarios.supply_networks import damaged_grid

KINDS = ("compliant", "adversarial", "heavy")  # every node fails, and no link
LINK_KINDS = ("cut", "storm")
UNSEEN_KINDS = ("unseen", "unseen-links")
RULE_KINDS = (*TRAFFIC_KINDS, FLOW, DC, FEEDER)  # each brings its own rule of service, and cuts links
ALL_KINDS = (*KINDS, *LINK_KINDS, *UNSEEN_KINDS, *RULE_KINDS)
_STORM_LINKS, _STORM_NODES = 0.6, 0.25  # the shares that a storm hits


class Draft:
    """A scenario in the making: an array for each field, in the order of the graph's nodes or of `ends`."""

    def __init__(self, graph: nx.Graph) -> None:
        self.graph, self.size, self.ends = graph, len(graph), list(graph.edges())
        self.control = np.zeros(self.size, bool)
        self.utility, self.demand = np.zeros((2, self.size), int)
        self.chance = np.ones(self.size)
        self.link_demand, self.link_chance = np.zeros(len(self.ends), int), np.ones(len(self.ends))

    def clear_controls(self) -> None:
        """Control nodes work, and give no utility of their own."""
        self.utility[self.control] = self.demand[self.control] = 0
        self.chance[self.control] = 1

    def problem(self, resources: Number | Sequence[Number] = 1, name: str = "") -> Problem:
        columns = (column.tolist() for column in (self.utility, self.demand, self.control, self.chance))
        nodes = [
            Node(v, utility, demand, control, data.get("name"), data.get("pos"), chance=chance)
            for (v, data), utility, demand, control, chance in zip(self.graph.nodes(data=True), *columns, strict=True)
        ]
        rows = zip(self.ends, self.link_demand.tolist(), self.link_chance.tolist(), strict=True)
        return Problem(nodes, [Link(a, b, demand, chance=chance) for (a, b), demand, chance in rows], resources, name)


def generate(
    topology: str | nx.Graph = "gnp",
    kind: str = "compliant",
    resources: Number | Sequence[Number] = 1,
    seed: int = 0,
    nodes: int = 19,
) -> Problem:
    """A seeded scenario.

    `topology` is a graph, a built-in name, or `gnp` for a connected G(`nodes`, 0.2). In the kinds `compliant`,
    `adversarial` and `heavy`, every other node has failed. `cut` cuts every link, and `storm` hits some links and
    some nodes. `unseen` and `unseen-links` give each node or link that is out of sight a chance of damage. All
    these have one random control node.

    `traffic` is a storm under that rule, with the topology's own matrix or else a gravity model. `pairs` keeps 12 of
    its flows, `chains` sends all through three functions, and `capacity` limits the links. `flow` and `dc` make a
    damaged power grid, and `feeder` radial feeders with switches and ties.

    Raises InputError for an unknown topology or kind.
    """
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed is {seed!r}; it must be a whole number, 0 or more.")
    rng = np.random.default_rng(seed)
    if isinstance(topology, str):
        topology = connected_gnp(nodes, 0.2, rng) if topology == "gnp" else topologies.load(topology)
    if kind not in ALL_KINDS:
        raise InputError(f"no kind of scenario is called {kind!r}; use one of {', '.join(ALL_KINDS)}.")
    if not topology:
        raise InputError("the network has no nodes.")
    name = f"{topology.name} {kind}".strip()
    if kind not in RULE_KINDS:
        return (all_nodes_failed if kind in KINDS else _storm)(topology, kind, rng).problem(resources, name)
    if len(sites := _mainland(topology)) < 2:
        raise InputError(f"the kind {kind} needs a network with links.")
    if kind in TRAFFIC_KINDS:
        return with_traffic(_storm(topology, "storm", rng).problem(resources, name), topology, sites, kind, rng)
    if kind == FEEDER:
        return Problem(*stormy_feeders(topology, sites, rng), resources, name, service=kind, unit="MW")
    return Problem(*damaged_grid(topology, sites, rng), resources, name, service=kind)


def all_nodes_failed(graph: nx.Graph, kind: str, rng: np.random.Generator) -> Draft:
    """For one of `KINDS`. `adversarial` hides a rich node behind poor ones."""
    draft, size, mainland = Draft(graph), len(graph), _mainland(graph)
    if kind == "heavy":
        draft.utility, draft.demand = np.minimum(1 + rng.pareto(1, size), 100).astype(int), rng.integers(1, 11, size)
    else:
        draft.utility, draft.demand = rng.integers(1, 5, size), rng.integers(1, 3, size)
    control = one_of(mainland, rng)
    draft.control = _among(graph, [control])
    if kind == "adversarial" and (far := [v for v in mainland if v != control and v not in graph[control]]):
        hidden = one_of(far, rng)
        poor, rich = _among(graph, graph[hidden]), _among(graph, [hidden])
        draft.utility[poor], draft.demand[poor] = 1, 2
        draft.utility[rich], draft.demand[rich] = 10, 1
    draft.clear_controls()
    return draft


def _storm(graph: nx.Graph, kind: str, rng: np.random.Generator) -> Draft:
    """For a kind that cuts links, or that nobody has seen yet. What touches the control node is in sight."""
    draft, size, links = Draft(graph), len(graph), graph.size()
    control = one_of(_mainland(graph), rng)
    draft.control = _among(graph, [control])
    if kind == "storm":
        draft.demand = rng.integers(1, 11, size) * (rng.random(size) < _STORM_NODES)
        draft.link_demand = rng.integers(1, 16, links) * (rng.random(links) < _STORM_LINKS)
    if kind == "unseen":
        draft.utility, draft.demand = rng.integers(1, 5, size), rng.integers(1, 3, size)
        draft.chance = np.where(_among(graph, graph[control]), 1, rng.integers(1, 10, size) / 10)
    else:
        draft.utility = np.minimum(10 * (1 + rng.pareto(1.2, size)), 1000).astype(int)
    if kind == "cut":
        draft.link_demand = rng.integers(1, 16, links)
    if kind == "unseen-links":
        draft.link_demand = rng.integers(1, 11, links)
        draft.link_chance = np.where([control in ends for ends in draft.ends], 1, rng.integers(1, 10, links) / 10)
    draft.clear_controls()
    return draft


def _among(graph: nx.Graph, nodes: Container[Hashable]) -> np.ndarray:
    return np.array([v in nodes for v in graph])


def _mainland(graph: nx.Graph) -> list[Hashable]:
    """On a network with islands, a control node on a small one would leave next to nothing to plan."""
    largest = max(nx.connected_components(graph), key=len)
    return [v for v in graph if v in largest]
