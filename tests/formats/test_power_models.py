"""What each element of a power model means, in cases small enough to work out by hand."""

import json
import math

import pytest

from gnnpr import InputError, solve
from gnnpr.formats.scenario_file import scenario_json

BUSES = "mpc.baseMVA = 100;\nmpc.bus = [1 3 0; 2 1 10; 3 1 40];\n"
LINES = "mpc.branch = [1 2 0 0.1 0 25 0 0 0 0 1; 2 3 0 0.2 0 0 0 0 0.9 0 1];\n"
RATED = "name,bus0,bus1,x,s_nom\nL,a,b,1,6\n"


def case(*generators, more=""):
    """Each generator as its bus, Pg, Pmax and Pmin."""
    rows = "; ".join(f"{bus} {pg} 0 0 0 1 100 1 {most} {least}" for bus, pg, most, least in generators)
    return f"{BUSES}{LINES}mpc.gen = [{rows}];\n{more}"


def supplies(problem):
    return {node.id: node.supply for node in problem.nodes if node.control}


def limits(problem):
    return {link.id: (link.capacity, link.reactance, link.controllable) for link in problem.circuits}


@pytest.fixture
def dc(read):
    return lambda source, **options: read(source, name="case.m", **{"service": "dc", "default_demand": 0} | options)


def test_matpower_limits(dc, read):
    more = "mpc.dcline = [1 3 1 0 0 0 0 1 1 -30 20];\nmpc.switch = [1 3 0 0 1 500 1; 1 2 0 0 0 500 1];"
    problem = dc(case((1, 0, 60, 0), (1, 0, 15, 5), more=more))
    assert supplies(problem) == {1: 75} and [node.load for node in problem.nodes] == [0, 10, 40]
    closed = {"dcline 1": (30, None, True), "switch 1": (500, 0, False)}
    assert limits(problem) == {"1": (25, 0.1, False), "2": (None, 0.18, False), **closed} and problem.unit == "MW"
    assert supplies(dc(case((1, 0, "Inf", 0)))) == {1: None} and not read.said


def test_matpower_generators_that_are_no_source(dc):
    problem = dc(case((1, 0, 60, 0), (2, 0, 0, 0), (3, -5, 0, -7)))
    assert supplies(problem) == {1: 60} and [node.utility for node in problem.nodes] == [0, 10, 47]
    assert supplies(dc(case((1, 0, 0, 0), (2, 8, 0, 0), (3, 0, 0, 0)))) == {1: None, 2: 8}
    assert supplies(dc(case((1, 0, 0, 0), (2, 8, 60, 0)))) == {2: 60}


def test_matpower_in_kilowatts(dc, read):
    converted = "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;\n"
    problem = dc(case((1, 0, 0.03, 0), more=converted))
    assert (problem.unit, supplies(problem), limits(problem)[1][0]) == ("kW", {1: 30}, 25_000)
    assert "not run" not in read.said
    assert dc(case((1, 0, 9, 0), more="mpc = scale_load(2, mpc);")) and "is not run" in read.said


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ("mpc.branchdc = [1 2 0.05];", "matrix branchdc is not read"),
        ("mpc.storage = [2 0 0 20 100 5 7];", "storage 1 is taken as a source"),
        ("mpc.storage = [2 0 0 0 100 5 7];", "storage 1 cannot feed an island"),
        ("mpc.branch = [1 2 0 1 0 0 0 0 0 5 1; 1 2 0 1 0 0 0 0 0 0 1];", "phase shifts, as that of branch 1"),
        ("mpc.branch = [1 2 0 1 0 90 0 0 0 0 1 -10 10];", "branch 1 has an angle limit"),
        ("mpc.branch = [1 2 0 1 0 0 0 0 0 30 1; 2 1 0 1 0 0 0 0 0 -30 1];\nmpc.gencost = [2 0];\nmpc.busdc = [];", ""),
    ],
)
def test_matpower_names_what_it_leaves_out(dc, read, more, said):
    dc(case((1, 0, 60, 0), more=more))
    assert said in read.said and len(read.said.splitlines()) == bool(said)


