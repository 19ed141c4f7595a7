"""Which node, link or piece of equipment a row of a damage list means: by its id, by its ends, or by its place."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, cached_property, lru_cache
from itertools import chain, islice, product, starmap
from typing import Any, NamedTuple

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.formats import cells, maps
from gnnpr.formats.cells import BLANK
from gnnpr.formats.columns import ELEMENT, ID_WORDS, LINK_ID, MORE_IDS, end_pairs, is_vague, positions_in
from gnnpr.formats.lookup import ByKey, as_id, grouped, narrowed, suggestion
from gnnpr.formats.maps import WGS84, converter, could_be_degrees, metres_a_unit
from gnnpr.formats.network import Nodes, Strand
from gnnpr.formats.notices import notice
from gnnpr.formats.tables import Attached, Column, Network, Point, Table, fold, only, words_of
from gnnpr.formats.writing import original_cell
from gnnpr.options import Options

_ROWS_SAMPLED = 200
_NEARLY = 1.5  # another element within this many times the distance would fit a place too
_OPTION = "--damage-id-column"

_NODE, _LINK, _PART = "node", "link", "part"  # a part sits at a node of a power model, as a generator does
_END = "node at an end"  # as a kind
_ANYTHING = frozenset((_NODE, _LINK, _PART))
_WORDS_OF_KINDS = {
    # (what it may be, its family): the words. Words of one family are synonyms; those of none are general.
    ("node", ""): "node bus junction site station substation vertex manhole reservoir tank",
    ("link", ""): "link edge branch segment road arc",
    ("link", "pipe"): "pipe main",
    ("link", "line"): "line cable dcline",
    ("link", "transformer"): "trafo",
    ("link", "impedance"): "impedance",
    ("node link", "transformer"): "transformer",
    ("node link", "pump"): "pump",
    ("node link", "valve"): "valve",
    ("node link", "switch"): "switch breaker fuse recloser relay swtcontrol",
    ("node link part", "shunt"): "shunt ward xward",
    ("node link part", "generator"): "generator gen sgen grid",
    ("node link part", "load"): "load motor",
    ("node link part", "store"): "store storage battery",
}
_LED_BY_KIND = re.compile(r"([A-Za-z_]\w{1,20})[ :#]+(\S.*)")

# Patterns of folded headers.
_NAME = "name|label|nodename"
_PLAIN_ID = f"id|guid|globalid|{_NAME}"
_INDEX = "index|idx|column1|unnamed0"  # of a data frame, which saves it without a name
_ANY_ID = f".*(id|code|name|no|nr|number|tag|ref)|{_INDEX}"
_KIND = "table|layer|(?!crew|skill|damage|fault|failure|break|cause|repair|work|job|road).*(type|kind|class|category)"
_CIRCUIT = "(ckt|cct|circuit)(id|no|nr|num|number)?"


class Hit(NamedTuple):
    """One node, the strands of one link, or one piece of equipment."""

    node: Hashable | None = None
    strands: tuple[Strand, ...] = ()
    part: Attached | None = None

    @property
    def sort(self) -> str:
        return _PART if self.part else _LINK if self.strands else _NODE

    @property
    def kind(self) -> str:
        """As the network calls it."""
        if not self.strands:
            return self.part.kind if self.part else _NODE
        table, row = self.strands[0].table, self.strands[0].row
        return str(table.get(row, "element_type") or table.title)

    def __str__(self) -> str:
        if self.part:
            return f"{self.part.kind} {self.part.id!r} (at bus {self.part.node})"
        if not self.strands:
            return f"node {self.node!r}"
        is_several = len({strand.where for strand in self.strands}) > 1
        return f"link {self.strands[0]}" + (f" and {len(self.strands) - 1} beside it" if is_several else "")


class _Kind(NamedTuple):
    word: str = ""  # empty if nothing is said
    may_be: frozenset[str] = _ANYTHING
    family: str = ""


_KINDS = {
    word: _Kind(word, frozenset(may_be.split()), family)
    for (may_be, family), words in _WORDS_OF_KINDS.items()
    for word in words.split()
}


@lru_cache(4096)
def _kind_in(text: str) -> _Kind:
    """What a header, a table's title or a cell such as `main break` says of an element."""
    forms = (form for word in words_of(text) for form in (word, word.removesuffix("s"), word.removesuffix("es")))
    found = [_KINDS[form] for form in forms if form in _KINDS]
    narrowest = min(found, key=lambda kind: len(kind.may_be), default=_Kind())
    return narrowest if all(narrowest.may_be <= kind.may_be for kind in found) else _Kind()


