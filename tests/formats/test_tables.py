"""Tables as people save them."""

import contextlib
import io
import re
import zipfile
from fractions import Fraction

import openpyxl
import pytest

import gnnpr
from gnnpr import InputError, Link, Node

NODES = "id,name,utility,demand,control\nNA,Zürich,0,0,yes\n007,Bern,1234.5,2,\n7,Genève,3,0.5,no\n"
LINKS = "source,target,demand\nNA,007,\n007,7,1.5\n"
SEMICOLONS = NODES.replace(",", ";").replace(".", ",")


def utilities(save, separator, *typed, **options):
    rows = "".join(f'{number}{separator}"{text}"\n' for number, text in enumerate(typed))
    nodes = save("n.csv", f"id{separator}utility\n{rows}")
    return [node.utility for node in gnnpr.read(nodes, links=save("l.csv", "0,0\n"), control=0, **options).nodes]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((NODES, encoding) for encoding in ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
        *(
            (text, "utf-8")
            for text in [
                NODES.replace("\n", "\r"),
                NODES.replace(",", "\t"),
                NODES.replace(",", " , "),
                NODES.replace("ü", "u\u0308"),
                NODES.replace("1234.5", '"1,234.5"'),
                NODES.replace("id,name,utility,demand", "Node ID,NAME,Utility (homes),Demand "),
                NODES.replace("yes\n", "TRUE\n\n,,,,\n  \n# checked\n") + "Total,,1237.5,2.5,\n",
                NODES.rstrip(),
                "Storm report\nName,Export 12\n\n" + NODES,
                SEMICOLONS,
                "sep=;\n" + SEMICOLONS.replace("1234", "1.234"),
                SEMICOLONS.replace("1234", "1\xa0234"),
            ]
        ),
    ],
)
def test_a_table_is_read_however_it_was_saved(save, text, encoding):
    problem = gnnpr.read(save("n.csv", text, encoding), links=save("l.csv", LINKS))
    assert problem.nodes == (
        Node("NA", 0, 0, True, "Zürich"),
        Node("007", Fraction(2469, 2), 2, False, "Bern"),
        Node("7", 3, Fraction(1, 2), False, "Genève"),
    )
    assert problem.links == (Link("NA", "007"), Link("007", "7", Fraction(3, 2)))


@pytest.mark.parametrize(("name", "encoding"), [("Москва", "cp1251"), ("Łódź", "cp1250"), ("東京", "cp932")])
def test_another_code_page_is_named_and_leaves_unicode_alone(save, caplog, name, encoding):
    path = save("n.txt", f"a b\nb {name}\n", encoding)
    with contextlib.suppress(InputError):
        assert name not in gnnpr.read_graph(path) and re.search(r"n.txt, line 2: .*cp1252.*--encoding", caplog.text)
    for saved_as in encoding, "utf-8", "utf-16":
        path = save("n.txt", f"a b\nb {name}\n", saved_as)
        assert list(gnnpr.read_graph(path, encoding=encoding)) == ["a", "b", name]


def test_the_western_code_page_is_announced_with_a_word_to_check(save, caplog):
    assert list(gnnpr.read_graph(save("n.txt", "Bern Zürich\n", "cp1252"))) == ["Bern", "Zürich"]
    assert "read as cp1252, giving 'Bern Zürich'" in caplog.text


def test_a_number_that_could_be_two_is_settled_by_evidence_or_refused(save):
    assert utilities(save, ";", "1.234", "2,5")[0] == 1234
    assert utilities(save, ";", "1.234", "2.5")[0] == Fraction("1.234")
    assert utilities(save, ",", "1.234") == [Fraction("1.234")]
    assert utilities(save, ",", "1,234", "1,000,000") == [1234, 10**6]
    assert utilities(save, ",", "1,234", decimal=",") == [Fraction("1.234")]
    for separator, typed in (",", "1,234"), (";", "1.234"), (";", "1,234"):
        with pytest.raises(InputError, match=r"line 2: .*--decimal"):
            utilities(save, separator, typed, "5")


def test_columns_of_other_names_can_be_chosen(save, caplog):
    nodes = save("n.csv", "Site,Demand,homes,q (full)\n0,29,10,5\n1,-9.7,N/A,2\n")
    links = save("l.csv", "ID,A,B,f\n0,1,0,4\n")
    options = {"links": links, "control": "0", "id_column": "site", "source_column": "A", "target_column": "B"}
    with pytest.raises(InputError, match=r"n.csv, line 3: the demand of node 1 is -9.7.*--demand-column"):
        gnnpr.read(nodes, **options)
    assert not caplog.text
    options |= {"demand_column": "q (full)", "utility_column": "homes", "link_demand_column": "f"}
    with pytest.raises(InputError, match=r"line 3 \(id 1\): no utility.*--default-utility"):
        gnnpr.read(nodes, **options)
    with pytest.raises(InputError, match="Did you mean homes"):
        gnnpr.read(nodes, **options | {"utility_column": "home"})
    problem = gnnpr.read(nodes, default_utility=0, **options)
    assert (problem.nodes, problem.links) == ((Node(0, 10, 5, True), Node(1, 0, 2)), (Link(1, 0, 4),))


