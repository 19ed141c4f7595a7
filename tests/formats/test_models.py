"""The files of water, power and road tools, other graph formats, and those that are refused by name."""

import io
import json
import zipfile
from contextlib import suppress
from fractions import Fraction

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gnnpr
from gnnpr import InputError
from gnnpr.formats import recognising
from gnnpr.formats.tables import Network, numbered

EPANET = """[TITLE]
A town [north]
[junctions]
;ID Elev Demand
 J1 10 2 ; a school
 "J 2" 12 3
 J3 12 -4
[RESERVOIRS]
 R 50
[TANKS]
 T 40 1 0 5 10 0
[PIPES]
 P1 R J1 100 300 120 0 Open
 P2 J1 "J 2" 80 200 120 0 CV
 P3 R J3 80 200 120 0 Closed
 P4 J1 J3 80 200 120
 P5 T J3 80 200 120 0 Closed
[PUMPS]
 U J1 T HEAD 1
[VALVES]
 V "J 2" J3 100 PRV 30 0
[DEMANDS]
 J1 0.1
 J1 0.2
[STATUS]
 U Closed
 P4 Closed
[CONTROLS]
 LINK U OPEN AT TIME 1
[RULES]
RULE 1
IF LINK P3 STATUS IS OPEN
THEN PIPE P5 STATUS IS OPEN
[COORDINATES]
 R 0 0
 J1 4 0
[VERTICES]
 P1 2 1
[END]
"""
MATPOWER = """function mpc = town
% mpc.bus = [ 9 9 9 ];
mpc.bus = [
  1 3 0 0;  2, 1, 1.5e1, 0   % two on a line
  3 2 ... continued
    7 0;
  4 4 2 0; 5 1 -1 0
];
mpc.gen = [1 0 0 0 0 1 100 1; 3 0 0 0 0 1 100 0];
%{
mpc.gen = [2 0 0 0 0 1 100 1];
%}
mpc.branch = [
  1 2 0 0 0 0 0 0 0 0 1;
  1 3 0 0 0 0 0 0 0 0 0;
  2 3 0 0 0 0 0 0 0 0 1;
  3 4 0 0 0 0 0 0 0 0 1;
];
mpc.dcline = [3 5 1 10];
mpc.bus_name = { 'Plant  HV'; '50% Mill'; 'c'; 'd'; 'e' };
"""
TNTP = "<NUMBER OF LINKS> 2\n<END OF METADATA>\n\n~ \tInit node \tTerm node \tFree Time\t;\n\t1\t2\t6\t;\n\t2\t3\t4;\n"
PANDAPOWER = {
    "bus": [["", "name", "vn_kv", "in_service"], *([bus, f"B{bus}", 20, True] for bus in (0, 1, 2, 5))],
    "line": [["", "from_bus", "to_bus", "length_km"], [0, 1, 2, 1], [1, 0, 5, 1]],
    "trafo": [["", "hv_bus", "lv_bus"], [0, 0, 1]],
    "switch": [
        ["", "bus", "element", "et", "closed"],
        [0, 0, 1, "l", False],
        [1, 2, 5, "b", True],
        [2, 1, 5, "b", False],
    ],
    "load": [
        ["", "bus", "p_mw", "scaling", "in_service"],
        [0, 2, 4, 0.5, True],
        [1, 2, 1, 1, True],
        [2, 5, 9, 1, False],
    ],
    "ext_grid": [["", "bus"], [0, 0]],
    "res_bus": [["", "vm_pu"], [0, 1]],
}


def summary(problem):
    controls = [node.id for node in problem.nodes if node.control]
    return {node.id: node.utility for node in problem.nodes}, controls, {link.id: link[:2] for link in problem.links}


def test_epanet(read):
    utilities, controls, links = summary(read(EPANET, name="model.txt"))
    assert (utilities, controls) == ({"J1": Fraction(3, 10), "J 2": 3, "J3": 0, "R": 0, "T": 0}, ["R"])
    assert links == {"P1": ("R", "J1"), "P2": ("J1", "J 2"), "P5": ("T", "J3"), "U": ("J1", "T"), "V": ("J 2", "J3")}
    assert "'P3' ('R' – 'J3'), 'P4'" in read.said and "water enters at junction J3" in read.said
    tanks_only = EPANET.replace("[RESERVOIRS]", "[JUNCTIONS]")
    assert summary(read(tanks_only, name="n.inp"))[1] == ["J3", "T"] and "no reservoir" in read.said


