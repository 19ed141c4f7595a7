"""Stages, `after`, priorities, deadlines, overtime and the cost of changing crews, against brute force."""

import random
from contextlib import suppress
from datetime import timedelta
from itertools import permutations

import numpy as np
import pytest
from job_brute_force import JobReferee, random_jobs
from route_brute_force import hurting_service

import gnnpr
from gnnpr import Crew, InputError, Link, Node, Problem, Shift, Travel
from gnnpr.model.records import Stage, StageOf
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.methods import solver_for

SEEDS = range(6)
TRADES = [Crew("saws", skills="tree"), Crew("wires", skills="line")]


def village(town=None, farm=None, **settings):
    """A town of 500 behind 3 steps of work, and a farm of 1 behind 2."""
    nodes = [Node("source", 0, 0, control=True), Node("town", 500, 0), Node("farm", 1, 0)]
    links = [Link("source", "town", 3, **town or {}), Link("source", "farm", 2, **farm or {})]
    return Problem(nodes, links, **settings)


TOWN, FARM = ("source", "town"), ("source", "farm")
FALLEN_TREE = {"skill": "line", "earlier_stages": [Stage(2, "tree")]}


def mixed(seed, like):
    kinds = {"stages": seed % 3, "urgent": seed % 4 < 2, "replan": seed % 5 == 3, "two_layers": seed % 7 == 6}
    return random_jobs(seed, like=like, real_time=seed % 2, **kinds)


@pytest.mark.parametrize("seed", SEEDS)
def test_routes_are_timed_as_the_referee_plays_them(seed):
    problem = mixed(seed, like=False)
    plans = list(JobReferee(problem).plans())
    for routes, (held_up, missed, _, lost) in random.Random(seed).choices(plans, k=5):
        result = gnnpr.score(problem, {crew.name: route for crew, route in zip(problem.roster, routes, strict=True)})
        late = set(result.missed_deadlines) - problem.under_way.keys()
        assert (result.rank[0] > 0, len(late), result.restoration.lost) == (held_up, missed, lost)
        assert result.steps <= result.horizon
        assert result.matrix().sum() == pytest.approx(float(sum(job.record.demand for job in problem.internal.jobs)))


