"""Which GNN a command line selects."""

from pathlib import Path

import pytest

from gnnpr.cli import main
from gnnpr.experiments.config.command import shipped
from gnnpr.experiments.runs import training_run

MODELS = Path(__file__).parents[2] / "learning" / "stored"


@pytest.fixture
def model_of(monkeypatch):
    """The `model` keys that a training would start with."""

    def composed(*overrides):
        jobs = []
        monkeypatch.setattr(training_run, "train", lambda job: jobs.append(job) or Path())
        main(["train", *overrides])
        return jobs[0].config["model"]

    return composed


def test_the_default_is_the_plain_gnn_also_to_fine_tune_one(model_of):
    assert model_of() == shipped("model/gnn")
    assert model_of(f"model.init={MODELS / 'gnn-v4.safetensors'}")["features"] == "plain"


@pytest.mark.parametrize(
    "override",
    [
        "model.features=all",
        "model.feature_version=3",
        "model.feature_version=2",
        "model.damage=unseen",
        "model.init=pretrained",
        f"model.init={MODELS / 'gnn-v3.safetensors'}",
    ],
    ids=lambda override: override[-24:],
)
def test_a_key_that_only_the_hybrid_has_selects_it_with_its_defaults(model_of, override):
    model, key = model_of(override, "model.width=64"), override.partition("=")[0].removeprefix("model.")
    assert model == shipped("model/hybrid") | {"width": 64, key: model[key]}


def test_an_experiments_own_value_stays_even_if_it_is_the_plain_default(model_of):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/wide.yaml").write_text("# @package _global_\nmodel: {features: all, width: 64}\n")
    assert model_of("--config-dir", "mine", "experiment=wide") == shipped("model/hybrid") | {"width": 64}


def test_asking_for_both_is_refused(refusal):
    assert "does not go with" in refusal("train", "model.features=plain", "model.feature_version=3")