def test_a_section_of_another_tool_is_not_taken_for_one_that_starts_alike(read):
    problem = read(EPANET.replace("[END]", "[PUMP_CURVES]\nC 10 40\n[PIPE]\nX R T\n"), name="n.inp")
    assert "X" in summary(problem)[2] and "[PUMP_CURVES] is no section" in read.said


def test_matpower(read):
    problem = read(MATPOWER, name="case.m")
    assert summary(problem) == ({1: 0, 2: 15, 3: 7, 4: 2, 5: 0}, [1], {"1": (1, 2), "3": (2, 3), "dcline 1": (3, 5)})
    assert problem.unreachable == [4] and problem.nodes[1].name == "50% Mill"
    marked = "%column_names% status damaged\nmpc.branch_damage = [1 0; 1 0; 1 1; 1 0];\nmpc.bus(:, 3) = 0;"
    assert read(MATPOWER + marked, name="case.m").failed == [(2, 3)] and "code that changes" in read.said


def test_tntp(read, save):
    assert [link[:2] for link in read(TNTP, name="a_net.tntp", control=1).links] == [(1, 2), (2, 3)]
    nodes = "Node\tX\tY\t;\n1\t5\t6\t;\n2\t7\t8\t;\n3\t0\t0\t;\n"
    assert read(nodes, name="a_node.tntp", links=save("a_net.tntp", TNTP), control=1).nodes[1].position == (7, 8)
    assert read(TNTP.replace("LINKS> 2", "LINKS> 3"), name="n.tntp", control=1) and "cut short" in read.said


@pytest.mark.parametrize("form", ["xlsx", "folder", "json"])
def test_pandapower(read, save, tmp_path, form):
    def frame(rows):
        split = {"columns": rows[0][1:], "index": [row[0] for row in rows[1:]], "data": [row[1:] for row in rows[1:]]}
        return {"_class": "DataFrame", "_object": json.dumps(split)}

    for title, rows in PANDAPOWER.items():
        save(f"{title}.csv", "".join(",".join(map(str, row)) + "\n" for row in rows))
    whole = {"_class": "pandapowerNet", "_object": {title: frame(rows) for title, rows in PANDAPOWER.items()}}
    source = tmp_path if form == "folder" else save(f"n.{form}", PANDAPOWER if form == "xlsx" else json.dumps(whole))
    links = {"line 0": (1, 2), "trafo 0": (0, 1), "switch 1": (2, 5)}
    assert summary(read(source, service="connected")) == ({0: 0, 1: 0, 2: 3, 5: 0}, [0], links)
    assert [link.id for link in read(source).links if link.is_open] == ["line 1", "switch 2"]
    assert read(source, damage="element_type,id,demand\ntrafo,0,3\nbus,0,1\n").failed == [0, (0, 1)]


def test_pypsa_and_gmns_folders(read, save, tmp_path):
    save("node.csv", "node_id,name\n1,\n2,\n"), save("link.csv", "link_id,from_node_id,to_node_id\n7,1,2\n")
    assert summary(read(tmp_path, control=1))[2] == {7: (1, 2)}
    save("buses.csv", "name,control\na,PQ\nb,PQ\nc,PQ\n"), save("generators.csv", "name,bus\ng,b\n")
    save("lines.csv", "name,bus0,bus1\nL,a,b\n"), save("links.csv", "name,bus0,bus1\nDC,b,c\n")
    save("loads.csv", "name,bus,p_set\nx,a,5\ny,c,0\n"), save("loads-p_set.csv", ",y\n0,2\n1,4\n")
    assert summary(read(tmp_path)) == ({"a": 5, "b": 0, "c": 3}, ["b"], {"L": ("a", "b"), "DC": ("b", "c")})


def gexf_text():
    graph = nx.Graph([("a", "b", {"demand": 3, "chance": 0.5})])
    graph.add_node("a", control=True, utility=0, demand=0, viz={"position": {"x": 1.0, "y": 2.0, "z": 0.0}})
    graph.add_node("b", demand=2, label="Mill")
    graph.graph["node_default"] = {"utility": 7}
    return "\n".join(nx.generate_gexf(graph))


