"""Shapefiles, GeoPackages and file geodatabases, through GDAL, and folders and archives of map layers.

GDAL is given checked bytes and never a user's path: by a path it would open any format, and some refer to other files.
"""

import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.formats.limits import check_count
from gnnpr.formats.maps import features
from gnnpr.formats.maps.systems import needs_extra
from gnnpr.formats.readers import book, geojson, map_files, refused
from gnnpr.formats.readers.map_files import Members
from gnnpr.formats.tables import picking, workbook
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.table import Network, Table, fold

_SQLITE = b"SQLite format 3\x00"
_TABLES = ("node", "nodes", "link", "links", "edges", "bus", "buses", "line", "lines")  # in a folder, these come first
_OUTSIDE_TABLE = re.compile(rb"""CREATE\s+VIRTUAL\s+TABLE\b[^\0]{0,500}?\bUSING\W+Virtual""", re.IGNORECASE)


def claims(file: File) -> bool:
    if os.path.isdir(file.name):
        has_tables = any(fold(title) in _TABLES or picking.is_named(file, title) for title in book.tables_in(file.name))
        return not has_tables and bool(map_files.maps_among(map_files.in_folder(file.name))[0])
    zipped = file.data.startswith(workbook.ZIP) and file.suffix in (".zip", ".shz", ".kmz")
    known = file.suffix in (".shp", ".dbf", ".shx", ".prj", ".gpkg")
    return zipped or known or file.data.startswith((map_files.SHAPEFILE, _SQLITE))


def parse(file: File) -> Network:
    """Raises InputError if the extra is missing, or a file is damaged or lacks one of its parts."""
    if os.path.isdir(file.name):
        layers = _collection(file, map_files.in_folder(file.name))
        name = "file geodatabase" if file.suffix == ".gdb" else "folder of map layers"
    elif file.data.startswith(workbook.ZIP):
        with _reading(file):
            members = map_files.in_archive(file)
        layers, name = _collection(file, members), "zip of map layers"
    elif file.suffix == ".gpkg" or file.data.startswith(_SQLITE):
        layers, name = _layers(file, _package(file)), "GeoPackage"
    else:
        members = map_files.beside(file.name)
        if not (mains := map_files.maps_among(members)[0]):
            raise InputError(f"{file.name} has no .shp file with it; give a whole shapefile.")
        layers, name = _layers(file, map_files.shapefile(file.name, members, mains[0]), mains[0].stem), "shapefile"
    network = features.network(file, layers)
    network.format = name
    return network


def _collection(file: File, members: Members) -> list[features.Layer]:
    paths, unread = map_files.maps_among(members)
    if not paths:
        raise refused.archive(file.name, list(members))
    unread += [path for path in members if path.suffix.lower() == ".csv" and picking.could_be_part(path.stem)]
    unread += [path for path in members if path.suffix.lower() in (".kml", ".kmz", ".tab", ".fgb", ".dxf")]
    if unread and file.role == "network":
        file.notices.append(f"{file.name}: {listed(unread)} is not read; if it holds links, add it with --links.")
    layers = []
    for path, title in zip(paths, map_files.titles(paths), strict=True):
        member = replace(file, name=str(PurePath(file.name, path)))
        with _reading(file):
            layers += _member(member, members, path, title)
    return layers


def _member(file: File, members: Members, path: PurePath, title: str) -> list[features.Layer]:
    if file.suffix == ".shp":
        return _layers(file, map_files.shapefile(file.name, members, path), title)
    if path not in members:
        with tempfile.TemporaryDirectory() as folder:
            return _layers(file, map_files.copy_geodatabase(members, path, folder))
    file.data = members[path]()
    if file.suffix == ".gpkg":
        return _layers(file, _package(file))
    if "format_version" in file.json_object:  # a plan is no layer
        return []
    layer = geojson.layer_of(file)
    layer[0].title = title
    return [layer]


@contextmanager
def _reading(file: File, *faults: type[Exception]) -> Iterator[None]:
    faults = (*faults, *workbook.BROKEN_ZIP)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{file.name}: its text is not in the code page it states; set --encoding.") from error
    except faults as error:
        raise InputError(f"{file.name} is cut short or damaged; export it again.") from error


def _gdal(file: File) -> Any:
    try:
        import pyogrio
    except ImportError as error:
        raise needs_extra(f"{file.name}: reading a shapefile, GeoPackage or geodatabase") from error
    return pyogrio


def _package(file: File) -> bytes:
    _gdal(file)
    if not file.data.startswith(_SQLITE) or b"gpkg_contents" not in file.data:
        raise InputError(f"{file.name} is not a GeoPackage; save it as one in QGIS, or with ogr2ogr.")
    if _OUTSIDE_TABLE.search(file.data):
        raise InputError(f"{file.name} has a virtual table, which refers to other files; export its layers anew.")
    if os.path.isfile(log := f"{file.name}-wal") and os.path.getsize(log):
        file.notices.append(f"{file.name} is open in another program, whose latest edits may be missing; close it.")
    return file.data[:18] + b"\x01\x01" + file.data[20:]  # without a write-ahead log, which needs a real file


def _layers(file: File, source: bytes | str, title: str | None = None) -> list[features.Layer]:
    """Only a shapefile has a `title`, since its one layer has no name of its own."""
    pyogrio = _gdal(file)
    with _reading(file, pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError):
        names = [name for name, _ in pyogrio.list_layers(source) if name != "layer_styles"]  # QGIS's colours
        return [_layer(file, source, name, title) for name in names]


def _layer(file: File, source: bytes | str, name: str, title: str | None) -> features.Layer:
    import pyogrio
    import shapely

    info = pyogrio.read_info(source, layer=name, force_feature_count=True)
    check_count(file.name, info["features"], "nodes" if "Point" in str(info["geometry_type"]) else "links")
    meta, numbers, shapes, columns = pyogrio.raw.read(
        source, layer=name, encoding=file.encoding if title else None, return_fids=True, datetime_as_string=True
    )
    values = {str(header): _values(column) for header, column in zip(meta["fields"], columns, strict=True)}
    if info["fid_column"]:
        values.setdefault(info["fid_column"], numbers.tolist())
    table = Table(file.name if title else f"{file.name}, layer {name!r}", "feature", "")
    table.title, table.system = title or str(name), meta["crs"]
    for row, number in enumerate(numbers.tolist()):
        table.add({header: column[row] for header, column in values.items()}, number + bool(title))
    drawn = [None] * len(numbers) if shapes is None else shapely.from_wkb(shapes, on_invalid="ignore")
    return table, [None if shape is None else shape.__geo_interface__ for shape in drawn]


def _values(column: np.ndarray) -> list[Any]:
    """A whole number with gaps comes as a float, and a 32-bit 0.1 must stay 0.1."""
    if column.dtype.kind != "f":
        return [value.strip() if isinstance(value, str) else value for value in column.tolist()]
    numbers = (float(str(value)) for value in column)
    return [None if number != number else int(number) if number.is_integer() else number for number in numbers]
