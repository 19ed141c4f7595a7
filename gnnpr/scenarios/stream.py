"""Endless, seeded streams of scenarios to train on: synthetic graphs, synthetic grids, or the user's own problems."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

from gnnpr.errors import InputError
from gnnpr.model.problem import Problem
from gnnpr.model.records import DC, FLOW, PRESSURE, Link, Node
from gnnpr.scenarios.damage import KINDS, damaged_nodes
from gnnpr.scenarios.random_graphs import FAMILIES
from gnnpr.scenarios.supply_networks import damaged, layout, pipe_network, power_grid

_FEWEST_NODES = 6
_PIPE_SIZE = 0.5  # of a grid's, since EPANET is the slower simulator
_TINY_NODES = 6, 16
_MESHED = 0.25  # of the synthetic scenarios with cut links


class SeededStream(ABC):
    def problem(self, *key: int) -> Problem:
        """The same key always gives the same scenario, and it has at least two repairs."""
        rng = np.random.default_rng(key)
        while len((problem := self._draw(rng)).failed) < 2:
            pass
        return problem

    @abstractmethod
    def _draw(self, rng: np.random.Generator) -> Problem: ...


@dataclass(frozen=True)
class Stream(SeededStream):
    """Synthetic graphs of `min_nodes` to `max_nodes` nodes, more of them small, under all three kinds of damage.

    A share `supply` of the scenarios has several or uneven resources a step. A share `irregular` has other amounts,
    partial damage, cut links and several control nodes. A share `own` is on one of `topologies`, if there are any.
    A share `cuts` has most or all of its links cut. A share `tiny` is irregular, has at most 16 nodes and several
    resources a step, so that one rich node that misses the end of a step can double the loss.
    """

    min_nodes: int
    max_nodes: int
    supply: float
    irregular: float
    topologies: Sequence[nx.Graph] = ()
    own: float = 1.0
    families: Sequence[str] = tuple(FAMILIES)  # one that is named twice is drawn twice as often
    cuts: float = 0.0
    tiny: float = 0.0

    def __post_init__(self) -> None:
        if not (type(self.min_nodes) is type(self.max_nodes) is int and 3 <= self.min_nodes <= self.max_nodes):
            raise InputError("min_nodes and max_nodes must be whole numbers with 3 ≤ min_nodes ≤ max_nodes.")
        for key in "supply", "irregular", "own", "cuts", "tiny":
            if not isinstance(getattr(self, key), int | float) or not 0 <= getattr(self, key) <= 1:
                raise InputError(f"{key} is {getattr(self, key)!r}; it must be a share from 0 to 1.")
        if self.cuts + self.tiny > 1:
            raise InputError(f"cuts and tiny add up to {self.cuts + self.tiny:g}; together they can be at most 1.")
        if not self.families or any(family not in tuple(FAMILIES) for family in self.families):
            raise InputError(f"families is {self.families!r}; it must list some of {', '.join(FAMILIES)}.")
        for graph in self.topologies:
            if max(map(len, nx.connected_components(graph)), default=0) < 3:
                raise InputError(f"the topology {graph.name!r} is too small to train on; it needs 3 linked nodes.")

    def _draw(self, rng: np.random.Generator) -> Problem:
        sort = rng.random() if self.cuts or self.tiny else 1.0  # no draw without them, so that their seeds hold
        cuts, tiny = sort < self.cuts, self.cuts <= sort < self.cuts + self.tiny
        supply, irregular = rng.random() < self.supply or tiny, rng.random() < self.irregular or tiny
        if own := bool(self.topologies and rng.random() < self.own):
            graph = self.topologies[int(rng.integers(len(self.topologies)))]
        else:
            # A large network gives many states, and rounding to steps weighs most in a small one.
            spread = rng.random() ** (3 if supply else 1.5)
            size = round(self.min_nodes * (self.max_nodes / self.min_nodes) ** spread)
            size = int(rng.integers(*_TINY_NODES, endpoint=True)) if tiny else size
            graph = FAMILIES[self.families[int(rng.integers(len(self.families)))]](size, rng)
        nodes, links = damaged_nodes(graph, KINDS[rng.integers(len(KINDS))], rng), [Link(*ends) for ends in graph.edges]
        if cuts or irregular or (supply and rng.random() < 0.5):
            nodes = _other_amounts(nodes, rng)
        if cuts:
            nodes, links = _cut_links(nodes, links, not own and rng.random() < _MESHED, rng)
        elif irregular:
            nodes, links = _partly_damaged(nodes, links, rng)
        return Problem(nodes, links, _resources([*nodes, *links] if cuts else nodes, rng) if supply else 1)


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


def _cut_links(
    nodes: list[Node], links: list[Link], meshed: bool, rng: np.random.Generator
) -> tuple[list[Node], list[Link]]:
    """`meshed` adds many links. Their work is then often their length, between random points."""
    ends = [link[:2] for link in links]
    work = rng.integers(1, rng.choice([4, 15, 40, 300]), len(ends), endpoint=True)
    if meshed:
        ids, points = [node.id for node in nodes], rng.random((len(nodes), 2))
        pairs = np.argwhere(np.triu(rng.random((len(ids), len(ids))) < rng.uniform(4, 30) / len(ids), 1))
        pairs = np.unique(np.sort([*pairs, *([ids.index(a), ids.index(b)] for a, b in ends)]), axis=0)
        lengths = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
        ends = [(ids[a], ids[b]) for a, b in pairs.tolist()]
        work = 1 + (500 * (lengths if rng.random() < 0.6 else rng.random(len(ends)))).astype(int)
    elif rng.random() < 0.5:
        work = 1 + np.round(rng.lognormal(2.3, rng.uniform(0.3, 0.9), len(ends))).astype(int)
    cut, failed = (1.0, 0.0) if meshed or rng.random() < 0.45 else (rng.uniform(0.4, 0.9), rng.uniform(0.1, 0.5))
    demands = rng.integers(1, max(2, 1.5 * work.mean()), len(nodes)) * (rng.random(len(nodes)) < failed)
    work *= rng.random(len(ends)) < cut
    if rng.random() < 0.6:
        even = rng.random() < (0.8 if meshed else 0.2)
        utilities = rng.integers(1, 40, len(nodes)) if even else np.minimum(10 + 10 * rng.pareto(1.3, len(nodes)), 1000)
        nodes = [node._replace(utility=int(worth)) for node, worth in zip(nodes, utilities, strict=True)]
    return [
        node if node.control else node._replace(demand=own) for node, own in zip(nodes, demands.tolist(), strict=True)
    ], [Link(a, b, own) for (a, b), own in zip(ends, work.tolist(), strict=True)]


def _resources(elements: Sequence[Node | Link], rng: np.random.Generator) -> list[int]:
    """From half a repair to four repairs a step, and often uneven at first."""
    typical = np.mean([element.demand for element in elements if element.demand] or [1])
    rate = max(2, round(typical * 2 ** rng.uniform(-1, 2)))
    return [*rng.integers(0, 2 * rate, size=rng.integers(1, 8) if rng.random() < 0.3 else 0).tolist(), rate]


@dataclass(frozen=True)
class SupplyStream(SeededStream):
    """Networks of `min_nodes` to `max_nodes` nodes, more of them small, each under one of `services`.

    A rule that is named twice is drawn twice as often. A share `supply` has several resources a step.
    """

    min_nodes: int
    max_nodes: int
    services: Sequence[str] = (DC, FLOW, PRESSURE)
    supply: float = 0.0

    def __post_init__(self) -> None:
        if not _FEWEST_NODES <= self.min_nodes <= self.max_nodes:
            raise InputError(f"under flows, min_nodes and max_nodes must have {_FEWEST_NODES} ≤ min_nodes ≤ max_nodes.")
        if not self.services or not set(self.services) <= {DC, FLOW, PRESSURE}:
            raise InputError(f"model.services is {self.services!r}; use [connected], or some of flow, dc, pressure.")

    def _draw(self, rng: np.random.Generator) -> Problem:
        service = self.services[int(rng.integers(len(self.services)))]
        size = self.min_nodes * (self.max_nodes / self.min_nodes) ** rng.random() ** 1.3
        resources = int(rng.integers(2, 6)) if rng.random() < self.supply else 1
        if service == PRESSURE:
            plan = layout(max(self.min_nodes, round(_PIPE_SIZE * size)), rng)
            nodes, links, hydraulics = pipe_network(plan, rng)
            return Problem(*damaged(nodes, links, plan, rng), resources, service=service, hydraulics=hydraulics)
        plan = layout(round(size), rng)
        return Problem(*damaged(*power_grid(plan, rng), plan, rng), resources, service=service)


@dataclass(frozen=True)
class Dataset:
    """Each problem is used as it is, with its own damage, amounts and rule of service."""

    problems: Sequence[Problem]

    def problem(self, *key: int) -> Problem:
        """The same key always gives the same one."""
        return self.problems[int(np.random.default_rng(key).integers(len(self.problems)))]
