"""Map layers as tables of nodes and links: GeoJSON, and through GDAL shapefiles, GeoPackages and file geodatabases.

GDAL is given checked bytes and never a user's path: by a path it would open any format, and some refer to other files.
"""

import io
import os
import re
import tempfile
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePath
from statistics import fmean
from typing import Any

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.formats.cells import BLANK
from gnnpr.formats.columns import end_pairs, is_counter, is_vague
from gnnpr.formats.file import BROKEN_ZIP, ZIP, File, opened, read_bytes
from gnnpr.formats.limits import check_count
from gnnpr.formats.maps import align, needs_extra, parts_of, stated_system
from gnnpr.formats.notices import notice
from gnnpr.formats.sheets import all_nodes, could_be_part, is_damage, name_unread_damage, pick, tables_in
from gnnpr.formats.tables import GEOMETRY, Column, Network, Point, Shape, Table, fold, numbered

Layer = tuple[Table, list[Any]]  # with each row's GeoJSON geometry, or None
Members = dict[PurePath, Callable[[], bytes]]  # each file by its path inside a folder or a zip, and how to load it
_SHAPEFILE, _SQLITE = b"\x00\x00\x27\x0a", b"SQLite format 3\x00"
_SHAPEFILE_PARTS = ".shp", ".shx", ".dbf", ".prj", ".cpg"  # the first three are needed
_GEODATABASE_FILE = re.compile(r"a[0-9a-f]{8}\.(gdbtable|gdbtablx|gdbindexes)")
_OUTSIDE_TABLE = re.compile(rb"(?i)CREATE\s+VIRTUAL\s+TABLE\b[^\0]{0,500}?\bUSING\W+Virtual")
_TABLES = "node", "nodes", "link", "links", "edges", "bus", "buses", "line", "lines"  # in a folder, these come first
_OTHER_MAPS = ".kml", ".kmz", ".tab", ".fgb", ".dxf"


def is_gis(file: File) -> bool:
    """Whether it is a binary map layer, or a folder or zip of map layers."""
    if file.is_folder:
        has_tables = any(fold(title) in _TABLES or file.is_named(title) for title in tables_in(file.name))
        return not has_tables and any(_maps_among(_members(file)))
    zipped = file.data.startswith(ZIP) and file.suffix in (".zip", ".shz", ".kmz")
    return zipped or file.suffix in (*_SHAPEFILE_PARTS, ".gpkg") or file.data.startswith((_SHAPEFILE, _SQLITE))


def read_gis(file: File) -> Network:
    """Raises InputError if the extra is missing, or a file is damaged or lacks one of its parts."""
    try:
        if file.is_folder:
            name = "file geodatabase" if file.suffix == ".gdb" else "folder of map layers"
            layers = _collection(file)
        elif file.data.startswith(ZIP):
            name, layers = "zip of map layers", _collection(file)
        elif file.suffix == ".gpkg" or file.data.startswith(_SQLITE):
            name, layers = "GeoPackage", _package(file)
        else:
            name = "shapefile"
            layers = _shapefile(file, _members(file), PurePath(Path(file.name).name))
    except InputError:
        raise
    except BROKEN_ZIP as error:
        raise InputError(f"{file.name} is cut short or damaged; export it again.") from error
    return replace(_network(file, layers), format=name)


def read_geojson(file: File) -> Network:
    """It is plain JSON, so it needs no extra. Raises InputError unless it is a collection of features."""
    attributes = {key: file.json[key] for key in ("name", "resources", "crews") if key in file.json}
    return replace(_network(file, [_geojson(file)]), attributes=attributes, format="GeoJSON")


