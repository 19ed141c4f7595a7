"""Rosters, drives and clocks, as a dispatcher writes them."""

import json
import pickle
from datetime import datetime, time, timedelta
from fractions import Fraction
from pathlib import Path

import pytest

import gnnpr
from gnnpr import InputError
from gnnpr.formats import read_order
from gnnpr.formats.scenario_file import scenario_json
from gnnpr.formats.times import duration
from gnnpr.report import write

WINTER = {"clock": "2026-12-21 08:00", "timezone": "Europe/Berlin"}
L2 = ("A", "B")


def minutes(problem, start, end):
    travel = problem.travel
    return pytest.approx(60 * travel.steps[travel.row_of(start), travel.row_of(end)], abs=0.02)


@pytest.mark.parametrize(
    ("typed", "span"),
    [
        ("90 min", 90),
        ("2:30", 150),
        ("1h30", 90),
        ("1,5 h", 90),
        ("1 day, 2:00:00", 1560),
        ("2 Hours 5 mins", 125),
        ("PT1H30M", 90),
    ],
)
def test_durations(typed, span):
    assert duration(typed) == timedelta(minutes=span)


@pytest.mark.parametrize("typed", ["90", "", "2 km", "2:75", "h", "-1h", None, 3])
def test_what_is_no_duration(typed):
    assert duration(typed) is None


def test_a_roster_names_bases_and_skills_loosely(storm):
    north, south = storm().roster
    assert (north.base, north.skills, south.base, south.skills) == ("S", {"Line"}, "C", None)
    assert storm.said == ""


@pytest.mark.parametrize(
    "roster",
    [
        'Crew,Depot,Skills,From,Shift,Phone\nNorth,S,"line, cable",09:30,22:00-06:00,0123\n',
        "Storm roster\n\nTeam;Base;Trades;Available from;Hours\nNorth;Main yard;line,cable;1,5;10pm – 6am\n",
        "name,base,skills,available (min),shift start,shift end\nNorth,s,line/cable,90,2200,6:00\n",
        "name,base,skills,from,shift\nNorth,S,line+cable,46377.39583,22-6\n",
        "name,base,skills,from,shift\nNorth,S,line+cable,21 December 2026 9:30,22-6\n",
        "name,base,skills,from,shift start,shift length\nNorth,S,line and cable,21.12.2026 9:30,22:00,8h\n",
    ],
)
def test_ways_to_write_one_crew(storm, roster):
    (crew,) = storm(roster=roster, **WINTER).roster
    assert (crew.name, crew.base, crew.skills, crew.available_from) == ("North", "S", {"Line", "cable"}, 1.5)
    assert (crew.shift.start % 24, crew.shift.length, crew.shift.every) == (14, 8, 24)
    assert storm.said == ""


