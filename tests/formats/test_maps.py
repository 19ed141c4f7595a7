"""Points and lines on a map, in and out."""

import json
import sqlite3
import sys
import zipfile

import numpy as np
import pyogrio
import pytest
import shapely

import gnnpr
from gnnpr import InputError
from gnnpr.report import write

METRE = 1 / 111_195  # in degrees of latitude
UTM, EAST = "EPSG:32631", 500_000  # where that zone has longitude 3 on the equator


def geojson(*features, **members):
    """From well-known text and properties."""
    entries = [
        {"type": "Feature", "properties": row, "geometry": text and shapely.from_wkt(text).__geo_interface__}
        for text, row in features
    ]
    return json.dumps({"type": "FeatureCollection", "features": entries} | members)


def points(**places):
    return [(f"POINT ({place})", {"id": node, "utility": 1, "demand": 0}) for node, place in places.items()]


def line(course, **row):
    return f"LINESTRING ({course})", row


def links(problem):
    return {"-".join(sorted(map(str, link[:2]))): link.demand for link in problem.links}


@pytest.fixture
def drawn(read):
    return lambda *features, **options: read(geojson(*features), name="n.geojson", **{"control": "a"} | options)


def test_lines_join_points_and_each_other(drawn, read):
    main, branch = line("0 0, 4 0", id="M", demand=8), line("1 0, 1 1, 1 2")
    problem = drawn(*points(a="0 0", b="4 0", c="1 3"), main, branch, line("1 3, 1 2"))
    assert links(problem) == {"1,0-a": 2, "1,0-b": 6, "1,0-1,2": 0, "1,2-c": 0}
    assert problem.nodes[3][:3] == ("1,0", 0, 0) and "share its work by length" in read.said
    assert links(drawn(*points(a="0 0", b="4 0", c="3 0"), main, damage={"M": 4})) == {"a-c": 3, "b-c": 1}
    assert links(drawn(*points(a="0 0", b="4 0", c="3 0"), main, damage={("a", "c"): 4})) == {"a-c": 4, "b-c": 0}


def test_a_clean_map_is_quiet(drawn, read):
    parts = "MULTILINESTRING ((2 0, 1 1), (0 0, 1 1))", {"demand": 3}
    assert links(drawn(*points(a="0 0", b="2 0"), parts)) == {"a-b": 3} and not read.said


def test_lines_that_cross_are_joined_only_at_a_shared_vertex(drawn, read):
    ends = points(a="0 1", b="2 1", c="1 0", d="1 2")
    assert drawn(*ends, line("0 1, 2 1"), line("1 0, 1 2")).unreachable == ["c", "d"] and "crosses" in read.said
    assert drawn(*ends, line("0 1, 1 1, 2 1"), line("1 0, 1 1, 1 2")).unreachable == [] and not read.said
    assert links(drawn(*ends, line("0 1, 1 1, 2 1"), line("0 1, 1 1, 1 2"))) == {"a-b": 0, "a-d": 0}


def test_the_tolerance_is_in_metres_wherever_the_map_is(drawn, read):
    features = *points(a="10 60", b="11 60"), line(f"10 60, {11 - 4 * METRE} 60")  # a degree of longitude is halved
    assert drawn(*features, tolerance="1.9").unreachable == ["b"]
    assert "feature 3: a loose end" in read.said and "misses by 2 m" in read.said and "point 'b'" in read.said
    assert drawn(*features, tolerance=2.1).unreachable == [] and not read.said
    in_feet = *points(a="1e6 2e5", b="1000100 2e5"), line("1e6 2e5, 1000090 2e5")
    assert drawn(*in_feet, crs="EPSG:2263", tolerance=3.1).unreachable == []
    assert drawn(*in_feet, tolerance=3.1).unreachable == ["b"] and "10 map units" in read.said


def test_a_short_cut_link_is_not_bypassed_and_twin_points_are_joined(drawn, read):
    near = METRE / 20
    features = *points(a="0 0", b="1 0", c=f"{1 + near} 0", d="2 0"), line("0 0, 1 0"), line(f"{1 + near} 0, 2 0")
    assert links(drawn(*features, line(f"1 0, {1 + near} 0", demand=2))) == {"a-b": 0, "b-c": 2, "c-d": 0}
    assert drawn(*points(a="0 0", b="1 0", c="1 0"), line("0 0, 1 0")).unreachable == [] and "one place" in read.said


