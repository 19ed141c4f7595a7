"""Shapefiles and GeoPackages, through GDAL, and folders of map layers.

GDAL is given checked bytes and never a path: by a path it would open any format, and some refer to other files.
"""

import io
import os
import re
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gnnpr.errors import InputError
from gnnpr.formats.limits import check_count
from gnnpr.formats.maps import features
from gnnpr.formats.maps.systems import needs_extra
from gnnpr.formats.readers import book, geojson
from gnnpr.formats.tables import picking, workbook
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.table import Network, Table, fold
from gnnpr.formats.tables.text import read_bytes

_SHAPEFILE, _SQLITE = b"\x00\x00\x27\x0a", b"SQLite format 3\x00"
_TABLES = ("node", "nodes", "link", "links", "edges", "bus", "buses", "line", "lines")  # these win over maps
_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_OUTSIDE_TABLE = re.compile(rb"""CREATE\s+VIRTUAL\s+TABLE\b[^\0]{0,500}?\bUSING\W+Virtual""", re.IGNORECASE)


def claims(file: File) -> bool:
    if os.path.isdir(file.name):
        return bool(_maps_in(file.name)) and not any(
            fold(title) in _TABLES or picking.is_named(file, title) for title in book.tables_in(file.name)
        )
    zipped = file.data.startswith(workbook.ZIP) and file.suffix in (".zip", ".shz")
    return (
        zipped
        or file.suffix in (".shp", ".dbf", ".shx", ".prj", ".gpkg")
        or file.data.startswith((_SHAPEFILE, _SQLITE))
    )


def parse(file: File) -> Network:
    """Raises InputError if the extra is missing, or a file is damaged or lacks one of its parts."""
    if os.path.isdir(file.name):
        parts = [replace(file, name=str(path)) for path in _maps_in(file.name)]
        layers = [layer for part in parts for layer in _all_layers(part)]
        name = "folder of map layers"
    else:
        layers, name = _all_layers(file), "GeoPackage" if _is_package(file) else "shapefile"
    network = features.network(file, layers)
    network.format = name
    return network


def _maps_in(folder: str) -> list[Path]:
    return sorted(path for path in Path(folder).glob("[!.]*") if path.suffix.lower() in (".shp", ".geojson"))


def _is_package(file: File) -> bool:
    return file.suffix == ".gpkg" or file.data.startswith(_SQLITE)


def _all_layers(file: File) -> list[features.Layer]:
    if file.suffix == ".geojson":
        return [] if "format_version" in file.json_object else [geojson.layer_of(file)]  # a plan is no layer
    try:
        from pyogrio import errors
    except ImportError as error:
        raise needs_extra(f"{file.name}: reading a shapefile or GeoPackage") from error
    try:
        with warnings.catch_warnings(action="ignore"):
            if _is_package(file):
                return _layers(file, _package(file), None)
            return [layer for stem, data in _shapefiles(file).items() for layer in _layers(file, data, stem)]
    except InputError:
        raise
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{file.name}: its text is not in the code page it states; set --encoding.") from error
    except (errors.DataSourceError, errors.DataLayerError, *workbook.BROKEN_ZIP) as error:
        raise InputError(f"{file.name} is cut short or damaged; export it again.") from error


def _package(file: File) -> bytes:
    if not file.data.startswith(_SQLITE) or b"gpkg_contents" not in file.data:
        raise InputError(f"{file.name} is not a GeoPackage; save it as one in QGIS, or with ogr2ogr.")
    if _OUTSIDE_TABLE.search(file.data):
        raise InputError(f"{file.name} has a virtual table, which refers to other files; export its layers anew.")
    if os.path.isfile(log := f"{file.name}-wal") and os.path.getsize(log):
        file.notices.append(f"{file.name} is open in another program, whose latest edits may be missing; close it.")
    return file.data[:18] + b"\x01\x01" + file.data[20:]  # without a write-ahead log, which needs a real file


