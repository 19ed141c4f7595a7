"""Files that could be read in two ways: the right one is taken, and said."""

import json
import shlex
from functools import partial

import pytest

import gnnpr
from gnnpr import InputError

ABC = "id,utility,demand,control\na,0,0,yes\nb,1,2,\nc,9,1,\n"


def pairs(problem):
    return [link[:2] for link in problem.links]


def cuts(problem):
    return {link[:2]: link.demand for link in problem.links if link.demand}


@pytest.mark.parametrize(
    ("nodes", "links", "ids", "said"),
    [
        (",name\n0,1\n1,2\n2,3\n", "from_bus,to_bus\n1,2\n", [0, 1, 2], "'column 1', not 'name'"),
        ("Unnamed: 0,name\n4,\n7,x\n", "from_bus,to_bus\n4,7\n", [4, 7], "'Unnamed: 0', not 'name'"),
        (",name\n0,x\n1,y\n", "from,to\nx,y\n", ["x", "y"], ""),
        ("id,node_id\n1,2\n2,1\n", "from_node,to_node\n1,2\n", [2, 1], "'node_id', not 'id'"),
        ("id,bus_id\n5,6\n6,5\n", "from_bus,to_bus\n5,6\n", [6, 5], "'bus_id', not 'id'"),
        ("id,name\n5,6\n6,5\n", "from,to\n5,6\n", [5, 6], "'id', not 'name'"),
        ("id,node_id\n1,1\n2,2\n", "from,to\n1,2\n", [1, 2], ""),
        ("OBJECTID,id,Tag\n1,8,K\n2,9,M\n", "from,to\nK,M\n", ["K", "M"], "'Tag', not 'id'"),
        ("bus_i,Pd\n1,5\n2,1\n", "fbus,tbus\n1,2\n", [1, 2], ""),
        ("id,kv\nint,float\n1,20\n2,20\n", "from,to\n1,2\n", [1, 2], "n.csv, line 2: left out"),
    ],
)
def test_the_ids_are_the_column_that_links_refer_to(read, nodes, links, ids, said):
    problem = read(nodes, links, control=ids[0])
    assert [node.id for node in problem.nodes] == ids
    assert said in read.said if said else not read.said


@pytest.mark.parametrize(
    ("links", "said"),
    [
        ("from,to,from_node,to_node\n0,4,1,2\n4,9,2,3\n0,4,1,3\n", "'from_node' and 'to_node', not 'from' and 'to'"),
        ("u,v,from,to\n1,2,Elm,Oak\n2,3,Elm,Ash\n1,3,Fir,Oak\n", "'u' and 'v', not 'from' and 'to'"),
        ("u,v,from,to\n1,2,2,1\n2,3,2,3\n1,3,1,3\n", "'u' and 'v', not 'from' and 'to'"),
        ("from_node,to_node,from_node_name,to_node_name\n1,2,Elm,Oak\n2,3,Oak,Ash\n1,3,Elm,Ash\n", ""),
        ("link_id,name,from_node_id,to_node_id\n7,,1,2\n8,,2,3\n9,,1,3\n", ""),
        ("name,bus0,bus1,bus2\nx,1,2,3\ny,2,3,\n", ""),
        ("from_bus,to_bus,r\nint,int,pu\n1,2,1\n2,3,1\n1,3,1\n", "line 2: left out"),
        ("from,to\n1,2\nfrom,to\n2,3\n1,3\n", "line 3: left out, as it repeats the header"),
        ("von nach\n1 2\n2 3\n1 3\n", "line 1: left out"),
        ("Von;Nach\n1;2\n2;3\n1;3\n", "line 1: left out"),
        ("3 3\n1 2\n2 3\n1 3\n", "line 1: left out, as it counts"),
        ("3\n1 2\n2 3\n1 3\n", "line 1: left out, as it counts"),
        ("source,target\n1,2.0\n2,3.0\n1,3.0\n", ""),
        ("source,target\n1.0,2.0\n2.0,3.0\n1.0,3.0\n", ""),
        ("from,to,km\n,,-\n1,2,1\n2,3,1\n1,3,1\n", "line 2: left out"),
        ("1,2,5\n2,3,\n1,3,7\n", "numbers after the two ends"),
        ("1 2 {'w': 1}\n2 3\n1 3\n", ""),
        ("1 2\n#\n2 3\n1 3\n", ""),
        ("3\n3\n1 2\n2 3\n1 3\n", "line 1: left out, as it counts"),
        ("1 2 0,5\n2 3 1,5\n1 3 2,5\n", "numbers after the two ends"),
    ],
)
def test_a_triangle_is_found_in_a_table_of_links(read, links, said):
    problem = read(links, control=1)
    assert (len(problem.nodes), sorted(map(sorted, pairs(problem)))) == (3, [[1, 2], [1, 3], [2, 3]])
    assert said in read.said if said else not read.said


