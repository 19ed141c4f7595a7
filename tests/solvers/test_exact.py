import brute_force
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import gnnpr
from gnnpr import Link, Node, Problem
from gnnpr.scoring import result_of
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.baselines import order_starting_with, ratio_order
from gnnpr.solvers.connectivity.bounds.dual_ascent import cut_bounds
from gnnpr.solvers.connectivity.exact import best_first, subsets, table
from gnnpr.solvers.connectivity.instance import arcs, loss
from gnnpr.solvers.connectivity.reduction import instance_of, reduction_of

NO_PLAN = 2**62


def pruned_search(instance, known_loss=NO_PLAN, curve=None):
    """The best order and every bound on the way. With no plan to fall back on, unsafe pruning cannot hide."""
    search, best, bounds = best_first.ExactSearch(instance, curve), None, []
    while search.bound < known_loss:
        if (order := search.run(5, known_loss)) is not None:
            best, known_loss = order, loss(instance, order)
        bounds.append(search.bound)
    return best, bounds


def curves(instance):
    """None, and one from the cut bound."""
    *_, (_, curve) = cut_bounds(instance, ratio_order(instance), Budget(iterations=24), np.random.default_rng(0))
    return None, curve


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
def test_pruned_search_and_all_sets_find_the_optimum(problem):
    instance, best = instance_of(problem), float(brute_force.optimum(problem))
    repairs, least = subsets.best_on_frontier(instance, Budget())
    order = order_starting_with(instance, repairs)
    assert (total(problem, order), loss(instance, order)) == (best, least)
    for curve in curves(instance) if instance.utility.any() else []:
        order, bounds = pruned_search(instance, curve=curve)
        assert total(problem, order) == best
        assert max(bounds) == least


@pytest.mark.parametrize("resources", [1, 3, 8, [0, 7, 1, 0, 12, 2], 0.007, [4, 1e-9]], ids=str)
def test_pruning_is_safe_on_outages_too_large_for_brute_force(resources):
    for seed in range(150):
        instance = instance_of(random_outage(seed, resources))
        least = subsets.best_on_frontier(instance, Budget())[1]
        for curve in curves(instance) if instance.utility.any() else []:
            order, bounds = pruned_search(instance, least + 1, curve)
            assert loss(instance, order) == max(bounds) == least, seed


def test_a_proof_past_64_nodes():
    instance = instance_of(gnnpr.generate(nx.cycle_graph(140), "heavy"))
    ring = list(nx.dfs_preorder_nodes(nx.Graph(arcs(instance.indptr, instance.indices).tolist()), 0))[1:]
    # On a ring, a working set is so many nodes to the left and so many to the right.
    least = {(0, 0): 0}
    for left, right in sorted((a, b) for a in range(140) for b in range(140 - a))[1:]:
        step = instance.demand[ring[:left] + ring[139 - right :]].sum() - 1
        ways = [((left - 1, right), ring[left - 1]), ((left, right - 1), ring[-right])]
        least[left, right] = min(least[before] + instance.utility[v] * step for before, v in ways if before in least)
    assert loss(instance, pruned_search(instance)[0]) == min(least[left, 139 - left] for left in range(140))


def test_out_of_memory_gives_a_plan_and_a_valid_bound(monkeypatch):
    problem = gnnpr.generate("bt", resources=3)
    best = gnnpr.solve(problem, "exact", None)
    monkeypatch.setattr(table, "MOST_BYTES", 0)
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
