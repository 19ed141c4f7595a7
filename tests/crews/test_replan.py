"""Re-planning, in Python and from a marked-up CSV."""

import csv
import json
from pathlib import Path

import pytest
from crew_brute_force import crew_problems, least_loss, played, scorer
from hypothesis import given, settings
from hypothesis import strategies as st

import gnnpr
from gnnpr import InputError, Link, Node, Problem
from gnnpr.cli.app import main
from gnnpr.formats.scenario_file import scenario_json
from gnnpr.report import write


def town(crews=2, **demands):
    """In ORDER, crew 1 has pump in steps 1–4 and mill in 5–7; crew 2 school in 1–2, the link in 3–5, then farm."""
    work = {"pump": 4, "school": 2, "mill": 3, "farm": 6, "clinic": 0, "barn": 0} | demands
    worth = {"pump": 40, "school": 30, "mill": 5, "farm": 2, "clinic": 9, "barn": 50}
    nodes = [Node(name, worth[name], work[name]) for name in worth if work[name] is not None]
    links = [Link("hub", node.id, 3 * (node.id == "clinic"), id=f"P{number}") for number, node in enumerate(nodes)]
    return Problem([Node("hub", 0, 0, control=True), *nodes], links, crews=crews)


ORDER = ["pump", "school", ("hub", "clinic"), "mill", "farm"]


@pytest.fixture
def sheet(tmp_path):
    """Writes a plan's CSV as a spreadsheet would save it, with cells changed and rows added by their element."""

    def marked(plan=None, separator=",", arranged=list, **cells):
        path = tmp_path / "plan.csv"
        write(plan or gnnpr.score(town(), ORDER), path)
        rows = list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
        for name, changes in cells.items():
            row = next((row for row in rows if name in (row["element"], row.get("link_to"))), None)
            row.update(changes) if row else rows.append({"element": name.strip("_")} | changes)
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, {name: None for row in rows for name in row}, delimiter=separator)
            writer.writeheader()
            writer.writerows(arranged(rows))
        return path

    return marked


def runs(result):
    return {repair.element: (repair.crew, repair.start_step, repair.finish_step) for repair in result.schedule}


def says(result, *words):
    return any(all(word in line for word in words) for line in result.revision.changes)


@settings(max_examples=30)
@given(problem=crew_problems(), alone=st.booleans(), data=st.data())
def test_a_plan_followed_as_written_gets_the_best_way_on(tmp_path_factory, problem, alone, data):
    problem = Problem(problem.nodes, problem.links, problem.resources) if alone else problem
    plan, path = (
        gnnpr.score(problem, data.draw(st.permutations(problem.failed))),
        tmp_path_factory.mktemp("p") / "p.csv",
    )
    for _ in range(2):
        step = data.draw(st.integers(plan.problem.first_step, max(plan.steps, plan.problem.first_step)))
        write(plan, path)
        given_back = data.draw(st.sampled_from([plan, path]))
        new = gnnpr.replan(problem, given_back, step, as_planned=True, time_limit=None)
        utility = {node.id: node.utility for node in problem.nodes}
        rest = sum(utility[v] * max(r.finish_step - step, 0) for r in plan.schedule for v in r.restored)
        assert new.revision.old_order_loses == pytest.approx(rest)
        assert new.optimal
        assert new.lost_utility == pytest.approx(least_loss(new.problem)) == scorer(new.problem)(new.order)
        assert runs(new) == played(new.problem, new.order)
        assert set(new.order) == {element for element, (_, _, last) in runs(plan).items() if last >= step}
        for element, (crew, first, last) in runs(plan).items():
            assert not first < step <= last or runs(new)[element][::2] == (crew, last)
        plan = new


@pytest.mark.parametrize("resources", [1, 3, [2, 0, 5, 2]])
@pytest.mark.parametrize("left", [1, 3, 5])
def test_one_crew_ends_what_it_has_in_hand_and_then_does_the_best(resources, left):
    problem = Problem(town().nodes, town().links, resources)
    new = gnnpr.replan(problem, gnnpr.score(problem, ORDER[::-1]), 2, work_left={"farm": left, "mill": 1, "barn": 4})
    assert new.order[:2] == ["farm", "mill"]
    assert new.optimal
    assert new.lost_utility == least_loss(new.problem) < new.revision.old_order_loses


def test_marks_in_python_keep_a_repair_with_its_crew_though_new_damage_is_worth_more():
    plan = gnnpr.score(town(), ORDER)
    new = gnnpr.replan(town(), plan, 4, done=["school"], work_left={"pump": 2, ("clinic", "hub"): 3.5, "barn": 1})
    assert runs(new) == {
        "pump": (1, 4, 5),
        ("hub", "clinic"): (2, 4, 7),
        "barn": (1, 6, 6),
        "mill": (1, 7, 9),
        "farm": (2, 7, 13),
    }
    assert new.lost_utility == 40 * 1 + 9 * 3 + 50 * 2 + 5 * 5 + 2 * 9
    assert (new.revision.new, new.revision.moved["pump"], new.steps) == (("barn",), (1, 4), 13)
    assert new.matrix().shape == (10, 5)
    assert says(new, "Crew 1 moves pump: step 4 to 5 (was step 1 to 4)")
    assert says(new, "pump is back later: step 5 (was step 4)")


