"""Damage lists as forms, tickets and surveys have them: which element, whether, how much, and the account."""

import json
import re
import shlex
import zipfile
from fractions import Fraction

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gnnpr
from gnnpr import InputError
from gnnpr.cli.app import main
from gnnpr.formats.damage import ADDED, FATES, JOB
from gnnpr.formats.file import _depth

NODES = "id,name,utility,control,x,y\n1,Works,0,yes,0,0\n2,Mill,3,,200,0\n3,Clinic,9,,400,0\n4,Farm,1,,0,300\n"
LINKS = "id,from,to\nP1,1,2\nP2,2,3\nP3,1,4\n"


def damaged(problem):
    return {item.id: item.demand for item in (*problem.nodes, *problem.links) if item.demand}


def check(read, damage, expected, says, **options):
    """`says` is a part of the notices, or None for silence. Columns that are not read are named besides."""
    problem = read(NODES, LINKS, damage=damage, **options)
    assert damaged(problem) == expected
    said = "\n".join(notice for notice in read.said.split("\n") if not notice.endswith("plays no part."))
    assert says in said if says else not said
    assert [entry.place for entry in problem.account] == [f"line {n}" for n in range(2, damage.count("\n") + 1)]
    planned = (entry.work for entry in problem.account if entry.fate in (JOB, ADDED))
    assert sum(planned) == pytest.approx(sum(expected.values()))


@pytest.mark.parametrize(
    ("damage", "says"),
    [
        ("ObjectID,GlobalID,Asset ID,work\n1,{0b-1},P2,2\n2,{0b-2},4,5\n", None),
        ("start,end,asset_id,work\n08:00,08:06,P2,2\n09:10,09:14,4,5\n", None),
        ("id,asset,work\n3,P2,2\n1,4,5\n", None),
        ("Damaged pipe,Tank_ID,work\nP2,,2\n,4,5\n", None),
        ("id,work\npipe P2,2\nnode 4,5\n", None),
        ("id,Anlage,work\n501,P2,2\n502,Farm,5\n", "'Anlage' is taken for the ids"),
        ("OBJECTID,Anlage,priority,work\n1,P2,1,2\n2,Farm,3,5\n", "'Anlage' is taken for the ids"),
        ("road,id,work\nMill Lane,P2,2\nHigh Street,4,5\n", None),
        ("ticket,Anlage,work\n1,P2,2\n2,4,5\n", "'Anlage' is taken for the ids"),
        ("from,to,asset,work\n1,3,P2,2\n0.5,1,4,5\n", None),
        ("id,x,y,work\n1,310,8,2\n2,0,300,5\n", "by their place"),
        ("OUTAGE_ID,OUTAGE_X,OUTAGE_Y,work\n77,310,8,2\n78,3,320,5\n", "by their place"),
        ("easting,northing,work\n310,8,2\n3,320,5\n", "by their place"),
        ("id,x,y,work\nP2,310,8,2\n,0,300,5\n", None),
        ("id,x,y,work\nP2,0,150,2\n4,0,300,5\n", "its place is at link 'P3'"),
        ("id,x,y,work\nP2,9e6,9e6,2\n4,9e6,9e6,5\n", None),
    ],
)
def test_the_element_is_found_by_what_fits(read, damage, says):
    check(read, damage, {"P2": 2, 4: 5}, says)


def test_ids_that_agree_with_their_places_stand(read):
    check(read, "id,x,y,work\n1,4,3,2\n2,195,2,5\n", {1: 2, 2: 5}, None)
    check(read, "id,address,work\n1,Mill Lane,2\n2,High Street,5\n", {1: 2, 2: 5}, "may only count the rows")


def test_a_place_is_converted_and_never_guessed(read, save):
    nodes = "id,utility,control,lon,lat\na,0,yes,10,60\nb,1,,10.01,60\nc,1,,10,60.01\n"
    links = "id,from,to\nab,a,b\nac,a,c\n"
    point = {
        "type": "Feature",
        "geometry": {"type": "Point", "coordinates": [10.002, 60.0015]},
        "properties": {"work": 2},
    }
    breaks = save("d.geojson", json.dumps({"type": "FeatureCollection", "features": [point]}))
    problem = read(nodes, links, damage=breaks)  # nearer to ab in degrees, and to ac in metres
    assert damaged(problem) == {"ac": 2} and problem.account[0].matched_by == "its place, 111 m away"
    read(nodes, links, damage="lon,lat,work\n10.002,60.001,2\n")
    assert "about as near" in read.said
    with pytest.raises(InputError, match=r"line 2: .*none lies near 11,60"):
        read(nodes, links, damage="lon,lat,work\n11,60,2\n")


