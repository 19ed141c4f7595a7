"""What joins pandapower's buses, with the ratings and reactances that its own DC power flow gives them."""

import cmath
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from gnnpr.errors import listed
from gnnpr.formats.lookup import loose
from gnnpr.formats.meaning.equipment import ELEMENT_TYPE, WINDINGS, Winding
from gnnpr.formats.meaning.nodes import as_ids
from gnnpr.formats.readers.power.grid import BASE_MVA, Branch, Grid, Row, is_off, limit, number, ratio
from gnnpr.formats.tables import cells, keys
from gnnpr.formats.tables.table import Table
from gnnpr.model.service_rules import DC

Voltage = Callable[[Any], float]  # a bus's, in kV
_SIDES = "hv", "mv", "lv"
_CONVERTERS = "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"
_SWITCH_REACTANCE = 1 / math.sqrt(5)  # of its impedance, at pandapower's ratio of resistance to reactance, 2
_DRAWN_ON = r"length_km|x_ohm_per_km|xft_pu|z_ohm|\w+_ka|df|parallel|max_(loading_percent|p_mw)|(sn|vn|vkr?|tap2?)_\w+"
_SWITCHED = "in service (switches closed)"


def _rating(row: Row, rated: float) -> float | None:
    """As in pandapower's optimal power flow, a rating of 0 is none."""
    allowed = number(row, "df", 1) * number(row, "parallel", 1) * number(row, "max_loading_percent", 100) / 100
    return rated * allowed or None


def _line(row: Row, voltage: Voltage, ohms: str = "x_ohm_per_km", phases: float = math.sqrt(3)) -> Branch:
    kv = voltage(row.get("from_bus"))
    impedance = ratio(number(row, ohms) * number(row, "length_km"), number(row, "parallel", 1))
    return Branch(_rating(row, number(row, "max_i_ka") * kv * phases), ratio(impedance * BASE_MVA, kv * kv))


def _short_circuit(row: Row, side: str, rated: float) -> float:
    """The reactance that a short-circuit voltage stands for."""
    whole, real = number(row, f"vk{side}_percent"), number(row, f"vkr{side}_percent", 0)
    return ratio(math.copysign(math.sqrt(abs(whole * whole - real * real)), whole) / 100 * BASE_MVA, rated)


def _tap(row: Row, tap: str = "tap") -> tuple[float, float]:
    """The factor by which a tap changer moves its side's voltage, and the degrees by which it turns the phase."""
    steps = number(row, f"{tap}_pos", 0) - number(row, f"{tap}_neutral", number(row, f"{tap}_pos", 0))
    percent, degrees = number(row, f"{tap}_step_percent", 0), number(row, f"{tap}_step_degree", 0)
    shifts_only = cells.yes_or_no(row.get(f"{tap}_phase_shifter"))  # before pandapower 3
    kind = row.get(f"{tap}_changer_type", "Ideal" if shifts_only else "Ratio")
    direction = 1 if row.get(f"{tap}_side") == "hv" else -1
    if kind == "Ideal":
        return 1, direction * steps * (degrees or math.degrees(percent / 100))
    if kind not in ("Ratio", "Symmetrical") or row.get(f"{tap}_side") not in _SIDES or not math.isfinite(degrees):
        return 1, 0
    moved = 1 + cmath.rect(steps * percent / 100, math.radians(degrees))
    return abs(moved), direction * math.degrees(cmath.phase(moved))


def _off_nominal(row: Row, side: str, voltage: Voltage) -> float:
    return ratio(number(row, f"vn_{side}_kv"), voltage(row.get(f"{side}_bus")))


def _transformer(row: Row, voltage: Voltage) -> Branch:
    (first, turn), (second, second_turn) = _tap(row), _tap(row, "tap2")
    reactance = _short_circuit(row, "", number(row, "sn_mva") * number(row, "parallel", 1))
    reactance *= _off_nominal(row, "hv", voltage) * _off_nominal(row, "lv", voltage) * first * second
    shift = number(row, "shift_degree", 0) + turn + second_turn
    return Branch(_rating(row, number(row, "sn_mva")), reactance, shift=shift)


def _windings(row: Row, voltage: Voltage) -> dict[str, Branch]:
    """The star that is equivalent to three windings. `vk_hv` is measured from hv to mv, `vk_mv` from mv to lv."""
    rated = {side: number(row, f"sn_{side}_mva") for side in _SIDES}
    pairs = zip(_SIDES, (*_SIDES[1:], "hv"), strict=True)
    between = {a: _short_circuit(row, f"_{a}", min(rated[a], rated[b])) for a, b in pairs}
    (factor, turn), legs = _tap(row), {}
    for side, opposite in zip(_SIDES, ("mv", "lv", "hv"), strict=True):
        reactance = sum(between.values()) / 2 - between[opposite]
        reactance *= _off_nominal(row, "hv", voltage) * _off_nominal(row, side, voltage)
        shift = number(row, f"shift_{side}_degree", 0)
        if row.get("tap_side") == side:
            reactance *= ratio(1, factor) if cells.yes_or_no(row.get("tap_at_star_point")) else factor
            shift += -turn if side == "hv" else turn
        legs[side] = Branch(_rating(row, rated[side]), reactance, shift=shift)
    return legs


def _switch(row: Row, voltage: Voltage) -> Branch:
    kv, ohms = voltage(row.get("bus")), number(row, "z_ohm", 0) * _SWITCH_REACTANCE
    return Branch(number(row, "in_ka") * kv * math.sqrt(3) or None, ohms and ratio(ohms * BASE_MVA, kv * kv))


def _impedance(row: Row, _: Voltage) -> Branch:
    return Branch(number(row, "sn_mva") or None, ratio(number(row, "xft_pu") * BASE_MVA, number(row, "sn_mva")))


