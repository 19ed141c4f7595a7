import networkx as nx
import numpy as np
import pytest

from gnnpr.scenarios.random_graphs import FAMILIES
from gnnpr.scenarios.stream import Stream


@pytest.mark.parametrize("family", FAMILIES.values())
@pytest.mark.parametrize("nodes", [3, 9, 60])
def test_families_give_connected_graphs_of_the_size_asked(family, nodes):
    graph = family(nodes, np.random.default_rng(nodes))
    assert sorted(graph) == list(range(nodes))
    assert nx.is_connected(graph)


def test_the_stream_is_seeded_and_covers_all_the_rules():
    stream = Stream(10, 20, supply=0.5, irregular=0.5)
    problems = [stream.problem(number) for number in range(60)]
    assert problems[7].nodes == stream.problem(7).nodes
    assert any(len(problem.resources) > 1 for problem in problems)
    assert any(link.demand for problem in problems for link in problem.links)
    assert any(node.control and node.demand for problem in problems for node in problem.nodes)
    assert any(not node.control and not node.demand for problem in problems for node in problem.nodes)


def test_own_topologies_replace_the_synthetic_ones():
    problem = Stream(10, 20, 0, 0, topologies=[nx.cycle_graph("abcde")]).problem(0)
    assert [node.id for node in problem.nodes] == list("abcde")
