"""The damage as a list apart from the network, and `gnnpr inspect`."""

import json

import pytest

import gnnpr
from gnnpr import InputError
from gnnpr.cli.app import main

NODES = "id,name,utility,control\n1,Works,0,yes\n2,Mill,3,\n3,Clinic,9,\n"
LINKS = "pipe_id,from,to,guid\nP1,1,2,g-a\n2,2,3,g-b\nP3,1,3,g-c\nP4,3,1,g-d\n"
NOTICES = {
    "id,type,demand\n,,h\n3,pump,4\nP1,main break,5\n": [", line 2: left out, as a row of headers, types or units."],
    "id,time\n3,4\nP1,5\n": [": 'time' is taken as the repair work; see --demand-column."],
    "id;work\nclinic;4,0\np1;5\nTotal;9\n": [", line 4: left out, as a row of totals."],
    "id,node_id,link_id,demand\n1,3,,4\n2,,P1,5\n": [": the column 'id' plays no part."],
}


def damaged(problem):
    return {node.id: node.demand for node in problem.nodes if node.demand} | {
        link.id: link.demand for link in problem.links if link.demand
    }


@pytest.mark.parametrize(
    "damage",
    [
        "id,demand\n3,4\nP1,5\n",
        "id;work\nclinic;4,0\np1;5\nTotal;9\n",
        "node,from,to,demand\n3,,,4\n,2,1,5\n",
        "id,source,target,demand\n3,,,4\n,Works,Mill,5\n",
        "id,node_id,link_id,demand\n1,3,,4\n2,,P1,5\n",
        "Field report\ntype,id,demand\njunction,3,4\npipe,P1,5\nnode,2,0\n",
        "element,link_to,demand\n3,,4\n1,2,5\n",
        "asset,demand\n3,4\ng-a,5\n",
        "id,time\n3,4\nP1,5\n",
        "id,type,demand\n,,h\n3,pump,4\nP1,main break,5\n",
        {3: 4, (2, 1): 5},
    ],
)
def test_damage_is_named_in_many_ways(read, damage):
    assert damaged(read(NODES, LINKS, damage=damage)) == {3: 4, "P1": 5}
    assert [notice.partition("damage.csv")[2] for notice in read.said.splitlines()] == NOTICES.get(str(damage), [])


def test_damage_comes_in_any_format_and_in_several_files(read, save):
    book = {"nodes": [["id", "demand"], [3, 4]], "links": [["from", "to", "demand"], [1, 2, 5]]}
    lists = {"nodes": [{"id": 2, "demand": 4}], "edges": [{"id": 2, "demand": 5}]}
    assert damaged(read(NODES, LINKS, damage=save("d.xlsx", book))) == {3: 4, "P1": 5}
    problem = read(NODES, LINKS, damage=save("d.json", json.dumps(lists)))
    assert (problem.nodes[1].demand, problem.links[1].demand) == (4, 5)
    several = [save("a.json", '[{"id": 3, "demand": 4}]'), save("b.txt", "P1\n")]
    assert damaged(read(NODES, LINKS, damage=several)) == {3: 4, "P1": 1} and "each repair is 1" in read.said
    assert damaged(read(NODES, LINKS, damage="id,demand\n")) == {}


def test_all_else_is_undamaged(read):
    problem = read(
        "id,demand\n1,0\n2,7\n3,7\n", "from,to,demand\n1,2,6\n2,3,\n", control=1, damage="id,Repair (h)\n3,4\n"
    )
    assert damaged(problem) == {3: 4}
    assert read.said.count("'demand' is ignored") == 2 and "'Repair (h)' is taken as the repair work" in read.said


def test_parallel_links_are_cut_by_id_one_at_a_time_and_by_their_ends_together(read):
    assert damaged(read(NODES, LINKS, damage="id,demand\nP3,4\n")) == {"P3": 4}
    assert damaged(read(NODES, LINKS, damage="id,demand\nP3,4\nP4,2\n")) == {"P3": 4, "P4": 2}
    assert damaged(read(NODES, LINKS, damage="from,to,demand\n1,3,4\n")) == {"P3": 4, "P4": 4}
    assert "2 links join" in read.said
    assert damaged(read(NODES, LINKS, damage="id,from,to,demand\nP4,1,3,4\n")) == {"P4": 4}


