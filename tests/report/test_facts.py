"""Units, dates, and the plan that stands beside the user's."""

from datetime import datetime, timedelta
from itertools import count
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest

import gnnpr
from gnnpr import Link, Node, Problem
from gnnpr.formats.dates import Dates
from gnnpr.formats.plans import plan_columns, units_of
from gnnpr.model.roster import Clock
from gnnpr.report import analysis, facts, write
from gnnpr.report.page import result_html
from gnnpr.report.terminal import plan_text
from gnnpr.scoring import result_of

OSLO = ZoneInfo("Europe/Oslo")
LONE = Problem([Node("a", 1, 6, True)], [])


@pytest.mark.parametrize(
    ("unit", "text"),
    [
        ("MW", "250 MWh"),
        ("customers", "250 customer-hours"),
        ("people", "250 person-hours"),
        ("LPS", "900 m³"),  # 1,000 L/s for 900 s
        ("m³/h", "250 m³"),
        ("GPM", "56.781 m³"),  # 15,000 US gallons
        ("CFS", "25,485 m³"),  # 900,000 cubic feet
        ("Gb/s", "250 Gb/s × hours"),
        (None, "1,000"),
    ],
)
def test_a_loss_of_1000_in_steps_of_a_quarter_of_an_hour(unit, text):
    problem = LONE.replace(unit=unit, clock=Clock(datetime(2027, 1, 1), timedelta(minutes=15)))
    assert units_of(problem).of_loss(1000) == text


def test_with_a_clock_work_is_the_time_that_a_crew_takes():
    problem = LONE.replace(resources=2, clock=Clock(datetime(2027, 1, 1), timedelta(minutes=15)))
    assert [facts.work_text(demand, problem) for demand in (4, 16, 20)] == ["30 min", "2 h", "2 h 30"]


def test_the_hour_that_comes_twice_names_its_zone():
    dates = Dates(gnnpr.score(LONE.replace(clock=Clock(datetime(2026, 10, 25, 1, 30, tzinfo=OSLO))), ["a"]))
    assert list(map(dates.brief, range(4))) == ["Sun 01:30", "Sun 02:30 CEST", "Sun 02:30 CET", "Sun 03:30"]
    assert dates.day(0) == "Sunday 25 October 2026 (the clocks change)"
    assert dates.full(23.499) == "Mon 26 Oct 00:00"


def test_an_axis_skips_the_hour_that_summer_time_skips():
    marks = Dates(gnnpr.score(LONE.replace(clock=Clock(datetime(2027, 3, 27, 23, tzinfo=OSLO))), ["a"])).ticks(4, 4)
    assert [label for _, label, _ in marks] == ["23:00", "00:00", "01:00", "03:00", "04:00"]
    assert [(time, day) for time, _, day in marks] == [(0, "Sat 27 Mar"), (1, "Sun 28 Mar"), (2, ""), (3, ""), (4, "")]


def star(simulator, size=60):
    """Node v gives v + 1 and needs a step, so connectivity's plan is to go from the last to the first."""
    nodes = [Node("hub", 0, 0, True), *(Node(v, v + 1, 1) for v in range(size))]
    return gnnpr.score(Problem(nodes, [Link("hub", v) for v in range(size)], service=simulator), range(size))


@pytest.mark.parametrize(("seconds", "most_calls"), [(0, 59), (1 / 12, 12), (0.7, 2)])
def test_a_slow_simulator_is_called_for_a_second_only(monkeypatch, seconds, most_calls):
    calls = []
    result = star(lambda failed: calls.append(failed) or sum(60 - v for v in range(60) if v not in failed))
    monkeypatch.setattr("gnnpr.solvers.budget._clock", SimpleNamespace(now=lambda: seconds * len(calls)))
    monkeypatch.setattr(analysis, "COMPARISON_SECONDS", 1)
    calls.clear()
    other, true_loss = analysis.baseline_of(result), sum((60 - v) * (59 - v) for v in range(60))
    assert len(calls) == most_calls
    if seconds == 0.7:
        assert other is None and "Gain" not in plan_text(result)
    else:
        assert other.lost_utility == pytest.approx(true_loss, rel=0.02 if seconds else 0)
        assert facts.loss(other).startswith("about") == bool(seconds)
    assert len(calls) == most_calls


