"""The plain GNN under connectivity: its layer, its inputs, its labels and its training."""

from copy import deepcopy
from itertools import permutations

import networkx as nx
import numpy as np
import pytest
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import EarlyStopping
from torch_geometric.data import Batch

import gnnpr
from gnnpr import InputError, Link, Node, Problem
from gnnpr.experiments.config import agents
from gnnpr.experiments.config.command import shipped
from gnnpr.experiments.fitting import fit, new_trainer
from gnnpr.learning import dqn, gnn, saved
from gnnpr.learning.arrays import ArrayNetwork, joined
from gnnpr.learning.encoders import SumMaxConv, SumMaxEncoder
from gnnpr.learning.gnn import PlainGnn
from gnnpr.learning.policy import q_values
from gnnpr.learning.q_network import greedy_repairs
from gnnpr.learning.replay import Feedback, Replay, Transition
from gnnpr.learning.residual import shortest_paths
from gnnpr.learning.state import NONE, Pair
from gnnpr.learning.teacher import urgencies
from gnnpr.learning.training import Muon
from gnnpr.scenarios.stream import Stream

STREAM = Stream(8, 16, supply=0.5, irregular=0.3, cuts=0.3)
ENCODER = {"_target_": "gnnpr.learning.encoders.SumMaxEncoder", "num_layers": 2}
TRAP = Problem(
    [Node("O", 0, 0, True), Node("A", 1, 1), Node("B", 1, 2), Node("C", 10, 1)],
    [Link("O", "A"), Link("O", "B"), Link("B", "C")],
)


@pytest.fixture(scope="module")
def network():
    torch.manual_seed(0)
    return PlainGnn(16, ENCODER).eval()


def small(**changes):
    config = shipped("model/gnn") | {"width": 32, "encoder": ENCODER, "warm_up": 8, "batch_size": 32, "updates": 4}
    config["stream"] |= {"max_nodes": 14, "tiny": 0}
    return config | {"environments": 8, "validation": {"scenarios": 2, "iterations": 100}} | changes


@pytest.mark.parametrize("sweep", [False, True])
def test_the_compiled_layer_has_the_values_and_gradients_of_pygs_message_passing(sweep):
    torch.manual_seed(0)
    edge_index = (torch.rand(9, 9) < 0.4).triu(1).nonzero().T  # by source, and each to a later node
    inputs = torch.randn(9, 5), edge_index, torch.randn(edge_index.size(1), 3)
    weights = torch.rand(edge_index.size(1), requires_grad=True)
    fused, mix = SumMaxConv(5, 7, 3, sweep), torch.randn(9, 7)
    plain = deepcopy(fused)
    plain.fused = False
    outputs = {layer: layer(*inputs, weights) for layer in (fused, plain)}
    gradients = [torch.autograd.grad(out, [*layer.parameters(), weights], mix) for layer, out in outputs.items()]
    torch.testing.assert_close(*outputs.values())
    torch.testing.assert_close(*gradients)
    with pytest.raises(IndexError):
        fused(inputs[0][:3], *inputs[1:], weights)


def test_a_batch_scores_as_pygs_own_and_as_each_graph_alone(network):
    seen = [network.observe(network.new_recovery(STREAM.problem(number))) for number in range(5)]
    theirs = Batch.from_data_list([one.to_data() for one in seen])
    np.testing.assert_equal(joined(seen), {name: values.numpy() for name, values in theirs if name != "ptr"})
    alone = torch.cat([network(one.to_data()).candidates for one in seen])
    torch.testing.assert_close(network(theirs).candidates, alone)


