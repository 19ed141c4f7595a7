import warnings
from datetime import timedelta

import brute_force
import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import gnnpr
from gnnpr.learning.gym import RecoveryEnv

NAME = "gnnpr.learning.gym:gnnpr/Recovery-v0"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"topology": "ibm", "kind": "heavy", "resources": [0, 3]},
        "example:outage",
        {"topology": ["gnp", "ibm"], "kind": "storm", "observation": "graph"},
    ],
)
def test_passes_check_env_without_a_warning(options):
    env = gymnasium.make(NAME, **({"problem": gnnpr.read(options)} if isinstance(options, str) else options))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped)


@settings(max_examples=80)
@given(st.booleans().flatmap(lambda two: brute_force.problems(two_layers=two)), st.integers(0, 9))
def test_rewards_add_up_to_the_total_under_all_rules(problem, seed):
    assume(problem.failed)
    env = gymnasium.make(NAME, problem=problem).unwrapped
    env.action_space.seed(seed)
    (seen, _), earned, done = env.reset(), 0, False
    while not done:
        seen, reward, done, truncated, info = env.step(env.action_space.sample(seen["action_mask"]))
        earned += reward
        assert info["legal"] and not truncated and seen in env.observation_space
        working = {node.id for node, flag in zip(problem.nodes, seen["working"], strict=False) if flag}
        assert working == brute_force.working(problem, set(env.order))
    assert sorted(map(str, env.order)) == sorted(map(str, problem.failed))
    assert earned == pytest.approx(float(brute_force.total(problem, env.order)))


def test_the_mask_is_the_frontier_and_a_masked_action_changes_nothing():
    nodes = [gnnpr.Node("far", 5, 1), gnnpr.Node("core", 0, 0, True), gnnpr.Node("near", 1, 2)]
    problem = gnnpr.Problem(nodes, [gnnpr.Link("core", "near"), gnnpr.Link("near", "far")], [3, 4])
    env = gymnasium.make(NAME, problem=problem)
    before, _ = env.reset()
    assert before["action_mask"].tolist() == [0, 0, 1] and before["resources"].tolist() == [3, 4]
    assert before["adjacency"].tolist() == [[0, 0, 1], [0, 0, 1], [1, 1, 0]]
    steps = [env.step(0) for _ in range(60)]
    assert all(np.array_equal(steps[-1][0][key], before[key]) for key in before)
    assert [step[1:4] for step in steps] == [(0, False, False)] * 59 + [(0, False, True)]
    env.reset()
    after = env.step(2)[0]
    assert after["action_mask"].tolist() == after["demand"].tolist() == [1, 0, 0]
    assert after["resources"].tolist() == [1, 4]


def test_each_episode_has_a_new_scenario():
    env = gymnasium.make(NAME, topology="ibm")
    assert not np.array_equal(env.reset(seed=1)[0]["utility"], env.reset()[0]["utility"])


def test_refuses_what_it_cannot_play():
    with pytest.raises(gnnpr.InputError, match="nothing to repair"):
        gymnasium.make(NAME, problem=gnnpr.Problem([gnnpr.Node(0, 1, 0, True)], []))
    with pytest.raises(gnnpr.InputError, match="no built-in topology"):
        gymnasium.make(NAME, topology="nowhere")
    with pytest.raises(gnnpr.InputError, match="rgb_array"):
        RecoveryEnv(render_mode="ansi")


@pytest.mark.parametrize("kind", ["storm", "unseen", "unseen-links"])
def test_one_space_holds_scenarios_with_any_number_of_cut_links(kind):
    env = gymnasium.make(NAME, kind=kind, nodes=9, render_mode=None).unwrapped
    check_env(env)
    assert all(env.reset(seed=seed)[0] in env.observation_space for seed in range(10))