def test_a_workbook_holds_hours_and_dates_as_cells(storm, tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    book.active.append(["name", "available_from", "shift start", "shift end"])
    book.active.append([7, datetime(2026, 12, 22, 8), time(6), time(18, 30)])
    book.save(tmp_path / "crews.xlsx")
    (crew,) = storm(roster=tmp_path / "crews.xlsx", **WINTER).roster
    assert (crew.name, crew.available_from, crew.shift.start, crew.shift.length) == ("7", 24, -2, 12.5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"roster": "name,base\nNorth,S\nSouth,Cave\n"}, "line 3: the base 'Cave' is not"),
        ({"roster": "name,shift\nNorth,06:00-06:00\n"}, "line 2: the shift from 06:00 to 06:00 is empty"),
        ({"roster": "name,shift\nNorth,days\n"}, "line 2: the shift is 'days'"),
        ({"roster": "name,shift\nNorth,6-12 and 13-18\n"}, "line 2: an hour of the shift"),
        ({"roster": "name,base\nNorth,S\nnorth,A\n"}, "line 3: the crew 'north' comes twice"),
        ({"roster": "name,base\n,S\n"}, "line 2: the crew has no name"),
        ({"roster": "name,base\nNorth,S\n---\n"}, "line 3: the crew has no name"),
        ({"roster": 'name,base\nNorth,"52.6, -1.45"\n'}, "line 2: .* in two columns, lon and lat"),
        ({"roster": "name,base\n"}, "lists no crews"),
        ({"roster": "name,from\nNorth,14:00\n"}, "line 2: available_from of 'North' is '14:00'.*--clock"),
        ({"roster": "name,from\nNorth,01/02/2027\n", **WINTER}, "either way"),
        ({"roster": "name,skills\nNorth,line\n"}, "damage.csv, line 3: .*the skill 'cable', which no crew has"),
        ({"crews": 2}, "does not go with --crews"),
        ({"clock": "tomorrow"}, "give a date and an hour"),
        ({"clock": "2026-03-29 02:30", "timezone": "Europe/Berlin"}, "skips for summer time"),
        ({"clock": "2026-03-29 06:00", "timezone": "Europe/Berlim"}, "Did you mean Europe/Berlin"),
        ({"step_length": "15"}, "with its unit"),
        ({"speed": "fast"}, "give a speed"),
        ({"speed": 40, "roster": None}, "needs --roster"),
        ({"speed": 40, "nodes": "id,utility,control\nS,0,yes\nA,1,\nB,1,\nC,1,\n", "roster": "name\nN\n"}, "to 'A'"),
        ({"travel": "from,to,minutes\nS,A,5\nS,B,5\n"}, "no times for 'C'"),
        ({"travel": "from,to,minutes\nS,A,5\nC,B,5\n"}, "no way from"),
        ({"travel": "from,to,km\nS,A,5\n"}, "is a distance"),
        ({"travel": "from,to,minutes\nS,A,5\nS,A,6\n"}, "line 3: .*twice"),
    ],
)
def test_a_slip_is_named(storm, given, message):
    with pytest.raises(InputError, match=message):
        storm(**given)


def test_a_column_that_plays_no_part_is_named(storm):
    storm(roster="name,leaves at\nNorth,18:00\n")
    assert "'leaves at' plays no part" in storm.said


@pytest.mark.parametrize(("day", "hours_between"), [("2026-03-28", 23), ("2026-10-24", 25), ("2026-06-01", 24)])
def test_a_shift_follows_the_wall_clock_across_summer_time(storm, day, hours_between):
    roster, damage = "name,shift\nNorth,06:00-18:00\n", "id,demand\nA,12\nB,2\n"
    problem = storm(roster=roster, damage=damage, clock=f"{day} 06:00", timezone="Europe/Berlin")
    visit = gnnpr.score(problem, ["A", "B"]).timetable.visits[1]
    assert visit.start == hours_between
    assert [problem.clock.at(when).time() for when in visit[2:]] == [time(6), time(8)]


def test_straight_drives_follow_the_globe_and_end_midway_along_a_link(storm):
    problem = storm(speed="60 km/h")
    assert minutes(problem, "S", "A") == 11.12
    assert minutes(problem, "S", L2) == 16.68
    assert minutes(pickle.loads(pickle.dumps(problem)), "C", "A") == 11.12 * 2**0.5


@pytest.mark.parametrize(
    "travel",
    [
        "minutes,S,A,L2,C\nS,0,20,50,10\nA,25,0,30,30\nL2,50,30,0,60\nC,10,30,60,0\n",
        "Origin;Destination;Drive (min)\nMain yard;Ash;20\nA;S;25\nA;B - A;30\nS;C;10\n",
        "from,to,time\nS,A,0:20\nA,S,25 min\nA,B,1h\nB,S,80 min\nS,C,0:10\n",
    ],
)
def test_ways_to_write_a_table_of_drives(storm, travel):
    problem = storm(travel=travel)
    for start, end, drive in ("S", "A", 20), ("A", "S", 25), ("C", "S", 10), ("S", L2, 50), ("A", L2, 30):
        assert minutes(problem, start, end) == drive


def test_a_drive_and_a_repair_that_fill_the_hour_end_in_it(storm):
    problem = storm(travel="from,to,minutes\nS,A,50\n", roster="name,base\nN,S\n", damage={"A": Fraction(1, 6)})
    assert gnnpr.score(problem, ["A"]).steps == 1


