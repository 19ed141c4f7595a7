"""The meaning of a network's rows: ids, links, amounts and the rest, checked with the place that they came from."""

import re
import reprlib
import unicodedata
from collections.abc import Hashable
from functools import cached_property
from pathlib import Path
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats.limits import MOST_LINKS, MOST_NODES
from gnnpr.formats.lookup import Lookup, as_id
from gnnpr.formats.tables import cells, headers
from gnnpr.formats.tables.headers import Columns
from gnnpr.formats.tables.table import Column, Network, Table, fold
from gnnpr.model.amounts import Amount
from gnnpr.model.chances import Chance
from gnnpr.model.problem import LAYERS
from gnnpr.model.records import Link

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,14}")


class Fields:
    """Every method raises InputError, with the file and the place, for a value that it cannot use."""

    def __init__(self, source: str, network: Network, chosen: Columns, decimal: str | None, notices: list[str]) -> None:
        self.network, self.chosen, self.decimal, self.notices = network, chosen, decimal, notices
        self.title = str(network.attribute("name", "label") or Path(source).stem).strip()
        self._ends = self._end_columns()
        if network.nodes is None:
            network.nodes = self._nodes_from_links()
        self.nodes, self.links = network.nodes, network.links
        for table, kind, most in (self.nodes, "nodes", MOST_NODES), (self.links, "links", MOST_LINKS):
            if len(table.rows) > most:
                raise InputError(f"{table.file} has more {kind} than the limit of {most:,}; plan a part of it.")
        headers.drop_totals(self.nodes, (end for column in self._ends for end in column), notices)
        if not self.nodes.rows:
            raise InputError(f"{self.nodes.file} has no nodes; add a row or an entry for each.")
        self.ids = self._read_ids()
        self.names = [_name(value) for value in self._values(self.nodes.column(*headers.NAME))]
        self.lookup = Lookup(self.ids, self.names)
        if network.directed:
            notices.append(f"{source} is directed; every link is taken to work both ways.")

    def positions(self) -> list[tuple[float, float] | None]:
        pairs: list[Any] = self._values(self.nodes.column("pos", "position"))
        for names in headers.COORDINATES:
            if all(axes := [self.nodes.column(name) for name in names]):
                pairs = list(zip(*map(self._values, axes), strict=True))
                break
        return [_position(pair) for pair in pairs]

    def controls(self) -> list[bool]:
        values = self._values(self.nodes.column(*headers.CONTROL))
        return [
            value is not None and cells.flag(value, self._about(row, "control")) for row, value in enumerate(values)
        ]

    def layers(self, has_control: bool) -> list[str | None]:
        values = self._values(self.nodes.column("layer"))
        layers = [None if cells.is_blank(value) else fold(str(value)) for value in values]
        if any(layers) and has_control and not set(layers) & set(LAYERS):
            self.notices.append(f"{self.nodes.file}: layer is ignored, as it is never {' or '.join(LAYERS)}.")
            return [None] * len(layers)
        for row, layer in enumerate(layers if any(layers) else []):
            if layer not in LAYERS:
                shown = reprlib.repr(values[row]) if layer else "missing"
                raise InputError(f"{self._about(row, 'layer')} is {shown}; write {' or '.join(LAYERS)}.")
        return [layer or None for layer in layers]

    def amounts(self, field: str) -> list[Amount | None]:
        """Each node's utility or demand; None where it is blank."""
        column, amounts = self._amount_columns[field], list[Amount | None]()
        for row, value in enumerate(self._values(column)):
            try:
                amounts.append(None if cells.is_blank(value) else self._amount(self.nodes, value, "it"))
            except InputError as error:
                other = column and self.nodes.separator is not None and not getattr(self.chosen, field)
                meaning = "repair work" if field == "demand" else "service a step"
                hint = f" If another column holds the {meaning}, name it with --{field}-column." if other else ""
                raise InputError(f"{self._about(row, field)}{str(error).removeprefix('it')}{hint}") from error
        return amounts

    def filled(self, field: str, default: object) -> list[Amount]:
        """Each node's utility or demand, with the default in the gaps."""
        amounts = self.amounts(field)
        lacking = [row for row, amount in enumerate(amounts) if amount is None]
        if lacking and default is None:
            if len(lacking) < len(amounts):
                rows = listed(f"{self.nodes.places[row]} (id {self.ids[row]!r})" for row in lacking)
                raise InputError(
                    f"{self.nodes.file}, {self.nodes.unit} {rows}: no {field}; fill it in, or set --default-{field}."
                )
            hint = f" --{field}-column takes it from a column of another name." if self.nodes.separator else ""
            self.notices.append(f"No node has a {field}, so each is 1.{hint}")
        fallback = 1 if default is None else cells.amount(default, f"--default-{field}")
        return [fallback if amount is None else amount for amount in amounts]

    def chances(self, table: Table, default: Chance) -> list[Chance]:
        """A value that is no chance is kept with its place, since only advice needs it."""
        column = self._chance_columns[table is self.links]
        percent = bool(column and "%" in column.header)
        return [
            default if cells.is_blank(value) else cells.chance(value, f"{table.where(row)}: the chance", percent)
            for row, value in enumerate(self._values(column, table))
        ]

    @cached_property
    def _chance_columns(self) -> list[Column | None]:
        columns = [table.column(self.chosen.chance or "chance") for table in (self.nodes, self.links)]
        if self.chosen.chance and not any(columns):
            self.nodes.column(chosen=self.chosen.chance)
        return [
            column or table.column("chance") for column, table in zip(columns, (self.nodes, self.links), strict=True)
        ]

    def _link_ids(self) -> list[Hashable]:
        ids = [as_id(value) for value in self._values(self.links.column(*headers.LINK_ID), self.links)]
        given = [link for link in ids if link is not None]
        counted = any(all(str(link) == str(n) for n, link in enumerate(ids, first)) for first in (0, 1))
        return ids if len(set(given)) == len(given) and not counted else [None] * len(ids)

    def link_records(self, layers: list[str | None], default_chance: Chance = 1) -> list[Link]:
        layer_of = dict(zip(self.ids, layers, strict=True))
        known = {node if self.network.typed_ids else str(node): node for node in self.ids}
        demands = self._values(self._amount_columns["link"], self.links)
        supporters = self._values(self.links.column("supporter"), self.links)
        chances, ids = self.chances(self.links, default_chance), self._link_ids()
        records, inexact = [], list[str]()
        for row, (a, b, demand, supporter) in enumerate(zip(*self._ends, demands, supporters, strict=False)):
            a, b = (
                known[end] if type(end) in (str, int) and end in known else self._end(row, end, inexact)
                for end in (a, b)
            )
            if not cells.is_blank(demand):
                demand = self._amount(self.links, demand, f"{self.links.where(row)}: the demand of link {a!r} – {b!r}")
            else:
                demand = 0
            if supporter is not None:
                supporter = self._supporter(row, supporter, (a, b), layer_of[a] != layer_of[b])
            records.append(Link(a, b, demand, supporter, chances[row] if demand else 1, ids[row]))
        if inexact:
            self.notices.append(inexact[0] + (f" So are {len(inexact) - 1:,} more." if len(inexact) > 1 else ""))
        return records

    def _end_columns(self) -> list[list[Any]]:
        links = self.network.links
        for source, target in headers.ENDS if links.rows else []:
            a = links.column(source, chosen=self.chosen.source)
            b = links.column(target, chosen=self.chosen.target)
            if a and b:
                if a.values[-1] in (None, "") or b.values[-1] in (None, ""):
                    headers.drop_totals(links, (), self.notices)
                return [a.values[: len(links.rows)], b.values[: len(links.rows)]]
        if links.rows:
            raise InputError(f"{links.where(0)}: a link needs a source and a target; add them.")
        return [[], []]

    def _nodes_from_links(self) -> Table:
        nodes, seen = Table(self.network.links.file, self.network.links.unit), set()
        for place, *ends in zip(self.network.links.places, *self._ends, strict=True):
            for end in ends:
                if end not in (None, "") and str(end) not in seen:
                    seen.add(str(end))
                    nodes.add({"id": end}, place)
        return nodes

    def _read_ids(self) -> list[Hashable]:
        values = self._values(self.nodes.column(*headers.ID, chosen=self.chosen.id))
        ids = [as_id(value) for value in values]
        if not self.network.typed_ids:
            ids = [None if value in (None, "") or isinstance(value, list) else str(value) for value in values]
            if all(isinstance(text, str) and _WHOLE.fullmatch(text) for text in ids):
                ids = [int(str(text)) for text in ids]
        first_row: dict[Hashable, int] = {}
        for row, node in enumerate(ids):
            if node is None:
                shown = "missing" if values[row] in (None, "") else reprlib.repr(values[row])
                raise InputError(f"{self.nodes.where(row)}: the node's id is {shown}; give it a text or a number.")
            if (first := first_row.setdefault(node, row)) != row:
                raise InputError(
                    f"{self.nodes.where(row)}: the id {node!r} is used twice, first in {self.nodes.unit} "
                    f"{self.nodes.places[first]}; give each node its own."
                )
        return ids

    def _end(self, row: int, typed: object, inexact: list[str]) -> Hashable:
        where = self.links.where(row)
        if typed in (None, ""):
            raise InputError(f"{where}: a link needs a source and a target; fill in both, or remove it.")
        if len(found := self.lookup.by_id(typed)) != 1:
            raise InputError(
                f"{where}: the link ends at {reprlib.repr(typed)}, which is not the id of a node; "
                f"add the node or fix the link.{self.lookup.suggestion(typed)}"
            )
        if found[0] != as_id(typed) and str(found[0]) != str(typed):
            inexact.append(f"{where}: {typed!r} is taken as the node {found[0]!r}.")
        return found[0]

    def _supporter(self, row: int, typed: object, ends: tuple[Hashable, Hashable], between_layers: bool) -> Hashable:
        named = [node for node in self.lookup.by_id(typed) or self.lookup.by_name(typed) if node in ends]
        if not named and (cells.is_blank(typed) or fold(str(typed)) in ("both", "mutual")):
            return None
        if len(named) != 1 or not between_layers:
            raise InputError(
                f"{self.links.where(row)}: the supporter of link {ends[0]!r} – {ends[1]!r} is {reprlib.repr(typed)}; "
                "it must be blank, or one end of a link between the two layers."
            )
        return named[0]

    @cached_property
    def _amount_columns(self) -> dict[str, Column | None]:
        columns = {name: self.nodes.column(name, chosen=getattr(self.chosen, name)) for name in ("utility", "demand")}
        return columns | {"link": self.links.column(self.chosen.demand or "", "demand", chosen=self.chosen.link_demand)}

    @cached_property
    def _proven_marks(self) -> set[str]:
        return cells.decimal_marks(v for column in self._amount_columns.values() if column for v in column.values)

    def _amount(self, table: Table, value: object, what: str) -> Amount:
        if not isinstance(value, str) or value.isdecimal():
            return cells.amount(value, what)
        mark = self.decimal
        if not mark and len(self._proven_marks) == 1:
            (mark,) = self._proven_marks
        elif not mark and not self._proven_marks and "," not in value and table.separator != ";":
            mark = "."  # semicolons are the sign of a language in which points part thousands
        return cells.amount(value, what, mark)

    def _values(self, column: Column | None, table: Table | None = None) -> list[Any]:
        return column.values if column else [None] * len((table or self.nodes).rows)

    def _about(self, row: int, field: str) -> str:
        return f"{self.nodes.where(row)}: the {field} of node {self.ids[row]!r}"


def _name(value: object) -> str | None:
    return None if value is None else unicodedata.normalize("NFC", str(value).replace("\xa0", " ").strip()) or None


def _position(pair: object) -> tuple[float, float] | None:
    if isinstance(pair, str):
        pair = pair.strip("[]() ").replace(",", " ").split()
    if not isinstance(pair, list | tuple) or len(pair) < 2:
        return None
    x, y = cells.coordinate(pair[0]), cells.coordinate(pair[1])
    return None if x is None or y is None else (x, y)
