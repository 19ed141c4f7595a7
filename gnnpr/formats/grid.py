"""What the readers of models share: a tool's tables, and a power grid's buses, branches, loads and sources."""

import math
import re
import reprlib
from collections import defaultdict, deque
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from math import inf, nan
from typing import Any, NamedTuple

from gnnpr.errors import InputError, listed
from gnnpr.formats.cells import amount, coordinate, is_blank, is_number, rounded, yes_or_no
from gnnpr.formats.columns import CONTROL, widest_row
from gnnpr.formats.file import File
from gnnpr.formats.lookup import loose
from gnnpr.formats.sheets import Book
from gnnpr.formats.tables import Attached, Network, Table
from gnnpr.model.records import CONNECTED, DC, FLOW

Row = dict[str, Any]
Frames = dict[str, Table]  # a tool's tables that have rows, by title
BASE_MVA = 100  # of the per-unit reactances that are worked out from ohms or from a rating
FLOWS = FLOW, DC  # the rules under which limits count
_DIGITS = 10  # of the sum of all utilities
_VECTOR_GROUP = 30  # degrees; a transformer's windings turn the phase by a multiple of it
_AS_TOOLS_WRITE = re.compile(r"[-+]?\d*\.?\d*(e[-+]?\d+)?|[a-z][\w .-]*", re.IGNORECASE | re.ASCII)
_NO_AMOUNT = re.compile(r"name|type|carrier|geo|.*bus.*")
_BUS_COLUMN = re.compile(r"(\w+_)?bus0?")


class NotANumber(InputError):
    """Its message lacks the file."""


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
            # The columns of a series, as in `loads-p_set`, are names.
            own = {h: h if "-" in title or _spelt(h) in table.headers else _spelt(h) for h in table.headers}
            if rows := [{own[header]: cell for header, cell in row.items()} for row in table.rows]:
                frames[title] = replace(table, rows=rows, key=own[table.headers[0]])
                _read_local_numbers(frames[title])
    return frames


def names_buses(headers: Iterable[str]) -> bool:
    return any(map(_BUS_COLUMN.fullmatch, headers))


def _spelt(header: str) -> str:
    """`Bus 0` as bus0, and `P Set` as p_set."""
    return re.sub(r"\s+", "_", re.sub(r"\s+(?=\d$)", "", header.strip().lower()))


def _read_local_numbers(table: Table) -> None:
    amounts = [header for header in table.headers[1:] if not _NO_AMOUNT.fullmatch(header)]
    texts = {cell for header in amounts for cell in table.exactly(header).values if isinstance(cell, str)}
    if all(_AS_TOOLS_WRITE.fullmatch(text) or not is_number(text) for text in texts):
        return
    mark, read = table.decimal_mark(), {}
    for text in filter(is_number, texts):
        size = text.lstrip("-\N{MINUS SIGN}")
        read[text] = float(amount(size, table.file, mark)) * (1 if size == text else -1)
    for header in amounts:
        table.put(header, [read.get(cell, cell) for cell in table.exactly(header).values])


def indexed(table: Table | None) -> list[tuple[Any, Row]]:
    """Each row with its id."""
    return [(row[str(table.key)], row) for row in table.rows] if table else []


def number(row: Row, name: str, default: float = nan) -> float:
    """The default stands for a missing column, a blank and NaN. Raises NotANumber for anything else."""
    if (found := coordinate(value := row.get(name))) is not None:
        return found
    if is_blank(value):
        return default
    try:
        return math.copysign(inf, float(value))  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        owner = row.get("name") or next(iter(row.values()))
        raise NotANumber(f"the {name} of {owner!r} is {reprlib.repr(value)}; it must be a number.") from None


def is_off(row: Row, name: str) -> bool:
    return yes_or_no(row.get(name)) is False


