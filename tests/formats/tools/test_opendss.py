"""OpenDSS scripts: what they build, against the engine's own power flow, and what of them is never run."""

import os
import re

import numpy as np
import pytest

from gnnpr.errors import InputError
from gnnpr.formats import opendss

library = pytest.importorskip("opendssdirect")

FEEDER = """Clear
New object=circuit.town basekv=66 pu=1.02 bus1=Grid  ! a comment
~ MVAsc3=900 MVAsc1=900
/* New Line.never bus1=a bus2=b
*/
New Transformer.sub windings=2 XHL=(16 2 /) buses=[Grid, Head] kvs="66 11.2" kvas={8000 8000} %rs=(0.3 0.3)
New Transformer.reg XHL=0.01 buses=(b, "br") kvs=[11 11] kvas=[5000 5000] %loadloss=0.01
New RegControl.reg transformer=reg winding=2 vreg=123 band=1 ptratio=52.92
New Linecode.wire nphases=3 r1=0.4 x1=0.35 r0=0.9 x0=1.2 c1=0 c0=0 units=km normamps=200
New Line.first Head a wire 3 units=km  // by position
New Line.sw1 bus1=a bus2=a2 sw=y
New Line.second bus1=a2 bus2=b linec=wire len=4 units=km
New Line.third bus1=br bus2=c linecode=wire length=1 units=km
Line.third.length=2
New Line.spur phases=1 bus1=a.2 bus2=d.2 rmatrix=[1.2] xmatrix=[0.6] length=2 normamps=100
New Line.tie bus1=Head bus2=c switch=yes
Open Line.tie 2
New Fuse.f1 MonitoredObj=Line.spur RatedCurrent=1
New Recloser.r1 Line.first 1
New Load.b bus1=b kv=11 kw=1500 pf=0.9 numcust=300 vminpu=0.8
New Load.c bus1=c kv=11 kw=900 kvar=200 numcust=120
New Load.d bus1=d.2 phases=1 kv=6.35 kw=60 kvar=10 numcust=5
New Capacitor.cap bus1=c kv=11 kvar=300
Set voltagebases=[66 11]
calcv
"""


def test_a_balanced_feeder_has_the_voltages_of_the_engine(read, voltages):
    problem = read(FEEDER, name="town.dss", damage={})
    dss = opendss._engine(library)
    dss.Text.Commands(re.sub(r"(?s)/\*.*\*/|New (Fuse|Recloser)[^\n]*", "!", FEEDER) + "solve")  # these would trip
    found = voltages(problem)
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        assert found[bus] == pytest.approx(np.mean(dss.Bus.puVmagAngle()[::2]), abs=0.004 if bus == "d" else 0.001)
    assert found["br"] > found["b"] + 0.02 and found["a"] - found["d"] == pytest.approx(0.0039, abs=2e-4)


def test_switches_fuses_and_reclosers_bound_the_zones(read):
    problem = read(FEEDER, name="town.dss", damage={"Line.Second": 2})
    switches = {switch.id: switch[1:3] for link in problem.circuits for switch in link.switches}
    assert switches == {
        "recloser r1": ("head", True),
        "fuse f1": ("a", True),
        "line.sw1": ("a", True),
        "line.tie": ("head", False),
    }
    assert (problem.service, problem.unit, sum(node.customers or 0 for node in problem.nodes)) == ("feeder", "kW", 425)
    assert float(next(link.capacity for link in problem.circuits if link.id == "line.spur")) == pytest.approx(
        0.635, 1e-3
    )
    assert "phases are taken as balanced" in read.said


@pytest.mark.parametrize(
    ("row", "failed"),
    [("fuse,f1", "fuse f1"), (",Recloser.R1", "recloser r1"), ("switch,sw1", ("a", "a2")), ("line,sw1", ("a", "a2"))],
)
def test_a_device_can_be_the_damage(read, row, failed):
    assert read(FEEDER, name="town.dss", damage=f"type,id,work\n{row},2\n").failed == [failed]


def test_a_live_state(read):
    live = "Close Line.tie 2\nNew SwtControl.tie SwitchedObj=Line.tie normal=open state=closed\nDisable Line.sw1\n"
    problem = read(FEEDER + live + "Fuse.f1.state=[open] normal=[closed]", name="town.dss", damage={"Line.spur": 2})
    states = {switch.id: switch[2:] for link in problem.circuits for switch in link.switches}
    assert [states[name] for name in ("line.tie", "line.sw1", "fuse f1")] == [(False, True), *[(True, False)] * 2]


def test_a_line_that_is_open_at_its_recloser_has_no_other_switch(read):
    problem = read(FEEDER + "Open Line.first 1", name="town.dss", damage={"Line.first": 2})
    (switch,) = next(link.switches for link in problem.circuits if link.id == "line.first")
    assert switch == ("recloser r1", "head", True, False)


