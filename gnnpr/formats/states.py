"""Links and nodes that are out of service: they carry nothing, and no repair changes that.

Damage comes first, though. A live export shows a faulted line as out of service, or the switches round it as open,
and those carry again once it is repaired.
"""

from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

from gnnpr.errors import listed
from gnnpr.formats import cells
from gnnpr.formats.network import Nodes, Settings, Strand, of_table
from gnnpr.formats.notices import notice
from gnnpr.formats.tables import Column, Table, fold, require, without_unit, words_of
from gnnpr.model.records import FEEDER, Switch

SWITCHED = "in service (switches closed)"  # the column that says so for a model, under the rules that never switch
_Ids = set[Hashable]

# Why something carries nothing: a switch or valve is set so; it is merely off; or it is no part of the normal network.
_SHUT, _OFF, _ABSENT = range(3)
_ABSENT_WORDS = {
    *("planned", "proposed", "future", "underconstruction", "construction", "abandoned", "retired", "removed"),
    *("decommissioned", "disused", "dismantled", "cancelled", "normallyopen"),
}
_OFF_WORDS = {"outofservice", "notinservice", "inactive", "disabled", "off", "offline", "out", "disconnected"}
_ON_WORDS = {"inservice", "active", "enabled", "on", "online", "operational", "existing", "connected", "live", "ok"}
_BROKEN = {"damaged", "broken", "failed", "cut", "down", "destroyed", "burst"}
_KNOWN_WORDS = {"", "open", "closed", "normallyclosed", "built", *_ON_WORDS, *_OFF_WORDS, *_ABSENT_WORDS, *_BROKEN}
_SYNONYMS = dict.fromkeys(
    ("shut", "cerrada", "cerrado", "fechada", "fechado", "fermé", "fermée", "geschlossen"), "closed"
)
_SYNONYMS |= dict.fromkeys(("opened", "abierta", "abierto", "aberta", "aberto", "ouvert", "ouverte", "offen"), "open")

# The headers that say for certain whether a link is in service, with the words for which a no and a yes stand.
_STATES = ("status", "brstatus", "state", "lifecycle", "lifecyclestatus")
_OF_LINKS = dict.fromkeys(("inservice", "active", "isactive", "enabled", "operational", *_STATES), ("off", "on"))
_OF_LINKS |= {word: ("on", word) for word in _ABSENT_WORDS - {"construction", "future", "removed"}}
_OF_LINKS |= dict.fromkeys(("outofservice", "inactive", "disabled"), ("on", "off"))
_OF_NODES = ("inservice", "outofservice")
# These are certain only of a switch or a valve. SimBench's `cond` is 1 for a closed switch.
_POSITIONS = dict.fromkeys(("closed", "isclosed", "normallyclosed", "cond"), ("open", "closed"))
_POSITIONS |= dict.fromkeys(("open", "isopen"), ("closed", "open"))
_FLAGS = _OF_LINKS | _POSITIONS
# A water model's controls may open a link that starts closed, and the Topology Zoo's maps include planned links.
_NEVER_CERTAIN = ("initialstatus", "linkstatus")

_KINDS = ("type", "kind", "class", "category", "subtype", "assettype", "elementtype", "nodetype", "featuretype")
_SWITCHES = {"switch", "switches", "sw", "breaker", "breakers", "fuse", "fuses", "recloser", "reclosers"}
_ELECTRIC = {"bus", "kv", "voltage", "phase", "feeder", "disconnector", *_SWITCHES}
_SWITCHES |= {"disconnector", "cb", "lbs", "ls", "ds"}  # in a header, `ds` is downstream
_VALVES = {"valve", "valves", "gate", "gates", "barrier", "barriers"}
_SHAPEFILE_HEADER = 10  # letters, to which longer ones are cut
_KEEP_ALL = "--status-column none keeps them all"


class Sites(NamedTuple):
    """The nodes that are said to be damaged, those that are control nodes, and those that have a utility.

    `cut` are the damaged links. With `failed`, they include what a plan has repaired since the export was made.
    """

    cut: set[Strand]
    failed: _Ids
    sources: _Ids
    customers: _Ids


