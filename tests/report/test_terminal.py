"""Plans and ratings as text."""

from dataclasses import replace

import gnnpr
from gnnpr import Link, Node, Problem
from gnnpr.model.result import with_bound_of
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
        "No plan avoids more than 81.14% of this loss.",
    ]
