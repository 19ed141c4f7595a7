"""A network while it is read: its settings, its nodes, and its links as the files list them."""

import re
import reprlib
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats import cells
from gnnpr.formats.cells import BLANK
from gnnpr.formats.columns import (
    CONTROL,
    COUNTED,
    NAME,
    flow_unit,
    limit_in,
    names_switched_ends,
    positions_in,
    spellings,
    unit_in_column,
)
from gnnpr.formats.lookup import Lookup, as_id, label
from gnnpr.formats.notices import notice
from gnnpr.formats.tables import Column, Network, Point, Shape, Table, fold
from gnnpr.formats.times import step_of
from gnnpr.model.amounts import Amount, Chance, UnreadChance
from gnnpr.model.records import (
    CONNECTED,
    DC,
    FEEDER,
    FLOW,
    LAYERS,
    NAMED_RULES,
    PRESSURE,
    TRAFFIC,
    Link,
    Node,
    Switch,
    checked_service,
)
from gnnpr.model.roster import Clock, Crew, checked_roster, looks_like_roster
from gnnpr.model.traffic import looks_like_traffic
from gnnpr.options import Options

_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,14})(\.0)?")  # a data frame with gaps saves 7 as 7.0
_BUS_KINDS = {"slack": True, "pv": True, "pq": False}  # what PyPSA calls control: the first two have generators


class Settings:
    """The arguments of a Problem beside its network: those that the user gives, or else the graph's attributes.

    Outside gnnpr's own scenario file an attribute may mean something else, so one that is not of our kind is passed
    over. Raises InputError for a value that it cannot use.
    """

    def __init__(self, source: str, network: Network, options: Options) -> None:
        self.source, self.network, self.options = source, network, options
        self.resources = self._setting("resources", cells.resources, 1)
        if options.crews is None and any(map(str.isalpha, str(network.attribute("crews") or ""))):
            notice(f"{source}: the graph's crews is no count, so it is ignored; --crews gives one.")
            self.crews = (1,)
        else:
            self.crews = self._setting("crews", cells.crews, 1)

        is_named = bool(options.service or network.ours or network.attribute("service") in NAMED_RULES)
        self.service = self._setting("service", checked_service, CONNECTED) if is_named else self._physics()
        own = network.attribute("traffic")
        self.traffic = options.traffic or (own if isinstance(own, Table) or looks_like_traffic(own) else None)
        # Whoever names a control node for a network that brings its own traffic wants that node reached.
        if self.traffic and not options.service and (options.traffic or (not is_named and options.control is None)):
            self.service = TRAFFIC
        if lack := network.lacks.get(str(self.service)):
            raise InputError(lack)
        if self.service == PRESSURE and not network.hydraulics:
            raise InputError(f"{source} has no hydraulics; --service {PRESSURE} needs an EPANET model (.inp).")
        for rule, text in network.notices_under:
            if rule == self.service:
                notice(text)
        self.has_flows = network.ours or self.service in (FLOW, DC, FEEDER, TRAFFIC)  # else `capacity` is anything
        self.lists_switches = True  # as `add_switches` finds; otherwise the links that are off are the ties

        self.roster = self._own_roster()
        self.has_terms = bool(network.ours or options.roster is not None or self.roster)  # skills, crews and starts
        self.clock = clock if isinstance(clock := network.attribute("clock"), Clock) else None
        self.step_length = step if isinstance(step := network.attribute("steplength"), timedelta) else None
        self.step = self.clock.step if self.clock else self.step_length  # None where nothing gives steps a length
        if options.clock or options.step_length or (options.on_crews_or_time and not self.step):
            self.step = step_of(options)

        chance = 1 if options.default_chance is None else options.default_chance
        self._usual_chance = cells.chance(chance, "--default-chance")
        if isinstance(self._usual_chance, UnreadChance):
            raise InputError(self._usual_chance.message)

    def chance(self, stated: Chance | None, work: Amount) -> Chance:
        """That an element is damaged. The user's default is for those that have work and state none."""
        if stated is None:
            return self._usual_chance if work else 1
        return stated

    def arguments(self) -> dict[str, Any]:
        names = "resources", "crews", "service", "roster", "clock", "step_length"
        own = {name: getattr(self, name) for name in names}
        travel = self.network.attribute("travel") if self.roster or self.network.ours else None
        own["least_voltage"] = self.network.attribute("leastvoltage") if self.network.ours else None
        return own | {"travel": travel, "hydraulics": self.network.hydraulics}

    def plain_fields(self, table: Table, record: type[Node] | type[Link]) -> dict[str, list[Any]]:
        """The columns that need no reading, since a scenario file gives them as they are."""
        names = record._fields[record._fields.index("not_before") + 1 :] if self.network.ours else ()
        names += ("equipment",) * self.network.understood
        return {name: table.use(name, table.exactly(name)) for name in names if name in table.cells}

    def _setting(self, name: str, read: Callable[[Any], Any], default: Any) -> Any:
        given, stated = getattr(self.options, name), self.network.attribute(name)
        if given is not None:
            return read(given)
        try:
            return read(default if stated is None else stated)
        except InputError as error:
            raise InputError(
                f"{self.source}: the graph's {name} cannot be used, as {error} Fix it, or set --{name}."
            ) from error

    def _physics(self) -> str:
        """The rule where none is named: the network's own, as far as its files give what that needs."""
        network, nodes = self.network, self.network.nodes
        if network.is_feeder or any(names_switched_ends(table.column("switch")) for table in network.links):
            return FEEDER
        if network.hydraulics:
            return PRESSURE
        if not nodes:
            return CONNECTED
        if not (nodes.column("load") if network.understood else self._gives_supplies(nodes)):
            return CONNECTED
        has_reactance = []
        for table in network.links:
            reactances = table.use("reactance", limit_in(table, "reactance", self.options))
            for reactance, controllable in zip(reactances, table.values("controllable"), strict=True):
                has_reactance.append(not cells.is_blank(reactance) or cells.yes_or_no(controllable))
        if all(has_reactance) and DC not in network.lacks:
            return DC
        return CONNECTED if network.understood else FLOW

    def _gives_supplies(self, nodes: Table) -> bool:
        """Whether a table of one layer has supplies, and loads to set against them. Customers are no megawatts."""
        supplies = limit_in(nodes, "supply", self.options)
        layers = nodes.column("layer")
        if nodes.separator is None or not supplies or not any(map(cells.is_number, supplies.values)):
            return False
        if layers and spellings(layers.values) & set(LAYERS):
            return False
        loads = limit_in(nodes, "load", self.options) or nodes.column(self.options.utility_column or "utility")
        if not loads and (demand := nodes.column("demand")) and flow_unit(nodes, demand):
            loads = demand
        unit = unit_in_column(nodes, loads)
        limits = {unit_in_column(table, limit_in(table, "capacity", self.options)) for table in self.network.links}
        return bool(loads) and (fold(unit) not in COUNTED or {unit_in_column(nodes, supplies), *limits} <= {unit, ""})

    def _own_roster(self) -> tuple[Crew, ...]:
        stated = self.network.attribute("roster")
        try:
            return checked_roster(stated) if self.network.ours or looks_like_roster(stated) else ()
        except InputError as error:
            if self.network.ours:
                raise InputError(f"{self.source}: {error}") from error
            notice(f"{self.source}: the graph's roster is ignored, as {error}")
            return ()