class _Naming(NamedTuple):
    """An id or a name in a row, what the row says of its kind, and the header above it."""

    typed: Any
    kind: str = ""
    header: str = ""


class Index:
    """A network's elements, by each of their names. Each look-up is built on first use, since a network may be large.

    `named` and `joining` raise InputError for what names nothing, or more than one thing. What they have taken for
    granted they put in `doubts`, by its sort.
    """

    def __init__(self, network: Network, nodes: Nodes, strands: Sequence[Strand]) -> None:
        self.network, self.nodes, self.strands = network, nodes, strands
        self.doubts: dict[str, str] = {}
        self._by_column = cache(self._by_column_headed)
        self._parts = ByKey((key, part) for part in network.attached for key in {part.id, part.name})

    def hits(self, naming: _Naming) -> list[Hit]:
        """All that it may mean, by the surest reading that gives any."""
        return next(filter(None, (_of_kind(found, naming.kind) for found in self._readings(naming))), [])

    def as_meant(self, naming: _Naming) -> _Naming:
        """`trafo 1` as the id 1 of a transformer, unless something is called so."""
        led = _LED_BY_KIND.fullmatch(str(naming.typed))
        if led and _kind_in(led[1]).word and not self.hits(naming):
            return _Naming(led[2], led[1], naming.header)
        return naming

    def called(self, typed: object) -> list[Hit]:
        """All that an id or a name alone may mean."""
        return self.hits(self.as_meant(_Naming(typed)))

    def between(self, a: Hashable, b: Hashable) -> list[Strand]:
        return [strand for strand in self.at[a] if strand.ends == {a, b}]

    def named(self, first: _Naming, *others: _Naming) -> Hit:
        """By the first naming. The others may settle a doubt, and must not name something else."""
        if not (hits := self.hits(first)):
            raise self._unknown(first)
        confirming = list(filter(None, map(self.hits, others)))
        for own in confirming:
            if set(hits).isdisjoint(own):
                raise InputError(
                    f"it names both {hits[0]} and {own[0]}; give each row one thing, or name the column that counts "
                    f"with {_OPTION}."
                )
            hits = [hit for hit in hits if hit in own]
        self._check_kind(first, hits[-1])
        if len(hits) > 1:
            raise InputError(
                f"{first.typed!r} could be {' or '.join(map(str, hits[:4]))}; add a column type that says node or "
                "link, or give a link by its ends or by the id shown here."
            )
        # Buses are often named from 1 and indexed from 0.
        namesakes = _of_kind(self._by_name(first.typed), first.kind)
        if namesakes and hits[0] not in namesakes and not (confirming or hits[0].part or "index" in fold(first.header)):
            self.doubts["name"] = (
                f"{first.typed!r} is taken as the id of {hits[0]}, not as the name of {namesakes[0]}; "
                "if the column holds names, end its header with name."
            )
        return hits[0]

    def link(self, typed: Any) -> Strand:
        return self.named(_Naming(typed, _LINK)).strands[0]

    def joining(self, ends: list[_Naming], ids: list[_Naming], circuits: list[_Naming]) -> Hit:
        """All the links with those ends, unless an id or a circuit's number picks one."""
        a, b = (self.named(end).node for end in ends)
        both = " and ".join(repr(end.typed) for end in ends)
        if not (found := self.between(a, b)):
            near = {other: None for strand in self.at[a] + self.at[b] for other in strand.ends - {a, b}}
            raise InputError(f"no link joins {both}; they have links to {listed(map(repr, near))}.")
        for naming in ids:
            own = [strand for hit in self.hits(naming._replace(kind=naming.kind or _LINK)) for strand in hit.strands]
            if meant := tuple(strand for strand in own if strand in found):
                return Hit(strands=meant)
            if own and _kind_in(naming.header).may_be == {_LINK}:
                raise InputError(f"link {own[0]} does not join {both}; correct the id or the ends.")
        if circuits and len(found) > 1:
            return Hit(strands=self._circuit(circuits[0], found))
        if len({strand.id for strand in found}) > 1:
            self.doubts["parallel"] = f"{len(found)} links join {both}; all are taken as cut."
        return Hit(strands=tuple(found))

    def in_plan(self, rows: Iterable[Mapping[str, Any]]) -> Iterator[Hit]:
        """What the rows of a plan name, by `element`, `link_to` and `link_id`. A re-plan refuses those that fail."""
        for row in rows:
            ids = [_Naming(row["link_id"], _LINK)] if "link_id" in row else []
            with suppress(InputError):
                if "link_to" in row:
                    yield self.joining([_Naming(row.get(end), _END) for end in ("element", "link_to")], ids, [])
                else:
                    yield self.named(*ids or [self.as_meant(_Naming(row.get("element")))])

    def _circuit(self, circuit: _Naming, found: list[Strand]) -> tuple[Strand, ...]:
        """By the network's own numbers of circuits, or else by their order in it."""
        stated = [column.values[strand.row] for strand in found for column in headed(strand.table, _CIRCUIT)[:1]]
        numbers = stated if len(stated) == len(found) else range(1, len(found) + 1)
        meant = ByKey(zip(numbers, found, strict=True))(circuit.typed)
        said = f"{circuit.header!r} is {circuit.typed!r}"
        if not meant:
            raise InputError(f"{said}, but the circuits there are {listed(numbers)}; correct it, or give a link's id.")
        if numbers is not stated:
            self.doubts["circuit"] = f"{said}, which is taken for link {meant[0]}, by the network's order."
        return tuple(meant)

    def _readings(self, naming: _Naming) -> Iterator[list[Any]]:
        """The ids of nodes, the strands and the parts that it may name; the surest first."""
        typed, header, family = naming.typed, fold(naming.header), _kind_in(naming.kind).family
        if isinstance(typed, str) and not self.nodes.lookup.by_id(typed):
            typed = original_cell(typed)  # a sheet that gnnpr wrote has an apostrophe before an id such as `=A`
        parts = self._parts(typed)
        yield [part for part in parts if family and _kind_in(part.kind).family == family]
        if header.endswith(("name", "label")):
            yield self._by_name(typed)
        if header not in ("", "id") and naming.kind != _END:
            yield self._by_column(header)(typed)
        yield self.nodes.lookup.by_id(typed) + self._links(typed)
        yield self._by_name(typed)
        yield self._by_column(_ANY_ID)(typed)
        yield [] if family else parts

    def _by_name(self, typed: object) -> list[Any]:
        return self.nodes.lookup.by_name(typed) + self._by_column(_NAME)(typed)

    def _by_column_headed(self, pattern: str) -> ByKey[Any]:
        """By those of the network's own columns whose header fits, and in which no value repeats."""
        columns = {table: _keys(table, pattern) for table in self.network.links}
        pairs = chain(
            *(zip(column.values, self.nodes.ids, strict=False) for column in _keys(self.nodes.table, pattern)),
            ((column.values[link.row], link) for link in self.strands for column in columns.get(link.table, ())),
        )
        return ByKey((as_id(value), item) for value, item in pairs)

    def _check_kind(self, naming: _Naming, hit: Hit) -> None:
        """Tools number each kind on its own, so `trafo 1` is not line 1."""
        said, family, network = _kind_in(naming.kind), _kind_in(hit.kind).family, self.network
        if hit.part and family != "switch":
            self.doubts["part"] = (
                f"{naming.typed!r} is the {family or hit.kind} {hit.part.id!r} at bus {hit.part.node}; "
                "it is repaired apart from its bus, which goes on working."
            )
        elif said.family not in ("", family, *words_of(hit.kind)) and (
            family or (_PART in said.may_be and network.attached)
        ):
            fact = f"there is no {said.word} {naming.typed!r}"
            other = f"the {hit.kind} {hit.strands[0]}" if hit.strands else f"the whole {hit}"
            has_own_table = said.family in (_kind_in(table.title).family for table in network.links)
            if hit.strands and (has_own_table or network.understood) and not network.hydraulics:
                raise InputError(f"{fact}, only {other}; correct the id or the kind.")
            if network.understood or len(network.links) > 1:
                self.doubts["kind"] = f"{fact}, so it is taken for {other}."

    def _unknown(self, naming: _Naming) -> InputError:
        kind, names = _kind_in(naming.kind), self.nodes.lookup.names
        known = {_NODE: chain.from_iterable(names.items()), _LINK: self._links.items, _PART: self._parts.items}
        wanted = " or a ".join(sort for sort in (_NODE, _LINK) if sort in kind.may_be)
        if kind.family and self.network.understood:
            wanted = kind.word
        near = suggestion(naming.typed, *(known[sort] for sort in kind.may_be))
        hint = near or f" If another column names it, set {_OPTION}."
        return InputError(f"{naming.typed!r} is not the id of a {wanted}.{hint}")

    @cached_property
    def at(self) -> dict[Hashable, list[Strand]]:
        """The links of each node."""
        return grouped((end, strand) for strand in self.strands for end in strand.ends)

    @cached_property
    def _links(self) -> ByKey[Strand]:
        """Under its id in the plan, which may be led by its table's title, and under that in its table."""
        ids = ((str(link.id), link) for link in self.strands if link.id is not None)
        return ByKey((key, link) for own, link in ids for key in {own, own.removeprefix(f"{link.table.title} ")})


