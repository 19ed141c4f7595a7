"""Unseen damage by plain enumeration, for a few elements. It shares no code with gnnpr's own rules."""

import math
from functools import cache
from itertools import product

import networkx as nx
import numpy as np

from gnnpr import Link, Node, Problem


def outage(seed, size=6, extra_links=2, resources=1):
    """A random tree and some more links, with every sort of element: whole, damaged, unsure, and surely intact."""
    rng = np.random.default_rng(seed)
    graph = nx.random_labeled_tree(size, seed=seed)
    graph.add_edges_from((a, b) for a, b in rng.integers(size, size=(extra_links, 2)).tolist() if a != b)

    def hit(share):
        return {
            "demand": int(rng.integers(1, 5) * (rng.random() < share)),
            "chance": rng.choice([0, 0.25, 0.6, 0.6, 1, 1]),
        }

    nodes = [Node(v, int(rng.integers(7)), control=v == 0, **hit(0.7 if v else 0.2)) for v in graph]
    return Problem(nodes, [Link(a, b, **hit(0.4)) for a, b in graph.edges], resources)


class Rules:
    """A state is the set of working elements; a world is the set of damaged ones."""

    def __init__(self, problem):
        self.problem, self.graph = problem, nx.Graph()
        cut = [link for link in problem.links if link.demand]
        self.items = dict(zip(problem.elements, [*problem.nodes, *cut], strict=True))
        self.names = {item: name for name, item in self.items.items()}
        self.graph.add_edges_from(("source", node.id) for node in problem.nodes if node.control)
        for link in problem.links:
            nx.add_path(self.graph, [link.source, self.names[link], link.target] if link.demand else link[:2])
        self.best = cache(self.best)

    def worlds(self):
        """Each world with its chance."""
        chances = {name: item.chance for name, item in self.items.items() if item.demand and item.chance}
        ways = [[(name, chance)] + [(None, 1 - chance)] * (chance < 1) for name, chance in chances.items()]
        return [(frozenset(name for name, _ in way) - {None}, math.prod(p for _, p in way)) for way in product(*ways)]

    def working(self, damaged):
        found, waiting = {"source"}, ["source"]
        for v in waiting:
            waiting += (more := set(self.graph[v]) - found - damaged)
            found |= more
        return frozenset(found)

    def frontier(self, working):
        return {w for v in working for w in self.graph[v]} - working

    def step(self, work):
        step, resources = 0, self.problem.resources
        while work > 0:
            work, step = work - resources[min(step, len(resources) - 1)], step + 1
        return step

    def seen(self, damaged):
        """The problem as a user would update it."""
        working = self.working(damaged)
        frontier = self.frontier(working)

        def now(name, item):
            return (
                item._replace(demand=0, chance=1)
                if name in working
                else item._replace(chance=1)
                if name in frontier
                else item
            )

        nodes, links = self.problem.nodes, self.problem.links
        return Problem(
            [now(n.id, n) for n in nodes], [now(self.names.get(k), k) for k in links], self.problem.resources
        )

    def play(self, damaged, advise):
        """The step from which each node works, if `advise` ranks the repairs for each updated problem."""
        steps, work = {}, 0
        while True:
            steps = dict.fromkeys(self.working(damaged), self.step(work)) | steps
            if all(node.id in steps for node in self.problem.nodes):
                return {node.id: steps[node.id] for node in self.problem.nodes}
            repair = advise(self.seen(damaged))[0]
            assert repair in self.frontier(self.working(damaged))
            damaged, work = damaged - {repair}, work + self.items[repair].demand

    def losses(self):
        """For each first repair, the least expected loss. The frontier is taken as damaged."""
        worlds = self.worlds()
        start = self.working(max(worlds, key=lambda world: len(world[0]))[0])
        return self.choices(tuple(world for world in worlds if self.working(world[0]) == start), 0)

    def choices(self, worlds, work):
        working, losses = self.working(worlds[0][0]), {}
        for repair in self.frontier(working):
            end, outcomes = work + self.items[repair].demand, {}
            for damaged, chance in worlds:
                outcomes.setdefault(self.working(damaged - {repair}), []).append((damaged - {repair}, chance))
            losses[repair] = sum(
                sum(chance for _, chance in alike)
                * (self.utility(then - working) * (self.step(end) - 1) + self.best(tuple(alike), end))
                for then, alike in outcomes.items()
            ) / sum(chance for _, chance in worlds)
        return losses

    def best(self, worlds, work):
        return min(self.choices(worlds, work).values(), default=0)

    def utility(self, elements):
        return sum(node.utility for node in self.problem.nodes if node.id in elements)
