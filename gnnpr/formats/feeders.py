"""What the rule `feeder` reads beside the network: switches and their positions, electrical data, and customers.

A model's reader puts these in the same columns, with their units, as a user would.
"""

import re
from collections import Counter
from collections.abc import Sequence
from math import isnan, nan, sqrt
from typing import Any, NamedTuple

from gnnpr.errors import InputError, listed
from gnnpr.formats import cells
from gnnpr.formats.columns import CUSTOMERS, IN_WATTS, LIMITS, SWITCH_ENDS, unit_in_column
from gnnpr.formats.elements import Places
from gnnpr.formats.fields import signed_amounts
from gnnpr.formats.grid import BASE_MVA
from gnnpr.formats.lookup import grouped, loose
from gnnpr.formats.network import Nodes, Settings, Strand
from gnnpr.formats.notices import notice
from gnnpr.formats.states import SWITCHED, is_switch, positions
from gnnpr.formats.tables import Numbers, Table, fold
from gnnpr.model.amounts import UnreadChance
from gnnpr.model.records import FEEDER, Switch
from gnnpr.options import Options
from gnnpr.service.zones import with_normal_state

_ITSELF = "itself"  # in place of an end, where the link is the switch
_POWER = {unit: watts / 1e6 for unit, watts in IN_WATTS.items()} | {"kvar": 1e-3, "mvar": 1, "": 1}
_AMPERES = {"a": 1e-3, "amps": 1e-3, "ka": 1}
_IMPEDANCE = dict.fromkeys(("pu", "ohm", "ohmkm", ""), 1)
# Of each field: the words that head its column, and the factor of each unit that may follow them.
_OF_NODES = {
    "load": ("|".join([*LIMITS["load"], "p"]), _POWER),
    "reactive_load": ("reactiveload|reactivepower|q|qd|qload", _POWER),
    "generation": ("generation", _POWER),
    "supply": ("supply", _POWER),
    "voltage": ("voltage|vm|v", {"pu": 1}),
    "customers": ("|".join(CUSTOMERS), {"": 1}),
}
_OF_LINKS = {
    "capacity": ("|".join([*LIMITS["capacity"], "ampacity|maxi|imax"]), _POWER | _AMPERES),
    "resistance": ("resistance|r", _IMPEDANCE),
    "reactance": ("reactance|x", _IMPEDANCE),
    "susceptance": ("susceptance", {"pu": 1}),
    "ratio": ("ratio", {"pu": 1}),
}
_AIDS = {"kv": ("(base|nominal)?(voltage)?|vn", {"kv": 1}), "length": ("length", {"km": 1, "m": 1e-3})}
_FIELDS = _OF_NODES | _OF_LINKS | _AIDS


def add_switches(strands: Sequence[Strand], nodes: Nodes, settings: Settings) -> None:
    """Give each link its switches. Raises InputError for a cell of the column `switch` that names no end.

    A network that lists none has one at every end, and its links that are out of service are its ties.
    """
    network, chosen = settings.network, settings.options.status_column
    node_of = dict(zip(map(loose, nodes.table.values(nodes.table.key)), nodes.ids, strict=False))
    for link in strands:
        stated = (switch._replace(node=node_of.get(switch.node)) for switch in link.table.switches.get(link.row, ()))
        link.switches = tuple(switch for switch in stated if switch.node in link.ends)
    _add_those_at_points(strands, nodes, chosen)

    rows = grouped(((link.table, link.row), link) for link in strands)  # a line on a map may have several stretches
    ends = {table: _switched_ends(table) for table in network.links}
    settings.lists_switches = any(link.switches for link in strands) or any(map(any, ends.values()))
    for table in network.links:
        table.cells.pop(SWITCHED, None)
    states = {table: positions(table, chosen, not settings.lists_switches) for table in network.links}
    uses: Counter[str] = Counter()
    for (table, row), stretches in rows.items():
        first, last, (closed, closed_now) = stretches[0], stretches[-1], states[table][row]
        own = ends[table][row] if settings.lists_switches else "both"
        if not own and False in states[table][row]:  # what is open has a switch
            own = "target"
        name = f"{first.source}–{last.target}" if first.id is None else first.id
        uses[name] += 1
        name = f"{name} ({uses[name]})" if uses[name] > 1 else name
        if own == _ITSELF:
            first.id = name = f"switch {name}" if isinstance(name, int) else name
            first.switches += (Switch(name, first.source, closed, closed_now),)
        if own in ("source", "both"):  # one open switch makes a tie, but a fault is isolated at both ends
            is_operated = own == "source" or first.demand
            state = (closed or own == "both", closed_now) if is_operated else ()
            first.switches += (Switch(f"{name} at {first.source}", first.source, *state),)
        if own in ("target", "both"):
            last.switches += (Switch(f"{name} at {last.target}", last.target, closed, closed_now),)