def serving(strands: list[Strand], nodes: Nodes, find_sites: Callable[[], Sites], settings: Settings) -> list[Strand]:
    """The links that carry service once all damage is repaired. The `strands` have their repair work."""
    network, options = settings.network, settings.options
    has_states = options.status_column or any(_tells_a_state(h) for table in network.tables for h in table.headers)
    if not has_states or fold(options.status_column or "") == "none":
        return strands
    sites = find_sites()
    require(network.tables[::-1], options.status_column)

    out: dict[Strand, int] = {}
    for table in network.links:
        own = of_table(strands, table)
        marks = _marks(table, {link.row for link in sites.cut.intersection(own)}, settings)
        out |= {link: marks[link.row] for link in own if link.row in marks}
    switched_at = {end for link in sites.cut.intersection(out) for end in link.ends}
    for link in sites.cut.intersection(out):
        # Work on a planned link in the network's own table is no damage, but the work of building it.
        if out[link] != _ABSENT or link.report or not link.demand:
            del out[link]
    marked_links = set(out)

    damaged = sites.failed | {end for link in sites.cut.difference(out) for end in link.ends}
    marks = _marks(nodes.table, {row for row, node in enumerate(nodes.ids) if node in sites.failed}, settings)
    switched_at = damaged & (switched_at | {nodes.ids[row] for row in marks})  # where the damage itself is off
    nodes_out = {nodes.ids[row]: why for row, why in marks.items() if nodes.ids[row] not in sites.failed}
    for link in strands if nodes_out else ():
        for end in () if link in sites.cut else link.ends & nodes_out.keys():
            out[link] = max(nodes_out[end], out.get(link, _SHUT))

    # Beside the network's own repair work, a link that is merely off is more likely off for good.
    most = _OFF if options.damage is not None or network.understood else _SHUT
    closed: list[Strand] = []
    while out and damaged:
        closable = [link for link, why in out.items() if why <= most]
        carrying = [link for link in strands if link not in out and all(switch.closed for switch in link.switches)]
        fence = _fence(closable, carrying, sites, damaged, switched_at, set(nodes_out))
        if not fence:
            break
        for link in dict.fromkeys(fence):
            closed.append(link)
            del out[link]
            switched_at |= link.ends & nodes_out.keys()  # a node that is off because it is dark leads to the next
    if closed:
        notice(
            f"{closed[0].where}: link {listed(closed)} is taken to be off only to isolate the damage, so it carries "
            "again. If it stays off, give it the status normally open, or take it out of the file."
        )
    # Closing every tie of a feeder at once is not safe.
    advice = _KEEP_ALL
    if settings.service != FEEDER and network.is_feeder:
        advice = f"--service {FEEDER} plans the switching"
    elif settings.service != FEEDER and not network.understood and _is_electric(network.tables):
        advice = f"--service {FEEDER} plans the switching of a radial grid, and {_KEEP_ALL} with no check of safety"
    if off := [link for link in out if link in marked_links]:
        notice(f"{off[0].where}: link {listed(off)} is out of service and carries nothing; {advice}.")
    if shut := {repr(end): None for link in out for end in link.ends if end in nodes_out}:
        notice(
            f"{nodes.table.file}: node {listed(shut)} is out of service or shut, so its links carry nothing; {advice}."
        )
    return [link for link in strands if link not in out]


