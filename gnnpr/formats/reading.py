"""`read` and `read_graph`."""

from __future__ import annotations

import gc
import inspect
import logging
import os
import re
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

from gnnpr.errors import InputError
from gnnpr.formats import loading
from gnnpr.formats.meaning.understanding import Understanding
from gnnpr.formats.tables.table import fold
from gnnpr.model.amounts import UnreadChance, plain
from gnnpr.model.internal import merged
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED, DC, FLOW, PRESSURE, Link
from gnnpr.options import Options, Source

if TYPE_CHECKING:
    import networkx as nx

_P, _R = ParamSpec("_P"), TypeVar("_R")
_log = logging.getLogger("gnnpr")
_INTERPRETED = ("id", "source", "target", "name", "pos", "utility", "demand", "control", "layer", "supporter")


def _taking(options: Callable[_P, Options]) -> Callable[[Callable[..., _R]], Callable[Concatenate[Source, _P], _R]]:
    """Show the fields of `options` as a function's keywords: to type checkers, to `help` and to editors."""

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        keywords = inspect.signature(options).parameters.values()
        function.__signature__ = signature.replace(parameters=[signature.parameters["source"], *keywords])
        described = (f"        {field.name}: {field.metadata['help']}\n" for field in fields(Options))
        function.__doc__ = re.sub(r" *options: .*\n", "".join(described), function.__doc__ or "")
        return function

    return decorate


@_taking(Options)
def read(source: Source, **options: Any) -> Problem:
    """The problem in a file, an example (`example:outage`) or a built-in topology.

    Each keyword is the option of `gnnpr plan` with that name, and one that may repeat takes a list. Notices go to the
    logger `gnnpr`. In Python, `damage` may also map ids, or pairs of ends, to work; `service` may be a function from
    the frozenset of elements that are still failed to the utility served; and `roster`, `travel` and `clock` may be
    what a `Problem` takes.

    Args:
        source: a file, a folder of tables or map layers, an example, or the name of a topology.
        options: the fields of `Options`.

    Raises InputError, naming the file, the place and the fix, for input that cannot be used.
    """
    with _collector_paused():
        draft = understand(source, Options(**options)).draft()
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

    understood = understand(source, Options(**options | {"service": options.get("service") or CONNECTED}))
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
        (options.get("service") or understood.network.attribute("service")) in (FLOW, DC, PRESSURE)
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
