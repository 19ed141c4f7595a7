"""Models as EPANET writes and reads them, against its own engine."""

import os
import platform
from ctypes import c_double, c_int, c_long

import numpy as np
import pytest
from epyt.src.epanetconstants import EpanetConstants as codes

import gnnpr
from gnnpr.service.hydraulics import Project, Text

pytestmark = pytest.mark.skipif(platform.machine() == "aarch64", reason="EPyT has no engine for ARM Linux")


def random_model(seed, path):
    """Built and saved by the toolkit: loops, closed pipes, patterns, demand categories and a multiplier."""
    rng, en = np.random.default_rng(seed), Project()
    en("init", os.devnull, "", [codes.EN_LPS, codes.EN_GPM, codes.EN_CMH][seed % 3], codes.EN_HW)
    wide = 12 if seed % 3 == 1 else 300
    for number, name in enumerate(("day", "works"), 1):
        en("addpattern", name)
        en("setpattern", number, rng.uniform(0, 2 * number, 8).round(2).ctypes, 8)
    en("setoption", codes.EN_DEMANDPATTERN, float(seed % 2))
    en("setoption", codes.EN_DEMANDMULT, [1.0, 1.5][seed % 2])
    junctions = [f"J{number}" for number in range(12)]
    for name in junctions:
        node = en("addnode", name, codes.EN_JUNCTION, c_int)
        en("setjuncdata", node, float(rng.integers(0, 20)), round(rng.uniform(1, 9), 2), "")
        if rng.random() < 0.4:
            en("adddemand", node, round(rng.uniform(1, 5), 2), "works", "")
    en("setnodevalue", en("addnode", "R", codes.EN_RESERVOIR, c_int), codes.EN_ELEVATION, 40.0 + 70 * (seed % 3 == 1))
    tree = [(junctions[rng.integers(at)], name) for at, name in enumerate(junctions) if at]
    for number, (a, b) in enumerate([("R", "J0"), *tree, *(rng.choice(junctions, 2, replace=False) for _ in range(6))]):
        pipe = en("addlink", str(number + 1), codes.EN_PIPE, str(a), str(b), c_int)
        en("setpipedata", pipe, rng.uniform(100, 900), wide * rng.uniform(0.3, 1), 110.0, 0.0)
        en("setlinkvalue", pipe, codes.EN_INITSTATUS, float(number < 16))
    en("saveinpfile", str(path))


def nodes_of(en, kind):
    """Their indices by id."""
    nodes = [node for node in en.indices(codes.EN_NODECOUNT) if en("getnodetype", node, c_int) == kind]
    return {en("getnodeid", node, Text).decode(): node for node in nodes}


def delivered(path, broken=(), pressure=None, on_average=True):
    """By junction, in one steady state with every pattern at its mean or at its start."""
    en = Project.of(path.read_text())
    for pattern in en.indices(codes.EN_PATCOUNT) if on_average else ():
        mean = en("getaveragepatternvalue", pattern, c_double)
        for period in range(en("getpatternlen", pattern, c_int)):
            en("setpatternvalue", pattern, period + 1, mean)
    for pipe in broken:
        en("setlinkvalue", en("getlinkindex", pipe, c_int), codes.EN_INITSTATUS, 0.0)
    if pressure:
        en("setdemandmodel", codes.EN_PDA, 0.0, float(pressure), 0.5)
    en("openH"), en("initH", 0), en("runH", c_long)
    junctions = nodes_of(en, codes.EN_JUNCTION)
    return {name: max(en("getnodevalue", node, codes.EN_DEMAND, c_double), 0) for name, node in junctions.items()}


@pytest.mark.parametrize("seed", range(6))
def test_random_models_serve_what_the_engine_delivers(served_at_first, tmp_path, seed):
    random_model(seed, path := tmp_path / "town.inp")
    problem, asked = gnnpr.read(path, damage={}), delivered(path)
    assert {node.id: node.utility for node in problem.nodes if not node.control} == pytest.approx(asked, rel=1e-5)
    assert problem.unit == ["LPS", "GPM", "CMH"][seed % 3] and len(problem.circuits) == 16
    broken = [str(pipe) for pipe in np.random.default_rng(seed).choice(range(2, 17), 5, replace=False)]
    got = delivered(path, broken, 20 if seed % 3 == 1 else 14, on_average=False)
    damage = dict.fromkeys(broken, 1)
    run = gnnpr.solve(gnnpr.read(path, damage=damage), "ratio").restoration.details.service
    assert run.lines["served"][0] == pytest.approx(sum(got.values()), rel=1e-3)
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
    en, carrying = Project.of(path.read_text()), set()
    en("openH"), en("initH", 0)
    while True:
        en("runH", c_long)
        for link in en.indices(codes.EN_LINKCOUNT):
            throttled = en("getlinktype", link, c_int) in (codes.EN_FCV, codes.EN_PUMP)
            at_zero = throttled and en("getlinkvalue", link, codes.EN_SETTING, c_double) == 0
            if en("getlinkvalue", link, codes.EN_STATUS, c_double) and not at_zero:
                carrying.add(en("getlinkid", link, Text).decode())
        if not en("nextH", c_long):
            break
    assert {link.id for link in gnnpr.read(path, damage={}).circuits} == carrying


def test_a_tank_is_a_source_where_the_engine_makes_it_a_reservoir(tmp_path):
    tanks = "[TANKS]\nS1 60\nS2 60 night\nS3 60 1 0 5 0 0\nS4 60 1 0 5 8 0\n[PIPES]\n"
    (path := tmp_path / "town.inp").write_text(TOWN + tanks + "".join(f"s{n} S{n} A 9 99 99\n" for n in range(1, 5)))
    theirs = set(nodes_of(Project.of(path.read_text()), codes.EN_RESERVOIR))
    assert {node.id for node in gnnpr.read(path).nodes if node.control} == theirs == {"R", "S1", "S2", "S3"}
