"""pandapower networks: its JSON, its workbook, or a folder of its tables."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats.lookup import loose
from gnnpr.formats.readers.power import pandapower_branches
from gnnpr.formats.readers.power.frames import Frames, naming
from gnnpr.formats.readers.power.grid import Grid, Row, is_off, limit, number, ratio
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.nested import load_json
from gnnpr.formats.tables.table import Attached, Network, Table, numbered


def _scaled(row: Row, *columns: str) -> float:
    return sum(number(row, column, 0) for column in columns) * number(row, "scaling", 1)


def _motor(row: Row) -> float:
    shaft = _scaled(row, "pn_mech_mw") * number(row, "loading_percent", 100)
    return ratio(shaft, number(row, "efficiency_percent", 100))


_PHASES = "p_a_mw", "p_b_mw", "p_c_mw"
# The MW that each kind of load takes.
_LOADS: dict[str, Callable[[Row], float]] = {
    "load": lambda row: _scaled(row, "p_mw"),
    "asymmetric_load": lambda row: _scaled(row, *_PHASES),
    "motor": _motor,
    "ward": lambda row: _scaled(row, "ps_mw", "pz_mw"),
    "xward": lambda row: _scaled(row, "ps_mw", "pz_mw"),
    "load_dc": lambda row: _scaled(row, "p_dc_mw"),
}
# The most MW that each kind of source gives, where infinity is no limit, and whether it can feed an island.
_SOURCES: dict[str, tuple[Callable[[Row], float], bool]] = {
    "ext_grid": (lambda row: number(row, "max_p_mw", math.inf), True),
    "source_dc": (lambda row: math.inf, True),
    "gen": (lambda row: number(row, "max_p_mw", math.inf if _is_unsized(row) else _scaled(row, "p_mw")), True),
    "sgen": (lambda row: number(row, "max_p_mw", _scaled(row, "p_mw")), False),
    "asymmetric_sgen": (lambda row: _scaled(row, *_PHASES), False),
    "storage": (lambda row: -number(row, "min_p_mw", -abs(_scaled(row, "p_mw"))), False),
}
_REACTIVE = ("shunt", "svc", "ssc")  # they give and take no active power to speak of
_READ = ("bus", "bus_dc", "bus_geodata", *_LOADS, *_SOURCES, *pandapower_branches.KINDS)
_LOAD_COLUMNS = ("name", "bus", "scaling", "in_service", "q_mvar", "sn_mva")


def claims(file: File) -> bool:
    return file.json_object.get("_class") == "pandapowerNet" or _is_frame(file.json_object.get("bus"))


def parse(file: File) -> Network:
    """The file names classes to build. None is: the frames are read as plain data."""
    try:
        frames = file.json.get("_object", file.json)
        frames = load_json(file.name, frames) if isinstance(frames, str) else frames
        tables = {title: _frame(file, title, frames[title]) for title in frames if title in _READ}
        tables["bus"]
        others = {title: _columns(file, frame) for title, frame in frames.items() if title not in _READ}
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{file.name} is not a whole pandapower network; write it again with to_json.") from error
    with naming(file.name):
        network = assemble(file, tables.get, others)
    network.format += " JSON"
    return network


def _is_frame(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")


def _frame(file: File, title: str, frame: Any) -> Table:
    data = load_json(file.name, frame["_object"])
    if "features" in data:  # a GeoDataFrame, as GeoJSON
        rows = [
            {"index": feature["id"], **feature["properties"], "geo": (feature["geometry"] or {}).get("coordinates")}
            for feature in data["features"]
        ]
    else:
        columns = ["index", *map(str, data["columns"])]
        lines = zip(data["index"], data["data"], strict=True)
        rows = [dict(zip(columns, [at, *row], strict=True)) | {"index": at} for at, row in lines]
    table = numbered(f"{file.name}, table {title!r}", "row", rows)
    table.title = title
    return table


def _columns(file: File, frame: Any) -> list[str]:
    """Those of a frame that has rows."""
    data = load_json(file.name, frame["_object"]) if _is_frame(frame) and "bus" in frame["_object"][:2000] else {}
    return list(map(str, data["columns"])) if data.get("data") else []


def is_export(frames: Frames) -> bool:
    header = frames.header("bus")
    return "vn_kv" in header and header[0] in ("", "index", "unnamed:0")


def assemble(file: File, table_of: Callable[[str], Table | None], headers: Mapping[str, list[str]]) -> Network:
    """From its tables by title, and the headers of all that have rows."""
    tables = {title: table for title in _READ if (table := table_of(title)) and (table.rows or title == "bus")}
    for table in tables.values():
        table.key = table.headers[0] if table.rows else None
    grid = Grid(file, tables["bus"], "pandapower")
    _place(grid.buses, tables.get("bus_geodata"))
    pandapower_branches.add(grid, tables)
    for kind, table in tables.items():
        if kind in _LOADS or kind in _SOURCES:
            grid.attached += [_attached(kind, row, row[table.headers[0]]) for row in table.rows]
    if not grid.sum_chosen_utility(tables.get("load"), "in_service") and "load" in tables:
        grid.name_unsized_loads([tables["load"]], "p_mw", _LOAD_COLUMNS)
    unread = [
        title
        for title, columns in headers.items()
        if title not in (*_READ, *_REACTIVE) and not title.startswith(("res_", "_"))
        if any(column == "bus" or column.endswith("_bus") for column in columns)
    ]
    if unread:
        grid.say(f"the table {listed(map(repr, unread))} is not read, so what it adds to the grid is left out.")
    return grid.finished()


def _is_unsized(generator: Row) -> bool:
    return bool(cells.yes_or_no(generator.get("slack"))) or math.isnan(number(generator, "p_mw"))


def _attached(kind: str, row: Row, index: Any) -> Attached:
    """A generator that gives no active power is a condenser. One that only takes it is a load."""
    bus = pandapower_branches.dc_bus(row.get("bus_dc")) if kind.endswith("_dc") else row.get("bus")
    part = Attached(kind, loose(index), bus, None if cells.is_blank(row.get("name")) else str(row["name"]))
    if is_off(row, "in_service"):
        return part
    if kind in _LOADS:
        return part._replace(utility=limit(_LOADS[kind](row)) or 0)
    most, feeds_islands = _SOURCES[kind][0](row), _SOURCES[kind][1]
    if most > 0 or kind == "ext_grid":
        return part._replace(supply=limit(max(most, 0)), control=feeds_islands)
    taken = 0 if kind == "storage" else -number(row, "min_p_mw", most)
    return part._replace(utility=max(limit(taken) or 0, 0))


def _place(buses: Table, drawn: Table | None) -> None:
    """pandapower 2 keeps the coordinates in a table of their own."""
    if drawn and buses.rows:
        places = {
            loose(row[drawn.headers[0]]): cells.point([row.get("x"), row.get("y")]) or cells.point(row.get("geo"))
            for row in drawn.rows
        }
        buses.put("pos", (places.get(loose(row[buses.headers[0]])) for row in buses.rows))