def test_named_ends_win_unless_they_do_not_fit_the_map(drawn, read):
    named = line("0 0, 1 0", from_node="a", to_node="b"), line("2 0, 1 0", from_node="b", to_node="c")
    assert [node.position for node in drawn(*named).nodes] == [(0, 0), (1, 0), (2, 0)]
    posts = [line(f"{x} 0, {x + 1} 0", **{"from": 0, "to": 5}) for x in range(3)]
    assert len(drawn(*posts, control="0,0").links) == 3 and "do not fit the map" in read.said
    assert list(links(drawn(*points(a="0 0", b="1 0"), posts[0]))) == ["a-b"]
    assert list(links(read('WKT,id\n"LINESTRING (0 0,1 0)",P\n', control="0,0"))) == ["0,0-1,0"]


def test_a_geopackage_with_layers_in_two_systems(read, layer, tmp_path):
    path = layer(tmp_path / "town.gpkg", "junctions", points(b=f"{EAST} 1000"))
    layer(path, "reservoirs", points(a="3 0"), "EPSG:4326")
    layer(path, "water_mains", [line("3 0, 3 0.0090473", pipe_id=7, demand=np.float32(0.1))], "EPSG:4326")
    layer(path, "roads", [line("0 0, 9 9", lanes=2)])
    problem = read(path, control="a")
    assert [(link.id, *link[:2], float(link.demand)) for link in problem.links] == [(7, "a", "b", 0.1)]
    assert "from 'water_mains', not from 'roads'" in read.said
    assert read(path, control="a", layer="roads").unreachable[0] == "b"


def test_shapefiles_alone_in_a_folder_and_zipped(read, layer, tmp_path):
    nodes = layer(tmp_path / "sites.shp", None, points(a="0 0", Zürich="900 0"))
    pipes = layer(tmp_path / "pipes.shp", None, [line("0 0, 900 0", demand=2)])
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in tmp_path.glob("[sp]*"):
            archive.write(path, f"export/{path.name}")
    for source, more in (nodes, pipes), (tmp_path, None), (tmp_path / "all.zip", None):
        assert links(read(source, links=more, control="a")) == {"Zürich-a": 2} and not read.said
    pipes.with_suffix(".dbf").unlink()
    with pytest.raises(InputError, match=r"put pipes\.dbf beside it"):
        read(pipes)


def test_no_reference_to_another_file_is_followed(read, layer, save, tmp_path):
    other = save("other.geojson", geojson(line("0 0, 1 1")))
    inner = f"<OGRVRTLayer name='other'><SrcDataSource>{other}</SrcDataSource></OGRVRTLayer>"
    pointer = f"<OGRVRTDataSource>{inner}</OGRVRTDataSource>"
    for name in "n.shp", "n.gpkg", "n.vrt":
        with pytest.raises(InputError, match=r"not a shapefile|not a GeoPackage|XML of another kind"):
            read(pointer, name=name, control="0,0")
    database = sqlite3.connect(path := layer(tmp_path / "v.gpkg", "pipes", [line("0 0, 1 1", id=1)]))
    database.executescript(
        "PRAGMA writable_schema=1; INSERT INTO sqlite_master VALUES "
        "('table', 'v', 'v', 0, 'CREATE VIRTUAL TABLE v USING VirtualOGR(other.geojson)');"
    )
    database.close()
    with pytest.raises(InputError, match="virtual table"):
        read(path, control="0,0")
    linked = geojson(line("0 0, 1 1"), crs={"type": "link", "properties": {"href": str(other)}})
    assert read(linked, name="n.json", control="0,0") and "crs is not an EPSG code" in read.said


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(InputError, match=r'pip install "\.\[gis\]"'):
        read(b"SQLite format 3\0gpkg_contents", name="n.gpkg")


@pytest.mark.parametrize(
    "geometry",
    [{"type": "Point", "coordinates": ["x", 1]}, {"type": "Curve"}, 5, {"type": "LineString", "coordinates": [1, 2]}],
)
def test_a_malformed_geometry_is_named(read, geometry):
    with pytest.raises(InputError, match="feature 1: its geometry is malformed"):
        read(json.dumps({"type": "FeatureCollection", "features": [{"geometry": geometry}]}), name="n.json")


