"""pandapower networks: its JSON, its workbook, or a folder of its tables.

Branches get the ratings, reactances and directions that its own DC optimal power flow gives them.
"""

import cmath
import math
from collections.abc import Callable, Iterable
from math import inf
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats.cells import is_blank, point, yes_or_no
from gnnpr.formats.columns import is_index
from gnnpr.formats.equipment import ELEMENT_TYPE, WINDINGS, Winding
from gnnpr.formats.file import File, load_json
from gnnpr.formats.grid import (
    BASE_MVA,
    Branch,
    Frames,
    Grid,
    Row,
    frames_in,
    header_of,
    indexed,
    is_off,
    limit,
    names_buses,
    number,
    ratio,
)
from gnnpr.formats.lookup import as_id, loose
from gnnpr.formats.network import as_ids
from gnnpr.formats.sheets import Book
from gnnpr.formats.tables import Attached, Network, Table, numbered
from gnnpr.model.records import DC

Voltage = Callable[[Any], float]  # a bus's, in kV
_PHASES = "p_a_mw", "p_b_mw", "p_c_mw"
# Each kind of load and of source, with the columns that add up to its MW.
_LOADS = {"load": ["p_mw"], "asymmetric_load": _PHASES, "motor": ["pn_mech_mw"], "load_dc": ["p_dc_mw"]}
_LOADS |= dict.fromkeys(("ward", "xward"), ("ps_mw", "pz_mw"))
_SOURCES = dict.fromkeys(("ext_grid", "source_dc", "gen", "sgen", "storage"), ("p_mw",)) | {"asymmetric_sgen": _PHASES}
_CONVERTERS = "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"
_BRANCHES = ("line", "trafo", "trafo3w", "impedance", "dcline", "tcsc", "switch", "line_dc", *_CONVERTERS)
_READ = "|".join(("bus", "bus_dc", "bus_geodata", *_LOADS, *_SOURCES, *_BRANCHES))
_PASSED_OVER = "shunt|svc|ssc|res_.*|_.*"  # the first three give and take no active power to speak of
_SIDES = "hv", "mv", "lv"
_SWITCH_REACTANCE = 1 / math.sqrt(5)  # of its impedance, at pandapower's ratio of resistance to reactance, 2
_DRAWN_ON = r"length_km|x_ohm_per_km|xft_pu|z_ohm|\w+_ka|df|parallel|max_(loading_percent|p_mw)|(sn|vn|vkr?|tap2?)_\w+"
_SWITCHED = "in service (switches closed)"


def is_pandapower(data: dict[str, Any]) -> bool:
    """Whether a JSON object is what `to_json` writes."""
    return data.get("_class") == "pandapowerNet" or _is_frame(data.get("bus"))


def read_pandapower(file: File) -> Network:
    """The file names classes to build. None is: its frames are read as plain data."""
    try:
        net = file.json.get("_object", file.json)
        net = load_json(file.name, net) if isinstance(net, str) else net
        frames = {title: _frame(file, title, frame) for title, frame in net.items() if _is_frame(frame)}
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{file.name} is not a whole pandapower network; write it again with to_json.") from error
    wanted = (title for title in frames if title in _READ.split("|") or names_buses(frames[title].headers))
    return _network(file, {title: frames[title] for title in wanted if frames[title].rows}, "JSON")


def pandapower_in(file: File, book: Book) -> Network | None:
    """None unless the tables are pandapower's."""
    header = header_of(book, "bus")
    if "vn_kv" in header and header[0] in ("", "index", "unnamed:0"):
        return _network(file, frames_in(book, _READ), book.format)
    return None


