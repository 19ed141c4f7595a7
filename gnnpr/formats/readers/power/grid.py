"""What the power models share: buses, the branches between them, and the loads and sources at them."""

import math
import re
import reprlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from gnnpr.errors import listed
from gnnpr.formats.lookup import loose
from gnnpr.formats.readers import quantities
from gnnpr.formats.readers.one_way import Arc, used_backwards
from gnnpr.formats.readers.power.frames import NotANumber
from gnnpr.formats.readers.power.shifts import Shift, shift_in_a_loop
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.headers import CONTROL
from gnnpr.formats.tables.table import Attached, Network, Table
from gnnpr.model.service_rules import CONNECTED, DC, FLOW

Row = Mapping[str, Any]
BASE_MVA = 100  # of the per-unit reactances that are worked out from ohms or from a rating
FLOWS = FLOW, DC  # the rules under which limits count


class Branch(NamedTuple):
    """How a branch takes part in a flow."""

    capacity: float | None = None
    reactance: float | None = None  # None where the file lacks what it takes
    controllable: bool = False
    shift: float = 0  # of the phase, in degrees
    one_way: bool = False


def number(row: Row, name: str, default: float = math.nan) -> float:
    """The default stands for a missing column, a blank and NaN. Raises NotANumber for anything else."""
    if (found := cells.coordinate(value := row.get(name))) is not None:
        return found
    if cells.is_blank(value):
        return default
    try:
        return math.copysign(math.inf, float(value))  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        owner = row.get("name") or next(iter(row.values()))
        raise NotANumber(f"the {name} of {owner!r} is {reprlib.repr(value)}; it must be a number.") from None


def limit(amount: float | None) -> float | None:
    """None, which is no limit, for infinity and for NaN."""
    return cells.rounded(amount) if amount is not None and math.isfinite(amount) else None


def ratio(above: float, below: float) -> float:
    """NaN in place of an error, since a missing rating only matters to a flow."""
    return above / below if below else math.nan


def is_off(row: Row, name: str) -> bool:
    return cells.yes_or_no(row.get(name)) is False


def names(parts: Iterable[Attached]) -> str:
    """As in `gen 1, 4 and storage 0`."""
    by_kind = defaultdict(list)
    for part in parts:
        by_kind[part.kind].append(repr(part.id) if " " in str(part.id) else part.id)
    return " and ".join(f"{kind} {listed(ids, 3)}" for kind, ids in by_kind.items())


