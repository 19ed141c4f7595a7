from fractions import Fraction

import brute_force
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch_geometric.data import Batch, Data, HeteroData
from torch_geometric.loader import DataLoader
from torch_geometric.utils import to_undirected

import gnnpr
from gnnpr import Link, Node, Problem
from gnnpr.learning import from_pyg, to_pyg


def parts(problem):
    return problem.nodes, problem.circuits, problem.elements, problem.resources, problem.service, problem.crews


def path(**changes):
    tensors = {"utility": torch.tensor([0, 1, 1]), "demand": torch.tensor([0, 0.2, 0.8])}
    return Data(**{"edge_index": torch.tensor([[0, 1], [1, 2]])} | tensors | changes)


@settings(max_examples=25)
@given(st.booleans().flatmap(lambda two: brute_force.problems(two_layers=two)))
def test_a_problem_comes_back_whole(problem):
    data = to_pyg(problem)
    assert data.validate() and data.is_undirected()
    assert parts(from_pyg(data.clone())) == parts(problem)


def test_flows_parallel_links_and_thirds_come_back_whole_and_edits_count():
    nodes = [Node("plant", 0, 0, True, supply=9), Node("town", 8, Fraction(1, 3))]
    links = [Link("plant", "town", 2, id="a", capacity=5, reactance=0.1), Link("town", "plant", 2, id="b", reactance=3)]
    problem = Problem(nodes, links, [0, 2], service="dc", crews=2)
    data = to_pyg(problem)
    assert parts(from_pyg(data)) == parts(problem)
    data.utility[1], data.edge_capacity[:2] = 0.7, 4
    edited = from_pyg(data)
    assert edited.nodes[1] == nodes[1]._replace(utility=Fraction(7, 10)) and edited.circuits[0].capacity == 4


def test_a_batch_gives_a_problem_for_each_graph():
    problems = [gnnpr.generate("ibm", "storm"), gnnpr.generate(nodes=6, resources=2), gnnpr.generate("ibm", "unseen")]
    (batch,) = DataLoader(list(map(to_pyg, problems)), 3)
    assert list(map(parts, from_pyg(batch))) == list(map(parts, problems))
    assert [len(own.failed) for own in from_pyg(Batch.from_data_list([path(), path()]), control=[0])] == [2, 2]


def test_a_subgraph_keeps_its_ids():
    problem = gnnpr.generate("ibm", "cut")
    part = from_pyg(to_pyg(problem).subgraph(torch.arange(3, 18)), control=0)
    ids = [node.id for node in problem.nodes[3:]]
    assert [node.id for node in part.nodes] == ids
    assert part.circuits == tuple(link for link in problem.circuits if link.source in ids and link.target in ids)


@pytest.mark.parametrize("convert", ["float", "double", "half", "bfloat16"])
def test_demands_that_went_through_a_short_float_still_fit_one_step(convert):
    data = path()
    data.demand = getattr(data.demand, convert)()[:, None]
    problem = from_pyg(data, control=[0])
    assert [node.demand for node in problem.nodes] == [0, Fraction(1, 5), Fraction(4, 5)]
    assert gnnpr.score(problem, [1, 2]).steps == 1


def test_edges_in_one_direction_or_in_both_are_the_same_links():
    one = path(edge_demand=torch.tensor([0, 1.5]))
    edge_index, edge_demand = to_undirected(one.edge_index, one.edge_demand)
    both = path(edge_index=edge_index, edge_demand=edge_demand, control=torch.tensor([True, False, False]))
    assert from_pyg(one, control=0).circuits == from_pyg(both).circuits == (Link(0, 1), Link(1, 2, Fraction(3, 2)))


@pytest.mark.parametrize(
    ("data", "control", "words"),
    [
        (path(), None, "no node is a control node"),
        (path(), [3], "from 0 to 2"),
        (path(), "hub", "positions of nodes"),
        (path(demand=torch.ones(2)), 0, "demand has 2 values, for 3 nodes"),
        (path(demand=torch.tensor([0, 1, torch.nan])), 0, "demand of node 2"),
        (path(edge_index=torch.tensor([[0], [7]])), 0, "edge_index"),
        (path(edge_index=torch.tensor([[0, 1], [1, 0]]), edge_demand=torch.tensor([1, 2])), 0, "each direction"),
        (HeteroData(), 0, "HeteroData"),
    ],
)
def test_bad_graphs_are_refused_by_name(data, control, words):
    with pytest.raises(gnnpr.InputError, match=words):
        from_pyg(data, control)
