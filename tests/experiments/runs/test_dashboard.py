import json
import shlex
import subprocess
import sys
from pathlib import Path
from unittest.mock import MagicMock

import pytest
import wandb

from gnnpr.cli import main
from gnnpr.experiments import dashboard
from gnnpr.experiments.dashboard import logged_in

EVALUATE = ["evaluate", "scenario.topology=example:figure1", "checkpoint=hybrid", "baselines=[]"]


@pytest.fixture
def server(monkeypatch):
    """wandb as a mock, which reaches nothing, with its default settings."""
    mock = MagicMock()
    mock.setup().settings.configure_mock(mode="online", base_url="https://wandb.invalid", project=None)
    mock.init.return_value.configure_mock(offline=False, url="https://wandb.invalid/run")
    monkeypatch.setattr(dashboard, "import_wandb", lambda: mock)
    return mock


def log_in(entry="machine wandb.invalid"):
    Path("netrc").write_text(f"{entry} login user password {'0' * 40}\n")


def records(printed):
    """The records of the offline run that the command told its user to view, which must be whole after a move."""
    (line,) = (line for line in printed.splitlines() if " leet " in line)
    (moved := Path("elsewhere")).mkdir(exist_ok=True)
    moved = Path(shlex.split(line)[-1]).rename(moved / Path(shlex.split(line)[-1]).name)
    command = [sys.executable, "-m", "wandb", "leet", "inspect", "--json", moved]
    found = {}
    for record in map(json.loads, subprocess.run(command, capture_output=True, check=True).stdout.splitlines()):
        found.setdefault(record["type"], []).append(record[record["type"]])
    files = [moved / "files" / file["path"] for record in found["files"] for file in record["files"]]
    assert "artifact" not in found and all(file.is_file() and not file.is_symlink() for file in files)
    items = [record["item"] for record in found["history"]]
    assert {moved / "files" / item[key] for item in items for key in item if key.endswith(".path")} <= set(files)
    return found | {"model": next(file for file in files if file.name == "model.safetensors").read_bytes()}


@pytest.mark.slow
@pytest.mark.draws
def test_real_offline_runs_hold_the_curves_tables_plots_and_model(tiny, rows, capsys):
    main(["train", *tiny["gnn"], "logger=wandb", "run_dir=first"])
    training = records(capsys.readouterr().out)
    logged = [record["item"] for record in training["history"]]
    written = [{key: float(value) for key, value in row.items() if value} for row in rows("first/metrics.csv")]
    assert [{key: row[key] for key in row if key[0] != "_"} for row in logged[:-2]] == written
    assert logged[-1]["plots/validation_excess_table.nrows"] == 4 * sum("validation/excess" in row for row in written)
    assert logged[-2]["plots/learning_curve._type"] == "image-file"
    axes = {metric.get("name") or metric["glob_name"]: metric.get("step_metric") for metric in training["metric"]}
    assert axes["validation/*"] == "update" and axes["train/episode_utility"] == "episode"

    main(["evaluate", "checkpoint=first", "scenario.topology=example:outage", "run_dir=second"])
    evaluation = records(capsys.readouterr().out)
    logged = {key: value for record in evaluation["history"] for key, value in record["item"].items()}
    assert logged["tables/transfer.nrows"] == 6 and logged["plots/transfer._type"] == "image-file"
    names = [
        [run["run"][0][key] for key in ("display_name", "run_group", "job_type")] for run in (training, evaluation)
    ]
    assert names == [["first", "gnn", "train"], ["second", "gnn", "evaluate"]]
    assert training["model"] == evaluation["model"] == Path("first/model.safetensors").read_bytes()
    wandb.teardown()


@pytest.mark.parametrize(
    ("login", "setting", "override", "modes"),
    [
        (True, "online", "logger=wandb", ["online"]),
        (False, "online", "logger=wandb", ["offline"]),
        (False, "online", "logger.mode=online", ["offline"]),
        (True, "offline", "logger=wandb", ["offline"]),
        (True, "disabled", "logger=wandb", []),
        (True, "online", "logger=csv", []),
    ],
)
def test_it_is_online_only_with_a_login(login, setting, override, modes, server):
    if login:
        log_in()
    server.setup().settings.mode = setting
    main([*EVALUATE, override])
    assert [call.kwargs["mode"] for call in server.init.call_args_list] == modes
    assert server.init.return_value.log_artifact.call_count == len(modes)  # the mock's run says that it is online


@pytest.mark.parametrize(("entry", "found"), [("machine wandb.invalid", True), ("default", True), ("machine x", False)])
def test_a_login_is_found_where_wandb_finds_it(entry, found, server):
    log_in(entry)
    assert logged_in(server) == found


def test_the_environment_goes_before_our_defaults_and_after_the_command_line(server, monkeypatch):
    given = {"PROJECT": "p", "RUN_GROUP": "g", "TAGS": "a,b", "NAME": "n", "JOB_TYPE": "j", "DIR": "d"}
    for name, value in given.items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    for typed in [], ["logger.project=gnnpr", "logger.group=mine", "logger.tags=[c]"]:
        main([*EVALUATE, *typed])
    keys = "project", "group", "tags", "name", "job_type", "dir"
    assert [[call.kwargs[key] for key in keys] for call in server.init.call_args_list] == [
        ["p", "g", ["a", "b"], "n", "j", "d"],
        ["gnnpr", "mine", ["c"], "n", "j", "d"],
    ]


def test_under_wandb_agent_the_second_stage_is_the_trial_and_the_first_a_run_of_its_own(tiny, monkeypatch):
    monkeypatch.setenv("WANDB_RUN_ID", "trial")
    monkeypatch.setenv("WANDB_SWEEP_ID", "made-up")
    runs, start = [], wandb.init
    monkeypatch.setattr(wandb, "init", lambda **options: runs.append(start(**options)) or runs[-1])
    wandb.teardown()  # it reads the environment once
    main(["train", *tiny["gnn"], "model.updates=4", "logger=wandb", "then={seed:1}", "run_dir=run"])
    found = [(run.id, run.name, run.sweep_id) for run in runs]
    wandb.teardown()
    assert found == [("trial-first", "run", None), ("trial", "run/then", "made-up")]


def test_the_jobs_of_a_hydra_sweep_share_no_id_or_name(server, monkeypatch):
    monkeypatch.setenv("WANDB_RUN_ID", "id")
    main([*EVALUATE, "-m", "scenario.seed=0,1", "run_dir=all"])
    found = [(call.kwargs["id"], call.kwargs["name"]) for call in server.init.call_args_list]
    assert found == [("id-0", "all/0"), ("id-1", "all/1")]


def test_an_unreachable_server_means_an_offline_run(server, capsys):
    log_in()
    server.init.side_effect = [TimeoutError("no answer"), server.init.return_value]
    main(EVALUATE)
    assert [call.kwargs["mode"] for call in server.init.call_args_list] == ["online", "offline"]
    assert "logged offline" in capsys.readouterr().err


@pytest.mark.parametrize("failing", ["init", "log", "finish"])
def test_a_failure_of_wandb_costs_no_run(failing, server, tiny, trained, capsys):
    getattr(server if failing == "init" else server.init.return_value, failing).side_effect = RuntimeError("broken")
    main(["train", *tiny["mlp"], "logger=wandb", "run_dir=run"])
    assert Path("run/model.safetensors").read_bytes() == (trained["mlp"] / "model.safetensors").read_bytes()
    assert capsys.readouterr().err.count("wandb failed (broken)") == 1
