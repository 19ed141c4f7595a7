"""The rule `pressure`, against losses that can be worked out by hand, and against WNTR's own solver."""

import math
import platform
import sys
from datetime import timedelta
from itertools import permutations
from pathlib import Path

import numpy as np
import psutil
import pytest

import gnnpr
from gnnpr import InputError, Link, Node, Problem
from gnnpr.model.records import Stage, Switch
from gnnpr.service import hydraulics, rule_of

pytestmark = pytest.mark.skipif(platform.machine() == "aarch64", reason="EPyT has no engine for ARM Linux")
QUAKE = Path(__file__).parents[2] / "examples" / "quake"
# Each district hangs on a link of another kind.
DISTRICTS = """[JUNCTIONS]
hub 0 0
pipe 0 1 day
check 0 2
pump 60 4
valve 0 8
timed 0 16
power 60 32
[RESERVOIRS]
lake 50
[PIPES]
main lake hub 100 500 130
pipe hub pipe 100 300 130
check hub check 100 300 130 0 CV
timed hub timed 100 300 130 0 Closed
[PUMPS]
pump hub pump HEAD curve PATTERN speed
power hub power POWER 15
[VALVES]
valve hub valve 300 PRV 3.5 0
[CURVES]
curve 10 40
[PATTERNS]
day 0.5 1.5
speed 1
[CONTROLS]
LINK timed OPEN AT TIME 0
[OPTIONS]
UNITS LPS
[END]
"""
ASKED = {"pipe": 1, "check": 2, "pump": 4, "valve": 8, "timed": 16, "power": 32}
DELIVERED = ASKED | {"valve": 4}  # the valve holds its district at a quarter of the 14 m that it needs
TOWER = "[TANKS]\ntower 40 1 0 5 5 0\n[PIPES]\nriser tower B 9 300 130\n"  # it holds 19.6 m³


def districts(text=DISTRICTS, hub_work=0):
    nodes = [Node("lake", 0, 0, True), Node("hub", 0, hub_work), *(Node(name, ASKED[name], 0) for name in ASKED)]
    links = [Link("hub", "lake"), *(Link("hub", name, 2, id=name) for name in ASKED)]
    return Problem(nodes, links, service="pressure", hydraulics=text)


@pytest.fixture
def street(tmp_path):
    """From a lake 50 m up, wide pipes lead through A, which takes 2 L/s, to B, which takes 5. Gives it with damage."""

    def street(damage, more="", valves=None, **options):
        model = "[JUNCTIONS]\nA 0 2\nB 0 5\n[RESERVOIRS]\nlake 50\n[PIPES]\nup lake A 9 500 130\ndown A B 9 400 130\n"
        (tmp_path / "town.inp").write_text(f"{model}[OPTIONS]\nUNITS LPS\n{more}")
        (tmp_path / "damage.csv").write_text(f"id,work,damage_type,leak_area\n{damage}\n")
        if valves:
            options["valves"] = tmp_path / ("valves.geojson" if valves.startswith("{") else "valves.csv")
            options["valves"].write_text(valves)
        return gnnpr.read(tmp_path / "town.inp", damage=tmp_path / "damage.csv", **options)

    return street


def in_turn(problem):
    return gnnpr.score(problem, problem.failed)


def figures(result):
    return {figure.name: figure.value for figure in result.restoration.details.figures}


def orifice(area, head):
    """In m³ an hour."""
    return area * math.sqrt(2 * 9.81 * head) * 3600


