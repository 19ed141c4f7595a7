import shutil
import socket
from pathlib import Path

import brute_force
import pytest
from scipy import stats

import gnnpr
from gnnpr.cli import main
from gnnpr.experiments.grids import grid

SMALL = ["evaluate", "logger=csv", "scenario.topology=gnp", "scenario.nodes=8", "scenarios=6"]


def test_the_table_agrees_with_brute_force(trained, rows, capsys):
    model = trained["gnn"] / "model.safetensors"
    main([*SMALL, f"checkpoint={model}", "scenario.kind=heavy", "scenario.resources=3", "scenario.seed=5", "run_dir=a"])
    problems = [gnnpr.generate("gnp", "heavy", 3, seed, 8) for seed in range(5, 11)]
    optima = [brute_force.optimum(problem) for problem in problems]
    table, printed = {row["method"]: row for row in rows("a/transfer.csv")}, capsys.readouterr().out
    assert list(table) == ["RANDOM", "RATIO", "GNN", "OPT"] and table["OPT"]["proven"] == "6"
    for name, options in ("RATIO", {}), ("GNN", {"model": model}):
        totals = [brute_force.total(p, gnnpr.solve(p, name.lower(), **options).order) for p in problems]
        percents = [100 * total / best for total, best in zip(totals, optima, strict=True)]
        low, high = stats.ttest_1samp(percents, 0).confidence_interval()
        figures = [float(table[name][key]) for key in ("mean_percent", "interval", "worst_percent")]
        assert figures == pytest.approx([(low + high) / 2, (high - low) / 2, min(percents)])
        assert f"{figures[0]:.2f}" in printed


def test_by_default_it_is_the_shipped_model_on_ibm_and_bt(rows):
    main(["evaluate", "logger=csv", "scenarios=1"])
    (folder,) = Path("runs").iterdir()
    cells = {(row["topology"], row["kind"]) for row in rows(folder / "transfer.csv") if row["method"] == "GNN"}
    assert cells == {(name, kind) for name in ("ibm", "bt") for kind in ("compliant", "adversarial", "heavy")}
    assert (folder / "transfer.png").stat().st_size


def test_an_unproven_optimum_is_not_called_one(rows, capsys):
    large = ["scenario.nodes=60", "scenario.resources=7", "scenario.kind=heavy", "scenarios=1", "max_iterations=1"]
    main([*SMALL, *large, "run_dir=a"])
    assert "No optimum was proven for 1 " in capsys.readouterr().out
    assert max(float(row["percent"]) for row in rows("a/scenarios.csv")) == 100


def test_an_mlp_is_evaluated_on_its_own_scenario_only(trained, rows, refusal):
    command = ["evaluate", "logger=csv", f"checkpoint={trained['mlp']}"]
    assert "knows only the scenario it was trained on" in refusal(*command)
    shutil.copy(trained["mlp"] / "scenario.json", "=$x^$.json")
    main([*command, "scenario.topology='=$x^$.json'", "run_dir=a"])
    assert ("'=$x^$.json", "MLP") in {(row["topology"], row["method"]) for row in rows("a/transfer.csv")}


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("checkpont=x", "Did you mean checkpoint"),
        ("checkpoint=missing.safetensors", "no such model file"),
        ("checkpoint=damaged.safetensors", "damaged"),
        ("checkpoint=checkpoint.ckpt", "model.safetensors beside it"),
        ("scenario.topology=[ibm,nowhere]", "nowhere"),
        ("scenario.kind=light", "compliant"),
        ("scenarios=0", "scenarios is 0"),
        ("baselines=[oracle]", "random"),
    ],
)
def test_bad_input_gets_one_line_and_no_folder(override, words, refusal):
    Path("damaged.safetensors").write_text("no model")
    assert words in refusal(*SMALL, override)
    assert not Path("runs").exists()


def test_a_scheduler_that_does_not_answer_gets_one_line(refusal, monkeypatch):
    monkeypatch.setattr(grid, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        assert "no Dask scheduler answers" in refusal(*SMALL, f"scheduler=tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert not Path("runs").exists()
