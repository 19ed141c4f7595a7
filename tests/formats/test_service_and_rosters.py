"""Supplies, limits and jobs' terms in tables, and version 3 of the scenario file."""

import json
from datetime import datetime, timedelta
from fractions import Fraction
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

import gnnpr
from gnnpr import InputError, Link, Node, Problem
from gnnpr.formats.scenario_file import scenario_json
from gnnpr.model.roster import Clock

STORED = Path(__file__).parent / "stored"
NODES = "id,utility,demand,control,supply\nplant,0,0,yes,9\ntown,5,0,,\nmill,3,0,,\n"
LINKS = "from,to,demand,capacity,reactance\nplant,town,2,6,0.1\ntown,mill,,,-0.05\n"
CREWS = [{"name": "north", "skills": ["line"]}, {"name": "south"}]


def with_every_field():
    nodes = [
        Node("plant", 0, 0, True, supply=9.5),
        Node("town", 50, Fraction(5, 6), load=5, skill="line", not_before=Fraction(1, 3)),
        Node("gen 1", 0, 0, True, equipment=True),
    ]
    links = [
        Link("plant", "town", 2, id="L1", capacity=3, reactance=0.1, crew="south"),
        Link("town", "plant", 4, id="L2", capacity=2.5, controllable=True),
        Link("gen 1", "plant", reactance=0),
    ]
    shift = {"from": -2, "length": 8, "every": 24, "clock_changes": [(20, -1)]}
    roster = [CREWS[0] | {"base": "plant", "available_from": Fraction(1, 6), "shift": shift}, CREWS[1]]
    travel = {"places": ["plant", "town", ("plant", "town")], "steps": [[0, 1, 0.5], [2, 0, 0.5], [1, 1, 0]]}
    clock = Clock(datetime(2026, 10, 24, 6, tzinfo=ZoneInfo("Europe/Oslo")), timedelta(minutes=30))
    return Problem(nodes, links, 1, "storm", 1, "dc", roster, travel, clock, "customers", "[TITLE]\n")


def test_version_3_opens_whole():
    made, stored = with_every_field(), gnnpr.read(STORED / "scenario-v3.json")
    for name in "nodes", "circuits", "failed", "service", "roster", "clock", "unit", "hydraulics":
        assert getattr(stored, name) == getattr(made, name), name
    assert stored.clock.start.tzinfo.key == "Europe/Oslo" and stored.travel.places == made.travel.places
    assert (stored.travel.steps == made.travel.steps).all()
    assert scenario_json(made) == scenario_json(stored) == (STORED / "scenario-v3.json").read_text()


@pytest.mark.parametrize(
    "change",
    [
        {"service": "flow"},
        {"roster": CREWS},
        {"links": [Link("a", "b", capacity=1)]},
        {"links": [Link("a", "b"), Link("a", "b", 2, id="P2")]},
    ],
)
def test_what_an_older_gnnpr_would_misread_is_version_3(change):
    problem = Problem([Node("a", control=True), Node("b")], [Link("a", "b")])
    assert json.loads(scenario_json(problem))["format_version"] == 1
    assert json.loads(scenario_json(problem.replace(**change)))["format_version"] == 3


@pytest.mark.parametrize(
    ("key", "value"),
    [("service", "ac"), ("roster", 3), ("roster", [{"nme": "a"}]), ("travel", []), ("clock", "noon"), ("unit", 3)],
)
def test_a_malformed_setting_is_named(save, key, value):
    scenario = json.loads((STORED / "scenario-v3.json").read_text())
    scenario["graph"][key] = value
    with pytest.raises(InputError, match=rf"n\.json: .*{key}"):
        gnnpr.read(save("n.json", json.dumps(scenario)))


