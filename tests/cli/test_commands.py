"""The command line, as its users see it."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import brute_force
import pytest

import gnnpr
from gnnpr.scenarios import topologies


def star(*nodes):
    network = {
        "nodes": [{"id": "core", "utility": 1, "demand": 0, "control": True}]
        + [{"id": node, "utility": 1, "demand": 1} for node in nodes],
        "edges": [{"source": "core", "target": node} for node in nodes],
    }
    Path("star.json").write_text(json.dumps(network))
    return "star.json"


def test_plan_prints_the_summary_and_the_schedule(run):
    lines = [" ".join(line.split()) for line in run("plan", "example:figure1").out.splitlines()]
    assert lines[3:6] == [
        "Lost utility 15, proven optimal under connectivity",
        "Gain over greedy +1 (6.25% less loss)",
        "Total utility 13",
    ]
    assert lines[-4:] == [
        "1 1–3 v2 3 +1 itself, f2",
        "2 4 v3 1 +1 itself",
        "3 5 v4 1 +1 itself",
        "4 6–7 v1 2 +1 itself, f1",
    ]


def test_json_is_all_that_is_printed_and_equals_the_file(run):
    output = run("plan", "ibm", "--control", "0", "--resources", "1,2", "--json", "--out", "a.json", "--out", "a.html")
    plan, problem = json.loads(output.out), gnnpr.read("ibm", control=0, resources=[1, 2])
    assert plan == json.loads(Path("a.json").read_text())
    assert plan["total_utility"] == plan["upper_bound"] == brute_force.total(problem, plan["order"])
    assert plan["schedule"][0] == {"element": 0, "start_step": 1, "finish_step": 1, "restored": [0]}
    assert "each is 1" in output.err and "Proven optimal" in Path("a.html").read_text()


def test_score_rates_an_order_against_the_best(run):
    Path("mine.txt").write_text("v4\nv3\nv2\nv1\n")
    assert (
        "proven optimal under connectivity, avoids 3 (16.67%) of your order's loss"
        in run("score", "example:figure1", "mine.txt").out
    )
    rated = json.loads(run("score", "example:figure1", "mine.txt", "--json").out)
    assert (rated["total_utility"], rated["upper_bound"], rated["optimal"]) == (10, 13, False)
    assert rated["loss_gap"] == 3 / 18
    assert rated["best"]["total_utility"] == 13


def test_a_written_plan_can_be_scored_and_started_from(run):
    best = json.loads(run("plan", "example:outage", "--out", "plan.csv", "--json").out)
    assert "Your order is proven optimal" in run("score", "example:outage", "plan.csv").out
    again = run("plan", "example:outage", "--start", "plan.csv", "--time-limit", "0", "--json")
    assert json.loads(again.out)["total_utility"] == best["total_utility"]


def test_seeds_and_iteration_limits_repeat(run):
    run("scenario", "topozoo/TataNld", "--kind", "heavy", "--seed", "3", "--out", "s.json")
    assert gnnpr.read("s.json").nodes[5][:4] == gnnpr.generate("topozoo/TataNld", "heavy", seed=3).nodes[5][:4]
    plan = ["plan", "s.json", "--max-iterations", "200", "--json"]
    assert run(*plan).out == run(*plan).out
    assert run(*plan, "--method", "random").out != run(*plan, "--method", "random", "--seed", "1").out


def test_scenarios_come_from_random_graphs_and_files(run):
    assert len(json.loads(run("scenario", "gnp", "--nodes", "12").out)["nodes"]) == 12
    Path("ring.txt").write_text("a b\nb c\nc a\n")
    scenario = json.loads(run("scenario", "ring.txt", "--resources", "1,3").out)
    assert (len(scenario["edges"]), scenario["graph"]["resources"], scenario["format_version"]) == (3, [1, 3], 1)


def test_topologies_and_examples_are_listed(run):
    rows = [line.split() for line in run("topologies", "bt").out.splitlines()[1:]]
    assert ["bt", "36", "76"] in rows
    for name, nodes, links in rows:
        assert (int(nodes), int(links)) == (len(graph := topologies.load(name)), graph.number_of_edges())
    assert "example:outage" in run("examples").out
    run("examples", "outage", "--out", "mine.json")
    assert gnnpr.read("mine.json").nodes == gnnpr.read("example:outage").nodes


def test_nothing_to_repair_is_an_answer(run):
    assert "Nothing to repair" in run("plan", star(), "--out", "a.csv", "--out", "a.html").out
    assert "proven optimal" in run("score", "star.json", "a.csv").out


def test_names_stay_text_in_the_terminal(run):
    source = star("[bold]x", "\x1b[2J", "a\nb", "\ud800")
    shown = run("plan", source, "--out", "a.csv", "--out", "a.html").out
    error = run("plan", source, "--control", "zzz", code=2).err
    for text in shown, error:
        assert "[bold]x" in text and r"\x1b[2J" in text and "\x1b" not in text
    assert r"a\nb" in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "plan.pdf"], ".csv, .json, .html, .xlsx or .geojson"),
        (["--out", "missing/plan.csv"], "there is no folder missing"),
        (["--out", "./star.json"], "would overwrite"),
        (["--resources", "0"], "resources must be above 0"),
        (["--start", "missing.csv"], "cannot read missing.csv"),
    ],
)
def test_bad_input_exits_2_with_one_message_before_any_solving(run, monkeypatch, arguments, message):
    monkeypatch.setattr("gnnpr.planner.solve", None)
    output = run("plan", star("a"), *arguments, code=2)
    assert (output.out, output.err.count("\n")) == ("", 1)
    assert message in output.err


def test_a_file_that_fails_late_does_not_cost_the_plan(run, monkeypatch):
    def solve_and_lose_the_folder(*arguments, solve=gnnpr.solve, **options):
        Path("gone").rmdir()
        return solve(*arguments, **options)

    Path("gone").mkdir()
    monkeypatch.setattr("gnnpr.planner.solve", solve_and_lose_the_folder)
    output = run("plan", star("a"), "--json", "--out", "gone/a.csv", "--out", "a.json", code=2)
    assert json.loads(output.out) == json.loads(Path("a.json").read_text())


@pytest.mark.parametrize("command", ["train", "evaluate", "reproduce", "workspace"])
def test_experiments_get_their_arguments_untouched(run, monkeypatch, command):
    def refuse(argv):
        raise gnnpr.InputError(json.dumps(argv))

    monkeypatch.setitem(sys.modules, f"gnnpr.experiments.{command}", SimpleNamespace(main=refuse))
    arguments = ["--help", "-m", "a=1,2", "--cfg", "job", "+b=[x y]", "-cn=c"]
    assert run(command, *arguments, code=2).err == f"Error: {json.dumps(arguments)}\n"


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [(["--help"], {"numpy", "rich", "networkx"}), (["plan", "example:figure1"], {"torch", "matplotlib"})],
)
def test_commands_load_only_what_they_need(arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "gnnpr", *arguments]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in report.splitlines()}
    assert "typer" in loaded and not unwanted & loaded
