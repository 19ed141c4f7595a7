"""The search for any rule, by itself, against brute force under each timing and each kind of rule."""

import crew_brute_force
import numpy as np
import pytest
from hypothesis import given, settings
from route_brute_force import Referee, hurting_service, random_problem

from gnnpr.model.ticks import in_ticks, timing_in_ticks
from gnnpr.scoring import result_of
from gnnpr.solvers import any_rule
from gnnpr.solvers.budget import Budget


def searched(problem, iterations):
    """The last plan that is offered. Each must be better than the one before."""
    ticked, plans = in_ticks(problem), [problem.internal.failed]
    rng, budget = np.random.default_rng(0), Budget(iterations=iterations)
    any_rule.search(ticked, timing_in_ticks(ticked), plans[0], budget, rng, plans.append)
    results = [result_of(problem, plan) for plan in plans]
    losses = [result.lost_utility for result in results]
    assert losses == sorted(set(losses), reverse=True)
    return results[-1]


@settings(max_examples=30)
@given(crew_brute_force.crew_problems())
def test_it_finds_the_best_order_for_like_crews(problem):
    assert searched(problem, 3000).restoration.lost == crew_brute_force.least_loss(problem)


@pytest.mark.parametrize("rule", ["one layer", "two layers", "function"])
@pytest.mark.parametrize("seed", range(8))
def test_it_finds_the_best_routes(seed, rule):
    problem = random_problem(seed, jobs=4, two_layers=rule == "two layers", replan=seed % 3 == 0, real_time=seed % 2)
    referee = Referee(problem)
    if rule == "function":
        function, served = hurting_service(problem, seed)
        problem, referee = problem.replace(service=function), Referee(problem, served)
    assert searched(problem, 20_000).lost_utility == pytest.approx(referee.least_loss())
