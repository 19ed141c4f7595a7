"""Re-plans with stages, crews on their way, and the past that a rule replays; and what they tell the crews."""

import csv
import json
from pathlib import Path

import pytest

import gnnpr
from gnnpr import Crew, InputError, Link, Node, Problem, StageOf
from gnnpr.formats import read_order
from gnnpr.formats.plans import plan_json
from gnnpr.formats.scenario_file import scenario_json
from gnnpr.model.revision import History
from gnnpr.report import write
from gnnpr.service.base import OwnFunction

L2 = ("A", "B")
CLEAR = StageOf(L2, 1)
DAMAGE = "id,stage,work,skill,after\nL2,1 clear,2h,tree,\nL2,2 mend,3h,line,\nC,,1h,line,L2\nA,,1h,line,\n"
ROUTES = {"Saws": [CLEAR], "Wires": ["A", L2, "C"]}
QUICK = {"max_iterations": 50}


@pytest.fixture
def staged(storm):
    """By ROUTES, Saws clears L2 in 0–2. Wires mends A in 0–1, L2 in 2–5 and C in 5–6."""
    roster = "name,skills\nSaws,tree\nWires,line\n"
    return lambda damage=DAMAGE: storm(damage=damage, roster=roster, clock="2026-12-21 00:00 UTC")


@pytest.fixture
def sheet(tmp_path):
    """A plan's CSV, with cells changed in the rows of these numbers, and further rows."""

    def marked(plan, changes=(), *added):
        write(plan, path := tmp_path / "plan.csv")
        rows = [*csv.DictReader(path.read_text("utf-8-sig").splitlines()), *added]
        for number, cells in dict(changes).items():
            rows[number].update(cells)
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, {name: None for row in rows for name in row})
            writer.writeheader()
            writer.writerows(rows)
        return path

    return marked


def ends(result):
    return {job: result.timetable.times_of(position)[1] for position, job in enumerate(result.order)}


@pytest.mark.parametrize("suffix", ["csv", "json", "xlsx"])
def test_a_plan_with_stages_is_read_back(staged, tmp_path, suffix):
    write(gnnpr.score(staged(), ROUTES), path := tmp_path / f"plan.{suffix}")
    assert read_order(path, staged()) == ROUTES


def test_a_stored_plan_with_stages_opens(staged):
    new = gnnpr.replan(staged(), Path(__file__).parent / "stored/replan-v4-stages.csv", 4, as_planned=True, **QUICK)
    assert ends(new) == {L2: 5, "C": 6}


@pytest.mark.parametrize("through_file", [False, True])
def test_stages_followed_as_written_keep_their_times(staged, sheet, through_file):
    plan = gnnpr.score(staged(), ROUTES)
    planned = ends(plan)
    for step in 1.5, 3, 4, 6, 7:
        plan = gnnpr.replan(staged(), sheet(plan) if through_file else plan, step, as_planned=True, **QUICK)
        assert ends(plan) == {job: end for job, end in planned.items() if end > step - 1}
        assert not plan.revision.moves and not plan.revision.slipped


def test_a_stage_that_overruns_holds_up_the_next_and_each_crew_is_told(staged, sheet):
    path = sheet(gnnpr.score(staged(), ROUTES), {0: {"work_left": "30 min"}})
    new = gnnpr.replan(staged(), path, 4, as_planned=True, **QUICK)
    assert (ends(new), new.problem.under_way) == ({CLEAR: 3.5, L2: 6.5, "C": 7.5}, {CLEAR: 1})
    assert new.revision.slipped == (("B", 5, 6.5), ("C", 6, 7.5))
    assert new.revision.changes[len(new.revision.notes) :][:2] == (
        "Crew Saws moves link L2: Ash – Beck (clear): Mon 21 Dec 03:00 to 03:30 (was Mon 21 Dec 00:00 to 02:00).",
        "Crew Wires moves link L2: Ash – Beck (mend): Mon 21 Dec 03:30 to 06:30 (was Mon 21 Dec 02:00 to 05:00).",
    )
    move = json.loads(plan_json(new))["revision"]["moves"][0]
    assert (move["element"], move["stage"], move["after"]) == (["A", "B"], 1, {"crew": "Saws", "start": 3, "end": 3.5})


