"""The nodes: their ids, names and places, and which are control nodes."""

import re
import reprlib
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats.lookup import Lookup, as_id, label
from gnnpr.formats.maps import WGS84
from gnnpr.formats.tables import cells, headers
from gnnpr.formats.tables.table import GEOMETRY, Column, Point, Table, fold
from gnnpr.model.records import LAYERS

_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,14})(\.0)?")  # a data frame with gaps saves 7 as 7.0
_BUS_KINDS = {"slack": True, "pv": True, "pq": False}  # what PyPSA calls control: the first two have generators


class Nodes:
    """A node for each row of `table`, and after them the joints: the places where lines meet without a point.

    Raises InputError, with the file and the place, for a value that it cannot use.
    """

    def __init__(self, table: Table, column: Column | None, typed: bool, by_place: bool, notices: list[str]) -> None:
        """With `by_place`, a node that has no id is called by its coordinates."""
        self.table, self.notices = table, notices
        self.positions = positions_in(table)
        values = table.use("id", column)
        if by_place:
            places = zip(values, self.positions, strict=True)
            values = [_place_id(place) if place and value in (None, "") else value for value, place in places]
        self.ids = self._checked(values, typed)
        self.spellings = values
        self.names = [
            value if value is None else _name(value) for value in table.use("name", table.column(*headers.NAME))
        ]

    def add_joints(self, places: Sequence[Point]) -> None:
        taken = set(self.ids)
        for place in places:
            node = _place_id(place)
            while node in taken:
                node += "'"
            taken.add(node)
            self.ids.append(node)
        self.names += [None] * len(places)
        self.positions += places
        self.__dict__.pop("lookup", None)

    @cached_property
    def lookup(self) -> Lookup:
        return Lookup(self.ids, self.names)

    @property
    def joints(self) -> int:
        return len(self.ids) - len(self.table.rows)

    def about(self, row: int, field: str) -> str:
        return f"{self.table.where(row)}: the {field} of node {self.ids[row]!r}"

    def controls(self) -> list[bool]:
        values = self.table.use("control", self.table.column(*headers.CONTROL))
        kinds = {text.casefold() for text in set(map(str, values)) if not cells.is_blank(text)}
        if kinds and kinds <= _BUS_KINDS.keys():
            self.notices.append(f"{self.table.file}: Slack and PV buses are the control nodes; --control names others.")
            values = [_BUS_KINDS.get(str(value).casefold()) for value in values]
        try:
            flags = [
                value is True or (value not in (None, "", False) and cells.flag(value, self.about(row, "control")))
                for row, value in enumerate(values)
            ]
        except InputError as error:
            raise InputError(f"{error} If the column means something else, name the nodes with --control.") from error
        return flags + [False] * self.joints

    def chosen(self, control: Any, source: str) -> list[bool]:
        """The control nodes that the user has named, by id or by name."""
        one = isinstance(control, str) or not isinstance(control, Iterable)
        found = set()
        for typed in [control] if one or (isinstance(control, tuple) and self.lookup.by_id(control)) else control:
            found.add(node := self.lookup.find(typed, f"{source}: the control node"))
            if (named := self.lookup.by_name(typed)) and node not in named:
                other = label(named[0], self.lookup.names[named[0]])
                self.notices.append(f"The control node {typed!r} is taken as an id, not as the name of node {other}.")
        return [node in found for node in self.ids]

    def layers(self, has_control: bool) -> list[str | None]:
        column = self.table.column("layer")
        values = column.values if column else []
        layers = [None if cells.is_blank(value) else fold(str(value)) for value in values]
        if any(layers) and has_control and not set(layers) & set(LAYERS):
            self.notices.append(f"{self.table.file}: layer is ignored, as it is never {' or '.join(LAYERS)}.")
            layers = []
        for row, layer in enumerate(layers if any(layers) else []):
            if layer not in LAYERS:
                shown = reprlib.repr(values[row]) if layer else "missing"
                hint = "" if set(layers) & set(LAYERS) else " If it means something else, set --control."
                raise InputError(f"{self.about(row, 'layer')} is {shown}; write {' or '.join(LAYERS)}.{hint}")
        if not any(layers):
            return [None] * len(self.ids)
        self.table.use("layer", column)
        return layers + [LAYERS[1]] * self.joints

    def _checked(self, values: list[Any], typed: bool) -> list[Hashable]:
        ids, first_row = as_ids(values, typed), dict[Hashable, int]()
        is_sound = len(distinct := set(ids)) == len(ids) and None not in distinct and self.table.separator != ""
        for row, node in enumerate(() if is_sound else ids):  # a sheet may also hold formulas
            if node is None:
                shown = "missing" if values[row] in (None, "") else reprlib.repr(values[row])
                raise InputError(f"{self.table.where(row)}: the node's id is {shown}; give it a text or a number.")
            if isinstance(node, str) and node.startswith(cells.UNCOMPUTED):
                cells.check_computed(node, f"{self.table.where(row)}: the node's id", "a text or a number")
            if (first := first_row.setdefault(node, row)) != row:
                earlier = self.table.where(first) if self.table.origins else self.table.where(first).rpartition(", ")[2]
                raise InputError(
                    f"{self.table.where(row)}: the id {node!r} is used twice, first in {earlier}; "
                    "give each node its own, or name another column with --id-column."
                )
        return ids


def as_ids(values: Sequence[Any], typed: bool) -> list[Hashable]:
    """None where there is none. Unless they are `typed`, they are text, or integers if all are."""
    if set(map(type, values)) <= {type(None), int} and (typed or not any(values)):
        return list(values)
    if typed:
        return [as_id(value) for value in values]
    is_text = set(map(type, values)) == {str} and all(values)
    texts = (
        values
        if is_text
        else [None if value in (None, "") or isinstance(value, (list, dict)) else str(value) for value in values]
    )
    if all(text is None or _WHOLE.fullmatch(text) for text in texts):
        whole = [text and int(text.removesuffix(".0")) for text in texts]
        if len(set(whole)) == len(set(texts)):
            return list(whole)
    return list(texts)


def _place_id(place: Point) -> str:
    return ",".join(f"{axis + 0.0:.7f}".rstrip("0").rstrip(".") for axis in place)


def _name(value: object) -> str | None:
    if value is None or value != value:
        return None
    return unicodedata.normalize("NFC", str(value).replace("\xa0", " ").strip()) or None


def positions_in(table: Table) -> list[Point | None]:
    drawn = [row.get(GEOMETRY) for row in table.rows] if GEOMETRY in table.headers else []
    if any(isinstance(shape, list) and shape and isinstance(shape[0], list) for shape in drawn):
        table.used[GEOMETRY] = "position"
        return [cells.point(shape[0][0]) if isinstance(shape, list) and shape and shape[0] else None for shape in drawn]
    for names in headers.COORDINATES:
        if all(axes := [table.column(name) for name in names]):
            table.system = table.system or (WGS84 if names in headers.DEGREES else None)
            return list(map(cells.point, zip(*(table.use("position", axis) for axis in axes), strict=True)))
    column = table.column("pos", "position", "coordinates", GEOMETRY, "wkt", "geo")
    places = [cells.point(value) for value in column.values] if column else []
    if not any(places):
        return [None] * len(table.rows)
    table.use("position", column)
    return places
