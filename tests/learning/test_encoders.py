"""Whatever the encoder, a graph in a batch gets the scores that it gets alone."""

import pytest
import torch
from torch import nn
from torch_geometric.nn import GPSConv, SAGEConv

import gnnpr
from gnnpr.learning import saved
from gnnpr.learning.encoders import Encoder, SumMaxEncoder
from gnnpr.learning.gnn import PlainGnn
from gnnpr.learning.hybrid import HybridGnn

PROBLEMS = [gnnpr.generate(nodes=nodes, kind=kind) for nodes, kind in [(6, "heavy"), (12, "storm"), (9, "compliant")]]


class Attending(Encoder):
    """Every node attends to all that it is given."""

    def __init__(self, in_channels, hidden_channels, num_layers):
        super().__init__()
        self.embed = nn.Linear(in_channels, hidden_channels)
        self.conv = GPSConv(hidden_channels, SAGEConv(hidden_channels, hidden_channels), norm=None)

    def forward(self, x, edge_index, edge_weight):
        return self.conv(self.embed(x), edge_index)


class AttendingInBatches(Attending):
    supports_batch = True

    def forward(self, x, edge_index, edge_weight, batch):
        self.graphs = int(batch.max()) + 1
        return self.conv(self.embed(x), edge_index, batch)


class Centred(SumMaxEncoder):
    def forward(self, *arguments, **options):
        embeddings = super().forward(*arguments, **options)
        return embeddings - embeddings.mean(dim=0)


def own(encoder):
    return {"_target_": f"{__name__}.{encoder.__name__}", "num_layers": 2}


def pyg(name, **options):
    return {"_target_": f"torch_geometric.nn.{name}", "num_layers": 2} | options


ENCODERS = [
    own(Attending),
    own(AttendingInBatches),
    pyg("GPSConv", heads=2),
    pyg("GPSConv", norm="graph_norm"),
    pyg("GPSConv", attn_type="performer", attn_kwargs={"head_channels": 4}),
    pyg("GCN", norm="graph_norm"),
    pyg("GAT", norm="pair_norm"),
    pyg("GIN", norm="layer_norm"),
    pyg("EdgeCNN", norm="instance_norm"),
    pyg("GraphSAGE", aggr="lstm"),
    pyg("ChebConv", K=2, normalization=None),
]


@pytest.mark.parametrize(
    ("network_type", "encoder"),
    [(PlainGnn, encoder) for encoder in [*ENCODERS, own(Centred)]]
    + [(saved.HYBRIDS[3], encoder) for encoder in ENCODERS[:3]],
)
@pytest.mark.parametrize("training", [False, True])
def test_a_batch_gives_the_scores_of_each_graph_alone(network_type, encoder, training):
    torch.manual_seed(0)
    network = network_type(8, encoder).train(training)
    seen = [network.observe(network.new_recovery(problem)) for problem in PROBLEMS]
    together, alone = network.score(seen), [network.score([one]) for one in seen]
    torch.testing.assert_close(
        together.candidates, torch.cat([scores.candidates for scores in alone]), atol=1e-4, rtol=0
    )
    torch.testing.assert_close(together.values, torch.cat([scores.values for scores in alone]), atol=1e-4, rtol=0)


def test_an_encoder_that_supports_batches_gets_all_graphs_in_one_call():
    network = HybridGnn(8, own(AttendingInBatches))
    network.score([network.observe(network.new_recovery(problem)) for problem in PROBLEMS])
    assert network.encoder.graphs == len(PROBLEMS)


@pytest.mark.parametrize("encoder", ENCODERS[:3])
def test_solve_and_solve_many_agree(encoder, tmp_path):
    torch.manual_seed(0)
    saved.save(PlainGnn(8, encoder), model := tmp_path / "model.safetensors")
    problems = [gnnpr.generate("ibm", "heavy", seed=seed) for seed in range(4)]
    together = gnnpr.solve_many(problems, "gnn", model=model)
    assert [plan.order for plan in together] == [gnnpr.solve(one, "gnn", model=model).order for one in problems]


@pytest.mark.parametrize("model", ["plain", "hybrid"])
def test_a_batch_does_not_sway_which_of_two_like_repairs_comes_first(model):
    problems = [gnnpr.generate("ibm", kind, 1 + seed, seed) for kind in ("compliant", "cut") for seed in range(3)]
    together = gnnpr.solve_many(problems, "gnn", model=model)
    assert [plan.order for plan in together] == [gnnpr.solve(one, "gnn", model=model).order for one in problems]
