"""Plans and bounds with crews, against a brute force over all orders."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from crew_brute_force import crew_problems, least_loss, played, scorer
from hypothesis import given, settings
from hypothesis import strategies as st

import gnnpr
from gnnpr import InputError, Link, Node, Problem
from gnnpr.solvers import crews as like_crews
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.crews import crew_instance_of, loss, pooled, quick_crew_bound

SMALL, MEDIUM = "sndlib/polska", "sndlib/germany50"


def storm(topology, crews, resources=1):
    problem = gnnpr.generate(topology, "storm", seed=0)
    return Problem(problem.nodes, problem.links, resources, crews=crews)


def chain(demands, crews, utility=1):
    """All the utility is at the far end."""
    nodes = [Node(v, utility * (v == len(demands)), demand, v == 0) for v, demand in enumerate([0, *demands])]
    return Problem(nodes, [Link(v, v + 1) for v in range(len(demands))], crews=crews)


def price_bound(problem, iterations):
    """By itself: a Result would hide a bound above its own plan's loss."""
    crewed, incumbent = crew_instance_of(problem), Incumbent(Budget(iterations=iterations))
    incumbent.offer(crewed.jobs, 2 * loss(crewed, crewed.jobs) + 1)
    like_crews.raise_by_prices(crewed, incumbent, incumbent.budget, np.random.default_rng(0))
    return incumbent.bound * problem.internal.counts.utility_unit


@settings(max_examples=30)
@given(crew_problems(7), st.randoms(use_true_random=False))
def test_any_order_is_dealt_out_and_scored_by_the_rules(problem, random):
    order = random.sample(problem.failed, len(problem.failed))
    result = gnnpr.score(problem, order)
    assert {r.element: (r.crew, r.start_step, r.finish_step) for r in result.schedule} == played(problem, order)
    assert result.lost_utility == pytest.approx(scorer(problem)(order))
    assert result.steps == max(repair.finish_step for repair in result.schedule) <= result.horizon


@settings(max_examples=40)
@given(crew_problems(), st.booleans())
def test_the_bounds_hold_and_the_solvers_find_the_best_of_all_orders(problem, midway):
    if midway:
        problem = gnnpr.replan(problem, gnnpr.score(problem, problem.failed), 2, as_planned=True).problem
    least = least_loss(problem)
    exact = gnnpr.solve(problem, "exact", time_limit=None)
    assert exact.optimal
    assert exact.lost_utility == pytest.approx(least)
    assert gnnpr.solve(problem, "search", max_iterations=3000).lost_utility == pytest.approx(least)
    if problem.failed:
        assert quick_crew_bound(crew_instance_of(problem)) * problem.internal.counts.utility_unit <= least
        assert price_bound(problem, 2000) <= least


@pytest.mark.parametrize(
    ("crews", "resources", "spans"), [(2, 1, 160), (4, 3, 160), ([1, 1, 3], [2, 0, 1], 160), (3, 1, 9)]
)
def test_the_price_bound_comes_near_the_proven_best_and_stays_below(crews, resources, spans, monkeypatch):
    monkeypatch.setattr(like_crews, "_MOST_SPANS", spans)
    problem = storm(SMALL, crews, resources)
    best = gnnpr.solve(problem, "exact", time_limit=None)
    assert best.optimal
    assert (0.85 if spans > 9 else 0.6) * best.lost_utility < price_bound(problem, 20_000) <= best.lost_utility


def test_the_pooled_crew_does_the_work_of_all_that_are_on_hand():
    together = pooled(crew_instance_of(storm(SMALL, [1, 2, 2, 4], [3, 0, 1, 1, 2])))
    assert (together.arrived.tolist(), together.rate) == ([0, 3, 3, 5, 9], 8)


def test_crews_work_at_once_along_one_path():
    problem = chain([1, 1, 2], crews=2)
    assert gnnpr.solve(problem, "greedy").lost_utility == 2
    assert (gnnpr.solve(problem).lost_utility, gnnpr.solve(problem).steps, gnnpr.solve(problem).horizon) == (1, 2, 4)


