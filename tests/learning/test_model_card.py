import csv

import gnnpr
from gnnpr.experiments import model_card


def test_the_card_scores_every_method_against_the_optimum(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(model_card, "_RULE_TRIALS", 1)
    model_card.main(["--topologies", "topozoo/Abilene", "--run-dir", str(tmp_path)])
    with open(tmp_path / "scenarios.csv") as file:
        rows = list(csv.DictReader(file))
    assert len({row["method"] for row in rows}) == 7
    for row in (row for row in rows if row["method"] == "RATIO"):
        problem = gnnpr.generate(row["topology"], row["kind"], int(row["resources"]), int(row["seed"]))
        assert float(row["total_utility"]) == gnnpr.solve(problem, "ratio").total_utility
        assert float(row["optimum"]) == gnnpr.solve(problem, "exact").total_utility
    assert "| Scenarios (proven) | 3 (3) | 3 (3) |" in capsys.readouterr().out
    assert (tmp_path / "quality-by-size.png").stat().st_size
