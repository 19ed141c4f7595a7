import shutil
import socket
from itertools import accumulate
from pathlib import Path

import brute_force
import pytest
from scipy import stats

import gnnpr
from gnnpr.cli import main
from gnnpr.experiments import comparison, grid
from gnnpr.experiments.config.command import shipped

SMALL = ["evaluate", "logger=csv", "scenario.topology=gnp", "scenario.nodes=8", "scenarios=6"]


@pytest.mark.parametrize(("kind", "nodes", "resources"), [("heavy", 8, 3), ("storm", 7, 1), ("cut", 6, 1)])
def test_the_table_agrees_with_brute_force(kind, nodes, resources, trained, rows, capsys):
    model = trained["gnn"] / "model.safetensors"
    scenario = [f"scenario.{key}={value}" for key, value in dict(kind=kind, nodes=nodes, resources=resources).items()]
    main([*SMALL, f"checkpoint={model}", *scenario, "scenario.seed=5", "run_dir=a"])
    problems = [gnnpr.generate("gnp", kind, resources, seed, nodes) for seed in range(5, 11)]
    optima = [brute_force.optimum(problem) for problem in problems]
    table, printed = {row["method"]: row for row in rows("a/transfer.csv")}, capsys.readouterr().out.splitlines()
    assert list(table) == ["RANDOM", "RATIO", "GREEDY", "BEST_PATH", "GNN", "OPT"] and table["OPT"]["proven"] == "6"
    for name, options in ("RATIO", {}), ("GREEDY", {}), ("GNN", {"model": model}):
        percents, excesses = [], []
        for problem, best in zip(problems, optima, strict=True):
            plan = gnnpr.solve(problem, name.lower(), **options)
            total, whole = brute_force.total(problem, plan.order), plan.steps * sum(n.utility for n in problem.nodes)
            percents.append(100 * total / best)
            excesses.append(100 * ((whole - total) / (whole - best) - 1))
        for values, worst, keys in (
            (percents, min, ("mean_percent", "interval", "worst_percent")),
            (excesses, max, ("mean_excess", "excess_interval", "worst_excess")),
        ):
            expected = [sum(values) / 6, stats.t.ppf(0.975, 5) * stats.sem(values), worst(values)]
            assert [float(table[name][key]) for key in keys] == pytest.approx(expected, abs=1e-9)
        (line,) = (line.split() for line in printed if f" {name} " in line)
        assert line[2] == f"{sum(excesses) / 6:.2f}" and line[5] == f"{sum(percents) / 6:.2f}"


def test_where_the_best_plan_loses_nothing_a_worse_one_has_no_excess():
    nodes = [gnnpr.Node("hub", 0, 0, True), gnnpr.Node("town", 5, 1), gnnpr.Node("shed", 0, 1)]
    problem = gnnpr.Problem(nodes, [gnnpr.Link("hub", "town"), gnnpr.Link("hub", "shed")])
    best = {"optimum": 10, "proven": True}
    summary = comparison.summarise([comparison.scored(best, "RANDOM", total, 0, problem) for total in (10, 5)])
    assert summary[0]["mean_excess"] == 0 and "1 are left out" in comparison.table(summary)[-1]


@pytest.mark.draws
def test_by_default_it_is_both_shipped_models_on_ibm_and_bt(rows):
    main(["evaluate", "logger=csv", "scenarios=1"])
    (folder,) = Path("runs").iterdir()
    for model in "GNN", "GNN plain":
        cells = {(row["topology"], row["kind"]) for row in rows(folder / "transfer.csv") if row["method"] == model}
        assert cells == {(name, kind) for name in ("ibm", "bt") for kind in ("compliant", "adversarial", "heavy")}
    assert (folder / "transfer.png").stat().st_size


