"""GML, GraphML, JSON and built-in names; choosing control nodes; limits; damaged files."""

import json
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import networkx as nx
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gnnpr
from gnnpr import InputError, Link, Node, Problem
from gnnpr.formats.maps import WGS84, converter
from gnnpr.formats.scenario_file import scenario_json

GML = """Creator "an editor"
graph [ directed 1 label "Test" Layer "IP"
  node [ id 0 label "Paris" pos 2.3 pos 48.9 ]
  node [ id 1 label "Paris" ]  # a repeated label
  node [ id 2 ]
  node [ id 3 label "S&#227;o Paulo [AT&T]" graphics [ x 1 y 2 ] ]
  node [ id 4 label "東京" ]
  edge [ source 0 target 1 demand 5 id "e0" ] edge [ source 1 target 0 demand 2 ]
  edge [ source 1 target 2 Source "a map" ] edge [ source 2 target 2 ] edge [ source 3 target 2 ]
]"""
GRAPHML = """<?xml version="1.0" encoding="ISO-8859-1"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="u" for="node" attr.name="utility"><default>4</default></key><key id="i" for="node" attr.name="id"/>
<graph edgedefault="undirected">
<node id="007"><data key="i">9</data></node>
<node id="Genève"><data key="u">2</data></node>
<edge source="007" target="Genève"/>
</graph></graphml>"""
SCENARIO = {
    "graph": {"resources": [1, 2]},
    "nodes": [{"id": 1, "utility": 1, "demand": 0, "control": True}, {"id": "1", "utility": 2, "demand": 1}],
    "edges": [{"source": 1, "target": "1"}],
}
JSON = json.dumps(SCENARIO)


def test_gml_that_networkx_refuses_is_read(save):
    graph = gnnpr.read_graph(save("n.gml", GML))
    assert dict(graph.nodes(data="name")) == {0: "Paris", 1: "Paris", 2: None, 3: "São Paulo [AT&T]", 4: "東京"}
    assert list(graph.edges(data="demand")) == [(0, 1, 2), (1, 2, None), (2, 3, None)]
    problem = Problem.from_networkx(graph, control=[0])
    assert [node.position for node in problem.nodes] == [(2.3, 48.9), None, None, (1, 2), None]
    assert problem.unreachable == [4]


def test_graphml_keeps_its_defaults_declared_encoding_and_ids(save):
    graph = gnnpr.read_graph(save("n.xml", GRAPHML, "latin-1"))
    assert dict(graph.nodes(data="utility")) == {"007": 4, "Genève": 2}


def test_yed_labels_and_positions_are_used(save):
    drawn = '<data key="d6"><y:ShapeNode><y:Geometry x="3" y="5"/><y:NodeLabel>Mill</y:NodeLabel></y:ShapeNode></data>'
    text = f'<graphml xmlns:y="http://www.yworks.com/xml/graphml"><graph><node id="n0">{drawn}</node></graph></graphml>'
    node = gnnpr.read_graph(save("n.graphml", text)).nodes
    assert (node["n0"]["name"], node["n0"]["pos"]) == ("Mill", (3, -5))


def test_json_ids_keep_their_type(save):
    problem = gnnpr.read(save("no-suffix", JSON))
    assert (problem.elements, problem.links, problem.resources) == ((1, "1"), (Link(1, "1"),), (1, 2))
    grid = {"nodes": [{"id": [0, 0]}, {"id": [0, 1]}], "links": [{"source": [0, 0], "target": [0, 1]}]}
    assert gnnpr.read(save("n.json", json.dumps(grid)), control=(0, 0)).failed == [(0, 0), (0, 1)]


def test_gml_numbers_as_igraph_writes_them(read):
    problem = read("graph [ node [ id 0 utility 1e+03 demand 5e-05 ] ]", name="n.gml", control=0)
    assert (problem.nodes[0].utility, float(problem.nodes[0].demand)) == (1000, 5e-5)


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=1), st.booleans())
def test_what_networkx_writes_under_links_has_ids_as_ends(save, pairs, directed):
    graph = (nx.DiGraph if directed else nx.Graph)(pairs)
    found = gnnpr.read_graph(save("n.json", json.dumps(nx.node_link_data(graph, edges="links"))))
    assert set(map(frozenset, found.edges)) == {frozenset(pair) for pair in pairs if len(set(pair)) == 2}