def test_limits_are_never_ignored_in_silence(read):
    assert read(NODES.replace("supply", "kv"), LINKS).service == "connected" and read.said.count("--service dc") == 1
    plain = read(NODES, LINKS, service="connected")
    assert plain.links[0] == Link("plant", "town", 2) and plain.nodes[0].supply is None and not read.said
    grid = read(NODES, LINKS, service="dc")
    assert [(link.capacity, link.reactance) for link in grid.circuits] == [(6, 0.1), (None, -0.05)]
    assert [node.supply for node in grid.nodes] == [9, None, None] and not read.said
    assert read(NODES, "from,to,capacity,crew\nplant,town,high,7\n", service="connected").links == (
        Link("plant", "town"),
    )


def test_supplies_and_loads_stand_for_control_nodes_and_utilities_in_one_unit(read):
    nodes, links = "id,Supply (MW),load_kw\nplant,2,0\ntown,,500\n", "from,to,demand,Rating (MVA)\nplant,town,1,0.4\n"
    grid = read(nodes, links, service="flow")
    assert [(node.control, node.supply, node.utility) for node in grid.nodes] == [(True, 2000, 0), (False, None, 500)]
    assert grid.links[0].capacity == 400 and grid.unit == "kW"
    with pytest.raises(InputError, match="'Rating \\(A\\)' is in A, but other amounts are in kW"):
        read(nodes, links.replace("MVA", "A"), service="flow")


@pytest.mark.parametrize(
    ("links", "service", "fault"),
    [
        ("from,to\nplant,town\n", "dc", "l.csv gives no reactance"),
        (LINKS.replace("-0.05", ""), "dc", "line 3: link 'town' – 'mill' has no reactance"),
        (LINKS.replace(",6,", ",big,"), "flow", "line 2: the capacity is 'big'"),
        (LINKS, "pressure", "needs an EPANET model"),
        (LINKS, "flows", "Did you mean flow"),
    ],
)
def test_what_a_rule_lacks_is_named(read, links, service, fault):
    with pytest.raises(InputError, match=fault):
        read(NODES, links, service=service)


@pytest.mark.parametrize(
    ("rows", "options", "capacities", "quiet"),
    [
        ("A,plant,town,1,4\nB,plant,town,,4\n", {}, [4, 4], True),
        ("A,plant,town,1,4\nA,town,plant,1,3\n", {}, [3], False),
        (",plant,town,,4\n,town,plant,,4\n", {"repeated_links": "same"}, [4], True),
        (",plant,town,,4\n,plant,town,,4\n", {}, None, False),
        (",plant,town,1,4\n,plant,town,2,3\n", {}, [4, 3], True),
        (",plant,town,1,4\n,plant,town,1,4\n", {"repeated_links": "parallel"}, [4, 4], True),
    ],
)
def test_flows_see_each_circuit_once(read, rows, options, capacities, quiet):
    if capacities is None:
        with pytest.raises(InputError, match="--repeated-links same or --repeated-links parallel"):
            read(NODES, "id,from,to,demand,capacity\n" + rows, service="flow")
        return
    grid = read(NODES, "id,from,to,demand,capacity\n" + rows, service="flow", **options)
    assert [link.capacity for link in grid.circuits] == capacities and quiet == (not read.said)
    assert len(grid.failed) == sum(bool(link.demand) for link in grid.circuits)


def test_the_terms_of_a_job_come_with_a_roster(read):
    links, jobs = "id,from,to\nL1,plant,town\nL2,town,mill\n", "id,work,Skill,Crew,Earliest start\n"
    jobs += "L1,2,line,,90 min\nmill,1,,South,14:00\n"
    problem = read(NODES, links, damage=jobs, roster=CREWS, clock="2026-12-21 06:00", timezone="UTC")
    assert (problem.links[0].skill, problem.links[0].not_before) == ("line", 1.5)
    assert (problem.nodes[2].crew, problem.nodes[2].not_before) == ("south", 8)
    assert read(NODES, links, damage=jobs, service="connected").links[0] == Link("plant", "town", 2)
    with pytest.raises(InputError, match=r"damage\.csv, line 2: no crew can do this job"):
        read(NODES, links, damage="id,work,skill\nL1,2,cable\n", roster=CREWS[:1])
