"""What joins PyPSA's buses, with the ratings and reactances that its own linear power flow gives them."""

import math
from collections.abc import Mapping

from gnnpr.errors import listed
from gnnpr.formats.lookup import loose
from gnnpr.formats.meaning.equipment import WINDINGS, Winding
from gnnpr.formats.readers.power.grid import BASE_MVA, FLOWS, Branch, Grid, Row, limit, number, ratio
from gnnpr.formats.readers.power.pypsa_tables import IN_SERVICE, Export, is_extendable, sizes
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Table
from gnnpr.model.service_rules import DC

_NOMINAL = {"lines": "s_nom", "transformers": "s_nom", "links": "p_nom", "processes": "p_nom"}
_KIND = {"lines": "line", "transformers": "transformer", "links": "link", "processes": "process"}
KINDS = tuple(_KIND)
_PORTS = tuple(f"bus{port}" for port in range(5))
_DRAWN_ON = r"x|type|length|num_parallel|tap_(ratio|position)|[sp]_(nom(_opt|_extendable)?|m(in|ax)_pu)"
_NONE = None, ""


def add(grid: Grid, export: Export) -> None:
    tables = {title: table for title in KINDS if (table := export.table(title))}
    branches = _Branches(grid, export)
    rated = {title: branches.ratings(table) for title, table in tables.items()}
    any_built = any(map(any, rated.values()))
    for title, table in tables.items():
        # A network for power flow alone has no ratings. Among rated branches, one of size 0 is not there.
        unrated = [
            0 if any(rated[title]) or (any_built and is_extendable(row, _NOMINAL[title])) else math.inf
            for row in table.rows
        ]
        branches.add(table, [size or default for size, default in zip(rated[title], unrated, strict=True)])
    if branches.ideal:
        grid.say(f"branch {listed(branches.ideal, 3)} has the reactance 0, so it acts as a closed switch.", DC)
    if branches.lossy:
        grid.say(f"link {listed(branches.lossy, 3)} has an efficiency other than 1, which is left out.", *FLOWS)


class _Branches:
    def __init__(self, grid: Grid, export: Export) -> None:
        self.grid, self.export = grid, export
        self.buses = {loose(row[str(grid.buses.key)]): row for row in grid.buses.rows}
        self.ideal: list[str] = []
        self.lossy: list[str] = []
        self._types: dict[str, Mapping[str, Row]] = {}

    def _type(self, table: Table, row: Row) -> Row | None:
        """None without a type; empty for one that is unknown."""
        if table.title not in ("lines", "transformers") or cells.is_blank(row.get("type")):
            return None
        if (kind := _KIND[table.title]) not in self._types:
            self._types[kind] = self.export.types(kind)
        found = self._types[kind].get(str(row["type"]), {})
        if not found and not number(row, "x", 0):
            lack = (
                f"{table.file}: the {kind} type {row['type']!r} is not in the export; "
                "in PyPSA, export the network again with export_standard_types=True."
            )
            for rule in FLOWS if kind == "transformer" else (DC,):
                self.grid.network.lacks.setdefault(rule, lack)
        return found

    def ratings(self, table: Table) -> list[float]:
        """A transformer's type gives its size."""
        stated = zip(table.rows, sizes(table, _NOMINAL[table.title]), strict=True)
        if table.title != "transformers":
            return [size for _, size in stated]
        return [
            size if (own := self._type(table, row)) is None else number(own, "s_nom", size or math.inf)
            for row, size in stated
        ]

    def add(self, table: Table, ratings: list[float]) -> None:
        describe = {"lines": self._line, "transformers": self._transformer}.get(table.title, self._link)
        flows, serving = [], []
        for row, rating in zip(table.rows, ratings, strict=True):
            flows.append(flow := describe(table, row, rating))
            name, ends = repr(row[str(table.key)]), [loose(row[port]) for port in _PORTS if row.get(port) not in _NONE]
            serving.append(self.export.is_active(row) and flow.capacity != 0 and number(row, "num_parallel", 1) != 0)
            if serving[-1] and len(ends) > 1:
                for end in ends[1:]:
                    self.grid.connect(f"{_KIND[table.title]} {name}", ends[0], end, flow)
                self.ideal += [name] * (flow.reactance == 0)
                if len(ends) > 2:
                    row[WINDINGS] = [Winding(end, limit(flow.capacity), None) for end in ends]
        if not all(serving):
            table.put("active" if "active" in table.headers else IN_SERVICE, serving)
        self.grid.add_branches(table, flows, _DRAWN_ON)

    def _line(self, table: Table, row: Row, rating: float) -> Branch:
        """Between DC buses, the resistances share out the flow."""
        bus, own = self.buses.get(loose(row.get("bus0")), {}), self._type(table, row)
        part = "r" if bus.get("carrier") == "DC" else "x"
        ohms = number(row, part, 0 if {"x", "r", "type"} & set(table.headers) else math.nan)
        if own:
            ohms = ratio(number(own, f"{part}_per_length") * number(row, "length", 0), number(row, "num_parallel", 1))
        reactance = ratio(ohms * BASE_MVA, number(bus, "v_nom", 1) ** 2)
        return Branch(self._share(table, row, rating), reactance)

    def _transformer(self, table: Table, row: Row, rating: float) -> Branch:
        """Its reactance is per unit of the size that it was given."""
        reactance = ratio(number(row, "x") * number(row, "tap_ratio", 1), number(row, "s_nom", 0))
        shift = number(row, "phase_shift", 0)
        if own := self._type(table, row):
            steps = number(row, "tap_position", 0) - number(own, "tap_neutral", 0)
            percent = math.sqrt(abs(number(own, "vsc") ** 2 - number(own, "vscr", 0) ** 2))
            percent *= 1 + steps * number(own, "tap_step", 0) / 100
            reactance = ratio(percent / 100, number(own, "s_nom") * number(row, "num_parallel", 1))
            shift = number(own, "phase_shift", 0)
        return Branch(self._share(table, row, rating), reactance * BASE_MVA, shift=shift)

    def _share(self, table: Table, row: Row, rating: float) -> float:
        return (share := self.export.value(table, row, "s_max_pu", 1)) and share * rating

    def _link(self, table: Table, row: Row, rating: float) -> Branch:
        """A process is a link whose rates say what it takes from each bus and gives to it."""
        shares = self.export.value(table, row, "p_max_pu", 1), -self.export.value(table, row, "p_min_pu", 0)
        gained = self.export.value(table, row, "efficiency" if table.title == "links" else "rate1", 1)
        if gained != (taken := -self.export.value(table, row, "rate0", -1)):
            self.lossy.append(repr(row[str(table.key)]))
        capacity = (share := max(*shares, 0) * abs(taken)) and share * rating
        if not rating and not is_extendable(row, "p_nom"):  # in a power flow, it carries what it is set to
            capacity = abs(self.export.value(table, row, "p_set", 0))
        return Branch(capacity, controllable=True, one_way=shares[1] <= 0)
