import os
import subprocess
import sys
from collections import Counter

import brute_force
import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gnnpr
from gnnpr import InputError, Link, Node, Problem

CLASSICAL = ["auto", "exact", "search", "ratio", "random"]
any_problem = brute_force.problems() | brute_force.problems(two_layers=True)


@pytest.fixture(scope="module")
def hard():
    return gnnpr.generate(nx.grid_2d_graph(25, 25), resources=3)


@pytest.mark.parametrize("method", CLASSICAL)
@given(any_problem, st.sampled_from([{"time_limit": 0}, {"time_limit": 0.001}, {"max_iterations": 7}]))
def test_any_limit_gives_a_valid_plan_a_valid_bound_and_no_false_proof(method, problem, limit):
    result, best = gnnpr.solve(problem, method, **limit), float(brute_force.optimum(problem))
    assert Counter(result.order) == Counter(problem.failed)
    assert float(brute_force.total(problem, result.order)) == result.total_utility <= best <= result.upper_bound
    assert result.optimal == (result.total_utility == result.upper_bound)


@pytest.mark.parametrize("method", ["auto", "exact"])
@given(brute_force.problems(most_nodes=8))
def test_small_problems_are_proven(method, problem):
    result = gnnpr.solve(problem, method, None)
    assert (result.total_utility, result.optimal) == (float(brute_force.optimum(problem)), True)


@given(any_problem, st.data())
def test_a_start_is_scored_and_never_made_worse(problem, data):
    order = data.draw(st.permutations(problem.failed))
    given = gnnpr.score(problem, order)
    assert given.order == order
    assert given.upper_bound >= float(brute_force.optimum(problem))
    for start in order, given:
        assert gnnpr.solve(problem, start=start, max_iterations=0).total_utility >= given.total_utility


def test_a_good_start_is_kept(hard):
    good = gnnpr.solve(hard, max_iterations=10_000)
    without, kept = (gnnpr.solve(hard, max_iterations=0, start=start) for start in (None, good))
    assert without.total_utility < good.total_utility <= kept.total_utility


def test_ratio_takes_the_best_of_the_frontier_and_the_first_on_a_tie():
    nodes = [Node("hub", 0, 0, True), Node("a", 1, 2), Node("b", 2, 2), Node("c", 1, 1), Node("d", 9, 1)]
    problem = Problem(nodes, [Link("hub", "c"), Link("hub", "b"), Link("hub", "a"), Link("a", "d")])
    assert gnnpr.solve(problem, "ratio").order == ["b", "c", "a", "d"]


@pytest.mark.parametrize("method", ["auto", "exact", "search", "random"])
def test_an_iteration_limit_is_repeatable_and_ignores_the_clock(hard, method):
    first, again, other = (
        gnnpr.solve(hard, method, seconds, seed, max_iterations=5000) for seconds, seed in [(0, 1), (10, 1), (0, 2)]
    )
    assert (first.order, first.upper_bound) == (again.order, again.upper_bound)
    assert first.order != other.order


def test_solve_many_answers_each_problem_in_turn():
    problems = [gnnpr.generate("ibm", seed=seed) for seed in range(3)]
    assert [r.order for r in gnnpr.solve_many(iter(problems), "ratio")] == [
        gnnpr.solve(problem, "ratio").order for problem in problems
    ]
    assert gnnpr.solve_many([]) == []


def test_progress_is_reported_and_ctrl_c_gives_the_best_plan_so_far(hard, caplog):
    seen = []

    def press_ctrl_c(progress):
        seen.append(progress)
        if len(seen) == 2:
            raise KeyboardInterrupt  # as Python does on SIGINT, which a background job ignores

    first, second = gnnpr.solve_many([hard, hard], time_limit=None, progress=press_ctrl_c)
    assert seen[0].total_utility <= seen[1].total_utility <= first.total_utility < first.upper_bound
    assert first.upper_bound <= seen[1].upper_bound
    assert second.total_utility > gnnpr.solve(hard, "ratio").total_utility
    assert "Interrupted" in caplog.text


def test_ctrl_c_while_the_best_plan_is_scored_still_gives_it(monkeypatch):
    def interrupted_once(*arguments, **options):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr("gnnpr.solvers.methods.result_of", interrupted_once)
    assert gnnpr.solve(gnnpr.generate("ibm"), time_limit=None).optimal


def test_exact_ends_by_itself_where_it_can_try_no_proof(hard, monkeypatch):
    monkeypatch.setattr("gnnpr.solvers.specialists._MOST_NODES_PROVEN", {"exact": 0})
    monkeypatch.setattr("gnnpr.solvers.specialists._SETTLED_IN_A_SECOND", 10_000)
    monkeypatch.setattr("gnnpr.solvers.strategy._BRIEF_SECONDS_A_JOB", 1e-5)
    assert not gnnpr.solve(hard, "exact", time_limit=None).optimal


def test_an_error_in_progress_stops_the_work(hard):
    with pytest.raises(ZeroDivisionError):
        gnnpr.solve(hard, time_limit=None, progress=lambda _: 1 / 0)


def test_amounts_with_all_their_digits():
    nodes = [Node(0, 0, 0, True), Node(1, 1 / 3, 10 / 3), Node(2, 20 / 7, 1 / 7), Node(3, 0.1, 9), Node(4, 1e3 / 3, 2)]
    problem = Problem(nodes, [Link(*ends) for ends in nx.cycle_graph(5).edges], 10 / 3)
    result = gnnpr.solve(problem, time_limit=None)
    assert result.total_utility == float(brute_force.optimum(problem)) <= result.upper_bound


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "exakt"}, "Did you mean exact"),
        ({"method": None}, "Use one of"),
        ({"time_limit": -1}, "time limit"),
        ({"time_limit": float("nan")}, "time limit"),
        ({"time_limit": "10"}, "time limit"),
        ({"seed": 1.5}, "seed"),
        ({"max_iterations": -3}, "iteration limit"),
        ({"start": "ratio"}, "an order, a Result"),
        ({"start": 3}, "must be a list"),
        ({"start": []}, "leaves out"),
        ({"start": [], "method": "ratio"}, "no starting plan"),
        ({"model": "model.safetensors"}, "uses no model"),
        ({"progress": True}, "function"),
    ],
)
def test_a_bad_argument_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        gnnpr.solve(gnnpr.generate("ibm"), **options)


def test_a_graph_is_not_a_problem():
    with pytest.raises(InputError, match="from_networkx"):
        gnnpr.solve(nx.path_graph(3))


@pytest.mark.slow
def test_auto_does_not_import_torch():
    code = "import sys, gnnpr; gnnpr.solve(gnnpr.generate('ibm')); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.slow
def test_a_first_run_announces_compilation_once_and_does_not_charge_it(tmp_path):
    # Compiling takes several times this limit, and the proof a thousandth of it.
    code = "import gnnpr; assert gnnpr.solve(gnnpr.generate('ibm', seed=1), time_limit=2).optimal"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
    assert [line.split()[0] for line in run.stderr.splitlines()] == ["Compiling"]
