"""What a rule of service tells of a plan, in the plan's files."""

import csv
import json
from pathlib import Path

import openpyxl
import pytest

import gnnpr
from gnnpr.model.details import Details, Figure, Operation, Series
from gnnpr.report import write
from gnnpr.service.connected import Reconnection

DETAILS = Details(
    figures=[Figure("lost water", 7.5, "m³")],
    switching=[Operation(0, "=S1", False), Operation(1.5, "S2", True, 40)],
    series=[Series("tank levels", "m", [0, 1], {"=T,1": [3, 2]})],
)


@pytest.fixture
def plan(run, monkeypatch):
    monkeypatch.setattr(Reconnection, "details", DETAILS)
    return gnnpr.solve(gnnpr.read("example:outage", clock="2026-12-21 06:00 UTC"), "greedy")


def test_the_json_and_the_tables_have_them(plan):
    for name in "p.json", "p.switching.csv", "p.tank_levels.csv":
        write(plan, name)
    record = json.loads(Path("p.json").read_text())
    assert [(step["time"], step["switch"], step["closed"]) for step in record["switching"]] == [
        (0, "=S1", False),
        (1.5, "S2", True),
    ]
    assert record["details"]["figures"] == [{"name": "lost water", "value": 7.5, "unit": "m³"}]
    rows = list(csv.reader(Path("p.switching.csv").read_text().splitlines()))
    assert [row[:3] for row in rows[1:]] == [
        ["2026-12-21 06:00:00+00:00", "'=S1", "open"],
        ["2026-12-21 07:30:00+00:00", "S2", "close"],
    ]
    assert Path("p.tank_levels.csv").read_text().splitlines()[0] == 'when_at,"\'=T,1"'


def test_they_are_not_taken_for_the_users_work(run, plan):
    command = "plan", "example:outage", "--method", "greedy", "--out", "p.switching.csv", "--out", "p.xlsx"
    for _ in range(2):
        run(*command)
    book = openpyxl.load_workbook("p.xlsx")
    book.create_sheet("Mine").append(["a note"])
    book.save("p.xlsx")
    assert "would overwrite" in run(*command, code=2).err
