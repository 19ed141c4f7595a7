"""The rules `flow` and `dc`, on HiGHS and on the compiled simulators, against an independent linear program."""

import networkx as nx
import numpy as np
import pytest
from flow_brute_force import most_served, random_network, scorer

import gnnpr
from gnnpr import InputError, Link, Node, Problem
from gnnpr.service import flow, service_of
from gnnpr.service.flow_network import components
from gnnpr.service.simulator import simulator_of

RULES = pytest.mark.parametrize("rule", ["flow", "dc"])


def with_link(problem, number, **changes):
    links = list(problem.circuits)
    links[number] = links[number]._replace(**changes)
    return problem.replace(links=links)


@RULES
@pytest.mark.parametrize("seed", range(6))
def test_both_simulators_match_a_linear_program_from_any_earlier_state(rule, seed):
    problem = random_network(seed, rule, size=24, repairs=16)
    if seed % 2:
        problem = with_link(with_link(problem, 3, reactance=-0.02), 5, reactance=0, capacity=None)
    service, jobs, rng = service_of(problem), problem.internal.failed, np.random.default_rng(seed)
    simulate, simulator = simulator_of(service.network, jobs)
    for _ in range(12):
        failed = rng.random(len(jobs)) < rng.random()
        expected = pytest.approx(most_served(problem, jobs[failed]), rel=1e-6)
        assert simulate(simulator, np.append(failed, False)) == expected
        assert service.total(service.failed_after(jobs[~failed])) == expected


@RULES
@pytest.mark.parametrize("size", ["small", "large", "large with a DC line"])
def test_the_states_of_a_plan_are_feasible_and_serve_its_levels(rule, size, monkeypatch):
    if size != "small":
        monkeypatch.setattr(flow, "_LARGE", 0)
    problem = random_network(1, rule, size=24, repairs=14)
    if "DC line" in size:
        problem = with_link(problem, 25, controllable=True, reactance=None)
    result, network = gnnpr.score(problem, problem.failed), service_of(problem).network
    assert result.lost_utility == pytest.approx(scorer(problem)(result.timetable.repairs), rel=1e-6)
    for moment, level in enumerate(result.restoration.levels):
        state = result.restoration.state(moment)
        assert min(state.served.sum(), result.restoration.full) == pytest.approx(level, rel=1e-6)
        assert (np.abs(state.flows) <= network.capacity + 1e-6).all()
        taken = network.load * state.served / np.maximum(network.utility, 1e-9)
        output = taken + np.bincount(network.tails, state.flows, 24) - np.bincount(network.heads, state.flows, 24)
        assert (output <= network.supply + 1e-5).all()
        assert (output[network.utility > 0] >= -1e-5).all()


def test_a_town_keeps_its_share_when_an_equal_one_is_joined():
    nodes = [Node("plant", 0, 0, True, supply=12), Node("a", 10, 0), Node("b", 10, 0), Node("c", 10, 0)]
    nodes.append(Node("spare", 0, 9, True))
    links = [Link("plant", town, work) for town, work in (("a", 2), ("b", 1), ("c", 3))] + [Link("spare", "plant")]
    result = gnnpr.score(Problem(nodes, links, service="flow"), [("plant", town) for town in "bac"] + ["spare"])
    assert result.restoration.state(2).served[1:4] == pytest.approx([2, 10, 0], abs=1e-6)
    assert (result.restoration.first_return[1:4], result.restoration.full_return[1:4]) == ([2, 1, 4], [4, 1, 4])


def test_a_repair_that_lowers_service_is_left_switched_off():
    nodes = [Node("plant", 0, 0, True), Node("town", 10, 0), Node("city", 30, 0)]
    links = [Link("plant", "town", 0, reactance=1, id="old"), Link("plant", "city", 5, reactance=1)]
    links.append(Link("plant", "town", 1, reactance=1, capacity=1, id="weak"))
    result = gnnpr.score(Problem(nodes, links, service="dc"), [("plant", "town"), ("plant", "city")])
    assert result.restoration.levels == pytest.approx([10, 10, 32])
    assert result.lost_utility == pytest.approx(5 * 22)


def test_what_a_rule_lacks_is_named():
    with pytest.raises(InputError, match=r"reactance of every link.*the link 0 – 1"):
        gnnpr.solve(with_link(random_network(0, "dc"), 0, reactance=None))
    with pytest.raises(InputError, match="hydraulics of an EPANET model"):
        gnnpr.solve(random_network(0, "pressure"))
    nodes = [Node("f", layer="function"), Node("i", layer="infrastructure")]
    with pytest.raises(InputError, match="two layers"):
        gnnpr.solve(Problem(nodes, [Link("f", "i")], service="flow"))


@pytest.mark.parametrize("seed", range(20))
def test_components_agree_with_networkx(seed):
    graph = nx.gnm_random_graph(60, 5 * seed, seed)
    inside = np.random.default_rng(seed).random(60) < 0.9
    nodes = np.flatnonzero(inside).tolist()
    parts = sorted(nx.connected_components(graph.subgraph(nodes)), key=min)
    number_of = {node: number for number, part in enumerate(parts) for node in part}
    pairs = np.array(graph.edges, np.int64).reshape(-1, 2)
    assert components(inside, pairs).tolist() == [number_of[node] for node in nodes]
