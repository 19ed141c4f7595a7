"""Each part of deep Q-learning, watched inside the Lightning module of the default training."""

from copy import deepcopy
from statistics import fmean
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch.nn.functional import huber_loss

import gnnpr
from gnnpr.experiments import fitting
from gnnpr.experiments.config import agents
from gnnpr.experiments.config.command import shipped
from gnnpr.learning import training
from gnnpr.learning.dqn import EXCESS, PERCENT, RATIO, Ranking, ranking_loss
from gnnpr.learning.q_network import QValues
from gnnpr.learning.replay import Feedback

SHORT = {"width": 8, "updates": 12, "warm_up": 12, "batch_size": 16, "environments": 4, "round_size": 1}
SHORT |= {"bfloat16": False}


def agent(exploration=(), seed=0, model="gnn", **changes):
    config = shipped(f"model/{model}") | SHORT | {"target_sync": 5, "validation": {"scenarios": 1, "iterations": 10}}
    config["encoder"]["num_layers"] = 2
    config["stream"] |= {"min_nodes": 10, "max_nodes": 12, "supply": 0.5, "cuts": 0.1, "tiny": 0}
    config["exploration"] |= dict(exploration)
    return agents.build_gnn(config | changes, seed)


def fit(module):
    fitting.fit(fitting.new_trainer("cpu"), module)
    return module


def same_weights(one, other):
    return all(map(torch.equal, one.parameters(), other.parameters()))


@pytest.fixture(scope="module")
def watched():
    """A short run, and for each update its batch, the newest transitions, and the networks as they were."""
    module, updates = agent(replay_size=40), []
    learn = module._learn

    def watch(batch):
        networks = {"network": deepcopy(module.network), "target": deepcopy(module.target)}
        update = SimpleNamespace(batch=batch, held=list(module.replay._transitions), added=module.replay.added)
        vars(update).update(networks, rate=module.optimizers().param_groups[0]["lr"], row=learn(batch))
        update.norm = torch.cat([weight.grad.flatten() for weight in module.network.parameters()]).norm()
        updates.append(update)
        return update.row

    module._learn = watch
    return fit(module), updates


def test_batches_are_replayed_from_old_transitions_as_well_as_new(watched):
    _, updates = watched
    assert updates[0].added == 12
    assert len(updates[-1].held) == 40 < updates[-1].added
    old, last = {id(item) for item in updates[2].held}, updates[-1]
    assert old - {id(item) for item in last.held}
    assert 0 < sum(id(item) in old for item in updates[7].batch) < 16


def test_a_transition_leads_to_the_state_that_its_episode_saw_next(watched):
    held = watched[1][5].held
    going_on = [place for place in range(len(held) - 4) if held[place].feedback.discount]
    assert going_on
    assert all(held[place].following is held[place + 4].observation for place in going_on)


def slot_loss(scores, regrets):
    """Of one state's candidates, with the plain GNN's weights."""
    regrets = torch.from_numpy(regrets)
    log_chances, teachers = torch.log_softmax(scores / 0.1, 0), torch.softmax(-regrets / 0.03, 0)
    margins = teachers @ scores - scores
    return 3 * log_chances.exp() @ regrets - 0.4 * teachers @ log_chances + 6 * huber_loss(margins, regrets, delta=0.5)


def loss_by_hand(update):
    """A state at a time. Returns the loss, and the Q-values and targets of the quarter of the batch that has them."""
    taken, targets, taught, node_errors = [], [], [], []
    for seen, action, given, following in update.batch:
        scores = update.network.score([seen])
        value = scores.values[0] + scores.candidates[action.row] - scores.candidates.max()
        taught.append(slot_loss(scores.candidates, given.first_regrets))
        if action.later_row >= 0:
            later = update.network.score([action.later]).candidates
            value = value + later[action.later_row] - later.max()
            taught.append(slot_loss(later, given.second_regrets))
        taken.append(value)
        targets.append(given.reward + given.discount * update.target.score([following]).values.item())
        node_errors += [
            torch.zeros(()) if np.isnan(label) else guess - label
            for guess, label in zip(scores.nodes, given.node_labels.tolist(), strict=True)
        ]
    taken, targets = torch.stack(taken[:4]), torch.tensor(targets[:4])
    loss = huber_loss(taken, targets) + sum(taught) / len(update.batch) + 80 * torch.stack(node_errors).square().mean()
    return loss, taken, targets


def test_the_loss_is_the_bootstrapped_error_by_the_target_network_plus_the_teachers(watched):
    updates = watched[1][::4]
    assert any(item.action.later_row >= 0 for update in updates for item in update.batch)
    for update in updates:
        loss, taken, targets = loss_by_hand(update)
        figures = {"loss": loss, "td_error": (taken - targets).abs().mean(), "q_value": taken.mean()}
        figures |= {"q_loss": huber_loss(taken, targets), "teacher_loss": loss - huber_loss(taken, targets)}
        assert update.row == pytest.approx({f"train/{name}": value.item() for name, value in figures.items()}, rel=1e-4)


def test_an_update_follows_the_gradient_of_its_own_batch_alone(watched):
    module, updates = watched
    network = updates[-1].network
    network.zero_grad()
    loss_by_hand(updates[-1])[0].backward()
    torch.nn.utils.clip_grad_norm_(network.parameters(), 1)
    torch.testing.assert_close(module.network.skip.weight.grad, network.skip.weight.grad)


def test_no_scenario_is_played_twice_or_validated_on_or_shared_between_seeds():
    module, played = agent(teacher_effort=0, updates=25), []
    new_episode = module.new_episode
    module.new_episode = lambda number: played.append(number) or new_episode(number)
    fit(module)
    assert len(played) > 3
    assert played == list(range(4, 4 + len(played)))
    problems = [new_episode(0).problem, agent(seed=1).new_episode(0).problem, *module.validation.problems]
    assert len({tuple(problem.nodes) for problem in problems}) == 3


