"""An endless, seeded stream of scenarios to train on."""

from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

from gnnpr.errors import InputError
from gnnpr.model.problem import Problem
from gnnpr.model.records import Link, Node
from gnnpr.scenarios.damage import KINDS, damaged_nodes
from gnnpr.scenarios.random_graphs import FAMILIES


@dataclass(frozen=True)
class Stream:
    """Synthetic graphs of `min_nodes` to `max_nodes` nodes, more of them small, under all three kinds of damage.

    A share `supply` of the scenarios has several or uneven resources a step. A share `irregular` has other amounts,
    partial damage, cut links and several control nodes. A share `own` is on one of `topologies`, if there are any.
    """

    min_nodes: int
    max_nodes: int
    supply: float
    irregular: float
    topologies: Sequence[nx.Graph] = ()
    own: float = 1.0
    families: Sequence[str] = tuple(FAMILIES)  # one that is named twice is drawn twice as often

    def __post_init__(self) -> None:
        if not (type(self.min_nodes) is type(self.max_nodes) is int and 3 <= self.min_nodes <= self.max_nodes):
            raise InputError("min_nodes and max_nodes must be whole numbers with 3 ≤ min_nodes ≤ max_nodes.")
        for key in "supply", "irregular", "own":
            if not isinstance(getattr(self, key), int | float) or not 0 <= getattr(self, key) <= 1:
                raise InputError(f"{key} is {getattr(self, key)!r}; it must be a share from 0 to 1.")
        if not self.families or any(family not in tuple(FAMILIES) for family in self.families):
            raise InputError(f"families is {self.families!r}; it must list some of {', '.join(FAMILIES)}.")
        for graph in self.topologies:
            if max(map(len, nx.connected_components(graph)), default=0) < 3:
                raise InputError(f"the topology {graph.name!r} is too small to train on; it needs 3 linked nodes.")

    def problem(self, *key: int) -> Problem:
        """The same key always gives the same scenario, and it has at least two repairs."""
        rng = np.random.default_rng(key)
        while len((problem := self._draw(rng)).failed) < 2:
            pass
        return problem

    def _draw(self, rng: np.random.Generator) -> Problem:
        supply, irregular = rng.random() < self.supply, rng.random() < self.irregular
        if self.topologies and rng.random() < self.own:
            graph = self.topologies[int(rng.integers(len(self.topologies)))]
        else:
            # A large network gives many states, and rounding to steps weighs most in a small one.
            spread = rng.random() ** (3 if supply else 1.5)
            size = round(self.min_nodes * (self.max_nodes / self.min_nodes) ** spread)
            graph = FAMILIES[self.families[int(rng.integers(len(self.families)))]](size, rng)
        nodes, links = damaged_nodes(graph, KINDS[rng.integers(len(KINDS))], rng), [Link(*ends) for ends in graph.edges]
        if irregular or (supply and rng.random() < 0.5):
            nodes = _other_amounts(nodes, rng)
        if irregular:
            nodes, links = _partly_damaged(nodes, links, rng)
        return Problem(nodes, links, _resources(nodes, rng) if supply else 1)


def _other_amounts(nodes: list[Node], rng: np.random.Generator) -> list[Node]:
    utility = np.round(rng.lognormal(1.2, rng.uniform(0.3, 1.4), len(nodes))).astype(int)
    utility[rng.random(len(nodes)) < rng.choice([0, 0.1, 0.4])] = 0
    demand = rng.integers(1, rng.choice([2, 4, 6, 9, 30]), len(nodes), endpoint=True)
    return [
        node if node.control else node._replace(utility=worth, demand=work)
        for node, worth, work in zip(nodes, utility.tolist(), demand.tolist(), strict=True)
    ]


def _partly_damaged(nodes: list[Node], links: list[Link], rng: np.random.Generator) -> tuple[list[Node], list[Link]]:
    demands = [node.demand for node in nodes if node.demand]
    undamaged, cut = rng.choice([0, 0.15, 0.3, 0.6]), rng.choice([0, 0.1, 0.3])
    controls = set(rng.integers(len(nodes), size=rng.integers(4)).tolist())
    failed_control = rng.random() < 0.5
    changed = []
    for place, node in enumerate(nodes):
        if node.control and failed_control:
            node = node._replace(demand=demands[rng.integers(len(demands))], utility=int(rng.integers(4)))
        elif rng.random() < undamaged:
            node = node._replace(demand=0)
        changed.append(node._replace(control=node.control or place in controls))
    return changed, [
        link._replace(demand=demands[rng.integers(len(demands))]) if rng.random() < cut else link for link in links
    ]


def _resources(nodes: list[Node], rng: np.random.Generator) -> list[int]:
    """From half a repair to four repairs a step, and often uneven at first."""
    typical = np.mean([node.demand for node in nodes if node.demand] or [1])
    rate = max(2, round(typical * 2 ** rng.uniform(-1, 2)))
    return [*rng.integers(0, 2 * rate, size=rng.integers(1, 8) if rng.random() < 0.3 else 0).tolist(), rate]
