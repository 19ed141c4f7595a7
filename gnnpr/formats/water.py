"""What an EPANET model does not hold: its isolation valves, and the utilities of places such as hospitals."""

import math
import os
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats import cells, recognising
from gnnpr.formats.elements import Places
from gnnpr.formats.file import File
from gnnpr.formats.network import Settings, Strand
from gnnpr.formats.notices import notice
from gnnpr.formats.tables import Numbers, Table, stacked
from gnnpr.model.records import PRESSURE, Switch
from gnnpr.options import Source

_LINK = "link", "pipe", "linkid", "pipeid", "linkname", "pipename"
_NODE = "node", "junction", "nodeid", "junctionid", "nodename"
_ID = "valve", "valveid", "valvenumber", "id", "name", "assetid", "facilityid"


def add_utilities(arguments: dict[str, Any], places: Places, settings: Settings) -> None:
    """Give some nodes of a Problem the user's utility. Raises InputError for a row that lacks either."""
    if (source := settings.options.utilities) is None:
        return
    table, own = _table(source, settings), {}
    nodes, utilities = table.column(*_NODE, "id"), table.column("utility")
    if not (nodes and utilities):
        raise InputError(f"{source} needs the columns node and utility; it has {table.listing}.")
    numbers = Numbers([utilities], settings.options.decimal)
    for row, where in enumerate(map(table.where, table.rows)):
        node = places.index.nodes.lookup.find(nodes.values[row], f"{where}: the node")
        own[node] = numbers.amount(table, utilities.values[row], f"{where}: the utility")
    arguments["nodes"] = [node._replace(utility=own.get(node.id, node.utility)) for node in arguments["nodes"]]
    arguments["unit"] = None  # the loss is no longer in m³


def add_valves(arguments: dict[str, Any], places: Places, settings: Settings) -> None:
    """Give the links of a Problem the valves of WNTR's valve layer, of a table like it, or of points on a map.

    Raises InputError for a row that it cannot place.
    """
    if (source := settings.options.valves) is None:
        return
    if settings.service != PRESSURE:
        notice(f"{source}: valves count only under the service {PRESSURE}.")
    table = _table(source, settings)
    columns = (table.use(names[0], table.column(*names)) for names in (_LINK, _NODE, _ID))
    valves, names, astray = defaultdict[tuple[Any, ...], dict[Hashable, Switch]](dict), set(), []
    for row, (link, node, name, point) in enumerate(zip(*columns, places.of(table), strict=True)):
        try:
            pipe, end = _site(link, node, point, places)
        except InputError as error:
            raise InputError(f"{table.where(row)}: {error}") from error
        if pipe is None:
            astray.append(row)
            continue
        if cells.is_blank(name) or name in names:
            name = f"{pipe.id} at {end}"
        names.add(name)
        valves[pipe.source, pipe.target, pipe.id].setdefault(end, Switch(name, end))
    if not valves:  # which would mean one at every end
        raise InputError(f"{source} has no valve on the network; it needs the columns link and node, or places.")
    if astray:  # as those of hydrants and houses
        notice(f"{table.where(*astray)}: no pipe is near, so the valve is left out.")
    arguments["links"] = [
        link._replace(switches=tuple(valves[*link[:2], link.id].values())) for link in arguments["links"]
    ]


def _table(source: Source, settings: Settings) -> Table:
    return stacked(recognising.parse(File(os.fspath(source), "damage", settings.options)).tables)


def _site(link: Any, node: Any, point: Any, places: Places) -> tuple[Strand | None, Hashable]:
    """A valve's pipe, and the end at which it is. Its place tells what its row does not."""
    end = None if cells.is_blank(node) else places.index.nodes.lookup.find(node, "the node")
    if not (point and places.positions) and (end is None or cells.is_blank(link)):
        raise InputError("a valve needs a link and the node at whose end it is, or a place on the map.")
    if cells.is_blank(link):
        near = [(hit.strands[0], gap) for hit, gap in places.near(point, "link").items()]
        near = [(pipe, gap) for pipe, gap in near if end in (None, *pipe.ends)]
        if not near:
            return None, None
        pipe, least = near[0]
        if rivals := [other.id for other, gap in near[1:] if math.isclose(gap, least)]:
            raise InputError(f"the valve is as near to pipe {listed(rivals)} as to {pipe.id}; add a column link.")
    else:
        pipe = places.index.link(link)
    ends = pipe.source, pipe.target
    if end is None:
        return pipe, min(ends, key=lambda end: math.dist(point, places.positions.get(end, (math.inf, 0))))
    if end not in ends:
        raise InputError(f"link {pipe} does not end at {end!r}; correct the link or the node.")
    return pipe, end
