"""`gnnpr plan` and `gnnpr score` under a rule of service and a roster."""

import json
from pathlib import Path

import pytest

from gnnpr import planner
from gnnpr.errors import SimulationError

FILES = {
    "buses.csv": "id,utility,demand,control\nplant,0,0,1\ntown,10,0,0\nfarm,1,0,0\n",
    "lines.csv": "id,source,target,demand,capacity\nL1,plant,town,1,4\nL2,plant,town,2,9\nL3,plant,farm,3,5\n",
    "order.txt": "L1\nL3\nL2\n",
    "crews.csv": "crew\nNorth\nSouth\n",
    "routes.csv": "crew,element\nNorth,L3\nNorth,L1\nSouth,L2\n",
}
NETWORK = "buses.csv", "--links", "lines.csv", "--repeated-links", "parallel"


@pytest.fixture(autouse=True)
def _files(run):
    for name, text in FILES.items():
        Path(name).write_text(text)


def lines(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_score_shows_what_connectivity_costs(run, monkeypatch):
    monkeypatch.setattr("gnnpr.report.analysis.COMPARISON_SECONDS", 1000)  # the machine may be busy
    monkeypatch.setattr("gnnpr.solvers.methods._CONNECTIVITY_SECONDS", 1000)
    shown = lines(run("score", *NETWORK, "order.txt", "--service", "flow", "--max-iterations", "200").out)
    # Yours: 7 × 3 + 6 × 2. The best begins with L2: 11 + 2 + 1 × 3.
    assert shown[3:6:2] == ["Your order 33 33", "Connectivity plan 33 33"] and shown[4].endswith("16 50")
    assert shown[7].endswith("avoids 17 (51.52%) of your order's loss.")
    assert shown[-8:-6] == [
        "Counted by connectivity alone, yours would seem to lose 3.",
        "Planning by connectivity alone costs 17 more than the best plan under flow limits.",
    ]


def test_score_rates_routes_and_writes_their_sheets(run):
    printed = run("score", *NETWORK, "routes.csv", "--roster", "crews.csv", "--out", "mine.json").out
    assert lines(printed)[3].startswith("Your routes 12 ")  # the town waits a step, and the farm two
    assert json.loads(Path("mine.json").read_text())["routes"]["South"] == [["plant", "town", "L2"]]
    assert "would overwrite an input" in run("score", *NETWORK, "routes.csv", "--out", "routes.csv", code=2).err


def test_a_failing_simulator_leaves_the_best_plan_so_far_and_its_message(run, monkeypatch):
    def solve(problem, *_, **__):
        error = SimulationError("the flow did not converge.")
        error.result = planner.score(problem, problem.failed)
        raise error

    monkeypatch.setattr(planner, "solve", solve)
    printed = run("plan", *NETWORK, "--service", "flow", "--out", "plan.json", code=2)
    assert printed.err.endswith("Error: the flow did not converge.\n") and "3 repairs" in printed.out
    assert json.loads(Path("plan.json").read_text())["lost_utility"] == 17