def test_an_unproven_optimum_is_not_called_one(rows, capsys):
    large = ["scenario.nodes=60", "scenario.resources=7", "scenario.kind=heavy", "scenarios=1", "max_iterations=1"]
    main([*SMALL, *large, "run_dir=a"])
    assert "No optimum was proven for 1 " in capsys.readouterr().out
    assert max(float(row["percent"]) for row in rows("a/scenarios.csv")) == 100


@pytest.mark.draws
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
        ("baselines=[math.oracle]", "no function 'oracle'"),
        ("service=nowhere.serve", "cannot import 'nowhere'"),
        ("suite=hard", "a suite fixes its scenarios"),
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


def test_a_users_policy_and_rule_are_compared_as_they_are_written(rows):
    Path("my_study.py").write_text(
        "def backwards(problem):\n    return problem.failed[::-1]\n\n"
        "def serve(problem, failed):\n    return sum(node.utility for node in problem.nodes if node.id not in failed)\n"
    )
    own = ["scenario.kind=heavy", "scenario.nodes=6", "scenarios=2", "checkpoint=hybrid", "run_dir=a"]
    main([*SMALL, *own, "baselines=[my_study.backwards]", "service=my_study.serve"])

    def lost(nodes):
        ends = accumulate(node.demand for node in nodes)
        return sum(node.utility * (end - 1) for node, end in zip(nodes, ends, strict=True))

    found = {(row["method"], int(row["seed"])): float(row["lost_utility"]) for row in rows("a/scenarios.csv")}
    for seed in range(2):
        failed = [node for node in gnnpr.generate("gnp", "heavy", seed=seed, nodes=6).nodes if node.demand]
        assert found["my_study.backwards", seed] == lost(failed[::-1])
        assert found["OPT", seed] == lost(sorted(failed, key=lambda node: node.demand / node.utility))  # Smith's rule


def test_a_policy_that_leaves_out_a_repair_is_named(refusal):
    Path("my_slip.py").write_text("def plan(problem):\n    return problem.failed[1:]\n")
    assert "the plan of plan for" in refusal(*SMALL, "scenarios=1", "baselines=[my_slip.plan]")


def test_a_suite_measures_against_its_stored_losses(rows):
    problem = gnnpr.generate("ibm", "heavy", seed=0).replace(crews=2)
    lost = gnnpr.solve(problem, "ratio").lost_utility
    row = f"{{topology: ibm, kind: heavy, crews: 2, best_known: [{2 * lost}], bounds: [1]}}"
    Path("mine/suite").mkdir(parents=True)
    Path("mine/suite/mine.yaml").write_text(f"{{name: mine, version: 1, rows: [{row}]}}")
    main(["evaluate", "--config-dir", "mine", "logger=csv", "suite=mine", "checkpoint=hybrid", "run_dir=a"])
    found = {row["method"]: row for row in rows("a/scenarios.csv")}
    assert float(found["RATIO"]["excess"]) == -50 and found["RATIO"]["kind"] == "heavy, 2 crews"
    assert float(found["OPT"]["lost_utility"]) == 2 * lost and found["OPT"]["proven"] == "False"


@pytest.mark.slow
def test_the_shipped_suite_has_the_losses_of_its_own_scenarios():
    for row in shipped("suite/hard")["suite"]["rows"]:
        for seed, (lost, bound) in enumerate(zip(row["best_known"], row["bounds"], strict=True)):
            problem = gnnpr.generate(row["topology"], row["kind"], row.get("resources", 1), seed)
            plan = gnnpr.solve(problem.replace(crews=row.get("crews", 1)), "greedy")
            assert bound <= lost <= plan.lost_utility * 1.000001 <= 3 * lost, (row, seed)


def test_a_model_that_a_setting_lacks_is_in_none_of_its_differences():
    rows = [
        {"topology": "ibm", "kind": "traffic", "method": name, "excess": value} for name, value in (("b", 1), ("c", 3))
    ]
    (pair,) = comparison.differences(rows, ["a", "b", "c"])
    assert (pair["method"], pair["versus"], pair["difference"]) == ("c", "b", 2)
