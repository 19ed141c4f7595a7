"""The fields of scenario version 2."""

import json
from pathlib import Path

import pytest

import gnnpr
from gnnpr import InputError
from gnnpr.formats.scenario_file import scenario_json
from gnnpr.model.amounts import UnreadChance

STORED = Path(__file__).parent / "stored"


def test_version_2_opens_whole_and_is_written_only_where_needed():
    problem = gnnpr.read(STORED / "scenario-v2.json")
    assert problem.crews == (2, 2, 5) and [node.chance for node in problem.nodes] == [1, 0.4, 1]
    assert [(link.chance, link.id) for link in problem.links] == [(1, None), (0.7, "P7")]
    for name in "scenario-v1.json", "scenario-v2.json":
        assert scenario_json(gnnpr.read(STORED / name)) == (STORED / name).read_text()
    for options in {"crews": 2}, {"default_chance": 0.5}:
        assert json.loads(scenario_json(gnnpr.read(STORED / "scenario-v1.json", **options)))["format_version"] == 2


@pytest.mark.parametrize(
    ("header", "typed"), [("chance", "0.4"), ("Chance", "40 %"), ("chance", "0,4"), ("Chance (%)", "40"), ("p", "40%")]
)
def test_a_chance_is_read_as_typed(save, header, typed):
    nodes = save("n.csv", f"id;demand;{header}\na;1;{typed}\nb;1;\n")
    links = save("l.csv", f"from;to;demand;{header}\na;b;1;{typed}\n")
    problem = gnnpr.read(nodes, links=links, control="a", chance_column=header, default_chance="25%")
    assert [item.chance for item in (*problem.nodes, *problem.links)] == [0.4, 0.25, 0.4]


def test_another_kind_of_chance_is_kept_with_its_place(save):
    path = save("l.csv", "from,to,demand,chance\na,b,1,high\nb,c,1,40\n")
    first, second = (link.chance for link in gnnpr.read(path, control="a").links)
    assert isinstance(first, UnreadChance) and "l.csv, line 2: the chance is 'high'" in first.message
    assert "line 3" in second.message
    for options, message in ({"default_chance": 2}, "--default-chance"), ({"chance_column": "risk"}, "no column"):
        with pytest.raises(InputError, match=message):
            gnnpr.read(path, control="a", **options)


def test_crews_come_from_the_file_or_the_option(save, caplog):
    def crews(stated, **options):
        return gnnpr.read(save("n.gml", f"graph [ {stated} node [ id 0 ] ]"), control=0, **options).crews

    assert crews("crews 3") == (3,) and crews("crews 2 crews 4") == crews('crews "2, 4"') == (2, 4)
    assert crews("crews 0", crews="2,2,5") == (2, 2, 5)
    assert crews('crews "North and South"') == (1,) and "crews is no count" in caplog.text
    for wrong in "0", "2.5", "3,2", "1,000":
        with pytest.raises(InputError, match=r"n.gml: the graph's crews"):
            crews(f'crews "{wrong}"')
