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


def test_under_flows_the_connectivity_plan_and_the_full_lines_are_drawn(grid):
    utility, network = Figure().subplots(2)
    plot_utility(grid, utility)
    areas = [
        np.diff(steps) @ (11 - np.array(levels[:-1])) for steps, levels in (line.get_data() for line in utility.lines)
    ]
    assert areas == pytest.approx([17, 33]) and utility.get_ylabel() == "Served (MW)"
    links, _, nodes = plot_network(grid, network).collections
    assert nodes.get_array().tolist() == [0, 3, 6]
    assert (links.get_colors()[0] != links.get_colors()[2]).any()


def test_with_a_clock_the_axis_has_dates(storm):
    ax = plot_utility(storm, Figure().subplots())
    assert ax.get_xticks()[:2].tolist() == [2, 7]  # the night is an hour short
    assert [label.get_text() for label in ax.get_xticklabels()[:2]] == ["00:00\nSun 28 Mar", "06:00"]


def test_service_that_falls_between_repairs_is_drawn_to_its_end(detailed):
    times, levels = plot_utility(detailed, Figure().subplots()).lines[0].get_data()
    assert (times[:5].tolist(), levels[:5].tolist()) == ([0, 1, 2.5, 5, 27], [90, 0, 100, 140, 150])
