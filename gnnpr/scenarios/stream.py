"""Endless, seeded streams of scenarios to train on: synthetic graphs, outages and grids, or the user's own."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from gnnpr.errors import InputError
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED, DC, FEEDER, FLOW, TRAFFIC
from gnnpr.model.rules import Floats, Ints
from gnnpr.scenarios.backbones import TRAFFIC_KINDS, with_traffic
from gnnpr.scenarios.damage import KINDS, Draft, all_nodes_failed
from gnnpr.scenarios.feeders import stormy_feeders
from gnnpr.scenarios.random_graphs import FAMILIES, lengths_of, one_of
from gnnpr.scenarios.supply_networks import Layout, damaged, layout, power_grid

_FEWEST_NODES = 6
RULES = CONNECTED, FLOW, DC, FEEDER, TRAFFIC  # under which a state has a service of its own, and so can be learned
WITH_CREWS = "+crews"
_SIZES = {CONNECTED: 0.55, CONNECTED + WITH_CREWS: 1.3, TRAFFIC: 0.6, FEEDER: 2}  # beside a grid's
_CAPACITY_NODES = 9, 17  # of a backbone with capacities, whose every state is a linear program
_FEEDER_FAMILIES = "planar", "long_haul"
_JOBS_A_CREW, _MOST_CREWS = 4, 25  # the fewest, and the most
_TINY_NODES = 6, 16
_MIXED = 0.15  # of the outages, in which both nodes and links are hit, and not all of either
_CHANCES = ((0.1, 0.9), (0.1, 1.0), (0.3, 1.0), (0.4, 0.9), (0.5, 1.0), (0.05, 0.6), (0.8, 1.0))  # their ranges


class SeededStream(ABC):
    def problem(self, *key: int) -> Problem:
        """The same key always gives the same scenario, and it has at least two repairs."""
        rng = np.random.default_rng(key)
        while len((problem := self.draw(rng)).failed) < 2:
            pass
        return problem

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Problem: ...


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
    meshed: float = 0.25  # of the synthetic scenarios with cut links

    def __post_init__(self) -> None:
        if not 3 <= self.min_nodes <= self.max_nodes:
            raise InputError("min_nodes and max_nodes must be whole numbers with 3 ≤ min_nodes ≤ max_nodes.")
        if self.cuts + self.tiny > 1:
            raise InputError(f"cuts and tiny add up to {self.cuts + self.tiny:g}; together they can be at most 1.")
        if not self.families or not set(self.families) <= set(FAMILIES):
            raise InputError(f"families is {self.families!r}; it must list some of {', '.join(FAMILIES)}.")
        for graph in self.topologies:
            if max(map(len, nx.connected_components(graph)), default=0) < 3:
                raise InputError(f"the topology {graph.name!r} is too small to train on; it needs 3 linked nodes.")

    def draw(self, rng: np.random.Generator) -> Problem:
        sort = rng.random() if self.cuts or self.tiny else 1.0  # no draw without them, so that their seeds hold
        cuts = sort < self.cuts
        tiny = not cuts and sort < self.cuts + self.tiny
        supply = rng.random() < self.supply or tiny
        irregular = rng.random() < self.irregular or tiny
        graph = own = self.own_graph(rng)
        if graph is None:
            # A large network gives many states, and rounding to steps weighs most in a small one.
            size = round(_log_scale(self, rng.random() ** (3 if supply else 1.5)))
            size = int(rng.integers(*_TINY_NODES, endpoint=True)) if tiny else size
            graph = self.synthetic_graph(size, rng)
        draft = all_nodes_failed(graph, one_of(KINDS, rng), rng)
        if cuts or irregular or (supply and rng.random() < 0.5):
            _change_amounts(draft, rng)
        if cuts:
            _cut_links(draft, not own and rng.random() < self.meshed, rng)
        elif irregular:
            _damage_partly(draft, rng)
        demands = np.append(draft.demand, draft.link_demand) if cuts else draft.demand
        return draft.problem(_resources(demands, rng) if supply else 1)

    def own_graph(self, rng: np.random.Generator) -> nx.Graph | None:
        """One of `topologies`, in a share `own` of the draws."""
        return one_of(self.topologies, rng) if self.topologies and rng.random() < self.own else None

    def synthetic_graph(self, size: int, rng: np.random.Generator) -> nx.Graph:
        return FAMILIES[one_of(self.families, rng)](size, rng)


def _log_scale(stream: "Stream | SupplyStream", share: float) -> float:
    """The size that lies so far from the stream's least to its greatest."""
    return stream.min_nodes * (stream.max_nodes / stream.min_nodes) ** share


