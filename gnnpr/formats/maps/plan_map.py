"""A plan as GeoJSON: a feature for each repair, where the user's map has it."""

import json
import logging
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from gnnpr.errors import InputError
from gnnpr.formats.lookup import label
from gnnpr.formats.maps import systems
from gnnpr.formats.plans import entries
from gnnpr.formats.readers.node_link import json_value
from gnnpr.formats.tables.cells import point
from gnnpr.formats.tables.table import Shape
from gnnpr.model.problem import Problem
from gnnpr.model.result import Result

MAP_VERSION = 1
_log = logging.getLogger("gnnpr")


class Drawing(NamedTuple):
    """What a file says of the map beyond the nodes' positions."""

    system: str | None
    courses: Mapping[frozenset[Hashable], Shape]  # of cut links, by their ends


def check_drawn(problem: Problem, path: object) -> None:
    if all(point(node.position) is None for node in problem.nodes):
        raise InputError(f"cannot write {path}: no node has coordinates; add x and y, or longitude and latitude.")


def plan_geojson(result: Result) -> str:
    """In longitude and latitude where the coordinate system is known, and otherwise in the network's own numbers."""
    nodes = {node.id: node for node in result.problem.nodes}
    drawing = result.problem.drawing or Drawing(None, {})
    collection: dict[str, Any] = {"type": "FeatureCollection", "format_version": MAP_VERSION}
    try:
        convert = systems.converter(drawing.system or systems.WGS84, systems.WGS84)
    except InputError:  # GDAL and QGIS still honour the `crs` of early GeoJSON
        name = "urn:ogc:def:crs:" + str(drawing.system).replace(":", "::")
        convert, collection["crs"] = list, {"type": "name", "properties": {"name": name}}
    features, corners, undrawn = [], [], 0
    for number, entry in enumerate(entries(result), 1):
        ends, repair = entry.ends, entry.repair
        places = [place for end in ends if (place := point(nodes[end].position))]
        shape = drawing.courses.get(frozenset(ends)) or ([places] if len(places) == len(ends) else [])
        shape = [convert(part) for part in shape]
        corners += [part[0] for part in shape]
        undrawn += not shape
        named = any(nodes[end].name for end in ends)
        properties = {
            "order": number,
            "element": ends[0],
            "link_to": ends[1] if len(ends) > 1 else None,
            "link_id": entry.link_id,
            "name": " - ".join(nodes[end].name or str(end) for end in ends) if named else None,
            "start_step": repair.start_step,
            "finish_step": repair.finish_step,
            "crew": repair.crew,
            "demand": entry.demand,
            "utility_restored": entry.utility_restored,
            "restored": "; ".join(label(node, nodes[node].name) for node in repair.restored),
        }
        features.append({"type": "Feature", "properties": properties, "geometry": _geometry(shape)})
    if undrawn:
        _log.warning("%s of the repairs have no coordinates, so they are in the map's table only.", f"{undrawn:,}")
    if not drawing.system and not systems.could_be_degrees(corners):
        _log.warning("The map keeps the network's coordinates, whose system is unknown; --crs puts it on the globe.")
    lines = ",\n".join(json.dumps(feature, default=json_value) for feature in features)
    return f'{json.dumps(collection)[:-1]}, "features": [\n{lines}]}}\n'


def _geometry(shape: Shape) -> dict[str, Any] | None:
    if len(shape) != 1:
        return {"type": "MultiLineString", "coordinates": shape} if shape else None
    kind, coordinates = ("Point", shape[0][0]) if len(shape[0]) == 1 else ("LineString", shape[0])
    return {"type": kind, "coordinates": coordinates}