@pytest.mark.parametrize(
    "control",
    [
        "[CONTROLS]\nLINK timed OPEN AT TIME 0",
        "[CONTROLS]\nLINK timed OPEN AT CLOCKTIME 12 AM",
        "[CONTROLS]\nLINK timed OPEN IF NODE hub ABOVE 10",
        "[STATUS]\ntimed OPEN\n[RULES]\nRULE 1\nIF SYSTEM TIME >= 1\nTHEN PIPE timed STATUS IS OPEN\n"
        "AND PUMP power STATUS IS OPEN",
    ],
)
def test_a_broken_link_of_any_kind_carries_nothing_and_works_as_before_once_mended(control):
    problem = districts(DISTRICTS.replace("[CONTROLS]\nLINK timed OPEN AT TIME 0", control))
    for names in list(ASKED), list(ASKED)[::-1]:
        result = gnnpr.score(problem, [("hub", name) for name in names])
        ends = {name: 2 * turn for turn, name in enumerate(names, 1)}
        assert result.lost_utility == pytest.approx(sum(DELIVERED[name] * ends[name] for name in names), rel=1e-3)
        assert result.restoration.details.outages == {name: [(0, ends[name])] for name in names}
        assert [repair.restored for repair in result.schedule] == [[name] for name in names]


def test_a_failed_junction_passes_nothing_and_the_bound_holds():
    problem = districts(hub_work=2)
    result = gnnpr.solve(problem, max_iterations=40_000)
    least = 2 * (59 + 59 + 27 + 11 + 7 + 3 + 1)
    assert result.lost_utility == pytest.approx(least, rel=1e-3)
    assert 0.8 * least < in_turn(problem).least_lost <= least


def test_a_leak_carries_water_and_loses_it_until_it_is_mended(street):
    result = in_turn(street("down,2.5h,leak,0.001"))
    assert result.lost_utility == 0 and not result.switching
    assert figures(result)["Water lost"] == pytest.approx(2.5 * orifice(0.001, 50), rel=5e-3)


def test_a_break_loses_water_until_its_crew_shuts_its_zone(street):
    problem = street("down,2h,break,0.002\nA,1h,leak,0.000001", valves="valve,link,node\nV1,up,lake\nV2,down,B")
    result = gnnpr.score(problem, ["A", ("A", "B")])
    assert result.lost_utility == pytest.approx(5 * 3 + 2 * 2, rel=1e-3)
    assert figures(result) == pytest.approx({"Water not delivered": 19 * 3.6, "Water lost": orifice(0.001, 50)}, 5e-3)
    assert result.restoration.details.outages == {"A": [(1, 3)], "B": [(0, 3)]}
    shut_and_opened = [(time, valve, time == 1, 0, 1) for time in (1, 3) for valve in ("V1", "V2")]
    assert result.switching == shut_and_opened
    _, _, times, lines = result.restoration.details.service
    assert np.diff(times) @ np.subtract(lines["full"], lines["served"])[:-1] == pytest.approx(result.lost_utility)


def test_damage_of_no_kind_is_shut_from_the_start(street):
    result = gnnpr.score(street("down,2h\nA,1h,leak,0", valves="link,node\nup,lake"), ["A", ("A", "B")])
    assert result.lost_utility == pytest.approx(7 * 3, rel=1e-3) and not figures(result)["Water lost"]


@pytest.mark.parametrize(("kind", "area"), [("leak", 0.5 * 0.001745 * 0.4), ("break", 0.013708 * 0.4**2 / 2)])
def test_an_opening_of_no_size_has_the_published_one(street, kind, area):
    problem = street(f"down,1h,{kind}\nA,1h,leak,0")
    hours = 2 if kind == "leak" else 1  # and only one side of a break has water
    lost = figures(gnnpr.score(problem, ["A", ("A", "B")]))["Water lost"]
    assert lost == pytest.approx(hours * orifice(area, 50), rel=5e-3)


@pytest.mark.parametrize("demand", [50, 50.03, 50.06, 50.09])  # the tank empties just before, or just after, a second
def test_a_tank_gives_what_it_holds_and_no_more(street, demand):
    result = in_turn(street("down,3h", f"{TOWER}[DEMANDS]\nB {demand}"))
    assert figures(result)["Water not delivered"] == pytest.approx(demand * 3 * 3.6 - 19.63, abs=0.1)
    assert result.restoration.details.outages["B"] == [(pytest.approx(19.63 / 3.6 / demand, abs=1e-3), 3)]


