import json
from types import SimpleNamespace
from unittest.mock import create_autospec

import wandb
from wandb.apis.public.service_api import ServiceApi

from gnnpr.cli import main
from gnnpr.experiments import workspace


def test_the_workspace_shows_what_runs_log(trained, rows, refusal, monkeypatch, capsys):
    """Only wandb's transport is a mock, so a wandb-workspaces that cannot talk to this wandb fails."""
    service = create_autospec(ServiceApi, instance=True, app_url="https://wandb.invalid/")
    service.execute_graphql.return_value = {"upsertView": {"view": {"id": "1", "name": "nw-saved-v"}}}
    monkeypatch.setattr(wandb, "Api", lambda: SimpleNamespace(default_entity="someone", _service_api=service))
    assert "wandb login" in refusal("workspace")
    monkeypatch.setattr(workspace, "logged_in", lambda _: True)
    monkeypatch.setenv("WANDB_PROJECT", "study")
    main(["workspace"])
    assert "https://wandb.invalid/someone/study" in capsys.readouterr().out
    spec = service.execute_graphql.call_args.kwargs["variables"]["spec"]
    for key in [*rows(trained["gnn"] / "metrics.csv")[-1], "tables/transfer", "plots/transfer"]:
        assert f'"{key}"' in spec
    first = json.loads(spec)["section"]["panelBankConfig"]["sections"][0]["panels"][0]
    assert first["config"]["metrics"] == [
        f"validation/{name}excess" for name in ("", "feature_", "best_path_", "greedy_", "ratio_")
    ]

    service.execute_graphql.side_effect = RuntimeError("no such project")
    assert "no such project" in refusal("workspace")
