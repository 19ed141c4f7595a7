import networkx as nx
import numpy as np
import pytest

from gnnpr import InputError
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


def test_cuts_and_tiny_are_shares_of_the_stream():
    problems = [Stream(20, 30, 0, 0, cuts=0.5, tiny=0.5).problem(number) for number in range(40)]
    tiny, cuts = ([p for p in problems if (len(p.nodes) <= 16) == small] for small in (True, False))
    assert 12 < len(tiny) < 28
    assert all(problem.resources[-1] > 1 for problem in tiny)
    assert all(sum(link.demand > 0 for link in problem.links) > len(problem.links) / 4 for problem in cuts)
    assert any(len(problem.links) > 5 * len(problem.nodes) for problem in cuts)
    with pytest.raises(InputError, match="together they can be at most 1"):
        Stream(20, 30, 0, 0, cuts=0.6, tiny=0.5)


def test_without_them_a_seed_gives_what_it_gave_to_runs_of_version_1():
    problems = [Stream(10, 36, 0.35, 0.2).problem(1, 0, number) for number in range(30)]
    amounts = sum(element.demand for problem in problems for element in (*problem.nodes, *problem.links))
    assert (sum(len(problem.links) for problem in problems), amounts) == (706, 1292)
