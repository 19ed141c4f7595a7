import json
import shlex
import subprocess
import sys
from pathlib import Path
from unittest.mock import MagicMock

import pytest
import wandb
from wandb_workspaces.workspaces import Workspace

from gnnpr.cli import main
from gnnpr.experiments.runs import dashboard


@pytest.fixture
def server(monkeypatch):
    """wandb as a mock, which reaches nothing, with its default settings."""
    mock = MagicMock()
    mock.setup().settings.configure_mock(mode="online", base_url="https://wandb.invalid")
    mock.init.return_value.configure_mock(offline=False, url="https://wandb.invalid/run")
    monkeypatch.setattr(dashboard, "import_wandb", lambda: mock)
    return mock


def log_in():
    Path("netrc").write_text("machine wandb.invalid login user password made-up\n")


def records(printed):
    """The records of the offline run that the command told its user to view."""
    (line,) = (line for line in printed.splitlines() if " leet " in line)
    command = [sys.executable, "-m", "wandb", "leet", "inspect", "--json", shlex.split(line)[-1]]
    found = {}
    for record in map(json.loads, subprocess.run(command, capture_output=True, check=True).stdout.splitlines()):
        found.setdefault(record["type"], []).append(record[record["type"]])
    return found


def test_real_offline_runs_hold_the_curves_tables_plots_and_model(tiny, rows, capsys):
    main(["train", *tiny["gnn"], "logger=wandb", "run_dir=first"])
    training = records(capsys.readouterr().out)
    logged = [record["item"] for record in training["history"]]
    written = [{key: float(value) for key, value in row.items() if value} for row in rows("first/metrics.csv")]
    assert [{key: row[key] for key in row if key[0] != "_"} for row in logged[:-1]] == written
    assert logged[-1]["plots/learning_curve._type"] == "image-file"
    axes = {metric.get("name") or metric["glob_name"]: metric.get("step_metric") for metric in training["metric"]}
    assert axes["validation/*"] == "update" and axes["train/episode_utility"] == "episode"

    main(["evaluate", "checkpoint=first", "scenario.topology=example:outage", "run_dir=second"])
    evaluation = records(capsys.readouterr().out)
    logged = {key: value for record in evaluation["history"] for key, value in record["item"].items()}
    assert logged["tables/transfer.nrows"] == 4 and logged["plots/transfer._type"] == "image-file"
    names = [
        [run["run"][0][key] for key in ("display_name", "run_group", "job_type")] for run in (training, evaluation)
    ]
    assert names == [["first", "gnn", "train"], ["second", "gnn", "evaluate"]]
    trained, evaluated = (
        [item for item in run["artifact"] if item["type"] == "model"] for run in (training, evaluation)
    )
    assert trained[0]["digest"] == evaluated[0]["digest"]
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
    main(["evaluate", "scenario.topology=example:outage", override])
    assert [call.kwargs["mode"] for call in server.init.call_args_list] == modes


def test_an_unreachable_server_means_an_offline_run(server, capsys):
    log_in()
    server.init.side_effect = [TimeoutError("no answer"), server.init.return_value]
    main(["evaluate", "scenario.topology=example:outage"])
    assert [call.kwargs["mode"] for call in server.init.call_args_list] == ["online", "offline"]
    assert "logged offline" in capsys.readouterr().err


@pytest.mark.parametrize("failing", ["init", "log", "finish"])
def test_a_failure_of_wandb_costs_no_run(failing, server, tiny, trained, capsys):
    getattr(server if failing == "init" else server.init.return_value, failing).side_effect = RuntimeError("broken")
    main(["train", *tiny["mlp"], "logger=wandb", "run_dir=run"])
    assert Path("run/model.safetensors").read_bytes() == (trained["mlp"] / "model.safetensors").read_bytes()
    assert capsys.readouterr().err.count("wandb failed (broken)") == 1


def test_the_workspace_shows_what_runs_log(server, trained, rows, refusal, monkeypatch, capsys):
    views = []
    monkeypatch.setattr(Workspace, "save", lambda self: views.append(self._to_model()))
    monkeypatch.setattr(Workspace, "url", "https://wandb.invalid/view")
    assert "wandb login" in refusal("workspace")
    log_in()
    server.Api().default_entity = "someone"
    main(["workspace", "logger.project=study"])
    assert "https://wandb.invalid/view" in capsys.readouterr().out
    (view,) = views
    assert (view.entity, view.project) == ("someone", "study")
    for key in [*rows(trained["mlp"] / "metrics.csv")[0], "tables/transfer", "plots/transfer"]:
        assert f'"{key}"' in view.spec.model_dump_json()

    monkeypatch.setattr(Workspace, "save", MagicMock(side_effect=RuntimeError("no such project")))
    assert "no such project" in refusal("workspace")
