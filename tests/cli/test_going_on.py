"""A re-plan goes on from the plan as it was made: with its rule, its clock, its travel and the jobs in hand."""

import csv
import json
from pathlib import Path

import pytest

import gnnpr
from gnnpr import InputError
from gnnpr.report import write
from gnnpr.solvers.methods import Progress

# On the equator a tenth of a degree is 11.12 km, which takes an hour at SPEED.
FILES = {
    "places.csv": "id,utility,control,longitude,latitude\nS,0,yes,0,0\nA,10,,0.1,0\nB,20,,0.2,0\nC,5,,0.4,0\n",
    "lines.csv": "id,from,to\nL1,S,A\nL2,S,B\nL3,S,C\n",
    "jobs.csv": "id,work\nA,2h\nB,90 min\n",
    "crews.csv": "name,base,skills\nNorth,S,line\n",
    "drives.csv": "minutes,S,A,B,C\nS,0,60,120,240\nA,60,0,60,180\nB,120,60,0,120\nC,240,180,120,0\n",
    "grid.csv": "id,utility,demand,control,supply\nplant,0,0,yes,500\ntown,100,0,,\n",
    # The weak line draws half the flow beside the good one, so that both carry 20 where the good one alone carries 80.
    "circuits.csv": "id,from,to,demand,capacity,reactance\n"
    "good,plant,town,1,80,1\nweak,plant,town,2,10,1\nstrong,plant,town,6,200,0.05\n",
    "order.txt": "good\nweak\nstrong\n",
}
STORM = "places.csv", "--links", "lines.csv", "--damage", "jobs.csv"
ROSTER = *STORM, "--roster", "crews.csv"
GRID = "grid.csv", "--links", "circuits.csv"
CLOCK = "--clock", "2026-12-21 06:00", "--timezone", "Europe/Oslo", "--step-length", "15min"
SPEED = "--speed", "11.12km/h"
QUICK = "--max-iterations", "100", "--json"


@pytest.fixture(autouse=True)
def _files(run):
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.fixture
def plan(run):
    return lambda *arguments: json.loads(run(*arguments, *QUICK).out)


def edit(path, change=lambda row: row, *added, without=()):
    rows = [*map(change, csv.DictReader(Path(path).read_text("utf-8-sig").splitlines())), *added]
    with Path(path).open("w", newline="", encoding="utf-8") as file:
        names = [name for name in {name: None for row in rows for name in row} if name not in without]
        writer = csv.DictWriter(file, names, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)


def times(record):
    return {row["element"]: row["finish"] for row in record["schedule"]}


@pytest.mark.parametrize(
    ("network", "options", "file"),
    [
        (STORM, CLOCK, "p.csv"),
        (STORM, CLOCK[4:], "p.xlsx"),
        (ROSTER, (*CLOCK, *SPEED), "p.xlsx"),
        (ROSTER, ("--travel", "drives.csv", *CLOCK[4:]), "p.csv"),
    ],
)
def test_the_clock_and_the_travel_come_with_the_plan(plan, network, options, file):
    first = plan("plan", *network, *options, "--out", file)
    again = "--step", "4", "--as-planned"
    second = plan("replan", *network, file, *again, "--out", "q.csv")
    assert second == plan("replan", *network, file, *again, *options)
    assert times(second) == pytest.approx(times(first))
    assert second["lost_utility"] == pytest.approx(first["lost_utility"] - 3 * 30)
    third = plan("replan", *network, "q.csv", "--step", "5", "--as-planned")
    assert times(third) == pytest.approx(times(first))
    assert third["made_with"] == first["made_with"]


@pytest.mark.parametrize(
    ("made", "other"),
    [
        (CLOCK, ("--clock", "2026-12-21 08:00")),
        (CLOCK, ("--timezone", "Europe/London")),
        (CLOCK, ("--step-length", "1h")),
        ((), ("--step-length", "15min")),
    ],
)
def test_another_clock_is_refused_by_name(run, plan, made, other):
    plan("plan", *STORM, *made, "--out", "p.csv")
    error = run("replan", *STORM, "p.csv", "--step", "3", *other, code=2).err.splitlines()[-1]
    assert "was made with" in error and ("--clock" in error or other[0] in error)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ((*CLOCK, *SPEED), None),
        (CLOCK, "--speed"),
        (SPEED, "--clock"),
        ((*CLOCK[:4], *SPEED), "--step-length"),
        ((*CLOCK, *SPEED, "--timezone", "Europe/London"), "--timezone"),
    ],
)
def test_the_dates_and_drives_of_an_older_plan_tell_what_is_missing(run, plan, options, named):
    first = plan("plan", *ROSTER, *CLOCK, *SPEED, "--out", "p.csv")
    edit("p.csv", without=["made_with"])
    command = "replan", *ROSTER, "p.csv", "--step", "3", "--as-planned", *options
    if named:
        assert named in run(*command, code=2).err
    else:
        assert times(plan(*command)) == pytest.approx(times(first))


