"""Every format, written by another library, gives the plan of the network that was written."""

import csv
import io
import json

import brute_force
import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gnnpr
from gnnpr import Link, Problem
from gnnpr.formats import read_order
from gnnpr.formats.scenario_file import scenario_json
from gnnpr.report import write

AWKWARD = [
    "007",
    "7",
    "NA",
    "Zürich",
    "東京",
    "a b",
    "a,b",
    'say "hi"',
    "<script>",
    "$x$",
    "[bold]",
    "-x",
    "'x",
    "1.50",
]


@st.composite
def networks(draw):
    problem = draw(brute_force.problems(two_layers=draw(st.booleans())))
    ids = dict(enumerate(draw(st.permutations(AWKWARD) | st.just(range(7)))))
    nodes = [node._replace(id=ids[node.id]) for node in problem.nodes]
    if all(node.id == "7" for node in nodes):  # alone, it would rightly be read as a number
        nodes = [nodes[0]._replace(id=7)]
    links = [Link(ids[a], ids[b], demand, ids.get(supporter)) for a, b, demand, supporter, *_ in problem.links]
    return Problem(nodes, links, problem.resources)


def as_graph(problem):
    graph = nx.Graph(resources=",".join(str(float(amount)) for amount in problem.resources))
    for node in problem.nodes:
        layer = {"layer": node.layer} if node.layer else {}
        graph.add_node(node.id, utility=float(node.utility), demand=float(node.demand), control=node.control, **layer)
    for a, b, demand, supporter, *_ in problem.links:
        graph.add_edge(a, b, demand=float(demand), **({} if supporter is None else {"supporter": supporter}))
    return graph


def as_rows(graph):
    columns = ["utility", "demand", "control", "layer"]
    nodes = [[node, *map(data.get, columns)] for node, data in graph.nodes(data=True)]
    links = [[a, b, data["demand"], data.get("supporter")] for a, b, data in graph.edges(data=True)]
    return [["id", *columns], *nodes], [["source", "target", "demand", "supporter"], *links]


def delimited(rows, separator):
    stream = io.StringIO()
    mark = "," if separator == ";" else "."
    csv.writer(stream, delimiter=separator).writerows(
        [str(cell).replace(".", mark) if isinstance(cell, float) else cell for cell in row] for row in rows
    )
    return stream.getvalue()


def read_back(form, graph, save):
    nodes, links = as_rows(graph)
    supply = graph.graph["resources"]
    if form in ("edges", "links"):
        return gnnpr.read(save("n.json", json.dumps(nx.node_link_data(graph, edges=form))))
    if form == "graphml":
        return gnnpr.read(save("n.graphml", "\n".join(nx.generate_graphml(graph))))
    if form == "gml":  # NetworkX numbers the nodes, and keeps their ids as labels
        return gnnpr.read(save("n.gml", "\n".join(nx.generate_gml(graph))))
    if form == "xlsx":
        return gnnpr.read(save("n.xlsx", {"Nodes": nodes, "Links": links}), resources=supply)
    tables = save("n.txt", delimited(nodes, form)), save("l.txt", delimited(links, form))
    return gnnpr.read(tables[0], links=tables[1], resources=supply)


def by_position(problem):
    """The plan, in terms that do not depend on how ids are spelled."""
    result = gnnpr.solve(problem, "ratio")
    return [problem.elements.index(element) for element in result.order], result.total_utility, result.steps


@pytest.mark.parametrize("form", ["edges", "links", "graphml", "gml", "xlsx", ",", ";", "\t"])
@settings(max_examples=30)
@given(network=networks())
def test_each_format_gives_the_same_plan(save, form, network):
    graph = as_graph(network)
    expected = Problem.from_networkx(graph, resources=network.resources)
    problem = read_back(form, graph, save)
    assert by_position(problem) == by_position(expected)
    if form != "gml":
        assert (problem.nodes, problem.links) == (expected.nodes, expected.links)


@pytest.mark.parametrize("separator", [" ", "\t", ","])
@settings(max_examples=20)
@given(seed=st.integers(0, 1000), data=st.booleans())
def test_an_edge_list_gives_the_same_plan(save, separator, seed, data):
    graph = nx.Graph(nx.gnm_random_graph(8, 12, seed).edges)
    nx.set_edge_attributes(graph, {next(iter(graph.edges)): 2} if data else {}, "demand")
    lines = list(nx.generate_edgelist(graph, separator, data))
    control = next(iter(graph))
    expected = Problem.from_networkx(nx.parse_edgelist(lines, delimiter=separator, nodetype=int), control)
    assert by_position(gnnpr.read(save("n.edges", "\n".join(lines)), control=control)) == by_position(expected)


@settings(max_examples=40)
@given(network=networks())
def test_what_gnnpr_writes_it_reads_back(save, tmp_path, network):
    path = save("n.json", scenario_json(network))
    problem = gnnpr.read(path)
    assert (problem.nodes, problem.links, problem.resources) == (network.nodes, network.links, network.resources)
    assert Problem.from_networkx(gnnpr.read_graph(path)).nodes == network.nodes
    result = gnnpr.solve(problem, "random")
    for name in "plan.csv", "plan.json":
        write(result, tmp_path / name)
        assert read_order(tmp_path / name, problem) == result.order
