"""What the rules `flow` and `dc` read of a network: supplies, loads, capacities and reactances."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats.meaning.nodes import Nodes
from gnnpr.formats.meaning.settings import Settings
from gnnpr.formats.meaning.strands import Strand
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.numbers import Numbers
from gnnpr.formats.tables.table import Column, Network, Table, fold, unit_of, words_of
from gnnpr.model.amounts import Amount
from gnnpr.model.records import DC, FLOW, PRESSURE
from gnnpr.options import Options

_IN_WATTS = {"w": 1, "kw": 10**3, "mw": 10**6, "gw": 10**9, "va": 1, "kva": 10**3, "mva": 10**6, "gva": 10**9}
_NAMES = {
    "supply": ("supply", "maxsupply", "generation", "gencapacity", "generationcapacity", "pmax", "maxp"),
    "load": ("load", "peakload", "pload", "pd"),
    "capacity": ("capacity", "cap", "rating", "thermallimit", "flowlimit", "maxflow", "limit", "ratea", "snom"),
    "reactance": ("reactance", "xpu", "reactancepu", "brx"),
    "controllable": ("controllable",),
}
_COUNTED = {word: word for word in ("customers", "households", "homes", "people")} | {"population": "people"}
_NO_LIMITS = "To plan without limits, set --service connected."
_UNLIMITED = {"inf", "infinity", "infinite", "unlimited", "nolimit"}


def column_of(table: Table, field: str, options: Options) -> Column | None:
    """The column with a field such as `capacity`, under that name, the user's, or a usual one."""
    if chosen := getattr(options, f"{field}_column", None):
        return table.column(chosen)
    if field in table.headers:
        return table.exactly(field)
    names = [name + unit for name in _NAMES[field] for unit in ("", *_IN_WATTS)]
    is_impedance = field == "reactance" and not table.column("y")  # beside y, x is a coordinate
    return table.column(*names, *["x"] * is_impedance)


def ignored_limits(network: Network, options: Options) -> str | None:
    """What a network holds that a plan under connectivity takes no account of, and the option that does."""
    if network.hydraulics:
        return f"pressures are not checked; --service {PRESSURE} plans for the water that is delivered"

    def holds(tables: Sequence[Table], field: str) -> bool:
        try:
            columns = [column for table in tables if (column := column_of(table, field, options))]
        except InputError:  # two columns of one name are no fault while neither is read
            return True
        return any(cells.coordinate(value) for column in columns for value in column.values)

    held = ["supplies"] * holds([network.nodes] if network.nodes else [], "supply")
    held += ["capacities"] * holds(network.links, "capacity")
    rule = DC if held and DC not in network.lacks and holds(network.links, "reactance") else FLOW
    return f"its {' and '.join(held)} are ignored; --service {rule} plans within them" if held else None