def _change_amounts(draft: Draft, rng: np.random.Generator) -> None:
    draft.utility = np.round(rng.lognormal(1.2, rng.uniform(0.3, 1.4), draft.size)).astype(int)
    draft.utility[rng.random(draft.size) < rng.choice([0, 0.1, 0.4])] = 0
    draft.demand = rng.integers(1, rng.choice([2, 4, 6, 9, 30]), draft.size, endpoint=True)
    draft.clear_controls()


def _damage_partly(draft: Draft, rng: np.random.Generator) -> None:
    """Some nodes are whole and some links cut. There may be further control nodes, and the first may have failed."""
    demands = draft.demand[draft.demand > 0]
    undamaged, cut = rng.choice([0, 0.15, 0.3, 0.6]), rng.choice([0, 0.1, 0.3])
    controls = rng.integers(draft.size, size=rng.integers(4))
    failed_control = rng.random() < 0.5
    for v in range(draft.size):
        if draft.control[v] and failed_control:
            draft.demand[v], draft.utility[v] = rng.choice(demands), rng.integers(4)
        elif rng.random() < undamaged:
            draft.demand[v] = 0
    draft.control[controls] = True
    draft.link_demand[:] = [rng.choice(demands) if rng.random() < cut else 0 for _ in draft.ends]


def _cut_links(draft: Draft, meshed: bool, rng: np.random.Generator) -> None:
    """`meshed` adds many links. Their work is then often their length, between random points."""
    size = draft.size
    work = rng.integers(1, rng.choice([4, 15, 40, 300]), len(draft.ends), endpoint=True)
    if meshed:
        ids, points = list(draft.graph), rng.random((size, 2))
        pairs = np.argwhere(np.triu(rng.random((size, size)) < rng.uniform(4, 30) / size, 1))
        pairs = np.unique(np.sort([*pairs, *([ids.index(a), ids.index(b)] for a, b in draft.ends)]), axis=0)
        draft.ends, draft.link_chance = [(ids[a], ids[b]) for a, b in pairs.tolist()], np.ones(len(pairs))
        work = 1 + (500 * (lengths_of(points, pairs) if rng.random() < 0.6 else rng.random(len(pairs)))).astype(int)
    elif rng.random() < 0.5:
        work = 1 + np.round(rng.lognormal(2.3, rng.uniform(0.3, 0.9), len(work))).astype(int)
    cut, failed = (1.0, 0.0) if meshed or rng.random() < 0.45 else (rng.uniform(0.4, 0.9), rng.uniform(0.1, 0.5))
    draft.demand = rng.integers(1, max(2, 1.5 * work.mean()), size) * (rng.random(size) < failed) * ~draft.control
    draft.link_demand = work * (rng.random(len(work)) < cut)
    if rng.random() < 0.6:
        even = rng.random() < (0.8 if meshed else 0.2)
        draft.utility[:] = rng.integers(1, 40, size) if even else np.minimum(10 + 10 * rng.pareto(1.3, size), 1000)


def _resources(demands: Ints, rng: np.random.Generator) -> list[int]:
    """From half a repair to four repairs a step, and often uneven at first."""
    typical = demands[demands > 0].mean() if demands.any() else 1
    rate = max(2, round(typical * 2 ** rng.uniform(-1, 2)))
    return [*rng.integers(0, 2 * rate, size=rng.integers(1, 8) if rng.random() < 0.3 else 0).tolist(), rate]


@dataclass(frozen=True)
class Outages:
    """Unseen damage on the graphs of a Stream, their sizes even on a log scale.

    In a share `links` the links are at risk, and in most of the others the nodes.
    """

    graphs: Stream
    links: float

    def problem(self, *key: int) -> Problem:
        """The same key always gives the same outage."""
        rng, stream = np.random.default_rng(key), self.graphs
        draft = Draft(stream.own_graph(rng) or stream.synthetic_graph(round(_log_scale(stream, rng.random())), rng))
        size, link_share = draft.size, float(rng.random() < self.links)
        node_share, link_share = rng.uniform(0.2, 1, 2) if rng.random() < _MIXED else (1 - link_share, link_share)
        chances = one_of(_CHANCES, rng)

        def hits(count: int, share: float) -> tuple[Ints, Floats]:
            """The demand and the chance of each element. Those that are not hit have no demand."""
            demand = rng.integers(1, rng.choice([2, 2, 5, 10, 10, 20]), count, endpoint=True)
            return demand * (rng.random(count) < share), rng.uniform(*chances, count).round(2)

        draft.control[rng.integers(size, size=1 if rng.random() < 0.8 else 3)] = True
        utilities = (
            rng.integers(1, 5, size),
            np.minimum(1 + rng.pareto(rng.uniform(0.9, 1.5), size), 100),
            np.round(rng.lognormal(1.5, rng.uniform(0.3, 1.4), size)) * (rng.random(size) >= rng.choice([0, 0.1, 0.4])),
        )
        draft.utility[:] = utilities[rng.choice(3, p=(0.4, 0.4, 0.2))]
        draft.demand, draft.chance = hits(size, node_share)
        draft.link_demand, draft.link_chance = hits(len(draft.ends), link_share)
        draft.clear_controls()
        return draft.problem()


