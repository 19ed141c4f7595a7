"""What a simulated rule gives when time runs out, a simulator hangs, or the network falls short."""

import threading
from collections import Counter
from datetime import timedelta
from itertools import count, permutations

import numpy as np
import pytest
from flow_brute_force import least_lost, most_served, random_network, scorer

import gnnpr
from gnnpr import Crew, Link, Node, Problem, SimulationError
from gnnpr.model.result import State
from gnnpr.model.timing import timetable_of
from gnnpr.service import flow, service_of
from gnnpr.solvers import budget
from gnnpr.solvers.general import Tools
from gnnpr.solvers.jobs import Jobs
from gnnpr.solvers.methods import connectivity_plan

LEAVES = 60
TIMINGS = [
    {},
    {"crews": 3, "step_length": timedelta(hours=1)},
    {"roster": [Crew("a"), Crew("b", available_from=0.5)]},
]


def star(service, **settings):
    nodes = [Node(0, 0, 0, True), *(Node(leaf, leaf, 1 + leaf % 3) for leaf in range(1, LEAVES + 1))]
    return Problem(nodes, [Link(0, node.id) for node in nodes[1:]], service=service, **settings)


def working(failed):
    return {leaf: leaf for leaf in range(1, LEAVES + 1) if leaf not in failed}


@pytest.fixture
def calls(monkeypatch):
    """A clock on which each state that is added to this list takes a second, and nothing else any time."""
    states, ticks = [], count()
    monkeypatch.setattr(budget._clock, "now", lambda: len(states) + 1e-9 * next(ticks))
    return states


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize("method", ["auto", "exact", "search"])
def test_a_slow_simulator_gets_an_estimate_within_the_limit(calls, method, timing):
    result = gnnpr.solve(star(lambda failed: calls.append(failed) or working(failed), **timing), method, 12)
    assert (result.estimated, result.optimal) == (True, False)
    assert "estimate" in result.summary()
    assert not any(repair.restored for repair in result.schedule)
    assert len(calls) <= 14
    true = gnnpr.score(star(working, **timing), result)
    assert result.lost_utility == pytest.approx(true.lost_utility, rel=0.1)
    assert result.least_lost <= true.lost_utility


@pytest.mark.parametrize("rule", ["flow", "dc"])
def test_more_time_gives_a_closer_estimate_of_a_large_grid_and_enough_the_true_loss(rule, calls, monkeypatch):
    simulate = flow.CapacitatedFlow.simulate_total

    def slowly(service, failed):
        calls.extend([failed] if service.problem.service == "flow" or not service.network.is_relaxed else [])
        return simulate(service, failed)

    monkeypatch.setattr(flow, "_LARGE", 0)
    monkeypatch.setattr(flow.CapacitatedFlow, "simulate_total", slowly)
    found = []
    for seconds in 3, 12, 40:
        problem, deadline = random_network(3, rule, size=40, repairs=30), len(calls) + seconds
        timetable = timetable_of(problem, problem.internal.failed)
        found.append(service_of(problem).restoration(timetable, lambda deadline=deadline: deadline - len(calls)))
        assert len(calls) <= deadline
    errors = [abs(restoration.lost / scorer(problem)(timetable.repairs) - 1) for restoration in found]
    assert [restoration.estimated for restoration in found] == [True, True, False]
    assert errors[2] < 1e-6 < errors[1] < errors[0] < 0.5


@pytest.mark.parametrize("served_before", [None, State(0.0)])
def test_highs_gives_up_a_state_when_its_time_is_over(served_before, monkeypatch):
    monkeypatch.setattr(flow, "_LARGE", 0)
    problem = random_network(3, "dc", size=200, repairs=30)
    problem = problem.replace(links=[link._replace(one_way=link.id == "L5") for link in problem.circuits])
    problem.served_before = served_before
    service = service_of(problem)
    with pytest.raises(SimulationError):
        service.total_within(service.damaged, 0)
    assert service.total(service.damaged) > 0


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize("seed", range(2))
def test_auto_under_a_function_is_no_worse_than_the_connectivity_plan(seed, timing):
    network = gnnpr.generate("bt", seed=seed).replace(**timing)
    graph = network.to_networkx()

    def served(failed):
        whole = graph.subgraph(set(graph) - failed)
        reached = [node.id for node in network.nodes if node.control and node.id in whole]
        for node in reached:
            reached += [other for other in whole[node] if other not in reached]
        return sum(graph.nodes[node]["utility"] for node in reached)

    plan = timetable_of(network, connectivity_plan(network, repeatable=True))
    result = gnnpr.solve(network.replace(service=served), max_iterations=0)
    assert result.lost_utility <= service_of(network).restoration(plan).lost * (1 + 1e-9)


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize(("answers", "estimated"), [(20, True), (200, False)])
def test_ctrl_c_gives_the_best_plan_while_the_function_hangs(answers, estimated, timing, monkeypatch):
    asked, hanging, released = count(), threading.Event(), threading.Event()

    def served(failed):
        if next(asked) >= answers:
            hanging.set()
            released.wait()
        return working(failed)

    def wait(futures, seconds=None, wait=gnnpr.solvers.methods.wait):
        if hanging.is_set():
            hanging.clear()
            raise KeyboardInterrupt  # as Python does on SIGINT, which a background job ignores
        return wait(futures, seconds)

    monkeypatch.setattr(gnnpr.solvers.methods, "wait", wait)
    monkeypatch.setattr(budget, "_GRACE_SECONDS", 0)
    problem = star(served, **timing)
    try:
        result = gnnpr.solve(problem, "search", time_limit=None)
        assert (Counter(result.order), result.estimated) == (Counter(problem.failed), estimated)
        assert sum(len(repair.restored) for repair in result.schedule) == (0 if estimated else LEAVES)
        with pytest.raises(SimulationError, match="has not returned"):
            gnnpr.score(problem, np.random.default_rng(0).permutation(problem.failed).tolist())
    finally:
        released.set()


