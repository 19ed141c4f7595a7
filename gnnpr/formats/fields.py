"""The amounts in a network's tables: utility, repair work and chance, and the supplies and limits of flows."""

import re
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats import cells
from gnnpr.formats.columns import CUSTOMERS, IN_WATTS, LIMITS, flow_unit, limit_in, unit_in_column
from gnnpr.formats.network import Nodes, Settings, Strand, add_columns
from gnnpr.formats.notices import notice
from gnnpr.formats.tables import Column, Numbers, Table, fold, require, words_of
from gnnpr.formats.work import Work, is_work, unit_in_header
from gnnpr.model.amounts import Amount, Chance
from gnnpr.model.records import DC, FEEDER, FLOW

_USE = re.compile("demand|load|customers|population|households|homes|consumption|users|priority|pd|mw|kw")
_HYDRAULIC = re.compile("elevation|elev|pattern|head|pressure")
_UNLIMITED = re.compile(r"(?i)\+?inf(inity|inite)?|unlimited|no.?limit")
_SIGNED = "reactance", "resistance", "susceptance", "reactive_load", "generation"
_NO_LIMITS = "To plan without limits, set --service connected."

_REPAIR = re.compile("repair.*|restor.*|fix|mttr")
_DAMAGE = re.compile("damaged?|broken|failed|cut")  # alone; with other words they tell its time, place or size
_TIME = re.compile("work|effort|hours|hrs|minutes|mins|days|duration|downtime")
# With one of these words, a header tells where, when, how badly or by whom, and not how long.
_NOT_WORK = re.compile(
    "travel|drive|cost|date|year|last|chance|probability|id|order|code|no|number|loc|location|position|pos|chainage"
    "|distance|km|length|size|area|diameter|state|status|level|class|grade|type|ratio|rate|percent|priority|count"
    "|customers|start|started|end|at|since|units?|shift|crews"
)


class Amounts:
    """The utility of nodes, and the repair work that the network's own tables give.

    Every method raises InputError, with the file and the place, for a value that it cannot use.
    """

    def __init__(self, nodes: Nodes, damage: Sequence[Table], settings: Settings) -> None:
        self.nodes, self.options = nodes, settings.options
        options, table, links = settings.options, nodes.table, settings.network.links
        require([table, *links, *damage], options.demand_column)
        require([*links, *damage], options.link_demand_column)
        require([table, *links, *damage], options.chance_column)

        utility = table.column("utility", chosen=options.utility_column)
        demand = table.column(options.demand_column or "demand")
        if demand and not options.demand_column and (demand == utility or flow_unit(table, demand)):
            if demand != utility:
                self._tell_of_use(table, demand, "ignored" if utility else "taken as the utility")
            utility, demand = utility or demand, None
        if not utility and settings.has_flows and options.default_utility is None:
            utility = limit_in(table, "load", options)
        if not utility and settings.service == FEEDER:
            utility = table.column(*CUSTOMERS, chosen=options.customers_column)
        self.columns = {"utility": utility, "demand": demand}

        of_work = {table: demand} | {other: self._link_work(other) for other in links}
        self.numbers = Numbers([utility, *of_work.values()], options.decimal)
        self.work = Work({} if options.damage is not None else of_work, self.numbers, settings)
        if not settings.network.understood:
            for other, column in of_work.items():
                self._tell_of_unused(other, column)

    def stated(self, field: str) -> list[Amount | None]:
        """The utility or demand in each row of the nodes; None where it is blank."""
        table, about = self.nodes.table, partial(self.nodes.about, field=field)
        try:
            if field == "demand":
                return self.work.values(table, about)
            return self.numbers.column(table, table.use(field, self.columns[field]), about)
        except InputError as error:
            raise InputError(f"{error} If another column holds it, name that with --{field}-column.") from error

    def filled(self, field: str, links_are_cut: bool = False) -> list[Amount]:
        """Each node's utility or demand, with the default in the gaps. Joints have 0, among other nodes."""
        nodes = self.nodes
        default = getattr(self.options, f"default_{field}")
        amounts = self.stated(field)
        are_all_joints = not amounts and not (links_are_cut and default is None)
        amounts += [None if are_all_joints else 0] * nodes.joints
        gaps = [row for row, amount in enumerate(amounts) if amount is None]
        if gaps and default is None:
            if len(gaps) < len(nodes.table.rows):
                others = f", nor for {listed(repr(nodes.ids[row]) for row in gaps[1:])}" if gaps[1:] else ""
                raise InputError(
                    f"{nodes.table.where(gaps[0])} (id {nodes.ids[gaps[0]]!r}): no {field} that is a finite number"
                    f"{others}; fill it in, or set --default-{field}."
                )
            notice(f"No node has a {field}, so each is 1. {self._advice(field, links_are_cut)}".strip())
        fallback = 1 if default is None else cells.amount(default, f"--default-{field}")
        return [fallback if amount is None else amount for amount in amounts]

    def unit(self) -> str | None:
        """That of the utility, as its header says."""
        return unit_in_column(self.nodes.table, self.columns["utility"]) or None

    def _link_work(self, table: Table) -> Column | None:
        if column := table.column(self.options.link_demand_column or self.options.demand_column):
            return column
        column = table.column("demand")
        if column and flow_unit(table, column):
            self._tell_of_use(table, column, "ignored")
            return None
        return column

    def _tell_of_use(self, table: Table, column: Column, fate: str) -> None:
        notice(
            f"{table.file}: {column.header!r} is in {flow_unit(table, column)}, which is use and not repair work, so "
            f"it is {fate}; --utility-column and --demand-column settle it."
        )

    def _tell_of_unused(self, table: Table, work: Column | None) -> None:
        """Name the columns that look meant for a plan, and play no part in it."""
        options, utility, of_nodes = self.options, self.columns["utility"], table is self.nodes.table
        if not of_nodes and _has_amounts(table.column("utility")):
            notice(f"{table.file}: its utility is ignored; only nodes have a utility.")
        may_be_use = " If it is water use or power use, set --utility-column." if of_nodes and not utility else ""
        if options.damage is not None:
            if work and _has_amounts(work):
                notice(f"{table.file}: {work.header!r} is ignored, as --damage gives all the damage.{may_be_use}")
        elif not (work and (options.demand_column or (options.link_demand_column and not of_nodes))):
            others = [repr(other.header) for other in work_columns(table, bool(work)) if other not in (work, utility)]
            if others:
                option = "--demand-column" if of_nodes else "--link-demand-column"
                notice(f"{table.file}: {listed(others)} is ignored; if it is the repair work, set {option}.")
            if work and may_be_use and any(_has_word(_HYDRAULIC, header) for header in table.headers):
                notice(f"{table.file}: {work.header!r} is taken as repair work.{may_be_use}")

    def _advice(self, field: str, links_are_cut: bool) -> str:
        if field == "demand":
            return (
                "If only links are damaged, set --default-demand 0." if links_are_cut else "--damage lists what failed."
            )
        table = self.nodes.table
        likely = [
            h for h in table.headers if h not in table.used and _has_word(_USE, h) and _has_amounts(table.exactly(h))
        ]
        example = f", such as {likely[0]!r}" if likely else ""
        return f"--utility-column takes it from another column{example}." if likely or table.separator else ""


