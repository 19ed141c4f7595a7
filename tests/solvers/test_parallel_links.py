"""Cut links between the same two nodes are separate repairs, of which any one connects them."""

import heapq
from itertools import permutations

import numpy as np
import pytest

import gnnpr
from gnnpr import Link, Node, Problem
from gnnpr.solvers import specialists

RATE = 2


def doubled_ring(seed, crews):
    """Six repairs: a failed node, two pairs of parallel links, and one more link."""
    rng = np.random.default_rng(seed)
    nodes = [Node(v, int(rng.integers(1, 20)), 3 * (v == 2), v == 0) for v in range(4)]
    ends = [(0, 1), (1, 0), (1, 2), (1, 2), (3, 0)]
    links = [Link(*pair, int(rng.integers(1, 9)), id=f"cable {n}") for n, pair in enumerate(ends)]
    return Problem(nodes, [*links, Link(2, 3)], RATE, crews=crews)


def least_loss(problem, crews):
    """Over all orders. A node is back once the latest repair on its best path has ended."""
    jobs = [node for node in problem.nodes if node.demand] + [link for link in problem.circuits if link.demand]
    losses = []
    for order in permutations(range(len(jobs))):
        free, step = [0] * crews, {}
        for job in order:
            heapq.heappush(free, end := heapq.heappop(free) + jobs[job].demand)
            step[jobs[job].id] = -(-end // RATE)
        back = {0: 1}
        for _ in problem.nodes:
            for link in problem.circuits:
                for a, b in link[:2], link[1::-1]:
                    if a in back:
                        back[b] = min(back.get(b, np.inf), max(back[a], step.get(link.id, 1), step.get(b, 1)))
        losses.append(sum(node.utility * (back[node.id] - 1) for node in problem.nodes))
    return min(losses)


@pytest.mark.parametrize("crews", [1, 2])
@pytest.mark.parametrize("seed", range(6))
def test_each_method_repairs_every_circuit_and_finds_the_best_order(seed, crews, monkeypatch):
    problem = doubled_ring(seed, crews)
    least = least_loss(problem, crews)
    results = [gnnpr.solve(problem, method, max_iterations=3000) for method in ("exact", "search")]
    monkeypatch.setattr(specialists, "MOST_FAILED", 0)
    monkeypatch.setattr(specialists, "_FEW_FAILED", 0)
    results.append(gnnpr.solve(problem, "exact", None))
    assert [(len(result.order), result.lost_utility) for result in results] == [(6, least)] * 3
    assert results[0].optimal
    assert results[2].optimal
    greedy = gnnpr.solve(problem, "greedy")
    assert greedy.upper_bound >= results[0].total_utility >= greedy.total_utility