def test_where_no_node_has_an_amount_each_is_one_with_a_notice(save, caplog):
    problem = gnnpr.read(save("l.csv", "Start Node,End Node\na,b\n"), control="a")
    assert problem.nodes == (Node("a", 1, 1, True), Node("b", 1, 1))
    assert "No node has a utility" in caplog.text and "No node has a demand" in caplog.text


def test_a_link_end_in_another_letter_case_is_matched_with_a_notice(save, caplog):
    problem = gnnpr.read(save("n.csv", NODES), links=save("l.csv", "from,to\nna,7.0\n"))
    assert problem.links == (Link("NA", "7"),)
    assert "'na' is taken as the node 'NA'" in caplog.text


def test_edge_lists_keep_their_first_link_and_say_that_weights_are_ignored(save, caplog):
    graph = gnnpr.read_graph(save("n.txt", '# a comment\nu v 3.5\nv "New York" 1 # east\n'))
    assert list(graph.edges(data=True)) == [("u", "v", {}), ("v", "New York", {})]
    assert "ignored" in caplog.text
    assert gnnpr.read_graph(save("n.txt", "source target demand\na b 3\n")).edges["a", "b"] == {"demand": 3}


def test_sheets_are_found_by_their_headers(save):
    sheets = {
        "Read me": [["Exported on Monday"]],
        "Cables": [["ID", "From", "To"], [1, 1, 2.0]],
        "Places": [[], [None, "Storm"], [None, "id", "utility", "control"], [None, 1, 0.1 + 0.2, True], [None, 2, "4"]],
    }
    problem = gnnpr.read(save("n.xlsx", sheets))
    assert (problem.nodes, problem.links) == ((Node(1, Fraction(3, 10), 1, True), Node(2, 4)), (Link(1, 2),))
    with pytest.raises(InputError, match="--layer Places or --layer Copy"):
        gnnpr.read(save("n.xlsx", sheets | {"Copy": sheets["Places"]}))


@pytest.mark.parametrize("cell", ["#DIV/0!", "=1+1"])
def test_a_cell_without_a_value_is_not_taken_for_blank(save, cell):
    with pytest.raises(InputError, match=r"sheet 'Links', row 2: the demand .* must be a number"):
        gnnpr.read(save("n.xlsx", {"Links": [["source", "target", "demand"], ["a", "b", cell]]}), control="a")


@pytest.mark.parametrize(
    ("nodes", "links", "message"),
    [
        (NODES.replace("1234.5", "-1"), LINKS, "n.csv, line 3: the utility of node '007' is -1; it must be 0 or more"),
        (NODES.replace("1234.5", "NaN"), LINKS, "line 3 .* finite"),
        (NODES.replace("1234.5", "1e999"), LINKS, "line 3: .* finite"),
        (NODES.replace("1234.5", "1e40"), LINKS, "line 3: .* too large"),
        (NODES.replace("1234.5", "9" * 5000), LINKS, "line 3: .* 100 digits"),
        (NODES.replace("0.5", "0,5"), LINKS, "line 4: 6 cells under a header of 5"),
        (NODES.replace("\n7,", "\n007,"), LINKS, "line 4: the id '007' is used twice, first in line 3"),
        (NODES.replace("\n7,", "\n,"), LINKS, "line 4: the node's id is missing"),
        (NODES.replace("yes", "maybe"), LINKS, "line 2: .* write yes or no"),
        (NODES.replace("yes", "no"), LINKS, "n.csv: no node is a control node.*--control"),
        (NODES.replace("name", "demand"), LINKS, "line 2: 'demand' and 'demand' are given twice"),
        (NODES.replace("Bern", '"Bern'), LINKS, "line 3: .*close the quotes"),
        (NODES[:-8], LINKS, "line 4: .* cut short"),
        (NODES, LINKS.replace("NA,007", "NA,07"), "l.csv, line 2: the link ends at '07', .*Did you mean 007"),
        (NODES, LINKS.replace("1.5", "-2"), "l.csv, line 3: the demand of link"),
        (NODES, LINKS.replace("demand", "supporter"), "l.csv, line 3: the supporter"),
        (NODES, "", "l.csv is empty"),
        (LINKS, NODES, "n.csv: no header row has a column id.*nodes comes first"),
    ],
)
def test_a_fault_is_named_with_its_place(save, nodes, links, message):
    with pytest.raises(InputError, match=message):
        gnnpr.read(save("n.csv", nodes), links=save("l.csv", links))


def test_longitude_and_latitude_are_the_position(save):
    nodes = save("n.csv", "id;Lat;Lon\n0;47,4;-8,5\n1;N/A;N/A\n")
    assert dict(gnnpr.read_graph(nodes, links=save("l.txt", "0 1")).nodes(data="pos")) == {0: (-8.5, 47.4), 1: None}


@pytest.mark.parametrize("header", ["OUTAGE_LONGITUDE,OUTAGE_LATITUDE", "Site X,Site Y", "lonDeg,latDeg"])
def test_words_may_stand_beside_the_axes(read, header):
    assert read(f"id,{header}\na,3,4\n", "a a\n", control="a").nodes[0].position == (3, 4)


