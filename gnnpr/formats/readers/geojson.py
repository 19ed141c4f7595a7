"""GeoJSON. It is plain JSON, so it needs no extra, and a `crs` that links to another file is never followed."""

import re
from pathlib import Path
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats.maps import features
from gnnpr.formats.maps.systems import WGS84
from gnnpr.formats.tables import keys
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.table import Column, Network, Table, fold


def claims(file: File) -> bool:
    return file.json_object.get("type") in ("FeatureCollection", "Feature") and "nodes" not in file.json


def parse(file: File) -> Network:
    network = features.network(file, [layer_of(file)])
    network.attributes = {key: file.json[key] for key in ("name", "resources", "crews") if key in file.json}
    return network


def layer_of(file: File) -> features.Layer:
    """Raises InputError unless the text is a collection of features."""
    data = file.json_object
    entries = [data] if data.get("type") == "Feature" else data.get("features")
    if not isinstance(entries, list):
        raise InputError(f'{file.name} is not a GeoJSON FeatureCollection; it needs a list under "features".')
    layer = Table(file.name, "feature", "", title=Path(file.name).stem, system=_system(file, data.get("crs")))
    geometries = []
    for place, feature in enumerate(entries, 1):
        if not isinstance(feature, dict) or not isinstance(row := feature.get("properties") or {}, dict):
            raise InputError(f"{file.name}, feature {place}: it must be an object with properties and a geometry.")
        layer.add(row, place)
        geometries.append(feature.get("geometry"))
    own = Column("id", [feature.get("id") for feature in entries])
    header = "fid" if keys.is_counter(own) or "id" in map(fold, layer.headers) else "id"
    if any(value is not None for value in own.values) and header not in layer.headers:
        layer.put(header, own.values)
    return layer, geometries


def _system(file: File, crs: Any) -> str | None:
    """None where the file does not say: then it is in degrees if its numbers allow."""
    if crs is None:
        return None
    stated = crs.get("properties") if isinstance(crs, dict) else None
    name = str(stated.get("name") or f"EPSG:{stated.get('code')}") if isinstance(stated, dict) else ""
    # A compound system names that of the map first, and then that of the heights.
    if code := re.search(r"CRS84|(EPSG|ESRI)(?::[\d.]*:|:|/\d/)(\d{1,7})(?![\d.:])", name.upper()):
        return f"{code[1]}:{code[2]}" if code[1] else WGS84
    file.notices.append(f"{file.name}: its crs is not an EPSG code, so it is ignored; --crs gives one.")
    return None
