"""Switches, ties, impedances and customers, from tables, maps and models."""

import json
import math

import pytest

import gnnpr
from gnnpr.errors import InputError
from gnnpr.formats.inspection import inspect
from gnnpr.formats.scenario_file import scenario_json
from gnnpr.model.records import Switch

NODES = (
    "id,load (kW),q (kvar),customers,control,kv\ns,0,0,0,yes,10\na,400,100,2,,10\nb,100,-50,300,,10\nc,200,0,9,,10\n"
)
LINKS = """id,from,to,switch,status,r (ohm),x (ohm),rating (A)
L1,s,a,source,closed,0.5,0.25,200
L2,a,b,both,closed,1,0.5,200
L3,s,c,,closed,1,0.5,100
T,b,c,both,normally open,1,0.5,100
"""


def switches(problem):
    return {switch.id: switch[1:] for link in problem.circuits for switch in link.switches}


def ties(problem):
    return [link.id for link in problem.circuits if link.is_open]


def test_tables_give_switches_and_ties(read):
    problem = read(NODES, LINKS, damage={"L2": 3})
    assert problem.service == "feeder" and ties(problem) == ["T"]
    assert switches(problem) == {
        "L1 at s": ("s", True, None),
        "L2 at a": ("a", True, None),
        "L2 at b": ("b", True, None),
        "T at b": ("b", True, None),
        "T at c": ("c", False, None),
    }
    assert gnnpr.solve(problem, "greedy").lost_utility == 0  # the tie feeds b


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("r (ohm),x (ohm),rating (A)", "0.5,0.25,200"),
        ("R_Ohm,X [Ω],max_i_ka", "0.5,0.25,0.2"),
        ("r_ohm_per_km,x (ohm/km),capacity (kVA),length (m)", "0.25,0.125,3464.1016,2000"),
        ("R1 (ohm/mi),X1 (ohm/mi),rating (VA),length (ft)", "0.25,0.125,3464101.6,10560"),
        ("resistance (pu),x_pu,rating_mva", "0.5,0.25,3.4641016"),
    ],
)
def test_units_are_converted(read, headers, cells):
    problem = read(NODES, f"from,to,switch,{headers}\ns,a,source,{cells}\n", damage={})
    link, node = problem.circuits[0], problem.nodes[1]
    assert (link.resistance, link.reactance, link.capacity) == pytest.approx((0.5, 0.25, 2 * math.sqrt(3)))
    assert (node.utility, float(node.load), node.reactive_load, node.customers) == (400, 0.4, 0.1, 2)
    assert problem.unit == "kW" and problem.nodes[2].reactive_load == -0.05


@pytest.mark.parametrize(
    ("nodes", "links", "message"),
    [
        (NODES, LINKS.replace("r (ohm)", "r"), "the resistance and the nodes' powers each need a unit"),
        (NODES, LINKS.replace("r (ohm)", "r (mohm)"), "each need a unit"),
        (NODES, LINKS.replace("rating (A)", "rating (mA)"), "each need a unit"),
        (NODES.replace("load (kW)", "load"), LINKS, "each need a unit"),
        (NODES.replace("q (kvar)", "q"), LINKS, "each need a unit"),
        (NODES.replace(",kv", ",zone"), LINKS, "line 2: .* needs a column kv"),
        (NODES.replace("load (kW)", "size"), LINKS, "has no load"),
        (NODES, LINKS.replace("(ohm),x", "(ohm/km),x"), "needs its length"),
        (NODES, LINKS.replace("a,b,both", "a,b,middle"), "line 3: the switch is 'middle'"),
        (NODES, LINKS.replace("1,0.5,200", "1,big,200"), "line 3: the reactance is 'big'"),
    ],
)
def test_what_cannot_be_converted_is_named(read, nodes, links, message):
    with pytest.raises(InputError, match=message):
        read(nodes, links, damage={})


def test_a_demand_in_kilowatts_is_the_load(read):
    assert float(read(NODES.replace("load (kW)", "demand (kW)"), LINKS, damage={}).nodes[1].load) == 0.4


def test_customers_alone_are_enough(read):
    problem = read("id,customers,control\ns,0,yes\na,7,\n", "from,to,switch\ns,a,source\n", damage={("s", "a"): 2})
    assert (problem.unit, problem.nodes[1].utility, problem.nodes[1].load) == ("customers", 7, None)


