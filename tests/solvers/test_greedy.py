from fractions import Fraction

import brute_force
import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import gnnpr
from gnnpr import Link, Node, Problem


def dispatched(problem):
    """The rule in plain words, for a network in which every node is failed or every link is cut."""
    node = {node.id: node for node in problem.nodes}
    graph = nx.DiGraph()
    for link in problem.links:
        for a, b in link[:2], link[1::-1]:
            graph.add_edge(a, b, work=link.demand + node[b].demand, repairs=[link[:2]] * bool(link.demand))
    working, order = {0}, []
    while wanted := {v for v in node if node[v].utility} - working:
        passable = graph.edge_subgraph((a, b) for a, b in graph.edges if a not in wanted)
        work, path = nx.multi_source_dijkstra(passable, working, weight="work")
        best = path[max(wanted & set(work), key=lambda v: Fraction(node[v].utility, work[v]))]
        for a, b in nx.utils.pairwise(best):
            order += graph[a][b]["repairs"] + [b] * bool(node[b].demand)
        working.update(best)
    return order


@pytest.mark.parametrize(("node_work", "link_work"), [(1, 0), (0, 1), (1, 1)])
def test_each_move_brings_back_the_most_for_its_work(node_work, link_work):
    for seed in range(15):
        rng, graph = np.random.default_rng(seed), nx.connected_watts_strogatz_graph(20, 4, 0.3, seed=seed)
        amounts = rng.integers(1, 10**6, (20, 2)) * [1, node_work]
        amounts[rng.random(20) < 0.4, 0] = amounts[0] = 0
        nodes = [Node(v, *amounts[v].tolist(), v == 0) for v in graph]
        problem = Problem(nodes, [Link(*ends, link_work * int(rng.integers(1, 10**6))) for ends in graph.edges])
        expected = dispatched(problem)
        assert gnnpr.solve(problem, "greedy").order[: len(expected)] == expected, seed


def test_a_repair_counts_with_the_undamaged_nodes_behind_it_that_are_still_dark():
    nodes = [Node("core", 0, 0, True), Node("farm", 2, 1), Node("east", 1, 2), Node("west", 1, 1)]
    nodes += [Node("town", 3, 0), Node("mill", 3, 0)]
    ends = [("core", "farm"), ("core", "east"), ("core", "west"), ("east", "town"), ("west", "town"), ("town", "mill")]
    assert gnnpr.solve(Problem(nodes, [Link(*pair) for pair in ends]), "greedy").order == ["west", "farm", "east"]


def test_a_tie_goes_to_the_first_in_the_input_and_a_useless_link_comes_last():
    nodes = [Node(0, 0, 0, True), Node(1, 1, 0), Node(2, 1, 0), Node(3, 1, 0)]
    links = [Link(0, 2, 2), Link(1, 2, 3), Link(0, 1, 2), Link(0, 3, 50)]
    assert gnnpr.solve(Problem(nodes, links), "greedy").order == [(0, 2), (0, 1), (0, 3), (1, 2)]


@given(brute_force.problems() | brute_force.problems(two_layers=True))
def test_the_plan_is_whole_under_all_the_rules(problem):
    result = gnnpr.solve(problem, "greedy")
    assert sorted(result.order, key=repr) == sorted(problem.failed, key=repr)
    assert result.total_utility == float(brute_force.total(problem, result.order))
