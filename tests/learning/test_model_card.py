import csv
import importlib.util
from pathlib import Path
from statistics import fmean

import pytest

import gnnpr
from gnnpr.experiments import folders
from gnnpr.model.records import Link, Node

_SPEC = importlib.util.spec_from_file_location("model_card", Path(__file__).parents[2] / "scripts" / "model_card.py")
model_card = importlib.util.module_from_spec(_SPEC)
_SPEC.loader.exec_module(model_card)

SHORT = ["model.updates=1", "model.warm_up=1", "model.width=4", "model.validation.scenarios=1"]
SHORT += ["model.validation.transfer=[]", "model.environments=1", "model.batch_size=2"]


@pytest.mark.slow
def test_the_card_scores_every_method_and_arm_against_the_optimum(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(model_card, "_RULE_TRIALS", 1)
    monkeypatch.setattr(model_card, "write_plot", lambda path, figure: path)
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
    assert all(f"| {label} |" in printed for label in model_card.ARMS.values())

    models = [folders.read_config(tmp_path / "arms" / f"{arm}-0")["model"] for arm in model_card.ARMS]
    changed = [[key for key in model if model[key] != models[0][key]] for model in models[1:]]
    assert changed == [["encoder"]] * 4 + [["td_weight"], ["teacher_effort"], ["exploration"]]
    monkeypatch.setattr(gnnpr, "train", pytest.fail)
    assert len(model_card.trained_arms(tmp_path / "arms", 1, SHORT)) == len(model_card.ARMS)


def test_the_best_path_rule_goes_through_a_poor_node_to_a_rich_one():
    nodes = [Node("c", 0, 0, True), Node("near", 3, 1), Node("poor", 1, 1), Node("rich", 9, 1)]
    problem = gnnpr.Problem(nodes, [Link("c", "near"), Link("c", "poor"), Link("poor", "rich")])
    (total,) = model_card.by_rule(model_card.best_path_order)([problem])
    assert total == gnnpr.score(problem, ["poor", "rich", "near"]).total_utility == 1 + 10 + 13


def test_the_hybrids_second_node_can_be_left_to_ratio():
    leaves = [Node("a", 30, 1), Node("slow", 17, 4), Node("fits", 8, 2), Node("poor", 1, 9)]
    links = [Link("hub", "a"), Link("hub", "poor"), Link("a", "slow"), Link("a", "fits")]
    problem = gnnpr.Problem([Node("hub", 0, 0, True), *leaves], links, [3, 4])
    hybrid = model_card.saved.load()
    own, changed = (model_card.by_network(one)([problem]) for one in (hybrid, model_card.second_by_ratio(hybrid)))
    assert own > changed == [gnnpr.solve(problem, "ratio").total_utility]