def _switched_ends(links: Table) -> list[str | None]:
    """For each row, by the column `switch`; without one, the rows whose kind is a switch are one themselves."""
    column = links.column("switch")
    if not column or column.header in links.used:  # in a table of switches, it heads their ids
        return [_ITSELF if is_switch(links, row) else None for row in links.rows]
    words = SWITCH_ENDS | {True: _ITSELF, False: None}
    found = []
    for row, typed in enumerate(links.use("switch", column)):
        flag = False if cells.is_blank(typed) else cells.yes_or_no(typed)
        if (word := fold(str(typed)) if flag is None else flag) not in words:
            raise InputError(f"{links.where(row)}: the switch is {typed!r}; write source, target, both or nothing.")
        found.append(words[word])
    return found


def _add_those_at_points(strands: Sequence[Strand], nodes: Nodes, chosen: str | None) -> None:
    """A switch that is drawn as a point parts all the links that meet there."""
    links_at = grouped((end, link) for link in strands for end in link.ends)
    for row, state in enumerate(positions(nodes.table, chosen)):
        if is_switch(nodes.table, row):
            node = nodes.ids[row]
            for number, link in enumerate(links_at[node][1:] or links_at[node], 1):
                link.switches += (Switch(node if number == 1 else f"{node} ({number})", node, *state),)


def add_measures(strands: Sequence[Strand], nodes: Nodes, settings: Settings) -> dict[int, dict[str, Any]]:
    """Give each link its rating and impedance, and return the fields of each node, by row. All are in MW and per unit.

    Raises InputError for a bad value, or where a unit or a nominal voltage is lacking.
    """
    at_nodes = _measures(nodes.table, [*_OF_NODES, "kv"], settings.options)
    at_links = {table: _measures(table, [*_OF_LINKS, *_AIDS], settings.options) for table in settings.network.links}
    limits = [measure for own in at_links.values() for field, measure in own.items() if field in _OF_LINKS]
    for measure in limits:
        if not measure.unit and measure.field != "capacity":
            raise InputError(f"{measure.place} has no unit; end the header with (ohm), (ohm/km) or (pu), on 100 MVA.")
    powers = [
        measure for measure in (*at_nodes.values(), *limits) if measure.field not in ("customers", "voltage", "kv")
    ]
    if limits and "load" not in at_nodes:
        raise InputError(f"{nodes.table.file} has no load to set against the links' limits; see --load-column.")
    if limits and 0 < len(bare := [measure for measure in powers if not measure.unit]) < len(powers):
        raise InputError(f"{bare[0].place} has no unit, as others have; end the header with one, such as (kW).")
    if not limits and "load" in at_nodes and not at_nodes["load"].unit:
        del at_nodes["load"]  # it may be in anything

    kv_at = dict(zip(nodes.ids, at_nodes.pop("kv").values, strict=False)) if "kv" in at_nodes else {}
    for link in strands:
        own = at_links.get(link.table, {})
        values = {field: measure.values[link.row] for field, measure in own.items()}
        kv, length = values.pop("kv", None) or kv_at.get(link.target) or nan, values.pop("length", None) or nan
        factors = dict.fromkeys(_AMPERES, sqrt(3) * kv) | {"ohm": BASE_MVA / kv**2, "ohmkm": length * BASE_MVA / kv**2}
        for field, value in values.items():
            if value is None:
                continue
            value *= factors.get(own[field].unit, 1) * (link.share if field in ("resistance", "reactance") else 1)
            if isnan(value):
                needed = "a column kv, here or for its nodes" if isnan(kv) else "its length (km)"
                raise InputError(f"{link.where}: the {field} of link {link} needs {needed}; add that.")
            link.add(**{field: cells.rounded(value)})
    return {row: {field: measure.values[row] for field, measure in at_nodes.items()} for row in nodes.table.rows}


