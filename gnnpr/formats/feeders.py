"""What the rule `feeder` reads beside the network: switches and their positions, electrical data, and customers.

A model's reader puts these in the same columns, with their units, as a user would.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from math import isnan, nan, sqrt
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats import cells
from gnnpr.formats.columns import CUSTOMERS, IN_WATTS, LIMITS, SWITCH_ENDS, unit_in_column
from gnnpr.formats.elements import Places
from gnnpr.formats.fields import signed_amounts
from gnnpr.formats.grid import BASE_MVA
from gnnpr.formats.lookup import grouped, loose
from gnnpr.formats.network import Nodes, Settings, Strand, of_table
from gnnpr.formats.notices import notice
from gnnpr.formats.states import SWITCHED, is_switch, positions
from gnnpr.formats.tables import Attached, Network, Numbers, Table, fold
from gnnpr.model.amounts import UnreadChance
from gnnpr.model.records import FEEDER, Link, Switch
from gnnpr.options import Options
from gnnpr.service.zones import label, with_normal_state

_ITSELF = "itself"  # in place of an end, where the link is the switch
# Each folded unit, in MW, kA, km and ohms. A header without a unit has the empty one.
_POWER = {unit: watts / 1e6 for unit, watts in IN_WATTS.items()} | {"kvar": 1e-3, "mvar": 1, "": 1}
_AMPERES = {"ka": 1, "amps": 1e-3, "a": 1e-3}
_LENGTH = {"km": 1, "m": 1e-3, "mi": 1.609344, "kft": 0.3048, "ft": 0.3048e-3}
_OHMS = "ohm", "ohms", "ω"
_PER_LENGTH = {ohm + per + unit: 1 / km for ohm in _OHMS for per in ("", "per") for unit, km in _LENGTH.items()}
_IMPEDANCE = dict.fromkeys(("pu", *_OHMS, ""), 1) | _PER_LENGTH
# Of each field: the folded names of its column, and the factor of each unit that may follow them.
_Fields = dict[str, tuple[Sequence[str], dict[str, Any]]]
_OF_NODES: _Fields = {
    "load": ((*LIMITS["load"], "p", "utility"), _POWER),
    "reactive_load": (("reactiveload", "reactivepower", "q", "qd"), _POWER),
    "generation": (("generation",), _POWER),
    "supply": (("supply",), _POWER),
    "voltage": (("voltage", "vm"), {"pu": 1}),
    "customers": (CUSTOMERS, {"": 1}),
    "kv": (("", "vn", "base", "nominal", "voltage"), {"kv": 1}),
}
_OF_LINKS: _Fields = {
    "capacity": ((*LIMITS["capacity"], "ampacity", "maxi", "imax"), _POWER | _AMPERES),
    "resistance": (("resistance", "r", "r1"), _IMPEDANCE),
    "reactance": (("reactance", "x", "x1"), _IMPEDANCE),
    "susceptance": (("susceptance",), {"pu": 1}),
    "ratio": (("ratio",), {"pu": 1}),
    "kv": _OF_NODES["kv"],
    "length": (("length",), _LENGTH),
}


def add_switches(strands: Sequence[Strand], nodes: Nodes, settings: Settings) -> dict[Strand, str]:
    """Give each link its switches, and return the new ids of the links that are switches themselves.

    A network that lists none has one at every end, and its links that are out of service are its ties. Raises
    InputError for a cell of the column `switch` that names no end.
    """
    network, chosen = settings.network, settings.options.status_column
    node_of: dict[Hashable, Hashable] = dict(
        zip(map(loose, nodes.table.values(nodes.table.key)), nodes.ids, strict=False)
    )
    for link in strands:
        for switch in link.table.switches.get(link.row, ()):
            if node_of.get(switch.node) in link.ends:
                _put(link, switch.id, node_of[switch.node], switch[2:])
    _add_those_at_points(strands, nodes, chosen)

    rows = grouped(((link.table, link.row), link) for link in strands)  # a line on a map may have several stretches
    ends = {table: _switched_ends(table) for table in network.links}
    settings.lists_switches = any(link.switches for link in strands) or any(map(any, ends.values()))
    states = {table: positions(table, chosen, not settings.lists_switches) for table in network.links}
    uses, new_ids = Counter[str](), {}
    for (table, row), stretches in rows.items():
        first, last, state = stretches[0], stretches[-1], states[table][row]
        own = ends[table][row] if settings.lists_switches else "both"
        name = label(Link(first.source, last.target, id=first.id))
        if isinstance(first.id, int):  # a bare number would pass for a node's
            name = f"switch {name}" if own == _ITSELF else f"link {name}"
        uses[name] += 1
        name = f"{name} ({uses[name]})" if uses[name] > 1 else name
        if own == _ITSELF:
            new_ids[first] = name
            _put(first, name, first.source, state)
        elif own == "source":
            _put_at(first, name, first.source, state, network)
        elif own or False in state:  # what is open has a switch
            if own == "both":  # one open switch makes a tie, but a line is taken out at both ends
                _put_at(first, name, first.source, state if state[0] else (), network)
            _put_at(last, name, last.target, state, network)
    return new_ids


def _put_at(link: Strand, line: str, end: Hashable, state: Sequence[Any], network: Network) -> None:
    """It has no row of its own, so it becomes a part of the network that a list of damage can name."""
    _put(link, name := f"{line} at {end}", end, state)
    if not network.understood:
        network.attached.append(Attached("switch", name, end, label=name))


def _put(link: Strand, name: Hashable, end: Hashable, state: Sequence[Any]) -> None:
    link.add(switches=(*link.switches, Switch(name, end, *state)))


def _switched_ends(links: Table) -> list[str | None]:
    """For each row, by the column `switch`; without one, the rows whose kind is a switch are one themselves."""
    links.cells.pop(SWITCHED, None)  # the switches themselves say more
    column = links.column("switch")
    if not column or column.header in links.used:  # in a table of switches, it heads their ids
        return [_ITSELF if is_switch(links, row) else None for row in links.rows]
    words = SWITCH_ENDS | dict.fromkeys((True, "open", "closed"), _ITSELF) | {False: None}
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
                _put(link, node if number == 1 else f"{node} ({number})", node, state)


def add_measures(strands: Sequence[Strand], nodes: Nodes, settings: Settings) -> dict[str, list[Any]]:
    """Give each link its rating and impedance, and return the fields of the nodes. All are in MW and per unit.

    Raises InputError for a bad value, or where a unit or a nominal voltage is lacking.
    """
    of_nodes, units = _measures(nodes.table, _OF_NODES, settings.options)
    of_nodes["voltage"] = [voltage or None for voltage in of_nodes.get("voltage", ())]  # only a source holds one
    kv_at = dict(zip(nodes.ids, of_nodes.pop("kv", ()), strict=False))
    power_units = [unit for field, unit in units.items() if _OF_NODES[field][1] is _POWER]
    is_limited = False
    for table in settings.network.links:
        of_links, own_units = _measures(table, _OF_LINKS, settings.options)
        kvs, lengths = (of_links.pop(aid, table.values("")) for aid in ("kv", "length"))
        for field, values in of_links.items():
            is_limited, unit = True, own_units[field]
            if "load" not in units:
                raise InputError(f"{nodes.table.file} has no load to set against the links' limits; see --load-column.")
            # Ratings and powers without any unit still compare.
            if not all([unit, *power_units]) and (field != "capacity" or any([unit, *power_units])):
                raise InputError(
                    f"{table.file}: the {field} and the nodes' powers each need a unit in the header, as in load (kW), "
                    "rating (A), r (ohm), r (ohm/km), or r (pu) on 100 MVA."
                )
            for link in of_table(strands, table):
                if (value := values[link.row]) is None:
                    continue
                kv = kvs[link.row] or kv_at.get(link.target) or nan
                if unit in _PER_LENGTH:
                    value *= lengths[link.row] or nan
                if unit in _AMPERES:
                    value *= sqrt(3) * kv
                elif unit.startswith(_OHMS):
                    value *= BASE_MVA / kv**2
                if isnan(value):
                    needed = "a column kv, here or for its nodes" if isnan(kv) else "its length (km)"
                    raise InputError(f"{link.where}: the {field} of link {link} needs {needed}; add that.")
                link.add(**{field: cells.rounded(value * (1.0 if field == "capacity" else link.share))})
    if not (is_limited or units.get("load")):
        of_nodes.pop("load", None)  # it may be in anything
    return of_nodes


def _measures(table: Table, fields: _Fields, options: Options) -> tuple[dict[str, list[Any]], dict[str, str]]:
    """Of each field that a column fills: its values, times the factor of its unit; and that unit, if it is known."""
    found, units, numbers = {}, {}, Numbers(table.columns(), options.decimal)
    for field, (names, factors) in fields.items():
        known = {name + unit: unit for name in names for unit in factors}
        fallbacks = (options.utility_column, "demandkw", "demandmw") if field == "load" else ()
        column = table.column(getattr(options, f"{field}_column", None))
        column = column or (table.exactly(field) if field in table.units else table.column(*known, *fallbacks))
        if column and not all(map(cells.is_blank, column.values)):
            unit = known.get(fold(column.header)) or fold(unit_in_column(table, column))
            amounts = signed_amounts(numbers, table, table.use(field, column), field)
            found[field] = [amount and cells.rounded(float(amount) * factors.get(unit, 1)) for amount in amounts]
            units[field] = unit if unit in factors else ""
    return found, units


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

    if not settings.network.ours and all(switch.closed_now is None for link in links for switch in link.switches):
        arguments["links"] = links = with_normal_state(nodes, links)
        opened = [repr(switch.id) for link in links for switch in link.switches if switch.closed_now is False]
        left_open = [label(link) for link in links if link.demand and link.is_open]
        advice = "A column normally_open would say which are the ties."
        if opened:
            notice(
                f"{settings.source}: {listed(opened)} is taken to be open only to isolate the damage, and the other "
                f"switches to be in their normal positions. {advice}"
            )
        if left_open:
            notice(f"{settings.source}: link {listed(left_open)} is taken for a tie, so it stays open. {advice}")