def _network(file: File, layers: Sequence[Layer]) -> Network:
    """Points are nodes and lines are links. Raises InputError unless it is clear which layers hold them."""
    file.titles = [table.title for table, _ in layers]
    if file.role == "damage":
        return Network(None, _damage(file, layers))
    parted = [_parted(file, *layer) for layer in layers]
    points, lines, areas, plain = ([parts[kind] for parts in parted if parts[kind].rows] for kind in range(4))
    if file.role == "links":
        points = areas = plain = []
    points = pick(file, points or (areas if file.role == "nodes" else []) or plain, "nodes", "layer")
    for table in areas + plain:
        if table not in points and file.is_named(table.title):
            points.append(table)
        elif table not in points:
            what = "areas" if table in areas else "rows without a geometry"
            notice(f"{table.file}: {len(table.rows):,} {what} are left out; --layer takes them for nodes.")
    if file.role == "nodes" and points and len(layers) > 1:
        for table in lines:
            notice(f"{table.file}: left out, as --links gives the links.")
        lines = []
    lines = pick(file, lines, "links", "layer")
    if not lines and not points:
        raise InputError(f"{file.name} has no lines; give the layer with the pipes, cables or roads.")
    for table in points[1:]:
        align(table, points[0].system)
    return Network(all_nodes(file, points) if points else None, lines)


def _damage(file: File, layers: Sequence[Layer]) -> list[Table]:
    """The layers that are named as damage, or else all, with the shape of each row."""
    taken = dict([layer for layer in layers if is_damage(layer[0].title)] or layers)
    for table, geometries in taken.items():
        drawn = [[part for _, part in _parts(table, *numbered)] or None for numbered in enumerate(geometries)]
        if any(drawn):
            table.put(GEOMETRY, drawn)
    name_unread_damage(file, [table.title for table, _ in layers if table.rows], list(taken), "layer")
    return list(taken)


def _parts(layer: Table, row: int, geometry: Any) -> list[tuple[str, list[Point]]]:
    try:
        return list(parts_of(geometry))
    except (TypeError, KeyError, ValueError, AttributeError) as error:
        raise InputError(f"{layer.where(row)}: its geometry is malformed; repair it in a GIS.") from error


def _parted(file: File, layer: Table, geometries: list[Any]) -> list[Table]:
    """Its points, lines, areas, and what is not drawn. A row that names two ends is a link, however it is drawn."""
    pairs = [pair for pair in end_pairs(layer, file.options) if not is_vague(pair) or not any(geometries)]
    points, lines, areas, plain, undrawn, scattered = (list[int]() for _ in range(6))
    shapes: list[Shape | None] = [None] * len(geometries)
    for row, geometry in enumerate(geometries):
        parts = _parts(layer, row, geometry)
        shape = [part for kind, part in parts if kind == "LineString"]
        if shape or any(all(column.values[row] not in BLANK for column in pair) for pair in pairs):
            lines.append(row)
            shapes[row] = shape or [part for _, part in parts[:1]] or None
        elif parts:
            kind, part = parts[0]
            (points if kind == "Point" else areas).append(row)
            shapes[row] = [[(fmean(x for x, _ in part), fmean(y for _, y in part))]]
            if kind == "Point" and any(other != part for _, other in parts):
                scattered.append(row)
        else:
            undrawn.append(row)
    if any(shapes):
        layer.put(GEOMETRY, shapes)

    # A row without coordinates goes with the points or the lines, by the columns that it fills.
    kinds = [(rows, set(layer.part(rows).headers)) for rows in (points, lines) if rows and undrawn]
    for row in undrawn:
        filled = layer.row(row).keys()
        rows, _ = min(kinds, key=lambda kind: len(kind[1] ^ filled), default=(plain, set()))
        rows.append(row)
    if scattered:
        notice(f"{layer.where(*scattered)}: of its several points, the first is the node.")
    if lines and (unplaced := [row for row in points if not shapes[row]]):
        notice(f"{layer.where(*unplaced)}: it has no coordinates, and is taken as a node.")
    return [layer if len(rows) == len(shapes) else layer.part(rows) for rows in (points, lines, areas, plain)]


def _geojson(file: File) -> Layer:
    data = file.json_object
    features = [data] if data.get("type") == "Feature" else data.get("features")
    if not isinstance(features, list):
        raise InputError(f'{file.name} is not a GeoJSON FeatureCollection; it needs a list under "features".')
    system = stated_system(file, re.sub(r"'code': '?", "EPSG:", str(data.get("crs") or "")))
    rows: list[Any] = [isinstance(feature, dict) and (feature.get("properties") or {}) for feature in features]
    for place, row in enumerate(rows, 1):
        if not isinstance(row, dict):
            raise InputError(f"{file.name}, feature {place}: it must be an object with properties and a geometry.")
    layer = numbered(file.name, "feature", rows, separator="", title=Path(file.name).stem, system=system)
    own = Column("id", [feature.get("id") for feature in features])
    header = "fid" if is_counter(own) or "id" in map(fold, layer.headers) else "id"
    if any(value is not None for value in own.values) and header not in layer.headers:
        layer.put(header, own.values)
    return layer, [feature.get("geometry") for feature in features]