@pytest.mark.parametrize(
    ("nodes", "links"),
    [
        ("id,node_id\n1,2\n2,1\n3,3\n", "from,to\n1,3\n"),
        ("tag,ref\n1,2\n2,1\n3,3\n", "from,to\n1,3\n"),
        ("id\n1\n2\n3\n", "source,target,From Bus,To Bus\n1,2,1,3\n1,3,2,3\n"),
        ("id\n1\n2\n", "from,to,demand\n1,2,5\n2,1,\n"),
    ],
)
def test_two_readings_are_a_question_whose_options_can_be_pasted(save, nodes, links):
    read = partial(gnnpr.read, save("n.csv", nodes), links=save("l.csv", links), control=1)
    with pytest.raises(InputError) as asked:
        read()
    offered, problems = str(asked.value).rpartition(" with ")[2].rstrip(".").split(" or "), set()
    for choice in offered:
        words = shlex.split(choice)
        options = {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
        problem = read(**options)
        problems.add((problem.nodes, problem.links))
    assert len(problems) == len(offered) == 2


def test_the_nodes_show_which_columns_are_ends(read):
    assert pairs(read(ABC, "source,target,from,to\nsurvey,2030,a,b\n")) == [("a", "b")]
    assert "'from' and 'to', not 'source' and 'target'" in read.said
    assert pairs(read(ABC, "Leitung,Anfang,Ende\nL1,a,b\nL2,b,c\n")) == [("a", "b"), ("b", "c")]
    assert "'Anfang' and 'Ende' hold ids of nodes" in read.said
    assert pairs(read(ABC, "Anfang,Ende\na,b\n")) == [("a", "b")] and "line 1: left out" in read.said
    assert pairs(read(ABC, "Line,Von,Nach,Typ\nx,a,b,Cable\ny,b,c,Main\n")) == [("a", "b"), ("b", "c")]
    with pytest.raises(InputError, match="--source-column"):
        read(ABC, "a,b,steel\nb,c,iron\n")  # the first link must not be lost as a header


def test_spellings_of_an_id_are_one_node_unless_a_link_joins_them(read):
    assert pairs(read("from,to\nCore,a\ncore,b\n", control="a")) == [("Core", "a"), ("Core", "b")]
    assert pairs(read("from,to\nA,a\na,b\n", control="b")) == [("A", "a"), ("a", "b")]


@pytest.mark.parametrize(
    ("text", "link"),
    [
        ("Paris,FR Lyon,FR 3\nLyon,FR Nice,FR 4\n", ("Paris,FR", "Lyon,FR")),
        ("0,0 0,1\n0,1 1,1\n", ("0,0", "0,1")),
        ("Site 1,Site 2\nSite 1,Site 3\n", ("Site 1", "Site 2")),
        ("node:1 node:2\nnode:2 node:3\n", ("node:1", "node:2")),
        ("a, b\nb, c\n", ("a", "b")),
    ],
)
def test_commas_inside_ids_do_not_part_them(read, text, link):
    assert pairs(read(text, name="n.txt", control=link[0]))[0] == link


def test_every_table_of_links_counts(read):
    problem = read(ABC, "name,from,to\n1,a,b\n", "name,hv_bus,lv_bus\n1,b,c\n")
    assert [(link.id, *link[:2]) for link in problem.links] == [("l 1", "a", "b"), ("l1 1", "b", "c")] and not read.said
    problem = read("name,bus0,bus1\n1,1,2\n2,2,3\n", "name,bus0,bus1\nT,1,2\n", control=1)
    assert pairs(problem) == [(1, 2), (2, 3)] and "holds links too" in read.said


def test_sheets_that_are_left_out_are_named(read):
    nodes = [line.split(",") for line in ABC.splitlines()]
    book = {"nodes": nodes, "lines": [["from", "to"], ["a", "b"]], "links": [["from", "to"], ["b", "c"]]}
    assert pairs(read(book, name="n.xlsx")) == [("b", "c")] and "not from 'lines'" in read.said
    assert len(read(book, name="n.xlsx", layer=["Lines", "links"]).links) == 2 and not read.said
    book["transformers"] = book.pop("links")
    assert len(read(book, name="n.xlsx").links) == 2 and "from 'lines', 'transformers'" in read.said
    with pytest.raises(InputError, match="no sheet or layer 'pipes'; it has 'nodes'"):
        read(book, name="n.xlsx", layer="pipes")
    book = {"parts": [["tag"], ["a"], ["b"]], "wires": book["lines"], "curves": [["id", "kind"], [1, "x"]]}
    assert len(read(book, name="n.xlsx", control="a").nodes) == 2 and "not 'curves'" in read.said


@pytest.mark.parametrize(
    ("links", "options", "stands"),
    [
        ("from,to,demand\na,b,5\nb,a,\nb,c,\nc,b,\n", {}, True),
        ("from,to,demand\na,b,5\nb,a,0\n", {"repeated_links": "parallel"}, False),
        ("from,to,demand\na,b,\na,b,5\n", {"repeated_links": "same"}, True),
        ("id,from,to,demand,directed\n1,a,b,5,1\n2,b,a,,1\n3,b,c,,0\n", {}, True),
        ("id,from,to,demand\nP1,a,b,\nP1,a,b,5\n", {}, True),
        ("id,from,to,demand\n1,a,b,5\n2,b,a,\n3,b,c,\n4,c,b,\n", {}, True),
    ],
)
def test_a_cut_link_with_an_intact_twin_is_never_settled_in_silence(read, links, options, stands):
    assert cuts(read(ABC, links, **options)) == ({("a", "b"): 5} if stands else {})
    assert not read.said if options else "'a' – 'b'" in read.said and "--repeated-links" in read.said


def test_links_with_ids_of_their_own_are_parallel(read):
    problem = read(ABC, "id,from,to,demand\nP1,a,b,5\nP2,b,a,\nP3,b,c,\n")
    assert cuts(problem) == {("a", "b"): 5} and len(problem.circuits) == 3 and not read.said


@pytest.mark.parametrize(
    ("header", "serving", "out"),
    [
        ("in_service", "True", "False"),
        ("active", "1.0", "0.0"),
        ("Status", "Open", "Closed"),
        ("kv,status", "20,closed", "20,open"),
        ("status", "1", "0"),
        ("Lifecycle Status", "In Service", "Proposed"),
        ("out of service", "", "yes"),
    ],
)
def test_a_link_out_of_service_carries_nothing(read, header, serving, out):
    links = f"from,to,{header}\na,b,{serving}\nb,c,{out}\n"
    assert read(ABC, links).unreachable == ["c"] and "'b' – 'c' is out of service" in read.said
    assert len(read(ABC, links, status_column="none").links) == 2 and not read.said


def test_out_of_service_is_told_from_damaged(read):
    for header, intact, damaged in ("in_service", "yes", "no"), ("status", "0", "1"), ("status", "open", "closed"):
        assert cuts(read(ABC, f"from,to,demand,{header}\na,b,,{intact}\nb,c,4,{damaged}\n")) == {("b", "c"): 4}
        assert not read.said
    assert cuts(read(ABC, "from,to,demand,in_service\na,b,1,yes\nb,c,4,no\n")) == {("a", "b"): 1, ("b", "c"): 4}
    assert len(read(ABC, "from,to,status\na,b,ok\nb,c,broken\n").links) == 2 and "has no repair work" in read.said
    assert len(read(ABC, "from,to,status\na,b,0\nb,c,3\n").links) == 2
    assert len(read(ABC, "from,to,status\na,b,0\nb,c,0\n").links) == 2 and "'status' is ignored" in read.said
    assert len(read(ABC, "from,to,initial_status\na,b,Open\nb,c,Closed\n").links) == 2 and "all the same" in read.said
    nodes = "id,in_service,demand\na,True,0\nb,False,3\nc,False,0\n"
    assert read(nodes, "from,to\na,b\nb,c\n", control="a").unreachable == ["c"] and "node 'c' is out" in read.said


@pytest.mark.parametrize("header", ["Demand (L/s)", "demand [MW]", "Demand (m³/day)", "DEMAND (gpm)", "demand\n,LPS"])
def test_use_is_not_taken_for_repair_work(read, header):
    nodes = f"id,{header}\n1,0\n2,12\n"
    problem = read(nodes, "from,to\n1,2\n", control=1, default_demand=3)
    assert problem.nodes[1][1:3] == (12, 3) and "use and not repair work" in read.said
    assert read(nodes, "from,to\n1,2\n", control=1, demand_column="demand").nodes[1][1:3] == (1, 12)


def test_repair_work_that_goes_unused_is_named(read):
    assert not cuts(read(ABC, "from,to,Repair Time\na,b,30\n")) and "--link-demand-column" in read.said
    assert not cuts(read(ABC, "from,to,demand (Gbps)\na,b,30\n")) and "Gbps" in read.said
    assert read(ABC, "from,to,travel_hours,network,last_repair\na,b,1,2,2019\n") and not read.said
    nodes = "id,demand,repair_hours\na,7,0\nb,8,2\n"
    assert read(nodes, "a b\n", control="a") and "'repair_hours' is ignored" in read.said
    problem = read(nodes, "a b\n", control="a", utility_column="demand", demand_column="repair_hours")
    assert problem.nodes[1][1:3] == (8, 2) and not read.said
    assert read("id,demand\na,7\nb,8\n", "a b\n", control="a", utility_column="demand").nodes[1][1:3] == (8, 1)
    assert read("id,elevation,demand\na,7,1\nb,8,2\n", "a b\n", control="a") and "water use" in read.said
    assert cuts(read("from,to,h\na,b,2\n", control="a", demand_column="h")) == {("a", "b"): 2}
    both = read(ABC, "from,to,h\na,b,2\n", "from,to,demand\nb,c,3\n", link_demand_column="h")
    assert cuts(both) == {("a", "b"): 2, ("b", "c"): 3}
    assert read(ABC, "from,to,demand\na,b,\nb,b,3\n") and "ends where it starts" in read.said


def test_other_data_that_looks_meant_for_a_plan_is_named(read):
    assert read(ABC, "from,to,utility,closed\na,b,5,no\nb,c,1,yes\n")
    assert "only nodes have a utility" in read.said and "--status-column closed" in read.said
    assert (
        read("id,status,demand\na,ok,0\nb,failed,0\n", "a b\n", control="a") and "line 3: it is 'failed'" in read.said
    )
    lists = {"nodes": [{"id": 1, "node_id": 2}, {"id": 2, "node_id": 1}], "links": [{"from_node": 2, "to_node": 1}]}
    problem = read(json.dumps(lists | {"cables": [{"from": 1, "to": 2}]}), name="n.json", control=1)
    assert [node.id for node in problem.nodes] == [2, 1] and 'under "cables" are ignored' in read.said


def test_a_row_of_descriptions_is_no_link(read):
    assert len(read("from,to,km\nstart node,end node,length\na,b,1\nb,c,2\n", control="a").nodes) == 3
    assert len(read("from,to,km\nx,y,n/a\na,b,1\nb,c,2\n", control="a").nodes) == 5 and not read.said


def test_a_column_control_that_means_something_else(read, save):
    assert read("name,control\na,Slack\nb,PQ\n", "a b\n").nodes[0].control and "--control" in read.said
    with pytest.raises(InputError, match=r"line 2: .*--control"):
        read("name,control\na,signal\nb,stop\n", "a b\n")
    assert len(gnnpr.read_graph(save("n.csv", "name,control\na,signal\nb,stop\n"), links=save("l.csv", "a b\n"))) == 2


def test_an_id_column_renames_the_nodes_of_a_graph_file_and_keeps_its_links(read):
    gml = 'graph [ node [ id 0 label "2" ] node [ id 1 label "0" ] node [ id 2 label "1" ] edge [ source 0 target 1 ] ]'
    assert pairs(read(gml, name="n.gml", id_column="label", control=2)) == [(2, 0)]


@pytest.mark.parametrize(
    ("ids", "more", "options", "expected"),
    [
        ([2, 0, 1], {"graph": []}, {}, [(2, 0), (0, 1)]),
        ([2, 0, 1], {"graph": []}, {"id_column": "id"}, [(0, 1), (1, 2)]),
        ([2, 0, 1], {}, {"id_column": "position"}, [(2, 0), (0, 1)]),
        ([1, 2, 3], {}, {}, [(1, 2), (2, 3)]),
        (["x", "y", "z"], {}, {}, [("x", "y"), ("y", "z")]),
    ],
)
def test_json_links_by_position(read, ids, more, options, expected):
    data = {"nodes": [{"id": node} for node in ids], "links": [{"source": 0, "target": 1}, {"source": 1, "target": 2}]}
    assert pairs(read(json.dumps(data | more), name="n.json", control=ids[0], **options)) == expected
    assert ("positions" in read.said) == (expected != [(0, 1), (1, 2)] and not options)


def test_nan_is_a_gap_and_hexadecimal_floats_are_numbers(read):
    problem = read(
        "id,utility,demand\na,0x1.8p+1,NaN\nb,1,2\n", "from,to,demand\na,b,nan\n", control="a", default_demand=7
    )
    assert problem.nodes[0][1:3] == (3, 7) and not cuts(problem)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("x_coord,y_coord", "3,4"),
        ("Easting,Northing", "3,4"),
        ("WKT", "POINT Z (3 4 9)"),
        ("geo", '"{""coordinates"": [3, 4]}"'),
    ],
)
def test_positions_go_by_many_names(read, header, cell):
    assert read(f"id,{header}\na,{cell}\n", "a a\n", control="a").nodes[0].position == (3, 4)