def test_a_leaking_tank_drains_as_torricelli_has_it(street):
    result = in_turn(street("tower,9h,leak,0.0001\nup,20h", f"{TOWER}[DEMANDS]\nA 1e-9\nB 1e-9"))
    ((_, unit, times, lines),) = result.restoration.details.series
    level = (1 - orifice(0.0001, 1) / 19.63 * 9 / 2) ** 2
    assert unit == "m" and lines["tower"][times.index(9)] == pytest.approx(level, abs=0.02)


@pytest.mark.parametrize(
    "more",
    [
        "[DEMANDS]\nA -5",  # a well, whose water EPANET would force through a shut pipe
        "[JUNCTIONS]\nhill 40 0\n[PIPES]\nspur B hill 9 300 130\n[EMITTERS]\nhill 4",
        "[LEAKAGE]\nup 1000 0\n[EMITTERS]\nA 1",
    ],
)
def test_no_water_comes_from_nowhere_and_none_that_escapes_is_service(street, more):
    problem = street("up,3h\ndown,3h", more, crews=2)
    assert in_turn(problem).lost_utility == pytest.approx(3 * (5 if "-" in more else 7), rel=1e-3)


def test_a_pump_of_constant_power_starts_again_after_its_main_was_shut(street):
    more = "[JUNCTIONS]\nC 60 0\nD 60 8\n[PUMPS]\nlift B C POWER 4\n[PIPES]\nhigh C D 9 300 130"
    more += "\n[TANKS]\ncistern 80 1 0 9 9 0\n[PIPES]\ntop D cistern 9 300 130"  # it holds 63.6 m³
    assert in_turn(street("high,9h", more)).restoration.details.outages == {"D": [(pytest.approx(2.21, abs=0.01), 9)]}


@pytest.mark.parametrize(
    ("unit", "litres", "more"),
    [
        ("CMH", 1 / 3.6, "PRESSURE KPA"),
        ("MLD", 1e6 / 86400, "EMITTER EXPONENT 1"),
        ("CMS", 1000, ""),
        ("GPM", 0.0630902, ""),
        ("CFS", 28.3168, "PRESSURE FEET"),
        ("IMGD", 52.6168, "PRESSURE METERS"),
    ],
)
def test_any_units_give_the_same_water(tmp_path, unit, litres, more):
    def run(unit, litres, more=""):
        metre, bore = (1, 1) if unit in ("LPS", "CMH", "MLD", "CMS") else (1 / 0.3048, 1 / 25.4)
        (path := tmp_path / "town.inp").write_text(
            f"[JUNCTIONS]\nA 0 {20 / litres}\n[RESERVOIRS]\nlake {40 * metre}\n[TANKS]\n"
            f"tower {25 * metre} {metre} 0 {2 * metre} {5 * metre} 0\n[PIPES]\n"
            f"up lake A {3000 * metre} {150 * bore} 99\n"
            f"riser tower A {metre} {200 * bore} 99\n[OPTIONS]\nUNITS {unit}\n{more}"
        )
        problem = gnnpr.read(path, damage={"up": 5})
        links = [link._replace(leak_area=0.002) for link in problem.circuits]
        return figures(in_turn(problem.replace(links=links)))

    usual = run("LPS", 1)
    assert run(unit, litres, more) == pytest.approx(usual, rel=0.01) and min(usual.values()) > 10


def test_a_hospital_comes_first_for_its_own_utility(street, tmp_path):
    more = "[JUNCTIONS]\nclinic 0 1\nstandpipe 0 0\n[PIPES]\nside A clinic 9 300 130\nlane A standpipe 9 300 130"
    damage = "down,2h\nside,2h\nlane,2h"
    assert gnnpr.solve(street(damage, more)).order == [("A", "B"), ("A", "clinic"), ("A", "standpipe")]
    (own := tmp_path / "own.csv").write_text("Junction;Utility\nclinic;50,0\nstandpipe;20\n")
    result = gnnpr.solve(street(damage, more, utilities=own))
    assert figures(result)["Water not delivered"] == pytest.approx(3.6 * (1 * 2 + 5 * 6), abs=1)
    assert result.optimal and result.lost_utility == pytest.approx(50 * 2 + 20 * 4 + 5 * 6, rel=2e-3)