class _Measure(NamedTuple):
    field: str
    place: str  # its file and its header
    unit: str
    values: list[float | None]  # times the factor of their unit


def _measures(table: Table, fields: Sequence[str], options: Options) -> dict[str, _Measure]:
    """Of the fields that have a column: the user's, or else one with a known name and unit."""
    found = {}
    numbers = Numbers(table.columns(), options.decimal)
    for field in fields:
        names, units = _FIELDS[field]
        chosen = table.column(getattr(options, f"{field}_column", None))
        headers = [chosen.header] if chosen else [field] if field in table.units else table.headers
        fitting = {}
        for header in headers:
            text = re.sub(
                r"(ohms?|ω)([\W_]*(per)?[\W_]*(km))?", r" ohm\4", f"{header} {table.units.get(header, '')}".casefold()
            )
            words = re.findall(r"[^\W_]+", text)
            unit = words.pop() if words and words[-1] in units else ""
            if chosen or (unit in units and re.fullmatch(names, "".join(words))):
                fitting[header] = unit
        if not fitting and field == "load":  # the utility stands in
            column = table.column(options.utility_column or "utility")
            unit = fold(unit_in_column(table, column))
            fitting = {column.header: unit} if column and unit in units else {}
        for header, unit in list(fitting.items())[:1]:
            typed = table.use(field.replace("_", " "), table.exactly(header))
            amounts = signed_amounts(numbers, table, typed, field)
            values = [
                None if amount is None else cells.rounded(float(amount) * units.get(unit, 1)) for amount in amounts
            ]
            if values.count(None) < len(values):
                found[field] = _Measure(field, f"{table.file}: {header!r}", unit, values)
    return found


def add_feeder(arguments: dict[str, Any], places: Places, settings: Settings) -> None:
    """The voltage limit, what the plan saves, and the normal state where the files only give the present one."""
    options, nodes, links = settings.options, arguments["nodes"], arguments["links"]
    if settings.service != FEEDER:
        if options.least_voltage is not None or options.objective:
            raise InputError(
                f"--least-voltage and --objective need --service {FEEDER}; under other rules, --utility-column says "
                "what the plan saves."
            )
        return
    if options.least_voltage is not None:
        arguments["least_voltage"] = limit = cells.chance(options.least_voltage, "--least-voltage")
        if isinstance(limit, UnreadChance):
            raise InputError(f"--least-voltage is {options.least_voltage!r}; give it per unit, as in 0.9 or 90%.")
    if field := options.objective:
        if not any(getattr(node, field) for node in nodes):
            raise InputError(f"{settings.source} gives no {field}; add that column, or name it with --{field}-column.")
        arguments["nodes"] = [node._replace(utility=getattr(node, field) or 0) for node in nodes]
        arguments["unit"] = "MW" if field == "load" else field
    if fold(options.status_column or "") == "none":
        notice(f"{settings.source}: open switches and ties stay as they are; the plan closes each where that is safe.")

    switches = [switch for link in links for switch in link.switches]
    if not settings.network.ours and all(switch.closed_now is None for switch in switches):
        arguments["links"] = links = with_normal_state(nodes, links)
        if opened := [repr(switch.id) for link in links for switch in link.switches if switch.closed_now is False]:
            notice(
                f"{settings.source}: {listed(opened)} is taken to be open only to isolate the damage, and the other "
                "switches to be in their normal positions. A column normally_open would say which are the ties."
            )