class Nodes:
    """A node for each row of `table`, and after them the joints: the places where lines meet without a point.

    Raises InputError, with the file and the place, for a value that it cannot use.
    """

    def __init__(self, table: Table, column: Column | None, typed: bool, by_place: bool) -> None:
        """With `by_place`, a node that has no id is called by its coordinates."""
        self.table = table
        self.positions = positions_in(table)
        values = table.use("id", column)
        if by_place:
            places = zip(values, self.positions, strict=True)
            values = [_place_id(place) if place and value in BLANK else value for value, place in places]
        self.spellings, self.ids = values, as_ids(values, typed)
        self.names = list(map(_name, table.use("name", table.column(*NAME))))
        self.joints = 0
        first_row: dict[Hashable, int] = {}
        for row, node in enumerate(self.ids):
            if node is None or str(node).startswith(cells.UNCOMPUTED):
                cells.check_computed(node, f"{table.where(row)}: the node's id", "a text or a number")
                shown = "missing" if values[row] in BLANK else reprlib.repr(values[row])
                raise InputError(f"{table.where(row)}: the node's id is {shown}; give it a text or a number.")
            if first_row.setdefault(node, row) != row:
                earlier = table.where(first_row[node]).removeprefix(f"{table.file}, ")
                raise InputError(
                    f"{table.where(row)}: the id {node!r} is used twice, first in {earlier}; give each node its own, "
                    "or name another column with --id-column."
                )

    def add_joints(self, places: Sequence[Point]) -> list[Hashable]:
        """Returns their ids."""
        taken = set(self.ids)
        for node in map(_place_id, places):
            while node in taken:
                node += "'"
            taken.add(node)
            self.ids.append(node)
        self.names += [None] * len(places)
        self.positions += places
        self.joints += len(places)
        vars(self).pop("lookup", None)
        return self.ids[len(self.table.rows) :]

    @cached_property
    def lookup(self) -> Lookup:
        return Lookup(self.ids, self.names)

    def about(self, row: int, field: str) -> str:
        return f"{self.table.where(row)}: the {field} of node {self.ids[row]!r}"

    def controls(self) -> list[bool]:
        values = self.table.use("control", self.table.column(*CONTROL))
        kinds = {text.casefold() for text in set(map(str, values)) if not cells.is_blank(text)}
        if kinds and kinds <= _BUS_KINDS.keys():
            notice(f"{self.table.file}: Slack and PV buses are the control nodes; --control names others.")
            values = [_BUS_KINDS.get(str(value).casefold()) for value in values]
        try:
            flags = [bool(value) and cells.flag(value, self.about(row, "control")) for row, value in enumerate(values)]
        except InputError as error:
            raise InputError(f"{error} If the column means something else, name the nodes with --control.") from error
        return flags + [False] * self.joints

    def chosen(self, control: Any, source: str) -> list[bool]:
        """The control nodes that the user has named, by id or by name."""
        is_one = isinstance(control, str) or not isinstance(control, Iterable)
        found = set()
        for typed in [control] if is_one or (isinstance(control, tuple) and self.lookup.by_id(control)) else control:
            node = self.lookup.find(typed, f"{source}: the control node")
            named = self.lookup.by_name(typed)
            found.add(node)
            if named and node not in named:
                other = label(named[0], self.lookup.names[named[0]])
                notice(f"The control node {typed!r} is taken as an id, not as the name of node {other}.")
        return [node in found for node in self.ids]

    def layers(self, has_control: bool) -> Sequence[str | None]:
        column = self.table.column("layer")
        layers = [None if cells.is_blank(value) else fold(str(value)) for value in column.values] if column else []
        is_foreign = set(layers).isdisjoint(LAYERS)
        if any(layers) and is_foreign and has_control:
            notice(f"{self.table.file}: layer is ignored, as it is never function or infrastructure.")
        if not any(layers) or (is_foreign and has_control):
            return [None] * len(self.ids)
        for row, value in enumerate(self.table.use("layer", column)):
            if layers[row] not in LAYERS:
                shown = reprlib.repr(value) if layers[row] else "missing"
                hint = " If it means something else, set --control." if is_foreign else ""
                raise InputError(f"{self.about(row, 'layer')} is {shown}; write function or infrastructure.{hint}")
        return layers + [LAYERS[1]] * self.joints