@pytest.mark.parametrize("more", [{}, {"graph": {}, "directed": False, "multigraph": False}])
def test_ends_that_fit_as_ids_and_as_positions_get_a_question(read, more):
    data = {"nodes": [{"id": 2}, {"id": 0}, {"id": 1}], "links": [{"source": 1, "target": 2}]} | more
    with pytest.raises(InputError, match="--id-column id or --id-column position"):
        read(json.dumps(data), name="n.json", control=2)
    for answer, ends in ("id", (1, 2)), ("position", (0, 1)):
        assert read(json.dumps(data), name="n.json", control=2, id_column=answer).links[0][:2] == ends


@pytest.mark.parametrize("form", ["graphml", "gml", "json"])
@pytest.mark.parametrize("crs", ["epsg:32631", "{'init': 'epsg:32631'}", "+proj=utm +zone=31 +datum=WGS84 +units=m"])
def test_a_graph_is_in_the_system_that_it_states(read, form, crs):
    graph = nx.Graph([("a", "b")], crs=crs)
    nx.set_node_attributes(graph, {"a": {"x": 500_000, "y": 0}, "b": {"x": 500_000, "y": 1000}})
    lines = {"graphml": nx.generate_graphml, "gml": nx.generate_gml}.get(form)
    text = "\n".join(lines(graph)) if lines else json.dumps(nx.node_link_data(graph, edges="edges"))
    problem = read(text, name=f"n.{form}", control="a")
    assert converter(problem.drawing.system, WGS84)([problem.nodes[0].position]) == [pytest.approx((3, 0))]


def test_a_projected_graph_that_keeps_its_degrees_is_placed_by_them(read):
    graph = nx.Graph([("a", "b", {"geometry": "LINESTRING (500000 0, 500000 1000)", "demand": 1})], crs="EPSG:32631")
    nx.set_node_attributes(graph, {node: {"x": 500_000, "y": 0, "lon": 3, "lat": 0} for node in "ab"})
    drawing = read("\n".join(nx.generate_graphml(graph)), name="n.graphml", control="a").drawing
    assert drawing.system == WGS84 and drawing.courses[frozenset("ab")][0][0] == pytest.approx((3, 0))


@pytest.mark.parametrize(
    ("link", "settings"),
    [
        ({}, {"step_length": timedelta(minutes=20)}),
        ({"one_way": True}, {"service": "flow"}),
        ({"skill": ["dig", "splice"]}, {"roster": [gnnpr.Crew("Red")]}),
    ],
)
def test_what_older_releases_would_misread_is_kept_in_version_4(read, link, settings):
    problem = Problem([Node("a", 0, 0, True), Node("b", 5, 0)], [Link("b", "a", 2, **link)], **settings)
    again = read(text := scenario_json(problem), name="n.json")
    assert json.loads(text)["format_version"] == 4
    assert (again.circuits, again.step_length) == (problem.circuits, problem.step_length)


def test_a_stored_scenario_of_version_4_opens():
    problem = gnnpr.read(path := Path(__file__).parent / "stored" / "scenario-v4.json")
    assert problem.step_length == timedelta(minutes=30) and problem.real_time
    assert (problem.circuits[0].one_way, problem.circuits[0].skill) == (True, ("dig", "splice"))
    assert scenario_json(problem) == path.read_text()


def test_control_takes_an_id_or_a_name(save):
    path = save("n.gml", GML)
    for typed, chosen in ("2", [2]), (2, [2]), ("são paulo [at&t]", [3]), (["東京", 0], [0, 4]):
        assert [node.id for node in gnnpr.read(path, control=typed).nodes if node.control] == chosen
    with pytest.raises(InputError, match=r"ambiguous; use one of the ids 0 \(Paris\), 1 \(Paris\)"):
        gnnpr.read(path, control="Paris")
    with pytest.raises(InputError, match=r"not the id or name.* Candidates: 3 \(São"):
        gnnpr.read(path, control="Paulo")


def test_built_in_names_and_examples_are_sources():
    assert (len(graph := gnnpr.read_graph("BT")), graph.number_of_edges()) == (36, 76)
    figure = gnnpr.read("example:figure1")
    orders = ["v1", "v2", "v3", "v4"], ["v4", "v3", "v2", "v1"]
    assert [gnnpr.score(figure, order).total_utility for order in orders] == [12, 10]  # the paper's Table I
    for source, message in ("Abilen", "Did you mean Abilene"), ("outage", "example:outage"), ("x.gml", "no such file"):
        with pytest.raises(InputError, match=message):
            gnnpr.read_graph(source)


