"""The plain GNN with several crews: when it decides, what it sees of the work in hand, and its teacher."""

from itertools import permutations
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import torch

import gnnpr
from gnnpr import Link, Node, Problem
from gnnpr.learning import saved
from gnnpr.learning.blocks import CONNECTIVITY, CREWS, FLOWS, WIDTHS
from gnnpr.learning.dqn import RANDOM, explore
from gnnpr.learning.gnn import PlainGnn
from gnnpr.learning.q_network import greedy_repairs
from gnnpr.learning.shipped import FILES, model_file
from gnnpr.learning.state import Pair
from gnnpr.learning.views import recovery_of
from gnnpr.model.records import Stage, StageOf
from gnnpr.model.timing import timetable_of
from gnnpr.scenarios.stream import SupplyStream

pytestmark = pytest.mark.slow

STORED = Path(__file__).with_name("stored")
ENCODER = {"_target_": "gnnpr.learning.encoders.SumMaxEncoder", "num_layers": 2}
WAIT = WIDTHS[CONNECTIVITY][0] + 1  # the column

# The town lies behind two short repairs and a long one, which must begin at once.
CHAIN = Problem(
    [Node("plant", 0, 0, True), Node("a", 1, 1), Node("b", 1, 1), Node("town", 50, 0), Node("farm", 3, 2)],
    [Link("plant", "a"), Link("a", "b"), Link("b", "town", 6), Link("plant", "farm")],
    crews=2,
)
LONG = ("b", "town")


def names(problem, nodes):
    return [problem.failed[node - 1] for node in nodes]


@pytest.mark.parametrize("task", ["connected+crews", "dc+crews", "traffic+crews"])
@pytest.mark.parametrize("crews", [3, [1, 1, 4]])
def test_each_repair_begins_and_ends_when_the_timetable_says(task, crews):
    problem = SupplyStream(24, 24, [task]).problem(1).replace(crews=crews)
    recovery, rng, pairs = recovery_of(problem), np.random.default_rng(0), []
    while not recovery.done:
        at_once = recovery.crews.free[0] == recovery.crews.free[1]
        pairs.append(explore(recovery, RANDOM, rng))
        recovery.play(pairs[-1])
        assert (pairs[-1].second > 0) == at_once or recovery.done
    timetable = timetable_of(problem, recovery.repairs(problem))
    chosen = [node for pair in pairs for node in pair if node > 0]
    assert sorted(recovery.order) == list(range(1, len(problem.failed) + 1))
    assert recovery.crews.ends[chosen].tolist() == timetable.ends[: len(chosen)]


def test_it_may_begin_beyond_the_frontier_and_then_sees_that_work_in_hand():
    recovery = recovery_of(CHAIN)
    assert set(names(CHAIN, recovery.frontier())) == {"a", "b", LONG, "farm"}
    assert not recovery.observation.x[:, WAIT].any()
    recovery.repair(CHAIN.failed.index(LONG) + 1)
    seen = recovery.observation
    assert sorted(names(CHAIN, seen.candidates)) == ["a", "b", "b", "farm"]  # the town offers what it still needs
    assert np.sinh(seen.x[1:, WAIT]) / 2 == pytest.approx([0, 0, 0, 6 / 1.25])


def test_what_lies_behind_a_repair_in_hand_waits_for_it():
    problem = CHAIN.replace(nodes=[node._replace(demand=4) if node.id == "a" else node for node in CHAIN.nodes])
    recovery = recovery_of(problem)
    recovery.repair(problem.failed.index("a") + 1)
    seen = recovery.observation
    waits = dict(zip(names(problem, seen.candidates), np.sinh(seen.x[1:, WAIT]) / 2, strict=True))
    assert waits == pytest.approx({"b": 4 / 3, LONG: 4 / 3, "farm": 0})


@pytest.mark.parametrize(("way_round", "offered"), [(3, True), (30, False)])
def test_a_way_round_a_repair_in_hand_is_offered_while_it_would_be_sooner(way_round, offered):
    nodes = [Node("plant", 0, 0, True), Node("mill", 9, 20), Node("town", 50, 0), Node("farm", 3, 2)]
    links = [Link("plant", "mill"), Link("mill", "town"), Link("plant", "town", way_round), Link("plant", "farm")]
    problem = Problem(nodes, links, crews=2)
    recovery = recovery_of(problem)
    recovery.repair(problem.failed.index("mill") + 1)
    assert set(names(problem, recovery.frontier())) == {"farm"} | ({("plant", "town")} if offered else set())


def test_work_with_many_decimals_looks_like_whole_work():
    nodes = [node._replace(demand=2 + 1e-14) if node.id == "farm" else node for node in CHAIN.nodes]
    whole, fine = (recovery_of(problem).observation.x for problem in (CHAIN, CHAIN.replace(nodes=nodes)))
    assert fine[:, WAIT:] == pytest.approx(whole[:, WAIT:], abs=1e-5)


def episode_of(problem):
    return PlainGnn(8, ENCODER, [CONNECTIVITY, FLOWS, CREWS]).episode(problem, 0.5, 10)


def least_after_each(episode):
    problem = episode.problem
    lost = {order: gnnpr.score(problem, order).lost_utility for order in permutations(problem.failed)}
    firsts = names(problem, episode.recovery.frontier())
    return np.array([min(loss for order, loss in lost.items() if order[0] == first) for first in firsts], float)


def test_under_flows_the_teacher_labels_the_networks_favourites_with_the_losses_of_brute_force():
    episode = episode_of(CHAIN.replace(service="flow"))
    least = least_after_each(episode)
    assert len(set(least)) > 1
    assert [episode.outlook(episode.recovery, row).losses[row] for row in range(len(least))] == pytest.approx(least)


