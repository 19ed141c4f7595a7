from functools import cache

import brute_force
import networkx as nx
import numpy as np
import pytest
from exact_search import pruned_search
from hypothesis import given, settings

import gnnpr
from gnnpr import Link, Node, Problem
from gnnpr.scoring import result_of
from gnnpr.solvers import best_first
from gnnpr.solvers.baselines import random_order, ratio_order
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.cut_bounds import arc_cut_bounds
from gnnpr.solvers.graph import graph_of, horn_on, order_of, sequence_loss, sequence_of, shallow_tree
from gnnpr.solvers.instance import instance_of, loss, reduction_of
from gnnpr.solvers.quick_bounds import quick_bound, relaxed_instance
from gnnpr.solvers.subsets import best_order
from gnnpr.solvers.tree_search import improve

RESOURCES = [1, 3, 8, (0, 7, 1, 0, 12, 2), 0.007, (4, 1e-9)]


def storm(seed, resources, most_failed=17):
    """Cut links among failed and undamaged nodes, with many ties. Returns the Instance."""
    rng = np.random.default_rng(seed)
    utilities = [[1, 2, 3], [0, 1, 2, 9, 40], [0, 0, 5, 7], range(100)][seed % 4]
    node_work = [[0], [0, 0, 0, 1, 4], [0, 1, 2, 5]][seed % 3]
    link_work = [[1, 2], [0, 1, 3, 4, 9], range(30), [0, 0, 0, 2], [1, 2, 3, 20]][seed % 5]
    while True:
        graph = nx.random_labeled_tree(int(rng.integers(5, 13)), seed=seed)
        graph.add_edges_from(rng.integers(len(graph), size=(rng.integers(2, 12), 2)).tolist())
        nodes = [Node(v, int(rng.choice(utilities)), int(rng.choice(node_work)), v == 0) for v in graph]
        problem = Problem(nodes, [Link(*ends, int(rng.choice(link_work))) for ends in graph.edges], resources)
        if len(problem.failed) <= most_failed and instance_of(problem).utility.any():
            return instance_of(problem)


@cache
def solved_storms(resources, count=80):
    """Each with its least loss, by trying all sets of elements, and a poor sequence to suggest prices."""
    found = []
    for seed in range(count):
        instance = storm(seed, resources)
        graph, order = graph_of(instance), random_order(instance, np.random.default_rng(seed))
        found.append(
            (instance, graph, sequence_of(graph, order), best_order(instance, ratio_order(instance), Budget())[1])
        )
    return found


@settings(max_examples=200)
@given(brute_force.problems())
def test_the_best_sequence_is_the_best_plan_under_all_the_rules(problem):
    instance = instance_of(problem)
    if instance.utility.any():
        graph = graph_of(instance)
        poor = sequence_of(graph, random_order(instance, np.random.default_rng(0)))
        sequence, bound = pruned_search(graph, poor, 2**62)
        order = order_of(instance, graph, sequence)
        result = result_of(problem, reduction_of(problem).repairs(order))
        assert result.total_utility == float(brute_force.optimum(problem))
        assert loss(instance, order) == bound


@pytest.mark.parametrize("resources", RESOURCES, ids=str)
def test_pruning_is_safe(resources):
    for seed, (instance, graph, sequence, least) in enumerate(solved_storms(resources)):
        best, bound = pruned_search(graph, sequence, least + 1)
        assert loss(instance, order_of(instance, graph, best)) == bound == least, seed


@pytest.mark.parametrize("resources", RESOURCES[:4], ids=str)
def test_pruning_is_safe_when_time_ran_out_for_the_cuts(resources):
    for seed, (_, graph, sequence, least) in enumerate(solved_storms(resources)):
        best, bound = pruned_search(graph, sequence, 2**62, Budget(iterations=seed % 3))
        assert sequence_loss(graph, best) == bound == least, seed


@pytest.mark.parametrize("resources", RESOURCES, ids=str)
def test_no_bound_passes_the_least_loss(resources):
    for seed, (_, graph, sequence, least) in enumerate(solved_storms(resources)):
        relaxed = relaxed_instance(graph)
        lines = arc_cut_bounds(graph, relaxed, sequence, Budget(iterations=12), np.random.default_rng(0))
        assert max(quick_bound(relaxed), *lines) <= least, seed


@pytest.mark.parametrize("resources", [1, 3, 10**7 + 1], ids=str)
def test_bounds_are_safe_from_rounding_where_they_are_tight(resources):
    """On a star of equal ratios every order is about as good, and the cut bound is all but exact."""
    for seed in range(20):
        sizes = np.random.default_rng(seed).integers(10**7, 10**8, 6).tolist()
        nodes = [Node("hub", 0, 0, True)] + [Node(v, size, 0) for v, size in enumerate(sizes)]
        instance = instance_of(Problem(nodes, [Link("hub", v, size) for v, size in enumerate(sizes)], resources))
        graph, (order, least) = graph_of(instance), best_order(instance, ratio_order(instance), Budget())
        sequence = sequence_of(graph, order)
        lines = arc_cut_bounds(graph, relaxed_instance(graph), sequence, Budget(iterations=9), np.random.default_rng(0))
        assert max(lines) <= least == sequence_loss(graph, pruned_search(graph, sequence, least + 1)[0])


