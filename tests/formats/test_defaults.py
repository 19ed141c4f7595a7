"""With no option set, a network is planned under its own physics, and whatever is damaged is a job."""

import json

import pytest

import gnnpr
from gnnpr import InputError
from gnnpr.formats.reading import read_for_plan
from gnnpr.options import Options

NODES = "id,utility,control,supply\nplant,0,yes,100\ntown,80,,\n"
CIRCUITS = "id,from,to,capacity\nA,plant,town,50\nB,plant,town,50\n"
WITH_REACTANCE = "id,from,to,capacity,reactance\nA,plant,town,50,1\nB,plant,town,50,1\n"


def matpower(branches, kinds="3111", x=0.1):
    buses = "; ".join(
        f"{bus} {kind} {load}" for bus, kind, load in zip((1, 2, 3, 4), kinds, (0, 0, 0, 10), strict=True)
    )
    rows = "; ".join(f"{a} {b} 0 {x} 0 {rating} 0 0 0 0 {status}" for a, b, rating, status in branches)
    return f"mpc.baseMVA = 100;\nmpc.bus = [{buses}];\nmpc.gen = [1 0 0 0 0 1 100 1 50 0];\nmpc.branch = [{rows}];\n"


def loss(problem):
    return gnnpr.solve(problem, "ratio").lost_utility


@pytest.mark.parametrize(
    ("nodes", "links", "rule", "lost"),
    [
        (NODES, CIRCUITS, "flow", 60),
        (NODES, WITH_REACTANCE, "dc", 60),
        (NODES, WITH_REACTANCE.replace("50,1\nB", "50,\nB"), "flow", 60),
        (NODES.replace("supply", "kv"), WITH_REACTANCE, "connected", 0),
        (NODES.replace("100", "north zone"), CIRCUITS, "connected", 0),
    ],
)
def test_tables_that_give_supplies_are_planned_within_them(read, nodes, links, rule, lost):
    """One of two circuits carries 50 of 80, in the two steps before the other is back."""
    problem = read(nodes, links, damage={"A": 3})
    assert (problem.service, loss(problem)) == (rule, pytest.approx(lost))
    assert loss(read(nodes, links, damage={"A": 3}, service="connected")) == 0


@pytest.mark.parametrize("limits", [("supply (MW)", "capacity"), ("supply", "capacity_kw")])
def test_customers_are_not_set_against_megawatts(read, limits):
    nodes = NODES.replace("utility", "customers").replace("supply", limits[0])
    links = CIRCUITS.replace("capacity", limits[1])
    assert read(nodes, links, utility_column="customers").service == "connected" and "--service flow" in read.said
    with pytest.raises(InputError, match=r"other amounts are in customers.*--load-column"):
        read(nodes, links, utility_column="customers", service="flow")
    assert read(nodes, links).service == "connected"  # with no utility, there is no load either
    assert read(nodes.replace("customers", "load"), links).service == "flow"


def test_a_power_model_is_planned_under_a_dc_flow(read):
    case = matpower([(1, 2, 0, 1), (2, 3, 0, 1), (3, 4, 6, 1), (3, 4, 6, 1)])
    assert loss(read(case, name="n.m", damage="branch,work\n3,3\n")) == pytest.approx(2 * 4)
    assert loss(read(case, name="n.m", damage="branch,work\n3,3\n", service="connected")) == 0


def test_a_scenario_file_keeps_its_rule(read):
    nodes = [{"id": "a", "utility": 0, "control": True, "supply": 1}, {"id": "b", "utility": 5}]
    for version, graph, rule in (1, {}, "connected"), (3, {}, "connected"), (3, {"service": "flow"}, "flow"):
        scenario = {
            "format_version": version,
            "graph": graph,
            "nodes": nodes,
            "edges": [{"source": "a", "target": "b"}],
        }
        assert read(json.dumps(scenario), name="n.json").service == rule


def test_limits_that_cannot_be_read_name_the_way_out(read):
    with pytest.raises(InputError, match=r"line 2: the capacity is 'high'.*--service connected"):
        read(NODES, CIRCUITS.replace("50", "high"), damage={"A": 3})


FEEDER = "id,utility,control\nhead,0,yes\na,0,\nb,0,\ntown,10,\nother,0,\n"
FEEDER_LINKS = "id,type,from,to,status\nS1,switch,head,a,{}\nL,line,a,b,{}\nS2,switch,b,town,{}\n"
FEEDER_LINKS += "M,line,head,other,on\nTie,switch,other,town,open\n"


@pytest.mark.parametrize("upstream", [0, 3])
@pytest.mark.parametrize("damaged", ["L", "b"])
@pytest.mark.parametrize(
    "states", [("open", "on", "open"), ("open", "on", "closed"), ("open", "off", "open"), ("0", "1", "0")]
)
def test_a_live_export_gives_the_plan_of_the_normal_state(read, upstream, damaged, states):
    """The town waits for the repair, since the tie stays open."""
    nodes = FEEDER.replace("\na,0", f"\na,{upstream}")
    normal = read(nodes, FEEDER_LINKS.format("closed", "on", "closed"), damage={damaged: 3})
    live = read(nodes, FEEDER_LINKS.format(*states), damage={damaged: 3})
    assert live.links == normal.links and loss(live) == 20 and "'S1'" in read.said


@pytest.mark.parametrize("state", ["out of service", "0", "abandoned"])
def test_a_faulted_line_that_is_out_of_service_is_a_job(read, state):
    assert loss(read(FEEDER, FEEDER_LINKS.format("closed", state, "closed"), damage={"L": 3})) == 20


