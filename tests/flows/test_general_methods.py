"""Plans and bounds under simulated rules of service, against brute force."""

from collections import Counter
from functools import partial
from itertools import combinations

import numpy as np
import pytest
from flow_brute_force import least_lost, most_served, random_network, scorer

import gnnpr
from gnnpr.errors import SimulationError
from gnnpr.service import service_of
from gnnpr.solvers import ceiling, methods
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.ceiling import rrr_order
from gnnpr.solvers.general import Tools
from gnnpr.solvers.jobs import Jobs
from gnnpr.solvers.strategy import Solver

TIMINGS = [{}, {"resources": [4, 0, 1, 3]}, {"crews": 2}, {"crews": [1, 1, 3], "resources": 1.5}]


def erratic(problem, failed):
    """It obeys no law at all, but serves most when nothing is failed."""
    return 50 - (np.random.default_rng(sorted(failed)).integers(1, 50) if failed else 0)


def as_function(problem, served):
    return problem.replace(service=lambda failed: served(problem, {problem.elements.index(name) for name in failed}))


@pytest.mark.parametrize("rule", ["flow", "dc", "own"])
@pytest.mark.parametrize("seed", range(4))
def test_a_proof_matches_brute_force(rule, seed):
    problem, served = random_network(seed, "dc" if rule == "own" else rule, **TIMINGS[seed]), most_served
    if rule == "own":
        problem, served = as_function(problem, erratic), erratic
    least, result, greedy = (
        least_lost(problem, served),
        gnnpr.solve(problem, "exact", None),
        gnnpr.solve(problem, "greedy"),
    )
    assert result.optimal
    assert result.lost_utility == pytest.approx(least, rel=1e-6)
    assert greedy.least_lost <= least * (1 + 1e-6) <= greedy.lost_utility * (1 + 2e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_re_plan_keeps_the_jobs_in_hand_and_is_best_for_the_rest(seed):
    problem = random_network(seed + 10, "dc", crews=3)
    problem.first_step, problem.under_way = 4, {problem.failed[3]: 2, problem.failed[1]: 3}
    result = gnnpr.solve(problem, time_limit=None)
    assert result.optimal
    assert result.order[:2] == list(problem.under_way)
    assert result.lost_utility == pytest.approx(least_lost(problem), rel=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_no_set_of_repairs_serves_more_than_the_ceiling_and_the_programs_reach_it(seed):
    problem = random_network(seed, "flow", size=9, repairs=6)
    jobs, everything = Jobs(problem), set(problem.internal.failed.tolist())
    amounts, best = np.arange(sum(jobs.work)), np.zeros(sum(jobs.work))
    for chosen in (list(part) for count in range(6) for part in combinations(range(6), count)):
        fits = amounts >= sum(jobs.work[job] for job in chosen)
        best[fits] = np.maximum(best[fits], most_served(problem, everything - set(jobs.elements[chosen].tolist())))
    assert (ceiling.most_served(problem, jobs.work, amounts) >= best - 1e-6).all()
    assert ceiling.most_served(problem, jobs.work, amounts, Budget()) == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("rule", ["flow", "dc", "own"])
@pytest.mark.parametrize("seed", range(4))
def test_the_search_knows_its_true_loss_and_finds_the_best(rule, seed):
    problem, served = random_network(seed, "dc" if rule == "own" else rule, 10, 8, **TIMINGS[seed]), most_served
    if rule == "own":
        problem = as_function(
            problem,
            lambda network, failed: service_of(network).total(np.isin(range(len(network.elements)), list(failed))),
        )
        served = lambda _, failed: most_served(random_network(seed, "dc", 10, 8), failed)  # noqa: E731
    jobs = Jobs(problem)
    order, lost = Tools(jobs).search.run(np.arange(8), Budget(iterations=20_000), 1, 0.01, np.random.default_rng(0))
    assert lost == pytest.approx(scorer(problem, served)(jobs.elements[order]), rel=1e-6)
    assert lost == pytest.approx(gnnpr.solve(problem, "exact", max_iterations=10**7).least_lost, rel=0.01)


def test_auto_is_repeatable_and_no_worse_than_its_peers():
    def solved(method, iterations=None):
        return gnnpr.solve(random_network(2, "dc", size=40, repairs=30), method, max_iterations=iterations)

    first, second, rrr = solved("auto", 60_000), solved("auto", 60_000), solved("rrr", 10**6)
    assert (first.order, first.least_lost) == (second.order, second.least_lost)
    assert 0 < first.least_lost <= first.lost_utility <= min(solved("greedy").lost_utility, rrr.lost_utility)
    assert rrr.lost_utility < solved("ratio").lost_utility


def test_rrr_under_a_roster_is_no_worse_than_its_start():
    gains = []
    for seed in range(4):
        problem = random_network(seed, "dc", size=14, repairs=10).replace(roster=[gnnpr.Crew("a"), gnnpr.Crew("b")])
        start = gnnpr.solve(problem, max_iterations=500)
        cold, warm = (gnnpr.solve(problem, "rrr", time_limit=0, start=plan).lost_utility for plan in (None, start))
        assert warm <= start.lost_utility
        gains.append(cold - warm)
    assert max(gains) > 0


def test_rrr_does_not_keep_a_bad_start():
    jobs = Jobs(random_network(2, "dc", size=14, repairs=10))
    refined = partial(rrr_order, jobs, jobs.rule.network, budget=Budget(iterations=10**6))
    worst = refined(np.arange(10))[::-1]
    assert refined(worst)[0] != worst[0]


def test_a_function_is_asked_once_for_a_state_also_by_the_schedule():
    calls = Counter()

    def by_node(failed):
        calls[failed] += 1
        return {0: 20 - len(failed), 1: 0 if failed else 5}

    result = gnnpr.solve(random_network(0, by_node, 12, 10), max_iterations=500)
    assert [repair.restored for repair in result.schedule][-1] == [0, 1]
    assert set(calls.values()) == {1}


@pytest.mark.parametrize(
    ("fault", "words"),
    [(lambda: 1 / 0, "raised ZeroDivisionError"), (lambda: np.nan, "returned nan"), (lambda: {"x": 1}, "not a node")],
)
def test_a_failing_function_names_its_state_and_the_best_plan_is_kept(fault, words):
    states = []

    def fragile(failed):
        states.append(failed)
        return fault() if len(states) > 25 else 20 - len(failed)

    problem = random_network(0, fragile, 12, 10)
    with pytest.raises(SimulationError, match=words) as caught:
        gnnpr.solve(problem, max_iterations=10**5)
    assert caught.value.failed == states[25]
    assert Counter(caught.value.result.order) == Counter(problem.failed)


@pytest.mark.parametrize("timing", [*TIMINGS[1:3], {"roster": [gnnpr.Crew("a"), gnnpr.Crew("b", available_from=1.5)]}])
@pytest.mark.parametrize("rule", ["connected", "dc"])
def test_a_feature_that_no_specialist_knows_is_left_to_the_search_for_any_rule(rule, timing, monkeypatch):
    problem = random_network(1, rule, size=8, repairs=6, **timing)
    best = gnnpr.solve(problem, "exact", None)
    monkeypatch.setattr(methods, "features_of", lambda problem: {"new"})
    assert type(methods.solver_for(problem)) is Solver
    found = gnnpr.solve(problem, start=best.order[::-1], max_iterations=20_000)
    assert found.least_lost <= found.lost_utility == pytest.approx(best.lost_utility)
