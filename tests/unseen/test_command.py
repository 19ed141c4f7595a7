"""`gnnpr advise` and its files."""

import csv
import json
from pathlib import Path

import pytest

import gnnpr

NODES = "id,name,utility,demand,control,chance\ncore,,0,0,yes,\na,=1+1,2,1,,{}\nb,,30,2,,25%\nc,,4,3,,\nisland,,1,1,,\n"


@pytest.fixture
def run(run):
    Path("links.csv").write_text("source,target\ncore,a\na,b\ncore,c\n")

    def on_network(command, *arguments, chance="1", nodes=NODES, code=0):
        Path("nodes.csv").write_text(nodes.format(chance))
        return run(command, "nodes.csv", "--links", "links.csv", *arguments, code=code)

    return on_network


def test_the_text_json_and_csv_agree_with_a_forecast_by_hand(run):
    """a is back in step 1; then b, at once or, one time in four, in step 3; then c, three steps later."""
    text = run("advise", "--out", "f.csv", "--out", "f.json", "--samples", "400").out
    assert "Repair next: a (=1+1)" in text and "itself, b 75%" in text and "checked now" not in text
    record = json.loads(Path("f.json").read_text())
    assert record == json.loads(run("advise", "--json", "--samples", "400").out)
    assert (record["advice"], record["check_now"], record["unreachable"]) == (["a", "c"], [], ["island"])
    assert [repair["expected_utility"] for repair in record["repairs"]] == [24.5, 4]
    low, high = record["forecast"]["interval"]
    assert low < 0.75 * 12 + 0.25 * (60 + 20) < high < low + 7
    rows = list(csv.DictReader(Path("f.csv").read_text().splitlines()))
    steps = {row["node"]: (row["median_step"], row["p90_step"]) for row in rows}
    assert steps == {"core": ("0", "0"), "a": ("1", "1"), "b": ("1", "3"), "c": ("4", "6"), "island": ("", "")}
    assert rows[1]["name"] == "'=1+1"


@pytest.mark.parametrize(
    ("clock", "times"),
    [
        ([], ["1 h", "3 h", "4 h", "6 h"]),
        (["--clock", "2026-12-21 06:00"], ["Dec 07:00", "Dec 09:00", "Dec 10:00", "Dec 12:00"]),
    ],
)
def test_in_real_time_the_forecast_has_the_times_and_the_unit_of_a_plan(run, clock, times):
    """The same forecast, with a unit of work an hour, all within one step of a day."""
    nodes = NODES.replace("utility", "customers")
    options = ["--step-length", "1day", "--resources", "24", "--utility-column", "customers", *clock]
    outputs = ["--out", "f.csv", "--out", "f.html", "--samples", "400"]
    text = run("advise", *options, *outputs, nodes=nodes).out.partition("Expected lost")[2]
    for shown in text, Path("f.html").read_text():
        assert all(time in shown for time in times) and "48 to 116 customer-hours" in shown
    assert "step" not in text
    rows = csv.DictReader(Path("f.csv").read_text().splitlines())
    hours = [[row[key] and float(row[key]) for key in ("median_hours", "p90_hours")] for row in rows]
    assert hours == [[0, 0], [1, 1], [1, 3], [4, 6], ["", ""]]


def test_what_is_in_sight_and_unsure_can_be_checked_now(run):
    assert "can be checked now: a (=1+1) (40%)" in run("advise", "--samples", "0", chance="0.4").out
    assert json.loads(run("advise", "--json", "--samples", "0", chance="40%").out)["check_now"] == ["a"]
    assert json.loads(run("advise", "--json", "--samples", "0", chance="0").out)["advice"] == ["b", "c"]


def test_a_wrong_chance_stops_advise_with_its_place_but_not_plan(run):
    error = run("advise", chance="40", code=2).err
    assert "nodes.csv" in error and "line 3" in error and "from 0 to 1" in error
    assert "gnnpr advise" in run("plan", "--method", "ratio", chance="40").err


def test_nothing_to_repair(run):
    nodes = "id,utility,demand,control\ncore,0,0,yes\na,1,0,\nb,1,0,\nc,1,0,\n"
    assert "Nothing to repair" in run("advise", "--out", "f.html", nodes=nodes).out
    assert "Nothing to repair" in Path("f.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "f.pdf"], "end the name in"),
        (["--out", "links.csv"], "would overwrite"),
        (["--out", "f.csv", "--samples", "0"], "leaves out"),
        (["--samples", "1"], "2 or more"),
        (["--crews", "2"], "one crew"),
    ],
)
def test_refusals_come_before_any_advice(run, arguments, message):
    shown = run("advise", *arguments, code=2)
    assert message in shown.err and not shown.out


def test_the_example_has_unseen_damage_and_nothing_left_to_check():
    problem = gnnpr.read("example:blackout")
    chances = {node.id: node.chance for node in problem.nodes} | {link[:2]: link.chance for link in problem.links}
    assert {chances[element] for element in gnnpr.advise(problem)} == {1} and min(chances.values()) < 1
