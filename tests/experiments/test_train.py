import json
import re
import shutil
import sys
from pathlib import Path

import pytest
import torch
import yaml

import gnnpr
from gnnpr.cli import main
from gnnpr.experiments.config import agents
from gnnpr.learning import encoders, saved

MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in (Path(__file__).parents[2] / "docs").glob("*.md"))


def test_the_folder_holds_the_model_that_the_summary_describes(trained, rows):
    folder = trained["mlp"]
    problem, summary = gnnpr.read(folder / "scenario.json"), json.loads((folder / "summary.json").read_text())
    best = gnnpr.solve(problem, "exact").total_utility
    greedy = gnnpr.solve(problem, "mlp", model=folder / "model.safetensors").total_utility
    episodes = [float(row["utility"]) for row in rows(folder / "episodes.csv")]
    validated = [float(row["validation/percent_of_optimum"]) for row in rows(folder / "metrics.csv")]
    assert summary["result/greedy_percent_of_optimum"] == pytest.approx(100 * greedy / best) == max(validated)
    assert summary["result/best_episode_percent_of_optimum"] == pytest.approx(100 * max(episodes) / best)
    least = gnnpr.solve(problem, "exact").lost_utility
    assert summary["result/greedy_excess"] == pytest.approx(100 * (best - greedy) / least)
    assert summary["result/best_episode_excess"] == pytest.approx(100 * (best - max(episodes)) / least)
    assert len(episodes) == yaml.safe_load((folder / "config.yaml").read_text())["model"]["episodes"]
    assert (folder / "learning_curve.png").read_bytes().startswith(b"\x89PNG")


def test_one_seed_gives_one_model_in_a_new_folder_and_a_quiet_console(tiny, trained, capsys, recwarn):
    for seed in 0, 1:
        main(["train", *tiny["mlp"], f"seed={seed}"])
    same, other = (saved.load(path).state_dict() for path in sorted(Path("runs").glob("*/model.safetensors"), key=_age))
    reference = saved.load(trained["mlp"] / "model.safetensors").state_dict()
    assert all(torch.equal(same[key], reference[key]) and not torch.equal(other[key], reference[key]) for key in same)
    printed = capsys.readouterr()
    assert "best episode" in printed.out and "greedy policy" in printed.out
    assert all(line.startswith("Training") for line in printed.err.splitlines())
    assert not [warning for warning in recwarn if not issubclass(warning.category, DeprecationWarning)]


def _age(path):
    return path.stat().st_mtime_ns


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("model.widht=3", "Did you mean model.width"),
        ("model=mlp model.hiden=3", "Did you mean model.hidden"),
        ("+model.extra=1", "no config key 'model.extra'"),
        ("~model.gamma", "lacks model.gamma"),
        ("model=cnn", "use one of gnn, hybrid, mlp"),
        ("model.features=all", "model=hybrid"),
        ("model.encoder.num_layers=-1", "model.encoder.num_layers is -1"),
        ("seed", "key=value"),
        ("seed=1,2", "--multirun"),
        ("seed=-1", "seed is -1"),
        ("model.batch_size=0", "model.batch_size is 0"),
        ("model.learning_rate=fast", "model.learning_rate is 'fast'"),
        ("model.stream.topologies=ibm", "must be a valid list"),
        ("model.stream.topologies=[nowhere]", "nowhere"),
        ("scenario.topology=ibn", "Did you mean"),
        ("model=mlp scenario.topology=missing.gml", "no such file"),
        ("model=mlp scenario.kind=light", "'light'"),
        ("model=mlp scenario.resources=0", "resources"),
        ("model.init=missing.safetensors", "no such model file"),
        ("model.encoder._target_=absent.Net", "cannot import 'absent'"),
        ("model.encoder._target_=os.system", "unknown"),
        ("+model.encoder.colour=red", "colour"),
        ("model=mlp trainer.accelerator=abacus", "abacus"),
        ("resume=nowhere", "no folder nowhere"),
        ("resume=.", "no config.yaml"),
    ],
)
def test_bad_input_gets_one_line_and_no_folder(overrides, words, refusal):
    assert words in refusal("train", *overrides.split())
    assert not list(Path().iterdir())