def test_a_damaged_generator_is_a_repair_and_its_bus_keeps_the_rest(dc, read):
    text = case((1, 0, 20, 0), (1, 0, 3, 0), (3, 0, 0, -7), more="mpc.gen_damage = [1; 0; 1];")
    problem = dc(text)
    assert problem.failed == ["gen 1", "gen 3"] and problem.size == (3, 2)
    assert supplies(problem) == {1: 3, "gen 1": 20} and [node.utility for node in problem.nodes] == [0, 10, 40, 0, 7]
    assert solve(problem, "greedy").restoration.levels[0] == pytest.approx(3)
    listed = read(text, name="case.m", damage="type,id,demand\ngen,1,4\ngen,2,2\n", service="connected")
    assert [node.id for node in listed.nodes if node.control] == listed.failed == ["gen 1", "gen 2"]
    assert solve(listed, "greedy").lost_utility == 57


def pandapower(**tables):
    def frame(rows):
        split = {"columns": rows[0], "index": list(range(len(rows) - 1)), "data": rows[1:]}
        return {"_class": "DataFrame", "_object": json.dumps(split)}

    usual = {
        "bus": [["vn_kv"], [20], [20], [20]],
        "ext_grid": [["bus"], [0]],
        "load": [["bus", "p_mw"], [1, 2], [2, 5]],
    }
    return json.dumps({"_class": "pandapowerNet", "_object": {k: frame(v) for k, v in (usual | tables).items()}})


def test_pandapower_ratings(dc):
    columns = ["from_bus", "to_bus", "length_km", "x_ohm_per_km", "max_i_ka", "df", "parallel"]
    problem = dc(pandapower(line=[columns, [0, 1, 3, 0.4, 0.1, 0.5, 4], [1, 2, 1, 0.4, None, 1, 1]]))
    assert float(limits(problem)[0][0]) == pytest.approx(4 * math.sqrt(3)) and limits(problem)[1] == (None, 0.1, False)
    assert limits(problem)[0][1] == 0.075


def test_pandapower_dc_grids(read):
    grid = {"bus_dc": [["vn_kv"], [30], [30]], "line_dc": [["from_bus_dc", "to_bus_dc"], [0, 1]]}
    text = pandapower(line=[["from_bus", "to_bus"], [0, 1]], vsc=[["bus", "bus_dc"], [1, 0], [2, 1]], **grid)
    problem = read(text, name="n.json", damage="type,id,demand\nline_dc,0,3\n")
    assert problem.failed == [("bus_dc 0", "bus_dc 1")] and problem.size == (3, 2) and not problem.unreachable
    assert [node.id for node in problem.nodes][:3] == [0, 1, 2] and solve(problem, "greedy").lost_utility == 10


def test_three_windings_are_one_repair_and_open_one_by_one(read):
    three = {"trafo3w": [["hv_bus", "mv_bus", "lv_bus"], [0, 1, 2]]}
    problem = read(pandapower(**three), name="n.json", damage="type,id,demand\ntrafo3w,0,4\n")
    assert problem.failed == ["trafo3w 0"] and solve(problem, "greedy").lost_utility == 21
    for bus, unreachable in (0, [1, 2]), (1, [1]), (2, [2]):
        switch = [["bus", "element", "et", "closed"], [bus, 0, "t3", False]]
        problem = read(pandapower(**three, switch=switch), name="n.json", damage={}, service="connected")
        assert problem.unreachable == unreachable and len(problem.links) == 1
    tables = "id,hv_bus,mv_bus,lv_bus,demand\nT,a,b,c,4\n"
    assert read(tables, control="a", default_demand=0).failed == ["n T"]


def test_pandapower_sources_that_cannot_feed_an_island(dc, read):
    parts = {"sgen": [["bus", "p_mw"], [2, 3]], "line": [["from_bus", "to_bus"], [0, 1], [1, 2]]}
    parts |= {"gen": [["bus", "p_mw"], [1, 0]], "new_kind": [["from_bus", "to_bus"], [0, 2]]}
    assert supplies(dc(pandapower(**parts), service="flow")) == {0: None}
    assert "sgen 0 cannot feed an island" in read.said and "table 'new_kind' is not read" in read.said
    assert supplies(dc(pandapower(**parts), service="flow", control=2)) == {2: 3}


@pytest.fixture
def pypsa(read, save, tmp_path):
    def pypsa(options=(), **tables):
        usual = {"buses": "name\na\nb\nc\n", "lines": "name,bus0,bus1,x\nL,a,b,1\nM,b,c,1\n"}
        usual |= {"loads": "name,bus,p_set,homes\nx,b,5,70\ny,c,2,9\n", "generators": "name,bus,p_nom\ng,a,9\n"}
        for title, text in (usual | tables).items():
            save(f"{title}.csv", text)
        return read(tmp_path, **{"default_demand": 0, "service": "dc"} | dict(options))

    return pypsa


