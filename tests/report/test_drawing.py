"""Layouts and plots."""

import brute_force
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import gnnpr
from gnnpr import Link, Node, Problem
from gnnpr.report import plot_network, plot_utility
from gnnpr.report.layout import layout


@settings(max_examples=25)
@given(st.booleans().flatmap(lambda two_layers: brute_force.problems(two_layers=two_layers)))
def test_the_area_under_the_line_is_the_total_utility(problem):
    result = gnnpr.solve(problem, "random")
    steps, levels = plot_utility(result, Figure().subplots()).lines[0].get_data()
    assert np.diff(steps) @ levels[:-1] == pytest.approx(float(brute_force.total(problem, result.order)))


@settings(max_examples=40)
@given(brute_force.problems())
def test_every_node_gets_a_place_of_its_own(problem):
    points = layout(problem)
    assert ((points >= 0) & (points <= 1)).all()
    assert len(np.unique(points.round(3), axis=0)) == len(problem.nodes)


def test_coordinates_are_kept_and_gaps_are_filled_between_neighbours():
    nodes = [Node(0, control=True, position=(0, 0)), Node(1), Node(2, position=(400, 200))]
    assert layout(Problem(nodes, [Link(0, 1), Link(1, 2)])) == pytest.approx(np.array([[0, 0], [0.5, 0.25], [1, 0.5]]))


@pytest.mark.parametrize("side", [10, 45])
def test_without_coordinates_a_grid_unfolds(side):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))
    points = layout(Problem.from_networkx(graph, control=0))
    assert max(np.linalg.norm(points[a] - points[b]) for a, b in graph.edges) < 3 / side


def test_names_in_plots_are_not_mathematics():
    name = r"$\broken{$"
    result = gnnpr.solve(Problem([Node(name, control=True), Node("island")], [], name=name), "ratio")
    figure = Figure()
    network, utility = figure.subplots(2)
    plot_network(result, network)
    plot_utility(result, utility)
    figure.draw_without_rendering()  # raises on broken mathematics
    assert [text.get_text() for text in network.texts] == [name, "island"]


@settings(max_examples=25)
@given(brute_force.problems(), st.sampled_from([2, 3, [1, 3]]))
def test_with_crews_the_area_above_the_line_is_the_lost_utility(problem, crews):
    result = gnnpr.solve(Problem(problem.nodes, problem.links, problem.resources, crews=crews), "random")
    steps, levels = plot_utility(result, Figure().subplots()).lines[0].get_data()
    assert np.diff(steps) @ (levels[-1] - np.array(levels[:-1])) == pytest.approx(result.lost_utility)