def work_columns(table: Table, plainly: bool = False) -> list[Column]:
    """Those whose header and numbers suggest repair work or damage; with `plainly`, only if the header says so."""
    found = []
    for header in table.headers:
        words, tells_time = words_of(header), _has_word(_TIME, header)
        is_long = tells_time or unit_in_header(table, Column(header, []))
        is_alone = len(set(words) - {"is"}) == 1
        is_plain = _has_word(_REPAIR, header) or (_has_word(_DAMAGE, header) and (is_long or is_alone))
        is_vague = tells_time or ("outage" in words and (is_long or is_alone))
        is_other = _has_word(_NOT_WORK, header) or ("crew" in words and not tells_time) or header in table.used
        if (is_plain or (is_vague and not plainly)) and not is_other:
            found.append(table.exactly(header))
    return list(filter(_has_amounts, found))


def chances(table: Table, chosen: str | None) -> list[Chance | None]:
    """None where there is none. A value that is no chance is kept with its place, since only advice needs it."""
    column = table.column(chosen) or table.column("chance")
    percent = bool(column and re.search("(?i)%|percent", column.header))
    return [
        None if cells.is_blank(value) else cells.chance(value, f"{table.where(row)}: the chance", percent)
        for row, value in enumerate(table.use("chance", column))
    ]