def test_a_step_of_another_length_changes_no_water(street):
    hourly, brief = (in_turn(street("down,90min", TOWER, step_length=step)) for step in ("1h", "10min"))
    assert brief.lost_utility == pytest.approx(6 * hourly.lost_utility) and figures(brief) == figures(hourly)


@pytest.mark.parametrize(
    "crews",
    [
        {"crews": 2},
        {"roster": [{"name": "day", "shift": {"from": 0, "length": 6, "every": 24}}, {"name": "late"}]},
    ],
)
@pytest.mark.slow
def test_a_proof_agrees_with_scoring_every_plan(crews):
    quake = gnnpr.read("example:quake")
    links = [link if link.id in ("P5", "P7", "P35") else link._replace(demand=0) for link in quake.circuits]
    problem = quake.replace(
        nodes=[node._replace(demand=0) for node in quake.nodes], links=links, **{"crews": 1} | crews
    )
    plans = list(permutations(problem.failed))
    if problem.roster:
        plans = [{"day": order[:cut], "late": order[cut:]} for order in plans for cut in range(4)]
    losses = [gnnpr.score(problem, plan).lost_utility for plan in plans]
    result = gnnpr.solve(problem, "exact", None)
    assert result.optimal and result.lost_utility == min(losses) < 0.9 * max(losses)


def test_the_search_beats_the_rules_of_thumb_repeatably_and_its_plan_has_one_loss():
    from gnnpr.solvers.water import Water

    problem = gnnpr.read("example:quake")
    result, again = (gnnpr.solve(gnnpr.read("example:quake"), max_iterations=8000) for _ in range(2))
    assert result.order == again.order
    for order in Water(problem).biggest_first(), Water(problem).largest_opening():
        assert result.lost_utility < gnnpr.score(problem, [problem.elements[job] for job in order]).lost_utility
    assert gnnpr.score(problem, result).lost_utility == result.lost_utility


