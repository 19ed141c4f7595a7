"""Runs that release 0.2.0 stopped half way."""

import shutil
from copy import deepcopy
from pathlib import Path

import torch

from gnnpr.learning import saved
from gnnpr.learning.training import Muon

STORED = Path(__file__).with_name("stored")


def copy_of(name):
    shutil.copytree(STORED / name, "run")
    return torch.load("run/checkpoint.ckpt", weights_only=True)


def test_muon_goes_on_with_its_stored_momentum(run, monkeypatch):
    (stored,), states, step = copy_of("muon-run")["optimizer_states"], [], Muon.step

    def watched(optimizer, closure=None):
        states.append(deepcopy(optimizer.state_dict()["state"]))
        return step(optimizer, closure)

    monkeypatch.setattr(Muon, "step", watched)
    run("train", "resume=run")
    matrices = stored["param_groups"][1]["params"]
    assert len(matrices) == 3 and len(states) == 2
    torch.testing.assert_close(states[0], stored["state"])
    assert not any(torch.equal(states[1][number]["momentum"], states[0][number]["momentum"]) for number in matrices)


def test_a_run_that_fine_tuned_the_first_gnn_takes_its_shape_from_the_checkpoint(run):
    """The config asks for a width of 48 and one layer, which `init=pretrained` overruled."""
    before = copy_of("fine-tuned-run-v1")["state_dict"]["network.skip.weight"]
    run("train", "resume=run")
    network = saved.load("run/model.safetensors")
    assert (network.format_version, network.arguments["width"], network.arguments["encoder"]["num_layers"]) == (1, 8, 2)
    assert 0 < (network.skip.weight - before).abs().max() < 0.001
