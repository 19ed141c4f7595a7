"""Likely and cautious times of return, against worlds that are drawn here and scored as plans of their own."""

import json

import numpy as np
import pytest
from scipy.stats import lognorm

import gnnpr
from gnnpr import Crew, Link, Node, Problem, Shift
from gnnpr.formats.plans import plan_json, return_columns
from gnnpr.formats.times import HOUR
from gnnpr.service import returns

SIZE = 12
ROSTER = [Crew("day", shift=Shift(0, 12, 24)), Crew("late", available_from=3), Crew("always")]


def tree(work, spread=0, **settings):
    nodes = [Node(v, 1 + v % 4, round(float(work[v - 1]), 2), spread=spread) for v in range(1, SIZE + 1)]
    links = [Link(v // 3, v, capacity=25) for v in range(1, SIZE + 1)]
    return Problem([Node(0, 0, 0, True), *nodes], links, step_length=HOUR, **settings)


@pytest.mark.parametrize(
    ("service", "seconds"),
    [("connected", 60), *(pytest.param(*case, marks=pytest.mark.slow) for case in [("flow", 60), ("connected", 0)])],
    ids=["connected", "flow", "with no time to simulate"],
)
def test_nine_in_ten_returns_come_before_the_cautious_time(service, seconds, monkeypatch):
    monkeypatch.setattr(returns, "_SECONDS", seconds)
    work = lognorm(0.5, scale=2 + np.arange(SIZE) % 3)
    problem = tree(work.mean(), float(work.std()[0] / work.mean()[0]), roster=ROSTER, service=service)
    plan = gnnpr.score(problem, problem.failed)
    promised, expected = return_columns(plan), returns.outlook(plan)
    worlds = [
        gnnpr.score(tree(draw, roster=ROSTER, service=service), plan.routes)
        for draw in work.rvs((150, SIZE), random_state=np.random.default_rng(7))
    ]
    back = np.array([return_columns(world)["full_time"][1:] for world in worlds])
    in_time = {name: (back <= promised[f"{name}_time"][1:]).mean() for name in ("p50", "p90")}
    within = np.mean([expected.loss[0] <= world.lost_utility <= expected.loss[1] for world in worlds])
    if seconds:
        assert in_time == {"p50": pytest.approx(0.5, abs=0.07), "p90": pytest.approx(0.9, abs=0.04)}
        assert within == pytest.approx(0.8, abs=0.1)
    else:
        assert expected.worlds == 0 and in_time["p50"] > 0.45 and in_time["p90"] > 0.85


def test_one_job_is_back_at_its_own_percentiles(storm):
    plan = gnnpr.score(storm(roster=None, damage="id,work\nA,2-6h\n", clock="2026-12-21 00:00 UTC"), ["A"])
    record = json.loads(plan_json(plan))
    source, place = record["returns"][:2]
    assert (source["p90_step"], source["p90_at"]) == (0, None)
    assert "T03:10" < place["p50_at"][10:] < "T03:45" and "T05:20" < place["p90_at"][10:] < "T06:40"
    assert [record["lost_utility_p10"], record["lost_utility_p90"]] == pytest.approx([30 * 2, 30 * 6], rel=0.12)


def test_one_spread_serves_the_jobs_without_their_own(storm):
    assert "p90_step" not in return_columns(gnnpr.score(tree([2] * SIZE), range(1, SIZE + 1)))
    problem = storm(roster=None, damage="id,work\nC,10\n", spread="50%")
    columns = return_columns(gnnpr.score(problem, ["C"]))
    assert columns["full_step"][-1] == 10 and columns["p90_step"][-1] == pytest.approx(17, abs=2)
    with pytest.raises(gnnpr.InputError, match="as in 30%"):
        storm(spread="50")