@pytest.mark.parametrize(
    ("column", "typed"),
    [
        *(("status", word) for word in ["done", " Done", "x", "YES", "✓", "TRUE", "1", "100%"]),
        ("Done?", "x"),
        ("work_left", "0"),
        ("work_left", "done"),
    ],
)
def test_ways_to_say_done(sheet, column, typed):
    assert "school" not in gnnpr.replan(town(), sheet(school={column: typed}), 3).order


@pytest.mark.parametrize(
    ("cells", "separator", "left"),
    [
        ({"work_left": "1.5"}, ",", 1.5),
        ({"work_left": "1,5"}, ";", 1.5),
        ({"work_left": "25%"}, ",", 1),
        ({"status": "25%"}, ",", 3),
        ({"status": "In progress"}, ",", 2),
        ({"work_left": "9"}, ",", 9),
    ],
)
def test_ways_to_say_under_way(sheet, cells, separator, left):
    new = gnnpr.replan(town(), sheet(separator=separator, pump=cells), 3)
    assert (new.problem.under_way, new.revision.work_left) == ({"pump": 1}, {"pump": left})


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"pump": {"status": "maybe"}}, "line 2: the status is 'maybe'"),
        ({"pump": {"status": "0.1"}}, "goes under work_left"),
        ({"pump": {"work_left": "-2"}}, "line 2: work_left is -2"),
        ({"pump": {"work_left": "soon"}}, "must be a number"),
        ({"pump": {"crew": "Bob"}}, "crew is 'Bob'"),
        ({"barm": {"work_left": "2"}}, "Did you mean"),
        ({"barn": {}}, "give the work it needs"),
        ({"mill_": {"work_left": "2"}}, "comes twice"),
    ],
)
def test_a_slip_in_the_sheet_is_named(sheet, cells, message):
    with pytest.raises(InputError, match=message):
        gnnpr.replan(town(), sheet(**cells), 3)


@pytest.mark.parametrize(
    "arguments",
    [{"step": 0}, {"step": 2.5}, {"done": "pump"}, {"done": ["well"]}, {"work_left": {"pump": -1}}, {"crews": 0}],
)
def test_a_bad_argument_is_refused(arguments):
    with pytest.raises(InputError):
        gnnpr.replan(town(), gnnpr.score(town(), ORDER), **{"step": 3} | arguments)


def test_a_plan_of_another_network_is_refused(sheet):
    with pytest.raises(InputError, match="another network"):
        gnnpr.replan(town(pump=None, school=None, mill=None), sheet(), 3)


def test_a_sheet_sorted_by_crew_is_the_same_plan(sheet):
    path = sheet(arranged=lambda rows: sorted(rows, key=lambda row: (row["crew"], row["element"]), reverse=True))
    new = gnnpr.replan(town(), path, 2, as_planned=True)
    assert not new.revision.moved
    assert new.lost_utility == new.revision.old_order_loses == 40 * 2 + 9 * 3 + 5 * 5 + 2 * 9


def test_without_a_mark_nothing_has_begun_and_a_mark_beats_the_plan(sheet):
    new = gnnpr.replan(town(), sheet(), 3)
    assert len(new.order) == 5
    assert says(new, "not marked", "pump, school")
    for cells in {"status": "no"}, {"work_left": "2"}:
        new = gnnpr.replan(town(), sheet(school=cells), 3, as_planned=True)
        assert "school" in new.order
        assert new.problem.under_way == {"pump": 1}


def test_the_network_may_have_changed(sheet):
    new = gnnpr.replan(town(farm=None, school=0, barn=2, mill=5), sheet(), 3)
    assert set(new.order) == {"pump", "barn", "mill", ("hub", "clinic")}
    for words in (
        ("No longer", "farm"),
        ("Undamaged", "school"),
        ("gains barn", "new damage"),
        ("demand differs", "mill"),
    ):
        assert says(new, *words)
    assert "school" in gnnpr.replan(town(school=2), sheet(new), 4).revision.new


def test_crews_come_from_the_plan_unless_they_are_given(sheet):
    path = sheet(gnnpr.score(town([1, 1, 1, 3]), ORDER))
    assert gnnpr.replan(town(crews=1), path, 2).problem.crews == (1, 1, 3)
    fewer = gnnpr.replan(town(), sheet(school={"work_left": 1}, pump={"work_left": 3}), 2, crews=1)
    assert [runs(fewer)[name] for name in ("pump", "school")] == [(1, 2, 4), (1, 5, 5)]
    assert says(fewer, "Without a crew", "school")
    assert gnnpr.replan(town(), sheet(), 3, crews=[2, 2, 2, 4]).problem.crews == (2, 4)


