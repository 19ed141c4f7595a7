"""The plain GNN under flows: its scenarios, its reading of a state, its labels and its training."""

from itertools import count, permutations
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import gnnpr
from gnnpr import InputError, Link, Node, Problem
from gnnpr.errors import SimulationError
from gnnpr.experiments.config import agents
from gnnpr.experiments.config.command import shipped
from gnnpr.experiments.fitting import fit, new_trainer
from gnnpr.learning import flow_teacher, saved
from gnnpr.learning.flow_inputs import FlowRecovery, widest_paths
from gnnpr.learning.flow_teacher import FlowEpisode
from gnnpr.learning.meters import Meter
from gnnpr.learning.policy import q_values
from gnnpr.learning.state import Pair
from gnnpr.scenarios.stream import SupplyStream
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


def test_widest_paths_are_networkxs():
    rng = np.random.default_rng(0)
    graph = nx.gnm_random_graph(30, 32, seed=0)
    nx.set_edge_attributes(graph, {ends: rng.random() for ends in graph.edges}, "room")
    tails, heads, room = map(np.array, zip(*graph.to_directed().edges(data="room"), strict=True))
    source, tree = int(tails[0]), nx.maximum_spanning_tree(graph, "room")
    expected = np.zeros(30)
    for node, path in nx.single_source_shortest_path(tree, source).items():
        expected[node] = min((tree.edges[ends]["room"] for ends in nx.utils.pairwise(path)), default=2)
    assert widest_paths(2.0 * (np.arange(30) == source), tails, heads, room).tolist() == expected.tolist()


@pytest.mark.parametrize("seed", range(3))
def test_electrical_distances_are_those_of_the_laplacians_pseudo_inverse(seed):
    meter = Meter(SupplyStream(20, 40, ["dc"]).problem(seed))
    rng, network = np.random.default_rng(seed), meter.network
    conductance = rng.lognormal(size=len(network.tails)) * (rng.random(len(network.tails)) < 0.7)
    ends = np.eye(len(network.load))[network.tails] - np.eye(len(network.load))[network.heads]
    expected = np.diag(ends @ np.linalg.pinv(ends.T @ (conductance[:, None] * ends), 1e-10) @ ends.T)
    islands = network.islands(conductance > 0)
    expected = np.where(islands[network.tails] == islands[network.heads], expected, np.inf)
    assert meter.distances(conductance) == pytest.approx(expected)


def test_a_link_inside_an_area_is_no_candidate_and_the_rest_follows_full_service():
    recovery = FlowRecovery(GRID)
    assert set(candidates(recovery)) == {TOWN, FARM}
    recovery.repair_all(recovery.frontier())
    assert recovery.done
    assert sorted(recovery.order) == [1, 2, 3]


def test_the_teachers_regret_is_that_of_the_two_plans():
    episode, spare = FlowEpisode(GRID, FlowRecovery(GRID), 0.5, 1), ("plant", "yard")
    row = candidates(episode.recovery).index(FARM)
    best, other = (gnnpr.score(GRID, [*order, spare]).lost_utility for order in ([TOWN, FARM], [FARM, TOWN]))
    feedback = episode.step(Pair(int(episode.recovery.frontier()[row])))
    assert feedback.first_regrets[1 - row] == 0
    assert feedback.first_regrets[row] == pytest.approx(np.log1p((other - best) / (95 / 2 * 2)))


