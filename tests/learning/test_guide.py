"""The plain GNN as a guide to `auto`."""

import subprocess
import sys

import numpy as np
import pytest

import gnnpr
from gnnpr import Link, Node, Problem, planner
from gnnpr.learning import guide
from gnnpr.learning.flow_inputs import FlowRecovery
from gnnpr.learning.policy import q_values
from gnnpr.scenarios.stream import SupplyStream
from gnnpr.solvers.budget import Budget


def star(service):
    nodes = [Node("plant", 0, 0, True), *(Node(leaf, leaf + 1, 1) for leaf in range(30))]
    return Problem(nodes, [Link("plant", leaf) for leaf in range(30)], service=service)


def working_leaves(failed):
    return {leaf: leaf + 1 for leaf in range(30) if leaf not in failed}


@pytest.fixture
def guided(monkeypatch):
    """The problems that the guide was asked about. However long the time limit, it ends soon after the answer."""
    asked, budgets, paced_order = [], [], guide.paced_order

    def recorded(problem, budget):
        asked.append(problem)
        order = paced_order(problem, budget)
        budgets[-1].seconds = budgets[-1].elapsed + 0.3
        return order

    monkeypatch.setattr(planner, "Budget", lambda *limits: budgets.append(Budget(*limits)) or budgets[-1])
    monkeypatch.setattr(guide, "paced_order", recorded)
    return asked


@pytest.mark.parametrize("service", ["dc", "flow"])
def test_the_network_on_arrays_gives_torchs_values(service):
    problem = SupplyStream(40, 60, [service]).problem(5).replace(resources=1)
    recovery, values = FlowRecovery(problem), q_values(problem, model="plain")
    expected = np.array([values[problem.elements[recovery.elements[node - 1]]] for node in recovery.frontier()])
    scores = guide.shipped_network(service)[0].scores(recovery.observation)
    assert np.ptp(expected) > 0.01
    assert scores - scores.max() == pytest.approx(expected - expected.max(), abs=1e-3)


def test_with_time_enough_its_plan_is_the_method_gnns():
    problem = star(working_leaves)
    order = [problem.elements[element] for element in guide.paced_order(problem, Budget())]
    assert gnnpr.score(problem, order).lost_utility == pytest.approx(gnnpr.solve(problem, "gnn").lost_utility, rel=0.01)


@pytest.mark.parametrize("stopped", [False, True])
def test_with_no_time_or_after_ctrl_c_the_order_is_whole_and_takes_few_calls(stopped):
    calls, budget = [], Budget(1000 if stopped else 1e-9)
    problem = star(lambda failed: calls.append(failed) or working_leaves(failed)).replace(crews=2)
    part, budget.stopped = budget.part(), stopped
    assert sorted(guide.paced_order(problem, part)) == sorted(problem.internal.failed)
    assert len(calls) <= 5


@pytest.mark.parametrize("service", [working_leaves, lambda failed: sum(working_leaves(failed).values())])
def test_auto_asks_it_under_a_function_and_simulates_no_state_twice(guided, service):
    calls = []
    problem = star(lambda failed: calls.append(failed) or service(failed))
    result = gnnpr.solve(problem, time_limit=30)
    assert len(guided) == 1
    assert sorted(result.order) == list(range(30))
    assert len(calls) == len(set(calls))


def grid(circuits, repairs):
    """A plant, and towns on lines of their own."""
    towns = range(circuits)
    nodes = [Node("plant", 0, 0, True), *(Node(town, 1 + town % 7, 0) for town in towns)]
    links = [
        Link("plant", town, (1 + town % 3) * (town < repairs), capacity=5, reactance=1) for town in range(circuits)
    ]
    return Problem(nodes, links, service="dc")


@pytest.mark.parametrize(("circuits", "repairs", "asked"), [(401, 65, 1), (400, 65, 0), (401, 64, 0)])
def test_auto_asks_it_on_a_grid_of_over_400_circuits_and_64_repairs(guided, circuits, repairs, asked):
    problem = grid(circuits, repairs)
    result = gnnpr.solve(problem, time_limit=1)
    assert len(guided) == asked
    assert gnnpr.score(problem, result.order).lost_utility == pytest.approx(result.lost_utility)


def test_on_a_large_grid_its_plan_counts_even_if_it_takes_all_the_time(monkeypatch):
    problem, budgets = grid(401, 65), []
    order = guide.paced_order(problem, Budget())

    def slow(problem, budget):
        budgets[-1].stopped = True
        return order

    monkeypatch.setattr(planner, "Budget", lambda *limits: budgets.append(Budget(*limits)) or budgets[-1])
    monkeypatch.setattr(guide, "paced_order", slow)
    own = gnnpr.score(problem, [problem.elements[element] for element in order])
    assert gnnpr.solve(problem, time_limit=30).lost_utility <= own.lost_utility * (1 + 1e-9)


def test_a_large_grid_is_planned_without_it_if_its_simulation_fails(monkeypatch):
    problem, asked = grid(401, 65), []

    def fails(problem, budget):
        asked.append(problem)
        raise gnnpr.SimulationError("no optimum")

    monkeypatch.setattr(guide, "paced_order", fails)
    result = gnnpr.solve(problem, time_limit=1)
    assert asked and gnnpr.score(problem, result.order).lost_utility == pytest.approx(result.lost_utility)


@pytest.mark.parametrize("settings", [{"max_iterations": 200}, {"method": "search", "time_limit": 0.1}])
def test_a_repeatable_run_and_the_classical_search_leave_it_out(guided, settings):
    gnnpr.solve(star(working_leaves), **settings)
    assert not guided


@pytest.mark.slow
def test_auto_loads_no_torch_for_it():
    program = """
import sys, gnnpr
from gnnpr import Link, Node
nodes = [Node(0, 0, 0, True), *(Node(leaf, leaf, 1) for leaf in range(1, 31))]
calls = iter(range(200))
def served(failed):
    next(calls)  # and then it fails, which ends the search
    return 500 - sum(failed)
try:
    gnnpr.solve(gnnpr.Problem(nodes, [Link(0, leaf) for leaf in range(1, 31)], service=served), time_limit=30)
except gnnpr.SimulationError:
    pass
print("gnnpr.learning.guide" in sys.modules, "torch" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["True", "False"]
