"""`read` and `read_graph`."""

from __future__ import annotations

import logging
import os
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from gnnpr.errors import InputError
from gnnpr.formats import loading
from gnnpr.formats.fields import Fields
from gnnpr.formats.lookup import label
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.headers import Columns
from gnnpr.formats.tables.table import fold
from gnnpr.model.amounts import Number, plain
from gnnpr.model.chances import UnreadChance
from gnnpr.model.problem import Problem, merged
from gnnpr.model.records import Link, Node

if TYPE_CHECKING:
    import networkx as nx

Source = str | os.PathLike[str]
_log = logging.getLogger("gnnpr")
_INTERPRETED = ("id", "source", "target", "name", "pos", "utility", "demand", "control", "layer", "supporter")


def read(
    source: Source,
    *,
    links: Source | None = None,
    control: Iterable[Hashable] | Hashable | None = None,
    resources: Number | Sequence[Number] | str | None = None,
    utility_column: str | None = None,
    demand_column: str | None = None,
    default_utility: Number | str | None = None,
    default_demand: Number | str | None = None,
    id_column: str | None = None,
    source_column: str | None = None,
    target_column: str | None = None,
    link_demand_column: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    crews: int | Sequence[int] | str | None = None,
    chance_column: str | None = None,
    default_chance: Number | str | None = None,
) -> Problem:
    """The problem in a file, an example (`example:outage`) or a built-in topology.

    The keywords are the options of `gnnpr plan`. `control` (ids or names) and `resources` replace the file's.
    Raises InputError, naming the file, the place and the fix, for input that cannot be used.
    """
    chosen = Columns(
        id_column, utility_column, demand_column, source_column, target_column, link_demand_column, chance_column
    )
    fields = _fields(source, links, chosen, encoding, decimal)
    supply = _resources(source, fields) if resources is None else cells.resources(resources)
    controls = fields.controls() if control is None else _chosen_controls(source, fields, control)
    layers = fields.layers(any(controls))
    demands, utilities = fields.filled("demand", default_demand), fields.filled("utility", default_utility)
    usual = 1 if default_chance is None else cells.chance(default_chance, "--default-chance")
    if isinstance(usual, UnreadChance):
        raise InputError(usual.message)
    records, chances = fields.link_records(layers, usual), fields.chances(fields.nodes, usual)
    teams = _crews(source, fields) if crews is None else cells.crews(crews)
    if any(layers) and any(controls):
        fields.notices.append(f"{source} has two layers, so control nodes play no part.")
    nodes = map(Node, fields.ids, utilities, demands, controls, fields.names, fields.positions(), layers, chances)
    try:
        problem = Problem(nodes, records, supply, fields.title, teams)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    tell(fields.notices)
    return problem


def read_graph(
    source: Source,
    *,
    links: Source | None = None,
    id_column: str | None = None,
    source_column: str | None = None,
    target_column: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> nx.Graph:
    """A simple undirected graph, from anything that `read` takes.

    The attributes that `Problem.from_networkx` uses are converted where the file has them; all others stay as they
    are in the file. Raises InputError for a malformed file, a repeated id, or a bad link.
    """
    import networkx as nx

    fields = _fields(source, links, Columns(id_column, source=source_column, target=target_column), encoding, decimal)
    graph = nx.Graph(name=fields.title)
    if fields.network.attribute("resources") is not None:
        supply = [plain(amount) for amount in _resources(source, fields)]
        graph.graph["resources"] = supply if len(supply) > 1 else supply[0]
    if (teams := list(_crews(source, fields))) != [1]:
        graph.graph["crews"] = teams if len(teams) > 1 else teams[0]
    layers = fields.layers(has_control=True)
    columns: dict[str, list[Any]] = {"name": fields.names, "pos": fields.positions(), "layer": layers}
    columns["control"] = [flag or None for flag in fields.controls()]
    for name in "utility", "demand":
        try:
            columns[name] = [None if amount is None else plain(amount) for amount in fields.amounts(name)]
        except InputError:  # no fault in a mere topology; Problem.from_networkx refuses these values
            columns[name] = column.values if (column := fields.nodes.column(name)) else []
    for node, row, *values in zip(fields.ids, fields.nodes.rows, *columns.values(), strict=True):
        graph.add_nodes_from([(node, _attributes(row, dict(zip(columns, values, strict=True))))])
    kept: dict[frozenset[Hashable], tuple[Link, dict[str, Any]]] = {}
    for link, row in zip(fields.link_records(layers), fields.links.rows, strict=True):
        if len(ends := frozenset(link[:2])) == 2:
            first, first_row = kept.get(ends, (link, row))
            kept[ends] = merged(first, link), row if link.demand < first.demand else first_row
    graph.add_edges_from(
        (*link[:2], _attributes(row, {"demand": plain(link.demand) or None, "supporter": link.supporter}))
        for link, row in kept.values()
    )
    tell(fields.notices)
    return graph


def tell(notices: list[str]) -> None:
    """Notices wait until reading has succeeded, so that an error stands alone."""
    for notice in dict.fromkeys(notices):
        _log.warning("%s", notice)


def _fields(source: Source, links: Source | None, chosen: Columns, encoding: str | None, decimal: str | None) -> Fields:
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal is {decimal!r}; it must be '.' or ','.")
    notices: list[str] = []
    network = loading.load(os.fspath(source), None if links is None else os.fspath(links), chosen, encoding, notices)
    return Fields(os.fspath(source), network, chosen, decimal, notices)


def _resources(source: Source, fields: Fields) -> Sequence[Any]:
    stated = fields.network.attribute("resources")
    try:
        return cells.resources(1 if stated is None else stated)
    except InputError as error:
        raise InputError(f"{source}: the graph's {error} Fix it, or set --resources.") from error


def _crews(source: Source, fields: Fields) -> Sequence[int]:
    stated = fields.network.attribute("crews")
    try:
        return cells.crews(1 if stated is None else stated)
    except InputError as error:
        if not any(map(str.isalpha, str(stated))):
            raise InputError(f"{source}: the graph's {error} Fix it, or set --crews.") from error
    fields.notices.append(f"{source}: the graph's crews is no count, so it is ignored; --crews gives one.")
    return (1,)


def _chosen_controls(source: Source, fields: Fields, control: Any) -> list[bool]:
    one = isinstance(control, str) or not isinstance(control, Iterable)
    chosen = set()
    for typed in [control] if one or (isinstance(control, tuple) and fields.lookup.by_id(control)) else control:
        chosen.add(node := fields.lookup.find(typed, f"{source}: the control node"))
        if (named := fields.lookup.by_name(typed)) and node not in named:
            other = label(named[0], fields.lookup.names[named[0]])
            fields.notices.append(f"The control node {typed!r} is taken as an id, not as the name of node {other}.")
    return [node in chosen for node in fields.ids]


def _attributes(row: dict[str, Any], converted: dict[str, Any]) -> dict[str, Any]:
    others = {key: value for key, value in row.items() if fold(key) not in _INTERPRETED}
    return others | {key: value for key, value in converted.items() if value is not None}
