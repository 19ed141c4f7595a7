"""The plain GNN under flows: its scenarios, its reading of a state, its labels and its training."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import gnnpr
from gnnpr import InputError, Link, Node, Problem
from gnnpr.experiments.config import agents
from gnnpr.experiments.config.command import shipped
from gnnpr.experiments.runs import fitting
from gnnpr.learning import saved
from gnnpr.learning.env.recovery import Pair
from gnnpr.learning.plain.flow_paths import components, widest_paths
from gnnpr.learning.plain.flows import FlowEpisode, FlowRecovery
from gnnpr.learning.policy import q_values
from gnnpr.scenarios.supply_stream import SupplyStream
from gnnpr.service import service_of

# The town is connected, but through a weak line. The farm is cut off, and the spare line adds nothing.
GRID = Problem(
    [Node("plant", 0, 0, True), Node("yard", 0, 0), Node("town", 100, 0), Node("farm", 5, 0)],
    [
        Link("plant", "yard", id="feeder", capacity=500),
        Link("plant", "yard", 1, id="spare", capacity=500),
        Link("plant", "town", capacity=10),
        Link("yard", "town", 2, capacity=200),
        Link("yard", "farm", 2, capacity=200),
    ],
    service="flow",
)
TOWN, FARM = ("yard", "town"), ("yard", "farm")


def candidates(recovery):
    return [GRID.elements[recovery.elements[node - 1]] for node in recovery.frontier()]


def test_components_and_widest_paths_are_networkxs():
    rng = np.random.default_rng(0)
    graph = nx.gnm_random_graph(30, 32, seed=0)
    nx.set_edge_attributes(graph, {ends: rng.random() for ends in graph.edges}, "room")
    tails, heads, room = map(np.array, zip(*graph.to_directed().edges(data="room"), strict=True))
    labels = components(30, tails, heads)
    assert [set(np.flatnonzero(labels == k)) for k in range(labels.max() + 1)] == list(nx.connected_components(graph))
    source, tree = int(tails[0]), nx.maximum_spanning_tree(graph, "room")
    expected = np.zeros(30)
    for node, path in nx.single_source_shortest_path(tree, source).items():
        expected[node] = min((tree.edges[ends]["room"] for ends in nx.utils.pairwise(path)), default=2)
    assert widest_paths(2.0 * (np.arange(30) == source), tails, heads, room).tolist() == expected.tolist()


def test_a_link_inside_an_area_is_no_candidate_and_the_rest_follows_full_service():
    recovery = FlowRecovery(GRID)
    assert set(candidates(recovery)) == {TOWN, FARM}
    recovery.repair_all(recovery.frontier())
    assert recovery.done
    assert sorted(recovery.order) == [1, 2, 3]


def test_the_teachers_regret_is_that_of_the_two_plans():
    episode, spare = FlowEpisode(GRID, 0.5, 1), ("plant", "yard")
    row = candidates(episode.recovery).index(FARM)
    best, other = (gnnpr.score(GRID, [*order, spare]).lost_utility for order in ([TOWN, FARM], [FARM, TOWN]))
    feedback = episode.step(Pair(int(episode.recovery.frontier()[row])))
    assert feedback.first_regrets[1 - row] == 0
    assert feedback.first_regrets[row] == pytest.approx(np.log1p((other - best) / (95 / 2 * 2)))


@pytest.mark.parametrize("service", ["dc", "pressure"])
def test_a_synthetic_network_serves_nearly_all_when_whole(service):
    for number in range(4):
        problem = SupplyStream(20, 40, [service]).problem(number)
        assert service_of(problem).full > 0.85 * sum(node.utility for node in problem.nodes)
    assert SupplyStream(20, 40, [service]).problem(3).links == problem.links


def test_own_problems_under_flows_train_the_network_for_flows(tmp_path):
    config = shipped("model/gnn") | {"width": 8, "updates": 3, "warm_up": 4, "batch_size": 4, "environments": 2}
    config |= {"teacher_effort": 1, "validation": {"scenarios": 1, "iterations": 10}}
    module = agents.build_gnn(config, 0, [GRID], [GRID.replace(resources=3)])
    fitting.fit(fitting.new_trainer("cpu"), module)
    saved.save(module.best, path := tmp_path / "model.safetensors")
    assert gnnpr.solve(GRID, "gnn", model=path).order[-1] == ("plant", "yard")
    with pytest.raises(InputError, match="plans under flows"):
        gnnpr.solve(gnnpr.generate(), "gnn", model=path)
    with pytest.raises(InputError, match="of one sort"):
        agents.build_gnn(config, 0, [GRID], [gnnpr.generate()])
    with pytest.raises(InputError, match="learns under connectivity"):
        agents.build_gnn(config | {"init": "hybrid"}, 0, [GRID], [GRID])


def test_a_stored_file_gives_the_values_it_gave():
    stored = Path(__file__).with_name("stored") / "gnn-flows-v4.safetensors"
    values = q_values(GRID.replace(service=by_node), model=stored)  # a function, since HiGHS may pick another optimum
    assert values == pytest.approx({TOWN: -0.20397, FARM: -0.17699}, abs=1e-4)


def by_node(failed):
    return {"town": 10 if TOWN in failed else 100, "farm": 0 if FARM in failed else 5}


@pytest.mark.parametrize("service", ["flow", by_node, lambda failed: sum(by_node(failed).values())])
def test_the_shipped_model_relieves_the_town_first(service):
    problem = GRID.replace(service=service)
    assert gnnpr.solve(problem, "gnn").order[:2] == [TOWN, FARM]
    assert list(q_values(problem, [TOWN], "plain")) == [FARM]


def test_the_shipped_model_beats_the_hybrid_under_flows_and_plans_alike_twice():
    problems = [SupplyStream(30, 50).problem(7, number) for number in range(6)]
    first, hybrid, again = (gnnpr.solve_many(problems, "gnn", model=model) for model in (None, "hybrid", "plain"))
    assert [result.order for result in first] == [result.order for result in again]
    assert sum(result.lost_utility for result in first) < sum(result.lost_utility for result in hybrid)