def test_a_new_run_leaves_an_old_one_alone(trained, tiny, refusal):
    shutil.copytree(trained["mlp"], "old")
    before = {path: path.read_bytes() for path in Path("old").iterdir()}
    assert "resume=old" in refusal("train", *tiny["mlp"], "run_dir=old")
    assert "overwrites nothing" in refusal("evaluate", "run_dir=old")
    assert {path: path.read_bytes() for path in Path("old").iterdir()} == before


def test_the_mlp_takes_a_scenario_file_as_it_is(tiny):
    main(["examples", "outage", "--out", "réseau (1).json"])
    main(["train", *tiny["mlp"], "scenario.topology=réseau (1).json", "run_dir=résultat"])
    plan = gnnpr.solve(gnnpr.read("réseau (1).json"), "mlp", model="résultat/model.safetensors")
    assert len(plan.order) == len(plan.problem.failed)


def test_fine_tunes_the_shipped_model_on_a_users_topology(tiny, monkeypatch):
    Path("ring.csv").write_text("source,target\na,b\nb,c\nc,d\nd,e\ne,a\n")
    built, build = [], agents._gnn_module
    monkeypatch.setattr(agents, "_gnn_module", lambda *given: built.append(build(*given)) or built[-1])
    own = ["model.init=pretrained", "model.stream.topologies=[ring.csv]", "model.learning_rate=1e-5", "model.updates=4"]
    main(["train", *tiny["gnn"], *own, "run_dir=run"])
    assert {node.id for node in built[0].new_episode(3).problem.nodes} == set("abcde")
    shipped, tuned = saved.load().state_dict(), saved.load("run/model.safetensors").state_dict()
    assert 0 < max((shipped[key] - tuned[key]).abs().max() for key in shipped) < 1e-3


def test_the_manuals_encoder_is_imported_from_the_command_line_only(tiny, refusal, monkeypatch):
    def forget():
        del sys.modules["my_encoder"], encoders._KNOWN["my_encoder.Gated"]

    code = re.search(r"```python\n(# my_encoder.py.*?)```", MANUAL, re.DOTALL)
    Path("my_encoder.py").write_text(code[1])
    main(["train", *tiny["gnn"], "model.encoder._target_=my_encoder.Gated", "model.updates=4", "run_dir=run"])
    evaluate = ["evaluate", "checkpoint=run", "logger=csv", "scenario.topology=example:outage"]
    for command in ["train", "resume=run"], evaluate:
        forget()
        assert "imports=" in refusal(*command)
        assert "my_encoder" not in sys.modules
        main([*command, "imports=[my_encoder]"])
    forget()


def test_a_sweep_gives_each_job_a_folder_and_is_not_overwritten(tiny, trained, refusal, capsys):
    sweep = ["train", "--multirun", *tiny["mlp"], "run_dir=sweep"]
    for _ in range(2):
        main([*sweep, "seed=1,0"])
    assert capsys.readouterr().err.count("from 100% on") == 2
    assert Path("sweep/1/model.safetensors").read_bytes() == (trained["mlp"] / "model.safetensors").read_bytes()
    assert yaml.safe_load(Path("sweep/0/config.yaml").read_text())["seed"] == 1
    assert "another run_dir" in refusal(*sweep, "seed=2,3")


@pytest.mark.slow
def test_submitit_runs_a_job_in_another_process_with_the_same_result(tiny, trained, capsys):
    main(["train", "--multirun", *tiny["mlp"], "hydra/launcher=submitit_local"])
    (model,) = Path("runs").glob("sweep-*/0/model.safetensors")
    assert model.read_bytes() == (trained["mlp"] / "model.safetensors").read_bytes()
    assert list(model.parents[1].glob(".submitit/*/*result.pkl"))
    assert str(model.parents[1]) in capsys.readouterr().err