@pytest.mark.parametrize(("now", "left"), [("07:10", ["B", "A"]), ("07:40", ["A"])])
def test_an_older_plan_that_has_only_steps_goes_on_within_one(plan, now, left):
    first = plan("plan", *STORM, *CLOCK[:4], "--out", "p.csv")
    edit("p.csv", without=["made_with", "start", "finish"])
    later = plan("replan", *STORM, "p.csv", *CLOCK[:4], "--now", f"2026-12-21 {now}", "--as-planned")
    assert times(later) == pytest.approx({job: times(first)[job] for job in left})


def test_an_older_plan_without_its_step_length_is_refused(run, plan):
    plan("plan", *STORM, *CLOCK[4:], "--out", "p.csv")
    edit("p.csv", without=["made_with", "start", "finish"])
    assert "--step-length" in run("replan", *STORM, "p.csv", "--step", "3", code=2).err
    assert plan("replan", *STORM, "p.csv", "--step", "7", "--as-planned", *CLOCK[4:])["order"] == ["A"]


@pytest.mark.parametrize("network", [STORM, (*STORM, "--crews", "2"), ROSTER, (*ROSTER, *SPEED)])
@pytest.mark.parametrize("step", ["5min", "1h", "1day"])
def test_a_replan_begins_at_the_very_time_whatever_the_step(plan, network, step):
    def ends(record):
        return {row["element"]: row["finish_at"][11:16] for row in record["schedule"]}

    first = plan("plan", *network, *CLOCK[:4], "--step-length", step, "--out", "1.csv")
    losses = []
    for number, now in enumerate(["06:20", "06:50"], 1):
        again = f"{number}.csv", "--now", f"2026-12-21 {now}", "--as-planned", "--out", f"{number + 1}.csv"
        later = plan("replan", *network, *again)
        assert ends(later) == ends(first) and not later["revision"]["moved"]
        losses.append(later["lost_utility"] * later["clock"]["step_hours"])
    assert losses[0] - losses[1] == pytest.approx(30 / 2, rel=1e-3)  # both places wait half an hour
    if "--speed" in network:  # that crew is still on its way
        return
    edit("1.csv", lambda row: row | {"work_left": "10 min" * (row["element"] == "B")})
    early = plan("replan", *network, "1.csv", "--now", "2026-12-21 07:05", "--as-planned")
    assert ends(early)["B"] == "07:15" and "moves B: Mon 21 Dec 07:05 to 07:15" in " ".join(
        early["revision"]["changes"]
    )


@pytest.mark.parametrize("resources", ["2", "0.5,1,3"])
def test_the_resources_come_with_the_plan(plan, resources):
    Path("jobs.csv").write_text("id,work\nA,12\nB,9\n")
    first = plan("plan", *STORM, *CLOCK, "--resources", resources, "--out", "1.csv")
    for step in 2, 3:
        later = plan("replan", *STORM, f"{step - 1}.csv", "--step", str(step), "--as-planned", "--out", f"{step}.csv")
        assert times(later) == pytest.approx(times(first))


@pytest.mark.parametrize("file", ["p.csv", "p.xlsx", "p.json"])
def test_a_plan_is_scored_with_its_own_clock_and_drives(plan, file):
    first = plan("plan", *ROSTER, *CLOCK, *SPEED, "--out", file)
    assert times(plan("score", *ROSTER, file)) == times(first)
    assert plan("score", *STORM, file)["clock"] == first["clock"]


def test_the_line_of_progress_counts_as_the_answer_does(run, monkeypatch):
    def solve(problem, *_, progress, **__):
        progress(Progress(60, 0.5, 0, 0, 0, lost_utility=400))
        return gnnpr.score(problem, problem.failed)

    monkeypatch.setattr(gnnpr, "solve", solve)
    Path("places.csv").write_text(FILES["places.csv"].replace("utility", "customers"))
    assert "lost utility 100 customer-hours" in run("plan", *STORM, *CLOCK, "--utility-column", "customers").err


