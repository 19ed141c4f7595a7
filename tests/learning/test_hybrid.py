import brute_force
import numpy as np
import pytest
import torch
from hypothesis import given, settings

import gnnpr
from gnnpr import Link, Node, Problem
from gnnpr.learning import saved
from gnnpr.learning.hybrid import HybridGnn, HybridRecovery
from gnnpr.learning.hybrid_features import RAW_FEATURES
from gnnpr.learning.state import NONE, Pair
from gnnpr.scenarios.stream import Stream
from gnnpr.solvers.instance import instance_of, reduction_of

STREAM = Stream(min_nodes=8, max_nodes=40, supply=0.5, irregular=0.5, cuts=0.3)


@pytest.fixture(scope="module")
def network():
    return saved.load()


def pair_values(network, problem, repaired=()):
    """The value of every legal pair, by the user's ids, once `repaired` are done."""
    ids = {
        node: problem.elements[element] for node, element in enumerate(reduction_of(problem).elements) if element >= 0
    }
    recovery = network.recovery_type(instance_of(problem))
    for element in repaired:
        recovery.repair(next(node for node in ids if ids[node] == element))
    seen = network.observe(recovery)
    pairs = [
        Pair(a, b) for a in recovery.first_choices().tolist() for b in recovery.second_choices(a).tolist() or [NONE]
    ]
    with torch.no_grad():
        values = network.q_values([seen] * len(pairs), [network.action(recovery, seen, pair) for pair in pairs]).taken
        (best,) = network.greedy([recovery], [seen])
        assert values[pairs.index(best)] == pytest.approx(values.max().item(), abs=1e-5)
        assert network.best_values([seen]).item() == pytest.approx(values.max().item(), abs=1e-5)
    return {(ids[a], ids.get(b)): value for (a, b), value in zip(pairs, values.tolist(), strict=True)}


@pytest.mark.parametrize("seed", range(12))
def test_values_do_not_depend_on_node_numbering(network, seed):
    problem, rng = STREAM.problem(seed), np.random.default_rng(seed)
    nodes = [problem.nodes[node] for node in rng.permutation(len(problem.nodes))]
    links = [problem.links[node] for node in rng.permutation(len(problem.links))]
    repaired = gnnpr.solve(problem, method="random").order[: seed % 3]
    shuffled = pair_values(network, Problem(nodes, links, problem.resources), repaired)
    # Nodes that mirror each other may exchange their values.
    assert sorted(shuffled.values()) == pytest.approx(
        sorted(pair_values(network, problem, repaired).values()), abs=1e-3
    )


@pytest.mark.parametrize("seed", range(6))
def test_values_do_not_depend_on_the_scale_of_utilities(network, seed):
    problem = STREAM.problem(seed)
    # The control node's odd utility keeps the factor from being divided out before the network sees it.
    nodes = [node._replace(utility=node.utility * 1000) for node in problem.nodes] + [Node("odd", 1, 0, True)]
    scaled = pair_values(network, Problem(nodes, problem.links, problem.resources))
    assert scaled == pytest.approx(pair_values(network, problem), abs=1e-3)


def test_the_second_node_matters(network):
    # After `a`, 2 of the step's 3 units are left. RATIO gives them to `slow`, and neither node ends in step 1.
    leaves = [Node("a", 30, 1), Node("slow", 17, 4), Node("fits", 8, 2)]
    problem = Problem([Node("hub", 0, 0, True), *leaves], [Link("hub", leaf.id) for leaf in leaves], [3, 4])
    values = pair_values(network, problem)
    assert values["a", "fits"] > values["a", "slow"]
    assert gnnpr.solve(problem, "gnn").total_utility == brute_force.optimum(problem)
    assert gnnpr.solve(problem, "ratio").total_utility < brute_force.optimum(problem)


@settings(max_examples=40)
@given(brute_force.problems() | brute_force.problems(two_layers=True))
def test_plans_are_valid_under_all_the_rules(problem):
    result = gnnpr.solve(problem, method="gnn")
    assert sorted(map(str, result.order)) == sorted(map(str, problem.failed))
    assert result.total_utility == brute_force.total(problem, result.order)


def test_the_shipped_model_is_small_and_near_the_optimum():
    assert saved.PRETRAINED.stat().st_size < 2_000_000
    problems = [gnnpr.generate("ibm", "adversarial", seed=seed) for seed in range(20)]
    plans = gnnpr.solve_many(problems, method="gnn")
    assert np.mean([plan.total_utility / gnnpr.solve(plan.problem, "exact").total_utility for plan in plans]) > 0.99


@pytest.mark.slow
def test_several_repairs_a_pass_still_beat_the_rule_of_thumb():
    problem = Stream(1500, 1500, supply=0, irregular=0).problem(0)
    assert gnnpr.solve(problem, "gnn").lost_utility < 0.98 * gnnpr.solve(problem, "greedy").lost_utility


def test_raw_features_hide_the_forests():
    seen = HybridRecovery(instance_of(STREAM.problem(0))).evaluation.observation
    blind = seen._replace(features=seen.features.copy(), weights=seen.weights / 2)
    blind.features[:, len(RAW_FEATURES) :] = 0
    for features, same in ("raw", True), ("all", False):
        network = HybridGnn(8, {"_target_": "gnnpr.learning.encoders.BranchEncoder", "num_layers": 1}, features)
        assert torch.equal(network.best_values([seen]), network.best_values([blind])) == same


def test_an_encoder_that_caches_its_graph_is_refused():
    with pytest.raises(gnnpr.InputError, match="cached=true"):
        HybridGnn(8, {"_target_": "torch_geometric.nn.GCN", "num_layers": 2, "cached": True})


def test_a_pytorch_geometric_model_can_be_the_encoder(tmp_path):
    network = HybridGnn(8, {"_target_": "torch_geometric.nn.GAT", "num_layers": 2, "heads": 2}).eval()
    saved.save(network, tmp_path / "model.safetensors")
    problem = STREAM.problem(0)
    assert pair_values(saved.load(tmp_path / "model.safetensors"), problem) == pair_values(network, problem)