def _of_kind(found: list[Any], kind: str) -> list[Hit]:
    """Of the nodes, strands and parts that were found, those that fit best what is said of their kind."""
    said, found = _kind_in(kind), list(dict.fromkeys(found))
    hits = [Hit(part=it) if isinstance(it, Attached) else Hit(it) for it in found if not isinstance(it, Strand)]
    # Rows are one link if they share their id and their ends, and so are the stretches of one row.
    strands = [strand for strand in found if isinstance(strand, Strand)]
    ends_of_row = {strand.where: strand.ends for strand in strands}
    links = grouped(((strand.id, ends_of_row[strand.where]), strand) for strand in strands)
    hits += [Hit(strands=tuple(link)) for link in links.values()]
    hits = [hit for hit in hits if hit.sort in said.may_be or (hit.part and said.family == _kind_in(hit.kind).family)]
    if said.family:
        hits = narrowed(hits, lambda hit: _kind_in(hit.kind).family == said.family)
        hits = narrowed(hits, lambda hit: hit.strands and _PART not in said.may_be)
    return narrowed(hits, lambda hit: kind and fold(hit.kind).removesuffix("s") == fold(kind).removesuffix("s"))


def headed(table: Table, pattern: str) -> list[Column]:
    """The columns whose folded header fits."""
    return [column for column in table.columns() if _is_headed(column, pattern)]