def test_the_networks_own_work_is_a_job_behind_open_switches(read):
    links = "type,from,to,status,demand\nswitch,head,a,open,\nline,a,b,off,3\nswitch,b,town,open,\n"
    assert loss(read(FEEDER, links, default_demand=0)) == 20


STAR = "id,utility,control\nS,0,yes\na,3,\nb,10,\nc,5,\n"


def test_a_closed_line_carries_where_there_are_switches(read):
    lines, switches = "ln,a,b,line,closed\nk,S,c,line,closed\n", "sw,S,a,switch,closed\ntie,b,c,switch,open\n"
    for tables in [lines + switches], [lines, switches]:
        problem = read(STAR, *(f"id,from,to,type,status\n{rows}" for rows in tables), damage={"k": 4})
        assert {link.id for link in problem.links} == {"ln", "k", "sw"} and loss(problem) == 15
    pipes = "us_node,ds_node,status\nS,a,open\na,b,closed\nS,c,open\n"
    assert read(STAR, pipes, damage={"c": 1}).unreachable == ["b"]


def test_a_link_at_the_live_end_of_a_fault_isolates_nothing(read):
    problem = read(STAR, "id,from,to,in_service\nold,S,a,no\nln,a,b,yes\nk,S,c,no\n", damage={"k": 4})
    assert problem.unreachable == ["a", "b"]


@pytest.mark.parametrize(
    "row", [{"element": "ln"}, {"element": "link ln"}, {"link_id": "ln"}, {"element": "b", "link_to": "a"}]
)
def test_what_a_plan_names_carries_though_the_export_shows_it_off(save, row):
    links = save("l.csv", "id,from,to,type,status\nsw,S,a,switch,open\nln,a,b,line,off\nk,S,c,line,on\n")
    options = Options(links=links, damage={"k": 4})
    assert read_for_plan(save("n.csv", STAR), options, []).unreachable == ["a", "b"]
    problem = read_for_plan(save("n.csv", STAR), options, [row])
    assert (problem.unreachable, problem.failed) == ([], [("S", "c")])


def test_valves_that_are_drawn_as_points_open_again(read):
    nodes = "id,utility,type,status\nwell,0,,\nV1,0,valve,closed\na,0,,\nV2,0,valve,closed\ntown,10,,\n"
    for damage in {"a": 3}, {("V1", "a"): 3}, {("a", "V2"): 3}:
        assert loss(read(nodes, "from,to\nwell,V1\nV1,a\na,V2\nV2,town\n", control="well", damage=damage)) == 20


@pytest.mark.parametrize(
    ("statuses", "kinds", "damage"),
    [
        ((1, 0, 1), "3111", "branch,work\n2,3\n"),
        ((0, 1, 0), "3111", "branch,work\n2,3\n"),
        ((0, 1, 1), "3444", "branch,work\n1,3\n"),
        ((1, 1, 1), "3444", "branch,work\n1,3\n"),
        ((1, 0, 0), "3111", "branch,work\n2,3\n"),
        ((1, 1, 0), "3141", "bus,work\n3,3\n"),
        ((0, 0, 1), "3411", "bus,work\n2,3\n"),
        ((1, 1, 0), "3114", "bus,work\n4,3\n"),
    ],
)
def test_a_live_matpower_case(read, statuses, kinds, damage):
    case = matpower([(bus, bus + 1, 20, status) for bus, status in enumerate(statuses, 1)], kinds)
    assert loss(read(case, name="n.m", damage=damage)) == pytest.approx(20)


@pytest.mark.parametrize("closed", ["P2", "P1 Closed\nP3"])
def test_a_live_epanet_model(read, closed):
    model = "[JUNCTIONS]\nA 0 0\nB 0 0\nC 0 10\n[RESERVOIRS]\nR 80\n[PIPES]\n"
    model += "P1 R A 9 300 100\nP2 A B 9 300 100\nP3 B C 9 300 100\n"
    problem = read(f"{model}[STATUS]\n{closed} Closed\n", name="n.inp", damage={"P2": 3})
    assert loss(problem) == pytest.approx(3 * 10, abs=0.01)  # under pressure, time is continuous


@pytest.mark.parametrize("how", ["line switches", "bus switches", "line out", "bus out"])
def test_a_live_pandapower_network(read, how):
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    head, a, b, town = pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, head)
    pp.create_load(net, town, 1)
    pp.create_line(net, a, b, 1, "NA2XS2Y 1x185 RM/25 12/20 kV", in_service=how != "line out")
    for near, far in (a, head), (b, town):
        pp.create_switch(net, near, far, "b", closed=how != "bus switches")
        pp.create_switch(net, near, 0, "l", closed=how != "line switches")
    net.bus.loc[town, "in_service"] = how != "bus out"
    damage = "bus,work\n3,3\n" if how == "bus out" else "line,work\n0,3\n"
    assert loss(read(pp.to_json(net), name="n.json", damage=damage, service="dc")) == pytest.approx(2)
    problem = read(pp.to_json(net), name="n.json", damage=damage)
    assert problem.service == "feeder" and not problem.unreachable
    assert not any(link.is_open for link in problem.circuits)


def test_a_live_pypsa_export(read, save, tmp_path):
    (tmp_path / "grid").mkdir()
    save("grid/network.csv", "name,pypsa_version\ngrid,0.35.0\n")
    save("grid/buses.csv", "name,v_nom\nhead,20\ntown,20\n")
    save("grid/generators.csv", "name,bus,p_nom\nG,head,50\n")
    save("grid/loads.csv", "name,bus,p_set\nD,town,10\n")
    save("grid/lines.csv", "name,bus0,bus1,x,s_nom,active\nL,head,town,0.1,20,False\n")
    problem = read(tmp_path / "grid", damage={"L": 3})
    assert (problem.service, loss(problem)) == ("dc", pytest.approx(20))