def test_no_gain_is_claimed_over_a_search_that_was_too_short(monkeypatch):
    problem = star(lambda failed: sum(v + 1 for v in range(60) if v not in failed)).problem
    best, allowed = gnnpr.score(problem, range(60)[::-1]), []
    monkeypatch.setattr(analysis, "COMPARISON_SECONDS", 1)
    poor = problem.internal.failed
    monkeypatch.setattr(analysis.methods, "connectivity_plan", lambda _, seconds: allowed.append(seconds) or poor)
    assert facts.against(best, analysis.baseline_of(best)) == ("none", "the same loss") and allowed[0] < 1


def test_a_plan_too_large_to_compare_in_time_stands_alone(storm, monkeypatch):
    monkeypatch.setattr(analysis, "_MOST_JOBS", 3)
    like_crews = gnnpr.score(analysis.methods.without_roster(storm.problem), storm)
    assert "Gain" in plan_text(like_crews) and "Gain" not in plan_text(storm)


def test_no_report_of_an_estimated_plan_simulates_anything(tmp_path):
    calls = []
    problem = star(lambda failed: calls.append(failed) or {v: 1 for v in range(60) if v not in failed}).problem
    result = result_of(problem, problem.internal.failed[::-1], seconds_left=lambda: 0)
    calls.clear()
    for suffix in "csv", "json", "html", "xlsx":
        write(result, tmp_path / f"plan.{suffix}")
    assert result.estimated and "Gain" not in plan_text(result) and not calls
    assert {(row.gain, row.restored) for row in facts.rows(result, 3)} == {("?", "")}
    assert set(plan_columns(result)["utility_restored"]) == {None}


@pytest.mark.parametrize("suffix", ["csv", "json", "html", "xlsx"])
def test_a_simulator_that_breaks_down_after_scoring_does_not_cost_the_plan(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr("gnnpr.service.base._MOST_AMOUNTS", 0)
    calls = count()
    result = star(lambda failed: {v: 1 for v in range(4) if v not in failed} if next(calls) < 5 else 1 / 0, size=4)
    write(result, tmp_path / f"plan.{suffix}")
    assert next(calls) > 5 and "Lost utility 6" in " ".join(plan_text(result).split())


def test_a_notebook_shows_the_rule_and_keeps_names_as_text(grid):
    nodes = [node._replace(name="<b>\u202e") for node in grid.problem.nodes]
    shown = result_html(gnnpr.score(grid.problem.replace(nodes=nodes), grid))
    assert "<b>17 MW × steps</b>" in shown and "under a DC power flow" in shown
    assert "town (&lt;b&gt;\\u202e)" in shown and "<script" not in shown
    assert 'd="M0 90H0V57.3H160V8.2H400V0.0H480V90Z"' in shown  # 4, 10 and 11 of 11, from 0, 2 and 5 of 6 steps


def test_no_plan_is_compared_that_loses_less_by_missing_a_deadline(monkeypatch):
    problem = Problem([Node("shed", 1, 1, True, deadline=1), Node("town", 9, 1, True)], [])
    in_time, late = gnnpr.score(problem, ["shed", "town"]), gnnpr.score(problem, ["town", "shed"])
    monkeypatch.setattr(analysis, "_greedy_plan", lambda _: late)
    assert late.lost_utility < in_time.lost_utility and analysis.baseline_of(in_time) is None
    assert analysis.baseline_of(late) is late


def test_a_plan_with_stages_is_reported_under_a_simulated_rule(grid, tmp_path):
    first, *others = grid.problem.circuits
    problem = grid.problem.replace(links=[first._replace(earlier_stages=[gnnpr.Stage(1)]), *others])
    result = gnnpr.solve(problem, "greedy")
    for suffix in "html", "xlsx", "geojson":
        write(result, tmp_path / f"plan.{suffix}")
    assert "3 repairs (4 jobs)" in plan_text(result) and analysis.partial_service(result).shares[1][-1] == 100