class Grid:
    """Collects a model's parts, and gives them as a network whose utility is load."""

    def __init__(self, file: File, buses: Table, name: str) -> None:
        self.file, self.buses = file, buses
        self.network = Network(buses, [], multigraph=True, format=name, unit="MW", understood=True)
        self.attached = self.network.attached
        self.loads: dict[str, float] = defaultdict(float)  # by bus, beside what is attached
        self._arcs: list[Arc] = []
        self._shifts: list[Shift] = []

    def say(self, text: str, *rules: str) -> None:
        """A notice, which with `rules` is only given under those rules of service."""
        for notices in [self.network.notices_under.setdefault(rule, []) for rule in rules] or [self.file.notices]:
            notices.append(f"{self.file.name}: {text}")

    def add_branches(self, table: Table, branches: Sequence[Branch], drawn_on: str = "") -> None:
        """`drawn_on` matches the headers from which the branches were worked out, for `gnnpr inspect`."""
        for header in table.headers:
            if re.fullmatch(drawn_on, header):
                table.used[header] = "part of the capacity or reactance"
        table.put("capacity", (limit(branch.capacity) for branch in branches))
        table.put("reactance", (limit(branch.reactance) for branch in branches))
        table.put("controllable", (branch.controllable for branch in branches))
        self.network.links.append(table)

    def connect(self, name: str, a: Any, b: Any, branch: Branch) -> None:
        """Every branch in service is told here, to see whether its direction or its phase shift could matter."""
        self._arcs.append(Arc(name, loose(a), loose(b), branch.one_way))
        if not branch.controllable:
            self._shifts.append(Shift(name, loose(a), loose(b), limit(branch.shift) or 0))

    def finished(self, utility: str = "utility (load)") -> Network:
        """Columns of utility and control that the user has added to the buses stand."""
        ids = [loose(bus) for bus in self.buses.exactly(self.buses.key or "").values]
        known = set(ids)
        if astray := [part for part in self.attached if loose(part.node) not in known]:
            self.say(f"{names(astray)} is at no bus of the model, so it is left out.")
        self._put_loads(ids, utility)
        self._put_sources(ids)
        sources = {loose(part.node) for part in self.attached if part.control}
        if reversible := used_backwards(self._arcs, sources, {bus for bus, load in self.loads.items() if load > 0}):
            text = f"{listed(reversible, 3)} carries power one way only, but is taken to work both ways."
            self.say(text, CONNECTED, *FLOWS)
        if shifter := shift_in_a_loop(self._shifts):
            self.say(f"phase shifts, as that of {shifter}, are left out, so flows round a loop differ.", DC)
        self.network.links = self.network.links or [Table(self.file.name)]
        return self.network

    def _put_loads(self, ids: list[str], header: str) -> None:
        for part in self.attached:
            self.loads[loose(part.node)] += part.utility
        if feeding := [bus for bus in ids if self.loads.get(bus, 0) < 0]:
            self.say(f"bus {listed(feeding)} has a load below 0, so its utility is 0; it is no source either.")
        loads = quantities.on_one_scale([max(self.loads.get(bus, 0), 0) for bus in ids])
        if own := self.buses.column("utility"):
            self.network.unit = None
        if any(loads):
            self.buses.put("load", loads)
            if not own:
                self.buses.put(header, loads)
        else:
            self.network.unit = None

    def _put_sources(self, ids: list[str]) -> None:
        at_bus = defaultdict(list)
        for part in self.attached:
            if part.control or part.supply != 0:
                at_bus[loose(part.node)].append(part)
        self.buses.put("supply", (quantities.total(part.supply for part in at_bus[bus]) for bus in ids))
        sources = [any(part.control for part in at_bus[bus]) for bus in ids]
        own = self.buses.column(*CONTROL)
        if any(sources) and not (own and any(map(cells.yes_or_no, own.values))):
            self.buses.put(own.header if own else "control (generator)", sources)
        supply = quantities.total(
            part.supply for bus, own in zip(ids, sources, strict=True) if own for part in at_bus[bus]
        )
        if supply is not None and supply < (load := sum(filter(None, self.buses.exactly("load").values))):
            self.say(f"its sources give at most {supply:,.6g} of a load of {load:,.6g}, even without damage.", *FLOWS)
        if idle := [part for bus, source in zip(ids, sources, strict=True) if not source for part in at_bus[bus]]:
            self.say(f"{names(idle)} cannot feed an island, so it is no source; --control names the buses that are.")

    def name_unsized_loads(self, tables: Iterable[Table], wanted: str, known: Iterable[str]) -> None:
        """Say so where the loads have no size in the tool's own column, and point at columns that may hold it."""
        if (tables := [table for table in tables if table.rows]) and not any(part.utility for part in self.attached):
            others = [
                repr(header)
                for table in tables
                for header in table.headers[1:]
                if header not in known and any(map(cells.coordinate, table.exactly(header).values))
            ]
            hint = f" If {listed(others, 3)} holds it, name it with --utility-column." if others else ""
            self.say(f"no load has a size in {wanted}.{hint}")

    def sum_chosen_utility(self, loads: Table | None, in_service: str) -> bool:
        """Add up by bus a column of the loads that the user has named as the utility, such as customers."""
        chosen = self.file.chosen.utility
        if not (chosen and loads and not self.buses.column(chosen) and (column := loads.column(chosen))):
            return False
        sums: dict[str, float] = defaultdict(float)
        for row, value in zip(loads.rows, column.values, strict=True):
            if not (is_off(row, in_service) or cells.is_blank(value)):
                sums[loose(row.get("bus"))] += cells.amount(value, f"{loads.file}: {column.header!r}")
        ids = self.buses.exactly(self.buses.key or "").values
        self.buses.put(chosen, quantities.on_one_scale([sums[loose(bus)] for bus in ids]))
        return True
