"""Plans under flows and rosters as CSV, JSON, GeoJSON and a workbook."""

import csv
import json
import zipfile
from datetime import datetime
from pathlib import Path

import openpyxl
import pytest

import gnnpr
from gnnpr import Link, Node, Problem
from gnnpr.formats import read_order
from gnnpr.model.roster import Crew
from gnnpr.report import write
from gnnpr.unseen.briefing import forecast_csv

STORED = Path(__file__).parents[1] / "formats" / "stored"


@pytest.fixture
def written(tmp_path):
    """Write a plan, and read the file with a library that is not ours."""

    def written(result, name):
        write(result, path := tmp_path / name)
        if name.endswith(".xlsx"):
            return openpyxl.load_workbook(path)
        text = path.read_text(encoding="utf-8-sig")
        return list(csv.DictReader(text.splitlines())) if name.endswith(".csv") else json.loads(text)

    return written


def picked(rows, names):
    return [[row[name] for name in names.split()] for row in rows]


def test_a_plan_under_flows_has_its_rule_and_each_first_and_full_return(grid, written):
    rows = written(grid, "plan.csv")
    assert picked(rows, "link_id finish_step utility_restored first_restored restored") == [
        ["L1", "1", "4.0", "town", ""],
        ["L2", "3", "6.0", "", "town"],
        ["L3", "6", "1.0", "farm", "farm"],
    ]
    assert picked(rows, "format_version service optimal") == [["3", "dc", "no"]] * 3
    plan = written(grid, "plan.json")
    assert (plan["format_version"], plan["service"], plan["unit"], plan["lost_utility"]) == (3, "dc", "MW", 17)
    assert plan["order"] == [["plant", "town", "L1"], ["plant", "town", "L2"], ["plant", "farm"]]
    returns = [["plant", None, None], ["town", 1, 3], ["farm", 6, 6]]
    assert picked(plan["returns"], "node first_step full_step") == returns
    assert picked(written(grid, "plan.returns.csv"), "node first_step full_step")[1] == ["town", "1", "3"]
    features = [feature["properties"] for feature in written(grid, "plan.geojson")["features"]]
    assert [row.get("link_id") or row["node"] for row in features] == ["L1", "L2", "L3", "town", "farm"]


def test_parallel_links_alone_make_a_plan_version_3(grid, written):
    connected = grid.problem.replace(service="connected")
    assert written(gnnpr.score(connected, grid), "plan.json")["format_version"] == 3
    single = connected.replace(links=connected.circuits[1:])
    assert written(gnnpr.solve(single, "ratio"), "plan.json")["format_version"] == 1


def test_a_roster_plan_has_names_times_and_dates_across_the_change_to_summer_time(storm, written):
    rows = written(storm, "plan.csv")
    assert picked(rows, "element crew leave arrive start finish finish_at") == [
        ["007", "North", "0", "0.5", "0.5", "2.5", "2027-03-28 00:30:00+01:00"],
        ["3-4", "South", "1", "1.5", "1.5", "25.5", "2027-03-29 00:30:00+02:00"],
        ["007", "North", "2.5", "3", "3", "5", "2027-03-28 04:00:00+02:00"],
    ]
    plan = written(storm, "plan.json")
    assert plan["routes"] == {"North": ["007", ["007", "7"]], "South": ["3-4"], "Spare": []}
    assert plan["loss"] == {"amount": 705, "unit": "customer-hours"}
    assert picked(plan["returns"], "node full_at")[2] == ["7", "2027-03-28T04:00:00+02:00"]


def test_a_route_runs_from_the_base_through_the_middle_of_a_cut_link(storm, written):
    routes = [
        feature for feature in written(storm, "plan.geojson")["features"] if feature["properties"]["kind"] == "route"
    ]
    assert [route["properties"]["crew"] for route in routes] == ["North", "South"]
    assert routes[0]["geometry"]["coordinates"] == [[10, 60], [10.2, 60], [10.2, pytest.approx(60.1)]]


def test_the_workbook_has_the_csv_and_a_sheet_for_each_crew(storm, written):
    book, rows = written(storm, "plan.xlsx"), written(storm, "plan.csv")
    assert book.sheetnames == ["Plan", "Summary", "Returns", "North", "South", "Spare"]
    header, *cells = book["Plan"].values
    assert [*header[:-1], "as_written", "made_with"] == list(rows[0])
    assert [row[:2] for row in cells] == [("007", None), ("3-4", None), ("007", "7")]
    assert "under connectivity" in dict(book["Summary"].values)["Lost utility"]
    titles, _, line = list(book["North"].values)[3:]
    assert titles[:7] == ("Order", "Asset", "Place", "Leave", "Arrive", "Start", "Finish")
    assert line[:3] == (2, "link 1E5: Mill – Ålen", "60.10000, 10.20000")
    assert line[3:7] == tuple(datetime(2027, 3, 28, *time) for time in [(0, 30), (1,), (1,), (4,)])


