"""`dataset=`, comparisons of several models, and the commands called from Python."""

import json
import logging
import os
import shutil
import signal
import sys
from itertools import permutations
from pathlib import Path
from statistics import fmean

import brute_force
import hydra
import pytest
import torch
from scipy import stats

import gnnpr
from gnnpr.experiments.comparison import differences
from gnnpr.experiments.config import agents, datasets
from gnnpr.experiments.config.command import shipped
from gnnpr.formats.scenario_file import scenario_json

pytestmark = pytest.mark.slow

QUIET = ["logger=csv", "baselines=[greedy]"]


def write(folder, problems):
    Path(folder).mkdir()
    for number, problem in enumerate(problems):
        Path(folder, f"{number}.json").write_text(scenario_json(problem))
    return problems


@pytest.fixture
def storms():
    problems = write("storms", [gnnpr.generate("gnp", "heavy", 2, seed, 8) for seed in range(5)])
    Path("storms/README.md").write_text("Five storms.")
    return problems


def grid(seed, service):
    nodes = [gnnpr.Node(0, 0, 0, True), *(gnnpr.Node(v, 2 + (v * seed) % 5, 0) for v in (1, 2, 3))]
    ends = [(0, 1), (0, 2), (1, 2), (2, 3), (0, 3)]
    links = [gnnpr.Link(a, b, 1 + (a + b + seed) % 3, capacity=2 + b, reactance=1) for a, b in ends]
    return gnnpr.Problem(nodes, links, service=service)


@pytest.mark.parametrize("entry", ["storms", "storms/*.json", "[storms/0.json,storms]", "**/?.json"])
def test_a_folder_a_pattern_and_a_list_are_evaluated_as_they_are(entry, storms, rows):
    table = gnnpr.evaluate(*QUIET, "checkpoint=hybrid", f"dataset={entry}", "run_dir=run")
    assert [(row["method"], row["scenarios"]) for row in table] == [("GREEDY", 5), ("GNN", 5), ("OPT", 5)]
    assert [str(row["mean_excess"]) for row in table] == [row["mean_excess"] for row in rows("run/transfer.csv")]
    optima = {Path(row["file"]).name: int(row["optimum"]) for row in rows("run/scenarios.csv")}
    assert optima == {f"{number}.json": brute_force.optimum(problem) for number, problem in enumerate(storms)}


def test_training_and_validation_never_share_a_scenario(storms, tiny, rows, monkeypatch):
    copy = storms[0].replace(nodes=storms[0].nodes[::-1], name="the same, backwards")
    write("held", [copy])
    given, build = [], agents._gnn_module
    monkeypatch.setattr(agents, "_gnn_module", lambda *arguments: given.append(arguments[2:]) or build(*arguments))
    gnnpr.train(*tiny["gnn"], "model.updates=4", "dataset=storms", "validation_dataset=held", "run_dir=run")
    ((training, validation),) = given
    assert [own.nodes for own in training] == [own.nodes for own in storms[1:]] and validation[0].nodes == copy.nodes
    assert [row["use"] for row in rows("run/dataset.csv")] == ["training"] * 4 + ["validation"]

    config = {"dataset": ["storms", "held"], "validation_dataset": None, "service": None, "model": {}}
    for share in 0.2, 0.4, 0.6, 1:
        first, second = datasets.training_and_validation(config | {"validation_share": share})
        assert first and second and len(first | second) == 6
        assert (str(Path("held/0.json")) in first) == (str(Path("storms/0.json")) in first)


def test_a_resumed_run_finds_its_files_from_anywhere_and_notices_a_change(storms, tiny, monkeypatch):
    run = gnnpr.train(*tiny["gnn"], "model.updates=4", "dataset=storms/*.json", "run_dir=run")
    folder, weights = run.folder.resolve(), run.model.read_bytes()
    monkeypatch.chdir("storms")
    assert gnnpr.train(f"resume={folder}").model.read_bytes() == weights
    Path("0.json").write_text(scenario_json(storms[0].replace(resources=3)))
    with pytest.raises(gnnpr.InputError, match="have changed"):
        gnnpr.train(f"resume={folder}")


def test_flows_are_learned_and_judged_under_their_own_rule(tiny, rows):
    problems = write("grids", [grid(1, "flow"), grid(2, "dc"), grid(3, "dc")])
    run = gnnpr.train(*tiny["gnn"], "model.updates=4", "dataset=grids")
    table = gnnpr.evaluate(*QUIET, f"checkpoint=[{run},hybrid]", "dataset=grids", "run_dir=run")
    assert {(row["kind"], row["scenarios"]) for row in table} == {("flow", 1), ("dc", 2)}
    least = [min(gnnpr.score(own, order).lost_utility for order in permutations(own.failed)) for own in problems]
    found = [float(row["lost_utility"]) for row in rows("run/scenarios.csv") if row["method"] == "OPT"]
    assert found == pytest.approx(least)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("train dataset=storms", "broken.json"),
        ("evaluate dataset=storms", "broken.json"),
        ("evaluate dataset=storms/*.gml", "no file matches"),
        ("evaluate dataset=nowhere", "nowhere"),
        ("evaluate dataset=.", "no scenario file"),
        ("evaluate dataset=storms/0.json scenario.kind=cut", "scenario.kind"),
        ("evaluate service=dc", "dataset="),
        ("evaluate checkpoint=runs/*", "no model or run matches"),
        ("train dataset=storms/0.json validation_dataset=storms/0.json", "none is left"),
        ("train model=mlp dataset=storms/?.json", "one scenario"),
    ],
)
def test_a_bad_dataset_is_named_before_the_run_starts(command, words, storms, refusal):
    Path("storms/broken.json").write_text("{")
    assert words in refusal(*command.split())
    assert not Path("runs").exists()