def _shapefiles(file: File) -> dict[str, bytes]:
    """Each shapefile's parts in an archive of their own, by its name."""
    if file.data.startswith(workbook.ZIP):
        archive = workbook.opened(file.name, file.data)
        found = {Path(name): archive.read(name) for name in archive.namelist() if Path(name).suffix.lower() in _PARTS}
        found = {path: data for path, data in found.items() if not path.name.startswith("._")}
    else:
        beside = (Path(file.name).with_suffix(case(suffix)) for suffix in _PARTS for case in (str.upper, str.lower))
        found = {path: read_bytes(str(path)) for path in beside if path.is_file() and path.stat().st_size}
    bundles = {}
    for main in [path for path in found if path.suffix.lower() == ".shp"]:
        parts = {path.suffix.lower(): data for path, data in found.items() if path.with_suffix(main.suffix) == main}
        if not parts[".shp"].startswith(_SHAPEFILE):
            raise InputError(f"{file.name} is not a shapefile; export it again.")
        if missing := [main.stem + suffix for suffix in _PARTS[:3] if suffix not in parts]:
            raise InputError(f"{file.name}: a shapefile is several files; put {' and '.join(missing)} beside it.")
        if int.from_bytes(parts[".shp"][24:28]) * 2 > len(parts[".shp"]):
            raise InputError(f"{file.name} is cut short; export it again.")
        if ".cpg" not in parts and not parts[".dbf"][29:30].strip(b"\0") and _is_utf8(parts[".dbf"]):
            parts[".cpg"] = b"UTF-8"
        with zipfile.ZipFile(stream := io.BytesIO(), "w") as bundle:
            for suffix, data in parts.items():
                bundle.writestr(f"layer{suffix}", data)
        bundles[main.stem] = stream.getvalue()
    if not bundles:
        raise InputError(f"{file.name} has no .shp file with it; give a shapefile, or unpack the archive.")
    return bundles


def _is_utf8(table: bytes) -> bool:
    records = table[int.from_bytes(table[8:10], "little") :]
    return "\ufffd" not in records.decode(errors="replace")


def _layers(file: File, data: bytes, title: str | None) -> list[features.Layer]:
    import pyogrio
    import shapely

    layers = []
    for name, _ in pyogrio.list_layers(data):
        if name == "layer_styles":  # QGIS keeps its colours there
            continue
        info = pyogrio.read_info(data, layer=name, force_feature_count=True)
        check_count(file.name, info["features"], "nodes" if "Point" in str(info["geometry_type"]) else "links")
        encoding = file.encoding if title else None
        meta, numbers, shapes, columns = pyogrio.raw.read(
            data, layer=name, encoding=encoding, force_2d=True, return_fids=True, datetime_as_string=True
        )
        values = {str(header): _values(column) for header, column in zip(meta["fields"], columns, strict=True)}
        if info["fid_column"]:
            values.setdefault(info["fid_column"], numbers.tolist())
        alone = title and not file.data.startswith(workbook.ZIP)
        table = Table(file.name if alone else f"{file.name}, layer {title or name!r}", "feature", "")
        table.title, table.system = title or str(name), meta["crs"]
        for row, number in enumerate(numbers.tolist()):
            table.add({header: column[row] for header, column in values.items()}, number + bool(title))
        drawn = [None] * len(numbers) if shapes is None else shapely.from_wkb(shapes, on_invalid="ignore")
        layers.append((table, [shape and shape.__geo_interface__ for shape in drawn]))
    return layers


def _values(column: np.ndarray) -> list[Any]:
    """A whole number with gaps comes as a float, and a 32-bit 0.1 must stay 0.1."""
    if column.dtype.kind != "f":
        return [value.strip() if isinstance(value, str) else value for value in column.tolist()]
    numbers = (float(str(value)) for value in column)
    return [None if number != number else int(number) if number.is_integer() else number for number in numbers]