@pytest.mark.parametrize("resources", [0, "0", "2,0", "30,000", -1, "many", [], float("nan")])
def test_resources_that_cannot_finish_are_refused(resources):
    with pytest.raises(InputError, match="resources"):
        gnnpr.read("example:outage", resources=resources)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("n.gml", GML[:-1], "line 10: .* cut short"),
        ("n.gml", GML.replace("id 4", "id 3"), "node 5: the id 3 is used twice"),
        ("n.gml", GML.replace("source 3", "source 9"), "edge 5: the link ends at '9'"),
        ("n.gml", "graph [" + "a [" * 10**5, "never closed"),
        ("n.graphml", GRAPHML[:-20], "not well-formed.*line 7"),
        ("n.graphml", "<graphml>" + "<a>" * 10**5, "not well-formed"),
        ("n.graphml", '<!DOCTYPE g [<!ENTITY a "b">]><graphml>&a;</graphml>', "entities are not expanded"),
        ("n.json", JSON[:-9], r"line 1, column \d+: not valid JSON"),
        ("n.json", "[" * 10**5, "nested more than 100"),
        ("n.json", "[]", "not a node-link network"),
        ("n.json", JSON.replace('"utility": 2', '"utility": Infinity'), '"nodes" entry 2: .* finite'),
        ("n.json", JSON.replace('"utility": 2', '"utility": true'), "must be a number"),
        ("n.json", JSON.replace('"utility": 2', '"utility": 2, "utility": 3'), "'utility' of '1' is given twice"),
        ("n.json", JSON.replace('"id": "1"', '"id": {}'), "entry 2: the node's id is {}"),
        ("n.json", JSON.replace("[1, 2]", "0"), "resources must be above 0"),
        ("n.json", json.dumps(SCENARIO | {"format_version": 5}), "upgrade gnnpr"),
        ("n.json", JSON.replace('"control": true', '"layer": "core"'), "entry 1: the layer .* function or infra"),
        ("n.xlsx", "id,utility", "not an xlsx workbook"),
    ],
    ids=lambda value: value[:30],
)
def test_a_fault_is_named_with_its_place(save, name, text, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        gnnpr.read(save(name, text))


def test_a_graph_whose_attributes_are_nearly_all_gaps_is_refused(monkeypatch, save):
    nodes = [{"id": node, f"own {node}": 1} for node in range(9)]
    path = save("n.json", json.dumps({"nodes": nodes, "edges": []}))
    assert gnnpr.read_graph(path).nodes[3] == {"own 3": 1}
    monkeypatch.setattr("gnnpr.formats.tables.MOST_GAPS", 50)
    with pytest.raises(InputError, match="10 attributes, most of them rare"):
        gnnpr.read_graph(path)


def test_oversized_files_are_refused(tmp_path, monkeypatch, save):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "id", "stray"
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="reaches to row 1048576, column 16384"):
        gnnpr.read(tmp_path / "far.xlsx")
    for limit, path in [
        ("file.MOST_BYTES", save("n.json", JSON)),
        ("limits.MOST_NODES", save("n.json", JSON)),
        ("file.MOST_UNPACKED_BYTES", tmp_path / "far.xlsx"),
    ]:
        with monkeypatch.context() as patch, pytest.raises(InputError, match=r"than the limit"):
            patch.setattr(f"gnnpr.formats.{limit}", 1)
            gnnpr.read(path)


@pytest.mark.parametrize(("name", "text"), [("n.gml", GML), ("n.graphml", GRAPHML), ("n.json", JSON)], ids=range(3))
def test_a_file_cut_anywhere_is_refused(save, name, text):
    for length in range(0, len(text), 3):
        with pytest.raises(InputError):
            gnnpr.read_graph(save(name, text[:length]))


@settings(max_examples=400)
@given(
    sample=st.sampled_from([GML, GRAPHML, JSON, "source,target,demand\na,b,1\nb,c,\n", "a b {'demand': 1}\nb c\n"]),
    at=st.floats(0, 1),
    length=st.integers(0, 8),
    junk=st.binary(max_size=3) | st.sampled_from([b"[", b"]", b'"', b"{}", b"[]", b"null", b"\n", b",", b"-", b" id "]),
)
def test_damage_never_ends_in_a_crash(save, sample, at, length, junk):
    data = sample.encode()
    start = int(at * len(data))
    with suppress(InputError):
        assert gnnpr.read_graph(save("damaged", data[:start] + junk + data[start + length :])).number_of_nodes() > 0