def road_map(*roads):
    features = [
        {"type": "Feature", "properties": properties, "geometry": {"type": "LineString", "coordinates": line}}
        for properties, *line in roads
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"


def test_roads_have_speeds_and_directions_and_are_joined_where_they_pass(storm):
    east = {"maxspeed": "30", "oneway": "yes"}, [0, 0], [0.2, 0]
    back = {"maxspeed": None, "oneway": "no"}, [0.2, 0], [0.2, 0.1], [0, 0.1], [0, 0]
    problem = storm(roads=road_map(east, back), speed="60km/h")
    assert minutes(problem, "S", "A") == 2 * 11.12
    assert minutes(problem, "A", L2) == 11.12
    assert minutes(problem, "A", "S") == 2 * 11.12 + 4 * 11.12
    assert minutes(problem, "S", "C") == 11.12


def test_roads_without_a_map_meet_the_network_at_its_ids(storm):
    problem = storm(roads="from,to,minutes\nS,X,7\nX,A,8\nX,C,1\n")
    assert (minutes(problem, "S", "A"), minutes(problem, "C", L2)) == (15, 9)


def test_a_place_that_no_road_reaches_is_named(storm):
    east = {}, [0, 0], [0.2, 0]
    with pytest.raises(InputError, match="within 2 km of 'C'"):
        storm(roads=road_map(east))
    with pytest.raises(InputError, match="to and from 'C'"):
        storm(roads=road_map(east, ({}, [0, 0.09], [0, 0.11])))


@pytest.mark.parametrize("suffix", [".csv", ".json"])
def test_routes_come_back_from_a_plan(storm, tmp_path, suffix):
    problem, routes = storm(speed=40), {"North": ["A"], "South": [L2, "C"]}
    write(gnnpr.score(problem, routes), tmp_path / f"plan{suffix}")
    assert read_order(tmp_path / f"plan{suffix}", problem) == routes


def test_a_dispatchers_own_routes_are_read(storm, tmp_path):
    (path := tmp_path / "mine.csv").write_text("crew,element\nsouth,L2\nNorth,Cove\nSouth,A\n")
    assert read_order(path, storm()) == {"North": ["C"], "South": [L2, "A"]}
    path.write_text("Team,Stop,Asset\nSouth,2,A\nNorth,1,C\nSouth,1,L2\n")
    assert read_order(path, storm()) == {"North": ["C"], "South": [L2, "A"]}
    path.write_text("crew,line\nSouth,L2\n")
    assert read_order(path, storm(damage={"L2": 1})) == {"North": [], "South": [L2]}
    path.write_text("crew,element\nWest,L2\nNorth,Cove\nSouth,A\n")
    with pytest.raises(InputError, match="line 2: the crew 'West' is not in the roster"):
        read_order(path, storm())


def test_the_example_storm_is_its_sheets():
    sheets = {
        name: Path(__file__).parents[2] / f"examples/storm/{name}.csv" for name in ("places", "lines", "jobs", "crews")
    }
    made = gnnpr.read(
        sheets["places"],
        links=sheets["lines"],
        damage=sheets["jobs"],
        roster=sheets["crews"],
        utility_column="customers",
        speed="35km/h",
        clock="2026-12-21 06:00 Europe/London",
        step_length="15min",
    )
    shipped = gnnpr.read("example:storm")
    for name in "nodes", "links", "roster", "clock", "unit":
        assert getattr(shipped, name) == getattr(made, name)
    assert shipped.drawing.system == made.drawing.system == "EPSG:4326"
    assert shipped.travel.steps == pytest.approx(made.travel.steps, abs=1e-5)


@pytest.mark.parametrize("drives", [{"speed": 40}, {"roads": "absent.gpkg"}, {"travel": "absent.csv"}])
def test_too_many_places_are_refused_before_any_drive_is_read(storm, drives):
    sites = range(12_001)
    nodes = "id,utility,demand,control,x,y\nS,0,0,yes,0,0\n" + "".join(f"n{n},1,1,,{n},5\n" for n in sites)
    links = "from,to\n" + "".join(f"S,n{n}\n" for n in sites)
    with pytest.raises(InputError, match="12,002 jobs and bases, and the limit is 12,000"):
        storm(nodes=nodes, links=links, damage=None, roster="name,base\nN,S\n", **drives)


@pytest.mark.parametrize("step", ["15min", "1h", "8h"])
def test_a_step_length_without_a_clock_gives_real_time(storm, step):
    problem = storm(damage="id,work\nC,90 min\n", roster=None, step_length=step)
    assert problem.real_time and problem.step == duration(step) and problem.clock is None
    assert not storm(damage="id,work\nC,2\n").real_time


@pytest.mark.parametrize(
    ("header", "cells"),
    [("available", "1,0"), ("Available?", "yes,no"), ("on duty", "Y,N"), ("active", "TRUE,FALSE"), ("ready", ",no")],
)
def test_a_yes_or_no_says_who_works_and_is_no_time(storm, header, cells):
    first, second = cells.split(",")
    (crew,) = storm(roster=f"name,{header}\nNorth,{first}\nSouth,{second}\n").roster
    assert (crew.name, crew.available_from, crew.shift) == ("North", 0, None) and repr(header) in storm.said


def test_a_status_may_say_that_a_crew_is_away(storm):
    crews = storm(roster="name,status\nNorth,available\nSouth,off sick\nEast,On leave\nWest,\n").roster
    assert [crew.name for crew in crews] == ["North", "West"] and "line 3, 4: left out" in storm.said


@pytest.mark.parametrize("headers", ["start,end", "from,to", "Start time,End time"])
def test_a_start_and_an_end_are_the_shift(storm, headers):
    (crew,) = storm(roster=f"name,{headers}\nNorth,09:00,17:00\n", **WINTER).roster
    assert (crew.available_from, crew.shift.start, crew.shift.length) == (0, 1, 8) and not storm.said


def test_a_base_that_is_days_away_is_named(storm):
    storm(roster="name,lat,lon\nNorth,0.1,52\n", speed=40)
    assert "not swapped" in storm.said


def test_a_row_of_totals_is_no_crew(storm):
    assert [crew.name for crew in storm(roster="name,members\nNorth,4\nTotal,4\n").roster] == ["North"]


def test_times_may_stand_beside_yes_and_no(storm):
    crews = storm(roster="name,available\nA,yes\nB,1\nC,no\nD,90 min\n").roster
    assert {crew.name: crew.available_from for crew in crews} == {"A": 0, "B": 1, "D": 1.5}
    assert [crew.available_from for crew in storm(roster="name,available from\nA,1\nB,0\n").roster] == [1, 0]
    for *cells, message in ("0", "0", "no crew works"), ("x", "", "may mean yes or no"):
        with pytest.raises(InputError, match=message):
            storm(roster="name,available\nA,{}\nB,{}\n".format(*cells))


@pytest.mark.parametrize("shift", ["8-5", "9 to 5", "7:30-3:30", "10-6", "8am-5", "1-5pm"])
def test_a_shift_that_may_be_on_the_12_hour_clock_is_asked(storm, shift):
    with pytest.raises(InputError, match=r"line 2: the shift of 'North' .* or 12 fewer"):
        storm(roster=f"name,shift\nNorth,{shift}\n")


@pytest.mark.parametrize(
    ("shift", "hours"), [("8-17", 9), ("8-5pm", 9), ("7-12", 5), ("08:00-05:00", 21), ("8am-5am", 21), ("18-8", 14)]
)
def test_a_shift_with_one_reading_is_read(storm, shift, hours):
    assert storm(roster=f"name,shift\nNorth,{shift}\n").roster[0].shift.length == hours


@pytest.mark.parametrize(
    ("unit", "typed", "steps"),
    [
        ("", "0930", 1.5),
        ("", "14:00", 6),
        ("", "1400 steps", 1400),
        ("", "120", 120),
        ("", "1h30", 1.5),
        ("", "8.5", 8.5),
        (" (min)", "1400", Fraction(70, 3)),
    ],
)
def test_a_start_is_an_hour_or_a_wait_as_it_is_written(storm, unit, typed, steps):
    damage, roster = f"id,work,not_before{unit}\nA,1,{typed}\n", f"name,from{unit}\nNorth,{typed}\n"
    problem = storm(damage=damage, roster=roster, **WINTER)
    assert problem.nodes[1].not_before == problem.roster[0].available_from == steps


@pytest.mark.parametrize("typed", ["1400", "730", "2215.0", "14.30", "14h00", "9h30"])
def test_a_number_that_may_be_an_hour_is_asked(storm, typed):
    for given in {"damage": f"id,work,not_before\nA,1,{typed}\n"}, {"roster": f"name,eta\nNorth,{typed}\n"}:
        with pytest.raises(InputError, match=r"line 2: .* may be an hour or a wait"):
            storm(**given, **WINTER)


def test_a_scenario_file_keeps_starts_and_skills_as_they_are(storm, tmp_path):
    problem = storm(roster="name\nNorth\n")
    jobs = [
        node._replace(not_before=1400, skill="cut/weld" if node.id == "A" else ("a", "b")) for node in problem.nodes
    ]
    (path := tmp_path / "stored.json").write_text(scenario_json(problem.replace(nodes=jobs)))
    assert [node[-4:] for node in gnnpr.read(path).nodes if node.demand] == [job[-4:] for job in jobs if job.demand]


@pytest.mark.parametrize("header", ["skills", "required_skills", "Skills needed", "Trades"])
@pytest.mark.parametrize("cell", ["splice;test", '"Test, SPLICE"', "splice and test", "\"['splice', 'test']\""])
def test_a_job_needs_all_the_skills_that_it_lists(storm, header, cell):
    roster = "name,skills\nBlue,splice\nGreen,none\nRed,test/Splice\n"
    problem = storm(damage=f"id,work,{header}\nA,1,{cell}\n", roster=roster)
    assert [crew.may_do(problem.nodes[1]) for crew in problem.roster] == [False, False, True] and not storm.said


def test_a_crews_misspelt_skill_is_named(storm):
    storm(roster="name,skills\nNorth,line;cabel;first aid\nSouth,line;cable\n")
    assert storm.said == "The crew 'North' has the skill 'cabel', which no job needs. Did you mean cable?"


@pytest.mark.parametrize(
    ("roster", "base"),
    [
        ("name,latitude,longitude\nNorth,0,-0.1\n", "-0.1,0"),
        ("name,base,lon,lat\nNorth,Motel,-0.1,0\n", "Motel"),
        ("name,base_lat,base_lon\nNorth,0,-0.1\n", "-0.1,0"),
    ],
)
def test_a_base_may_be_given_by_its_coordinates(storm, tmp_path, roster, base):
    for drives in {}, {"roads": road_map(({}, [-0.1, 0], [0.2, 0]), ({}, [0.2, 0], [0, 0.1]))}:
        problem = storm(roster=roster, speed=60, **drives)
        assert problem.roster[0].base == base and minutes(problem, base, "A") == 2 * 11.12
    for suffix in "html", "geojson", "xlsx":
        write(gnnpr.score(problem, problem.failed), tmp_path / f"plan.{suffix}")
    (path := tmp_path / "stored.json").write_text(scenario_json(problem))
    assert gnnpr.read(path).roster == problem.roster


@pytest.mark.parametrize("back", ["600", "same"])
@pytest.mark.parametrize("mark", ["", "null", "NaN", "inf", "-1", "0", "99999", "2147483647", "4294967295", "1.8e308"])
def test_no_route_is_no_drive(storm, mark, back):
    travel = f"seconds,S,A,C\nS,0,{mark},3600\nA,{back.replace('same', mark)},0,5400\nC,3600,5400,0\n"
    problem = storm(travel=travel, damage={"A": 1}, roster="name,base\nN,S\n")
    assert minutes(problem, "S", "A") == 150 and "from 'S' to 'A'" in storm.said
    assert minutes(problem, "A", "S") == (10 if back == "600" else 150)


@pytest.mark.parametrize("gap", ["", "-", "0"])
def test_half_a_matrix_holds_both_ways(storm, gap):
    problem = storm(travel=f"minutes,S,A,C\nS,0,20,10\nA,{gap},0,50\nC,{gap},{gap},0\n", damage={"A": 1})
    assert [minutes(problem, "A", "S"), minutes(problem, "C", "A")] == [20, 50] and not storm.said


def test_a_drive_of_0_stands_where_no_map_contradicts_it(storm):
    nodes = "id,utility,control\nS,0,yes\nA,1,\nB,1,\nC,1,\n"
    problem = storm(nodes=nodes, travel="from,to,minutes\nS,A,0\n", damage={"A": 1}, roster="name,base\nN,S\n")
    assert minutes(problem, "S", "A") == 0 and "from 'S' to 'A'" in storm.said


def test_a_table_without_a_unit_is_asked_unless_only_steps_fit(storm):
    given = {"damage": {"A": 1}, "roster": "name,base\nN,S\n"}
    assert minutes(storm(travel="from,to,time\nS,A,1.5\n", **given), "S", "A") == 90
    assert minutes(storm(travel="steps,A\nS,20\n", **given), "S", "A") == 1200
    for travel in ",S,A\nS,0,1843.2\nA,1790.5,0\n", "from,to,duration\nS,A,20\n":
        with pytest.raises(InputError, match="names no unit"):
            storm(travel=travel, **given)
    with pytest.raises(InputError, match="router's durations"):
        storm(travel='{"durations": [[0, 610], [598, 0]]}\n', **given)


DIRECT, ROUND = 11.12, 3 * 11.12  # minutes between S and A


def there_and_back(storm, own, others=None):
    """By a line that is drawn from S to A, or else by the way round."""
    roads = road_map((own, [0, 0], [0.1, 0]), (others or {}, [0, 0], [0, 0.1], [0.1, 0.1], [0.1, 0]))
    problem = storm(roads=roads, speed=60, damage={"A": 1}, roster="name,base\nN,S\n")
    return minutes(problem, "S", "A"), minutes(problem, "A", "S")


@pytest.mark.parametrize(
    "tags",
    [
        {"highway": "footway"},
        {"highway": "steps"},
        {"highway": "proposed"},
        {"fclass": "cycleway"},
        {"road_type": "footpath"},
        {"highway": "primary", "status": "Closed"},
        {"highway": "['residential', 'path']"},
        {"highway": None, "waterway": "stream"},
        {"highway": None, "other_tags": '"railway"=>"rail","gauge"=>"1435"'},
        {"tags": {"highway": "construction"}},
    ],
)
def test_what_is_no_road_is_not_driven(storm, tags):
    assert there_and_back(storm, tags, {"highway": "service"}) == (ROUND, ROUND) and "not driven" in storm.said


@pytest.mark.parametrize(
    ("own", "others", "drives"),
    [
        ({"junction": "roundabout"}, {}, (DIRECT, ROUND)),
        ({"junction": "roundabout", "oneway": "no"}, {}, (DIRECT, DIRECT)),
        ({"other_tags": '"lanes"=>"2","oneway"=>"-1"'}, {}, (ROUND, DIRECT)),
        ({"other_tags": '"junction"=>"roundabout","maxspeed"=>"30"'}, {}, (2 * DIRECT, ROUND)),
        ({"highway": "motorway"}, {"oneway": "no"}, (DIRECT, ROUND)),
        ({"highway": "motorway"}, {}, (DIRECT, DIRECT)),
        ({"oneway": "t"}, {"oneway": "f"}, (DIRECT, ROUND)),
        ({"oneway": "f"}, {"oneway": "f"}, (DIRECT, DIRECT)),
        ({"oneway": True}, {"oneway": False}, (DIRECT, ROUND)),
        ({"oneway": "F"}, {"oneway": "B"}, (DIRECT, ROUND)),
        ({"oneway": "T"}, {"oneway": "B"}, (ROUND, DIRECT)),
    ],
)
def test_directions_as_maps_and_databases_write_them(storm, own, others, drives):
    assert there_and_back(storm, own, others) == drives


def test_an_f_that_may_be_false_or_forward_is_asked(storm):
    with pytest.raises(InputError, match="F may be forward or false"):
        there_and_back(storm, {"oneway": "T"}, {"oneway": "F"})


@pytest.mark.parametrize("ends", ["1,2", "2,1"])
def test_one_way_is_along_the_line_whichever_end_is_named_first(storm, ends):
    roads = (
        f'u,v,oneway,WKT\n{ends},yes,"LINESTRING (0 0, 0.1 0)"\n'
        '1,3,,"LINESTRING (0 0, 0 0.1)"\n3,2,,"LINESTRING (0 0.1, 0.1 0.1, 0.1 0)"\n'
    )
    problem = storm(roads=roads, speed=60, damage={"A": 1}, roster="name,base\nN,S\n")
    assert (minutes(problem, "S", "A"), minutes(problem, "A", "S")) == (DIRECT, ROUND)


@pytest.mark.parametrize(("time", "unit"), [(900, "seconds"), (15, "minutes"), (0.25, "hours")])
def test_a_roads_time_without_a_unit_is_in_the_one_that_gives_a_roads_speed(storm, time, unit):
    assert there_and_back(storm, {"travel_time": time}, {"travel_time": 3 * time}) == (15, 15) and unit in storm.said