@pytest.mark.parametrize("rule", ["flow", "dc"])
@pytest.mark.parametrize(("capacity", "notices"), [(50, 1), (99, 0)])
def test_a_load_that_the_whole_network_cannot_serve_is_named_once(rule, capacity, notices, caplog):
    nodes = [Node("plant", 0, 0, True), Node("town", 100, 2)]
    problem = Problem(nodes, [Link("plant", "town", capacity=capacity, reactance=1)], service=rule, unit="MW")
    gnnpr.score(problem, gnnpr.solve(problem))
    assert caplog.text.count("only 50 of its load of 100 MW even without damage") == notices
    assert caplog.text.count("even without damage") == notices


@pytest.mark.parametrize("timing", [{}, {"crews": 2}])
@pytest.mark.parametrize("seed", range(4))
def test_search_bound_and_proof_start_from_what_was_served_before(seed, timing, monkeypatch):
    """No earlier state can serve more than the rule flow does now."""
    problem = random_network(seed, "dc", size=9, repairs=5, **timing)
    relaxed = service_of(problem.replace(service="flow"))
    problem.served_before = floor = relaxed.state(relaxed.damaged)
    least = least_lost(problem, lambda problem, failed: max(most_served(problem, failed), floor.total * bool(failed)))
    monkeypatch.setattr("gnnpr.solvers.general._FEW", 0)
    for method in "exact", "search":
        result = gnnpr.solve(problem, method, max_iterations=50_000)
        assert result.least_lost <= result.lost_utility == pytest.approx(least, rel=1e-6, abs=1e-6)
        assert result.optimal or method == "search"


def test_the_compiled_search_counts_nothing_below_the_floor():
    problem = random_network(3, "dc", size=14, repairs=10)
    rule, order = service_of(problem), np.arange(10)
    problem.served_before = floor = State((rule.total(rule.damaged) + rule.full) / 2)
    search = Tools(Jobs(problem)).search
    lost = scorer(problem, lambda problem, failed: max(most_served(problem, failed), floor.total))
    assert search.served(np.arange(11) < 10) == floor.total
    assert search.lost(order) == pytest.approx(lost(problem.internal.failed))
    assert search.lost(order) < scorer(problem)(problem.internal.failed)


@pytest.mark.parametrize("rule", ["flow", "dc"])
@pytest.mark.parametrize(("seed", "crews", "resources"), [(0, 1, 4), (1, 2, 2.5), (2, [1, 2], [3, 0, 7])])
def test_in_real_time_each_gain_stands_beside_its_repair_and_the_best_plan_is_proven(
    rule, seed, crews, resources, monkeypatch
):
    problem = random_network(seed, rule, 9, 5, crews=crews, resources=resources, step_length=timedelta(hours=1))
    failed, served = frozenset(problem.internal.failed.tolist()), {}

    def course(order):
        """The time at which each repair ends, and the best service from then on."""
        timetable = timetable_of(problem, np.array(order))
        ends = {element: timetable.times_of(position)[1] for position, element in enumerate(timetable.repairs)}
        times = sorted({0, *ends.values()})
        states = [frozenset(element for element in failed if ends[element] > time) for time in times]
        served.update({state: most_served(problem, state) for state in states if state not in served})
        return times, np.minimum(np.maximum.accumulate([served[state] for state in states]), served[frozenset()])

    def lost(order):
        times, levels = course(order)
        return (levels[-1] - levels[:-1]) @ np.diff(np.array(times, float))

    least = min(map(lost, permutations(failed)))
    monkeypatch.setattr("gnnpr.solvers.general._FEW", 0)
    assert gnnpr.solve(problem, "greedy").least_lost <= least + 1e-6
    for method in "exact", "search":
        result = gnnpr.solve(problem, method, max_iterations=200_000)
        assert result.lost_utility == pytest.approx(least, rel=1e-6)
        assert result.optimal or method == "search"
    levels = dict(zip(result.timetable.time_at, result.restoration.levels, strict=True))
    times, expected = course(result.timetable.repairs)
    assert [levels[time] for time in times] == pytest.approx(expected)
