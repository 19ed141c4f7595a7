from itertools import permutations

import brute_force
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gnnpr
from gnnpr.scoring import result_of
from gnnpr.solvers.baselines import random_order, ratio_order
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.graph import graph_of, horn
from gnnpr.solvers.instance import instance_of, loss, neighbours, reduction_of
from gnnpr.solvers.tree_search import descend, improve


def keeps_to_the_frontier(instance, order):
    working = {0}
    for v in order:
        if v in working or working.isdisjoint(neighbours(instance, v)):
            return False
        working.add(v)
    return len(working) == len(instance.demand)


@given(st.data())
def test_horns_rule_is_best_on_a_tree(data):
    size = data.draw(st.integers(1, 7))
    parent = np.array([data.draw(st.integers(0, max(v - 1, 0))) for v in range(size)])
    utility, demand = (np.array(data.draw(st.lists(st.integers(0, 5), min_size=size, max_size=size))) for _ in "ud")
    costs = {
        order: utility[list(order)] @ demand[list(order)].cumsum()
        for order in permutations(range(1, size))
        if all(parent[v] in (0, *order[:place]) for place, v in enumerate(order))
    }
    assert costs[tuple(horn(parent, utility, demand)[0])] == min(costs.values())


@given(brute_force.problems(most_nodes=25), st.integers(0, 300))
def test_improving_keeps_an_order_valid_and_never_makes_it_worse(problem, iterations):
    instance = instance_of(problem)
    start = random_order(instance, np.random.default_rng(0))
    untouched = start.copy()
    for order in descend(graph_of(instance, fold=False), start, Budget()), improve(instance, start, iterations, 0):
        assert keeps_to_the_frontier(instance, order)
        assert loss(instance, order) <= loss(instance, start)
    assert np.array_equal(start, untouched)


@given(brute_force.problems())
def test_search_finds_small_optima_under_all_the_rules(problem):
    instance = instance_of(problem)
    order = improve(instance, ratio_order(instance), 3000, 0)
    assert result_of(problem, reduction_of(problem).repairs(order)).total_utility == float(brute_force.optimum(problem))


@pytest.mark.parametrize("resources", [1, 3, [0, 9, 1, 20, 2]], ids=str)
@pytest.mark.parametrize("kind", ["adversarial", "heavy"])
def test_search_comes_close_to_the_optimum_on_bt(kind, resources):
    problem = gnnpr.generate("bt", kind, resources)
    found, best = gnnpr.solve(problem, "search", max_iterations=30_000), gnnpr.solve(problem, "exact", None)
    assert 0.998 * best.total_utility <= found.total_utility <= best.total_utility <= found.upper_bound


def test_one_seed_gives_one_order():
    instance = instance_of(gnnpr.generate(nx.grid_2d_graph(9, 9), resources=3))
    first, again, other = (improve(instance, ratio_order(instance), 2000, seed).tolist() for seed in (1, 1, 2))
    assert first == again != other