def marked_book(save, name, rows, hidden=(), struck=()):
    book = openpyxl.load_workbook(path := save(name, {"Sheet": rows}))
    for row in hidden:
        book.active.row_dimensions[row].hidden = True
    for cell in struck:
        book.active[cell].font = openpyxl.styles.Font(strike=True)
    book.save(path)
    return path


def test_hidden_and_struck_rows_of_damage(read, save):
    def failed(options=(), **marks):
        damage = marked_book(save, "d.xlsx", [["id", "work"], ["007", 1], ["7", 2]], **marks)
        problem = read(NODES, LINKS, damage=damage, **dict(options))
        assert len(problem.account) == 2
        return problem.failed

    assert failed(struck=["A2", "B2"]) == ["7"] and "row 2: left out, as it is struck through" in read.said
    assert failed({"hidden_rows": "keep"}, struck=["A2", "B2"]) == ["007", "7"]
    for marks in {"hidden": [2]}, {"struck": ["A2"]}:
        with pytest.raises(InputError, match=r"row 2: hidden, .*--hidden-rows keep or --hidden-rows skip"):
            failed(**marks)
        assert failed({"hidden_rows": "skip"}, **marks) == ["7"]
        assert failed({"hidden_rows": "keep"}, **marks) == ["007", "7"]


def test_a_filter_on_the_network_loses_no_link(read, save):
    path = marked_book(save, "n.xlsx", [["from", "to"], [1, 2], [2, 3], [3, 4]], hidden=[3], struck=["A4", "B4"])
    assert read(path, control=1).links == (Link(1, 2), Link(2, 3)) and "row 3: hidden" in read.said


def test_hidden_and_struck_rows_in_ods(read):
    def row(attributes, style, *texts):
        cell = f'<table:table-cell table:style-name="{style}" office:value-type="string">'
        cell += "<text:p>{}</text:p></table:table-cell>"
        return f"<table:table-row {attributes}>{''.join(map(cell.format, texts))}</table:table-row>"

    styles = "".join(
        f'<style:style style:name="{name}">'
        f'<style:text-properties style:text-line-through-style="{name}"/></style:style>'
        for name in ("none", "solid")
    )
    rows = row("", "none", "from", "to") + row("", "none", "a", "b") + row("", "solid", "b", "c")
    rows += row('table:visibility="filter"', "none", "b", "d")
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'{styles}<office:spreadsheet><table:table table:name="s">{rows}</table:table></office:spreadsheet>',
        )
    assert read(stream.getvalue(), name="n.ods", control="a").elements == ("a", "b", "d")
    assert read(stream.getvalue(), name="n.ods", control="a", hidden_rows="skip").elements == ("a", "b")


def test_a_comma_that_reveals_a_header_wins_over_spaces(read):
    assert read("id,my own note\nSite 1,Not 1\nSite 2,Closed 2\n", "from,to\nSite 1,Site 2\n", control="Site 1").links


def test_a_node_table_alone_points_to_links(save):
    with pytest.raises(InputError, match="--links"):
        gnnpr.read(save("n.csv", NODES))


def test_what_is_left_out_of_a_table_is_only_what_should_be(read, save):
    assert len(read("id\na\nSum\n", "from,to\na,Sum\n", control="a").nodes) == 2 and not read.said
    assert len(read("x,y\nfrom,to\na,b\n", control="a").links) == 1 and "the header is in line 2" in read.said
    assert len(read("3 1\n1 2\n2 3\n", control=1).links) == 3 and not read.said
    book = openpyxl.load_workbook(
        path := save("n.xlsx", {"A": [["from", "to"], [1, 2]], "B": [["from", "to"], [3, 4]]})
    )
    book["B"].sheet_state = "hidden"
    book.save(path)
    assert read(path, control=1).links == (Link(1, 2),)


def test_sheets_of_one_network_are_stacked_without_old_copies(read):
    book = {"junctions": [["node", "utility"], ["j", 2]], "tanks": [["id", "utility"], ["t", 0]]}
    book |= {"pipes": [["from", "to"], ["t", "j"]], "pipes old": [["from", "to"], ["t", "x"]]}
    assert read(book, name="n.xlsx", control="t").elements == ("j", "t") and "not from 'pipes old'" in read.said


def test_further_ends_are_links_and_no_rival_pair(read):
    assert len(read("hv_bus,mv_bus,lv_bus\n1,2,3\n", control=1).links) == 2
    assert len(read("bus0,bus1,bus2\n1,2,3\n1,4,3\n", control=1).links) == 3 and not read.said


def test_a_mistyped_end_is_blamed_and_not_the_column_of_ids(read):
    with pytest.raises(InputError, match="line 3: the link ends at 'Mil'"):
        read("id,name\n1,Works\n2,Mill\n3,Farm\n", "from,to\nWorks,Farm\nMill,Mil\n")
    assert read("id,name\n5,6\n6,5\n", "from_node_name,to_node_name\n5,6\n", control=5).elements == (6, 5)