def _fence(
    closable: list[Strand], carrying: list[Strand], sites: Sites, damaged: _Ids, switched_at: _Ids, shut: _Ids
) -> list[Strand]:
    """The links to close next: round damage that no source would reach, and beyond damage that is itself off.

    A tie switch must stay open, or its customers would seem served before the repair. So of the links from a dark part
    to live ones, those are closed that feed no customer by themselves, or else only the nearest to a source.
    """
    import networkx as nx

    graph = nx.Graph((link.source, link.target) for link in carrying)
    graph.add_nodes_from(damaged | sites.sources)
    hops = {node: n for n, layer in enumerate(nx.bfs_layers(graph, list(sites.sources))) for node in layer}
    dark_parts = [part for part in nx.connected_components(graph) if part & damaged and not part & sites.sources]
    graph.remove_nodes_from(sites.failed)
    graph.remove_edges_from((link.source, link.target) for link in sites.cut)
    pieces = list(nx.connected_components(graph))  # before any repair
    feeds_customers = {node for piece in pieces if piece & sites.customers for node in piece}
    far_ends = (switched_at & hops.keys()).difference(*(piece for piece in pieces if piece & sites.sources))

    fence = [link for link in closable if link.ends & far_ends and link.ends - hops.keys()]
    for part in dark_parts if hops else ():
        border = [link for link in closable if link.ends & part]
        if to_shut_nodes := [link for link in border if (link.ends - part) & shut]:
            fence += to_shut_nodes  # a valve that is drawn as a point is judged by its far side, in the next round
            continue
        feeds = {link: hops[end] for link in border for end in link.ends if end in hops}
        harmless = [link for link in feeds if not link.ends & part & feeds_customers]
        fence += harmless or sorted(feeds, key=feeds.__getitem__)[:1]
        fence += [link for link in border if link not in feeds]
    return fence


def _marks(table: Table, damaged: set[int], settings: Settings) -> dict[int, int]:
    """Why each row that is out of service is so. A mark that is not certain only gets a notice."""
    chosen = settings.options.status_column
    named = table.column(chosen)
    certain = _OF_LINKS if table in settings.network.links else _OF_NODES
    marks: dict[int, int] = {}
    for column in [named] if named else map(table.exactly, filter(_tells_a_state, table.headers)):
        name = _full_name(column.header)
        is_certain = bool(named) or name in certain
        words = _words(column, name, is_certain, damaged if settings.options.damage is None else set())
        if settings.service == FEEDER:  # `positions` has read these
            off_words = () if settings.lists_switches or certain is _OF_NODES else _OFF_WORDS
            words = ["" if word in ("open", "normallyopen", *off_words) else word for word in words]
        unknown = {repr(column.values[row]): None for row, word in enumerate(words) if word not in _KNOWN_WORDS}
        if named and unknown:
            notice(
                f"{table.file}: {listed(unknown, 8)} under {column.header!r} is no known state, so those rows carry "
                "service; write yes or no, or in service or out of service."
            )
        broken = [row for row, word in enumerate(words) if word in _BROKEN and row not in damaged]
        if broken and settings.options.damage is None:
            notice(
                f"{table.where(broken[0])}: it is {column.values[broken[0]]!r} but has no repair work, so it is taken "
                "as intact; give it a demand."
            )
        found, devices = _rows_out(table, words, name, _is_electric([table, *settings.network.links]))
        if name in _STATES and not named and list(found.values()).count(_OFF) == len(words) > len(damaged):
            notice(f"{table.file}: {column.header!r} is ignored, as nothing would be in service.")
            continue
        taken = {
            row: why for row, why in found.items() if is_certain or (row in devices and name not in _NEVER_CERTAIN)
        }
        if taken or is_certain:
            table.use("in service", column)
        marks |= {row: max(why, marks.get(row, why)) for row, why in taken.items()}
        doubtful = sorted(found.keys() - taken.keys() - damaged)
        if doubtful and name != "cond":
            notice(
                f"{table.where(doubtful[0])}: {column.header!r} is {column.values[doubtful[0]]!r}, and the row is "
                f"taken to carry service all the same. If it does not, set --status-column {column.header}."
            )
    return marks


def positions(table: Table, chosen: str | None, off_is_open: bool = False) -> list[tuple[bool, bool | None]]:
    """Whether each row's switch is normally closed, and whether it is closed now, or None if that is the same.

    A table that marks nothing as normally open only has the one state.
    """
    named = table.column(chosen)
    closed_by_word = dict.fromkeys(("open", "tripped", "blown"), False) | {"closed": True}
    if off_is_open:
        closed_by_word |= {word: word in _ON_WORDS for word in _ON_WORDS | _OFF_WORDS}
    ties, present = set(), dict[int, bool]()
    for column in table.columns():
        name = _full_name(column.header)
        if not (column == named or name == "switch" or _tells_a_state(column.header)):
            continue
        for row, word in enumerate(_words(column, name, column == named or name in _FLAGS, set())):
            if word == "normallyopen" or (word == "open" and "normal" in name):
                ties.add(row)
            elif word in closed_by_word and "normal" not in name:
                present[row] = present.get(row, True) and closed_by_word[word]
            else:
                continue
            table.use("open or closed", column)
    if not ties:
        return [(present.get(row, True), None) for row in table.rows]
    return [(row not in ties, present.get(row) if present.get(row) == (row in ties) else None) for row in table.rows]