@pytest.mark.parametrize(
    ("damage", "marks"),
    [
        (DAMAGE, {0: {"status": "done"}}),
        (DAMAGE, {2: {"status": "on site"}}),
        (DAMAGE, {2: {"work_left": "2.99999999"}}),
        (DAMAGE.replace("L2,1 clear,2h,tree,\n", ""), {}),
    ],
)
def test_ways_to_say_that_a_stage_is_done(staged, sheet, damage, marks):
    path = sheet(gnnpr.score(staged(), ROUTES), marks | {1: {"status": "done"}})
    assert ends(gnnpr.replan(staged(damage), path, 3, **QUICK)) == pytest.approx({L2: 5, "C": 6})


def test_a_stage_that_the_list_gains_at_the_end_takes_no_mark_of_another(staged, sheet):
    path = sheet(gnnpr.score(staged(), ROUTES))
    new = gnnpr.replan(staged(DAMAGE + "L2,3 tidy,4h,tree,\n"), path, 4, as_planned=True, **QUICK)
    assert (ends(new), new.revision.new) == ({StageOf(L2, 2): 5, L2: 9, "C": 10}, (L2,))


def test_the_jobs_of_a_crew_that_has_left_are_gained_though_their_times_stand(staged, storm):
    relieved = storm(damage=DAMAGE, roster="name,skills\nAxes,tree\nWires,line\n", clock="2026-12-21 00:00 UTC")
    new = gnnpr.replan(relieved, gnnpr.score(staged(), ROUTES), 1, **QUICK)
    assert [(move.before.crew, move.after.crew) for move in new.revision.moves] == [(None, "Axes")]
    assert "from a crew that has left" in new.revision.changes[-1]


def test_an_order_may_name_stages_as_a_damage_list_does(staged, tmp_path):
    (path := tmp_path / "order.csv").write_text("id,stage\nL2,1 clear\nA,\nL2,2 mend\nC,assessed\n")
    assert read_order(path, staged()) == [CLEAR, "A", L2, "C"]


def test_new_rows_bring_stages_order_and_priority_and_keep_them(staged, sheet):
    added = [
        {"element": "C", "stage": 1, "work_left": "8h", "skill": "Tree"},
        {"element": "B", "work_left": "1h", "skill": "line", "after": "L2"},
        {"element": "L3", "work_left": "1h", "skill": "line", "priority": "1", "deadline": "02:00"},
    ]
    plan = gnnpr.score(staged(), ROUTES)
    for step in 2, 2.5:
        plan = gnnpr.replan(staged(), sheet(plan, {}, *added), step, as_planned=True, max_iterations=500)
        assert ends(plan) == {CLEAR: 2, ("S", "C"): 2, L2: 5, "B": 6, StageOf("C", 1): 10, "C": 11}
        added = []
    with pytest.raises(InputError, match=r"line 6, under after: 'L9'"):
        gnnpr.replan(staged(), sheet(gnnpr.score(staged(), ROUTES), {}, {"element": "B", "left": 1, "after": "L9"}), 2)


@pytest.mark.parametrize(("step", "arrival"), [(2, 4), (7, 8)])
def test_a_crew_en_route_keeps_its_job_and_the_rest_of_its_drive(storm, sheet, step, arrival):
    drives = "hours,S,A,C\nS,0,1,4\nA,1,0,1\nC,4,1,0\n"
    problem = storm(damage="id,work\nC,1\nA,1\n", roster="name,base\nNorth,S\n", travel=drives)
    plan = gnnpr.score(problem, ["C", "A"])
    assert gnnpr.replan(problem, plan, step, **QUICK).order == ["A", "C"]
    for new in (
        gnnpr.replan(problem, sheet(plan, {0: {"status": "En route"}}), step, **QUICK),
        gnnpr.replan(problem, plan, step, en_route=["C"], **QUICK),
    ):
        assert ends(new) == {"C": arrival + 1, "A": arrival + 3}
        assert "En route: C (Cove) with crew North (1 left)." in new.revision.notes
    assert ends(gnnpr.replan(problem, sheet(new), step + 1, **QUICK)) == ends(new)
    assert ends(gnnpr.replan(problem, sheet(new), arrival + 2, as_planned=True, **QUICK)) == {"A": arrival + 3}