def test_text_stays_text_in_a_workbook_and_comes_back(written, tmp_path):
    ids = ["=1+1", "https://a.example", "a\x1b[31m", "b\u202e", "<r>x</r>", 10**17 + 1]
    crews = ["Plan", "plan", "a/b:[c]", "'", "History", "x" * 40, "x" * 41]
    problem = Problem([Node(node, control=True) for node in ids], [], name="=A1\x07", roster=list(map(Crew, crews)))
    result = gnnpr.score(problem, ids)
    book = written(result, "plan.xlsx")
    assert len(book.sheetnames) == 3 + len(crews)
    cells = [cell for sheet in book for row in sheet.rows for cell in row]
    assert not any(cell.data_type == "f" or cell.hyperlink for cell in cells)
    assert {"a\\x1b[31m", "b\\u202e", "100000000000000001"} <= {cell.value for cell in cells}
    with zipfile.ZipFile(tmp_path / "plan.xlsx") as parts:
        assert not any(
            "\u202e" in (text := parts.read(name).decode()) or "_x001B_" in text for name in parts.namelist()
        )
    assert gnnpr.score(problem, read_order(tmp_path / "plan.xlsx", problem)).routes == result.routes


@pytest.mark.parametrize("suffix", ["csv", "json", "xlsx"])
@pytest.mark.parametrize("name", ["grid", "storm"])
def test_plans_of_format_version_3_open(request, tmp_path, name, suffix):
    result = request.getfixturevalue(name)
    write(result, tmp_path / f"plan.{suffix}")
    for path in STORED / f"plan-v3-{name}.{suffix}", tmp_path / f"plan.{suffix}":
        assert gnnpr.score(result.problem, read_order(path, result.problem)).routes == result.routes


def test_ids_survive_a_spreadsheet_that_takes_them_for_numbers_and_dates(storm, tmp_path):
    write(storm, path := tmp_path / "plan.csv")
    text = path.read_text(encoding="utf-8-sig")
    for before, after in ('\n"007"', "\n7"), ('\n"3-4"', "\n04-Mar"), (',"1E5"', ",1.00E+05"):
        assert before in text
        text = text.replace(before, after)
    path.write_text(text, encoding="utf-8")
    assert gnnpr.score(storm.problem, read_order(path, storm.problem)).routes == storm.routes


def test_an_id_that_is_typed_over_another_stays(tmp_path):
    problem = Problem([Node("a", 0, 0, True), Node("01"), Node("02")], [Link("a", "01"), Link("a", "02")])
    write(gnnpr.score(problem, ["01", "02"]), path := tmp_path / "plan.csv")
    path.write_text(path.read_text().replace('\n"01"', "\nX").replace('\n"02"', "\n01").replace("\nX", "\n02"))
    assert read_order(path, problem) == ["02", "01"]


def test_the_workbook_has_a_rules_tables_and_a_crew_its_shift_valves_and_nights(detailed, written):
    book = written(detailed, "plan.xlsx")
    assert book.sheetnames[3:7] == ["Switching", "Outages", "Pairs", "Tank levels"]
    assert list(book["Switching"].values)[1][:5] == (datetime(2027, 3, 27, 22, 30), "V1", "close", -10, "North")
    assert book["North"]["B5"].value == "007 (Mill). First shut the valves V1. Then open the valves V1"
    assert "shift 23:00–01:00; starts from depot" in book["South"]["A2"].value
    assert book["South"]["B5"].value == "node 3-4. Stop at Sun 01:00 with 30 min of work left; go on at Mon 00:00"


def test_a_forecast_under_a_clock_has_dates():
    nodes = [Node("core", 0, 0, True), Node("a", 2, 1.5)]
    problem = Problem(nodes, [Link("core", "a")], clock=gnnpr.Clock(datetime(2027, 1, 4, 6)))
    rows = csv.DictReader(forecast_csv(gnnpr.forecast(problem, 3, method="ratio")).splitlines())
    assert picked(rows, "median_at p90_at") == [["", ""], ["2027-01-04T07:30:00"] * 2]