def as_ids(values: Sequence[Any], typed: bool) -> list[Hashable]:
    """None where there is none. Unless they are `typed`, they are text, or integers if all are."""
    if typed:
        return list(map(as_id, values))
    texts = [None if value in BLANK or isinstance(value, list | dict) else str(value) for value in values]
    if all(text is None or _WHOLE.fullmatch(text) for text in texts):
        whole = [text and int(text.removesuffix(".0")) for text in texts]
        if len(set(whole)) == len(set(texts)):
            return list(whole)
    return list(texts)


def _place_id(place: Point) -> str:
    return ",".join(f"{axis + 0.0:.7f}".rstrip("0").rstrip(".") for axis in place)


def _name(value: object) -> str | None:
    if value is None or value != value:
        return None
    return unicodedata.normalize("NFC", str(value).replace("\xa0", " ").strip()) or None


Terms = Mapping[str, Any]  # what a row says of its job beside the work, as fields of a Node or a Link
NO_TERMS: Terms = {}


@dataclass(eq=False, slots=True)
class Strand:
    """A row of a table of links, or a stretch of it where a line on a map passes through nodes."""

    table: Table
    row: int
    source: Hashable
    target: Hashable
    shape: Shape | None = None
    share: Amount = 1  # of its row's work
    id: Hashable | None = None
    demand: Amount = 0
    chance: Chance | None = None
    fields: Terms = field(default_factory=lambda: NO_TERMS)  # the further ones of its Link; shared while it is empty
    report: Any = None  # the row of the damage list that cuts it

    @property
    def ends(self) -> frozenset[Hashable]:
        return frozenset((self.source, self.target))

    @property
    def where(self) -> str:
        return self.table.where(self.row)

    @property
    def switches(self) -> tuple[Switch, ...]:
        return self.fields.get("switches", ())

    def add(self, **fields: Any) -> None:
        if fields:
            self.fields = {**self.fields, **fields}

    def record(self, settings: Settings) -> Link:
        chance = settings.chance(self.chance, self.demand)
        return Link(self.source, self.target, self.demand, chance=chance, id=self.id, **self.fields)

    def __str__(self) -> str:
        ends = f"{self.source!r} – {self.target!r}"
        return ends if self.id is None else f"{self.id!r} ({ends})"


def add_columns(strands: Iterable[Strand], table: Table, columns: dict[str, list[Any]]) -> None:
    """Give the links of a table the fields that their rows fill."""
    for strand in of_table(strands, table) if columns else ():
        strand.add(**{name: values[strand.row] for name, values in columns.items() if values[strand.row] is not None})


def of_table(strands: Iterable[Strand], table: Table) -> list[Strand]:
    return [strand for strand in strands if strand.table is table]