def test_a_job_in_overtime_has_its_work_left(storm):
    roster = "name,shift,overtime\nNorth,00:00-04:00,2h\n"
    problem = storm(damage="id,work\nA,5h\n", roster=roster, clock="2026-12-21 00:00 UTC")
    for step in 4, 5.5:
        assert ends(gnnpr.replan(problem, gnnpr.score(problem, ["A"]), step, as_planned=True, **QUICK)) == {"A": 5}


@pytest.mark.parametrize(("least", "changes"), [(None, 1), (0, 2), (2, 1), ("50%", 0)])
def test_a_job_goes_to_another_crew_only_if_that_saves_enough(least, changes):
    """Of a loss of 1,223, an idle crew saves 100 by taking `large`, and then 1 more by taking `small`."""
    nodes = [Node("first", 1000, 1), Node("large", 110, 1), Node("small", 1, 1)]
    links = [Link("hub", node.id) for node in nodes]
    problem = Problem([Node("hub", 0, 0, True), *nodes], links, roster=map(Crew, "XYZ"), step_length=gnnpr.Clock.step)
    plan = gnnpr.score(problem, {"X": ["first", "large", "small"]})
    new = gnnpr.replan(problem, plan, 1, min_saving=least, max_iterations=2000)
    assert len(new.revision.by_crew.get("X", {}).get("lost", ())) == changes


def test_new_damage_on_a_saved_scenario_is_driven_to_at_its_speed(storm, sheet, tmp_path, caplog):
    made = {"roster": "name,base\nNorth,S\n", "speed": "11.12km/h"}
    (saved := tmp_path / "saved.json").write_text(scenario_json(storm(damage="id,work\nA,1\n", **made)))
    problem = gnnpr.read(saved)
    path = sheet(gnnpr.score(problem, ["A"]), {0: {"status": "done"}}, {"element": "B", "work_left": 1})
    assert ends(gnnpr.replan(problem, path, 3, **QUICK)) == {"B": pytest.approx(4, abs=1e-3)}
    assert "no drives to 'B'" in caplog.text
    assert gnnpr.read(saved, damage={"B": 1}).travel.between("S", "B") == pytest.approx(2, abs=1e-3)


def test_hours_without_a_clock_are_told_in_full(storm):
    problem = storm(roster=None, damage="id,work\nA,1h\nC,9h\n", step_length="1h")
    new = gnnpr.replan(problem, gnnpr.score(problem, ["A", "C"]), 2, work_left={"A": 0.5}, **QUICK)
    assert "Crew 1 moves C (Cove): 1 h 30 to 10 h 30 (was 1 h to 10 h)." in new.revision.changes


def test_only_new_damage_is_found_late_and_not_a_new_stage_of_a_known_leak(sheet):
    problem = gnnpr.read("example:quake")
    plan = gnnpr.score(problem, problem.failed)
    leaking, whole = plan.order[-1], next(link[:2] for link in problem.links if not link.demand)
    added = [{"element": a, "link_to": b, "stage": 1, "work_left": 1} for a, b in (leaking, whole)]
    new = gnnpr.replan(problem, sheet(plan, {}, *added), 3, max_iterations=1)
    assert [job for job, terms in new.revision.terms.items() if "found" in terms] == [whole]


def test_a_rule_is_told_all_that_has_happened(staged, monkeypatch):
    told = []
    monkeypatch.setattr(OwnFunction, "carried_over", lambda rule, history, _: told.append((rule.problem, history)))
    problem = staged().replace(service=lambda failed: 9 - len(failed))
    gnnpr.replan(problem, gnnpr.score(problem, ROUTES), 4, as_planned=True, **QUICK)
    ((whole, history),) = told
    number = whole.elements.index
    assert whole.failed == problem.failed
    assert history == History(3, {}, {number("A"): 0, number(L2): 0}, {number("A"): 1})


@pytest.mark.parametrize("row", [{"element": "C", "stage": "2"}, {"element": "A", "link_to": "B", "stage": "3"}])
def test_a_new_row_cannot_follow_a_planned_repair_unseen(staged, sheet, row):
    path = sheet(gnnpr.score(staged(), ROUTES), {}, row | {"work_left": "1h"})
    with pytest.raises(InputError, match="Add a later stage to the damage list"):
        gnnpr.replan(staged(), path, step=1, **QUICK)
