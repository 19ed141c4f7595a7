"""Re-planning a roster, and what one more crew is worth."""

import pytest

import gnnpr
from gnnpr import InputError
from gnnpr.report import write

L2 = ("A", "B")
DRIVES = "hours,S,A,B,L2,C\nS,0,1.5,4,3,1\nA,1.5,0,2,1,2\nB,4,2,0,1,5\nL2,3,1,1,0,4\nC,1,2,5,4,0\n"
ROSTER = "name,base,skills,shift\nNorth,S,line,\nSouth,C,,00:00-06:00\n"
ROUTES = {"North": ["A", "C"], "South": [L2]}


@pytest.fixture
def problem(storm):
    """By ROUTES, North mends A in 1.5–3.5 and C in 5.5–6.5. South begins L2 at 4, and ends it at 25 after a night."""
    return storm(roster=ROSTER, travel=DRIVES, clock="2026-12-21 00:00")


def ends(result):
    return {job: visit.end for job, visit in zip(result.order, result.timetable.visits, strict=True)}


@pytest.mark.parametrize("through_file", [False, True])
@pytest.mark.parametrize("step", [1, 2, 3, 5, 6, 7, 12, 25])
def test_routes_followed_as_written_keep_their_times(problem, tmp_path, step, through_file):
    plan = gnnpr.score(problem, ROUTES)
    assert ends(plan) == {"A": 3.5, "C": 6.5, L2: 25}
    for now in step, step + 1:
        write(plan, tmp_path / "plan.csv")
        new = gnnpr.replan(
            problem, tmp_path / "plan.csv" if through_file else plan, now, as_planned=True, max_iterations=50
        )
        utility = {node.id: node.utility for node in problem.nodes}
        rest = sum(utility[v] * max(ends(plan)[r.element] - (now - 1), 0) for r in plan.schedule for v in r.restored)
        assert new.lost_utility <= new.revision.old_order_loses == rest
        assert set(new.order) == {job for job, end in ends(plan).items() if end > now - 1}
        plan = new


def test_crews_go_on_from_their_last_repair_and_drive_to_new_damage(problem):
    marks = {"done": ["A", "C"], "work_left": {L2: 1, "B": 2}}
    new = gnnpr.replan(problem, gnnpr.score(problem, ROUTES), 9, **marks, max_iterations=50)
    assert new.routes == {"North": ["B"], "South": [L2]}
    assert ends(new) == {"B": 8 + 5 + 2, L2: 25}
    assert any("with crew South" in line for line in new.revision.changes)


def test_the_jobs_of_a_crew_that_has_left_go_to_the_others(problem):
    fewer = problem.replace(roster=problem.roster[1:])
    new = gnnpr.replan(fewer, gnnpr.score(problem, ROUTES), 3, work_left={"A": 1}, max_iterations=50)
    assert set(new.routes["South"]) == {"A", "C", L2}
    assert not new.problem.under_way


def test_a_roster_that_is_forgotten_is_asked_for(problem, storm, tmp_path):
    write(gnnpr.score(problem, ROUTES), tmp_path / "plan.csv")
    with pytest.raises(InputError, match="--roster"):
        gnnpr.replan(storm(roster=None), tmp_path / "plan.csv", 2)


def test_one_more_crew_of_each_kind(storm):
    roster = "name,skills\nOne,line\nTwo,line\nThree,cable\n"
    problem = storm(roster=roster, damage="id,demand,skill\nA,2,cable\nC,3,cable\nB,1,line\n")
    found = gnnpr.compare_crews(problem, method="exact", time_limit=None)
    assert [(row.crews, row.like and row.like.name, row.result.lost_utility, row.full) for row in found] == [
        (3, None, 30 * 1 + 5 * 4, 5),
        (4, "One", 50, 5),
        (4, "Three", 30 * 1 + 5 * 2, 3),
    ]
    with pytest.raises(InputError, match="takes no counts"):
        gnnpr.compare_crews(problem, [1, 2])