def test_what_has_changed_is_told_in_real_time(plan):
    plan("plan", *STORM, *CLOCK, "--out", "p.csv")
    edit("p.csv", lambda row: row | {"work_left": "2h" * (row["element"] == "B")})
    said = " ".join(plan("replan", *STORM, "p.csv", "--now", "2026-12-21 07:00")["revision"]["changes"])
    assert "B with crew 1 (2 h left)" in said and "B: Mon 21 Dec 07:00 to 09:00 (was Mon 21 Dec 06:00 to 07:30)" in said


@pytest.mark.parametrize("through_file", [False, True])
@pytest.mark.parametrize(("lacking", "named"), [({"travel": None}, "--speed"), ({"clock": None}, "--step-length")])
def test_a_problem_without_the_plans_clock_or_travel_is_refused(through_file, lacking, named):
    files = {"links": "lines.csv", "damage": "jobs.csv", "roster": "crews.csv"}
    problem = gnnpr.read("places.csv", **files, speed=40, clock="2026-12-21 06:00", timezone="UTC")
    write(result := gnnpr.score(problem, ["A", "B"]), "p.csv")
    with pytest.raises(InputError, match=named):
        gnnpr.replan(problem.replace(**lacking), "p.csv" if through_file else result, 2)


@pytest.mark.parametrize(
    ("rule", "without"),
    [("connected", []), ("flow", []), ("flow", ["made_with"]), ("connected", ["made_with", "service"])],
)
def test_the_rule_of_a_plan_of_any_release_beats_the_default(plan, rule, without):
    plan("score", *GRID, "order.txt", "--service", rule, "--out", "p.csv")
    edit("p.csv", without=without)
    assert plan("replan", *GRID, "p.csv", "--step", "2")["service"] == rule
    problem = gnnpr.read("grid.csv", links="circuits.csv")
    assert (problem.service, gnnpr.replan(problem, "p.csv", 2, max_iterations=100).service) == ("dc", rule)
    changed = plan("replan", *GRID, "p.csv", "--step", "2", "--service", "dc")
    assert changed["service"] == "dc" and f"had --service {rule}" in changed["revision"]["changes"][0]


def test_a_network_that_was_read_without_its_limits_is_refused(plan):
    plan("score", *GRID, "order.txt", "--out", "p.csv")
    with pytest.raises(InputError, match="under the rule dc"):
        gnnpr.replan(gnnpr.read("grid.csv", links="circuits.csv", service="connected"), "p.csv", 2)


@pytest.mark.parametrize("real_time", [False, True])
@pytest.mark.parametrize("first_step", [2, 3, 4])
def test_a_harmful_repair_stays_switched_off(plan, first_step, real_time):
    plan("score", *GRID, "order.txt", "--out", "1.csv", *["--step-length", "1h"] * real_time)
    for step, before in (first_step, 1), (6, first_step):
        later = plan("replan", *GRID, f"{before}.csv", "--step", str(step), "--as-planned", "--out", f"{step}.csv")
        assert later["revision"]["old_order_loses"] == pytest.approx(20 * (9 - step + real_time))
        if step == 2:  # the weak line has not been begun, and a new plan leaves it for last
            return
    assert later["lost_utility"] == pytest.approx(20 * (3 + real_time)) and later["optimal"]


def test_an_earlier_state_counts_only_with_the_damage_of_today(plan):
    plan("score", *GRID, "order.txt", "--out", "p.csv")
    edit(
        "p.csv",
        lambda row: row | {"status": "done" * (row["link_id"] != "strong")},
        {"link_id": "good", "work_left": 9},
    )
    assert plan("replan", *GRID, "p.csv", "--step", "4")["lost_utility"] == pytest.approx(90 * 5)


@pytest.mark.parametrize("told_in", ["the plan", "the damage list"])
def test_new_damage_keeps_its_skill_and_its_earliest_start(plan, told_in):
    Path("crews.csv").write_text("name,skills,available_from\nNorth,line,\nSouth,cable,8\n")
    plan("plan", *ROSTER, *CLOCK[:4], "--out", "1.csv")
    if told_in == "the plan":
        edit("1.csv", lambda row: row, {"element": "C", "work_left": 1, "skill": "Cable", "not_before": "18:00"})
    else:
        Path("jobs.csv").write_text("id,work,skill,not_before\nA,2h,,\nB,90 min,,\nC,1h,Cable,18:00\n")
    for step in 2, 3:
        later = plan("replan", *ROSTER, f"{step - 1}.csv", "--step", str(step), "--as-planned", "--out", f"{step}.csv")
        assert (later["routes"]["South"], times(later)["C"]) == (["C"], 13)


