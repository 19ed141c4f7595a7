"""Orders in, plans out, and the files of earlier releases."""

import csv
import json
from pathlib import Path

import pytest

import gnnpr
from gnnpr import InputError, Link, Node, Problem
from gnnpr.formats import read_order
from gnnpr.formats.writing import atomic_write
from gnnpr.report import write

STORED = Path(__file__).parent / "stored"
TOWN = Problem([Node(0, 0, 0, True), Node(1, name="Mill"), Node("east", 5, 2)], [Link(0, 1), Link(1, "east", 1)])

PIPES = Problem(
    [Node(1, 0, 0, True), Node(2, 3, 0, name="Mill"), Node(3, 5, 4), Node(4, 7, 0)],
    [Link(1, 2, 2, id=3), Link(2, 3), Link(2, 4, 1, id=2)],
    crews=2,
)


def test_every_cell_and_key_of_a_written_plan(tmp_path):
    result = gnnpr.score(PIPES, [3, (1, 2), (2, 4)])
    write(result, tmp_path / "plan.csv")
    assert list(csv.reader((tmp_path / "plan.csv").read_text().splitlines())) == [
        line.split("|")
        for line in [
            "element|link_to|name|start_step|finish_step|demand|utility_restored|restored|format_version|crew|status"
            "|work_left|link_id|service|optimal|crews|made_with",
            '3|||1|4|4|5|3|2|1||||connected|no|2|{"service": "connected", "marks": 828646167}',
            '1|2|1 - Mill|1|2|2|3|2 (Mill)|2|2|||3|connected|no|2|{"service": "connected", "marks": 828646167}',
            '2|4|Mill - 4|3|3|1|7|4|2|2|||2|connected|no|2|{"service": "connected", "marks": 828646167}',
        ]
    ]
    write(result, tmp_path / "plan.json")
    plan, released = json.loads((tmp_path / "plan.json").read_text()), json.loads((STORED / "plan-v1.json").read_text())
    assert list(plan) == [*released, "loss_gap", "horizon", "crews", "service", "estimated", "made_with"]
    lost = 3 * 1 + 7 * 2 + 5 * 3
    figures = "format_version", "lost_utility", "total_utility", "steps", "horizon", "crews"
    assert [plan[name] for name in figures] == [2, lost, 7 * 15 - lost, 4, 7, [2]]
    assert plan["loss_gap"] == (plan["upper_bound"] - plan["total_utility"]) / lost
    link = {"element": [1, 2], "start_step": 1, "finish_step": 2, "restored": [2], "crew": 2, "link_id": 3}
    assert plan["schedule"][1] == link


@pytest.mark.parametrize("estimated", [False, True])
def test_a_loss_that_is_an_estimate_is_marked_in_each_file(tmp_path, estimated):
    result = gnnpr.score(PIPES.replace(nodes=[node._replace(position=(0, 0)) for node in PIPES.nodes]), PIPES.failed)
    result.restoration.estimated = estimated
    for end in "csv", "json", "geojson":
        write(result, tmp_path / f"plan.{end}")
    row = next(csv.DictReader((tmp_path / "plan.csv").read_text().splitlines()))
    records = [json.loads((tmp_path / f"plan.{end}").read_text()) for end in ("json", "geojson")]
    assert [row.get("estimated") == "yes", *(record["estimated"] for record in records)] == [estimated] * 3


def test_a_plan_for_one_crew_extends_the_released_files(tmp_path):
    problem = gnnpr.read(STORED / "scenario-v1.json")
    result = gnnpr.solve(problem)
    for name in "plan-v1.csv", "plan-v1.json":
        write(result, tmp_path / name)
    new, old = ((folder / "plan-v1.csv").read_text().splitlines() for folder in (tmp_path, STORED))
    assert [line[: len(start)] for line, start in zip(new, old, strict=True)] == old
    new, old = (json.loads((folder / "plan-v1.json").read_text()) for folder in (tmp_path, STORED))
    assert list(new.items())[: len(old)] == list(old.items())