def _members(file: File) -> Members:
    """The files of a folder, to two folders deep; of a zip archive; or of the shapefile of which this is a part."""
    root = Path(file.name)
    if file.is_folder:
        paths = [path for depth in (1, 2, 3) for path in sorted(root.glob("/".join(["[!.]*"] * depth)))]
    elif file.data.startswith(ZIP):
        archive = opened(file.name, file.data)
        names = {PurePath(one.filename.replace("\\", "/")): one for one in archive.infolist() if one.file_size}
        return {path: partial(archive.read, one) for path, one in names.items() if not path.name.startswith(".")}
    else:
        paths = [root.with_suffix(case(suffix)) for suffix in _SHAPEFILE_PARTS for case in (str.upper, str.lower)]
        root = root.parent
    filled = (path for path in paths if path.is_file() and path.stat().st_size)
    return {path.relative_to(root): partial(read_bytes, str(path)) for path in filled}


def _maps_among(members: Members) -> tuple[list[PurePath], list[PurePath]]:
    """Those that are read, and those that are not: a database beside loose layers is often their copy."""
    loose = [path for path in members if path.suffix.lower() in (".shp", ".geojson")]
    databases = [path for path in members if path.suffix.lower() == ".gpkg"]
    databases += dict.fromkeys(path.parent for path in members if _GEODATABASE_FILE.fullmatch(path.name))
    return (loose, databases) if loose else (databases, [])


def _collection(file: File) -> list[Layer]:
    members = _members(file)
    paths, unread = _maps_among(members)
    if not paths:
        held = f"It holds {listed(members)}; unpack it, and give the file or the folder." if members else "It is empty."
        if any(path.suffix.lower() == ".kml" for path in members):
            held = "It is zipped KML; save it as GeoPackage in QGIS, or with ogr2ogr network.gpkg FILE."
        raise InputError(f"{file.name} has no .shp file or other map layer that gnnpr reads. {held}")
    for path in members:
        if path.suffix.lower() in _OTHER_MAPS or (path.suffix.lower() == ".csv" and could_be_part(path.stem)):
            unread.append(path)
    if unread and file.role == "network":
        notice(f"{file.name}: {listed(unread)} is not read; if it holds links, add it with --links.")
    layers = []
    stems = Counter(path.stem for path in paths)
    any_on_top = any(len(path.parts) == 1 for path in paths)
    for path in paths:
        member = replace(file, name=str(PurePath(file.name, path)))
        if path not in members:
            layers += _geodatabase(member, members, path)
            continue
        member.data = members[path]()
        if member.suffix == ".gpkg":
            layers += _package(member)
        elif member.suffix == ".shp" or "format_version" not in member.json_object:  # a plan is no layer
            layers += _shapefile(member, members, path) if member.suffix == ".shp" else [_geojson(member)]
            if any_on_top or stems[path.stem] > 1:  # its folder tells it from the others
                layers[-1][0].title = path.with_suffix("").as_posix()
    return layers


def _shapefile(file: File, members: Members, path: PurePath) -> list[Layer]:
    """GDAL gets its parts in an archive of their own."""
    own = {one.suffix.lower(): load for one, load in members.items() if one.with_suffix(path.suffix) == path}
    parts = {suffix: load() for suffix, load in own.items() if suffix in _SHAPEFILE_PARTS}
    if not parts.get(".shp", _SHAPEFILE).startswith(_SHAPEFILE):
        raise InputError(f"{file.name} is not a shapefile; export it again.")
    if missing := [path.stem + suffix for suffix in _SHAPEFILE_PARTS[:3] if suffix not in parts]:
        raise InputError(f"{file.name}: a shapefile is several files; put {' and '.join(missing)} beside it.")
    stated_bytes, table = 2 * int.from_bytes(parts[".shp"][24:28]), parts[".dbf"]
    if stated_bytes > len(parts[".shp"]):
        raise InputError(f"{file.name} is cut short; export it again.")
    code_page = table[29:30].strip(b"\0")
    records = table[int.from_bytes(table[8:10], "little") :]
    if not code_page and "\ufffd" not in records.decode(errors="replace"):
        parts.setdefault(".cpg", b"UTF-8")  # GDAL would take it for Latin-1
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as bundle:
        for suffix, data in parts.items():
            bundle.writestr(f"layer{suffix}", data)
    return _layers(file, stream.getvalue(), path.stem)