def test_a_link_off_the_teachers_plan_has_only_the_regret_of_replacing_the_planned_one():
    nodes = [Node("plant", 0, 0, True), Node("a", 10, 0), Node("b", 7, 0)]
    episode = episode_of(Problem(nodes, [Link("plant", "a", 4), Link("plant", "b", 5), Link("a", "b", 2)], crews=2))
    losses, least = episode.outlook(episode.recovery, 0).losses, least_after_each(episode)
    assert (losses - losses.min()).tolist() == (least - least.min()).tolist()
    assert np.ptp(least) == 7


def test_the_teacher_asks_for_the_repair_that_brings_its_own_choice_on_offer():
    nodes = [Node("plant", 0, 0, True), Node("a", 1, 0), Node("town", 500, 0), *(Node(v, 20, 2) for v in range(3))]
    links = [Link("plant", "a", 4), Link("a", "town", 10), Link("plant", "town", 13)]
    episode = episode_of(Problem(nodes, links + [Link("plant", v) for v in range(3)], crews=2))
    offered, losses = names(episode.problem, episode.recovery.frontier()), episode.outlook(episode.recovery, 0).losses
    assert ("a", "town") in names(episode.problem, episode.plan[:2] + 1) and ("a", "town") not in offered
    assert losses[offered.index(("plant", "a"))] == losses.min()


def test_jobs_of_one_ratio_have_no_regret_however_far_down_the_plan_they_are():
    """Simulated, each would show the noise of the crews' last repairs."""
    works = np.random.default_rng(0).integers(1, 30, 60).tolist()
    nodes = [Node("plant", 0, 0, True), *(Node(v, work, work) for v, work in enumerate(works))]
    episode = episode_of(Problem(nodes, [Link("plant", v) for v in range(len(works))], crews=7))
    losses = episode.outlook(episode.recovery, 0).losses
    assert losses == pytest.approx(
        gnnpr.score(episode.problem, names(episode.problem, episode.plan + 1)).lost_utility + sum(works)
    )


def test_following_the_teachers_labels_loses_about_as_little_as_the_search():
    problems = [gnnpr.generate("TataNld", "storm", seed=seed).replace(crews=8) for seed in range(10, 13)]
    lost = 0
    for episode in map(episode_of, problems):
        while not (state := episode.recovery).done:
            episode.step(Pair(int(state.frontier()[episode.outlook(state, 0).losses.argmin()])))
        lost += gnnpr.score(episode.problem, names(episode.problem, state.order)).lost_utility
    searched = gnnpr.solve_many(problems, "search", None, max_iterations=100_000)
    assert lost < 1.02 * sum(result.lost_utility for result in searched)


@pytest.mark.parametrize(("name", "task"), [("gnn-v4", "connected"), ("gnn-flows-v4", "flow")])
def test_a_stored_model_orders_the_repairs_as_for_one_crew_and_widens_with_zero_weights(name, task, tmp_path):
    stored, problem = saved.load(STORED / f"{name}.safetensors"), SupplyStream(20, 30, [task]).problem(2)
    saved.save(stored.reading(list(WIDTHS)), tmp_path / "wider")
    wider = saved.load(tmp_path / "wider")
    assert set(wider.views) == set(WIDTHS)
    scores = [network.score([network.new_recovery(problem).observation]).candidates for network in (stored, wider)]
    torch.testing.assert_close(*scores, rtol=0, atol=0)
    alone, together = greedy_repairs(stored, [problem, problem.replace(crews=3)])
    assert alone.tolist() == together.tolist() == greedy_repairs(wider, [problem])[0].tolist()


def test_a_replan_begins_with_what_is_under_way():
    plan = gnnpr.score(CHAIN, ["farm", "a", LONG, "b"])
    recovery = recovery_of(gnnpr.replan(CHAIN, plan, 2, done=["a"], work_left={"farm": 1}, max_iterations=10).problem)
    assert len(recovery.order) == 1
    assert recovery.crews.free.tolist() == [0, 1]


def test_the_shipped_model_starts_the_long_repair_at_once_and_beats_a_one_crew_model():
    assert LONG in gnnpr.solve(CHAIN, "gnn").order[:2]
    problems = [gnnpr.generate("bt", "storm", seed=seed).replace(crews=6) for seed in range(6)]
    own, hybrid = (gnnpr.solve_many(problems, "gnn", model=model) for model in (None, "hybrid"))
    assert sum(result.lost_utility for result in own) < sum(result.lost_utility for result in hybrid)


def test_a_replan_with_an_earlier_stage_in_hand_is_planned_too():
    nodes = [node._replace(earlier_stages=[Stage(3)]) if node.id == "farm" else node for node in CHAIN.nodes]
    staged = CHAIN.replace(nodes=nodes)
    later = gnnpr.replan(staged, gnnpr.score(staged, ["farm", "a", LONG, "b"]), 2, as_planned=True, max_iterations=9)
    assert StageOf("farm", 1) in later.problem.under_way
    assert set(gnnpr.solve(later.problem, "gnn").order) == set(later.order)


@pytest.mark.parametrize(
    ("kind", "service", "size", "default", "plain"),
    [
        ("cut", "connected", 61, "general", "general"),
        ("cut", "connected", 62, "hybrid", "plain"),
        ("cut", "flow", 9, "flows", "flows"),
        ("pairs", "traffic", 62, "general", "general"),
    ],
)
def test_with_crews_each_task_gets_the_model_that_measured_best(kind, service, size, default, plain):
    problem = gnnpr.generate(nx.path_graph(size), kind).replace(crews=2, service=service)
    assert [model_file(name, problem) for name in (None, "plain")] == [FILES[default], FILES[plain]]