class Flows:
    """What the rules `flow` and `dc` read. Raises InputError, with the file and the place, for a bad value."""

    def __init__(self, nodes: Nodes, utility: Column | None, settings: Settings) -> None:
        self.settings, options = settings, settings.options
        self.columns: dict[tuple[Table, str], Column] = {}
        for field in LIMITS:
            tables = [nodes.table] if field in ("supply", "load") else settings.network.links
            require(tables, getattr(options, f"{field}_column"))
            self.columns |= {(table, field): column for table in tables if (column := limit_in(table, field, options))}
        self.numbers = Numbers(self.columns.values(), options.decimal)
        loads = self.columns.get((nodes.table, "load"), utility)
        units = [
            unit_in_column(table, column) for (table, field), column in self.columns.items() if field != "reactance"
        ]
        self.unit = unit_in_column(nodes.table, loads) or next(filter(None, units), "")
        self.supplies = self._values(nodes.table, "supply") + [None] * nodes.joints
        self._loads = self._values(nodes.table, "load")

    def add_limits(self, strands: Sequence[Strand]) -> dict[str, list[Any]]:
        """Give each link its own, and return the fields of the nodes."""
        network = self.settings.network
        for table in network.links:
            columns = {field: self._values(table, field) for field in ("capacity", "reactance")}
            if 0 in columns["capacity"] and table.separator and not network.understood:
                notice(
                    f"{table.where(columns['capacity'].index(0))}: a link whose capacity is 0 carries nothing; blank "
                    "means no limit."
                )
            columns["controllable"] = _flags(table, "controllable")
            columns["one_way"] = _flags(
                table, "one_way" if network.understood or network.ours else None
            )  # else it is for cars
            add_columns(strands, table, columns)
        for strand in strands:
            if strand.table not in network.links:  # a tie between two points at one place
                strand.add(reactance=0.0)
            elif "reactance" in strand.fields:
                strand.add(reactance=float(strand.fields["reactance"] * strand.share))
        return {"supply": self.supplies, "load": self._loads}

    def check(self, strands: Sequence[Strand]) -> None:
        """Raise InputError if the links lack what the rule needs."""
        lacking = [
            s for s in strands if "reactance" not in s.fields and not s.fields["controllable"] and len(s.ends) > 1
        ]
        if self.settings.service == DC and lacking:
            fault = f"{lacking[0].table.file} gives no reactance; add that column, or name it with --reactance-column"
            if (lacking[0].table, "reactance") in self.columns:
                fault = f"{lacking[0].where}: link {listed(lacking, 3)} has no reactance; fill it in (0 for a switch)"
            raise InputError(f"{fault}. --service {DC} needs one for each link, and --service {FLOW} does not.")
        if all(most is None for most in (*self.supplies, *(strand.fields.get("capacity") for strand in strands))):
            notice(
                f"{self.settings.source}: no node has a supply and no link a capacity, so nothing limits the flow; "
                "--supply-column and --capacity-column name them."
            )

    def _values(self, table: Table, field: str) -> list[Any]:
        """For each row, in the unit of the loads; None where there is none, or no limit."""
        column = self.columns.get((table, field))
        if not column:
            return [None] * len(table.rows)
        typed, unit = table.use(field, column), unit_in_column(table, column)
        if field == "reactance" or fold(unit) in ("", fold(self.unit)):
            scale: Amount = 1
        elif fold(unit) in IN_WATTS and fold(self.unit) in IN_WATTS:
            scale = Fraction(IN_WATTS[fold(unit)], IN_WATTS[fold(self.unit)])
        else:
            raise InputError(
                f"{table.file}: {column.header!r} is in {unit}, but other amounts are in {self.unit}; give supplies, "
                f"loads (--load-column) and capacities in one unit. {_NO_LIMITS}"
            )
        amounts = signed_amounts(self.numbers, table, typed, field)
        if fold(column.header).startswith("ratea"):  # as in MATPOWER, where 0 means no limit
            amounts = [amount or None for amount in amounts]
        return [amount and amount * scale for amount in amounts]


def signed_amounts(numbers: Numbers, table: Table, typed: Sequence[Any], field: str) -> list[Amount | None]:
    """None for a blank, and for no limit. Only a capacitor or a generator makes a field fall below 0."""
    if field in ("supply", "capacity"):
        typed = [None if _UNLIMITED.fullmatch(str(value)) else value for value in typed]

    def below_zero(value: Any) -> Amount | None:
        if field not in _SIGNED or (cells.coordinate(value) or 0) >= 0:
            return None
        return -numbers.amount(table, value.lstrip("-−") if isinstance(value, str) else -value, "it")

    try:
        return numbers.column(table, typed, lambda row: f"{table.where(row)}: the {field}", (), below_zero)
    except InputError as error:
        raise InputError(f"{error} {_NO_LIMITS}") from error


def ignored_limits(settings: Settings) -> str | None:
    """What a network holds that a plan under connectivity takes no account of, and the option that does."""
    network = settings.network

    def holds(tables: Sequence[Table], field: str) -> bool:
        try:
            return any(_has_amounts(limit_in(table, field, settings.options)) for table in tables)
        except InputError:  # two columns of one name are no fault while neither is read
            return True

    if not (holds(network.tables[:1], "supply") or holds(network.links, "capacity")):
        return None
    rule = DC if DC not in network.lacks and holds(network.links, "reactance") else FLOW
    return f"its supplies and capacities are ignored; --service {rule} plans within them"


def _flags(table: Table, name: str | None) -> list[bool]:
    values = table.use(str(name), table.column(name))
    return [bool(value) and cells.flag(value, f"{table.where(row)}: {name}") for row, value in enumerate(values)]


def _has_word(pattern: re.Pattern[str], header: str) -> bool:
    return any(map(pattern.fullmatch, words_of(header)))


def _has_amounts(column: Column | None) -> bool:
    values = column.values if column else []
    return any(
        cells.yes_or_no(value) is not False and (is_work(value) or cells.yes_or_no(value)) for value in values if value
    )