def test_a_stored_replan_with_new_damage_opens(plan):
    Path("crews.csv").write_text("name,skills,available_from\nNorth,line,\nSouth,cable,8\n")
    later = plan("replan", *ROSTER, str(Path(__file__).parent / "stored/replan-v4.csv"), "--step", "3", "--as-planned")
    assert (later["routes"], later["schedule"][-1]["finish_at"]) == (
        {"North": ["A"], "South": ["C"]},
        "2026-12-21T19:00:00+01:00",
    )


def test_a_crew_drives_between_two_jobs_in_hand(plan):
    plan("plan", *ROSTER, "--travel", "drives.csv", "--out", "p.csv")
    edit("p.csv", lambda row: row | {"status": "under way", "work_left": 1})
    assert sorted(times(plan("replan", *ROSTER, "p.csv", "--step", "5")).values()) == [5, 7]


@pytest.mark.parametrize("mark", [{"work_left": 2}, {"status": "under way"}])
@pytest.mark.parametrize("still_listed", [True, False])
def test_a_live_export_does_not_drop_the_job_in_hand(run, plan, mark, still_listed):
    Path("jobs.csv").write_text("id,work\nL1,3\nB,1\n")
    plan("plan", *STORM, "--crews", "2", "--out", "p.csv")
    edit("p.csv", lambda row: row | (mark if row["link_id"] else {"status": "done"}))
    Path("lines.csv").write_text("id,from,to,in_service\nL1,S,A,no\nL2,S,B,yes\nL3,S,C,yes\n")
    if not still_listed:
        Path("jobs.csv").write_text("id,work\nB,1\n")
    later = plan("replan", *STORM, "p.csv", "--step", "2")
    assert (later["order"], later["lost_utility"]) == ([["S", "A"]], 10)
    Path("lines.csv").write_text("id,from,to\nL2,S,B\nL3,S,C\n")
    Path("jobs.csv").write_text("id,work\nB,1\n")
    assert "there is work left on S – A" in run("replan", *STORM, "p.csv", "--step", "2", code=2).err


@pytest.mark.parametrize("jobs", ["id,work\nB,3\n", "id,work,status\nL1,1,restored\nB,3,\n"])
@pytest.mark.parametrize("new", [{"element": "L3"}, {"element": "link L3"}, {"element": "C", "link_to": "S"}])
def test_what_a_live_export_has_off_carries_once_the_plan_repairs_it(plan, jobs, new):
    Path("jobs.csv").write_text("id,work\nL1,1\nB,3\n")
    plan("plan", *STORM, "--crews", "2", "--out", "p.csv")
    edit("p.csv", lambda row: row | {"status": "done" * bool(row["link_id"])}, new | {"work_left": 2})
    Path("lines.csv").write_text("id,from,to,in_service\nL1,S,A,no\nL2,S,B,yes\nL3,S,C,no\n")
    Path("jobs.csv").write_text(jobs)
    later = plan("replan", *STORM, "p.csv", "--step", "2")
    assert (later["revision"]["done"], later["revision"]["new"], later["unreachable"]) == (
        [["S", "A"]],
        [["S", "C"]],
        [],
    )


def test_each_event_has_one_time_in_every_file(plan):
    record = plan("plan", *STORM, *CLOCK[:4], "--out", "p.csv", "--out", "p.returns.csv", "--out", "p.geojson")
    rows, returns = (list(csv.DictReader(Path(name).read_text().splitlines())) for name in ("p.csv", "p.returns.csv"))
    features = [feature["properties"] for feature in json.loads(Path("p.geojson").read_text())["features"]]
    for listed, key, column in [
        (record["schedule"], "element", "finish_at"),
        (rows, "element", "finish_at"),
        (features, "element", "finish_at"),
        (record["returns"], "node", "full_at"),
        (returns, "node", "full_at"),
        (features, "node", "full_at"),
    ]:
        assert {row[key]: row[column][11:16] for row in listed if row.get(column)} == {"B": "07:30", "A": "09:30"}
    assert record["lost_utility"] == 20 * 1.5 + 10 * 3.5
    without_dates = plan("plan", *STORM, "--step-length", "30min")
    assert [row["full_time"] for row in without_dates["returns"]] == [None, 7, 3, None]
    assert times(without_dates) == {"B": 3, "A": 7}