@pytest.mark.parametrize("number", range(8))
def test_shortest_paths_are_networkxs_and_inward_edges_come_in_order(network, number):
    recovery = network.new_recovery(STREAM.problem(number))
    graph, seen, reference = recovery.residual, recovery.observation, nx.MultiDiGraph()
    tails = np.repeat(np.arange(len(graph.node)), np.diff(graph.indptr))
    work = graph.link_work + graph.demand[graph.neighbour]
    reference.add_weighted_edges_from(zip(tails, graph.neighbour, work, strict=True))
    assert dict(enumerate(shortest_paths(graph).work)) == nx.single_source_dijkstra_path_length(reference, 0)
    inward = seen.edges[seen.edge_rank > 0][np.argsort(-seen.edge_rank[seen.edge_rank > 0], kind="stable")]
    assert all(source not in inward[position:, 1] for position, source in enumerate(inward[:, 0]))


def test_the_inputs_do_not_depend_on_the_unit_of_utility_or_on_the_numbering(network):
    problem = gnnpr.generate("ibm", "storm")
    nodes = [node._replace(utility=1000 * node.utility) for node in reversed(problem.nodes)]
    one, other = (network.observe(network.new_recovery(p)) for p in (problem, Problem(nodes, problem.links)))
    np.testing.assert_allclose(one.x, other.x)


def test_the_greedy_pair_has_the_highest_q_value_which_is_the_states_value(network):
    recovery = network.new_recovery(gnnpr.generate("ibm", "heavy", resources=12, seed=1))
    seen = network.observe(recovery)
    firsts = recovery.first_choices().tolist()
    pairs = [Pair(a, b) for a in firsts for b in recovery.second_choices(a).tolist() or [NONE]]
    values = network.q_values([seen] * len(pairs), [network.action(recovery, seen, pair) for pair in pairs]).taken
    assert len(pairs) > len(firsts) > 1
    assert network.greedy([recovery], [seen]) == [pairs[values.argmax()]]
    assert values.max().item() == pytest.approx(network.best_values([seen]).item(), abs=1e-5)


def test_the_teachers_regrets_are_those_of_brute_force(network):
    least = dict.fromkeys("AB", np.inf)
    for order in permutations("ABC"):
        if order.index("B") < order.index("C"):
            least[order[0]] = min(least[order[0]], gnnpr.score(TRAP, order).lost_utility)
    episode = network.episode(TRAP, 0.5, 5)
    names = [TRAP.elements[node] for node in episode.recovery.frontier()]
    feedback, scale = episode.step(Pair(1)), 12 / 3 * 4 / 3
    expected = {name: np.log1p((lost - least["B"]) / scale) for name, lost in least.items()}
    assert dict(zip(names, feedback.first_regrets, strict=True)) == pytest.approx(expected)
    assert feedback.reward == pytest.approx(-expected["A"]) != 0
    assert not len(network.episode(TRAP, 0.5, 0).step(Pair(1)).first_regrets)


def test_a_repairs_urgency_is_that_of_its_block():
    gains, works = np.array([1.0, 11, 2, 0]), np.array([2.0, 1, 1, 3])
    assert urgencies(gains, works).tolist() == [1, 1, 0.5, 0]


def test_a_prioritised_replay_draws_the_states_with_errors_more_often():
    replay, rng = Replay(2, tuple, tuple, prioritised=True), np.random.default_rng(0)
    for error in 0.0, 0.3:
        replay.add(Transition(None, None, Feedback(error, 0), None))
    replay.rate_last_sample(np.array([item.feedback.reward for item in replay.sample(50, rng)]))
    assert 0.9 < np.mean([item.feedback.reward > 0 for item in replay.sample(2000, rng)]) < 0.99


def test_a_new_state_is_drawn_more_often_if_the_network_chose_badly_in_it():
    replay = Replay(2, tuple, tuple, prioritised=True)
    for error in 0.0, 0.3:
        replay.add(Transition(None, None, Feedback(error, 0), None), error)
    assert 0.75 < np.mean([item.feedback.reward > 0 for item in replay.sample(2000, np.random.default_rng(0))]) < 0.9


