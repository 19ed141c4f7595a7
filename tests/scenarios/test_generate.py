import networkx as nx
import pytest

from gnnpr import InputError, generate
from gnnpr.scenarios import KINDS, LINK_KINDS, RULE_KINDS, TRAFFIC_KINDS, UNSEEN_KINDS, topologies
from gnnpr.service import rule_of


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


@pytest.mark.parametrize("kind", [*LINK_KINDS, *UNSEEN_KINDS])
def test_a_seed_gives_one_scenario_of_each_storm(kind):
    first, again, other = (generate("ibm", kind, seed=seed) for seed in (3, 3, 4))
    assert (first.nodes, first.links) == (again.nodes, again.links) != (other.nodes, other.links)
    assert [(node.utility, node.demand) for node in first.nodes if node.control] == [(0, 0)]


def test_cut_fails_every_link_and_no_node():
    problem = generate("bt", "cut")
    assert problem.failed == [link[:2] for link in problem.links] and len(problem.links) == 76


def test_a_storm_hits_most_links_and_some_nodes():
    problem = generate(nx.grid_2d_graph(30, 30), "storm")
    assert sum(link.demand > 0 for link in problem.links) / 1740 == pytest.approx(0.6, abs=0.05)
    assert sum(node.demand > 0 for node in problem.nodes) / 900 == pytest.approx(0.25, abs=0.05)


def test_only_what_is_out_of_sight_is_in_doubt():
    problem = generate("ibm", "unseen")
    (control,) = [node.id for node in problem.nodes if node.control]
    assert {node.id for node in problem.nodes if node.chance == 1} == {control, *topologies.load("ibm")[control]}
    problem = generate("ibm", "unseen-links")
    (control,) = [node.id for node in problem.nodes if node.control]
    assert all((link.chance == 1) == (control in link[:2]) and link.demand for link in problem.links)


def test_an_unknown_kind_lists_all():
    with pytest.raises(InputError, match=r"compliant, .*storm, unseen"):
        generate("ibm", "flood")


@pytest.mark.parametrize("kind", RULE_KINDS)
@pytest.mark.parametrize("topology", ["gnp", "bt"])
def test_a_seed_gives_one_scenario_under_each_rule(topology, kind):
    first, again, other = (generate(topology, kind, seed=seed) for seed in (3, 3, 4))
    assert (first.nodes, first.links, first.traffic) == (again.nodes, again.links, again.traffic)
    assert first.links != other.links and first.failed
    assert first.service == ("traffic" if kind in TRAFFIC_KINDS else kind)


def test_traffic_is_the_topology_s_own_matrix_or_else_a_full_one():
    own = generate("sndlib/germany50", "traffic").traffic
    assert (len(own), sum(flow.amount for flow in own)) == (662, 2365)
    assert len(generate("ibm", "traffic").traffic) == 18 * 17
    assert {flow.chain for flow in generate("ibm", "chains").traffic} == {("firewall", "inspection", "cache")}


def test_capacities_just_carry_all_traffic():
    rule = rule_of(generate("ibm", "capacity"))
    assert rule.limited and rule.full == pytest.approx(rule.wanted)
