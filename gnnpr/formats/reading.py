"""`read` and `read_graph`."""

from __future__ import annotations

import gc
import logging
import os
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

from gnnpr.errors import InputError
from gnnpr.formats import loading
from gnnpr.formats.meaning.options import Options, Source, Sources
from gnnpr.formats.meaning.understanding import Understanding
from gnnpr.formats.tables.table import fold
from gnnpr.model.amounts import Number, plain
from gnnpr.model.chances import UnreadChance
from gnnpr.model.clock import Clock
from gnnpr.model.parallel_links import merged
from gnnpr.model.problem import Problem
from gnnpr.model.records import Link
from gnnpr.model.roster import Crew, Travel
from gnnpr.model.service_rules import CONNECTED, ServiceRule

if TYPE_CHECKING:
    import networkx as nx

_log = logging.getLogger("gnnpr")
_INTERPRETED = ("id", "source", "target", "name", "pos", "utility", "demand", "control", "layer", "supporter")


def read(
    source: Source,
    *,
    links: Sources | None = None,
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
    damage: Sources | Mapping[Any, Number] | None = None,
    link_id_column: str | None = None,
    status_column: str | None = None,
    repeated_links: str | None = None,
    layer: str | Sequence[str] | None = None,
    tolerance: Number | str | None = None,
    crs: str | None = None,
    service: ServiceRule | None = None,
    roster: Source | Sequence[Crew | Mapping[str, Any]] | None = None,
    travel: Source | Travel | Mapping[str, Any] | None = None,
    roads: Source | None = None,
    speed: Number | str | None = None,
    clock: Clock | datetime | str | None = None,
    timezone: str | None = None,
    step_length: timedelta | str | None = None,
    damage_id_column: str | None = None,
    supply_column: str | None = None,
    load_column: str | None = None,
    capacity_column: str | None = None,
    reactance_column: str | None = None,
) -> Problem:
    """The problem in a file, an example (`example:outage`) or a built-in topology.

    Each keyword is the option of `gnnpr plan` with that name. Notices go to the logger `gnnpr`.

    Args:
        source: a file, a folder of tables or map layers, an example, or the name of a topology.
        links: the table of links, or a list of them, where `source` holds the nodes.
        control: a node or several, by id or name, in place of the file's control nodes.
        resources: the work that a crew does in a step: a number, or a list whose last entry repeats.
        utility_column: the column or attribute with each node's service a step.
        demand_column: the one with the repair work.
        default_utility: for nodes that have none.
        default_demand: for nodes, and rows of the damage list, that have none.
        id_column: the column with the ids of nodes.
        source_column: the column with one end of each link.
        target_column: the column with the other end.
        link_demand_column: the column with the repair work of links, where it differs from that of nodes.
        encoding: the code page of files that are not Unicode, such as `cp1250`.
        decimal: `.` or `,`, where a number such as 1,234 leaves it open.
        crews: how many like crews there are: a whole number, or a list for each step that never falls.
        chance_column: the column with the chance of damage.
        default_chance: for what has a demand and no chance.
        damage: a list of what has failed, or several; or a mapping from ids, or pairs of ends, to work. All else is
            then undamaged, and the problem's `account` says what became of each row.
        link_id_column: the column with each link's own id.
        status_column: the column that says which links are in service; `none` keeps them all.
        repeated_links: whether two rows with the same ends are the `same` link or `parallel` ones.
        layer: the sheet or map layer to read, or a list of them.
        tolerance: how near lines and points on a map must be to join, in metres.
        crs: the coordinate system, as in `EPSG:27700`, where the file states none or a wrong one.
        service: `connected`, `flow`, `dc`, `pressure`, or a function from the frozenset of elements that are still
            failed to the utility served. Supplies and limits are read only under `flow` and `dc`.
        roster: named crews in place of `crews`: a sheet, or a list of `Crew` or of mappings with its fields.
        travel: the drives of a roster's crews: a table of times, or a `Travel`.
        roads: a road network, from which the drives are worked out.
        speed: how fast crews drive, as in `40km/h`.
        clock: when the first step begins, as a datetime, as text, or as a `Clock`.
        timezone: the clock's zone, such as `Europe/Oslo`.
        step_length: the real time that a step lasts; an hour by default.
        damage_id_column: the column of the damage list that names the element.
        supply_column: the column with the most that a control node gives.
        load_column: the column with what a node needs to give its whole utility.
        capacity_column: the column with the most that a link carries.
        reactance_column: the column with each link's reactance.

    Raises InputError, naming the file, the place and the fix, for input that cannot be used.
    """
    options = Options(**{name: value for name, value in locals().items() if name != "source"})
    with _collector_paused():
        draft = understand(source, options).draft()
        problem = draft.problem()
    tell(draft.notices)
    return problem


