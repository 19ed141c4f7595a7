"""An endless, seeded stream of outages with unseen damage, to train on."""

from dataclasses import dataclass

import numpy as np

from gnnpr.model.problem import Problem
from gnnpr.model.records import Link, Node
from gnnpr.scenarios.random_graphs import FAMILIES
from gnnpr.scenarios.stream import Stream

_MIXED = 0.15  # the share in which both nodes and links are hit, and not all of either
_CHANCES = ((0.1, 0.9), (0.1, 1.0), (0.3, 1.0), (0.4, 0.9), (0.5, 1.0), (0.05, 0.6), (0.8, 1.0))


@dataclass(frozen=True)
class Outages:
    """On the graphs of a Stream, their sizes even on a log scale.

    In a share `links` the links are at risk, and in most of the others the nodes.
    """

    graphs: Stream
    links: float

    def problem(self, *key: int) -> Problem:
        """The same key always gives the same outage."""
        rng, stream = np.random.default_rng(key), self.graphs
        if stream.topologies and rng.random() < stream.own:
            graph = stream.topologies[int(rng.integers(len(stream.topologies)))]
        else:
            size = round(stream.min_nodes * (stream.max_nodes / stream.min_nodes) ** rng.random())
            graph = FAMILIES[stream.families[int(rng.integers(len(stream.families)))]](size, rng)
        ids, ends = list(graph), list(graph.edges())
        link_share = float(rng.random() < self.links)
        shares = rng.uniform(0.2, 1, 2) if rng.random() < _MIXED else (1 - link_share, link_share)
        chances = _CHANCES[rng.integers(len(_CHANCES))]
        controls = set(rng.integers(len(ids), size=1 if rng.random() < 0.8 else 3).tolist())
        hits = zip(ids, _utilities(len(ids), rng), _hits(len(ids), shares[0], chances, rng), strict=True)
        nodes = [
            Node(v, 0, 0, True) if number in controls else Node(v, worth, work, chance=chance)
            for number, (v, worth, (work, chance)) in enumerate(hits)
        ]
        cuts = zip(ends, _hits(len(ends), shares[1], chances, rng), strict=True)
        return Problem(nodes, [Link(a, b, work, chance=chance) for (a, b), (work, chance) in cuts])


def _utilities(count: int, rng: np.random.Generator) -> list[int]:
    kinds = (
        rng.integers(1, 5, count),
        np.minimum(1 + rng.pareto(rng.uniform(0.9, 1.5), count), 100),
        np.round(rng.lognormal(1.5, rng.uniform(0.3, 1.4), count)) * (rng.random(count) >= rng.choice([0, 0.1, 0.4])),
    )
    return kinds[rng.choice(3, p=(0.4, 0.4, 0.2))].astype(int).tolist()


def _hits(count: int, share: float, chances: tuple[float, float], rng: np.random.Generator) -> list[tuple[int, float]]:
    """The demand and the chance of each element. Those that are not hit have no demand."""
    demand = rng.integers(1, rng.choice([2, 2, 5, 10, 10, 20]), count, endpoint=True) * (rng.random(count) < share)
    return list(zip(demand.tolist(), rng.uniform(*chances, count).round(2).tolist(), strict=True))