def test_muon_steps_as_torchs_own():
    torch.manual_seed(0)
    ours = torch.nn.Linear(48, 32, bias=False)
    theirs, before = deepcopy(ours), ours.weight.detach().clone()
    peer = torch.optim.Muon(theirs.parameters(), 0.01, 0.03, momentum=0.9, adjust_lr_fn="match_rms_adamw")
    optimizers = Muon(ours, 0.01, fused=False), peer
    for gradient in torch.randn(3, 32, 48):
        ours.weight.grad, theirs.weight.grad = gradient.clone(), gradient.clone()
        for optimizer in optimizers:
            optimizer.step()
    assert (ours.weight - theirs.weight).norm() < 0.05 * (theirs.weight - before).norm()


@pytest.mark.slow
def test_training_starts_from_the_untrained_network_and_passes_the_greedy_rule():
    validation = {"scenarios": 16, "iterations": 1000, "transfer": ["ibm"]}
    module = agents.build_gnn(small(updates=60, learning_rate=0.02, validation=validation), seed=0)
    fit(new_trainer("cpu"), module)
    first, last = module.history[0], module.history[-1]
    assert first["update"] == 0
    assert last["validation/excess"] < min(first["validation/excess"], last["validation/greedy_excess"])
    assert last["transfer/ibm_excess"] < first["transfer/ibm_excess"]


def test_lightnings_early_stopping_ends_a_run_that_no_longer_improves():
    module = agents.build_gnn(small(updates=1000, round_size=1, validate_every=2), seed=0)
    stopping = EarlyStopping("validation/excess", patience=2, min_delta=1e9)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    Trainer(accelerator="cpu", max_epochs=-1, callbacks=[stopping], **quiet).fit(module)
    assert module.updates == 6
    assert module.hparams["learning_rate"] == module.settings.learning_rate


@pytest.mark.parametrize("name", ["GAT", "models.GAT", "TransformerConv", "conv.GATv2Conv"])
def test_a_pyg_model_or_layer_gets_the_edge_features_and_can_be_stored(name, tmp_path):
    network = PlainGnn(8, {"_target_": f"torch_geometric.nn.{name}", "num_layers": 2, "heads": 2})
    seen = [network.observe(network.new_recovery(gnnpr.generate("ibm", "storm")))]
    network.score(seen).candidates.sum().backward()
    assert network.encoder.convs[0].lin_edge.weight.grad.any()
    saved.save(network, tmp_path / "model")
    torch.testing.assert_close(saved.load(tmp_path / "model").score(seen), network.score(seen))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"_target_": "torch_geometric.nn.PointTransformerConv"}, "needs x, pos, edge_index"),
        ({"sweeps": ["sideways"]}, "some of inward, outward, attention"),
        ({"sweeps": "inward"}, "must list"),
    ],
)
def test_an_encoder_that_cannot_work_is_refused_with_the_reason(changes, words):
    with pytest.raises(InputError, match=words):
        PlainGnn(8, ENCODER | changes)


@pytest.mark.parametrize(("sweep", "heard_by"), [("inward", 0), ("attention", 0), ("outward", 5)])
def test_one_sweep_carries_a_message_from_one_end_of_a_chain_to_the_other_and_not_back(sweep, heard_by):
    torch.manual_seed(0)
    encoder, x = SumMaxEncoder(3, 64, 1, 2, [sweep]), torch.randn(6, 3, requires_grad=True)
    inward, ones = torch.stack([torch.arange(1, 6), torch.arange(5)]), torch.ones(5)
    h = encoder(x, inward, ones, torch.randn(5, 2), edge_rank=inward[0].float(), edge_share=ones)
    (heard,), (unheard,) = (torch.autograd.grad(h[v].sum(), x, retain_graph=True) for v in (heard_by, 5 - heard_by))
    assert heard.any(dim=1).all()
    assert unheard.any(dim=1).sum() == 1


def test_bfloat16_changes_the_scores_only_a_little():
    torch.manual_seed(0)
    network = PlainGnn(16, ENCODER | {"num_layers": 6})
    seen = [network.observe(network.new_recovery(STREAM.problem(number))) for number in range(3)]
    with torch.autocast("cpu", torch.bfloat16):
        rough = network.score(seen)
    torch.testing.assert_close(rough, network.score(seen), atol=0.05, rtol=0)
    assert not torch.equal(rough.candidates, network.score(seen).candidates)