def test_the_objective_and_the_voltage_limit_are_options(read, save):
    problem = read(NODES, LINKS, damage={"L2": 3}, objective="customers", least_voltage="90%")
    assert [node.utility for node in problem.nodes] == [0, 2, 300, 9]
    assert (problem.unit, problem.least_voltage) == ("customers", 0.9)
    again = gnnpr.read(save("saved.json", scenario_json(problem)))
    assert (again.nodes, again.circuits, again.least_voltage) == (problem.nodes, problem.circuits, 0.9)
    assert float(gnnpr.read(save("saved.json", scenario_json(problem)), objective="load").nodes[1].utility) == 0.4
    with pytest.raises(InputError, match="gives no customers"):
        read(NODES.replace("customers", "poles"), LINKS, damage={}, objective="customers")
    with pytest.raises(InputError, match="need --service feeder"):
        read(NODES, LINKS, damage={}, service="connected", least_voltage=0.9)


def test_a_live_export_with_its_normal_state(read):
    live = "id,from,to,switch,closed,normally_open\nL1,s,a,source,1,0\nL2,a,b,both,0,0\nL3,s,c,,1,0\nT,b,c,target,1,1\n"
    problem = read(NODES, live, damage={"L2": 3})
    off_normal = {name: state for name, (_, *state) in switches(problem).items() if state[1] is not None}
    assert off_normal == {"L2 at a": [True, False], "L2 at b": [True, False], "T at c": [False, True]}


def test_a_live_export_without_it(read):
    problem = read(NODES, LINKS.replace("both,closed", "both,open").replace("normally ", ""), damage={"L2": 3})
    assert ties(problem) == ["T"] and switches(problem)["L2 at b"] == ("b", True, False)
    assert "only to isolate the damage" in read.said


def test_a_fault_that_a_closed_tie_feeds_round_is_said_to_stay_open(read):
    live = LINKS.replace("both,closed", "both,open").replace("normally open", "closed")
    assert ties(read(NODES, live, damage={"L2": 3})) == ["L2"] and "link L2 is taken for a tie" in read.said


def test_a_breaker_that_has_tripped_is_open(read):
    problem = read(NODES, LINKS.replace("source,closed", "source,Tripped"), damage={"L2": 3})
    assert switches(problem)["L1 at s"] == ("s", True, False)


def test_the_column_switch_may_hold_positions(read):
    problem = read(NODES, "id,from,to,switch\n1,s,a,closed\n2,a,b,\n3,s,c,\n4,b,c,open\n", damage={})
    assert switches(problem) == {"switch 1": ("s", True, None), "switch 4": ("b", False, None)}


@pytest.mark.parametrize(
    ("header", "closed", "tie"), [("status", "NC", "NO"), ("NormalPosition", "Closed", "Open"), ("normally_open", 0, 1)]
)
def test_ways_to_mark_a_tie(read, header, closed, tie):
    links = LINKS.replace("status", header).replace("closed", str(closed)).replace("normally open", str(tie))
    assert ties(read(NODES, links, damage={})) == ["T"]


def test_no_option_closes_every_tie(read):
    assert ties(read(NODES, LINKS, damage={}, status_column="none")) == ["T"] and "stay as they are" in read.said


def test_a_line_that_is_out_of_service_is_no_tie_where_switches_are_listed(read):
    assert len(read(NODES, LINKS.replace("normally open", "out of service"), damage={}).circuits) == 3
    plain = "id,from,to,in_service\nL1,s,a,yes\nL2,a,b,yes\nL3,s,c,yes\nT,b,c,no\n"
    problem = read(NODES, plain, damage={}, service="feeder")
    assert ties(problem) == ["T"] and len(switches(problem)) == 8
    assert read(NODES, plain, damage={}).service == "connected"


def test_switches_that_are_links_of_their_own(read):
    links = "id,from,to,type,status\n1,s,a,breaker,closed\n2,a,b,cable,\n3,s,c,cable,\n4,b,c,switch,open\n"
    problem = read(NODES, links, damage="type,id,work\nswitch,1,2\n", service="feeder")
    assert read(NODES, links, damage={}).service == "connected" and "--service feeder plans the switching" in read.said
    assert switches(problem) == {"switch 1": ("s", True, None), "switch 4": ("b", False, None)}


def test_a_switch_at_an_end_can_be_the_damage_and_darkens_both_its_sides(read):
    problem = read(NODES, LINKS, damage="id,work\nL2 at b,2\n")
    assert problem.failed == ["L2 at b"]
    result = gnnpr.solve(problem, "greedy")
    assert result.restoration.levels[0] == 600
    assert {step.switch for step in result.switching} == {"L2 at a"}


def test_a_job_may_wait_for_a_damaged_switch(read):
    problem = read(NODES, LINKS, damage="id,work,after\nL2 at b,2,\nL1,1,L2 at b\n")
    assert problem.circuits[0].after == ("L2 at b",)