def _package(file: File) -> list[Layer]:
    if not file.data.startswith(_SQLITE) or b"gpkg_contents" not in file.data:
        raise InputError(f"{file.name} is not a GeoPackage; save it as one in QGIS, or with ogr2ogr.")
    if _OUTSIDE_TABLE.search(file.data):
        raise InputError(f"{file.name} has a virtual table, which refers to other files; export its layers anew.")
    if os.path.isfile(log := f"{file.name}-wal") and os.path.getsize(log):
        notice(f"{file.name} is open in another program, whose latest edits may be missing; close it.")
    return _layers(file, file.data[:18] + b"\x01\x01" + file.data[20:])  # without a write-ahead log, which needs a file


def _geodatabase(file: File, members: Members, folder: PurePath) -> list[Layer]:
    """GDAL reads one only by its path, so it gets a copy with nothing but the tables."""
    with tempfile.TemporaryDirectory(".gdb") as copy:
        for path, load in members.items():
            if path.parent == folder and _GEODATABASE_FILE.fullmatch(path.name):
                Path(copy, path.name).write_bytes(load())
        return _layers(file, copy)


def _layers(file: File, source: bytes | str, title: str = "") -> list[Layer]:
    """Only a shapefile has a `title`, since its one layer has no name of its own."""
    try:
        import pyogrio

        with warnings.catch_warnings(action="ignore"):
            names = [name for name, _ in pyogrio.list_layers(source) if name != "layer_styles"]  # QGIS's colours
            return [_layer(file, source, name, title) for name in names]
    except ImportError as error:
        raise needs_extra(f"{file.name}: reading a shapefile, GeoPackage or geodatabase") from error
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{file.name}: its text is not in the code page it states; set --encoding.") from error
    except RuntimeError as error:  # pyogrio's own
        raise InputError(f"{file.name} is cut short or damaged; export it again.") from error


def _layer(file: File, source: bytes | str, name: str, title: str) -> Layer:
    import pyogrio
    import shapely

    info = pyogrio.read_info(source, layer=name, force_feature_count=True)
    check_count(file.name, info["features"], "nodes" if "Point" in str(info["geometry_type"]) else "links")
    encoding = file.options.encoding if title else None
    meta, numbers, drawn, columns = pyogrio.raw.read(
        source, layer=name, encoding=encoding, return_fids=True, datetime_as_string=True
    )
    table = Table(file.name if title else f"{file.name}, layer {name!r}", "feature", "", title=title or str(name))
    table.places.extend(numbers + bool(title))  # a shapefile counts from 0
    for header, column in zip(meta["fields"], columns, strict=True):
        table.put(str(header), _values(column))
    if info["fid_column"] and info["fid_column"] not in table.headers:
        table.put(info["fid_column"], numbers.tolist())
    # Where a GeoPackage has no system, it may still name one, "Undefined geographic SRS", whatever its numbers are.
    table.system = None if "undefined geographic" in str(meta["crs"]).lower() else meta["crs"]
    drawn = [None] * len(numbers) if drawn is None else shapely.from_wkb(drawn, on_invalid="ignore")
    return table, [getattr(shape, "__geo_interface__", None) for shape in drawn]


def _values(column: np.ndarray) -> list[Any]:
    """A whole number with gaps comes as a float, and a 32-bit 0.1 must stay 0.1."""
    if column.dtype.kind != "f":
        return [value.strip() if isinstance(value, str) else value for value in column.tolist()]
    numbers = (float(str(value)) for value in column)
    return [None if number != number else int(number) if number.is_integer() else number for number in numbers]
