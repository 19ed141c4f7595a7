"""The columns of utility, repair work and chance, and the numbers in them."""

import re
from collections.abc import Sequence
from functools import cached_property, partial

from gnnpr.errors import InputError, listed
from gnnpr.formats.jobs import Work
from gnnpr.formats.meaning import unused
from gnnpr.formats.meaning.nodes import Nodes
from gnnpr.formats.meaning.settings import Settings
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.numbers import Numbers
from gnnpr.formats.tables.table import Column, Table, fold, unit_of, words_of
from gnnpr.model.amounts import Amount, Chance

_FLOW = re.compile(
    r"(?i).*(?:/| per )\s*(?:s|sec|min|h|hr|hour|d|day|a|yr|year)|[kmg]?(?:w|va|var|wh|bps|bit)|p\.?u\.?|m3|l|ml|gal"
    r"|litres?|liters?|gallons?|lps|lpm|gpm|gpd|i?mgd|cfs|cm[shd]|mld|afd|erlangs?|(?:l|m3)[ .·]?[shd][-−]1"
    r"|trips|veh(?:icles)?|vph"
)
_USE = re.compile(r"demand|load|customers|population|households|homes|consumption|users|priority|pd|mw|kw")


class Amounts:
    """Every method raises InputError, with the file and the place, for a value that it cannot use."""

    def __init__(self, nodes: Nodes, damage: Sequence[Table], settings: Settings, load: Column | None) -> None:
        """Where the nodes have no utility, their `load` stands for it."""
        options, network = settings.options, settings.network
        self.nodes, self.settings, self.options, self.notices = nodes, settings, options, nodes.notices
        chosen, table, links = options.chosen, nodes.table, network.links
        for name, tables in (
            (chosen.demand, [table, *links, *damage]),
            (chosen.link_demand, [*links, *damage]),
            (chosen.chance, [table, *links, *damage]),
        ):
            if name and not any(other.column(name) for other in tables):
                next((other for other in tables if len(other.headers) > 1), tables[0]).column(chosen=name)
        utility, demand = table.column("utility", chosen=chosen.utility), _named(table, chosen.demand or "demand")
        if demand and not chosen.demand and (unit := flow_unit(table, demand)):
            role = "ignored" if utility else "taken as the utility"
            if demand != utility:
                self.notices.append(
                    f"{table.file}: {demand.header!r} is in {unit}, which is use and not repair work, so it is {role}; "
                    "--utility-column and --demand-column settle it."
                )
            utility, demand = utility or demand, None
        utility = utility or (load if options.default_utility is None else None)
        if demand == utility and not chosen.demand:
            demand = None
        self.columns = {"utility": utility, "demand": demand}
        self.link_columns = {other: self._link_column(other) for other in links}
        self.numbers = Numbers([utility, demand, *self.link_columns.values()], options.decimal)
        if network.understood:
            return
        self.notices += unused.of_nodes(table, utility, demand, options)
        for other, column in self.link_columns.items():
            self.notices += unused.of_links(other, column, options)

    def _link_column(self, table: Table) -> Column | None:
        chosen = self.options.chosen
        if column := _named(table, chosen.link_demand or chosen.demand):
            return column
        column = table.column("demand")
        if column and (unit := flow_unit(table, column)):
            self.notices.append(
                f"{table.file}: {column.header!r} is in {unit}, which is use and not repair work, so it is ignored; "
                "--link-demand-column settles it."
            )
            return None
        return column

    def stated(self, field: str) -> list[Amount | None]:
        """The utility or demand in each row of the nodes; None where it is blank."""
        table, column, about = self.nodes.table, self.columns[field], partial(self.nodes.about, field=field)
        try:
            if field == "demand":
                return self.work.values(table, about)
            return self.numbers.column(table, table.use(field, column), about)
        except InputError as error:
            other = column and table.separator is not None and not getattr(self.options.chosen, field)
            meaning = "repair work" if field == "demand" else "service a step"
            hint = f" If another column holds the {meaning}, name it with --{field}-column." if other else ""
            raise InputError(f"{error}{hint}") from error

    @cached_property
    def work(self) -> Work:
        columns = {self.nodes.table: self.columns["demand"]} | self.link_columns
        return Work(columns, self.numbers, self.settings)

    def filled(self, field: str, links_are_cut: bool = False) -> list[Amount]:
        """Each node's utility or demand, with the default in the gaps. Joints have 0, among other nodes."""
        nodes, default, amounts = self.nodes, getattr(self.options, f"default_{field}"), self.stated(field)
        bare = not amounts and not (field == "demand" and links_are_cut and default is None)
        amounts += [None if bare else 0] * nodes.joints
        lacking = [row for row, amount in enumerate(amounts) if amount is None]
        if lacking and default is None:
            if len(lacking) < len(nodes.table.rows):
                raise self._gap(field, lacking)
            self.notices.append(f"No node has a {field}, so each is 1.{self._advice(field, links_are_cut)}")
        fallback = 1 if default is None else cells.amount(default, f"--default-{field}")
        return [fallback if amount is None else amount for amount in amounts]

    def _gap(self, field: str, rows: list[int]) -> InputError:
        table, fix = self.nodes.table, f"fill it in, or set --default-{field}."
        value = table.use(field, self.columns[field])[rows[0]]
        if str(value).casefold() == "nan":
            return InputError(f"{self.nodes.about(rows[0], field)} is NaN, a gap and no finite number; {fix}")
        file = table.where(rows[0]).rpartition(", ")[0]
        shown = listed(f"{table.places[row]} (id {self.nodes.ids[row]!r})" for row in rows)
        return InputError(f"{file}, {table.unit} {shown}: no {field}; {fix}")

    def _advice(self, field: str, links_are_cut: bool) -> str:
        table = self.nodes.table
        if field == "demand":
            return (
                " If only links are damaged, set --default-demand 0."
                if links_are_cut
                else " --damage lists what failed."
            )
        likely = [h for h in table.headers if h not in table.used and any(map(_USE.fullmatch, words_of(h)))]
        if likely := [header for header in likely if unused.has_amounts(table.exactly(header))]:
            return f" --utility-column takes it from another column, such as {likely[0]!r}."
        return " --utility-column takes it from a column of another name." if table.separator else ""


def chances(table: Table, chosen: str | None) -> list[Chance | None]:
    """None where there is none. A value that is no chance is kept with its place, since only advice needs it."""
    column = _named(table, chosen) or table.column("chance")
    if not column:
        return [None] * len(table.rows)
    percent = bool(re.search("%|percent", column.header, re.IGNORECASE))
    return [
        None if cells.is_blank(value) else cells.chance(value, f"{table.where(row)}: the chance", percent)
        for row, value in enumerate(table.use("chance", column))
    ]


def _named(table: Table, name: str | None) -> Column | None:
    """As `--…-column` finds it, but None where this table lacks it."""
    return table.column(chosen=name) if name and (name in table.headers or table.column(name)) else None


def flow_unit(table: Table, column: Column) -> str | None:
    units = unit_of(column.header), table.units.get(column.header, "").strip("()[] ")
    return next((unit for unit in units if fold(unit) and _FLOW.fullmatch(unit)), None)
