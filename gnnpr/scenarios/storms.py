"""Kinds of damage that cut links, or that nobody has seen yet."""

from collections.abc import Callable, Hashable

import networkx as nx
import numpy as np

from gnnpr.model.records import Link, Node

Damage = tuple[list[Node], list[Link]]
_STORM_LINKS, _STORM_NODES = 0.6, 0.25  # the shares that a storm hits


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