def _keys(table: Table, pattern: str) -> list[Column]:
    """Of the columns headed so, those that tell the rows apart."""
    found = []
    for column in headed(table, pattern):
        given = [str(value) for value in column.values if value not in BLANK]
        is_end = table.used.get(column.header) in ("source", "target")
        # Under another header than its own, a row's number would match a mistyped id too easily.
        if len(set(given)) == len(given) and not is_end and not (pattern == _ANY_ID and _counts_rows(column)):
            found.append(column)
    return found


def _counts_rows(column: Column) -> bool:
    """Two numbers in turn are no proof, unless they are the first."""
    first = cells.coordinate(column.values[0])
    in_turn = first is not None and all(cells.coordinate(value) == first + n for n, value in enumerate(column.values))
    return in_turn and (len(column.values) > 2 or first in (0, 1))


class Places:
    """The network's map. Distances are in metres, or in the map's own unit where it states no system."""

    def __init__(self, index: Index, system: str | None, options: Options) -> None:
        self.index, self.system = index, system
        self.tolerance = maps.tolerance_in(options)
        self.unit = "m" if system else "map units"

    def of(self, table: Table) -> list[Point | None]:
        """Each row's place on the map; for a line, its middle."""
        points = positions_in(table)
        for row, shape in enumerate(maps.shapes(table)):
            if shape and len(shape[0]) > 1:
                import shapely

                points[row] = shapely.LineString(shape[0]).interpolate(0.5, normalized=True).coords[0][:2]
        given = list(filter(None, points))
        mislabelled = table.system == WGS84 and not could_be_degrees(given)
        if not given or not self.system or not table.system or mislabelled:
            return points
        converted = iter(converter(table.system, self.system)(given))
        return [point and next(converted) for point in points]

    def near(self, point: Point | None, kind: str = "") -> dict[Hit, float]:
        """The distance of all within half a typical link, the nearest first. A node has the tolerance as a start."""
        if not point:
            return {}
        import shapely

        hits, tree, reach = self._map
        site = shapely.Point(np.multiply(point, self._scale))
        found = {hits[at]: tree.geometries[at].distance(site) for at in tree.query(site, "dwithin", reach)}

        def rank(hit: Hit) -> tuple[float, bool]:
            return (found[hit], True) if hit.strands else (found[hit] - self.tolerance, False)

        return {hit: found[hit] for hit in sorted(found, key=rank) if hit.sort in _kind_in(kind).may_be}

    def contradicts(self, point: Point | None, hit: Hit) -> Hit | None:
        """What lies at the place, if that element is far from it."""
        near = {} if hit.part else self.near(point)
        gaps = [gap for other, gap in near.items() if other == hit or set(other.strands) & set(hit.strands)]
        if near and min(gaps, default=np.inf) > 2 * min(near.values()) + self._map[2] / 2:
            return next(iter(near))
        return None

    @cached_property
    def positions(self) -> dict[Hashable, Point]:
        nodes = self.index.nodes
        return {node: point for node, point in zip(nodes.ids, nodes.positions, strict=True) if point}

    @cached_property
    def _scale(self) -> Point:
        known = next(filter(None, self.index.nodes.positions), None)
        return metres_a_unit(self.system, known) if self.system and known else (1, 1)

    @cached_property
    def _map(self) -> tuple[list[Hit], Any, float]:
        """The elements, a tree of their shapes, and how far from one a place may be."""
        import shapely

        position = self.positions
        shapes = {Hit(node): shapely.Point(np.multiply(point, self._scale)) for node, point in position.items()}
        for strand in self.index.strands:
            parts = strand.shape or [[position[end] for end in (strand.source, strand.target) if end in position]]
            if lines := [np.multiply(part, self._scale) for part in parts if len(part) > 1]:
                shapes[Hit(strands=(strand,))] = shapely.MultiLineString(lines)
        lengths = [shape.length for shape in shapes.values() if shape.length]
        reach = max(float(np.median(lengths or [0])) / 2, self.tolerance)
        return list(shapes), shapely.STRtree(list(shapes.values())), reach


