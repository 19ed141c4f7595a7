"""Models as EPANET writes and reads them, against its own engine."""

import os
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from epanet import toolkit as en

import gnnpr


@contextmanager
def opened(path):
    project = en.createproject()
    try:
        en.open(project, str(path), os.devnull, "")
        yield project
    finally:
        en.deleteproject(project)


def random_model(seed, path):
    """Built and saved by the toolkit: loops, closed pipes, patterns, demand categories and a multiplier."""
    rng, project = np.random.default_rng(seed), en.createproject()
    en.init(project, os.devnull, "", [en.LPS, en.GPM, en.CMH][seed % 3], en.HW)
    wide = 12 if seed % 3 == 1 else 300
    for number, name in enumerate(("day", "works"), 1):
        en.addpattern(project, name)
        values = en.doubleArray(8)
        for period in range(8):
            values[period] = round(rng.uniform(0, 2 * number), 2)
        en.setpattern(project, number, values, 8)
    en.setoption(project, en.DEMANDPATTERN, seed % 2)
    en.setoption(project, en.DEMANDMULT, [1, 1.5][seed % 2])
    junctions = [f"J{number}" for number in range(12)]
    for name in junctions:
        node = en.addnode(project, name, en.JUNCTION)
        en.setjuncdata(project, node, rng.integers(0, 20).item(), round(rng.uniform(1, 9), 2), "")
        if rng.random() < 0.4:
            en.adddemand(project, node, round(rng.uniform(1, 5), 2), "works", "")
    en.setnodevalue(project, en.addnode(project, "R", en.RESERVOIR), en.ELEVATION, 40 + 70 * (seed % 3 == 1))
    tree = [(junctions[rng.integers(at)], name) for at, name in enumerate(junctions) if at]
    for number, (a, b) in enumerate([("R", "J0"), *tree, *(rng.choice(junctions, 2, replace=False) for _ in range(6))]):
        pipe = en.addlink(project, str(number + 1), en.PIPE, str(a), str(b))
        en.setpipedata(project, pipe, rng.uniform(100, 900), wide * rng.uniform(0.3, 1), 110, 0)
        en.setlinkvalue(project, pipe, en.INITSTATUS, int(number < 16))
    en.saveinpfile(project, str(path))
    en.deleteproject(project)


def delivered(path, broken=(), pressure=None):
    """By junction, in one steady state with every pattern at its mean."""
    with opened(path) as project, warnings.catch_warnings(action="ignore"):
        for pattern in range(1, en.getcount(project, en.PATCOUNT) + 1):
            mean = en.getaveragepatternvalue(project, pattern)
            for period in range(en.getpatternlen(project, pattern)):
                en.setpatternvalue(project, pattern, period + 1, mean)
        for pipe in broken:
            en.setlinkvalue(project, en.getlinkindex(project, pipe), en.INITSTATUS, 0)
        if pressure:
            en.setdemandmodel(project, en.PDA, 0, pressure, 0.5)
        en.openH(project), en.initH(project, 0), en.runH(project)
        nodes = range(1, en.getcount(project, en.NODECOUNT) + 1)
        junctions = [node for node in nodes if en.getnodetype(project, node) == en.JUNCTION]
        return {en.getnodeid(project, node): max(en.getnodevalue(project, node, en.DEMAND), 0) for node in junctions}


@pytest.mark.parametrize("seed", range(6))
def test_random_models_serve_what_the_engine_delivers(served_at_first, tmp_path, seed):
    random_model(seed, path := tmp_path / "town.inp")
    problem, asked = gnnpr.read(path, damage={}), delivered(path)
    assert {node.id: node.utility for node in problem.nodes if not node.control} == pytest.approx(asked, rel=1e-5)
    assert problem.unit == ["LPS", "GPM", "CMH"][seed % 3] and len(problem.circuits) == 16
    broken = [str(pipe) for pipe in np.random.default_rng(seed).choice(range(2, 17), 5, replace=False)]
    got = delivered(path, broken, 20 if seed % 3 == 1 else 14)
    damage = dict.fromkeys(broken, 1)
    assert served_at_first(path, damage, "pressure") == pytest.approx(sum(got.values()), rel=1e-3)
    # With a reservoir so high that pressure is no limit, whatever is connected gets all that it asks for.
    (high := tmp_path / "high.inp").write_text(path.read_text().replace("[END]", "[OPTIONS]\nDEMAND MULTIPLIER 0.01"))
    wet = [name for name, flow in delivered(high, broken, 0.2).items() if flow > 0.005 * asked[name]]
    assert served_at_first(path, damage) == pytest.approx(sum(asked[name] for name in wet), rel=1e-5)