@pytest.mark.parametrize("resources", RESOURCES[:4], ids=str)
def test_search_never_makes_an_order_worse_and_finds_nearly_all_small_optima(resources):
    missed = 0
    for seed, (instance, _, _, least) in enumerate(solved_storms(resources)[:60]):
        start = random_order(instance, np.random.default_rng(seed))
        rough, found = improve(instance, start, seed, 0), improve(instance, start, 4000, 0)
        assert sorted(rough) == sorted(found) == sorted(start)
        assert least <= loss(instance, rough) <= loss(instance, start), seed
        missed += loss(instance, found) > least
    assert missed <= 1


def test_a_large_tree_of_cut_links_is_proven_at_once():
    assert gnnpr.solve(gnnpr.generate(nx.random_labeled_tree(3000, seed=0), "storm"), max_iterations=0).optimal


@pytest.mark.parametrize("kind", ["cut", "storm"])
@pytest.mark.parametrize("topology", [nx.complete_graph(30), "Uninett2010"], ids=["complete", "Uninett2010"])
def test_real_sizes_are_proven_and_search_comes_close(topology, kind):
    problem = gnnpr.generate(topology, kind)
    best, found = (gnnpr.solve(problem, method, max_iterations=50_000) for method in ("exact", "search"))
    assert best.optimal
    assert best.lost_utility <= found.lost_utility <= 1.001 * best.lost_utility
    assert best.total_utility <= found.upper_bound


def test_the_cut_bound_is_close_on_a_large_network():
    problem = gnnpr.generate(nx.grid_2d_graph(20, 20), "cut")
    result = gnnpr.solve(problem, "search", max_iterations=60_000)
    assert result.loss_gap < 0.06 < 0.2 < gnnpr.score(problem, result.order).loss_gap


def test_out_of_memory_gives_a_plan_and_a_valid_bound(monkeypatch):
    problem = gnnpr.generate("Uninett2010", "cut", resources=3)
    monkeypatch.setattr(best_first, "MOST_BYTES", 0)
    result = gnnpr.solve(problem, "exact", None, max_iterations=10**6)
    assert not result.optimal
    assert gnnpr.solve(problem, "search", max_iterations=20_000).total_utility <= result.upper_bound


@pytest.mark.parametrize("resources", [1, 2, [1] * 50 + [2]], ids=["one", "two", "list"])
def test_a_rich_node_may_wait_for_a_cheaper_link(resources):
    nodes = [
        Node("core", 0, 0, True),
        Node("farm", 10, 0),
        Node("town", 12, 0),
        Node("hub", 1, 19),
        Node("city", 99, 0),
    ]
    links = [("core", "farm", 10), ("core", "town", 10), ("core", "hub", 1), ("hub", "town", 1), ("hub", "city", 999)]
    problem = Problem(nodes, [Link(*link) for link in links], resources)
    instance = instance_of(problem)
    graph, (order, least) = graph_of(instance), best_order(instance, ratio_order(instance), Budget())
    assert result_of(problem, reduction_of(problem).repairs(order)).order[:2] == [
        ("core", "farm"),
        ("core", "hub"),
    ]
    for budget in Budget(), Budget(iterations=0):
        assert pruned_search(graph, sequence_of(graph, order), 2**62, budget)[1] == least


@pytest.mark.parametrize("method", ["auto", "exact", "search"])
def test_an_iteration_limit_is_repeatable_and_ctrl_c_ends_unlimited_work(method):
    def interrupt(progress):
        if progress.loss_gap < 0.2:
            raise KeyboardInterrupt

    problem = gnnpr.generate(nx.grid_2d_graph(25, 25), "storm", resources=3)
    first, again = (gnnpr.solve(problem, method, max_iterations=3000) for _ in "12")
    assert (first.order, first.upper_bound) == (again.order, again.upper_bound)
    stopped = gnnpr.solve(problem, method, None, progress=interrupt)
    assert first.total_utility <= stopped.upper_bound
    assert stopped.total_utility <= first.upper_bound


def test_a_first_plan_for_a_large_network_is_well_ahead_of_the_greedy_rule():
    problem = gnnpr.generate(nx.grid_2d_graph(50, 50), "cut")
    graph = graph_of(instance_of(problem))
    shallow = sequence_loss(graph, horn_on(graph, shallow_tree(graph))[0])
    assert (
        gnnpr.solve(problem, time_limit=0).lost_utility <= shallow < 0.85 * gnnpr.solve(problem, "greedy").lost_utility
    )
