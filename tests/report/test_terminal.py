"""Plans and ratings as text."""

import json
from dataclasses import replace

import gnnpr
from gnnpr import Link, Node, Problem
from gnnpr.dispatch.crew_counts import CrewCount
from gnnpr.model.result import with_bound_of
from gnnpr.report.crew_counts import counts_json, counts_text, plot_crews
from gnnpr.report.terminal import plan_text, score_text

NODES = [Node("core", 0, 0, True), Node("shed", 1, 4), Node("town", 10, 0)]
LINKS = [Link("core", "shed"), Link("core", "town", 2, id="P-7")]
TOWN_FIRST = [("core", "town"), "shed"]


def lines(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_the_gain_is_over_the_greedy_rule_which_sees_behind_a_link():
    shown = lines(plan_text(gnnpr.solve(Problem(NODES, LINKS), "ratio")))
    assert shown[3].startswith("Lost utility 53; not compared with the best plan")
    assert shown[4] == "Gain over greedy -38 (253.33% more loss)"


def test_a_schedule_names_crews_and_links():
    shown = lines(plan_text(gnnpr.score(Problem(NODES, LINKS, crews=2), TOWN_FIRST)))
    assert shown[0] == "3 nodes, 2 links; 2 crews, each with resources 1 a step"
    assert shown[5] == "Total utility 53 (over the 6 steps that one crew would need)"
    assert shown[-2:] == ["1 1 1–2 link P-7: core – town 2 +10 town", "2 2 1–4 shed 4 +1 itself"]


def test_a_rating_leads_with_the_loss_and_claims_no_more_than_is_proven():
    problem = Problem(NODES, LINKS)
    given, best = gnnpr.score(problem, TOWN_FIRST[::-1]), gnnpr.score(problem, TOWN_FIRST)
    shown = lines(score_text(with_bound_of(given, best), best))
    assert shown[2:6] == ["Lost utility Total utility", "Your order 53 13", "Best plan 15 51", "Greedy rule 15 51"]
    unproven = replace(best, least_lost=10, rough_bound=False)
    shown = lines(score_text(replace(given, least_lost=10, rough_bound=False), unproven))
    assert shown[7:9] == [
        "The best plan found avoids 38 (71.70%) of your order's loss.",
        "No plan avoids more than 81.14% of this loss under connectivity.",
    ]


def test_partial_service_stands_beside_the_connectivity_plan(grid):
    shown = lines(plan_text(grid))
    assert shown[3].startswith("Lost utility 17 MW × steps;") and shown[3].endswith("under a DC power flow")
    assert shown[4] == "Gain over connectivity +16 MW × steps (48.48% less loss)"
    assert shown[6:9] == [
        "Full service from step 6; 0 of 11 MW served at first",
        "On the way 50% from step 3; 90% from step 3",
        "At their limit link L1: plant – town (2 steps)",
    ]
    assert shown[-3:-1] == ["1 1 link L1: plant – town 1 +4 part of town", "2 2–3 link L2: plant – town 2 +6 town"]


def test_a_roster_is_shown_in_hours(storm):
    shown = lines(plan_text(storm))
    assert shown[0] == "Storm: 4 nodes, 3 links; a roster of 3 crews; steps of 1 h from Sat 27 Mar 2027 22:00 CET"
    assert shown[2] == "Plan 3 repairs in 25 h 30, done by Mon 29 Mar 00:30"
    assert shown[3].startswith("Lost utility 705 customer-hours")
    assert shown[-1].startswith("3 North Sun 00:30 Sun 01:00 Sun 04:00 link 1E5")


def test_one_more_crew_of_each_kind_is_set_against_the_roster_as_it_is(storm):
    problem, (north, _, spare) = storm.problem, storm.problem.roster
    sooner = gnnpr.score(problem, {"North": ["007", ("007", "7")], "Spare": ["3-4"]})  # 3-4 waits 2 hours, not 25.5
    soonest = gnnpr.score(problem, {"North": ["007", "3-4"], "Spare": [("007", "7")]})  # 250 + 100 + 50
    counts = [
        CrewCount(3, storm, 3, 5, 26),
        CrewCount(4, sooner, 3, 5, 5, north),
        CrewCount(4, soonest, 3, 3, 5, spare),
    ]
    shown = lines(counts_text(counts))
    assert shown[4].startswith("One more like North 470 235 ") and shown[5].startswith("One more like Spare 400 305 ")
    assert shown[-1] == "Losses are in customer-hours, under connectivity."
    stored = json.loads(counts_json(counts))
    assert (stored["format_version"], stored["counts"][1]["one_more_like"]) == (2, "North")
    assert stored["counts"][1]["full_at"] == "2027-03-28T04:00:00+02:00"
    assert [bar.get_width() for bar in plot_crews(counts).axes[0].patches] == [235, 305]


def test_what_a_rule_tells_is_shown_with_dates_names_and_units(detailed):
    shown = lines(plan_text(detailed))
    assert shown[6].startswith("Full service from Mon 29 Mar 02:00")
    assert shown[7:10] == [
        "On the way 50% from Sun 28 Mar 00:30; 90% from Sun 28 Mar 04:00",  # 90 of 150 at first does not last
        "Water lost 1,235 m³",
        "Note Phases are left out.",
    ]
    assert {
        "When Valve Action Customers back Crew Place Toward",
        "Sat 27 Mar 22:30 V1 close -10 North depot 007 (Mill)",
        "007 (Mill) Sun 28 Mar 00:15 Sun 28 Mar 00:30",
        "depot node 3-4 2.5 never",
    } <= set(shown)


def test_stages_a_missed_deadline_and_the_cost_of_urgency_are_said(staged):
    shown = lines(plan_text(replace(staged, priority_cost=7)))
    assert shown[2].startswith("Plan 1 repair (2 jobs) in 5 h")
    assert "Urgent jobs first that costs 7 customer-hours" in shown
    (missed,) = (line for line in shown if line.startswith("Missed deadline"))
    assert "stage 2 of 2 ends Mon 4 Jan 11:00" in missed and missed.endswith("priority 1; due Mon 4 Jan 10:00)")
    assert shown[-2].endswith("link L1: depot – town, stage 1 of 2, clear trees 2 h")
    assert shown[-1].endswith("stage 2 of 2 3 h +10 town")