def _is_frame(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")


def _frame(file: File, title: str, frame: Any) -> Table:
    data = load_json(file.name, frame["_object"])
    rows = [  # a GeoDataFrame is written as GeoJSON
        {"index": feature["id"], **feature["properties"], "geo": (feature["geometry"] or {}).get("coordinates")}
        for feature in data.get("features", ())
    ]
    for index, cells in zip(data.get("index", ()), data.get("data", ()), strict=True):
        rows.append({"index": index} | dict(zip(map(str, data["columns"]), cells, strict=True)) | {"index": index})
    table = numbered(f"{file.name}, table {title!r}", "row", rows)
    table.title, table.key = title, "index"
    return table


def _network(file: File, frames: Frames, form: str) -> Network:
    if "bus" not in frames:
        raise InputError(f"{file.name} has no buses; write the network again with to_json.")
    grid = Grid(file, frames["bus"], f"pandapower {form}")
    if drawn := indexed(frames.get("bus_geodata")):  # as pandapower 2 keeps the coordinates
        places = {loose(bus): point([row.get("x"), row.get("y")]) or point(row.get("geo")) for bus, row in drawn}
        grid.buses.put("pos", (places.get(loose(bus)) for bus, _ in indexed(grid.buses)))
    _add_branches(grid, frames)
    for kind in _LOADS | _SOURCES:
        for index, row in indexed(frames.get(kind)):
            _attach(grid, kind, index, row)
    grid.size_loads(frames.get("load"), "in_service", "p_mw", "name|bus|scaling|in_service|q_mvar|sn_mva")
    grid.name_unread(frames, f"{_READ}|{_PASSED_OVER}")
    return grid.finished()


def _attach(grid: Grid, kind: str, index: Any, row: Row) -> None:
    bus = _dc_bus(row.get("bus_dc")) if kind.endswith("_dc") else as_id(row.get("bus"))
    name = None if is_blank(row.get("name")) else str(row["name"])
    part = Attached(kind, loose(index), bus, name, in_service=not is_off(row, "in_service"))
    power = sum(number(row, column, 0) for column in (_LOADS | _SOURCES)[kind]) * number(row, "scaling", 1)
    if kind == "motor":
        power = ratio(power * number(row, "loading_percent", 100), number(row, "efficiency_percent", 100))
    if kind in _LOADS:
        grid.attached.append(part._replace(utility=limit(power) or 0))
    elif kind in ("ext_grid", "source_dc"):
        grid.attached.append(part._replace(supply=limit(max(number(row, "max_p_mw", inf), 0)), control=True))
    elif kind == "storage":  # its power counts as a load's does
        grid.attach(part, 0, -number(row, "min_p_mw", -abs(power)), feeds_islands=False)
    else:
        is_unsized = kind == "gen" and (yes_or_no(row.get("slack")) or is_blank(row.get("p_mw")))
        most = number(row, "max_p_mw", inf if is_unsized else power)
        grid.attach(part, number(row, "min_p_mw", most), most, feeds_islands=kind == "gen")


def _dc_bus(index: Any) -> str:
    """DC buses are numbered apart from the others."""
    return f"bus_dc {loose(index)}"


def _add_branches(grid: Grid, frames: Frames) -> None:
    tables = {kind: frames[kind] for kind in _BRANCHES if kind in frames}
    if "bus_dc" in frames:
        _add_dc_buses(grid, frames["bus_dc"], tables)
    buses = {loose(bus): row for bus, row in indexed(grid.buses)}

    def voltage(bus: Any) -> float:
        return number(buses.get(loose(bus), {}), "vn_kv")

    open_windings = apply_switches(tables.values())
    dead = {bus for bus, row in buses.items() if is_off(row, "in_service")}
    for kind, table in tables.items():
        branches = []
        for index, row in indexed(table):
            if kind == "trafo3w":
                live = [end for end in ("hv", "lv", "mv") if loose(row.get(f"{end}_bus")) not in dead]
                live = [end for end in live if (loose(index), loose(row.get(f"{end}_bus"))) not in open_windings]
                branches.append(_three_windings(grid, f"{kind} {index}", row, voltage, live))
                continue
            branches.append(_branch(kind, row, voltage))
            if not (is_off(row, "in_service") or is_off(row, _SWITCHED)):
                a, b = row.get("from_bus", row.get("hv_bus")), row.get("to_bus", row.get("lv_bus"))
                grid.connect(f"{kind} {index}", a, b, branches[-1])
        if branches:
            grid.add_branches(table, branches, _DRAWN_ON)
        if tabled := [index for index, row in indexed(table) if yes_or_no(row.get("tap_dependency_table"))]:
            grid.say(f"{kind} {listed(tabled, 3)} has a table of values for each tap, which is left out.", DC)


def _add_dc_buses(grid: Grid, dc_buses: Table, branches: Frames) -> None:
    """They join the buses, whose ids stay numbers. A converter is a link to the DC bus of its positive pole."""
    buses, grid.network.typed_ids = grid.buses, True
    for table in buses, *branches.values():
        for header in [h for h in table.headers if h in (table.key, "bus", "element") or h.endswith("_bus")]:
            table.put(header, as_ids(table.exactly(header).values, typed=False))
    buses.origins = [buses.file] * len(buses.rows) + [dc_buses.file] * len(dc_buses.rows)
    buses.put(ELEMENT_TYPE, ["bus"] * len(buses.rows))
    for (index, row), place in zip(indexed(dc_buses), dc_buses.places, strict=True):
        own = {header: row.get(header) for header in buses.headers}
        buses.add(own | {str(buses.key): _dc_bus(index), ELEMENT_TYPE: "bus_dc"}, place)
    for kind, table in branches.items():
        if kind == "line_dc":
            for end in "from_bus", "to_bus":
                table.put(end, map(_dc_bus, table.exactly(f"{end}_dc").values))
        elif kind in _CONVERTERS:
            table.put("from_bus", table.exactly("bus").values)
            table.put("to_bus", (_dc_bus(row.get("bus_dc", row.get("bus_dc_plus"))) for row in table.rows))


def apply_switches(tables: Iterable[Table]) -> set[tuple[str, str]]:
    """A switch joins two buses, or else sits at the end of a line or transformer, which it may open.

    Returns the open windings of three-winding transformers, each as the transformer and the bus.
    """
    tables, windings = list(tables), set()
    for switches in [table for table in tables if {"bus", "element", "et", "closed"} <= set(table.headers)]:
        opened = [row for row in switches.rows if is_off(row, "closed")]
        windings |= {(loose(row["element"]), loose(row["bus"])) for row in opened if row["et"] == "t3"}
        elements = {(row["et"], loose(row["element"])) for row in opened}
        for table in tables:
            kind = "t3" if "mv_bus" in table.headers else "t" if "hv_bus" in table.headers else "l"
            is_line = {"length_km", "from_bus"} <= set(table.headers) and "from_bus_dc" not in table.headers
            if (kind != "l" or is_line) and table.rows and is_index(index := table.headers[0]):
                table.put(_SWITCHED, [(kind, loose(row[index])) not in elements for row in table.rows])
        kept = [at for at, row in enumerate(switches.rows) if row["et"] == "b"]
        switches.rows, switches.places = [switches.rows[at] for at in kept], [switches.places[at] for at in kept]
        for header, original in ("from_bus", "bus"), ("to_bus", "element"), ("in_service", "closed"):
            switches.put(header, switches.exactly(original).values)
    return windings


def _branch(kind: str, row: Row, voltage: Voltage) -> Branch:
    kv = voltage(row.get("from_bus"))
    per_unit = ratio(BASE_MVA, kv * kv)  # of an ohm
    if kind in ("line", "line_dc"):  # resistances share out a direct current
        column, phases = ("x_ohm_per_km", math.sqrt(3)) if kind == "line" else ("r_ohm_per_km", 1)
        impedance = ratio(number(row, column) * number(row, "length_km"), number(row, "parallel", 1))
        return Branch(_rating(row, number(row, "max_i_ka") * kv * phases), impedance * per_unit)
    if kind == "trafo":
        (first, turn), (second, second_turn) = _tap(row, "tap"), _tap(row, "tap2")
        reactance = _short_circuit(row, "", number(row, "sn_mva") * number(row, "parallel", 1))
        reactance *= _off_nominal(row, "hv", voltage) * _off_nominal(row, "lv", voltage) * first * second
        shift = number(row, "shift_degree", 0) + turn + second_turn
        return Branch(_rating(row, number(row, "sn_mva")), reactance, shift=shift)
    if kind == "switch":
        ohms = number(row, "z_ohm", 0) * _SWITCH_REACTANCE
        return Branch(number(row, "in_ka") * kv * math.sqrt(3) or inf, ohms and ohms * per_unit)
    if kind == "impedance":
        return Branch(number(row, "sn_mva") or inf, ratio(number(row, "xft_pu") * BASE_MVA, number(row, "sn_mva")))
    if kind == "dcline":
        if number(row, "p_mw") <= 0:  # pandapower runs it backwards unless its set point is above 0
            row["from_bus"], row["to_bus"] = row.get("to_bus"), row.get("from_bus")
        return Branch(abs(number(row, "max_p_mw", number(row, "p_mw"))), controllable=True, one_way=True)
    return Branch(controllable=True)


def _three_windings(grid: Grid, name: str, row: Row, voltage: Voltage, live: list[str]) -> Branch:
    """A star of three legs. With two windings `live`, it is a plain link; with one, it is out of service.

    `vk_hv` is measured from hv to mv, `vk_mv` from mv to lv, and `vk_lv` from lv to hv.
    """
    rated = {side: number(row, f"sn_{side}_mva") for side in _SIDES}
    pairs = zip(_SIDES, ("mv", "lv", "hv"), strict=True)
    between = {a: _short_circuit(row, f"_{a}", min(rated[a], rated[b])) for a, b in pairs}
    (factor, turn), legs = _tap(row, "tap"), {}
    for side, opposite in ("hv", "mv"), ("lv", "hv"), ("mv", "lv"):
        reactance = sum(between.values()) / 2 - between[opposite]
        reactance *= _off_nominal(row, "hv", voltage) * _off_nominal(row, side, voltage)
        shift = number(row, f"shift_{side}_degree", 0)
        if row.get("tap_side") == side:
            reactance *= ratio(1, factor) if yes_or_no(row.get("tap_at_star_point")) else factor
            shift += -turn if side == "hv" else turn
        legs[side] = Branch(_rating(row, rated[side]), reactance, shift=shift)
        if side in live and not is_off(row, "in_service"):
            grid.connect(name, name, row.get(f"{side}_bus"), legs[side])
    row[_SWITCHED] = len(live) > 1
    if len(live) == 2:
        row |= {"hv_bus": row.get(f"{live[0]}_bus"), "lv_bus": row.get(f"{live[1]}_bus"), "mv_bus": None}
        return Branch(min(legs[side].capacity for side in live), sum(legs[side].reactance for side in live))
    row[WINDINGS] = [
        Winding(row.get(f"{side}_bus"), limit(leg.capacity), limit(leg.reactance)) for side, leg in legs.items()
    ]
    return Branch(reactance=sum(leg.reactance for leg in legs.values()))


def _rating(row: Row, rated: float) -> float:
    """A rating that is blank or 0 is none."""
    allowed = rated * number(row, "df", 1) * number(row, "parallel", 1) * number(row, "max_loading_percent", 100) / 100
    return allowed if allowed > 0 else inf


def _short_circuit(row: Row, side: str, rated: float) -> float:
    """The reactance that a short-circuit voltage stands for."""
    whole, real = number(row, f"vk{side}_percent"), number(row, f"vkr{side}_percent", 0)
    return ratio(math.copysign(math.sqrt(abs(whole * whole - real * real)), whole) / 100 * BASE_MVA, rated)


def _tap(row: Row, tap: str) -> tuple[float, float]:
    """The factor by which a tap changer moves its side's voltage, and the degrees by which it turns the phase."""
    position, side = number(row, f"{tap}_pos", 0), row.get(f"{tap}_side")
    steps, direction = position - number(row, f"{tap}_neutral", position), 1 if side == "hv" else -1
    percent, degrees = number(row, f"{tap}_step_percent", 0), number(row, f"{tap}_step_degree", 0)
    shifts_only = yes_or_no(row.get(f"{tap}_phase_shifter"))  # before pandapower 3
    kind = row.get(f"{tap}_changer_type", "Ideal" if shifts_only else "Ratio")
    if kind == "Ideal":
        return 1, direction * steps * (degrees or math.degrees(percent / 100))
    if kind not in ("Ratio", "Symmetrical") or side not in _SIDES or not math.isfinite(degrees):
        return 1, 0
    moved = 1 + cmath.rect(steps * percent / 100, math.radians(degrees))
    return abs(moved), direction * math.degrees(cmath.phase(moved))


def _off_nominal(row: Row, side: str, voltage: Voltage) -> float:
    return ratio(number(row, f"vn_{side}_kv"), voltage(row.get(f"{side}_bus")))