def test_the_user_names_the_column_of_ids(read):
    check(read, "id,nearest,work\n3,2,4\n", {2: 4}, None, damage_id_column="nearest")
    with pytest.raises(InputError, match="no column or attribute 'asset'"):
        read(NODES, LINKS, damage="id,work\n3,4\n", damage_id_column="asset")


def test_a_name_is_not_taken_for_an_index_in_silence(read):
    nodes, links = "id,name,utility,control\n0,1,0,yes\n1,2,1,\n2,3,1,\n", "from,to\n0,1\n1,2\n"
    assert damaged(read(nodes, links, damage="bus_name,work\n2,4\n")) == {1: 4} and not read.said
    assert damaged(read(nodes, links, damage="bus,work\n2,4\n")) == {2: 4} and "name of node 1" in read.said
    cut = read(nodes, links, damage="from_name,to_name,work\n1,2,4\n").links
    assert [link.demand for link in cut] == [4, 0]


def test_a_kind_keeps_tables_apart(save):
    links = [save("lines.csv", "id,from,to\n0,1,2\n1,2,3\n"), save("trafos.csv", "id,from,to\n0,1,4\n")]

    def cut(damage):
        return damaged(gnnpr.read(save("n.csv", NODES), links=links, damage=save("d.csv", damage)))

    assert cut("type,id,work\ntransformer,0,3\n") == cut("id,work\ntrafo 0,3\n") == {"trafos 0": 3}
    with pytest.raises(InputError, match="line 2: there is no trafo '1', only the line"):
        cut("type,id,work\ntrafo,1,3\n")


@pytest.mark.parametrize(
    ("damage", "jobs", "says"),
    [
        ("id,damage_state\nP1,None\nP2,Complete\nP3,\n", ["P2"], "line 2, 4: no job"),
        ("id,damage_state,work\nP1,0,1\nP2,3,1\nP3,,1\n", ["P2", "P3"], "line 2: no job"),
        ("id,status,work\nP1,Restored,\nP2,Crew assigned,1\nP9,cancelled,TBD\n", ["P2"], "'Restored'"),
        ("id,status,in_service,work\nP1,Open,no,1\nP2,Out of service,no,1\n", ["P1", "P2"], None),
        ("id,status,restored_at,work\nP1,Restored,2026-03-04,1\nP2,New,,1\n", ["P2"], "line 2: no job"),
        ("id,status,work\nP1,erledigt,1\nP2,offen,1\n", ["P1", "P2"], "'erledigt', 'offen' are planned"),
        ("id,status,work\nP1,Reported,1\nP2,In progress,1\n", ["P1", "P2"], None),
        ("id,status,work\nP1,Closed - restored,1\nP2,Not restored,1\nP3,No damage found,1\n", ["P2"], "line 2, 4"),
        ("pipe,node,needs repair,work\nP1,,yes,1\n,2,no,1\n", ["P1"], "line 3: no job"),
        ("id,functional,work\nP1,1,1\nP2,0,1\n", ["P2"], "line 2: no job"),
        ("id,repaired,work\nP1,yes,1\nP2,no,1\nP3,,1\n", ["P2", "P3"], "line 2: no job"),
        ("id,status,work\nP1,Reported,1\nP1,Repaired,1\n", ["P1"], "is planned, though"),
    ],
)
def test_rows_that_ask_for_no_repair_give_no_job(read, damage, jobs, says):
    check(read, damage, dict.fromkeys(jobs, 1), says)


@pytest.mark.parametrize("beside", [("note", "x"), ("report date", "2026-03-04")])
@pytest.mark.parametrize(
    ("header", "doubtful", "other"),
    [
        ("status", "Closed", "Open"),
        ("Repair status", "Complete", "Pending"),
        ("condition", "OK", "Broken"),
        ("status", "In service", "Damaged"),
        ("restored_at", "2026-03-04 10:00", ""),
        ("in_service", "1", ""),
        ("inspection status", "Completed", "Pending"),
        ("TKT_STATUS", "Closed", "Open"),
        ("status", "Closed Complete", "Not restored"),
        ("percent_complete", "100", "40"),
        ("notes", "CANCELLED", "tree on line"),
    ],
)
def test_a_doubtful_state_is_asked_and_the_printed_options_settle_it(read, header, doubtful, other, beside):
    damage = f"id,{header},{beside[0]},work\nP1,{doubtful},{beside[1]},1\nP2,{other},{beside[1]},1\n"
    with pytest.raises(InputError, match=r"line 2: .* may or may not mean") as asked:
        read(NODES, LINKS, damage=damage)
    words = shlex.split(str(asked.value).partition("Leave such rows out")[2].replace(", or", " or"))
    skip, keep = (words[words.index(option) + 1] for option in ("--skip", "--keep"))
    assert damaged(read(NODES, LINKS, damage=damage, skip=skip)) == {"P2": 1}
    assert damaged(read(NODES, LINKS, damage=damage, keep=keep)) == {"P1": 1, "P2": 1}


