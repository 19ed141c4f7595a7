"""A researcher's own inputs, reward and algorithm; Double DQN and n-step returns; and what a training logs."""

import csv
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import gnnpr
from gnnpr import InputError
from gnnpr.experiments.config import agents
from gnnpr.experiments.config.command import shipped
from gnnpr.learning import parts, saved
from gnnpr.learning.blocks import Blocks, Inputs
from gnnpr.learning.dqn import EXCESS, Validation
from gnnpr.learning.gnn import PlainGnn
from gnnpr.learning.inputs import WithoutPaths
from gnnpr.learning.replay import Replay, Transition
from gnnpr.learning.state import Feedback, Pair
from gnnpr.learning.views import recovery_of

ENCODER = {"_target_": "gnnpr.learning.encoders.SumMaxEncoder", "num_layers": 1}
SHORT = [
    "logger=csv",
    "model.width=8",
    "model.updates=12",
    "model.warm_up=4",
    "model.batch_size=4",
    "model.environments=3",
    "model.round_size=6",
    "model.encoder.num_layers=1",
    "model.validation.scenarios=1",
    "model.validation.iterations=50",
    "model.validation.transfer=[]",
    "model.stream.min_nodes=6",
    "model.stream.max_nodes=8",
    "model.teacher_effort=1",
]
OWN = """
import numpy as np

from gnnpr.learning.blocks import Inputs
from gnnpr.learning.dqn import DQN
from gnnpr.learning.state import Reward


class Degree(Inputs):
    added = 1

    def __init__(self, scale):
        self.scale = scale

    def __call__(self, seen, recovery):
        degree = np.bincount(seen.edges[:, 1], minlength=len(seen.x))
        return seen._replace(x=np.column_stack([seen.x, self.scale * degree]))


class Repairs(Reward):
    def __call__(self, before, after, feedback):
        return 100 + before.repairs_left - after.repairs_left


class Cautious(DQN):
    def losses(self, batch, values, targets):
        assert all(item.feedback.reward > 100 for item in batch)
        return super().losses(batch, values, targets) | {"size_loss": values.taken.square().mean()}
"""


def test_own_inputs_reward_and_algorithm_train_save_and_load_only_once_imported(run, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(parts, "KNOWN", dict(parts.KNOWN))
    Path("own_parts.py").write_text(OWN)
    targets = {"inputs": "Degree", "reward": "Repairs", "algorithm": "Cautious"}
    own = [f"model.{key}._target_=own_parts.{name}" for key, name in targets.items()]
    gnnpr.train(*SHORT, *own, "+model.inputs.scale=0.1", "model.double=true", "model.n_step=2", "run_dir=run")
    row = list(csv.DictReader(Path("run/metrics.csv").read_text().splitlines()))[-1]
    terms = [float(row[f"train/{name}_loss"]) for name in ("q", "teacher", "size")]
    assert min(terms) > 0 and sum(terms) == pytest.approx(float(row["train/loss"]))
    assert float(row["train/episode_excess"]) >= 0

    problem, model = gnnpr.generate("ibm"), "run/model.safetensors"
    assert saved.load(model).new_recovery(problem).observation.x[1:, -1].min() > 0
    assert sorted(gnnpr.solve(problem, "gnn", model=model).order) == sorted(problem.failed)
    del parts.KNOWN["own_parts.Degree"], sys.modules["own_parts"]
    with pytest.raises(InputError, match="import the module that defines it"):
        saved.load(model)
    assert "own_parts" not in sys.modules


class Miscounted(Inputs):
    added = 2


def test_a_wrong_part_is_refused_with_the_reason():
    with pytest.raises(InputError, match="Miscounted gives a node 25 columns, not 27"):
        _ = recovery_of(gnnpr.generate(), Blocks(("connectivity",), Miscounted())).observation
    with pytest.raises(InputError, match=r"subclass of gnnpr\.learning\.blocks\.Inputs"):
        PlainGnn(8, ENCODER, inputs={"_target_": "gnnpr.learning.dqn.DQN"})
    with pytest.raises(InputError, match="is for a new plain GNN"):
        agents.build_gnn(shipped("model/hybrid") | {"inputs": {"_target_": "gnnpr.learning.inputs.WithoutPaths"}}, 0)


def test_without_paths_a_node_shows_nothing_of_how_far_it_is():
    nodes = [gnnpr.Node(0, 0, 0, True), *(gnnpr.Node(v, 2, 3) for v in range(1, 7))]
    chain = gnnpr.Problem(nodes, [gnnpr.Link(v, v + 1) for v in range(6)], resources=2)
    whole, blind = (
        recovery_of(chain, Blocks(("connectivity",), own)).observation for own in (Inputs(), WithoutPaths())
    )
    assert (whole.x[3] != whole.x[4]).any() and (blind.x[3] == blind.x[4]).all()
    assert abs(blind.edges[:, 0] - blind.edges[:, 1]).max() == 1 and not blind.edge_rank.any()


def test_n_step_returns_follow_one_episode_until_it_or_the_replay_ends():
    """Two environments take turns, and the replay has wrapped round."""
    replay, states = Replay(7, tuple, tuple), [(np.array([number]),) for number in range(10)]
    for number in range(8):
        feedback = Feedback(10.0**number, 0 if number == 4 else 0.5)
        replay.add(Transition(states[number], number, feedback, states[number + 2]))
    found = {
        item.action: (*item.feedback[:2], *item.following[0])
        for item in replay.sample(99, np.random.default_rng(0), 3, 2)
    }
    assert found[1] == (10 + 1e3 / 2 + 1e5 / 4, 0.125, 7)
    assert found[2][:2] == (100 + 1e4 / 2, 0)
    assert found[5] == (1e5 + 1e7 / 2, 0.25, 9)
    assert found[6] == (1e6, 0.5, 8)


def test_double_dqn_values_the_action_that_the_other_network_chooses():
    torch.manual_seed(0)
    target, online = PlainGnn(8, ENCODER), PlainGnn(8, ENCODER)
    recoveries = [recovery_of(gnnpr.generate(seed=seed)) for seed in range(6)]
    seen = [recovery.observation for recovery in recoveries]
    chosen = [Pair(pair.first) for pair in online.greedy(recoveries, seen)]
    expected = target.q_values(seen, list(map(target.action, recoveries, seen, chosen))).taken
    torch.testing.assert_close(target.best_values(seen, online), expected)
    assert (expected < target.best_values(seen) - 1e-4).any()


def test_a_validation_whose_reference_is_beaten_has_no_excess_and_tells_the_tasks_apart():
    problems = [gnnpr.generate("ibm"), gnnpr.generate("ibm").replace(crews=2)]
    poor, best = gnnpr.solve(problems[0], "random"), gnnpr.solve(problems[1], max_iterations=9999)
    torch.manual_seed(0)
    shipped_model, untrained = saved.load(), PlainGnn(8, ENCODER)
    validation = Validation(problems, [poor.total_utility, best.total_utility])
    assert validation.measure(shipped_model)["rules/connected_excess"] == 0
    row = validation.measure(untrained)
    assert row["rules/connected+crews_excess"] > 0
    assert row[EXCESS] == pytest.approx((row["rules/connected_excess"] + row["rules/connected+crews_excess"]) / 2)