@pytest.mark.parametrize("like", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_small_plans_are_proven_best(seed, like):
    problem = mixed(seed, like)
    referee, result = JobReferee(problem), gnnpr.solve(problem, "exact", time_limit=None)
    assert referee.judge_result(result) == referee.best()
    assert result.restoration.lost == referee.best()[-1]
    assert result.optimal
    assert gnnpr.score(problem, result).routes == result.routes


@pytest.mark.parametrize("like", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_search_alone_finds_the_best_plan_and_its_bound_holds(seed, like):
    problem = mixed(seed, like)
    referee, result = JobReferee(problem), gnnpr.solve(problem, "search", max_iterations=6000)
    assert referee.judge_result(result) == referee.best()
    least = min(verdict[-1] for _, verdict in referee.plans())
    assert max(result.least_lost, gnnpr.solve(problem, "ratio").least_lost) <= least * (1 + 1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_under_a_rule_in_which_repairs_hurt(seed):
    problem = random_jobs(seed, stages=1, urgent=seed % 2, real_time=seed % 3 == 0)
    function, served = hurting_service(problem, seed)
    result = gnnpr.solve(problem.replace(service=function), "exact", time_limit=None)
    assert result.lost_utility == pytest.approx(float(JobReferee(problem, served).best()[-1]))
    assert result.optimal


@pytest.mark.parametrize("like", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_bounds_allow_for_stages(seed, like):
    """Drives are no metric, so an earlier stage may be a short cut."""
    problem = random_jobs(seed, like=like, urgent=False, replan=seed % 4 == 3, real_time=seed % 2, steady=seed % 3 == 0)
    solver, least = solver_for(problem), JobReferee(problem).best()[-1]
    solver.optimise("auto", Incumbent(Budget(iterations=0)), np.random.default_rng(0))
    found, solver.incumbent = solver.incumbent, Incumbent(Budget(iterations=20_000))
    solver.incumbent.order, solver.incumbent.lost = found.order, 10 * found.lost  # so that it does not cap the bound
    if not found.proven:
        solver.bound(solver.incumbent.budget, np.random.default_rng(0))
    assert max(solver.quick_bound(), solver.incumbent.bound) <= least


@pytest.mark.parametrize("method", ["greedy", "ratio", "random"])
@pytest.mark.parametrize("like", [False, True])
def test_rules_give_plans_that_can_be_followed_and_keep_priorities(method, like):
    for seed in SEEDS:
        problem = random_jobs(seed, like=like, jobs=5, stages=3)
        result = gnnpr.solve(problem, method)
        held_up, missed, _, lost = JobReferee(problem).judge_result(result)
        assert (held_up, missed, lost) == (False, len(result.missed_deadlines), result.restoration.lost)


@pytest.mark.parametrize("seed", SEEDS)
def test_overtime_alone_is_planned_and_bounded_by_the_solvers_for_routes(seed):
    problem = random_jobs(seed, jobs=4, stages=0, after=False, urgent=False, real_time=seed % 2)
    least = JobReferee(problem).best()[-1]
    assert gnnpr.solve(problem, "exact", time_limit=None).restoration.lost == least
    assert gnnpr.solve(problem, "search", max_iterations=2000).least_lost <= least


@pytest.mark.parametrize("seed", SEEDS)
def test_a_job_changes_crew_only_where_that_saves_its_cost(seed):
    problem, rng = random_jobs(seed, crews=2, stages=seed % 2, after=False, urgent=False), random.Random(seed)
    referee = JobReferee(problem)
    plans = [
        ({job: crew for crew, route in enumerate(routes, 1) for job in route}, lost)
        for routes, (*_, lost) in referee.plans()
    ]
    problem.promised, problem.change_cost = rng.choice(plans)[0], rng.choice([1, 5, 20])
    result = gnnpr.solve(problem, time_limit=None)
    costs = (lost + problem.change_cost * len(crews.items() - problem.promised.items()) for crews, lost in plans)
    assert result.rank[-1] == min(costs)
    assert result.least_lost <= min(lost for _, lost in plans)


@pytest.mark.parametrize("crews", [{"crews": 2}, {"roster": TRADES}])
@pytest.mark.parametrize("service", ["flow", "dc", "feeder", "traffic"])
@pytest.mark.slow
def test_every_rule_of_service_takes_them(service, crews):
    nodes = [Node(0, 0, 0, control=True), *(Node(v, 3 * v, 0, load=v) for v in (1, 2, 3))]
    line = {"capacity": 20, "reactance": 0.01, "skill": "line"}
    links = [Link(0, 1, 1, **line, deadline=4), Link(0, 2, 2, **line), Link(0, 3, 1, **line, after=[(0, 2)])]
    links[1] = links[1]._replace(earlier_stages=[Stage(1.5, "tree")])
    traffic = [{"source": 0, "target": v, "amount": 3 * v} for v in (1, 2, 3)] if service == "traffic" else None
    problem = Problem(nodes, links, service=service, traffic=traffic, step_length=timedelta(hours=1), **crews)
    ranks = []
    for order in permutations([*problem.failed, StageOf((0, 2), 1)]):
        with suppress(InputError):
            ranks.append(gnnpr.score(problem, order).rank)
    for method in "exact", "search":
        result = gnnpr.solve(problem, method, max_iterations=1000)
        assert result.rank == pytest.approx(min(ranks))
    assert gnnpr.solve(problem, "search", max_iterations=3).least_lost <= min(ranks)[-1]
    for method in "greedy", "rrr" if service in ("flow", "dc") else "ratio":
        assert gnnpr.solve(problem, method, max_iterations=1000).rank >= min(ranks)
    assert gnnpr.solve(problem, "greedy").least_lost <= min(rank[-1] for rank in ranks)


def test_jobs_that_bring_nothing_back_are_shared_out():
    nodes = [Node("source", 0, 0, control=True), Node("town", 5, 1, after=["shed"])]
    nodes += [Node(name, 0, 1) for name in ["shed", *range(6)]]
    problem = Problem(nodes, [Link("source", node.id) for node in nodes[1:]], roster=TRADES)
    start = {"saws": ["shed", "town", *range(6)]}
    assert gnnpr.solve(problem, start=start, max_iterations=0).steps == 4


def test_a_plan_names_its_stages_and_may_leave_them_out():
    problem = village(FALLEN_TREE, {"skill": "line"}, roster=TRADES)
    result = gnnpr.solve(problem)
    assert result.routes == {"saws": [StageOf(TOWN, 1)], "wires": [FARM, TOWN]}
    assert [(repair.element, repair.stage, repair.finish_step, repair.restored) for repair in result.schedule] == [
        (TOWN, 1, 2, []),
        (FARM, None, 2, ["farm"]),
        (TOWN, 2, 5, ["town"]),
    ]
    assert sorted(result.timetable.spans.values()) == [(0, 2), (0, 5)]
    assert gnnpr.score(problem, {"wires": [FARM, TOWN]}).routes == result.routes


def test_a_stage_that_is_done_keeps_its_number():
    result = gnnpr.solve(village({"earlier_stages": [{"demand": 0}, {"demand": 0.5}]}))
    assert result.order == [StageOf(TOWN, 2), TOWN, FARM]


def test_the_result_says_what_urgent_jobs_cost_and_which_deadlines_are_missed():
    for method in "auto", "greedy":
        result = gnnpr.solve(village({"deadline": 4}, {"priority": 1}), method)
        assert (result.order, result.missed_deadlines, result.priority_cost) == ([FARM, TOWN], [TOWN], 997)
    assert "cost 997; past the deadline: the link 'source' – 'town'" in result.summary()
    assert gnnpr.solve(village(farm={"deadline": 2}), "greedy").missed_deadlines == []
    assert gnnpr.solve(village()).priority_cost is None
    assert gnnpr.score(village(farm={"priority": 1}), [TOWN, FARM]).order == [TOWN, FARM]


def test_an_urgent_job_goes_to_the_crew_that_can_end_it_first():
    travel = Travel(["source", "town", TOWN, FARM], [[0, 0, 1, 9], [0, 0, 0, 1], [1, 0, 0, 1], [9, 1, 1, 0]])
    problem = village(farm={"priority": 1}, roster=[Crew("far", "source"), Crew("near", "town")], travel=travel)
    assert gnnpr.solve(problem, "greedy").routes["near"][0] == gnnpr.solve(problem).routes["near"][0] == FARM


@pytest.mark.parametrize(
    ("overtime", "in_hand", "end"), [(0, False, 25), (0.9, False, 25), (1, False, 3), (4, True, 6)]
)
def test_a_crew_finishes_a_job_within_its_overtime(overtime, in_hand, end):
    problem = village(roster=[Crew("a", shift=Shift(0, 2, 24), overtime=overtime)])
    if in_hand:  # a step after the end of the shift
        problem.first_step, problem.under_way = 4, {TOWN: 1}
    result = gnnpr.score(problem, [TOWN, FARM])
    assert result.timetable.visits[0][2:] == (3 * in_hand, end)
    assert result.timetable.visits[1].start >= 24
    assert result.matrix().sum(axis=0).tolist() == [3, 2]


def test_a_circle_is_refused_with_its_jobs():
    with pytest.raises(InputError, match=r"circle: .*stage 1 of the link 'source' – 'town', after the link") as error:
        village({"earlier_stages": [Stage(1, after=[FARM])]}, {"after": [TOWN[::-1]]})
    assert str(error.value).count(", after ") == 3


@pytest.mark.parametrize(
    ("town", "message"),
    [
        ({"after": ["mill"]}, "after 'mill', which is neither"),
        ({"after": [TOWN]}, "circle"),
        ({"priority": 0}, "whole number from 1"),
        ({"priority": 1.5}, "whole number from 1"),
        ({"deadline": "noon"}, "must be a number"),
        ({"earlier_stages": [{"work": 1}]}, "stage 1 of .* has the key 'work'"),
        ({"earlier_stages": [Stage(-1)]}, "demand of stage 1"),
    ],
)
def test_bad_terms_are_refused(town, message):
    with pytest.raises(InputError, match=message):
        village(town)


def test_a_plan_that_cannot_be_followed_is_refused():
    with pytest.raises(InputError, match="in this plan, jobs wait in a circle"):
        gnnpr.score(village({"after": [FARM]}), [TOWN, FARM])
    problem = village(FALLEN_TREE, {"after": [TOWN]}, roster=TRADES)
    with pytest.raises(InputError, match="in this plan"):
        gnnpr.score(problem, {"saws": [FARM, StageOf(TOWN, 1)], "wires": [TOWN]})
    with pytest.raises(InputError, match="not an earlier stage"):
        gnnpr.score(problem, [StageOf(TOWN, 2), TOWN, FARM])


@pytest.mark.parametrize("roster", [None, TRADES])
def test_a_replan_may_have_nothing_left_to_choose(roster):
    whole = Problem([Node("source", 0, 0, control=True)], [], roster=roster)
    in_hand = village({"after": [FARM]}, roster=roster)
    in_hand.under_way = {FARM: 1, TOWN: 1}
    for problem, order in (whole, []), (in_hand, [FARM, TOWN]):
        problem.change_cost = 1
        result = gnnpr.solve(problem, time_limit=None)
        assert (result.order, result.optimal) == (order, True)


def test_what_is_whole_is_not_waited_for():
    assert gnnpr.solve(village({"after": ["farm"]})).order == [TOWN, FARM]


@pytest.mark.parametrize("like", [False, True])
def test_a_larger_plan_is_repeatable_and_scored_as_the_search_counted_it(like):
    problem, found = random_jobs(3, like=like, jobs=45, crews=3, stages=10, after=False, real_time=True), []
    for _ in range(2):
        solver, incumbent = solver_for(problem), Incumbent(Budget(iterations=3000))
        solver.optimise("auto", incumbent, np.random.default_rng(0))
        found.append([route.tolist() for route in incumbent.order])
    assert found[0] == found[1]
    result = gnnpr.solve(problem, max_iterations=3000)
    assert JobReferee(problem).judge_result(result)[::3] == (False, result.restoration.lost)
    assert result.rank < gnnpr.solve(problem, "greedy").rank
    assert result.lost_utility == pytest.approx(incumbent.lost)
