from copy import deepcopy

import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from gnnpr import InputError
from gnnpr.experiments.config import schema as commands
from gnnpr.experiments.config.command import CONFIGS, flat
from gnnpr.experiments.config.schema import checked

EXPERIMENTS = [f"experiment={path.stem}" for path in sorted((CONFIGS / "experiment").glob("*.yaml"))]


def composed(name, *overrides):
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        config = OmegaConf.to_container(compose(name, list(overrides)), resolve=True)
    return getattr(commands, f"{name.capitalize()}Config"), config


def changed(config, key, value):
    config = group = deepcopy(config)
    *parents, last = key.split(".")
    for parent in parents:
        group = group[parent]
    group[last] = value
    return config


@pytest.mark.parametrize("command", ["reproduce preset=full", "workspace", *(f"train {word}" for word in EXPERIMENTS)])
def test_the_shipped_configs_fit_their_schemas(command):
    schema, config = composed(*command.split())
    found = flat(checked(schema, config))
    assert all(found[key] in (value, [value]) for key, value in flat(config).items())


@pytest.mark.parametrize("command", ["train", "train model=mlp logger=csv", "evaluate", "reproduce"])
def test_every_key_refuses_a_wrong_value_by_its_name(command):
    schema, config = composed(*command.split())
    keys = [key for key in flat(config) if key != "then" and not key.startswith("model.encoder.")]
    for place, key in enumerate(keys):
        wrong = [[[-1]], {"a": -1}, ""][place % 3]
        with pytest.raises(InputError, match=rf"^{key.removesuffix('.name')}(.name)? is .*; [^\n]*\.$"):
            checked(schema, changed(config, key, wrong))


def test_nothing_in_a_stored_config_is_evaluated(monkeypatch):
    monkeypatch.setenv("NUMBER", "3")
    schema, config = composed("train")
    for text in "${oc.env:NUMBER}", "a\\${b", "\\\\${seed}\\":
        assert checked(schema, config | {"run_dir": text})["run_dir"] == text
    with pytest.raises(InputError, match="seed is"):
        checked(schema, config | {"seed": "${oc.env:NUMBER}"})
