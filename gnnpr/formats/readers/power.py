"""Whole exports of pandapower and PyPSA: buses, what joins them, and the loads and generators at them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from statistics import fmean
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats.lookup import loose
from gnnpr.formats.tables import cells, keys
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.headers import CONTROL, Rows
from gnnpr.formats.tables.nested import load_json
from gnnpr.formats.tables.table import Network, Table, fold, numbered

_BRANCHES = ("line", "trafo", "trafo3w", "impedance", "dcline", "tcsc", "switch", "lines", "transformers", "links")
_SOURCES = ("extgrid", "gen", "generators")
_LOADS = {"load": ["p_mw"], "asymmetricload": ["p_a_mw", "p_b_mw", "p_c_mw"], "loads": ["p_set"]}
TABLES = ("bus", "buses", "loadspset", "busgeodata", *_BRANCHES, *_SOURCES, *_LOADS)


def claims(file: File) -> bool:
    return file.json_object.get("_class") == "pandapowerNet"


def parse(file: File) -> Network:
    """The file names classes to build. None is: the frames are read as plain data."""
    try:
        frames = file.json["_object"]
        frames = load_json(file.name, frames) if isinstance(frames, str) else frames
        tables = {fold(title): _frame(file, title, frames[title]) for title in frames if fold(title) in TABLES}
        tables["bus"]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{file.name} is not a whole pandapower network; write it again with to_json.") from error
    network = assemble(file, tables)
    network.format += " JSON"
    return network


def _frame(file: File, title: str, frame: Any) -> Table:
    split = load_json(file.name, frame["_object"])
    names = [str(name) for name in split["columns"]]
    rows = zip(split["index"], split["data"], strict=True)
    table = numbered(
        f"{file.name}, table {title!r}", "row", ({"index": at} | dict(zip(names, row, strict=True)) for at, row in rows)
    )
    table.title = title
    return table


def is_export(sheets: Mapping[str, Rows]) -> bool:
    first = {fold(title): [str(cell) for cell in rows[0][1]] for title, rows in sheets.items()}
    pandapower = "vn_kv" in first.get("bus", []) and first["bus"][0] in ("", "index")
    pypsa = first.get("buses", [])[:1] == ["name"] and any("bus0" in first.get(title, []) for title in _BRANCHES)
    return pandapower or pypsa


def assemble(file: File, tables: Mapping[str, Table]) -> Network:
    """Load is utility, and a bus with a generator or an external grid is a control node, unless the buses say so."""
    buses = tables.get("bus") or tables["buses"]
    branches = [tables[title] for title in _BRANCHES if title in tables and tables[title].rows]
    for table in buses, *branches:
        table.key = table.headers[0] if table.rows else None
    ids = [loose(bus) for bus in buses.exactly(buses.key or "").values]
    if (load := _loads(tables)) and not buses.column("utility"):
        buses.put("utility (load)", (cells.rounded(max(load.get(bus, 0), 0)) for bus in ids))
        if feeding := [bus for bus in load if load[bus] < 0]:
            file.notices.append(f"{file.name}: bus {listed(feeding)} has a load below 0, so its utility is 0.")
    sources = {loose(row.get("bus")) for title in _SOURCES for row in _working(tables.get(title))}
    own = buses.column(*CONTROL)
    if sources and not (own and any(map(cells.yes_or_no, own.values))):
        buses.put(own.header if own else "control (generator)", (bus in sources for bus in ids))
    if (drawn := tables.get("busgeodata")) and drawn.rows:
        places = {loose(row[drawn.headers[0]]): [row.get("x"), row.get("y")] for row in drawn.rows}
        buses.put("pos", map(places.get, ids))
    nothing = [Table(file.name)]
    return Network(buses, branches or nothing, multigraph=True, format="pandapower" if "bus" in tables else "PyPSA")


def _working(table: Table | None) -> Iterator[dict[str, Any]]:
    for row in table.rows if table else []:
        if cells.yes_or_no(row.get("in_service", row.get("active"))) is not False:
            yield row


def _loads(tables: Mapping[str, Table]) -> dict[str, float]:
    """By bus. PyPSA keeps a load that varies in a table of its own, whose mean counts."""
    series, load = tables.get("loadspset"), defaultdict[str, float](float)
    for title, columns in _LOADS.items():
        for row in _working(tables.get(title)):
            values = [sum(cells.coordinate(row.get(column)) or 0 for column in columns)]
            if series and series.rows and (name := str(row.get("name"))) in series.rows[0]:
                values = [cells.coordinate(value) or 0 for value in series.exactly(name).values]
            scaling = cells.coordinate(row.get("scaling"))
            load[loose(row.get("bus"))] += fmean(values) * (1 if scaling is None else scaling)
    return load


def apply_switches(tables: list[Table]) -> None:
    """pandapower's switch joins two buses, or else sits at the end of a line or transformer, which it may open."""
    for switches in [table for table in tables if {"bus", "element", "et", "closed"} <= set(table.headers)]:
        opened = {
            (row["et"], loose(row["element"])) for row in switches.rows if cells.yes_or_no(row["closed"]) is False
        }
        for table in tables:
            kind = "t3" if "mv_bus" in table.headers else "t" if "hv_bus" in table.headers else "l"
            if (
                (kind != "l" or "length_km" in table.headers)
                and table.rows
                and keys.is_index(index := table.headers[0])
            ):
                closed = [(kind, loose(row[index])) not in opened for row in table.rows]
                table.put("in service (switches closed)", closed)
        kept = [number for number, row in enumerate(switches.rows) if row["et"] == "b"]
        switches.rows, switches.places = [switches.rows[n] for n in kept], [switches.places[n] for n in kept]
        for header, original in ("from_bus", "bus"), ("to_bus", "element"), ("in_service", "closed"):
            switches.put(header, switches.exactly(original).values)