@dataclass(frozen=True)
class SupplyStream(SeededStream):
    """Grids of `min_nodes` to `max_nodes` nodes, more of them small, and other networks in proportion.

    Each of `services` is a *task*: a rule, with `+crews` after it for several crews. One that is named twice is drawn
    twice as often. A share `supply` has several resources a step. `graphs` gives the topologies, and the damage under
    connectivity.
    """

    min_nodes: int
    max_nodes: int
    services: Sequence[str] = (DC, FLOW)
    supply: float = 0.0
    graphs: Stream = Stream(12, 44, 0, 0)

    def __post_init__(self) -> None:
        if not _FEWEST_NODES <= self.min_nodes <= self.max_nodes:
            raise InputError(f"under flows, min_nodes and max_nodes must have {_FEWEST_NODES} ≤ min_nodes ≤ max_nodes.")
        if not self.services or not {task.removesuffix(WITH_CREWS) for task in self.services} <= set(RULES):
            raise InputError(
                f"model.services is {self.services!r}; use some of {', '.join(RULES)}, "
                f"each as it is or with {WITH_CREWS} after it."
            )

    def draw(self, rng: np.random.Generator) -> Problem:
        task = one_of(self.services, rng)
        service, size = task.removesuffix(WITH_CREWS), _log_scale(self, rng.random() ** 1.3)
        resources = int(rng.integers(2, 6)) if rng.random() < self.supply else 1
        size = max(_FEWEST_NODES, round(size * _SIZES.get(task, _SIZES.get(service, 1))))
        problem = self._network(task, size, resources, rng)
        if task == service:
            return problem
        most = min(len(problem.failed) / _JOBS_A_CREW, _MOST_CREWS)
        return problem.replace(crews=max(2, round(2 * (most / 2) ** rng.random())))

    def _network(self, task: str, size: int, resources: int, rng: np.random.Generator) -> Problem:
        service, graphs = task.removesuffix(WITH_CREWS), replace(self.graphs, min_nodes=size, max_nodes=size)
        if service == CONNECTED:  # crews are sent out after storms, which cut links
            return (graphs if task == service else replace(graphs, cuts=0.85, tiny=0, meshed=0.05)).draw(rng)
        if own := graphs.own_graph(rng):
            own = own.subgraph(max(nx.connected_components(own), key=len))
        if service == FEEDER:
            graph = own or FAMILIES[one_of(_FEEDER_FAMILIES, rng)](size, rng)
            return Problem(*stormy_feeders(graph, list(graph), rng), resources, service=service)
        if service == TRAFFIC:
            kind = one_of(TRAFFIC_KINDS[1:], rng)
            graph = own or graphs.synthetic_graph(
                int(rng.integers(*_CAPACITY_NODES)) if kind == "capacity" else size, rng
            )
            draft = all_nodes_failed(graph, KINDS[0], rng)
            _cut_links(draft, False, rng)
            return with_traffic(draft.problem(resources), graph, list(graph), kind, rng)
        if own:
            ends = np.array(nx.convert_node_labels_to_integers(own).edges())
            plan = Layout(rng.random((len(own), 2)), ends, np.zeros(len(ends), bool))
        else:
            plan = layout(size, rng)
        return Problem(*damaged(*power_grid(plan, rng), plan, rng), resources, service=service)


def task_of(problem: Problem) -> str:
    """Its rule of service, and whether it has several crews."""
    return problem.service_name + WITH_CREWS * (problem.crews != (1,) or len(problem.roster) > 1)


@dataclass(frozen=True)
class Dataset:
    """Each problem is used as it is, with its own damage, amounts and rule of service."""

    problems: Sequence[Problem]

    def problem(self, *key: int) -> Problem:
        """The same key always gives the same one."""
        return one_of(self.problems, np.random.default_rng(key))
