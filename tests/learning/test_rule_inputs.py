"""What the plain GNN reads of a feeder and of a backbone's traffic, and one network that learns under every rule."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import gnnpr
from gnnpr import InputError, Link, Node, Problem
from gnnpr.experiments.config import agents
from gnnpr.experiments.config.command import shipped
from gnnpr.experiments.fitting import fit, new_trainer
from gnnpr.learning import saved
from gnnpr.learning.arrays import ArrayNetwork
from gnnpr.learning.blocks import FLOWS, WIDTHS
from gnnpr.learning.views import recovery_of
from gnnpr.model.records import Switch
from gnnpr.model.traffic import Flow
from gnnpr.scenarios.stream import SupplyStream, task_of

STORED = Path(__file__).with_name("stored")
TASKS = ["connected", "connected+crews", "dc", "flow+crews", "feeder+crews", "traffic"]


def own_inputs(problem):
    """For each repair on offer, the amounts behind the squashed columns of the rule's own block."""
    seen = recovery_of(problem).observation
    rows = np.sinh(seen.x[1:, WIDTHS[FLOWS][0] :]) / 2
    return {problem.failed[node - 1]: row for node, row in zip(seen.candidates, rows, strict=False)}


def test_a_zone_is_one_candidate_which_offers_its_longest_repair_and_sees_the_load_behind_it():
    def line(a, b, work=0, switched=False):
        return Link(a, b, work, switches=(Switch(f"{a}-{b}", a),) * switched)

    nodes = [
        Node("source", 0, 0, True),
        *(Node(name, load, 0) for name, load in zip("abcd", (1, 2, 4, 8), strict=True)),
    ]
    links = [line("source", "a", 1, True), line("a", "b", 3), line("b", "c", 2, True), line("source", "d", 6, True)]
    inputs = own_inputs(Problem(nodes, links, service="feeder"))
    assert set(inputs) == {("a", "b"), ("b", "c"), ("source", "d")}
    behind, before = (np.array([inputs[link[:2]][column] for link in links[1:]]) for column in (0, 3))
    assert behind / behind[0] == pytest.approx([1, 4 / 7, 8 / 7])
    assert before == pytest.approx([0, 1, 0], abs=1e-6)  # in units of a zone's mean work, which is 4


@pytest.mark.parametrize("seed", range(3))
def test_the_traffic_through_a_repair_is_that_of_networkxs_shortest_paths(seed):
    rng, graph = np.random.default_rng(seed), nx.connected_watts_strogatz_graph(12, 4, 0.4, seed=seed)
    nx.set_edge_attributes(graph, {ends: int(rng.integers(1000, 9000)) for ends in graph.edges}, "work")
    flows = [Flow(*map(int, rng.choice(12, 2, replace=False)), int(rng.integers(1, 50))) for _ in range(15)]
    links = [Link(*edge) for edge in graph.edges(data="work")]
    problem = Problem([Node(v, 0, 0) for v in graph], links, traffic=flows, service="traffic")
    expected = dict.fromkeys(map(frozenset, graph.edges), 0.0)
    for flow in flows:
        work, path = nx.single_source_dijkstra(graph, flow.source, flow.target, weight="work")
        for ends in nx.utils.pairwise(path):
            expected[frozenset(ends)] += flow.amount / work
    found = {frozenset(link): row[0] / 2 * max(expected.values()) for link, row in own_inputs(problem).items()}
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-7)


def test_a_way_to_a_host_and_a_way_round_a_full_link_count_too():
    nodes = [Node("a", 0, 0), Node("b", 0, 0), Node("host", 0, 0, hosts=("cache",)), Node("idle", 0, 0)]
    links = [Link("a", "b"), Link("b", "host", 2), Link("b", "idle", 2), Link("a", "idle")]
    chained = own_inputs(Problem(nodes, links, traffic=[Flow("a", "b", 9, ("cache",))], service="traffic"))
    assert list(chained) == [("b", "host")] and chained["b", "host"][5] > 0
    links[0] = Link("a", "b", capacity=1)
    full = own_inputs(Problem(nodes, links, traffic=[Flow("a", "b", 9)], service="traffic"))
    assert full["b", "idle"][0] > full["b", "host"][0] == 0


