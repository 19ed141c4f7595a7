"""What the readers of models share: a tool's tables, and a power grid's buses, branches, loads and sources."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from math import inf, nan
from typing import Any, NamedTuple

from gnnpr.errors import listed
from gnnpr.formats.cells import coordinate, is_blank, is_number, rounded, signed, yes_or_no
from gnnpr.formats.columns import CONTROL, CUSTOMERS, widest_row
from gnnpr.formats.file import File
from gnnpr.formats.limits import LARGEST_AMOUNT
from gnnpr.formats.lookup import grouped, loose
from gnnpr.formats.notices import notice
from gnnpr.formats.sheets import Book
from gnnpr.formats.tables import Attached, Network, Table
from gnnpr.model.records import CONNECTED, DC, FEEDER, Link
from gnnpr.service.zones import loop_in

Frames = dict[str, Table]  # a tool's tables, by title
Defaults = Mapping[str, float]  # what a tool takes for a column that is missing or blank
BASE_MVA = 100  # of the per-unit reactances that are worked out from ohms or from a rating
_DIGITS = 10  # of the sum of all utilities
_VECTOR_GROUP = 30  # degrees; a transformer's windings turn the phase by a multiple of it
# Fields of a Node under the rule `feeder`, with their units and how they follow from those of the parts at the bus.
_OF_A_BUS: Any = (
    ("reactive_load", "Mvar", sum),
    ("generation", "MW", sum),
    ("customers", "", sum),
    ("voltage", "pu", max),
)
_BUS_COLUMN = re.compile(r"(\w+_)?bus0?")


class Element:
    """A row of a tool's table. `get` and `set` reach its cells as they are.

    Its numbers are its attributes, as in `line.length_km`. One that is missing is the tool's default, or else NaN.
    """

    def __init__(self, table: Table, row: int, defaults: Defaults, decimal_mark: str) -> None:
        self._table, self._row, self._defaults, self._mark = table, row, defaults, decimal_mark
        self.get, self.set = partial(table.get, row), partial(table.update, row)
        self.id = self.get(table.key or "name")

    def __getattr__(self, name: str) -> float:
        return self.number(name, self._defaults.get(name, nan))

    def number(self, name: str, default: float = nan) -> float:
        """The default stands for a missing column, a blank and NaN. Raises InputError for what is no number."""
        cell = self.get(name)
        if is_blank(cell):
            return default
        if self._mark == "." or not (isinstance(cell, str) and is_number(cell)):
            with suppress(TypeError, ValueError, OverflowError):
                return float(cell)
        return float(signed(cell, f"{self._table.where(self._row)}: the {name} of {self.id!r}", self._mark))

    def is_on(self, name: str) -> bool:
        """Whether a column such as `in_service` says anything but no."""
        return yes_or_no(self.get(name)) is not False


def elements(table: Table, defaults: Defaults) -> list[Element]:
    """Tools write decimal points, but a spreadsheet may have saved the table since."""
    has_commas = any("," in str(cell) and is_number(cell) for values in table.cells.values() for cell in values)
    mark = table.decimal_mark() if has_commas else "."
    return [Element(table, row, defaults, mark) for row in table.rows]


def header_of(book: Book, title: str) -> list[str]:
    """As the tool spells it; empty if there is no such table."""
    rows = book.tops.get(title)
    return [_spelt(str(cell)) for cell in rows[widest_row(rows)][1]] if rows else []


def frames_in(book: Book, wanted: str) -> Frames:
    """The tables whose titles match, and any other with a column of buses, also after a spreadsheet has had them."""
    frames = {}
    for title in book.tops:
        if re.fullmatch(wanted, title) or ("-" not in title and names_buses(header_of(book, title))):
            table = book.table(title, widest_row(book.tops[title]))
            if "-" not in title:  # the columns of a series, as in `loads-p_set`, are names
                table.cells = {h if _spelt(h) in table.cells else _spelt(h): table.cells[h] for h in table.headers}
            if table.rows:
                frames[title] = replace(table, key=table.headers[0])
    return frames


def names_buses(headers: Iterable[str]) -> bool:
    return any(map(_BUS_COLUMN.fullmatch, headers))


def _spelt(header: str) -> str:
    """`Bus 0` as bus0, and `P Set` as p_set."""
    return re.sub(r"\s+", "_", re.sub(r"\s+(?=\d$)", "", header.strip().lower()))


def limit(size: float) -> float | None:
    """None, which is no limit, for infinity and for NaN."""
    return rounded(size) if abs(size) < LARGEST_AMOUNT else None


def ratio(above: float, below: float) -> float:
    """NaN in place of an error, since a missing rating only matters to a flow."""
    return above / below if below else nan


def on_one_scale(loads: Sequence[float]) -> list[float]:
    """None below 0, and all rounded at one decimal place: utilities are counted exactly, in a unit that divides all."""
    loads = [max(load, 0) for load in loads]
    places = _DIGITS - math.ceil(math.log10(sum(loads))) if 0 < sum(loads) < inf else 0
    return [round(load, max(places, 0)) for load in loads]


def supply_of(parts: Iterable[Attached]) -> float | None:
    """None, which is no limit, if one of them has none; or if none gives anything."""
    supplies = [inf if part.supply is None else part.supply for part in parts if part.control or part.supply != 0]
    return limit(math.fsum(supplies)) if supplies else None


def names(parts: Iterable[Attached]) -> str:
    """As in `gen 1, 4 and storage 0`."""
    by_kind = grouped((part.kind, repr(part.id) if " " in str(part.id) else part.id) for part in parts)
    return " and ".join(f"{kind} {listed(ids, 3)}" for kind, ids in by_kind.items())


class Branch(NamedTuple):
    """How a branch takes part in a flow."""

    capacity: float = inf
    reactance: float = nan  # where the file lacks what it takes
    controllable: bool = False
    one_way: bool = False
    shift: float = 0  # of the phase, in degrees
    # In an AC power flow, per unit:
    impedance: complex = complex(nan, nan)
    susceptance: float = 0
    ratio: float = 1


class Grid:
    """Collects a model's parts, and gives them as a network whose utility is load.

    `grid["line"]` has the elements of one of the tool's tables; none if there is no such table.
    """

    def __init__(self, file: File, name: str, buses: Table, frames: Frames, defaults: Defaults) -> None:
        self.file, self.buses, self.frames = file, buses, frames
        self.network = Network(buses, [], multigraph=True, format=name, unit="MW", understood=True)
        self.attached = self.network.attached
        self.loads: dict[str, float] = defaultdict(float)  # by bus, beside what is attached
        self._elements = {title: elements(table, defaults) for title, table in frames.items()}
        self._links: dict[bool, list[Link]] = {True: [], False: []}  # those that are on, and those that are off
        self._shifters: list[str] = []
        self.branches: dict[Table, Sequence[Branch]] = {}
        self.has_switches = False

    def __getitem__(self, title: str) -> list[Element]:
        return self._elements.get(title, [])

    @property
    def bus_ids(self) -> list[str]:
        return list(map(loose, self.buses.values(self.buses.key)))

    def say(self, text: str, *rules: str) -> None:
        """A notice, which with `rules` is only given under those rules of service."""
        text = f"{self.file.name}: {text}"
        self.network.notices_under += [(rule, text) for rule in rules]
        if not rules:
            notice(text)

    def attach(self, part: Attached, least: float, most: float, feeds_islands: bool = True) -> None:
        """By the range of its output: a source, or else a load that may be shed, or else a condenser."""
        if most > 0:
            part = part._replace(supply=limit(most), control=feeds_islands)
        elif least < 0:
            part = part._replace(utility=limit(-least) or 0)
        self.attached.append(part)

    def add_branches(self, table: Table, branches: Sequence[Branch], drawn_on: str = "") -> None:
        """`drawn_on` matches the headers from which the branches were worked out, for `gnnpr inspect`."""
        table.used |= {h: "part of the capacity or reactance" for h in table.headers if re.fullmatch(drawn_on, h)}
        self.branches[table] = branches
        self.network.links.append(table)

    def connect(self, name: str, a: Any, b: Any, branch: Branch, is_on: bool = True) -> None:
        """Every branch is told here, to see whether loops, its direction or its phase shift could matter."""
        link = Link(loose(a), loose(b), id=name, reactance=branch.reactance, controllable=branch.controllable)
        self._links[is_on].append(link._replace(one_way=branch.one_way))
        if is_on and limit(branch.shift % _VECTOR_GROUP):
            self._shifters.append(name)

    @cached_property
    def as_feeder(self) -> bool:
        """Whether it is read for the rule `feeder`. All its parts must have been attached and connected."""
        sources = {loose(part.node) for part in self.attached if part.voltage and part.in_service}
        is_loaded = any(self.loads.values()) or any(part.utility for part in self.attached)
        on, off = self._links.values()
        if sources and is_loaded and (self.has_switches or off) and not any(link.controllable for link in on):
            self.network.is_feeder = not loop_in(on, sources) and bool(self.has_switches or loop_in(on + off, sources))
        service = self.file.options.service
        return service == FEEDER if service else self.network.is_feeder

    def fields_of(self, branch: Branch) -> dict[str, Any]:
        """Those of its Link."""
        fields = {"capacity": limit(branch.capacity), "reactance": limit(branch.reactance)}
        if not self.as_feeder:
            return fields | {"controllable": branch.controllable, "one_way": branch.one_way}
        return fields | {
            "resistance": limit(branch.impedance.real),
            "reactance": limit(branch.impedance.imag),
            "susceptance": limit(branch.susceptance) or None,
            "ratio": None if branch.ratio == 1 else limit(branch.ratio),
        }

    def size_loads(self, title: str, in_service: str, usual: str, others: str) -> None:
        """Add up by bus a column of the loads that the user has named as the utility, such as customers.

        Else, if no load has a size in the `usual` column, point at columns that may hold it: not the tool's `others`.
        """
        chosen, loads = self.file.options.utility_column, self.frames.get(title)
        if loads and chosen and not self.buses.column(chosen) and (column := loads.column(chosen)):
            sizes = grouped(
                (loose(load.get("bus")), load.number(column.header, 0))
                for load in self[title]
                if load.is_on(in_service)
            )
            self.buses.put(chosen, on_one_scale([sum(sizes[bus]) for bus in self.bus_ids]))
        elif loads and not any(part.utility for part in self.attached):
            columns = (column for column in loads.columns()[1:] if not re.fullmatch(others, column.header))
            filled = [repr(column.header) for column in columns if any(map(coordinate, column.values))]
            hint = f" If {listed(filled, 3)} holds it, name it with --utility-column." if filled else ""
            self.say(f"no load has a size in {usual}.{hint}")

    def name_stores(self, *kinds: str) -> None:
        if stores := [part for part in self.attached if part.kind in kinds and part.control and part.in_service]:
            self.say(f"{names(stores)} is taken as a source that never runs empty; --control names others.")

    def name_unread(self, known: str) -> None:
        if unread := [repr(title) for title in self.frames if not re.fullmatch(known, title)]:
            self.say(f"the table {listed(unread)} is not read, so what it adds to the grid is left out.")

    def finished(self, utility: str = "utility (load)") -> Network:
        """Columns of utility and control that the user has added to the buses stand."""
        buses, ids = self.buses, self.bus_ids
        for number, part in enumerate(self.attached):
            if self.as_feeder and not part.voltage:  # it only feeds in while it is live
                self.attached[number] = part._replace(control=False, supply=0)
        for table, branches in self.branches.items():
            for row, branch in enumerate(branches):
                table.update(row, **self.fields_of(branch))
        at_bus = grouped((loose(part.node), part) for part in self.attached if part.in_service)
        if self.as_feeder:
            self._add_measures([at_bus[bus] for bus in ids])
        if astray := [part for bus in sorted(at_bus.keys() - ids) for part in at_bus[bus]]:
            self.say(f"{names(astray)} is at no bus of the model, so it is left out.")
        if off := [part for part in self.attached if part.utility > 0 and not part.in_service]:
            self.say(f"{names(off)} is out of service, so its load only counts if it is listed as damaged.")

        sums = {bus: self.loads[bus] + sum(part.utility for part in at_bus[bus]) for bus in ids}
        if feeding := [bus for bus in ids if sums[bus] < 0]:
            self.say(f"bus {listed(feeding)} has a load below 0, so its utility is 0; it is no source either.")
        loads = on_one_scale([sums[bus] for bus in ids])
        if buses.column("utility") or not any(loads):
            self.network.unit = None
        else:
            buses.put(utility, loads)
        if any(loads):
            buses.put("load", loads)

        buses.put("supply", (supply_of(at_bus[bus]) for bus in ids))
        sources = {bus for bus in ids if any(part.control for part in at_bus[bus])}
        own = buses.column(*CONTROL)
        if sources and not (own and any(map(yes_or_no, own.values))):
            buses.put(own.header if own else "control (generator)", (bus in sources for bus in ids))
        if idle := [part for bus in ids if bus not in sources for part in at_bus[bus] if part.supply != 0]:
            self.say(f"{names(idle)} cannot feed an island, so it is no source; --control names the buses that are.")

        if one_way := [link.id for link in self._links[True] if link.one_way]:
            self.say(f"{listed(one_way, 3)} carries power one way only, but is taken to work both ways.", CONNECTED)
        if shifters := listed(self._shifters, 3):
            self.say(f"phase shifts, as that of {shifters}, are left out, so flows round a loop may differ.", DC)
        self.network.links = self.network.links or [Table(self.file.name)]
        return self.network

    def _add_measures(self, parts: list[list[Attached]]) -> None:
        """What the rule `feeder` reads of each bus, from the parts there; and the units of all that it reads."""
        unit = self.network.unit or ""
        for table in self.branches:
            table.units |= dict.fromkeys(("resistance", "reactance", "susceptance", "ratio"), "pu") | {"capacity": unit}
        self.buses.units |= {"load": unit, "supply": unit}
        for field, own_unit, total in _OF_A_BUS:
            if any(values := [total([0, *(getattr(part, field) for part in own)]) for own in parts]):
                self.buses.put(field, values)
                self.buses.units[field] = own_unit

    def customers_in(self, table: Table | None) -> str:
        """The header of its column of customers; empty if it has none."""
        chosen = self.file.options.customers_column
        column = table and table.column(*([chosen] if chosen else CUSTOMERS))
        return column.header if column else ""
