import json
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors import safe_open
from safetensors.torch import load_file, save_file

import gnnpr
from gnnpr import InputError
from gnnpr.learning import saved
from gnnpr.learning.mlp import MlpQNetwork
from gnnpr.scenarios.random_graphs import planar

STORED = Path(__file__).with_name("stored")


def rewritten(folder, change):
    with safe_open(saved.PRETRAINED, "pt") as file:
        described = json.loads(file.metadata()["gnnpr"])
    change(described)
    save_file(load_file(saved.PRETRAINED), folder / "model.safetensors", {"gnnpr": json.dumps(described)})
    return folder / "model.safetensors"


@pytest.mark.parametrize("name", ["gnn-v1", "mlp-v1", "gnn-v2", "gnn-v3", "gnn-v4"])
def test_stored_files_give_the_plans_they_gave(name):
    problem = gnnpr.read(STORED / "scenario.json")
    result = gnnpr.solve(problem, name[:3], model=STORED / f"{name}.safetensors")
    assert result.order == json.loads((STORED / "orders.json").read_text())[name]


@pytest.mark.parametrize(
    ("nodes", "kind", "lost"),
    [(40, "storm", 86603), (400, "cut", 6947427), pytest.param(1500, "heavy", 7901630, marks=pytest.mark.slow)],
)
def test_version_2_keeps_its_own_forests_and_windows(nodes, kind, lost):
    problem = gnnpr.generate(planar(nodes, np.random.default_rng(0)), kind, 2)
    assert gnnpr.solve(problem, "gnn", model=STORED / "gnn-v2.safetensors").lost_utility == lost


@pytest.mark.parametrize(("nodes", "kind", "lost"), [(40, "storm", 54684), (1100, "heavy", 4548248)])
def test_version_1_keeps_its_own_features_and_its_shortlist_above_1000_nodes(nodes, kind, lost):
    problem = gnnpr.generate(planar(nodes, np.random.default_rng(0)), kind, 2)
    assert gnnpr.solve(problem, "gnn", model=STORED / "gnn-v1.safetensors").lost_utility == lost


def as_subclass(network):
    return type(type(network).__name__, (type(network),), {})(**network.arguments)


def with_another_layer(network):
    network.extra = torch.nn.Linear(2, 2)
    return network


def with_a_layer_of_another_kind(network):
    name, layer = next((name, part) for name, part in network.named_children() if type(part) is torch.nn.Linear)
    setattr(network, name, type("Own", (torch.nn.Linear,), {})(layer.in_features, layer.out_features))
    return network


@pytest.mark.parametrize("change", [as_subclass, with_another_layer, with_a_layer_of_another_kind])
@pytest.mark.parametrize("name", ["gnn-v1", "mlp-v1", "gnn-v2", "gnn-v3", "gnn-v4", "gnn-flows-v4"])
def test_a_network_that_would_come_back_as_another_is_not_saved(name, change, tmp_path):
    with pytest.raises(InputError, match="a model file cannot hold that"):
        saved.save(change(saved.load(STORED / f"{name}.safetensors")), tmp_path / "model.safetensors")
    assert not list(tmp_path.iterdir())


def test_a_model_keeps_the_version_that_older_releases_can_open(tmp_path):
    for name in "gnn-v1", "mlp-v1", "gnn-v2", "gnn-v3", "gnn-v4", "gnn-flows-v4":
        saved.save(saved.load(STORED / f"{name}.safetensors"), tmp_path / name)
        with safe_open(tmp_path / name, "pt") as file:
            assert json.loads(file.metadata()["gnnpr"])["format_version"] == int(name[-1])


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-100], lambda data: b"", lambda data: b"text", lambda data: data[:-4] + b"1234"]
)
def test_a_damaged_file_is_named(tmp_path, damage):
    (tmp_path / "model.safetensors").write_bytes(damage(saved.PRETRAINED.read_bytes()))
    with pytest.raises(InputError, match=r"model\.safetensors: this file is damaged"):
        saved.load(tmp_path / "model.safetensors")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="absent: no such model file"):
        gnnpr.solve(gnnpr.generate(), "gnn", model=tmp_path / "absent")


def test_a_later_version_asks_for_an_upgrade(tmp_path):
    with pytest.raises(InputError, match="upgrade gnnpr"):
        saved.load(rewritten(tmp_path, lambda described: described.update(format_version=saved.FORMAT_VERSION + 1)))


def test_a_file_cannot_have_a_module_imported(tmp_path):
    path = rewritten(tmp_path, lambda described: described["arguments"]["encoder"].update(_target_="this.Encoder"))
    with pytest.raises(InputError, match="unknown"):
        saved.load(path)
    assert "this" not in sys.modules


def test_a_shape_that_the_weights_do_not_have_is_refused(tmp_path):
    with pytest.raises(InputError, match="damaged"):
        saved.load(rewritten(tmp_path, lambda described: described["arguments"].update(width=10**6)))


def test_an_mlp_has_the_papers_shape_and_refuses_another_scenario(tmp_path):
    own, path = gnnpr.generate("ibm"), tmp_path / "model.safetensors"
    network = MlpQNetwork.for_problem(own)
    assert (network.middle.weight.shape, network.output.weight.shape) == ((200, 18), (18 * 17, 200))
    saved.save(network, path)
    assert sorted(gnnpr.solve(own, "mlp", model=path).order) == sorted(own.failed)
    with pytest.raises(InputError, match="only the scenario it was trained on"):
        gnnpr.solve(gnnpr.generate("ibm", seed=1), "mlp", model=path)
    with pytest.raises(InputError, match="for the mlp method"):
        gnnpr.solve(own, "gnn", model=path)
