import brute_force
import pytest
import torch

import gnnpr
from gnnpr import Link, Node, Problem
from gnnpr.experiments import fitting
from gnnpr.experiments.config import agents
from gnnpr.experiments.config.command import shipped
from gnnpr.learning.q_network import torch_threads
from gnnpr.learning.state import Pair, Recovery
from gnnpr.solvers.instance import instance_of

TRAP = Problem(
    [Node("O", 0, 0, True), Node("A", 1, 1), Node("B", 1, 2), Node("C", 10, 1)],
    [Link("O", "A"), Link("O", "B"), Link("B", "C")],
)


def trained(module):
    with torch_threads(1):
        fitting.fit(fitting.new_trainer("cpu"), module)
    return module


def small_gnn(**changes):
    config = shipped("model/hybrid") | {"width": 16, "updates": 60, "warm_up": 64, "batch_size": 32, "environments": 6}
    config["stream"] |= {"max_nodes": 14, "tiny": 0}
    return config | {"learning_rate": 0.005, "validation": {"scenarios": 12, "iterations": 2000}} | changes


def test_the_mlp_learns_the_true_values_of_figure_9():
    config = shipped("model/mlp") | {"episodes": 200, "warm_up": 40, "batch_size": 32}
    module = trained(agents.build_mlp(config, TRAP, seed=0))
    recovery = Recovery(instance_of(TRAP))
    seen = module.network.observe(recovery)
    actions = [module.network.action(recovery, seen, Pair(first)) for first in (1, 2)]
    by_hand = [sum(0.6**t * reward for t, reward in enumerate(plan)) for plan in ([1, 1, 2, 12], [0, 1, 11, 12])]
    assert module.network.q_values([seen, seen], actions).taken.tolist() == pytest.approx(by_hand, rel=0.05)
    assert max(module.episode_utilities) == brute_force.optimum(TRAP)
    assert module.best_score == 100 > module.validation.ratio


@pytest.mark.slow
@pytest.mark.parametrize("alone", [{"teacher_effort": 0}, {"td_weight": 0}])
def test_either_loss_alone_teaches_the_gnn_to_beat_ratio(alone):
    module = agents.build_gnn(small_gnn(**alone), seed=0)
    before = module.validation.measure(module.network)
    trained(module)
    assert module.best_excess < min(before["validation/excess"], before["validation/ratio_excess"]) / 3
    assert module.validation.measure(module.best)["validation/excess"] == module.best_excess


def test_a_taught_run_continues_from_its_checkpoint(tmp_path):
    config = small_gnn(teacher_effort=5, updates=20, round_size=10, validation={"scenarios": 2, "iterations": 100})

    class SaveOnce(fitting.Callback):
        def on_train_batch_end(self, trainer, module, *_):
            if module.rounds == 2:
                trainer.save_checkpoint(tmp_path / "half.ckpt", weights_only=False)

    whole, resumed = (agents.build_gnn(config, seed=1) for _ in range(2))
    fitting.fit(fitting.new_trainer("cpu"), whole, [SaveOnce()])
    fitting.fit(fitting.new_trainer("cpu"), resumed, start=tmp_path / "half.ckpt")
    assert whole.rounds > 2
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=0)


def test_an_mlp_refuses_a_scenario_with_nothing_to_repair():
    with pytest.raises(gnnpr.InputError, match="this scenario has 0"):
        agents.build_mlp(shipped("model/mlp"), Problem([Node(0, 1, 0, True)], []), seed=0)
