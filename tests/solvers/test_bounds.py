import brute_force
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import gnnpr
from gnnpr import Link, Node, Problem
from gnnpr.solvers.baselines import ratio_order
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.cut_bounds import cut_bounds
from gnnpr.solvers.graph import dominator_tree
from gnnpr.solvers.instance import instance_of
from gnnpr.solvers.quick_bounds import dominator_bound, knapsack_bound
from gnnpr.solvers.subsets import best_order


def bounds(instance):
    found = [knapsack_bound(instance), dominator_bound(instance)]
    if instance.utility.any():
        cuts = cut_bounds(instance, ratio_order(instance), Budget(iterations=200), np.random.default_rng(0))
        found += cuts
    return found


@settings(max_examples=300)
@given(brute_force.problems() | brute_force.problems(two_layers=True))
def test_no_bound_passes_the_least_loss(problem):
    everything = len(brute_force.budgets(problem)) * brute_force.service(problem, set(problem.elements))
    least = (everything - brute_force.optimum(problem)) / problem.internal.counts.utility_unit
    assert max(bounds(instance_of(problem))) <= least


@pytest.mark.parametrize("resources", [1, 3, [0, 9, 1, 0, 30, 2]], ids=str)
@pytest.mark.parametrize(("worth", "work"), [(1, 1), (1, 10**6), (10**7, 10**7)])
def test_bounds_hold_on_sparse_networks_at_any_scale(resources, worth, work):
    for seed in range(25):
        rng, graph = np.random.default_rng(seed), nx.connected_watts_strogatz_graph(13, 2 + seed % 3, 0.3, seed=seed)
        amounts = rng.integers(0, [9 * worth, 5 * work], (13, 2)) * (rng.random((13, 2)) < 0.8)
        nodes = [Node(v, *amounts[v].tolist(), v == 0) for v in graph]
        instance = instance_of(Problem(nodes, [Link(*ends) for ends in graph.edges], resources))
        assert max(bounds(instance)) <= best_order(instance, ratio_order(instance), Budget())[1], seed


def test_dominators_match_networkx():
    for seed in range(20):
        graph = nx.random_labeled_tree(30, seed=seed)
        graph.add_edges_from(nx.gnm_random_graph(30, 5, seed=seed).edges)
        problem = Problem([Node(v, 1, int(v > 0), v == 0) for v in range(30)], [Link(*ends) for ends in graph.edges])
        expected = nx.immediate_dominators(graph.to_directed(), 0)
        assert dominator_tree(instance_of(problem))[1:].tolist() == [expected[v] for v in range(1, 30)]


def test_a_large_tree_is_proven_at_once():
    assert gnnpr.solve(gnnpr.generate(nx.random_labeled_tree(3000, seed=0), "heavy"), max_iterations=0).optimal


def test_cuts_are_much_tighter_than_the_knapsack_on_a_sparse_network():
    problem = gnnpr.generate("TataNld", "compliant")
    result = gnnpr.solve(problem, "search", max_iterations=20_000)
    assert result.gap < 0.02 < 0.05 < gnnpr.score(problem, result.order).gap


def test_cut_links_between_undamaged_nodes_are_not_free():
    nodes = [Node(v, 1, 0, v == 0) for v in range(6)]
    problem = Problem(nodes, [Link(a, b, 3) for a, b in nx.complete_graph(6).edges])
    assert knapsack_bound(instance_of(problem)) == sum(step - 1 for step in (1, 2, 3, 4, 5)) * 3 + 5 * 2


def test_an_iteration_limit_holds_where_nothing_in_reach_is_profitable():
    nodes = [Node(0, 0, 0, True), Node(1, 0, 1), Node(2, 1, 1)]
    instance = instance_of(Problem(nodes, [Link(0, 1), Link(1, 2)], [0, 0, 9]))
    assert max(bounds(instance)) == 2