def test_skip_and_keep_take_any_column_and_any_word(read):
    damage = "id,Zustand,status,work\nP1,erledigt,,1\nP2,offen,Done,1\nP3,offen,Duplicate,1\n"
    assert damaged(read(NODES, LINKS, damage=damage, skip="zustand=Erledigt", keep="status=done")) == {"P2": 1}
    assert list(damaged(read(NODES, LINKS, damage=damage, skip=["status=Done"], keep=["status"]))) == ["P1", "P3"]
    with pytest.raises(InputError, match="no column 'estado' for --skip"):
        read(NODES, LINKS, damage=damage, skip="estado=hecho")


@pytest.mark.parametrize("named", ["id\nP1", "pipe\nP1", "from,to\n1,2"])
def test_a_list_whose_rows_are_all_done_is_accounted_for(read, named):
    (entry,) = read(NODES, LINKS, damage=named.replace("\n", ",status\n") + ",done\n").account
    assert "'P1'" in entry.element and "plays no part" not in read.said


def test_every_filled_column_that_is_not_read_is_named(read):
    read(NODES, LINKS, damage="ticket,pipe,priority,after,empty,skill,work\nT1,P1,1,P2,,weld,2\n")
    assert read.said.endswith("the column 'ticket', 'skill' plays no part.")


@pytest.mark.parametrize(
    ("states", "rows"),
    [
        ("DS_0,DS_1,DS_2,DS_3", ["0,0,0,1", "1,0,0,0", "0.75,0.25,0,0"]),
        ("DS0,DS1", ["0,100", "100,0", "75,25"]),
        ("PDsComplete,PDsSlight,PDsNone", ["100%,,", ",,100%", "5%,20%,75%"]),
    ],
)
def test_probabilities_of_damage_states_are_a_chance(read, states, rows):
    damage = f"id,{states},work\n" + "".join(f"P{n},{row},2\n" for n, row in enumerate(rows, 1))
    check(read, damage, {"P1": 2, "P3": 2}, "probabilities")
    assert [link.chance for link in read(NODES, LINKS, damage=damage).links if link.demand] == [1, 0.25]


def test_no_chance_of_any_state_of_damage_is_no_job(read):
    check(read, "id,DS_1,DS_2,work\nP1,0,0,2\nP2,0.1,0.4,2\nP3,,,2\n", {"P2": 2, "P3": 2}, "probabilities")


def test_a_circuit_number_picks_one_of_parallel_links(read):
    twice, damage = LINKS + "P4,2,1\n", "from,to,ckt,work\n1,2,{},4\n2,3,1,1\n"
    assert damaged(read(NODES, twice, damage=damage.format(2))) == {"P4": 4, "P2": 1} and "'ckt'" in read.said
    numbered = "id,from,to,circuit\nP1,1,2,2\nP2,2,3,1\nP4,1,2,BL\n"
    assert damaged(read(NODES, numbered, damage=damage.format(2))) == {"P1": 4, "P2": 1} and not read.said
    assert damaged(read(NODES, numbered, damage=damage.format("bl"))) == {"P4": 4, "P2": 1}
    with pytest.raises(InputError, match="line 2: 'ckt' is '3', but the circuits there are 1, 2"):
        read(NODES, twice, damage=damage.format(3))


@pytest.mark.parametrize("step", ["1min", "15min", "30min", "1h"])
@pytest.mark.parametrize("work", ["work\nP1,4h", "Work (min)\nP1,240", "repair_hours\nP1,4"])
def test_two_resources_halve_a_time_whatever_the_step(read, work, step):
    problem = read(NODES, LINKS, damage=f"id,{work}\n", step_length=step, resources=2)
    assert damaged(problem)["P1"] / 2 * problem.hours_a_step == 2


