from fractions import Fraction

import brute_force
import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import gnnpr
from gnnpr import Link, Node, Problem


@pytest.mark.parametrize("seed", range(10))
def test_each_repair_starts_the_shortest_path_with_the_most_utility_for_its_work(seed):
    rng, graph = np.random.default_rng(seed), nx.connected_watts_strogatz_graph(20, 4, 0.3, seed=seed)
    utility, work = (rng.lognormal(8, 2, (2, 20)).astype(int) + 1).tolist()
    nodes = [Node(0, 0, 0, True), *(Node(v, utility[v], work[v]) for v in range(1, 20))]
    working = [0]
    while len(working) < 20:
        _, paths = nx.multi_source_dijkstra(graph, working, weight=lambda _, v, __: work[v])
        ahead = [path[1:] for end, path in paths.items() if end not in working]
        best = max(ahead, key=lambda path: Fraction(sum(utility[v] for v in path), sum(work[v] for v in path)))
        working.append(best[0])
    assert gnnpr.solve(Problem(nodes, [Link(*ends) for ends in graph.edges]), "best_path").order == working[1:]


def test_it_goes_through_a_poor_node_to_undamaged_rich_ones():
    nodes = [Node("hub", 0, 0, True), Node("farm", 2, 1), Node("shed", 1, 2), Node("town", 50, 0)]
    links = [Link("hub", "farm"), Link("hub", "shed"), Link("shed", "town")]
    assert gnnpr.solve(Problem(nodes, links), "best_path").order == ["shed", "farm"]


@given(brute_force.problems())
def test_the_plan_is_whole(problem):
    result = gnnpr.solve(problem, "best_path")
    assert sorted(result.order, key=repr) == sorted(problem.failed, key=repr)