class Finder:
    """Which columns of one damage table name the element, and what each row names.

    They are the one that the user has chosen; else the ends and those headed by a kind; else an `id` that fits; else
    the only column that fits; else the place. Only `rows` are judged, since the others are no jobs.
    Raises InputError where several columns fit, or none.
    """

    def __init__(self, table: Table, rows: Sequence[int], places: Places, options: Options) -> None:
        self.table, self.rows, self.places, self.index, self.options = table, rows, places, places.index, options
        self.points = places.of(table)
        self.kinds = [str(kind or "") for kind in table.use("kind", _kinds(table))]
        pairs = end_pairs(table, options) or end_pairs(table, Options())
        if (other := table.column("link_to")) and (element := table.column("element")):
            pairs = [(element, other)]  # as in a plan
        pairs.sort(key=lambda pair: (-self._joined(pair), is_vague(pair)))
        self.ends: Any = pairs[0] if pairs else ()
        joined = self._joined(self.ends)
        taken = [*table.used, *(end.header for end in self.ends if fold(end.header) != "element")]
        free = [column for column in table.columns() if column.header not in taken]
        chosen = table.column(chosen=options.damage_id_column)
        self.columns = [chosen] if chosen else self._columns_of_ids(free, ends_fit=joined > 1 / 2)
        # Mileposts, cross streets and times go by the names of ends too.
        is_doubtful = not joined or (joined < 1 and (chosen or is_vague(pairs[0])))
        if is_doubtful and rows and not _unnamed(self.columns, rows):
            self.ends = ()
        # A column of ids that only rows without a job fill still serves their account.
        idle = [column for column in free if not _filled(column, rows)]
        self.columns += [c for c in idle if self._heads_element(c.header) or _is_headed(c, _PLAIN_ID)]
        # Beside two ends, a circuit's number or an id may pick one of parallel links.
        self.circuits = headed(table, _CIRCUIT) if self.ends else []
        others = headed(table, f"{_PLAIN_ID}|{_INDEX}") if self.ends else []
        self.link_ids = self.columns + self._fitting(others, rows)
        for meaning, column in zip(("source", "target", "circuit"), (*self.ends, *self.circuits), strict=False):
            table.use(meaning, column)
        for column in self.link_ids:
            table.use(f"{_kind_in(column.header).word} id".strip(), column)

    def hit(self, row: int) -> tuple[Hit, str]:
        """The element, and how it was found. Raises InputError unless the row names one."""
        if ends := _ends(self.ends, row):
            hit = self.index.joining(ends, self._namings(self.link_ids, row), self._namings(self.circuits, row))
            return hit, " and ".join(end.header for end in self.ends)
        if not (namings := self._namings(self.columns, row)):
            return self._by_place(row)
        hit, stated = self.index.named(*namings), _kind_in(self.kinds[row])
        is_bus = hit.sort == _NODE and _kind_in(namings[0].kind) != stated and self.index.network.attached
        if is_bus and stated.family and _PART in stated.may_be:
            self.index.doubts["bus"] = (
                f"the whole {hit} is taken as damaged; if only a {stated.word} there is, give its own id."
            )
        if row < _ROWS_SAMPLED and (other := self.places.contradicts(self.points[row], hit)):
            self.index.doubts["elsewhere"] = f"its id names {hit}, and counts, but its place is at {other}."
        return hit, namings[0].header

    def _by_place(self, row: int) -> tuple[Hit, str]:
        point = self.points[row]
        if not (near := self.places.near(point, self.kinds[row])):
            advice = f"; fill in an id or both ends, or name the column of ids with {_OPTION}."
            if point:
                advice = f", and none lies near {point[0]:.10g},{point[1]:.10g} on the network's map{advice}"
            raise InputError(f"it names no node and no link{advice}")
        hit, *others = near
        gap, own = f"{near[hit]:.3g} {self.places.unit} away", self.index.at[hit.node]
        bound = _NEARLY * near[hit] + self.places.tolerance
        if rivals := [other for other in others if near[other] <= bound and set(other.strands).isdisjoint(own)]:
            self.index.doubts["place"] = (
                f"its place is taken for {hit}, {gap}, but {rivals[0]} is about as near; an id settles it."
            )
        return hit, f"its place, {gap}"

    def _columns_of_ids(self, free: list[Column], ends_fit: bool) -> list[Column]:
        free = [column for column in free if _filled(column, self.rows)]
        by_kind = [column for column in free if self._heads_element(column.header)]
        columns = self._fitting(by_kind, self.rows)
        rows = [row for row in self.rows if not (ends_fit and _ends(self.ends, row))]
        if columns or ends_fit:  # then a cell that does not fit is a slip, to be named
            columns += [column for column in by_kind if _filled(column, _unnamed(columns, rows))]
        if not (rows := _unnamed(columns, rows)):
            return columns
        # Beside a better column that fails, a running number would only hide the slip.
        free = [column for column in free if not ((by_kind or self.ends) and _counts_rows(column))]
        plain = [column for column in free if _is_headed(column, _PLAIN_ID)]
        found = self._evident(free, self._fitting(plain, rows), rows)
        file = self.table.file
        is_on_map = any(self.places.near(self.points[row]) for row in rows[:_ROWS_SAMPLED])
        if found and _counts_rows(found[0]) and not is_on_map and (any(self.points) or headed(self.table, ".*address")):
            notice(f"{file}: {found[0].header!r} is taken for ids of the network, though it may only count the rows.")
        if not found and is_on_map:
            placed = listed(repr(header) for header, use in self.table.used.items() if use == "position")
            notice(
                f"{file}: rows without an id that fits are matched by their place ({placed}); gnnpr inspect shows each."
            )
            return columns
        # Where nothing fits, the likeliest column gives the error, which suggests near ids.
        likeliest = by_kind or ([] if self.ends and not ends_fit else plain[:1])
        return (columns + found) or likeliest

    def _evident(self, free: list[Column], plain: list[Column], rows: list[int]) -> list[Column]:
        """Where no header names a kind. An `id` that counts the rows may be the list's own, so it has no preference."""
        if plain and not any(map(_counts_rows, plain)):
            return plain
        others = self._fitting([column for column in free if column not in plain], rows)
        # Small numbers, such as priorities, fit by chance. They count only if nothing else does.
        likely = [c for c in others if not _counts_rows(c) and (not _is_numeric(c) or _is_headed(c, _ANY_ID))]
        if not likely and (plain or any(self.points)):
            return plain
        column = only(plain[:1] + (likely or others), f"{self.table.file}: which column has the ids", _OPTION)
        if not column:
            return []
        if self.index.hits(_Naming(column.header)):
            raise InputError(
                f"{self.table.file}: no header row says what is damaged, as {column.header!r} is an id itself; "
                "head the columns id and demand, or source, target and demand."
            )
        notice(f"{self.table.file}: {column.header!r} is taken for the ids; {_OPTION} settles it.")
        return [column]

    def _heads_element(self, header: str) -> bool:
        """As `pipe`, `Asset ID` and `Damaged tank` do. A bare `load` or `grid` may mean something else."""
        known = *MORE_IDS, *LINK_ID, "gen", "sgen", "generator", "storage"
        if fold(header) in known or header in {self.options.id_column, self.options.link_id_column} - {"id"}:
            return True
        words = [word for word in words_of(header) if word not in ID_WORDS]
        if len(words) != 1 or re.fullmatch(_PLAIN_ID, words[0]):
            return False
        return words[0] in ELEMENT or (words != words_of(header) and bool(_kind_in(words[0]).word))

    def _fitting(self, columns: list[Column], rows: Sequence[int]) -> list[Column]:
        """Those in which most cells name an element. Mere numbers under no kind must also agree with the places."""
        found = []
        for column in columns:
            is_weak = _is_numeric(column) and not self._heads_element(column.header)
            sample, fits = _filled(column, rows)[:_ROWS_SAMPLED], 0
            for row in sample:
                hits = self.index.hits(*self._namings([column], row))
                fits += any(not (is_weak and self.places.contradicts(self.points[row], hit)) for hit in hits)
            if 2 * fits > len(sample):
                found.append(column)
        return found

    def _joined(self, pair: Sequence[Column]) -> float:
        """The share of its rows that name the ends of a link."""
        lookup, joined = self.index.nodes.lookup, []
        for ends in islice(filter(None, (_ends(pair, row) for row in self.rows)), _ROWS_SAMPLED):
            nodes = (lookup.by_id(end.typed) + lookup.by_name(end.typed) for end in ends)
            joined.append(any(starmap(self.index.between, product(*nodes))))
        return sum(joined) / max(len(joined), 1)

    def _namings(self, columns: Sequence[Column], row: int) -> list[_Naming]:
        """The header gives the kind, unless the row gives a narrower one, as `trafo` under `link`."""
        namings, stated = [], _kind_in(self.kinds[row])
        for header, values in columns:
            if values[row] not in BLANK:
                above = _kind_in(header)
                is_narrower = not above.family and stated.family and above.may_be & stated.may_be == {_LINK}
                naming = _Naming(values[row], above.word if above.word and not is_narrower else self.kinds[row], header)
                namings.append(self.index.as_meant(naming))
        return namings


def _ends(pair: Sequence[Column], row: int) -> list[_Naming]:
    """Both, or none."""
    ends = [_Naming(values[row], _END, header) for header, values in pair if values[row] not in BLANK]
    return ends if len(ends) == 2 else []


def _unnamed(columns: Sequence[Column], rows: Sequence[int]) -> list[int]:
    return [row for row in rows if all(column.values[row] in BLANK for column in columns)]


def _kinds(table: Table) -> Column | None:
    """Of the columns headed like a kind, the first that tells one: a bare `type` may be that of the fault."""
    columns = headed(table, "(element|asset|component)type") + headed(table, _KIND)
    return next((c for c in columns if any(_kind_in(str(value)).word for value in c.values[:_ROWS_SAMPLED])), None)


def _is_headed(column: Column, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, fold(column.header)))


def _is_numeric(column: Column) -> bool:
    return all(value in BLANK or cells.is_number(value) for value in column.values[:_ROWS_SAMPLED])


def _filled(column: Column, rows: Sequence[int]) -> list[int]:
    return [row for row in rows if column.values[row] not in BLANK]
