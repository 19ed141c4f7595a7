import argparse
from pathlib import Path

import pytest
import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import example, given
from hypothesis import strategies as st
from wandb.sdk.launch.sweeps.utils import create_sweep_command, create_sweep_command_args

from gnnpr.cli import main
from gnnpr.experiments.config import command
from gnnpr.experiments.config.overrides import as_typed
from gnnpr.experiments.config.schema import EvaluateConfig, TrainConfig, checked

PARSER = OverridesParser.create()
AWKWARD = ["2026_12_20", "1e3", "true", "C:\\runs\\new\\", "\\\\server\\share", "Bob's run", "é (1) [old] #2=x", "~x"]
NAMES = st.text("a1_.e'\"\\ ~=()é#:{}", min_size=1, max_size=8).filter(
    lambda name: name == name.strip() and name[0] not in "'\""
)


def jobs(name, schema, *argv):
    """The checked config of each job of a command line."""
    configs = []
    command.run(name, lambda job: configs.append(checked(schema, job.config)), list(argv))
    return configs


@given(st.lists(NAMES, min_size=2, max_size=3))
@example(AWKWARD)
def test_hydra_reads_back_what_was_typed_alone_in_a_list_and_in_a_sweep(names):
    for folder in [name for name in names if name.endswith("\\")]:
        Path(folder).touch()

    def parsed(value):
        override = as_typed(f"resume={value}")
        assert as_typed(override) == override
        return PARSER.parse_override(override)

    assert [parsed(name).value() for name in names] == names
    assert parsed(f"[{','.join(names)}]").value() == names
    for typed, values in (",".join(names), names), (",".join(f"[{name}]" for name in names), [[n] for n in names]):
        assert [
            PARSER.parse_override(f"resume={job}").value() for job in parsed(typed).sweep_string_iterator()
        ] == values


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("null", None),
        ("'a,b'", "a,b"),
        ("a\\,b", "a,b"),
        ("['a,b', \"it's\", c]", ["a,b", "it's", "c"]),
        ("[]", []),
        ("there, already", "there, already"),
        ("[there\\ too]", ["there too"]),
        ("runs/${oc.env:A,b}", "runs/${oc.env:A,b}"),
    ],
)
def test_hydras_own_forms_keep_their_meaning(typed, meant):
    Path("there, already").touch()
    Path("there too").touch()
    assert PARSER.parse_override(as_typed(f"resume={typed}")).value() == meant


@pytest.mark.parametrize(
    ("name", "schema", "paths"),
    [
        (
            "train",
            TrainConfig,
            "run_dir resume dataset validation_dataset scenario.topology model.init model.stream.topologies",
        ),
        ("evaluate", EvaluateConfig, "run_dir dataset checkpoint cells scenario.topology"),
    ],
)
def test_every_path_key_takes_a_home_folder(name, schema, paths, tmp_path):
    typed = [f"{key}=[~/it's]" if key.endswith("topologies") else f"{key}=~/it's" for key in paths.split()]
    config = command.flat(*jobs(name, schema, *typed, "logger.group=2026_12_20"))
    assert all(config[key] in (f"{tmp_path}/it's", [f"{tmp_path}/it's"]) for key in paths.split())
    assert config["logger.group"] == "2026_12_20"


def test_a_sweep_over_paths_in_a_folder_under_home(tmp_path):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/own.yaml").write_text("# @package _global_\nresume: ~/old")
    argv = ["-m", "--config-dir=~/mine", "experiment=own", "run_dir=~/Bob's, 1_0", "model.init=1_0,a\\b's\\"]
    found = [(c["run_dir"], c["model"]["init"], c["resume"]) for c in jobs("train", TrainConfig, *argv)]
    folder, old = tmp_path / "Bob's, 1_0", str(tmp_path / "old")
    assert found == [(f"{folder}/0", "1_0", old), (f"{folder}/1", "a\\b's\\", old)]
    assert not Path("~").exists()


def test_it_runs_where_argparse_checks_help_texts_as_python_3_14_does(monkeypatch, capsys):
    if not hasattr(argparse.ArgumentParser, "_check_help"):
        add = argparse.ArgumentParser.add_argument

        def check_help(parser, action):
            parser._get_formatter()._expand_help(action) if "%" in (action.help or "") else None

        def checked_add(parser, *names, **options):
            action = add(parser, *names, **options)
            parser._check_help(action)
            return action

        monkeypatch.setattr(argparse.ArgumentParser, "_check_help", check_help, raising=False)
        monkeypatch.setattr(argparse.ArgumentParser, "add_argument", checked_add)
    before = argparse.ArgumentParser._check_help
    main(["train", "seed=7", "--cfg", "job"])
    assert "seed: 7" in capsys.readouterr().out and argparse.ArgumentParser._check_help is before


@pytest.mark.parametrize(("typed", "requeues"), [([], 20), (["hydra.launcher.max_num_timeout=0"], 0)])
def test_slurm_may_requeue_a_job_unless_the_user_forbids_it(typed, requeues, capsys):
    main(["train", "hydra/launcher=submitit_slurm", *typed, "--cfg", "hydra", "-p", "hydra.launcher"])
    assert yaml.safe_load(capsys.readouterr().out)["max_num_timeout"] == requeues


def agents_words(template, values):
    """The command line that `wandb agent` would start, by wandb's own functions."""
    macros = create_sweep_command_args({"args": {key: {"value": value} for key, value in values.items()}})
    macros |= {"env": [], "program": ["gnnpr"]}
    return [word for part in create_sweep_command(template) for word in macros.get(part[2:-1], [part])]


def test_a_call_from_python_finds_the_users_own_configs(tmp_path):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/own.yaml").write_text("# @package _global_\nseed: 7")
    assert command.call("train", lambda job: job.config["seed"], ("--config-dir", "~/mine", "experiment=own")) == 7


def test_the_shipped_wandb_sweep_trains_and_logs_its_metric(tiny, rows, monkeypatch):
    sweep = yaml.safe_load((command.CONFIGS / "wandb-sweep.yaml").read_text())
    values = {key: space.get("min", space.get("values", [0])[0]) for key, space in sweep["parameters"].items()}
    monkeypatch.setenv("WANDB_SWEEP_ID", "made-up")
    program, name, *words = agents_words(sweep["command"], values)
    main([name, *tiny["gnn"], "model.updates=4", *words])
    (folder,) = Path("runs").iterdir()
    assert program == sweep["program"] and rows(folder / "metrics.csv")[-1][sweep["metric"]["name"]]
    assert command.flat(yaml.safe_load((folder / "config.yaml").read_text())).items() >= values.items()


def test_the_shipped_wandb_sweep_searches_on_both_sides_of_each_default():
    defaults = command.flat(command.shipped("model/gnn"), "model.")
    for key, space in command.shipped("wandb-sweep")["parameters"].items():
        tried = space.get("values") or [space["min"], defaults[key], space["max"]]
        assert defaults[key] in tried and tried[0] < defaults[key] < tried[-1], key


def test_the_agents_default_flags_and_python_values_are_understood(monkeypatch):
    monkeypatch.setenv("WANDB_SWEEP_ID", "made-up")
    model = {"clip_norm": None, "cosine_decay": False, "learning_rate": 1e-05, "stream": {"topologies": ["a\\b's"]}}
    values = {"model": model, "seed": 3, "run_dir": None, "then": {"model": {"updates": 5}}}
    (config,) = jobs("train", TrainConfig, *agents_words(["${args}"], values))
    assert command.flat(config).items() >= command.flat(values).items()