@pytest.mark.parametrize(("asked", "has_it"), [(True, True), (True, False), (False, True)])
def test_training_uses_bfloat16_only_if_asked_and_the_processor_has_it(asked, has_it, monkeypatch):
    monkeypatch.setattr(dqn, "has_bfloat16", lambda: has_it)
    module, types = agents.build_gnn(small(bfloat16=asked), seed=0), set()
    module.network.encoder.embed.register_forward_hook(lambda _, inputs, out: types.add(out.dtype))
    fit(new_trainer("cpu"), module)
    assert (torch.bfloat16 in types) == (asked and has_it)


@pytest.mark.parametrize("changes", [{"num_layers": 6}, {"num_layers": 0}, {"num_layers": 3, "sweeps": False}])
def test_the_network_on_arrays_gives_torchs_advantages(changes):
    network = PlainGnn(16, ENCODER | changes)
    seen = network.observe(network.new_recovery(gnnpr.generate("bt", "cut")))
    arrays = ArrayNetwork({name: values.numpy() for name, values in network.state_dict().items()}, ENCODER | changes)
    assert arrays.scores(seen) == pytest.approx(network.score([seen]).candidates.detach().numpy(), abs=1e-4)


def test_a_large_network_is_mostly_read_in_windows(network, monkeypatch):
    problem, sizes, score = gnnpr.generate(nx.random_labeled_tree(150, seed=0), "cut"), [], network.score
    monkeypatch.setattr(gnn, "LARGE", 40)
    monkeypatch.setattr(gnn, "WINDOW", 10)
    monkeypatch.setattr(gnn, "_NODES_PER_REPAIR", 10)
    monkeypatch.setattr(network, "score", lambda seen: sizes.append(len(seen[0].x)) or score(seen))
    (order,) = greedy_repairs(network, [problem])
    assert sorted(order) == problem.internal.failed.tolist()
    assert 0 < sum(size > 45 for size in sizes) < len(order) / 4


def test_own_problems_replace_the_streams():
    training, validation = [gnnpr.generate("ibm", seed=seed) for seed in range(2)], [TRAP]
    module = agents.build_gnn(small(), 0, training, validation)
    assert {id(module.new_episode(number).problem) for number in range(20)} == set(map(id, training))
    assert module.validation.problems == validation
    with pytest.raises(InputError, match="nothing to learn"):
        agents.build_gnn(small(), 0, [Problem([Node(0, 1, 0, True), Node(1, 0, 1)], [Link(0, 1)])], validation)


@pytest.mark.parametrize("model", ["plain", "hybrid", None])
def test_q_values_lead_along_the_plan(model):
    problem = gnnpr.generate("ibm", "heavy", seed=3)
    order = gnnpr.solve(problem, "gnn", model=model).order
    for done in 0, 1, 4:
        values = q_values(problem, order[:done], model)
        assert values[order[done]] == pytest.approx(next(iter(values.values())), abs=1e-5)
    assert q_values(problem, order, model) == {}
    assert list(q_values(TRAP, model=model)) == ["B", "A"]


@pytest.mark.parametrize(
    ("done", "words"), [(["C"], "'C' before"), (["Z"], "'Z'"), (["A", "A"], "twice"), ("A", "list")]
)
def test_q_values_name_a_wrong_repair(done, words):
    with pytest.raises(InputError, match=words):
        q_values(TRAP, done)


def test_the_shipped_plain_model_is_close_to_the_optimum_on_networks_that_it_never_saw():
    problems = [gnnpr.generate("ibm", kind, seed=seed) for kind in gnnpr.scenarios.KINDS for seed in range(8)]
    plain, best = gnnpr.solve_many(problems, "gnn", model="plain"), gnnpr.solve_many(problems, "exact", None)
    assert np.mean([a.lost_utility / b.lost_utility for a, b in zip(plain, best, strict=True)]) < 1.01