def test_a_chance_comes_with_the_damage(read):
    problem = read(NODES, LINKS, damage="id,demand,chance\n3,4,40%\nP1,5,\n", default_chance=0.5)
    assert [node.chance for node in problem.nodes] == [1, 1, 0.4] and problem.links[0].chance == 0.5


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("id,demand\nClinik,1\n", "line 2: 'Clinik' is not the id of a node or a link. Did you mean Clinic"),
        ("pipe,demand\nP11,1\n", "not the id of a link. Did you mean P1"),
        ("id,demand\n2,1\n", "could be node 2 or link '2'"),
        ("from,to,demand\n2,2,1\n", "no link joins"),
        ("link,from,to,demand\nP1,2,3,1\n", "does not join"),
        ("id,demand\n3,1\nClinic,2\n", "line 3: node 3 is also in .*line 2"),
        ("id,demand\n3,\n", "line 2: no demand"),
        ("id,from,to,demand\n,Works,Mill,#REF!\nClinic,,,1\n", "line 2: the demand is '#REF!'"),
        ("id,demand\n3,-1\n", "line 2: the demand is -1"),
        ("id,demand (L/s)\n3,1\n", "use and not repair work"),
        ("id,hours,days\n3,8,2\n", "--demand-column hours or --demand-column days"),
        ("id,name,demand\n1,Clinic,1\n", "names both node 1 and node 3"),
        ("type,id,demand\nbus,P1,1\n", "not the id of a node\\."),
        ("id,demand\n,1\n", "names no node and no link"),
        ("3,4\n", "no header row"),
    ],
)
def test_a_fault_in_the_damage_is_named_with_its_place(read, damage, message):
    with pytest.raises(InputError, match=f"damage.csv.*{message}"):
        read(NODES, LINKS, damage=damage)


def test_a_graph_takes_the_same_options(save):
    graph = gnnpr.read_graph(save("n.csv", NODES), links=save("l.csv", LINKS), damage={3: 6}, control="Clinic", crews=2)
    problem = gnnpr.Problem.from_networkx(graph)
    assert (damaged(problem), problem.crews, [node.control for node in problem.nodes]) == ({3: 6}, (2,), [0, 0, 1])


def test_inspect_counts_what_was_understood(save, capsys):
    links = "from,to,in_service,km\n1,2,1,5\n2,1,1,5\n2,2,1,0\n2,3,0,1\n"
    arguments = ["inspect", str(save("n.csv", NODES)), "--links", str(save("l.csv", links))]
    main([*arguments, "--damage", str(save("d.csv", "id,demand\nMill,2\n")), "--json"])
    facts = json.loads(capsys.readouterr().out)
    counts = [facts[key] for key in ("nodes", "links", "failed_nodes", "merged_links", "self_loops", "out_of_service")]
    assert counts == [3, 1, 1, 1, 1, 1] and (facts["control_nodes"], facts["unreachable"]) == ([1], [3])
    assert [island["ids"] for island in facts["islands"]] == [[1, 2], [3]] and not facts["errors"]
    assert facts["tables"][1]["columns"] == {"from": "source", "to": "target", "in_service": "in service"}
    assert facts["tables"][1]["ignored"] == ["km"]


def test_inspect_helps_on_a_file_that_plan_refuses(save, capsys):
    main(["inspect", str(save("l.csv", "from,to,\x1b[31m\na,b,1\n"))])
    shown = capsys.readouterr().out
    assert "2 nodes, 1 link" in shown and "no node is a control node" in shown and "\x1b" not in shown
    main(["inspect", str(save("l.csv", "Leitung,Anfang,Ende\nx,a,b\n"))])
    assert "ignored: Leitung, Anfang, Ende" in capsys.readouterr().out


def test_the_damage_is_never_overwritten(save, capsys):
    damage = str(save("d.csv", "id,demand\nwest,1\n"))
    with pytest.raises(SystemExit):
        main(["plan", "example:outage", "--damage", damage, "--out", damage])
    assert "would overwrite" in capsys.readouterr().err


def test_other_ways_to_name_a_thing_and_its_work(read):
    assert damaged(read(NODES, LINKS, damage="id,damaged\n3,yes\nP1,no\n", default_demand=6)) == {3: 6}
    nodes, links = "id,guid,control\n1,n-a,x\n2,n-b,\n3,n-c,\n", "id,from,to\np,1,2\nP,2,3\n"
    assert damaged(read(nodes, links, damage="guid,demand\nn-b,2\nP,3\n")) == {2: 2, "P": 3}