def test_other_files_are_found_as_on_windows(read, save, tmp_path, monkeypatch):
    (tmp_path / "Model").mkdir()
    save("Model/Master.DSS", FEEDER.replace("Set voltagebases=[66 11]", "redirect EMPTY"))
    save("Model/empty.dss", "")
    save("Model/xy.csv", "GRID, 60.1, 10.2\n")
    monkeypatch.chdir(tmp_path)
    script = (
        "Compile (model\\master.dss)\nLatLongCoords XY.csv\nvar @scale=2\nSolve loadmult=@scale\nBuscoords no.csv\n"
    )
    problem = read(script, name="run.dss", damage={})
    assert problem.nodes[0].position == (10.2, 60.1) and sum(node.utility for node in problem.nodes) == 4920
    assert "buscoords no.csv" in read.said and os.getcwd() == str(tmp_path)


def test_a_bank_of_regulators_has_one_ratio(read):
    unit = "New Transformer.r{0} phases=1 buses=[c.{0} e.{0}] kvs=[6.35 6.35] taps=[1 1.0{0}]\n"
    problem = read(FEEDER + "".join(map(unit.format, "123")), name="town.dss", damage={})
    assert [link.ratio for link in problem.circuits if link.target == "e"] == pytest.approx([1 / 1.02] * 3, 1e-4)


def test_without_switches_nothing_is_switched(read):
    problem = read("New Circuit.a\nNew Line.a sourcebus b\nNew Load.b bus1=b kv=115\n", name="a.dss", damage={})
    assert problem.service == "connected" and "no switching is planned" in read.said


SIDE_EFFECTS = """DOScmd echo > started.txt
do echo > started.txt
Exp voltages out.csv
sa circuit dir=saved
Show voltages
Dump
Plot profile
Fileedit out.csv
Set tracecontrol=yes rec=yes log=yes demand=true datapath=elsewhere editor=none
New EnergyMeter.m Line.first action=save
New Loadshape.s npts=1 mult=[1] action=dblsave
RegControl.reg.debug=yes
New Generator.g bus1=c kv=11 kw=10 userm=model.dll shaftmodel=model.dll debugt=yes
~ Xdpp=0.2 1 1 model.dll
BatchEdit RegControl..* debugtrace=yes
New Generator.odd bus1='c" 11 "5' kw=0
Solve mode=yearly number=3 tracec=yes
"""


def test_nothing_that_writes_starts_or_loads_reaches_the_engine(read, save, tmp_path, monkeypatch):
    sent = []
    run = library.Text.Command.__func__
    monkeypatch.setattr(type(library.Text), "Command", lambda self, text: (sent.append(text), run(self, text))[1])
    monkeypatch.chdir(tmp_path)
    save("more.dss", SIDE_EFFECTS)
    problem = read(FEEDER + "redir more.dss\n", name="town.dss", damage={})
    assert sorted(path.name for path in tmp_path.iterdir()) == ["more.dss", "town.dss"]
    assert {text.split()[0] for text in sent} == {
        "clear",
        "new",
        "edit",
        "batchedit",
        "open",
        "set",
        "calcvoltagebases",
    }
    assert not re.search("trace|dll|save|yearly|datap", " ".join(sent))
    assert """new "generator.odd" bus1='c" 11 "5' kw="0\"""" in sent  # still one value
    assert "doscmd, export, save" in read.said and any(node.generation for node in problem.nodes)


def test_no_listed_property_names_a_file_or_a_library():
    names = {name for own in opendss._properties_in(library).values() for name in own}
    risky = {name for name in names if any(word in name for word in ("file", "dll", "user", "shaft", "trace", "log"))}
    assert len(risky) > 5 and not any(map(opendss._PROPERTIES.fullmatch, {*risky, "action"}))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Redirect town.dss", "without end"),
        ("Redirect gone.dss", "line 26: there is no file 'gone.dss'"),
        ("Nwe Line.x", "line 26: OpenDSS has no command 'Nwe'"),
        ("New Line.x lenght=2", "line 26: OpenDSS has no property or option 'lenght'"),
        ("New Line.x linecode=none_such", "line 26: .*none_such"),
        ("New Line.x rmatrix=(file=other.csv)", "write the value itself"),
        ("New Line.x phases=1e6", "a count from 1 to 99"),
        ("RegControl.reg.winding=0", "a count from 1 to 99"),
        ("Transformer.sub.windings=1", "a count from 2 to 99"),
        ("Load.c.kw=nan", "the kw of Load.c"),
    ],
)
def test_a_fault_is_named_with_its_line(read, line, message):
    with pytest.raises(InputError, match=message):
        read(FEEDER + line, name="town.dss", damage={})
