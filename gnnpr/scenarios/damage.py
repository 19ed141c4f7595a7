"""Seeded scenarios of the three kinds."""

from collections.abc import Sequence

import networkx as nx
import numpy as np

from gnnpr.errors import InputError
from gnnpr.model.amounts import Number
from gnnpr.model.problem import Problem
from gnnpr.model.records import Link, Node
from gnnpr.scenarios import topologies
from gnnpr.scenarios.random_graphs import connected_gnp

KINDS = ("compliant", "adversarial", "heavy")


def generate(
    topology: str | nx.Graph = "gnp",
    kind: str = "compliant",
    resources: Number | Sequence[Number] = 1,
    seed: int = 0,
    nodes: int = 19,
) -> Problem:
    """A scenario in which all but one random control node has failed.

    `topology` is a graph, a built-in name, or `gnp` for a connected G(`nodes`, 0.2).
    Raises InputError for an unknown topology or kind.
    """
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed is {seed!r}; it must be a whole number, 0 or more.")
    rng = np.random.default_rng(seed)
    if isinstance(topology, str):
        topology = connected_gnp(nodes, 0.2, rng) if topology == "gnp" else topologies.load(topology)
    links = [Link(*ends) for ends in topology.edges()]
    return Problem(damaged_nodes(topology, kind, rng), links, resources, f"{topology.name} {kind}".strip())


def damaged_nodes(graph: nx.Graph, kind: str, rng: np.random.Generator) -> list[Node]:
    if kind not in KINDS:
        raise InputError(f"no kind of scenario is called {kind!r}; use one of {', '.join(KINDS)}.")
    if not graph:
        raise InputError("the network has no nodes.")
    ids = list(graph)
    if kind == "heavy":
        utility, demand = np.minimum(1 + rng.pareto(1, len(ids)), 100).astype(int), rng.integers(1, 11, len(ids))
    else:
        utility, demand = rng.integers(1, 5, len(ids)), rng.integers(1, 3, len(ids))
    amounts = dict(zip(ids, zip(utility.tolist(), demand.tolist(), strict=True), strict=True))
    # On a network with islands, a control node on a small one would leave next to nothing to plan.
    mainland = max(nx.connected_components(graph), key=len)
    candidates = [v for v in ids if v in mainland]
    control = candidates[rng.integers(len(candidates))]
    if kind == "adversarial" and (far := [v for v in candidates if v != control and v not in graph[control]]):
        hidden = far[rng.integers(len(far))]
        amounts |= dict.fromkeys(graph[hidden], (1, 2)) | {hidden: (10, 1)}
    amounts[control] = (0, 0)
    return [
        Node(v, amounts[v][0], amounts[v][1], v == control, data.get("name"), data.get("pos"))
        for v, data in graph.nodes(data=True)
    ]