def test_a_header_with_a_unit_is_not_one_that_a_shapefile_has_cut_short(read):
    links = "from,to,switch,r (ohm/km),length (km)\ns,a,source,1,1\na,b,,0,1\n"  # `r` is not `retired`
    assert len(read(NODES, links, damage={}).circuits) == 2


def test_switches_on_a_map(layer, tmp_path):
    points = [("s", 0, "source", ""), ("F", 10, "fuse", "closed"), ("a", 20, "house", ""), ("T", 30, "switch", "open")]
    features = [
        (f"POINT ({x} 0)", {"id": name, "type": kind, "status": state, "customers": x})
        for name, x, kind, state in points
    ]
    path = layer(tmp_path / "feeder.gpkg", "nodes", features)
    layer(path, "lines", [("LINESTRING (0 0, 10 0, 20 0, 30 0, 40 0)", {"id": "L", "switch": "source"})])
    problem = gnnpr.read(path, control="s", damage={})
    assert switches(problem) == {"L at s": ("s", True, None), "F": ("F", True, None), "T": ("T", False, None)}


def case(tie, head=""):
    return f"""function mpc = ring
mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 20; 2 1 300 100 0 0 1 1 0 20; 3 1 200 50 0 0.5 1 1 0 20];
mpc.gen = [1 0 0 10 -10 1.02 100 1 900 0];
mpc.branch = [1 2 0.2 0.1 0 0 0 0 0 0 1; 2 3 0.4 0.2 0 0 0 0 0 0 1; 1 3 1 1 0 0 0 0 0 0 {tie}];
{head}"""


def test_a_matpower_feeder_has_its_open_branches_as_ties(read):
    problem = read(case(0), name="n.m", damage={})
    assert problem.service == "feeder" and ties(problem) == [3] and problem.circuits[0].resistance == 2
    assert (problem.nodes[0].voltage, problem.nodes[2].reactive_load) == (1.02, 49.5)
    assert read(case(1), name="n.m", damage={}).service == "dc"

    in_kw = "mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);\n"
    in_kw += "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;\n"
    problem = read(case(0, in_kw), name="n.m", damage={})
    node = problem.nodes[1]
    assert (problem.circuits[0].resistance, node.utility, float(node.load), node.reactive_load) == (0.05, 300, 0.3, 0.1)


def test_a_matpower_base_may_be_a_quotient(read):
    problem = read(case(0).replace("baseMVA = 10", "baseMVA = 50/3"), name="n.m", damage={})
    assert problem.circuits[0].resistance == pytest.approx(1.2)


def test_another_rule_on_a_feeder_says_that_it_checks_nothing(read):
    read(case(0), name="n.m", damage={}, service="connected", status_column="none")
    assert "may be unsafe; --service feeder" in read.said
    read(case(0), name="n.m", damage={}, service="dc")
    assert "--status-column none" not in read.said


def test_a_pypsa_feeder(read, save, tmp_path):
    (tmp_path / "grid").mkdir()
    save("grid/buses.csv", "name,v_nom,v_mag_pu_set\ns,20,1.03\na,20,1\nb,20,1\n")
    save("grid/generators.csv", "name,bus,control,p_nom,p_set\nPV,b,PQ,1,0.5\nG,s,Slack,50,\n")
    save("grid/loads.csv", "name,bus,p_set,q_set,customers\nD,a,1,0.3,40\nE,a,2,0.1,2\n")
    save("grid/lines.csv", "name,bus0,bus1,r,x,active\nL,s,a,2,1,True\nM,a,b,2,1,True\nT,s,b,2,1,False\n")
    problem = read(tmp_path / "grid", damage="type,id,work\nload,D,2\n")
    assert ties(problem) == ["T"] and problem.circuits[0].resistance == 0.5
    source, bus, far, load = problem.nodes
    assert (source.voltage, far.control, far.generation) == (1.03, False, 0.5)
    assert (bus.customers, bus.reactive_load, load.customers, load.reactive_load) == (2, 0.1, 40, 0.3)
    assert problem.circuits[-1].switches == (Switch("breaker of load D", "a"),)


def test_inspect_counts_the_switches_and_names_a_loop(save):
    nodes = save("n.csv", NODES)
    facts = inspect(nodes, links=save("l.csv", LINKS), damage={})["switching"]
    assert facts == {"switches": 5, "zones": 5, "ties": ["T at c"], "off_normal": [], "loop": [], "customers": 311}
    facts = inspect(nodes, links=save("l.csv", LINKS.replace("normally open", "closed")), damage={})
    assert "L2" in json.dumps(facts["switching"]["loop"])