@pytest.mark.parametrize("slot", [0, 1])
def test_the_ranking_loss_of_either_slot_is_least_where_it_ranks_as_the_teacher(slot):
    def lost(scores):
        slots, regrets = [torch.zeros(1)] * 2, [np.zeros(1, np.float32)] * 2
        slots[slot], regrets[slot] = torch.tensor(scores), np.array([0, 1], np.float32)
        ranking = Ranking(temperature=0.05, tolerance=0.02, regret_weight=3.0, entropy_weight=0.2)
        return ranking_loss(QValues(torch.zeros(1), *slots), [Feedback(0, 0, *regrets)], ranking)[0].item()

    assert lost([0.0, -1.0]) == pytest.approx(0, abs=1e-4)
    assert lost([0.0, 0.0]) == pytest.approx(3.0 / 2 + 0.2 * np.log(2))


def test_the_margin_loss_is_0_where_each_candidate_is_behind_by_its_regret():
    def lost(scores):
        given = Feedback(0, 0, np.array([1, 0, 3], np.float32))
        margins_only = Ranking(regret_weight=0, entropy_weight=0, margin_weight=6)
        return ranking_loss(QValues(torch.zeros(1), torch.tensor(scores), torch.zeros(0)), [given], margins_only)[0]

    assert lost([-1.0, 0.0, -3.0]).item() == pytest.approx(0, abs=1e-6)
    assert lost([-1.0, 0.0, -2.6]).item() == pytest.approx(6 * 0.4**2 / 2 / 3)


def test_the_target_network_is_the_network_of_the_last_sync(watched):
    _, updates = watched
    for number, update in enumerate(updates):
        assert same_weights(update.target, updates[number - number % 5].network)
        assert same_weights(update.target, update.network) == (number % 5 == 0)


def test_gradients_are_clipped_and_the_learning_rate_warms_up_and_decays(watched):
    _, updates = watched
    assert max(update.norm for update in updates) == pytest.approx(1, abs=1e-4)
    assert updates[0].rate < updates[6].rate > updates[-1].rate


def test_the_history_has_the_curves_and_their_references(watched):
    module, updates = watched
    last = module.history[-1]
    assert last["train/td_error"] == updates[-1].row["train/td_error"]
    (problem,), (optimum,) = module.validation.problems, module.validation.optima
    ratio = gnnpr.solve(problem, "ratio")
    least = ratio.lost_utility + ratio.total_utility - optimum
    assert last["validation/ratio_excess"] == pytest.approx(100 * (ratio.lost_utility / least - 1))


def test_the_hybrid_is_also_measured_against_its_best_single_feature():
    module = agent(model="hybrid")
    figures = module.validation.measure(module.network)
    assert figures["validation/feature_excess"] < figures["validation/ratio_excess"]


@pytest.mark.parametrize("omega", [0, 0.5, 1])
def test_omega_is_the_share_of_exploring_actions_that_follow_ratio(omega):
    module, followed = agent({"end": 1, "omega": omega}, teacher_effort=0, environments=12), []
    action = module.network.action

    def watch(recovery, observation, pair):
        if len(firsts := recovery.first_choices()) > 2:
            ratios = recovery.instance.utility[firsts] / recovery.instance.demand[firsts]
            followed.append((pair.first == firsts[ratios.argmax()], omega + (1 - omega) / len(firsts)))
        return action(recovery, observation, pair)

    module.network.action = watch
    history = fit(module).history
    seen, expected = map(fmean, zip(*followed, strict=True))
    assert seen == pytest.approx(expected, abs=0.15 * (omega < 1))
    assert fmean(row[f"actions/{RATIO}"] for row in history[1:]) == pytest.approx(omega, abs=0.12)


def test_epsilon_falls_until_the_network_takes_every_action():
    module, agreed = agent({"end": 0, "decay": 0.25}, teacher_effort=0), []
    action = module.network.action

    def watch(recovery, observation, pair):
        agreed.append(module.network.greedy([recovery], [observation]) == [pair])
        return action(recovery, observation, pair)

    module.network.action = watch
    fit(module)
    assert not all(agreed[:12])
    assert all(agreed[24:])


@pytest.mark.parametrize(("decay", "kept", "figures"), [(False, 2, (1, 92)), (True, 3, (3, 93))])
def test_the_weights_that_validated_best_are_kept_unless_the_rate_decays(decay, kept, figures):
    module, seen = agent(updates=3, warm_up=1, validate_every=1, cosine_decay=decay), []

    def measure(network):
        seen.append(deepcopy(network))
        return {EXCESS: [0, 5, 1, 3][len(seen) - 1], PERCENT: 89 + len(seen)}

    module.validation.measure = measure
    assert same_weights(fit(module).best, seen[kept])
    assert (module.best_excess, module.best_score) == figures


def test_without_the_td_loss_values_are_not_learned():
    module = agent(td_weight=0, updates=2)
    before = deepcopy(module.network)
    assert same_weights(fit(module).network.value_head, before.value_head)
    assert not same_weights(module.network.advantage_head, before.advantage_head)
    with pytest.raises(gnnpr.InputError, match="nothing would be learned"):
        agent(td_weight=0, teacher_effort=0)


def test_kernels_that_mps_lacks_are_not_asked_for_there(monkeypatch):
    module, asked = agent(updates=1), []
    monkeypatch.setattr(training, "_FUSING_DEVICES", ())
    monkeypatch.setattr(torch.nn.utils, "clip_grad_norm_", lambda *_, foreach: asked.append(foreach))
    assert not fit(module).optimizers().defaults["fused"]
    assert asked == [False]
