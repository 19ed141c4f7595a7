"""Orders in, plans out, and the files of earlier releases."""

import csv
from pathlib import Path

import pytest

import gnnpr
from gnnpr import InputError, Link, Node, Problem
from gnnpr.formats import read_order
from gnnpr.formats.writing import atomic_write
from gnnpr.report import write

STORED = Path(__file__).parent / "stored"
TOWN = Problem([Node(0, 0, 0, True), Node(1, name="Mill"), Node("east", 5, 2)], [Link(0, 1), Link(1, "east", 1)])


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
        ("element,format_version\n1,2\n", "upgrade gnnpr"),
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
