"""Seeded scenarios, and the kinds of damage."""

from collections.abc import Callable, Hashable, Sequence

import networkx as nx
import numpy as np

from gnnpr.errors import InputError
from gnnpr.model.amounts import Number
from gnnpr.model.problem import Problem
from gnnpr.model.records import Link, Node
from gnnpr.scenarios import topologies
from gnnpr.scenarios.random_graphs import connected_gnp

KINDS = ("compliant", "adversarial", "heavy")  # every node fails, and no link
LINK_KINDS = ("cut", "storm")
UNSEEN_KINDS = ("unseen", "unseen-links")
Damage = tuple[list[Node], list[Link]]
_STORM_LINKS, _STORM_NODES = 0.6, 0.25  # the shares that a storm hits


def generate(
    topology: str | nx.Graph = "gnp",
    kind: str = "compliant",
    resources: Number | Sequence[Number] = 1,
    seed: int = 0,
    nodes: int = 19,
) -> Problem:
    """A seeded scenario with one random control node.

    `topology` is a graph, a built-in name, or `gnp` for a connected G(`nodes`, 0.2). In the kinds `compliant`,
    `adversarial` and `heavy`, every other node has failed. `cut` cuts every link, and `storm` hits some links and
    some nodes. `unseen` and `unseen-links` give each node or link that is out of sight a chance of damage.

    Raises InputError for an unknown topology or kind.
    """
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed is {seed!r}; it must be a whole number, 0 or more.")
    rng = np.random.default_rng(seed)
    if isinstance(topology, str):
        topology = connected_gnp(nodes, 0.2, rng) if topology == "gnp" else topologies.load(topology)
    return Problem(*damaged(topology, kind, rng), resources, f"{topology.name} {kind}".strip())


def damaged(graph: nx.Graph, kind: str, rng: np.random.Generator) -> tuple[list[Node], list[Link]]:
    if kind not in (*KINDS, *STORMS):
        raise InputError(f"no kind of scenario is called {kind!r}; use one of {', '.join([*KINDS, *STORMS])}.")
    if not graph:
        raise InputError("the network has no nodes.")
    if kind in KINDS:
        return damaged_nodes(graph, kind, rng), [Link(*ends) for ends in graph.edges()]
    candidates = _mainland(graph)
    return STORMS[kind](graph, candidates[rng.integers(len(candidates))], rng)


def damaged_nodes(graph: nx.Graph, kind: str, rng: np.random.Generator) -> list[Node]:
    """For one of `KINDS`."""
    ids = list(graph)
    if kind == "heavy":
        utility, demand = np.minimum(1 + rng.pareto(1, len(ids)), 100).astype(int), rng.integers(1, 11, len(ids))
    else:
        utility, demand = rng.integers(1, 5, len(ids)), rng.integers(1, 3, len(ids))
    amounts = dict(zip(ids, zip(utility.tolist(), demand.tolist(), strict=True), strict=True))
    candidates = _mainland(graph)
    control = candidates[rng.integers(len(candidates))]
    if kind == "adversarial" and (far := [v for v in candidates if v != control and v not in graph[control]]):
        hidden = far[rng.integers(len(far))]
        amounts |= dict.fromkeys(graph[hidden], (1, 2)) | {hidden: (10, 1)}
    amounts[control] = (0, 0)
    return [
        Node(v, amounts[v][0], amounts[v][1], v == control, data.get("name"), data.get("pos"))
        for v, data in graph.nodes(data=True)
    ]


def _mainland(graph: nx.Graph) -> list[Hashable]:
    """On a network with islands, a control node on a small one would leave next to nothing to plan."""
    largest = max(nx.connected_components(graph), key=len)
    return [v for v in graph if v in largest]


# Kinds of damage that cut links, or that nobody has seen yet.


def cut(graph: nx.Graph, control: Hashable, rng: np.random.Generator) -> Damage:
    """Every link is cut, and every node is whole."""
    nodes = _nodes(graph, control, _heavy_tailed(len(graph), rng), np.zeros(len(graph), int))
    return nodes, _links(graph, rng.integers(1, 16, graph.size()))


def storm(graph: nx.Graph, control: Hashable, rng: np.random.Generator) -> Damage:
    """Some of the links are cut, and fewer of the nodes have failed."""
    node_work = rng.integers(1, 11, len(graph)) * (rng.random(len(graph)) < _STORM_NODES)
    link_work = rng.integers(1, 16, graph.size()) * (rng.random(graph.size()) < _STORM_LINKS)
    return _nodes(graph, control, _heavy_tailed(len(graph), rng), node_work), _links(graph, link_work)


def unseen(graph: nx.Graph, control: Hashable, rng: np.random.Generator) -> Damage:
    """The control node's neighbours have failed, and each node behind them may have."""
    nodes = _nodes(graph, control, rng.integers(1, 5, len(graph)), rng.integers(1, 3, len(graph)))
    return [
        node if node.control or node.id in graph[control] else node._replace(chance=chance)
        for node, chance in zip(nodes, _chances(len(nodes), rng), strict=True)
    ], _links(graph, np.zeros(graph.size(), int))


def unseen_links(graph: nx.Graph, control: Hashable, rng: np.random.Generator) -> Damage:
    """The control node's links are cut, and each link behind them may be."""
    nodes = _nodes(graph, control, _heavy_tailed(len(graph), rng), np.zeros(len(graph), int))
    links = _links(graph, rng.integers(1, 11, graph.size()))
    return nodes, [
        link if control in link[:2] else link._replace(chance=chance)
        for link, chance in zip(links, _chances(len(links), rng), strict=True)
    ]


STORMS: dict[str, Callable[[nx.Graph, Hashable, np.random.Generator], Damage]] = {
    "cut": cut,
    "storm": storm,
    "unseen": unseen,
    "unseen-links": unseen_links,
}


def _heavy_tailed(count: int, rng: np.random.Generator) -> np.ndarray:
    return np.minimum(10 * (1 + rng.pareto(1.2, count)), 1000).astype(int)


def _chances(count: int, rng: np.random.Generator) -> list[float]:
    return (rng.integers(1, 10, count) / 10).tolist()


def _nodes(graph: nx.Graph, control: Hashable, utility: np.ndarray, demand: np.ndarray) -> list[Node]:
    nodes = [
        Node(v, worth, work, False, data.get("name"), data.get("pos"))
        for (v, data), worth, work in zip(graph.nodes(data=True), utility.tolist(), demand.tolist(), strict=True)
    ]
    return [node._replace(utility=0, demand=0, control=True) if node.id == control else node for node in nodes]


def _links(graph: nx.Graph, demand: np.ndarray) -> list[Link]:
    return [Link(a, b, work) for (a, b), work in zip(graph.edges(), demand.tolist(), strict=True)]
