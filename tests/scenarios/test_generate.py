import networkx as nx
import pytest

from gnnpr import InputError, generate
from gnnpr.scenarios import KINDS, topologies


@pytest.mark.parametrize(("name", "size"), [("ibm", (18, 24)), ("BT", (36, 76)), ("germany50", (50, 88))])
def test_built_in_sizes(name, size):
    graph = topologies.load(name)
    assert (len(graph), graph.size()) == size
    assert nx.is_connected(graph)


@pytest.mark.parametrize(("name", "hint"), [("Abilen", "Did you mean"), ("abilene", "sndlib/abilene, topozoo/Abilene")])
def test_an_unknown_or_ambiguous_name_lists_candidates(name, hint):
    with pytest.raises(InputError, match=hint):
        topologies.load(name)


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_gives_one_connected_scenario(kind):
    problem = generate("gnp", kind, seed=3, nodes=9)
    assert problem.nodes == generate("gnp", kind, seed=3, nodes=9).nodes != generate("gnp", kind, nodes=9).nodes
    assert [(node.utility, node.demand) for node in problem.nodes if node.control] == [(0, 0)]
    assert len(problem.failed) == 8


@pytest.mark.parametrize("seed", range(5))
def test_adversarial_hides_one_prize_behind_poor_neighbours(seed):
    nodes = generate("ibm", "adversarial", seed=seed).nodes
    (prize,) = [node.id for node in nodes if (node.utility, node.demand) == (10, 1)]
    assert {(node.utility, node.demand) for node in nodes if node.id in topologies.load("ibm")[prize]} == {(1, 2)}