@pytest.mark.parametrize(
    ("generators", "sources", "said"),
    [
        ("name,bus,p_nom,p_max_pu\ng,a,19,0.5\nsun,b,4,0\n", {"a": 9.5}, ""),
        ("name,bus,p_nom,carrier\ng,a,9,gas\nh,b,1e9,load\n", {"a": 9}, "h is taken to stand for load shedding"),
        ("name,bus,p_nom,marginal_cost\ng,a,9,40\nh,b,99,5000\ni,c,99,5000\n", {"a": 9}, "h, i is taken to stand"),
        ("name,bus,p_nom,marginal_cost\ng,a,9,40\nwatershed,b,3,5000\n", {"a": 9, "b": 3}, ""),
        ("name,bus,p_nom,p_nom_extendable\ng,a,9,False\nh,b,0,True\n", {"a": 9}, "h is extendable"),
        ("name,bus,p_nom_extendable,p_nom_max\ng,a,True,inf\nh,b,True,6\n", {"a": None, "b": 6}, ""),
        ("name,bus,control,p_set\ng,a,Slack,0\nh,b,PV,3\ni,c,PV,0\n", {"a": None, "b": 3}, ""),
        ("name,bus,p_nom,sign\ng,a,9,1\nh,b,1,-1\n", {"a": 9}, "h only takes power"),
    ],
)
def test_pypsa_generators(pypsa, read, generators, sources, said):
    assert supplies(pypsa(generators=generators)) == sources
    assert said in read.said and len(read.said.splitlines()) == bool(said)


def test_pypsa_storage(pypsa, read):
    units = "name,bus,p_nom,inflow\nlake,b,8,1\nempty,c,4,0\n"
    assert supplies(pypsa(storage_units=units)) == {"a": 9, "b": 8}
    assert "storage unit lake is taken as a source" in read.said and "storage unit empty cannot feed" in read.said


def test_pypsa_branches(pypsa, read):
    lines = "name,bus0,bus1,x,s_nom\nL,a,b,1,6\nM,b,c,1,0\n"
    problem = pypsa(lines=lines, processes="name,bus0,bus1,p_nom,rate1\nP,b,c,4,0.9\n")
    assert limits(problem) == {"L": (6, 100, False), "P": (4, None, True)}
    assert "'M' ('b' – 'c') is out of service" in read.said and "'P' has an efficiency" in read.said
    assert "one way" not in read.said
    pypsa({"service": "connected"}, lines=lines)
    assert "'P' carries power one way" in read.said
    with pytest.raises(InputError, match="line type 'thin' is not in the export"):
        pypsa(lines="name,bus0,bus1,type,length\nL,a,b,thin,2\n")
    typed = pypsa(lines="name,bus0,bus1,type,length\nL,a,b,thin,2\n", line_types="name,x_per_length\nthin,0.3\n")
    assert limits(typed)["L"] == (None, 60, False)


@pytest.mark.parametrize(("most", "capacity"), [("", None), ("inf", None), ("6", 6)])
def test_pypsa_lines_that_are_all_yet_to_be_sized_carry_what_may_be_built(pypsa, most, capacity):
    lines = f"name,bus0,bus1,x,s_nom,s_nom_extendable,s_nom_max\nL,a,b,1,0,True,{most}\n"
    problem = pypsa(lines=lines, links="name,bus0,bus1,p_nom\nK,b,c,20\n")
    assert limits(problem) == {"L": (capacity, 100, False), "K": (20, None, True)}
    assert set(limits(pypsa(links="name,bus0,bus1,p_nom_extendable\nK,a,c,True\n", lines=RATED))) == {"L"}


def test_a_load_that_is_switched_off_is_named(dc, read, pypsa):
    loads = [["bus", "p_mw", "in_service"], [1, 2, True], [2, 5, False], [2, 0, False]]
    dc(pandapower(load=loads, line=[["from_bus", "to_bus"], [0, 1], [1, 2]]), service="flow")
    assert ": load 1 is out of service" in read.said
    assert pypsa(loads="name,bus,p_set,active\nx,b,5,True\ny,c,2,False\n") and "load y is out of service" in read.said


def test_a_pypsa_link_with_three_ports_is_one_repair(pypsa):
    tables = {"lines": "name,bus0,bus1\n", "links": "name,bus0,bus1,bus2,p_nom\nchp,a,b,c,4\n"}
    problem = pypsa({"damage": {"chp": 3}}, **tables)
    assert problem.failed == ["links chp"] and solve(problem, "greedy").lost_utility == pytest.approx(8)