@pytest.mark.parametrize("crews", [{"crews": 2}, {"crews": [1, 3]}, {"roster": [gnnpr.Crew("North")]}], ids=str)
def test_no_way_into_training_passes_over_crews(crews, storms, tiny):
    """Only the plain GNN learns to plan for like crews."""
    (problem,) = write("crews", [storms[0].replace(**crews)])
    gnn = "gnn" if problem.roster else "hybrid"
    tiny = tiny | {"gnn": [word.replace("model=gnn", f"model={gnn}") for word in tiny["gnn"]]}
    for kind, key in (
        ("gnn", "dataset"),
        ("gnn", "validation_dataset"),
        ("mlp", "dataset"),
        ("mlp", "scenario.topology"),
    ):
        with pytest.raises(gnnpr.InputError, match="for one crew only"):
            gnnpr.train(*tiny[kind], f"{key}=crews/0.json")
    assert not Path("runs").exists()
    for use in "training", "validation":
        with pytest.raises(gnnpr.InputError, match="for one crew only"):
            agents.build_gnn(shipped(f"model/{gnn}"), 0, **{use: [problem]})


def test_models_are_compared_on_the_same_scenarios_and_seeds_share_a_row(storms, tiny, trained, rows):
    shutil.copytree(trained["gnn"], "a")
    gnnpr.train(*tiny["gnn"], "seed=1", "run_dir=b")
    command = [*QUIET, "checkpoint=[hybrid,a,b]", "dataset=storms"]
    table = {row["method"]: row for row in gnnpr.evaluate(*command, "run_dir=each")}
    assert list(table) == ["GREEDY", "GNN hybrid", "GNN a", "GNN b", "OPT"]
    excess = {
        name: [float(row["excess"]) for row in rows("each/scenarios.csv") if row["method"] == name] for name in table
    }
    plans = [gnnpr.solve(problem, "gnn", model="b/model.safetensors") for problem in storms]
    assert table["GNN b"]["mean_total_utility"] == pytest.approx(fmean(plan.total_utility for plan in plans))
    low, high = stats.ttest_rel(excess["GNN a"], excess["GNN hybrid"]).confidence_interval()
    first = table["GNN a"]
    assert high > low and [first["difference"], first["difference_interval"]] == pytest.approx(
        [(low + high) / 2, (high - low) / 2]
    )
    assert len(rows("each/differences.csv")) == 3

    _, _, both, _ = gnnpr.evaluate(*command, "group_seeds=true", "cells=each/cells", "run_dir=grouped")
    assert both["method"] == "GNN a (2 seeds)" and both["scenarios"] == 5
    assert both["mean_excess"] == pytest.approx(fmean(excess["GNN a"] + excess["GNN b"]))


def test_the_interval_over_seeds_is_welchs():
    seeds = {"A": [1.0, 2.0, 6.0], "B": [4.0, 5.0]}
    rows = [
        {"topology": "t", "kind": "k", "method": name, "excess": fmean(own), "seed_excesses": own}
        for name, own in seeds.items()
    ]
    low, high = stats.ttest_ind(seeds["B"], seeds["A"], equal_var=False).confidence_interval()
    assert differences(rows, ["A", "B"])[0]["seed_interval"] == pytest.approx((high - low) / 2)


def test_from_python_they_work_twice_and_leave_the_process_as_it_was(tiny, capsys):
    def state():
        loggers = map(logging.getLogger, ("", "gnnpr", "lightning.pytorch", "hydra_plugins"))
        return (
            [(logger.level, list(logger.handlers), logger.propagate, logger.disabled) for logger in loggers],
            (torch.get_num_threads(), torch.get_rng_state().tolist(), torch.is_grad_enabled()),
            (os.getcwd(), dict(os.environ), list(sys.argv), signal.getsignal(signal.SIGINT)),
        )

    before = state()
    with hydra.initialize(version_base="1.3"):  # the caller is a Hydra application too
        first, second = (gnnpr.train(*tiny["gnn"], "model.updates=4", "trainer.threads=2") for _ in range(2))
        tables = [
            gnnpr.evaluate(*QUIET, f"checkpoint={run}", "scenario.topology=example:outage") for run in (first, second)
        ]
        assert hydra.compose() == {}
    assert state() == before and not capsys.readouterr().out
    assert first.folder != second.folder and first.model.read_bytes() == second.model.read_bytes()
    assert first.figures == json.loads((first.folder / "summary.json").read_text())
    assert tables[0][1]["mean_excess"] == tables[1][1]["mean_excess"]


@pytest.mark.parametrize(
    "words", [["sede=1"], ["--multirun", "seed=0,1"], [["seed=1"]], ["--nonsense"], ["seed"], ["seed=0,1"]]
)
def test_from_python_a_mistake_is_an_input_error(words):
    with pytest.raises(gnnpr.InputError):
        gnnpr.train(*words)
