"""Breaks that are reported by where they are."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gnnpr.formats.damage.index import Hit, Index
from gnnpr.formats.damage.kinds import LINK, NODE, kind_in
from gnnpr.formats.maps import features, systems
from gnnpr.formats.meaning.nodes import positions_in
from gnnpr.formats.tables.table import Point, Table

if TYPE_CHECKING:
    import shapely

_NEARLY = 1.5  # another element within this many times the distance would fit too


class Nearest(NamedTuple):
    hit: Hit
    distance: float  # in metres, or in the map's own unit where it states no system
    rival: Hit | None


class Places:
    """A place within `tolerance` of a node means the node; any other means the nearest link."""

    def __init__(self, index: Index, system: str | None, tolerance: float) -> None:
        self.index, self.system, self.tolerance = index, system, tolerance
        self.unit = "m" if system else "map units"

    def of(self, table: Table) -> list[Point | None]:
        """Each row's place on the network's map; for a line, its middle."""
        points = positions_in(table)
        for row, shape in enumerate(features.shapes(table)):
            if shape and len(shape[0]) > 1:
                import shapely

                points[row] = shapely.LineString(shape[0]).interpolate(0.5, normalized=True).coords[0][:2]
        given = [point for point in points if point]
        mislabelled = table.system == systems.WGS84 and not systems.could_be_degrees(given)
        if not given or not self.system or not table.system or mislabelled:
            return points
        converted = iter(systems.converter(table.system, self.system)(given))
        return [point and next(converted) for point in points]

    def nearest(self, point: Point, kind: str) -> Nearest | None:
        """None if nothing lies within half the length of a typical link."""
        if not self._shapes:
            return None
        may_be, hits = kind_in(kind).may_be, self._hits
        near = (hits[number] for number in self._tree.query(self._point(point), "dwithin", self.reach))
        found = [(self.distance(hit, point), hit) for hit in near if (LINK if hit.strands else NODE) in may_be]
        # A node is never nearer than its own links, so it has the tolerance as a start.
        found.sort(key=lambda entry: (entry[0] - self.tolerance * (not entry[1].strands), bool(entry[1].strands)))
        if not found:
            return None
        (distance, hit), bound = found[0], _NEARLY * found[0][0] + self.tolerance
        own = [Hit(strands=(strand,)) for strand in self.index.at.get(hit.node, [])]
        return Nearest(
            hit, distance, next((other for gap, other in found[1:] if gap <= bound and other not in own), None)
        )

    def distance(self, hit: Hit, point: Point) -> float:
        """0 for an element that is not on the map."""
        shapes = (self._shapes.get(one) for one in [Hit(strands=(strand,)) for strand in hit.strands] or [hit])
        return min((shape.distance(self._point(point)) for shape in shapes if shape is not None), default=0)

    @cached_property
    def reach(self) -> float:
        lengths = [shape.length for shape in self._shapes.values() if shape.length]
        return max(float(np.median(lengths or [0])) / 2, self.tolerance)

    def _point(self, point: Point) -> shapely.Point:
        import shapely

        return shapely.Point(np.multiply(point, self._scale))

    @cached_property
    def _scale(self) -> Point:
        known = [point for point in self.index.nodes.positions if point]
        return systems.metres_a_unit(self.system, known[0]) if self.system and known else (1, 1)

    @cached_property
    def _shapes(self) -> dict[Hit, shapely.Geometry]:
        import shapely

        nodes = self.index.nodes
        position = {node: point for node, point in zip(nodes.ids, nodes.positions, strict=True) if point}
        shapes = {Hit(node): self._point(point) for node, point in position.items()}
        for strand in self.index.strands:
            parts = strand.shape or [[position[end] for end in (strand.source, strand.target) if end in position]]
            if lines := [np.multiply(part, self._scale) for part in parts if len(part) > 1]:
                shapes[Hit(strands=(strand,))] = shapely.MultiLineString(lines)
        return shapes

    @cached_property
    def _hits(self) -> list[Hit]:
        return list(self._shapes)

    @cached_property
    def _tree(self) -> shapely.STRtree:
        import shapely

        return shapely.STRtree(list(self._shapes.values()))