def test_pypsa_loads_of_another_name(pypsa, read):
    problem = pypsa({"utility_column": "homes"})
    assert [(node.utility, node.load) for node in problem.nodes] == [(0, 0), (70, 5), (9, 2)] and problem.unit != "MW"
    assert pypsa({"service": None}, loads="name,bus,peak\nx,b,5\n") and "If 'peak' holds it" in read.said


def test_pypsa_periods_and_scenarios(pypsa, read):
    lines = "name,bus0,bus1,x,build_year\nL,a,b,1,2000\nM,b,c,1,2040\n"
    assert pypsa(lines=lines).unreachable == []
    assert pypsa(lines=lines, investment_periods="period\n2030\n2040\n").unreachable == ["c"] and "2030" in read.said
    with pytest.raises(InputError, match="several scenarios"):
        pypsa(buses="scenario,name\nlow,a\nhigh,a\n")


@pytest.mark.parametrize(
    "loads",
    [
        'name,bus,p_set\nx,b,"1,060.5"\ny,c,2\n',
        "name;bus;p_set\nx;b;1.060,5\ny;c;2\n",
        "Loads in winter\nP Set,Bus,Name\n1060.5,b,x\n2,c,y\n",
    ],
)
def test_tables_that_a_spreadsheet_has_saved(pypsa, loads):
    assert [node.utility for node in pypsa(loads=loads).nodes] == [0, 1060.5, 2]


def test_a_spoilt_cell_or_table_is_refused(pypsa):
    with pytest.raises(InputError, match="the p_set of 'x' is '#DIV/0!'"):
        pypsa(loads="name,bus,p_set\nx,b,#DIV/0!\n")
    with pytest.raises(InputError, match=r"loads\.csv is empty"):
        pypsa(loads="")


def served_at_first(problem):
    return solve(problem, "greedy").restoration.levels[0]


@pytest.mark.parametrize("rule", ["dc", "flow"])
@pytest.mark.parametrize(
    ("ends", "least", "most", "served"),
    [("1 3", 0, 20, 45), ("3 1", 0, 20, 25), ("1 3", -20, 0, 25), ("3 1", -20, 0, 45), ("3 1", -20, 20, 45)],
)
def test_a_dc_line_keeps_its_direction(dc, read, rule, ends, least, most, served):
    text = case((1, 0, 60, 0), more=f"mpc.dcline = [{ends} 1 0 0 0 0 1 1 {least} {most}];")
    problem = dc(text, service=rule)
    assert served_at_first(problem) == pytest.approx(served) and "one way" not in read.said
    assert served_at_first(read(scenario_json(problem), name="n.json")) == pytest.approx(served)


def test_a_link_with_three_ports_feeds_no_port_from_another(pypsa):
    tables = {"lines": "name,bus0,bus1\n", "links": "name,bus0,bus1,bus2,p_nom\nchp,a,b,c,4\n"}
    assert served_at_first(pypsa(**tables)) == pytest.approx(4)
    assert served_at_first(pypsa(**tables, generators="name,bus,p_nom\ng,b,9\n")) == pytest.approx(5)


@pytest.mark.parametrize("rule", ["connected", "dc"])
@pytest.mark.parametrize("kind", ["ext_grid", "gen", "load"])
def test_damaged_equipment_that_a_live_export_has_off_comes_back(read, rule, kind):
    def planned(in_service):
        parts = {"ext_grid": [["bus", "max_p_mw"], [0, 4]], "gen": [["bus", "p_mw"], [2, 3]]}
        parts |= {"load": [["bus", "p_mw"], [1, 2], [2, 5]]}
        parts[kind] = [[*row, flag] for row, flag in zip(parts[kind], ["in_service", in_service, True], strict=False)]
        line = [["from_bus", "to_bus", "length_km", "x_ohm_per_km"], [0, 1, 1, 1], [1, 2, 1, 1]]
        damage = f"type,id,demand\n{kind},0,3\nline,1,5\n"
        return solve(read(pandapower(line=line, **parts), name="n.json", damage=damage, service=rule), "exact")

    live, normal = planned(False), planned(True)
    assert f"{kind} 0" in live.order and live.restoration.levels[-1] == pytest.approx(7)
    assert live.lost_utility == pytest.approx(normal.lost_utility) and live.lost_utility > 0