def test_a_plan_made_with_other_resources_is_noticed(sheet):
    faster = Problem(town().nodes, town().links, resources=3, crews=2)
    assert says(gnnpr.replan(town(), sheet(gnnpr.score(faster, ORDER)), 2), "--resources")
    assert not says(gnnpr.replan(faster, sheet(gnnpr.score(faster, ORDER)), 2), "--resources")


def test_a_replan_remembers_what_only_the_sheet_knew(sheet):
    second = gnnpr.replan(town(), sheet(school={"status": "x"}, barn={"demand": 2}, P0={"work_left": 1}), 3)
    third = gnnpr.replan(town(), sheet(second, school_={"work_left": 1}), 3)
    assert set(second.revision.new) == {"barn", ("hub", "pump")}
    assert set(third.order) == {*second.order, "school"}
    with pytest.raises(InputError, match="step 2 as past"):
        gnnpr.replan(town(), third, 2)
    assert gnnpr.replan(town(), sheet(third), 10**15, as_planned=True).order == []


def test_a_stored_replan_opens():
    new = gnnpr.replan(town(), Path(__file__).parent / "stored/replan-v2.csv", 4)
    assert (new.problem.under_way, new.revision.work_left) == ({"pump": 1}, {"pump": 3, "barn": 1})
    assert [job.element for job in new.revision.done] == ["school"]


def test_the_command_says_what_changed_and_spares_the_marks(sheet, tmp_path, capsys):
    network, path = tmp_path / "town.json", sheet(school={"status": "done"}, pump={"work_left": 3})
    network.write_text(scenario_json(town(crews=1)))
    command = ["replan", str(network), str(path), "--step", "3"]
    main([*command, "--out", str(tmp_path / "new.json"), "--out", str(tmp_path / "new.html")])
    for text in capsys.readouterr().out, (tmp_path / "new.html").read_text("utf-8"):
        assert "Under way: pump with crew 1 (3 left)." in text
    record = json.loads((tmp_path / "new.json").read_text())
    assert (record["crews"], record["revision"]["done"], record["schedule"][0]["start_step"]) == ([2], ["school"], 3)
    with pytest.raises(SystemExit):
        main([*command, "--out", str(path)])
    assert "would overwrite" in capsys.readouterr().err


def test_repairs_behind_an_overrun_have_not_begun(sheet):
    new = gnnpr.replan(town(), sheet(pump={"work_left": 2}), 9, as_planned=True)
    assert set(new.order) == {"pump", "mill", "farm"}
    assert new.problem.under_way == {"pump": 1, "farm": 2}
    assert says(new, "has not ended its repair before", "mill")


def test_work_on_a_row_that_was_done_earlier_is_new_damage(sheet):
    second = gnnpr.replan(town(), sheet(), 3, as_planned=True)
    third = gnnpr.replan(town(), sheet(second, school={"work_left": "90 min"}), 4, as_planned=True)
    assert third.revision.work_left["school"] == 1.5
    assert says(third, "damaged again", "school")


def test_crews_without_a_repair_stay_on_hand(sheet):
    last = gnnpr.replan(town(crews=1), sheet(gnnpr.score(town(3), ORDER)), 8, as_planned=True)
    assert last.order == ["farm"]
    assert gnnpr.replan(town(crews=1), sheet(last), 9).problem.crews == (3,)


def test_an_id_that_a_spreadsheet_took_for_a_number_is_known_again(tmp_path):
    problem = Problem([Node("S", 0, 0, True), Node("007"), Node("0120")], [Link("S", "007"), Link("S", "0120")])
    (tmp_path / "plan.csv").write_text("element,start_step,finish_step,status\n7,1,1,x\n120,2,2,\n")
    new = gnnpr.replan(problem, tmp_path / "plan.csv", 2)
    assert (new.order, new.revision.new) == (["0120"], ())


def test_a_network_without_the_planned_damage_is_refused(sheet):
    with pytest.raises(InputError, match="--damage"):
        gnnpr.replan(town(pump=0, school=0, mill=0, farm=0), sheet(), 2)


def test_new_damage_whose_id_is_a_nodes_and_a_links_is_asked_about(sheet):
    problem = town().replace(links=[link._replace(id="barn") if link.id == "P0" else link for link in town().links])
    path = sheet(gnnpr.score(problem, ORDER), barn={"work_left": 2})
    with pytest.raises(InputError, match=r"could be node .* or the link .*write `node` or `link`"):
        gnnpr.replan(problem, path, 2)
    for typed, element in ("node barn", "barn"), ("pipe barn", ("hub", "pump")):
        path = sheet(gnnpr.score(problem, ORDER), **{typed: {"work_left": 2}})
        assert gnnpr.replan(problem, path, 2).revision.new == (element,)