def test_a_stream_draws_each_of_its_tasks_and_refuses_an_unknown_one():
    stream = SupplyStream(12, 16, TASKS)
    assert {task_of(stream.problem(number)) for number in range(30)} == set(TASKS)
    with pytest.raises(InputError, match=r"with \+crews after it"):
        SupplyStream(12, 16, ["crews"])


@pytest.mark.slow
def test_one_network_learns_under_every_rule_and_plans_one_that_was_left_out(tmp_path):
    config = shipped("model/gnn") | {"width": 16, "updates": 40, "warm_up": 20, "batch_size": 16, "environments": 4}
    config |= {"services": TASKS[:-1], "teacher_effort": 1, "learning_rate": 0.03}
    config["validation"] = {"scenarios": 24, "iterations": 50, "transfer": ["ibm"], "services": TASKS}
    config["stream"] |= {"min_nodes": 14, "max_nodes": 20}
    config["encoder"] |= {"num_layers": 2}
    module = agents.build_gnn(config, 0)
    fit(new_trainer("cpu"), module)
    first, last = module.history[0], module.history[-1]
    assert last["validation/excess"] < first["validation/excess"] / 2
    assert {"rules/traffic_excess", "rules/dc_excess", "transfer/ibm_feeder+crews_excess"} <= last.keys()

    saved.save(module.best, tmp_path / "model")
    network = saved.load(tmp_path / "model")
    assert (network.format_version, network.views) == (5, ("connectivity", "flows", "crews", "feeder"))
    arrays = ArrayNetwork({name: values.numpy() for name, values in network.state_dict().items()}, config["encoder"])
    for task in TASKS:
        seen = network.new_recovery(SupplyStream(20, 20, [task]).problem(0)).observation
        assert arrays.scores(seen) == pytest.approx(network.score([seen]).candidates.detach().numpy(), abs=1e-4)


def test_no_network_is_trained_under_pressure():
    with pytest.raises(InputError, match="no network learns under pressure"):
        agents.build_gnn(shipped("model/gnn") | {"services": ["dc", "pressure"]}, 0)


def pinned():
    """Without a linear program, whose optimum may differ between releases of HiGHS."""
    nodes = [
        Node("a", 0, 0, True, hosts=("cache",)),
        Node("b", 3, 2),
        Node("c", 5, 0),
        Node("d", 8, 1),
        Node("e", 2, 0),
    ]
    links = [Link("a", "b", 1), Link("b", "c", 4), Link("a", "d", 3), Link("d", "e", 2)]
    traffic = [Flow("b", "e", 4), Flow("c", "d", 7, ("cache",)), Flow("d", "e", 1)]
    return {
        "connected": Problem(nodes, links, crews=2),
        "feeder": Problem(nodes, links, service="feeder", crews=2),
        "traffic": Problem(nodes, [*links, Link("c", "e", 5)], traffic=traffic, service="traffic"),
    }


@pytest.mark.parametrize("rule", ["connected", "feeder", "traffic"])
def test_a_stored_file_of_version_5_gives_the_values_it_gave(rule):
    values = gnnpr.q_values(pinned()[rule], [("a", "d")], STORED / "gnn-v5.safetensors")
    expected = json.loads((STORED / "values-v5.json").read_text())[rule]
    assert {str(repair): value for repair, value in values.items()} == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("kind", ["pairs", "chains", "feeder"])
def test_the_shipped_model_beats_the_one_for_flows_on_a_network_that_it_never_saw(kind):
    problems = [gnnpr.generate("sndlib/germany50" if kind == "feeder" else "ibm", kind, seed=seed) for seed in range(4)]
    own, flows = (gnnpr.solve_many(problems, "gnn", model=model) for model in (None, "flows"))
    assert sum(result.lost_utility for result in own) < sum(result.lost_utility for result in flows)
