"""What all outputs must agree on: the time of each event, an estimate's mark, and load that is never served."""

import copy
import io
import json
import re
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import permutations

import brute_force
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import gnnpr
from gnnpr.dispatch.crew_counts import CrewCount
from gnnpr.report import facts, plot_crews, plot_network, plot_utility
from gnnpr.report.crew_counts import counts_json, counts_text
from gnnpr.report.page import plan_html, result_html
from gnnpr.report.terminal import plan_text, score_text
from gnnpr.report.workbook import plan_workbook


def workbook(result):
    return openpyxl.load_workbook(io.BytesIO(plan_workbook(result)))


def in_words(result):
    """Each output that has a summary, as text."""
    summary = str(list(workbook(result)["Summary"].values))
    return [
        plan_text(result),
        score_text(result, result),
        plan_html(result).replace("<span>", ""),
        result_html(result),
        summary,
    ]


def test_in_real_time_each_gain_stands_beside_its_repair_and_its_one_time(timed):
    result, ends = timed
    lines = [" ".join(line.split()) for line in plan_text(result).splitlines()]
    assert all("14 MWh" in text for text in in_words(result))
    assert "3 repairs in 3 h" in lines[2] and "step" not in " ".join(lines[2:]).lower()
    assert lines[6].endswith(f"{ends[2]}; 0 of 11 MW served at first")
    for line, end, gain in zip(lines[-3:], ends, ["+4", "+6", "+1"], strict=True):
        assert f"{end} link" in line and f" {gain} " in line
    finishes = [row[4] for row in list(workbook(result)["Crew 1"].values)[4:]]
    assert [cell if isinstance(cell, str) else f"{cell:%H:%M}" for cell in finishes] == ends
    assert 'd="M0 90H0V90.0H80V57.3H240V8.2H480V0.0' in result_html(result)  # 480 pixels are 3 hours
    assert plot_network(result, Figure().subplots()).collections[-1].get_array().tolist() == [0, 0.75, 1.5]

    counts = [CrewCount(1, result, 1, 1, 2)]
    row = " ".join(counts_text(counts).replace("Mon", "").splitlines()[3].split())
    assert row.endswith(" ".join([ends[1], ends[1], ends[2], ends[2]]))
    assert [line.get_ydata()[0] for line in plot_crews(counts).axes[1].lines] == [3, 1.5, 1.5]
    if result.problem.clock:
        assert json.loads(counts_json(counts))["counts"][0]["half_at"] == "2027-01-04T07:30:00"


def test_every_output_of_a_replan_begins_at_its_exact_time(timed):
    """After 45 minutes, the second line has 45 more to go. That loses 5.25 + 1.5 MWh."""
    plan, ends = timed
    result = gnnpr.replan(plan.problem, plan, 1.375, as_planned=True, max_iterations=100)
    start = "06:45" if plan.problem.clock else "45 min"
    lines, page = [" ".join(line.split()) for line in plan_text(result).splitlines()], plan_html(result)
    assert all("6.75 MWh" in text for text in in_words(result)) and "2 repairs in 2 h 15, done by" in lines[2]
    assert re.search(rf"{start} (Mon )?{ends[1]} link L2", lines[-2])
    assert re.search(rf"What changed, from (Mon 4 Jan )?{start}<", page)
    data = json.loads(re.search(r'id="data"[^>]*>(.*?)</script>', page)[1])
    assert data["plan"]["times"] == [0.375, 0.75, 1.5] and data["curves"][1][0][0] == 0.375
    assert data["clock"]["moments"][0].endswith(start)
    assert min(time for marks in data["clock"]["ticks"] for time, *_ in marks) >= 0.375
    assert "H160V8.2H480" in result_html(result)  # 480 pixels are 135 minutes
    times, levels = plot_utility(result, Figure().subplots()).lines[0].get_data()
    assert times[0] == 0.375 and 2 * np.diff(times) @ (11 - levels[:-1]) == pytest.approx(6.75)
    assert plot_network(result, Figure().subplots()).collections[-1].get_clim() == (0.375, 1.5)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_of_repairs_that_end_together_each_has_the_gain_that_it_brings(order):
    nodes = [
        gnnpr.Node("plant", 0, 0, True),
        gnnpr.Node("town", 80, 0),
        gnnpr.Node("farm", 3, 0),
        gnnpr.Node("shed", 0, 0),
    ]
    links = [gnnpr.Link("plant", node.id, 2, capacity=100) for node in nodes[1:]]
    problem = gnnpr.Problem(nodes, links, crews=3, service="flow", step_length=timedelta(hours=1))
    rows = facts.rows(gnnpr.score(problem, [links[place][:2] for place in order]), 3)
    assert [(row.gain, row.restored) for row in rows] == [
        [("+80", "town"), ("+3", "farm"), ("0", "")][k] for k in order
    ]


