"""What carries no service, and what a reader passes over, is understood or named; a clean file stays quiet."""

import pytest

from gnnpr import InputError

NODES = "id,utility,demand,control\na,0,0,yes\nb,1,0,\nc,1,0,\n"
WATER = "[JUNCTIONS]\nHill 0 9\nDale 0 2\n[RESERVOIRS]\nR 80\n[PIPES]\nP1 R Hill\n"


@pytest.fixture
def water(read):
    return lambda more: read(WATER + more, name="n.inp", service="connected")


def test_epanet_names_one_way_links(water, read):
    assert water("P2 Hill Dale 9 9 9 0 CV\n[PUMPS]\nU R Dale POWER 1\n") and "valve P2, U lets water pass" in read.said
    assert water("P2 Hill Dale 9 9 9 0 Open\n") and not read.said
    assert water("P2 R Dale\n[VALVES]\nV Hill Dale 9 PRV 30\n") and "valve V lets" in read.said


def test_epanet_names_what_it_cannot_count(water, read):
    assert water("P2 R Dale\n[EMITTERS]\nDale 3\nHill 0\n") and "junction Dale has an emitter" in read.said
    assert water("P2 R Dale\n[CUSTOMERS]\nDale 3\n") and "[CUSTOMERS] is no section" in read.said
    assert water("P2 R Dale\n[DEMANDS]\nDale 3 gone\n").nodes[1].utility == 3 and "pattern gone" in read.said
    with pytest.raises(InputError, match="use --service pressure"):
        read(WATER, name="n.inp", service="dc")


def test_tntp_with_letters(read):
    text = "<NUMBER OF LINKS> 1\n<END OF METADATA>\n~\tinit_node\tterm_node\tlength\t;\n\tJa\tJb\t2\t;\n"
    assert [link[:2] for link in read(text, name="a_net.tntp", control="Ja").links] == [("Ja", "Jb")]


@pytest.mark.parametrize(
    ("header", "serving", "out"),
    [
        ("under_construction", "False", "True"),
        ("out_of_ser", "no", "yes"),
        ("type,cond", "LBS,1", "CB,0"),
        ("type,status", "switch,closed", "fuse,open"),
    ],
)
def test_links_that_carry_nothing(read, header, serving, out):
    assert read(NODES, f"from,to,{header}\na,b,{serving}\nb,c,{out}\n").unreachable == ["c"]
    assert "link 'b' – 'c' is out of service" in read.said
    assert read(NODES, f"from,to,{header}\na,b,{serving}\nb,c,{serving}\n").unreachable == [] and not read.said


def test_states_that_are_less_sure(read):
    links = "from,to,kv,switch_state\na,b,20,closed\nb,c,20,open\n"
    assert read(NODES, links).unreachable == [] and "set --status-column switch_state" in read.said
    assert read(NODES, links, status_column="switch_state").unreachable == ["c"]
    assert read(NODES, "from,to,cond\na,b,1\nb,c,0\n").unreachable == []
    assert read(NODES, "from,to,closed\na,b,no\nb,c,yes\n", status_column="closed").unreachable == ["c"]
    assert read(NODES, "from,to,stan\na,b,ok\nb,c,nie\n", status_column="stan") and "'nie' under 'stan'" in read.said


@pytest.mark.parametrize(
    ("kind", "state", "unreachable", "said"),
    [
        ("gate valve", "Closed", ["b", "c"], "node 'b' is out of service"),
        ("valve", "Open", [], ""),
        ("switch", "Open", ["b", "c"], "node 'b' is out of service"),
        ("breaker", "Closed", [], ""),
        ("school", "abandoned", [], "set --status-column status"),
    ],
)
def test_valves_and_switches_as_nodes(read, kind, state, unreachable, said):
    nodes = f"id,type,status\na,,\nb,{kind},{state}\nc,,\n"
    assert read(nodes, "from,to\na,b\nb,c\n", control="a").unreachable == unreachable
    assert said in read.said and bool(said) == bool(read.said)


def test_every_table_of_a_folder_is_read_or_named(read, save, tmp_path):
    save("Node.csv", NODES), save("Line.csv", "id,nodeA,nodeB\nL,a,b\n"), save("notes.csv", '"\xff')
    assert read(tmp_path).unreachable == ["c"] and not read.said
    save("ties_2024.csv", "from,to\nb,c\n")
    assert read(tmp_path).unreachable == ["c"] and "table 'ties_2024' is not read" in read.said
    save("cables.geojson", "{}")
    assert read(tmp_path) and "and not cables.geojson" in read.said
    save("Transformer.csv", "id,nodeHV,nodeLV\nT,b,c\n")
    assert read(tmp_path).unreachable == []


def test_a_hidden_sheet_is_named_and_can_be_chosen(read, save):
    import openpyxl

    path = save("n.xlsx", {"pipes": [["from", "to"], ["a", "b"]], "pumps": [["from", "to"], ["b", "c"]]})
    book = openpyxl.load_workbook(path)
    book["pumps"].sheet_state = "hidden"
    book.save(path)
    assert len(read(path, control="a").links) == 1 and "'pumps' (hidden) is not read" in read.said
    assert len(read(path, control="a", layer=["pipes", "pumps"]).links) == 2


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("run.txt", "Clear\nCompile (master.dss)\nSolve\n", "OpenDSS"),
        ("loads.dss", "Set mode=daily\n", "OpenDSS"),
        ("map.osm", '<?xml version="1.0"?><osm><node/></osm>', r"osmnx\.save_graphml"),
    ],
)
def test_more_formats_are_refused_by_name(read, name, content, message):
    with pytest.raises(InputError, match=message):
        read(content, name=name)
