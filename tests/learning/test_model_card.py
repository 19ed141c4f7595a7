import csv
from statistics import fmean

import pytest

import gnnpr
from gnnpr.experiments import folders as folders
from gnnpr.experiments import model_card
from gnnpr.experiments.card import cases, study
from gnnpr.model.records import Link, Node

SHORT = ["model.updates=1", "model.warm_up=1", "model.width=4", "model.validation.scenarios=1"]
SHORT += ["model.validation.transfer=[]", "model.environments=1", "model.batch_size=2"]


def test_the_card_scores_every_method_and_arm_against_the_optimum(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(cases, "_RULE_TRIALS", 1)
    monkeypatch.setattr(folders, "write_plot", lambda path, figure: path)
    options = ["--ablations", str(tmp_path / "arms"), "--seeds", "1", "--set", *SHORT]
    model_card.main(["--topologies", "topozoo/Abilene", "--run-dir", str(tmp_path / "card"), *options])
    with open(tmp_path / "card" / "scenarios.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["method"] == "RATIO"]
    for row in rows:
        problem = gnnpr.generate(row["topology"], row["kind"], int(row["resources"]), int(row["seed"]))
        lost, least = (gnnpr.solve(problem, method).lost_utility for method in ("ratio", "exact"))
        assert float(row["excess"]) == pytest.approx(100 * (lost / least - 1))
    printed = capsys.readouterr().out
    assert f"| RATIO | {fmean(float(row['excess']) for row in rows[:3]):.2f} (" in printed
    assert "| Scenarios (proven) | 3 (3) | 3 (3) | 2 (2) | 8 (8) |" in printed
    assert all(f"| {label} |" in printed for label in study.ARMS.values())

    models = [folders.read_config(tmp_path / "arms" / f"{arm}-0")["model"] for arm in study.ARMS]
    changed = [[key for key in model if model[key] != models[0][key]] for model in models[1:]]
    assert changed == [["encoder"]] * 4 + [["td_weight"], ["teacher_effort"], ["exploration"]]
    monkeypatch.setattr(study.train, "main", pytest.fail)
    assert len(study.trained_arms(tmp_path / "arms", 1, SHORT)) == len(study.ARMS)


def test_the_best_path_rule_goes_through_a_poor_node_to_a_rich_one():
    nodes = [Node("c", 0, 0, True), Node("near", 3, 1), Node("poor", 1, 1), Node("rich", 9, 1)]
    problem = gnnpr.Problem(nodes, [Link("c", "near"), Link("c", "poor"), Link("poor", "rich")])
    (total,) = cases.by_rule(cases.best_path_order)([problem])
    assert total == gnnpr.score(problem, ["poor", "rich", "near"]).total_utility == 1 + 10 + 13