def limit(size: float) -> float | None:
    """None, which is no limit, for infinity and for NaN."""
    return rounded(size) if math.isfinite(size) else None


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
    by_kind = defaultdict(list)
    for part in parts:
        by_kind[part.kind].append(repr(part.id) if " " in str(part.id) else part.id)
    return " and ".join(f"{kind} {listed(ids, 3)}" for kind, ids in by_kind.items())


class Branch(NamedTuple):
    """How a branch takes part in a flow."""

    capacity: float = inf
    reactance: float = nan  # where the file lacks what it takes
    controllable: bool = False
    one_way: bool = False
    shift: float = 0  # of the phase, in degrees


class Arc(NamedTuple):
    """A link that is in service."""

    name: str
    source: Hashable
    target: Hashable
    one_way: bool
    shift: float | None = None  # None where an operator sets the flow


class Grid:
    """Collects a model's parts, and gives them as a network whose utility is load."""

    def __init__(self, file: File, buses: Table, name: str) -> None:
        self.file, self.buses = file, buses
        self.network = Network(buses, [], multigraph=True, format=name, unit="MW", understood=True)
        self.attached = self.network.attached
        self.loads: dict[str, float] = defaultdict(float)  # by bus, beside what is attached
        self._arcs: list[Arc] = []

    def say(self, text: str, *rules: str) -> None:
        """A notice, which with `rules` is only given under those rules of service."""
        for notices in [self.network.notices_under.setdefault(rule, []) for rule in rules] or [self.file.notices]:
            notices.append(f"{self.file.name}: {text}")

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
        table.put("capacity", (limit(branch.capacity) for branch in branches))
        table.put("reactance", (limit(branch.reactance) for branch in branches))
        table.put("controllable", (branch.controllable for branch in branches))
        if any(branch.one_way for branch in branches):
            table.put("one_way", (branch.one_way for branch in branches))
        self.network.links.append(table)

    def connect(self, name: str, a: Any, b: Any, branch: Branch) -> None:
        """Every branch in service is told here, to see whether its direction or its phase shift could matter."""
        shift = None if branch.controllable else limit(branch.shift) or 0
        self._arcs.append(Arc(name, loose(a), loose(b), branch.one_way, shift))

    def size_loads(self, loads: Table | None, in_service: str, usual: str, others: str) -> None:
        """Add up by bus a column of the loads that the user has named as the utility, such as customers.

        Else, if no load has a size in the `usual` column, point at columns that may hold it: not the tool's `others`.
        """
        chosen = self.file.options.utility_column
        if loads and chosen and not self.buses.column(chosen) and (column := loads.column(chosen)):
            sums: dict[str, float] = defaultdict(float)
            for row, value in zip(loads.rows, column.values, strict=True):
                if not (is_off(row, in_service) or is_blank(value)):
                    sums[loose(row.get("bus"))] += amount(value, f"{loads.file}: {column.header!r}")
            self.buses.put(chosen, on_one_scale([sums[loose(bus)] for bus, _ in indexed(self.buses)]))
        elif loads and not any(part.utility for part in self.attached):
            columns = (loads.exactly(header) for header in loads.headers[1:] if not re.fullmatch(others, header))
            filled = [repr(column.header) for column in columns if any(map(coordinate, column.values))]
            hint = f" If {listed(filled, 3)} holds it, name it with --utility-column." if filled else ""
            self.say(f"no load has a size in {usual}.{hint}")

    def name_stores(self, *kinds: str) -> None:
        if stores := [part for part in self.attached if part.kind in kinds and part.control and part.in_service]:
            self.say(f"{names(stores)} is taken as a source that never runs empty; --control names others.")

    def name_unread(self, frames: Frames, known: str) -> None:
        if unread := [repr(title) for title in frames if not re.fullmatch(known, title)]:
            self.say(f"the table {listed(unread)} is not read, so what it adds to the grid is left out.")

    def finished(self, utility: str = "utility (load)") -> Network:
        """Columns of utility and control that the user has added to the buses stand."""
        buses, at_bus = self.buses, defaultdict(list)
        ids = [loose(bus) for bus, _ in indexed(buses)]
        for part in self.attached:
            if part.in_service:
                at_bus[loose(part.node)].append(part)
                self.loads[loose(part.node)] += part.utility
        if astray := [part for bus in sorted(at_bus.keys() - ids) for part in at_bus[bus]]:
            self.say(f"{names(astray)} is at no bus of the model, so it is left out.")

        if feeding := [bus for bus in ids if self.loads[bus] < 0]:
            self.say(f"bus {listed(feeding)} has a load below 0, so its utility is 0; it is no source either.")
        loads = on_one_scale([self.loads[bus] for bus in ids])
        if buses.column("utility") or not any(loads):
            self.network.unit = None
        else:
            buses.put(utility, loads)
        if any(loads):
            buses.put("load", loads)

        buses.put("supply", (supply_of(at_bus[bus]) for bus in ids))
        sources, own = {bus for bus in ids if any(part.control for part in at_bus[bus])}, buses.column(*CONTROL)
        if sources and not (own and any(map(yes_or_no, own.values))):
            buses.put(own.header if own else "control (generator)", (bus in sources for bus in ids))
        if idle := [part for bus in ids if bus not in sources for part in at_bus[bus] if part.supply != 0]:
            self.say(f"{names(idle)} cannot feed an island, so it is no source; --control names the buses that are.")

        if reversible := used_backwards(self._arcs, sources, {bus for bus in ids if self.loads[bus] > 0}):
            self.say(f"{listed(reversible, 3)} carries power one way only, but is taken to work both ways.", CONNECTED)
        if shifter := _shift_in_a_loop([arc for arc in self._arcs if arc.shift is not None]):
            self.say(f"phase shifts, as that of {shifter}, are left out, so flows round a loop differ.", DC)
        self.network.links = self.network.links or [Table(self.file.name)]
        return self.network