@pytest.mark.parametrize("name", ["plan-v2.csv", "plan-v2.json"])
def test_plans_of_format_version_2_open(name, caplog):
    assert read_order(STORED / name, PIPES) == [3, (1, 2), (2, 4)]
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "order"),
    [("2\n3\n1,2\n", [(2, 4), 3, (1, 2)]), ("element,link_id\n,3\n3,\n,2\n", [(1, 2), 3, (2, 4)])],
)
def test_a_link_is_named_by_its_own_id_unless_a_failed_node_has_it(save, text, order):
    assert read_order(save("o.csv", text), PIPES) == order


def test_a_plan_for_crews_is_not_rated_for_one_crew_in_silence(caplog):
    read_order(STORED / "plan-v2.csv", Problem(PIPES.nodes, PIPES.links))
    assert "names 2 crews and this plan has 1" in caplog.text


def test_files_of_format_version_1_open():
    problem = gnnpr.read(STORED / "scenario-v1.json")
    for name in "plan-v1.csv", "plan-v1.json":
        assert gnnpr.score(problem, read_order(STORED / name, problem)).total_utility == 9  # 1 + 1 + 1 + 6


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("o.txt", "mill\n\neast,1\nEast"),
        ("o.csv", "My plan\nNode;Link to;Crew\n1;;A\n1;east;A\neast;;B\n"),
        ("o.json", '[1, ["east", 1], "east"]'),
        ("o.xlsx", {"Plan": [["element", "link_to"], [1], [1, "east"], ["east"]]}),
    ],
)
def test_an_order_is_read_by_id_or_name(save, name, content):
    assert read_order(save(name, content), TOWN) == [1, (1, "east"), "east"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\nwest\n", "line 2: 'west' is not the id or name"),
        ("1\nMill\n", "line 2: 1 comes twice"),
        ("0\n", "line 1: 0 needs no repair"),
        ("1\neast\n", r"o.csv: the order leaves out \(1, 'east'\)"),
        ("1,east,0\n", "each repair on its own line"),
        ("element,format_version\n1,99\n", "upgrade gnnpr"),
    ],
)
def test_a_faulty_order_is_refused(save, text, message):
    with pytest.raises(InputError, match=message):
        read_order(save("o.csv", text), TOWN)


def test_formulas_stay_text_in_the_csv_and_come_back(tmp_path):
    ids = ["=1+1", "'=1+1", "+1", "-a", "@b", "\tc", " =d", -3]
    problem = Problem([Node(node, control=True, name="=A1") for node in ids], [])
    write(gnnpr.score(problem, ids), tmp_path / "plan.csv")
    rows = list(csv.DictReader((tmp_path / "plan.csv").read_text().splitlines()))
    assert [row["element"] for row in rows] == [*(f"'{node}" for node in ids[:-1]), "-3"]
    assert all(row["name"] == "'=A1" and row["restored"].startswith("'") for row in rows)
    assert read_order(tmp_path / "plan.csv", problem) == ids


def test_a_failed_write_leaves_the_old_file_and_nothing_else(save, tmp_path):
    path = save("plan.csv", "old")
    with pytest.raises(InputError, match="No space left"), atomic_write(path) as temporary:
        temporary.write_text("half")
        raise OSError(28, "No space left on device")
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_a_replaced_file_keeps_its_permissions_and_its_links(save, tmp_path):
    path, link = save("plan.csv", "old"), tmp_path / "link.csv"
    path.chmod(0o600)
    link.symlink_to(path)
    with atomic_write(link) as temporary:
        temporary.write_text("new")
    assert (path.read_text(), path.stat().st_mode & 0o777, link.is_symlink()) == ("new", 0o600, True)


def test_a_csv_that_is_not_ascii_is_marked_as_utf8_for_spreadsheets(tmp_path):
    write(gnnpr.score(Problem([Node("Łódź", control=True)], []), ["Łódź"]), tmp_path / "plan.csv")
    assert (tmp_path / "plan.csv").read_bytes().startswith(b"\xef\xbb\xbfelement,")
