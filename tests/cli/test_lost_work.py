"""No command destroys an input or a mark, and none ends in a traceback when its output fails."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

import gnnpr

NETWORK = "net/nodes.csv", "--links", "net/links.csv"
QUICK = "--max-iterations", "50"
COMMANDS = {
    "plan": ["plan", *NETWORK, *QUICK],
    "score": ["score", *NETWORK, "order.csv", *QUICK],
    "replan": ["replan", *NETWORK, "first.csv", "--step", "2", "--as-planned", *QUICK],
    "crews": ["crews", *NETWORK, "--counts", "1", *QUICK],
    "advise": ["advise", *NETWORK, "--samples", "2", "--method", "ratio"],
}


@pytest.fixture(autouse=True)
def _files(run):
    Path("net").mkdir()
    Path("net/nodes.csv").write_text("id,utility,demand,control\nS,0,0,yes\nA,10,1,\nB,20,3,\nC,1,2,\n")
    Path("net/links.csv").write_text("source,target\nS,A\nS,B\nS,C\n")
    Path("order.csv").write_text("element\nA\nB\nC\n")
    run(*COMMANDS["plan"], "--out", "first.csv", "--out", "p.csv", "--out", "p.xlsx")


def is_spared(run, path, *command):
    before = Path(path).read_bytes()
    output = run(*command, "--out", path, code=2)
    return "would overwrite" in output.err and not output.out and Path(path).read_bytes() == before


def mark(path="p.csv", old='"","","connected"', new='"done","","connected"'):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new, 1))


def type_in(sheet, cell, text):
    book = openpyxl.load_workbook("p.xlsx")
    book[sheet][cell] = text
    book.save("p.xlsx")


@pytest.mark.parametrize("command", COMMANDS.values(), ids=COMMANDS)
def test_every_command_spares_inputs_and_marks_but_not_an_unmarked_plan(run, command):
    Path("link.csv").symlink_to("net/links.csv")
    assert all(is_spared(run, path, *command) for path in ("net/nodes.csv", "./net/../net/links.csv", "link.csv"))
    Path("unmarked.csv").write_text(Path("p.csv").read_text())
    mark()
    assert is_spared(run, "p.csv", *command)
    for _ in range(2):
        run(*command, "--out", "unmarked.csv")


def test_every_kind_of_input_is_spared(run):
    Path("jobs.csv").write_text("id,work\nA,1\n")
    Path("crews.csv").write_text("name,base\nNorth,S\n")
    Path("drives.csv").write_text("minutes,S,A\nS,0,5\nA,5,0\n")
    roster = "--damage", "jobs.csv", "--roster", "crews.csv"
    for path in "jobs.csv", "crews.csv", "drives.csv":
        assert is_spared(run, path, "plan", *NETWORK, *roster, "--travel", "drives.csv")
    run("plan", *NETWORK, *roster, "--travel", "drives.csv", "--out", "routes.csv", *QUICK)
    assert is_spared(run, "drives.csv", "replan", *NETWORK, "routes.csv", *roster, "--step", "2")
    assert is_spared(run, "order.csv", *COMMANDS["plan"], "--start", "order.csv")
    assert is_spared(run, "order.csv", *COMMANDS["plan"], "--method", "gnn", "--model", "order.csv")
    assert is_spared(run, "first.csv", *COMMANDS["replan"])
    run("scenario", *NETWORK, "--out", "s.json")
    assert is_spared(run, "s.json", "scenario", "s.json")
    Path("map.dbf").write_text("attributes")
    Path("sidecar.csv").symlink_to("map.dbf")
    assert is_spared(run, "sidecar.csv", "plan", "map.shp")


def test_a_folder_keeps_its_tables_and_may_hold_the_plan(run):
    assert all(is_spared(run, f"net/{name}.csv", "plan", "net") for name in ("nodes", "links"))
    outputs = [word for end in ("csv", "json", "xlsx", "html", "returns.csv") for word in ("--out", f"net/plan.{end}")]
    first, second = (run("plan", "net", *QUICK, "--json", *outputs).out for _ in range(2))
    assert first == second


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"","","connected"', '"","2","connected"'),
        ('"","","connected"', '"who knows","","connected"'),
        ("optimal,", "Done?,"),
        ("optimal,", "Erledigt,"),
        ('}"\n', '}",x\n'),  # beside the table
        ('"C"', '"S","","","","",4\n"C"'),  # new damage, with its demand
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_any_mark_in_any_encoding_is_spared(run, old, new, encoding):
    mark("p.csv", old, new)
    Path("p.csv").write_text(Path("p.csv").read_text().replace("B", "Bø"), encoding)
    assert is_spared(run, "p.csv", *COMMANDS["plan"])


@pytest.mark.parametrize("name", ["second.csv", "second.xlsx"])
def test_only_a_replan_replaces_the_progress_that_a_replan_filled_in(run, name):
    for _ in range(2):
        run(*COMMANDS["replan"], "--resources", "0.7", "--out", name)
    assert is_spared(run, name, *COMMANDS["plan"])
    if name.endswith("csv"):
        mark(name, '"","","connected"', '"under way","","connected"')
        assert is_spared(run, name, *COMMANDS["replan"])


@pytest.mark.parametrize(
    ("cell", "text"), [("G5", "done"), ("H6", "x"), ("A5", "✓"), ("G6", "about 2 h left"), ("G7", "erledigt")]
)
def test_a_mark_on_a_crews_own_sheet_is_refused_and_spared(run, cell, text):
    type_in("Crew 1", cell, text)
    assert f"sheet 'Crew 1', row {cell[1]}" in run("replan", *NETWORK, "p.xlsx", "--step", "2", code=2).err
    assert is_spared(run, "p.xlsx", *COMMANDS["plan"])


@pytest.mark.parametrize(("cell", "typed"), [("K2", "x"), ("L2", 0), ("Z3", "x")])
def test_a_mark_in_a_workbook_is_spared(run, cell, typed):
    type_in("Plan", cell, typed)
    assert is_spared(run, "p.xlsx", *COMMANDS["plan"]) and is_spared(run, "p.xlsx", *COMMANDS["replan"])


@pytest.mark.parametrize(("sheet", "cell"), [("Plan", "A2"), ("Crew 1", "B5")])
def test_a_row_that_is_struck_through_is_asked_about_and_spared(run, sheet, cell):
    book = openpyxl.load_workbook("p.xlsx")
    book[sheet][cell].font = openpyxl.styles.Font(strike=True)
    book.save("p.xlsx")
    replan = "replan", *NETWORK, "p.xlsx", "--step", "2", *QUICK
    assert f"sheet {sheet!r}, row {cell[1]} is struck through" in run(*replan, code=2).err
    assert is_spared(run, "p.xlsx", *COMMANDS["plan"])
    type_in("Plan", "K2", "done")
    run(*replan, code=0 if sheet == "Plan" else 2)


def test_a_sheet_of_ones_own_and_a_changed_crew_are_spared(run):
    book = openpyxl.load_workbook("p.xlsx")
    book.create_sheet("My notes")["A1"] = "call the farm"
    book.save("p.xlsx")
    mark("p.csv", '1,"","","connected"', '2,"","","connected"')
    assert all(is_spared(run, path, *COMMANDS["plan"]) for path in ("p.xlsx", "p.csv"))


def test_the_sheet_plan_is_read_beside_a_crews_note(run):
    type_in("Crew 1", "G6", "key at the farm")
    type_in("Plan", "K2", "done")
    output = run("replan", *NETWORK, "p.xlsx", "--step", "2", "--json", *QUICK)
    assert json.loads(output.out)["revision"]["done"] == ["A"] and "key at the farm" in output.err


def test_marks_that_are_typed_during_the_search_are_spared(run, monkeypatch):
    def solve_while_marking(*arguments, solve=gnnpr.solve, **options):
        mark()
        return solve(*arguments, **options)

    monkeypatch.setattr("gnnpr.planner.solve", solve_while_marking)
    output = run(*COMMANDS["plan"], "--out", "p.csv", "--out", "p.json", "--json", code=2)
    assert '"done"' in Path("p.csv").read_text() and output.out == Path("p.json").read_text()


@pytest.mark.parametrize("command", COMMANDS.values(), ids=COMMANDS)
def test_a_closed_output_is_refused(run, monkeypatch, command):
    monkeypatch.setattr(sys, "stdout", None)
    assert run(*command, code=2).err.endswith("Error: cannot print the result: the output is closed.\n")


def test_a_closed_stream_does_not_cost_the_files(run, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    run(*COMMANDS["plan"], "--out", "p.json", code=2)
    assert json.loads(Path("p.json").read_text())["order"] == ["A", "B", "C"]


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("command", [COMMANDS["plan"], ["--help"]])
def test_a_full_disk_is_one_line(command):
    with open("/dev/full", "w") as full:
        done = subprocess.run([sys.executable, "-m", "gnnpr", *command], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and "No space left" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "signals"), [("plan", ["SIGINT"]), ("plan", ["SIGTERM"] * 2), ("crews", ["SIGTERM"])]
)
def test_long_work_shows_progress_and_a_signal_gives_the_best_plan_so_far(run, command, signals):
    run("scenario", "backbone/africa", "--kind", "heavy", "--resources", "3", "--out", "s.json")
    with subprocess.Popen(
        [sys.executable, "-m", "gnnpr", command, "s.json", "--time-limit", "1000", "--json", "--out", "out.json"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs start out ignoring it
    ) as process:
        assert any("Ctrl-C" in line for line in process.stderr)
        for name in signals:
            process.send_signal(getattr(signal, name))
        printed = json.loads(process.communicate(timeout=100)[0])
    assert process.returncode == 0 and printed == json.loads(Path("out.json").read_text())
    if command == "plan":
        assert gnnpr.score(gnnpr.read("s.json"), printed["order"]).total_utility == printed["total_utility"]
