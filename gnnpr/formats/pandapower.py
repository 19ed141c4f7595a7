"""pandapower networks: its JSON, its workbook, or a folder of its tables.

Branches get the ratings, reactances and directions that its own DC optimal power flow gives them.
"""

import cmath
import math
import re
from collections import defaultdict
from collections.abc import Collection
from math import inf, nan
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats.cells import coordinate, is_blank, point, yes_or_no
from gnnpr.formats.columns import is_index
from gnnpr.formats.equipment import ELEMENT_TYPE
from gnnpr.formats.file import File, load_json
from gnnpr.formats.grid import (
    BASE_MVA,
    Branch,
    Element,
    Frames,
    Grid,
    elements,
    frames_in,
    header_of,
    limit,
    names_buses,
    ratio,
)
from gnnpr.formats.lookup import as_id, loose
from gnnpr.formats.network import as_ids
from gnnpr.formats.sheets import Book
from gnnpr.formats.states import SWITCHED, is_closed, positions
from gnnpr.formats.tables import Attached, Network, Table, numbered
from gnnpr.model.records import DC, FEEDER, Switch
from gnnpr.options import Options

Voltages = dict[str, float]  # in kV, at the buses of one branch: by `from`, `hv`, `mv` and `lv`
_DEFAULTS = {"scaling": 1, "df": 1, "parallel": 1, "shift_degree": 0, "z_ohm": 0}
_DEFAULTS |= dict.fromkeys(("loading_percent", "efficiency_percent", "max_loading_percent"), 100)
_PHASES = "p_a_mw", "p_b_mw", "p_c_mw"
_REACTIVE = "q_mvar", "q_a_mvar", "q_b_mvar", "q_c_mvar", "qs_mvar", "qz_mvar"
# Each kind of load and of source, with the columns that add up to its MW.
_LOADS = {"load": ["p_mw"], "asymmetric_load": _PHASES, "motor": ["pn_mech_mw"], "load_dc": ["p_dc_mw"]}
_LOADS |= dict.fromkeys(("ward", "xward"), ("ps_mw", "pz_mw"))
_SOURCES = dict.fromkeys(("ext_grid", "source_dc", "gen", "sgen", "storage"), ("p_mw",)) | {"asymmetric_sgen": _PHASES}
_CONVERTERS = "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"
_BRANCHES = ("line", "trafo", "trafo3w", "impedance", "dcline", "tcsc", "switch", "line_dc", *_CONVERTERS)
_READ = "|".join(("bus", "bus_dc", "bus_geodata", "shunt", *_LOADS, *_SOURCES, *_BRANCHES))
_PASSED_OVER = "svc|ssc|res_.*|_.*"  # the first two give and take no active power to speak of
_HERTZ = 50  # pandapower's default
_SIDES = "hv", "mv", "lv"
_SWITCH_IMPEDANCE = (2 + 1j) / math.sqrt(5)  # of each ohm, at pandapower's ratio of resistance to reactance, 2
_DRAWN_ON = (
    r"length_km|[rx]_ohm_per_km|c_nf_per_km|[rx]ft_pu|z_ohm|\w+_ka|df|parallel|max_(loading_percent|p_mw)"
    r"|(sn|vn|vkr?|tap2?)_\w+|windings"
)
_NUMBERED = re.compile(r"(?i)(switch)?[\W\d]*")
_OF_A_SWITCH = "bus", "element", "et", "closed"  # `et` is the kind of its element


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
    return _network(file, {title: frames[title] for title in wanted if frames[title].rows}, "JSON", net.get("f_hz"))


def pandapower_in(file: File, book: Book) -> Network | None:
    """None unless the tables are pandapower's."""
    header = header_of(book, "bus")
    if "vn_kv" in header and header[0] in ("", "index", "unnamed:0"):
        return _network(file, frames_in(book, _READ), book.format, None)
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
    return numbered(f"{file.name}, table {title!r}", "row", rows, title=title, key="index")


