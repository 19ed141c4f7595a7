"""What a damage list says of its jobs: stages, order, priority, deadline, ranges of work, and leaks."""

import math
from datetime import datetime

import pytest
from scipy.stats import lognorm

from gnnpr import InputError
from gnnpr.formats.jobs import TermReader
from gnnpr.formats.tables import numbered
from gnnpr.formats.times import HOUR

NODES = 'id,name,utility,control\nS,Works,0,yes\nA,"Mill, upper",3,\nB,Clinic,9,\nC,Farm,1,\n'
LINKS = "id,from,to\nP1,S,A\nP2,A,B\nP3,S,C\n"
CLOCK = {"clock": "2026-12-21 06:00", "timezone": "UTC"}


@pytest.fixture
def first(read):
    """The first link, with this damage."""
    return lambda damage, **options: read(NODES, LINKS, damage=damage, **options).links[0]


@pytest.mark.parametrize(
    ("damage", "tasks", "says"),
    [
        ("id,work,stage\nP1,2,1\nP1,3,2\n", [None, None], ""),
        ("id,work,Stage No\nP1,3,10\nP1,2,9\n", [None, None], ""),
        ("id,work,stage\nP1,3,Stage 2: mend\nP1,2,1st - dig\n", ["dig", "mend"], ""),
        ("id,work,stage\nP1,2,dig\nP1,3,mend\n", ["dig", "mend"], "stages in that order"),
        ("id,work,skill\nP1,2,tree\nP1,3,line\n", [None, None], "stages in that order"),
        ("id,work,stage\nP1,2,1\nP1,3,2\nP1,2,1\n", [None, None], "its work counts once"),
        ("id,work,stage,status\nP1,7,1,done\nP1,2,2,\nP1,3,3,\n", [None, None], "no job"),
        ("id,work,task\nP1,2,dig\nP1,3,replace\n", ["dig", "replace"], "stages in that order"),
        ("id,work,stage,Activity\nP1,3,2,replace\nP1,2,1,dig\n", ["dig", "replace"], ""),
        ("ticket,asset,work,after\nT2,P1,3,T1\nT1,P1,2,\n", [None, None], ""),
    ],
)
def test_rows_on_one_element_are_its_stages(read, first, damage, tasks, says):
    link = first(damage)
    assert [(job.demand, job.task) for job in (*link.earlier_stages, link)] == list(zip([2, 3], tasks, strict=True))
    assert says in read.said and "though" not in read.said and (says or not read.said)


def test_a_stage_that_is_done_holds_nothing_up(read, first):
    assert first("ticket,asset,work,status,after\nT1,P1,2,done,\nT2,P1,3,,T1\n").demand == 3
    assert "though" not in read.said


def test_each_stage_has_its_own_terms(first, save):
    roster = save("crews.csv", "name,skills,overtime\nSaws,Tree; Climb,90 min\nWires,line,\n")
    link = first("id,work,skill,priority\nP1,2h,tree + climb,1\nP1,2h,LINE,\n", roster=roster)
    (stage,) = link.earlier_stages
    assert (stage.demand, stage.skill, stage.priority) == (2, ("climb", "tree"), 1)
    assert (link.demand, link.skill, link.priority) == (2, "LINE", None)
    with pytest.raises(InputError, match="no crew can do stage 1 of this job: it needs the skill 'dig'"):
        first("id,work,skill\nP1,2h,dig\nP1,2h,line\n", roster=roster)


@pytest.mark.parametrize(("typed", "steps"), [("90 min", 6), ("2", 8), ("no", 0), ("", 0), ("1", 4)])
def test_overtime_is_a_time_or_hours(read, save, typed, steps):
    roster = save("crews.csv", f"name,overtime\nSaws,{typed}\n")
    assert read(NODES, LINKS, damage="id\nP1\n", roster=roster, step_length="15min").roster[0].overtime == steps