@pytest.mark.parametrize(
    ("damage", "options", "work", "says"),
    [
        ("time,pipe_id,damage_loc\n60,P1,0.9\n90,P2,0.1\n", {}, (1, 1), "each repair is 1"),
        ("id,damage_time,damage_fraction\nP1,60,0.9\nP2,90,0.1\n", {}, (1, 1), "each repair is 1"),
        ("id,work\nP1,1:30\nP2,20 min\n", {}, (1.5, Fraction(1, 3)), "counted in hours"),
        ("id,work\nP1,1:30\nP2,20 min\n", {"step_length": "10min"}, (9, 2), None),
        ("id,work\nP1,4 h\nP2,90 min\n", {"step_length": "1d", "resources": 8}, (4, 1.5), "counted in hours"),
        ("id,work\nP1,2\nP2,90 min\n", {"step_length": "30min"}, (2, 3), "bare numbers"),
        ("id,work,unit\nP1,2,days\nP2,6,h\n", {}, (48, 6), "days of 24 hours"),
        ("id,work,unit\nP1,2,days\nP2,6,days\n", {}, (2, 6), None),
        ("id,work,unit\nP1,2,Engine 7\nP2,6,Engine 9\n", {}, (2, 6), None),
        ("id,Work (min)\nP1,30\nP2,90\n", {}, (30, 90), None),
        ("id,Work (min)\nP1,30\nP2,90\n", {"clock": "2026-12-21 06:00", "timezone": "UTC"}, (0.5, 1.5), None),
        ("id,hours,minutes\nP1,1,30\nP2,,15\n", {}, (1.5, 0.25), "'hours' and 'minutes'"),
        ("id,work\nP1,0.800000012\nP2,0.30000000000000004\n", {}, (Fraction(4, 5), Fraction(3, 10)), "noise"),
        ("id,work\nP1,0.800000013\nP2,0.0009765625\n", {}, (Fraction("0.800000013"), Fraction(1, 1024)), None),
    ],
)
def test_work_is_read_as_it_is_written(read, damage, options, work, says):
    check(read, damage, dict(zip(("P1", "P2"), work, strict=True)), says, **options)


def test_two_tables_in_two_units_are_brought_to_one(read):
    problem = read("id,Demand (days),control\na,0,yes\nb,1,\n", "id,from,to,Demand (hours)\nL,a,b,6\n")
    assert damaged(problem) == {"b": 24, "L": 6} and "days" in read.said


@settings(max_examples=30)
@given(hundredths=st.integers(1, 99_999))
def test_work_that_went_through_32_bits_comes_back(read, hundredths):
    problem = read(NODES, LINKS, damage={"P1": float(np.float32(hundredths / 100))})
    assert damaged(problem) == {"P1": Fraction(hundredths, 100)}


@pytest.mark.parametrize(
    ("damage", "expected", "says"),
    [
        ("pipe,chainage,work\nP1,40,2\nP1,310,2\n", {"P1": 4}, None),
        ("x,y,work\n50,1,2\n150,1,5\n", {"P1": 7}, "by their place"),
        ("pipe,work\nP1,2\nP1,5\n", {"P1": 7}, "their work is added"),
        ("ticket,node,work\nA,2,2\nB,2,5\n", {2: 7}, "their work is added"),
        ("ticket,pipe,work\nA,P1,2\nB,P1,2\n", {"P1": 2}, "counts once"),
        ("pipe,chainage,work\nP1,40,2\nP1,40,2\n", {"P1": 2}, "counts once"),
    ],
)
def test_two_breaks_add_up_and_a_repeat_counts_once(read, damage, expected, says):
    check(read, damage, expected, says)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("id,work,note\n3,TBD,pole down\n2,8,fuse\n4,8,tree\n", "line 2: the demand is 'TBD'"),
        ("P1,leak,repair\nP2,break,3\n", "no header row says what is damaged"),
        ("ticket,pipe,work\nA,P1,2\nA,P1,5\n", "line 3: .* give it one row"),
        ("id,work,unit\nP1,2,hours\nP2,1,shifts\n", "line 3: the unit of its work is 'shifts'"),
        ("id,Anlage,work\n1,P2,2\n2,Farm,5\n", "--damage-id-column id or --damage-id-column Anlage"),
        ("id,asset,work\n1,P22,2\n", "line 2: 'P22' is not the id"),
        ("id,from_node,to_node,work\n1,Works,Mil,2\n", "line 2: 'Mil' is not the id of a node. Did you mean Mill"),
        ("id,pipe,node,work\n1,P1,,2\n2,,Mil,5\n", "line 3: 'Mil' is not the id of a node"),
        ("pipe,node,work\nP1,2,1\n", "names both .* --damage-id-column"),
    ],
)
def test_what_cannot_be_understood_is_refused(read, damage, message):
    with pytest.raises(InputError, match=message):
        read(NODES, LINKS, damage=damage)