@pytest.mark.parametrize("hour", [5, 13.5, 26])
def test_a_replan_goes_on_from_the_tanks_and_the_shut_zones_of_its_hour(hour):
    problem = gnnpr.read("example:quake")
    first = gnnpr.solve(problem, "greedy")
    later = gnnpr.replan(problem, first, hour + 1, as_planned=True, max_iterations=0)
    before, after = (result.restoration.details for result in (first, later))
    at = before.service.times.index(hour // 1)
    assert after.service.times[0] == hour
    if hour % 1 == 0:
        assert [line[0] for line in after.series[0].lines.values()] == [v[at] for v in before.series[0].lines.values()]
    times, lacking = np.maximum(before.service.times, hour), np.subtract(*before.service.lines.values())
    assert later.revision.old_order_loses == pytest.approx(-np.diff(times) @ lacking[:-1], rel=5e-3)
    assert {step for step in before.switching if step.time > hour} <= set(after.switching) <= set(before.switching)


def test_a_zone_stays_shut_between_the_stages_of_a_repair_and_an_urgent_job_comes_first(street):
    problem = street("down,2h,break,0\nA,1h,leak,0", valves="link,node\nup,lake")
    nodes = [node._replace(priority=1) if node.demand else node for node in problem.nodes]
    links = [link._replace(earlier_stages=[Stage(3)]) if link.demand else link for link in problem.circuits]
    result = gnnpr.solve(problem.replace(nodes=nodes, links=links), max_iterations=2000)
    assert result.restoration.details.outages == {"A": [(1, 6)], "B": [(0, 6)]}
    assert (result.lost_utility, result.priority_cost) == pytest.approx((2 * 5 + 5 * 6, 5), rel=1e-3)


def test_counts_of_crews_are_compared(street):
    counts = gnnpr.compare_crews(street("up,2h\ndown,3h"), [1, 2], max_iterations=2000)
    assert [count.result.lost_utility for count in counts] == pytest.approx([2 * 2 + 5 * 5, 2 * 2 + 5 * 3], rel=1e-3)


def test_a_scenario_and_a_plan_of_the_steady_rule_still_open():
    stored = Path(__file__).parent / "stored"
    later = gnnpr.replan(gnnpr.read(stored / "tank-v3.json"), stored / "tank-plan-v3.csv", 10, as_planned=True)
    assert later.lost_utility == pytest.approx(30 * 11 + 2 * 17, rel=1e-3)


def test_a_state_that_is_not_balanced_is_counted_and_ends_nothing(street, monkeypatch):
    monkeypatch.setattr(hydraulics, "_OPTIONS", {hydraulics.TRIALS: 1.0, hydraulics.UNBALANCED: 0.0})
    assert figures(gnnpr.solve(street("down,3h,break\nup,1h,leak", TOWER)))["Unbalanced states"] > 0


def test_many_problems_hold_few_files_open():
    process = psutil.Process()
    before, problems = len(process.open_files()), [districts() for _ in range(60)]
    for problem in problems:
        rule_of(problem)
    assert len(process.open_files()) < before + 20
    assert in_turn(problems[0]).lost_utility > 0


def test_an_id_of_31_accented_letters_is_taken(tmp_path):
    name = "é" * 31
    model = f"[JUNCTIONS]\n{name} 0 5\n[RESERVOIRS]\nR 50\n[PIPES]\nü{name[1:]} R {name} 9 300 130\n"
    (path := tmp_path / "town.inp").write_text(model, encoding="cp1252")
    assert in_turn(gnnpr.read(path, damage={("R", name): 2})).lost_utility == pytest.approx(10, rel=1e-3)


@pytest.mark.parametrize("shut", ["pipe Closed", "main Closed", "pump Closed", "pump 0", "valve Closed"])
def test_a_link_of_the_problem_that_the_model_has_shut_works_once_whole(shut):
    text = DISTRICTS.replace(" PATTERN speed", "").replace("[END]", f"[STATUS]\n{shut}\n")
    assert rule_of(districts(text)).full == pytest.approx(sum(DELIVERED.values()), abs=0.02)


@pytest.mark.parametrize("closed", [[], ["broken"], ["up", "down"], ["up", "broken", "down"]])
def test_a_live_export_with_the_break_shut_off_loses_what_the_normal_model_does(tmp_path, closed):
    pipes = "".join(f"{pipe} 9 300 130\n" for pipe in ("up lake A", "broken A B", "down B town"))
    model = f"[JUNCTIONS]\nA 0 0\nB 0 0\ntown 0 5\n[RESERVOIRS]\nlake 60\n[PIPES]\n{pipes}[OPTIONS]\nUNITS LPS\n"
    (path := tmp_path / "town.inp").write_text(model + "[STATUS]\n" + "".join(f"{pipe} Closed\n" for pipe in closed))
    assert in_turn(gnnpr.read(path, damage={"broken": 2})).lost_utility == pytest.approx(2 * 5, abs=0.01)


def test_what_cannot_be_run_is_named(monkeypatch):
    with pytest.raises(InputError, match=r"EPANET cannot read this model.*undefined"):
        gnnpr.solve(districts(DISTRICTS.replace("HEAD curve", "HEAD other")))
    with pytest.raises(InputError, match=r"the repairs take 28,824 hours.*--step-length"):
        gnnpr.solve(districts().replace(step_length=timedelta(days=100)))
    for fields in {"damage_type": "crack"}, {"leak_area": -1}:
        with pytest.raises(InputError, match=next(iter(fields))):
            gnnpr.solve(districts().replace(links=[link._replace(**fields) for link in districts().circuits]))
    monkeypatch.setattr(hydraulics, "find_library", lambda name: None)
    for libraries in {}, {sys.platform: "emscripten/libepanet2.so"}:  # none for this system; one for another processor
        monkeypatch.setattr(hydraulics, "_LIBRARIES", libraries)
        with pytest.raises(InputError, match=r"needs EPANET 2\.3.*build and install"):
            gnnpr.solve(districts())


MAP = "[COORDINATES]\nlake 1000 0\nA 1100 0\nB 1100 100\n"
POINT = '{"type": "Feature", "properties": {"id": "V%d"}, "geometry": {"type": "Point", "coordinates": [%d, %d]}}'


@pytest.mark.parametrize(
    "valves",
    [
        "valve_number,link,node\nV1,up,A\nV2,down,B",
        "Valve ID;Pipe;Junction\r\nV1;up;A\r\nV2; down ;B\r\nV3;down;B\r\n",
        "id,x,y\nV1,1090,1\nV2,1101,80\nV3,5000,5000",
        "id,pipe,x,y\nV1,up,1100,0\nV2,down,1100,100",
        f'{{"type": "FeatureCollection", "features": [{POINT % (1, 1090, 1)}, {POINT % (2, 1101, 80)}]}}',
    ],
)
def test_valves_are_read_from_a_table_or_a_map(street, valves):
    problem = street("down,1h", MAP, valves)
    assert [link.switches for link in problem.circuits] == [(Switch("V1", "A"),), (Switch("V2", "B"),)]


@pytest.mark.parametrize(
    ("valves", "says"),
    [
        ("link,node\nup,B", "line 2: link 'up'.* does not end at 'B'"),
        ("link,node\nupp,A", "line 2: 'upp' is not the id of a link"),
        ("link,node\nup,", "needs a link and the node"),
        ("id,x,y\nV1,1100,0", "as near to pipe"),
        ("link,node\n", "has no valve"),
    ],
)
def test_a_valve_that_cannot_be_placed_is_refused(street, valves, says):
    with pytest.raises(InputError, match=says):
        street("down,1h", MAP, valves)


def test_the_shipped_example_is_what_its_files_give():
    files = gnnpr.read(QUAKE / "town.inp", damage=QUAKE / "breaks.csv", valves=QUAKE / "valves.csv")
    shipped = gnnpr.read("example:quake")
    assert (files.nodes, files.circuits, files.hydraulics) == (shipped.nodes, shipped.circuits, shipped.hydraulics)


@pytest.mark.slow
def test_a_run_agrees_with_wntrs_own_solver_and_leaks():
    """A leak is at a junction there. The town's pumps follow its two tanks, and both run dry."""
    wntr = pytest.importorskip("wntr")
    leaks = {"C3": (0.0016, 9), "E4": (0.0012, 7), "H2": (0.0004, 6), "F1": (0.002, 4)}  # m², and hours of work
    ends = dict(zip(leaks, np.cumsum([work for _, work in leaks.values()]).tolist(), strict=True))

    def simulated(damage):
        model = wntr.network.WaterNetworkModel(str(QUAKE / "town.inp"))
        model.options.hydraulic.demand_model, model.options.hydraulic.required_pressure = "PDD", 14
        model.options.time.duration, model.options.time.report_timestep = (max(ends.values()) + 24) * 3600, "ALL"
        for node, (area, _) in damage.items():
            model.get_node(node).add_leak(model, area, discharge_coeff=1, start_time=0, end_time=ends[node] * 3600)
        nodes = wntr.sim.WNTRSimulator(model).run_sim().node
        seconds = np.diff(nodes["demand"].index)
        volumes = nodes["demand"][model.junction_name_list], nodes["leak_demand"]
        return *(flows.sum(axis=1).to_numpy()[:-1] @ seconds for flows in volumes), nodes["pressure"]

    (usual, _, _), (delivered, escaped, pressures) = simulated({}), simulated(leaks)
    problem = gnnpr.read(QUAKE / "town.inp", damage={node: work for node, (_, work) in leaks.items()})
    nodes = [node._replace(leak_area=leaks[node.id][0]) if node.demand else node for node in problem.nodes]
    result = gnnpr.score(problem.replace(nodes=nodes), list(leaks))
    assert figures(result) == pytest.approx({"Water not delivered": usual - delivered, "Water lost": escaped}, rel=0.03)
    ((_, _, times, levels),) = result.restoration.details.series
    for tank, ours in levels.items():
        assert np.interp(times, pressures.index / 3600, pressures[tank]) == pytest.approx(ours, abs=0.15)
        assert min(ours) < 0.01