def _dc_line(row: Row, _: Voltage) -> Branch:
    return Branch(abs(number(row, "max_p_mw", number(row, "p_mw"))), controllable=True)


_BRANCHES: dict[str, Callable[[Row, Voltage], Branch]] = {
    "line": _line,
    "trafo": _transformer,
    "impedance": _impedance,
    "dcline": _dc_line,
    "switch": _switch,
    "line_dc": lambda row, voltage: _line(row, voltage, "r_ohm_per_km", 1),  # resistances share out a direct current
} | dict.fromkeys(("tcsc", *_CONVERTERS), lambda *_: Branch(controllable=True))
KINDS = ("line", "trafo", "trafo3w", "impedance", "dcline", "tcsc", "switch", "line_dc", *_CONVERTERS)


def dc_bus(index: Any) -> str:
    """DC buses are numbered apart from the others."""
    return f"bus_dc {loose(index)}"


def add(grid: Grid, tables: Mapping[str, Table]) -> None:
    branches = {kind: tables[kind] for kind in KINDS if kind in tables}
    _add_dc_buses(grid, tables.get("bus_dc"), branches)
    buses = {loose(row[grid.buses.headers[0]]): row for row in grid.buses.rows}

    def voltage(bus: Any) -> float:
        return number(buses.get(loose(bus), {}), "vn_kv")

    dead = {bus for bus, row in buses.items() if is_off(row, "in_service")}
    open_windings = apply_switches(branches.values())
    for kind, table in branches.items():
        if kind == "trafo3w":
            _add_three_windings(grid, table, voltage, dead, open_windings)
        elif table.rows:
            grid.add_branches(table, flows := [_BRANCHES[kind](row, voltage) for row in table.rows], _DRAWN_ON)
            ends = ("hv_bus", "lv_bus") if kind == "trafo" else ("from_bus", "to_bus")
            for row, flow in zip(table.rows, flows, strict=True):
                if not (is_off(row, "in_service") or is_off(row, _SWITCHED)):
                    grid.connect(f"{kind} {row[table.headers[0]]}", row.get(ends[0]), row.get(ends[1]), flow)
        if tabled := [row[table.headers[0]] for row in table.rows if cells.yes_or_no(row.get("tap_dependency_table"))]:
            grid.say(f"{kind} {listed(tabled, 3)} has a table of values for each tap, which is left out.", DC)


def _add_dc_buses(grid: Grid, dc_buses: Table | None, branches: Mapping[str, Table]) -> None:
    """They join the buses, whose ids stay numbers. A converter is a link to the DC bus of its positive pole."""
    buses = grid.buses
    if not (dc_buses and buses.key):
        return
    grid.network.typed_ids = True
    for table in buses, *branches.values():
        for header in [h for h in table.headers if h in (table.key, "bus", "element") or h.endswith("_bus")]:
            table.put(header, as_ids(table.exactly(header).values, typed=False))
    buses.origins = [buses.file] * len(buses.rows) + [dc_buses.file] * len(dc_buses.rows)
    buses.put(ELEMENT_TYPE, ["bus"] * len(buses.rows))
    for row, place in zip(dc_buses.rows, dc_buses.places, strict=True):
        own = {header: row.get(header) for header in buses.headers}
        buses.add(own | {buses.key: dc_bus(row[dc_buses.headers[0]]), ELEMENT_TYPE: "bus_dc"}, place)
    for kind, table in branches.items():
        if kind == "line_dc":
            for end in "from_bus", "to_bus":
                table.put(end, map(dc_bus, table.exactly(f"{end}_dc").values))
        elif kind in _CONVERTERS:
            table.put("from_bus", table.exactly("bus").values)
            table.put("to_bus", (dc_bus(row.get("bus_dc", row.get("bus_dc_plus"))) for row in table.rows))


def _add_three_windings(grid: Grid, table: Table, voltage: Voltage, dead: set[str], opened: set[Any]) -> None:
    """Each row keeps the windings that are connected. With two, it is a plain link; with one, it is out of service."""
    flows, whole = [], []
    for row in table.rows:
        index, legs = loose(row[table.headers[0]]), _windings(row, voltage)
        ends = {side: row.get(f"{side}_bus") for side in ("hv", "lv", "mv")}
        live = [side for side, bus in ends.items() if loose(bus) not in dead and (index, loose(bus)) not in opened]
        whole.append(len(live) > 1)
        for side in live if not is_off(row, "in_service") else ():
            grid.connect(name := f"trafo3w {index}", name, ends[side], legs[side])
        if len(live) == 2:
            a, b = (legs[side] for side in live)
            row |= {"hv_bus": ends[live[0]], "lv_bus": ends[live[1]], "mv_bus": None}
            capacity = min(filter(None, (a.capacity, b.capacity)), default=None)
            flows.append(Branch(capacity, (a.reactance or 0) + (b.reactance or 0)))
        else:
            row[WINDINGS] = [Winding(ends[side], *map(limit, legs[side][:2])) for side in ends]
            flows.append(Branch(reactance=sum(leg.reactance or 0 for leg in legs.values())))
    table.put(_SWITCHED, whole)
    grid.add_branches(table, flows, _DRAWN_ON)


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
            if (kind != "l" or is_line) and table.rows and keys.is_index(index := table.headers[0]):
                table.put(_SWITCHED, [(kind, loose(row[index])) not in elements for row in table.rows])
        kept = [number for number, row in enumerate(switches.rows) if row["et"] == "b"]
        switches.rows, switches.places = [switches.rows[n] for n in kept], [switches.places[n] for n in kept]
        for header, original in ("from_bus", "bus"), ("to_bus", "element"), ("in_service", "closed"):
            switches.put(header, switches.exactly(original).values)
    return windings