def test_inspect_accounts_for_every_row(save, capsys):
    nodes, links = NODES + "5,Isle,1,,,\n", "id,from,to,in_service\nP1,1,2,1\nP2,2,3,1\nP3,1,4,0\n"
    rows = "id,work,status\ntext,h,text\nP1,2,\nP1,3,\nMill,1,\n2,1,\nP2,4,repaired\nIsle,1,\nP3,1,\nTotal,13,\n"
    arguments = ["inspect", str(save("n.csv", nodes)), "--links", str(save("l.csv", links))]
    arguments += ["--damage", str(save("d.csv", rows))]
    main([*arguments, "--json"])
    fates = [FATES.index(row["fate"]) for row in json.loads(capsys.readouterr().out)["damage_rows"]]
    assert fates == [5, 0, 1, 0, 2, 3, 4, 0, 5]
    main(arguments)
    shown = capsys.readouterr().out
    assert "9 rows: 3 a job; 1 added" in shown and "line 5: node 2, by id; work 1\n" in shown


def test_inspect_shows_limits_and_crews(save, capsys):
    links = save("l.csv", "from,to,demand,capacity,skill\na,b,1,4,line\n")
    roster = save("r.csv", "name,base,skills\nnorth,a,line\nsouth,b,cable\n")
    nodes = save("n.csv", "id,supply,load,demand\na,9,0,0\nb,,5,0\n")
    main(["inspect", str(nodes), "--links", str(links), "--service", "flow", "--roster", str(roster)])
    shown = " ".join(capsys.readouterr().out.split())
    assert "Supply 9 Load 5 Capacities on 1 of 1 circuit" in shown
    assert "north: base a; line; may do 1 job south: base b; cable; may do 0 jobs" in shown


def test_json_nodes_named_with_digits_are_never_settled_in_silence(read):
    links = [{"source": 0, "target": 1}, {"source": 1, "target": 2}]
    named, numbered = (json.dumps({"nodes": [{key: name} for name in "201"], "links": links}) for key in ("name", "id"))
    assert read(named, name="n.json", control="2").links[0][:2] == ("2", "0") and "position" in read.said
    with pytest.raises(InputError, match="--id-column id or --id-column position"):
        read(numbered, name="n.json", control="2")


def test_a_percent_cell_is_a_share_and_no_work(tmp_path):
    book = openpyxl.Workbook()
    for row in ["id", "utility", "work", "Chance (%)"], ["a", 0.25, 0.5, 0.07]:
        book.active.append(row)
    for cell, form in zip(book.active[2][1:], ("0%", "0.0%", "0.00%"), strict=True):
        cell.number_format = form
    book.save(path := tmp_path / "n.xlsx")
    (links := tmp_path / "l.csv").write_text("from,to\na,a\n")
    assert gnnpr.read(path, links=links, control="a").nodes[0] == gnnpr.Node("a", Fraction(1, 4), 1, True, chance=0.07)
    with pytest.raises(InputError, match="row 2: the demand of node 'a' is '50%', a share"):
        gnnpr.read(path, links=links, control="a", demand_column="work")


def test_an_uncomputed_formula_is_seen_whatever_the_xml_prefix(save, tmp_path):
    plain = save("plain.xlsx", {"links": [["from", "to", "demand"], ["a", "b", "=2*3"]]})
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(path := tmp_path / "n.xlsx", "w") as copy:
        for name in source.namelist():
            xml = source.read(name)
            if b"sheetData" in xml:
                xml = re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x=")
            copy.writestr(name, xml)
    with pytest.raises(InputError, match=r"=2\*3, which was never computed"):
        gnnpr.read(path, control="a")


@settings(max_examples=60)
@given(data=st.recursive(st.text('[]{}"\\ a'), lambda inner: st.lists(inner, max_size=3), max_leaves=8))
def test_the_depth_of_json_is_not_fooled_by_text(data):
    def depth(value):
        return 1 + max(map(depth, value), default=0) if isinstance(value, list) else 0

    assert _depth(json.dumps(data)) == depth(data)