def test_gexf_as_networkx_writes_it(read):
    problem = read(gexf_text(), name="n.xml")
    assert [node[:6] for node in problem.nodes] == [("a", 0, 0, True, "a", (1, 2)), ("b", 7, 2, False, "Mill", None)]
    assert problem.links == (gnnpr.Link("a", "b", 3, chance=0.5),)


def test_data_stays_with_its_owner_in_graphml_and_gml(read):
    label = '<data key="g"><y:NodeLabel>Mill<y:LabelModel><y:Smart/></y:LabelModel></y:NodeLabel></data>'
    inner = '<port name="p"><data key="demand">99</data></port><graph><data key="demand">98</data></graph>'
    node = f'<node id="a">{inner}{label}<data key="demand">2</data></node>'
    text = f'<graphml xmlns:y="y"><graph>{node}</graph></graphml>'
    assert read(text, name="n.graphml", control="Mill").nodes[0].demand == 2
    assert read("graph # one\n# two\n[ node [ id 0 demand # three\n 4 ] ]", name="n", control=0).nodes[0].demand == 4


def test_cytoscape_json(read):
    data = nx.cytoscape_data(nx.Graph([("a", "b", {"demand": 2})]))
    assert read(json.dumps(data), name="n.cyjs", control="a").links == (gnnpr.Link("a", "b", 2),)


def ods(cell, repeats=1):
    def row(*cells):
        return "".join(
            f'<table:table-cell office:value-type="string"><text:p>{text}</text:p></table:table-cell>' for text in cells
        )

    rows = f"<table:table-row>{row('from', 'to', 'demand')}</table:table-row>"
    rows += f'<table:table-row table:number-rows-repeated="{repeats}">{row("a", "b")}{cell}</table:table-row>'
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml", f'<office:spreadsheet><table:table table:name="s">{rows}</table:table></office:spreadsheet>'
        )
    return stream.getvalue()


def test_ods(read):
    number = '<table:table-cell office:value-type="float" office:value="2.5"/>'
    assert read(ods(number), name="n.ods", control="a").links == (gnnpr.Link("a", "b", 2.5),)
    error = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
    for content, message in [
        (ods(f"<table:table-cell {error}><text:p>#REF!</text:p></table:table-cell>"), "'#REF!'; it must be a number"),
        (ods('<table:table-cell table:formula="of:=1+1"/>'), r"formula =1\+1, which was never computed"),
        (ods(number, repeats=10**8), "past the limit"),
    ]:
        with pytest.raises(InputError, match=message):
            read(content, name="n.ods", control="a")