@pytest.mark.parametrize("seed", range(4))
def test_the_teacher_labels_the_networks_favourites_with_their_true_losses(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    nodes = [Node("plant", 0, 0, True), *(Node(name, int(rng.integers(20, 60)), 0) for name in "abc")]
    ends = [("plant", "a"), ("plant", "b"), ("plant", "c"), ("a", "b"), ("b", "c")]
    links = [Link(*pair, int(rng.integers(1, 5)), capacity=int(rng.integers(40, 200))) for pair in ends]
    problem = Problem(nodes, links, service="flow")
    episode = FlowEpisode(problem, FlowRecovery(problem), 0.5, 20)
    firsts = [problem.elements[episode.recovery.elements[node - 1]] for node in episode.recovery.frontier()]
    lost = {order: gnnpr.score(problem, list(order)).lost_utility for order in permutations(firsts)}
    monkeypatch.setattr(flow_teacher, "_FAVOURITES", len(firsts))
    episode.recovery.cached("scores", lambda: np.zeros(len(firsts)))
    assert episode.outlook(episode.recovery, 0).losses == pytest.approx(
        [min(loss for order, loss in lost.items() if order[0] == first) for first in firsts]
    )


@pytest.mark.parametrize("service", ["dc", "feeder"])
def test_a_synthetic_network_serves_nearly_all_when_whole(service):
    for number in range(4):
        problem = SupplyStream(20, 40, [service]).problem(number)
        assert service_of(problem).full > 0.85 * sum(node.utility for node in problem.nodes)
    assert SupplyStream(20, 40, [service]).problem(3).links == problem.links


def tiny_config():
    config = shipped("model/gnn") | {"width": 8, "updates": 3, "warm_up": 4, "batch_size": 4, "environments": 2}
    return config | {"teacher_effort": 1, "validation": {"scenarios": 1, "iterations": 10}}


def test_training_shows_the_teacher_what_the_network_would_choose(monkeypatch):
    shown, outlook = [], FlowEpisode.outlook

    def watched(episode, state, taken):
        shown.append((state.cached("scores", list).argmax(), taken))
        return outlook(episode, state, taken)

    monkeypatch.setattr(FlowEpisode, "outlook", watched)
    config = tiny_config() | {"services": ["flow"], "bfloat16": False}
    config["exploration"] |= {"start": 0.0, "end": 0.0}
    config["stream"] |= {"supply": 0.0}
    fit(new_trainer("cpu"), agents.build_gnn(config, 0))
    assert shown
    assert all(favourite == taken for favourite, taken in shown)


@pytest.mark.parametrize("part", ["first_plan", "outlook"])
def test_training_outlasts_a_simulator_that_fails_now_and_then_but_not_always(part, monkeypatch, caplog):
    calls, works, failing = count(), getattr(FlowEpisode, part), range(1, 3)

    def unreliable(*arguments):
        if next(calls) in failing:
            raise SimulationError("it did not converge.")
        return works(*arguments)

    def trained():
        module = agents.build_gnn(tiny_config(), 0, [GRID], [GRID])
        fit(new_trainer("cpu"), module)
        return module

    monkeypatch.setattr(FlowEpisode, part, unreliable)
    assert trained().updates == 3
    assert caplog.text.count("An episode is left out, since it did not converge.") == 2
    failing = range(10**6)
    with pytest.raises(SimulationError, match="did not converge"):
        trained()


def test_own_problems_under_flows_train_the_network_for_flows(tmp_path):
    config = tiny_config()
    module = agents.build_gnn(config, 0, [GRID], [GRID.replace(resources=3)])
    fit(new_trainer("cpu"), module)
    saved.save(module.best, path := tmp_path / "model.safetensors")
    assert gnnpr.solve(GRID, "gnn", model=path).order[-1] == ("plant", "yard")
    with pytest.raises(InputError, match="plans under flows"):
        gnnpr.solve(gnnpr.generate(), "gnn", model=path)
    with pytest.raises(InputError, match="plans under flows"):
        agents.build_gnn(config, 0, [GRID], [gnnpr.generate()])
    with pytest.raises(InputError, match="learns under connectivity"):
        agents.build_gnn(config | {"init": "hybrid"}, 0, [GRID], [GRID])


def test_a_stored_file_gives_the_values_it_gave():
    stored = Path(__file__).with_name("stored") / "gnn-flows-v4.safetensors"
    values = q_values(GRID.replace(service=by_node), model=stored)  # a function, since HiGHS may pick another optimum
    assert values == pytest.approx({TOWN: -0.75331, FARM: -0.69856}, abs=1e-4)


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