def _network(file: File, frames: Frames, form: str, hertz: object) -> Network:
    if "bus" not in frames:
        raise InputError(f"{file.name} has no buses; write the network again with to_json.")
    branches = {kind: frames[kind] for kind in _BRANCHES if kind in frames}
    if "bus_dc" in frames:
        _add_dc_buses(frames["bus"], frames["bus_dc"], branches)
    switches = elements(frames["switch"], {}) if "switch" in frames else []
    at_ends = [_switch(switch) for switch in switches if switch.get("et") != "b"]
    apply_switches(branches.values(), file.options)
    grid = Grid(file, f"pandapower {form}", frames["bus"], frames, _DEFAULTS)
    grid.network.typed_ids = "bus_dc" in frames
    if drawn := grid["bus_geodata"]:  # as pandapower 2 keeps the coordinates
        places = {loose(bus.id): point([bus.get("x"), bus.get("y")]) or point(bus.get("geo")) for bus in drawn}
        grid.buses.put("pos", map(places.get, grid.bus_ids))
    for kind in *_LOADS, *_SOURCES, "shunt":
        customers = grid.customers_in(frames.get(kind))
        for unit in grid[kind]:
            _attach(grid, kind, unit, unit.number(customers, 0))
    grid.has_switches = bool(switches)
    _add_branches(grid, coordinate(hertz) or _HERTZ)
    if grid.as_feeder:  # so that a list of damage can name them
        grid.attached += at_ends
    grid.size_loads("load", "in_service", "p_mw", "name|bus|scaling|in_service|q_mvar|sn_mva")
    grid.name_unread(f"{_READ}|{_PASSED_OVER}")
    return grid.finished()


def _attach(grid: Grid, kind: str, unit: Element, customers: float) -> None:
    bus = _dc_bus(unit.get("bus_dc")) if kind.endswith("_dc") else as_id(unit.get("bus"))
    name = None if is_blank(unit.get("name")) else str(unit.get("name"))
    part = Attached(kind, loose(unit.id), bus, name, in_service=unit.is_on("in_service"), customers=customers)
    power = sum(unit.number(column, 0) for column in (_LOADS | _SOURCES).get(kind, ())) * unit.scaling
    reactive = sum(unit.number(column, 0) for column in _REACTIVE) * unit.scaling * unit.number("step", 1)
    if kind == "ext_grid" or yes_or_no(unit.get("slack")):
        part = part._replace(voltage=unit.number("vm_pu", 1))
    elif kind in _SOURCES:
        sign = -1 if kind == "storage" else 1
        part = part._replace(generation=sign * power, reactive_load=-sign * reactive)
    else:
        part = part._replace(reactive_load=reactive)
    if kind == "motor":
        power = ratio(power * unit.loading_percent, unit.efficiency_percent)
    if kind not in _SOURCES:
        grid.attached.append(part._replace(utility=limit(power) or 0))
    elif kind in ("ext_grid", "source_dc"):
        grid.attached.append(part._replace(supply=limit(max(unit.number("max_p_mw", inf), 0)), control=True))
    elif kind == "storage":  # its power counts as a load's does
        grid.attach(part, 0, -unit.number("min_p_mw", -abs(power)), feeds_islands=False)
    else:
        is_unsized = kind == "gen" and (yes_or_no(unit.get("slack")) or math.isnan(unit.p_mw))
        most = unit.number("max_p_mw", inf if is_unsized else power)
        grid.attach(part, unit.number("min_p_mw", most), most, feeds_islands=kind == "gen")


def _switch(switch: Element) -> Attached:
    """A name such as `Switch 15` is left out, since `switch 15` is the one with that index."""
    name = str(switch.get("name") or "")
    return Attached("switch", loose(switch.id), switch.get("bus"), None if _NUMBERED.fullmatch(name) else name)


def _dc_bus(index: Any) -> str:
    """DC buses are numbered apart from the others."""
    return f"bus_dc {loose(index)}"


def _add_branches(grid: Grid, hertz: float) -> None:
    voltages = {loose(bus.id): bus.vn_kv for bus in grid["bus"]}
    dead = {loose(bus.id) for bus in grid["bus"] if not bus.is_on("in_service")}
    stars = []
    for kind in filter(grid.__getitem__, _BRANCHES):
        branches = []
        for row, link in enumerate(grid[kind]):
            name = f"{kind} {link.id}"
            buses = {side: loose(link.get(f"{side}_bus")) for side in ("from", *_SIDES)}
            kv = {side: voltages.get(bus, nan) for side, bus in buses.items()}
            if kind == "trafo3w":
                off = dead | {
                    switch.node for switch in grid.frames[kind].switches.get(row, ()) if not is_closed(switch)
                }
                legs = _three_windings(link, kv)
                live = [side for side in legs if buses[side] not in off]
                for side in live if link.is_on("in_service") else ():
                    grid.connect(name, name, buses[side], legs[side])
                stars.append((link, legs, live))
                continue
            branches.append(_branch(kind, link, kv, hertz))
            a, b = ("hv_bus", "lv_bus") if kind == "trafo" else ("from_bus", "to_bus")
            grid.connect(
                name, link.get(a), link.get(b), branches[-1], link.is_on("in_service") and link.is_on(SWITCHED)
            )
        grid.add_branches(grid.frames[kind], branches, _DRAWN_ON)
        if tabled := [link.id for link in grid[kind] if yes_or_no(link.get("tap_dependency_table"))]:
            grid.say(f"{kind} {listed(tabled, 3)} has a table of values for each tap, which is left out.", DC, FEEDER)
    if stars:
        grid.branches[grid.frames["trafo3w"]] = [_star(grid, *star) for star in stars]