@pytest.mark.parametrize(
    "typed", ["P2; A", '"P2, A"', "p2 and A", "P2 A", '"link P2 | Mill, upper"', "A - B + A", "T7/T8"]
)
def test_after_names_elements_in_any_way(first, typed):
    link = first(f"ticket,asset,work,Depends on\nT6,P1,1,{typed}\nT7,P2,1,\nT8,A,1,\n")
    assert link.after == (("A", "B", "P2"), "A")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("id,work,after\nP1,1,P22\nP2,1,\n", r"line 2: after names 'P22'.*Did you mean P2"),
        ("id,work,after\nP1,1,P2\nC,1,\nP2,1,A\nA,1,P1\n", r"circle(?=.*line 2)(?=.*line 4)(?=.*line 5)(?!.*line 3)"),
        ("id,work,after\nP1,1,P1\n", r"circle.*line 2"),
        ("id,work,stage,after\nP1,1,1,A\nP1,1,2,\nA,1,,P1\n", r"circle(?=.*line 2)(?=.*line 3)(?=.*line 4)"),
        ("ticket,asset,work,stage,after\nT1,P1,1,1,T2\nT2,P1,1,2,\n", r"circle(?=.*line 2)(?=.*line 3)"),
        ("id,work,stage\nP1,3,\nP1,2,2\n", "line 3.*line 2.*give each row a number"),
        ("id,work,priority\nP1,1,0\n", "line 2: priority is '0'; write 1 for the most urgent"),
        ("id,work,priority\nP1,1,-1\n", "line 2: priority"),
        ("id,work,priority\nP1,1,1.5\n", "line 2: priority"),
        ("id,work,deadline\nP1,1,14:00\n", "line 2: deadline.*--clock"),
        *((f"id,work\nP1,{work}\n", "line 2.*rising range") for work in ("6-2h", "0-3h", "30-2h", "02-Jun", "1-999h")),
    ],
)
def test_a_slip_names_its_rows(first, damage, message):
    with pytest.raises(InputError, match=message):
        first(damage)


def test_a_range_that_a_spreadsheet_took_for_a_date_is_refused(first, save):
    with pytest.raises(InputError, match="makes a date of a range"):
        first(save("d.xlsx", {"Damage": [["id", "work"], ["P1", datetime(2026, 2, 6)]]}))


@pytest.mark.parametrize(
    ("typed", "priority"), [("1", 1), ("P2", 2), ("3 - routine", 3), ("2.0", 2), ("High", 2), ("yes", 1), ("no", None)]
)
def test_ways_to_write_a_priority(first, typed, priority):
    assert first(f"id,work,Priority\nP1,1,{typed}\n").priority == priority


@pytest.mark.parametrize(
    ("typed", "deadline"),
    [("14:00", 8), ("90 min", 1.5), ("2026-12-22 07:00", 25), ("2026-12-21", 18), ("2026-12-22 00:00", 18)],
)
def test_ways_to_write_a_deadline(first, typed, deadline):
    assert first(f"id,work,Due by\nP1,1,{typed}\n", **CLOCK).deadline == deadline


def test_a_second_report_of_a_break_brings_its_urgency(first):
    link = first("id,work,priority,deadline\nP1,2,,3h\nP1,2,1,5h\n")
    assert (link.demand, link.priority, link.deadline) == (2, 1, 3)


@pytest.mark.parametrize(
    ("header", "typed"),
    [
        *(("work", text) for text in ("2-6h", "2 – 6 hours", "120 min to 6h", "2:00-6:00", "2-6", "between 2 and 6 h")),
        ("work (min)", "120-360"),
    ],
)
def test_a_range_is_the_tenth_and_the_ninetieth_percentile(first, header, typed):
    link = first(f"id,{header}\nP1,{typed}\n", **CLOCK)
    variance = math.log1p(link.spread**2)
    work = lognorm(math.sqrt(variance), scale=float(link.demand) / math.exp(variance / 2))
    assert work.ppf([0.1, 0.9]) == pytest.approx([2, 6], rel=0.005)


def test_a_networks_own_table_has_ranges_but_no_priorities(read):
    node = read("id,utility,demand,control,priority\nS,0,0,yes,\nA,1,2-6h,,5\n", "from,to\nS,A\n").nodes[1]
    assert node.spread and not node.priority
    assert "'priority' counts only in a list of damage" in read.said


def terms(**cells):
    table = numbered("d.csv", "line", [cells], separator=",")
    return TermReader(table, None, HOUR, ".").terms(["damage_type", "leak_area"])[0]


@pytest.mark.parametrize(
    ("header", "typed", "area"),
    [
        ("leak_area", "0.002", 0.002),
        ("Leak area (cm²)", "20", 0.002),
        ("leak_area", "2000 mm2", 0.002),
        ("leak_area", "2e-3", 0.002),
        ("hole_diameter_mm", "100", math.pi / 400),
        ("leak size", '2"', math.pi * 0.0254**2),
        ("leak size", "3 sq in", 3 * 0.0254**2),
    ],
)
def test_an_opening_is_an_area_or_a_diameter(header, typed, area):
    assert terms(**{header: typed, "type": "Burst main"}) == {"damage_type": "break", "leak_area": pytest.approx(area)}


@pytest.mark.parametrize("cells", [{"hole_diam": "5"}, {"leak_area": "50"}, {"leak_size": "2"}, {"leak_area": "5%"}])
def test_an_opening_without_a_clear_unit_is_refused(cells):
    with pytest.raises(InputError, match="line 1: leak_area"):
        terms(**cells)
