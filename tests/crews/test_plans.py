"""Plans and bounds with crews, against a brute force over all orders."""

import pytest
from crew_brute_force import crew_problems, least_loss, played, scorer
from hypothesis import given, settings
from hypothesis import strategies as st

import gnnpr


@settings(max_examples=100)
@given(crew_problems(7), st.randoms(use_true_random=False))
def test_any_order_is_dealt_out_and_scored_by_the_rules(problem, random):
    order = random.sample(problem.failed, len(problem.failed))
    result = gnnpr.score(problem, order)
    assert {r.element: (r.crew, r.start_step, r.finish_step) for r in result.schedule} == played(problem, order)
    assert result.lost_utility == pytest.approx(scorer(problem)(order))
    assert result.steps == max(repair.finish_step for repair in result.schedule) <= result.horizon


@settings(max_examples=60)
@given(crew_problems())
def test_every_bound_holds_and_the_search_finds_the_best(problem):
    least = least_loss(problem)
    for method in "ratio", "greedy", "random", "search":
        result = gnnpr.solve(problem, method, max_iterations=3000)
        assert result.lost_utility - (result.upper_bound - result.total_utility) <= least + 1e-9
    assert result.lost_utility == pytest.approx(least)


@settings(max_examples=60)
@given(crew_problems(6))
def test_exact_proves_the_best_of_all_orders(problem):
    result = gnnpr.solve(problem, "exact", time_limit=None)
    assert result.optimal
    assert result.lost_utility == pytest.approx(least_loss(problem))