def _add_dc_buses(buses: Table, dc_buses: Table, branches: Frames) -> None:
    """They join the buses, whose ids stay numbers. A converter is a link to the DC bus of its positive pole."""
    for table in buses, *branches.values():
        for header in [h for h in table.headers if h in (table.key, "bus", "element") or h.endswith("_bus")]:
            table.put(header, as_ids(table.values(header), typed=False))
    buses.origins = [buses.file] * len(buses.rows) + [dc_buses.file] * len(dc_buses.rows)
    buses.put(ELEMENT_TYPE, ["bus"] * len(buses.rows))
    for row in dc_buses.rows:
        own = {header: dc_buses.get(row, header) for header in buses.headers}
        own |= {buses.key: _dc_bus(dc_buses.get(row, dc_buses.key)), ELEMENT_TYPE: "bus_dc", "equipment": True}
        buses.add(own, dc_buses.places[row])
    for kind, table in branches.items():
        if kind == "line_dc":
            for end in "from_bus", "to_bus":
                table.put(end, map(_dc_bus, table.values(f"{end}_dc")))
        elif kind in _CONVERTERS:
            table.put("from_bus", table.values("bus"))
            table.put("to_bus", map(_dc_bus, table.values("bus_dc" if "bus_dc" in table.cells else "bus_dc_plus")))


def apply_switches(tables: Collection[Table], options: Options) -> None:
    """A switch joins two buses, or else sits at the end of a line or transformer, which it may open."""
    for switches in [table for table in tables if table.cells.keys() >= set(_OF_A_SWITCH)]:
        at_ends = defaultdict(list)
        columns = map(switches.values, (switches.headers[0], "bus", "element", "et"))
        for own, bus, element, kind, state in zip(*columns, positions(switches, options.status_column), strict=True):
            at_ends[kind, loose(element)].append(Switch(f"switch {loose(own)}", loose(bus), *state))
        for table in tables:
            kind = "t3" if "mv_bus" in table.cells else "t" if "hv_bus" in table.cells else "l"
            is_line = table.cells.keys() >= {"length_km", "from_bus"} and "from_bus_dc" not in table.cells
            if (kind != "l" or is_line) and is_index(index := table.headers[0]):
                table.switches = {row: at_ends[kind, loose(own)] for row, own in enumerate(table.values(index))}
                table.put(SWITCHED, (all(map(is_closed, own)) for own in table.switches.values()))
        switches.drop(row for row in switches.rows if switches.get(row, "et") != "b")
        for header, original in ("from_bus", "bus"), ("to_bus", "element"), (SWITCHED, "closed"):
            switches.put(header, switches.values(original))


def _branch(kind: str, link: Element, kv: Voltages, hertz: float) -> Branch:
    per_unit = ratio(BASE_MVA, kv["from"] * kv["from"])  # of an ohm
    if kind == "line_dc":  # resistances share out a direct current
        ohms = ratio(link.r_ohm_per_km * link.length_km, link.parallel)
        return Branch(_rating(link, link.max_i_ka * kv["from"]), ohms * per_unit)
    if kind == "line":
        factor = ratio(link.length_km, link.parallel) * per_unit
        impedance = complex(link.number("r_ohm_per_km", 0) * factor, link.x_ohm_per_km * factor)
        siemens = math.tau * hertz * link.c_nf_per_km * 1e-9 * link.length_km * link.parallel
        rating = _rating(link, link.max_i_ka * kv["from"] * math.sqrt(3))
        return Branch(rating, impedance.imag, impedance=impedance, susceptance=ratio(siemens, per_unit))
    if kind == "trafo":
        turns, shift = _turns(link, kv), link.shift_degree
        for tap in "tap", "tap2":
            factor, turn = _tap(link, tap)
            turns["lv" if link.get(f"{tap}_side") == "lv" else "hv"] *= factor
            shift += turn
        impedance = _short_circuit(link, "", link.sn_mva * link.parallel)
        return Branch(
            _rating(link, link.sn_mva),
            impedance.imag * turns["hv"] * turns["lv"],
            shift=shift,
            impedance=impedance * turns["lv"] ** 2,
            ratio=ratio(turns["hv"], turns["lv"]),
        )
    if kind == "switch":
        impedance = link.z_ohm and link.z_ohm * per_unit * _SWITCH_IMPEDANCE
        return Branch(link.in_ka * kv["from"] * math.sqrt(3) or inf, impedance.imag, impedance=impedance)
    if kind == "impedance":
        impedance = complex(link.number("rft_pu", 0), link.xft_pu) * ratio(BASE_MVA, link.sn_mva)
        return Branch(link.sn_mva or inf, impedance.imag, impedance=impedance)
    if kind == "dcline":
        if link.p_mw <= 0:  # pandapower runs it backwards unless its set point is above 0
            link.set(from_bus=link.get("to_bus"), to_bus=link.get("from_bus"))
        return Branch(abs(link.number("max_p_mw", link.p_mw)), controllable=True, one_way=True)
    return Branch(controllable=True)


