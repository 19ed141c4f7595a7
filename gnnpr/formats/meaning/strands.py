"""Links as the files list them, before any are dropped or merged, and their ids."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from gnnpr.formats.meaning.nodes import as_ids
from gnnpr.formats.tables import cells, headers, keys
from gnnpr.formats.tables.table import Column, Network, Shape, Table, without_unit
from gnnpr.model.amounts import Amount, Chance
from gnnpr.model.records import Link


class Terms(NamedTuple):
    """What a roster's crews need to know of a job."""

    skill: str | None = None
    crew: str | None = None
    not_before: Amount = 0


NO_TERMS = Terms()
_PLAIN = 1, False, NO_TERMS


class Strand:
    """A row of a table of links, or a stretch of it where a line on a map passes through nodes.

    The defaults are attributes of the class, since a strand that stores them all takes twice the memory.
    """

    shape: Shape | None = None
    share: Amount = 1  # of its row's work
    id: Hashable | None = None
    demand: Amount = 0
    chance: Chance = 1
    has_chance = False  # in its own row
    supporter: Hashable | None = None
    capacity: Amount | None = None
    reactance: float | None = None
    controllable = False
    terms = NO_TERMS
    report: object = None  # the row of the damage list that cuts it

    def __init__(
        self, table: Table, row: int, source: Hashable, target: Hashable, shape: Shape | None = None, share: Amount = 1
    ) -> None:
        self.table, self.row, self.source, self.target = table, row, source, target
        if shape is not None or share != 1:
            self.shape, self.share = shape, share

    @property
    def ends(self) -> frozenset[Hashable]:
        return frozenset((self.source, self.target))

    @property
    def where(self) -> str:
        return self.table.where(self.row)

    def record(self) -> Link:
        if (
            self.id is self.capacity is self.reactance is None
            and (self.chance, self.controllable, self.terms) == _PLAIN
        ):
            return Link(self.source, self.target, self.demand, self.supporter)
        limits = self.capacity, self.reactance, self.controllable
        return Link(self.source, self.target, self.demand, self.supporter, self.chance, self.id, *limits, *self.terms)

    def __str__(self) -> str:
        ends = f"{self.source!r} – {self.target!r}"
        return ends if self.id is None else f"{self.id!r} ({ends})"


def courses(strands: Sequence[Strand]) -> dict[Any, Shape]:
    """The line of each cut link, by its ends; that of a dearer parallel one, by its ends and its id."""
    cut = sorted(((s.demand, n, s, s.shape) for n, s in enumerate(strands) if s.demand and s.shape), reverse=True)
    found: dict[Any, Shape] = {strand.ends: shape for *_, strand, shape in cut}
    cheapest = {strand.ends: strand.id for *_, strand, _ in cut}
    return found | {(strand.ends, strand.id): shape for *_, strand, shape in cut if strand.id != cheapest[strand.ends]}


def id_columns(table: Table, chosen: str | None) -> list[Column]:
    """The columns by which a link may be known, its own id first."""
    ranked = []
    for header in table.headers:
        if table.used.get(header) in ("source", "target", "a further end"):
            continue
        name, likeness = without_unit(header), keys.likeness(Column(header, []))
        own = name in headers.LINK_ID or name == "id" or header == table.key
        if not own and likeness in (keys.UNLIKELY, keys.NAMED):
            continue
        column = table.exactly(header)
        given = [str(value) for value in column.values if value not in (None, "")]
        # An id may stand on both directions of a link. NetworkX's keys, 0 on nearly every link, are no ids.
        twice = name.endswith("id") and table.separator is not None
        if own and given and (header == table.key or len(set(given)) * (1 + twice) >= len(given)):
            if name.endswith("id") or header == table.key or not all(cells.yes_or_no(v) is not None for v in given):
                ranked.append((-3 if header == table.key else -1 if name == "id" else -2, column))
        elif keys.is_unique(column):
            ranked.append((keys.FEATURE_NUMBER if likeness == keys.INDEX else likeness, column))
    found = [column for _, column in sorted(ranked, key=lambda entry: entry[0])]
    return [named, *found] if chosen and (named := table.column(chosen)) else found


def give_ids(strands: Sequence[Strand], network: Network, chosen: str | None) -> None:
    """Where two tables use one id, as lines and transformers do, it is led by its table's title."""
    if chosen and not any(table.column(chosen) for table in network.links):
        network.links[0].column(chosen=chosen)
    ids = {}
    for table in network.links:
        column = next(iter(id_columns(table, chosen)), None)
        ids[table] = as_ids(table.use("id", column), network.typed_ids)
    tables_with = Counter(text for own in ids.values() for text in set(map(str, own))) if len(ids) > 1 else Counter()
    for strand in strands if any(own.count(None) < len(own) for own in ids.values()) else ():
        strand.id = own = ids[strand.table][strand.row] if strand.table in ids else None
        if own is not None and tables_with[str(own)] > 1:
            strand.id = f"{strand.table.title} {own}"