def test_the_plan_goes_back_on_the_map(read, tmp_path, monkeypatch):
    bent = line(f"{EAST} 0, {EAST + 500} 500, {EAST} 1000", id="P1")
    text = geojson(
        *points(a=f"{EAST} 0", b=f"{EAST} 1000"), bent, crs={"properties": {"name": "urn:ogc:def:crs:EPSG::32631"}}
    )
    result = gnnpr.score(read(text, name="n.json", control="a", damage={"P1": 3, "b": 2}, crews=2), [("a", "b"), "b"])
    write(result, path := tmp_path / "plan.geojson")
    pipe, node = json.loads(path.read_text())["features"]
    shown = ("order", "element", "link_to", "link_id", "finish_step", "crew", "demand", "restored")
    assert [pipe["properties"][key] for key in shown] == [1, "a", "b", "P1", 3, 1, 3, "b"]
    assert [node["properties"][key] for key in shown] == [2, "b", None, None, 2, 2, 2, ""]
    assert np.allclose(pipe["geometry"]["coordinates"], [[3, 0], [3.00449, 0.00452], [3, 0.00905]], 0, 1e-5)
    assert node["geometry"] == {"type": "Point", "coordinates": pipe["geometry"]["coordinates"][-1]}
    assert pyogrio.read_info(path)["crs"] == "EPSG:4326"
    monkeypatch.setitem(sys.modules, "pyproj", None)
    write(result, path)
    assert pyogrio.read_info(path)["crs"] == UTM and pyogrio.read_bounds(path)[1][0, 0] == EAST


def test_a_plan_without_coordinates_is_no_map(read, tmp_path):
    with pytest.raises(InputError, match="no node has coordinates"):
        write(gnnpr.score(read("a b\n", control="a"), ["a", "b"]), tmp_path / "plan.geojson")


def test_details_of_joining(drawn, read):
    thirds = drawn(*points(a="0 0", c="2 0", b="1 0", d="3 0"), line("3 0, 0 0", demand=1))
    assert list(links(thirds)) == ["c-d", "b-c", "a-b"] and sum(links(thirds).values()) == 1
    assert drawn(*points(a="0 0", b="1 0"), line(f"0 0, {1 - METRE} 0")).unreachable == ["b"]
    assert drawn(line("0 0, 1 0", demand=2), control="0,0").failed == [("0,0", "1,0")]
    valve = "POINT (1 0)", {"start_node": "a", "end_node": "b"}
    assert links(drawn(*points(a="0 0", b="2 0"), valve)) == {"a-b": 0}
    twins = line("0 0, 1 1, 2 0", demand=1), line("0 0, 2 0", demand=2)
    assert drawn(*points(a="0 0", b="2 0"), *twins).drawing.courses[frozenset("ab")] == [[(0, 0), (1, 1), (2, 0)]]


