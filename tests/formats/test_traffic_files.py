"""Traffic as rows, as a matrix and in SNDlib's native format."""

import pytest

import gnnpr
from gnnpr import Flow, InputError, Problem
from gnnpr.formats.inspection import inspect
from gnnpr.formats.scenario_file import scenario_json

NODES = 'id,demand,hosts\nOslo,0,Firewall\nBergen,1,"cache, firewall"\nBodø,0,\n'
LINKS = "source,target,capacity (Gb/s),demand\nOslo,Bergen,10,2\nBergen,Bodø,4,0\n"
FLOWS = Flow("Oslo", "Bergen", 4), Flow("Bodø", "Oslo", 1.5)
SNDLIB = """?SNDlib native format; type: network; version: 1.0
META (
  unit = MBITPERSEC
)
NODES (  # with coordinates or without
  Oslo ( 10.7 59.9 )
  Bergen ( 5.3 60.4 )
  Bodø
)
LINKS (
  L1 ( Oslo Bergen ) 40.00 0.00 0.00 0.00 ( 40.00 1.00 160.00 3.00 )
  L2 ( Bergen Bodø ) 5.00 0.00 0.00 0.00 ( )
)
DEMANDS (
  D1 ( Oslo Bergen ) 1 4.00 UNLIMITED
  D2 ( Bodø Oslo ) 1 1.50 UNLIMITED
)
ADMISSIBLE_PATHS (
  D1 (
    P_0 ( L1 )
  )
)
"""


@pytest.fixture
def read(tmp_path):
    def read(traffic, **options):
        for name, text in ("nodes", NODES), ("links", LINKS), ("traffic", traffic):
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        files = {name: tmp_path / f"{name}.csv" for name in ("links", "traffic")}
        return gnnpr.read(tmp_path / "nodes.csv", **files, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "source,target,amount\nOslo,Bergen,4\nBodø,Oslo,1.5\nOslo,Bodø,0\n",
        "Busy hour\n\nDemand ID;From;To;Traffic (Mb/s)\n1;oslo;Bergen;4000\n2;Bodø;Oslo;1500,0\nTotal;;;5500\n",
        ",Oslo,Bergen,Bodø\nOslo,9,4,\nBergen,0,-,0\nBodø,1.5,0,0\n",
        "Gbps;Oslo;Bergen;Total\nOslo;;4;4\nBodø;1,5;;1,5\nTotal;1,5;4;5,5\n",
        SNDLIB,
    ],
)
def test_every_form_gives_the_same_flows_in_the_unit_of_the_capacities(read, text):
    problem = read(text)
    assert (problem.service, problem.traffic, problem.unit) == ("traffic", FLOWS, "Gb/s")
    assert [link.capacity for link in problem.links] == [10, 4]


def test_chains_are_spelled_as_their_hosts_and_survive_a_file_and_networkx(read, tmp_path):
    problem = read("from,to,amount,chain\nOslo,Bodø,1,CACHE -> firewall\nBodø,Oslo,2,\n", chain="cache")
    assert [flow.chain for flow in problem.traffic] == [("cache", "Firewall"), ("cache",)]
    (tmp_path / "saved.json").write_text(scenario_json(problem), encoding="utf-8")
    assert '"format_version": 4' in scenario_json(problem)
    for again in gnnpr.read(tmp_path / "saved.json"), Problem.from_networkx(problem.to_networkx()):
        assert (again.service, again.traffic, again.nodes) == ("traffic", problem.traffic, problem.nodes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("from,to,amount\nOslo,Bergen,1\nOslo,Bergn,1\n", "line 3: the site 'Bergn' .* Did you mean"),
        ("from,to,amount\nOslo,Bergen,-2\n", "line 2: the amount is -2"),
        ("from,to,amount\nOslo,Bergen,\n", "line 2: the amount is ''"),
        ("from,to,amount,chain\nOslo,Bergen,2,cache>nat\n", "line 2: no node hosts the function 'nat'"),
        ("from,to,km\nOslo,Bergen,300\n", "needs one column of traffic"),
        (",Oslo,Paris\nOslo,0,1\n", "line 2: the site 'Paris'"),
        ("0,1\n1,0\n", "sites on its top and left"),
        ("from,to,amount\nOslo,Oslo,2\n", "no traffic between two sites"),
        (SNDLIB.replace("( Bodø Oslo )", "( Bodø )"), "line 16: this is not a line of SNDlib's DEMANDS"),
        (SNDLIB[: SNDLIB.index("  D2")], "cut short"),
    ],
)
def test_a_fault_is_named_with_its_row(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_sndlib_gives_its_demands_and_what_is_installed(tmp_path, caplog):
    (path := tmp_path / "norway.txt").write_text(SNDLIB, encoding="utf-8")
    problem = gnnpr.read(path, damage={"L1": 2})
    assert (problem.service, problem.traffic, problem.failed) == ("traffic", FLOWS, [("Oslo", "Bergen")])
    assert ([link.capacity for link in problem.links], problem.nodes[0].position) == ([40, 5], (10.7, 59.9))
    assert gnnpr.read(path, control="Oslo").service == "connected"
    path.write_text(SNDLIB.replace(") 40.00", ") 0.00").replace(") 5.00", ") 0.00"), encoding="utf-8")
    assert [link.capacity for link in gnnpr.read(path).links] == [None, None]
    assert "nothing limits the traffic" in caplog.text


def test_inspect_shows_the_traffic_and_asks_for_no_utility(save):
    traffic = save("t.csv", "from,to,amount,chain\nOslo,Bodø,1,cache\nBodø,Oslo,2,\n")
    facts = inspect(save("n.csv", NODES), links=save("l.csv", LINKS), traffic=traffic)
    hosts = {"Firewall": ["Oslo", "Bergen"], "cache": ["Bergen"]}
    assert facts["traffic"] == {"flows": 2, "amount": 3, "chains": [("cache",)], "hosts": hosts}
    assert not facts["notices"]


def test_a_built_in_backbone_keeps_its_matrix():
    assert len(gnnpr.read("sndlib/polska").traffic) == len(gnnpr.read_graph("sndlib/polska").graph["traffic"]) == 66
    with pytest.raises(InputError, match="give it with --traffic"):
        gnnpr.read("ibm", service="traffic")