@pytest.mark.parametrize(("stored", "on_load", "demand"), [(0, True, None), (0, False, 0), (2, True, 2)])
def test_a_formula_stored_as_zero_until_it_is_computed_is_refused(read, save, stored, on_load, demand):
    book = zipfile.ZipFile(save("plain.xlsx", {"links": [["from", "to", "demand"], ["a", "b", "=1+1"]]}))
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as copy:
        for name in book.namelist():
            text = book.read(name).decode().replace("<v />", "<v/>").replace("<v></v>", "<v/>")
            copy.writestr(name, text.replace("<v/>", f"<v>{stored}</v>").replace('OnLoad="1"', f'OnLoad="{on_load:d}"'))
    if demand is None:
        with pytest.raises(InputError, match="formula"):
            read(stream.getvalue(), name="n.xlsx", control="a")
    else:
        assert read(stream.getvalue(), name="n.xlsx", control="a").links[0].demand == demand


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n".join(nx.generate_pajek(nx.path_graph(3))), "Pajek"),
        ("\n".join(nx.generate_adjlist(nx.cycle_graph(5))), "adjacency list"),
        ("0 1 3\n1 0 2\n2 1 3\n3 0 2\n", "adjacency list"),
        ("4 4\n2 3 4\n1 3\n1 2\n1\n", "adjacency list"),
        ("3\n0 1 0\n1 0 1\n0 1 0\n", "adjacency matrix"),
        ("a: b\nb: a c\nc: b\n", "adjacency list"),
        ("0,2.5,0\n2.5,0,1\n0,1,0\n", "adjacency matrix"),
        (",a,b\na,0,1\nb,1,0\n", "adjacency matrix"),
        (json.dumps(nx.adjacency_data(nx.path_graph(2))), "adjacency list in JSON"),
        ("?SNDlib native format; type: solution\nNODES (\n)", "SNDlib"),
        ('<?xml version="1.0"?>\n<network xmlns="http://sndlib.zib.de/network"/>', "SNDlib"),
        ('<?xml version="1.0"?><!-- a --><kml/>', "KML"),
        ("<svg><g/></svg>", r"XML of another kind \(<svg>\)"),
        ("graph G {\n a -- b\n}", "DOT"),
        ("c roads\np sp 2 1\na 1 2 5\n", "DIMACS"),
        ("%%MatrixMarket matrix coordinate\n2 2 1\n1 2\n", "Matrix Market"),
        ("1 a\n2 b\n#\n1 2\n", "Trivial Graph"),
        ("[JUNCTIONS]\nJ 1\n[CONDUITS]\nC J J\n", "SWMM"),
        ("<NUMBER OF ZONES> 2\n<TOTAL OD FLOW> 5\nOrigin 1\n", "table of trips"),
        (b"\x89HDF\r\n", "export_to_csv_folder"),
        (b"\x80\x04\x95", "pickle"),
        (MATPOWER[:90], "never closed"),
        (EPANET.replace("J1 10 2", "J1 10 two"), "line 5: the demand"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_not_read_is_refused_by_name(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, name="network.txt", control=1)


def test_a_new_reader_is_one_function_and_one_line(read, monkeypatch):
    def read_arrows(file):
        rows = (dict(zip(("source", "target"), line.split(" -> "), strict=True)) for line in file.text.splitlines())
        return Network(None, [numbered(file.name, "line", rows)])

    monkeypatch.setattr(recognising, "FORMATS", [recognising.Format("arrows", ".arrows", " -> ", read_arrows)])
    assert read("a -> b\n", control="a", damage={("b", "a"): 2}).links == (gnnpr.Link("a", "b", 2),)


@pytest.mark.parametrize(
    ("name", "text"), [("n.inp", EPANET), ("n.m", MATPOWER), ("n.gexf", gexf_text())], ids=range(3)
)
def test_the_limits_hold(read, monkeypatch, name, text):
    monkeypatch.setattr("gnnpr.formats.limits.MOST_NODES", 1)
    with pytest.raises(InputError, match="more nodes than the limit"):
        read(text, name=name)


@settings(max_examples=200)
@given(
    sample=st.sampled_from([EPANET, MATPOWER, TNTP, gexf_text()]),
    at=st.floats(0, 1),
    length=st.integers(0, 30),
    junk=st.sampled_from(["", "[", "]", '"', "\n", ";", "-", "NaN", " 1e999 ", "<"]),
)
def test_a_damaged_file_never_ends_in_a_crash(save, sample, at, length, junk):
    start = int(at * len(sample))
    with suppress(InputError):
        assert gnnpr.read_graph(save("damaged", sample[:start] + junk + sample[start + length :])).number_of_nodes() > 0


def test_details_of_the_models(read, monkeypatch):
    scheduled = EPANET.replace("HEAD 1", "HEAD 1 PATTERN 2").replace("LINK U OPEN", "LINK V OPEN") + "[PIPES]\nX R T"
    problem = read(scheduled, name="n.inp", damage={"P1": 1})
    assert [link.id for link in problem.links] == ["P1", "P2", "P5", "U", "V"]
    assert list(problem.drawing.courses.values()) == [[[(0, 0), (2, 1), (4, 0)]]]
    assert summary(read(MATPOWER + "mpc.gen = [2];", name="n.m"))[1] == [2]
    assert summary(read(PANDAPOWER | {"gen": [["", "bus"], [0, 5]]}, name="n.xlsx", service="connected"))[1] == [0, 5]
    assert read("<FIRST THRU NODE> 2\n" + TNTP, name="n.tntp", control=1) and "through the zones" in read.said
    timed = '<attvalue for="demand" value="1" end="5"/><attvalue for="demand" value="2" start="5"/>'
    timed = f"<attvalues>{timed}</attvalues>"
    with pytest.raises(InputError, match="must be one number"):
        read(f'<gexf><graph><node id="a">{timed}</node></graph></gexf>', name="n.gexf", control="a")
    monkeypatch.setattr("gnnpr.formats.limits.MOST_LINKS", 1)
    with pytest.raises(InputError, match="more links than the limit"):
        read(MATPOWER, name="n.m")
