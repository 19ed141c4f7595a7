"""The rule `pressure`, on a model in which each district hangs on a link of another kind."""

import platform
import sys

import pytest

import gnnpr
from gnnpr import InputError, Link, Node, Problem
from gnnpr.service import pressure, service_of

pytestmark = pytest.mark.skipif(platform.machine() == "aarch64", reason="EPyT has no engine for ARM Linux")
MODEL = """[JUNCTIONS]
hub 0 0
pipe 0 1 day
check 0 2
pump 60 4
valve 0 8
timed 0 16
[RESERVOIRS]
lake 50
[PIPES]
main lake hub 100 500 130
pipe hub pipe 100 300 130
check hub check 100 300 130 0 CV
timed hub timed 100 300 130 0 Closed
[PUMPS]
pump hub pump HEAD curve PATTERN speed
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
# The valve holds its district at a quarter of the 14 m that it needs, so it gets half.
DELIVERED = {"pipe": 1, "check": 2, "pump": 4, "valve": 4, "timed": 16}


def town(hub_work=0, text=MODEL):
    nodes = [Node("lake", 0, 0, True), Node("hub", 0, hub_work), *(Node(name, 1, 0) for name in DELIVERED)]
    links = [Link("hub", "lake"), *(Link("hub", name, 1, id=name) for name in DELIVERED)]
    return Problem(nodes, links, service="pressure", hydraulics=text)


@pytest.mark.parametrize("trigger", ["AT TIME 0", "AT CLOCKTIME 12 AM", "IF NODE hub ABOVE 10", "IF NODE hub BELOW 90"])
def test_a_broken_link_of_any_kind_is_shut_and_works_as_before_once_mended(trigger):
    problem = town(text=MODEL.replace("AT TIME 0", trigger))
    service, jobs = service_of(problem), problem.internal.failed.tolist()
    assert service.total(service.damaged) == pytest.approx(0, abs=0.02)
    for job in jobs + jobs[::-1]:
        state, name = service.state(service.failed_after([job])), problem.elements[job][1]
        assert state.total == pytest.approx(DELIVERED[name], abs=0.02)
        assert [node.id for node, amount in zip(problem.nodes, state.served, strict=True) if amount] == [name]
        assert state.flows[0] == pytest.approx(-DELIVERED[name], abs=0.02)


def test_a_failed_junction_passes_nothing_and_the_plan_follows_the_water():
    result = gnnpr.solve(town(hub_work=2), time_limit=None)
    assert result.optimal
    assert result.order[-2:] == [("hub", "check"), ("hub", "pipe")]
    assert result.lost_utility == pytest.approx(3 * 27 + 11 + 7 + 3 + 1, abs=0.1)


def test_a_faulty_model_or_a_missing_engine_is_named(monkeypatch):
    with pytest.raises(InputError, match=r"EPANET cannot read this model.*undefined"):
        gnnpr.solve(town(text=MODEL.replace("HEAD curve", "HEAD other")))
    monkeypatch.setattr(pressure, "find_library", lambda name: None)
    for libraries in {}, {sys.platform: "emscripten/libepanet2.so"}:  # none for this system; one for another processor
        monkeypatch.setattr(pressure, "_LIBRARIES", libraries)
        with pytest.raises(InputError, match=r"needs EPANET 2\.3.*build and install"):
            gnnpr.solve(town())


@pytest.mark.parametrize(
    "shut", ["pipe Closed", "main Closed", "pump Closed", "pump 0", "valve Closed", "valve Closed\npipe Closed"]
)
def test_a_link_of_the_problem_that_the_model_has_shut_works_once_whole(shut):
    text = MODEL.replace(" PATTERN speed", "").replace("[END]", f"[STATUS]\n{shut}\n")
    assert service_of(town(text=text)).full == pytest.approx(sum(DELIVERED.values()), abs=0.02)


@pytest.mark.parametrize("closed", [[], ["broken"], ["up", "down"], ["up", "broken", "down"]])
def test_a_live_export_with_the_break_shut_off_loses_what_the_normal_model_does(tmp_path, closed):
    pipes = "".join(f"{pipe} 9 300 130\n" for pipe in ("up lake A", "broken A B", "down B town"))
    model = f"[JUNCTIONS]\nA 0 0\nB 0 0\ntown 0 5\n[RESERVOIRS]\nlake 60\n[PIPES]\n{pipes}[OPTIONS]\nUNITS LPS\n"
    (path := tmp_path / "town.inp").write_text(model + "[STATUS]\n" + "".join(f"{pipe} Closed\n" for pipe in closed))
    problem = gnnpr.read(path, damage={"broken": 2}, service="pressure")
    assert gnnpr.solve(problem, "greedy").lost_utility == pytest.approx(2 * 5, abs=0.01)
