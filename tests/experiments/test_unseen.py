"""Training and evaluation under unseen damage."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import gnnpr
from gnnpr.cli import main
from gnnpr.experiments.dashboard import Dashboard
from gnnpr.learning import saved
from gnnpr.unseen.advisor_training import AdvisorTraining
from gnnpr.unseen.policies import SHIPPED_ADVISOR

pytestmark = pytest.mark.slow

_WORDS = (
    "train model=gnn model.damage=unseen logger=csv model.width=16 model.updates=100 model.batch_size=16 "
    "model.learning_rate=0.01 model.warm_up=100 model.environments=3 model.replay_size=200 model.round_size=25 "
    "model.validate_every=1 model.validation.scenarios=3 model.unseen.worlds=2 model.unseen.links=1 "
    "model.stream.min_nodes=14 model.stream.max_nodes=20 model.stream.families=[sparse_gnp]"
)
TRAIN = _WORDS.split()


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.mark.draws
def test_a_run_learns_resumes_and_is_evaluated_on_shared_worlds(monkeypatch):
    main([*TRAIN, "run_dir=whole"])
    losses = [float(row["train/loss"]) for row in rows("whole/metrics.csv")]
    assert losses[-1] < 0.8 * losses[0]
    assert json.loads(Path("whole/summary.json").read_text())["lessons"] >= 400

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(AdvisorTraining, "on_train_batch_start", lambda self, *_: 1 / (self.rounds - 2) and None)
        main([*TRAIN, "run_dir=broken", "trainer.checkpoint_seconds=0"])
    main(["train", "resume=broken"])
    assert rows("broken/metrics.csv") == rows("whole/metrics.csv")
    assert Path("broken/model.safetensors").read_bytes() == Path("whole/model.safetensors").read_bytes()

    tables = {}
    monkeypatch.setattr(Dashboard, "table", lambda _, key, table: tables.update({key: table}))
    words = "checkpoint=whole logger=csv run_dir=e scenarios=3 unseen.worlds=2 unseen.iterations=50"
    main(["evaluate", *words.split(), "unseen.policies=[gnn,ratio]"])
    assert {(row["topology"], row["kind"], row["policy"]) for row in tables["tables/policies"]} == {
        (topology, kind, policy)
        for topology in ("ibm", "bt")
        for kind in ("unseen", "unseen-links")
        for policy in ("search", "gnn", "ratio")
    }
    shares = {row["policy"]: float(row["share"]) for row in rows("e/policies.csv")}
    assert shares["search"] == 1 and abs(shares["gnn"] - 1) < 0.2 < shares["ratio"] - 1
    assert gnnpr.advise(gnnpr.read("example:blackout"), model="whole/model.safetensors")


@pytest.mark.draws
def test_a_stored_run_resumes_to_the_figures_that_it_would_have_had():
    shutil.copytree(Path(__file__).parents[1] / "unseen/stored/run", "run")
    main(["train", "resume=run"])
    losses = [float(row["train/loss"]) for row in rows("run/metrics.csv")]
    assert losses == pytest.approx([0.0071016, 0.0023058, 0.0050523, 0], abs=1e-5)


def test_the_shipped_advisors_experiment_is_the_same_beside_model_gnn():
    def trained(*words):
        short = "model.updates=2 model.warm_up=8 model.batch_size=4 model.environments=1 model.validation.scenarios=3"
        return gnnpr.train(*words, "experiment=unseen", "logger=csv", "model.stream.max_nodes=20", *short.split())

    assert rows(trained("model=gnn").folder / "metrics.csv") == rows(trained().folder / "metrics.csv")


def test_policies_share_their_worlds():
    """On a path there is no choice, so only another world could give another loss."""
    path = {"nodes": [{"id": v, "utility": 1, "demand": v, "control": not v, "chance": 0.5} for v in range(9)]}
    Path("path.json").write_text(json.dumps(path | {"edges": [{"source": v, "target": v + 1} for v in range(8)]}))
    shipped = SHIPPED_ADVISOR
    main(["evaluate", f"checkpoint={shipped}", "scenario.topology=path.json", "logger=csv", "run_dir=e"])
    (loss,) = {float(row["mean_loss"]) for row in rows("e/scenarios.csv")}
    assert 0 < loss < gnnpr.solve(gnnpr.read("path.json"), "ratio").lost_utility


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["evaluate", "scenario.kind=[heavy,unseen]"], "mixes known and unseen"),
        (["evaluate", "scenario.kind=unseen", f"checkpoint={saved.PRETRAINED}"], "model for known damage"),
        ([*TRAIN, f"model.init={saved.PRETRAINED}"], "model for known damage"),
    ],
)
def test_refusals(words, message, capsys):
    with pytest.raises(SystemExit):
        main(words)
    assert message in capsys.readouterr().err