class Flows:
    """Raises InputError, with the file and the place, for a value that it cannot use."""

    def __init__(self, nodes: Nodes, utility: Column | None, settings: Settings) -> None:
        self.nodes, self.notices, options = nodes.table, settings.notices, settings.options
        self._understood = settings.network.understood
        self.columns: dict[tuple[Table, str], Column] = {}
        for field in _NAMES:
            tables = [nodes.table] if field in ("supply", "load") else settings.network.links
            found = {(table, field): column for table in tables if (column := column_of(table, field, options))}
            if not found and (chosen := getattr(options, f"{field}_column", None)):
                tables[0].column(chosen=chosen)
            self.columns |= found
        self.numbers, self._scales = Numbers(self.columns.values(), options.decimal), self._to_one_unit(utility)
        self.supplies, self.loads = (self.values(nodes.table, f) + [None] * nodes.joints for f in ("supply", "load"))

    def _to_one_unit(self, utility: Column | None) -> dict[tuple[Table, str], Amount]:
        """What brings each column to the unit of the loads, where the headers give units such as kW and MW."""
        amounts = {key: column for key, column in self.columns.items() if key[1] in ("supply", "load", "capacity")}
        units = {key: unit for key, column in amounts.items() if (unit := _unit_in(key[0], column))}
        loads = amounts.get((self.nodes, "load"), utility)
        common = (loads and _unit_in(self.nodes, loads)) or next(iter(units.values()), "")
        scales: dict[tuple[Table, str], Amount] = {}
        for key, unit in units.items():
            if fold(unit) in _IN_WATTS and fold(common) in _IN_WATTS:
                scales[key] = Fraction(_IN_WATTS[fold(unit)], _IN_WATTS[fold(common)])
            elif fold(unit) != fold(common):
                raise InputError(
                    f"{key[0].file}: {amounts[key].header!r} is in {unit}, but other amounts are in {common}; "
                    f"give supplies, loads and capacities in one unit. {_NO_LIMITS}"
                )
        return scales

    def values(self, table: Table, field: str) -> list[Any]:
        """For each row; None where there is none, or no limit."""
        column = self.columns.get((table, field))
        if column is None:
            return [None] * len(table.rows)
        try:
            values = list(self._read(table, field, table.use(field, column), self._scales.get((table, field), 1)))
        except InputError as error:
            raise InputError(f"{error} {_NO_LIMITS}") from error
        if field == "capacity" and fold(column.header).startswith("ratea"):
            return [value or None for value in values]  # as in MATPOWER, where 0 means no limit
        if field == "capacity" and table.separator and not self._understood and 0 in values:
            self.notices.append(
                f"{table.where(values.index(0))}: a link whose capacity is 0 carries nothing; blank means no limit."
            )
        return values

    def _read(self, table: Table, field: str, values: list[Any], scale: Amount) -> Iterator[Any]:
        for row, value in enumerate(values):
            what = f"{table.where(row)}: the {field}"
            if field == "controllable":
                yield cells.flag(value, what)
            elif cells.is_blank(value) or (field in ("supply", "capacity") and _is_unlimited(value)):
                yield None
            elif field == "reactance":
                negative = (cells.coordinate(value) or 0) < 0  # as a series capacitor's is
                size = value if not negative else value.strip()[1:] if isinstance(value, str) else -value
                yield float(self.numbers.amount(table, size, what)) * (-1 if negative else 1)
            else:
                yield self.numbers.amount(table, value, what) * scale

    def check(self, rule: str, strands: Sequence[Strand]) -> None:
        """Raise InputError if the links lack what the rule needs."""
        lacking = [s for s in strands if s.reactance is None and not s.controllable and s.source != s.target]
        if rule == DC and lacking:
            table = lacking[0].table
            if (table, "reactance") in self.columns:
                fault = f"{lacking[0].where}: link {listed(lacking, 3)} has no reactance; fill it in (0 for a switch)"
            else:
                fault = f"{table.file} gives no reactance; add that column, or name it with --reactance-column"
            raise InputError(f"{fault}. --service {DC} needs one for each link, and --service {FLOW} does not.")
        if all(most is None for most in (*self.supplies, *(strand.capacity for strand in strands))):
            self.notices.append(
                f"{self.nodes.file}: no node has a supply and no link a capacity, so nothing limits the flow; "
                "--supply-column and --capacity-column name them."
            )


def unit_of_utility(table: Table, column: Column | None, settings: Settings) -> str | None:
    """The model's, unless the user has named another column; or else what the header says."""
    if settings.network.unit and not settings.options.utility_column:
        return settings.network.unit
    if not column:
        return None
    counted = (_COUNTED[word] for word in words_of(column.header) if word in _COUNTED)
    return _unit_in(table, column) or next(counted, None)


def _unit_in(table: Table, column: Column) -> str:
    """As in `Load (kW)` or `load_kw`; empty if the header gives none."""
    last = [word for word in words_of(column.header)[1:][-1:] if word in _IN_WATTS]
    stated = unit_of(column.header) or table.units.get(column.header, "").strip("()[] ")
    return stated or "".join(last).upper().replace("K", "k")


def _is_unlimited(value: object) -> bool:
    return value == math.inf or (isinstance(value, str) and fold(value) in _UNLIMITED and "-" not in value)
