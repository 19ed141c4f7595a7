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
from gnnpr.solvers.graph import graph_of, order_of, sequence_of
from gnnpr.solvers.instance import arcs, instance_of, loss, reduction_of
from gnnpr.solvers.subsets import best_order

NO_PLAN = 2**62


def searched(instance, known_loss=NO_PLAN):
    """The loss of the order that the best-first search finds, and its bound."""
    graph = graph_of(instance)
    sequence, bound = pruned_search(graph, sequence_of(graph, ratio_order(instance)), known_loss)
    return loss(instance, order_of(instance, graph, sequence)), bound


def total(problem, order):
    return result_of(problem, reduction_of(problem).repairs(order)).total_utility


def random_outage(seed, resources):
    """Up to 16 failed elements, with many ties, undamaged nodes and cut links."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(8, 15))
    graph = nx.random_labeled_tree(size, seed=seed)
    graph.add_edges_from(rng.integers(size, size=(rng.integers(8), 2)).tolist())
    utilities, demands = [[1, 2, 3], [0, 1, 2, 9, 40]][seed % 2], [[1, 2], [0, 1, 2, 5], [0, 0, 3, 4, 7]][seed % 3]
    nodes = [Node(v, int(rng.choice(utilities)), int(rng.choice(demands)), v == 0) for v in graph]
    cut = rng.integers(size, size=2 * (seed % 3 > 0))
    return Problem(nodes, [Link(*ends, 2 * (n in cut)) for n, ends in enumerate(graph.edges)], resources)


@settings(max_examples=300)
@given(brute_force.problems())
def test_trying_all_sets_finds_the_optimum(problem):
    instance = instance_of(problem)
    order, least = best_order(instance, ratio_order(instance), Budget())
    assert (total(problem, order), loss(instance, order)) == (float(brute_force.optimum(problem)), least)


def test_of_equally_good_orders_the_preferred_one_is_taken():
    nodes = [Node(v, 1, int(v > 0), v == 0) for v in range(7)]
    instance = instance_of(Problem(nodes, [Link(0, v) for v in range(1, 7)], 2))
    preferred = random_order(instance, np.random.default_rng(0))
    assert best_order(instance, preferred, Budget())[0].tolist() == preferred.tolist()


@pytest.mark.parametrize("resources", [1, 3, 8, [0, 7, 1, 0, 12, 2], 0.007, [4, 1e-9]], ids=str)
def test_pruning_is_safe_on_outages_too_large_for_brute_force(resources):
    for seed in range(150):
        instance = instance_of(random_outage(seed, resources))
        least = best_order(instance, ratio_order(instance), Budget())[1]
        if instance.utility.any():
            assert searched(instance, least + 1) == (least, least), seed


def test_a_proof_past_64_nodes():
    instance = instance_of(gnnpr.generate(nx.cycle_graph(140), "heavy"))
    ring = list(nx.dfs_preorder_nodes(nx.Graph(arcs(instance.indptr, instance.indices).tolist()), 0))[1:]
    # On a ring, a working set is so many nodes to the left and so many to the right.
    least = {(0, 0): 0}
    for left, right in sorted((a, b) for a in range(140) for b in range(140 - a))[1:]:
        step = instance.demand[ring[:left] + ring[139 - right :]].sum() - 1
        ways = [((left - 1, right), ring[left - 1]), ((left, right - 1), ring[-right])]
        least[left, right] = min(least[before] + instance.utility[v] * step for before, v in ways if before in least)
    assert searched(instance)[0] == min(least[left, 139 - left] for left in range(140))


def test_out_of_memory_gives_a_plan_and_a_valid_bound(monkeypatch):
    problem = gnnpr.generate("bt", resources=5)
    best = gnnpr.solve(problem, "exact", None)
    monkeypatch.setattr(best_first, "MOST_BYTES", 0)
    result = gnnpr.solve(problem, "exact", max_iterations=200_000)
    assert best.optimal
    assert not result.optimal
    assert result.total_utility <= best.total_utility <= result.upper_bound


def test_a_subset_sum_that_defeats_pruning_is_proven():
    sizes = (2 * np.random.default_rng(0).integers(10**6, 2 * 10**6, 19)).tolist()
    nodes = [Node("hub", 0, 0, True)] + [Node(v, size, size) for v, size in enumerate(sizes)]
    rate = sum(sizes) // 2 + 1
    result = gnnpr.solve(Problem(nodes, [Link("hub", v) for v in range(19)], rate), "exact", None)
    sums = np.zeros(1, np.int64)
    for size in sizes:
        sums = np.concatenate([sums, sums + size])
    assert result.optimal
    assert result.total_utility == sums[sums <= rate].max() + sum(sizes)