def test_unseen_damage_is_drawn_for_each_episode_and_shown_only_in_sight():
    problem = gnnpr.generate("ibm", "unseen", resources=2)
    env, starts, totals = gymnasium.make(NAME, problem=problem).unwrapped, set(), set()
    for seed in range(5):
        (seen, _), earned, done = env.reset(seed=seed), 0, False
        starts.add(b"".join(seen[key].tobytes() for key in sorted(seen)))
        assert seen["chance"].tolist() == pytest.approx([node.chance * (node.demand > 0) for node in problem.nodes])
        while not done:
            assert (seen["chance"][seen["action_mask"] > 0] == 1).all() and not seen["chance"] @ seen["working"]
            seen, reward, done, _, _ = env.step(seen["action_mask"].argmax())
            earned += reward
        truth = [node._replace(demand=node.demand * (node.id in env.order), chance=1) for node in problem.nodes]
        assert earned == brute_force.total(gnnpr.Problem(truth, problem.links, 2), env.order)
        totals.add(earned)
    assert len(starts) == 1 < len(totals)


def played(env, **reset):
    """The last observation and the rewards' sum, of a random episode."""
    (seen, _), earned, done = env.reset(**reset), 0, False
    while not done:
        seen, reward, done, _, _ = env.step(env.action_space.sample(seen["action_mask"]))
        earned += reward
        assert seen in env.observation_space
    return seen, earned


def test_a_list_of_problems_shares_one_space_and_reset_takes_another():
    problems = [gnnpr.generate(nodes=5), gnnpr.generate("ibm", "storm")]
    env, met = RecoveryEnv(problems, observation="graph"), set()
    for seed in range(12):
        _, earned = played(env, seed=seed)
        assert earned == brute_force.total(env.problem, env.order)
        met.add(env.problem)
    assert met == set(problems)
    other, large = gnnpr.generate(nodes=8), gnnpr.generate("bt", "cut")
    assert played(env, options={"problem": other})[1] == brute_force.total(other, env.order)
    with pytest.raises(gnnpr.InputError, match="max_elements=112, max_edges=304"):
        env.reset(options={"problem": large})
    RecoveryEnv(problems, observation="graph", max_elements=112, max_edges=304).reset(options={"problem": large})


def test_the_graph_observation_has_the_links_of_the_matrix_in_linear_room():
    problem = gnnpr.generate("bt", "storm")
    graph, matrix = (RecoveryEnv(problem, observation=form).reset()[0] for form in ("graph", "matrix"))
    assert graph["edge_index"][:, graph["edge_mask"] > 0].T.tolist() == np.argwhere(matrix["adjacency"]).tolist()
    assert max(values.size for values in graph.values()) <= 8 * len(problem.links)


@pytest.mark.parametrize("service", ["flow", "dc"])
def test_under_flows_the_rewards_add_up_to_the_total(service):
    nodes = [gnnpr.Node(0, 0, 0, True, supply=12), *(gnnpr.Node(v, 2 * v, v % 2) for v in (1, 2, 3))]
    ends = [(0, 1), (0, 2), (1, 2), (2, 3), (0, 3)]
    links = [gnnpr.Link(a, b, b - a, capacity=2 + b - 2 * (a == 1), reactance=1) for a, b in ends]
    problem = gnnpr.Problem(nodes, links, 2, service=service)
    env = gymnasium.make(NAME, problem=problem).unwrapped
    check_env(env, skip_render_check=True)
    for seed in range(8):
        env.action_space.seed(seed)
        seen, earned = played(env)
        assert earned == pytest.approx(gnnpr.score(problem, env.order).total_utility)
    assert 0 < seen["served"].sum() <= 12


def test_in_real_time_a_repair_earns_what_is_served_while_it_runs():
    nodes = [gnnpr.Node("core", 0, 0, True), gnnpr.Node("near", 10, 1), gnnpr.Node("far", 500, 2)]
    links = [gnnpr.Link("core", "near"), gnnpr.Link("near", "far")]
    env = RecoveryEnv(gnnpr.Problem(nodes, links, 4, step_length=timedelta(hours=1)))
    assert [env.step(element)[1] for element in (1, 2)] == [0, 10 * 2 / 4 + 510 * 1 / 4]


