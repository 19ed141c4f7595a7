import warnings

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


@pytest.mark.parametrize("options", [{}, {"topology": "ibm", "kind": "heavy", "resources": [0, 3]}, "example:outage"])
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
    with pytest.raises(gnnpr.InputError, match="draws nothing"):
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