def test_a_rare_separator_is_asked_for(read):
    with pytest.raises(InputError, match="sep=#"):
        read("id#x\n7#1\n9#2\n", "k#from#to\n1#7#9\n", source_column="from", target_column="to", control=7)
    assert pairs(read("sep=#\nid#x\n7#1\n9#2\n", "sep=#\nk#from#to\n1#7#9\n", control=7)) == [(7, 9)]


@pytest.mark.parametrize("resources", ["1,000", "2,050", "1,000,005"])
def test_a_thousands_separator_in_resources_is_not_taken_for_steps(resources):
    with pytest.raises(InputError, match="leave out thousands separators"):
        gnnpr.read("example:outage", resources=resources)
    assert gnnpr.read("example:outage", resources="1,0,5").resources == (1, 0, 5)


@pytest.mark.parametrize(("kind", "ids", "stands"), [("directed", "xy", True), ("multigraph", "00", False)])
def test_a_graph_file_says_whether_twins_are_parallel(read, kind, ids, stands):
    twins = f'edge [ id "{ids[0]}" source 0 target 1 demand 5 ] edge [ id "{ids[1]}" source 1 target 0 ]'
    problem = read(f"graph [ {kind} 1 node [ id 0 ] node [ id 1 ] {twins} ]", name="n.gml", control=0)
    assert (bool(cuts(problem)), problem.links[0].id) == (
        stands,
        "x" if stands else None,
    ) and "--repeated-links" in read.said


def test_a_table_of_planned_links_carries_nothing_and_a_count_is_no_state(read):
    assert read(ABC, "from,to,out\na,b,1\n", "from,to,status\nb,c,planned\n").unreachable == ["c"]


def test_a_planned_link_is_not_built_by_giving_it_work(read):
    assert read(ABC, "from,to,demand,status\na,b,,built\nb,c,4,planned\n").unreachable == ["c"]
