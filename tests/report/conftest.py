"""Two plans that are small enough to work out by hand."""

import copy
from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

import gnnpr
from gnnpr import Link, Node, Problem, Stage
from gnnpr.model.details import Details, Figure, Listing, Operation, Series, Switch
from gnnpr.model.roster import Clock, Crew, Shift, Travel


@pytest.fixture
def grid():
    """Under a DC flow, the town gets 4 of its 10 MW from step 1 and all from step 3; the farm its 1 MW from step 6.

    That loses 7 + 7 + 1 + 1 + 1 = 17. Connectivity leaves the second line for last, and loses 7 × 3 + 6 × 2 = 33.
    """
    nodes = [Node("plant", 0, 0, True, position=(0, 0)), Node("town", 10, 0, position=(4, 0))]
    nodes.append(Node("farm", 1, 0, position=(0, 3)))
    links = [
        Link("plant", "town", 1, id="L1", capacity=4, reactance=3),
        Link("plant", "town", 2, id="L2", capacity=9, reactance=1),
        Link("plant", "farm", 3, id="L3", capacity=5, reactance=1),
    ]
    problem = Problem(nodes, links, service="dc", unit="MW")
    return gnnpr.score(problem, [("plant", "town", "L1"), ("plant", "town", "L2"), ("plant", "farm")])


@pytest.fixture(params=["clock", "step_length"])
def timed(request, grid):
    """The same plan, in steps of two hours that each hold 4 of work. It comes with the words for when its repairs end.

    The first two end in one step, after 30 and 90 minutes, and the last after 3 hours. That loses 5.5 + 7 + 1.5 MWh.
    """
    step = timedelta(hours=2)
    if request.param == "clock":
        problem, ends = grid.problem.replace(clock=Clock(datetime(2027, 1, 4, 6), step)), ["06:30", "07:30", "09:00"]
    else:
        problem, ends = grid.problem.replace(step_length=step), ["30 min", "1 h 30", "3 h"]
    return gnnpr.score(problem.replace(resources=4), grid), ends


@pytest.fixture
def storm():
    """From Saturday 22:00, in the night in which 02:00 becomes 03:00. Every drive takes half an hour.

    North works 0.5–2.5 at 007, and 3–5 on the line. South is on duty in 1–3 and from 25, so works 1.5–3 and 25–25.5.
    The nodes wait 2.5, 5 and 25.5 hours, which loses 250 + 200 + 255 = 705 customer-hours.
    """
    nodes = [
        Node("depot", 0, 0, True, position=(10.0, 60.0)),
        Node("007", 100, 2, name="Mill", position=(10.2, 60.0)),
        Node("7", 40, 0, name="Ålen", position=(10.2, 60.2)),
        Node("3-4", 10, 2, position=(10.0, 60.1)),
    ]
    links = [Link("depot", "007"), Link("007", "7", 2, id="1E5"), Link("depot", "3-4")]
    places = ["depot", "007", ("007", "7"), "3-4"]
    problem = Problem(
        nodes,
        links,
        name="Storm",
        roster=[Crew("North", "depot"), Crew("South", "depot", ["pole"], shift=Shift(1, 2, 24)), Crew("Spare")],
        travel=Travel(places, [[0.5 * (a != b) for b in places] for a in places]),
        clock=Clock(datetime(2027, 3, 27, 22, tzinfo=ZoneInfo("Europe/Oslo"))),
        unit="customers",
    )
    return gnnpr.score(problem, {"North": ["007", ("007", "7")], "South": ["3-4"]})


@pytest.fixture(autouse=True)
def _no_deadline(monkeypatch):
    """On a busy machine, the comparison plan would otherwise run out of time."""
    monkeypatch.setattr("gnnpr.report.analysis.COMPARISON_SECONDS", 1000)


@pytest.fixture
def detailed(storm):
    """The storm under a made-up rule that tells all that a rule can. Service falls at 1, and is whole from 27."""
    details = Details(
        figures=[Figure("water lost", 1234.56, "m³")],
        switching=[Operation(0.5, "V1", True, -10, 1), Operation(2.5, "V1", False, 100, 1)],
        listings=[Listing("pairs", ["source", "target", "amount", "back_at"], [["depot", "3-4", 2.5, None]])],
        series=[Series("tank levels", "m", [0, 10, 27], {"<b>Tower": [4, 0, 3]})],
        notes=["Phases are left out."],
        switches=[Switch("V1", "depot", "007", False, valve=True)],
        feeders=[[None] * 4, [None, "East", None, None], *[[None, "West", "West", None]] * 2],
        service=Series("", "", [0, 1, 2.5, 5, 27], {"served": [90, 0, 100, 140, 150], "full": [150] * 5}),
        outages={"007": [(1, 2), (2.25, 2.5)], "3-4": [(0, 27)]},
    )
    restoration = copy.copy(storm.restoration)
    restoration.__class__ = type("Detailed", (type(restoration),), {"details": details})
    return replace(storm, restoration=restoration)


@pytest.fixture
def staged():
    """From 06:00, trees are cleared until 08:00, and the line is mended until 11:00: an hour late, and in overtime."""
    trees = Stage(2, "tree", task="clear trees")
    line = Link("depot", "town", 3, id="L1", earlier_stages=[trees], priority=1, deadline=4, spread=0.5)
    roster = [Crew("Trees", skills=["tree"]), Crew("Line", skills=[], shift=Shift(0, 4.5, 24), overtime=1)]
    nodes = [Node("depot", 0, 0, True), Node("town", 10, 0)]
    problem = Problem(nodes, [line], roster=roster, clock=Clock(datetime(2027, 1, 4, 6)), unit="customers")
    return gnnpr.score(problem, {"Trees": [gnnpr.StageOf(("depot", "town"), 1)], "Line": [("depot", "town")]})
