import brute_force
import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import gnnpr
from gnnpr import Link, Node, Problem
from gnnpr.learning.dqn import RANDOM, explore
from gnnpr.learning.hybrid import FeatureRule, HybridRecovery, best_rules
from gnnpr.learning.hybrid_features import FORESTS, NODE_FEATURES
from gnnpr.learning.residual import order_loss
from gnnpr.scenarios.random_graphs import planar
from gnnpr.scenarios.stream import Stream
from gnnpr.solvers.instance import instance_of, loss, reduction_of

RATIO_RULE = FeatureRule("ratio", 1)
TRAP = Problem(
    [Node("O", 0, 0, True), Node("A", 1, 1), Node("B", 1, 2), Node("C", 10, 1)],
    [Link("O", "A"), Link("O", "B"), Link("B", "C")],
)
TWO_GATES = Problem(
    [Node("O", 0, 0, True), Node("near", 1, 2), Node("far", 1, 3), Node("prize", 20, 1)],
    [Link("O", "near"), Link("O", "far"), Link("near", "prize"), Link("far", "prize")],
)


def least_loss(recovery):
    return recovery.lost if recovery.done else min(least_loss(recovery.after(v)) for v in recovery.frontier().tolist())


@given(brute_force.problems())
def test_the_offered_repairs_include_a_best_plan(problem):
    some = gnnpr.solve(problem, "ratio")
    best = some.total_utility + some.lost_utility - brute_force.optimum(problem)
    found = least_loss(HybridRecovery(instance_of(problem))) * problem.internal.counts.utility_unit
    assert found == pytest.approx(best)


def test_only_the_cheapest_link_to_a_node_is_offered_and_useless_ones_come_last():
    nodes = [Node("a", 0, 0, True), Node("b", 0, 0, True), Node("c", 5, 0)]
    problem = Problem(nodes, [Link("a", "b", 1), Link("a", "c", 4), Link("b", "c", 3)])
    recovery = HybridRecovery(instance_of(problem))
    (move,) = recovery.frontier().tolist()
    assert problem.elements[reduction_of(problem).elements[move]] == ("b", "c")
    recovery.repair(move)
    assert recovery.done
    assert loss(recovery.instance, np.array(recovery.order)) == recovery.lost


@given(brute_force.problems())
def test_no_cost_claims_less_than_the_least_loss(problem):
    recovery = HybridRecovery(instance_of(problem))
    for row, move in enumerate([] if recovery.done else recovery.frontier().tolist()):
        waited = recovery.remaining_utility * (recovery.step_of(1) - 1)
        cost = recovery.evaluation.costs[:, row].min() * recovery.folded.utility_unit + waited
        assert cost >= least_loss(recovery.after(move))


def test_the_columns_of_figure_9_by_hand():
    recovery = HybridRecovery(instance_of(TRAP))
    seen = recovery.observation
    a, b = (seen.nodes.tolist().index(node) for node in (1, 2))
    assert recovery.evaluation.costs[:, [a, b]].tolist() == [[32, 24]] * len(FORESTS)
    column = dict(zip(NODE_FEATURES, seen.features.T, strict=True))
    assert column["candidate"].tolist() == [1, 1, 0]
    assert column["utility"][2] == pytest.approx(np.log1p(10 / 4))
    assert column["demand"][b] == pytest.approx(np.log1p(2 / (4 / 3)))
    assert column["paths_density"][b] == pytest.approx(0, abs=1e-6)
    assert column["prim_cost"][[a, b]] == pytest.approx([np.log1p(10 * 8 / (4 * 4 / 3)) / 2, 0])
    assert (seen.sources.tolist(), seen.weights.tolist()) == ([2, b], [1, 0])


def test_a_prize_with_another_parent_counts_for_its_other_gate():
    seen = HybridRecovery(instance_of(TWO_GATES)).observation
    far = dict(zip(NODE_FEATURES, seen.features[seen.nodes.tolist().index(2)], strict=True))
    assert far["paths_unlocks"] > 0
    assert far["paths_density_with_rivals"] > far["paths_density"]


def test_reordering_lets_a_second_gate_claim_the_prize():
    recovery = HybridRecovery(instance_of(TWO_GATES))
    seen = recovery.observation
    far = dict(zip(NODE_FEATURES, seen.features[seen.nodes.tolist().index(2)], strict=True))
    assert recovery.evaluation.costs.min(axis=0).tolist() == [
        least_loss(recovery.after(v)) for v in seen.nodes.tolist()
    ]
    assert 0 < far["least_cost"] == far["least_reordered"] < far["least_moved"]


def forest_losses(problem):
    recovery = HybridRecovery(instance_of(problem))
    scratch = np.empty(len(recovery.residual.node), np.int64)
    return [order_loss(recovery.residual, order, scratch) for order in recovery.evaluation.orders]


def test_a_repair_counts_the_undamaged_groups_that_it_brings_back():
    # The link to `town` looks best, but `gate` brings back `town` and `village` at once.
    nodes = [Node("O", 0, 0, True), Node("gate", 1, 5), Node("town", 20, 0), Node("village", 20, 0)]
    problem = Problem(nodes, [Link("O", "gate"), Link("O", "town", 4), Link("gate", "town"), Link("gate", "village")])
    assert forest_losses(problem)[FORESTS.index("paths")] == least_loss(HybridRecovery(instance_of(problem)))


def test_the_spliced_forest_is_never_worse_than_its_parts_and_sometimes_better():
    graphs = [planar(150, np.random.default_rng(seed)) for seed in range(10)]
    losses = np.array([forest_losses(gnnpr.generate(graph, "storm")) for graph in graphs])
    gains = losses[:, :-1].min(axis=1) - losses[:, FORESTS.index("spliced")]
    assert 0 <= gains.min() < gains.max()


def test_features_stay_finite_at_extreme_amounts():
    nodes = [Node(0, 0, 0, True), Node(1, 0, 10**9), Node(2, 10**6, 1), Node(3, 0, 1), Node(4, 1, 0), Node(5, 0, 2)]
    links = [Link(0, 1), Link(1, 2), Link(0, 3), Link(3, 4), Link(4, 5)]
    recovery, rng = HybridRecovery(instance_of(Problem(nodes, links, [0, 10**6, 7]))), np.random.default_rng(0)
    while not recovery.done:
        assert np.abs(recovery.committed().observation.features).max() < 10
        recovery.play(explore(recovery, RANDOM, rng))


def test_the_best_single_feature_beats_the_plain_ratio():
    instances = [instance_of(Stream(10, 16, 0, 0).problem(seed)) for seed in range(6)]
    best, plain = (sum(loss(one, rule(one)) for one in instances) for rule in (*best_rules(instances, 1), RATIO_RULE))
    assert best < plain


@pytest.mark.parametrize("kind", ["heavy", "storm"])
def test_windows_follow_a_ring_to_its_end_as_well_as_the_search(kind):
    problem = gnnpr.generate(nx.cycle_graph(700), kind, resources=2)
    instance = instance_of(problem)
    order = FeatureRule("least_cost", -1)(instance)
    assert sorted(order) == list(range(1, len(instance.demand)))
    repairs = [problem.elements[element] for element in reduction_of(problem).repairs(order)]
    assert gnnpr.score(problem, repairs).lost_utility < 1.02 * gnnpr.solve(problem, max_iterations=5000).lost_utility
