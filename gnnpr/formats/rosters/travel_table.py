"""Drives from a table of times: a matrix, or a row for each pair of places."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Sequence
from datetime import timedelta
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.formats.lookup import Lookup
from gnnpr.formats.rosters import sheets, times
from gnnpr.formats.rosters.places import as_steps, place_name
from gnnpr.formats.tables import cells, headers
from gnnpr.formats.tables.headers import Rows
from gnnpr.formats.tables.table import Table, fold, words_of
from gnnpr.model.problem import Problem
from gnnpr.model.restoration import Floats

if TYPE_CHECKING:
    from gnnpr.options import Options

_FROM = ("from", "origin", "source", "start", "fromid", "originid", "sourceid", "fromnode", "fromsite", "inputid")
_TO = ("to", "destination", "target", "end", "toid", "destinationid", "targetid", "tonode", "tosite", "dest")
_TIME_WORDS = {"time", "times", "duration", "steps", "drive", "travel", "traveltime"}
_DISTANCE_WORDS = {"km", "miles", "mi", "metres", "meters", "kilometers", "kilometres", "distance", "length"}
_BETWEEN_ENDS = re.compile(r"\s*(?:->|[-–—,;/|])\s*")

Entry = tuple[Any, Any, Any, str]  # from, to, the time, and where it stands


def unit_in(header: str) -> timedelta | None:
    """The unit of time that a header names, as in `drive (min)` or `travel_hours`. `m` may be metres, so is none."""
    return next(filter(None, (times.unit_named(word) for word in words_of(header) if word != "m")), None)


class TableDrives:
    """A way that is not listed takes as long as the way back, or else as the quickest chain of listed ones.

    A cut link that is not listed itself lies midway between those of its ends that are.
    """

    def __init__(self, file: str, problem: Problem, step: timedelta, options: Options, notices: list[str]) -> None:
        self._file, self._step, self._notices = file, step, notices
        self._names = _Names(problem)
        self._row_of: dict[Hashable, int] = {}
        table, rows = sheets.rows_of(file, (*_FROM, *_TO), options, notices)
        header = sheets.header_in(rows, (*_FROM, *_TO))
        title, entries = _listed_pairs(table, rows, header, notices) or _matrix(table, rows)
        unit = unit_in(title)
        if _DISTANCE_WORDS & set(words_of(title)) and not unit:
            raise InputError(f"{file}: {title!r} is a distance; give the time of each drive, as under `minutes`.")
        entries = [entry for entry in entries if not cells.is_blank(entry[2])]
        mark = sheets.decimal_mark(table, [entry[2] for entry in entries[:10_000]], options)
        if not unit and "steps" not in words_of(title) and any(cells.is_number(entry[2]) for entry in entries):
            notices.append(f"{file} names no unit, so its numbers are steps; a header such as `minutes` gives one.")
        seconds: dict[tuple[int, int], float] = {}
        for start, end, typed, where in entries:
            if cells.is_number(typed) or (span := times.duration(typed)) is None:
                time = float(cells.amount(typed, f"{where}: the drive", mark)) * (unit or step).total_seconds()
            else:
                time = span.total_seconds()
            if seconds.setdefault((self._row(start, where), self._row(end, where)), time) != time:
                raise InputError(f"{where}: the drive from {start!r} to {end!r} is given twice, with different times.")
        self._seconds = np.full((len(self._row_of), len(self._row_of)), np.inf)
        for pair, time in seconds.items():
            self._seconds[pair] = time
        self._seconds = np.where(np.isfinite(self._seconds), self._seconds, self._seconds.T)
        np.fill_diagonal(self._seconds, 0)

    def __call__(self, places: Sequence[Hashable]) -> Floats:
        rows = [self._rows_for(place) for place in places]
        if lacking := [place_name(place) for place, found in zip(places, rows, strict=True) if not found]:
            raise InputError(f"{self._file} has no times for {listed(lacking)}; add them.")
        ends = [np.array([found[at] for found in rows], np.int64) for at in (0, -1)]
        used, known = np.union1d(*ends), self._seconds
        if np.isinf(known[np.ix_(used, used)]).any():
            from scipy.sparse import csgraph

            chained = csgraph.shortest_path(csgraph.csgraph_from_dense(known, null_value=np.inf))
            known = np.where(np.isfinite(known), known, chained)
            self._notices.append(f"{self._file} lacks some drives, so they take the quickest chain of listed ones.")
        seconds = np.zeros((len(places), len(places)))
        for starts, stops in product(ends, ends):
            seconds += known[np.ix_(starts, stops)] / 4
        np.fill_diagonal(seconds, 0)
        for a, b in np.argwhere(np.isinf(seconds))[:1]:
            raise InputError(f"{self._file} has no way from {place_name(places[a])} to {place_name(places[b])}.")
        return as_steps(seconds, self._step)

    def _row(self, typed: object, where: str) -> int:
        return self._row_of.setdefault(self._names.place(typed, where), len(self._row_of))

    def _rows_for(self, place: Hashable) -> list[int]:
        if place in self._row_of or not isinstance(place, tuple):
            return [self._row_of[place]] if place in self._row_of else []
        if frozenset(place) in self._row_of:
            return [self._row_of[frozenset(place)]]
        return [self._row_of[end] for end in place if end in self._row_of]


class _Names:
    """What a table calls a place: a node's id or name, a link's id, or its two ends as in `A - B`."""

    def __init__(self, problem: Problem) -> None:
        self._nodes = Lookup((node.id for node in problem.nodes), (node.name for node in problem.nodes))
        self._links = {link.id: link for link in problem.links if link.id is not None}
        self._link_ids = Lookup(self._links, [None] * len(self._links))
        self._visited = {*problem.failed, *(crew.base for crew in problem.roster)}
        self._found: dict[object, Hashable] = {}

    def place(self, typed: object, where: str) -> Hashable:
        """A node's id, or the set of a link's ends. What the network lacks stands for itself, as a mere waypoint."""
        if typed not in self._found:
            self._found[typed] = self._looked_up(typed, where)
        return self._found[typed]

    def _looked_up(self, typed: object, where: str) -> Hashable:
        nodes = self._node(typed)
        links = [self._links[found] for found in self._link_ids.by_id(typed)]
        # A node and a link may share an id, as in water models. It means the link unless crews go to the node.
        if (cut := [link for link in links if link.demand]) and self._visited.isdisjoint(nodes):
            nodes, links = [], cut
        if nodes:
            return self._nodes.find(typed, f"{where}: the place")
        if links:
            return frozenset(links[0][:2])
        text = str(typed).strip("()[] ").removeprefix("link ")
        for gap in _BETWEEN_ENDS.finditer(text):
            first, second = self._node(text[: gap.start()]), self._node(text[gap.end() :])
            if len(first) == len(second) == 1:
                return frozenset(first + second)
        return None, fold(str(typed))

    def _node(self, typed: object) -> list[Hashable]:
        return self._nodes.by_id(typed) or self._nodes.by_name(typed)


def _listed_pairs(
    table: Table, rows: Rows, header: headers.Header, notices: list[str]
) -> tuple[str, list[Entry]] | None:
    if header.known < 2:
        return None
    headers.fill(table, rows, header, notices)
    starts, ends = table.column(*_FROM), table.column(*_TO)
    if not starts or not ends:
        raise InputError(f"{table.file} needs the columns from, to and minutes. It has {table.listing}.")
    others = [name for name in table.headers if name not in (starts.header, ends.header)]
    timed = [name for name in others if unit_in(name)] or [name for name in others if _TIME_WORDS & set(words_of(name))]
    if len(timed := timed or others) != 1:
        raise InputError(f"{table.file} needs one column of times, such as `minutes`. It has {table.listing}.")
    wheres = map(table.where, range(len(table.rows)))
    return timed[0], list(zip(starts.values, ends.values, table.exactly(timed[0]).values, wheres, strict=True))


def _matrix(table: Table, rows: Rows) -> tuple[str, list[Entry]]:
    """Its corner, or a title above it, may name the unit."""
    top = headers.widest_header(rows).row
    title = " ".join(str(row[0]) for _, row in rows[: top + 1])
    ends = rows[top][1][1:]

    def entries() -> Iterator[Entry]:
        for place, (start, *typed) in rows[top + 1 :]:
            where = f"{table.file}, {table.unit} {place}"
            if any(cell != "" for cell in typed[len(ends) :]):
                raise InputError(f"{where} has more times than the top row has places; begin that with an empty cell.")
            yield from ((start, end, cell, where) for end, cell in zip(ends, typed, strict=False))

    return title, list(entries())
