"""Where jobs and bases are, and the drives between them as the crow flies."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.formats.maps import systems
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Point
from gnnpr.model.problem import Problem
from gnnpr.model.restoration import Floats

_EARTH_METRES = 6_371_009
_PARTS_OF_A_STEP = 10**6
_ROWS_AT_ONCE = 256  # keeps the memory for thousands of places near that of the matrix itself


def place_name(place: Hashable) -> str:
    return f"the link {place[0]!r} – {place[1]!r}" if isinstance(place, tuple) and len(place) == 2 else repr(place)


def as_steps(seconds: Floats, step: timedelta) -> Floats:
    """In place, and rounded down, so that 50 minutes of driving and 10 of work still end within the hour."""
    seconds *= _PARTS_OF_A_STEP / step.total_seconds()
    seconds += 1e-4  # above the noise of floats, so that a round time stays round
    np.floor(seconds, out=seconds)
    seconds /= _PARTS_OF_A_STEP
    return seconds


def metres_between(first: Floats, second: Floats, in_degrees: bool) -> Floats:
    """Between points along the last axis: on the globe if they are longitudes and latitudes, else in a plane."""
    if not in_degrees:
        return np.hypot(first[..., 0] - second[..., 0], first[..., 1] - second[..., 1])
    a, b = np.radians(first), np.radians(second)
    along, across = np.sin((a[..., 1] - b[..., 1]) / 2), np.sin((a[..., 0] - b[..., 0]) / 2)
    haversine = along**2 + np.cos(a[..., 1]) * np.cos(b[..., 1]) * across**2
    return 2 * _EARTH_METRES * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


class Positions:
    """A network's nodes on the map. A cut link is repaired midway between its ends."""

    def __init__(self, problem: Problem) -> None:
        self._points = {node.id: cells.point(node.position) for node in problem.nodes}
        self.system: str | None = problem.drawing.system if problem.drawing else None
        known = [point for point in self._points.values() if point]
        self.exist = bool(known)
        self.in_degrees = self.system is not None or systems.could_be_degrees(known)

    def of(self, places: Sequence[Hashable]) -> Floats:
        """In degrees if `in_degrees`. Raises InputError, naming them, for places without coordinates."""
        ends = [self._ends(place) for place in places]
        if lacking := [place_name(place) for place, points in zip(places, ends, strict=True) if not points]:
            raise InputError(
                f"no drive can be worked out to {listed(lacking)}, for lack of coordinates; "
                "add them to the network, or give a table of times with --travel."
            )
        convert = systems.converter(self.system or systems.WGS84, systems.WGS84)
        first, last = (np.array(convert([points[at] for points in ends]), float).reshape(-1, 2) for at in (0, -1))
        if self.in_degrees:
            last[:, 0] -= 360 * np.round((last[:, 0] - first[:, 0]) / 360)  # across the date line
        return (first + last) / 2

    def _ends(self, place: Hashable) -> list[Point]:
        nodes = [place] if place in self._points or not isinstance(place, tuple) else place
        return [point for node in nodes if (point := self._points.get(node))]


@dataclass
class StraightDrives:
    """Drives in a straight line, at one speed in metres a second."""

    positions: Positions
    speed: float
    step: timedelta

    def __call__(self, places: Sequence[Hashable]) -> Floats:
        points, seconds = self.positions.of(places), np.empty((len(places), len(places)))
        for first in range(0, len(places), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            seconds[rows] = metres_between(points[rows, None], points[None], self.positions.in_degrees) / self.speed
        return as_steps(seconds, self.step)