def read_graph(source: Source, **options: Any) -> nx.Graph:
    """A simple undirected graph, from anything that `read` takes.

    The attributes that `Problem.from_networkx` uses are converted where the file has them; all others stay as they
    are in the file. Of parallel links the cheapest stands; `read(...).to_networkx()` keeps them all, and the roster.

    Args:
        source: as for `read`.
        options: the keywords of `read`.

    Raises InputError for a malformed file, a repeated id, or a bad link.
    """
    import networkx as nx

    understood = understand(source, Options(**options))
    nodes, graph = understood.nodes, nx.Graph(name=understood.title)
    for name in "resources", "crews":
        if options.get(name) is not None or understood.network.attribute(name) is not None:
            entries = [plain(amount) for amount in getattr(understood.settings, name)]
            graph.graph[name] = entries if len(entries) > 1 else entries[0]
    layers = nodes.layers(has_control=True)
    columns = _node_attributes(understood)
    columns.update(name=nodes.names, pos=nodes.positions, layer=layers)
    for number, node in enumerate(nodes.ids):
        row = nodes.table.rows[number] if number < len(nodes.table.rows) else {}
        own = {name: values[number] for name, values in columns.items() if number < len(values)}
        graph.add_nodes_from([(node, _attributes(row, own))])
    kept: dict[frozenset[Hashable], tuple[Link, dict[str, Any]]] = {}
    strands = understood.strands
    for link, strand in zip(understood.links.records(strands, layers), strands, strict=True):
        if len(strand.ends) == 2:
            row = strand.table.rows[strand.row]
            first, first_row = kept.get(strand.ends, (None, row))
            kept[strand.ends] = (
                (merged(first, link), row if link.demand < first.demand else first_row) if first else (link, row)
            )
    for link, row in kept.values():
        own = {"demand": plain(link.demand) or None, "supporter": link.supporter, "chance": _chance(link.chance)}
        graph.add_edges_from([(*link[:2], _attributes(row, own))])
    settings, jobs = understood.settings, understood.damage.jobs if understood.damage else []
    if (
        settings.service != CONNECTED
        or settings.roster
        or options.get("roster")
        or any(job.hit and job.hit.part for job in jobs)
    ):
        understood.notices.append(
            f"{source}: as a plain graph it has no rule of service, no roster and no damaged equipment."
        )
    tell(understood.notices)
    return graph


def understand(source: Source, options: Options) -> Understanding:
    """Load the files. Raises InputError if one is missing or malformed."""
    notices: list[str] = []
    network, damage = loading.load(os.fspath(source), options, notices)
    return Understanding(os.fspath(source), network, damage, options, notices)


def tell(notices: list[str]) -> None:
    """Notices wait until reading has succeeded, so that an error stands alone."""
    for notice in dict.fromkeys(notices):
        _log.warning("%s", notice)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Reading makes millions of objects and no garbage, and Python would search them all again and again."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


def _node_attributes(understood: Understanding) -> dict[str, list[Any]]:
    """A value that cannot be used is no fault in a mere topology, unless the user has asked for it."""
    options, amounts = understood.options, understood.amounts
    columns: dict[str, list[Any]] = {"chance": [_chance(chance) for chance in understood.chances]}
    with suppress(*[InputError] * (options.control is None)):
        columns["control"] = [flag or None for flag in understood.controls]
    for name in "utility", "demand":
        column = amounts.columns[name]
        columns[name] = column.values if column else []  # Problem.from_networkx refuses what is no number
        if name == "demand" and options.damage is not None:
            columns[name] = list(map(plain, understood.demands))
        elif getattr(options, f"default_{name}") is not None:
            columns[name] = list(map(plain, amounts.filled(name)))
        else:
            with suppress(InputError):
                stated = [None if amount is None else plain(amount) for amount in amounts.stated(name)]
                columns[name] = stated + [0] * understood.nodes.joints * bool(column)
    return columns


def _chance(chance: object) -> object:
    return None if chance == 1 or isinstance(chance, UnreadChance) else chance


def _attributes(row: dict[str, Any], converted: dict[str, Any]) -> dict[str, Any]:
    others = {key: value for key, value in row.items() if fold(key) not in _INTERPRETED}
    return others | {key: value for key, value in converted.items() if value is not None}
