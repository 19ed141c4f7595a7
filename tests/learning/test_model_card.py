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

SHORT = ["model.updates=1", "model.warm_up=1", "model.width=4", "model.validation.scenarios=3"]
SHORT += ["model.validation.transfer=[]", "model.environments=1", "model.batch_size=2"]
SHORT += ["model.validation.iterations=10", "model.stream.min_nodes=12", "model.stream.max_nodes=16"]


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
    assert all(f"| {label} |" in printed for label in (model_card.ARMS | model_card.RULE_ARMS).values())
    assert "Beside the teacher, Q-learning adds nothing that these seeds can show" in printed

    models = [folders.read_config(tmp_path / "arms" / f"{arm}-0")["model"] for arm in model_card.ARMS]
    changed = [[key for key in model if model[key] != models[0][key]] for model in models[1:]]
    assert changed == [["encoder"]] * 4 + [["td_weight"], ["teacher_effort"], ["exploration"], ["encoder", "inputs"]]
    whole, without = (folders.read_config(tmp_path / "arms" / f"{arm}-0")["model"] for arm in model_card.RULE_ARMS)
    assert without == whole | {"services": [task for task in whole["services"] if task != "traffic"]}
    monkeypatch.setattr(gnnpr, "train", pytest.fail)
    assert len(model_card.trained_arms(tmp_path / "arms", 1, SHORT)) == len(model_card.ARMS)


@pytest.mark.parametrize(("without", "verdict"), [([0.9, 1.0, 1.1], "helps"), ([0.1, 0.9, 0.5], "adds nothing")])
def test_the_card_says_whether_q_learning_adds_to_the_teacher(without, verdict):
    excesses = {"default": [0.4, 0.5, 0.55], "teacher_alone": without}
    cells = {
        (model_card.run_name(arm, seed), model_card.ALL): {"mean_excess": excess}
        for arm, own in excesses.items()
        for seed, excess in enumerate(own)
    }
    (sentence,) = model_card.additions(cells, 3)
    assert f"Q-learning {verdict}" in sentence


def test_the_hybrids_second_node_can_be_left_to_ratio():
    leaves = [Node("a", 30, 1), Node("slow", 17, 4), Node("fits", 8, 2), Node("poor", 1, 9)]
    links = [Link("hub", "a"), Link("hub", "poor"), Link("a", "slow"), Link("a", "fits")]
    problem = gnnpr.Problem([Node("hub", 0, 0, True), *leaves], links, [3, 4])
    hybrid = model_card.saved.load()
    own, changed = (model_card.by_network(one)([problem]) for one in (hybrid, model_card.second_by_ratio(hybrid)))
    assert own > changed == [gnnpr.solve(problem, "ratio").total_utility]