@pytest.mark.parametrize("method", ["ratio", "random", "greedy"])
def test_a_rule_deals_out_its_one_crew_order_under_a_valid_bound(method):
    result = gnnpr.solve(storm(SMALL, 3), method)
    assert result.order == gnnpr.solve(storm(SMALL, 1), method).order
    assert result.total_utility < gnnpr.solve(storm(SMALL, 3), time_limit=None).total_utility <= result.upper_bound


def test_a_sweep_of_many_windows_keeps_every_repair_and_beats_the_one_crew_order(monkeypatch):
    monkeypatch.setattr(like_crews, "_WIDTH", 8)
    problem = storm(MEDIUM, 5)
    dealt = gnnpr.score(problem, gnnpr.solve(storm(MEDIUM, 1), "search", max_iterations=10_000))
    crewed, order = crew_instance_of(problem), np.array([problem.failed.index(element) + 1 for element in dealt.order])
    swept = like_crews.sweep(crewed, order, Budget(iterations=40_000), np.random.default_rng(0))
    assert sorted(swept) == sorted(order)
    assert gnnpr.score(problem, [problem.failed[v - 1] for v in swept]).lost_utility < 0.99 * dealt.lost_utility


def test_many_crews_share_a_way_round_a_long_repair_that_one_crew_would_take():
    way = ["plant", *range(7), "town"]
    nodes = [Node("plant", 0, 0, True), Node("town", 1000, 0), *(Node(v, 0, 0) for v in way[1:-1])]
    nodes += [Node(f"farm {v}", 1, 5) for v in range(100)]
    links = [Link("plant", "town", 30), *(Link(a, b, 5) for a, b in pairwise(way))]
    problem = Problem(nodes, links + [Link("plant", f"farm {v}") for v in range(100)], crews=8)
    assert gnnpr.solve(problem.replace(crews=1), "search", max_iterations=2000).order[0] == ("plant", "town")
    assert set(gnnpr.solve(problem, "search", max_iterations=2000).order[:8]) == set(pairwise(way))


def test_an_iteration_limit_repeats_and_a_start_is_never_made_worse():
    problem = storm(MEDIUM, [2, 2, 5])
    first, second = (gnnpr.solve(problem, max_iterations=8000, seed=3) for _ in range(2))
    assert (first.order, first.upper_bound) == (second.order, second.upper_bound)
    assert gnnpr.solve(problem, time_limit=0).lost_utility > first.lost_utility
    assert gnnpr.solve(problem, time_limit=0, start=first).lost_utility == first.lost_utility


def test_ctrl_c_gives_the_best_plan_so_far():
    seen = []

    def interrupt(progress):
        seen.append(progress.lost_utility)
        raise KeyboardInterrupt

    assert 0 < gnnpr.solve(storm(MEDIUM, 4), time_limit=None, progress=interrupt).lost_utility <= seen[0]


@pytest.mark.parametrize("method", ["exact", "search"])
@pytest.mark.parametrize("unit", [10**15, 1 + Fraction(1, 10**25)])
def test_no_cost_grows_with_the_crews_or_the_steps(method, unit):
    demands = [3 * unit, unit, 2 * unit, 2]
    assert gnnpr.solve(chain(demands, 10**18), method, max_iterations=3000).lost_utility == -(-3 * unit // 1) - 1
    result = gnnpr.solve(chain(demands, [1, 2]), method, max_iterations=3000)
    least = 3 * unit + 1 if unit > 2 else 4
    assert result.lost_utility * (1 - Fraction(result.loss_gap)) <= least * (1 + 1e-15)
    assert result.lost_utility == least or (unit < 2 and not result.optimal)  # kernels round 25 decimals


@pytest.mark.parametrize("crews", [0, -1, 1.5, "2", True, [], [3, 2], [0, 2], float("nan")])
def test_a_bad_count_is_refused(crews):
    with pytest.raises(InputError, match="crews"):
        chain([1], crews)