def is_closed(switch: Switch) -> bool:
    """In the state of the file."""
    return switch.closed if switch.closed_now is None else switch.closed_now


def is_switch(table: Table, row: int) -> bool:
    """By its kind, or by the title of its table."""
    return bool(_kind_of(table, row) & _SWITCHES)


def _kind_of(table: Table, row: int) -> set[str]:
    title = table.origins[row].replace("\\", "/").rpartition("/")[2] if table.origins else table.title
    return _words_in([title, *(table.get(row, header) for header in table.headers if fold(header) in _KINDS)])


def _tells_a_state(header: str) -> bool:
    """As `in_service`, `switch_state` and `NORMALPOSITION` do."""
    name = _full_name(header)
    return name in _FLAGS or (name.endswith(("status", "state", "position")) and name != "position")


def _full_name(header: str) -> str:
    """Folded, and whole again if a shapefile has cut it short."""
    name = without_unit(header)
    if len(header) == _SHAPEFILE_HEADER and header.isidentifier():
        return min((known for known in _FLAGS if known.startswith(name)), key=len, default=name)
    return name


def _words(column: Column, name: str, is_certain: bool, damaged: set[int]) -> list[str]:
    """Each cell as a folded word, with a yes or a no as the state for which it stands."""
    words = ["" if cells.is_blank(value) else fold(str(value)) for value in column.values]
    if "nc" in words:  # then `NO` is no answer, but as on a diagram
        return [{"no": "normallyopen", "nc": "normallyclosed"}.get(word, word) for word in words]
    flags = list(map(cells.yes_or_no, column.values))
    no, yes = _FLAGS.get(name, ("off", "on"))
    if name in _STATES or name not in _FLAGS:
        # Numbers under `status` may be codes that only their owner can read, or 1 for damaged.
        are_codes = any(word.isdecimal() and flag is None for word, flag in zip(words, flags, strict=True))
        ones = {row for row, flag in enumerate(flags) if flag}
        if are_codes or not is_certain or (damaged and damaged == ones):
            no = yes = ""
    return [
        _SYNONYMS.get(word, word) if flag is None else yes if flag else no
        for word, flag in zip(words, flags, strict=True)
    ]


def _rows_out(table: Table, words: list[str], name: str, is_electric: bool) -> tuple[dict[int, int], set[int]]:
    """The rows whose word says that they carry nothing, and which of them are switches or valves.

    An open switch carries nothing, and neither does a closed valve, pipe or road. Most links of a network do carry.
    """
    mostly_closed = words.count("closed") > 3 * words.count("open")
    usual = "open" if name not in _NEVER_CERTAIN and (is_electric or mostly_closed) else "closed"
    found, devices = {}, set()
    for row, word in enumerate(words):
        if word in _ABSENT_WORDS:
            found[row] = _ABSENT
        elif word in ("open", "closed") or word in _OFF_WORDS:
            kind = _kind_of(table, row)
            shut = "open" if kind & _SWITCHES else "closed" if kind & _VALVES else None
            if shut:
                devices.add(row)
            if word == (shut or usual) or word in _OFF_WORDS:
                found[row] = _ABSENT if name.startswith("normal") else _SHUT if shut else _OFF
    return found, devices


def _is_electric(tables: list[Table]) -> bool:
    """By their headers and titles, or by a switch among their rows."""
    columns = (column for table in tables for column in table.columns() if fold(column.header) in _KINDS)
    kinds = {str(kind) for column in columns for kind in column.values}
    headings = [text for table in tables for text in (*table.headers, table.title)]
    return bool(_words_in(headings) & _ELECTRIC or _words_in(kinds) & _SWITCHES)


def _words_in(texts: Iterable[object]) -> set[str]:
    return {word for text in texts for word in words_of(str(text))}
