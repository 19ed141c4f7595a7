"""Finding the node or link that a row of damage means."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

from gnnpr.errors import InputError, did_you_mean, listed
from gnnpr.formats.lookup import loose
from gnnpr.formats.meaning.nodes import Nodes
from gnnpr.formats.meaning.strands import Strand, id_columns
from gnnpr.formats.tables import headers, keys
from gnnpr.formats.tables.table import Table, fold, words_of
from gnnpr.formats.writing import original_cell

NODE_WORDS = (*headers.KINDS_OF_NODE, "reservoir", "tank", "point")
_EITHER = ("pump", "valve", "switch", "transformer", "point")  # a link in one model, and a node in another
_MOST_COMPARED = 20_000


class Hit(NamedTuple):
    """One node, or the strands of one link."""

    node: Hashable | None = None
    strands: tuple[Strand, ...] = ()

    def __str__(self) -> str:
        return f"link {self.strands[0]}" if self.strands else f"node {self.node!r}"


class Naming(NamedTuple):
    """An id or a name in a row, and what the row says of its kind, such as `pipe`; empty if nothing."""

    typed: Any
    kind: str


class Matcher:
    """Raises InputError, led by `where`, for what names nothing, or more than one thing."""

    def __init__(self, nodes: Nodes, strands: Sequence[Strand]) -> None:
        self.nodes, self.strands = nodes, strands

    def between(self, where: str, a: Any, b: Any, namings: Sequence[Naming]) -> Hit:
        """All the links with those ends, unless an id picks one."""
        ends = frozenset(self.nodes.lookup.find(self._unescaped(end), f"{where}: the end") for end in (a, b))
        if not (found := self._by_ends.get(ends)):
            near = {other: None for pair in self._by_ends if ends & pair for other in pair - ends}
            raise InputError(f"{where}: no link joins {a!r} and {b!r}; they have links to {listed(map(repr, near))}.")
        for typed, kind in namings:
            own = self._links(typed, kind, self._by_id)
            if meant := tuple(strand for hit in own for strand in hit.strands if strand in found):
                return Hit(strands=meant)
            if own and kind in headers.KINDS_OF_LINK:
                raise InputError(f"{where}: {own[0]} does not join {a!r} and {b!r}; correct the id or the ends.")
        if len({strand.id for strand in found}) > 1:
            self.nodes.notices.append(f"{where}: {len(found)} links join {a!r} and {b!r}; all are taken as cut.")
        return Hit(strands=tuple(found))

    def named(self, where: str, namings: Sequence[Naming]) -> Hit:
        """By the first naming. The others may settle a doubt, and must not name something else."""
        if not namings:
            raise InputError(f"{where}: it names no node and no link; fill in an id or both ends, or remove the row.")
        if not (hits := self._hits(namings[0])):
            raise self._unknown(where, namings[0])
        for naming in namings[1:]:
            if (others := self._hits(naming)) and not set(hits) & set(others):
                raise InputError(f"{where}: it names both {hits[0]} and {others[0]}; give each row one thing.")
            hits = [hit for hit in hits if hit in others] or hits
        if len(hits) > 1:
            raise InputError(
                f"{where}: {namings[0].typed!r} could be {' or '.join(map(str, hits[:4]))}; add a column type that "
                "says node or link, or give a link by its ends or by the id shown here."
            )
        return hits[0]

    def _hits(self, naming: Naming) -> list[Hit]:
        typed, (may_be_node, may_be_link) = self._unescaped(naming.typed), _kinds(naming.kind)
        for find_nodes, links in (self.nodes.lookup.by_id, self._by_id), (self._by_other_name, self._by_alias):
            hits = [Hit(node) for node in find_nodes(typed) if may_be_node]
            if hits := hits + (self._links(typed, naming.kind, links) if may_be_link else []):
                return [hit for hit in hits if hit.strands and fold(naming.kind) in headers.KINDS_OF_LINK] or hits
        return []

    def _unknown(self, where: str, naming: Naming) -> InputError:
        (may_be_node, may_be_link), known = _kinds(naming.kind), list[object]()
        if may_be_node:
            known += [word for pair in islice(self.nodes.lookup.names.items(), _MOST_COMPARED) for word in pair]
        if may_be_link:
            known += [strand.id for strand in islice(self.strands, _MOST_COMPARED)]
        near = did_you_mean(str(naming.typed)[:100], (str(word) for word in known if word is not None))
        what = " or ".join(["a node"] * may_be_node + ["a link"] * may_be_link)
        return InputError(f"{where}: {naming.typed!r} is not the id of {what}.{near}")

    def _links(self, typed: object, kind: str, index: dict[str, list[Strand]]) -> list[Hit]:
        """Rows are one link if they share their id and their ends."""
        found = index.get(loose(typed), [])
        found = [strand for strand in found if str(strand.id) == str(typed)] or found
        stem = fold(kind).removesuffix("s")
        found = [strand for strand in found if stem and fold(strand.table.title).startswith(stem)] or found
        first_ends, groups = dict[tuple[Table, int], object](), defaultdict(list)
        for strand in found:
            groups[strand.id, first_ends.setdefault((strand.table, strand.row), strand.ends)].append(strand)
        return [Hit(strands=tuple(group)) for group in groups.values()]

    def _unescaped(self, typed: Any) -> Any:
        return original_cell(typed) if isinstance(typed, str) and not self.nodes.lookup.by_id(typed) else typed

    def _by_other_name(self, typed: object) -> list[Hashable]:
        return self.nodes.lookup.by_name(typed) or self._node_aliases.get(loose(typed), [])

    @cached_property
    def tables(self) -> list[Table]:
        return [self.nodes.table, *dict.fromkeys(strand.table for strand in self.strands)]

    @cached_property
    def _node_aliases(self) -> dict[str, list[Hashable]]:
        columns = [column for column in keys.id_columns(self.nodes.table) if not keys.is_counter(column)]
        return {
            loose(value): [node]
            for column in columns
            for value, node in zip(column.values, self.nodes.ids, strict=False)
        }

    @cached_property
    def _by_ends(self) -> dict[frozenset[Hashable], list[Strand]]:
        index = defaultdict(list)
        for strand in self.strands:
            index[strand.ends].append(strand)
        return index

    @cached_property
    def _by_id(self) -> dict[str, list[Strand]]:
        """Under its id in the plan, which may be led by its table's title, and under that in its table."""
        index = defaultdict(list)
        for strand in self.strands:
            if strand.id is not None:
                for key in {loose(strand.id), loose(str(strand.id).removeprefix(f"{strand.table.title} "))}:
                    index[key].append(strand)
        return index

    @cached_property
    def _by_alias(self) -> dict[str, list[Strand]]:
        # A row's number would match a mistyped id too easily.
        columns = {
            table: [column for column in id_columns(table, None)[1:] if not keys.is_counter(column)]
            for table in self.tables[1:]
        }
        index = defaultdict(list)
        for strand in self.strands:
            for key in {loose(column.values[strand.row]) for column in columns[strand.table]}:
                index[key].append(strand)
        return index


def _kinds(kind: str) -> tuple[bool, bool]:
    """Whether a thing of that kind may be a node, and whether it may be a link."""
    words = {form for word in words_of(kind) for form in (word, word.removesuffix("s"))} - set(_EITHER)
    is_node, is_link = not words.isdisjoint(NODE_WORDS), not words.isdisjoint(headers.KINDS_OF_LINK)
    return is_node or not is_link, is_link or not is_node