def test_in_real_time_a_repair_after_full_service_is_not_said_to_lead_to_more():
    nodes = [gnnpr.Node("plant", 0, 0, True), gnnpr.Node("town", 5, 1), gnnpr.Node("shed", 0, 0)]
    links = [gnnpr.Link("plant", "town", 1), gnnpr.Link("plant", "shed"), gnnpr.Link("town", "shed", 1)]
    problem = gnnpr.Problem(nodes, links, 10, step_length=timedelta(hours=1))  # all three end in one step
    rows = facts.rows(gnnpr.score(problem, ["town", ("plant", "town"), ("town", "shed")]), 3)
    assert [row.restored for row in rows] == ["nothing yet", "town", ""]


@settings(max_examples=20)
@given(brute_force.problems(), st.sampled_from([1, 2, [1, 3]]))
def test_in_real_time_the_area_above_the_line_is_the_stated_loss(problem, crews):
    result = gnnpr.solve(problem.replace(crews=crews, step_length=timedelta(minutes=20)), "random")
    times, levels = plot_utility(result, Figure().subplots()).lines[0].get_data()
    assert np.diff(times) @ (levels[-1] - np.array(levels[:-1])) == pytest.approx(result.lost_utility)


@pytest.mark.parametrize(
    ("work", "clock"), [*((work, False) for work in (1e-6, 0.3, 700, 10**7, 1e15)), (1e-6, True), (69_000_000, True)]
)
def test_a_plan_of_any_length_gets_an_axis_in_real_time(work, clock):
    """The longest with a clock ends shortly before the year 9999."""
    time = {"clock": gnnpr.Clock(datetime(2027, 1, 1))} if clock else {"step_length": timedelta(hours=1)}
    result = gnnpr.score(gnnpr.Problem([gnnpr.Node("a", 1, work, True)], [], **time), ["a"])
    ticks = plot_utility(result, Figure().subplots()).get_xticks()
    assert all(in_words(result)) and ticks[0] == 0 and ticks[-1] <= work and len(ticks) <= 11
    assert len(ticks) >= 3 or work < 0.01


def test_an_estimated_loss_is_marked_wherever_it_stands(grid):
    restoration = copy.copy(grid.restoration)
    restoration.estimated = True
    for result, marked in (grid, False), (replace(grid, restoration=restoration), True):
        legend = plot_utility(result, Figure().subplots()).get_legend().get_texts()[0].get_text()
        counts = [CrewCount(1, result, 3, 3, 6)]
        assert {"about 17" in text for text in [*in_words(result), legend, counts_text(counts)]} == {marked}
        assert json.loads(counts_json(counts))["counts"][0]["estimated"] is marked


@pytest.mark.parametrize(("supply", "said"), [(11, False), (10.5, False), (7, True)])
def test_load_that_even_the_whole_network_cannot_serve_is_stated(grid, supply, said):
    plant, *others = grid.problem.nodes
    short = grid.problem.replace(nodes=[plant._replace(supply=supply), *others])
    whole = short.replace(links=[link._replace(demand=0) for link in short.circuits])
    for result in gnnpr.score(short, grid), gnnpr.score(whole, []):
        assert {f"serves only {supply} of its load of 11 MW" in text for text in in_words(result)} == {said}