TOWN = """[JUNCTIONS]\nA 0 5\nB 0 7\nC 0 1\n[RESERVOIRS]\nR 50\n[PIPES]\n1 R A 9 99 99\n2 A B 9 99 99\n3 R C 9 99 99
10 R B 9 99 99 Closed\n11x R B 9 99 99 0 OPEN\nPa A C 9 99 99\nPb B C 9 99 99 0 closed
[PUMPS]\nU R C POWER 5\nW R B HEAD lift SPEED 0\n[CURVES]\nlift 5 20\n[VALVES]\nV A C 99 FCV 3\nT B C 99 TCV 0
[PATTERNS]\noff 0 0\nnight 0 1\n[TIMES]\nDURATION 2\n[OPTIONS]\nUNITS LPS\nUNBALANCED CONTINUE 10\n"""
RULE = "[RULES]\nRULE 1\nIF SYSTEM TIME >= 1\nTHEN "


@pytest.mark.parametrize(
    "more",
    [
        "",
        "[STATUS]\n3 11 CLOSED",
        "[STATUS]\nPa Pz OPEN\n1 closed\n1 open",
        "[STATUS]\nU 0\nW 1.2\nV 0\nT CLOSED",
        "[STATUS]\n11x 0\nV Closed",
        "[CONTROLS]\nLINK 10 OPEN AT TIME 1 DISABLED\nLINK Pb OPEN AT TIME 1\nLINK W 0 AT TIME 1",
        "[CONTROLS]\nLINK 3 CLOSED AT TIME 0\nLINK W 0.9 AT TIME 1\nLINK 10 0 AT TIME 1\nLINK Pa CLOSED AT TIME 1",
        f"{RULE}PIPE 10 STATUS IS OPEN\nAND PUMP W SETTING IS 1",
        f"{RULE}PIPE 10 STATUS IS OPEN\nDISABLED\nRULE 2\nIF LINK 10 STATUS IS CLOSED\nTHEN PIPE Pb STATUS IS OPEN",
        "[PUMPS]\nX R A POWER 5 PATTERN off\nY R A POWER 5 PATTERN night\n[STATUS]\nY CLOSED",
    ],
)
def test_the_links_in_service_are_those_that_ever_carry_water(tmp_path, more):
    (path := tmp_path / "town.inp").write_text(f"{TOWN}{more}\n")
    carrying = set()
    with opened(path) as project, warnings.catch_warnings(action="ignore"):
        en.openH(project), en.initH(project, 0)
        while True:
            en.runH(project)
            for link in range(1, en.getcount(project, en.LINKCOUNT) + 1):
                throttled = en.getlinktype(project, link) in (en.FCV, en.PUMP)
                at_zero = throttled and en.getlinkvalue(project, link, en.SETTING) == 0
                if en.getlinkvalue(project, link, en.STATUS) and not at_zero:
                    carrying.add(en.getlinkid(project, link))
            if not en.nextH(project):
                break
    assert {link.id for link in gnnpr.read(path, damage={}).circuits} == carrying


def test_a_tank_is_a_source_where_the_engine_makes_it_a_reservoir(tmp_path):
    tanks = "[TANKS]\nS1 60\nS2 60 night\nS3 60 1 0 5 0 0\nS4 60 1 0 5 8 0\n[PIPES]\n"
    (path := tmp_path / "town.inp").write_text(TOWN + tanks + "".join(f"s{n} S{n} A 9 99 99\n" for n in range(1, 5)))
    with opened(path) as project:
        nodes = range(1, en.getcount(project, en.NODECOUNT) + 1)
        theirs = {en.getnodeid(project, node) for node in nodes if en.getnodetype(project, node) == en.RESERVOIR}
    assert {node.id for node in gnnpr.read(path).nodes if node.control} == theirs == {"R", "S1", "S2", "S3"}