@settings(max_examples=30)
@given(brute_force.problems(), st.sampled_from(["connected", "flow"]))
def test_in_real_time_the_rewards_add_up_to_the_total(problem, service):
    assume(problem.failed)
    env = RecoveryEnv(problem.replace(service=service, step_length=timedelta(minutes=30)))
    env.action_space.seed(0)
    _, earned = played(env)
    assert earned == pytest.approx(float(gnnpr.score(env.problem, env.order).total_utility), abs=1e-6)


def test_the_picture_follows_the_repairs():
    env = gymnasium.make(NAME, topology="ibm", kind="storm", render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    played(env, seed=0)
    green = [(picture == (0, 158, 115)).all(axis=2).sum() for picture in (before, env.render())]
    assert before.shape == (480, 640, 3) and before.dtype == np.uint8 and green[0] < green[1]


@pytest.mark.slow
@pytest.mark.parametrize("observation", ["matrix", "graph"])
def test_maskable_ppo_trains_on_it_and_makes_whole_plans(observation):
    from sb3_contrib import MaskablePPO
    from stable_baselines3.common.env_util import make_vec_env

    options = {"problem": [gnnpr.generate(nodes=6), gnnpr.generate(nodes=7, kind="storm")], "observation": observation}
    vector = make_vec_env(NAME, 2, seed=0, env_kwargs=options)
    agent = MaskablePPO("MultiInputPolicy", vector, n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(128)
    assert vector.render().ndim == 3
    env = RecoveryEnv(**options)
    (seen, _), earned, done = env.reset(seed=0), 0, False
    while not done:
        seen, reward, done, _, info = env.step(agent.predict(seen, action_masks=env.action_masks())[0])
        earned += reward
        assert info["legal"]
    assert earned == brute_force.total(env.problem, env.order)


@pytest.mark.parametrize("kind", ["heavy", "storm", "traffic", "chains", "dc"])
@pytest.mark.parametrize("crews", [1, 3])
def test_rewards_add_up_to_the_total_for_crews_under_each_rule(kind, crews):
    env = RecoveryEnv(topology="ibm", kind=kind, crews=crews, resources=2, observation="graph")
    for seed in range(2):
        env.action_space.seed(seed)
        _, earned = played(env, seed=seed)
        assert env.problem.crews == (crews,)
        assert earned == pytest.approx(gnnpr.score(env.problem, env.order).total_utility)


def test_the_free_crew_sees_the_work_in_hand_and_may_leave_the_frontier():
    nodes = [gnnpr.Node("core", 0, 0, True), gnnpr.Node("a", 1, 5), gnnpr.Node("b", 1, 2), gnnpr.Node("c", 1, 1)]
    links = [gnnpr.Link("core", "a"), gnnpr.Link("a", "b"), gnnpr.Link("b", "c")]
    env = RecoveryEnv(gnnpr.Problem(nodes, links, crews=2))
    assert env.reset()[0]["action_mask"].tolist() == [0, 1, 1, 1]
    assert env.step(1)[0]["in_hand"].tolist() == [0, 5, 0, 0]
    seen = env.step(2)[0]
    assert seen["in_hand"].tolist() == [0, 3, 0, 0] and seen["action_mask"].tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize(("kind", "crews"), [("storm", 1), ("storm", 3), ("chains", 1), ("feeder", 2)])
def test_the_gnns_own_observation_scores_each_legal_action(kind, crews):
    env = RecoveryEnv(topology="bt", kind=kind, crews=crews, observation="gnn")
    env.action_space.seed(0)
    seen, _ = env.reset(seed=1)
    rows = seen["row"][seen["action_mask"] > 0]
    assert len(set(rows)) == len(rows) > 0 and rows.min() > 0 and rows.max() < len(seen["graph"].nodes)
    _, earned = played(env, seed=1)
    assert earned == pytest.approx(gnnpr.score(env.problem, env.order).total_utility)
