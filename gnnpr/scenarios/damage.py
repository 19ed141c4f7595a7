"""Seeded scenarios, and the kinds of damage in which every node fails."""

from collections.abc import Hashable, Sequence

import networkx as nx
import numpy as np

from gnnpr.errors import InputError
from gnnpr.model.amounts import Number
from gnnpr.model.problem import Problem
from gnnpr.model.records import Link, Node
from gnnpr.scenarios import topologies
from gnnpr.scenarios.random_graphs import connected_gnp
from gnnpr.scenarios.storms import STORMS

KINDS = ("compliant", "adversarial", "heavy")  # every node fails, and no link
LINK_KINDS = ("cut", "storm")
UNSEEN_KINDS = ("unseen", "unseen-links")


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