def test_what_a_map_says_of_itself(read, layer, tmp_path):
    data = json.loads(geojson(line("500 500, 900 500"), crs={"properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}))
    data["features"][0]["id"] = "P9"
    problem = read(json.dumps(data), name="n.json", control="500,500")
    assert problem.links[0].id == "P9" and problem.drawing.system is None  # these are no degrees
    path = layer(tmp_path / "pipes.shp", None, [line("0 0, 9 0", name="Zürich")])
    path.with_suffix(".cpg").unlink()
    assert read(path, control="0,0").links[0].id == "Zürich"


def test_a_flyover_is_not_joined_to_the_road_below(drawn, read, layer, tmp_path):
    ends, low = points(a="0 1", b="2 1", c="1 0", d="1 2"), line("1 0 20, 1 1 20, 1 2 20")
    high = line("0 1 20, 1 1 29, 2 1 20")
    assert drawn(*ends, high, low).unreachable == ["c", "d"]
    assert "at a height of 9, so the two are not joined" in read.said and len(read.said.splitlines()) == 1
    for level in "0 1 25, 1 1 20.2, 2 1 25", "0 1 0, 1 1 0, 2 1 0":
        assert drawn(*ends, line(level), low).unreachable == [] and not read.said
    assert drawn(*ends, line("0 1 20, 1 1 29"), line("1 1 29, 2 1 20"), low) and "9, and is joined" in read.said
    path = layer(tmp_path / "roads.gpkg", "sites", ends, "EPSG:4326")
    pyogrio.raw.write(
        path,
        shapely.to_wkb(shapely.from_wkt([high[0], low[0]])),
        [],
        [],
        layer="roads",
        crs="EPSG:4258",
        geometry_type="LineString Z",
    )
    assert read(path, control="a").unreachable == ["c", "d"]


def test_the_date_line_parts_nothing(drawn, read):
    ends = points(a="179 -16", b="-179 -16", c="0 -16")
    halves = line("179 -16, 180 -16"), line("-180 -16, -179 -16")
    both = "MULTILINESTRING ((179 -16, 180 -16), (-180 -16, -179 -16))", {"demand": 2}
    for whole in both, line("179 -16, -179 -16", demand=2):
        problem = drawn(*ends, whole)
        assert links(problem) == {"a-b": 2} and problem.unreachable == ["c"]
        assert problem.drawing.courses[frozenset("ab")] == [[(179, -16), (180, -16)], [(-180, -16), (-179, -16)]]
    assert drawn(*ends[:2], *halves).unreachable == [] and not read.said
    round_the_world = line("-179 -16, -9 5, 9 5, 0 -16")
    assert drawn(*ends, *halves, round_the_world).unreachable == [] and not read.said


def test_curves_follow_their_arcs(read):
    nodes = "id,x,y\na,1000,0\nb,1200,0\nc,1029.29,70.71\n"
    for curve in (
        "CIRCULARSTRING (1000 0,1100 100,1200 0)",
        "COMPOUNDCURVE ((1300 0,1200 0),CIRCULARSTRING (1200 0,1100 100,1000 0))",
    ):
        assert {"a-c", "b-c"} <= set(links(read(nodes, f'WKT,id\n"{curve}",P\n', control="a")))
    broken = 'WKT,id\n"LINESTRING (1000 0,1200 0)",P\n"CIRCULARSTRING (1 0,2 0)",Q\n"CURVEPOLYGON EMPTY",R\n'
    assert read(nodes, broken, control="a") and "line 3, 4: left out" in read.said


@pytest.mark.parametrize("name", ["urn:ogc:def:crs,crs:EPSG::27700,crs:EPSG::5701", "EPSG:27700+5701"])
def test_a_compound_system_is_that_of_the_map(read, name):
    text = geojson(line("530000 180000, 530100 180000"), crs={"properties": {"name": name}})
    assert read(text, name="n.json", control="530000,180000").drawing.system == "EPSG:27700"


def test_a_local_grid_is_no_degrees(read, layer, tmp_path):
    path = layer(
        tmp_path / "site.shp", None, [line("1 1, 5 1"), line("5.05 1, 9 1")], 'LOCAL_CS["Site",UNIT["Meter",1]]'
    )
    problem = read(path, control="1,1")
    assert problem.unreachable == [] and problem.drawing.system is None


def test_rows_without_coordinates_go_with_their_like(drawn, read):
    problem = drawn(*points(a="0 0", b="1 0"), line("0 0, 1 0", id="P", size=3), (None, {"id": "Q", "size": 4}))
    assert len(problem.nodes) == 2 and "feature 4: left out" in read.said
    assert len(drawn(*points(a="0 0"), line("0 0, 1 0", size=3), (None, points(c="")[0][1])).nodes) == 3
    assert "feature 3: it has no coordinates" in read.said


def zipped(folder):
    with zipfile.ZipFile(path := folder.with_name(f"{folder.name}.zip"), "w") as archive:
        for member in folder.rglob("*"):
            archive.write(member, member.relative_to(folder.parent))
    return path


def test_layers_in_folders_of_their_own(read, layer, tmp_path):
    for folder, course in ("north", "0 0, 0 900"), ("south", "0 0, 0 -900"), ("old", "0 0, 900 0"):
        (tmp_path / "town" / folder).mkdir(parents=True)
        layer(tmp_path / "town" / folder / "pipes.shp", None, [line(course, size=1)])
    for source in tmp_path / "town", zipped(tmp_path / "town"):
        assert set(links(read(source, control="0,0"))) == {"0,0-0,900", "0,-900-0,0"} and "old/pipes" in read.said


@pytest.mark.filterwarnings("ignore:Field .* will be written as")
def test_a_file_geodatabase_and_other_archives(read, layer, tmp_path):
    path, package = tmp_path / "town.gdb", layer(tmp_path / "t.gpkg", "sites", points(a="0 0", b="900 0"))
    layer(package, "mains", [line("0 0, 900 0", demand=2.0)])
    for name in "sites", "mains":
        meta, _, shapes, columns = pyogrio.raw.read(package, layer=name)
        kind = {"geometry_type": meta["geometry_type"], "crs": UTM, "driver": "OpenFileGDB"}
        pyogrio.raw.write(path, shapes, columns, meta["fields"], layer=name, **kind)
    for source in path, zipped(path):
        assert links(read(source, control="a")) == {"a-b": 2} and not read.said
    for name, member, message in (
        ("m.kmz", "doc.kml", "zipped KML"),
        ("m.zip", "buses.csv", r"holds buses\.csv; unpack"),
    ):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr(member, "text")
        with pytest.raises(InputError, match=message):
            read(tmp_path / name)


@pytest.mark.parametrize("undefined", [0, -1, 99999])
@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_a_geopackage_with_an_undefined_system_is_a_map_without_one(read, layer, tmp_path, undefined):
    features = [line("530000 180000, 530100 180000", demand=2), line("530100.05 180000, 530200 180000", demand=0)]
    database = sqlite3.connect(path := layer(tmp_path / "t.gpkg", "pipes", features, crs=None))
    for table in "gpkg_contents", "gpkg_geometry_columns":
        database.execute(f"UPDATE {table} SET srs_id = {undefined}")
    database.commit(), database.close()
    problem = read(path, control="530000,180000")
    assert (len(problem.nodes), problem.unreachable, problem.drawing.system) == (3, [], None)
    assert read(path, control="530000,180000", crs="EPSG:27700").drawing.system == "EPSG:27700"


LEVELS = [
    ({"layer": 1}, {"layer": None}),
    ({"LEVEL": "0"}, {"LEVEL": "-1"}),
    ({"bridge": "viaduct"}, {"bridge": "no"}),
    ({"bridge": "F", "tunnel": "T"}, {"bridge": "F", "tunnel": "F"}),
    ({"other_tags": '"bridge"=>"yes","layer"=>"2"'}, {"other_tags": '"bridge"=>"yes","layer"=>"1"'}),
]


@pytest.mark.parametrize(("bridge", "street"), LEVELS)
def test_lines_at_different_levels_pass_over_each_other(drawn, read, bridge, street):
    ends = points(a="0 1", b="2 1", c="1 0", d="1 2")
    for upper in ["0 1, 1 1, 2 1"], ["0 1, 1 1", "1 1, 2 1"]:
        for lower in ["1 0, 1 1, 1 2"], ["1 0, 1 1", "1 2, 1 1"]:
            below = [line(course, **street) for course in lower]
            problem = drawn(*ends, *(line(course, **bridge) for course in upper), *below)
            assert set(problem.unreachable) & set("abcd") == {"c", "d"} and "cross at the levels" in read.said
            assert len(read.said.splitlines()) == 1
            assert drawn(*ends, *(line(course, **street) for course in upper), *below).unreachable == []
    whole = drawn(*ends, line("0 1, 1 1, 2 1", **bridge), line("1 0, 1 1, 1 2", **street))
    assert list(links(whole)) == ["a-b", "c-d"]


@pytest.mark.parametrize(("bridge", "street"), LEVELS)
def test_a_bridge_joins_the_streets_at_its_ends(drawn, read, bridge, street):
    streets = line("0 1, 1 1", **street), line("2 0, 2 1, 2 2", **street)
    assert drawn(*points(a="0 1", c="2 0", d="2 2"), *streets, line("1 1, 2 1", **bridge)).unreachable == []
    assert not read.said


def test_a_layer_that_is_no_level_parts_nothing(drawn):
    crossing = line("0 1, 1 1, 2 1", layer="MAINS_150"), line("1 0, 1 1, 1 2", layer=110)
    assert drawn(*points(a="0 1", b="2 1", c="1 0", d="1 2"), *crossing).unreachable == []


@pytest.mark.parametrize(("kind", "joined"), [("Z", False), ("M", True), ("ZM", False)])
def test_in_well_known_text_a_measure_is_no_height(read, kind, joined):
    def row(*corners):
        return f'"LINESTRING {kind} ({", ".join(corner + " 7" * (kind == "ZM") for corner in corners)})",{corners[0]}\n'

    crossing = "WKT,id\n" + row("0 1 9", "1 1 9", "2 1 9") + row("1 0 2", "1 1 2", "1 2 2")
    assert (read(crossing, control="0,1").unreachable == []) == joined