def _three_windings(trafo: Element, kv: Voltages) -> dict[str, Branch]:
    """A star of three legs, each from its bus to the middle.

    `vk_hv` is measured from hv to mv, `vk_mv` from mv to lv, and `vk_lv` from lv to hv.
    """
    rated, turns = {side: trafo.number(f"sn_{side}_mva") for side in _SIDES}, _turns(trafo, kv)
    pairs = ("hv", "mv"), ("mv", "lv"), ("lv", "hv")
    between = {a: _short_circuit(trafo, f"_{a}", min(rated[a], rated[b])) for a, b in pairs}
    legs = {}
    for side, opposite in ("hv", "mv"), ("lv", "hv"), ("mv", "lv"):
        impedance = sum(between.values()) / 2 - between[opposite]
        factor, turn = _tap(trafo, "tap") if trafo.get("tap_side") == side else (1, 0)
        reactance = impedance.imag * turns["hv"] * turns[side]
        reactance *= ratio(1, factor) if yes_or_no(trafo.get("tap_at_star_point")) else factor
        shift = trafo.number(f"shift_{side}_degree", 0) + (-turn if side == "hv" else turn)
        rating = _rating(trafo, rated[side])
        legs[side] = Branch(rating, reactance, shift=shift, impedance=impedance, ratio=turns[side] * factor)
    return legs


def _star(grid: Grid, trafo: Element, legs: dict[str, Branch], live: list[str]) -> Branch:
    """Where nothing is switched, it is a plain link if two windings are `live`, and out of service if one is."""
    trafo.set(**{SWITCHED: len(live) > 1})
    if len(live) == 2 and not grid.as_feeder:
        a, b = live
        trafo.set(hv_bus=trafo.get(f"{a}_bus"), lv_bus=trafo.get(f"{b}_bus"), mv_bus=None)
        return Branch(min(legs[a].capacity, legs[b].capacity), legs[a].reactance + legs[b].reactance)
    trafo.set(windings=list(map(grid.fields_of, legs.values())))
    return Branch(reactance=sum(leg.reactance for leg in legs.values()), impedance=legs["hv"].impedance)


def _rating(link: Element, rated: float) -> float:
    """A rating that is blank or 0 is none."""
    allowed = rated * link.df * link.parallel * link.max_loading_percent / 100
    return allowed if allowed > 0 else inf


def _short_circuit(trafo: Element, side: str, rated: float) -> complex:
    """The impedance that a short-circuit voltage stands for."""
    whole = trafo.number(f"vk{side}_percent")
    real = trafo.number(f"vkr{side}_percent", 0)
    imaginary = math.copysign(math.sqrt(abs(whole * whole - real * real)), whole)
    return complex(real, imaginary) * ratio(BASE_MVA / 100, rated)


def _tap(trafo: Element, tap: str) -> tuple[float, float]:
    """The factor by which a tap changer moves its side's voltage, and the degrees by which it turns the phase."""
    position, side = trafo.number(f"{tap}_pos", 0), trafo.get(f"{tap}_side")
    steps = position - trafo.number(f"{tap}_neutral", position)
    direction = 1 if side == "hv" else -1
    percent = trafo.number(f"{tap}_step_percent", 0)
    degrees = trafo.number(f"{tap}_step_degree", 0)
    shifts_only = yes_or_no(trafo.get(f"{tap}_phase_shifter"))  # before pandapower 3
    kind = trafo.get(f"{tap}_changer_type", "Ideal" if shifts_only else "Ratio")
    if kind == "Ideal":
        return 1, direction * steps * (degrees or math.degrees(percent / 100))
    if kind not in ("Ratio", "Symmetrical") or side not in _SIDES or not math.isfinite(degrees):
        return 1, 0
    moved = 1 + cmath.rect(steps * percent / 100, math.radians(degrees))
    return abs(moved), direction * math.degrees(cmath.phase(moved))


def _turns(trafo: Element, kv: Voltages) -> dict[str, float]:
    """The rated voltage of each winding, per unit of its bus's."""
    return {side: ratio(trafo.number(f"vn_{side}_kv"), kv[side]) for side in _SIDES}