def used_backwards(arcs: Sequence[Arc], sources: Collection[Hashable], users: Collection[Hashable]) -> list[str]:
    """The one-way links through which, after some damage, a user could seem to be served against the flow.

    That takes a user on the near side, and another way in to the far side. A pump at a reservoir has neither.
    """
    upstream, neighbours = defaultdict(list), defaultdict(list)
    for _, a, b, one_way, _ in arcs:
        neighbours[a].append(b)
        neighbours[b].append(a)
        upstream[b].append(a)
        if not one_way:
            upstream[a].append(b)

    def finds(start: Hashable, goals: Collection[Hashable], steps: Mapping[Any, list[Any]], avoided: Hashable) -> bool:
        seen, queue = {start, avoided}, deque([start])
        while queue:
            if (node := queue.popleft()) in goals:
                return True
            fresh = [other for other in steps[node] if other not in seen and node not in sources]
            seen.update(fresh)
            queue += fresh
        return False

    return [
        name
        for name, a, b, one_way, _ in arcs
        if one_way and a not in sources and finds(a, users, neighbours, b) and finds(b, sources, upstream, a)
    ]


def _shift_in_a_loop(arcs: Sequence[Any]) -> str | None:
    """The name of a branch that shifts the phase, unless all shifts cancel round every loop and so move no power."""
    steps, angles = defaultdict(list), {}
    for _, a, b, _, shift in arcs:
        steps[a].append((b, shift))
        steps[b].append((a, -shift))
    waiting = [(bus, None) for bus in steps]  # None starts an island
    while waiting:
        bus, angle = waiting.pop()
        if bus not in angles:
            angles[bus] = angle or 0
            waiting += [(other, angles[bus] + shift) for other, shift in steps[bus]]
        elif angle is not None and abs(math.remainder(angle - angles[bus], 360)) > 1e-6:
            return max(arcs, key=lambda arc: (arc.shift % _VECTOR_GROUP != 0, arc.shift != 0)).name
    return None
