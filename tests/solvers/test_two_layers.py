import brute_force
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gnnpr
from gnnpr import Link, Node, Problem

two_layers = brute_force.problems(two_layers=True)


def coupled_rings(size, seed):
    """Two failed rings, with one-way dependencies in both directions and utility in both."""
    rng, layers = np.random.default_rng(seed), ("function", "infrastructure")
    nodes = [Node((side, v), *rng.integers(1, 6, 2).tolist(), layer=side) for side in layers for v in range(size)]
    links = [Link((side, a), (side, b)) for side in layers for a, b in nx.cycle_graph(size).edges]
    for giver, taker in layers, layers[::-1]:
        for a, b in rng.integers(size, size=(1 + size // 4, 2)).tolist():
            links.append(Link((giver, a), (taker, b), supporter=(giver, a)))
    return Problem(nodes, links, 2)


@settings(max_examples=100)
@given(two_layers, st.sampled_from(["auto", "exact"]))
def test_small_problems_are_proven(problem, method):
    result = gnnpr.solve(problem, method, None)
    assert result.optimal
    assert (
        result.total_utility == float(brute_force.optimum(problem)) == float(brute_force.total(problem, result.order))
    )


@given(two_layers)
def test_search_finds_small_optima(problem):
    result = gnnpr.solve(problem, "search", max_iterations=4000)
    assert result.total_utility == float(brute_force.optimum(problem)) <= result.upper_bound


@pytest.mark.parametrize("scenario", range(3))
def test_search_matches_the_proof_where_the_reduction_misleads(scenario):
    problem = coupled_rings(8, scenario)
    best = gnnpr.solve(problem, "exact", None)
    assert best.optimal
    assert gnnpr.solve(problem, "ratio").total_utility < best.total_utility
    found = [gnnpr.solve(problem, "search", seed=seed, max_iterations=20_000).total_utility for seed in range(8)]
    assert max(found) == best.total_utility
    assert found.count(best.total_utility) >= 6  # a rare run misses, and the processor decides which


def test_a_large_problem_is_improved_and_not_called_optimal():
    problem = coupled_rings(30, 0)
    result = gnnpr.solve(problem, "exact", max_iterations=5000)
    assert gnnpr.solve(problem, "ratio").total_utility < result.total_utility < result.upper_bound
    assert not result.optimal
